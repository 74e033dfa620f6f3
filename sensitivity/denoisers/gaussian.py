"""Gaussian smoothing, the baseline that uses no knowledge of the noise."""

import numpy as np
import scipy

from sensitivity.denoisers.interface import Amount, Denoiser
from sensitivity.noise import NoiseLevel


def denoise(noisy: np.ndarray, noise: NoiseLevel | None, *, width: Amount = 1.0) -> np.ndarray:
    """Smooth with a Gaussian whose standard deviation is `width` pixels."""
    return scipy.ndimage.gaussian_filter(noisy, width, mode="reflect")


DENOISER = Denoiser(denoise, ignores_level=True)
