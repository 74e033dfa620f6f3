"""BM3D's collaborative filtering: transform each group, shrink, invert and add back.

`bm3d_fast` gives a `GroupFilter` the groups that `bm3d_matching` found, and joins the bands of rows
in `Totals`. The first stage (`wiener` is false) thresholds in the bior1.5 basis. The second shrinks
in the DCT basis, by the gains of a *pilot*, which is the first stage's image. Both use the Haar
transform along the group.

A pixel is in dozens of blocks. So the horizontal transform of the eight pixels
from each place on is taken once, as one vector, and results are summed in that
form too. A block then needs only its vertical transform, which takes no
shuffles. These spectra are stored column by column, at ``column·pitch + 8·row + v``, so a block's
64 values are contiguous. `pitch` is the distance between two such columns.

Indices are made unsigned where that spares numba's test for a negative one.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sensitivity.denoisers.bm3d_matching import search_offsets
from sensitivity.denoisers.bm3d_noise import shared_noise
from sensitivity.kernels import bior8, dct8
from sensitivity.kernels.jit import kernel, step
from sensitivity.kernels.simd import (
    LANES,
    aligned_zeros,
    first_lanes,
    greater,
    if_below,
    load,
    padded,
    splat,
    store,
    total,
)
from sensitivity.kernels.values import Floats, Integers, Vectors
from sensitivity.noise.correlation import dct_basis

_KAISER = np.kaiser(8, 2).astype(np.float32)
_AREA = 64  # values in a block
_ODD_POWERS = 2 | 8 | 32  # the sizes that leave one Haar level over
_ROOT_HALF = math.sqrt(0.5)
_LEAST_VARIANCE = 1e-30  # keeps 0/0 out of the Wiener gains
_LEAST_SHARE = 1e-3  # of a block's variance that a group's coefficient is taken to have
# Rows of `offsets`: how far a member lies from its reference, in each of three buffers.
_IN_SPECTRA, _IN_WEIGHTS, _IN_SHARED_ROWS = 0, 1, 2

FlatSharedNoise = tuple[Integers, Floats]
"""The two tables of a `SharedNoise`, each in one row. Both are empty for white noise."""


@step
def _eight(values: Floats, at: int) -> Vectors:
    """Read the 64 values from `at` on."""
    return (
        load(values, (at,)),
        load(values, (at + LANES,)),
        load(values, (at + 2 * LANES,)),
        load(values, (at + 3 * LANES,)),
        load(values, (at + 4 * LANES,)),
        load(values, (at + 5 * LANES,)),
        load(values, (at + 6 * LANES,)),
        load(values, (at + 7 * LANES,)),
    )


@kernel("void(f4[:, ::1], i8, i8, i8, i8, f4[::1], f4[::1], i8)")
def _transform_rows(
    plane: Floats,
    top: int,
    bottom: int,
    left: int,
    right: int,
    basis: Floats,
    spectra: Floats,
    pitch: int,
) -> None:
    """Write to `spectra` the transform of the eight pixels from each place of an area on."""
    waves = _eight(basis, 0)
    for start in range(top, bottom, 8):  # a few rows at a time, which stay in cache at any width
        for column in range(left, right):
            for row in range(start, min(start + 8, bottom)):
                spectrum = waves[0] * plane[np.uint64(row), np.uint64(column)]
                for tap in range(1, 8):
                    spectrum += waves[tap] * plane[np.uint64(row), np.uint64(column + tap)]
                store(spectra, ((column - left) * pitch + (row - top) * LANES,), spectrum)


@kernel("void(f4[:, ::1], i8, i8, i8, i8, f4[::1], f4[::1], i8)")
def _add_rows(
    sums: Floats,
    top: int,
    bottom: int,
    left: int,
    right: int,
    basis: Floats,
    spectra: Floats,
    pitch: int,
) -> None:
    """Invert the spectra into `sums`, and clear them for the next tile."""
    waves = _eight(basis, 0)
    for column in range(left, right):
        # Down the column: the next place along a row would wait for this one's overlapping write.
        for row in range(top, bottom):
            at = (column - left) * pitch + (row - top) * LANES
            pixels = load(sums, (row, column))
            for tap in range(8):
                pixels += waves[tap] * spectra[np.uint64(at + tap)]
            store(sums, (row, column), pixels)
            store(spectra, (at,), splat(0.0))


@step
def _gather(spectra: Floats, at: int, wiener: bool, group: Floats, member: int) -> None:
    """Finish the transform of the block at `at`, and make it a member of `group`."""
    rows = _eight(spectra, at)
    coefficients = dct8.forward(rows) if wiener else bior8.forward(rows)
    for row in range(8):
        store(group, (member * _AREA + row * LANES,), coefficients[row])


@step
def _butterflies(group: Floats, size: int, gap: int) -> None:
    """Do one level of the Haar transform along the group. It is its own inverse."""
    for member in range(0, size, 2 * gap):
        for at in range(member * _AREA, (member + 1) * _AREA, LANES):
            first = load(group, (at,)) * _ROOT_HALF
            second = load(group, (at + gap * _AREA,))
            store(group, (at,), first + second * _ROOT_HALF)
            store(group, (at + gap * _AREA,), first - second * _ROOT_HALF)


@step
def _two_levels(group: Floats, size: int, gap: int, inverse: bool) -> None:
    """Do as `_butterflies` at `gap` and at twice that, with half the loads and stores."""
    apart = gap * _AREA
    for member in range(0, size, 4 * gap):
        for at in range(member * _AREA, (member + 1) * _AREA, LANES):
            a, b = load(group, (at,)), load(group, (at + apart,))
            c, d = load(group, (at + 2 * apart,)), load(group, (at + 3 * apart,))
            if inverse:
                first, second = (a + c) * 0.5, (a - c) * 0.5
                a, b = first + b * _ROOT_HALF, first - b * _ROOT_HALF
                c, d = second + d * _ROOT_HALF, second - d * _ROOT_HALF
            else:
                first, second = (a + b) * 0.5, (c + d) * 0.5
                b, d = (a - b) * _ROOT_HALF, (c - d) * _ROOT_HALF
                a, c = first + second, first - second
            store(group, (at,), a)
            store(group, (at + apart,), b)
            store(group, (at + 2 * apart,), c)
            store(group, (at + 3 * apart,), d)


@step
def _haar(group: Floats, size: int) -> None:
    """Transform along a group of up to 32 members, in place."""
    if size >= 4:
        _two_levels(group, size, 1, False)
    if size >= 16:
        _two_levels(group, size, 4, False)
    if size & _ODD_POWERS:
        _butterflies(group, size, size // 2)


@step
def _inverse_haar(group: Floats, size: int) -> None:
    """Undo `_haar`."""
    if size & _ODD_POWERS:
        _butterflies(group, size, size // 2)
    if size >= 16:
        _two_levels(group, size, 4, True)
    if size >= 4:
        _two_levels(group, size, 1, True)


@step
def _threshold(group: Floats, size: int, squared_limit: float) -> float:
    """Zero the coefficients whose squares are below the limit, and give the number kept."""
    kept = splat(0.0)
    for at in range(0, size * _AREA, LANES):
        value = load(group, (at,))
        gain = if_below(value * value, squared_limit, 0.0, 1.0)
        store(group, (at,), value * gain)
        kept += gain
    return total(kept)


@step
def _shrink(group: Floats, pilot: Floats, size: int, variance: float) -> float:
    """Apply the Wiener gains of the pilot, and give the sum of their squares."""
    squares = splat(0.0)
    for at in range(0, size * _AREA, LANES):
        energy = load(pilot, (at,)) * load(pilot, (at,))
        gain = energy / (energy + variance)
        store(group, (at,), load(group, (at,)) * gain)
        squares += gain * gain
    return total(squares)


@step
def _covariance_between(
    places: Integers, first: int, count: int, covariance_index: Integers, covariances: Floats
) -> Vectors:
    """Sum the covariances of `count` members from `first` on with the `count` that follow.

    `covariance_index` gives, for each displacement of two blocks, their row of `covariances`, or a
    negative number if they share no noise. It is flat, and its middle is the displacement (0, 0).
    `places` holds each member's offset, flattened in the same way.

    It is written out, so that the 64 sums stay in registers.
    """
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0.0)
    for one in range(first, first + count):
        origin = len(covariance_index) // 2 - places[np.uint64(one)]
        for other in range(first + count, first + 2 * count):
            row = covariance_index[np.uint64(origin + places[np.uint64(other)])]
            if row >= 0:
                c0, c1, c2, c3, c4, c5, c6, c7 = _eight(covariances, row * _AREA)
                s0, s1, s2, s3 = s0 + c0, s1 + c1, s2 + c2, s3 + c3
                s4, s5, s6, s7 = s4 + c4, s5 + c5, s6 + c6, s7 + c7
    return s0, s1, s2, s3, s4, s5, s6, s7


@step
def _group_variances(
    places: Integers, size: int, covariance_index: Integers, covariances: Floats, variances: Floats
) -> None:
    """Work out the noise in each coefficient of a group, in the order that `_haar` leaves them.

    A Haar step takes the sum and the difference of two halves. Both have the mean of the
    halves' variances, and the sum gains the covariance between them that the difference loses.
    """
    for member in range(size):
        for at in range(0, _AREA, LANES):
            store(variances, (member * _AREA + at,), load(covariances, (at,)))
    gap = 1
    while gap < size:
        scale = np.float32(1 / gap)
        for member in range(0, size, 2 * gap):
            between = _covariance_between(places, member, gap, covariance_index, covariances)
            for row in range(8):
                first = (member * _AREA + row * LANES,)
                second = ((member + gap) * _AREA + row * LANES,)
                mean = (load(variances, first) + load(variances, second)) * 0.5
                store(variances, first, mean + between[row] * scale)
                store(variances, second, mean - between[row] * scale)
        gap *= 2


@step
def _shrink_correlated(
    group: Floats,
    pilot: Floats,
    size: int,
    wiener: bool,
    strength: float,
    variances: Floats,
    own: Floats,
) -> float:
    """Do as `_shrink` or `_threshold`, with `strength` times each coefficient's own variance.

    Gives the variance that is left. `own` starts with the variances of a single block.
    """
    remaining = splat(0.0)
    for at in range(0, size * _AREA, LANES):
        least = load(own, (at & (_AREA - 1),)) * _LEAST_SHARE
        variance = greater(load(variances, (at,)), least)
        value = load(group, (at,))
        if wiener:
            energy = load(pilot, (at,)) * load(pilot, (at,))
            gain = energy / (energy + variance * strength + _LEAST_VARIANCE)
        else:
            gain = if_below(value * value, variance * strength, 0.0, 1.0)
        if at == 0:
            # The group's mean holds much of such noise. To shrink it would darken dim areas.
            gain = if_below(0.0, first_lanes(1), 1.0, gain)
        store(group, (at,), value * gain)
        remaining += gain * gain * variance
    return total(remaining)


@step
def _scatter(
    group: Floats, member: int, wiener: bool, weight: float, sums: Floats, at: int
) -> None:
    """Invert a member downwards, and add it to `sums` with its weight and the window."""
    coefficients = _eight(group, member * _AREA)
    rows = dct8.inverse(coefficients) if wiener else bior8.inverse(coefficients)
    for row in range(8):
        place = (at + row * LANES,)
        store(sums, place, load(sums, place) + rows[row] * (weight * _KAISER[row]))


@kernel(
    "void(f4[::1], f4[::1], f4[::1], i8, i8, f4[::1], i8, i8, i8, i8, i4[:, :, ::1], i4[:, ::1],"
    " i8[:, ::1], b1, f4, i4[::1], f4[::1], f4[::1], f4[::1], f4[::1], i8[::1])"
)
def _filter_tile(
    spectra: Floats,
    pilot_spectra: Floats,
    sums: Floats,
    origin: int,
    pitch: int,
    weights: Floats,
    weight_origin: int,
    weight_pitch: int,
    rows: int,
    columns: int,
    members: Integers,
    sizes: Integers,
    offsets: Integers,
    wiener: bool,
    strength: float,
    shared_rows: Integers,
    covariances: Floats,
    group: Floats,
    pilot: Floats,
    variances: Floats,
    places: Integers,
) -> None:
    """Filter the group of each of `rows` × `columns` reference blocks, and add it to `sums`.

    `origin` and `weight_origin` are the first reference's place in the spectra and in `weights`.
    A block's weight is added at its top left corner only, and `_normalise` spreads it.
    `strength` is the noise variance, or without `wiener` the squared threshold.
    `shared_rows` and `covariances` are a `FlatSharedNoise`. The last four are scratch space.
    """
    for column in range(columns):
        for row in range(rows):
            size = sizes[row, column]
            chosen = members[row, column]
            reference = origin + 3 * (column * pitch + row * LANES)
            for member in range(size):
                at = reference + offsets[_IN_SPECTRA, np.uint32(chosen[member])]
                _gather(spectra, at, wiener, group, member)
                if wiener:
                    _gather(pilot_spectra, at, wiener, pilot, member)
            _haar(group, size)
            if wiener:
                _haar(pilot, size)
            if len(covariances):
                for member in range(size):
                    places[member] = offsets[_IN_SHARED_ROWS, np.uint32(chosen[member])]
                _group_variances(places, size, shared_rows, covariances, variances)
                noise_left = _shrink_correlated(
                    group, pilot, size, wiener, strength, variances, covariances
                )
            elif wiener:
                noise_left = _shrink(group, pilot, size, strength)
            else:
                noise_left = _threshold(group, size, strength)
            _inverse_haar(group, size)
            # A group counts for more if less noise is left in it, in units of a pixel's variance.
            weight = np.float32(1 / max(noise_left, 1.0))
            corner = weight_origin + 3 * (row * weight_pitch + column)
            for member in range(size):
                number = np.uint32(chosen[member])
                _scatter(
                    group, member, wiener, weight, sums, reference + offsets[_IN_SPECTRA, number]
                )
                weights[np.uint64(corner + offsets[_IN_WEIGHTS, number])] += weight


@kernel("void(f4[:, ::1], f4[:, ::1], i8, f4[::1])")
def _normalise(sums: Floats, weights: Floats, width: int, line: Floats) -> None:
    """Divide by the blocks' weights, each spread by the window from its corner."""
    for row in range(len(sums)):
        for left in range(0, width, LANES):
            column_sums = splat(0.0)
            for tap in range(min(row + 1, 8)):
                column_sums += load(weights, (row - tap, left)) * _KAISER[tap]
            store(line, (LANES + left,), column_sums)
        for left in range(0, width, LANES):
            weight = splat(0.0)
            for tap in range(8):
                weight += load(line, (LANES + left - tap,)) * _KAISER[tap]
            store(sums, (row, left), load(sums, (row, left)) / weight)


