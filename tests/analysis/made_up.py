"""Builds results from formulas, so that the answer of an analysis is known beforehand."""

import json

import numpy as np
import xarray as xr

from sensitivity.metrics.table import METRICS
from sensitivity.results import assemble

AXIS = np.arange(-10, 11) / 10
DELTA_V = xr.DataArray(AXIS, {"delta_v": AXIS})
DELTA_K = xr.DataArray(AXIS, {"delta_k": AXIS})


def along(dim, **values):
    """Stack values along a new dimension, labelled by their keywords."""
    stacked = xr.concat([xr.DataArray(value) for value in values.values()], dim)
    return stacked.assign_coords({dim: list(values)})


def result(metric="psnr", **variables):
    """Make a result from the scores `exact`, `swept` and `drawn`, and any other variables.

    Each is repeated along the dimensions that it lacks. The true var_si and k are both 1.
    """
    names = {"swept": metric, "exact": f"{metric}_exact", "drawn": f"{metric}_drawn"}
    variables = {"swept": variables["exact"]} | variables
    ds = xr.Dataset({names.get(name, name): data for name, data in variables.items()})
    labels = {"image": "a", "channel": "gray", "noise": "n", "realization": 0, "denoiser": "d"}
    ds = ds.assign_coords({dim: [label] for dim, label in labels.items() if dim not in ds.dims})
    axes = [ds[dim] for dim in (*labels, "sigma") if dim in ds.dims]
    ones = xr.ones_like(xr.broadcast(*axes)[0], float)
    ds = ds.map(lambda data: ones * data)

    one_for_each_case = ones.isel(denoiser=0, realization=0, drop=True)
    ds["noise_variance"] = 2 * one_for_each_case
    ds["true_var_si"] = one_for_each_case
    ds["true_k"] = one_for_each_case
    poor_score = 99 if metric == "mse" else 0.1
    ds[f"{metric}_noisy"] = poor_score * ones.isel(denoiser=0, drop=True)
    for kind, key in (("noise", "sigma"), ("denoiser", "beta")):
        definition = {key: []} if key in ds.dims else {}  # a list marks the key as swept
        ds[f"{kind}_definition"] = (kind, [json.dumps(definition)] * ds.sizes[kind])
    about = {"title": "Made up", "study": "", "seed": 0, "tolerances": {"psnr": 0.5, "ssim": 0.005}}
    row = METRICS[metric]
    return assemble(
        ds.data_vars,
        ds.coords,
        metrics={metric: (row.long_name, row.units, row.better)},
        noise_keys=["sigma"],
        **about,
    )


def with_loss(loss):
    """Make a result whose PSNR is 30 dB when told the truth, and lower by `loss` elsewhere."""
    return result(exact=30.0, swept=30 - loss)
