"""Photon transfer: the variance between repeated frames against their mean.

Differences of neighbouring frames hold no texture and no fixed pattern. Only sums
by level are kept, so the memory does not grow with the number of frames.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from sensitivity.errors import InputError
from sensitivity.estimators import line
from sensitivity.estimators.line import Scatter, Sensor

_MOST_PIXELS = 1_000_000  # of a frame that are measured
_BINS, _FEWEST_IN_BIN = 24, 100
_MOST_FLICKER = 0.2  # of the mean; past this two frames are of different scenes
_MOST_STRUCTURE = 4  # variance of the difference's 8×8 means, over that of white noise
_OUTLIER = 7  # in σ
_MOST_CLIPPED = 0.002  # share of a bin at the highest or lowest value
_LEVEL_STEP = 0.02  # sums are kept for levels this far apart, relatively
_LEAST_ERROR = 0.005  # of a bin's variance, however many pixels it has
_MOST_MISFIT = 0.1
_NEIGHBOURS = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]])


class Calibration(NamedTuple):
    sensor: Sensor
    errors: Sensor
    """Standard errors; NaN for a value that is given or assumed."""
    scatter: Scatter
    doubts: list[str]


def _typical_square(differences: np.ndarray) -> float:
    """The mean square, without outliers."""
    squares = differences**2
    typical = float(np.mean(np.minimum(squares, np.quantile(squares, 0.99)))) or squares.mean()
    for _ in range(3):
        typical = float(np.mean(squares[squares <= _OUTLIER**2 * typical])) or typical
    return typical


def _without_flicker(
    mean: np.ndarray, change: np.ndarray, usable: np.ndarray
) -> tuple[np.ndarray, float]:
    """`change`, less the part that is a gain and an offset; and that gain."""
    whole_gain = 0.0
    for _ in range(2):
        centred = mean - mean[usable].mean()
        gain = np.mean((centred * change)[usable]) / (np.mean(centred[usable] ** 2) or 1)
        change = change - change[usable].mean() - gain * centred
        usable = usable & (change**2 <= _OUTLIER**2 * _typical_square(change[usable]))
        whole_gain += gain
    return change, whole_gain


def _has_structure(change: np.ndarray, noise: float) -> bool:
    """Whether something has moved. The means of rows and columns may carry a sensor's own noise."""
    reach = _OUTLIER * math.sqrt(noise)
    change = change.clip(-reach, reach)
    change = change - change.mean(axis=0) - change.mean(axis=1, keepdims=True)
    return bool(64 * scipy.ndimage.uniform_filter(change, 8).var() > _MOST_STRUCTURE * noise)


