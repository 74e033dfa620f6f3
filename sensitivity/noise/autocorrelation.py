"""Checks tables of autocorrelation, and gives their spectrum and their noise in a coefficient.

A table is square and of odd side. Its entry at ``[radius + down, radius + across]`` is the
correlation of two pixels that lie so far apart. Past its edge the correlation is 0. None stands
for white noise. Arrays cannot be hashed, so the cached functions take a table as its bytes.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np
import scipy
from numpy.typing import ArrayLike

from sensitivity.errors import InputError

_LARGEST_RADIUS = 128  # it holds the whole table of the widest Gaussian that a study takes
_ROUNDING = 1e-3  # what a table may be off by, after being written with three decimals
# A measured or truncated table has some negative power. Its share of the variance is about
# the most by which any entry must move to make the table a true autocorrelation.
_MOST_NEGATIVE_POWER = 0.15
_REPAIR_MARGIN = 8  # pixels by which a table may grow when its negative power is taken away
_LEAST_VARIANCE = 1e-14  # of a coefficient, beside a pixel's: below it lie rounding errors


def gaussian_taps(width: float) -> np.ndarray:
    """Give a sampled Gaussian of unit energy, with a standard deviation of `width` pixels."""
    radius = math.ceil(4 * width)
    distances = np.arange(-radius, radius + 1) / max(width, 1e-3)
    bell = np.exp(-0.5 * distances**2)
    return bell / np.linalg.norm(bell)


@functools.lru_cache(maxsize=32)
def gaussian_table(width: float) -> np.ndarray | None:
    """Give the table of white noise that has gone through `gaussian_taps` along both axes."""
    taps = gaussian_taps(width)
    radius = min(len(taps) - 1, _LARGEST_RADIUS)
    along_axis = filter_autocorrelation(taps, radius)
    along_axis /= along_axis[radius]
    return _stored(np.outer(along_axis, along_axis))


def checked_table(given: ArrayLike) -> np.ndarray | None:
    """Give a read-only copy of a user's table, or None if it says that the noise is white."""
    shape_rule = "give a square table of numbers, of odd side and with 1 at its centre"
    try:
        table = np.asarray(given)
    except ValueError:
        raise InputError(f"autocorrelation: its rows differ in length; {shape_rule}") from None
    if table.dtype.kind not in "fiu":
        raise InputError(f"autocorrelation: holds what is not a real number; {shape_rule}")
    if table.ndim == 0:
        raise InputError(
            f"autocorrelation = {given!r}: {shape_rule}, or the width of a Gaussian as correlation"
        )
    if table.ndim != 2 or table.shape[0] != table.shape[1] or len(table) % 2 == 0:
        raise InputError(f"autocorrelation: has shape {table.shape}; {shape_rule}")
    if len(table) > 2 * _LARGEST_RADIUS + 1:
        raise InputError(
            f"autocorrelation: has {len(table)} rows; "
            f"keep at most the middle {2 * _LARGEST_RADIUS + 1}, as far as it is not 0"
        )
    return _checked_values(table.astype(np.float64).tobytes())


@functools.lru_cache(maxsize=32)  # a study makes a level with the same table for each point
def _checked_values(values: bytes) -> np.ndarray | None:
    """Check the entries of a square table, and make it exactly symmetric."""
    table = _from_bytes(values)
    radius = len(table) // 2
    centre = table[radius, radius]
    if not np.isfinite(table).all():
        raise InputError("autocorrelation: holds values that are not finite; measure it again")
    if abs(centre - 1) > _ROUNDING:
        raise InputError(
            f"autocorrelation: its centre is {centre:g} and must be 1; "
            "put lag 0 in the middle, and divide the table by it"
        )
    if abs(table).max() > 1 + _ROUNDING:
        largest = table.flat[abs(table).argmax()]
        raise InputError(f"autocorrelation: holds {largest:g}; a correlation lies between -1 and 1")
    turned = table[::-1, ::-1]
    if abs(table - turned).max() > 2 * _ROUNDING:
        raise InputError(
            "autocorrelation: is not symmetric about its centre; opposite lags must be equal, "
            "so give the noise's autocorrelation and not the filter that made it"
        )
    table = (table + turned) / (2 * centre)
    negative_power = np.maximum(-spectrum(table, _fine_grid(table)), 0).mean()
    if negative_power > _MOST_NEGATIVE_POWER:
        raise InputError(
            "autocorrelation: is not positive semi-definite, so no noise has it "
            f"({negative_power:.0%} of the variance would be negative power); if it is cut off "
            "before it falls to 0, give more lags, and if it is measured, use more pixels"
        )
    return _stored(table)


