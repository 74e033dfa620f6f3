"""The command that estimates the noise of one image, stack or raw file."""

from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from sensitivity.cli import options, sensor_text
from sensitivity.cli.figures import check_figure, save_figure
from sensitivity.errors import InputError, choose

if TYPE_CHECKING:
    import numpy as np

    from sensitivity.estimators.dct_scatter import Fit

_MOST_PAGES = 8  # of each channel of a stack that are measured


class Channel(NamedTuple):
    planes: list["np.ndarray"]
    white: int | None
    black: float | None
    """As given, or as the file states it."""


def mixed_model(name: str) -> str:
    from sensitivity.noise.models import MODELS

    mixed = [key for key, model in MODELS.items() if not model.sigma_sets and key != "recorded"]
    return choose(name, mixed, "model")


def read_channels(image: Path, black: float | None, only: str | None = None) -> dict[str, Channel]:
    """By name: a few planes from all through the file. `only` is R, G, B or gray."""
    from sensitivity.images.formats import is_mosaic
    from sensitivity.images.frames import channels_of
    from sensitivity.images.reading import take_plane
    from sensitivity.images.sources import Source, each_page

    pages, found = defaultdict(list), dict[str, Channel]()
    for source in each_page(Source(image.stem, image)):
        pages[source.page and source.page.channel].append(source)
    for sources in pages.values():
        for source in sources[:: -(-len(sources) // _MOST_PAGES)]:
            picture = source.read()
            if only:
                picture = picture._replace(pixels=take_plane(picture, only))
            known = picture.black if black is None and is_mosaic(image) else black
            for name, plane in channels_of(source, picture).items():
                found.setdefault(name, Channel([], picture.white, known)).planes.append(plane)
    return found


def fit_channels(channels: dict[str, Channel], exponent: int) -> dict[str, "Fit"]:
    from sensitivity.estimators.dct_scatter import fit

    fits = {}
    for name, channel in channels.items():
        options.check_black(channel.black, max(float(plane.max()) for plane in channel.planes))
        fits[name] = fit(channel.planes, exponent, channel.black)
    if not any(each.scatter.level.size for each in fits.values()):
        raise InputError("is constant, so it has no noise to estimate; give a photograph")
    return fits


def _stated_noise(profile: list[tuple[float, float]], name: str, channel: Channel) -> dict:
    """A DNG's noise profile, which is for all colours or for each, in the file's own units."""
    if not (profile and channel.white):
        return {}
    scale, offset = profile[max("RGB".find(name[:1]), 0) if len(profile) == 3 else 0]
    span = channel.white - (channel.black or 0)
    return {"var_si": offset * span**2, "k": scale * span}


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
    as_json: options.Json = False,
) -> None:
    """Estimate var_si and k of a real noisy image."""
    from sensitivity.images.raw import noise_profile
    from sensitivity.images.reading import channel_named
    from sensitivity.noise.models import MODELS
    from sensitivity.study.messages import within

    model, only = mixed_model(model), channel and channel_named(channel)
    exponent, profile = MODELS[model].exponent, noise_profile(image)
    output = output or Path(f"{image.stem}-noise.png")
    with within(str(image), file=True):
        check_figure(output, [image])
        try:
            channels = read_channels(image, black, only)
        except InputError as error:
            stated = ", ".join(f"({scale:g}, {offset:g})" for scale, offset in profile)
            raise InputError(
                f"{error}. Its noise profile is {stated}" if profile else error
            ) from None
        fits = fit_channels(channels, exponent)
    measured = {
        name: sensor_text.Measurement(
            found.sensor._asdict(),
            found.doubts,
            profile=_stated_noise(profile, name, channels[name]) if exponent == 1 else {},
        )
        for name, found in fits.items()
    }
    sensor_text.show(measured, model, as_json)

    from sensitivity.plots.pictures import variance_fit

    lines = {name: (*found.scatter, found.sensor) for name, found in fits.items()}
    title = f"{image.name}{f', {only}' if only else ''}: variance of flat blocks"
    save_figure(variance_fit(lines, exponent, title), output)
