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
    lesser,
    load,
    multiply_add,
    padded,
    splat,
    store,
)
from sensitivity.kernels.values import Floats

_CUTOFF = 5.0  # patches that are further apart get no weight
# Schraudolph's exponential (Neural Computation 11(4), 1999), which scikit-image's weights follow.
# The float whose bits are _BITS_OF_ONE + x·_BITS_A_UNIT is about exp(x).
_BITS_OF_ONE = 127 * 2**23 - 8 * 60801
_BITS_A_UNIT = 2**23 / math.log(2)
_CHANGES, _MASSES = 0, 1  # parts of `totals`: the weighted changes, and the sums of the weights


@step
def _add_row_of_squares(
    image: Floats,
    row: int,
    offset: tuple[int, int],
    columns: tuple[int, int],
    largest: float,
    kept: Floats,
    sums: Floats,
) -> None:
    """Add a row's squared differences to the columns' `sums`, and take the oldest row off."""
    slot = row % len(kept)
    for column in range(columns[0], columns[1], LANES):
        difference = load(image, (row, column)) - load(image, (row + offset[0], column + offset[1]))
        square = difference * difference
        # One such square puts a patch past the cutoff. A larger one would spoil the running sum.
        square = lesser(square, largest)
        store(sums, (column,), load(sums, (column,)) + (square - load(kept, (slot, column))))
        store(kept, (slot, column), square)


@step
def _find_weights(
    sums: Floats, columns: tuple[int, int], side: int, scale: float, weights: Floats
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
    image: Floats,
    rows: tuple[int, int],
    shifts: tuple[int, int],
    columns: tuple[int, int],
    weights: Floats,
    totals: Floats,
) -> None:
    """Let the pixels of one row count for those of another. Both are (target, source) pairs."""
    for column in range(columns[0], columns[1], LANES):
        weight = load(weights, (column,))
        target = column + shifts[0]
        # As a change of the pixel's own value, which keeps float32 precise on a high background.
        change = load(image, (rows[1], column + shifts[1])) - load(image, (rows[0], target))
        changes = _CHANGES, rows[0], target
        masses = _MASSES, rows[0], target
        store(totals, changes, multiply_add(weight, change, load(totals, changes)))
        store(totals, masses, load(totals, masses) + weight)


@kernel("void(f4[:, ::1], i8, i8, i8, i8, f4, f4[:, ::1], f4[:, ::1], f4[:, :, ::1])")
def _filter(
    image: Floats,
    height: int,
    width: int,
    side: int,
    reach: int,
    scale: float,
    kept: Floats,
    lines: Floats,
    totals: Floats,
) -> None:
    """Fill `totals` for the `height` × `width` pixels inside the margin of `image`.

    Patches have `side` pixels a side, and `scale` turns their sum of squares into a distance.
    `kept` is scratch space for a patch's rows of squares, and `lines` for two rows more.
    """
    sums = lines[0]
    weights = lines[1]
    half = side // 2
    margin = half + reach
    largest = np.float32(_CUTOFF / scale + 2 * side * side + 1)
    for down in range(reach + 1):
        leftmost = -reach if down else 1  # of two opposite offsets, only one is taken
        for across in range(leftmost, reach + 1):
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
    side = patch - 1  # scikit-image's fast mode leaves out a patch's first row and column
    margin = patch // 2 + reach
    rows, columns = surrounded.shape
    length = padded(columns + LANES)
    image = aligned_zeros(rows, length)
    totals = aligned_zeros(2, rows, length)
    # Only differences matter, and small values keep float32 precise.
    image[:, :columns] = surrounded - surrounded[rows // 2, columns // 2]
    scale = min(1 / (strength * patch) ** 2, 1e30)
    kept = aligned_zeros(side, length)
    lines = aligned_zeros(2, length)
    _filter(image, rows - 2 * margin, columns - 2 * margin, side, reach, scale, kept, lines, totals)
    changes, masses = totals[:, margin : rows - margin, margin : columns - margin]
    own_weight = np.int32(_BITS_OF_ONE).view(np.float32)
    return changes / (masses + own_weight)
