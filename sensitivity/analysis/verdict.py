"""A result in a few plain lines."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from sensitivity.analysis.cases import by_case, cases
from sensitivity.analysis.cautions import denoiser_warnings, incomplete, worse_than_noisy
from sensitivity.analysis.estimates import estimator_summary
from sensitivity.analysis.limit_lines import choice_lines, criterion, limit_lines
from sensitivity.analysis.monte_carlo import largest_spread
from sensitivity.analysis.ranking import crossovers, diq_against_time, robustness
from sensitivity.analysis.reading import error_dims, fixed_errors, sign, tolerances, with_dims
from sensitivity.analysis.regions import loss
from sensitivity.analysis.tuning import at_best_setting, best_setting_index, mean_score, noise_free
from sensitivity.analysis.words import PARAMETERS, amount, errors_text, key_text, percent
from sensitivity.results import CASE_DIMS, metric_names, swept_keys
from sensitivity.results.measured import computed, noises_that_sweep, own_keys, why_unused

_MOST_SIGMAS = 4  # for the table of means to fit a line


def _monte_carlo(ds: xr.Dataset) -> Iterator[str]:
    spreads = {metric: largest_spread(ds, metric).values for metric in tolerances(ds)}
    for index, setting in enumerate(ds.setting.values):
        parts = []
        for metric, values in spreads.items():
            words = (
                "under the smallest tried"
                if np.isnan(values[index])
                else f"{100 * values[index]:g}%"
            )
            more = " or more" if values[index] == ds.spread.max() else ""
            parts.append(f"{words}{more} by {ds[metric].long_name}")
        yield f"Largest acceptable spread of random errors for {setting}: {', '.join(parts)}"
        if not computed(ds, "_drawn").isel(denoiser=index).all():
            yield "  the draws inside the grid were read off the surface, not denoised"


def _estimators(ds: xr.Dataset) -> Iterator[str]:
    summaries = {metric: estimator_summary(ds, metric) for metric in tolerances(ds)}
    for estimator in ds.estimator.values:
        yield f"Told the estimates of {estimator}:"
        for index, setting in enumerate(ds.setting.values):
            for metric, every in summaries.items():
                one = every.sel(estimator=estimator).isel(denoiser=index)
                worst = (
                    "failed"
                    if one.worst_loss.isnull()
                    else amount(ds, metric, one.worst_loss.item(), ".2g")
                )
                yield (
                    f"  {setting} loses under {criterion(ds, [metric])} in {one.within.item()} of "
                    f"{one.cases.item()} cases ({one.share.item():.0%}); "
                    f"worst: {worst}, {one.worst_case.item()}"
                )
        for error, name in PARAMETERS.items():
            low, median, high = map(percent, one[error].values)
            errors = ds[f"estimated_{error}"].sel(estimator=estimator)
            zero = (
                f"undefined where the true {name} is 0" if (ds[f"true_{name}"] == 0).any() else ""
            )
            known = f"median {median}, quartiles {low} … {high}" if errors.notnull().any() else ""
            yield f"  error of {name}: {'; '.join(filter(None, (known, zero))) or 'no estimate'}"


def _ranked(names: Sequence[str], values: np.ndarray, better: int) -> str:
    order = np.argsort(-better * values, kind="stable")
    digits = 4 if np.all(~(abs(values) > 1)) else 2
    texts = ["failed" if np.isnan(value) else f"{value:.{digits}f}" for value in values]
    return ", ".join(f"{names[index]} {texts[index]}" for index in order)


def _diq(ds: xr.Dataset) -> Iterator[str]:
    costs, crossings = diq_against_time(ds), crossovers(ds, "ssim").to_dataframe()
    for noise in (label for label, keys in own_keys(ds, "noise").items() if "sigma" in keys):
        cost = costs.sel(noise=noise).mean(
            [dim for dim in costs.dims if dim not in ("noise", "denoiser")], skipna=False
        )
        told = f", told {errors_text(fixed_errors(ds))}" if fixed_errors(ds) else ""
        yield f"DIQ under {noise}{told}: {_ranked(ds.setting.values.tolist(), cost.diq.values, 1)}"
        if ds.sizes["denoiser"] < 2 or cost.diq.isnull().all():
            continue
        if front := [
            str(name)
            for name in cost.sortby("seconds").where(cost.pareto > 0, drop=True).denoiser.values
        ]:
            yield f"  best for their time, fastest first: {', '.join(front)}"
        best = cost.diq.idxmax("denoiser").item()
        for row in crossings[crossings.noise == noise].itertuples():
            if best in (row.leader, row.follower):
                yield f"  {row.leader} overtakes {row.follower} at σ = {row.sigma:.3g}"


def _sigma_table(ds: xr.Dataset) -> Iterator[str]:
    """The usual table of a paper, if there is one short sweep of σ."""
    metrics = [name for name in ("psnr", "ssim") if name in ds]
    if not metrics or ds.sizes["noise"] > 1 or len(swept_keys(ds, "noise")) > 1:
        return
    means = [robustness(ds, name).isel(noise=0).transpose("denoiser", "sigma") for name in metrics]
    rows = [["", *(key_text("sigma", sigma) for sigma in ds.sigma.values.tolist())]]
    for index, setting in enumerate(ds.setting.values):
        columns = [
            [f"{value:.{2 if name == 'psnr' else 4}f}" for value in mean.values[index]]
            for name, mean in zip(metrics, means, strict=True)
        ]
        rows.append([setting, *map(" / ".join, zip(*columns, strict=True))])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    yield f"Mean {' / '.join(ds[name].long_name for name in metrics)} over the images:"
    for row in rows:
        yield ("  " + "   ".join(map(str.ljust, row, widths))).rstrip()


def _scores(ds: xr.Dataset) -> Iterator[str]:
    metric, errors = metric_names(ds)[0], fixed_errors(ds)
    heading = f"Mean {ds[metric].long_name}{' in dB' if ds[metric].units == 'dB' else ''}"
    names, noisy = [*ds.setting.values, "noisy input"], mean_score(ds, metric, "_noisy").values
    exact = mean_score(ds, metric, "_exact").values
    yield f"{heading}, told the truth: {_ranked(names, np.r_[exact, noisy], sign(ds, metric))}"
    if noise_free(ds, metric).any():
        yield "  cases without noise, whose score is infinite, are left out"
    if errors:
        measured = [label not in why_unused(ds) for label in ds.denoiser.values]
        told, names = mean_score(ds, metric).values[measured], ds.setting.values[measured].tolist()
        if names:
            yield f"{heading}, told {errors_text(errors)}: {_ranked(names, told, sign(ds, metric))}"


def _fixed_losses(ds: xr.Dataset) -> Iterator[str]:
    errors = fixed_errors(ds)
    yield f"Told {errors_text(errors)}:"
    for metric in tolerances(ds) or metric_names(ds):
        lost = by_case(ds, loss(ds, metric).sel({dim: errors[dim] for dim in error_dims(ds)}))
        for index, setting in enumerate(ds.setting.values):
            own = lost.isel(denoiser=index)
            if own.isnull().any():
                yield f"  {setting} failed"
                continue
            mean, worst = (
                amount(ds, metric, float(value), ".2g") for value in (own.mean(), own.max())
            )
            yield (
                f"  {setting} loses {mean} of {ds[metric].long_name} on average; "
                f"worst: {worst}, {own.idxmax('case').item()}"
            )


def _settings(ds: xr.Dataset) -> Iterator[str]:
    yield "  a swept denoiser is taken at the setting with the best such mean"
    best = best_setting_index(ds, metric_names(ds)[0])
    for label, keys in own_keys(ds, "denoiser").items():
        for key in (key for key in keys if ds[key].dtype.kind in "if" and ds.sizes[key] > 2):
            if best[key].sel(denoiser=label) in (0, ds.sizes[key] - 1):
                yield f"  the best {key} of {label} is at an end of its range; try a wider one"


def _errors(best: xr.Dataset) -> Iterator[str]:
    """All that judges a wrong estimate, for the denoisers to which that means something."""
    sections = [
        (limit_lines, any(best.sizes[dim] > 1 for dim in error_dims(best))),
        (_monte_carlo, "draw" in best.dims),
        (_estimators, "estimator" in best.dims),
    ]
    wanted = [section for section, is_wanted in sections if is_wanted]
    if not (wanted or fixed_errors(best)):
        return
    unused = why_unused(best)
    for label, setting in zip(best.denoiser.values, best.setting.values, strict=True):
        if label in unused:
            yield f"{setting} {unused[label]}, so it has no limits"
    best = best.drop_sel(denoiser=list(unused))
    if not best.sizes["denoiser"]:
        return
    if fixed_errors(best):
        yield from _fixed_losses(best)
    if wanted and not tolerances(best):
        yield "No metric of this study has a tolerance; set one to judge the errors."
        return
    for section in wanted:
        yield from section(best)


def verdict(ds: xr.Dataset) -> list[str]:
    """A line that starts with spaces belongs to the one before."""
    ds = noises_that_sweep(with_dims(ds, (*CASE_DIMS, "denoiser")))
    count, best = len(cases(ds)), at_best_setting(ds)
    lines = [f"{ds.title}: {count} case{'s' * (count > 1)}"]
    lines += [*incomplete(ds), *worse_than_noisy(best), *denoiser_warnings(ds), *_scores(best)]
    if swept_keys(ds, "denoiser"):
        lines += _settings(ds)
    if "sigma" in swept_keys(ds, "noise"):
        lines += _sigma_table(best) if ds.sizes["sigma"] <= _MOST_SIGMAS else []
        lines += _diq(best) if "ssim" in ds else []
    return [*lines, *_errors(best), *choice_lines(ds)]
