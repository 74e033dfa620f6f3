"""Python's and NumPy's objects as the plain values of a study file."""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np


class Arrays(dict[str, Any]):
    """Images by their labels. They stay arrays, where any other becomes a list of values."""

    @classmethod
    def of(cls, given: Any) -> Any:
        """Take a mapping of arrays, a list of them, or one. Give anything else back."""
        if isinstance(given, Mapping):
            return cls({str(name): array for name, array in given.items()})
        if hasattr(given, "shape"):
            return cls(image=given)
        if isinstance(given, list | tuple) and all(hasattr(each, "shape") for each in given):
            return cls({str(number): array for number, array in enumerate(given)})
        return given


def _as_meant(values: list[float], precision: float) -> list[float]:
    """Evenly spaced values, as from ``np.arange``, without their rounding errors."""
    if len(values) < 3 or not np.isfinite(values).all() or not any(values):
        return values
    scale = max(map(abs, values))
    noise = 4 * len(values) ** 0.5 * precision * scale
    if np.ptp(np.diff(values)) > 4 * noise:
        return values
    decimals = math.floor(-math.log10(noise)) - 1
    rounded = [round(value, decimals) + 0.0 for value in values]
    return rounded if np.allclose(rounded, values, rtol=0, atol=noise) else values


def plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {
            str(key): Arrays.of(item) if str(key).lower() == "arrays" else plain(item)
            for key, item in value.items()
        }
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if callable(value):
        return value
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        if array.dtype.kind == "f" and array.ndim == 1:
            return _as_meant(array.tolist(), float(np.finfo(array.dtype).eps))
        is_float = array.dtype.kind == "f" and array.ndim == 0
        return float(str(array)) if is_float else plain(array.tolist())
    if isinstance(value, list | tuple):
        items = [plain(item) for item in value]
        are_floats = all(type(item) is float for item in items)
        return _as_meant(items, float(np.finfo(float).eps)) if are_floats else items
    return value
