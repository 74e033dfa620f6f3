"""The verdict's lines on how wrong the estimate may be, and on what to use."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from sensitivity.analysis.advice import error_sizes, safest_bias, worst_case
from sensitivity.analysis.limits import accuracy_limits
from sensitivity.analysis.reading import error_dims, fixed_errors, sign, tolerances
from sensitivity.analysis.tuning import every_setting
from sensitivity.analysis.words import PARAMETERS, amount, errors_text, percent, plus_minus
from sensitivity.results import ERROR_DIMS, metric_names
from sensitivity.results.measured import computed
from sensitivity.surfaces.geometry import SIDES

_MOST_BLOCKS = 4  # of one denoiser and one metric; past this the metrics are taken together
_LEAST_GAIN = 0.02  # of the square, for a bias to be worth advising
_LEAST_LEAD = 0.02  # in tolerances, for another denoiser to be called better
_MOST_CHANGES = 2  # of the leader that are named


def criterion(ds: xr.Dataset, metrics: Sequence[str]) -> str:
    return ", ".join(
        f"{amount(ds, m, tolerances(ds)[m], 'g')} of {ds[m].long_name}" for m in metrics
    )


def _end(ds: xr.Dataset, limits: xr.Dataset, error: str, side: str) -> str:
    """On a coarse grid it is the last value that was seen to be acceptable."""
    if limits[f"{side}_open"]:
        end = min if side.endswith("min") else max
        return f"{percent(end(0, *ds[error].values))} (open: the grid ends)"
    if limits[f"{side}_coarse"]:
        return percent(float(limits[f"{side}_inner"]))
    uncertainty = float(limits.get(f"{side}_se", math.nan))
    return percent(float(limits[side])) + (f" (±{uncertainty:.1%})" if uncertainty >= 0 else "")


def _single_limit(
    ds: xr.Dataset, limits: xr.Dataset, error: str, name_metric: bool
) -> Iterator[str]:
    name, sides = PARAMETERS[error], (f"{error}_min", f"{error}_max")
    (other,) = set(PARAMETERS.values()) - {name}
    closed = [side for side in sides if not limits[f"{side}_open"]]
    if not ds[f"true_{name}"].any():
        yield f"{name} is 0 in every case, so its error has no effect"
        return
    if any(limits[side].isnull() for side in closed):
        yield f"{name}: no limits, as cells failed or the grid leaves out the other error at 0"
        return
    condition = f"if {other} is exact, " if ds[f"true_{other}"].any() else ""
    low, high = (_end(ds, limits, error, side) for side in sides)
    if not closed:
        ends = f"{low.split()[0]} and {high.split()[0]}"
        yield f"{condition}{name} may be anywhere in the grid: the region is open at {ends}"
        return
    causes = [limits[f"{side}_case"].item() for side in closed]
    if name_metric:
        metrics = [ds[limits[f"{side}_metric"].item()].long_name for side in closed]
        causes = [f"{case} ({metric})" for case, metric in zip(causes, metrics, strict=True)]
    setters = " and by ".join(dict.fromkeys(causes))
    yield f"{condition}{name} must be within {low} … {high}, set by {setters}"
    for side, word in zip(sides, ("lower", "upper"), strict=True):
        if limits[f"{side}_coarse"]:
            inner, outer = (percent(float(limits[f"{side}_{end}"])) for end in ("inner", "outer"))
            yield f"  the grid is too coarse: the {word} limit lies between {inner} and {outer}"


def _both_at_once(limits: xr.Dataset) -> Iterator[str]:
    if limits.square.isnull():
        return
    if limits.square_coarse:
        ends = " and ".join(
            plus_minus(float(limits[f"square_{end}"])) for end in ("inner", "outer")
        )
        yield f"the grid is too coarse to say how far both may be off at once: between {ends}"
        return
    more = " or more" if limits.square_open else ""
    yield f"both may be off by {plus_minus(float(limits.square))}{more} at once"


def _bias(ds: xr.Dataset, limits: xr.Dataset, bias: xr.Dataset) -> Iterator[str]:
    swept = [error for error in error_dims(ds) if ds.sizes[error] > 1]
    sides = [side for side in SIDES if side.startswith(tuple(swept))]
    if any(limits[f"{side}_coarse"] for side in sides) or fixed_errors(ds):
        return
    unbiased = min(
        (abs(float(limits[side])) for side in sides if limits[side].notnull()), default=math.inf
    )
    if len(swept) == 2:
        unbiased = float(limits.square)
    if bias.square > unbiased + _LEAST_GAIN:
        told = errors_text({error: round(float(bias[error]), 2) for error in ERROR_DIMS})
        relevant = [error for error in swept if ds[f"true_{PARAMETERS[error]}"].any()]
        more = " or more" if bias.square_open else ""
        guess = " (interpolated)" if bias.square_interpolated else ""
        subject = "both" if len(relevant) == 2 else "it"
        size = plus_minus(float(bias.square))
        yield f"tell it {told}, and {subject} may be off by {size}{more}{guess}"


def limit_lines(best: xr.Dataset) -> Iterator[str]:
    """For a dataset `at_best_setting`, whose denoisers all use the estimate."""
    metrics = list(tolerances(best))
    apart = len(metrics) * best.sizes["denoiser"] <= _MOST_BLOCKS
    groups = [[metric] for metric in metrics] if apart else [metrics]
    found = [(accuracy_limits(best, group), safest_bias(best, group)) for group in groups]
    for index, setting in enumerate(best.setting.values):
        for group, (all_limits, all_biases) in zip(groups, found, strict=True):
            limits = all_limits.isel(denoiser=index)
            lines = list(_both_at_once(limits))
            if any(limits[f"{side}_interpolated"] for side in (*SIDES, "square")):
                lines.insert(
                    0,
                    "these limits rest on interpolation; to measure them, run the study with "
                    "these cases and this tolerance, which adds only the calls that are needed",
                )
            for error in error_dims(best):
                lines += _single_limit(best, limits, error, len(group) > 1)
            lines += _bias(best, limits, all_biases.isel(denoiser=index))
            yield f"For {setting} to lose under {criterion(best, group)}:"
            yield from (f"  {line}" for line in lines)


def _changes_of_leader(
    sizes: np.ndarray, curves: np.ndarray, least: float
) -> Iterator[tuple[float, int]]:
    """Where another curve, by its number, gets clearly above the one that led until then."""
    leader = int(curves[:, 0].argmax())
    for at in range(1, len(sizes)):
        rival = int(curves[:, at].argmax())
        with np.errstate(invalid="ignore"):
            lead = np.nan_to_num(curves[rival] - curves[leader], posinf=1e12, neginf=-1e12)
        if lead[at] > least:
            last = np.flatnonzero(lead[:at] <= 0)[-1] if (lead[:at] <= 0).any() else at - 1
            share = np.clip(lead[last] / (lead[last] - lead[last + 1]), 0, 1)
            yield float(sizes[last] + share * (sizes[last + 1] - sizes[last])), rival
            leader = rival


def choice_lines(ds: xr.Dataset) -> Iterator[str]:
    """Which denoiser and setting has the best worst case, as the error grows."""
    metric = metric_names(ds)[0]
    if len(error_sizes(ds)) < 2 or "error" in ds.coords:
        return
    worst = worst_case(ds, metric)
    curves = {name: curve for name, (_, curve) in every_setting(ds, worst).items()}
    curves = {name: curve for name, curve in curves.items() if np.isfinite(curve[:2]).all()}
    if len(curves) < 2:
        return
    names, sizes = list(curves), worst.error.values
    values = np.nan_to_num(sign(ds, metric) * np.array(list(curves.values())), nan=-np.inf)
    first, second = np.argsort(-values[:, 0], kind="stable")[:2]
    lead = amount(ds, metric, values[first, 0] - values[second, 0], ".2g")
    least = _LEAST_LEAD * tolerances(ds).get(metric, abs(values[first, 0]) / 100)
    changes = list(_changes_of_leader(sizes, values, least))
    parts = [f"{names[first]} leads by {lead} when told {errors_text(fixed_errors(ds))}"]
    parts += [
        f"beyond {plus_minus(size)} {names[rival]} is better"
        for size, rival in changes[:_MOST_CHANGES]
    ]
    if not changes:
        parts.append(f"none is better up to {plus_minus(sizes[-1])}")
    if len(changes) > _MOST_CHANGES:
        parts.append(f"the lead changes again at {plus_minus(changes[_MOST_CHANGES][0])}")
    guess = "" if computed(ds).all() else ", partly interpolated"
    score = ds[metric].long_name
    yield f"What to use, by the worst {score} that an error of each size gives{guess}:"
    yield f"  {'; '.join(parts)}"
