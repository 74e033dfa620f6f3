"""Denoisers against each other: robustness curves, DIQ, time, and who overtakes whom."""

import itertools

import numpy as np
import xarray as xr

from sensitivity.analysis.lookup import mean_over, sign, told_scores, with_dims
from sensitivity.analysis.settings import at_best_setting
from sensitivity.errors import InputError
from sensitivity.results import ERROR_DIMS
from sensitivity.results.measured import run_numbers, sweeps


def robustness(ds: xr.Dataset, metric: str = "ssim", *, per_image: bool = False) -> xr.DataArray:
    """`metric` against σ, as the mean over images, channels and realizations.

    The denoiser is told the truth, unless the study or a selection fixes an error.

    Parameters
    ----------
    ds : xarray.Dataset
        A result, or a selection of one.
    metric : str, optional
        One of the result's metrics.
    per_image : bool, optional
        Keep the images apart.

    Returns
    -------
    xarray.DataArray
        Over ``sigma``, the noise cases and the denoiser settings.

    References
    ----------
    K. Gencol, Hittite Journal of Science and Engineering 10(3), 259–267, 2023.

    Examples
    --------
    >>> import sensitivity
    >>> ds = sensitivity.open_result("robustness")
    >>> round(robustness(ds, "ssim").sel(denoiser="bm3d", sigma=25).item(), 3)
    0.842
    """
    if "sigma" not in ds.dims:
        raise InputError("the result does not sweep sigma; give sigma as a list or a range")
    averaged = ["channel", "realization"] if per_image else ["image", "channel", "realization"]
    curves = mean_over(told_scores(ds, metric), averaged).rename(metric)
    return curves.where(sweeps(ds, "noise", "sigma"))


def diq(ds: xr.Dataset) -> xr.DataArray:
    """Denoised image quality: the mean of SSIM over images and over the σ grid.

    Parameters
    ----------
    ds : xarray.Dataset
        A result, or a selection of one.

    Returns
    -------
    xarray.DataArray
        For each denoiser setting and noise case.

    References
    ----------
    K. Gencol, Hittite Journal of Science and Engineering 10(3), 259–267, 2023.

    Examples
    --------
    >>> import sensitivity
    >>> ds = sensitivity.open_result("robustness")
    >>> round(diq(ds).sel(denoiser="bm3d").item(), 3)
    0.754
    """
    means = mean_over(robustness(ds, "ssim"), ["sigma"]).rename("diq")
    means.attrs = {"long_name": "DIQ", "units": "1"}
    return means.transpose("denoiser", ..., missing_dims="ignore")


def diq_against_time(ds: xr.Dataset) -> xr.Dataset:
    """DIQ beside the time of a call. A swept denoiser is taken at its best setting.

    Parameters
    ----------
    ds : xarray.Dataset
        A result, or a selection of one.

    Returns
    -------
    xarray.Dataset
        ``diq``, the median ``seconds``, and ``pareto``: no other is both faster and better.
        In a merged result, times are compared only among denoisers of the same ``run``.

    References
    ----------
    K. Gencol, Hittite Journal of Science and Engineering 10(3), 259–267, 2023.

    Examples
    --------
    >>> import sensitivity
    >>> ds = sensitivity.open_result("robustness")
    >>> diq_against_time(ds).pareto.sel(denoiser="dct").item()
    True
    """
    ds = at_best_setting(with_dims(ds, ["denoiser"]))
    quality = diq(ds)
    others = [dim for dim in ds.seconds.dims if dim not in quality.dims]
    seconds = (
        ds.seconds.drop_vars(ERROR_DIMS, errors="ignore")
        .median(others, skipna=False, keep_attrs=True)
        .transpose(*quality.dims)
    )
    rival_quality, rival_seconds = (
        data.drop_vars(["denoiser", "setting"]).rename(denoiser="rival")
        for data in (quality, seconds)
    )
    runs = xr.DataArray(run_numbers(ds), dims="denoiser")
    is_comparable = runs.rename(denoiser="rival") == runs
    no_worse = is_comparable & (rival_quality >= quality) & (rival_seconds <= seconds)
    beaten = (no_worse & ((rival_quality > quality) | (rival_seconds < seconds))).any("rival")
    pareto = quality.notnull() & seconds.notnull() & ~beaten
    pareto.attrs = {"long_name": "On the Pareto front", "units": "1"}
    return xr.Dataset({"diq": quality, "seconds": seconds, "pareto": pareto}, {"run": runs})


def crossovers(ds: xr.Dataset, metric: str = "ssim") -> xr.Dataset:
    """Where one denoiser's mean curve overtakes another's as σ grows.

    A swept denoiser is taken at its best setting.

    Parameters
    ----------
    ds : xarray.Dataset
        A result, or a selection of one.
    metric : str, optional
        One of the result's metrics.

    Returns
    -------
    xarray.Dataset
        Along ``crossover``: ``noise``, the ``leader`` from there on, the ``follower``, and
        ``sigma``, which is interpolated linearly between the measured ``sigma_below`` and
        ``sigma_above``.

    References
    ----------
    K. Gencol, Hittite Journal of Science and Engineering 10(3), 259–267, 2023.

    Examples
    --------
    >>> import sensitivity
    >>> ds = sensitivity.open_result("robustness")
    >>> crossovers(ds.sel(denoiser=["dct", "nlm"])).leader.item()
    'nlm'
    """
    ds = at_best_setting(with_dims(ds, ["noise", "denoiser"]))
    curves = robustness(ds, metric).sortby("sigma") * sign(ds, metric)
    curves = mean_over(curves, set(curves.dims) - {"noise", "denoiser", "sigma"})
    rows = []
    for noise in curves.noise.values:
        named = zip(
            ds.denoiser.values,
            curves.sel(noise=noise).transpose("denoiser", ...).values,
            strict=True,
        )
        for (first, mine), (second, theirs) in itertools.combinations(named, 2):
            apart = np.isfinite(mine) & np.isfinite(theirs) & (mine != theirs)
            sigmas, lead = curves.sigma.values[apart], mine[apart] - theirs[apart]
            for at in np.flatnonzero(lead[:-1] * lead[1:] < 0):
                share = lead[at] / (lead[at] - lead[at + 1])
                sigma = sigmas[at] + share * (sigmas[at + 1] - sigmas[at])
                pair = (second, first) if lead[at] > 0 else (first, second)
                rows.append((noise, *pair, sigma, sigmas[at], sigmas[at + 1]))
    rows.sort(key=lambda row: (row[0], row[3]))
    columns = enumerate(("noise", "leader", "follower", "sigma", "sigma_below", "sigma_above"))
    return xr.Dataset({name: ("crossover", [row[at] for row in rows]) for at, name in columns})
