"""Expands the values of a study by one rule: a list or a range becomes a dimension.

A range is a table of start, stop and step. Whatever `expand` gives as a tuple is swept, and the
rest of the package tells a swept key from a fixed one by that type.
"""

import math
import re
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, TypeVar

from sensitivity.errors import InputError, choose

MOST_CELLS = 50_000_000
MOST_VALUES = 100_000  # along one dimension

Value = bool | int | float | str
Axis = tuple[Value, ...]
"""The values of a swept key."""
Sweeps = dict[str, Value | Axis]
"""The keys of an entry. Each has one value, or is swept."""
Params = dict[str, Any]
"""The keyword arguments of one call. Their types are for the function that is called to say."""

Item = TypeVar("Item")


def number(value: object) -> int | float:
    """Give a finite number as Python's own int or float, and refuse anything else."""
    if isinstance(value, str) and re.fullmatch(r"\s*[-+]?\d*,\d+\s*", value):
        raise InputError(f"has a decimal comma; write {value.replace(',', '.')} without quotes")
    if isinstance(value, str) and value.strip().endswith("%"):
        raise InputError("write a percentage as a fraction, such as 0.2 for 20%")
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError("must be a number, without quotes")
    if not abs(value) < 1e300:  # type: ignore[operator]
        raise InputError("must be a finite number")
    if isinstance(value, Integral):
        return int(value)
    return float(value) + 0.0  # adding 0 turns −0 into 0


def _range(table: dict[str, object]) -> Axis:
    """Give the values from start up to and including stop."""
    given = {choose(key, ("start", "stop", "step"), "key"): value for key, value in table.items()}
    if len(given) < 3:
        raise InputError("a range needs start, stop and step")
    ends = [number(given[key]) for key in ("start", "stop", "step")]
    # In decimal, so that the coordinates are the numbers that the user would type.
    start, stop, step = (Decimal(repr(end)) for end in ends)
    if step == 0:
        raise InputError("step is 0, so the range never ends; give a positive step")
    if stop < start or step < 0:
        raise InputError("the range is reversed; let start be the lower end and step positive")
    count = math.floor((stop - start) / step + Decimal("1e-9")) + 1
    if count > MOST_VALUES:
        raise InputError(
            f"has {count:.3g} values, over the limit of {MOST_VALUES:,} along a dimension "
            "(and 50 million result cells in all); take a larger step"
        )
    if count == 1 and stop > start:
        raise InputError("step is larger than the range; if it is a percentage, write a fraction")
    values = [start + index * step for index in range(count)]
    if all(isinstance(end, int) for end in ends):
        return tuple(int(value) for value in values)
    return tuple(float(value) + 0.0 for value in values)


def _listed(values: list[Any]) -> Axis:
    """Give texts or booleans in their own order, and numbers rising and all of one type."""
    if not values:
        raise InputError("the list is empty; give at least one value")
    if len(values) > MOST_VALUES:
        raise InputError(f"has over {MOST_VALUES:,} values; give fewer")
    are_texts = all(isinstance(value, str) for value in values)
    are_booleans = all(isinstance(value, bool) for value in values)
    if are_texts or are_booleans:
        return refuse_repeats(values)
    numbers = sorted(number(value) for value in values)
    fit_in_int64 = all(isinstance(value, int) and abs(value) < 2**63 for value in numbers)
    if not fit_in_int64:
        numbers = [float(value) for value in numbers]
    return refuse_repeats(numbers)


def refuse_repeats(values: Sequence[Item]) -> tuple[Item, ...]:
    """Give the values as a tuple, after checking that none comes twice."""
    for value, count in Counter(values).items():
        if count > 1:
            raise InputError(f"{value!r} is repeated; give each value once")
    return tuple(values)


def expand(value: object) -> Value | Axis:
    """Give a list or a range as a tuple, rising if it is of numbers, and one value as it is."""
    if isinstance(value, dict):
        return _range(value)
    if isinstance(value, range) and len(value) > MOST_VALUES:
        raise InputError(f"has over {MOST_VALUES:,} values; give fewer")
    if isinstance(value, list | tuple | range):
        return _listed(list(value))
    if isinstance(value, str | bool):
        return value
    return number(value)


def values_of(value: Value | Axis) -> Axis:
    """Give the values that a key takes, whether it is swept or not."""
    if isinstance(value, tuple):
        return value
    return (value,)
