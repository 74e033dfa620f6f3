"""The verdict's claims on which denoiser and setting to use as the error grows.

A winner is named only at sizes of error where real grid points settle it.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from sensitivity.analysis.advice import error_sizes, worst_case_bounds
from sensitivity.analysis.claims import Claim
from sensitivity.analysis.lookup import (
    error_dims,
    fixed_errors,
    others_that_matter,
    scores,
    sign,
    tolerances,
)
from sensitivity.analysis.settings import Setting, noise_free, settings_of
from sensitivity.analysis.words import PARAMETERS, amount, errors_text, exact_percent, size_text
from sensitivity.errors import listing
from sensitivity.results import metric_names
from sensitivity.results.measured import computed, is_stored, noises_that_sweep
from sensitivity.surfaces.caution import WIDEST_STEP

_LEAST_LEAD = 0.02  # in tolerances, for one setting to be called better than another
_MOST_REIGNS = 3  # that are named


class _Rival(NamedTuple):
    setting: Setting
    at_most: np.ndarray
    at_least: np.ndarray
    """Bounds of its worst score at each size. Higher is better, and a failure is −inf."""
    was_tried: bool
    """Whether it was ever told a wrong estimate."""


class _Reign(NamedTuple):
    rival: _Rival
    sizes: list[float]


def _rivals(ds: xr.Dataset, metric: str) -> list[_Rival]:
    bounds = [sign(ds, metric) * each for each in worst_case_bounds(ds, metric)]
    rivals = []
    for setting in settings_of(ds):
        at_most, at_least = (
            np.nan_to_num(setting.part_of(each), nan=-np.inf, neginf=-np.inf) for each in bounds
        )
        was_tried = not is_stored(ds).sel(denoiser=setting.label).item()
        rivals.append(_Rival(setting, at_most, at_least, was_tried))
    return rivals


def _claim(kind: str, rival: _Rival, text: str, **numbers: object) -> Claim:
    setting = rival.setting
    return Claim(kind, text, denoiser=setting.label, setting=setting.values, numbers=numbers)


def _leader(ds: xr.Dataset, metric: str, rivals: list[_Rival], least: float) -> Claim:
    """`rivals` are sorted, the best first."""
    first, second = rivals[:2]
    lead = float(first.at_least[0] - second.at_least[0])
    told = f"when told {errors_text(fixed_errors(ds))}"
    if np.isinf(second.at_least[0]):
        text = f"{first.setting.name} alone has a score {told}"
    elif lead <= least:
        text = f"{first.setting.name} and {second.setting.name} are level {told}"
    else:
        text = f"{first.setting.name} leads by {amount(ds, metric, lead, '.2g')} {told}"
    if not first.was_tried:
        text += ", but was not measured with a wrong estimate"
    return _claim("leader", first, text, metric=metric, lead=lead, over=second.setting.name)


def _is_unbeaten(rival: _Rival, rivals: list[_Rival], place: int, least: float) -> bool:
    others = [other.at_most[place] for other in rivals if other is not rival]
    own = rival.at_least[place]
    return bool(own > -np.inf and own >= max(others, default=-np.inf) - least)


def _reigns(sizes: np.ndarray, rivals: list[_Rival], least: float) -> list[_Reign]:
    """The runs of sizes over which one rival stays the best. It keeps the lead in a tie."""
    reigns: list[_Reign] = []
    for place, size in enumerate(sizes.tolist()):
        strongest = max(rivals, key=lambda rival: rival.at_least[place])
        if reigns and _is_unbeaten(reigns[-1].rival, rivals, place, least):
            reigns[-1].sizes.append(size)
        elif _is_unbeaten(strongest, rivals, place, least):
            reigns.append(_Reign(strongest, [size]))
    return reigns


def _reign_text(reign: _Reign, is_leader: bool) -> str:
    name, sizes = reign.rival.setting.name, reign.sizes
    if len(sizes) == 1 or np.diff(sizes).max() > WIDEST_STEP + 1e-9:
        where = f"at {listing(size_text(size) for size in sizes if size)}"
        where += ", the sizes that were measured" if np.count_nonzero(sizes) > 1 else ""
    elif sizes[0] == 0:
        where = f"up to {size_text(sizes[-1])}"
    else:
        where = f"from {size_text(sizes[0])} to {size_text(sizes[-1])}"
    return f"none is better {where}" if is_leader else f"{name} is the best {where}"


def _first_failure(ds: xr.Dataset, metric: str, rival: _Rival) -> Iterator[Claim]:
    """The smallest error at which a call of it failed, if there is one."""
    swept = [error for error in error_dims(ds) if ds.sizes[error] > 1]
    ds = noises_that_sweep(ds)
    own = rival.setting.part_of(scores(ds, metric).isnull() & ~noise_free(ds, metric))
    failed = own.any([dim for dim in own.dims if dim not in swept]).transpose(*swept)
    axes = [ds[error].values.tolist() for error in swept]
    points = list(itertools.compress(itertools.product(*axes), failed.values.ravel()))
    if points:
        nearest = min(points, key=lambda point: (max(map(abs, point)), sum(map(abs, point))))
        errors = dict(zip(swept, nearest, strict=True))
        parts = [
            f"{exact_percent(at)} in {PARAMETERS[error]}" for error, at in errors.items() if at
        ]
        text = f"{rival.setting.name} fails from {' and '.join(parts)}"
        yield _claim("fails", rival, text, errors=errors)


def _as_the_error_grows(
    ds: xr.Dataset, metric: str, rivals: list[_Rival], least: float
) -> Iterator[Claim]:
    sizes, tried = error_sizes(ds), [rival for rival in rivals if rival.was_tried]
    reigns = _reigns(sizes, tried, least) if tried else []
    untried = [rival.setting.name for rival in rivals if not rival.was_tried]
    omissions = tuple(f"{name}: it was not measured with a wrong estimate" for name in untried)
    for number, reign in enumerate(reigns[:_MOST_REIGNS]):
        rival, last = reign.rival, reign.sizes[-1]
        later = sizes > last
        all_fail = later.any() and all(np.isinf(each.at_most[later]).all() for each in tried)
        if last > 0:
            text = _reign_text(reign, is_leader=number == 0 and rival is rivals[0])
            text += "; past that, all fail" if all_fail else ""
            if number + 1 == _MOST_REIGNS < len(reigns):
                omissions += ("larger errors, where the lead changes again",)
            claim = _claim("best", rival, text, metric=metric, sizes=reign.sizes, margin=least)
            yield replace(claim, leaves_out=omissions)
            omissions = ()
        if later.any() and np.isinf(rival.at_most[later][0]):
            yield from _first_failure(ds, metric, rival)


def choice_claims(ds: xr.Dataset) -> Iterator[Claim]:
    """Which denoiser and setting has the best worst case, as the error grows."""
    metric = metric_names(ds)[0]
    if len(error_sizes(ds)) < 2 or "error" in ds.coords:
        return
    rivals = sorted(_rivals(ds, metric), key=lambda rival: -rival.at_least[0])
    if len(rivals) < 2 or np.isinf(rivals[0].at_least[0]):
        return
    least = _LEAST_LEAD * tolerances(ds).get(metric, abs(rivals[0].at_least[0]) / 100)
    unscored = [rival for rival in rivals if np.isinf(rival.at_least[0])]
    omissions = tuple(
        f"{rival.setting.name}: it {'failed' if rival.was_tried else 'has no score there'}"
        for rival in unscored
    )
    guess = "" if computed(ds).all() else ", partly interpolated"
    heading = f"What to use, by the worst {ds[metric].long_name} that an error of each size gives"
    swept = [error for error in error_dims(ds) if ds.sizes[error] > 1]
    for other in others_that_matter(ds, swept):
        heading += "" if fixed_errors(ds) else f" if {PARAMETERS[other]} is exact"
    leader = replace(_leader(ds, metric, rivals, least), leaves_out=omissions)
    scored = rivals[: len(rivals) - len(unscored)]
    for claim in (leader, *_as_the_error_grows(ds, metric, scored, least)):
        yield replace(claim, heading=f"{heading}{guess}:")
