"""SSIM and MS-SSIM.

With x the clean image and d = y − x, contrast·structure is
``1 − var(d) / (2·var(x) + 2·cov(x, d) + var(d) + C2)``. The moments of x are
taken once, in float64. Those that involve d are small and need only float32.
"""

import itertools
import math
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from sensitivity.kernels.jit import kernel, step
from sensitivity.kernels.simd import (
    LANES,
    aligned_zeros,
    first_lanes,
    load,
    multiply_add,
    prefetch,
    splat,
    store,
    total,
    unzip,
)
from sensitivity.metrics.constants import MS_SSIM_EXPONENTS, SSIM_C1, SSIM_C2, SSIM_WINDOW
from sensitivity.metrics.pair import Pair, plane

_TAPS = SSIM_WINDOW.astype(np.float32)
_STRIP = 512  # columns scored together, so that the window's 11 rows stay in cache
_SUMS = _STRIP + 2 * LANES  # length of one moment's column sums


@kernel("void(f4[:, ::1], i8, f8[:, ::1], f4[:, ::1], f4[:, ::1])", fastmath={"contract"})
def _clean_moments(clean: Any, width: int, scratch: Any, means: Any, floors: Any) -> None:
    """Each window's mean, and ``2·variance + C2``."""
    sums, squares = scratch[0], scratch[1]
    for top in range(len(means)):
        for column in range(width):
            linear = square = 0.0
            for tap in range(11):
                value = np.float64(clean[top + tap, column])
                linear += SSIM_WINDOW[tap] * value
                square += SSIM_WINDOW[tap] * value * value
            sums[column], squares[column] = linear, square
        for left in range(width - 10):
            linear = square = 0.0
            for tap in range(11):
                linear += SSIM_WINDOW[tap] * sums[left + tap]
                square += SSIM_WINDOW[tap] * squares[left + tap]
            means[top, left] = linear
            floors[top, left] = 2 * (square - linear * linear) + SSIM_C2


@step
def _sum_down(clean: Any, difference: Any, shift: float, top: int, left: int) -> Any:
    """Weighted sums of e, e·d and e·x over 11 rows, where e = d − shift is small."""
    linear, squares, products = splat(0.0), splat(0.0), splat(0.0)
    for tap in range(11):
        value = load(difference, (top + tap, left))
        weighted = multiply_add(value, _TAPS[tap], -shift * _TAPS[tap])
        linear += weighted
        squares += weighted * value
        products += weighted * load(clean, (top + tap, left))
    return linear, squares, products


@step
def _sum_across(sums: Any, start: int) -> Any:
    """Weighted sums over 11 columns. Shuffles in place of these loads are slower."""
    weighted = _TAPS[5] * load(sums, (start + 5,))
    for tap in range(5):
        weighted += _TAPS[tap] * (load(sums, (start + tap,)) + load(sums, (start + 10 - tap,)))
    return weighted


@kernel("UniTuple(f8, 2)(f4[:, ::1], f4[:, ::1], f4[:, ::1], f4[:, ::1], f4[::1], i8, f4, f4, b1)")
def _shortfalls(
    clean: Any,
    means: Any,
    floors: Any,
    difference: Any,
    sums: Any,
    windows_across: int,
    clean_mean: float,
    shift: float,
    with_luminance: bool,
) -> tuple[float, float]:
    """Sums over all windows of 1 − contrast·structure and of 1 − SSIM."""
    contrast_sum = index_sum = 0.0
    for start in range(0, windows_across, _STRIP):
        count = min(_STRIP, windows_across - start)
        for top in range(len(means)):
            for left in range(0, count + 2 * LANES, LANES):
                moments = _sum_down(clean, difference, shift, top, start + left)
                for moment in range(3):
                    store(sums, (moment * _SUMS + left,), moments[moment])
            contrast_row, index_row = splat(0.0), splat(0.0)
            for left in range(0, count, LANES):
                at = top, start + left
                prefetch(clean, (top + 11, start + left))
                prefetch(difference, (top + 11, start + left))
                mean_x, mean_d = load(means, at), _sum_across(sums, left)
                variance = _sum_across(sums, _SUMS + left) - mean_d * (mean_d + shift)
                covariance = _sum_across(sums, 2 * _SUMS + left) - mean_x * mean_d
                contrast = variance / (load(floors, at) + 2.0 * covariance + variance)
                contrast_row += contrast
                if with_luminance:
                    inside = first_lanes(count - left)
                    mean_x, mean_d = mean_x + clean_mean, mean_d + shift
                    mean_y = mean_x + mean_d
                    luminance = mean_d * mean_d / (mean_x * mean_x + mean_y * mean_y + SSIM_C1)
                    index_row += inside * (contrast + luminance - contrast * luminance)
            contrast_sum += total(contrast_row)
            index_sum += total(index_row)
    return contrast_sum, index_sum


