"""The tables that stand behind the verdict."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sensitivity.analysis.advice import error_sizes, safest_bias, worst_case
from sensitivity.analysis.cases import by_case, case_dims
from sensitivity.analysis.estimates import estimator_summary
from sensitivity.analysis.limits import accuracy_limits
from sensitivity.analysis.lookup import (
    error_dims,
    fixed_errors,
    mean_over,
    told_scores,
    tolerances,
    with_dims,
)
from sensitivity.analysis.monte_carlo import confidence_width, largest_spread
from sensitivity.analysis.ranking import crossovers, diq_against_time, robustness
from sensitivity.analysis.regions import dominant_component, shortfall
from sensitivity.analysis.settings import at_best_setting, best_setting_index, mean_score, optimum
from sensitivity.analysis.table_text import COMPANIONS, Table
from sensitivity.analysis.words import errors_text, key_text, plus_minus
from sensitivity.results import CASE_DIMS, ERROR_DIMS, PART_ERRORS, metric_names, swept_keys
from sensitivity.results.measured import computed, noises_that_sweep, own_keys, sweeps, why_unused

_MOST_ERROR_COLUMNS = 6


def _frame(ds: xr.Dataset, data: xr.Dataset) -> pd.DataFrame:
    """A row for each cell, without the rows that only repeat an entry along another's key."""
    order = [dim for dim in ("case", "noise", "denoiser", "estimator") if dim in data.dims]
    order += [str(dim) for dim in data.dims if dim not in order]
    frame = data.reset_coords(drop=True).to_dataframe(order).reset_index()
    if "setting" in ds.coords and "denoiser" in frame:
        frame["denoiser"] = frame.denoiser.map(
            dict(zip(ds.denoiser.values, ds.setting.values, strict=True))
        )
    for kind in ("noise", "denoiser"):
        for key in swept_keys(data, kind) if kind in frame else []:
            own = own_keys(ds, kind)
            is_own = frame[kind].isin([label for label in own if key in own[label]])
            repeats = ~is_own & (frame[key] != ds[key].values[0])
            frame = frame.assign(**{key: frame[key].where(is_own)})[~repeats]
    return frame


def _each_metric(
    ds: xr.Dataset, metrics: Any, analyse: Callable[[str], xr.Dataset]
) -> pd.DataFrame:
    frames = {metric: _frame(ds, analyse(metric)) for metric in metrics}
    return pd.concat(frames, names=["metric"]).reset_index("metric").reset_index(drop=True)


