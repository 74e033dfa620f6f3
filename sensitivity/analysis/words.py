"""Numbers and settings as the verdict, the tables and the figures write them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from sensitivity.analysis.lookup import tolerances

SYMBOLS = {"beta": "β", "sigma": "σ", "delta_v": "δV", "delta_k": "δk", "delta_sigma": "δσ"}
PARAMETERS = {"delta_v": "var_si", "delta_k": "k", "delta_sigma": "σ"}


def percent(value: float) -> str:
    if math.isnan(value):
        return "undefined"
    if value == 0:
        return "0%"
    return f"{value:+.1%}" if abs(value) < 0.0095 else f"{value:+.0%}"


def plus_minus(value: float) -> str:
    return "±" + percent(value).lstrip("+")


def exact_percent(value: float) -> str:
    """With every digit, as rounding could move a limit outwards."""
    return f"{round(100 * value, 4):+g}%" if value else "0%"


def size_text(value: float) -> str:
    return "±" + exact_percent(value).lstrip("+")


def score_name(ds: xr.Dataset, metric: str) -> str:
    """Such as "PSNR in dB"."""
    return ds[metric].long_name + (" in dB" if ds[metric].units == "dB" else "")


def criterion(ds: xr.Dataset, metrics: Sequence[str]) -> str:
    """Such as "0.5 dB of PSNR"."""
    parts = [f"{amount(ds, m, tolerances(ds)[m], 'g')} of {ds[m].long_name}" for m in metrics]
    return ", ".join(parts)


def amount(ds: xr.Dataset, metric: str, value: float, spec: str = ".3g") -> str:
    """A value of a metric, with its unit."""
    return f"{value:{spec}}" + (" dB" if ds[metric].attrs["units"] == "dB" else "")


def key_text(key: str, value: Any) -> str:
    return f"{SYMBOLS.get(key, key)} = {value_text(value)}"


def value_text(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def errors_text(errors: Mapping[str, float]) -> str:
    """Such as "var_si 5% low and k 15% high", or "the truth"."""
    parts = [
        f"{PARAMETERS[error]} {percent(abs(value)).lstrip('+')} {'high' if value > 0 else 'low'}"
        for error, value in errors.items()
        if value
    ]
    return " and ".join(parts) or "the truth"
