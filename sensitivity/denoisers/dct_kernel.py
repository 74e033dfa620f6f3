"""The DCT filter's compiled core: one image, up to 24 thresholds in one pass.

The kernel sums what the filter *removes*, which is as small as the noise, so
float32 loses nothing that matters. It inverts the removed coefficients once,
for the first noise level. From one level to the next few coefficients cross
their threshold, so each later level stores only the horizontal waves of those.
A running sum over the levels and one vertical inverse then give every image.
This is exact. If the levels are evenly spaced, as along a grid, a division tells where
each coefficient crosses; else it is compared with every level.

A vector holds one coefficient of eight neighbouring blocks. A level's squared
threshold is ``floor + slope·mean^exponent``.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sensitivity.kernels import dct8
from sensitivity.kernels.jit import kernel, step
from sensitivity.kernels.simd import (
    LANES,
    aligned_zeros,
    bits_below,
    copy_adding,
    count_bits,
    first_lanes,
    if_below,
    load,
    lowest_bit,
    multiply_add,
    padded,
    prefetch,
    root,
    slide,
    splat,
    store,
    store_whole,
)
from sensitivity.noise.correlation import dct_basis

_STRIP = 512  # columns filtered together, so that the open rows stay in cache; fewer are no faster
_FLOOR, _SLOPE = 0, 1  # rows of `levels`
_MOST_LEVELS = 3 * LANES
_SPAN = 2 * LANES  # columns of `waves` for one level and u: eight blocks reach into the next eight
# Parts of `table`: what a coefficient's first crossing adds and its energy, both at the place
# ``64·u + 8·v + lane``; then each block's squared thresholds, and its mean^exponent.
_CHANGES, _ENERGIES, _LIMITS, _SIGNAL = 0, 512, 1024, 1024 + LANES * _MOST_LEVELS
# At ``16·(8·v + lane)``: wave v of that lane's block, over this vector's columns and the next's.
_WAVES = aligned_zeros(64 * _SPAN)
_WAVES[:] = np.ravel([np.pad(wave, (i, 8 - i)) for wave in dct_basis() for i in range(LANES)])
# At 8·mask: the lanes of that mask's set bits, and then the others.
_IS_CLEAR = np.unpackbits(~np.arange(256, dtype=np.uint8), bitorder="little").reshape(256, LANES)
_SET_BITS = np.argsort(_IS_CLEAR, kind="stable").astype(np.uint16).ravel()
_TINY = float(np.finfo(np.float32).tiny)


@step
def _signal(columns: Any, left: int, exponent: int) -> Any:
    """mean^exponent of the eight blocks from `left` on."""
    mean = dct8.forward(dct8.load_eight(columns, 0, left, 0, 1))[0] * 0.125
    mean = if_below(mean, 0.0, 0.0, mean)
    return mean * mean if exponent == 2 else mean


@step
def _limits(levels: Any, count: int, is_even: bool, signal: Any, blocks: int) -> Any:
    """The first level's squared threshold, the lowest and the highest; 0 past the last block."""
    first = lowest = highest = multiply_add(levels[_SLOPE, 0], signal, levels[_FLOOR, 0])
    for level in range(count - 1 if is_even else 1, count):
        limit = multiply_add(levels[_SLOPE, level], signal, levels[_FLOOR, level])
        lowest = if_below(limit, lowest, limit, lowest)
        highest = if_below(highest, limit, limit, highest)
    inside = first_lanes(blocks)
    lowest = if_below(lowest, _TINY, _TINY, lowest)  # zeros are not worth listing
    return first * inside, lowest, highest * inside


@step
def _judge(
    coefficient: Any, index: int, weights: Any, limits: Any, soft: bool, table: Any, masks: Any
) -> Any:
    """Give what the first level removes, and note the lanes that the levels disagree on."""
    first, lowest, highest = limits
    energy = coefficient * coefficient * weights[index]
    if soft:
        threshold = root(first / weights[index])
        rest = if_below(coefficient, 0.0, 0.0 - threshold, threshold)
        return if_below(energy, first, coefficient, rest)
    removed = if_below(energy, first, coefficient, 0.0)
    store(table, (_ENERGIES + index * LANES,), energy)
    store(table, (_CHANGES + index * LANES,), coefficient - 2.0 * removed)
    masks[index] = bits_below(if_below(energy, lowest, highest, energy), highest)
    return removed


