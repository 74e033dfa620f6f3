"""Results with known answers."""

import json

import numpy as np
import xarray as xr

from sensitivity.metrics.table import METRICS
from sensitivity.results import CASE_DIMS, assemble

AXIS = np.arange(-10, 11) / 10
DELTA_V = xr.DataArray(AXIS, {"delta_v": AXIS})
DELTA_K = xr.DataArray(AXIS, {"delta_k": AXIS})


def along(dim, **values):
    return xr.concat([xr.DataArray(value) for value in values.values()], dim).assign_coords(
        {dim: list(values)}
    )


def result(metric="psnr", **variables):
    """`exact`, `swept`, `drawn` and others, given the dimensions that they lack."""
    suffixes = {"swept": "", "exact": "_exact", "drawn": "_drawn"}
    variables = {"swept": variables["exact"]} | variables
    ds = xr.Dataset(
        {
            metric + suffixes[name] if name in suffixes else name: data
            for name, data in variables.items()
        }
    )
    defaults = dict(zip((*CASE_DIMS, "denoiser"), ("a", "gray", "n", 0, "d"), strict=True))
    ds = ds.assign_coords({dim: [label] for dim, label in defaults.items() if dim not in ds.dims})
    ones = xr.ones_like(
        xr.broadcast(*(ds[dim] for dim in (*defaults, "sigma") if dim in ds.dims))[0], float
    )
    ds = ds.map(lambda data: ones * data)
    ds["noise_variance"] = ds["true_var_si"] = ds["true_k"] = ones.isel(
        denoiser=0, realization=0, drop=True
    )
    ds["noise_variance"] = 2 * ds.noise_variance
    ds[f"{metric}_noisy"] = ones.isel(denoiser=0, drop=True) * (99 if metric == "mse" else 0.1)
    for kind, key in (("noise", "sigma"), ("denoiser", "beta")):
        ds[f"{kind}_definition"] = (
            kind,
            [json.dumps({key: []} if key in ds.dims else {})] * ds.sizes[kind],
        )
    about = {"title": "Made up", "study": "", "seed": 0, "tolerances": {"psnr": 0.5, "ssim": 0.005}}
    return assemble(
        ds.data_vars,
        ds.coords,
        metrics={metric: METRICS[metric][1:4]},
        noise_keys=["sigma"],
        **about,
    )


def with_loss(loss):
    return result(exact=30.0, swept=30 - loss)
