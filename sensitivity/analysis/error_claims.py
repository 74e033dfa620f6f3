"""The verdict's claims on errors that are not swept: fixed, drawn at random, or estimated."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from sensitivity.analysis.cases import by_case
from sensitivity.analysis.claims import Claim
from sensitivity.analysis.estimates import estimator_summary
from sensitivity.analysis.lookup import error_dims, fixed_errors, tolerances
from sensitivity.analysis.monte_carlo import largest_spread
from sensitivity.analysis.regions import loss
from sensitivity.analysis.settings import best_settings
from sensitivity.analysis.words import PARAMETERS, amount, criterion, errors_text, percent
from sensitivity.results import PART_ERRORS, metric_names
from sensitivity.results.measured import computed
from sensitivity.surfaces.caution import in_fine_steps


def fixed_losses(best: xr.Dataset) -> Iterator[Claim]:
    """What the errors cost that the study or a selection fixes."""
    errors = fixed_errors(best)
    heading = f"Told {errors_text(errors)}:"
    for metric in tolerances(best) or metric_names(best):
        at = {dim: errors[dim] for dim in error_dims(best)}
        lost = by_case(best, loss(best, metric).sel(at))
        for index, entry in enumerate(best_settings(best)):
            own = lost.isel(denoiser=index)
            mean, worst = float(own.mean(skipna=False)), float(own.max(skipna=False))
            text = f"{entry.name} failed"
            if own.notnull().all():
                text = (
                    f"{entry.name} loses {amount(best, metric, mean, '.2g')} of "
                    f"{best[metric].long_name} on average; "
                    f"worst: {amount(best, metric, worst, '.2g')}, {own.idxmax('case').item()}"
                )
            numbers = {"metric": metric, "errors": errors, "mean": mean, "worst": worst}
            yield Claim("loss", text, heading, entry.label, entry.values, numbers)


def _were_read_off_a_coarse_grid(one: xr.Dataset) -> bool:
    """A result that was saved by an earlier release may hold such draws."""
    is_real = computed(one, "_drawn")
    is_real = is_real.all([dim for dim in is_real.dims if dim not in ("spread", "draw")])
    if is_real.all() or not all(error in one.dims for error in PART_ERRORS):
        return False
    draws = [one[f"drawn_{error}"].values[~is_real.values] for error in PART_ERRORS]
    axes = [one[error].values for error in PART_ERRORS]
    return not in_fine_steps(axes, np.column_stack(draws)).all()


def _spread_text(best: xr.Dataset, metric: str, spread: float) -> str:
    if np.isnan(spread):
        return f"under the smallest tried by {best[metric].long_name}"
    larger = best.spread.values[best.spread.values > spread]
    more = f" ({100 * larger.min():g}% is too much)" if larger.size else " or more"
    return f"{100 * spread:g}%{more} by {best[metric].long_name}"


def random_errors(best: xr.Dataset) -> Iterator[Claim]:
    spreads = {metric: largest_spread(best, metric).values for metric in tolerances(best)}
    for index, entry in enumerate(best_settings(best)):
        one = best.isel(denoiser=index)
        start = f"Largest acceptable spread of random errors for {entry.name}"
        if _were_read_off_a_coarse_grid(one):
            text = f"{start}: unknown, as the draws were read off a coarse grid; run it again"
            yield Claim("note", text, "", entry.label, entry.values)
            continue
        own = {metric: float(values[index]) for metric, values in spreads.items()}
        parts = [_spread_text(best, metric, spread) for metric, spread in own.items()]
        omissions = []
        if not computed(one, "_drawn").all():
            omissions.append("real calls for the draws that were read off the surface")
        numbers = {"spread": own, "tolerances": tolerances(best)}
        text = f"{start}: {', '.join(parts)}"
        yield Claim("spread", text, "", entry.label, entry.values, numbers, tuple(omissions))


def _estimate_errors(best: xr.Dataset, summary: xr.Dataset, heading: str) -> Iterator[Claim]:
    estimator = summary.estimator.item()
    for error in PART_ERRORS:
        name, quartiles = PARAMETERS[error], summary[error].values.tolist()
        low, median, high = map(percent, quartiles)
        parts = []
        if best[f"estimated_{error}"].sel(estimator=estimator).notnull().any():
            parts.append(f"median {median}, quartiles {low} … {high}")
        if (best[f"true_{name}"] == 0).any():
            parts.append(f"undefined where the true {name} is 0")
        text = f"error of {name}: {'; '.join(parts) or 'no estimate'}"
        numbers = {"estimator": estimator, "error": error, "quartiles": quartiles}
        yield Claim("estimate-error", text, heading, numbers=numbers)


def blind_estimates(best: xr.Dataset) -> Iterator[Claim]:
    summaries = {metric: estimator_summary(best, metric) for metric in tolerances(best)}
    # Each realization of a case has an estimate of its own.
    counted = "cases" if best.sizes["realization"] == 1 else "estimates"
    for estimator in best.estimator.values.tolist():
        heading = f"Told the estimates of {estimator}:"
        own = {metric: every.sel(estimator=estimator) for metric, every in summaries.items()}
        for index, entry in enumerate(best_settings(best)):
            for metric, summary in own.items():
                one = summary.isel(denoiser=index)
                within, count, worst = one.within.item(), one.cases.item(), one.worst_loss.item()
                worst_text = "failed" if np.isnan(worst) else amount(best, metric, worst, ".2g")
                text = (
                    f"{entry.name} loses under {criterion(best, [metric])} in {within} of {count} "
                    f"{counted} ({within / count:.0%}); "
                    f"worst: {worst_text}, {one.worst_case.item()}"
                )
                numbers = {"estimator": estimator, "within": within, "estimates": count}
                numbers |= {"worst": worst, "tolerances": {metric: tolerances(best)[metric]}}
                yield Claim("estimator", text, heading, entry.label, entry.values, numbers)
        yield from _estimate_errors(best, next(iter(own.values())), heading)
