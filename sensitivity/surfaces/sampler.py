"""Chooses the points of one surface that are worth a call, and interpolates the rest.

Losses are in units of their tolerance. They are fitted as ``asinh(loss / 2)``, which
is linear near the tolerance and tames a cliff far from it.
"""

import math
from collections.abc import Sequence

import numpy as np

from sensitivity.surfaces.fit import Fit

AT_ONCE = 4  # points in a round. It is fixed, so that the values do not depend on the workers.
MOST_FITTED = 100  # a surface that needs more calls is not smooth, and gets the whole grid
_FIRST_POINTS = ((-1, -1), (1, 1), (-1, 1), (1, -1), (-0.4, 0), (0, -0.4), (0.5, 0), (0, 0.5))
_TOLERANCE = math.asinh(0.5)
# The spread that is allowed anywhere, on the region's boundary, and in δ for a limit on an axis.
_ANYWHERE, _ON_BOUNDARY, _OF_LIMIT = 0.12, 0.05, 0.003
_LEAST_ALLOWED = 0.0015
_MISS_SPREADS, _MISS_FLOOR = 3, 0.03  # a call further than this from the fit is a miss
_MOST_MISSES = 12
_SAFETY = 4  # spreads, for the highest loss that a point may have


def _squashed(losses: np.ndarray) -> np.ndarray:
    return np.arcsinh(losses / 2)


