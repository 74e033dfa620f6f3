"""The best value of a metric, and where it lies."""

import itertools
import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sensitivity.analysis.cases import case_dims
from sensitivity.analysis.lookup import error_dims, mean_over, named, scores, sign, told_scores
from sensitivity.analysis.words import key_text
from sensitivity.errors import InputError, listing
from sensitivity.results import ERROR_DIMS, metric_names, swept_keys
from sensitivity.results.measured import (
    distinct,
    noises_that_sweep,
    own_keys,
    sweeps,
    uses_estimate,
)


def _best_index(values: xr.DataArray, better: int, dims: Sequence[str]) -> dict[str, xr.DataArray]:
    ranked = (values * better).fillna(-np.inf)
    return ranked.argmax(list(dims))  # type: ignore[return-value]


def optimum(
    ds: xr.Dataset, metric: str = "psnr", over: str | Sequence[str] | None = None
) -> xr.Dataset:
    """The best value of `metric` in each case, and the grid point where it lies.

    Parameters
    ----------
    ds : xarray.Dataset
        A result, or a selection of one.
    metric : str, optional
        One of the result's metrics.
    over : str or sequence of str, optional
        The dimensions to search: by default the errors, or the denoisers' swept keys if no
        error is swept. Unless an error is among them, the denoiser is told the truth, or the
        errors that the study or a selection fixes.

    Returns
    -------
    xarray.Dataset
        ``best``; a variable named after each searched dimension, which is NaN for a denoiser
        that does not sweep it; and, over the errors, the ``gain`` on being told the truth. That
        is ``gain_`` if a swept key is named ``gain``.

    References
    ----------
    "On required accuracy of mixed noise parameter estimation for image enhancement via
    denoising", EURASIP J. Image Video Process. 2014:3, doi:10.1186/1687-5281-2014-3.

    Examples
    --------
    >>> import sensitivity
    >>> study = sensitivity.Study({
    ...     "metrics": ["psnr"],
    ...     "images": {"set": "sample", "names": ["camera", "coins"], "crop": 64},
    ...     "noise": [{"model": "mixed-linear", "var_si": 30, "k": 1}],
    ...     "denoiser": [{"method": "dct", "beta": [1, 2.6, 5]}],
    ... })
    >>> ds = sensitivity.run(study, progress=False)
    >>> optimum(ds, "psnr", "beta").beta.sel(image="camera").item()
    2.6
    """
    dims = (
        [over]
        if isinstance(over, str)
        else list(over or error_dims(ds) or swept_keys(ds, "denoiser"))
    )
    known = [*error_dims(ds), *swept_keys(ds, "denoiser"), *swept_keys(ds, "noise")]
    if not dims or set(dims) - set(known):
        raise InputError(
            f"cannot search over {dims}; the result sweeps {listing(known) or 'nothing'}"
        )
    with_errors = bool(set(dims) & set(error_dims(ds)))
    values = mean_over(
        scores(ds, metric) if with_errors else told_scores(ds, metric), ["realization"]
    )
    best = values.isel(_best_index(values, sign(ds, metric), dims))
    places = {dim: best[dim].reset_coords(drop=True) for dim in dims}
    best = best.drop_vars(dims)
    used = uses_estimate(ds)
    used = used.any([dim for dim in used.dims if dim not in best.dims])
    found = {"best": best}
    for dim, place in places.items():
        owner = ds[dim].attrs.get("swept_by")
        has_place = best.notnull() & (sweeps(ds, owner, dim) if owner else used)
        found[dim] = place if has_place.all() else place.where(has_place)
    if set(dims) <= set(error_dims(ds)):
        exact = mean_over(scores(ds, metric, "_exact"), ["realization"])
        with np.errstate(invalid="ignore"):
            gain = (sign(ds, metric) * (best - exact)).where(used)
        found["gain"] = gain.assign_attrs(long_name="Gain on the truth", units=values.units)
    return named(found, best)


