"""The command that measures a sensor from repeated frames."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from sensitivity.callers import Caller
from sensitivity.cli import options, terminal
from sensitivity.cli.estimating import show_measurement
from sensitivity.cli.figure_file import check_figure

_SWITCHES = ("", "--json", "--mosaic", "--no-mosaic")  # what follows one of these is a lit frame


class ManyDarkFrames(TyperCommand):
    """A shell expands ``--dark dark/*``, and all but the first would be taken as lit frames."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spelled, owner, has_frames = list[str](), "", False
        for word in args:
            if word.startswith("-"):
                owner = word
            elif owner == "--dark" and spelled[-1] != "--dark" and has_frames:
                spelled.append("--dark")
            elif owner in _SWITCHES or spelled[-1] != owner or "=" in owner:
                has_frames = True
            spelled.append(word)
        return super().parse_args(ctx, spelled)


def calibrate(
    frames: Annotated[
        list[str],
        typer.Argument(metavar="FRAMES...", help="Files, folders, globs or stacks, in order."),
    ],
    dark: Annotated[
        list[str] | None,
        typer.Option(metavar="FRAMES", help="Frames without light; they give black and var_si."),
    ] = None,
    black: options.Black = None,
    mosaic: options.Mosaic = None,
    as_json: options.Json = False,
    output: Annotated[Path, options.output("FIGURE", "The photon-transfer figure.")] = Path(
        "photon-transfer.png"
    ),
) -> None:
    """Measure var_si, k, black and the correlation from repeated frames."""
    from sensitivity.recordings.frames import sources_of
    from sensitivity.recordings.measuring import calibrate_sources

    lit, unlit = sources_of(frames, "frames"), sources_of(dark or [], "dark")
    check_figure(output, [source.path for source in (*lit, *unlit) if source.path])
    measured = calibrate_sources(lit, unlit, black, mosaic, Caller.COMMAND)
    count, pairs = measured.counts["frames"], measured.counts["pairs"]
    terminal.say(f"{pairs} pairs of neighbours among {count} frames show one scene")
    show_measurement(measured, as_json, f"Photon transfer from {count} frames", output)
