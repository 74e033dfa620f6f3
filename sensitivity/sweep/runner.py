"""The sweep's one loop: propose points, take up saved scores, compute and save the rest."""

import itertools
import logging
import os
import time
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sensitivity.errors import InputError
from sensitivity.progress import Progress
from sensitivity.sweep import proposers
from sensitivity.sweep.adaptive import adaptive
from sensitivity.sweep.checkpoints import Checkpoints
from sensitivity.sweep.dispatch import Dispatcher, Pending, Workers
from sensitivity.sweep.exchange import StoredAnswers
from sensitivity.sweep.pace import Pace
from sensitivity.sweep.plan import Case, Plan
from sensitivity.sweep.requests import Request
from sensitivity.sweep.scores import Scores
from sensitivity.threads import check_jobs, core_count

if TYPE_CHECKING:
    import xarray as xr

LONG_RUN_SECONDS = 600
_MOST_COUNTED = 100_000  # grid points that a dry run goes through one by one
_FEWEST_TO_SAMPLE = 50  # grid points below which adaptive sampling saves little

_log = logging.getLogger(__name__)


def _open_workers(jobs: int | None, scheduler: str | None, libraries: dict[str, str]) -> Workers:
    if scheduler is not None:
        from sensitivity.sweep.cluster import DaskWorkers

        return DaskWorkers(scheduler, libraries)
    from sensitivity.sweep.workers import LocalWorkers

    return LocalWorkers(core_count(jobs))


def check_can_run(jobs: int | None) -> None:
    if os.environ.get("NUMBA_DISABLE_JIT", "0").strip() not in ("", "0"):
        raise InputError("the kernels cannot run uncompiled; unset NUMBA_DISABLE_JIT")
    check_jobs(jobs)


def _joined(rounds: list[proposers.Round], case: Case) -> Iterator[Request]:
    return itertools.chain.from_iterable(requests_of(case) for requests_of in rounds)


class Sweep:
    def __init__(self, plan: Plan, folder: Path | None) -> None:
        self._plan, self._stored = plan, StoredAnswers(plan)
        self._scores, self._checkpoints, self._pace = Scores(plan), Checkpoints(folder), Pace()
        self._saved_points = 0
        could_sample = any(
            not setting.method.traits.sharing and setting.knows != "nothing"
            for setting in plan.settings
        )
        is_large = plan.grid_size > _FEWEST_TO_SAMPLE
        self._may_advise = could_sample and is_large and not plan.study.adaptive

    def _rounds(self) -> Iterator[proposers.Round]:
        """Each holds what all proposers want next, given the scores so far."""
        every = [
            proposers.truth(self._plan, self._stored),
            proposers.whole_grid(self._plan),
            proposers.draws(self._plan),
            proposers.estimates(self._plan, self._scores),
            adaptive(self._plan, self._scores, self._checkpoints, self._pace),
        ]
        for rounds in itertools.zip_longest(*every):
            yield partial(_joined, list(filter(None, rounds)))

    def _is_done(self, case: Case, request: Request) -> bool:
        """Fill a request from what is known, if that can be done."""
        if (job := request.job) is None:
            self._scores.repeat_truth(request)
            return True
        keys = [metric.key for metric in self._plan.metrics]
        names = ["var_si", "k"] if job.kind == "estimate" else keys
        if outcome := self._checkpoints.outcome(case.key, request.key, job.method, names):
            self._scores.fill(request, outcome)
            self._saved_points += job.size
            return True
        self._pace.expect(job, case.plane.size)
        return False

    def _take_up_saved(self, requests_of: proposers.Round) -> Pending:
        pending = {}
        for number, case in enumerate(self._plan.cases()):
            self._scores.describe(case)
            flags = np.fromiter((not self._is_done(case, each) for each in requests_of(case)), bool)
            if flags.any():
                pending[number] = flags
        return pending

    def points(self) -> tuple[int, int, bool]:
        """Images to score that are saved already, those that are not, and whether that is exact."""
        plan = self._plan
        cases = sum(1 for _ in plan.cases())
        is_vast = plan.grid_size > _MOST_COUNTED and not plan.study.adaptive
        if is_vast and self._checkpoints.is_empty():  # equal points are then counted twice
            told = plan.grid_size + plan.draws.size // 2 + len(plan.estimators)
            return 0, cases * (1 + told * len(plan.settings)), False
        for requests_of in self._rounds():
            if self._take_up_saved(requests_of):  # later rounds depend on these scores
                estimated = cases * len(plan.estimators) * len(plan.settings)
                return self._saved_points, self._pace.total + estimated, not plan.study.adaptive
        return self._saved_points, 0, True

    def _advise(self, seconds: float) -> None:
        if self._may_advise and seconds > LONG_RUN_SECONDS:
            self._may_advise = False
            _log.warning(
                'This will take about %.0f minutes. With sampling = "adaptive" in [errors] it '
                "needs 20 to 65 calls a case instead of %d, and keeps the work saved so far.",
                seconds / 60,
                self._plan.grid_size,
            )

    def run(
        self,
        *,
        jobs: int | None = None,
        scheduler: str | None = None,
        fresh: bool = False,
        progress: Progress = lambda *_: None,
    ) -> "xr.Dataset":
        pace, start = self._pace, time.monotonic()
        with closing(_open_workers(jobs, scheduler, self._plan.libraries)) as workers:
            if fresh:
                self._checkpoints.clear()
            for requests_of in self._rounds():
                if not (pending := self._take_up_saved(requests_of)):
                    continue
                if not pace.done:
                    self._report_saved()
                    progress(0, pace.total, None)
                for finished in Dispatcher(self._plan, requests_of, workers, pace).run(pending):
                    for key, group in itertools.groupby(finished, lambda each: each[0].case.key):
                        done = [(item.request.key, item.job.method, out) for item, out in group]
                        self._checkpoints.save(key, done)
                    for item, outcome in finished:
                        self._scores.fill(item.request, outcome)
                    left = pace.seconds_left(workers.slots())
                    self._advise(time.monotonic() - start + (left or 0))
                    progress(pace.done, pace.total, left)
        if pace.done:
            progress(pace.done, pace.done, None)
        else:
            self._report_saved()
        return self._scores.dataset()

    def _report_saved(self) -> None:
        if self._saved_points:
            _log.info("%d points were saved earlier", self._saved_points)
