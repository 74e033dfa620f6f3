"""The command that measures a sensor from repeated frames."""

from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from sensitivity.cli import options, sensor_text, terminal
from sensitivity.cli.figures import check_figure, save_figure
from sensitivity.errors import InputError

if TYPE_CHECKING:
    from sensitivity.estimators.burst import Burst
    from sensitivity.images.sources import Source


class ManyDarkFrames(TyperCommand):
    """A shell expands ``--dark dark/*``, and all but the first would be taken as lit frames."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spelled, owner, has_frames = list[str](), "", False
        for word in args:
            if word.startswith("-"):
                owner = word
            elif owner == "--dark" and spelled[-1] != "--dark" and has_frames:
                spelled.append("--dark")
            elif owner in ("", "--json") or spelled[-1] != owner or "=" in owner:
                has_frames = True
            spelled.append(word)
        return super().parse_args(ctx, spelled)


def _read_bursts(files: list["Source"]) -> tuple[dict[str, "Burst"], dict[str, float]]:
    """By channel: its frames, and the black level if its files state one."""
    from sensitivity.estimators.burst import Burst
    from sensitivity.images.formats import is_mosaic
    from sensitivity.images.frames import channels_of
    from sensitivity.images.sources import each_page
    from sensitivity.study.messages import within

    bursts, blacks = defaultdict[str, Burst](Burst), {}
    for file in files:
        with within(str(file.path), file=True):
            for source in each_page(file):
                picture = source.read()
                for name, plane in channels_of(source, picture).items():
                    bursts[name].add(plane)
                    if is_mosaic(file.path):
                        blacks[name] = picture.black
    return dict(bursts), blacks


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
    as_json: options.Json = False,
    output: Annotated[Path, options.output("FIGURE", "The photon-transfer figure.")] = Path(
        "photon-transfer.png"
    ),
) -> None:
    """Measure var_si, k and black from repeated frames."""
    from sensitivity.images.frames import frame_files
    from sensitivity.study.messages import within

    lit_files, dark_files = list(frame_files(frames)), list(frame_files(dark or []))
    check_figure(output, [file.path for file in (*lit_files, *dark_files)])
    (lit, stated), (unlit, _) = _read_bursts(lit_files), _read_bursts(dark_files)
    if unlit and unlit.keys() != lit.keys():
        raise InputError("the dark frames have other channels than the lit ones; give one kind")
    found = {}
    for name, burst in lit.items():
        known = stated.get(name) if black is None and not unlit else black
        with within(f"channel {name}" if name else "calibrate", file=True):
            found[name] = burst.calibrate(known, unlit.get(name))
    first = next(iter(lit.values()))
    terminal.say(f"{first.pairs} pairs of neighbours among {first.frames} frames show one scene")
    measured = {
        name: sensor_text.Measurement(each.sensor._asdict(), each.doubts, each.errors._asdict())
        for name, each in found.items()
    }
    sensor_text.show(measured, "poisson-gaussian", as_json, frames=first.frames, pairs=first.pairs)

    from sensitivity.plots.pictures import variance_fit

    lines = {name: (*each.scatter, each.sensor) for name, each in found.items()}
    save_figure(variance_fit(lines, 1, f"Photon transfer from {first.frames} frames"), output)
