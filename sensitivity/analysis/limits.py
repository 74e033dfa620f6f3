"""Accuracy limits: how far each error may go, and which case says so."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from sensitivity.analysis.cases import case_name
from sensitivity.analysis.lookup import error_dims, with_dims
from sensitivity.analysis.regions import Metrics, Tolerance, jointly, named_tolerances, shortfall
from sensitivity.errors import InputError
from sensitivity.results import PART_ERRORS
from sensitivity.results.measured import computed, own_keys
from sensitivity.surfaces.caution import LARGEST_DOUBT, readings
from sensitivity.surfaces.deciding import safe_zone, unsure_points
from sensitivity.surfaces.geometry import SIDES, Edge, Surfaces

_LONG_NAMES = {
    "delta_v_min": "Lowest acceptable δV",
    "delta_v_max": "Highest acceptable δV",
    "delta_k_min": "Lowest acceptable δk",
    "delta_k_max": "Highest acceptable δk",
    "delta_sigma_min": "Lowest acceptable δσ",
    "delta_sigma_max": "Highest acceptable δσ",
    "delta_v": "Bias of var_si",
    "delta_k": "Bias of k",
    "delta_sigma": "Bias of σ",
    "square": "Half side of the largest centred square",
    "square_area": "Area of the largest centred square",
    "area": "Area of the region within the grid",
}


def relative_loss(ds: xr.Dataset, limits: Mapping[str, float]) -> xr.DataArray:
    """Loss over tolerance, always with the dimensions metric, realization, delta_v and delta_k.

    The geometry knows two axes, so δσ stands in the place of δV.
    """
    if not error_dims(ds):
        raise InputError(
            "the result sweeps no estimation error; add an [errors] table to the study"
        )
    each = [shortfall(ds, metric) / limit for metric, limit in limits.items()]
    lost = xr.concat(each, "metric").assign_coords(metric=list(limits))
    lost = lost.assign_coords(computed=computed(ds).variable)
    if "delta_sigma" in lost.dims:
        lost = lost.rename(delta_sigma="delta_v")
    for dim in ("realization", *PART_ERRORS):
        if dim not in lost.dims:
            lost = lost.expand_dims(dim if dim in lost.coords else {dim: [0]})
    return lost


def _stacked(data: xr.DataArray) -> np.ndarray:
    """By realization, surface, δV and δk."""
    values = data.transpose("realization", ..., *PART_ERRORS).values
    return values.reshape(len(values), -1, *values.shape[-2:])


def mean_losses(lost: xr.DataArray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """All of a `relative_loss` by surface, δV and δk, and then the two axes."""
    with np.errstate(invalid="ignore"):
        return _stacked(lost).mean(axis=0), lost.delta_v.values, lost.delta_k.values


def surfaces_of(lost: xr.DataArray) -> Surfaces:
    """All of a `relative_loss`, in the order of its dimensions."""
    return Surfaces(*mean_losses(lost))


def error_of(side: str) -> str:
    return PART_ERRORS[SIDES[side][0]]


def _edges(lost: xr.DataArray, swept: Sequence[str]) -> dict[str, Edge | None]:
    surfaces = surfaces_of(lost)
    edges = {
        side: surfaces.edge(*way) if error_of(side) in swept else None
        for side, way in SIDES.items()
    }
    return edges | {"square": surfaces.square()}


def _cautious_and_hopeful(lost: xr.DataArray, side: str) -> list[float]:
    """How far from the truth a limit lies in each of the grid's two readings."""
    if side == "square":
        edges = [each.square() for each in readings(*mean_losses(lost))]
    else:
        other = PART_ERRORS[1 - SIDES[side][0]]
        line = lost.sel({other: [0]}) if 0 in lost[other].values else lost
        edges = [each.edge(*SIDES[side]) for each in readings(*mean_losses(line))]
    return [abs(edge.at) if edge else 0.0 for edge in edges]


def whole_percent_below(size: float) -> float:
    """Advice is rounded towards the truth, so that it holds at the very number that it gives."""
    return math.floor(100 * size + 1e-3) / 100


def _bracket(lost: xr.DataArray, side: str, edge: Edge | None) -> dict[str, Any]:
    """The grid values between which a limit lies, and how much of it can be relied on."""
    found = {"inner": math.nan, "outer": math.nan, "safe": math.nan, "coarse": False}
    if edge is not None:
        ways = SIDES.values() if side == "square" else [SIDES[side]]
        steps = [direction * lost[PART_ERRORS[axis]].values for axis, direction in ways]
        reach = abs(edge.at) + 1e-9
        inner = min(each[each < reach].max(initial=0) for each in steps)
        outer = max(min(each[each >= reach], default=each.max()) for each in steps)
        cautious, hopeful = _cautious_and_hopeful(lost, side)
        is_closed = edge.surface is not None
        seen = inner if inner <= cautious + 1e-6 else 0
        safe = max(whole_percent_below(cautious), seen)
        is_coarse = is_closed and (hopeful - cautious > LARGEST_DOUBT or safe == 0)
        direction = 1 if side == "square" else SIDES[side][1]
        found["safe"] = direction * (min(safe, inner) if is_coarse else safe) + 0.0
        found["coarse"] = bool(is_coarse)
        if is_closed:
            found["inner"], found["outer"] = direction * inner + 0.0, direction * outer + 0.0
    return {f"{side}_{name}": value for name, value in found.items()}