def _cases(ds: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    return by_case(ds, data).reset_coords(drop=True)


def _titled(ds: xr.Dataset, title: str) -> str:
    return f"{title}, told {errors_text(fixed_errors(ds))}" if fixed_errors(ds) else title


def _limit_tables(ds: xr.Dataset, best: xr.Dataset) -> Iterator[Table]:
    has_square = len(error_dims(ds)) == 2
    sides = [f"{error}_{end}" for error in error_dims(ds) for end in ("min", "max")]
    sides += ["square"] * has_square
    limits = _each_metric(ds, tolerances(ds), lambda metric: accuracy_limits(ds, metric))
    keys = list(itertools.takewhile(lambda name: not name.startswith(ERROR_DIMS), limits.columns))
    numbers = [side + end for side in sides for end in ("", *COMPANIONS) if side + end in limits]
    numbers += ["area"] * has_square
    yield Table(
        "limits",
        "Accuracy limits, each with the other error at 0; the verdict rounds them inwards",
        limits[keys + numbers],
    )
    causes = limits[keys + [f"{side}_case" for side in sides]]
    yield Table("limiting-cases", "The case that sets each limit", causes)
    for key in ("noise", *swept_keys(ds, "noise")):
        if ds.sizes[key] > 1:
            over = [dim for dim in case_dims(ds) if dim != key]
            each = _each_metric(best, tolerances(ds), partial(accuracy_limits, best, over=over))
            columns = ["metric", "denoiser", key, *numbers]
            yield Table(f"limits-by-{key}", f"Accuracy limits by {key}", each[columns])
    biases = _each_metric(ds, tolerances(ds), partial(safest_bias, ds))
    yield Table("safest-bias", "The bias that allows the largest error", biases)


def _worst_case_table(ds: xr.Dataset) -> Table:
    def curves(metric: str) -> xr.Dataset:
        worst = worst_case(ds, metric)
        shown = np.linspace(0, worst.sizes["error"] - 1, _MOST_ERROR_COLUMNS).round().astype(int)
        worst = worst.isel(error=np.unique(shown))
        labelled = worst.assign_coords(error=[plus_minus(size) for size in worst.error.values])
        return labelled.drop_duplicates("error").to_dataset("error")

    title = "Worst score within each error" + (
        "" if computed(ds).all() else ", partly interpolated"
    )
    return Table("worst-case", title, _each_metric(ds, metric_names(ds), curves))


def _tuning_tables(ds: xr.Dataset) -> Iterator[Table]:
    keys = swept_keys(ds, "denoiser")
    own = own_keys(ds, "denoiser")
    tuned = ds.sel(denoiser=[label for label in own if own[label]])

    def best_mean(metric: str) -> xr.Dataset:
        best = mean_score(tuned, metric).isel(best_setting_index(tuned, metric))
        found = best.to_dataset(name="mean").reset_coords(keys)
        for key in keys:
            found[key] = found[key].where(sweeps(tuned, "denoiser", key))
        return found

    yield Table(
        "tuning",
        _titled(ds, "Setting with the best mean"),
        _each_metric(ds, metric_names(ds), best_mean),
    )
    each = _each_metric(ds, metric_names(ds), lambda m: _cases(ds, optimum(tuned, m, keys)))
    yield Table("tuning-by-case", _titled(ds, "Best setting in each case"), each)


def _robustness_tables(best: xr.Dataset) -> Iterator[Table]:
    best = best.sel(
        noise=[name for name, keys in own_keys(best, "noise").items() if "sigma" in keys]
    )

    def means(metric: str) -> xr.Dataset:
        columns = robustness(best, metric).to_dataset("sigma")
        return columns.rename({sigma: key_text("sigma", sigma) for sigma in columns})

    if "ssim" in best:
        yield Table("diq", _titled(best, "DIQ and time"), _frame(best, diq_against_time(best)))
    yield Table(
        "means", _titled(best, "Mean over images"), _each_metric(best, metric_names(best), means)
    )
    crossings = _each_metric(best, metric_names(best), lambda metric: crossovers(best, metric))
    yield Table(
        "crossovers", "Where one denoiser overtakes another", crossings.drop(columns="crossover")
    )


def _monte_carlo_tables(best: xr.Dataset) -> Iterator[Table]:
    widths = _each_metric(
        best, metric_names(best), lambda m: _cases(best, confidence_width(best, m))
    )
    guess = "" if computed(best, "_drawn").all() else ", read off the surface"
    yield Table("monte-carlo", f"Confidence width under random errors{guess}", widths)
    if tolerances(best):
        each = _each_metric(
            best,
            tolerances(best),
            lambda m: _cases(best, largest_spread(best, m, over=()).to_dataset()),
        )
        yield Table("largest-spread", "Largest acceptable spread", each)


def _estimator_tables(best: xr.Dataset) -> Iterator[Table]:
    def summary(metric: str) -> xr.Dataset:
        found = estimator_summary(best, metric)
        for error in PART_ERRORS:
            for index, name in enumerate(("q1", "median", "q3")):
                found[f"{error}_{name}"] = found[error].isel(quantile=index, drop=True)
        return found.drop_dims("quantile")

    def estimates(metric: str) -> xr.Dataset:
        found = {name: best[f"estimated_{name}"] for name in ("var_si", "k", *PART_ERRORS)}
        found["loss"] = shortfall(best, metric, "_estimated")
        each = {name: by_case(best, data).reset_coords(drop=True) for name, data in found.items()}
        return xr.Dataset(each).squeeze(["realization"] * (best.sizes["realization"] == 1))

    if tolerances(best):
        yield Table("estimators", "Blind estimators", _each_metric(best, tolerances(best), summary))
    yield Table("estimates", "Each estimate", _each_metric(best, metric_names(best), estimates))


def _case_tables(best: xr.Dataset) -> Iterator[Table]:
    def scores(metric: str) -> xr.Dataset:
        found = xr.Dataset({name: best[f"{metric}_{name}"] for name in ("noisy", "exact")})
        found = mean_over(found, ["realization"]).drop_vars(ERROR_DIMS, errors="ignore")
        if fixed_errors(best):
            found["told"] = mean_over(told_scores(best, metric), ["realization"]).reset_coords(
                drop=True
            )
        if error_dims(best):
            peak = optimum(best, metric).reset_coords(drop=True)
            peak = peak[["best", "gain", *error_dims(best)]]
            found = found.assign(peak.rename({dim: f"best_{dim}" for dim in error_dims(best)}))
        return _cases(best, found)

    guess = "" if computed(best).all() else "; the best point may be interpolated"
    yield Table(
        "scores", f"Scores in each case{guess}", _each_metric(best, metric_names(best), scores)
    )
    noise = best[["true_var_si", "true_k", "noise_variance"]].assign(
        dominant=dominant_component(best)
    )
    if "measured_variance" in best:
        noise["measured_variance"] = mean_over(best.measured_variance, ["realization"])
    title = "The noise in each case: nominal, and as measured in the noisy image"
    yield Table("noise", title, _frame(best, _cases(best, noise)))


def tables(ds: xr.Dataset) -> list[Table]:
    """Every table that the result supports, the summaries first."""
    ds = noises_that_sweep(with_dims(ds, (*CASE_DIMS, "denoiser")))
    best, found = at_best_setting(ds), list[Table]()
    # A wrong estimate means nothing to a denoiser that does not use it.
    told, best_told = (each.drop_sel(denoiser=list(why_unused(best))) for each in (ds, best))
    is_told = best_told.sizes["denoiser"] > 0
    if is_told and error_dims(ds) and tolerances(ds):
        found += _limit_tables(told, best_told)
    if is_told and len(error_sizes(ds)) > 1 and "error" not in ds.coords:
        found.append(_worst_case_table(ds))
    if "sigma" in swept_keys(ds, "noise"):
        found += _robustness_tables(best)
    if any(own_keys(ds, "denoiser").values()):
        found += _tuning_tables(ds)
    if is_told and "draw" in ds.dims:
        found += _monte_carlo_tables(best_told)
    if is_told and "estimator" in ds.dims:
        found += _estimator_tables(best_told)
    return [table for table in (*found, *_case_tables(best)) if len(table.frame)]
