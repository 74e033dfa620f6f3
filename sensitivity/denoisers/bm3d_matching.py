"""BM3D's block matching: the nearest blocks to each reference block, nearest first.

Reference blocks lie three pixels apart, so each is 3×3 cells of 3×3 pixels, less
the last row and column. A cell's squared differences are summed once and serve
the nine blocks that overlap it. A vector holds eight neighbouring offsets.
"""

from typing import Any

import numpy as np

from sensitivity.kernels.jit import kernel, step
from sensitivity.kernels.simd import (
    LANES,
    aligned_zeros,
    bits_below,
    count_bits,
    if_below,
    load,
    lowest_bit,
    padded,
    splat,
    store,
)

_OUTSIDE = 1e14  # the value beyond the border: far from any pixel, and its square is finite
_FAR = 1e30
_BUCKETS = 8 * LANES  # the offsets are dealt into so many, each of which keeps its least distance


@step
def _three(plane: Any, row: int, column: int) -> Any:
    return (
        load(plane, (row, column)),
        load(plane, (row, column + 1)),
        load(plane, (row, column + 2)),
    )


@step
def _square(difference: Any) -> Any:
    return difference * difference


@step
def _add_cell(
    plane: Any,
    top: int,
    left: int,
    reach: int,
    penalties: Any,
    across: Any,
    down: Any,
    distances: Any,
    least: Any,
    odd_row: int,
    odd_column: int,
) -> None:
    """Take in one cell, and so complete the distances of the block that ends in it.

    `across` holds the last two cells of this row, summed over two and over three
    pixel rows; `down` holds the last two rows of cells. The older is replaced.
    `penalties` holds what each cell adds to the distance at each offset.
    """
    y, x = top + reach, left + reach
    a, b, c = splat(plane[y, x]), splat(plane[y, x + 1]), splat(plane[y, x + 2])
    d, e, f = splat(plane[y + 1, x]), splat(plane[y + 1, x + 1]), splat(plane[y + 1, x + 2])
    g, h, i = splat(plane[y + 2, x]), splat(plane[y + 2, x + 1]), splat(plane[y + 2, x + 2])
    older_cell, newer_cell = 2 * LANES * odd_column, 2 * LANES * (1 - odd_column)
    older_row, newer_row = LANES * odd_row, LANES * (1 - odd_row)
    at = 0
    for column in range(left, left + 2 * reach + 1, LANES):
        upper, middle = _three(plane, top, column), _three(plane, top + 1, column)
        for row in range(top + 2, top + 2 * reach + 3):
            lower = _three(plane, row, column)
            corner = load(penalties, (at,)) + _square(upper[0] - a) + _square(upper[1] - b)
            corner = corner + _square(middle[0] - d) + _square(middle[1] - e)
            two_rows = corner + _square(upper[2] - c) + _square(middle[2] - f)
            bottom = _square(lower[0] - g) + _square(lower[1] - h)
            three_rows = two_rows + bottom + _square(lower[2] - i)
            upper, middle = middle, lower
            older, newer = 4 * at + older_cell, 4 * at + newer_cell
            short = load(across, (older,)) + load(across, (newer,)) + corner
            tall = load(across, (older + LANES,)) + load(across, (newer + LANES,)) + corner + bottom
            store(across, (older,), two_rows)
            store(across, (older + LANES,), three_rows)
            distance = load(down, (2 * at + older_row,)) + load(down, (2 * at + newer_row,)) + short
            store(down, (2 * at + older_row,), tall)
            store(distances, (at,), distance)
            bucket = (at & _BUCKETS - 1,)
            lowest = load(least, bucket)
            store(least, bucket, if_below(distance, lowest, distance, lowest))
            at += LANES


@step
def _count_below(values: Any, length: int, limit: Any) -> int:
    count = 0
    for start in range(0, length, LANES):
        count += count_bits(bits_below(load(values, (start,)), limit))
    return count


@step
def _bound(least: Any, wanted: int, limit: float) -> Any:
    """A distance that at least `wanted` blocks do not exceed, and few more."""
    bound = splat(limit)
    for start in range(0, _BUCKETS, 2 * LANES):  # two at a time, or each sum would wait for itself
        first, second = load(least, (start,)), load(least, (start + LANES,))
        first_rank, second_rank = splat(0.0), splat(0.0)
        for other in range(0, _BUCKETS, 2):
            one, two = least[other], least[other + 1]
            first_rank += if_below(first, one, 0.0, 1.0) + if_below(first, two, 0.0, 1.0)
            second_rank += if_below(second, one, 0.0, 1.0) + if_below(second, two, 0.0, 1.0)
        for values, rank in ((first, first_rank), (second, second_rank)):
            enough = if_below(rank, wanted, limit, values)
            bound = if_below(enough, bound, enough, bound)
    store(least, (0,), bound)
    lowest = least[0]
    for lane in range(1, LANES):
        lowest = min(lowest, least[lane])
    return lowest


