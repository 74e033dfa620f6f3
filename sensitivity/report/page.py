"""One HTML page that needs no other file and no network."""

import base64
import json
import tomllib
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import xarray as xr
from matplotlib.colors import to_hex

from sensitivity.analysis.cases import by_case, cases
from sensitivity.analysis.claims import Verdict
from sensitivity.analysis.lookup import tolerances
from sensitivity.analysis.regions import loss
from sensitivity.analysis.settings import at_best_setting
from sensitivity.analysis.table_text import Table
from sensitivity.analysis.tables import tables
from sensitivity.analysis.words import amount
from sensitivity.errors import InputError, listing
from sensitivity.plots.gallery import Sketch
from sensitivity.plots.maps import BAND_COLOURS, BANDS
from sensitivity.plots.regions import case_surfaces
from sensitivity.plots.selection import has_plane, interpolation_note, select
from sensitivity.results import metric_names
from sensitivity.results.measured import why_unused
from sensitivity.storage import replacing

# These keep the page small enough to mail.
_MOST_ROWS = 5000
_MOST_MAP_CELLS = 1_500_000


def _maps(ds: xr.Dataset) -> dict[str, Any] | None:
    """Each case's loss map for the page's script to draw: a digit for each cell's colour band."""
    if not (has_plane(ds) and tolerances(ds)):
        return None
    ds = at_best_setting(ds)
    ds = ds.drop_sel(denoiser=list(why_unused(ds)))
    count = len(cases(ds)) * ds.sizes["denoiser"] * len(tolerances(ds))
    if not 0 < count * ds.sizes["delta_v"] * ds.sizes["delta_k"] <= _MOST_MAP_CELLS:
        return None
    maps: dict[str, Any] = {}
    for metric, limit in tolerances(ds).items():
        maps[metric] = {
            "edges": [amount(ds, metric, edge, "g") for edge in BANDS * limit],
            "by": [],
        }
        for index, setting in enumerate(ds.setting.values.tolist()):
            one = ds.isel(denoiser=[index])
            lost = (
                by_case(one, loss(one, metric)).transpose("case", ..., "delta_v", "delta_k").values
            )
            bands = np.where(np.isnan(lost), 9, np.digitize(lost, BANDS * limit))
            boundaries = case_surfaces(one, metric).boundaries()
            drawn = [
                {
                    "bands": (cells + ord("0")).astype(np.uint8).tobytes().decode(),
                    "lines": [line.round(3).tolist() for line in boundary],
                }
                for cells, boundary in zip(bands, boundaries, strict=True)
            ]
            maps[metric]["by"].append(
                {"setting": setting + interpolation_note(one), "cases": drawn}
            )
    axes = {"across": ds.delta_v.values.tolist(), "up": ds.delta_k.values.tolist()}
    return axes | {"colours": [to_hex(colour) for colour in BAND_COLOURS], "metrics": maps}


def _table(table: Table, case_numbers: dict[str, int]) -> dict[str, Any]:
    frame = table.frame.head(_MOST_ROWS)
    header, cells = table._replace(frame=frame).text()
    rows = [
        {"cells": row, "metric": record.get("metric"), "case": case_numbers.get(record.get("case"))}
        for row, record in zip(cells, frame.to_dict("records"), strict=True)
    ]
    left_out = len(table.frame) - len(frame)
    return {
        "title": table.title,
        "header": header,
        "numeric": table.numeric(),
        "rows": rows,
        "left_out": left_out,
    }


def _title(ds: xr.Dataset) -> str:
    """A study without a title is named after its file, or just "study". Say what it is about."""
    if "title" in tomllib.loads(ds.study):
        return str(ds.title)
    count = ds.sizes["image"]
    about = f"{listing(ds.denoiser.values, 4)} under {listing(ds.noise.values, 3)}"
    about = f"{about}, on {count} image{'s' * (count > 1)}"
    return f"Noise sensitivity of {about}" if ds.title == "study" else f"{ds.title}: {about}"


def check_page_name(path: Path) -> None:
    """Refuse a name that is a result's."""
    if path.suffix.lower() == ".nc":
        raise InputError(f"{path}: the page would replace a result; end the name in .html")


def report_content(ds: xr.Dataset, claims: Verdict) -> dict[str, Any]:
    """All that the page shows but the figures."""
    ds = select(ds, {})
    names = [name for name, _ in cases(ds)]
    numbers = {name: at for at, name in enumerate(names)}
    return {
        "title": _title(ds),
        "verdict": list(claims.laid_out())[1:],
        "metrics": {metric: ds[metric].long_name for metric in metric_names(ds)},
        "cases": names,
        "tables": [_table(table, numbers) for table in tables(ds)],
        "maps": _maps(ds),
        "study": ds.study,
        "versions": json.loads(ds.versions),
    }


def write_page(content: dict[str, Any], figures: list[tuple[Sketch, bytes]], path: Path) -> None:
    """`figures` are PNG."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    encoded = [(sketch, base64.b64encode(picture).decode()) for sketch, picture in figures]
    page = environment.get_template("page.html").render(**content, figures=encoded)
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")
