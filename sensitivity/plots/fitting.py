"""Fits a legend, a title and labels into narrow axes, such as a journal's column of 3.4 inches.

At the usual size and font they fit as they are, and nothing here is measured.
`style` calls on this module for every figure.
"""

import functools
import itertools
import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.container import Container
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import Bbox, offset_copy

from sensitivity.errors import ignoring_warnings

_Marks = Sequence[Artist | Container]

# In font sizes: from this room on, all fits.
_ROOMY_WIDTH = 46
_ROOMY_HEIGHT = 30
_SMALLEST_FONT = 5.5  # points
_BELOW_ANCHOR = (0.42, 0)  # left of the middle, as the labels of the ticks take room on the left
_MOST_ROUNDS = 5
_BELOW = "legend-below"
_BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "borderaxespad": 0}
_UNDER: dict[str, Any] = {
    "loc": "upper center",
    "bbox_to_anchor": _BELOW_ANCHOR,
    "borderaxespad": 0,
}
_TIGHT: dict[str, Any] = {
    "handlelength": 2,
    "handletextpad": 0.5,
    "columnspacing": 1,
    "labelspacing": 0.3,
    "borderpad": 0.1,
}


def _is_3d(axes: Axes) -> bool:
    return axes.name == "3d"


def _room(axes: Axes) -> Bbox:
    """Give the part of the figure that is these axes' own, with their words, in pixels."""
    whole = axes.figure.bbox
    place = axes.get_subplotspec()
    if place is None:
        return Bbox(whole.get_points())
    rows, columns = place.get_gridspec().get_geometry()
    cell_width = whole.width / columns
    cell_height = whole.height / rows
    left = whole.x0 + cell_width * place.colspan.start
    right = whole.x0 + cell_width * place.colspan.stop
    top = whole.y1 - cell_height * place.rowspan.start
    bottom = whole.y1 - cell_height * place.rowspan.stop
    return Bbox([[left, bottom], [right, top]])


def _is_roomy(axes: Axes) -> bool:
    """Say whether the axes are so large, for their font, that nothing needs fitting."""
    room = _room(axes)
    font = mpl.rcParams["font.size"] * axes.figure.dpi / 72  # in pixels
    return room.width >= _ROOMY_WIDTH * font and room.height >= _ROOMY_HEIGHT * font


def _wrapped(text: str, width: int) -> str:
    """Wrap a text again. Mathematics counts as two letters, and "β = 2.6" as one word."""
    formula = re.compile(r"(?<!\\)\$.*?\$")
    stand_in = "\0\0"
    formulas = formula.findall(text)
    plain = formula.sub(stand_in, text).replace(" = ", "\u00a0=\u00a0")
    lines = textwrap.wrap(plain, width, break_long_words=width > 20, break_on_hyphens=False)
    joined = "\n".join(lines).replace("\u00a0", " ")
    return re.sub(stand_in, lambda _: formulas.pop(0), joined)


class _Placing(NamedTuple):
    """One way to place a legend where room is short."""

    options: dict[str, Any]
    letters: int
    """The width at which its labels are wrapped."""
    is_below: bool

    def fits(self, legend: Bbox, room: Bbox) -> bool:
        """Say whether a legend that is placed so leaves the axes enough of the room."""
        if self.is_below:
            return legend.width <= 0.86 * room.width and legend.height <= 0.3 * room.height
        return legend.width <= 0.4 * room.width and legend.height <= 0.8 * room.height


