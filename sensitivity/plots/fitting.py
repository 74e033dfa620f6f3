"""Fits a legend, a title and labels into narrow axes, such as a journal's column of 3.4 inches.

At the usual size and font they fit as they are, and nothing here is measured.
"""

import functools
import re
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.transforms import Bbox, offset_copy

_ROOMY = 46, 30  # width and height, in font sizes, from which all fits
_SMALLEST_FONT = 5.5  # points
_MOST_WIDTH, _MOST_HEIGHT = 0.4, 0.3  # of the room: for a legend beside the axes, and below them
_MOST_ROUNDS = 5
_BELOW = "legend-below"
_BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "borderaxespad": 0}
_TIGHT: dict[str, Any] = {
    "handlelength": 2,
    "handletextpad": 0.5,
    "columnspacing": 1,
    "labelspacing": 0.3,
    "borderpad": 0.1,
}


def _room(axes: Axes) -> Bbox:
    """Give the part of the figure that is these axes' own, with their words, in pixels."""
    whole, place = axes.figure.bbox, axes.get_subplotspec()
    if place is None:
        return Bbox(whole.get_points())
    rows, columns = place.get_gridspec().get_geometry()
    width, height = whole.width / columns, whole.height / rows
    left, right = (whole.x0 + width * at for at in (place.colspan.start, place.colspan.stop))
    top, bottom = (whole.y1 - height * at for at in (place.rowspan.start, place.rowspan.stop))
    return Bbox([[left, bottom], [right, top]])


def _is_roomy(axes: Axes) -> bool:
    room, font = _room(axes), mpl.rcParams["font.size"] * axes.figure.dpi / 72
    return room.width >= _ROOMY[0] * font and room.height >= _ROOMY[1] * font


def _wrapped(text: str, width: int) -> str:
    """Wrap again. Mathematics counts as two letters, and "β = 2.6" as one word."""
    formulas = re.findall(r"(?<!\\)\$.*?\$", text)
    plain = re.sub(r"(?<!\\)\$.*?\$", "\0\0", text).replace(" = ", "\u00a0=\u00a0")
    options: dict[str, Any] = {"break_long_words": width > 20, "break_on_hyphens": False}
    joined = "\n".join(textwrap.wrap(plain, width, **options)).replace("\u00a0", " ")
    return re.sub("\0\0", lambda _: formulas.pop(0), joined)


