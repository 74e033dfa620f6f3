"""The dimensions of a result, and its metrics."""

import xarray as xr

CASE_DIMS = ("image", "channel", "noise", "realization")
ERROR_DIMS = ("delta_v", "delta_k")
LAST_DIMS = (*ERROR_DIMS, "spread", "draw", "estimator")


def metric_names(ds: xr.Dataset) -> list[str]:
    return [name for name in ds.attrs["metrics"].split() if name in ds]


def swept_keys(ds: xr.Dataset | xr.DataArray, owner: str) -> list[str]:
    """The dimensions that "noise" or "denoiser" entries sweep."""
    return [str(dim) for dim in ds.dims if ds[dim].attrs.get("swept_by") == owner]
