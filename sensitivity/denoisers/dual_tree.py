"""The dual-tree and double-density dual-tree complex wavelet transforms, for `wavelet`.

Two filter banks, the *trees* a and b, differ by half a sample. Taking either one down and either
across gives four real transforms. Their sums and differences are two complex bands of opposite
slants, whose magnitudes hardly change when the image shifts. Those are what is shrunk.
"""

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np
import scipy

from sensitivity.denoisers.wavelet_taps import TREES
from sensitivity.noise.autocorrelation import coefficient_variances

_TREE_PAIRS = list(itertools.product((0, 1), repeat=2))  # aa, ab, ba, bb

Shrink = Callable[[np.ndarray, float], np.ndarray]
"""Takes a band and its noise gain; gives the factor to apply to each coefficient."""


@functools.lru_cache(maxsize=128)
def analysis_matrix(transform: str, tree: int, level: int, length: int) -> "scipy.sparse.csr_array":
    """Give one level along one axis as a matrix, band after band. Its transpose inverts it."""
    stages = TREES[transform][tree]
    taps, delay = stages.first if level == 0 else stages.later
    band, sample, tap = np.indices((len(taps), length // 2, taps.shape[1])).reshape(3, -1)
    rows = band * (length // 2) + sample
    columns = (2 * sample + delay - tap) % length
    shape = len(taps) * length // 2, length
    return scipy.sparse.csr_array((taps[band, tap], (rows, columns)), shape)


@functools.cache
def equivalent_filters(transform: str, tree: int, level: int) -> np.ndarray:
    """Give the 1-D filters that lead from the signal to each band of a level (0 is the finest)."""
    length = 32 << level
    # Pick the middle one of each band's 16 coefficients, and trace it back to the signal.
    rows = np.eye(len(TREES[transform][tree].first.taps)).repeat(16, axis=1)
    rows[:, np.arange(rows.shape[1]) % 16 != 8] = 0
    for finer in range(level, -1, -1):
        rows = rows @ analysis_matrix(transform, tree, finer, length >> finer)[: rows.shape[1]]
    return rows


def _noise_gains(
    transform: str, level: int, table: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Give the root mean square magnitude of each complex band, for noise of variance 1.

    There is an array for each of the two slants, by the filter down and the filter across.
    """
    a, b = (equivalent_filters(transform, tree, level) for tree in (0, 1))
    if table is not None:
        first = coefficient_variances(table, a - 1j * b, a + 1j * b)
        second = coefficient_variances(table, a + 1j * b)
        return np.sqrt(first / 8), np.sqrt(second / 8)
    energies = (a**2 + b**2).sum(axis=1)
    # The trees' correlation moves variance between the real and imaginary parts,
    # and cancels in their sum.
    gains = np.sqrt(np.outer(energies, energies) / 8)
    return gains, gains


def _shrink_details(
    bands: list[np.ndarray], transform: str, level: int, shrink: Shrink, table: np.ndarray | None
) -> None:
    """Shrink one level of the four real transforms in place, all but the low-pass corner."""
    first_gains, second_gains = _noise_gains(transform, level, table)
    count = len(TREES[transform][0].first.taps)
    height, width = (side // count for side in bands[0].shape)
    for down, across in np.ndindex(count, count):
        if down == across == 0:
            continue
        place = np.s_[down * height : (down + 1) * height, across * width : (across + 1) * width]
        aa, ab, ba, bb = (band[place] for band in bands)
        first = ((aa + bb) + 1j * (ab - ba)) / math.sqrt(2)
        second = ((ab + ba) + 1j * (aa - bb)) / math.sqrt(2)
        first *= shrink(first, float(first_gains[down, across])) / math.sqrt(2)
        second *= shrink(second, float(second_gains[down, across])) / math.sqrt(2)
        aa[:] = first.real + second.imag
        bb[:] = first.real - second.imag
        ab[:] = second.real + first.imag
        ba[:] = second.real - first.imag


def _shrink_from(
    lows: list[np.ndarray],
    transform: str,
    level: int,
    levels: int,
    shrink: Shrink,
    table: np.ndarray | None,
) -> list[np.ndarray]:
    """Analyse the four trees' low-pass images, shrink this level and the coarser ones, invert."""
    height, width = lows[0].shape
    matrices = [
        (
            analysis_matrix(transform, down, level, height),
            analysis_matrix(transform, across, level, width),
        )
        for down, across in _TREE_PAIRS
    ]
    bands = [rows @ (low @ columns.T) for low, (rows, columns) in zip(lows, matrices, strict=True)]
    _shrink_details(bands, transform, level, shrink, table)
    if level + 1 < levels:
        corners = [band[: height // 2, : width // 2] for band in bands]
        shrunk = _shrink_from(corners, transform, level + 1, levels, shrink, table)
        for corner, low in zip(corners, shrunk, strict=True):
            corner[:] = low
    return [
        (rows.T @ band) @ columns for band, (rows, columns) in zip(bands, matrices, strict=True)
    ]


def shrink_image(
    image: np.ndarray, transform: str, levels: int, shrink: Shrink, table: np.ndarray | None = None
) -> np.ndarray:
    """Shrink every detail band. `table` is the noise's autocorrelation, or None if it is white."""
    height, width = image.shape
    missing = [(0, -side % 2**levels) for side in image.shape]
    half = np.pad(image / 2, missing, mode="symmetric")
    trees = _shrink_from([half] * 4, transform, 0, levels, shrink, table)
    return np.sum(trees, axis=0)[:height, :width] / 2
