"""The figure of `tune`: each method's score against the strength, beside crops of the results."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from sensitivity.plots import style

_CROP = 128  # pixels a side
_MOST_CROPS = 6


def _busiest_part(picture: np.ndarray) -> tuple[slice, slice]:
    """Choose the square of a denoised picture that has the most edges."""
    edges = scipy.ndimage.gaussian_gradient_magnitude(np.atleast_3d(picture).mean(axis=2), 1.5)
    busy = scipy.ndimage.uniform_filter(edges, _CROP, mode="constant")
    centre = np.unravel_index(busy.argmax(), busy.shape)
    top, left = (
        max(min(int(at) - _CROP // 2, side - _CROP), 0)
        for at, side in zip(centre, busy.shape, strict=True)
    )
    return np.s_[top : top + _CROP, left : left + _CROP]


def _draw_curves(axes: Axes, candidates: Sequence[Any], basis: str) -> None:
    best, entries = candidates[0], list[tuple[Any, object]]()
    has_psnr = best.psnr is not None
    methods = list(dict.fromkeys(each.method for each in candidates))
    for index, method in enumerate(methods):
        own = sorted(each[1:] for each in candidates if each.method == method)
        strengths, psnr, _, excess = np.array(own, float).T
        (curve,) = axes.plot(strengths, psnr if has_psnr else excess, **style.marked_style(index))
        entries.append((curve, method))
    mark: dict[str, Any] = {"color": "black", "marker": "*", "markersize": 10, "linestyle": ""}
    if has_psnr:
        star = axes.errorbar(best.strength, best.psnr, best.psnr_error, capsize=3, **mark)
        entries.append((star, "The best, ± 1 standard error"))
    else:
        entries.append((axes.plot(best.strength, 0, **mark)[0], "The best"))
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    ticks = [tick for tick in (0.25, 0.35, 0.5, 0.7, 1, 1.4, 2, 2.8, 4) if low <= tick <= high]
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xlabel("Strength: σ told over σ measured")
    axes.set_ylabel("Estimated PSNR (dB)" if has_psnr else "MSE above the best (grey levels²)")
    style.set_title(axes, f"Estimated from {basis}, with no clean image")
    style.light_grid(axes)
    axes.legend([entry[0] for entry in entries], [style.literal(entry[1]) for entry in entries])


@style.styled()
def tuning_figure(
    candidates: Sequence[Any], pictures: Mapping[str, np.ndarray], basis: str
) -> Figure:
    """Draw `candidates`, which are ranked. `pictures` has the noisy frame under an empty name."""
    titles = {"": "Noisy"}
    for each in candidates:
        titles.setdefault(each.method, f"{each.method} at {each.strength:g}")
    shown = list(titles)[:_MOST_CROPS]
    columns = (len(shown) + 1) // 2
    figure = Figure(figsize=(5 + 1.9 * columns, 4.2), layout="constrained")
    grid = figure.add_gridspec(2, 1 + columns, width_ratios=[2.5] + [1] * columns)
    _draw_curves(figure.add_subplot(grid[:, 0]), candidates, basis)
    part = _busiest_part(pictures[shown[1]])
    low, high = np.quantile(pictures[shown[1]][part], [0.002, 0.998])
    for index, name in enumerate(shown):
        axes = figure.add_subplot(grid[index // columns, 1 + index % columns])
        scaled = np.clip((pictures[name][part] - low) / (high - low or 1), 0, 1)
        axes.imshow(scaled, cmap="gray", vmin=0, vmax=1, interpolation="nearest")
        axes.set(title=style.literal(titles[name], 26), xticks=[], yticks=[])
    return figure
