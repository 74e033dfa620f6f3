"""The line of noise variance against stored value, and what it says of the sensor."""

from typing import NamedTuple

import numpy as np
import scipy

from sensitivity.callers import Caller

OUTLIER = 7  # in σ
_SATURATED = 0.4  # of the highest variance: bright bins below this are near saturation
_PHOTON_LIKE = 0.3  # the variance at the lowest value, over that of the darkest clear bin, at most


class Sensor(NamedTuple):
    var_si: float
    k: float
    black: float


class Scatter(NamedTuple):
    """Measured variance against stored value, in bins of rising value."""

    level: np.ndarray
    variance: np.ndarray
    used: np.ndarray
    """False for the bins that clipping or saturation reaches."""

    def is_narrow(self, black: float) -> bool:
        """Whether it spans too few values to tell the slope from the intercept."""
        level = self.level[self.used] - black
        return bool(np.ptp(level) <= 0.25 * abs(level).max())


def bins(values: np.ndarray, count: int, fewest: int) -> list[np.ndarray]:
    """Halfway between equal counts and equal widths, so that rare values get bins too."""
    order = np.argsort(values)
    place = np.linspace(0, 1, len(values)) + (values[order] - values.min()) / (np.ptp(values) or 1)
    count = min(count, max(len(values) // (2 * fewest), 1))
    groups = np.split(order, np.searchsorted(place, np.arange(1, count) * 2 / count))
    return [group for group in groups if len(group) >= min(fewest, len(values))]


def typical_square(differences: np.ndarray) -> float:
    """The mean square, without outliers."""
    squares = differences**2
    typical = float(np.mean(np.minimum(squares, np.quantile(squares, 0.99)))) or squares.mean()
    for _ in range(3):
        typical = float(np.mean(squares[squares <= OUTLIER**2 * typical])) or typical
    return typical


def standardised(
    noise: np.ndarray,
    groups: list[np.ndarray],
    usable: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Divide each group of pixels by its own σ. Give that picture, and where it holds noise.

    `groups` holds indices into the flattened picture. Pixels that are not `usable` become 0.
    """
    sigma = np.zeros(noise.size)
    for members in groups:
        members = members[usable.flat[members]]
        if members.size:
            sigma[members] = np.sqrt(typical_square(noise.flat[members]))
    standard = np.divide(noise.ravel(), sigma, out=np.zeros(noise.size), where=sigma > 0)
    is_noise = (sigma > 0) & (abs(standard) < OUTLIER)
    return standard.reshape(noise.shape), is_noise.reshape(noise.shape)


def clipped_levels(image: np.ndarray) -> list[float]:
    """Unclipped noise reaches its extremes only a few times."""
    often = max(8, image.size // 2000)
    ends = float(image.min()), float(image.max())
    return [end for end in ends if np.count_nonzero(image == end) > often]


def below_saturation(level: np.ndarray, variance: np.ndarray, trusted: np.ndarray) -> np.ndarray:
    """A sensor may saturate softly, at no one value. Its variance then peaks and falls."""
    peak = int(np.where(trusted, variance, 0).argmax())
    is_bright = level[peak] > level.min() + np.ptp(level) / 2  # else it is a textured part
    has_fallen = trusted[peak] and is_bright and variance[-1] < _SATURATED * variance[peak]
    return np.arange(len(variance)) <= (peak if has_fallen else len(variance))


def clear_of_floor(scatter: Scatter, floor: float, is_near: np.ndarray) -> np.ndarray:
    """The `used` bins, without those near a lowest value that cuts the noise short.

    At a few photons a pixel the lowest value only means that none arrived.
    """
    clear = scatter.used & ~is_near
    if clear.sum() < 3:
        return scatter.used
    level, variance = scatter.level[clear], scatter.variance[clear]
    intercept, slope = weighted_line(level, variance, variance)
    # Texture may hide the line's fall. Clipping alone leaves a third of the variance.
    at_floor = min(intercept + slope * floor, 3 * scatter.variance[0])
    return scatter.used if at_floor < _PHOTON_LIKE * variance[0] else clear


def weighted_line(
    level: np.ndarray, variance: np.ndarray, error: np.ndarray, black: float | None = None
) -> tuple[float, float]:
    """The intercept, at a stored value of 0, and the slope, which is not negative.

    Given `black`, the variance there is not negative either.
    """
    origin = float(level.min() if black is None else black)
    unit = float(np.ptp(level)) or 1.0
    design = np.column_stack([np.ones_like(level), (level - origin) / unit]) / error[:, None]
    target = variance / error
    if black is None:
        at_origin, slope = np.linalg.lstsq(design, target, rcond=None)[0]
        if slope < 0:
            at_origin, slope = np.average(variance, weights=error**-2.0), 0.0
    else:
        at_origin, slope = scipy.optimize.nnls(design, target)[0]
    return float(at_origin - slope / unit * origin), float(slope / unit)


def sensor_of(intercept: float, slope: float, black: float | None) -> Sensor:
    """With no known black level, a line that meets 0 at a positive value puts it there."""
    if black is None and intercept < 0 < slope:
        return Sensor(0.0, slope, -intercept / slope)
    return Sensor(max(intercept + slope * (black or 0), 0.0), slope, black or 0.0)


def black_doubts(intercept: float, slope: float, black: float | None, caller: Caller) -> list[str]:
    """For a line that is clearly negative at `black`, or at 0."""
    crossing = f"the variance falls to 0 at a value of {-intercept / slope:.4g}"
    if black is None:
        remedy = f"give {caller.option('black')} if you know it"
        return [f"{crossing}, so that is taken as black and var_si as 0; {remedy}"]
    given = caller.option("black", black)
    return [f"{crossing}, above {given}, so var_si is taken as 0; check the black level"]
