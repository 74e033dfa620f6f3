"""One loss surface, as a map and in three dimensions."""

from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from sensitivity.analysis.cases import by_case, cases
from sensitivity.analysis.lookup import mean_over, sign, tolerance_of
from sensitivity.analysis.regions import loss
from sensitivity.analysis.words import amount
from sensitivity.plots import fitting, style
from sensitivity.plots.regions import case_surfaces, draw_calls
from sensitivity.plots.selection import (
    chosen_metric,
    interpolation_note,
    one_denoiser,
    require_plane,
)
from sensitivity.surfaces.geometry import FAILED

BANDS = np.array([0, 0.2, 0.5, 1, 2, 4, 8])  # in tolerances
BAND_COLOURS = mpl.colormaps["viridis_r"](np.linspace(0, 0.95, len(BANDS) + 1))


def _by_case(ds: xr.Dataset, data: xr.DataArray) -> xr.DataArray:
    return by_case(ds, data.isel(denoiser=0)).transpose("case", "delta_k", "delta_v")


@style.figure_function
def loss_map(
    ds: xr.Dataset,
    metric: str | None = None,
    ax: Axes | None = None,
    *,
    show_calls: bool = False,
    **at: Any,
) -> Axes:
    """The loss over (δV, δk) with its tolerance contour; of several cases, the largest loss.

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
    >>> axes = loss_map(ds, image="I03", noise="sd-strong", denoiser="nlm")
    """
    ds, metric = one_denoiser(ds, at), chosen_metric(ds, metric)
    require_plane(ds)
    axes, limit = style.new_axes(ax), tolerance_of(ds, metric)
    surfaces, each = case_surfaces(ds, metric), cases(ds)
    grid = surfaces.fine_axes()
    worst = np.ma.masked_greater(surfaces.worst(*grid).T, FAILED / 1e3) * limit
    norm = BoundaryNorm(BANDS * limit, len(BAND_COLOURS), extend="both")
    bands = mpl.cm.ScalarMappable(norm, mpl.colors.ListedColormap(BAND_COLOURS))
    if worst.count():
        axes.contourf(*grid, worst, BANDS * limit, cmap=bands.cmap, norm=norm, extend="both")
        if worst.min() < limit < worst.max():
            axes.contour(*grid, worst, [limit], colors="black", linewidths=1.6)
    bar = axes.figure.colorbar(bands, cax=axes.inset_axes([1.04, 0, 0.045, 1]), format="%g")
    bar.set_label(style.axis_label(loss(ds, metric)))
    bar.ax.axhline(limit, color="black", linewidth=1.6)
    axes.plot(0, 0, "k+", markersize=8)
    axes.set(xlim=(grid[0].min(), grid[0].max()), ylim=(grid[1].min(), grid[1].max()), box_aspect=1)
    style.error_axes(axes)
    which = each[0][0] if len(each) == 1 else f"worst of {len(each)} cases"
    failed = "; white: failed" if np.ma.is_masked(worst) else ""
    calls = "; dots: real calls" if show_calls and draw_calls(axes, ds) else interpolation_note(ds)
    contour = f"contour at {amount(ds, metric, limit, 'g')}"
    style.set_title(axes, f"{ds.setting.item()}, {which}; {contour}; +: the truth{failed}{calls}")
    return axes


