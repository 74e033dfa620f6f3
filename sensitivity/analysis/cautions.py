"""What a reader must know before any figure of the verdict."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import xarray as xr

from sensitivity.analysis.cases import by_case, cases
from sensitivity.analysis.claims import Claim, Verdict
from sensitivity.analysis.lookup import error_dims, idle_errors, mean_over, sign, tolerances
from sensitivity.analysis.regions import loss
from sensitivity.analysis.settings import best_settings
from sensitivity.analysis.words import amount, errors_text
from sensitivity.results import metric_names
from sensitivity.results.measured import computed

_ROUNDING = 1e-6
_INCOMPLETE = (
    "INCOMPLETE: some cells failed. They count as unacceptable; the next run retries them."
)


def _commonest(ds: xr.Dataset, variable: str, dim: str, kind: str, verb: str) -> Iterator[Claim]:
    """For each entry along `dim`, the text that `variable` holds most often."""
    for label in np.atleast_1d(ds[dim].values).tolist() if variable in ds.data_vars else []:
        texts = ds[variable].sel({dim: label}) if dim in ds.dims else ds[variable]
        if not (texts != "").any():
            continue
        texts = by_case(ds, texts)
        affected = (texts != "").any([other for other in texts.dims if other != "case"])
        reason = Counter(texts.values[texts.values != ""]).most_common(1)[0][0]
        count = affected.sum().item()
        yield Claim(
            kind,
            f"{label} {verb} in {count} of {affected.size} cases: {reason}",
            heading=_INCOMPLETE if kind == "failure" else "",
            denoiser=label if dim == "denoiser" else None,
            numbers={dim: label, "affected": count, "cases": affected.size, "reason": str(reason)},
        )


def incomplete(ds: xr.Dataset) -> Verdict:
    """Why cells are missing; empty if none is."""
    of_denoisers = _commonest(ds, "failure", "denoiser", "failure", "failed")
    of_estimators = _commonest(ds, "estimator_failure", "estimator", "failure", "failed")
    return Verdict([*of_denoisers, *of_estimators])


def denoiser_warnings(ds: xr.Dataset) -> Verdict:
    return Verdict(_commonest(ds, "warning", "denoiser", "warning", "warned at some points"))


def worse_than_noisy(best: xr.Dataset) -> Iterator[Claim]:
    """For a dataset `at_best_setting`. Whiteness is no guide, as the noise itself is white."""
    metric = next((name for name in metric_names(best) if "autocorr" not in name), None)
    if metric is None:
        return
    exact, noisy = (
        by_case(best, mean_over(best[metric + suffix], ["realization"]))
        for suffix in ("_exact", "_noisy")
    )
    has_noise = by_case(best, best.noise_variance) > 0
    with np.errstate(invalid="ignore"):
        harm = (sign(best, metric) * (noisy - exact)).where(has_noise)
    for index, entry in enumerate(best_settings(best)):
        own = harm.isel(denoiser=index)
        if not (count := (own > _ROUNDING).sum().item()):
            continue
        worst, case = own.max().item(), own.idxmax("case").item()
        text = (
            f"{entry.name} does worse than no denoising in {count} of {has_noise.sum().item()} "
            f"cases, even told the truth: by up to {amount(best, metric, worst, '.2g')} of "
            f"{best[metric].long_name}, {case}"
        )
        numbers = {"metric": metric, "affected": count, "worst": worst, "case": case}
        text = f"WARNING: {text}" if own.mean() > 0 else text
        yield Claim("harm", text, "", entry.label, entry.values, numbers)


def better_when_told_wrong(best: xr.Dataset) -> Iterator[Claim]:
    """Losses are counted from the truth's score, so a poor one makes a denoiser look tolerant."""
    metric, tolerance = next(iter(tolerances(best).items()))
    is_real = computed(best).all("realization")
    gains = by_case(best, -loss(best, metric).where(is_real)).transpose("case", ...)
    for index, entry in enumerate(best_settings(best)):
        own = gains.isel(denoiser=index)
        own = own.where(np.isfinite(own), 0)
        each_case = own.max(error_dims(own))
        if not (count := (each_case >= tolerance).sum().item()):
            continue
        top = own.isel(own.argmax(...))
        idle = idle_errors(best.sel(dict(cases(best))[top.case.item()]))
        errors = {error: top[error].item() for error in error_dims(own) if error not in idle}
        text = (
            f"{entry.name} scores better when told a wrong estimate in {count} of "
            f"{each_case.size} cases: by up to {amount(best, metric, top.item(), '.3g')} of "
            f"{best[metric].long_name}, told {errors_text(errors)}, {top.case.item()}"
        )
        if each_case.mean() >= tolerance:
            text = f"WARNING: {text}. It is badly tuned; tune it before you read its limits."
        numbers = {"metric": metric, "affected": count, "gain": top.item(), "errors": errors}
        numbers["case"] = top.case.item()
        yield Claim("tuning", text, "", entry.label, entry.values, numbers)