class Burst:
    """Takes the frames of one channel, in their order."""

    def __init__(self) -> None:
        self.frames = self.pairs = self.scenes = 0
        self._recent: list[np.ndarray] = []
        """The last two frames of the present scene."""
        self._sums: dict[int, np.ndarray] = {}
        """By level: pixels, level, variance, and pixels at the highest and the lowest value."""
        self._lowest = math.inf

    def add(self, frame: np.ndarray) -> None:
        rows = max(_MOST_PIXELS // frame.shape[1], 16)
        top = max(len(frame) - rows, 0) // 2
        frame = frame[top : top + rows].astype(np.float64)
        self.frames += 1
        if self._recent and np.array_equal(frame, self._recent[-1]) and np.ptp(frame):
            raise InputError("equals the frame before it; give separate exposures")
        if self._recent and self._add_pair(self._recent[-1], frame):
            self.pairs += 1
            self.scenes += len(self._recent) == 1
            self._recent = [self._recent[-1], frame]
        else:
            self._recent = [frame]

    def _guide(self, mean: np.ndarray, noise: float) -> np.ndarray:
        """What pixels are binned by. Their own noise must not sort them, or the line flattens."""
        if mean.var() > 100 * noise:
            return mean
        neighbours = scipy.ndimage.correlate(mean, _NEIGHBOURS / 8, mode="mirror")
        return neighbours if len(self._recent) == 1 else (neighbours + self._recent[0]) / 2

    def _add_pair(self, first: np.ndarray, second: np.ndarray) -> bool:
        """Unless they differ by more than noise and flicker."""
        if first.shape != second.shape:
            return False
        mean, change = (first + second) / 2, second - first
        darker = np.minimum(first, second)
        at_top = (first == first.max()) | (second == second.max())
        if at_top.all():
            return False
        if abs(np.median(change)) > _MOST_FLICKER * np.median(abs(mean)) + change.std():
            return False
        change, gain = _without_flicker(mean, change, ~at_top)
        change[at_top] = 0
        noise = _typical_square(change[~at_top])
        if not noise or abs(gain) > _MOST_FLICKER or _has_structure(change, noise):
            return False
        around = scipy.ndimage.maximum_filter(mean, footprint=_NEIGHBOURS, mode="mirror")
        is_hot = mean > around + _OUTLIER * math.sqrt(noise)
        self._lowest = min(self._lowest, float(darker.min()))
        parts = self._guide(mean, noise), mean, change, at_top, darker == darker.min()
        self._add_bins(noise, *(part[~is_hot] for part in parts))
        return True

    def _add_bins(
        self,
        noise: float,
        guide: np.ndarray,
        mean: np.ndarray,
        change: np.ndarray,
        at_top: np.ndarray,
        at_floor: np.ndarray,
    ) -> None:
        # A difference that shares a frame with the one before tells less that is new.
        weight = 1 if len(self._recent) == 1 else 2 / 3
        for members in line.bins(guide, _BINS, _FEWEST_IN_BIN):
            reach = _OUTLIER**2 * max(_typical_square(change[members]), noise)
            kept = members[change[members] ** 2 <= reach]
            level = float(mean[kept].mean())
            # One pixel of each frame is its highest, and one its lowest.
            clipped = (max(ends[kept].sum() - 2, 0) for ends in (at_top, at_floor))
            sums = len(kept), level * len(kept), change[kept].var() / 2 * len(kept), *clipped
            key = round(math.asinh(level * 1e9) / _LEVEL_STEP)
            self._sums[key] = self._sums.get(key, 0) + weight * np.array(sums)

    def _table(self, what: str) -> np.ndarray:
        """The columns of the sums, as a count and its means, by rising level."""
        if not self._sums:
            raise InputError(
                f"no two neighbouring {what} differ by noise alone; give at least two in a row "
                "of one still scene, of one size and in the same light"
            )
        table = np.array([self._sums[key] for key in sorted(self._sums)]).T
        table[1:] /= table[0]
        return table

    def dark(self) -> tuple[Sensor, Sensor, list[str]]:
        """For frames without light: black and var_si, their errors, and doubts."""
        count, level, variance, _, at_floor = self._table("dark frames")
        black, var_si, clipped = (np.average(x, weights=count) for x in (level, variance, at_floor))
        errors = var_si * math.sqrt(2 / count.sum()), math.nan, math.sqrt(var_si / count.sum())
        doubts = []
        if clipped > 0.1:
            doubts.append(
                f"the dark frames are clipped at {self._lowest:g}, so var_si comes out too low; "
                "raise the camera's offset"
            )
        if np.sqrt(np.average((level - black) ** 2, weights=count)) > 5 * math.sqrt(var_si):
            doubts.append("the dark frames are far from even; check that no light reached them")
        return Sensor(float(var_si), math.nan, float(black)), Sensor(*errors), doubts

    def calibrate(self, black: float | None = None, dark: "Burst | None" = None) -> Calibration:
        count, level, variance, at_top, at_floor = self._table("frames")
        used = (at_top < _MOST_CLIPPED) & (variance > 0)
        used &= line.below_saturation(level, variance, used & (count >= np.median(count) / 4))
        if not used.any():
            raise InputError("the frames are saturated everywhere; give frames with less light")
        scatter = Scatter(level, variance, used)
        used = line.clear_of_floor(scatter, self._lowest, at_floor > _MOST_CLIPPED)
        scatter = scatter._replace(used=used)
        relative = np.sqrt(2 / count[used] + _LEAST_ERROR**2)
        if dark:
            found = _through_dark(scatter, relative, dark, black)
        else:
            found = _free_line(scatter, relative, black)
        expected = found.sensor.var_si + found.sensor.k * (level[used] - found.sensor.black)
        misfit = abs(variance[used] - expected) / np.maximum(variance[used], variance.mean() / 10)
        if np.mean(misfit > np.maximum(_MOST_MISFIT, 3 * relative)) >= 1 / 4:
            found.doubts.append(
                f"the line does not fit (it is off by up to {misfit.max():.0%}), so the figures "
                "are rough; check that the data is linear and that nothing moved"
            )
        return found


def _errors_about(scatter: Scatter, expected: np.ndarray, relative: np.ndarray) -> np.ndarray:
    """Relative to the line, not to the bins: low ones would count more, and pull it down."""
    return relative * np.maximum(expected, scatter.variance[scatter.used].mean() / 20)


def _scatter_factor(residuals: np.ndarray, parameters: int) -> float:
    """By how much the bins miss the line more than their errors explain."""
    return math.sqrt(max(np.sum(residuals**2) / max(len(residuals) - parameters, 1), 1))


def _through_dark(
    scatter: Scatter, relative: np.ndarray, dark: Burst, black: float | None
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
    sensor, errors = sensor._replace(k=k), errors._replace(k=k_error)
    if black is not None:
        sensor = line.sensor_of(sensor.var_si - k * sensor.black, k, black)
        errors = errors._replace(black=math.nan)
    return Calibration(sensor, errors, scatter, doubts)


def _free_line(scatter: Scatter, relative: np.ndarray, black: float | None) -> Calibration:
    level, variance = scatter.level[scatter.used], scatter.variance[scatter.used]
    if scatter.is_narrow(black or 0) and np.ptp(level) < 4 * math.sqrt(variance.mean()):
        raise InputError(
            "the frames show one level only, which gives no line; add dark frames, "
            "or frames in other light"
        )
    expected = variance
    for _ in range(3):
        error = _errors_about(scatter, expected, relative)
        intercept, k = line.weighted_line(level, variance, error)
        expected = intercept + k * level
    sensor = line.sensor_of(intercept, k, black)
    design = np.column_stack([np.ones_like(level), level - sensor.black]) / error[:, None]
    spread = np.sqrt(np.sum(np.linalg.pinv(design) ** 2, axis=1))
    at_black, k_error = (spread * _scatter_factor((variance - expected) / error, 2)).tolist()
    errors, doubts = Sensor(at_black, k_error, math.nan), []
    if black is None and sensor.black:
        errors = Sensor(math.nan, k_error, at_black / k)
        doubts = line.black_doubts(intercept, k, black)
    elif black is None:
        doubts = ["black is not known and is taken as 0; add dark frames, or give it"]
    elif k and intercept + k * black < -3 * at_black:
        doubts = line.black_doubts(intercept, k, black)
    return Calibration(sensor, errors, scatter, doubts)
