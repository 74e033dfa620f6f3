"""Makes multiplicative noise additive, at any strength and for any distribution.

A logarithm of each noisy pixel fails once the noise is strong: pixels near or
below 0 become outliers, and the bias depends on the distribution. So the curve
is applied to a smooth pilot image, and each pixel follows its tangent there.
That is linear in the noise, which keeps its mean of 0 and its shape.
"""

import math

import numpy as np
import scipy

from sensitivity.noise.level import NoiseLevel, as_additive

_LOWEST_KNEE = 0.2  # of the mean noise σ: a logarithm would magnify the pilot's errors near black
_WIDE = 41  # pixels; over this width the mean is kept
_BIAS_BEGINS = 0.002  # k below which a denoiser's loss of brightness is negligible


def _box_mean(image: np.ndarray, width: int) -> np.ndarray:
    """Two passes, so that the window has no sharp edge. The image's mean is kept."""
    once = scipy.ndimage.uniform_filter(image, width, mode="reflect", axes=(0, 1))
    return scipy.ndimage.uniform_filter(once, width, mode="reflect", axes=(0, 1))


def _pilot(noisy: np.ndarray, level: NoiseLevel) -> np.ndarray:
    """A rough clean image, flat wherever the noise explains its ripples."""
    width = 1 + 2 * math.sqrt(min(level.k, 4))
    narrow = scipy.ndimage.gaussian_filter(noisy, width, mode="reflect", axes=(0, 1))
    wide = _box_mean(noisy, _WIDE)
    ripple = narrow - wide
    energy = _box_mean(ripple**2, 2 * round(2 * width) + 1)
    energy_of_noise = level.variance(wide) / (4 * math.pi * width**2)
    is_signal = energy > 2 * energy_of_noise
    kept = np.where(is_signal, 1 - 2 * energy_of_noise / np.where(is_signal, energy, 1), 0)
    return np.maximum(wide + kept * ripple, 0)


class TangentTransform:
    """Maps `noisy`, with noise of exponent 2, to an `image` with `additive` noise.

    Black and white stay where they are, so a denoiser sees its usual range.
    """

    def __init__(self, noisy: np.ndarray, level: NoiseLevel) -> None:
        self._noisy, self._k = noisy, level.k
        pilot = _pilot(noisy, level)
        lowest_knee = _LOWEST_KNEE * math.sqrt(level.k) * float(np.abs(noisy).mean())
        knee = math.hypot(math.sqrt(level.var_si / level.k), lowest_knee, 1e-9 * level.peak)
        scale = level.peak / math.asinh(level.peak / knee)
        self._slope = scale / np.hypot(pilot, knee)
        self.image = scale * np.arcsinh(pilot / knee) + self._slope * (noisy - pilot)
        variance = float(np.mean(level.variance(pilot) * self._slope**2))
        self.additive = as_additive(level, variance)

    def inverse(self, denoised: np.ndarray) -> np.ndarray:
        removed = (self.image - denoised) / self._slope
        # Noise has no mean, so what was removed should have none over a wide area.
        removed -= _box_mean(removed, _WIDE) * self._k / (self._k + _BIAS_BEGINS)
        return self._noisy - removed
