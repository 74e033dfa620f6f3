"""Learns how long jobs take, from which `dispatch` sizes its parcels and the time left is told.

A job is taken to cost a time for each pixel and point, which is learnt for each kind of job.
"""

import statistics
from collections import Counter, defaultdict, deque
from collections.abc import Hashable, Iterable

from sensitivity.sweep.jobs import Job

_RECENT_TASKS = 40
_RECENT_JOBS = 15  # of each kind


def _kind(job: Job) -> Hashable:
    """Give what jobs have in common if they go at one pace."""
    method = job.method
    if method is None:
        return job.kind, None
    if method.stored:  # it has an identity for each file, and all take the same time
        return job.kind, method.name
    return job.kind, method.identity


class Pace:
    """The work that is done and to come, and its speed.

    Each method has a pace of its own: one may take a thousand times as long as another.
    """

    def __init__(self) -> None:
        self.done = 0
        """The number of points that have been computed."""
        self._expected = 0
        self._foreseen = 0
        self._pixels_left: Counter[Hashable] = Counter()
        self._pixels_foreseen: Counter[Hashable] = Counter()
        self._recent: dict[Hashable, deque[float]] = defaultdict(lambda: deque(maxlen=_RECENT_JOBS))
        self._seconds_per_pixel: dict[Hashable, float] = {}
        self._overheads: deque[float] = deque(maxlen=_RECENT_TASKS)
        self.cases_left = 0

    @property
    def total(self) -> int:
        """The number of points, with those that adaptive sampling will probably add."""
        return self._expected + self._foreseen

    def expect(self, job: Job, pixels: int) -> None:
        """Count a job that is to be done on an image of so many pixels."""
        self._expected += job.size
        self._pixels_left[_kind(job)] += job.size * pixels

    def foresee(self, guesses: Iterable[tuple[Job, int, int]]) -> None:
        """Replace the guess at later rounds: a job, its pixels, and how many like it."""
        self._foreseen = 0
        self._pixels_foreseen = Counter()
        for job, pixels, count in guesses:
            self._foreseen += count
            self._pixels_foreseen[_kind(job)] += count * pixels

    def record(self, job: Job, pixels: int, seconds: float) -> None:
        """Count an expected job as done, and learn from its time."""
        kind = _kind(job)
        self.done += job.size
        self._pixels_left[kind] -= job.size * pixels
        self._recent[kind].append(seconds / (job.size * pixels))
        # The median leaves out the jobs that had to compile or load first.
        self._seconds_per_pixel[kind] = statistics.median_low(self._recent[kind])

    def record_overhead(self, seconds: float) -> None:
        """Note how long a worker waited, for one case, while images were read, sent and saved."""
        self._overheads.append(max(seconds, 0))

    def seconds(self, job: Job, pixels: int) -> float | None:
        """Give the time that a job should take, or None until such a job has been timed."""
        rate = self._seconds_per_pixel.get(_kind(job))
        if rate is None:
            return None
        return rate * job.size * pixels

    def seconds_left(self, workers: int) -> float | None:
        """Give the time that so many workers still need, or None until every kind is timed."""
        waiting = self._pixels_left + self._pixels_foreseen  # adding drops what is at 0
        rates = self._seconds_per_pixel
        if waiting.keys() - rates.keys():
            return None
        computing = sum(pixels * rates[kind] for kind, pixels in waiting.items())
        overhead = statistics.median(self._overheads) if self._overheads else 0
        return (computing + overhead * self.cases_left) / workers
