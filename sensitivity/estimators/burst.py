"""Photon transfer: the variance between repeated frames against their mean.

Differences of neighbouring frames hold no texture and no fixed pattern. Only sums
by level are kept, so the memory does not grow with the number of frames.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from sensitivity.callers import Caller
from sensitivity.errors import InputError
from sensitivity.estimators import line, motion
from sensitivity.estimators.lags import LagSums, pixels_per_sample
from sensitivity.estimators.line import OUTLIER, Scatter, Sensor, typical_square

_MOST_PIXELS = 1_000_000  # of a frame that are measured
_BINS, _FEWEST_IN_BIN = 24, 100
_MOST_FLICKER = 0.2  # of the mean; past this two frames are of different scenes
_MOST_OUTLIERS = 0.002  # share of a dark frame; more are noisy pixels, not rare events
_MOST_CLIPPED = 0.002  # share of a bin at the highest or lowest value
_LEVEL_STEP = 0.02  # sums are kept for levels this far apart, relatively
_LEAST_ERROR = 0.005  # of a bin's variance, however many pixels it has
_MOST_MISFIT = 0.1
_NEIGHBOURS = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]])
_FAR_NEIGHBOURS = np.pad(np.zeros((7, 7)), 1, constant_values=1)  # past correlated noise
_LEAST_CORRELATION = 0.15  # past this, a pixel's nearest neighbours hold too much of its noise
_MOST_DARK_PULL = 0.02  # share by which dark frames may move k, if the lit ones disagree
_MASK_WIDTH = 7  # pixels
_MOST_SAMPLE_SIZE = 40  # pixels; past this, a pair or two cannot show the correlation's tail
_SIGNIFICANT = 5  # standard errors


class OneLevel(InputError):
    """The frames span too little light to tell var_si from k."""


class Calibration(NamedTuple):
    sensor: Sensor
    errors: Sensor
    """Standard errors; NaN for a value that is given or assumed."""
    scatter: Scatter
    doubts: list[str]
    autocorrelation: np.ndarray | None = None


class _Table(NamedTuple):
    """What the differences hold at each level, by rising level. All but the first are means."""

    pixels: np.ndarray
    level: np.ndarray
    variance: np.ndarray
    at_top: np.ndarray
    at_floor: np.ndarray
    """The shares of the pixels at the highest and at the lowest value."""


def _without_flicker(
    mean: np.ndarray, change: np.ndarray, usable: np.ndarray
) -> tuple[np.ndarray, float]:
    """`change`, less the part that is a gain and an offset; and that gain."""
    whole_gain = 0.0
    for _ in range(2):
        centred = mean - mean[usable].mean()
        gain = np.mean((centred * change)[usable]) / (np.mean(centred[usable] ** 2) or 1)
        change = change - change[usable].mean() - gain * centred
        usable = usable & (change**2 <= OUTLIER**2 * typical_square(change[usable]))
        whole_gain += gain
    return change, whole_gain


def _middle_rows(frame: np.ndarray) -> np.ndarray:
    rows = max(_MOST_PIXELS // frame.shape[1], 16)
    top = max(len(frame) - rows, 0) // 2
    return frame[top : top + rows]


def _masked(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Mark wide areas that have the lowest value in both frames, as a masked background has."""
    is_lowest = (first == first.min()) & (second == first.min())
    inner = scipy.ndimage.minimum_filter(is_lowest, _MASK_WIDTH)
    return scipy.ndimage.maximum_filter(inner, _MASK_WIDTH) if inner.any() else inner


def _is_correlated(change: np.ndarray) -> bool:
    down = np.mean(change[1:] * change[:-1])
    across = np.mean(change[:, 1:] * change[:, :-1])
    return bool(max(down, across) > _LEAST_CORRELATION * np.mean(change**2))


def _noisy_pixels(squares: np.ndarray, noise: float) -> float:
    """Give the largest square that a dark pair's noisy pixels explain, or 0 if it has none.

    An sCMOS sensor has a few pixels in a hundred whose read noise is many times the others'.
    """
    outliers = np.count_nonzero(squares > OUTLIER**2 * noise)
    if outliers <= max(_MOST_OUTLIERS * squares.size, 10):
        return 0.0
    return 16 * float(np.quantile(squares, 1 - _MOST_OUTLIERS))


