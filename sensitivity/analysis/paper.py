"""The one table that a paper has: denoisers by noise levels."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sensitivity.analysis.cases import cases
from sensitivity.analysis.frame_claims import estimate_note
from sensitivity.analysis.lookup import fixed_errors, mean_over, sign, told_scores, with_dims
from sensitivity.analysis.settings import at_best_setting
from sensitivity.analysis.words import errors_text, score_name
from sensitivity.results import CASE_DIMS, swept_keys
from sensitivity.results.measured import computed, is_estimated, noises_that_sweep


def score_table(ds: xr.Dataset, metric: str = "psnr") -> pd.DataFrame:
    """Each denoiser's mean score over the images, at each noise level.

    A denoiser is told the truth, unless the study or a selection fixes an error. A swept one is
    at the setting with the best mean of the result's first metric.

    Parameters
    ----------
    ds : xarray.Dataset
        A result, or a selection of one.
    metric : str, optional
        One of the result's metrics.

    Returns
    -------
    pandas.DataFrame
        A row for each denoiser and a column for each noise case, unrounded. A mean over a failed
        cell is NaN. `sensitivity.latex_table` sets it for a paper.

    Examples
    --------
    >>> import sensitivity
    >>> score_table(sensitivity.open_result("set12"), "psnr").loc["ffdnet"].round(1).to_dict()
    {'σ = 15': 32.8, 'σ = 25': 30.4, 'σ = 50': 27.3}
    """
    best = at_best_setting(noises_that_sweep(with_dims(ds, (*CASE_DIMS, "denoiser"))))
    means = mean_over(told_scores(best, metric), ["image", "channel", "realization"])
    keys, columns = swept_keys(best, "noise"), {}
    for name, place in cases(best, ["noise", *keys]):
        only_entry = f"{place['noise']}, " if best.sizes["noise"] == 1 else ""
        columns[name.removeprefix(only_entry)] = means.sel(place).values
    table = pd.DataFrame(columns, pd.Index(best.setting.values.tolist(), name="denoiser"))
    return table.rename_axis(columns="noise")


class PaperTable(NamedTuple):
    """A `score_table` as text."""

    title: str
    header: list[str]
    rows: list[list[str]]
    best: set[tuple[int, int]]
    """The row and the column of each cell that is its column's best, as far as it is printed."""


def _decimals(values: np.ndarray) -> int:
    """Give 2 as for decibels, or 4 as for an index, or enough for three digits of the smallest."""
    sizes = abs(values[np.isfinite(values) & (values != 0)])
    if not sizes.size:
        return 2
    usual = 2 if sizes.max() > 1 else 4
    return max(usual, min(2 - int(np.floor(np.log10(sizes.min()))), 12))


def paper_table(ds: xr.Dataset, metric: str) -> PaperTable:
    """Round a `score_table`, and mark each column's best."""
    table, ds = score_table(ds, metric), with_dims(ds, CASE_DIMS)
    decimals = _decimals(table.values)
    ranks = np.nan_to_num(sign(ds, metric) * table.values.round(decimals), nan=-np.inf)
    is_best = (ranks == ranks.max(axis=0)) & table.notna().values
    rows = [
        [str(name), *("n/a" if np.isnan(value) else f"{value:.{decimals}f}" for value in values)]
        for name, values in zip(table.index, table.values, strict=True)
    ]
    count, errors = ds.sizes["image"], fixed_errors(ds)
    title = f"Mean {score_name(ds, metric)} of {count} image{'s' * (count > 1)}"
    title += f" under {ds.noise.item()}" if ds.sizes["noise"] == 1 else ""
    title += f", told {errors_text(errors)}" if errors else ""
    title += ", partly interpolated" if errors and not computed(ds).all() else ""
    title += f". {estimate_note(ds)}" if is_estimated(ds) else ""
    best = {(row, column + 1) for row, column in np.argwhere(is_best).tolist()}
    return PaperTable(title, ["Denoiser", *table.columns], rows, best)