def noise_free(ds: xr.Dataset, metric: str) -> xr.DataArray:
    """The cases whose noisy image is perfect by `metric`, which would make every mean infinite."""
    infinite = np.isinf(mean_over(scores(ds, metric, "_noisy"), ["realization"]))
    return infinite.reset_coords(drop=True) & ~infinite.all()  # type: ignore[attr-defined]


def mean_over_cases(ds: xr.Dataset, metric: str, data: xr.DataArray) -> xr.DataArray:
    """Over realizations and cases. Each distinct case counts once, unless it is `noise_free`."""
    ds, data = noises_that_sweep(ds), mean_over(data, ["realization"])
    counted = distinct(ds, "noise") & ~noise_free(ds, metric)
    if "noise" in ds.dims:
        data = data.sel(noise=ds.noise.values)
    return data.where(counted, 0).sum(case_dims(data), skipna=False) / counted.sum(case_dims(data))


def mean_score(ds: xr.Dataset, metric: str, suffix: str | None = None) -> xr.DataArray:
    """By default of the `told_scores`."""
    data = told_scores(ds, metric) if suffix is None else scores(ds, metric, suffix)
    return mean_over_cases(ds, metric, data)


def best_setting_index(ds: xr.Dataset, metric: str) -> dict[str, xr.DataArray]:
    """Each denoiser's position along each swept key."""
    means = mean_score(ds, metric).drop_vars(ERROR_DIMS, errors="ignore")  # `ds` may sweep them
    return _best_index(means, sign(ds, metric), swept_keys(ds, "denoiser"))


class Setting(NamedTuple):
    """A denoiser with one value for each key that it sweeps."""

    label: str
    values: dict[str, Any]

    @property
    def name(self) -> str:
        """Such as "dct (β = 2.6)"."""
        texts = [key_text(key, value) for key, value in self.values.items()]
        return f"{self.label} ({', '.join(texts)})" if texts else self.label

    def part_of(self, data: xr.DataArray) -> xr.DataArray:
        """Along another entry's keys its values are only repeated, so the first is taken."""
        others = [key for key in swept_keys(data, "denoiser") if key not in self.values]
        return data.sel(denoiser=self.label).isel(dict.fromkeys(others, 0)).sel(self.values)


def settings_of(ds: xr.Dataset) -> list[Setting]:
    """Each distinct setting of each denoiser."""
    return [
        Setting(label, dict(zip(keys, values, strict=True)))
        for label, keys in own_keys(ds, "denoiser").items()
        for values in itertools.product(*(ds[key].values.tolist() for key in keys))
    ]


def at_best_setting(ds: xr.Dataset) -> xr.Dataset:
    """Each denoiser at the setting with the best mean of the result's first metric.

    The coordinate ``setting`` names it, and `best_settings` gives its values.
    """
    if "setting" in ds.coords:
        return ds
    metric, keys = metric_names(ds)[0], swept_keys(ds, "denoiser")
    own = own_keys(ds, "denoiser")
    if keys:
        ds = ds.isel(best_setting_index(ds, metric))
    settings = [
        Setting(label, {key: ds[key].values.tolist()[index] for key in swept})
        for index, (label, swept) in enumerate(own.items())
    ]
    names = [setting.name for setting in settings]
    ds = ds.drop_vars(keys).assign_coords(setting=("denoiser", names))
    return ds.assign_attrs(best_settings=json.dumps(dict(settings)))


def best_settings(best: xr.Dataset) -> list[Setting]:
    """Those of a dataset `at_best_setting`, in the order of its denoisers."""
    values = json.loads(best.attrs["best_settings"])
    return [Setting(label, values[label]) for label in best.denoiser.values.tolist()]


def every_setting(ds: xr.Dataset, data: xr.DataArray) -> dict[str, tuple[str, xr.DataArray]]:
    """By the name of each distinct setting: its denoiser's label, and its part of `data`."""
    return {setting.name: (setting.label, setting.part_of(data)) for setting in settings_of(ds)}