class Burst:
    """Takes the frames of one channel, in their order."""

    def __init__(self, caller: Caller = Caller.PYTHON, *, is_dark: bool = False) -> None:
        self.frames = 0
        self.pairs = 0
        self._caller, self._is_dark = caller, is_dark
        self._is_matched = False
        self._repeats = 0
        self._moved = 0
        self._drifted = 0
        """Pairs that are left out for their motion, and pairs that are kept despite a little."""
        self._recent: list[np.ndarray] = []
        """The last two frames of the present scene."""
        self._sums: dict[int, np.ndarray] = {}
        """The columns of `_Table` by level, as sums."""
        self._noisy_pixels = np.zeros(4)
        """Over all pairs: the pixels, the outliers that are noisy pixels, and the sums of those
        outliers' variances and of the squares of these."""
        self._lags = LagSums()
        self._lowest = math.inf

    def add(self, frame: np.ndarray) -> None:
        """Pair a frame with the one before it, if the two show one still scene."""
        if min(frame.shape) < 2:
            raise InputError(f"has shape {frame.shape}; give frames with rows and columns")
        frame = _middle_rows(frame).astype(np.float64)
        if np.ptp(frame) and any(np.array_equal(frame, earlier) for earlier in self._recent):
            self._repeats += 1
            return
        self.frames += 1
        if self._recent and self._add_pair(self._recent[-1], frame):
            self.pairs += 1
            self._recent = [self._recent[-1], frame]
        else:
            self._recent = [frame]

    def add_matched(self, first: np.ndarray, second: np.ndarray, still: np.ndarray) -> None:
        """Add two frames that are known to show one scene wherever they are `still`."""
        first, second, still = map(_middle_rows, (first, second, still))
        self.frames += 2
        self._is_matched = True
        self._recent = [first]
        self.pairs += self._add_pair(first, second, still)
        self.end_series()

    def end_series(self) -> None:
        """Keep the next frame from being paired with the last, as it is of another place."""
        self._recent = []

    def _guide(self, mean: np.ndarray, change: np.ndarray, noise: float) -> np.ndarray:
        """What pixels are binned by. Their own noise must not sort them, or the line flattens."""
        if mean.var() > 100 * noise:
            return mean
        ring = _FAR_NEIGHBOURS if _is_correlated(change) else _NEIGHBOURS
        neighbours = scipy.ndimage.correlate(mean, ring / ring.sum(), mode="mirror")
        # In the dark, a third frame would sort the noisy pixels into bins too small to keep.
        if len(self._recent) == 1 or self._is_dark:
            return neighbours
        return (neighbours + self._recent[0]) / 2

    def _add_pair(
        self, first: np.ndarray, second: np.ndarray, still: np.ndarray | None = None
    ) -> bool:
        """Add two frames to the sums, unless they differ by more than noise and flicker.

        Frames that have been matched come with the pixels that are `still`, and are trusted.
        """
        if first.shape != second.shape:
            return False
        is_matched = still is not None
        still = np.ones(first.shape, bool) if still is None else still
        if not self._is_dark:
            still = still & ~_masked(first, second)
        mean = (first + second) / 2
        change = second - first
        at_top = (first == first.max()) | (second == second.max())
        measured = still & ~at_top
        if not measured.any():
            return False
        has_jumped = abs(np.median(change)) > _MOST_FLICKER * np.median(abs(mean)) + change.std()
        change, gain = _without_flicker(mean, change, measured)
        change[~measured] = 0
        noise = typical_square(change[measured])
        if not noise or (not is_matched and (has_jumped or abs(gain) > _MOST_FLICKER)):
            return False
        reach = OUTLIER * math.sqrt(noise)
        bounded = change.clip(-reach, reach)
        around = scipy.ndimage.maximum_filter(mean, footprint=_NEIGHBOURS, mode="mirror")
        sound = np.flatnonzero(still & (mean <= around + reach))  # a hot pixel is far above
        guide = self._guide(mean, bounded, noise).ravel()
        groups = [sound[each] for each in line.bins(guide[sound], _BINS, _FEWEST_IN_BIN)]
        standard, usable = line.standardised(change, groups, measured)
        if not usable.any():
            return False
        edges = motion.find_edges(mean, bounded, groups)
        may_have_moved = not is_matched and motion.has_structure(bounded, noise)
        if may_have_moved and motion.has_moved(bounded, edges):
            self._moved += 1
            return False
        # A difference that shares a frame with the one before tells less that is new.
        weight = 1 if len(self._recent) == 1 else 2 / 3
        self._lags.add(standard, usable & edges.quiet(), weight)
        if edges.shows_motion:
            self._drifted += 1
            groups = [members[edges.is_flat.flat[members]] for members in groups]
        darker = np.minimum(first, second)
        self._lowest = min(self._lowest, float(darker.min()))
        parts = mean, change, at_top, darker == darker.min()
        self._add_bins(groups, noise, weight, *(part.ravel() for part in parts))
        return True

    def _add_bins(
        self,
        groups: list[np.ndarray],
        noise: float,
        weight: float,
        mean: np.ndarray,
        change: np.ndarray,
        at_top: np.ndarray,
        at_floor: np.ndarray,
    ) -> None:
        squares = change**2
        noisy_reach = _noisy_pixels(squares, noise)
        for members in groups:
            reach = OUTLIER**2 * max(typical_square(change[members]), noise)
            is_kept = squares[members] <= reach
            kept = members[is_kept]
            level = float(mean[kept].mean())
            # One pixel of each frame is its highest, and one its lowest.
            clipped = (max(ends[kept].sum() - 2, 0) for ends in (at_top, at_floor))
            sums = len(kept), level * len(kept), change[kept].var() / 2 * len(kept), *clipped
            key = round(math.asinh(level * 1e9) / _LEVEL_STEP)
            self._sums[key] = self._sums.get(key, 0) + weight * np.array(sums)
            outliers = squares[members[~is_kept]]
            noisy = outliers[outliers <= noisy_reach] / 2
            noisy_sums = len(members), len(noisy), noisy.sum(), np.sum(noisy**2)
            self._noisy_pixels += weight * np.array(noisy_sums)

    def _table(self, what: str) -> _Table:
        if not self._sums:
            cause = ""
            if self._repeats:
                cause = f" (each of {self._repeats} equals the frame before it)"
            elif self._moved:
                cause = f" (the scene has moved or changed in {self._moved} of the pairs)"
            raise InputError(
                f"no two neighbouring {what} differ by noise alone{cause}; give at least two "
                "separate exposures in a row of one still scene, of one size and in the same light"
            )
        columns = np.array([self._sums[key] for key in sorted(self._sums)]).T
        columns[1:] /= columns[0]
        return _Table(*columns)

    def _repeat_doubts(self, what: str) -> list[str]:
        if not self._repeats:
            return []
        if self._repeats == 1:
            return [f"one of the {what} repeats an earlier one exactly, and is left out"]
        return [f"{self._repeats} of the {what} repeat earlier ones exactly, and are left out"]

    def dark(self) -> tuple[Sensor, Sensor, list[str]]:
        """For frames without light: black and var_si, their errors, and doubts."""
        table = self._table("dark frames")
        black, var_si, clipped = (
            float(np.average(column, weights=table.pixels))
            for column in (table.level, table.variance, table.at_floor)
        )
        samples = table.pixels.sum() / pixels_per_sample(self._lags.table())
        var_si_error = var_si * math.sqrt(2 / samples)
        doubts = self._repeat_doubts("dark frames")
        pixels, outliers, excess, excess_squared = self._noisy_pixels
        if outliers:
            usual = var_si
            var_si += float(excess - outliers * usual) / pixels
            var_si_error = math.hypot(var_si_error, math.sqrt(excess_squared) / pixels)
            doubts.append(
                "some pixels of the dark frames are far noisier than the rest: var_si is the mean "
                f"over all pixels, {var_si:.4g}, and would be {usual:.4g} without the "
                f"{outliers / pixels:.1%} of the differences that lie past {OUTLIER}σ"
            )
        if clipped > 0.1:
            doubts.append(
                f"the dark frames are clipped at {self._lowest:g}, so var_si comes out too low; "
                "raise the camera's offset"
            )
        unevenness = np.sqrt(np.average((table.level - black) ** 2, weights=table.pixels))
        if unevenness > math.sqrt(var_si):
            doubts.append(
                "the dark frames are far from even, so black and var_si may be too high; "
                "check that no light reached them"
            )
        errors = Sensor(var_si_error, math.nan, math.sqrt(var_si / table.pixels.sum()))
        return Sensor(float(var_si), math.nan, black), errors, doubts

    def as_additive(self, black: float | None) -> Calibration:
        """Give the mean variance as var_si, for frames that show one level only."""
        table = self._table("frames")
        variance = float(np.average(table.variance, weights=table.pixels))
        doubt = "the frames show about one level of light, so their noise is taken as additive"
        scatter = Scatter(table.level, table.variance, table.pixels > 0)
        unknown = Sensor(math.nan, math.nan, math.nan)
        sensor = Sensor(variance, 0.0, black or 0.0)
        return Calibration(sensor, unknown, scatter, [doubt], self._lags.table())

    def calibrate(self, black: float | None = None, dark: "Burst | None" = None) -> Calibration:
        """Fit the line, through the `dark` frames if there are any."""
        count, level, variance, at_top, at_floor = self._table("frames")
        used = (at_top < _MOST_CLIPPED) & (variance > 0)
        used &= line.below_saturation(level, variance, used & (count >= np.median(count) / 4))
        if not used.any():
            raise InputError("the frames are saturated everywhere; give frames with less light")
        scatter = Scatter(level, variance, used)
        used = line.clear_of_floor(scatter, self._lowest, at_floor > _MOST_CLIPPED)
        scatter = scatter._replace(used=used)
        autocorrelation = self._lags.table()
        samples = count[used] / pixels_per_sample(autocorrelation)
        relative = np.sqrt(2 / samples + _LEAST_ERROR**2)
        if dark:
            found = _through_dark(scatter, relative, dark, black, self._caller)
        else:
            found = _free_line(scatter, relative, black, self._caller, not self._is_matched)
        doubts = self._repeat_doubts("frames") + found.doubts
        if self._drifted and not self._is_matched:
            doubts.append(
                f"the scene has moved a little in {self._drifted} of the {self.pairs} pairs, so "
                "only their flatter half is measured, and the figures may still be too high"
            )
        if pixels_per_sample(autocorrelation) > _MOST_SAMPLE_SIZE and self.pairs < 4:
            doubts.append("the noise is correlated so far that its table is rough; add frames")
        expected = found.sensor.var_si + found.sensor.k * (level[used] - found.sensor.black)
        misfit = abs(variance[used] - expected) / np.maximum(variance[used], variance.mean() / 10)
        if np.mean(misfit > np.maximum(_MOST_MISFIT, 3 * relative)) >= 1 / 4:
            doubts.append(
                f"the line does not fit (it is off by up to {misfit.max():.0%}), so the figures "
                "are rough; check that the data is linear and that nothing moved"
                + (", and that the dark frames have the lit ones' settings" if dark else "")
            )
        return found._replace(doubts=doubts, autocorrelation=autocorrelation)