def _placings(axes: Axes, count: int) -> Iterator[tuple[dict[str, Any], int]]:
    """Yield a legend's options and the width of its labels, from the most legible on."""
    below = {"loc": "upper center", "bbox_to_anchor": (0.42, 0)}
    size = FontProperties(size=mpl.rcParams["legend.fontsize"]).get_size_in_points()
    while True:
        beside = [(_BESIDE | {"fontsize": size}, width) for width in (22, 16)]
        under = [
            (below | {"fontsize": size, "ncols": columns, "borderaxespad": 0}, 60 // columns)
            for columns in (4, 3, 2, 1)
            if columns <= count
        ]
        # Square axes leave room at their side anyway.
        is_square = axes.name != "3d" and axes.get_box_aspect() is not None
        yield from beside + under if is_square else under + beside * (axes.name != "3d")
        if size <= _SMALLEST_FONT:
            return
        size = max(0.88 * size, _SMALLEST_FONT)


def add_legend(
    axes: Axes,
    handles: Sequence[Any],
    labels: Sequence[str],
    columns: int = 1,
    inside: bool = False,
) -> None:
    """Put a legend beside the axes, or `inside` them; or, if room is short, wherever it fits."""
    _place_legend(axes, handles, labels, columns, inside)
    again = functools.partial(add_legend, axes, handles, labels, columns, inside)
    axes.get_legend().place_again = again  # type: ignore[union-attr]


def _place_legend(
    axes: Axes, handles: Sequence[Any], labels: Sequence[str], columns: int, inside: bool
) -> None:
    if _is_roomy(axes):
        place = {"loc": "upper left"} if inside else _BESIDE
        axes.legend(handles, labels, ncols=columns, **place)
        return
    room, count = _room(axes), len(labels)
    for kept in range(count, 0, -max(count // 8, 1)):
        shown = [*labels[:kept], f"and {count - kept} more"][: kept + (kept < count)]
        marks = [*handles[:kept], mpl.lines.Line2D([], [], linestyle="")][: len(shown)]
        for options, width in _placings(axes, len(shown)):
            legend = axes.legend(
                marks, [_wrapped(each, width) for each in shown], **_TIGHT | options
            )
            box, is_beside = legend.get_window_extent(), "ncols" not in options
            widest, highest = (_MOST_WIDTH, 0.8) if is_beside else (0.86, _MOST_HEIGHT)
            legend.set_gid(None if is_beside else _BELOW)
            if box.width <= widest * room.width and box.height <= highest * room.height:
                return


def _overflow(text: Text, room: Bbox) -> float:
    """Give the share of a text's length that may stay, which is 1 or more if all of it fits."""
    box = text.get_window_extent()
    if not text.get_text():
        return 1.0
    if text.get_rotation() == 90:
        return (
            2
            * min(box.y0 + box.height / 2 - room.y0, room.y1 - box.y0 - box.height / 2)
            / box.height
        )
    if text.get_horizontalalignment() == "left":
        return (room.x1 - box.x0) / box.width
    return 2 * min(box.x0 + box.width / 2 - room.x0, room.x1 - box.x0 - box.width / 2) / box.width


def _thin_out_ticks(axes: Axes) -> None:
    """Leave out every other label along the bottom, as long as neighbours touch."""
    low, high = sorted(axes.get_xlim())
    for _ in range(_MOST_ROUNDS):
        labels = [each for each in axes.get_xticklabels() if low <= each.get_position()[0] <= high]
        boxes = [label.get_window_extent().padded(2) for label in labels]
        if not any(map(Bbox.overlaps, boxes, boxes[1:])):
            return
        places = [label.get_position()[0] for label in labels]
        first = places.index(0) % 2 if 0 in places else 0
        axes.set_xticks(places[first::2], [label.get_text() for label in labels[first::2]])


def _lower_the_legend(axes: Axes) -> None:
    """Move a legend that is below the axes past their ticks and label."""
    legend, figure = axes.get_legend(), axes.get_figure(root=True)
    if legend is None or figure is None or legend.get_gid() != _BELOW:
        return
    boxes = [axis.get_tightbbox() for axis in (axes.xaxis, axes.yaxis)[: 1 + (axes.name == "3d")]]
    drop = (axes.bbox.y0 - min(box.y0 for box in boxes if box)) * 72 / figure.dpi + 2
    legend.set_bbox_to_anchor(
        (0.42, 0), offset_copy(axes.transAxes, figure, y=-drop, units="points")
    )


def prepare(axes: Axes) -> None:
    """Give axes that the user made our font size and a layout, unless the user has chosen those."""
    figure, size = axes.get_figure(root=True), mpl.rcParams["font.size"]
    if axes.xaxis.label.get_fontsize() == mpl.rcParamsDefault["font.size"] != size:
        for axis in (axes.xaxis, axes.yaxis, getattr(axes, "zaxis", axes.yaxis)):
            axis.label.set_fontsize(size)
            axis.set_tick_params(labelsize=size)
    if figure is None or figure.get_layout_engine():
        return
    margins = ("left", "right", "bottom", "top", "wspace", "hspace")
    is_unarranged = all(
        getattr(figure.subplotpars, side) == mpl.rcParams[f"figure.subplot.{side}"]  # type: ignore[index]
        for side in margins
    )
    in_a_grid = all(
        each.get_subplotspec() and each.get_label() != "<colorbar>" for each in figure.axes
    )
    if is_unarranged and in_a_grid:
        figure.set_layout_engine("constrained")


def fit(axes: Axes) -> None:
    """Wrap the words that run over, and keep ticks and legend clear of each other."""
    figure = axes.get_figure(root=True)
    if figure is None or _is_roomy(axes):
        return
    titles = [
        each for each in axes.get_children() if isinstance(each, Text) and each not in axes.texts
    ]
    if axes.name == "3d":
        for axis in (axes.xaxis, axes.yaxis, axes.zaxis):  # type: ignore[attr-defined]
            axis.label.set_fontsize(mpl.rcParams["font.size"] - 2)
            axis.set_tick_params(labelsize=mpl.rcParams["font.size"] - 2, pad=-2)
            axis.labelpad = -5
        axes.locator_params(nbins=3)
        low, high = axes.get_ylim()  # its first tick meets that of the other axis
        axes.set_yticks([tick for tick in axes.get_yticks() if low < tick <= high][1:])
    labels = [] if axes.name == "3d" else [axes.xaxis.label, axes.yaxis.label]
    labels += [bar.yaxis.label for bar in axes.child_axes]
    room = _room(axes).padded(-2)
    for _ in range(_MOST_ROUNDS):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of a missing letter, again when it is saved
            figure.draw_without_rendering()
            _lower_the_legend(axes)
            figure.draw_without_rendering()
            shares = {text: _overflow(text, room) for text in (*titles, *labels)}
        if min(shares.values()) >= 1:
            break
        for text, share in shares.items():
            if share < 1:
                longest = max(map(len, re.sub(r"\$.*?\$", "xx", text.get_text()).split("\n")))
                text.set_text(_wrapped(text.get_text(), max(int(0.97 * share * longest), 8)))
    if axes.name != "3d":
        _thin_out_ticks(axes)


def fit_again(axes: Axes) -> None:
    """Fit axes whose figure has been given another size. A legend of the user's own stays."""
    if place_again := getattr(axes.get_legend(), "place_again", None):
        place_again()
    fit(axes)
