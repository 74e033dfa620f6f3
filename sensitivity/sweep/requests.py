"""Turns the errors that a proposer wants scored into jobs, with their places in the result."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sensitivity.denoisers.interface import Sharing
from sensitivity.fingerprints import digest
from sensitivity.sweep.jobs import Job, Point
from sensitivity.sweep.plan import Case, Index, Setting

FIRST = np.zeros(1, int)


class Request(NamedTuple):
    job: Job | None
    """None where the denoiser is told the truth, whose scores then serve."""
    position: Index
    suffix: str
    """Of the variables that are filled: "", "_exact", "_drawn" and so on."""
    places: np.ndarray = FIRST
    """Along their last dimensions, flattened."""
    rows: np.ndarray = FIRST
    """For each place, which of the job's points fills it."""
    key: str = ""
    """Stands for all that the job's values depend on, apart from the case."""


class _Group(NamedTuple):
    points: tuple[Point, ...]
    members: np.ndarray
    rows: np.ndarray
    key: str


def with_errors(case: Case, errors: np.ndarray) -> np.ndarray:
    """(var_si, k) for each row of (δV, δk)."""
    return np.array([case.truth.var_si, case.truth.k]) * (1 + errors)


def told_points(case: Case, knows: str, models: np.ndarray) -> np.ndarray:
    """What is left of each (var_si, k) under the rule `knows`. A failed estimate stays NaN."""
    if knows in ("model", "white"):
        return models
    variances = models[:, 0] + models[:, 1] * case.mean_signal
    points = np.zeros_like(models)
    points[:, 0] = variances if knows == "sigma" else 0 * variances
    return points


@functools.lru_cache(maxsize=16)
def _groups(
    told: bytes, truth: Point, sharing: Sharing | None, exponent: int, peak: float
) -> tuple[np.ndarray, list[_Group]]:
    """Which of the points equal the truth, and the others in jobs. Equal ones are called once."""
    members: dict[Point, list[int]] = {}
    for member, (var_si, k) in enumerate(np.frombuffer(told).reshape(-1, 2).tolist()):
        if var_si >= 0:  # not NaN
            members.setdefault((var_si, k), []).append(member)
    truthful, points = np.array(members.pop(truth, []), int), list(members)
    runs = [[point] for point in points]
    if sharing and points:
        runs = [
            [points[at] for at in run] for run in sharing.group(np.array(points), exponent, peak)
        ]
    groups = []
    for run in runs:
        rows = np.repeat(np.arange(len(run)), [len(members[point]) for point in run])
        filled = np.array([member for point in run for member in members[point]])
        groups.append(_Group(tuple(run), filled, rows, digest(run)))
    return truthful, groups


def _true_point(case: Case, knows: str) -> Point:
    var_si, k = told_points(case, knows, with_errors(case, np.zeros((1, 2))))[0].tolist()
    return var_si, k


def exact_request(case: Case, setting: Setting) -> Request:
    knows = setting.knows
    job = Job("exact", setting.method, setting.params, knows, (_true_point(case, knows),))
    return Request(job, case.position | setting.position, "_exact", key=setting.key)


def told_requests(
    case: Case, setting: Setting, suffix: str, places: np.ndarray, models: np.ndarray
) -> Iterator[Request]:
    """To fill `places` with the scores when told the (var_si, k) in `models`."""
    knows, position = setting.knows, case.position | setting.position
    truthful, groups = _groups(
        told_points(case, knows, models).tobytes(),
        _true_point(case, knows),
        setting.method.traits.sharing,
        case.truth.exponent,
        case.truth.peak,
    )
    if truthful.size:
        yield Request(None, position, suffix, places[truthful])
    for group in groups:
        job = Job("told", setting.method, setting.params, knows, group.points)
        yield Request(
            job, position, suffix, places[group.members], group.rows, setting.key + group.key
        )
