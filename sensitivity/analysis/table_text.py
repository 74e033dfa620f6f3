"""A table of an analysis, and its text for people to read."""

import math
import re
from typing import Any, NamedTuple

import pandas as pd

from sensitivity.analysis.words import SYMBOLS, percent, plus_minus
from sensitivity.results import ERROR_DIMS

COMPANIONS = ("_open", "_se", "_coarse", "_inner", "_outer", "_safe", "_interpolated")
_SIGNED_PERCENT = re.compile(r"(best_)?delta_(v|k|sigma)(_min|_max|_q1|_q3|_median)?")
_PERCENT = re.compile(r"square|share|(largest_)?spread")


class Table(NamedTuple):
    name: str
    title: str
    frame: pd.DataFrame
    """Unrounded; errors and spreads are fractions."""

    def _shown(self) -> list[str]:
        companions = {name + end for name in self.frame for end in COMPANIONS}
        return [name for name in self.frame if name not in companions]

    def numeric(self) -> list[bool]:
        """Which columns of `text` hold numbers."""
        return [self.frame[name].dtype.kind in "if" for name in self._shown()]

    def text(self) -> tuple[list[str], list[list[str]]]:
        """The header and rows for people to read. A limit's companions are folded into it."""
        columns = self._shown()
        header = [
            re.sub("delta_(sigma|[vk])|^beta$|^sigma$", lambda key: SYMBOLS[key[0]], name)
            .replace("_", " ")
            .replace("var si", "var_si")
            .replace("cases", "estimates")  # each realization of a case is counted
            for name in columns
        ]
        rows = self.frame.to_dict("records")
        return header, [[_cell(name, row) for name in columns] for row in rows]


def _percent(column: str, value: float) -> str:
    if column == "square":
        return plus_minus(value)
    return percent(value).lstrip("+" if _PERCENT.fullmatch(column) else "")


def _cell(column: str, row: dict[Any, Any]) -> str:
    value = row[column]
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return "" if value is None else str(value)
    is_open, error = row.get(f"{column}_open"), row.get(f"{column}_se", math.nan)
    if math.isnan(value):
        undefined = column in ERROR_DIMS or column.endswith(("_q1", "_q3", "_median"))
        if is_open:
            return "open (interpolated)" if row.get(f"{column}_interpolated") else "open"
        return "undefined" if undefined else "n/a"
    if _SIGNED_PERCENT.fullmatch(column) or _PERCENT.fullmatch(column):
        if row.get(f"{column}_coarse") and f"{column}_inner" not in row:
            return f"{_percent(column, value)} or more (coarse grid)"
        if row.get(f"{column}_coarse"):
            ends = (_percent(column, row[f"{column}_{end}"]) for end in ("inner", "outer"))
            return " to ".join(ends) + " (coarse grid)"
        text = _percent(column, value) + (" or more" if is_open else "")
        text += f" ± {error:.1%}" if error >= 0 else ""
        return text + (" (interpolated)" if row.get(f"{column}_interpolated") else "")
    if value == round(value, 3) and abs(value) < 1e9:  # a setting, not a measurement
        return f"{value:g}"
    if abs(value) >= 1:
        return f"{value:.2f}"
    return f"{value:.4f}" if abs(value) >= 5e-5 else f"{value:.1e}"
