"""Arguments and options that several commands share."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from sensitivity.errors import InputError
from sensitivity.storage import user_path


def path_argument(metavar: str, text: str) -> Any:
    return typer.Argument(metavar=metavar, help=text, parser=user_path)


def path_option(*names: str, metavar: str, text: str) -> Any:
    """A shell leaves the ``~`` of ``--output=~/results`` as it is."""
    return typer.Option(*names, metavar=metavar, help=text, parser=user_path)


def output(metavar: str, text: str = "") -> Any:
    return path_option("--output", "-o", metavar=metavar, text=text)


Black = Annotated[
    float | None, typer.Option(metavar="B", help="The black level: the value of no light.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead.")]


def check_black(black: float | None, highest: float) -> None:
    if black is not None and not -math.inf < black <= highest:
        raise InputError(f"black = {black:g} is not below its values; give the value of no light")


def check_not_input(target: Path, inputs: Iterable[Path], what: str) -> None:
    if target.exists() and any(path.exists() and target.samefile(path) for path in inputs):
        raise InputError(f"the {what} would replace this image; choose another -o")
