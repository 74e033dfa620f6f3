"""Runs jobs inside a worker."""

import dataclasses
import importlib
import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from sensitivity.errors import InputError, collecting_warnings, describe
from sensitivity.estimators.mosaic import joined_planes, mosaic_planes, side_by_side
from sensitivity.noise.level import as_additive, as_white
from sensitivity.study.methods import Method
from sensitivity.sweep.jobs import Job, Outcome, Paired, Task

_HAND_BACK_AFTER = 3.0  # seconds; finished jobs are saved only once they are handed back
_WARM_UP_SIDE = 64

_prepared: dict[int, "PreparedCase"] = {}  # by thread: a Dask worker may run several tasks at once
_warm: set[str] = set()


def _key_of(task: Task) -> tuple[object, ...]:
    """A case is prepared again for each run that has plug-ins, as their files may have changed."""
    runs = [method.plugin.run for method in task.plugins() if method.plugin]
    return task.case_key, *(metric.key for metric in task.metrics), *runs


class PreparedCase:
    """One noisy image, with all that its jobs share."""

    def __init__(self, task: Task) -> None:
        self.key, self._truth = _key_of(task), task.truth
        self.noisy = task.noisy.image(task.pixels, task.truth)
        self.reference = task.noisy.reference(task, self.noisy)
        self._frames = np.split(self.noisy, 2 if isinstance(task.noisy, Paired) else 1)
        self._is_mosaic = task.is_mosaic
        self._shared: dict[str, list[Callable[..., Iterable[np.ndarray]]]] = {}

    def _parts(self) -> list[np.ndarray]:
        """Give what a denoiser takes one by one: the frames, or the planes of their mosaics."""
        if not self._is_mosaic:
            return self._frames
        return [plane for frame in self._frames for plane in mosaic_planes(frame)]

    def _whole(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        """Put denoised parts together as `noisy` is."""
        if len(parts) >= 4:
            parts = [joined_planes(parts[at : at + 4]) for at in range(0, len(parts), 4)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _levels(self, job: Job) -> list[Any]:
        if job.knows == "nothing":
            return [None]
        told = self._truth
        if job.knows == "sigma":
            told = as_additive(told, 0)
        if job.knows == "white":
            told = as_white(told)
        return [dataclasses.replace(told, var_si=var_si, k=k) for var_si, k in job.points]

    def denoised(self, job: Job, method: Method, side: int | None = None) -> Iterator[np.ndarray]:
        """An image for each of the job's points; with `side`, of a corner alone."""
        denoiser, levels = method.denoiser(), self._levels(job)
        params = {"peak": self._truth.peak, **job.params} if denoiser.takes_peak else job.params
        parts = [self.noisy] if method.stored else self._parts()
        if job.kind == "told" and denoiser.sharing:
            if method.identity not in self._shared:
                self._shared.clear()
                prepare = denoiser.sharing.prepare
                self._shared[method.identity] = [prepare(np.ascontiguousarray(p)) for p in parts]
            each = [shared(levels, **params) for shared in self._shared[method.identity]]
            return map(self._whole, zip(*each, strict=True))
        self._shared.clear()  # its buffers are large
        return (
            self._whole([denoiser(part[:side, :side], level, **params) for part in parts])
            for level in levels
        )

    def scores(self, images: Iterable[np.ndarray]) -> dict[str, list[float]]:
        """Give a value for each image, by the key of each metric."""
        rows = [self.reference.scores(image) for image in images]
        return {key: [row[key] for row in rows] for key in rows[0]}

    def run(self, job: Job) -> dict[str, list[float]]:
        if (method := job.method) is None:
            power = np.mean(np.square(self.noisy, dtype=np.float64))
            scores = self.scores([self.noisy]) | {"noisy_power": [float(power)]}
            return scores | {"measured_variance": [self.reference.mean_square_error]}
        if job.kind == "estimate":
            return self._estimate(method, job.params)
        if job.kind == "told" or method.stored:
            return self.scores(self.denoised(job, method))
        run = method.plugin and method.plugin.run
        if (setting := repr((method.identity, run, job.params))) not in _warm:
            _warm.add(setting)  # so that the time leaves out loading and compiling
            with suppress(Exception, SystemExit), collecting_warnings():
                next(self.denoised(job, method, _WARM_UP_SIDE))
        images = self.denoised(job, method)
        start = time.perf_counter()
        image = next(images)
        return {"seconds": [time.perf_counter() - start]} | self.scores([image])

    def _estimate(self, method: Method, params: dict[str, Any]) -> dict[str, list[float]]:
        noisy = side_by_side(self._frames[0]) if self._is_mosaic else self._frames[0]
        answer = method.estimator()(noisy.astype(np.float64), self._truth.exponent, **params)
        try:
            var_si, k = map(float, answer)
        except (TypeError, ValueError):
            var_si = k = math.nan
        if not (0 <= var_si < math.inf and 0 <= k < math.inf):
            raise InputError(
                f"the estimator returned {str(answer)[:80]}; "
                "return (var_si, k), both finite and not negative"
            )
        return {"var_si": [var_si], "k": [k]}


def release_buffers() -> None:
    _prepared.clear()


def _prepared_for(task: Task) -> PreparedCase:
    thread = threading.get_ident()
    prepared = _prepared.pop(thread, None)
    if prepared is None or prepared.key != _key_of(task):
        del prepared  # never hold two images at once
        prepared = PreparedCase(task)
    _prepared[thread] = prepared
    return prepared


def _reason(error: BaseException) -> str:
    reason = describe(error)
    if "Can't pickle" in reason or "Can't get local object" in reason:
        reason += "; a process pool takes only top-level functions of a .py file, or use threads"
    return reason


def _compile_denoiser(job: Job) -> None:
    """Before the metrics. The worker that scores the noisy image compiles those meanwhile."""
    if job.kind == "exact" and job.method and not job.method.plugin:
        for module in job.method.traits.kernels:
            importlib.import_module(module)


def _outcome(task: Task, job: Job) -> Outcome:
    start = time.perf_counter()
    try:
        with collecting_warnings() as warnings:
            _compile_denoiser(job)
            prepared = _prepared_for(task)
            prepared.reference.failures.clear()
            values = prepared.run(job)
        methods = filter(None, (job.method, *task.plugins()))
        code = {file: sha for method in methods for file, sha in method.loaded_code().items()}
    except (Exception, SystemExit) as error:
        return Outcome({}, _reason(error), time.perf_counter() - start)
    failure, seconds = min(prepared.reference.failures, default=None), time.perf_counter() - start
    return Outcome(values, failure, seconds, min(warnings, default=""), code)


def evaluate(tasks: list[Task]) -> list[Outcome]:
    """Outcomes of the first jobs: all of them, unless that takes too long."""
    outcomes: list[Outcome] = []
    start = time.perf_counter()
    for task in tasks:
        for job in task.jobs:
            if outcomes and time.perf_counter() - start > _HAND_BACK_AFTER:
                return outcomes
            outcomes.append(_outcome(task, job))
    return outcomes
