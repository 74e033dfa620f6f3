"""The verdict's claims on how wrong the estimate may be, and on what to tell the denoiser."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from sensitivity.analysis.advice import safest_bias
from sensitivity.analysis.claims import Claim
from sensitivity.analysis.limits import accuracy_limits, whole_percent_below
from sensitivity.analysis.lookup import error_dims, fixed_errors, others_that_matter, tolerances
from sensitivity.analysis.regions import loss
from sensitivity.analysis.settings import best_settings
from sensitivity.analysis.words import (
    PARAMETERS,
    amount,
    criterion,
    errors_text,
    exact_percent,
    size_text,
)
from sensitivity.errors import listing
from sensitivity.results.measured import computed
from sensitivity.surfaces.caution import WIDEST_STEP

_MOST_BLOCKS = 4  # of one denoiser and one metric; past this the metrics are taken together
_LEAST_GAIN = 0.02  # of the square, for a bias to be worth advising
_LEAST_JAG = 0.1  # in tolerances, to be worth a note
_SIDE_WORDS = {"min": "lower", "max": "upper"}


def _end_text(limits: xr.Dataset, side: str) -> str:
    text = exact_percent(float(limits[f"{side}_safe"]))
    if limits[f"{side}_open"]:
        return f"{text} (open: the grid ends)"
    uncertainty = float(limits.get(f"{side}_se", math.nan))
    if uncertainty >= 0 and not limits[f"{side}_coarse"]:
        return f"{text} (±{uncertainty:.1%})"
    return text


def _setters(ds: xr.Dataset, limits: xr.Dataset, sides: list[str], name_metric: bool) -> list[str]:
    """The cases that end the region on these sides."""
    causes = []
    for side in sides:
        cause = limits[f"{side}_case"].item()
        if name_metric:
            cause += f" ({ds[limits[f'{side}_metric'].item()].long_name})"
        causes.append(cause)
    return list(dict.fromkeys(causes))


def _safe_range(ds: xr.Dataset, limits: xr.Dataset, error: str, name_metric: bool) -> Claim:
    sides = [f"{error}_{end}" for end in _SIDE_WORDS]
    low, high = (float(limits[f"{side}_safe"]) for side in sides)
    closed = [side for side in sides if not limits[f"{side}_open"]]
    setters = _setters(ds, limits, closed, name_metric)
    subject = PARAMETERS[error]
    for other in others_that_matter(ds, [error]):
        subject = f"if {PARAMETERS[other]} is exact, {subject}"
    if closed:
        is_coarse = any(limits[f"{side}_coarse"] for side in sides)
        verb = "is safe within" if is_coarse else "must be within"
        span = " … ".join(_end_text(limits, side) for side in sides)
        text = f"{subject} {verb} {span}, set by {' and by '.join(setters)}"
    else:
        ends = f"{exact_percent(low)} and {exact_percent(high)}"
        text = f"{subject} may be anywhere in the grid: the region is open at {ends}"
    numbers = {"error": error, "low": low, "high": high, "set_by": setters}
    numbers["low_open"], numbers["high_open"] = (side not in closed for side in sides)
    return Claim("limit", text, numbers=numbers)


def _bracket(ds: xr.Dataset, limits: xr.Dataset, error: str, end: str) -> Claim:
    side, name = f"{error}_{end}", PARAMETERS[error]
    inner, outer = (float(limits[f"{side}_{which}"]) for which in ("inner", "outer"))
    between = f"lies between {exact_percent(inner)} and {exact_percent(outer)}"
    text = f"the grid is too coarse: the {_SIDE_WORDS[end]} limit {between} for {name}"
    at_outer = dict.fromkeys(error_dims(ds), 0.0) | {error: outer}
    if ds[limits[f"{side}_metric"].item()].sel(at_outer).isnull().any():
        text = f"calls fail at {exact_percent(outer)}: the {_SIDE_WORDS[end]} limit {between}"
        text += f" for {name}"
    return Claim("bracket", text, numbers={"error": error, "inner": inner, "outer": outer})


def _one_error(
    ds: xr.Dataset, limits: xr.Dataset, error: str, name_metric: bool
) -> Iterator[Claim]:
    """The limits of one error, while the other is 0."""
    name, ends = PARAMETERS[error], list(_SIDE_WORDS)
    is_coarse = [bool(limits[f"{error}_{end}_coarse"]) for end in ends]
    safe = [float(limits[f"{error}_{end}_safe"]) for end in ends]
    is_unknown = any(map(math.isnan, safe))
    for other in others_that_matter(ds, [error]):
        lacks_zero = other in ds.coords and 0 not in ds[other].values
        if lacks_zero and (is_unknown or any(is_coarse)):
            yield Claim(
                "note", f"{name} alone: no limits, as the grid has no exact {PARAMETERS[other]}"
            )
            return
    if is_unknown:
        yield Claim("note", f"{name}: no limits, as calls failed next to the truth")
        return
    if any(safe):
        yield _safe_range(ds, limits, error, name_metric)
    for end, needs_bracket in zip(ends, is_coarse, strict=True):
        if needs_bracket:
            yield _bracket(ds, limits, error, end)


def _both_at_once(ds: xr.Dataset, limits: xr.Dataset) -> Iterator[Claim]:
    size, is_open = float(limits.square_safe), bool(limits.square_open)
    has_zeros = all(0 in ds[error].values for error in error_dims(ds))
    if limits.square_coarse and has_zeros:
        inner, outer = float(limits.square_inner), float(limits.square_outer)
        text = "the grid is too coarse to say how far both may be off at once: between "
        text += f"{size_text(inner)} and {size_text(outer)}"
        yield Claim("bracket", text, numbers={"error": "both", "inner": inner, "outer": outer})
    elif size > 0:
        is_bound = is_open or bool(limits.square_coarse)
        text = f"both may be off by {size_text(size)}{' or more' * is_bound} at once"
        yield Claim("square", text, numbers={"size": size, "or_more": is_bound})


def _bias(ds: xr.Dataset, limits: xr.Dataset, bias: xr.Dataset) -> Iterator[Claim]:
    swept = [error for error in error_dims(ds) if ds.sizes[error] > 1]
    errors = {error: float(bias[error]) for error in swept}
    if fixed_errors(ds) or any(map(math.isnan, errors.values())) or not any(errors.values()):
        return
    sides = ["square"] if len(swept) == 2 else [f"{swept[0]}_{end}" for end in _SIDE_WORDS]
    unbiased = min(abs(float(limits[f"{side}_safe"])) for side in sides)
    size = whole_percent_below(float(bias.square))
    if not size > unbiased + _LEAST_GAIN:
        return
    subject = "both" if len(swept) == 2 else "it"
    guess = " (interpolated)" if bias.square_interpolated else ""
    steps = [f"{PARAMETERS[error]} by {1 + value:.2f}" for error, value in errors.items() if value]
    text = f"tell it {errors_text(errors)}, and {subject} may be off by {size_text(size)}{guess}"
    text += f": multiply your estimate of {' and of '.join(steps)}"
    numbers = {"bias": errors, "size": size, "interpolated": bool(guess)}
    yield Claim("bias", text, numbers=numbers)


def _spans(claim: Claim, swept: Sequence[str]) -> dict[str, tuple[float, float]]:
    """Give the lowest and the highest value of each error that a claim calls safe."""
    numbers = claim.numbers
    if claim.kind == "limit":
        return {numbers["error"]: (numbers["low"], numbers["high"])}
    if claim.kind not in ("square", "bias"):
        return {}
    factors = {error: 1 + numbers.get("bias", {}).get(error, 0) for error in swept}
    low, high = 1 - numbers["size"], 1 + numbers["size"]
    return {error: (factor * low - 1, factor * high - 1) for error, factor in factors.items()}


def _with_its_gaps(ds: xr.Dataset, claim: Claim) -> Claim:
    """Both ends of a wide step may be acceptable, and that shows nothing of its inside."""
    swept, gaps = [error for error in error_dims(ds) if ds.sizes[error] > 1], []
    for error, (low, high) in _spans(claim, swept).items():
        for start, end in itertools.pairwise(np.union1d(ds[error].values, [0]).tolist()):
            if end - start > WIDEST_STEP + 1e-9 and start < high and low < end:
                between = f"{exact_percent(start)} and {exact_percent(end)}"
                gaps.append(f"between {between} of {PARAMETERS[error]}")
    if not gaps:
        return claim
    return replace(claim, leaves_out=(f"what lies {listing(gaps, 3)}: nothing was measured there",))


def _jaggedness(ds: xr.Dataset, metric: str) -> float:
    """Give how far a loss near the tolerance zigzags from one measured point to the next."""
    lost, largest = loss(ds, metric).where(computed(ds).all("realization")), 0.0
    for error in error_dims(ds):
        others = {other: 0 for other in error_dims(ds) if other != error}
        line = (
            lost.sortby(error_dims(ds)).sel(others, method="nearest").transpose(..., error).values
        )
        if line.shape[-1] < 5 or np.ptp(np.diff(np.sort(ds[error].values))) > 1e-6:
            continue
        with np.errstate(invalid="ignore"):
            bends = np.diff(line, 2) / 2
            zigzags = np.minimum(-bends[..., 1:-1], np.maximum(bends[..., 2:], bends[..., :-2]))
            is_near = abs(line[..., 2:-2] / tolerances(ds)[metric] - 1) < 0.75
        largest = max(largest, float(np.max(zigzags, initial=0, where=is_near & (zigzags > 0))))
    return largest


def _block(
    ds: xr.Dataset, limits: xr.Dataset, bias: xr.Dataset, metrics: Sequence[str]
) -> Iterator[Claim]:
    """For one denoiser, and the metrics that are judged together."""
    if any(ds[f"{metric}_exact"].isnull().any() for metric in metrics):
        yield Claim("note", "no limits, as calls failed even when told the truth")
        return
    flags = [name for name in limits.data_vars if str(name).endswith("_interpolated")]
    if any(limits[flag] for flag in flags):
        yield Claim(
            "note",
            "these limits rest on interpolation; to measure them, run the study with "
            "these cases and this tolerance, which adds only the calls that are needed",
        )
    for metric in metrics:
        if (height := _jaggedness(ds, metric)) > _LEAST_JAG * tolerances(ds)[metric]:
            yield Claim(
                "note",
                f"the loss is jagged, so between grid points it may pass the tolerance by about "
                f"{amount(ds, metric, height, '.1g')} of {ds[metric].long_name}; larger images or "
                "more realizations smooth it",
            )
    yield from _both_at_once(ds, limits)
    for error in error_dims(ds):
        if ds.sizes[error] > 1:
            yield from _one_error(ds, limits, error, name_metric=len(metrics) > 1)
    yield from _bias(ds, limits, bias)


def limit_claims(best: xr.Dataset) -> Iterator[Claim]:
    """For a dataset `at_best_setting`, whose denoisers all use the estimate."""
    metrics = list(tolerances(best))
    apart = len(metrics) * best.sizes["denoiser"] <= _MOST_BLOCKS
    groups = [[metric] for metric in metrics] if apart else [metrics]
    found = [(accuracy_limits(best, group), safest_bias(best, group)) for group in groups]
    for index, entry in enumerate(best_settings(best)):
        for group, (limits, biases) in zip(groups, found, strict=True):
            at = {"denoiser": index}
            judged = {"tolerances": {metric: tolerances(best)[metric] for metric in group}}
            for claim in _block(best.isel(at), limits.isel(at), biases.isel(at), group):
                yield replace(
                    _with_its_gaps(best, claim),
                    heading=f"For {entry.name} to lose under {criterion(best, group)}:",
                    denoiser=entry.label,
                    setting=entry.values,
                    numbers={**claim.numbers, **judged},
                )