@step
def _add_overlapping(waves: Any, half: int, u: int, samples: Any) -> None:
    """Add sample j of block i at column ``i + j``, with aligned writes only."""
    s0, s1, s2, s3, s4, s5, s6, s7 = samples
    zero = splat(0.0)
    here = s0 + slide(zero, s1, 7) + slide(zero, s2, 6) + slide(zero, s3, 5)
    here += slide(zero, s4, 4) + slide(zero, s5, 3) + slide(zero, s6, 2) + slide(zero, s7, 1)
    after = slide(s1, zero, 7) + slide(s2, zero, 6) + slide(s3, zero, 5)
    after += slide(s4, zero, 4) + slide(s5, zero, 3) + slide(s6, zero, 2) + slide(s7, zero, 1)
    at = u * _SPAN + half
    store(waves, (at,), load(waves, (at,)) + here)
    store(waves, (at ^ LANES,), after)


@step
def _remove_at_first_level(
    columns: Any,
    left: int,
    weights: Any,
    limits: Any,
    soft: bool,
    table: Any,
    masks: Any,
    waves: Any,
) -> None:
    """Transform eight blocks across, and invert what the first level removes.

    Written out, since a loop over v would take the vectors out of their registers.
    """
    for u in range(8):
        c0, c1, c2, c3, c4, c5, c6, c7 = dct8.forward(dct8.load_eight(columns, u, left, 0, 1))
        r0 = _judge(c0, 8 * u, weights, limits, soft, table, masks)
        r1 = _judge(c1, 8 * u + 1, weights, limits, soft, table, masks)
        r2 = _judge(c2, 8 * u + 2, weights, limits, soft, table, masks)
        r3 = _judge(c3, 8 * u + 3, weights, limits, soft, table, masks)
        r4 = _judge(c4, 8 * u + 4, weights, limits, soft, table, masks)
        r5 = _judge(c5, 8 * u + 5, weights, limits, soft, table, masks)
        r6 = _judge(c6, 8 * u + 6, weights, limits, soft, table, masks)
        r7 = _judge(c7, 8 * u + 7, weights, limits, soft, table, masks)
        _add_overlapping(waves, left & LANES, u, dct8.inverse((r0, r1, r2, r3, r4, r5, r6, r7)))


@step
def _list_undecided(masks: Any, places: Any) -> int:
    """List the places of the set bits. Writing past the last is cheaper than a branch."""
    found = 0
    for index in range(64):
        mask = masks[index]
        copy_adding(places, (found,), _SET_BITS, (mask * LANES,), index * LANES)
        found += count_bits(mask)
    return found


@step
def _tabulate_limits(levels: Any, signal: Any, table: Any) -> None:
    """Every level's squared threshold, block by block."""
    store(table, (_SIGNAL,), signal)
    for lane in range(LANES):
        for first in range(0, _MOST_LEVELS, LANES):
            slopes, floors = load(levels, (_SLOPE, first)), load(levels, (_FLOOR, first))
            limits = multiply_add(slopes, table[_SIGNAL + lane], floors)
            store(table, (_LIMITS + first * LANES + lane * LANES,), limits)


@step
def _add_wave(waves: Any, at: int, place: int, size: Any) -> None:
    """In two aligned halves: a load that overlaps an earlier store in part would wait for it."""
    wave = (place & 63) * _SPAN
    store(waves, (at,), load(waves, (at,)) + size * load(_WAVES, (wave,)))
    store(waves, (at ^ LANES,), load(waves, (at ^ LANES,)) + size * load(_WAVES, (wave + LANES,)))


@step
def _count_steps(table: Any, limits: Any, steps: int, counts: Any) -> None:
    """For evenly spaced levels: how many steps each coefficient outlasts."""
    first, _, last = limits
    rate = steps / (last - first)
    for place in range(0, 64 * LANES, LANES):
        count = (load(table, (_ENERGIES + place,)) - first) * rate
        store_whole(counts, (place,), if_below(count, steps - 1, count, steps - 1))


