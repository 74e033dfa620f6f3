"""The straight line of noise variance against stored value, and what it says of the sensor."""

from typing import NamedTuple

import numpy as np
import scipy


class Sensor(NamedTuple):
    var_si: float
    k: float
    black: float


def bins(values: np.ndarray, count: int, fewest: int) -> list[np.ndarray]:
    """Halfway between equal counts and equal widths, so that rare values get bins too."""
    order = np.argsort(values)
    place = np.linspace(0, 1, len(values)) + (values[order] - values.min()) / (np.ptp(values) or 1)
    count = min(count, max(len(values) // (2 * fewest), 1))
    groups = np.split(order, np.searchsorted(place, np.arange(1, count) * 2 / count))
    return [group for group in groups if len(group) >= min(fewest, len(values))]


def clipped_levels(image: np.ndarray) -> list[float]:
    """Unclipped noise reaches its extremes only a few times."""
    often = max(8, image.size // 2000)
    ends = float(image.min()), float(image.max())
    return [end for end in ends if np.count_nonzero(image == end) > often]


def weighted_line(
    level: np.ndarray, variance: np.ndarray, error: np.ndarray, black: float | None = None
) -> tuple[float, float]:
    """The intercept, at a stored value of 0, and the slope, which is not negative.

    Given `black`, the variance there is not negative either.
    """
    origin = float(level.min() if black is None else black)
    unit = float(np.ptp(level)) or 1.0
    design = np.column_stack([np.ones_like(level), (level - origin) / unit]) / error[:, None]
    lowest = -np.inf if black is None else 0
    found = scipy.optimize.lsq_linear(design, variance / error, ([lowest, 0], np.inf), "bvls")
    at_origin, slope = float(found.x[0]), float(found.x[1]) / unit
    return at_origin - slope * origin, slope


def sensor_of(intercept: float, slope: float, black: float | None) -> Sensor:
    """With no known black level, a line that meets 0 at a positive value puts it there."""
    if black is None and intercept < 0 < slope:
        return Sensor(0.0, slope, -intercept / slope)
    return Sensor(max(intercept + slope * (black or 0), 0.0), slope, black or 0.0)