@style.figure_function
def surface(ds: xr.Dataset, metric: str | None = None, ax: Any = None, **at: Any) -> Axes:
    """The metric over (δV, δk) with its tolerance plane; of several cases, the most sensitive.

    Parameters
    ----------
    ds : xarray.Dataset
        A result, or a selection of one.
    metric : str, optional
        By default the first that has a tolerance.
    ax : mpl_toolkits.mplot3d.Axes3D, optional
        Axes with ``projection="3d"``; by default a new figure.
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
    >>> axes = surface(ds, "psnr", denoiser="dct")
    """
    ds, metric = one_denoiser(ds, at), chosen_metric(ds, metric)
    require_plane(ds)
    axes, limit = style.new_axes(ax, projection="3d"), tolerance_of(ds, metric)
    lost = _by_case(ds, loss(ds, metric))
    usable = (
        (lost < limit).sum(["delta_v", "delta_k"]).where(lost.notnull().any(["delta_v", "delta_k"]))
    )
    case = int(np.argmin(usable.fillna(np.inf).values))
    values = _by_case(ds, mean_over(ds[metric], ["realization"])).values[case]
    values = np.where(np.isfinite(values), values, np.nan)
    exact = by_case(ds, mean_over(ds[f"{metric}_exact"], ["realization"])).isel(case=case).item()
    level = exact - sign(ds, metric) * limit
    across, up = np.meshgrid(ds.delta_v, ds.delta_k)
    if np.isfinite(level) and np.isfinite(values).any():
        _draw_cut_surface(axes, across, up, values, level)
    style.error_axes(axes)
    axes.zaxis.set_rotate_label(False)
    axes.set_zlabel(
        style.axis_label(ds[metric]), labelpad=max(2 * axes.xaxis.labelpad, -1), rotation=90
    )
    axes.locator_params(nbins=5)
    axes.view_init(elev=24, azim=-128)
    axes.set_box_aspect((1, 1, 0.7), zoom=0.92)
    plane = f"Tolerance plane, {amount(ds, metric, limit, 'g')} from the value at (0, 0)"
    handles = [Patch(color="0.5", alpha=0.3), Line2D([], [], color="black")]
    labels = [style.literal(plane, 60), "Edge of the acceptable region"]
    fitting.add_legend(axes, handles, labels, inside=True)
    style.set_title(axes, f"{ds.setting.item()}, {lost.case.values[case]}{interpolation_note(ds)}")
    return axes


def _part_above(corners: np.ndarray, level: float) -> list[np.ndarray]:
    """The corners of what is left of a facet when it is cut at `level`."""
    kept = []
    for here, after in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        if here[2] >= level:
            kept.append(here)
        if (here[2] >= level) != (after[2] >= level):
            kept.append(here + (after - here) * (level - here[2]) / (after[2] - here[2]))
    return kept


def _draw_cut_surface(axes: Any, across: Any, up: Any, values: np.ndarray, level: float) -> None:
    """Matplotlib cannot intersect surfaces, so draw all of it, the plane, then the part above."""
    axes.computed_zorder = False
    shade = mpl.cm.ScalarMappable(
        mpl.colors.Normalize(np.nanmin(values), np.nanmax(values)), "viridis"
    )
    points = np.dstack([across, up, values])
    facets = np.stack([points[:-1, :-1], points[:-1, 1:], points[1:, 1:], points[1:, :-1]], axis=2)
    facets = facets[np.isfinite(facets).all(axis=(2, 3))]
    colours = shade.to_rgba(facets[..., 2].mean(axis=1))
    mesh = {"edgecolor": (1, 1, 1, 0.35), "linewidth": 0.25}
    plane = points[[0, 0, -1, -1], [0, -1, -1, 0]]
    plane[:, 2] = level
    above = facets[..., 2].max(axis=1) > level
    layers: list[tuple[Any, dict[str, Any]]] = [
        (facets, {"facecolor": colours, **mesh}),
        ([plane], {"facecolor": (0.5, 0.5, 0.5, 0.3), "edgecolor": "0.4", "linewidth": 0.5}),
        (
            [_part_above(facet, level) for facet in facets[above]],
            {"facecolor": colours[above], **mesh},
        ),
    ]
    for order, (polygons, look) in enumerate(layers):
        if len(polygons):
            # One number of corners for all, as matplotlib pads others with arbitrary values.
            even = [[*polygon, *[polygon[-1]] * (6 - len(polygon))] for polygon in polygons]
            axes.add_collection3d(Poly3DCollection(np.array(even), zorder=order + 1, **look))
    if np.nanmin(values) < level < np.nanmax(values):
        axes.contour(across, up, values, [level], colors="black", linewidths=1.3, zorder=4)
