"""What random estimation errors cost."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from sensitivity.analysis.reading import mean_over, named, scores, tolerance_of
from sensitivity.analysis.regions import jointly, shortfall
from sensitivity.results.measured import is_stored


def _statistics(ds: xr.Dataset, metric: str) -> dict[str, xr.DataArray]:
    lost = mean_over(shortfall(ds, metric, "_drawn"), ["realization"])
    with np.errstate(invalid="ignore"):
        std = lost.std("draw", ddof=1, skipna=False)
    found = {
        "optimal": mean_over(scores(ds, metric, "_exact"), ["realization"]),
        "mean": mean_over(
            scores(ds, metric, "_drawn").where(~is_stored(ds)), ["realization", "draw"]
        ),
        "std": std,
        "width": abs(mean_over(lost, ["draw"])) + 3 * std,
    }
    about = ds[metric].attrs
    for name, data in found.items():
        data.attrs = {"long_name": f"{about['long_name']} {name}", "units": about["units"]}
    return found


def confidence_width(ds: xr.Dataset, metric: str = "psnr") -> xr.Dataset:
    """For each case and spread: ``width = |optimal − mean| + 3·std`` over the draws.

    ``optimal`` is the value when told the truth. Realizations are averaged first.
    """
    found = _statistics(ds, metric)
    return named(found, found["width"])


def largest_spread(
    ds: xr.Dataset,
    metric: str = "psnr",
    tolerance: float | None = None,
    *,
    over: str | Sequence[str] | None = None,
) -> xr.DataArray:
    """The largest spread up to which every width is within tolerance; NaN if there is none.

    `tolerance` and `over` are those of `acceptable_region`.
    """
    ds, dims = jointly(ds, over)
    width = _statistics(ds, metric)["width"].sortby("spread")
    within = (width < tolerance_of(ds, metric, tolerance)).all(dims)
    largest = width.spread.where(within.cumprod("spread") > 0, -1).max("spread")
    largest = largest.where(largest >= 0).rename("largest_spread")
    largest.attrs = {"long_name": "Largest acceptable spread", "units": "1"}
    return largest
