"""Denoisers against each other as the estimate gets worse."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sensitivity import analysis
from sensitivity.analysis.lookup import sign
from sensitivity.analysis.settings import mean_score, settings_of
from sensitivity.plots import style
from sensitivity.plots.selection import chosen_metric, interpolation_note, select, told_note
from sensitivity.results.measured import why_unused

_MOST_CURVES = 10


def _ever_best(curves: dict[str, tuple[str, xr.DataArray]], better: int) -> set[str]:
    """Each denoiser's settings that are its best at some size of error."""
    kept = set()
    for owner in {label for label, _ in curves.values()}:
        names = [name for name, (label, _) in curves.items() if label == owner]
        values = np.nan_to_num([better * curves[name][1].values for name in names], nan=-np.inf)
        kept |= {names[index] for index in values.argmax(axis=0)}
    return kept


@style.figure_function
def worst_case(
    ds: xr.Dataset, metric: str | None = None, ax: Axes | None = None, **at: Any
) -> Axes:
    """The worst-case score against the size of the error, for each denoiser and setting.

    Of more than ten settings, those are shown that are their denoiser's best at some size.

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
    It is this package's own, and builds on the acceptable region of "On required accuracy of
    mixed noise parameter estimation for image enhancement via denoising", EURASIP J. Image
    Video Process. 2014:3, doi:10.1186/1687-5281-2014-3.

    Examples
    --------
    >>> import sensitivity
    >>> ds = sensitivity.open_result("denoiser-regions").sel(image=["I03", "I13"])
    >>> axes = worst_case(ds, "psnr")
    """
    ds, metric = select(ds, at), chosen_metric(ds, metric)
    worst, better = analysis.worst_case(ds, metric), sign(ds, metric)
    curves = {each.name: (each.label, each.part_of(worst)) for each in settings_of(ds)}
    shown = set(curves) if len(curves) <= _MOST_CURVES else _ever_best(curves, better)
    axes, styles, unused = style.new_axes(ax), style.denoiser_styles(ds), why_unused(ds)
    entries, drawn = list[tuple[float, Any, str]](), list[str]()
    for name in (name for name in curves if name in shown):
        label, curve = curves[name]
        look = styles[label]
        if variant := drawn.count(label):
            marks = style.marked_style(variant)
            look = marks if len(styles) == 1 else marks | {"color": look["color"]}
        drawn.append(label)
        (line,) = axes.plot(curve.error, curve, markevery=max(curve.size // 10, 1), **look)
        note = f" {unused[label]}" if label in unused else ""
        entries.append((np.nan_to_num(-better * float(curve[0]), nan=np.inf), line, name + note))
    noisy = float(mean_score(ds, metric, "_noisy"))
    grey: dict[str, Any] = {"color": "0.55", "linestyle": ":"}
    if np.isfinite(noisy):
        axes.axhline(noisy, **grey)
    style.in_percent(
        axes.xaxis, f"{worst.error.long_name.replace('var_si', style.VAR_SI)}, either way"
    )
    axes.set(ylabel=style.axis_label(worst), xlim=(0, float(worst.error.max())))
    style.set_title(
        axes, f"Each case's worst score, averaged{told_note(ds)}{interpolation_note(ds)}"
    )
    style.light_grid(axes)
    ranked = [(line, name) for _, line, name in sorted(entries, key=lambda entry: entry[0])]
    style.legend(axes, [*ranked, (Line2D([], [], **grey), "Noisy input")])
    return axes
