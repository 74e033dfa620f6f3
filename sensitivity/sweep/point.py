"""One point of a study, computed here and now, with its images."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sensitivity.errors import InputError, choose, describe, listing
from sensitivity.study.grids import number
from sensitivity.sweep.evaluate import PreparedCase
from sensitivity.sweep.exchange import StoredAnswers
from sensitivity.sweep.jobs import Job
from sensitivity.sweep.plan import Plan, variance_error
from sensitivity.sweep.requests import told_points, with_errors


class Inspection(NamedTuple):
    at: dict[str, Any]
    clean: np.ndarray
    noisy: np.ndarray
    denoised: np.ndarray
    peak: float
    scores: dict[str, float]


def _number(key: str, text: str) -> float:
    try:
        return number(float(text))
    except ValueError:
        raise InputError(f"--at {key}={text}: must be a number such as 0.2") from None


def _position(key: str, text: str, axis: list[Any]) -> int:
    if isinstance(axis[0], str | bool):
        names = [str(value) for value in axis]
        return names.index(choose(text, names, key))
    if (value := _number(key, text)) not in axis:
        raise InputError(f"--at {key}={text}: not in the study; choose from {listing(axis)}")
    return axis.index(value)


def compute_point(plan: Plan, wanted: Mapping[str, str]) -> Inspection:
    """What is not `wanted` takes its first value; the errors are 0."""
    if not plan.study.has_clean_images:
        raise InputError("inspect needs a clean image; for frames, `sensitivity tune` shows crops")
    axes = plan.coordinates()
    known = [*axes, "delta_v", "delta_k", "delta_sigma"]
    given = {choose(key, known, "--at key"): text for key, text in wanted.items()}
    of_parts = bool(given.keys() & {"delta_v", "delta_k"})
    if of_parts and "delta_sigma" in given:
        raise InputError("--at delta_sigma stands for both delta_v and delta_k; remove those or it")
    of_sigma = "delta_sigma" in given or (plan.is_of_sigma and not of_parts)
    keys = ["delta_sigma"] if of_sigma else ["delta_v", "delta_k"]
    errors = {key: _number(key, given.get(key, "0")) for key in keys}
    if min(errors.values()) < -1:
        raise InputError(
            "--at: an error below -1 would be a negative variance; write -0.2 for -20%"
        )
    position = {
        key: _position(key, given[key], axis) if key in given else 0 for key, axis in axes.items()
    }
    case = next(case for case in plan.cases() if case.position.items() <= position.items())
    setting = next(each for each in plan.settings if each.position.items() <= position.items())
    if setting.method.traits.made_elsewhere:
        setting = StoredAnswers(plan).setting_for(case, setting)
    knows, clean = setting.knows, case.plane.pixels()
    point = np.array([list(errors.values())])
    models = with_errors(case, variance_error(point) if of_sigma else point)
    var_si, k = told_points(case, knows, models)[0].tolist()
    job = Job("told", setting.method, setting.params, knows, ((var_si, k),))
    prepared = PreparedCase(case.task(clean, plan.metrics, [job]))
    try:
        (denoised,) = prepared.denoised(job, setting.method)
        by_key = prepared.scores([denoised])
        scores = {metric.name: by_key[metric.key][0] for metric in plan.metrics}
    except Exception as error:
        raise InputError(f"{setting.method.name} failed at this point: {describe(error)}") from None
    at = {key: axes[key][index] for key, index in (case.position | setting.position).items()}
    return Inspection(at | errors, clean, prepared.noisy, denoised, case.truth.peak, scores)
