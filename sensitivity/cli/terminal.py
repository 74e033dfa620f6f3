"""Results go to standard output; progress and messages to standard error."""

import io
import logging
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from sensitivity.errors import InputError, InputWarning


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


@contextmanager
def messages() -> Iterator[None]:
    """Print the package's warnings and notes as plain lines, each once."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A pipe on Windows defaults to a code page that has no σ.
            stream.reconfigure(
                encoding=None if stream.isatty() else "utf-8", errors="backslashreplace"
            )
    shown = set()

    def show(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            say(f"warning: {message}")

    log, notes = logging.getLogger("sensitivity"), _Notes()
    log.setLevel(logging.INFO)
    log.addHandler(notes)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", InputWarning)
            warnings.showwarning = show
            yield
    finally:
        log.removeHandler(notes)


def pairs(option: str, items: Iterable[str] | None, example: str) -> dict[str, str]:
    """Repeated KEY=VALUE options."""
    found = {}
    for item in items or []:
        key, equals, value = item.partition("=")
        if not (equals and key.strip() and value.strip()):
            raise InputError(f"{option} {item}: write it as in {option} {example}")
        found[key.strip()] = value.strip()
    return found


def typed_pairs(option: str, items: Iterable[str] | None, example: str) -> dict[str, Any]:
    """Repeated KEY=VALUE options, whose values are read as in a study file, or else as text."""
    import tomllib

    typed = {}
    for key, text in pairs(option, items, example).items():
        try:
            typed[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            typed[key] = text
    return typed


def print_table(title: str, rows: Sequence[Sequence[str]], numeric: Sequence[bool] = ()) -> None:
    """Plain columns that are never cut or wrapped, so that they survive a pipe."""
    from rich.cells import cell_len

    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    print(f"\n{title}")
    for row in rows:
        cells = []
        for index, cell in enumerate(row):
            gap = " " * (widths[index] - cell_len(cell))
            cells.append(gap + cell if numeric and numeric[index] else cell + gap)
        print("  " + "  ".join(cells).rstrip())
