"""Figures of one image rather than of a result."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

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


@style.styled()
def variance_fit(channels: Mapping[str, Measured], exponent: int, title: str) -> Figure:
    """Measured variance against stored value, with the fitted curve of each channel."""
    figure = Figure(figsize=style.SIZE, layout="constrained")
    axes, entries, crosses = figure.add_subplot(), list[tuple[Any, object]](), None
    for index, (name, (level, variance, used, (var_si, k, black))) in enumerate(channels.items()):
        look = style.marked_style(index)
        look["color"] = _CHANNEL_COLOURS.get(name, look["color"])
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
    style.legend(axes, entries)
    return figure