@step
def _add_even_crossings(
    table: Any, counts: Any, places: Any, found: int, waves: Any, half: int
) -> None:
    """Each listed coefficient goes out once, at the first level that it does not outlast."""
    for item in range(np.uint64(found)):
        place = np.int64(places[item])
        at = ((counts[place] + 1) * 8 + (place >> 6)) * _SPAN + half
        _add_wave(waves, at, place, splat(table[_CHANGES + place]))


@step
def _add_crossings(table: Any, count: int, places: Any, found: int, waves: Any, half: int) -> None:
    """Add a coefficient's wave to each level where it goes out or comes back."""
    later_levels = (1 << count) - 2
    for item in range(found):
        place = np.int64(places[item])
        energy, removed_by = table[_ENERGIES + place], 0
        for first in range(0, _MOST_LEVELS, LANES):
            limits = load(table, (_LIMITS + first * LANES + (place & 7) * LANES,))
            removed_by |= bits_below(energy, limits) << first
        crossings = (removed_by ^ removed_by << 1) & later_levels
        size, start = splat(table[_CHANGES + place]), (place >> 6) * _SPAN + half
        while crossings:
            _add_wave(waves, lowest_bit(crossings) * 8 * _SPAN + start, place, size)
            crossings &= crossings - 1
            size = 0.0 - size


@step
def _take_waves(waves: Any, start: int) -> Any:
    """Give eight finished columns, whose half then serves the eight after the next."""
    finished = load(waves, (start,))
    store(waves, (start,), splat(0.0))
    return finished


@step
def _finish_columns(
    waves: Any,
    half: int,
    open_rows: Any,
    noisy: Any,
    share: Any,
    out: Any,
    top: int,
    left: int,
    write: bool,
) -> None:
    """Invert downwards, add to the 7 rows that are still open, and write the top row."""
    removed = splat(0.0)
    for level in range(len(open_rows)):
        at = level * 8 * _SPAN + half
        rows = dct8.inverse(
            (
                _take_waves(waves, at),
                _take_waves(waves, at + _SPAN),
                _take_waves(waves, at + 2 * _SPAN),
                _take_waves(waves, at + 3 * _SPAN),
                _take_waves(waves, at + 4 * _SPAN),
                _take_waves(waves, at + 5 * _SPAN),
                _take_waves(waves, at + 6 * _SPAN),
                _take_waves(waves, at + 7 * _SPAN),
            )
        )
        removed += rows[0] + load(open_rows, (level, 0))
        for down in range(1, 7):
            store(
                open_rows,
                (level, (down - 1) * LANES),
                load(open_rows, (level, down * LANES)) + rows[down],
            )
        store(open_rows, (level, 6 * LANES), rows[7])
        prefetch(out, (level, top, left + 4 * LANES))  # too many streams for the hardware to follow
        if write:
            store(out, (level, top, left), noisy - removed * share)