def _errors_about(scatter: Scatter, expected: np.ndarray, relative: np.ndarray) -> np.ndarray:
    """Relative to the line, not to the bins: low ones would count more, and pull it down."""
    return relative * np.maximum(expected, scatter.variance[scatter.used].mean() / 20)


def _scatter_factor(residuals: np.ndarray, parameters: int) -> float:
    """By how much the bins miss the line more than their errors explain."""
    return math.sqrt(max(np.sum(residuals**2) / max(len(residuals) - parameters, 1), 1))


class _Line(NamedTuple):
    """The line through the lit frames alone."""

    intercept: float
    k: float
    error_at_black: float
    k_error: float


def _lit_line(scatter: Scatter, relative: np.ndarray, black: float | None) -> _Line:
    level = scatter.level[scatter.used]
    variance = expected = scatter.variance[scatter.used]
    for _ in range(3):
        error = _errors_about(scatter, expected, relative)
        intercept, k = line.weighted_line(level, variance, error)
        expected = intercept + k * level
    origin = line.sensor_of(intercept, k, black).black
    design = np.column_stack([np.ones_like(level), level - origin]) / error[:, None]
    spread = np.sqrt(np.sum(np.linalg.pinv(design) ** 2, axis=1))
    return _Line(
        intercept, k, *(spread * _scatter_factor((variance - expected) / error, 2)).tolist()
    )


