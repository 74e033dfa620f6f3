"""A Gaussian process through the called points of one surface, for several metrics at once.

`sampler` uses it. The notation of a textbook maps onto it so: with L the Cholesky factor of the
called points' correlations, `whitened` is L⁻¹·y and `explained` is L⁻¹·K(called, all). The metrics
share the correlations, and each has an amplitude of its own.
"""

import itertools
from typing import NamedTuple

import numpy as np
import scipy

# Length scales along the two features of a `Grid`; the likeliest pair is taken.
_LENGTHS = list(itertools.product((0.5, 1.0, 2.0, 4.0), (0.7, 2.0, 6.0)))
_JITTER = 1e-6
_LEAST_AMPLITUDE = 0.05


def _matern(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Give the Matérn 5/2 correlations between points that are in units of the length scales."""
    squares = (first[:, None, 0] - second[:, 0]) ** 2 + (first[:, None, 1] - second[:, 1]) ** 2
    distance = np.sqrt(5 * squares)
    return (1 + distance + distance**2 / 3) * np.exp(-distance)


def _solve(factor: np.ndarray, values: np.ndarray) -> np.ndarray:
    return scipy.linalg.solve_triangular(factor, values, lower=True, check_finite=False)


class _Trial(NamedTuple):
    """The fit for one pair of length scales."""

    surprise: float
    """The negative logarithm of its likelihood, for each value and up to a constant."""
    lengths: tuple[float, float]
    factor: np.ndarray
    whitened: np.ndarray
    amplitudes: np.ndarray


def _trial(features: np.ndarray, values: np.ndarray, lengths: tuple[float, float]) -> _Trial:
    """Fit `values`, whose mean is 0, at the points that have these `features`."""
    points = features / lengths
    factor = np.linalg.cholesky(_matern(points, points) + _JITTER * np.eye(len(points)))
    whitened = _solve(factor, values)
    amplitudes = np.sqrt(np.mean(whitened**2, axis=0) + _LEAST_AMPLITUDE**2)
    surprise = np.log(amplitudes).mean() + np.log(np.diag(factor)).mean()
    return _Trial(surprise, lengths, factor, whitened, amplitudes)


class GaussianProcess:
    """Guesses the values at all points from those at the `called` ones.

    `features` has a row for each point, and `values` one for each called point.
    `mean` and `spread` are by point and metric. At a called point the spread is 0.
    """

    def __init__(self, features: np.ndarray, called: np.ndarray, values: np.ndarray) -> None:
        level = values.mean(axis=0)
        trials = [_trial(features[called], values - level, lengths) for lengths in _LENGTHS]
        best = min(trials, key=lambda trial: trial.surprise)
        self._amplitudes = best.amplitudes
        self._points = features / best.lengths
        self._explained = _solve(best.factor, _matern(self._points[called], self._points))
        self._variance = 1 - np.sum(self._explained**2, axis=0)
        self._variance[called] = 0
        self.mean = level + self._explained.T @ best.whitened
        self.mean[called] = values

    @property
    def spread(self) -> np.ndarray:
        """The standard deviation of each guess."""
        return np.sqrt(np.maximum(self._variance, 0))[:, None] * self._amplitudes

    def likeness(self, point: int) -> np.ndarray:
        """Give the prior correlation of every point with this one."""
        return _matern(self._points[[point]], self._points)[0]

    def expect_call(self, point: int) -> None:
        """Lower the spread as a call at `point` will, whatever it gives."""
        covariance = self.likeness(point) - self._explained[:, point] @ self._explained
        row = covariance / np.sqrt(max(self._variance[point], 0) + _JITTER)
        self._explained = np.vstack([self._explained, row])
        self._variance -= row**2
        self._variance[point] = 0