def _is_interpolated(lost: xr.DataArray, side: str) -> bool:
    """Whether a point that decides this limit is no real call."""
    if lost["computed"].all():
        return False
    lost = lost.sortby(list(PART_ERRORS))
    each = _stacked(lost["computed"].broadcast_like(lost).transpose(*lost.dims))
    real = np.logical_and.reduce(each)
    axes, zone = [lost[dim].values for dim in PART_ERRORS], safe_zone(surfaces_of(lost), side)
    return bool(zone) and any(unsure_points(axes, zone or [], _stacked(lost).mean(axis=0), real))


def _value(edge: Edge | None) -> float:
    return math.nan if edge is None or edge.surface is None else edge.at


def _jackknife(lost: xr.DataArray, swept: Sequence[str]) -> dict[str, float]:
    """Standard errors, from the limits with each realization left out in turn."""
    count = lost.sizes["realization"]
    trials = [_edges(lost.drop_isel(realization=index), swept) for index in range(count)]
    spread = {side: np.std([_value(edges[side]) for edges in trials]) for side in trials[0]}
    return {f"{side}_se": float(value * math.sqrt(count - 1)) for side, value in spread.items()}


def _record(ds: xr.Dataset, lost: xr.DataArray, joint: Sequence[str]) -> dict[str, Any]:
    """`lost` has the `joint` dimensions first."""
    own, record = own_keys(ds, "noise"), dict[str, Any]()
    swept = ["delta_v"] if "delta_sigma" in ds.dims else error_dims(ds)
    for side, edge in _edges(lost, swept).items():
        at = {}
        if edge and edge.surface is not None:
            index = np.unravel_index(edge.surface, [lost.sizes[dim] for dim in joint])
            at = {dim: lost[dim].values.tolist()[i] for dim, i in zip(joint, index, strict=True)}
        record[side] = edge.at if edge and side == "square" else _value(edge)
        record[f"{side}_open"] = edge is not None and edge.surface is None
        record[f"{side}_interpolated"] = edge is not None and _is_interpolated(lost, side)
        record |= _bracket(lost, side, edge)
        record[f"{side}_case"] = case_name(ds, at, own)
        record |= {
            f"{side}_{dim}": str(at.get(dim, "")) for dim in ("image", "channel", "noise", "metric")
        }
    record["square_area"] = (2 * record["square"]) ** 2
    has_area = len(swept) == 2 and lost.notnull().any()
    record["area"] = surfaces_of(lost).area() if has_area else math.nan
    return record | (_jackknife(lost, swept) if lost.sizes["realization"] > 1 else {})


def accuracy_limits(
    ds: xr.Dataset,
    metric: Metrics = "psnr",
    tolerance: Tolerance = None,
    *,
    over: str | Sequence[str] | None = None,
) -> xr.Dataset:
    """Where the joint region ends along each axis from (0, 0), between grid points.

    Each single limit holds while the other error is 0. Only ``square`` holds for both at once.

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
        For each denoiser setting: ``delta_v_min``, ``delta_v_max``, ``delta_k_min``,
        ``delta_k_max``, and ``square``, half the side of the largest centred square.
        ``square_area`` and ``area`` measure the square and the region. A study of σ's error
        has ``delta_sigma_min`` and ``delta_sigma_max`` in place of the first four.

        Each limit has companions. ``_open``: the region reaches the end of the grid, so a limit
        is NaN and ``square`` a lower bound. ``_inner`` and ``_outer``: the grid values on
        either side. ``_coarse``: the grid cannot show where between those it lies. ``_safe``:
        the figure to act on, which the verdict gives; it is rounded towards 0, and stops
        before a step that cannot be read. ``_interpolated``: a point that decides it is no real
        call. ``_case``, ``_image``, ``_channel``, ``_noise`` and ``_metric``: what sets it.
        ``_se``: its jackknife standard error, given several realizations.

    References
    ----------
    "On required accuracy of mixed noise parameter estimation for image enhancement via
    denoising", EURASIP J. Image Video Process. 2014:3, doi:10.1186/1687-5281-2014-3.

    Examples
    --------
    >>> import sensitivity
    >>> ds = sensitivity.open_result("denoiser-regions").sel(image=["I03", "I13"])
    >>> limits = accuracy_limits(ds, "psnr").sel(denoiser="dct")
    >>> round(limits.delta_k_min.item(), 2), round(limits.square.item(), 2)
    (-0.27, 0.24)
    """
    return by_setting(ds, metric, tolerance, over, _record)


def by_setting(
    ds: xr.Dataset,
    metric: Metrics,
    tolerance: Tolerance,
    over: str | Sequence[str] | None,
    describe: Callable[[xr.Dataset, xr.DataArray, Sequence[str]], dict[str, Any]],
) -> xr.Dataset:
    """What `describe` says of each joint region, given its loss with the joint dimensions first."""
    ds, dims = jointly(with_dims(ds, ["image", "noise"]) if over is None else ds, over)
    joint = ["metric", *dims]
    lost = relative_loss(ds, named_tolerances(ds, metric, tolerance)).transpose(*joint, ...)
    kept = [str(dim) for dim in lost.dims if dim not in (*joint, "realization", *PART_ERRORS)]
    shape = [lost.sizes[dim] for dim in kept]
    records = [
        describe(ds, lost.isel(dict(zip(kept, index, strict=True))), joint)
        for index in itertools.product(*map(range, shape))
    ]
    variables = {}
    # The few that people look for come first.
    for name in sorted(records[0], key=lambda name: name not in _LONG_NAMES):
        values = np.reshape([record[name] for record in records], shape)
        if "delta_sigma" in ds.dims:
            if name.startswith("delta_k"):
                continue
            name = name.replace("delta_v", "delta_sigma")
        about = {"long_name": _LONG_NAMES.get(name, name.replace("_", " ")), "units": "1"}
        variables[name] = kept, values, about
    return xr.Dataset(variables, {dim: ds[dim].variable for dim in kept})
