"""What all analyses read from a result: its scores and tolerances."""

import json
import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from sensitivity.errors import InputError, listing
from sensitivity.metrics.table import metric_named
from sensitivity.results import ERROR_DIMS, metric_names
from sensitivity.results.dimensions import varies_along
from sensitivity.results.measured import is_stored

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)
_NEEDS = {"_drawn": "a [monte_carlo] table", "_estimated": "an [[estimator]] entry"}


def scores(ds: xr.Dataset, metric: str, suffix: str = "") -> xr.DataArray:
    if metric not in metric_names(ds):
        raise InputError(f'the result has no metric "{metric}"; it has {listing(metric_names(ds))}')
    if metric + suffix not in ds:
        raise InputError(
            f"the result has no {metric}{suffix}; add {_NEEDS.get(suffix, 'it')} to the study"
        )
    return ds[metric + suffix]


def sign(ds: xr.Dataset, metric: str) -> int:
    """1 if higher is better, −1 if lower is."""
    return -1 if scores(ds, metric).attrs.get("better") == "lower" else 1


def tolerances(ds: xr.Dataset) -> dict[str, float]:
    """For those of the result's metrics that have one."""
    stored = json.loads(ds.attrs["tolerances"])
    return {metric: stored[metric] for metric in metric_names(ds) if metric in stored}


def tolerance_of(
    ds: xr.Dataset, metric: str, given: float | Mapping[str, float] | None = None
) -> float:
    scores(ds, metric)
    if isinstance(given, Mapping):
        given = given.get(metric)
    value = tolerances(ds).get(metric) if given is None else given
    if value is None:
        raise InputError(f"{metric} has no default tolerance; give one")
    if not 0 < value < math.inf:
        raise InputError(f"tolerance {metric} = {value}: must be a number above 0")
    return float(value)


def metric_of(ds: xr.Dataset, name: str) -> str:
    """Give the metric that a user's spelling means: one of the result's own, or a built-in."""
    own = {metric.casefold(): metric for metric in metric_names(ds)}
    return own.get(name.casefold()) or metric_named(name)


def with_tolerances(ds: xr.Dataset, given: Mapping[str, float]) -> xr.Dataset:
    named = {metric_of(ds, name): value for name, value in given.items()}
    checked = {metric: tolerance_of(ds, metric, value) for metric, value in named.items()}
    return ds.assign_attrs(tolerances=json.dumps(json.loads(ds.attrs["tolerances"]) | checked))


def present(data: xr.Dataset | xr.DataArray, dims: Iterable[Hashable]) -> list[str]:
    """Those of `dims` that the user has not selected away."""
    return [str(dim) for dim in dims if dim in data.dims]


def error_dims(data: xr.Dataset | xr.DataArray) -> list[str]:
    return present(data, ERROR_DIMS)


def others_that_matter(ds: xr.Dataset, errors: Iterable[str]) -> list[str]:
    """Give the errors of those parts of the noise that `errors` leave alone and that are not 0."""
    truths = {"delta_v": ds.true_var_si, "delta_k": ds.true_k}
    named = set(truths if "delta_sigma" in ds.coords else errors)
    return [error for error in truths if error not in named and truths[error].any()]


def idle_errors(ds: xr.Dataset) -> list[str]:
    """The swept errors of a parameter whose true value is 0 in every case."""
    truths = {"delta_v": ds.true_var_si, "delta_k": ds.true_k, "delta_sigma": ds.noise_variance}
    return [error for error in error_dims(ds) if not truths[error].any()]


def without_idle_errors(ds: xr.Dataset) -> xr.Dataset:
    """Such an error changes nothing that a denoiser is told, so each of its values is 0."""
    for error in idle_errors(ds):
        ds = ds.isel({error: 0}).assign_coords({error: 0.0})
    return ds


def mean_over(data: Labelled, dims: Iterable[Hashable]) -> Labelled:
    """A failed cell makes the mean NaN: leaving it out would flatter the method."""
    with np.errstate(invalid="ignore"):
        return data.mean(present(data, dims), skipna=False, keep_attrs=True)


def with_dims(ds: xr.Dataset, dims: Iterable[str]) -> xr.Dataset:
    """Bring back, with length 1, dimensions that the user has selected away."""
    gone = [dim for dim in dims if dim in ds.coords and dim not in ds.dims]
    for dim in reversed(gone):
        others = {name: ds.variables[name] for name in ds if not varies_along(str(name), dim)}
        ds = ds.expand_dims(dim).assign(others)
    return ds


def fixed_errors(ds: xr.Dataset) -> dict[str, float]:
    """The errors at which a score that is not swept over them is read.

    They are those that the study or a selection fixes. Beside one that is not 0,
    a swept error takes its value nearest to 0. Empty means told the truth.
    """
    values = {error: np.ravel(ds[error].values) for error in ERROR_DIMS if error in ds.coords}
    if not any(axis.size == 1 and axis[0] for axis in values.values()):
        return {}
    return {error: float(axis[abs(axis).argmin()]) for error, axis in values.items()}


def told_scores(ds: xr.Dataset, metric: str) -> xr.DataArray:
    """At the `fixed_errors`; NaN there for files, on which no error was tried."""
    if not (errors := fixed_errors(ds)):
        return scores(ds, metric, "_exact").drop_vars(ERROR_DIMS, errors="ignore")
    values = scores(ds, metric).sel({dim: errors[dim] for dim in error_dims(ds)})
    return values.where(~is_stored(ds))


def named(variables: Mapping[str, Any], beside: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """A dataset of `variables`. One named like a coordinate of `beside` gets a trailing ``_``."""
    return xr.Dataset({name + "_" * (name in beside.coords): v for name, v in variables.items()})


def standard_error(data: xr.DataArray) -> xr.DataArray | None:
    """Of the mean over realizations, if there are several."""
    if (count := data.sizes.get("realization", 1)) < 2:
        return None
    with np.errstate(invalid="ignore"):
        return data.std("realization", ddof=1, skipna=False) / math.sqrt(count)