@kernel(
    "void(f4[:, ::1], i8, i8, i8, f4[:, ::1], b1, i8, b1, f4[::1], f4[::1],"
    " f4[:, ::1], f4[::1], u1[::1], u2[::1], u4[::1], f4[::1], f4[:, :, ::1], f4[:, :, ::1])"
)
def _filter_strip(
    noisy: Any,
    width: int,
    start: int,
    stop: int,
    levels: Any,
    is_even: bool,
    exponent: int,
    soft: bool,
    weights: Any,
    share: Any,
    columns: Any,
    table: Any,
    masks: Any,
    places: Any,
    counts: Any,
    waves: Any,
    open_rows: Any,
    out: Any,
) -> None:
    """Filter columns `start` to `stop`, eight blocks at a time to keep `waves` in cache."""
    count, last_top = open_rows.shape[1], len(noisy) - 8
    origin = max(start - LANES, 0)  # earlier blocks reach into the strip
    blocks = min(stop, width - 7) - origin
    for top in range(len(noisy)):
        row_share = 1 / (min(top, last_top) - max(top - 7, 0) + 1)
        for left in range(0, blocks + LANES if top <= last_top else 0, LANES):
            rows = dct8.load_eight(noisy, top, origin + left, 1, 0)
            dct8.store_eight(columns, 0, left, 1, dct8.forward(rows))
        for left in range(0, stop - origin, LANES):
            half = left & LANES  # of each span of `waves`, the one that holds these columns
            if top <= last_top and left < blocks:
                signal = _signal(columns, left, exponent)
                limits = _limits(levels, count, is_even, signal, blocks - left)
                _remove_at_first_level(columns, left, weights, limits, soft, table, masks, waves)
                found = _list_undecided(masks, places) if count > 1 else 0
                if is_even:
                    _count_steps(table, limits, count - 1, counts)
                    _add_even_crossings(table, counts, places, found, waves, half)
                elif found:
                    _tabulate_limits(levels, signal, table)
                    _add_crossings(table, count, places, found, waves, half)
            at = origin + left
            pixels, weight = load(noisy, (top, at)), load(share, (at,)) * row_share
            _finish_columns(
                waves, half, open_rows[left // LANES], pixels, weight, out, top, at, at >= start
            )
        for place in range(0, len(waves), LANES):
            store(waves, (place,), splat(0.0))


def _even_steps(levels: np.ndarray) -> np.ndarray | None:
    """How many equal steps each row (floor, slope) lies above the first, if they rise like a grid.

    Gaps, as where the truth is computed apart, are worth filling while they are under half.
    """
    rises = levels - levels[0]
    heights = rises.sum(axis=1)
    if len(levels) < 3 or rises.min() < 0 or (smallest := np.diff(heights).min()) <= 0:
        return None
    most_steps = min(2 * len(levels), _MOST_LEVELS) - 1
    if heights[-1] > (most_steps + 0.25) * smallest:
        return None
    steps = np.rint(heights / smallest).astype(int)
    misses = abs(np.outer(steps / steps[-1], rises[-1]) - rises)
    return steps if (misses <= 1e-9 * rises).all() else None


class BlockFilter:
    """Filters one image again and again, keeping its buffers."""

    def __init__(self, noisy: np.ndarray) -> None:
        height, self._width = noisy.shape
        self._noisy = aligned_zeros(height, padded(self._width))
        self._noisy[:, : self._width] = noisy
        self._share = np.zeros(self._noisy.shape[1], np.float32)
        self._share[: self._width] = 1 / np.convolve(np.ones(self._width - 7), np.ones(8))
        self._out = aligned_zeros(0, *self._noisy.shape)

    def __call__(
        self,
        floors: Sequence[float],
        slopes: Sequence[float],
        exponent: int,
        gains: np.ndarray,
        *,
        soft: bool,
    ) -> list[np.ndarray]:
        """One image for each level, valid until the next call.

        `gains` (8×8) scales the threshold at each frequency.
        """
        if len(floors) > (1 if soft else _MOST_LEVELS):
            raise ValueError(f"{len(floors)} levels do not fit in one pass")
        rows = np.column_stack([floors, slopes])
        steps = _even_steps(rows)
        if steps is not None:
            rows = np.linspace(rows[0], rows[-1], steps[-1] + 1)
        count, height = len(rows), len(self._noisy)
        if len(self._out) < count:
            del self._out  # never hold two at once
            # An odd number of rows keeps the levels' images out of one cache set.
            self._out = aligned_zeros(count, height | 1, self._noisy.shape[1])
        levels = aligned_zeros(2, _MOST_LEVELS)
        levels[:, :count] = rows.T
        weights = (1 / gains**2).astype(np.float32).ravel()
        weights[0] = np.inf  # DC is never removed
        length = padded(min(self._width, _STRIP) + LANES)
        scratch = (
            aligned_zeros(8, length),
            aligned_zeros(_SIGNAL + LANES),
            np.empty(64, np.uint8),
            np.empty(65 * LANES, np.uint16),
            np.empty(64 * LANES, np.uint32),
            aligned_zeros(count * 8 * _SPAN),
            aligned_zeros(length // LANES, count, 7 * LANES),
        )
        rule = levels, steps is not None, exponent, soft, weights, self._share
        for start in range(0, self._width, _STRIP):
            stop = min(start + _STRIP, self._width)
            _filter_strip(self._noisy, self._width, start, stop, *rule, *scratch, self._out)
        wanted = range(count) if steps is None else steps
        return [self._out[level, :height, : self._width] for level in wanted]
