"""Narrows a result to what one figure shows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from sensitivity.analysis.lookup import error_dims, fixed_errors, scores, tolerances, with_dims
from sensitivity.analysis.settings import at_best_setting
from sensitivity.analysis.words import errors_text
from sensitivity.errors import InputError, did_you_mean, listing
from sensitivity.results import CASE_DIMS, metric_names
from sensitivity.results.measured import computed, noises_that_sweep, why_unused


def select(ds: xr.Dataset, at: Mapping[str, Any]) -> xr.Dataset:
    """Like ``ds.sel``, but every dimension stays."""
    ds = with_dims(ds, (*CASE_DIMS, "denoiser", "spread", "estimator"))
    for dim, wanted in at.items():
        if dim not in ds.dims:
            raise InputError(
                f'the result has no dimension "{dim}"; {did_you_mean(dim, map(str, ds.dims))}'
            )
        if not np.isin(wanted, ds[dim].values).all():
            raise InputError(
                f"{dim} = {wanted!r} is not in the result; it has {listing(ds[dim].values)}"
            )
        ds = ds.sel({dim: np.atleast_1d(wanted)})
    return noises_that_sweep(ds)


def one_denoiser(ds: xr.Dataset, at: Mapping[str, Any]) -> xr.Dataset:
    """The first that uses the estimate, at its best setting."""
    ds = at_best_setting(select(ds, at))
    unused = why_unused(ds)
    if len(unused) == ds.sizes["denoiser"]:
        label, reason = next(iter(unused.items()))
        raise InputError(f"{label} {reason}, so it has no such figure; choose another denoiser")
    return ds.drop_sel(denoiser=list(unused)).isel(denoiser=[0])


def told_note(ds: xr.Dataset) -> str:
    """For the title of a figure that is drawn at the selected errors."""
    return f", told {errors_text(fixed_errors(ds))}" if fixed_errors(ds) else ""


def interpolation_note(ds: xr.Dataset, suffix: str = "") -> str:
    return "" if computed(ds, suffix).all() else " (partly interpolated)"


def chosen_metric(ds: xr.Dataset, metric: str | None) -> str:
    """By default the first that has a tolerance."""
    metric = metric or next(iter(tolerances(ds) or metric_names(ds)))
    scores(ds, metric)
    return metric


def has_plane(ds: xr.Dataset) -> bool:
    return sum(ds.sizes[dim] > 1 for dim in error_dims(ds)) == 2


def require_plane(ds: xr.Dataset) -> None:
    if not has_plane(ds):
        raise InputError("this figure needs both delta_v and delta_k swept; add them to [errors]")
