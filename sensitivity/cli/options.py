"""Arguments and options that several commands share."""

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
Peak = Annotated[
    float | None, typer.Option(metavar="P", help="The white level; by default as the file says.")
]
Mosaic = Annotated[
    bool | None,
    typer.Option(
        "--mosaic/--no-mosaic", help="Whether a grey image is a 2×2 mosaic; by default guessed."
    ),
]
NoiseFile = Annotated[
    Path | None, path_option("--noise", metavar="FILE", text="What calibrate --json has printed.")
]
White = Annotated[bool, typer.Option("--white", help="Take the noise as uncorrelated.")]
Stabilize = Annotated[
    bool | None,
    typer.Option(
        "--stabilize/--no-stabilize",
        help="Make the noise additive for a plug-in; by default if it asks for noise.sigma.",
    ),
]
Jobs = Annotated[
    int | None, typer.Option("--jobs", "-j", metavar="N", help="Cores to use; by default all.")
]


def check_not_input(target: Path, inputs: Iterable[Path], what: str) -> None:
    if target.exists() and any(path.exists() and target.samefile(path) for path in inputs):
        raise InputError(f"the {what} would replace this image; choose another -o")