@kernel("void(f4[:, ::1], i8, f4[:, ::1])")
def _halve(source: Any, width: int, target: Any) -> None:
    """Means of 2×2 blocks; the last row or column of an odd size counts twice."""
    for row in range(len(target)):
        upper, lower = 2 * row, min(2 * row + 1, len(source) - 1)
        for left in range(0, width, 2 * LANES):
            even, odd = unzip(
                load(source, (upper, left)) + load(source, (lower, left)),
                load(source, (upper, left + LANES)) + load(source, (lower, left + LANES)),
            )
            store(target, (row, left // 2), (even + odd) * 0.25)
        if width % 2:
            target[row, width // 2] = (source[upper, width - 1] + source[lower, width - 1]) / 2


class _Scale:
    """One level of the pyramid, with what depends only on the clean image."""

    def __init__(self, clean: np.ndarray, difference: np.ndarray, width: int) -> None:
        self.clean, self.difference, self.width = clean, difference, width
        means, floors = plane(len(clean) - 10, width), plane(len(clean) - 10, width)
        floors[:] = np.inf  # windows outside the image add nothing
        _clean_moments(clean, width, np.empty((2, width)), means, floors)
        self._arguments = clean, means, floors, difference, aligned_zeros(3 * _SUMS), width - 10
        self._windows = len(means) * (width - 10)

    def coarser(self) -> "_Scale":
        shape = (len(self.clean) + 1) // 2, (self.width + 1) // 2
        clean = plane(*shape)
        _halve(self.clean, self.width, clean)
        return _Scale(clean, plane(*shape), shape[1])

    def similarity(self, pair: Pair, with_luminance: bool) -> tuple[float, float]:
        """Means of contrast·structure and, if asked for, of the whole index."""
        contrast, index = _shortfalls(
            *self._arguments, pair.clean_mean, pair.mean_difference, with_luminance
        )
        return 1 - max(contrast, 0) / self._windows, 1 - max(index, 0) / self._windows


def prepare(pair: Pair, names: Collection[str]) -> Callable[[], dict[str, float]]:
    scales = [_Scale(pair.centred, pair.difference, pair.width)]
    while "ms_ssim" in names and len(scales) < len(MS_SSIM_EXPONENTS):
        scales.append(scales[-1].coarser())

    def score() -> dict[str, float]:
        contrast, index = scales[0].similarity(pair, "ssim" in names)
        values = {"ssim": index} if "ssim" in names else {}
        if "ms_ssim" in names:
            terms = [contrast]
            for finer, scale in itertools.pairwise(scales):
                _halve(finer.difference, finer.width, scale.difference)
                contrast, index = scale.similarity(pair, scale is scales[-1])
                terms.append(index if scale is scales[-1] else contrast)
            powers = zip(terms, MS_SSIM_EXPONENTS, strict=True)
            values["ms_ssim"] = math.prod(max(term, 0) ** power for term, power in powers)
        return values

    return score
