"""Looks for pixels so far beyond the rest that a built-in denoiser would spoil their neighbours.

The kernels work in float32, which keeps seven digits. Such pixels mostly mark missing data.
"""

import math

import numpy as np

from sensitivity.errors import InputError, warn
from sensitivity.noise import NoiseLevel

# In multiples of the image's ordinary size: where rounding nears the noise, and where it swamps it.
_DOUBTFUL = 1e6
_RUINOUS = 1e9


def _ordinary_size(noisy: np.ndarray, noise: NoiseLevel) -> float:
    """Give the size of an ordinary pixel, or of the noise in the dark if that is larger."""
    sizes = abs(noisy[::4, ::4])
    sizes = sizes[sizes > 0]
    median = float(np.median(sizes)) if sizes.size else 0.0
    return max(median, math.sqrt(noise.var_si), noise.k)  # k is the size of one photon


def check_range(noisy: np.ndarray, noise: NoiseLevel) -> None:
    """Refuse an image with a pixel that would ruin it, and warn of one that may."""
    is_multiplicative = noise.k > 0 and noise.exponent == 2  # such noise grows with the pixel
    if noise.is_zero or is_multiplicative:
        return
    largest = max(float(noisy.max()), -float(noisy.min()))
    if largest < _DOUBTFUL * math.sqrt(noise.var_si):  # the usual case needs no median
        return
    ratio = largest / _ordinary_size(noisy, noise)
    if ratio < _DOUBTFUL:
        return
    found = f"a pixel of size {largest:.3g} is {ratio:.1g} times as large as the ordinary ones"
    remedy = "if it marks missing data, fill it in or cut it out"
    if ratio > _RUINOUS:
        raise InputError(f"{found}, and rounding would ruin those near it; {remedy}")
    warn(f"{found}, so rounding may spoil those near it; {remedy}")
