"""Prints a measurement as lines for a study file, as JSON, and as a table for a notebook.

The methods of `Measurement` call these functions, and `measurement_file` reads the JSON back.
"""

import html
import json
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from sensitivity.noise.autocorrelation import neighbour_correlations

if TYPE_CHECKING:
    from sensitivity.sensors.measurement import Measurement

_KEYS = ("var_si", "k", "black")
_ROW_OF_NUMBERS = re.compile(r"\[\n[-+\de.,\s]+\]")


def _record(measured: "Measurement") -> dict[str, object]:
    """Give the JSON entries that the whole measurement and each of its channels have."""
    record: dict[str, object] = {key: getattr(measured, key) for key in _KEYS}
    record |= {f"{key}_error": error for key, error in measured.errors.items()}
    if measured.profile:
        record["noise_profile"] = dict(measured.profile)
    if measured.channel_name:
        record["channel_name"] = measured.channel_name
    record["warnings"] = measured.warnings
    table = measured.autocorrelation
    record["autocorrelation"] = None if table is None else table.round(6).tolist()
    return record


def _on_one_line(row: re.Match[str]) -> str:
    """Join a row of the autocorrelation, of which `json` puts each number on its own line."""
    without_spaces = "".join(row.group().split())
    return without_spaces.replace(",", ", ")


def as_json(measured: "Measurement") -> str:
    """Give the text of a measurement file.

    Of several channels, the top level holds the means, and ``channels`` each one's own.
    """
    record = _record(measured) | {"model": measured.model}
    if measured.channels:
        record["channels"] = {name: _record(each) for name, each in measured.channels.items()}
    if measured.is_mosaic is not None:
        record["mosaic"] = measured.is_mosaic
    text = json.dumps(record | dict(measured.counts), indent=1)
    return _ROW_OF_NUMBERS.sub(_on_one_line, text)


def _correlation(measured: "Measurement") -> str:
    """Describe the correlation of neighbours, and any other that is clearly stronger."""
    if measured.autocorrelation is None:
        return "white"
    along, down = neighbour_correlations(measured.autocorrelation)
    text = f"{along:z.2f} along a row and {down:z.2f} down a column"
    others = abs(measured.autocorrelation)
    centre = len(others) // 2
    others[centre, centre] = 0
    if others.max() < max(abs(along), abs(down)) + 0.05:
        return text
    # Opposite lags are equal, and the last of them is the one that points down.
    row, column = np.argwhere(others == others.max())[-1]
    strongest = measured.autocorrelation[row, column]
    return f"{text}, and by {strongest:.2f} at {row - centre} down and {column - centre} across"


def _figure(key: str, measured: "Measurement") -> str:
    """Write one of the three figures. A high black needs more digits to keep its fraction."""
    value = getattr(measured, key)
    if key == "black" and value >= 100:
        return f"{value:.6g}"
    return f"{value:.4g}"


def _comments(key: str, measured: "Measurement") -> list[str]:
    """Give what is said beside a figure: its error, and what a raw file states for it."""
    comments = []
    error = measured.errors.get(key)
    if error is not None:
        comments.append(f"± {error:.2g}")
    if key in measured.profile:
        comments.append(f"the file's noise profile: {measured.profile[key]:.4g}")
    return comments


def _line(key: str, measured: "Measurement") -> str:
    """Write a figure as a line of TOML, with its comments."""
    return "  # ".join([f"{key} = {_figure(key, measured)}", *_comments(key, measured)])


def as_study_lines(measured: "Measurement") -> str:
    """Give TOML with a noise entry for each channel, and the black level if it is not 0."""
    channels = measured.by_channel()
    first = next(iter(channels.values()))
    shares_black = all(each.black == first.black for each in channels.values())
    tables = []
    if shares_black and first.black:
        tables.append(["[images]", _line("black", first)])
    for name, each in channels.items():
        table = ["[[noise]]"]
        if len(channels) > 1:
            table.append(f"name = {json.dumps(name, ensure_ascii=False)}")
        table += [f'model = "{each.model}"', _line("var_si", each), _line("k", each)]
        if each.autocorrelation is not None:
            table.append(f"# not white: neighbours correlate by {_correlation(each)}")
        if not shares_black:
            table.append(f"# for this channel, in [images]: {_line('black', each)}")
        tables.append(table)
    if measured.autocorrelation is not None and first.scatter:
        tables[-1].append('# a study takes that with measured = "FILE", saved from --json')
    tables[-1] += [f"# {' '.join(remark.split())}" for remark in measured.remarks]
    return "\n\n".join("\n".join(table) for table in tables)


def as_one_line(measured: "Measurement") -> str:
    """Give the figures, and what else there is to look at."""
    parts = [f"{key}={_figure(key, measured)}" for key in _KEYS]
    if measured.autocorrelation is not None:
        parts.append(f"correlation: {_correlation(measured)}")
    if measured.channels:
        parts.append(f"channels={list(measured.channels)}")
    if measured.warnings:
        parts.append(f"warnings={measured.warnings}")
    return f"Measurement({', '.join(parts)})"


def html_row(cells: Sequence[str], tag: str) -> str:
    """Write a row of an HTML table, whose cells have this `tag`."""
    return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def as_html(measured: "Measurement") -> str:
    """Give a table with a row for each channel, and the warnings under it."""
    head = [*_KEYS, "correlation of neighbours"]
    if measured.channels:
        head.insert(0, "channel")
    rows = [html_row(head, "th")]
    for name, each in measured.by_channel().items():
        cells = [" ".join([_figure(key, each), *_comments(key, each)]) for key in _KEYS]
        cells.append(_correlation(each))
        if measured.channels:
            cells.insert(0, name)
        rows.append(html_row(cells, "td"))
    power = "²" if measured.exponent == 2 else ""
    caption = f"<caption>Variance = var_si + k·(x − black){power}</caption>"
    sentences = [*(f"Warning: {warning}" for warning in measured.warnings), *measured.remarks]
    items = "".join(f"<li>{html.escape(sentence)}</li>" for sentence in sentences)
    return (
        f"<div class='mathjax_ignore'><table>{caption}{''.join(rows)}</table><ul>{items}</ul></div>"
    )
