"""The compiled loops of non-local means, for one tile of an image whose noise has a σ of 1.

For each offset, the squared differences between the tile and its shifted self are summed over
every patch: down the columns as a running sum, and then along the rows. A pair of pixels has one
weight, so half of the offsets serve for all.
"""

import math

import numpy as np

from sensitivity.kernels.jit import kernel, step
from sensitivity.kernels.simd import (
    LANES,
    aligned_zeros,
    float_with_bits,
    if_below,
    load,
    multiply_add,
    padded,
    splat,
    store,
)

_CUTOFF = 5.0  # patches that are further apart get no weight
# Schraudolph's exponential (Neural Computation 11(4), 1999), which scikit-image's weights follow.
_BITS_OF_ONE, _BITS_A_UNIT = 127 * 2**23 - 8 * 60801, 2**23 / math.log(2)


@step
def _add_row_of_squares(
    image: np.ndarray,
    row: int,
    offset: tuple[int, int],
    columns: tuple[int, int],
    largest: float,
    kept: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add a row's squared differences to the columns' `sums`, and take the oldest row off."""
    slot = row % len(kept)
    for column in range(columns[0], columns[1], LANES):
        difference = load(image, (row, column)) - load(image, (row + offset[0], column + offset[1]))
        square = difference * difference
        # One such square puts a patch past the cutoff. A larger one would spoil the running sum.
        square = if_below(square, largest, square, largest)
        store(sums, (column,), load(sums, (column,)) + (square - load(kept, (slot, column))))
        store(kept, (slot, column), square)


@step
def _find_weights(
    sums: np.ndarray, columns: tuple[int, int], side: int, scale: float, weights: np.ndarray
) -> None:
    """Give each pixel of a row the weight of its patch's distance, less that of noise alone."""
    for column in range(columns[0], columns[1], LANES):
        distance = splat(-2.0 * side * side)
        for across in range(column - side // 2 + 1, column + side // 2 + 1):
            distance += load(sums, (across,))
        distance = if_below(distance, 0.0, 0.0, distance * scale)
        weight = float_with_bits(multiply_add(distance, -_BITS_A_UNIT, _BITS_OF_ONE))
        store(weights, (column,), if_below(distance, _CUTOFF, weight, 0.0))


@step
def _add_weighted(
    image: np.ndarray,
    rows: tuple[int, int],
    shifts: tuple[int, int],
    columns: tuple[int, int],
    weights: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Let the pixels of one row count for those of another. Both are (target, source) pairs."""
    for column in range(columns[0], columns[1], LANES):
        weight, target = load(weights, (column,)), column + shifts[0]
        # As a change of the pixel's own value, which keeps float32 precise on a high background.
        change = load(image, (rows[1], column + shifts[1])) - load(image, (rows[0], target))
        changes, masses = (0, rows[0], target), (1, rows[0], target)
        store(totals, changes, multiply_add(weight, change, load(totals, changes)))
        store(totals, masses, load(totals, masses) + weight)


@kernel("void(f4[:, ::1], i8, i8, i8, i8, f4, f4[:, ::1], f4[:, ::1], f4[:, :, ::1])")
def _filter(
    image: np.ndarray,
    height: int,
    width: int,
    side: int,
    reach: int,
    scale: float,
    kept: np.ndarray,
    lines: np.ndarray,
    totals: np.ndarray,
) -> None:
    half, sums, weights = side // 2, lines[0], lines[1]
    margin = half + reach
    largest = np.float32(_CUTOFF / scale + 2 * side * side + 1)
    for down in range(reach + 1):
        for across in range(-reach if down else 1, reach + 1):
            # The pixels of which either they or their partner lie in the tile.
            columns = margin - max(across, 0), margin + width + max(-across, 0)
            summed = columns[0] - half + 1, columns[1] + half
            first = margin - down
            kept[:] = 0
            sums[:] = 0
            for row in range(first - half + 1, margin + height + half):
                _add_row_of_squares(image, row, (down, across), summed, largest, kept, sums)
                centre = row - half
                if centre < first:
                    continue
                _find_weights(sums, columns, side, scale, weights)
                _add_weighted(image, (centre, centre + down), (0, across), columns, weights, totals)
                _add_weighted(image, (centre + down, centre), (across, 0), columns, weights, totals)


def filtered_tile(surrounded: np.ndarray, patch: int, reach: int, strength: float) -> np.ndarray:
    """Give the change of each pixel of a tile that has ``patch // 2 + reach`` pixels around it."""
    side, margin = patch - 1, patch // 2 + reach
    rows, columns = surrounded.shape
    length = padded(columns + LANES)
    image, totals = aligned_zeros(rows, length), aligned_zeros(2, rows, length)
    image[:, :columns] = surrounded - surrounded[rows // 2, columns // 2]
    scale = min(1 / (strength * patch) ** 2, 1e30)
    height, width = rows - 2 * margin, columns - 2 * margin
    buffers = aligned_zeros(side, length), aligned_zeros(2, length)
    _filter(image, height, width, side, reach, scale, *buffers, totals)
    changes, masses = totals[:, margin : rows - margin, margin : columns - margin]
    own_weight = np.int32(_BITS_OF_ONE).view(np.float32)
    return changes / (masses + own_weight)
