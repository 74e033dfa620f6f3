"""Writes to the terminal: results to standard output, progress and messages to standard error."""

import io
import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from sensitivity.errors import InputWarning


def say(message: str) -> None:
    """Print a message that is not part of a command's result."""
    print(message, file=sys.stderr, flush=True)


class _Notes(logging.Handler):
    """Prints what the package logs, as plain lines."""

    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


@contextmanager
def messages() -> Iterator[None]:
    """Print the package's warnings and notes as plain lines, each once."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A pipe on Windows defaults to a code page that has no σ.
            encoding = None if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    shown = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            say(f"warning: {message}")

    notes = _Notes()
    log = logging.getLogger("sensitivity")
    log.setLevel(logging.INFO)
    log.addHandler(notes)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", InputWarning)
            warnings.showwarning = show
            yield
    finally:
        log.removeHandler(notes)


def print_table(title: str, rows: Sequence[Sequence[str]], numeric: Sequence[bool] = ()) -> None:
    """Print plain columns that are never cut or wrapped, so that they survive a pipe.

    The columns that are `numeric` are aligned at the right.
    """
    from rich.cells import cell_len

    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    print(f"\n{title}")
    for row in rows:
        cells = []
        for index, cell in enumerate(row):
            gap = " " * (widths[index] - cell_len(cell))
            if numeric and numeric[index]:
                cells.append(gap + cell)
            else:
                cells.append(cell + gap)
        print("  " + "  ".join(cells).rstrip())
