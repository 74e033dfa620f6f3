"""A Gaussian process through the called points of one surface, for several metrics at once."""

import itertools

import numpy as np
import scipy

# Along the told mean variance and along its share; the likeliest pair is taken.
_LENGTHS = list(itertools.product((0.5, 1.0, 2.0, 4.0), (0.7, 2.0, 6.0)))
_JITTER = 1e-6
_LEAST_AMPLITUDE = 0.05


def _matern(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of order 5/2, between points that are already in units of the lengths."""
    squares = (first[:, None, 0] - second[:, 0]) ** 2 + (first[:, None, 1] - second[:, 1]) ** 2
    distance = np.sqrt(5 * squares)
    return (1 + distance + distance**2 / 3) * np.exp(-distance)


def _solve(factor: np.ndarray, values: np.ndarray) -> np.ndarray:
    return scipy.linalg.solve_triangular(factor, values, lower=True, check_finite=False)


class Fit:
    """`mean` and `spread` are by point and metric. At a called point the spread is 0."""

    def __init__(self, features: np.ndarray, called: np.ndarray, values: np.ndarray) -> None:
        level = values.mean(axis=0)
        trials = []
        for lengths in _LENGTHS:
            known = features[called] / lengths
            factor = np.linalg.cholesky(_matern(known, known) + _JITTER * np.eye(len(called)))
            whitened = _solve(factor, values - level)
            amplitudes = np.sqrt(np.mean(whitened**2, axis=0) + _LEAST_AMPLITUDE**2)
            surprise = np.log(amplitudes).mean() + np.log(np.diag(factor)).mean()
            trials.append((surprise, lengths, factor, whitened, amplitudes))
        _, lengths, factor, whitened, self._amplitudes = min(trials, key=lambda trial: trial[0])
        self._points = features / lengths
        self._explained = _solve(factor, _matern(self._points[called], self._points))
        self._variance = 1 - np.sum(self._explained**2, axis=0)
        self._variance[called] = 0
        self.mean = level + self._explained.T @ whitened
        self.mean[called] = values

    @property
    def spread(self) -> np.ndarray:
        return np.sqrt(np.maximum(self._variance, 0))[:, None] * self._amplitudes

    def likeness(self, point: int) -> np.ndarray:
        """The prior correlation of every point with this one."""
        return _matern(self._points[[point]], self._points)[0]

    def expect_call(self, point: int) -> None:
        """Lower the spread as a call at `point` will, whatever it gives."""
        covariance = self.likeness(point) - self._explained[:, point] @ self._explained
        row = covariance / np.sqrt(max(self._variance[point], 0) + _JITTER)
        self._explained = np.vstack([self._explained, row])
        self._variance -= row**2
        self._variance[point] = 0