@step
def _list_candidates(distances: Any, bound: Any, wanted: int, near: Any, places: Any) -> int:
    """The blocks below `bound`, and of those that equal it as many as are needed."""
    found = 0
    for start in range(0, len(distances), 8 * LANES):
        beyond = 0
        for part in range(0, 8 * LANES, LANES):
            beyond |= bits_below(bound, load(distances, (start + part,))) << part
        within = ~beyond
        while within:
            place = np.uint64(start + lowest_bit(within))
            within &= within - 1
            near[np.uint64(found)], places[np.uint64(found)] = distances[place], place
            found += (distances[place] < bound) | (found < 2 * wanted)
    store(near, (found,), splat(_FAR))
    return found


@step
def _sort_group(near: Any, places: Any, found: int, size: int, members: Any) -> None:
    """A candidate's place is the number of nearer ones. Counting needs no branch."""
    taken = 0
    for item in range(found):
        rank = min(_count_below(near, found, near[item]), size)
        rank += lowest_bit(~(taken >> rank))  # equal distances go in the order found
        rank = min(rank, size)
        taken |= (rank < size) << rank
        members[np.uint64(rank)] = places[item]


@kernel(
    "void(f4[:, ::1], i8, i8, i8, i8, i8, f4, f4[::1], f4[::1], f4[:, ::1], f4[::1], f4[::1],"
    " f4[::1], i4[::1], i4[:, :, ::1], i4[:, ::1])"
)
def _match_tile(
    plane: Any,
    top: int,
    left: int,
    rows: int,
    columns: int,
    reach: int,
    limit: float,
    penalties: Any,
    across: Any,
    down: Any,
    distances: Any,
    least: Any,
    near: Any,
    places: Any,
    members: Any,
    sizes: Any,
) -> None:
    largest = members.shape[2] - 1
    itself = (reach // LANES * (2 * reach + 1) + reach) * LANES + reach % LANES
    for row in range(rows + 2):
        for column in range(columns + 2):
            for start in range(0, _BUCKETS, LANES):
                store(least, (start,), splat(_FAR))
            _add_cell(
                plane,
                top + 3 * row,
                left + 3 * column,
                reach,
                penalties,
                across,
                down[column],
                distances,
                least,
                row & 1,
                column & 1,
            )
            if row < 2 or column < 2:
                continue
            distances[itself] = -_FAR  # first, even among equals
            bound = _bound(least, largest, limit)
            found = _list_candidates(distances, bound, largest, near, places)
            size = largest
            while size > found:
                size //= 2
            sizes[row - 2, column - 2] = size
            _sort_group(near, places, found, size, members[row - 2, column - 2])


def search_offsets(reach: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns by which a group's member lies from its reference, by its number."""
    side = 2 * reach + 1
    vector, row, lane = np.indices((-(-side // LANES), side, LANES)).reshape(3, -1)
    return row - reach, vector * LANES + lane - reach


def _cell_penalties(reach: int, handicaps: np.ndarray | None) -> np.ndarray:
    """Give what each of a block's nine cells adds to its distance, by the offset's number."""
    down, across = search_offsets(reach)
    is_searched = across <= reach  # the last vector of a row reaches past the search
    penalties = aligned_zeros(len(down))
    penalties[~is_searched] = _FAR
    if handicaps is not None:
        at_offsets = handicaps[down[is_searched] + reach, across[is_searched] + reach]
        penalties[is_searched] = np.clip(at_offsets * 64 / 9, -_OUTSIDE, _OUTSIDE)
    return penalties


class Matcher:
    def __init__(
        self,
        plane: np.ndarray,
        reach: int,
        largest_group: int,
        limit: float,
        tile: tuple[int, int],
        handicaps: np.ndarray | None = None,
    ) -> None:
        """`limit` is the largest mean squared distance; `tile` the most rows and columns.

        `handicaps` is a square of what to add to the mean squared distance at each offset.
        """
        height, width = plane.shape
        self._plane = aligned_zeros(height + 2 * reach + 1, padded(width + 2 * reach))
        self._plane[:] = _OUTSIDE
        self._plane[reach : reach + height, reach : reach + width] = plane
        penalties = _cell_penalties(reach, handicaps)
        count = len(penalties)
        distances = aligned_zeros(-(-count // (8 * LANES)) * 8 * LANES)
        distances[:] = _FAR
        self._groups = np.zeros((*tile, largest_group + 1), np.int32), np.zeros(tile, np.int32)
        self._arguments = (
            reach,
            min(64 * limit, _OUTSIDE),
            penalties,
            aligned_zeros(4 * count),
            aligned_zeros(tile[1] + 2, 2 * count),
            distances,
            aligned_zeros(_BUCKETS),
            aligned_zeros(count + LANES),
            np.empty(count + 1, np.int32),
            *self._groups,
        )

    def __call__(
        self, top: int, left: int, rows: int, columns: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each reference block's members and their number, valid until the next call."""
        _match_tile(self._plane, top, left, rows, columns, *self._arguments)
        return self._groups
