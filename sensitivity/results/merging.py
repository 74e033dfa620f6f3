"""Joins the denoisers of results that were made from the same noisy images."""

import json
import tomllib
from collections.abc import Sequence
from typing import Any

import numpy as np
import tomli_w
import xarray as xr

from sensitivity.errors import InputError, listing, warn
from sensitivity.results.dimensions import LAST_DIMS, metric_names, swept_keys
from sensitivity.results.measured import run_numbers
from sensitivity.results.schema import FORMAT_VERSION, migrated
from sensitivity.variables import CASE_DIMS, SCORES


def _difference(first: xr.Dataset, other: xr.Dataset) -> str | None:
    """What keeps two results from being compared."""
    if first.attrs["reference"] != other.attrs["reference"]:
        return "references differ (one has clean images, and one only frames)"
    for dim in (*CASE_DIMS, *swept_keys(first, "noise"), *swept_keys(other, "noise"), *LAST_DIMS):
        values: list[list[Any]] = [
            np.atleast_1d(ds[dim]).tolist() if dim in ds.coords else [] for ds in (first, other)
        ]
        if odd := sorted(set(values[0]) ^ set(values[1])):
            return f"{dim} values differ (only one of them has {listing(odd, 6)})"
    for dim in set(swept_keys(first, "denoiser")) & set(swept_keys(other, "denoiser")):
        if set(first[dim].values) != set(other[dim].values):
            return f"{dim} values differ"
    if first.attrs["seed"] != other.attrs["seed"]:
        return f"seeds differ ({first.attrs['seed']} and {other.attrs['seed']})"
    other = _in_order_of(first, other)
    changed = (first.image_sha256 != other.image_sha256).any("channel") | (first.peak != other.peak)
    changed |= abs(first.black - other.black) > 1e-9 * first.peak
    if changed.any():
        names = listing(first.image[changed].values, 6)
        return f"images differ in their pixels, peak or black level ({names})"
    for label, *texts in zip(
        first.noise.values,
        first.noise_definition.values,
        other.noise_definition.values,
        strict=True,
    ):
        mine, theirs = ({"correlation": 0} | json.loads(text) for text in texts)
        if mine != theirs:
            return f'noise "{label}" differs ({texts[0]} and {texts[1]})'
    if (abs(first.noisy_power - other.noisy_power) > 1e-8 * first.noisy_power).any():
        return "noise samples differ, as another NumPy or noise-sensitivity version drew them"
    if "estimator" in first.dims:
        for name in ("estimated_var_si", "estimated_k"):
            if not np.allclose(first[name], other[name], rtol=1e-6, atol=0, equal_nan=True):
                return "estimators differ"
    return None


def _in_order_of(first: xr.Dataset, other: xr.Dataset) -> xr.Dataset:
    shared = [dim for dim in first.indexes if dim in other.indexes and dim != "denoiser"]
    return other.reindex({dim: first[dim].values for dim in shared})


def merge(named: Sequence[tuple[str, xr.Dataset]]) -> xr.Dataset:
    """Join the denoisers of results that were made from the same noisy images."""
    named = [(name, migrated(ds)) for name, ds in named]
    parts, owners = list[xr.Dataset](), dict[str, str]()
    for name, ds in named:
        for earlier_name, earlier in named[: len(parts)]:
            if reason := _difference(earlier, ds):
                raise InputError(
                    f"cannot merge {earlier_name} and {name}: their {reason}; "
                    "give both the same images, units, noise and seed, which `ds.study` shows"
                )
        for label in ds.denoiser.values:
            if label in owners:
                raise InputError(
                    f'{owners[label]} and {name} both have a denoiser "{label}"; '
                    "give one of them another name in its study, and run that again"
                )
            owners[label] = name
        for earlier in parts:
            ds = _in_order_of(earlier, ds)
        parts.append(ds)
    every = list(dict.fromkeys(metric for ds in parts for metric in metric_names(ds)))
    common = [metric for metric in every if all(metric in ds for ds in parts)]
    if not common:
        raise InputError(
            "cannot merge: the results share no metric; run them with the same metrics"
        )
    for metric in common:
        entries = [tomllib.loads(ds.attrs["study"]).get("metric", []) for ds in parts]
        own = [[entry for entry in each if entry["name"] == metric] for each in entries]
        if any(each != own[0] for each in own):
            raise InputError(f'cannot merge: the results define "{metric}" differently; rename one')
    if lost := [metric for metric in every if metric not in common]:
        warn(f"left out {listing(lost)}, which not every result has")
    unwanted = [metric + suffix for metric in lost for suffix in SCORES]
    return _concatenate([ds.drop_vars(unwanted, errors="ignore") for ds in parts], common)


def _runs(parts: list[xr.Dataset]) -> dict[str, int]:
    """A number for each denoiser's run, as times from two machines cannot be compared."""
    runs: dict[str, int] = {}
    for ds in parts:
        first = max(runs.values(), default=-1) + 1
        for label, number in zip(ds.denoiser.values.tolist(), run_numbers(ds), strict=True):
            runs[label] = first + number
    return runs


def _concatenate(parts: list[xr.Dataset], metrics: list[str]) -> xr.Dataset:
    first = parts[0]
    keys = {key: ds[key] for ds in parts for key in swept_keys(ds, "denoiser")}
    joined = [name for name, data in first.data_vars.items() if "denoiser" in data.dims]
    merged = first.drop_dims("denoiser")
    for name in joined:
        pieces = [ds[name] for ds in parts]
        if "image" in first[name].dims:  # a denoiser without a key is repeated along it
            pieces = [
                piece.expand_dims({key: keys[key].values for key in keys if key not in piece.dims})
                for piece in pieces
            ]
        whole = xr.concat(pieces, "denoiser", join="exact", coords="minimal", compat="override")
        order = (*CASE_DIMS, "denoiser", *swept_keys(first, "noise"), *keys, *LAST_DIMS)
        merged[name] = whole.transpose(*order, missing_dims="ignore").assign_attrs(
            first[name].attrs
        )
    for key, coordinate in (keys | {"denoiser": first.denoiser}).items():
        merged[key].attrs = coordinate.attrs
    studies = [tomllib.loads(ds.attrs["study"]) for ds in parts]
    denoisers = [entry for study in studies for entry in study["denoiser"]]
    joined_study: dict[str, Any] = studies[0] | {"denoiser": denoisers}
    joined_study["metrics"] = [name for name in studies[0]["metrics"] if name in metrics]
    if any(study.get("errors", {}).get("sampling") for study in studies):
        joined_study["errors"] = joined_study.get("errors", {}) | {"sampling": "adaptive"}
    versions = [json.loads(ds.attrs["versions"]) for ds in parts]
    names = dict.fromkeys(name for table in versions for name in table)
    tolerances = [json.loads(ds.attrs["tolerances"]) for ds in parts]
    if any(own.get(name) != tolerances[0].get(name) for own in tolerances for name in metrics):
        warn("the results have different tolerances; kept those of the first")
    return merged.assign_attrs(
        format_version=FORMAT_VERSION,
        metrics=" ".join(metrics),
        runs=json.dumps(_runs(parts)),
        study=tomli_w.dumps(joined_study),
        versions=json.dumps(
            {
                n: ", ".join(dict.fromkeys(table[n] for table in versions if n in table))
                for n in names
            }
        ),
    )
