"""The look that all figures share."""

import functools
import io
import textwrap
import tomllib
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any, ParamSpec

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from sensitivity.analysis.frame_claims import estimate_note
from sensitivity.errors import warn
from sensitivity.plots import fitting

Arguments = ParamSpec("Arguments")

SIZE = (6.4, 4.2)
# Okabe and Ito's colours without the yellow, then three of Paul Tol's: all colour-blind safe.
COLOURS = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#000000",
    "#882255",
    "#999933",
    "#332288",
)
DASHES: tuple[Any, ...] = (
    "-",
    (0, (5, 2)),
    (0, (1, 1.3)),
    (0, (6, 1.5, 1, 1.5)),
    (0, (3, 1, 1, 1, 1, 1)),
    (0, (9, 2)),
)
MARKERS = "osD^vP*Xh<>"
# Each owns its colour. Black is left for the user's first method.
_METHODS = ("dct", "wavelet", "nlm", "bm3d", "wiener", "gaussian", None, "ffdnet")
_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": "medium",
    "legend.fontsize": "small",
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "axes.formatter.useoffset": False,
    "pdf.fonttype": 42,  # journals refuse Type 3
    "ps.fonttype": 42,
    "svg.hashsalt": "sensitivity",
}
_NEEDED: Any = {"text.usetex": False, "text.parse_math": True}  # `literal` relies on these
_SAVING: dict[str, Any] = {
    "pdf": {"metadata": {"CreationDate": None}},
    "svg": {"metadata": {"Date": None}},
    "png": {"pil_kwargs": {"compress_level": 3}},  # a tenth larger, in two thirds of the time
}


def _is_untouched(key: Any) -> bool:
    return bool(mpl.rcParams[key] == mpl.rcParamsDefault[key])


@contextmanager
def styled() -> Iterator[None]:
    """A context, and a decorator, that applies our settings where the user has none.

    Only those are taken back. `rc_context` would also undo what a notebook sets when its first
    figure is made, after which it shows no more.
    """
    ours = {key: value for key, value in _SETTINGS.items() if _is_untouched(key)} | _NEEDED
    earlier = {key: mpl.rcParams[key] for key in ours}
    mpl.rcParams.update(ours)
    try:
        yield
    finally:
        mpl.rcParams.update(earlier)


def _save_with_real_fonts(figure: Figure, target: Any = None, **options: Any) -> None:
    """Fit a figure that has changed its size, and save it inside `styled`, for its kind of font."""
    target, size = options.pop("fname", target), tuple(figure.get_size_inches())
    # A file of several pages embeds its fonts when it is closed, and they must match.
    with nullcontext() if type(target).__name__ == "PdfPages" else styled():
        for axes in figure.axes:
            if getattr(axes, "fitted_size", size) != size:
                fitting.fit_again(axes)
                axes.fitted_size = size  # type: ignore[attr-defined]
        type(figure).savefig(figure, target, **options)


def _say_if_estimated(axes: Axes, ds: Any) -> None:
    if note := estimate_note(ds):
        axes.set_title("\n".join(filter(None, (axes.get_title("left"), note))), loc="left")


def figure_function(draw: Callable[Arguments, Axes]) -> Callable[Arguments, Axes]:
    """Decorate a function that draws on axes: style it, and fit its words to their room."""

    @functools.wraps(draw)
    def styled_and_fitted(*arguments: Arguments.args, **options: Arguments.kwargs) -> Axes:
        with styled():
            axes = draw(*arguments, **options)
            _say_if_estimated(axes, arguments[0] if arguments else options["ds"])
            fitting.fit(axes)
        figure = axes.get_figure(root=True)
        axes.fitted_size = tuple(figure.get_size_inches())  # type: ignore[attr-defined,union-attr]
        figure.savefig = functools.partial(_save_with_real_fonts, figure)  # type: ignore[method-assign,union-attr,arg-type]
        return axes

    return styled_and_fitted


def figure_size() -> tuple[float, float]:
    """Give the user's size if they have set one, and else ours."""
    return SIZE if _is_untouched("figure.figsize") else tuple(mpl.rcParams["figure.figsize"])


def colour(index: int) -> Any:
    """Give a colour from the user's cycle if they have set one, and else from ours."""
    own = mpl.rcParams["axes.prop_cycle"].by_key().get("color")
    colours = COLOURS if _is_untouched("axes.prop_cycle") or not own else own
    return colours[index % len(colours)]


def line_width(usual: float) -> float:
    """Scale a width as the user has scaled that of lines."""
    return float(usual * mpl.rcParams["lines.linewidth"] / _SETTINGS["lines.linewidth"])


def literal(text: object, width: int = 34) -> str:
    """A user's text, wrapped, and with no $ to start mathematics."""
    glued = str(text).replace(" = ", "\u00a0=\u00a0")  # no break inside "β = 2.6"
    lines = textwrap.wrap(glued, width, max_lines=3, placeholder="…", break_on_hyphens=False)
    return "\n".join(lines).replace("\u00a0", " ").replace("$", r"\$")


