"""A metric against the noise level, one error, or the spread of random errors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sensitivity.analysis import ranking
from sensitivity.analysis.cases import by_case, cases
from sensitivity.analysis.lookup import (
    error_dims,
    mean_over,
    others_that_matter,
    standard_error,
    told_scores,
    tolerances,
    without_idle_errors,
)
from sensitivity.analysis.monte_carlo import confidence_width
from sensitivity.analysis.regions import shortfall
from sensitivity.analysis.settings import at_best_setting
from sensitivity.analysis.words import SYMBOLS, amount
from sensitivity.errors import InputError
from sensitivity.plots import style
from sensitivity.plots.selection import (
    chosen_metric,
    interpolation_note,
    one_denoiser,
    select,
    told_note,
)
from sensitivity.results import swept_keys
from sensitivity.results.measured import own_keys

_MOST_NAMED = 13
_MOST_NAMED_IMAGES = 30


def draw_curve(axes: Axes, data: xr.DataArray, along: str, **look: Any) -> Line2D:
    """The mean over realizations, in a band of two standard errors if there are several."""
    data = mean_over(data, set(data.dims) - {along, "realization"})
    mean, error = mean_over(data, ["realization"]), standard_error(data)
    x = [
        style.literal(value, 12) if isinstance(value, str | bool) else value
        for value in data[along].values.tolist()
    ]
    if error is not None:
        axes.fill_between(
            x, mean - 2 * error, mean + 2 * error, color=look["color"], alpha=0.2, linewidth=0
        )
    return axes.plot(x, mean.values, markevery=max(len(x) // 20, 1), **look)[0]


def draw_bundle(axes: Axes, data: xr.DataArray, each: str, along: str, **look: Any) -> None:
    """A thin line for each value of the dimension `each`, all as one artist, which is quick."""
    lines = mean_over(data, set(data.dims) - {each, along}).transpose(each, along).values
    points = np.dstack(np.broadcast_arrays(data[along].values, lines))
    axes.add_collection(LineCollection(list(points), **look))
    axes.autoscale_view()


def finish(axes: Axes, ds: xr.Dataset, entries: Sequence[tuple[Any, object]]) -> None:
    if ds.sizes.get("realization", 1) > 1:
        entries = [*entries, (Patch(color="0.5", alpha=0.3), "±2 standard errors")]
    style.light_grid(axes)
    style.legend(axes, entries)


def _draw_cases(
    axes: Axes, ds: xr.Dataset, data: xr.DataArray, along: str
) -> list[tuple[Any, object]]:
    """A line for each case; if they are many, thin ones that are told apart by their noise."""
    each, entries = by_case(ds, data), list[tuple[Any, object]]()
    if each.sizes["case"] <= _MOST_NAMED:
        for index, name in enumerate(each.case.values):
            look = style.marked_style(index) | {"markersize": 3}
            entries.append((draw_curve(axes, each.isel(case=index), along, **look), name))
        return entries
    for index, noise in enumerate(ds.noise.values):
        own, look = (
            each.isel(case=each.noise.values == noise),
            style.line_style(index, linewidth=0.6),
        )
        draw_bundle(axes, own, "case", along, **look)
        entries.append((Line2D([], [], **look), noise))
    return entries


def _draw_tolerance(axes: Axes, ds: xr.Dataset, metric: str) -> list[tuple[Any, object]]:
    if (limit := tolerances(ds).get(metric)) is None:
        return []
    return [
        (
            axes.axhline(limit, color="0.3", linewidth=2, alpha=0.6),
            f"Tolerance, {amount(ds, metric, limit, 'g')}",
        )
    ]


@style.figure_function
def loss_curves(
    ds: xr.Dataset,
    metric: str | None = None,
    ax: Axes | None = None,
    *,
    along: str | None = None,
    **at: Any,
) -> Axes:
    """Each case's loss along one error, with the other nearest to 0.

    Parameters
    ----------
    ds : xarray.Dataset
        A result, or a selection of one.
    metric : str, optional
        By default the first that has a tolerance.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    along : str, optional
        "delta_v", "delta_k" or "delta_sigma"; by default the one with more values.
    **at
        Coordinates to select, such as ``image="I03"`` or ``beta=2.6``.

    Returns
    -------
    matplotlib.axes.Axes
        Save it with ``axes.figure.savefig(path)``.

    References
    ----------
    "On required accuracy of mixed noise parameter estimation for image enhancement via
    denoising", EURASIP J. Image Video Process. 2014:3, doi:10.1186/1687-5281-2014-3.

    Examples
    --------
    >>> import sensitivity
    >>> ds = sensitivity.open_result("denoiser-regions").sel(image=["I03", "I13"])
    >>> axes = loss_curves(ds, along="delta_k")
    """
    ds, metric = one_denoiser(ds, at), chosen_metric(ds, metric)
    along = along or max(error_dims(ds), key=lambda dim: ds.sizes[dim], default="delta_v")
    if along not in error_dims(ds):
        raise InputError(f"the result does not sweep {along}; add it to [errors]")
    axes, other = style.new_axes(ax), "delta_k" if along == "delta_v" else "delta_v"
    lost = shortfall(ds, metric)
    lost = lost.sel({other: 0}, method="nearest") if other in lost.dims else lost
    entries = _draw_cases(axes, ds, lost, along) + _draw_tolerance(axes, ds, metric)
    if (limit := tolerances(ds).get(metric)) and axes.get_ylim()[1] > 4 * limit:
        axes.set_ylim(min(float(lost.min()), 0) - 0.15 * limit, 4 * limit)
    style.in_percent(axes.xaxis, style.ERROR_LABELS[along])
    axes.set_ylabel(style.axis_label(lost))
    fixed = f", {SYMBOLS[other]} = {100 * float(lost[other]):g}%" if other in lost.coords else ""
    style.set_title(axes, f"{ds.setting.item()}{fixed}{interpolation_note(ds)}")
    finish(axes, ds, entries)
    return axes


@style.figure_function
def monte_carlo(
    ds: xr.Dataset, metric: str | None = None, ax: Axes | None = None, **at: Any
) -> Axes:
    """Each case's confidence width against the spread of random errors.

    Parameters
    ----------
    ds : xarray.Dataset
        A result, or a selection of one.
    metric : str, optional
        By default the first that has a tolerance.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    **at
        Coordinates to select, such as ``image="I03"`` or ``beta=2.6``.

    Returns
    -------
    matplotlib.axes.Axes
        Save it with ``axes.figure.savefig(path)``.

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
    ...     "denoiser": [{"method": "dct"}],
    ...     "monte_carlo": {"spread": [0.05, 0.1, 0.5], "draws": 20},
    ... })
    >>> ds = sensitivity.run(study, progress=False)
    >>> axes = monte_carlo(ds)
    """
    ds, metric = one_denoiser(ds, at), chosen_metric(ds, metric)
    width, axes = confidence_width(ds, metric)["width"], style.new_axes(ax)
    entries = _draw_cases(axes, ds, width, "spread") + _draw_tolerance(axes, ds, metric)
    style.in_percent(axes.xaxis, "Standard deviation of δV and δk")
    axes.set_ylabel(style.axis_label(width, f"Confidence width of {ds[metric].long_name}"))
    axes.set_ylim(bottom=0)
    draws = f"{ds.sizes['draw']} draws at each spread{interpolation_note(ds, '_drawn')}"
    style.set_title(axes, f"{ds.setting.item()}, {draws}")
    finish(axes, width.to_dataset(), entries)
    return axes


def _sigma_factors(ds: xr.Dataset) -> tuple[xr.Dataset, str, np.ndarray]:
    """Give the result along one error, that error, and the told σ over the true one along it."""
    if "delta_sigma" in ds.dims:
        return ds, "delta_sigma", 1 + ds.delta_sigma.values
    ds = without_idle_errors(ds)
    swept = [error for error in error_dims(ds) if ds.sizes[error] > 1]
    if len(swept) != 1 or others_that_matter(ds, swept):
        raise InputError("this figure needs the error of σ; sweep delta_sigma in [errors]")
    return ds, swept[0], np.sqrt(1 + ds[swept[0]].values)


@style.figure_function
def mismatch(ds: xr.Dataset, metric: str | None = None, ax: Axes | None = None, **at: Any) -> Axes:
    """One denoiser's mean score against the σ that it is told, with a curve for each true σ.

    For noise that follows the signal, σ is the root of the mean variance.

    Parameters
    ----------
    ds : xarray.Dataset
        A result that sweeps ``delta_sigma``, or ``delta_v`` under additive noise.
    metric : str, optional
        By default the first that has a tolerance.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    **at
        Coordinates to select, such as ``denoiser="ffdnet"``.

    Returns
    -------
    matplotlib.axes.Axes
        Save it with ``axes.figure.savefig(path)``.

    References
    ----------
    Zhang, Zuo and Zhang, IEEE TIP 27(9), 2018.

    Examples
    --------
    >>> import sensitivity
    >>> ds = sensitivity.run({
    ...     "metrics": ["psnr"],
    ...     "images": {"set": "sample", "names": ["camera", "coins"], "crop": 64},
    ...     "noise": [{"model": "awgn", "sigma": [15, 25]}],
    ...     "denoiser": [{"method": "dct"}],
    ...     "errors": {"delta_sigma": {"start": -0.5, "stop": 1, "step": 0.1}},
    ... }, progress=False)
    >>> axes = mismatch(ds, "psnr")
    """
    ds, metric = one_denoiser(ds, at), chosen_metric(ds, metric)
    ds, error, factors = _sigma_factors(ds)
    axes, entries, truths = style.new_axes(ax), list[tuple[Any, object]](), []
    for name, place in cases(ds, ["noise", *swept_keys(ds, "noise")]):
        one = ds.sel(place)
        if not (sigma := float(np.sqrt(one.noise_variance.mean()))):
            continue
        told = one[metric].assign_coords({error: sigma * factors})
        look = style.line_style(len(entries))
        label = f"True {name.partition(', ')[2]}" if ds.sizes["noise"] == 1 < len(place) else name
        entries.append((draw_curve(axes, told, error, **look), label))
        truths.append((sigma, float(one[f"{metric}_exact"].mean(skipna=False))))
    (dots,) = axes.plot(*np.transpose(truths), "o", color="0.15", markerfacecolor="white")
    axes.set(xlabel="σ told (grey levels)", ylabel=style.axis_label(ds[metric]))
    images = f"{ds.sizes['image']} image{'s' * (ds.sizes['image'] > 1)}"
    style.set_title(axes, f"{ds.setting.item()}, mean of {images}{interpolation_note(ds)}")
    finish(axes, ds, [*entries, (dots, "Told the truth")])
    return axes


def one_sigma_sweep(ds: xr.Dataset) -> xr.Dataset:
    """The first noise case that sweeps σ."""
    noises = [name for name, keys in own_keys(ds, "noise").items() if "sigma" in keys]
    if not noises:
        raise InputError("this figure needs sigma swept; give it as a list or a range")
    return ds.sel(noise=noises[:1])


@style.figure_function
def robustness(
    ds: xr.Dataset,
    metric: str | None = None,
    ax: Axes | None = None,
    *,
    per_image: bool = False,
    **at: Any,
) -> Axes:
    """Every denoiser's mean curve against σ. The metric is SSIM by default, if the result has it.

    Parameters
    ----------
    ds : xarray.Dataset
        A result, or a selection of one.
    metric : str, optional
        By default the first that has a tolerance.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    per_image : bool, optional
        Show one denoiser on each image instead.
    **at
        Coordinates to select, such as ``image="I03"`` or ``beta=2.6``.

    Returns
    -------
    matplotlib.axes.Axes
        Save it with ``axes.figure.savefig(path)``.

    References
    ----------
    K. Gencol, Hittite Journal of Science and Engineering 10(3), 259–267, 2023.

    Examples
    --------
    >>> import sensitivity
    >>> ds = sensitivity.open_result("robustness")
    >>> axes = robustness(ds, "ssim")
    """
    metric = chosen_metric(ds, metric or ("ssim" if "ssim" in ds else None))
    ds = one_sigma_sweep(at_best_setting(select(ds, at)))
    axes, exact, entries = style.new_axes(ax), told_scores(ds, metric), list[tuple[Any, object]]()
    styles, count = style.denoiser_styles(ds), ds.sizes["image"]
    if per_image:
        exact = exact.isel(denoiser=0)
        if count > _MOST_NAMED_IMAGES:
            thin: dict[str, Any] = {"color": "0.55", "linewidth": 0.4, "alpha": 0.5}
            draw_bundle(axes, exact, "image", "sigma", **thin)
            entries.append((Line2D([], [], **thin), f"Each of {count} images"))
        for index, image in enumerate(ds.image.values if count <= _MOST_NAMED_IMAGES else []):
            look = style.marked_style(index) | {"linewidth": 0.8, "markersize": 2.5}
            if look["color"] == "#000000":  # black is the mean's
                look["color"] = "0.55"
            entries.append((draw_curve(axes, exact.sel(image=image), "sigma", **look), image))
        entries.append((draw_curve(axes, exact, "sigma", color="black", linewidth=2.4), "Mean"))
        style.set_title(axes, f"{ds.setting.values[0]} under {ds.noise.item()}{told_note(ds)}")
    else:
        curves = ranking.robustness(ds, metric)
        means = mean_over(curves, set(curves.dims) - {"denoiser"})
        for index in np.argsort(-means.values):  # the legend reads like the curves
            line = draw_curve(
                axes, exact.isel(denoiser=index), "sigma", **styles[ds.denoiser.values[index]]
            )
            entries.append((line, ds.setting.values[index]))
        noisy = draw_curve(axes, ds[f"{metric}_noisy"], "sigma", color="0.55", linestyle=":")
        entries.append((noisy, "Noisy input"))
        images = f"{count} image{'s' * (count > 1)}"
        style.set_title(axes, f"Mean of {images} under {ds.noise.item()}{told_note(ds)}")
    style.tick_swept_values(axes.xaxis, ds.sigma)
    axes.set(xlabel=style.axis_label(ds.sigma), ylabel=style.axis_label(ds[metric]))
    finish(axes, ds, entries)
    return axes
