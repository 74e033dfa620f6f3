"""Figures of one image rather than of a result."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sensitivity.plots import style

_CHANNEL_COLOURS = {
    "R": "#D55E00",
    "G": "#009E73",
    "G1": "#009E73",
    "G2": "#999933",
    "B": "#0072B2",
}

Measured = tuple[np.ndarray, np.ndarray, np.ndarray, tuple[float, float, float]]
"""The bins' levels and variances, which of them were used, and (var_si, k, black)."""


@style.styled()
def point_pictures(
    clean: np.ndarray,
    noisy: np.ndarray,
    denoised: np.ndarray,
    ssim_maps: Mapping[str, np.ndarray],
    peak: float,
    title: str,
) -> Figure:
    """The three images, what was removed, and the maps of SSIM and its factors."""
    height = 2.7 * np.clip(clean.shape[0] / clean.shape[1], 0.4, 1.6)
    figure = Figure(figsize=(12.5, 2 * height + 0.9), layout="constrained")
    if 0 < clean.max() < peak / 4:  # a dark image would show nothing
        peak = float(clean.max())
    removed = np.atleast_3d(noisy - denoised).mean(axis=2)
    reach = 3 * float(np.sqrt(np.mean(removed**2))) or 1.0
    panels = [
        *(
            (name, image, "gray", 0, peak)
            for name, image in (("Clean", clean), ("Noisy", noisy), ("Denoised", denoised))
        ),
        ("Removed: noisy − denoised", removed, "RdBu_r", -reach, reach),
    ]
    for name, values in ssim_maps.items():
        words = name.replace("ssim", "SSIM").replace("_", " ")
        low = min(float(np.quantile(values, 0.005)), 0.999)
        panels.append((f"{words}, mean {values.mean():.4f}", values, "viridis", low, 1))
    for axes, (name, values, colours, low, high) in zip(
        figure.subplots(2, 4).flat, panels, strict=True
    ):
        if values.ndim == 3:
            axes.imshow(np.clip(values / peak, 0, 1))
        else:
            shown = axes.imshow(values, cmap=colours, vmin=low, vmax=high)
            figure.colorbar(shown, cax=axes.inset_axes([1.02, 0, 0.04, 1]))
        axes.set(title=name, xticks=[], yticks=[])
    figure.suptitle(style.literal(title, 150))
    return figure


def _look_of(index: int, channel: str) -> dict[str, Any]:
    look = style.marked_style(index)
    return look | {"color": _CHANNEL_COLOURS.get(channel, look["color"])}


def _legend_beside(axes: Axes, entries: list[Any]) -> None:
    labels = [style.literal(label, 26) for _, label in entries]
    axes.legend([mark for mark, _ in entries], labels, loc="upper left", bbox_to_anchor=(1.02, 1))


def _draw_correlations(axes: Axes, channels: list[str], tables: Mapping[str, np.ndarray]) -> None:
    entries = []
    for name, table in tables.items():
        centre, look = len(table) // 2, _look_of(channels.index(name), name)
        look.update(linestyle="-")
        (row,) = axes.plot(table[centre, centre:], **look)
        look.update(linestyle=":", markerfacecolor="white")
        (column,) = axes.plot(table[centre:, centre], **look)
        start = f"{name}: " if name else ""
        entries += [(row, f"{start}along a row"), (column, f"{start}down a column")]
    axes.set(xlabel="Distance (pixels)", ylabel="Correlation of the noise")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    style.light_grid(axes)
    _legend_beside(axes, entries)


@style.styled()
def variance_fit(
    channels: Mapping[str, Measured], exponent: int, title: str, tables: Mapping[str, np.ndarray]
) -> Figure:
    """Draw variance against stored value with each channel's curve, and any autocorrelations."""
    heights = [style.SIZE[1], 2.4] if tables else [style.SIZE[1]]
    figure = Figure(figsize=(style.SIZE[0], sum(heights)), layout="constrained")
    axes, *below = figure.subplots(len(heights), squeeze=False, height_ratios=heights).flat
    if tables:
        _draw_correlations(below[0], list(channels), tables)
    entries, crosses = list[tuple[Any, object]](), None
    for index, (name, (level, variance, used, (var_si, k, black))) in enumerate(channels.items()):
        look = _look_of(index, name)
        signal = np.linspace(0, level.max(initial=black, where=used) - black, 200)
        (curve,) = axes.plot(black + signal, var_si + k * signal**exponent, **look, markevery=[])
        look["linestyle"] = ""
        axes.plot(level[used], variance[used], **look)
        above = f"(x\u00a0−\u00a0{black:.4g})" if black else "x"
        formula = f"{var_si:.4g} + {k:.4g}·{above}{'²' * (exponent == 2)}"
        entries.append((curve, f"{name}: {formula}" if name else formula))
        if not used.all():
            (crosses,) = axes.plot(level[~used], variance[~used], "x", color="0.5")
    if crosses:
        entries.append((crosses, "Clipped or saturated: left out"))
    axes.set(xlabel="Stored value x (grey levels)", ylabel="Noise variance (grey levels²)")
    axes.set_ylim(bottom=0)
    style.set_title(axes, title)
    style.light_grid(axes)
    _legend_beside(axes, entries)
    return figure
