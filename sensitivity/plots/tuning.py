"""A metric against a denoiser's parameters, with the optimum marked."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sensitivity.analysis.cases import NamedCase, cases
from sensitivity.analysis.lookup import mean_over, sign, told_scores
from sensitivity.analysis.settings import best_setting_index, mean_score, optimum
from sensitivity.analysis.words import key_text, value_text
from sensitivity.errors import InputError
from sensitivity.plots import style
from sensitivity.plots.curves import draw_curve, finish
from sensitivity.plots.selection import chosen_metric, select, told_note
from sensitivity.results import swept_keys
from sensitivity.results.measured import own_keys

_STAR: dict[str, Any] = {
    "marker": "*",
    "markersize": 12,
    "linestyle": "",
    "markeredgecolor": "black",
    "markeredgewidth": 0.6,
    "zorder": 4,
}


def _tuned(ds: xr.Dataset, at: dict[str, Any], count: int) -> tuple[xr.Dataset, list[str]]:
    """The first denoiser that sweeps at least `count` keys, and those keys."""
    ds = select(ds, at)
    for label, own in own_keys(ds, "denoiser").items():
        if len(keys := [key for key in own if ds.sizes[key] > 1]) >= count:
            return ds.sel(denoiser=[label]), keys
    raise InputError(f"this figure needs a denoiser with {count} swept key(s); give them as lists")


def _others_at_best(ds: xr.Dataset, metric: str, shown: list[str]) -> tuple[xr.Dataset, str]:
    """Fix the keys that are not `shown` at the optimum, and name the denoiser with them."""
    label, keys = ds.denoiser.item(), swept_keys(ds, "denoiser")
    best = best_setting_index(ds, metric)
    named = [key for key in own_keys(ds, "denoiser")[label] if key not in shown]
    ds = ds.isel({key: best[key].item() for key in keys if key not in shown})
    return ds, ", ".join([label, *(key_text(key, ds[key].item()) for key in named)]) + told_note(ds)


def _noise_cases(ds: xr.Dataset) -> list[NamedCase]:
    every = cases(ds, ["noise", *swept_keys(ds, "noise")])
    return every if len(every) <= 8 else cases(ds, ["noise"])


def _images(ds: xr.Dataset) -> str:
    return f"mean of {ds.sizes['image']} images" if ds.sizes["image"] > 1 else ds.image.item()


@style.figure_function
def tuning_curve(
    ds: xr.Dataset,
    metric: str | None = None,
    ax: Axes | None = None,
    *,
    along: str | None = None,
    **at: Any,
) -> Axes:
    """The mean metric against one swept key, such as β, for each noise case.

    Parameters
    ----------
    ds : xarray.Dataset
        A result, or a selection of one.
    metric : str, optional
        By default the first that has a tolerance.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    along : str, optional
        The swept key; by default the one with most values. Others are at their best.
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
    >>> study = sensitivity.Study({
    ...     "metrics": ["psnr"],
    ...     "images": {"set": "sample", "names": ["camera", "coins"], "crop": 64},
    ...     "noise": [{"model": "mixed-linear", "var_si": 30, "k": 1}],
    ...     "denoiser": [{"method": "dct", "beta": [1, 2.6, 5]}],
    ... })
    >>> ds = sensitivity.run(study, progress=False)
    >>> axes = tuning_curve(ds, along="beta")
    """
    (ds, keys), metric = _tuned(ds, at, 1), chosen_metric(ds, metric)
    along = along or max(keys, key=lambda key: ds.sizes[key])
    ds, name = _others_at_best(ds, metric, [along])
    axes, entries = style.new_axes(ax), list[tuple[Any, object]]()
    for index, (noise, place) in enumerate(_noise_cases(ds)):
        look = style.marked_style(index) | {"markersize": 3}
        line = draw_curve(axes, told_scores(ds, metric).sel(place), along, **look)
        x, y = np.asarray(line.get_xdata()), np.asarray(line.get_ydata())
        if not np.isnan(y).all():
            best = np.nanargmax(y * sign(ds, metric))
            axes.plot(x[best : best + 1], y[best : best + 1], color=look["color"], **_STAR)
            noise = f"{noise}: best at {key_text(along, ds[along].values.tolist()[best])}"
        entries.append((line, noise))
    style.tick_swept_values(axes.xaxis, ds[along])
    axes.set(xlabel=style.axis_label(ds[along]), ylabel=style.axis_label(ds[metric]))
    style.set_title(axes, f"{name}, {_images(ds)}")
    finish(axes, ds, [*entries, (Line2D([], [], color="white", **_STAR), "Optimum")])
    return axes


def _label_cells(axis: Any, coordinate: xr.DataArray) -> None:
    values = coordinate.values.tolist()
    shown = range(0, len(values), -(-len(values) // 11))
    axis.set_ticks(shown, [style.literal(value_text(values[i]), 12) for i in shown])
    axis.set_label_text(style.axis_label(coordinate))


@style.figure_function
def tuning_map(
    ds: xr.Dataset, metric: str | None = None, ax: Axes | None = None, **at: Any
) -> Axes:
    """The mean metric over a denoiser's two longest swept keys, as a heat map.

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
    K. Gencol, Hittite Journal of Science and Engineering 10(3), 259–267, 2023.

    Examples
    --------
    >>> import sensitivity
    >>> study = sensitivity.Study({
    ...     "metrics": ["psnr"],
    ...     "images": {"set": "sample", "names": ["camera", "coins"], "crop": 64},
    ...     "noise": [{"model": "mixed-linear", "var_si": 30, "k": 1}],
    ...     "denoiser": [{"method": "wavelet", "beta": [2, 3], "levels": [2, 4]}],
    ... })
    >>> ds = sensitivity.run(study, progress=False)
    >>> axes = tuning_map(ds)
    """
    (ds, keys), metric = _tuned(ds, at, 2), chosen_metric(ds, metric)
    across, up = sorted(keys, key=lambda key: -ds.sizes[key])[:2]
    ds, name = _others_at_best(ds, metric, [across, up])
    means = mean_score(ds, metric).isel(denoiser=0)
    values, axes = means.transpose(up, across).values, style.new_axes(ax)
    colours = "viridis" if sign(ds, metric) > 0 else "viridis_r"
    cells = axes.imshow(
        values, origin="lower", aspect="auto", cmap=colours, interpolation="nearest"
    )
    axes.figure.colorbar(cells, ax=axes, label=style.axis_label(ds[metric]))
    title = f"{name}, {_images(ds)}"
    if not np.isnan(values).all():
        row, column = np.unravel_index(np.nanargmax(values * sign(ds, metric)), values.shape)
        axes.plot(column, row, color="white", **_STAR)
        place = (
            key_text(key, ds[key].values.tolist()[i]) for key, i in ((across, column), (up, row))
        )
        title += f"; the star is the best, {values[row, column]:#.4g}, at {', '.join(place)}"
    _label_cells(axes.xaxis, ds[across])
    _label_cells(axes.yaxis, ds[up])
    style.set_title(axes, title)
    return axes


@style.figure_function
def best_setting(
    ds: xr.Dataset,
    metric: str | None = None,
    ax: Axes | None = None,
    *,
    along: str | None = None,
    **at: Any,
) -> Axes:
    """The best value of one numeric swept key, such as β, for each image and noise case.

    Parameters
    ----------
    ds : xarray.Dataset
        A result, or a selection of one.
    metric : str, optional
        By default the first that has a tolerance.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    along : str, optional
        The swept key; by default the one with most values. Others are at their best.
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
    ...     "denoiser": [{"method": "dct", "beta": [1, 2.6, 5]}],
    ... })
    >>> ds = sensitivity.run(study, progress=False)
    >>> axes = best_setting(ds, along="beta")
    """
    (ds, keys), metric = _tuned(ds, at, 1), chosen_metric(ds, metric)
    along = along or max(keys, key=lambda key: ds.sizes[key])
    if ds[along].dtype.kind not in "if":
        raise InputError(f"{along} is not a number; choose another key with along=")
    ds, name = _others_at_best(ds, metric, [along])
    best, axes, entries = optimum(ds, metric, along)[along], style.new_axes(ax), []
    noises, places = _noise_cases(ds), np.arange(ds.sizes["image"])
    for index, (noise, place) in enumerate(noises):
        values = mean_over(best.sel(place), set(best.dims) - {"image"}).values
        shift = 0.5 * ((index + 0.5) / len(noises) - 0.5)  # equal values must not hide each other
        (dots,) = axes.plot(places + shift, values, **style.marked_style(index) | {"linestyle": ""})
        entries.append((dots, f"{noise}: mean {values.mean():.3g}"))
    named = places[:: -(-len(places) // 30)]
    axes.set_xticks(
        named, [style.literal(label, 16) for label in ds.image.values[named]], rotation=90
    )
    what = f"{ds[along].long_name}, best by {ds[metric].long_name}"
    axes.set(xlabel="Image", ylabel=style.axis_label(ds[along], what))
    style.set_title(axes, name)
    style.light_grid(axes)
    style.legend(axes, entries)
    return axes
