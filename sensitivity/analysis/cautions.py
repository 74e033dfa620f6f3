"""What a reader must know before any figure of the verdict."""

from collections import Counter

import numpy as np
import xarray as xr

from sensitivity.analysis.cases import by_case
from sensitivity.analysis.reading import mean_over, sign
from sensitivity.analysis.words import amount
from sensitivity.results import metric_names

_ROUNDING = 1e-6


def _commonest(ds: xr.Dataset, variable: str, dim: str, verb: str) -> list[str]:
    lines = []
    for label in np.atleast_1d(ds[dim].values) if variable in ds.data_vars else []:
        texts = ds[variable].sel({dim: label}) if dim in ds.dims else ds[variable]
        if not (texts != "").any():
            continue
        texts = by_case(ds, texts)
        others = [other for other in texts.dims if other not in ("case", "realization")]
        affected = (texts != "").any(others)
        reason = Counter(texts.values[texts.values != ""]).most_common(1)[0][0]
        lines.append(
            f"{label} {verb} in {affected.sum().item()} of {affected.size} cases: {reason}"
        )
    return lines


def incomplete(ds: xr.Dataset) -> list[str]:
    """Why cells are missing; empty if none is."""
    lines = _commonest(ds, "failure", "denoiser", "failed")
    lines += _commonest(ds, "estimator_failure", "estimator", "failed")
    heading = (
        "INCOMPLETE: some cells failed. They count as unacceptable; the next run retries them."
    )
    return [heading, *(f"  {line}" for line in lines)] if lines else []


def denoiser_warnings(ds: xr.Dataset) -> list[str]:
    return _commonest(ds, "warning", "denoiser", "warned at some points")


def worse_than_noisy(best: xr.Dataset) -> list[str]:
    """For a dataset `at_best_setting`. Whiteness is no guide, as the noise itself is white."""
    metric = next((name for name in metric_names(best) if "autocorr" not in name), None)
    if metric is None:
        return []
    exact, noisy = (
        by_case(best, mean_over(best[metric + suffix], ["realization"]))
        for suffix in ("_exact", "_noisy")
    )
    has_noise = by_case(best, best.noise_variance) > 0
    with np.errstate(invalid="ignore"):
        harm = (sign(best, metric) * (noisy - exact)).where(has_noise)
    lines = []
    for index, setting in enumerate(best.setting.values):
        own = harm.isel(denoiser=index)
        if not (count := (own > _ROUNDING).sum().item()):
            continue
        line = (
            f"{setting} does worse than no denoising in {count} of {has_noise.sum().item()} cases, "
            f"even told the truth: by up to {amount(best, metric, own.max().item(), '.2g')} of "
            f"{best[metric].long_name}, {own.idxmax('case').item()}"
        )
        lines.append(f"WARNING: {line}" if own.mean() > 0 else line)
    return lines
