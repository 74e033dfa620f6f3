"""The one rule: a list or a {start, stop, step} range becomes a dimension."""

import math
import re
from collections import Counter
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

from sensitivity.errors import InputError, choose

MOST_CELLS = 50_000_000
MOST_VALUES = 100_000  # along one dimension

Value = bool | int | float | str
Axis = tuple[Value, ...]


def number(value: Any) -> int | float:
    if isinstance(value, str) and re.fullmatch(r"\s*[-+]?\d*,\d+\s*", value):
        raise InputError(f"has a decimal comma; write {value.replace(',', '.')} without quotes")
    if isinstance(value, str) and value.strip().endswith("%"):
        raise InputError("write a percentage as a fraction, such as 0.2 for 20%")
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError("must be a number, without quotes")
    if not abs(value) < 1e300:  # type: ignore[operator]
        raise InputError("must be a finite number")
    return int(value) if isinstance(value, Integral) else float(value) + 0.0  # no −0


def _range(table: dict[str, Any]) -> Axis:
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
    kind = int if all(isinstance(end, int) for end in ends) else float
    return tuple(kind(start + index * step) + 0 for index in range(count))


def _listed(values: list[Any]) -> Axis:
    if not values:
        raise InputError("the list is empty; give at least one value")
    if len(values) > MOST_VALUES:
        raise InputError(f"has over {MOST_VALUES:,} values; give fewer")
    if not any(all(isinstance(value, kind) for value in values) for kind in (str, bool)):
        numbers = sorted(number(value) for value in values)
        whole = all(isinstance(value, int) and abs(value) < 2**63 for value in numbers)
        values = numbers if whole else [float(value) for value in numbers]
    return refuse_repeats(values)


def refuse_repeats(values: Any) -> Axis:
    if repeated := [value for value, count in Counter(values).items() if count > 1]:
        raise InputError(f"{repeated[0]!r} is repeated; give each value once")
    return tuple(values)


def expand(value: Any) -> Value | Axis:
    """A tuple of values for a list or a range, rising if they are numbers; else the one value."""
    if isinstance(value, dict):
        return _range(value)
    if isinstance(value, range) and len(value) > MOST_VALUES:
        raise InputError(f"has over {MOST_VALUES:,} values; give fewer")
    if isinstance(value, list | tuple | range):
        return _listed(list(value))
    return value if isinstance(value, str | bool) else number(value)


def values_of(value: Value | Axis) -> Axis:
    return value if isinstance(value, tuple) else (value,)
