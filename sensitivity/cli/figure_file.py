"""A single figure's file."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from sensitivity.cli import options, terminal
from sensitivity.errors import InputError
from sensitivity.storage import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("png", "pdf", "svg")


def figure_format(path: Path) -> str:
    if (suffix := path.suffix.lower()[1:]) not in FORMATS:
        raise InputError(f"{path}: cannot draw in this format; end the name in .png, .pdf or .svg")
    return suffix


def check_figure(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Before any work."""
    figure_format(path)
    options.check_not_input(path, inputs, "plot")


def save_figure(figure: "Figure", path: Path) -> None:
    from sensitivity.plots.style import render

    with replacing(path) as draft:
        draft.write_bytes(render(figure, figure_format(path)))
    terminal.say(f"Wrote {path}")
