"""What to use, and what to tell it, when the estimate may be wrong."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from sensitivity.analysis.limits import by_setting, mean_losses
from sensitivity.analysis.lookup import (
    error_dims,
    fixed_errors,
    mean_over,
    scores,
    sign,
    told_scores,
    without_idle_errors,
)
from sensitivity.analysis.regions import Metrics, Tolerance
from sensitivity.analysis.settings import mean_over_cases
from sensitivity.analysis.words import PARAMETERS
from sensitivity.errors import InputError
from sensitivity.results import ERROR_DIMS, PART_ERRORS
from sensitivity.results.measured import is_stored
from sensitivity.surfaces.bias import safest
from sensitivity.surfaces.caution import LARGEST_DOUBT, readings

_MOST_SIZES = 101


def error_sizes(ds: xr.Dataset) -> np.ndarray:
    """The sizes of error, from 0 on, that every swept axis covers on both sides."""
    ds = without_idle_errors(ds)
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


def _inside(data: xr.Variable, dim: str, axis: np.ndarray, size: float) -> xr.Variable:
    """The grid values within ±size alone."""
    return data.isel({dim: np.flatnonzero(abs(axis) <= size)})


def _around(data: xr.Variable, dim: str, axis: np.ndarray, size: float) -> xr.Variable:
    """The fewest grid values that cover ±size."""
    low, high = axis[axis <= -size].max(), axis[axis >= size].min()
    return data.isel({dim: np.flatnonzero((low <= axis) & (axis <= high))})


def _worst_scores(ds: xr.Dataset, metric: str, points: Callable[..., xr.Variable]) -> xr.DataArray:
    """`points` takes from each axis the part that stands for an error of some size."""
    ds, sizes = without_idle_errors(ds), error_sizes(ds)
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
            inside = points(inside, dim, surfaces[dim].values, size)
        lowest: Any = each[-1]
        if inside.size:
            lowest = np.minimum(lowest, inside.min(swept, skipna=False))
        each.append(lowest.where(was_tried))
    worst = xr.DataArray(xr.Variable.concat(each, "error"), told.coords)
    found = mean_over_cases(ds, metric, better * worst).transpose("error", ...)
    names = " and ".join(PARAMETERS[error] for error in swept)
    about = {"long_name": f"Largest error of {names}", "units": "1"}
    found = found.assign_coords(error=("error", sizes, about)).rename(f"worst_{metric}")
    found.attrs = {"long_name": f"Worst-case {ds[metric].long_name}", "units": ds[metric].units}
    return found.assign_coords({e: v for e, v in fixed_errors(ds).items() if e not in swept})


def worst_case_bounds(ds: xr.Dataset, metric: str) -> tuple[xr.DataArray, xr.DataArray]:
    """The best and the worst that `worst_case` can be, from grid points alone.

    They are equal at a size that every swept axis has on both sides of 0.
    """
    return _worst_scores(ds, metric, _inside), _worst_scores(ds, metric, _around)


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
    if len(error_sizes(ds)) < 2:
        raise InputError(
            "the result has no errors on both sides of 0, of a parameter that is not 0; "
            "sweep them in [errors]"
        )
    if "error" in ds.coords:
        raise InputError('a swept key is named "error"; use ds.rename(error=...) first')
    return _worst_scores(ds, metric, _within)


def _without_idle_axes(lost: xr.DataArray) -> xr.DataArray:
    """An error that changes no loss is set to 0, as no bias of it is better than another."""
    for error in PART_ERRORS:
        first = lost.isel({error: [0]})
        is_level = np.array_equal(lost, np.broadcast_to(first, lost.shape), equal_nan=True)
        if lost.sizes[error] > 1 and is_level:
            lost = first.assign_coords({error: [0.0]})
    return lost


def _bias(ds: xr.Dataset, lost: xr.DataArray, joint: Sequence[str]) -> dict[str, Any]:
    both = readings(*mean_losses(_without_idle_axes(lost)))
    bias, hopeful = safest(both.cautious), safest(both.hopeful)
    is_open = bias is not None and bias.is_open
    size = bias.size if bias else math.nan
    is_coarse = hopeful is not None and not hopeful.size - size <= LARGEST_DOUBT
    errors = bias.errors if bias and not (is_open or is_coarse) else (math.nan, math.nan)
    return dict(zip(PART_ERRORS, errors, strict=True)) | {
        "square": size,
        "square_open": is_open,
        "square_coarse": is_coarse,
        "square_interpolated": bias is not None and not lost["computed"].all(),
    }


def safest_bias(
    ds: xr.Dataset,
    metric: Metrics = "psnr",
    tolerance: Tolerance = None,
    *,
    over: str | Sequence[str] | None = None,
) -> xr.Dataset:
    """By how much to raise or lower an unbiased estimate so that it may be off by the most.

    A bias b means that the estimate is multiplied by 1 + b. If it was off by e, the denoiser
    is then told an error of (1 + b)(1 + e) − 1. The safest bias allows the largest e.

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
        For each denoiser setting: ``delta_v`` and ``delta_k``, or ``delta_sigma``, the bias in
        whole percent, and
        ``square``, how far both estimates may be off before they are multiplied. An error that
        changes nothing has a bias of 0. Where the grid ends first (``square_open``) or is too
        coarse (``square_coarse``), the bias is NaN and ``square`` a lower bound.
        ``square_interpolated`` is true where the surfaces hold interpolated cells.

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
