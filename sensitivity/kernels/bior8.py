"""Three levels of the periodic bior1.5 wavelet on eight samples, with rows of unit norm.

It is the Haar transform, with each first-level sum corrected by its neighbours'
differences. The outer taps of the filter cancel at this length.
"""

import math

from sensitivity.kernels.jit import step
from sensitivity.kernels.values import Vectors

_LIFT = 22 / 128
# The norms of the rows that span two samples, four, and all eight.
_PAIR = math.sqrt(2)
_QUARTER = math.sqrt(4 + 8 * _LIFT**2)
_HALF = math.sqrt(8 + 32 * _LIFT**2)
_WHOLE = math.sqrt(8)


@step
def forward(samples: Vectors) -> Vectors:
    """Give the eight coefficients of eight samples, the coarsest first, in each lane apart."""
    x0, x1, x2, x3, x4, x5, x6, x7 = samples
    d0, d1, d2, d3 = x0 - x1, x2 - x3, x4 - x5, x6 - x7
    even, odd = _LIFT * (d1 - d3), _LIFT * (d2 - d0)
    s0, s1, s2, s3 = x0 + x1 + even, x2 + x3 + odd, x4 + x5 - even, x6 + x7 - odd
    first, second = s0 + s1, s2 + s3
    return (
        (first + second) * (1 / _WHOLE),
        (first - second) * (1 / _HALF),
        (s0 - s1) * (1 / _QUARTER),
        (s2 - s3) * (1 / _QUARTER),
        d0 * (1 / _PAIR),
        d1 * (1 / _PAIR),
        d2 * (1 / _PAIR),
        d3 * (1 / _PAIR),
    )


@step
def inverse(coefficients: Vectors) -> Vectors:
    """Give the samples back. The sums and differences here are half of those in `forward`."""
    f0, f1, f2, f3, f4, f5, f6, f7 = coefficients
    d0, d1, d2, d3 = f4 * (_PAIR / 2), f5 * (_PAIR / 2), f6 * (_PAIR / 2), f7 * (_PAIR / 2)
    whole, half = f0 * (_WHOLE / 8), f1 * (_HALF / 8)
    first, second = whole + half, whole - half
    early, late = f2 * (_QUARTER / 4), f3 * (_QUARTER / 4)
    even, odd = _LIFT * (d1 - d3), _LIFT * (d2 - d0)
    s0, s1 = first + early - even, first - early - odd
    s2, s3 = second + late + even, second - late + odd
    return s0 + d0, s0 - d0, s1 + d1, s1 - d1, s2 + d2, s2 - d2, s3 + d3, s3 - d3
