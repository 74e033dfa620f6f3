"""A sensor's figures as lines for a study file, or as JSON."""

import json
import math
import statistics
from collections.abc import Mapping
from typing import Any, NamedTuple

from sensitivity.errors import warn


class Measurement(NamedTuple):
    """Of one channel."""

    values: dict[str, float]
    """var_si, k and black."""
    doubts: list[str]
    errors: Mapping[str, float] = {}
    """Standard errors of those of the values that were measured."""
    profile: Mapping[str, float] = {}
    """var_si and k as the file states them."""


def all_doubts(channels: Mapping[str, Measurement]) -> list[str]:
    """Each once, after the names of its channels if it does not hold for all."""
    owners: dict[str, list[str]] = {}
    for name, each in channels.items():
        for doubt in each.doubts:
            owners.setdefault(doubt, []).append(name)
    return [
        doubt if len(names) == len(channels) else f"{', '.join(names)}: {doubt}"
        for doubt, names in owners.items()
    ]


def _record(each: Measurement) -> dict[str, Any]:
    errors = {f"{key}_error": None if math.isnan(v) else v for key, v in each.errors.items()}
    profile = {"noise_profile": dict(each.profile)} if each.profile else {}
    return each.values | errors | profile | {"warnings": each.doubts}


def as_json(channels: Mapping[str, Measurement], **more: Any) -> str:
    """Of several channels, the top level holds the means, and ``channels`` each one's own."""
    first, *others = channels.values()
    record = _record(first)
    if others:
        every = channels.values()
        record = {key: statistics.fmean(each.values[key] for each in every) for key in first.values}
        record["warnings"] = all_doubts(channels)
        record["channels"] = {name: _record(each) for name, each in channels.items()}
    return json.dumps(record | more, indent=1)


def _line(key: str, each: Measurement) -> str:
    notes = []
    if not math.isnan(error := each.errors.get(key, math.nan)):
        notes.append(f"± {error:.2g}")
    if key in each.profile:
        notes.append(f"the file's noise profile: {each.profile[key]:.4g}")
    digits = 6 if key == "black" and each.values[key] >= 100 else 4
    return "  # ".join([f"{key} = {each.values[key]:.{digits}g}", *notes])


def as_study_lines(channels: Mapping[str, Measurement], model: str) -> str:
    first = next(iter(channels.values()))
    shares_black = len({each.values["black"] for each in channels.values()}) == 1
    tables = [["[images]", _line("black", first)]] if shares_black and first.values["black"] else []
    for name, each in channels.items():
        table = ["[[noise]]", f'model = "{model}"', _line("var_si", each), _line("k", each)]
        if len(channels) > 1:
            table.insert(1, f'name = "{name}"')
        if not shares_black:
            table.append(f"# for this channel, in [images]: {_line('black', each)}")
        tables.append(table)
    return "\n\n".join(map("\n".join, tables))


def show(channels: Mapping[str, Measurement], model: str, wants_json: bool, **more: Any) -> None:
    for doubt in all_doubts(channels):
        warn(doubt)
    print(as_json(channels, **more) if wants_json else as_study_lines(channels, model), flush=True)
