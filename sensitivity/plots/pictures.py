"""Draws figures of single images and their noise, from arrays rather than from a result.

`point_pictures` is the figure of the command `inspect`, and `variance_fit` that of `estimate`
and `calibrate`.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sensitivity.plots import style
from sensitivity.plots.style import LegendEntry, Look

_CHANNEL_COLOURS = {
    "R": "#D55E00",
    "G": "#009E73",
    "G1": "#009E73",
    "G2": "#999933",
    "B": "#0072B2",
}


class ChannelFit(NamedTuple):
    """One channel's measured variance in bins of stored value, and the curve fitted to it."""

    level: np.ndarray
    variance: np.ndarray
    used: np.ndarray
    """False for the bins that the fit leaves out."""
    var_si: float
    k: float
    black: float


class _Panel(NamedTuple):
    """One picture, with the colour map and range in which to show it if it is grey."""

    title: str
    values: np.ndarray
    colours: str
    low: float
    high: float


@style.styled()
def point_pictures(
    clean: np.ndarray,
    noisy: np.ndarray,
    denoised: np.ndarray,
    ssim_maps: Mapping[str, np.ndarray],
    peak: float,
    title: str,
) -> Figure:
    """Draw the three images, what was removed, and the maps of SSIM and its factors."""
    height = 2.7 * np.clip(clean.shape[0] / clean.shape[1], 0.4, 1.6)
    figure = Figure(figsize=(12.5, 2 * height + 0.9), layout="constrained")
    if 0 < clean.max() < peak / 4:  # a dark image would show nothing
        peak = float(clean.max())
    removed = np.atleast_3d(noisy - denoised).mean(axis=2)
    reach = 3 * float(np.sqrt(np.mean(removed**2))) or 1.0
    panels = [
        _Panel("Clean", clean, "gray", 0, peak),
        _Panel("Noisy", noisy, "gray", 0, peak),
        _Panel("Denoised", denoised, "gray", 0, peak),
        _Panel("Removed: noisy − denoised", removed, "RdBu_r", -reach, reach),
    ]
    for name, values in ssim_maps.items():
        words = name.replace("ssim", "SSIM").replace("_", " ")
        low = min(float(np.quantile(values, 0.005)), 0.999)
        panels.append(_Panel(f"{words}, mean {values.mean():.4f}", values, "viridis", low, 1))

    for axes, panel in zip(figure.subplots(2, 4).flat, panels, strict=True):
        if panel.values.ndim == 3:
            axes.imshow(np.clip(panel.values / peak, 0, 1))
        else:
            shown = axes.imshow(panel.values, cmap=panel.colours, vmin=panel.low, vmax=panel.high)
            figure.colorbar(shown, cax=axes.inset_axes([1.02, 0, 0.04, 1]))
        axes.set(title=panel.title, xticks=[], yticks=[])
    figure.suptitle(style.literal(title, 150))
    return figure


def _look_of(index: int, channel: str) -> Look:
    """Give a channel's look, in the channel's own colour if it has one."""
    look = style.marked_style(index)
    if channel in _CHANNEL_COLOURS:
        look["color"] = _CHANNEL_COLOURS[channel]
    return look


def _about_channel(channel: str, text: str) -> str:
    """Start a label with its channel's name. That of a grey image is empty."""
    if channel:
        return f"{channel}: {text}"
    return text


def _legend_beside(axes: Axes, entries: list[LegendEntry]) -> None:
    marks = [entry.mark for entry in entries]
    labels = [style.literal(entry.label, 26) for entry in entries]
    axes.legend(marks, labels, loc="upper left", bbox_to_anchor=(1.02, 1))


def _draw_correlations(axes: Axes, channels: list[str], tables: Mapping[str, np.ndarray]) -> None:
    """Draw each channel's autocorrelation from its centre, along a row and down a column."""
    entries = []
    for name, table in tables.items():
        centre = len(table) // 2
        solid: Look = _look_of(channels.index(name), name) | {"linestyle": "-"}
        dotted: Look = solid | {"linestyle": ":", "markerfacecolor": "white"}
        (row,) = axes.plot(table[centre, centre:], **solid)
        (column,) = axes.plot(table[centre:, centre], **dotted)
        entries.append(LegendEntry(row, _about_channel(name, "along a row")))
        entries.append(LegendEntry(column, _about_channel(name, "down a column")))
    axes.set(xlabel="Distance (pixels)", ylabel="Correlation of the noise")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    style.light_grid(axes)
    _legend_beside(axes, entries)


def _formula(fit: ChannelFit, exponent: int) -> str:
    """Write a fitted curve, such as "9 + 2·(x − 100)"."""
    signal = "x"
    if fit.black:
        signal = f"(x\u00a0−\u00a0{fit.black:.4g})"
    if exponent == 2:
        signal += "²"
    return f"{fit.var_si:.4g} + {fit.k:.4g}·{signal}"


def _draw_fits(axes: Axes, channels: Mapping[str, ChannelFit], exponent: int) -> list[LegendEntry]:
    """Draw each channel's curve through its bins, with a cross for each bin that is left out."""
    entries = []
    crosses = None
    for index, (name, fit) in enumerate(channels.items()):
        look = _look_of(index, name)
        brightest = fit.level.max(initial=fit.black, where=fit.used)
        signal = np.linspace(0, brightest - fit.black, 200)
        variance = fit.var_si + fit.k * signal**exponent
        (curve,) = axes.plot(fit.black + signal, variance, **look, markevery=[])
        entries.append(LegendEntry(curve, _about_channel(name, _formula(fit, exponent))))
        look["linestyle"] = ""
        axes.plot(fit.level[fit.used], fit.variance[fit.used], **look)
        if not fit.used.all():
            (crosses,) = axes.plot(fit.level[~fit.used], fit.variance[~fit.used], "x", color="0.5")
    if crosses:
        entries.append(LegendEntry(crosses, "Clipped or saturated: left out"))
    return entries


@style.styled()
def variance_fit(
    channels: Mapping[str, ChannelFit], exponent: int, title: str, tables: Mapping[str, np.ndarray]
) -> Figure:
    """Draw variance against stored value with each channel's curve, and any autocorrelations."""
    width, height = style.SIZE
    heights = [height]
    if tables:
        heights.append(2.4)
    figure = Figure(figsize=(width, sum(heights)), layout="constrained")
    panels = figure.subplots(len(heights), squeeze=False, height_ratios=heights).ravel()
    if tables:
        _draw_correlations(panels[1], list(channels), tables)
    axes = panels[0]
    entries = _draw_fits(axes, channels, exponent)
    axes.set(xlabel="Stored value x (grey levels)", ylabel="Noise variance (grey levels²)")
    axes.set_ylim(bottom=0)
    style.set_title(axes, title)
    style.light_grid(axes)
    _legend_beside(axes, entries)
    return figure
