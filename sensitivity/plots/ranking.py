"""Denoisers side by side."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullFormatter

from sensitivity import analysis
from sensitivity.analysis.cases import by_case
from sensitivity.analysis.lookup import fixed_errors, mean_over, told_scores
from sensitivity.analysis.settings import at_best_setting
from sensitivity.analysis.words import errors_text
from sensitivity.plots import style
from sensitivity.plots.curves import one_sigma_sweep
from sensitivity.plots.selection import chosen_metric, select, told_note
from sensitivity.results.measured import run_numbers


def _one_each(data: xr.DataArray) -> np.ndarray:
    return mean_over(data, set(data.dims) - {"denoiser"}).values


def _sigma_span(ds: xr.Dataset) -> str:
    span = f"σ from {float(ds.sigma.min()):g} to {float(ds.sigma.max()):g}"
    return f"{ds.noise.item()}, {span}{told_note(ds)}"


@style.figure_function
def diq(ds: xr.Dataset, ax: Axes | None = None, **at: Any) -> Axes:
    """Each denoiser's DIQ as a bar.

    Parameters
    ----------
    ds : xarray.Dataset
        A result, or a selection of one.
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
    >>> ds = sensitivity.open_result("robustness")
    >>> axes = diq(ds)
    """
    ds = one_sigma_sweep(at_best_setting(select(ds, at)))
    axes, values = style.new_axes(ax), _one_each(analysis.diq(ds))
    order, styles = np.argsort(np.nan_to_num(values)), style.denoiser_styles(ds)
    colours = [styles[label]["color"] for label in ds.denoiser.values[order]]
    bars = axes.barh(range(len(order)), np.nan_to_num(values[order]), 0.7, color=colours)
    for bar, value in zip(bars, values[order], strict=True):
        is_inside = value > 0.7  # the axis ends at 1, so there is no room after a long bar
        look: dict[str, Any] = {"ha": "right", "color": "white"} if is_inside else {}
        axes.annotate(
            "failed" if np.isnan(value) else f"{value:.4f}",
            (bar.get_width(), bar.get_center()[1]),
            (-3 if is_inside else 3, 0),
            textcoords="offset points",
            va="center_baseline",
            fontsize="small",
            **look,
        )
    axes.set_yticks(range(len(order)), [style.literal(name) for name in ds.setting.values[order]])
    axes.set(xlabel="DIQ (mean SSIM over images and σ)", xlim=(0, 1), xticks=np.linspace(0, 1, 6))
    style.set_title(axes, _sigma_span(ds))
    return axes


@style.figure_function
def diq_against_time(ds: xr.Dataset, ax: Axes | None = None, **at: Any) -> Axes:
    """DIQ against the time of one call, with the Pareto front.

    Parameters
    ----------
    ds : xarray.Dataset
        A result, or a selection of one.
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
    >>> ds = sensitivity.open_result("robustness")
    >>> axes = diq_against_time(ds)
    """
    ds = one_sigma_sweep(at_best_setting(select(ds, at)))
    axes, found, entries = style.new_axes(ax), analysis.diq_against_time(ds), []
    quality, seconds, pareto = (_one_each(found[name]) for name in ("diq", "seconds", "pareto"))
    styles = style.denoiser_styles(ds)
    for index in np.argsort(-quality):
        look = styles[ds.denoiser.values[index]] | {"linestyle": "", "markersize": 7}
        untimed = " (not timed)" if np.isnan(seconds[index]) else ""
        entries.append(
            (
                axes.plot(seconds[index], quality[index], **look)[0],
                ds.setting.values[index] + untimed,
            )
        )
    front = [index for index in np.argsort(seconds) if pareto[index]]
    runs = np.array(run_numbers(ds))
    for run in np.unique(runs):  # another run may have had another machine
        own = [index for index in front if runs[index] == run]
        (steps,) = axes.step(
            seconds[own], quality[own], where="post", color="0.5", linewidth=1, zorder=1
        )
    of_each = " of each run; times of two runs do not compare" if np.ptp(runs) else ""
    if front:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        if np.nanmax(seconds) > 10 * np.nanmin(seconds):
            axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set(xlabel="Median time for one image (s)", ylabel="DIQ (mean SSIM over images and σ)")
    axes.set_ylim(top=min(axes.get_ylim()[1], 1))
    style.set_title(axes, _sigma_span(ds))
    style.light_grid(axes)
    style.legend(axes, [*entries, (steps, f"Pareto front{of_each}")])
    return axes


@style.figure_function
def scores(ds: xr.Dataset, metric: str | None = None, ax: Axes | None = None, **at: Any) -> Axes:
    """Each denoiser's score in every case, beside the noisy input's.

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
    S. Lansel, "DenoiseLab Philosophy", Stanford University, 2007.

    Examples
    --------
    >>> import sensitivity
    >>> ds = sensitivity.open_result("robustness")
    >>> axes = scores(ds, "psnr", sigma=25)
    """
    ds, metric = at_best_setting(select(ds, at)), chosen_metric(ds, metric)
    axes = style.new_axes(ax)
    colours = [look["color"] for look in style.denoiser_styles(ds).values()]
    rows = [told_scores(ds, metric).sel(denoiser=label) for label in ds.denoiser.values]
    for row, (data, colour) in enumerate(
        zip([*rows, ds[f"{metric}_noisy"]], [*colours, "0.55"], strict=True)
    ):
        values = by_case(ds, mean_over(data, ["realization"])).values
        (dots,) = axes.plot(values, np.full(len(values), row), "o", color=colour, alpha=0.6)
        (mean,) = axes.plot(values.mean(), row, "k|", markersize=9, markeredgewidth=1.6)
    axes.set_yticks(range(len(rows) + 1), [*map(style.literal, ds.setting.values), "Noisy input"])
    axes.set(xlabel=style.axis_label(ds[metric]), ylim=(len(rows) + 0.6, -0.6))
    style.set_title(axes, f"Told {errors_text(fixed_errors(ds))}")
    style.light_grid(axes)
    style.legend(axes, [(dots, "One case"), (mean, "Mean")])
    return axes
