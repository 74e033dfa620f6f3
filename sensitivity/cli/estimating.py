"""The command that estimates the noise of one image, stack or raw file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sensitivity.callers import Caller
from sensitivity.cli import options
from sensitivity.cli.figure_file import check_figure, save_figure
from sensitivity.errors import naming

if TYPE_CHECKING:
    from sensitivity.sensors.measurement import Measurement


def show_measurement(measured: "Measurement", as_json: bool, title: str, figure: Path) -> None:
    """Print a measurement, and then draw it."""
    print(measured.to_json() if as_json else measured, flush=True)

    from sensitivity.plots.pictures import ChannelFit, variance_fit

    lines, tables = {}, {}
    for name, each in measured.by_channel().items():
        if each.scatter:
            lines[name] = ChannelFit(*each.scatter, each.var_si, each.k, each.black)
        if each.autocorrelation is not None:
            tables[name] = each.autocorrelation
    save_figure(variance_fit(lines, measured.exponent, title, tables), figure)


def estimate(
    image: Annotated[Path, options.path_argument("IMAGE", "A noisy image, stack or raw file.")],
    model: Annotated[
        str,
        typer.Option(metavar="M", help="mixed-linear, mixed-quadratic, poisson-gaussian, speckle."),
    ] = "mixed-linear",
    channel: Annotated[
        str | None, typer.Option(metavar="R|G|B|gray", help="By default each channel.")
    ] = None,
    output: Annotated[
        Path | None, options.output("FILE", "The plot; by default <image>-noise.png here.")
    ] = None,
    black: options.Black = None,
    mosaic: options.Mosaic = None,
    as_json: options.Json = False,
) -> None:
    """Estimate var_si, k and the correlation of a real noisy image."""
    from sensitivity.recordings.frames import source_of
    from sensitivity.recordings.measuring import estimate_source

    source = source_of(image, "")
    output = output or Path(f"{source.label}-noise.png")
    with naming(str(image)):
        check_figure(output, [image])
    measured = estimate_source(source, black, model, channel, mosaic, Caller.COMMAND)
    name = f"{image.name}, {channel}" if channel else image.name
    show_measurement(measured, as_json, f"{name}: variance of flat blocks", output)