def _basis(is_wiener: bool) -> np.ndarray:
    """Give a stage's 8-point transform as a matrix."""
    if is_wiener:
        return dct_basis()
    return np.array(bior8.forward.py_func(np.eye(8)))


def shared_noise_of(table: np.ndarray | None, is_wiener: bool, reach: int) -> FlatSharedNoise:
    """Work out once, for a stage, what blocks share of a noise with this autocorrelation."""
    if table is None:
        return np.empty(0, np.int32), aligned_zeros(0)
    farthest = 2 * reach  # two members may lie on opposite sides of their reference
    shared = shared_noise(table, _basis(is_wiener), farthest)
    covariances = aligned_zeros(shared.covariances.size)
    covariances[:] = shared.covariances.ravel()
    return shared.rows.astype(np.int32).ravel(), covariances


class BandSums(NamedTuple):
    """For each plane of a band of rows: the sum of its filtered blocks, and of their weights."""

    sums: list[Floats]
    weights: list[Floats]


class GroupFilter:
    """Filters groups, band by band and tile by tile, and owns the buffers for that.

    Parameters
    ----------
    width : int
        Of the image, in pixels.
    is_wiener : bool
        Whether this is the second stage.
    limit : float
        The threshold, or in the second stage the σ of the Wiener gains, for white noise.
    shared_noise : FlatSharedNoise
        From `shared_noise_of`. It scales `limit` for each coefficient.
    reach, tile
        As the `Matcher` has them.
    """

    def __init__(
        self,
        width: int,
        is_wiener: bool,
        limit: float,
        shared_noise: FlatSharedNoise,
        reach: int,
        tile: tuple[int, int],
    ) -> None:
        self._planes: Sequence[np.ndarray] = []
        self._pilots: Sequence[np.ndarray] | None = None
        self._band = BandSums([], [])
        self._reach = reach
        self._shared_noise = shared_noise
        self._width = width
        self._strength = max(limit**2, _LEAST_VARIANCE)

        basis = _basis(is_wiener)
        self._forward = basis.T.astype(np.float32).ravel()
        self._inverse = (np.linalg.inv(basis).T * _KAISER).astype(np.float32).ravel()

        # The spectra cover the pixels that one tile's search can reach.
        rows, columns = (3 * count + 2 * reach + 8 for count in tile)
        self._pitch = padded(rows * LANES)
        self._spectra = aligned_zeros(columns * self._pitch)
        self._pilot_spectra = aligned_zeros(columns * self._pitch)
        self._summed_spectra = aligned_zeros(columns * self._pitch)

        down, across = search_offsets(reach)
        in_spectra = across * self._pitch + down * LANES
        in_weights = down * padded(width) + across
        in_shared_rows = down * (4 * reach + 1) + across
        self._offsets = np.array([in_spectra, in_weights, in_shared_rows])

    def start_band(
        self, planes: Sequence[np.ndarray], pilots: Sequence[np.ndarray] | None
    ) -> BandSums:
        """Take a band of the noisy planes and of their pilots. Give the sums that tiles add to."""
        self._planes = planes
        self._pilots = pilots
        shape = len(planes[0]), padded(self._width)
        sums = [aligned_zeros(*shape) for _ in planes]
        weights = [aligned_zeros(*shape) for _ in planes]
        self._band = BandSums(sums, weights)
        return self._band

    def add_tile(
        self, top: int, left: int, rows: int, columns: int, members: Integers, sizes: Integers
    ) -> None:
        """Filter the groups that a `Matcher` gave for the same first four arguments."""
        first_row = max(top - self._reach, 0)
        first_column = max(left - self._reach, 0)
        bottom = min(top + 3 * (rows - 1) + self._reach + 8, len(self._planes[0]))
        right = min(left + 3 * (columns - 1) + self._reach + 1, self._width - 7)
        area = first_row, bottom, first_column, right
        origin = (left - first_column) * self._pitch + (top - first_row) * LANES

        most_members = members.shape[2]
        group, pilot_group, variances = (aligned_zeros(most_members * _AREA) for _ in range(3))
        places = np.empty(most_members, np.int64)
        for index, plane in enumerate(self._planes):
            _transform_rows(plane, *area, self._forward, self._spectra, self._pitch)
            if self._pilots:
                pilot = self._pilots[index]
                _transform_rows(pilot, *area, self._forward, self._pilot_spectra, self._pitch)
            weights = self._band.weights[index]
            _filter_tile(
                self._spectra,
                self._pilot_spectra,
                self._summed_spectra,
                origin,
                self._pitch,
                weights.ravel(),
                top * weights.shape[1] + left,
                weights.shape[1],
                rows,
                columns,
                members,
                sizes,
                self._offsets,
                self._pilots is not None,
                self._strength,
                *self._shared_noise,
                group,
                pilot_group,
                variances,
                places,
            )
            _add_rows(
                self._band.sums[index], *area, self._inverse, self._summed_spectra, self._pitch
            )


class Totals:
    """The sums of whole planes, to which those of each band of rows are added."""

    def __init__(self, count: int, height: int, width: int) -> None:
        self._width = width
        self._sums = [aligned_zeros(height, padded(width)) for _ in range(count)]
        self._weights = [aligned_zeros(height, padded(width)) for _ in range(count)]

    def add(self, top: int, band: BandSums) -> None:
        """Add what was filtered in a band that starts at the row `top`."""
        for whole, part in zip(self._sums + self._weights, band.sums + band.weights, strict=True):
            whole[top : top + len(part)] += part

    def images(self) -> list[np.ndarray]:
        """Give each plane's weighted mean. Call it once, at the end: it divides in place."""
        for sums, weights in zip(self._sums, self._weights, strict=True):
            _normalise(sums, weights, self._width, aligned_zeros(sums.shape[1]))
        return [sums[:, : self._width].copy() for sums in self._sums]