def _shows_one_level(scatter: Scatter, black: float) -> bool:
    sigma = math.sqrt(scatter.variance[scatter.used].mean())
    return scatter.is_narrow(black) and bool(np.ptp(scatter.level[scatter.used]) < 4 * sigma)


def _check_dark(found: Calibration, relative: np.ndarray) -> Calibration:
    """Trust the lit frames alone, if their own line clearly misses the dark ones."""
    scatter, sensor = found.scatter, found.sensor
    if scatter.used.sum() < 6 or scatter.is_narrow(sensor.black):
        return found
    lit = _lit_line(scatter, relative, sensor.black)
    gap = lit.intercept + lit.k * sensor.black - sensor.var_si
    is_real = abs(gap) > _SIGNIFICANT * math.hypot(lit.error_at_black, found.errors.var_si)
    if not (is_real and lit.k and abs(sensor.k - lit.k) > _MOST_DARK_PULL * lit.k):
        return found
    black = sensor.black - gap / lit.k
    doubt = (
        f"the dark frames, at {sensor.black:.5g}, do not lie on the line of the lit ones, which "
        f"reaches their variance at {black:.5g}, so that is taken as black and k is the lit "
        f"frames' own (through the dark ones it would be {sensor.k:.4g}); take both kinds at the "
        "same offset, gain, exposure and temperature"
    )
    errors = found.errors._replace(k=lit.k_error, black=lit.error_at_black / lit.k)
    return Calibration(Sensor(sensor.var_si, lit.k, black), errors, scatter, [*found.doubts, doubt])


