"""Turns what pydantic found into one line: the key, the value and the remedy."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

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


def shown(value: Any) -> str:
    value = list(value) if isinstance(value, Arrays) else value
    text = json.dumps(value, ensure_ascii=False, default=str)
    text = re.sub(r'"(\w+)": ', r"\1 = ", text)
    return text if len(text) <= 80 else f"{text[:77]}..."


def _joined(place: str, reason: str) -> str:
    if not place:
        return reason
    return f"{place}.{reason}" if _NAMES_A_KEY.match(reason) else f"{place}: {reason}"


def explain(error: ValidationError) -> InputError:
    problem = error.errors()[0]
    steps = [f"[{step}]" if isinstance(step, int) else f".{step}" for step in problem["loc"]]
    place = "".join(steps).lstrip(".")
    if problem["type"] == "missing":
        return InputError(f"{place}: missing; {_MISSING.get(str(problem['loc'][-1]), 'add it')}")
    reason = str(
        problem.get("ctx", {}).get("error") or _WORDING.get(problem["type"], problem["msg"])
    )
    reason = reason.replace("Input should", "must")
    is_table = len(steps) < 2 or isinstance(problem["loc"][-1], int)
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
