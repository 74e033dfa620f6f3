"""Turns what pydantic found into one line: the key, the value and the remedy.

`schema` says what is wrong with a value. This module adds where the value stands in the study.
"""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager

from pydantic import ValidationError

from sensitivity.errors import InputError
from sensitivity.study.values import Arrays

_NAMES_A_KEY = re.compile(r"[\w-]+(: | = )")
_MISSING = {
    "images": 'add an [images] table, such as set = "sample"; or [frames], if none is clean',
    "noise": 'add a [[noise]] entry, such as model = "awgn" with sigma = 25',
    "denoiser": 'add a [[denoiser]] entry, such as method = "dct"',
    "model": 'add one, such as model = "mixed-linear"',
    "better": 'say which way is better, as better = "higher" or "lower"',
    "method": 'add one, such as method = "dct"',
}
_WORDING = {
    "int_type": "must be a whole number, without quotes or a point",
    "bool_type": "must be true or false, without quotes",
    "string_type": "must be text in quotes",
    "tuple_type": "must be entries in [[double brackets]]",
    "dict_type": "must be a table of keys and values",
    "too_short": "needs at least one entry",
}


def shown(value: object) -> str:
    """Write a value much as a study file does, in at most 80 characters."""
    if isinstance(value, Arrays):
        value = list(value)  # their names alone
    text = json.dumps(value, ensure_ascii=False, default=str)
    text = re.sub(r'"(\w+)": ', r"\1 = ", text)
    if len(text) > 80:
        return f"{text[:77]}..."
    return text


def _joined(place: str, reason: str) -> str:
    if not place:
        return reason
    if _NAMES_A_KEY.match(reason):
        return f"{place}.{reason}"
    return f"{place}: {reason}"


def _place(steps: tuple[int | str, ...]) -> str:
    """Write a location such as ("denoiser", 0, "beta") as ``denoiser[0].beta``."""
    place = ""
    for step in steps:
        if isinstance(step, int):
            place += f"[{step}]"
        else:
            place += f".{step}"
    return place.lstrip(".")


def explain(error: ValidationError) -> InputError:
    """Give the error to raise for the first problem that pydantic found."""
    problem = error.errors()[0]
    steps = problem["loc"]
    place = _place(steps)
    if problem["type"] == "missing":
        remedy = _MISSING.get(str(steps[-1]), "add it")
        return InputError(f"{place}: missing; {remedy}")
    raised_by_schema = problem.get("ctx", {}).get("error")
    reason = str(raised_by_schema or _WORDING.get(problem["type"], problem["msg"]))
    reason = reason.replace("Input should", "must")
    # A whole table is too long to quote, and the reason names the key in it.
    is_table = len(steps) < 2 or isinstance(steps[-1], int)
    if is_table and isinstance(problem["input"], dict):
        return InputError(_joined(place, reason))
    return InputError(f"{place} = {shown(problem['input'])}: {reason}")


@contextmanager
def within(place: str) -> Iterator[None]:
    """Say in which table an error was found, as in ``denoiser[0].beta: ...``.

    Unlike `errors.naming`, this joins the place with a dot to a message that starts with a key.
    """
    try:
        yield
    except InputError as error:
        raise InputError(_joined(place, str(error))) from None
