"""Blind var_si and k from the scatter of variance against intensity in flat 8×8 blocks.

Blocks are judged flat by their middle frequencies and measured by their high ones.
White Gaussian noise makes the two independent, so the choice does not bias the measure.
At a few photons a pixel it does. Such a *dark* scene is measured with less choosing,
and its line may have a negative intercept, as an unknown black level gives it.
Correlated noise is quiet at the high frequencies, so `spectrum` measures that at all of them.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from sensitivity.callers import Caller
from sensitivity.errors import InputError
from sensitivity.estimators import line, spectrum
from sensitivity.estimators.line import Scatter, Sensor
from sensitivity.noise.correlation import dct_basis

NOT_WHITE = "the noise is not white"
"""How each doubt of its whiteness begins."""

_SMALLEST_SIDE = 16
_MOST_BLOCKS = 70_000
_BINS = 12
_FEWEST_IN_BIN = 40
_SPECTRUM_BINS, _FEWEST_FOR_SPECTRUM = 8, 150
_FLATTEST = 0.03  # share of a bin that is always taken
_ALL_FLAT = 1.1  # roughness below which a whole bin is taken
_FEW_PHOTONS = 5  # variance over k² in the darkest bin, below which a scene is dark
_CLIPPING_REACH = 2.5  # in σ: nearer than this to a clipped level, the noise is cut short
_LEAK = 0.15  # share of a texture's middle-frequency energy that reaches the high frequencies
_LEAST_ERROR = 0.03  # relative error of a bin, however many blocks it has
_DARK_FLOOR = 0.03  # of the mean variance: the least that a bin's error is relative to
_CLEARLY_NEGATIVE = 0.25  # of the mean variance, for an intercept
_MOST_ROUGHNESS = 2  # middle- over high-frequency energy, which is 1 for white noise
_MOST_SLANT = 1.4  # between the high frequencies down and across, which white noise makes equal
_HOT = 8  # times the range of a block's other pixels, which is about 36σ
_MOST_MISFIT = 0.25
_DOWN, _ACROSS = np.divmod(np.arange(64), 8)
_ORDER = _DOWN + _ACROSS
_MIDDLE, _HIGH = (_ORDER >= 3) & (_ORDER < 10), _ORDER >= 10


class Fit(NamedTuple):
    sensor: Sensor
    scatter: Scatter
    doubts: list[str]
    autocorrelation: np.ndarray | None = None


class _Blocks(NamedTuple):
    stride: int
    guide: np.ndarray
    """What they are binned by in a dark scene."""
    mean: np.ndarray
    middle: np.ndarray
    high: np.ndarray
    down: np.ndarray
    across: np.ndarray
    energy: np.ndarray
    """The squares of the 64 coefficients."""


class _Bins(NamedTuple):
    level: np.ndarray
    signal: np.ndarray
    """The factor of k."""
    variance: np.ndarray
    error: np.ndarray
    """Relative."""
    roughness: np.ndarray
    slant: np.ndarray


def _neighbour_means(means: np.ndarray, step: int) -> np.ndarray:
    """Of the four nearest blocks that share no pixel with each block."""
    cross = np.zeros((2 * step + 1, 2 * step + 1))
    cross[step, [0, -1]] = cross[[0, -1], step] = 1 / 4
    return scipy.ndimage.correlate(means, cross, mode="mirror")


def _has_hot_pixel(blocks: np.ndarray) -> np.ndarray:
    """Mark the blocks that hold up to three pixels far above the rest, unless most of them do."""
    ranked = np.sort(blocks, axis=1)
    spread = ranked[:, -4] - ranked[:, 0]
    usual_spread = np.quantile(spread, 0.75)
    is_hot = ranked[:, -1] - ranked[:, -4] > _HOT * np.maximum(spread, usual_spread)
    # Otherwise they are the signal: single photons, each far above the read noise.
    return is_hot & bool(usual_spread > 0 and is_hot.mean() < 0.5)


def _measure_blocks(planes: Sequence[np.ndarray]) -> _Blocks:
    stride = max(2, math.ceil(math.sqrt(sum(plane.size for plane in planes) / _MOST_BLOCKS)))
    windows = [sliding_window_view(plane, (8, 8))[::stride, ::stride] for plane in planes]
    means = [each.mean(axis=(2, 3), dtype=np.float64) for each in windows]
    around = np.concatenate([_neighbour_means(each, -(-8 // stride)).ravel() for each in means])
    blocks = np.concatenate([each.reshape(-1, 64) for each in windows], dtype=np.float64)
    spectra = blocks @ np.kron(dct_basis(), dct_basis()).T
    bands = _MIDDLE, _HIGH, _DOWN - _ACROSS >= 4, _ACROSS - _DOWN >= 4
    energy, mean = spectra**2, spectra[:, 0] / 8
    middle, high, down, across = (energy @ band / band.sum() for band in bands)
    # Sorted by their own noisy means, blocks of one level would spread out and flatten the line.
    reach = 4 * np.sqrt(high) / 8
    guide = np.clip(around, mean - reach, mean + reach)
    live = high > 1e-20 * np.max(mean**2)  # constant areas are borders or saturation
    live &= ~_has_hot_pixel(blocks)
    return _Blocks(
        stride, *(part[live] for part in (guide, mean, middle, high, down, across, energy))
    )


def _flat_blocks(blocks: _Blocks, members: np.ndarray) -> np.ndarray:
    """The flattest of a bin, and all others whose middle frequencies look like noise alone."""
    members = members[np.argsort(blocks.middle[members])]
    fewest = max(round(_FLATTEST * len(members)), _FEWEST_IN_BIN // 2)
    noise = blocks.high[members[:fewest]].mean()
    return members[: max(fewest, int(np.searchsorted(blocks.middle[members], noise)))]


def _measure_bins(blocks: _Blocks, exponent: int, black: float, *, dark: bool) -> _Bins:
    flats = []
    for members in line.bins(blocks.guide if dark else blocks.mean, _BINS, _FEWEST_IN_BIN):
        is_flat = blocks.middle[members].mean() < _ALL_FLAT * blocks.high[members].mean()
        flats.append(members if dark and is_flat else _flat_blocks(blocks, members))
    signals = np.maximum(blocks.mean - black, 0) ** exponent
    level, signal, middle, variance, down, across = (
        np.array([part[flat].mean() for flat in flats])
        for part in (blocks.mean, signals, blocks.middle, blocks.high, blocks.down, blocks.across)
    )
    # Overlapping blocks share pixels, so each adds only part of a block's worth of samples.
    samples = np.array([len(flat) for flat in flats]) * _HIGH.sum() * min(blocks.stride / 5, 1) ** 2
    roughness = middle / variance
    error = np.sqrt(2 / samples + _LEAST_ERROR**2 + (0.1 * np.maximum(roughness - 0.7, 0)) ** 2)
    variance *= np.clip(1 - _LEAK * (roughness - 1), 0.7, 1)
    slant = (down + 1e-3 * variance) / (across + 1e-3 * variance)
    return _Bins(level, signal, variance, error, roughness, slant)


def _correlated_bins(blocks: _Blocks, gains: np.ndarray, exponent: int, black: float) -> _Bins:
    """Measure each level at all frequencies, for noise that has these `gains` at them."""
    groups = line.bins(blocks.guide, _BINS, _FEWEST_FOR_SPECTRUM)
    powers = [spectrum.flat_power(blocks.energy[members], gains) for members in groups]
    variance = np.array([spectrum.pixel_variance(power, gains) for power in powers])
    level = np.array([blocks.mean[members].mean() for members in groups])
    signal = np.maximum(level - black, 0) ** exponent
    unevenness = np.array([spectrum.signs_of(blocks.energy, [each]).unevenness for each in groups])
    samples = np.array([len(members) for members in groups]) * min(blocks.stride / 5, 1) ** 2
    error = np.sqrt(1 / samples + _LEAST_ERROR**2 + (0.5 * np.maximum(unevenness - 1, 0)) ** 2)
    return _Bins(level, signal, variance, error, unevenness, np.ones(len(groups)))


def _correlation(blocks: _Blocks, may_correlate: bool) -> tuple[Any, Any, list[str]]:
    """Give the table and its gains, or None for both if the noise is taken as white, and doubts."""
    groups = line.bins(blocks.guide, _SPECTRUM_BINS, _FEWEST_FOR_SPECTRUM)
    signs = spectrum.signs_of(blocks.energy, groups)
    is_enough = len(blocks.mean) >= 4 * _FEWEST_FOR_SPECTRUM
    if not may_correlate:
        return None, None, []
    if not (signs.may_be_correlated or spectrum.has_even_excess(blocks.energy, groups)):
        return None, None, []
    remedy = "calibrate with a second frame of the scene if you can"
    if not (signs.is_correlated and is_enough):
        doubt = (
            f"{NOT_WHITE}, or the image has too few flat areas to tell; it is taken as "
            f"white, so this estimate is unreliable; {remedy}"
        )
        return None, None, [doubt]
    table, gains = spectrum.measure_table(blocks.energy, groups)
    doubts = []
    if signs.is_textured:
        doubts = [f"{NOT_WHITE}, and texture makes its strength and reach unsure; {remedy}"]
    elif spectrum.reaches_too_far(table):
        doubts = [f"{NOT_WHITE}, and may reach further than one image shows; {remedy}"]
    return table, gains, doubts


def _scatter(bins: _Bins, planes: Sequence[np.ndarray], *, dark: bool) -> Scatter:
    used, floors = line.below_saturation(bins.level, bins.variance, bins.roughness < _ALL_FLAT), []
    reach = _CLIPPING_REACH * np.sqrt(bins.variance)
    for end in {end for plane in planes for end in line.clipped_levels(plane)}:
        if end > np.median(bins.level) or not dark:
            used &= abs(end - bins.level) > reach
        else:
            floors.append(end)
    scatter = Scatter(bins.level, bins.variance, used if used.any() else ~used)
    if not floors:
        return scatter
    is_near = bins.level - min(floors) <= reach
    return scatter._replace(used=line.clear_of_floor(scatter, min(floors), is_near))


def _robust_line(
    bins: _Bins, floor: float, *, negative_intercept: bool = False
) -> tuple[float, float]:
    """Errors are relative, down to `floor`. Texture only adds, so high points count less."""
    expected, weights = bins.variance, np.ones_like(bins.variance)
    for _ in range(30):
        error = bins.error * np.hypot(expected, floor)
        intercept, slope = line.weighted_line(
            bins.signal, bins.variance, error / np.sqrt(weights), None if negative_intercept else 0
        )
        expected = np.maximum(intercept + slope * bins.signal, 0)
        excess = (bins.variance - expected) / (bins.error * np.hypot(expected, floor))
        weights = 1 / (1 + (excess / np.where(excess > 0, 1, 4)) ** 2)
    return intercept, slope


def _misfit(bins: _Bins, intercept: float, slope: float) -> np.ndarray:
    """By bin: how far the line is off, relative to the variance."""
    expected = np.maximum(intercept + slope * bins.signal, 0)
    scale = np.hypot(np.minimum(expected, bins.variance), _DARK_FLOOR * bins.variance.mean())
    return abs(bins.variance - expected) / scale


def _dark_line(bins: _Bins) -> tuple[float, float]:
    """Its intercept is negative only if the bins call for it, as a black level makes them."""
    floor = _DARK_FLOOR * bins.variance.mean()
    plain = _robust_line(bins, floor)
    if len(bins.level) < 3:
        return plain
    free = _robust_line(bins, floor, negative_intercept=True)
    plain_cost, free_cost = (
        np.log1p((_misfit(bins, *each) / bins.error) ** 2).sum() for each in (plain, free)
    )
    return free if free[0] < 0 and free_cost < plain_cost - len(bins.level) / 3 else plain


def _doubts(bins: _Bins, intercept: float, slope: float) -> list[str]:
    if np.median(bins.roughness) > _MOST_ROUGHNESS:
        return [
            f"{NOT_WHITE} (as after JPEG, demosaicing or resizing) or the image has no "
            "flat areas, so this estimate is unreliable; use raw data if you can"
        ]
    slant = np.median(bins.slant)
    if max(slant, 1 / slant) > _MOST_SLANT + 3 * np.median(bins.error) / len(bins.error):
        return [
            f"{NOT_WHITE}: it is not the same along rows as down columns, so this estimate is "
            "unreliable; calibrate from repeated frames if you can"
        ]
    misfit = _misfit(bins, intercept, slope)
    if np.mean(misfit > np.maximum(_MOST_MISFIT, 3 * bins.error)) >= 1 / 4:
        return [
            f"the line does not fit (it is off by up to {misfit.max():.0%}), so this estimate is "
            "unreliable; use linear data, give black, or calibrate from repeated frames"
        ]
    return []


def fit(
    planes: Sequence[np.ndarray],
    exponent: int,
    black: float | None = None,
    caller: Caller = Caller.PYTHON,
    *,
    may_correlate: bool = True,
) -> Fit:
    """One line through all `planes`, which hold stored values. `black` is None if not known."""
    if min(min(plane.shape) for plane in planes) < _SMALLEST_SIDE:
        raise InputError("the image is too small to estimate its noise; it needs 16 pixels a side")
    blocks = _measure_blocks(planes)
    if not blocks.mean.size:
        nothing = Scatter(np.empty(0), np.empty(0), np.empty(0, bool))
        return Fit(Sensor(0.0, 0.0, black or 0.0), nothing, [])
    table, gains, doubts = _correlation(blocks, may_correlate)
    is_said = bool(doubts)
    correlated = None if table is None else _correlated_bins(blocks, gains, exponent, black or 0.0)
    for dark in (True, False) if exponent == 1 else (False,):
        every = correlated or _measure_bins(blocks, exponent, black or 0.0, dark=dark)
        scatter = _scatter(every, planes, dark=dark)
        bins = _Bins(*(part[scatter.used] for part in every))
        at_black, k = _dark_line(bins) if dark else _robust_line(bins, 1e-3 * bins.variance.min())
        if at_black < 0 or bins.variance.min() < _FEW_PHOTONS * k**2:
            break
    sensor = Sensor(max(at_black, 0.0), k, black or 0.0)
    if at_black < 0 and black is None:
        sensor = line.sensor_of(at_black, k, None)
    if sensor.black != (black or 0) or at_black < -_CLEARLY_NEGATIVE * bins.variance.mean():
        doubts += line.black_doubts(at_black - k * (black or 0), k, black, caller)
    if scatter.is_narrow(sensor.black):
        doubts.append(
            "the image spans few intensities, so only the sum of the two parts is reliable"
        )
    return Fit(sensor, scatter, doubts + ([] if is_said else _doubts(bins, at_black, k)), table)


def estimate(noisy: np.ndarray, exponent: int) -> tuple[float, float]:
    """For an image whose black level has been taken off."""
    planes = [noisy] if noisy.ndim == 2 else list(np.moveaxis(noisy, 2, 0))
    return fit(planes, exponent, 0.0).sensor[:2]
