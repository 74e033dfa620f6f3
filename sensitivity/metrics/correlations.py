"""Whiteness of what a denoiser leaves and removes, and how well it keeps edges."""

import math
from collections.abc import Callable, Collection

import numpy as np
import scipy

from sensitivity.metrics.pair import Pair

_ROUNDING = 1e-12  # of the peak: variation below this is no signal


def _inner(first: np.ndarray, second: np.ndarray) -> float:
    # Not np.dot, whose order of summation depends on the number of threads.
    return float(np.einsum("ij,ij->", first, second))


def _centred(values: np.ndarray, peak: float) -> np.ndarray | None:
    """Take the mean off `values` in place, or give None if they are constant."""
    if np.ptp(values) <= _ROUNDING * peak:
        return None
    values -= values.mean()
    return values


def _autocorrelation(first: np.ndarray, second: np.ndarray, peak: float) -> float:
    """Give the norm of the correlations of ``first - second`` at its eight nearest lags."""
    d = _centred(np.subtract(first, second, dtype=np.float64), peak)
    if d is None:
        return 0.0
    # Opposite lags are equal, so four of the eight count twice.
    lags = (
        _inner(d[:, 1:], d[:, :-1]),
        _inner(d[1:], d[:-1]),
        _inner(d[1:, 1:], d[:-1, :-1]),
        _inner(d[1:, :-1], d[:-1, 1:]),
    )
    return math.sqrt(2) * math.hypot(*lags) / _inner(d, d)


def _edges(image: np.ndarray, peak: float) -> np.ndarray | None:
    """Give the magnitude of the Sobel gradient, as `_centred` leaves it."""
    down, across = (scipy.ndimage.sobel(image, axis, np.float64) for axis in (0, 1))
    return _centred(np.hypot(down, across, out=down), peak)


def _pearson(first: np.ndarray | None, second: np.ndarray | None) -> float:
    """Correlate two centred images. Two constant ones give 1, and one constant one gives 0."""
    if first is None or second is None:
        return float(first is second)
    return _inner(first, second) / math.sqrt(_inner(first, first) * _inner(second, second))


def prepare(pair: Pair, names: Collection[str]) -> Callable[[], dict[str, float]]:
    """Find the clean image's edges, and give the function that scores `pair`."""
    clean_edges = _edges(pair.clean, pair.peak) if "edge_correlation" in names else None

    def score() -> dict[str, float]:
        values = {}
        if "error_autocorr" in names:
            values["error_autocorr"] = _autocorrelation(pair.clean, pair.image, pair.peak)
        if "residual_autocorr" in names and pair.noisy is not None:
            values["residual_autocorr"] = _autocorrelation(pair.noisy, pair.image, pair.peak)
        if "edge_correlation" in names:
            values["edge_correlation"] = _pearson(clean_edges, _edges(pair.image, pair.peak))
        return values

    return score