def _from_bytes(values: bytes) -> np.ndarray:
    """Give the square table that these bytes hold. Like them, it is read-only."""
    flat = np.frombuffer(values)
    return flat.reshape(math.isqrt(flat.size), -1)


def _stored(table: np.ndarray) -> np.ndarray | None:
    """Give the table as a `NoiseLevel` keeps it: None if white, and else never writable."""
    if np.count_nonzero(table) == 1:
        return None
    return _from_bytes((table + 0.0).tobytes())  # adding 0 makes -0 and 0 the same bytes


def mean_table(tables: Sequence[np.ndarray | None]) -> np.ndarray | None:
    """Give the mean of tables of any sizes, of which None stands for white noise."""
    white = np.ones((1, 1))
    whole = [white if table is None else table for table in tables]
    side = max(len(table) for table in whole)
    padded = [np.pad(table, (side - len(table)) // 2) for table in whole]
    return _stored(np.mean(padded, axis=0))


def neighbour_correlations(table: np.ndarray) -> tuple[float, float]:
    """Give the correlation of neighbours along a row, and down a column."""
    centre = len(table) // 2
    return float(table[centre, centre + 1]), float(table[centre + 1, centre])


def _fine_grid(table: np.ndarray) -> tuple[int, int]:
    """Give a shape with enough frequencies to show every dip of the table's spectrum."""
    side = scipy.fft.next_fast_len(2 * len(table) + 8 * _REPAIR_MARGIN)
    return side, side


def spectrum(table: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Give the power at each frequency of a periodic image of `shape`. White noise has 1."""
    lags = np.arange(len(table)) - len(table) // 2
    # A table that is wider than the image wraps onto itself, and those lags add up.
    places = np.ix_(lags % shape[0], lags % shape[1])
    wrapped = np.zeros(shape)
    np.add.at(wrapped, places, table)
    return scipy.fft.fft2(wrapped).real


def central_lags(wrapped: np.ndarray, radius: int) -> np.ndarray:
    """Cut a table out of an inverse FFT, which has lag 0 first and the negative lags last."""
    lags = np.arange(-radius, radius + 1)
    return wrapped[np.ix_(lags, lags)]


def lag_distances(radius: int) -> np.ndarray:
    """Give each entry of a table its distance from the centre, along the farther axis."""
    lags = abs(np.arange(-radius, radius + 1))
    return np.maximum.outer(lags, lags)


def filter_autocorrelation(taps: np.ndarray, radius: int) -> np.ndarray:
    """Give the sum of ``conj(taps[i])·taps[i + lag]`` for each lag from -radius to radius."""
    return np.correlate(np.pad(taps, radius), taps, "valid")


def possible_spectrum(table: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Give `spectrum` without its negative power, and with the variance still 1."""
    power = np.maximum(spectrum(table, shape), 0)
    return power / power.mean()


def repaired(table: np.ndarray) -> np.ndarray:
    """Give the table of `possible_spectrum`. A true autocorrelation comes back as it is."""
    return _repaired(np.asarray(table, np.float64).tobytes())


@functools.lru_cache(maxsize=32)
def _repaired(values: bytes) -> np.ndarray:
    table = _from_bytes(values)
    grid = _fine_grid(table)
    if spectrum(table, grid).min() > -1e-9:
        return table
    wrapped = scipy.fft.ifft2(possible_spectrum(table, grid)).real
    radius = min(len(table) // 2 + _REPAIR_MARGIN, _LARGEST_RADIUS)
    return _from_bytes(central_lags(wrapped, radius).tobytes())


def coefficient_variances(
    table: np.ndarray, down: ArrayLike, across: ArrayLike | None = None
) -> np.ndarray:
    """Give the variance of each coefficient of a separable transform, for pixels of variance 1.

    `down` holds a 1-D basis function in each row, real or complex. So does `across`, which is
    the same unless given. Entry ``[u, v]`` of the result is for function u down the image and
    function v across it.
    """
    table = repaired(table)

    def overlaps(filters: ArrayLike) -> np.ndarray:
        radius = len(table) // 2
        return np.array([filter_autocorrelation(taps, radius) for taps in np.asarray(filters)])

    if across is None:
        across = down
    variances = overlaps(down) @ table @ overlaps(across).T
    return np.maximum(variances.real, _LEAST_VARIANCE)
