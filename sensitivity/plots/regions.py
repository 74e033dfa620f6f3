"""Acceptable regions in the (δV, δk) plane."""

from collections import defaultdict
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from sensitivity.analysis.cases import by_case, cases
from sensitivity.analysis.limits import relative_loss, surfaces_of, whole_percent_below
from sensitivity.analysis.lookup import tolerance_of
from sensitivity.analysis.regions import shortfall
from sensitivity.analysis.settings import at_best_setting
from sensitivity.analysis.words import amount, plus_minus
from sensitivity.plots import style
from sensitivity.plots.selection import (
    chosen_metric,
    has_plane,
    interpolation_note,
    one_denoiser,
    require_plane,
    select,
)
from sensitivity.results import PART_ERRORS, swept_keys
from sensitivity.results.measured import computed, noises_that_sweep, why_unused
from sensitivity.surfaces.geometry import Surfaces

_FILL = "0.84"
_MOST_NAMED_IMAGES = 4
_MOST_BOLD_CASES = 24

Entries = list[tuple[Any, object]]


def case_surfaces(ds: xr.Dataset, metric: str) -> Surfaces:
    """In the order of `cases`, for the dataset's first denoiser."""
    lost = relative_loss(ds.isel(denoiser=0), {metric: tolerance_of(ds, metric)})
    return surfaces_of(by_case(ds, lost.drop_vars("computed")))


def draw_calls(axes: Axes, ds: xr.Dataset) -> Entries:
    """A dot at each grid point that was really called, larger the more cases were."""
    real = computed(ds)
    share = real.mean([dim for dim in real.dims if dim not in PART_ERRORS]).transpose(*PART_ERRORS)
    across, up = np.meshgrid(ds.delta_v, ds.delta_k, indexing="ij")
    called = share.values > 0
    look: dict[str, Any] = {"facecolor": "white", "edgecolor": "black", "linewidth": 0.5}
    sizes = 2 + 14 * share.values[called]
    dots = axes.scatter(across[called], up[called], sizes, clip_on=False, zorder=5, **look)
    return [(dots, "Real calls" if len(cases(ds)) == 1 else "Real calls; larger in more cases")]


def _frame(axes: Axes, ds: xr.Dataset, metric: str, subject: str) -> None:
    for line in (axes.axhline, axes.axvline):
        line(0, color="0.6", linewidth=0.5, zorder=1.5)
    if has_plane(ds):
        axes.set_xlim(float(ds.delta_v.min()), float(ds.delta_v.max()))
        axes.set_ylim(float(ds.delta_k.min()), float(ds.delta_k.max()))
    axes.set_box_aspect(1)
    style.error_axes(axes)
    limit = amount(ds, metric, tolerance_of(ds, metric), "g")
    style.set_title(
        axes, f"{subject}{ds[metric].long_name} loss under {limit}{interpolation_note(ds)}"
    )


def _draw_joint(axes: Axes, surfaces: Surfaces, fill: Any, **line: Any) -> None:
    grid = surfaces.fine_axes()
    worst = surfaces.worst(*grid).T
    if worst.min() < 1:
        axes.contourf(*grid, worst, [worst.min() - 1, 1], colors=[fill], zorder=1)
    if worst.min() < 1 < worst.max():
        look = {
            "colors": line["color"],
            "linestyles": [line["linestyle"]],
            "linewidths": line["linewidth"],
        }
        axes.contour(*grid, worst, [1], zorder=line.get("zorder", 3), **look)