def _placings(axes: Axes, count: int) -> Iterator[_Placing]:
    """Yield the ways to place a legend of `count` lines, from the most legible on."""
    size = FontProperties(size=mpl.rcParams["legend.fontsize"]).get_size_in_points()
    while True:
        beside = [
            _Placing(_BESIDE | {"fontsize": size}, letters, is_below=False) for letters in (22, 16)
        ]
        below = []
        for columns in range(min(count, 4), 0, -1):
            options = _UNDER | {"fontsize": size, "ncols": columns}
            below.append(_Placing(options, 60 // columns, is_below=True))
        if _is_3d(axes):
            yield from below
        elif axes.get_box_aspect() is not None:  # square axes leave room at their side anyway
            yield from beside + below
        else:
            yield from below + beside
        if size <= _SMALLEST_FONT:
            return
        size = max(0.88 * size, _SMALLEST_FONT)


def add_legend(
    axes: Axes,
    handles: _Marks,
    labels: Sequence[str],
    columns: int = 1,
    inside: bool = False,
) -> None:
    """Put a legend beside the axes, or `inside` them; or, if room is short, wherever it fits."""
    _place_legend(axes, handles, labels, columns, inside)
    # The legend keeps the way to place it, for `fit_again`.
    again = functools.partial(add_legend, axes, handles, labels, columns, inside)
    axes.get_legend().place_again = again  # type: ignore[union-attr]


def _place_legend(
    axes: Axes, handles: _Marks, labels: Sequence[str], columns: int, inside: bool
) -> None:
    """Try each placing of the whole legend, and then of ever fewer lines, until one fits."""
    if _is_roomy(axes):
        place = {"loc": "upper left"} if inside else _BESIDE
        axes.legend(handles, labels, ncols=columns, **place)
        return
    room = _room(axes)
    count = len(labels)
    for kept in range(count, 0, -max(count // 8, 1)):
        marks = list(handles[:kept])
        shown = list(labels[:kept])
        if kept < count:
            marks.append(Line2D([], [], linestyle=""))
            shown.append(f"and {count - kept} more")
        for placing in _placings(axes, len(shown)):
            wrapped = [_wrapped(label, placing.letters) for label in shown]
            legend = axes.legend(marks, wrapped, **_TIGHT, **placing.options)
            if placing.is_below:
                legend.set_gid(_BELOW)
            if placing.fits(legend.get_window_extent(), room):
                return


def _share_that_fits(text: Text, room: Bbox) -> float:
    """Give the share of a text's length that may stay, which is 1 or more if all of it fits."""
    box = text.get_window_extent()
    if not text.get_text():
        return 1.0
    if text.get_rotation() == 90:
        middle = box.y0 + box.height / 2
        return 2 * min(middle - room.y0, room.y1 - middle) / box.height
    if text.get_horizontalalignment() == "left":
        return (room.x1 - box.x0) / box.width
    middle = box.x0 + box.width / 2
    return 2 * min(middle - room.x0, room.x1 - middle) / box.width


def _thin_out_ticks(axes: Axes) -> None:
    """Leave out every other label along the bottom, as long as neighbours touch."""
    low, high = sorted(axes.get_xlim())
    for _ in range(_MOST_ROUNDS):
        labels = [each for each in axes.get_xticklabels() if low <= each.get_position()[0] <= high]
        boxes = [label.get_window_extent().padded(2) for label in labels]
        if not any(left.overlaps(right) for left, right in itertools.pairwise(boxes)):
            return
        places = [label.get_position()[0] for label in labels]
        first = 0
        if 0 in places:  # the tick at 0 stays
            first = places.index(0) % 2
        axes.set_xticks(places[first::2], [label.get_text() for label in labels[first::2]])


def _lower_the_legend(axes: Axes) -> None:
    """Move a legend that is below the axes past their ticks and label."""
    legend = axes.get_legend()
    figure = axes.get_figure(root=True)
    if legend is None or figure is None or legend.get_gid() != _BELOW:
        return
    boxes = [axes.xaxis.get_tightbbox()]
    if _is_3d(axes):  # two of its axes run along the bottom
        boxes.append(axes.yaxis.get_tightbbox())
    lowest = min(box.y0 for box in boxes if box)
    drop = (axes.bbox.y0 - lowest) * 72 / figure.dpi + 2  # in points
    lowered = offset_copy(axes.transAxes, figure, y=-drop, units="points")
    legend.set_bbox_to_anchor(_BELOW_ANCHOR, lowered)


def prepare(axes: Axes) -> None:
    """Give axes that the user made our font size and a layout, unless the user has chosen those."""
    figure = axes.get_figure(root=True)
    size = mpl.rcParams["font.size"]
    default_size = mpl.rcParamsDefault["font.size"]
    if axes.xaxis.label.get_fontsize() == default_size and size != default_size:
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


def _shrink_3d_labels(axes: Axes) -> None:
    """Give axes in three dimensions smaller words and fewer ticks, as they cannot be wrapped."""
    size = mpl.rcParams["font.size"] - 2
    for axis in (axes.xaxis, axes.yaxis, axes.zaxis):  # type: ignore[attr-defined]
        axis.label.set_fontsize(size)
        axis.set_tick_params(labelsize=size, pad=-2)
        axis.labelpad = -5
    axes.locator_params(nbins=3)
    low, high = axes.get_ylim()
    ticks = [tick for tick in axes.get_yticks() if low < tick <= high]
    axes.set_yticks(ticks[1:])  # the first meets that of the other axis


def _wrappable_texts(axes: Axes) -> list[Text]:
    """List the titles, the labels of flat axes, and the label of any colour bar."""
    texts = [each for each in axes.get_children() if isinstance(each, Text)]
    texts = [text for text in texts if text not in axes.texts]  # which leaves the titles
    if not _is_3d(axes):
        texts += [axes.xaxis.label, axes.yaxis.label]
    return texts + [bar.yaxis.label for bar in axes.child_axes]


def _narrow(text: Text, share: float) -> None:
    """Wrap a text so that its longest line shrinks to this share of its length."""
    lines = re.sub(r"\$.*?\$", "xx", text.get_text()).split("\n")
    longest = max(len(line) for line in lines)
    letters = max(int(0.97 * share * longest), 8)
    text.set_text(_wrapped(text.get_text(), letters))


def _wrap_what_runs_over(figure: Figure, axes: Axes) -> None:
    """Lay the figure out and wrap its words in rounds, as each wrapping moves the rest."""
    texts = _wrappable_texts(axes)
    room = _room(axes).padded(-2)
    for _ in range(_MOST_ROUNDS):
        with ignoring_warnings():  # of a missing letter, again when it is saved
            figure.draw_without_rendering()
            _lower_the_legend(axes)
            figure.draw_without_rendering()
            shares = {text: _share_that_fits(text, room) for text in texts}
        if min(shares.values()) >= 1:
            return
        for text, share in shares.items():
            if share < 1:
                _narrow(text, share)


def fit(axes: Axes) -> None:
    """Wrap the words that run over, and keep ticks and legend clear of each other."""
    figure = axes.get_figure(root=True)
    if figure is None or _is_roomy(axes):
        return
    if _is_3d(axes):
        _shrink_3d_labels(axes)
    _wrap_what_runs_over(figure, axes)
    if not _is_3d(axes):
        _thin_out_ticks(axes)


def fit_again(axes: Axes) -> None:
    """Fit axes whose figure has been given another size. A legend of the user's own stays."""
    place_again = getattr(axes.get_legend(), "place_again", None)
    if place_again:
        place_again()
    fit(axes)