def new_axes(ax: Any, **options: Any) -> Any:
    if ax is not None:
        fitting.prepare(ax)
        return ax
    from matplotlib import pyplot

    return pyplot.figure(figsize=figure_size(), layout="constrained").add_subplot(**options)


def axis_label(data: xr.DataArray, name: str | None = None) -> str:
    units = {
        "intensity": "grey levels",
        "intensity^2": "grey levels²",
        "pixel": "pixels",
        "peak": "share of peak",
    }
    unit = data.attrs.get("units", "1")
    name = name or data.attrs.get("long_name", data.name)
    name = str(name).replace("estimated", "Estimated", str(name).startswith("estimated "))
    return literal(name if unit == "1" else f"{name} ({units.get(unit, unit)})", 60)


def set_title(ax: Axes, text: str) -> None:
    ax.set_title(literal(text, 58), loc="left")


def pin_title(ax: Axes) -> None:
    """Finished axes with no multiplier on top need no slow search for the title's place."""
    largest = np.abs(ax.get_ylim()).max()
    low, high = mpl.rcParams["axes.formatter.limits"]
    if ax.name != "3d" and 10.0 ** (low + 1) < largest < 10.0 ** (high - 1):
        ax.set_title(ax.get_title("left"), loc="left", y=1)


def in_percent(axis: Any, label: str) -> None:
    axis.set_major_formatter(
        FuncFormatter(lambda value, _: f"{round(100 * value, 6) + 0:g}".replace("-", "−"))
    )
    axis.set_label_text(f"{label} (%)")


VAR_SI = r"$\sigma_\mathrm{si}^2$"  # the 2014 paper's symbol
ERROR_LABELS = {
    "delta_v": f"Error of {VAR_SI}, δV",
    "delta_k": "Error of k, δk",
    "delta_sigma": "Error of σ, δσ",
}


def error_axes(ax: Axes) -> None:
    in_percent(ax.xaxis, ERROR_LABELS["delta_v"])
    in_percent(ax.yaxis, ERROR_LABELS["delta_k"])


def tick_swept_values(axis: Any, coordinate: xr.DataArray) -> None:
    """A tick at each value, if they are few and evenly spaced whole numbers."""
    if coordinate.dtype.kind == "i" and coordinate.size <= 12:
        values = np.sort(coordinate.values)
        if len(set(np.diff(values))) <= 1:
            axis.set_ticks(values)


def light_grid(ax: Axes) -> None:
    ax.grid(color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)


def legend(ax: Axes, entries: Sequence[tuple[Artist, object]]) -> None:
    """Beside the axes, where it hides nothing. Labels are passed so that a leading _ shows."""
    handles, labels = [entry[0] for entry in entries], [literal(entry[1], 26) for entry in entries]
    columns = 1 + (len(entries) - 1) // 20
    fitting.add_legend(ax, handles, labels, columns)


def line_style(index: int, **changes: Any) -> dict[str, Any]:
    return {
        "color": colour(index),
        "linestyle": DASHES[index % len(DASHES)],
        **changes,
    }


def marked_style(index: int) -> dict[str, Any]:
    return line_style(index) | {"marker": MARKERS[index % len(MARKERS)]}


def denoiser_styles(ds: xr.Dataset) -> dict[str, dict[str, Any]]:
    """A method keeps its colour and marker everywhere; its variants differ in dash and fill."""
    entries = tomllib.loads(ds.attrs["study"])["denoiser"]  # the whole study, whatever is selected
    methods = {entry.get("name", entry["method"]): entry["method"] for entry in entries}
    kin = {label: method.removesuffix("-fast") for label, method in methods.items()}
    families = {label: method if method in _METHODS else (label,) for label, method in kin.items()}
    others = [family for family in families.values() if family not in _METHODS]
    order: list[Any] = [method or (others[0] if others else None) for method in _METHODS]
    order += others[1:]
    styles, seen = {}, Counter[Any]()
    for label in sorted(methods, key=lambda label: label != methods[label]):
        family, variant = order.index(families[label]), seen[families[label]]
        seen[families[label]] += 1
        styles[label] = marked_style(family) | {"linestyle": DASHES[variant % len(DASHES)]}
        if variant:
            marker = MARKERS[(family + 5 * (variant - 1)) % len(MARKERS)]
            styles[label] |= {"markerfacecolor": "white", "marker": marker}
    return {
        label: styles.get(label, marked_style(len(order))) for label in ds.denoiser.values.tolist()
    }


def render(figure: Figure, file_format: str) -> bytes:
    """The same bytes for the same figure."""
    buffer, options = io.BytesIO(), _SAVING.get(file_format, {})
    with styled(), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph .* missing")
        figure.savefig(buffer, format=file_format, dpi=200, bbox_inches="tight", **options)
    for message in {str(warning.message) for warning in caught}:
        if message.startswith("Glyph"):
            message = "the font lacks characters of a label; set font.family in matplotlibrc"
        warn(message)
    return buffer.getvalue()