def _draw_cases(axes: Axes, ds: xr.Dataset, surfaces: Surfaces) -> Entries:
    """Dashes tell the noise. Colour tells the image if there are few, else the noise too."""
    noises = cases(ds, ["noise", *swept_keys(ds, "noise")])
    noises = noises if len(noises) <= len(style.DASHES) else cases(ds, ["noise"])
    images, each = ds.image.values.tolist(), cases(ds)
    few = 1 < len(images) <= _MOST_NAMED_IMAGES
    weight = (
        {"linewidth": style.line_width(1.1)}
        if len(each) <= _MOST_BOLD_CASES
        else {"linewidth": style.line_width(0.6), "alpha": 0.55}
    )
    # All of one look are one artist, which is quick for many cases.
    lines: dict[tuple[int, int], list[np.ndarray]] = defaultdict(list)
    for (_, at), boundary in zip(each, surfaces.boundaries(), strict=True):
        noise = next(n for n, (_, kind) in enumerate(noises) if kind.items() <= at.items())
        lines[noise, images.index(at["image"]) if few else noise] += boundary
    for (noise, colour), segments in lines.items():
        look = style.line_style(noise, color=style.colour(colour)) | weight
        axes.add_collection(LineCollection(segments, zorder=2, **look), autolim=False)
    grey: dict[str, Any] = {"color": "0.25"} if few else {}
    entries: Entries = [
        (Line2D([], [], **style.line_style(n, **grey)), name) for n, (name, _) in enumerate(noises)
    ]
    if few:
        entries += [(Line2D([], [], color=style.colour(n)), name) for n, name in enumerate(images)]
    return entries


@style.figure_function
def acceptable_area(
    ds: xr.Dataset,
    metric: str | None = None,
    ax: Axes | None = None,
    *,
    show_calls: bool = False,
    **at: Any,
) -> Axes:
    """Every case's boundary, the joint area filled, and the largest centred square in it.

    Parameters
    ----------
    ds : xarray.Dataset
        A result, or a selection of one.
    metric : str, optional
        By default the first that has a tolerance.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    show_calls : bool, optional
        Mark the grid points that were real calls.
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
    >>> axes = acceptable_area(ds, "psnr", denoiser="ffdnet", show_calls=True)
    """
    ds, metric = one_denoiser(ds, at), chosen_metric(ds, metric)
    require_plane(ds)
    axes, surfaces = style.new_axes(ax), case_surfaces(ds, metric)
    entries = _draw_cases(axes, ds, surfaces)
    count = len(cases(ds))
    # Under a few cases' lines, so that the one that sets each edge can be told.
    edge = (
        {"linewidth": style.line_width(2.6), "zorder": 1.8}
        if count <= _MOST_BOLD_CASES
        else {"linewidth": style.line_width(1.6)}
    )
    _draw_joint(axes, surfaces, _FILL, color="black", linestyle="-", **edge)
    joint = f"Inside all {count} cases" if count > 1 else "Acceptable"
    entries.append((Patch(facecolor=_FILL, edgecolor="black", linewidth=1.6), joint))
    if square := surfaces.square():
        side = 2 * square.at
        box = Rectangle((-square.at, -square.at), side, side, fill=False, linewidth=0.7, zorder=3)
        entries.append(
            (axes.add_patch(box), f"Both within {plus_minus(whole_percent_below(square.at))}")
        )
    entries += draw_calls(axes, ds) if show_calls else []
    _frame(axes, ds, metric, f"{ds.setting.item()}: ")
    style.legend(axes, entries)
    return axes


@style.figure_function
def regions(
    ds: xr.Dataset,
    metric: str | None = None,
    ax: Axes | None = None,
    *,
    by: str = "denoiser",
    **at: Any,
) -> Axes:
    """Joint acceptable regions side by side.

    Parameters
    ----------
    ds : xarray.Dataset
        A result, or a selection of one.
    metric : str, optional
        By default the first that has a tolerance.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    by : str, optional
        "denoiser", "noise", or a swept noise key: one region for each of its values.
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
    >>> axes = regions(ds, "psnr")
    """
    ds, metric = select(ds, at), chosen_metric(ds, metric)
    require_plane(ds)
    axes, entries = style.new_axes(ax), []
    if by == "denoiser":
        ds = at_best_setting(ds)
        parts = [
            (name, {by: label})
            for name, label in zip(ds.setting.values, ds[by].values, strict=True)
        ]
    else:
        ds = noises_that_sweep(one_denoiser(ds, {}), [by])
        unit = " pixels" if ds[by].attrs.get("units") == "pixel" else ""
        parts = [(name + unit, place) for name, place in cases(ds, [by])]
    for index, (name, place) in enumerate(parts):
        look = style.line_style(index, linewidth=style.line_width(1.6))
        if reason := why_unused(ds).get(place.get("denoiser", "")):
            entries.append((Line2D([], [], linestyle=""), f"{name} {reason}"))
            continue
        if by == "denoiser":
            look["color"] = style.denoiser_styles(ds)[place[by]]["color"]
        _draw_joint(axes, case_surfaces(select(ds, place), metric), (look["color"], 0.08), **look)
        entries.append((Line2D([], [], **look), name))
    _frame(axes, ds, metric, "" if by == "denoiser" else f"{ds.setting.item()}: ")
    style.legend(axes, entries)
    return axes


