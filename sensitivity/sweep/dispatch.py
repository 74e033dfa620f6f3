"""Hands out a round's jobs in parcels of about a second, until each has an outcome."""

import threading
import time
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import joblib
import numpy as np

from sensitivity.sweep.jobs import Job, Outcome, Task, WorkerDied
from sensitivity.sweep.pace import Pace
from sensitivity.sweep.plan import Case, Plan
from sensitivity.sweep.proposers import Round
from sensitivity.sweep.requests import Request

_PARCEL_SECONDS = 1.5
_MOST_CASES, _MOST_PIXELS = 32, 500_000  # small cases travel together, to save round trips

Pending = dict[int, np.ndarray]
"""By the number of a case: for each of its requests, whether it is still to do."""


class Workers(Protocol):
    def slots(self) -> int: ...
    def evaluate(self, tasks: list[Task]) -> list[Outcome]: ...
    def close(self) -> None: ...


class Item(NamedTuple):
    case: Case
    job: Job
    request: Request
    numbers: tuple[int, int]
    """Of the case, and of the request among the case's."""


class Dispatcher:
    def __init__(self, plan: Plan, requests_of: Round, workers: Workers, pace: Pace) -> None:
        self._plan, self._requests_of, self._workers, self._pace = plan, requests_of, workers, pace
        self._suspects: set[tuple[int, int]] = set()
        self._thread = threading.local()

    def run(self, pending: Pending) -> Iterator[list[tuple[Item, Outcome]]]:
        """Another pass takes up what a worker handed back undone, or lost by dying."""
        while pending:
            slots = self._workers.slots()
            waiting = {number: flags.copy() for number, flags in pending.items()}
            # joblib's threads only wait, each for one worker. Its own process and Dask backends
            # give up, or hang, on all tasks when one task kills its worker.
            parallel = joblib.Parallel(
                slots, backend="threading", batch_size=1, return_as="generator_unordered"
            )
            calls = (joblib.delayed(self._attempt)(*each) for each in self._parcels(waiting, slots))
            for finished, overhead in parallel(calls):
                for item, outcome in finished:
                    self._pace.record(item.job, item.case.plane.size, outcome.seconds)
                    pending[item.numbers[0]][item.numbers[1]] = False
                numbers = {item.numbers[0] for item, _ in finished}
                for number in numbers:
                    self._pace.record_overhead(overhead / len(numbers))
                    if not pending[number].any():
                        del pending[number]
                self._pace.cases_left = len(pending)
                yield finished

    def _attempt(
        self, items: list[Item], tasks: list[Task]
    ) -> tuple[list[tuple[Item, Outcome]], float]:
        """Also gives the seconds since this thread's last parcel that were not spent on jobs."""
        since = getattr(self._thread, "last_answer", time.perf_counter())
        try:
            outcomes = self._workers.evaluate(tasks)
        except WorkerDied as death:
            members = {item.numbers for item in items}
            # Once more, each alone, to find which is to blame.
            outcomes = [Outcome({}, str(death))] if members <= self._suspects else []
            self._suspects |= members
        self._thread.last_answer = time.perf_counter()
        overhead = self._thread.last_answer - since - sum(each.seconds for each in outcomes)
        return list(zip(items, outcomes, strict=False)), overhead

    def _items(self, waiting: Pending) -> Iterator[Item]:
        for number, case in enumerate(self._plan.cases()):
            flags = waiting.get(number)
            for at, request in enumerate(self._requests_of(case)) if flags is not None else ():
                if request.job and flags[at]:  # type: ignore[index]
                    yield Item(case, request.job, request, (number, at))

    def _groups(self, waiting: Pending, slots: int) -> Iterator[list[Item]]:
        """Lazily, so that their sizes follow the latest timings."""
        left = sum(int(flags.sum()) for flags in waiting.values())
        group, seconds, cases = list[Item](), 0.0, 0
        for item in self._items(waiting):
            is_new_case = not group or item.case is not group[-1].case
            too_many = cases >= _MOST_CASES or (cases + 1) * item.case.plane.size > _MOST_PIXELS
            # Parcels shrink towards the end, so that all workers finish together.
            is_full = seconds >= _PARCEL_SECONDS or len(group) * 2 * slots >= left
            has_suspect = any(each.numbers in self._suspects for each in (item, *group[:1]))
            if group and (is_full or has_suspect or (is_new_case and too_many)):
                yield group
                left, group, seconds, cases = left - len(group), [], 0.0, 0
            cases += is_new_case or not group
            group.append(item)
            expected = self._pace.seconds(item.job, item.case.plane.size)
            seconds += _PARCEL_SECONDS if expected is None else expected
        if group:
            yield group

    def _parcels(self, waiting: Pending, slots: int) -> Iterator[tuple[list[Item], list[Task]]]:
        """Lazily too, so that few images are in memory."""
        plane, pixels = None, np.empty(0)
        for items in self._groups(waiting, slots):
            tasks: list[Task] = []
            for case, job, *_ in items:
                if case.plane is not plane:
                    plane, pixels = case.plane, case.plane.pixels()
                if not tasks or tasks[-1].case_key != case.key:
                    tasks.append(case.task(pixels, self._plan.metrics, []))
                tasks[-1].jobs.append(job)
            yield items, tasks
            if self._workers.slots() > slots:  # the cluster grew: start a wider pass
                return
