"""Hands out a round's jobs in parcels of about a second, until each has an outcome.

`runner` makes a `Dispatcher` for each round. A *parcel* is what goes to one worker at a time. A
worker may hand part of it back undone, and may die. The jobs that it held are then *suspects*, and
each is tried once more, alone; one that kills its worker again has failed.
"""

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
# Small cases travel together, to save round trips.
_MOST_CASES = 32
_MOST_PIXELS = 500_000

Pending = dict[int, np.ndarray]
"""By the number of a case: for each of its requests, whether it is still to do."""


class Workers(Protocol):
    """The processes of this machine, or those of a cluster."""

    def slots(self) -> int:
        """Give the number of parcels that can be worked on at once."""

    def evaluate(self, tasks: list[Task]) -> list[Outcome]:
        """Wait for the outcomes of the first jobs, or of all. This may raise `WorkerDied`."""

    def close(self) -> None:
        """Let the workers go."""


class Item(NamedTuple):
    """One job to hand out, and what it is for."""

    case: Case
    job: Job
    request: Request
    case_number: int
    request_number: int
    """Among the requests of its case."""

    @property
    def numbers(self) -> tuple[int, int]:
        """The two numbers, which tell it from every other item of the round."""
        return self.case_number, self.request_number


Finished = list[tuple[Item, Outcome]]


class Dispatcher:
    """Sends the jobs of one round to the workers."""

    def __init__(self, plan: Plan, requests_of: Round, workers: Workers, pace: Pace) -> None:
        self._plan = plan
        self._requests_of = requests_of
        self._workers = workers
        self._pace = pace
        self._suspects: set[tuple[int, int]] = set()
        self._thread = threading.local()

    def run(self, pending: Pending) -> Iterator[Finished]:
        """Yield what comes back of each parcel, and strike it off `pending`, until all is done."""
        while pending:  # another pass takes up what was handed back undone, or lost
            slots = self._workers.slots()
            waiting = {number: flags.copy() for number, flags in pending.items()}
            # joblib's threads only wait, each for one worker. Its own process and Dask backends
            # give up, or hang, on all tasks when one task kills its worker.
            parallel = joblib.Parallel(
                slots, backend="threading", batch_size=1, return_as="generator_unordered"
            )
            calls = (joblib.delayed(self._attempt)(*each) for each in self._parcels(waiting, slots))
            for finished, overhead in parallel(calls):
                self._strike_off(finished, overhead, pending)
                yield finished

    def _strike_off(self, finished: Finished, overhead: float, pending: Pending) -> None:
        """Mark a parcel's items as done, and let the pace learn from them."""
        for item, outcome in finished:
            self._pace.record(item.job, item.case.plane.size, outcome.seconds)
            pending[item.case_number][item.request_number] = False
        case_numbers = {item.case_number for item, _ in finished}
        for number in case_numbers:
            self._pace.record_overhead(overhead / len(case_numbers))
            if not pending[number].any():
                del pending[number]
        self._pace.cases_left = len(pending)

    def _attempt(self, items: list[Item], tasks: list[Task]) -> tuple[Finished, float]:
        """Send one parcel and wait.

        Also give the seconds since this thread's last parcel that were not spent on jobs.
        """
        since = getattr(self._thread, "last_answer", time.perf_counter())
        try:
            outcomes = self._workers.evaluate(tasks)
        except WorkerDied as death:
            members = {item.numbers for item in items}
            outcomes = []
            if members <= self._suspects:  # it was alone, so it is to blame
                outcomes = [Outcome({}, str(death))]
            self._suspects |= members
        self._thread.last_answer = time.perf_counter()
        overhead = self._thread.last_answer - since - sum(each.seconds for each in outcomes)
        return list(zip(items, outcomes, strict=False)), overhead

    def _items(self, waiting: Pending) -> Iterator[Item]:
        """Yield the jobs that are still to do, case by case."""
        for case_number, case in enumerate(self._plan.cases()):
            if case_number not in waiting:
                continue
            for number, request in enumerate(self._requests_of(case)):
                if request.job and waiting[case_number][number]:
                    yield Item(case, request.job, request, case_number, number)

    def _groups(self, waiting: Pending, slots: int) -> Iterator[list[Item]]:
        """Yield the items of each parcel, lazily so that their sizes follow the latest timings."""
        left = sum(int(flags.sum()) for flags in waiting.values())
        group: list[Item] = []
        seconds = 0.0
        cases = 0
        for item in self._items(waiting):
            is_new_case = not group or item.case is not group[-1].case
            too_many = cases >= _MOST_CASES or (cases + 1) * item.case.plane.size > _MOST_PIXELS
            # Parcels shrink towards the end, so that all workers finish together.
            is_full = seconds >= _PARCEL_SECONDS or len(group) * 2 * slots >= left
            has_suspect = any(each.numbers in self._suspects for each in (item, *group[:1]))
            if group and (is_full or has_suspect or (is_new_case and too_many)):
                yield group
                left -= len(group)
                group = []
                seconds = 0.0
                cases = 0
            if is_new_case or not group:
                cases += 1
            group.append(item)
            expected = self._pace.seconds(item.job, item.case.plane.size)
            # A job of unknown length fills its parcel.
            seconds += _PARCEL_SECONDS if expected is None else expected
        if group:
            yield group

    def _parcels(self, waiting: Pending, slots: int) -> Iterator[tuple[list[Item], list[Task]]]:
        """Yield each parcel's items and tasks, lazily so that few images are in memory."""
        plane = None
        pixels = np.empty(0)
        for items in self._groups(waiting, slots):
            tasks: list[Task] = []
            for item in items:
                if item.case.plane is not plane:
                    plane = item.case.plane
                    pixels = plane.pixels()
                if not tasks or tasks[-1].case_key != item.case.key:
                    tasks.append(item.case.task(pixels, self._plan.metrics, []))
                tasks[-1].jobs.append(item.job)
            yield items, tasks
            if self._workers.slots() > slots:  # the cluster grew: start a wider pass
                return
