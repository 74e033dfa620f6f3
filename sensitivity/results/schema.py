"""The variables of a result, and their labels."""

import json
import platform
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from sensitivity.results.dimensions import LAST_DIMS, PART_ERRORS
from sensitivity.results.measured import computed, uses_estimate
from sensitivity.variables import CASE_DIMS, K_UNITS, SCORES, VARIABLES
from sensitivity.version import __version__

FORMAT_VERSION = 3
_DESCRIPTIONS = {
    "image": ("Image", "1"),
    "channel": ("Colour channel", "1"),
    "noise": ("Noise case", "1"),
    "realization": ("Noise realization", "1"),
    "denoiser": ("Denoiser", "1"),
    "estimator": ("Noise estimator", "1"),
    "delta_v": ("Relative error δV of var_si", "1"),
    "delta_k": ("Relative error δk of k", "1"),
    "delta_sigma": ("Relative error δσ of σ", "1"),
    "spread": ("Standard deviation of δV and δk", "1"),
    "draw": ("Monte Carlo draw", "1"),
} | {name: (variable.long_name, variable.units) for name, variable in VARIABLES.items()}
_NOISE_KEYS = {
    "sigma": ("Noise level σ", "intensity"),
    "var_si": ("Signal-independent variance", "intensity^2"),
    "k": ("Signal-dependent gain k", K_UNITS),
    "correlation": ("Correlation width", "pixel"),
}
_DENOISER_KEYS = {
    "beta": ("Threshold factor β", "1"),
    "threshold": ("Threshold", "peak"),
    "levels": ("Decomposition levels", "1"),
    "window": ("Window", "pixel"),
    "width": ("Width", "pixel"),
    "patch": ("Patch", "pixel"),
    "search": ("Search window", "pixel"),
}


def assemble(
    variables: Mapping[str, Any],
    coords: Mapping[str, Any],
    *,
    metrics: Mapping[str, Sequence[str]],
    noise_keys: Sequence[str],
    title: str,
    study: str,
    seed: int,
    tolerances: Mapping[str, float],
    libraries: Mapping[str, str] | None = None,
    reference: str = "clean",
    left_out: Sequence[str] = (),
) -> xr.Dataset:
    """Label a sweep's arrays. `metrics` gives each one's long name, units and better side."""
    ds = xr.Dataset(variables, coords)
    if "estimator" in ds.dims:
        for error, name in zip(PART_ERRORS, ("var_si", "k"), strict=True):
            truth = ds[f"true_{name}"]
            ds[f"estimated_{error}"] = ds[f"estimated_{name}"] / truth.where(truth > 0) - 1
    for key, variable in ds.variables.items():
        name, role = str(key), {}
        if name in noise_keys:
            (long_name, units), role = _NOISE_KEYS.get(name, (name, "1")), {"swept_by": "noise"}
        elif name in ds.dims and name not in (*CASE_DIMS, "denoiser", *LAST_DIMS):
            (long_name, units), role = (
                _DENOISER_KEYS.get(name, (name, "1")),
                {"swept_by": "denoiser"},
            )
        else:
            long_name, units = _DESCRIPTIONS.get(name, (name, "1"))
        variable.attrs = {"long_name": long_name, "units": units, **role}
    for metric, (name, units, better) in metrics.items():
        long_name = name if reference == "clean" else f"estimated {name}"
        for suffix, kind in SCORES.items():
            if metric + suffix in ds:
                ds[metric + suffix].attrs = {
                    "long_name": long_name + kind.long_name,
                    "units": units,
                    "better": better,
                }
    versions = {"noise-sensitivity": __version__, "python": platform.python_version()}
    ds = ds.assign_attrs(
        format_version=FORMAT_VERSION,
        title=title,
        metrics=" ".join(metrics),
        study=study,
        seed=seed,
        reference=reference,
        tolerances=json.dumps(dict(tolerances)),
        versions=json.dumps(versions | dict(libraries or {})),
    )
    if left_out:
        ds.attrs["left_out"] = json.dumps(list(left_out), ensure_ascii=False)
    return migrated(ds)


def migrated(ds: xr.Dataset) -> xr.Dataset:
    """Add what older formats lack.

    Up to format 2, every score was against a clean image. The cells of format 1 are all real
    calls, above a black of 0.
    """
    ds = ds.assign_attrs(reference=ds.attrs.get("reference", "clean"))
    if "failure" not in ds:  # a part that a user has cut out
        return ds
    makers: dict[str, Callable[[], xr.DataArray]] = {
        "black": lambda: xr.zeros_like(ds.peak),
        "warning": lambda: xr.full_like(ds.failure, "", dtype=object),
        "computed": lambda: computed(ds),
        "uses_estimate": lambda: uses_estimate(ds),
        "measured_variance": lambda: _noisy_mse(ds),
    }
    if "drawn_delta_v" in ds:
        makers["computed_drawn"] = lambda: computed(ds, "_drawn")
    for name in [name for name in makers if name not in ds.variables]:
        data, (long_name, units) = makers[name](), _DESCRIPTIONS[name]
        ds = ds.assign({name: (data.dims, data.values, {"long_name": long_name, "units": units})})
    return ds


def _noisy_mse(ds: xr.Dataset) -> xr.DataArray:
    if "psnr_noisy" in ds:
        return 10 ** (-ds.psnr_noisy / 10) * (ds.peak - ds.black) ** 2
    return ds.get("mse_noisy", ds.noisy_power * np.nan)
