"""The dimensions of a result, and its metrics."""

import xarray as xr

from sensitivity.variables import SCORES, VARIABLES

PART_ERRORS = ("delta_v", "delta_k")
"""The errors of the two parts of the variance. Draws and estimates have these."""
ERROR_DIMS = (*PART_ERRORS, "delta_sigma")
"""A result has the first two, or the last."""
LAST_DIMS = (*ERROR_DIMS, "spread", "draw", "estimator")


def varies_along(name: str, dim: str) -> bool:
    """Whether a variable belongs on a dimension. Any may be repeated along those of a case."""
    suffix = next(end for end in sorted(SCORES, key=len, reverse=True) if name.endswith(end))
    kind = VARIABLES.get(name, SCORES[suffix])
    if dim == "denoiser":
        return kind.span in ("setting", "denoiser")
    if dim in ("spread", "draw"):
        return kind.last == "draws"
    return dim != "estimator" or kind.last == "estimator"


def metric_names(ds: xr.Dataset) -> list[str]:
    return [name for name in ds.attrs["metrics"].split() if name in ds]


def swept_keys(ds: xr.Dataset | xr.DataArray, owner: str) -> list[str]:
    """The dimensions that "noise" or "denoiser" entries sweep."""
    return [str(dim) for dim in ds.dims if ds[dim].attrs.get("swept_by") == owner]
