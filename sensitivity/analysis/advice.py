"""What to use, and what to tell it, when the estimate may be wrong."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from sensitivity.analysis.limits import by_setting, surfaces_of
from sensitivity.analysis.reading import (
    error_dims,
    fixed_errors,
    mean_over,
    scores,
    sign,
    told_scores,
)
from sensitivity.analysis.regions import Metrics, Tolerance
from sensitivity.analysis.tuning import mean_over_cases
from sensitivity.errors import InputError
from sensitivity.results import ERROR_DIMS
from sensitivity.results.measured import is_stored

_MOST_SIZES = 101


def error_sizes(ds: xr.Dataset) -> np.ndarray:
    """The sizes of error, from 0 on, that every swept axis covers on both sides."""
    axes = [ds[dim].values for dim in error_dims(ds) if ds.sizes[dim] > 1]
    if not axes:
        return np.zeros(1)
    reach = min(min(-axis.min(), axis.max()) for axis in axes)
    sizes = np.unique(abs(np.concatenate([[0], *axes])))
    sizes = sizes[sizes <= max(reach, 0)]
    return sizes[np.unique(np.linspace(0, len(sizes) - 1, _MOST_SIZES).astype(int))]


def _within(data: xr.Variable, dim: str, axis: np.ndarray, size: float) -> xr.Variable:
    """The grid values within ±size, and those at ±size between their neighbours."""
    points = np.unique(np.clip(axis, -size, size))
    position = np.interp(points, axis, np.arange(len(axis)))
    below = data.isel({dim: np.floor(position).astype(int)})
    if (position % 1 == 0).all():
        return below
    above = data.isel({dim: np.ceil(position).astype(int)})
    share = xr.Variable(dim, position % 1)
    with np.errstate(invalid="ignore"):
        return below.where(below == above, below + share * (above - below))


def worst_case(ds: xr.Dataset, metric: str = "psnr") -> xr.DataArray:
    """The score to count on when the estimate may be off by up to each amount.

    It is each case's worst score with |δV| and |δk| at most ``error``, averaged over cases.
    Unlike a loss, it compares denoisers and settings on one scale.

    Parameters
    ----------
    ds : xarray.Dataset
        A result, or a selection of one.
    metric : str, optional
        One of the result's metrics.

    Returns
    -------
    xarray.DataArray
        Over ``error`` and the denoiser settings. At 0 it is the score when told the truth.

    References
    ----------
    It is this package's own, and builds on the acceptable region of "On required accuracy of
    mixed noise parameter estimation for image enhancement via denoising", EURASIP J. Image
    Video Process. 2014:3, doi:10.1186/1687-5281-2014-3.

    Examples
    --------
    >>> import sensitivity
    >>> ds = sensitivity.open_result("denoiser-regions").sel(image=["I03", "I13"])
    >>> worst_case(ds, "psnr").sel(error=0).idxmax("denoiser").item()
    'ffdnet'
    """
    sizes = error_sizes(ds)
    if len(sizes) < 2:
        raise InputError("the result has no errors on both sides of 0; sweep them in [errors]")
    if "error" in ds.coords:
        raise InputError('a swept key is named "error"; use ds.rename(error=...) first')
    swept, better = [dim for dim in error_dims(ds) if ds.sizes[dim] > 1], sign(ds, metric)
    surfaces = better * mean_over(scores(ds, metric), ["realization"]).sortby(swept)
    surfaces = surfaces.squeeze([dim for dim in error_dims(ds) if dim not in swept])
    told = better * mean_over(told_scores(ds, metric), ["realization"])
    told = told.drop_vars(ERROR_DIMS, errors="ignore")
    # Bare variables skip the alignment of labels, which would take most of the time.
    each, was_tried = [told.variable], ~is_stored(ds).variable
    for size in sizes[1:]:
        inside = surfaces.variable
        for dim in swept:
            inside = _within(inside, dim, surfaces[dim].values, size)
        lowest: Any = np.minimum(each[-1], inside.min(swept, skipna=False))
        each.append(lowest.where(was_tried))
    worst = xr.DataArray(xr.Variable.concat(each, "error"), told.coords)
    found = mean_over_cases(ds, metric, better * worst).transpose("error", ...)
    about = {"long_name": "Largest error of var_si and k", "units": "1"}
    found = found.assign_coords(error=("error", sizes, about)).rename(f"worst_{metric}")
    found.attrs = {"long_name": f"Worst-case {ds[metric].long_name}", "units": ds[metric].units}
    return found.assign_coords({e: v for e, v in fixed_errors(ds).items() if e not in swept})


def _bias(ds: xr.Dataset, lost: xr.DataArray, joint: Sequence[str]) -> dict[str, Any]:
    centre, edge = surfaces_of(lost).largest_square() or ((math.nan, math.nan), None)
    return dict(zip(ERROR_DIMS, centre, strict=True)) | {
        "square": edge.at if edge else math.nan,
        "square_open": edge is not None and edge.surface is None,
        "square_interpolated": edge is not None and not lost["computed"].all(),
    }


def safest_bias(
    ds: xr.Dataset,
    metric: Metrics = "psnr",
    tolerance: Tolerance = None,
    *,
    over: str | Sequence[str] | None = None,
) -> xr.Dataset:
    """What to add to an unbiased estimate so that it may be off by the most.

    It is the centre of the largest square that fits anywhere inside the joint region.

    Parameters
    ----------
    ds : xarray.Dataset
        A result, or a selection of one.
    metric : str or sequence of str, optional
        With several, all of them must be within tolerance.
    tolerance : float or mapping, optional
        The largest acceptable loss, by metric if there are several; by default the study's.
    over : str or sequence of str, optional
        The dimensions whose cases must all be acceptable: by default images, channels, noise
        cases and swept noise keys. ``over=()`` takes each case alone.

    Returns
    -------
    xarray.Dataset
        For each denoiser setting: ``delta_v`` and ``delta_k``, the centre, and ``square``, half
        its side. ``square_open`` is true where the grid ends first, and ``square_interpolated``
        where the surfaces hold interpolated cells.

    References
    ----------
    It is this package's own, and builds on the acceptable region of "On required accuracy of
    mixed noise parameter estimation for image enhancement via denoising", EURASIP J. Image
    Video Process. 2014:3, doi:10.1186/1687-5281-2014-3.

    Examples
    --------
    >>> import sensitivity
    >>> ds = sensitivity.open_result("denoiser-regions").sel(image=["I03", "I13"])
    >>> bias = safest_bias(ds, "psnr").sel(denoiser="ffdnet")
    >>> bool(bias.delta_k > 0)
    True
    """
    return by_setting(ds, metric, tolerance, over, _bias)