class Grid:
    """The distinct things that a grid of errors tells a denoiser. These are its *points*.

    Parameters
    ----------
    delta_v, delta_k : numpy.ndarray
        Rising.
    share : float or None
        That of var_si in the true mean variance. None if there is no noise, which every
        error then leaves as it is.
    told_apart : bool
        Whether the denoiser is told both parts, or only their sum.
    """

    def __init__(
        self, delta_v: np.ndarray, delta_k: np.ndarray, share: float | None, told_apart: bool
    ) -> None:
        self.axes = delta_v, delta_k
        errors = np.stack(np.meshgrid(delta_v, delta_k, indexing="ij"), axis=-1).reshape(-1, 2)
        errors = np.vstack([errors, [0, 0]])  # the truth, which need not lie on the grid
        if share is None:
            errors, share = np.zeros_like(errors), 1.0
        parts = (1 + errors) * [share, 1 - share]
        mean = parts.sum(axis=1)
        told = parts @ [1, 1j] if told_apart else mean
        _, first, points = np.unique(told, return_index=True, return_inverse=True)
        self.truth = int(points[-1])
        self.points = points[:-1].reshape(len(delta_v), len(delta_k))
        # The loss is mostly a function of the told mean variance.
        told_share = (parts[first, 0] + 1e-9 * share) / (mean[first] + 1e-9)
        self.features = np.column_stack([np.log(mean[first] + 0.15), told_share * told_apart])

    def nearest(self, delta_v: float, delta_k: float) -> tuple[int, int]:
        return int(abs(self.axes[0] - delta_v).argmin()), int(abs(self.axes[1] - delta_k).argmin())

    def first_points(self) -> list[int]:
        """The corners, and places on the axes where limits tend to lie."""
        chosen = []
        for errors in _FIRST_POINTS:
            scaled = (
                error * (axis[-1] if error > 0 else -axis[0])
                for error, axis in zip(errors, self.axes, strict=True)
            )
            chosen.append(int(self.points[self.nearest(*scaled)]))
        return chosen

    def axis_lines(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The errors and the points along each swept axis through (0, 0)."""
        row, column = self.nearest(0, 0)
        lines = (self.axes[0], self.points[:, column]), (self.axes[1], self.points[row])
        return [(errors, points) for errors, points in lines if len(errors) > 1]


class Sampler:
    """`judged` says for each metric whether its tolerance is one that limits depend on."""

    def __init__(self, grid: Grid, judged: Sequence[bool]) -> None:
        self.grid, self._judged = grid, np.array(judged)
        self.losses = {grid.truth: np.zeros(len(judged))}
        """By point, in the order of the calls."""
        self.misses = 0
        self._missed: list[int] = []
        self._estimate: tuple[np.ndarray, np.ndarray] | None = None

    def uncalled(self) -> list[int]:
        return [point for point in range(len(self.grid.features)) if point not in self.losses]

    @property
    def has_failed(self) -> bool:
        return bool(np.isnan(list(self.losses.values())).any())

    @property
    def is_rough(self) -> bool:
        """Whether the surface has failures or jumps, over which nothing may be interpolated."""
        if len(self.losses) > MOST_FITTED or self.misses > _MOST_MISSES:
            return True
        losses = np.array(list(self.losses.values()))
        if not np.isfinite(losses).all():
            return True
        # Told too little, many denoisers do nothing. Other equal scores mean fixed strengths.
        weakest = losses[self.grid.features[list(self.losses), 0].argmin()]
        active = losses[(abs(losses - weakest) > 1e-3).any(axis=1)]
        return len(np.unique(active, axis=0)) < len(active)

    def observe(self, losses: dict[int, np.ndarray]) -> None:
        """Take in new calls, and test the last fit against them."""
        self._missed = []
        if self._estimate is not None:
            mean, spread = self._estimate
            for point, loss in losses.items():
                allowed = _MISS_SPREADS * spread[point] + _MISS_FLOOR
                if (abs(_squashed(loss) - mean[point]) > allowed).any():
                    self._missed.append(point)
        self.misses += len(self._missed)
        self.losses |= losses
        self._estimate = None

    def _fit(self) -> Fit:
        values = _squashed(np.array(list(self.losses.values())))
        fit = Fit(self.grid.features, np.array(list(self.losses)), values)
        self._estimate = fit.mean, fit.spread
        return fit

    def _allowed_spread(self, mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
        gap = np.where(self._judged, abs(mean - _TOLERANCE) - 2 * spread, np.inf)
        allowed = np.where(gap < _ON_BOUNDARY, _ON_BOUNDARY, _ANYWHERE)
        for errors, points in self.grid.axis_lines():
            change = abs(np.gradient(mean[points], axis=0))
            for_limit = np.maximum(
                _OF_LIMIT * change / np.gradient(errors)[:, None], _LEAST_ALLOWED
            )
            near_limit = gap[points] < change
            np.minimum.at(allowed, points, np.where(near_limit, for_limit, np.inf))
        return allowed

    def propose(self) -> list[int]:
        """The next points to call; none once the fit is good enough and has passed its tests."""
        if first := [point for point in self.grid.first_points() if point not in self.losses]:
            return list(dict.fromkeys(first))
        if self.is_rough or not self.uncalled():
            return self.uncalled()
        fit, chosen = self._fit(), []
        allowed = self._allowed_spread(fit.mean, fit.spread)
        is_tested = len(self.losses) > len({self.grid.truth, *self.grid.first_points()})
        for turn in range(AT_ONCE):
            need = (fit.spread / allowed).max(axis=1)
            if turn < len(self._missed):
                need *= fit.likeness(self._missed[turn]) ** 8
            elif need.max() < 1 and is_tested:
                break
            if need.max() > 0:
                # Rounded, so that the last bits of a machine's arithmetic decide no tie.
                chosen.append(int(np.round(need / need.max(), 6).argmax()))
                fit.expect_call(chosen[-1])
        return chosen

    def estimate(self) -> tuple[np.ndarray, np.ndarray]:
        """The likeliest and the highest plausible loss, by δV, δk and metric."""
        if self.uncalled():
            if self._estimate is None:
                self._fit()
            mean, spread = self._estimate  # type: ignore[misc]
            margin = math.sqrt(1 + self.misses) * (_SAFETY * spread + _MISS_FLOOR)
            likeliest, highest = 2 * np.sinh(mean), 2 * np.sinh(np.minimum(mean + margin, 50))
        else:
            likeliest, highest = np.empty((2, len(self.losses), len(self._judged)))
        for point, loss in self.losses.items():
            likeliest[point] = highest[point] = loss
        return likeliest[self.grid.points], highest[self.grid.points]
