"""Makes multiplicative noise additive, at any strength and for any distribution.

A logarithm of each noisy pixel fails once the noise is strong: pixels near or
below 0 become outliers, and the bias depends on the distribution. So the curve
is applied to a smooth pilot image, and each pixel follows its tangent there.
That is linear in the noise, which keeps its mean of 0 and its shape.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy

from sensitivity.noise.level import NoiseLevel, as_additive

_LOWEST_KNEE = 0.2  # of the mean noise σ: a logarithm would magnify the pilot's errors near black
_WIDE = 41  # pixels; over this width the mean is kept
_BIAS_BEGINS = 0.002  # k below which a denoiser's loss of brightness is negligible
_TARGET = 40  # times the typical level: a bright target, which no 8-bit photograph holds


def box_mean(image: np.ndarray, width: int = _WIDE) -> np.ndarray:
    """Take the local mean, in two passes so that the window has no sharp edge.

    The mean of the whole image is kept.
    """
    once = scipy.ndimage.uniform_filter(image, width, mode="reflect", axes=(0, 1))
    return scipy.ndimage.uniform_filter(once, width, mode="reflect", axes=(0, 1))


def _smoothed(
    image: np.ndarray, k: float, variance: Callable[[np.ndarray], np.ndarray | float]
) -> np.ndarray:
    """Smooth an image until it is flat wherever noise of this `variance` explains its ripples."""
    width = 1 + 2 * math.sqrt(min(k, 4))
    narrow = scipy.ndimage.gaussian_filter(image, width, mode="reflect", axes=(0, 1))
    wide = box_mean(image, _WIDE)
    ripple = narrow - wide
    energy = box_mean(ripple**2, 2 * round(2 * width) + 1)
    energy_of_noise = variance(wide) / (4 * math.pi * width**2)
    is_signal = energy > 2 * energy_of_noise
    divisor = np.where(is_signal, energy, 1)  # the energy may be 0 elsewhere
    share_kept = np.where(is_signal, 1 - 2 * energy_of_noise / divisor, 0)
    return wide + share_kept * ripple


def _typical_level(noisy: np.ndarray) -> float:
    """Give the median size of the pixels that hold anything, from at most 256 rows."""
    step = len(noisy) // 256 + 1
    sizes = np.abs(noisy[::step])
    if not sizes.any():
        return 0.0
    return float(np.median(sizes[sizes > 0]))


def _has_targets(noisy: np.ndarray, level: NoiseLevel) -> bool:
    """Tell whether any pixel is far brighter than both the typical one and the additive noise."""
    threshold = _TARGET * (_typical_level(noisy) + math.sqrt(level.var_si))
    return bool(0 < threshold < noisy.max())


def without_point_targets(noisy: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Fill in an image's small bright targets, and mark them. Give None if nothing is bright."""
    typical = _typical_level(noisy)
    if not noisy.max() > _TARGET * typical > 0:
        return None
    around = scipy.ndimage.median_filter(noisy, 7, axes=(0, 1))
    is_target = noisy > _TARGET / 4 * np.maximum(around, typical)
    return np.where(is_target, around, noisy), is_target


def without_holes(denoised: np.ndarray, noisy: np.ndarray) -> np.ndarray:
    """Raise each denoised pixel that has rung below every noisy pixel around it."""
    return np.maximum(denoised, scipy.ndimage.minimum_filter(noisy, 7, axes=(0, 1)))


def _pilot_among_targets(noisy: np.ndarray, level: NoiseLevel) -> np.ndarray:
    """Smooth the logarithm, as a plain mean would spread each target far over its surroundings."""
    floor = _typical_level(noisy) / 50 + math.sqrt(level.var_si)
    k = min(level.k, 1)
    logarithm = _smoothed(np.log(np.maximum(noisy, floor)), k, lambda _: k * (1 + k / 2))
    return np.exp(logarithm + k / 2 + k**2 / 12)  # by so much a logarithm lowers speckle's mean


class TangentTransform:
    """Maps `noisy`, with noise of exponent 2, to an `image` with `additive` noise.

    Black and white stay where they are, so a denoiser sees its usual range.
    """

    def __init__(self, noisy: np.ndarray, level: NoiseLevel) -> None:
        self._recorded = noisy
        self._k = level.k
        self._is_point: np.ndarray | None = None
        if patched := without_point_targets(noisy):
            noisy, self._is_point = patched
        self._noisy = noisy
        self._has_targets = _has_targets(noisy, level)
        if self._has_targets:
            pilot = _pilot_among_targets(noisy, level)
            typical = _typical_level(noisy)
        else:
            pilot = np.maximum(_smoothed(noisy, level.k, level.variance), 0)
            typical = float(np.abs(noisy).mean())
        # The curve is scale·asinh(x / knee): straight below the knee, and a logarithm above it.
        lowest_knee = _LOWEST_KNEE * math.sqrt(level.k) * typical
        knee = math.hypot(math.sqrt(level.var_si / level.k), lowest_knee, 1e-9 * level.peak)
        scale = level.peak / math.asinh(level.peak / knee)
        self._slope = scale / np.hypot(pilot, knee)
        self.image = scale * np.arcsinh(pilot / knee) + self._slope * (noisy - pilot)
        variance = float(np.mean(level.variance(pilot) * self._slope**2))
        self.additive = as_additive(level, variance)

    def inverse(self, denoised: np.ndarray) -> np.ndarray:
        """Map a denoised `image` back. A point target comes back as it was recorded."""
        result = self._without_noise(denoised)
        if self._is_point is None:
            return result
        return np.where(self._is_point, self._recorded, without_holes(result, self._noisy))

    def _without_noise(self, denoised: np.ndarray) -> np.ndarray:
        """Take off the noisy image what the denoiser took off `image`."""
        # Noise has no mean, so what was removed should have none over a wide area.
        share = self._k / (self._k + _BIAS_BEGINS)
        removed = self.image - denoised
        if not self._has_targets:
            removed /= self._slope
            return self._noisy - (removed - share * box_mean(removed))
        # Before scaling, or what is taken from a target would be taken from its surroundings too.
        result = self._noisy - (removed - share * box_mean(removed)) / self._slope
        return without_holes(result, self._noisy)
