"""What BM3D needs to know of correlated noise, as tables by the offset between two blocks.

Blocks that overlap or lie close share noise. That makes them look alike to the matching, and
it moves noise between the coefficients of a group (Mäkinen, Azzari and Foi 2020).
Every table is for pixels of variance 1.
"""

from typing import NamedTuple

import numpy as np

from sensitivity.noise.autocorrelation import repaired

_NEGLIGIBLE = 1e-4  # of a coefficient's variance: blocks that share less count as independent
_LEAST_VARIANCE = 1e-6  # of a coefficient, beside a pixel's: float32 sums resolve no less


class SharedNoise(NamedTuple):
    """The covariance of each of a block's 64 coefficients with the same one of another block."""

    rows: np.ndarray
    """By the blocks' offset, with none in the middle: the row of `covariances`, or -1."""
    covariances: np.ndarray
    """64 values in each row. The first row is for no offset, so it holds the variances."""


def within(table: np.ndarray, radius: int) -> np.ndarray:
    """Give the correlations at lags up to `radius`, cutting the table or filling it with 0."""
    whole = np.pad(repaired(table), radius)
    middle = len(whole) // 2
    lags = slice(middle - radius, middle + radius + 1)
    return whole[lags, lags]


def shared_noise(table: np.ndarray, basis: np.ndarray, farthest: int) -> SharedNoise:
    """Tabulate the offsets up to `farthest` pixels, for the 8-point transform `basis`."""
    radius = min(len(repaired(table)) // 2 + 7, farthest)
    side = 2 * radius + 1
    # Row (u, offset) of `spread` holds the autocorrelation of basis function u, about that offset.
    overlaps = np.array([np.correlate(wave, wave, "full") for wave in basis])
    spread = np.zeros((8, side, side + 14))
    for offset in range(side):
        spread[:, offset, offset : offset + 15] = overlaps
    matrix = spread.reshape(8 * side, -1)
    products = matrix @ within(table, radius + 7) @ matrix.T
    # From (u, offset down, v, offset across) to a row of 64 coefficients for each offset.
    covariances = products.reshape(8, side, 8, side).transpose(1, 3, 0, 2).reshape(side**2, 64)

    # Opposite offsets have the same covariances, so they share a row.
    later_half = covariances[side**2 // 2 :]
    later_half[0] = np.maximum(later_half[0], _LEAST_VARIANCE)
    matters = (abs(later_half) > _NEGLIGIBLE * later_half[0]).any(axis=1)
    numbers = np.where(matters, np.cumsum(matters) - 1, -1)
    mirrored = numbers[:0:-1]
    rows = np.concatenate([mirrored, numbers]).reshape(side, side)
    return SharedNoise(np.pad(rows, farthest - radius, constant_values=-1), later_half[matters])
