"""Shows how far a run is: a bar in a notebook or on a terminal, and lines in a log."""

import datetime
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

Progress = Callable[[int, int, float | None], None]
"""Told the points done, the points in all, and the seconds left if that is known.

At the end they are None again.
"""

_LOG_EVERY, _NOTEBOOK_EVERY = 10, 0.25  # seconds


class _Words(NamedTuple):
    """What is being done, and to what."""

    doing: str
    things: str

    def status(self, done: int, total: int, seconds_left: float | None) -> str:
        count = f"{done:,} of {total:,} {self.things}"
        if not done and self.doing == "Sweeping":
            return f"{count}; starting the workers, which compile their kernels on a first run"
        if seconds_left is None:
            return count
        return f"{count}, {datetime.timedelta(seconds=round(seconds_left))} left"

    def line(self, done: int, total: int, seconds_left: float | None) -> str:
        return f"{self.doing}: {self.status(done, total, seconds_left)}"


def _throttled(show: Progress, interval: float) -> Progress:
    last = 0.0

    def update(done: int, total: int, seconds_left: float | None) -> None:
        nonlocal last
        if not done or (done, seconds_left) == (total, None) or time.monotonic() - last > interval:
            last = time.monotonic()
            show(done, total, seconds_left)

    return update


def _in_notebook() -> bool:
    ipython: Any = sys.modules.get("IPython")
    return bool(ipython) and hasattr(ipython.get_ipython(), "kernel")


def _notebook_bar(words: _Words) -> Progress:
    """Plain HTML, which needs no widgets."""
    from IPython.display import DisplayHandle

    handle = DisplayHandle()

    def show(done: int, total: int, seconds_left: float | None) -> None:
        text = words.line(done, total, seconds_left)
        bar = f'<progress value="{done}" max="{total}"></progress> {text}'
        output = handle.update if done else handle.display
        output({"text/html": bar, "text/plain": text}, raw=True)

    return _throttled(show, _NOTEBOOK_EVERY)


def _log_lines(words: _Words) -> Progress:
    def show(done: int, total: int, seconds_left: float | None) -> None:
        if total > 1:
            print(words.line(done, total, seconds_left), file=sys.stderr, flush=True)

    return _throttled(show, _LOG_EVERY)


@contextmanager
def progress_bar(
    afterwards: float = 0, doing: str = "Sweeping", things: str = "points"
) -> Iterator[Progress]:
    """`afterwards` is the seconds of work that follow the sweep, and count in the time left."""
    with _display(_Words(doing, things)) as show:
        yield lambda done, total, left: show(
            done, total, None if left is None else left + afterwards
        )


@contextmanager
def _display(words: _Words) -> Iterator[Progress]:
    if _in_notebook():
        yield _notebook_bar(words)
        return
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    if not console.is_interactive:
        yield _log_lines(words)
        return
    columns = progress.SpinnerColumn(), words.doing, progress.BarColumn(20), "{task.description}"
    with progress.Progress(*columns, console=console, transient=True, refresh_per_second=4) as bar:
        task = bar.add_task("starting", total=None)
        yield lambda done, total, left: bar.update(
            task, description=words.status(done, total, left), completed=done, total=total
        )