@style.figure_function
def estimates(ds: xr.Dataset, metric: str | None = None, ax: Axes | None = None, **at: Any) -> Axes:
    """Each blind estimate on the acceptable-area map, marked by its own measured loss.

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
    ...     "estimator": [{"method": "dct-scatter"}],
    ... })
    >>> ds = sensitivity.run(study, progress=False)
    >>> axes = estimates(ds)
    """
    ds, metric = one_denoiser(ds, at), chosen_metric(ds, metric)
    fine = by_case(ds, shortfall(ds, metric, "_estimated")).isel(denoiser=0) < tolerance_of(
        ds, metric
    )
    errors = [by_case(ds, ds[f"estimated_{error}"]).transpose(*fine.dims) for error in PART_ERRORS]
    axes, entries = style.new_axes(ax), list[tuple[Any, object]]()
    if has_plane(ds):
        _draw_joint(
            axes, case_surfaces(ds, metric), _FILL, color="black", linestyle="-", linewidth=1
        )
        entries.append((Patch(facecolor=_FILL, edgecolor="black"), "Acceptable in all cases"))
    _frame(axes, ds, metric, f"{ds.setting.item()}: ")
    # The view grows to hold the estimates, but a few wild ones must not crush the rest.
    for values, limits, change in zip(
        errors, (axes.get_xlim(), axes.get_ylim()), (axes.set_xlim, axes.set_ylim), strict=True
    ):
        low, high = limits if has_plane(ds) else (-0.25, 0.25)
        reach = values.fillna(0).clip(max=max(high, 2))
        change(min(low, float(reach.min()) - 0.05), max(high, float(reach.max()) + 0.05))
    right, top = axes.get_xlim()[1], axes.get_ylim()[1]
    for index, name in enumerate(ds.estimator.values):
        across, up, good = (data.sel(estimator=name).values.ravel() for data in (*errors, fine))
        shown = ~(np.isnan(across) & np.isnan(up))
        place = np.minimum(np.nan_to_num(across), right), np.minimum(np.nan_to_num(up), top)
        look = {
            "color": style.colour(index),
            "linestyle": "",
            "clip_on": False,
            "zorder": 4,
        }
        marks = (
            (
                good,
                "within",
                {
                    "marker": style.MARKERS[index % len(style.MARKERS)],
                    "markersize": 3.5,
                    "alpha": 0.75,
                    "markeredgewidth": 0,
                },
            ),
            (~good, "over", {"marker": "x", "markersize": 6, "markeredgewidth": 1.4}),
        )
        for kept, word, mark in marks:
            if (kept & shown).any():
                (dots,) = axes.plot(place[0][kept & shown], place[1][kept & shown], **look, **mark)
                entries.append((dots, f"{name}: {np.sum(kept & shown)} {word} tolerance"))
    notes = {
        "A point on the border lies beyond it": (errors[0] > right).any()
        or (errors[1] > top).any(),
        "Drawn at 0: undefined, as the true value is 0": (
            errors[0].isnull() != errors[1].isnull()
        ).any(),
    }
    entries += [(Line2D([], [], linestyle=""), note) for note, holds in notes.items() if holds]
    if entries:
        style.legend(axes, entries)
    return axes
