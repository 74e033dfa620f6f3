"""The local Wiener filter. SciPy's pads with zeros and gives NaN on flat areas."""

import numpy as np
import scipy

from sensitivity.denoisers.interface import Denoiser, OddWidth
from sensitivity.noise import NoiseLevel


def denoise(noisy: np.ndarray, noise: NoiseLevel | None, *, window: OddWidth = 7) -> np.ndarray:
    """Shrink each pixel towards its window's mean, by the share of its variance that is noise.

    Told nothing, it takes the mean of the windows' variances for that of the noise.
    """
    if noise and noise.is_zero:
        return noisy
    centred = noisy - noisy.mean()
    mean = scipy.ndimage.uniform_filter(centred, window, mode="reflect")
    variance = scipy.ndimage.uniform_filter(centred**2, window, mode="reflect") - mean**2
    noise_variance = noise.var_si if noise else variance.mean()
    if noise_variance <= 0:
        return noisy
    return noisy - (centred - mean) * (noise_variance / np.maximum(variance, noise_variance))


DENOISER = Denoiser(denoise, stabilize=True)
