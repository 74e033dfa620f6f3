"""Lets a message spell an option as its reader would write it.

The same code serves a study, a command and a Python call, and is told which by a `Caller`.
"""

import enum


class Caller(enum.Enum):
    """Who asks, which decides how a message spells an option."""

    STUDY = enum.auto()
    COMMAND = enum.auto()
    PYTHON = enum.auto()

    def option(self, key: str, value: float | bool | None = None) -> str:
        """Spell an option as this caller writes it: ``peak = 255``, ``--peak 255``, and so on."""
        if self is Caller.COMMAND:
            return _flag(key, value)
        if value is None:
            return key
        text = str(value) if isinstance(value, bool) else f"{value:g}"
        if self is Caller.STUDY:
            return f"{key} = {text.lower()}"
        return f"{key}={text}"


def _flag(key: str, value: float | bool | None) -> str:
    name = key.replace("_", "-")
    if value is False:
        return f"--no-{name}"
    if value is None or value is True:
        return f"--{name}"
    return f"--{name} {value:g}"
