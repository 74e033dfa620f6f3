"""How long jobs take, which sizes the tasks and tells the time left."""

import statistics
from collections import Counter, defaultdict, deque
from collections.abc import Hashable, Iterable

from sensitivity.sweep.jobs import Job

_RECENT_TASKS = 40


def _kind(job: Job) -> Hashable:
    """Stored answers have an identity for each file, and all take the same time."""
    method = job.method
    return job.kind, method and (method.name if method.stored else method.identity)


class Pace:
    """Each method has a pace of its own: one may take a thousand times as long as another."""

    def __init__(self) -> None:
        self.done = self._expected = self._foreseen = 0
        self._pixels_left: Counter[Hashable] = Counter()
        self._pixels_foreseen: Counter[Hashable] = Counter()
        self._recent: dict[Hashable, deque[float]] = defaultdict(lambda: deque(maxlen=15))
        self._seconds_per_pixel: dict[Hashable, float] = {}
        self._overheads: deque[float] = deque(maxlen=_RECENT_TASKS)
        self.cases_left = 0

    @property
    def total(self) -> int:
        """Points, with those that adaptive sampling will probably add."""
        return self._expected + self._foreseen

    def expect(self, job: Job, pixels: int) -> None:
        self._expected += job.size
        self._pixels_left[_kind(job)] += job.size * pixels

    def foresee(self, guesses: Iterable[tuple[Job, int, int]]) -> None:
        """Replace the guess at later rounds: a job, its pixels, and how many like it."""
        self._foreseen, self._pixels_foreseen = 0, Counter()
        for job, pixels, count in guesses:
            self._foreseen += count
            self._pixels_foreseen[_kind(job)] += count * pixels

    def record(self, job: Job, pixels: int, seconds: float) -> None:
        kind = _kind(job)
        self.done += job.size
        self._pixels_left[kind] -= job.size * pixels
        self._recent[kind].append(seconds / (job.size * pixels))
        # The median leaves out the jobs that had to compile or load first.
        self._seconds_per_pixel[kind] = statistics.median_low(self._recent[kind])

    def record_overhead(self, seconds: float) -> None:
        """What a worker lost, for one case, on waiting while images were read, sent and saved."""
        self._overheads.append(max(seconds, 0))

    def seconds(self, job: Job, pixels: int) -> float | None:
        """None until such a job has been timed."""
        rate = self._seconds_per_pixel.get(_kind(job))
        return None if rate is None else rate * job.size * pixels

    def seconds_left(self, workers: int) -> float | None:
        """None until every kind of job has been timed."""
        waiting, rates = self._pixels_left + self._pixels_foreseen, self._seconds_per_pixel
        if waiting.keys() - rates.keys():
            return None
        computing = sum(pixels * rates[kind] for kind, pixels in waiting.items())
        overhead = statistics.median(self._overheads) if self._overheads else 0
        return (computing + overhead * self.cases_left) / workers
