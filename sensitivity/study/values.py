"""Turns Python's and NumPy's objects into the plain values of a study file.

`schema` then checks a dictionary from Python by the same rules as a file.
"""

import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


class Arrays(dict[str, ArrayLike]):
    """Images by their labels. They stay arrays, where any other becomes a list of values."""

    @classmethod
    def of(cls, given: Any) -> object:
        """Take a mapping of arrays, a list of them, or one. Give anything else back."""
        if isinstance(given, Mapping):
            return cls({str(name): array for name, array in given.items()})
        if hasattr(given, "shape"):
            return cls(image=given)
        if isinstance(given, list | tuple) and all(hasattr(each, "shape") for each in given):
            return cls({str(number): array for number, array in enumerate(given)})
        return given


def _as_meant(values: list[float], precision: float) -> list[float]:
    """Take the rounding errors off evenly spaced values, such as ``np.arange`` gives.

    `precision` is the machine epsilon of the type that they had. Other values are left alone.
    """
    if len(values) < 3 or not np.isfinite(values).all() or not any(values):
        return values
    scale = max(abs(value) for value in values)
    rounding_error = 4 * len(values) ** 0.5 * precision * scale
    unevenness = np.ptp(np.diff(values))
    if unevenness > 4 * rounding_error:
        return values
    decimals = math.floor(-math.log10(rounding_error)) - 1
    rounded = [round(value, decimals) + 0.0 for value in values]  # adding 0 turns −0 into 0
    if np.allclose(rounded, values, rtol=0, atol=rounding_error):
        return rounded
    return values


def _plain_array(array: np.ndarray) -> object:
    if array.dtype.kind == "f" and array.ndim == 0:
        return float(str(array))  # by way of text, so that a float32 of 0.1 becomes 0.1
    if array.dtype.kind == "f" and array.ndim == 1:
        return _as_meant(array.tolist(), float(np.finfo(array.dtype).eps))
    return _plain(array.tolist())


def _plain_list(values: Sequence[object]) -> object:
    items: list[Any] = [_plain(value) for value in values]
    if all(type(item) is float for item in items):
        return _as_meant(items, float(np.finfo(float).eps))
    return items


def _plain(value: object) -> object:
    if isinstance(value, Mapping):
        return plain_table(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if callable(value):
        return value
    if hasattr(value, "__array__"):
        return _plain_array(np.asarray(value))
    if isinstance(value, list | tuple):
        return _plain_list(value)
    return value


def plain_table(table: Mapping[str, object]) -> dict[str, object]:
    """Copy a table, with paths as text and NumPy's values as Python's, at any depth.

    Callables are kept, and so are the images under a key ``arrays``.
    """
    plain = {}
    for key, value in table.items():
        if str(key).lower() == "arrays":
            plain[str(key)] = Arrays.of(value)
        else:
            plain[str(key)] = _plain(value)
    return plain
