"""The proposer that calls a denoiser only where that tells most, and interpolates the rest.

Each surface is sampled on its own until its fit holds. Then the points that
decide the joint limits are called, which tests the fits again.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np

from sensitivity.fingerprints import digest
from sensitivity.surfaces.deciding import deciding_points
from sensitivity.surfaces.geometry import interpolation_weights
from sensitivity.surfaces.sampler import Grid, Sampler
from sensitivity.sweep.checkpoints import Checkpoints
from sensitivity.sweep.jobs import Job
from sensitivity.sweep.pace import Pace
from sensitivity.sweep.plan import Case, Plan, Setting, variance_error
from sensitivity.sweep.proposers import Proposer, Round, draw_requests, draws_in_grid, is_sampled
from sensitivity.sweep.requests import Request, told_requests, with_errors
from sensitivity.sweep.scores import Scores

TYPICAL_CALLS = 28  # for a surface; it serves only to tell the size of a run and the time left


class _Surface:
    """One case under one setting."""

    def __init__(self, plan: Plan, scores: Scores, case: Case, setting: Setting) -> None:
        self.case, self.setting = case, setting
        self._plan, self._scores, self._metrics = plan, scores, plan.study.metrics
        self._position = case.position | setting.position
        self.key = digest("sampled", setting.key, [list(a) for a in plan.error_axes])
        share = case.truth.var_si / case.mean_variance if case.mean_variance else None
        delta_v, delta_k = plan.error_axes
        told_apart = setting.knows in ("model", "white")
        if plan.is_of_sigma:  # the whole variance is then one part
            self.key = digest(self.key, "delta_sigma")
            delta_v, share = variance_error(delta_v), None if share is None else 1.0
        self.grid = Grid(delta_v, delta_k, share, told_apart=told_apart)
        self.sampler = Sampler(self.grid, [name in plan.study.tolerances for name in self._metrics])
        self.job = Job("told", setting.method)
        self.wanted: list[int] = []
        self.is_settled = False
        self._units: np.ndarray | None = None

    def _values(self, suffix: str) -> np.ndarray:
        """By place and metric."""
        return np.column_stack(
            [self._scores.row(m + suffix, self._position) for m in self._metrics]
        )

    def requests(self) -> Iterator[Request]:
        places = np.flatnonzero(np.isin(self.grid.points, [self.grid.truth, *self.wanted]))
        models = with_errors(self.case, self._plan.errors_at(places))
        return told_requests(self.case, self.setting, "", places, models)

    def observe(self) -> None:
        """Hand the scores of the wanted points to the sampler."""
        places = [int((self.grid.points == point).argmax()) for point in self.wanted]
        values, exact = self._values("")[places], self._values("_exact")
        with np.errstate(invalid="ignore"):
            gains = np.where(values == exact, 0, values - exact)
        if self._units is None:
            # A metric that has no tolerance is fitted in tenths of its range at the first points.
            first = np.isin(self.wanted, self.grid.first_points())
            ranges = np.nan_to_num(abs(gains[first]), posinf=0).max(axis=0, initial=0) / 10
            tolerances = self._plan.study.tolerances
            sizes = [
                tolerances.get(m) or r or 1 for m, r in zip(self._metrics, ranges, strict=True)
            ]
            signs = [-1 if metric.better == "higher" else 1 for metric in self._plan.metrics]
            self._units = np.multiply(sizes, signs)
        self.sampler.observe(dict(zip(self.wanted, gains / self._units, strict=True)))
        self.wanted, self.is_settled = [], False

    def calls_to_come(self) -> int:
        """A guess at those after the wanted ones."""
        return max(
            min(TYPICAL_CALLS, len(self.grid.features))
            - len(self.sampler.losses)
            - len(self.wanted),
            0,
        )

    def computed(self) -> np.ndarray:
        return np.isin(self.grid.points, list(self.sampler.losses))

    def interpolate(self) -> None:
        """Fill the places that were not called, and the Monte Carlo draws inside the grid."""
        places = np.flatnonzero(~self.computed())
        values = self._values("")
        values[self.grid.points.ravel() == self.grid.truth] = self._values("_exact")
        if places.size:
            losses = self.sampler.estimate()[0].reshape(values.shape)[places]
            values[places] = self._values("_exact") + losses * self._units
            self._scores.interpolate(self._position, "", places, values[places])
        places = np.flatnonzero(draws_in_grid(self._plan))
        if places.size and not self.sampler.is_rough:
            errors = self._plan.draws.reshape(-1, 2)[places]
            drawn = _read_off(self._plan.error_axes, values, errors)
            self._scores.interpolate(self._position, "_drawn", places, drawn)


def _read_off(axes: list[np.ndarray], values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """By cubic splines: straight lines would overstate the loss of small errors."""
    import scipy.interpolate

    def weights(axis: np.ndarray, points: np.ndarray) -> np.ndarray:
        if len(axis) < 4:
            return interpolation_weights(axis, points)
        return scipy.interpolate.CubicSpline(axis, np.eye(len(axis)))(points)

    down, across = map(weights, axes, errors.T)
    surface = values.reshape(len(axes[0]), len(axes[1]), -1)
    return np.einsum("dkm,dk->dm", np.tensordot(down, surface, 1), across)


def _want_deciding_points(plan: Plan, surfaces: list[_Surface]) -> None:
    """For the surfaces of one setting. Limits come from the mean over realizations."""
    by_case = defaultdict(list)
    for surface in surfaces:
        position = surface.case.position | {"realization": 0}
        by_case[tuple(position.items())].append(surface)
    groups = list(by_case.values())
    with np.errstate(invalid="ignore"):
        means = [np.mean([each.sampler.estimate() for each in group], axis=0) for group in groups]
    likeliest, highest = np.moveaxis(np.array(means), 1, 0)
    computed = np.array([np.all([each.computed() for each in group], axis=0) for group in groups])
    if any(surface.sampler.is_rough for surface in surfaces):
        highest[~computed] = np.inf  # a method that jumps in one case may hide a jump in another
    for at, metric in enumerate(plan.study.metrics):
        if metric not in plan.study.tolerances:
            continue
        found = deciding_points(plan.error_axes, likeliest[..., at], highest[..., at], computed)
        for group, row, column in sorted(found):
            for surface in groups[group]:
                point = int(surface.grid.points[row, column])
                if point not in surface.sampler.losses and point not in surface.wanted:
                    surface.wanted.append(point)


def _choose(plan: Plan, surfaces: list[_Surface]) -> None:
    """For the surfaces of one setting."""
    has_failed = any(surface.sampler.has_failed for surface in surfaces)
    for surface in surfaces:
        if has_failed:  # where one case fails, another may fail between its calls
            surface.wanted = surface.sampler.uncalled()
        elif not surface.is_settled:
            surface.wanted = surface.sampler.propose()
        surface.is_settled = not surface.wanted
    if all(surface.is_settled for surface in surfaces):
        _want_deciding_points(plan, surfaces)


def adaptive(plan: Plan, scores: Scores, checkpoints: Checkpoints, pace: Pace) -> Proposer:
    cases = list(plan.cases()) if plan.study.adaptive else []
    settings = [setting for setting in plan.settings if is_sampled(plan, setting)]
    by_setting = [[_Surface(plan, scores, case, setting) for case in cases] for setting in settings]
    surfaces = [surface for each in by_setting for surface in each]
    if not surfaces:
        return

    def round_of(
        chosen: list[_Surface], requests: Callable[[_Surface], Iterator[Request]]
    ) -> Round:
        by_case = defaultdict(list)
        for surface in chosen:
            by_case[tuple(surface.case.position.values())].append(surface)
        return lambda case: chain.from_iterable(
            map(requests, by_case.get(tuple(case.position.values()), []))
        )

    # A finished run's calls are taken up at once, so that a new tolerance adds only what it needs.
    # An unfinished run is played again from its start, which gives the values of an unbroken one.
    for surface in surfaces:
        earlier = checkpoints.finished_sampling(
            surface.case.key, surface.key, surface.setting.method
        )
        surface.wanted, surface.sampler.misses = earlier or (surface.sampler.propose(), 0)
    active, unfinished = surfaces, by_setting
    while active:
        pace.foresee((s.job, s.case.plane.size, s.calls_to_come()) for s in active)
        yield round_of(active, _Surface.requests)
        for surface in active:
            if surface.wanted:
                surface.observe()
        for each in unfinished:
            _choose(plan, each)
        unfinished = [each for each in unfinished if any(surface.wanted for surface in each)]
        active = [surface for surface in surfaces if surface.wanted]
    pace.foresee([])
    inside = np.flatnonzero(draws_in_grid(plan))
    if inside.size and (rough := [surface for surface in surfaces if surface.sampler.is_rough]):
        yield round_of(rough, lambda each: draw_requests(plan, each.case, each.setting, inside))
    for surface in surfaces:
        surface.interpolate()
        sampler, method = surface.sampler, surface.setting.method
        if not sampler.has_failed:
            calls = list(sampler.losses)[1:]  # the first is the truth
            checkpoints.finish_sampling(
                surface.case.key, surface.key, method, calls, sampler.misses
            )
