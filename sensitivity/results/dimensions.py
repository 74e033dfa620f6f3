"""The dimensions of a result, and its metrics."""

import re

import xarray as xr

CASE_DIMS = ("image", "channel", "noise", "realization")
PART_ERRORS = ("delta_v", "delta_k")
"""The errors of the two parts of the variance. Draws and estimates have these."""
ERROR_DIMS = (*PART_ERRORS, "delta_sigma")
"""A result has the first two, or the last."""
LAST_DIMS = (*ERROR_DIMS, "spread", "draw", "estimator")
_OF_DRAWS = re.compile(r"drawn_.*|.*_drawn")
_OF_ESTIMATORS = re.compile(r"estimat(ed|or)_.*|.*_estimated")
_OF_NO_DENOISER = re.compile(
    r"(estimated|estimator|drawn|true|noise|noisy|measured|image)_.*|.*_noisy|peak|black"
)


def varies_along(name: str, dim: str) -> bool:
    """Whether a variable belongs on a dimension. Any may be repeated along those of a case."""
    if dim == "denoiser":
        return not _OF_NO_DENOISER.fullmatch(name)
    if dim in ("spread", "draw"):
        return bool(_OF_DRAWS.fullmatch(name))
    return dim != "estimator" or bool(_OF_ESTIMATORS.fullmatch(name))


def metric_names(ds: xr.Dataset) -> list[str]:
    return [name for name in ds.attrs["metrics"].split() if name in ds]


def swept_keys(ds: xr.Dataset | xr.DataArray, owner: str) -> list[str]:
    """The dimensions that "noise" or "denoiser" entries sweep."""
    return [str(dim) for dim in ds.dims if ds[dim].attrs.get("swept_by") == owner]
