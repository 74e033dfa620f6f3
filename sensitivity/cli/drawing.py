"""Draws a result's figures on several cores."""

import collections
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import TYPE_CHECKING

from sensitivity.errors import collecting_warnings, warn

if TYPE_CHECKING:
    import xarray as xr

    from sensitivity.plots.gallery import Sketch
    from sensitivity.sweep.plan import Plan
    from sensitivity.sweep.workers import LocalWorkers

_FIGURES_A_PART = 4  # a part: metric and denoiser
_SECONDS_A_FIGURE, _SECONDS_A_SURFACE = 0.4, 0.001
_FIGURES_A_HELPER = 6  # a worker takes as long to load the libraries as to draw this many

Figures = list[tuple["Sketch", bytes]]


def load_libraries() -> None:
    import sensitivity.plots.gallery  # noqa: F401


def _helper_count(figures: int, jobs: int | None) -> int:
    from sensitivity.sweep.workers import core_count

    return min(core_count(jobs) - 1, figures // _FIGURES_A_HELPER)


def _likely_figures(plan: "Plan") -> int:
    return _FIGURES_A_PART * len(plan.study.metrics) * len(plan.denoisers)


def prepare_helpers(plan: "Plan", jobs: int | None) -> None:
    """The sweep's idle workers load the libraries while the result is put together and saved."""
    from sensitivity.sweep.workers import tell_kept_workers

    tell_kept_workers(_helper_count(_likely_figures(plan), jobs), load_libraries)


def _render(sketch: "Sketch", file_format: str) -> tuple[bytes, list[str]]:
    with collecting_warnings() as messages:
        return sketch.render(file_format), messages


class _Drawing:
    def __init__(self, sketches: list["Sketch"], file_format: str) -> None:
        self._sketches, self._format = sketches, file_format
        self._waiting = collections.deque(range(len(sketches)))
        self._done: dict[int, tuple[bytes, list[str]]] = {}

    def _numbers(self) -> Iterator[int]:
        with suppress(IndexError):
            while True:
                yield self._waiting.popleft()

    def help_with(self, workers: "LocalWorkers") -> None:
        # What a worker fails to draw is drawn here afterwards, where any error can be seen.
        with suppress(Exception):
            workers.call(load_libraries)
            for number in self._numbers():
                self._done[number] = workers.call(_render, self._sketches[number], self._format)

    def finish(self, helpers: list[threading.Thread]) -> Figures:
        for number in self._numbers():
            self._done[number] = _render(self._sketches[number], self._format)
        for helper in helpers if len(self._done) < len(self._sketches) else []:
            helper.join()
        figures = []
        for number, sketch in enumerate(self._sketches):
            content, messages = self._done.get(number) or _render(sketch, self._format)
            figures.append((sketch, content))
            for message in messages:
                warn(message)
        return figures


@contextmanager
def drawing(
    ds: "xr.Dataset", file_format: str = "png", jobs: int | None = None
) -> Iterator[Callable[[], Figures]]:
    """Workers start on the figures. What this yields joins in, and gives them all."""
    from sensitivity.plots.gallery import sketches
    from sensitivity.sweep.workers import LocalWorkers

    every = sketches(ds)
    count = _helper_count(len(every), jobs)
    work = _Drawing(every, file_format)
    with closing(LocalWorkers(count)) as workers:
        helpers = [
            threading.Thread(target=work.help_with, args=[workers], daemon=True)
            for _ in range(count)
        ]
        for helper in helpers:
            helper.start()
        yield lambda: work.finish(helpers)


def seconds_to_draw(plan: "Plan", with_figures: bool) -> float:
    """A rough guess, for the time left: the verdict, the report and perhaps the figures."""
    surfaces = math.prod(plan.sizes.values())
    figures = _likely_figures(plan) if with_figures else 0
    return _SECONDS_A_FIGURE * figures + _SECONDS_A_SURFACE * surfaces * len(plan.study.metrics)