def _through_dark(
    scatter: Scatter, relative: np.ndarray, dark: Burst, black: float | None, caller: Caller
) -> Calibration:
    sensor, errors, doubts = dark.dark()
    signal = scatter.level[scatter.used] - sensor.black
    variance = expected = scatter.variance[scatter.used]
    if signal.max() < math.sqrt(sensor.var_si):
        raise InputError("the frames are no brighter than the dark ones; give frames with light")
    for _ in range(3):
        error = _errors_about(scatter, expected, relative)
        precision = np.sum((signal / error) ** 2)
        k = max(float(np.sum(signal * (variance - sensor.var_si) / error**2) / precision), 0.0)
        expected = sensor.var_si + k * signal
    k_error = _scatter_factor((variance - expected) / error, 1) / math.sqrt(precision)
    found = Calibration(sensor._replace(k=k), errors._replace(k=k_error), scatter, doubts)
    found = _check_dark(found, relative)
    if black is None:
        return found
    var_si, k, measured_black = found.sensor
    intercept = var_si - k * measured_black
    doubts = found.doubts
    if k and intercept + k * black < 0:
        doubts = doubts + line.black_doubts(intercept, k, black, caller)
    errors = found.errors._replace(black=math.nan)
    return Calibration(line.sensor_of(intercept, k, black), errors, scatter, doubts)


def _free_line(
    scatter: Scatter, relative: np.ndarray, black: float | None, caller: Caller, may_add_darks: bool
) -> Calibration:
    black_option = caller.option("black")
    darks = "add dark frames, or " if may_add_darks else ""
    if _shows_one_level(scatter, black or 0):
        remedy = "add dark frames, or frames in other light"
        if black is None:
            remedy = f"if they are dim, give {black_option}, the value of no light; else {remedy}"
        raise OneLevel(f"the frames show one level only, which gives no line; {remedy}")
    intercept, k, at_black, k_error = _lit_line(scatter, relative, black)
    sensor = line.sensor_of(intercept, k, black)
    errors, doubts = Sensor(at_black, k_error, math.nan), []
    if black is None and sensor.black:
        errors = Sensor(math.nan, k_error, at_black / k)
        doubts = line.black_doubts(intercept, k, black, caller)
    elif black is None:
        doubts = [f"black is not known and is taken as 0; {darks}give {black_option}"]
    elif k and intercept + k * black < -3 * at_black:
        doubts = line.black_doubts(intercept, k, black, caller)
    return Calibration(sensor, errors, scatter, doubts)
