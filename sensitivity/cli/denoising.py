"""The command that denoises a real image or stack."""

import math
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from sensitivity.cli import options, sensor_text, terminal
from sensitivity.cli.estimating import Channel, fit_channels, mixed_model, read_channels
from sensitivity.errors import InputError

if TYPE_CHECKING:
    import numpy as np

    from sensitivity.images.sources import Source
    from sensitivity.noise import NoiseLevel

_ALIKE = 1.2  # colours whose variances differ by less are denoised together
_THREAD_SAFE = ("bm3d-fast", "dct", "ffdnet")


class _Noise(NamedTuple):
    """Of one channel."""

    level: "NoiseLevel"
    black: float
    is_mosaic: bool


def _white(channel: Channel) -> float:
    """The white level of as many bits as the data uses."""
    highest = max(float(abs(plane.astype(float)).max()) for plane in channel.planes)
    if channel.white not in (None, 65535):
        return float(channel.white or 0)
    if channel.planes[0].dtype.kind == "f":
        return 1.0 if 0.01 < highest < 1 else highest or 1.0
    return 2.0 ** max(math.ceil(math.log2(highest + 1)), 8) - 1


def _noise_of(channel: Channel, values: dict[str, float], model: str) -> _Noise:
    from sensitivity.estimators.mosaic import is_mosaic
    from sensitivity.noise.models import MODELS

    peak = max(_white(channel) - values["black"], 1e-6 * _white(channel))
    return _Noise(
        MODELS[model].level(values, 0, peak), values["black"], is_mosaic(channel.planes[0])
    )


def _denoise_plane(plane: "np.ndarray", noise: _Noise, method: str) -> "np.ndarray":
    from sensitivity.api import denoise
    from sensitivity.estimators.mosaic import mosaic_planes

    image = plane.astype(float) - noise.black
    for part in mosaic_planes(image) if noise.is_mosaic else [image]:
        part[...] = denoise(part, method, noise.level)
    return image + noise.black


def _are_alike(planes: list["np.ndarray"], noises: list[_Noise]) -> bool:
    """Whether the middle colour's noise model holds for the others, where their values lie."""
    import numpy as np

    for plane, own in zip(planes, noises, strict=True):
        values = np.quantile(plane, [0.2, 0.8])
        mine, shared = (noise.level.variance(values - noise.black) for noise in (own, noises[1]))
        if (np.maximum(mine, shared) > _ALIKE * np.minimum(mine, shared)).any():
            return False
    return True


def _denoise_page(source: "Source", noises: dict[str, _Noise], method: str) -> "np.ndarray":
    import numpy as np

    from sensitivity.images.frames import channels_of
    from sensitivity.images.writing import as_stored

    picture = source.read()
    channels = channels_of(source, picture)
    if channels.keys() - noises.keys():
        raise InputError("its pages are partly grey and partly in colour; save each kind apart")
    planes, own = list(channels.values()), [noises[name] for name in channels]
    if len(planes) == 3 and _are_alike(planes, own):
        image = _denoise_plane(picture.pixels, own[1], method)
    else:
        each = [_denoise_plane(*pair, method) for pair in zip(planes, own, strict=True)]
        image = np.dstack(each).reshape(picture.pixels.shape)
    return as_stored(image, picture.pixels.dtype, picture.white)


def denoise(
    image: Annotated[Path, options.path_argument("IMAGE", "A noisy image, stack or raw file.")],
    output: Annotated[Path, options.output("FILE", "A .tif, .png or .npy file.")],
    method: Annotated[
        str, typer.Option(metavar="M", help="A built-in method, or a plug-in as in a study.")
    ] = "bm3d-fast",
    var_si: Annotated[
        float | None, typer.Option(metavar="V", help="Variance at black; 0 if only --k is given.")
    ] = None,
    k: Annotated[
        float | None, typer.Option("--k", metavar="K", help="Gain; 0 if only --var-si is given.")
    ] = None,
    black: options.Black = None,
    model: Annotated[str, typer.Option(metavar="M", help="As for estimate.")] = "poisson-gaussian",
) -> None:
    """Denoise a real image, and keep its type and units.

    Without --var-si or --k the noise is estimated.
    """
    import joblib

    from sensitivity.images.sources import Source, each_page
    from sensitivity.images.writing import check_target, write_like
    from sensitivity.noise.models import MODELS
    from sensitivity.study.messages import within

    model = mixed_model(model)
    with within(str(image), file=True):
        options.check_not_input(output, [image], "result")
        channels, pages = read_channels(image, black), each_page(Source(image.stem, image))
        check_target(output, next(iter(channels.values())).planes[0].dtype, len(pages))
        if var_si is None and k is None:
            fits = fit_channels(channels, MODELS[model].exponent)
            found = {name: (each.sensor._asdict(), each.doubts) for name, each in fits.items()}
        else:
            given = {"var_si": var_si or 0.0, "k": k or 0.0}
            found = {n: (given | {"black": each.black or 0.0}, []) for n, each in channels.items()}
        options.check_black(black, max(_white(channel) for channel in channels.values()))
        noises = {name: _noise_of(channels[name], found[name][0], model) for name in channels}
        measured = {name: sensor_text.Measurement(*each) for name, each in found.items()}
        sensor_text.show(measured, model, wants_json=False)
        threads = joblib.cpu_count() if method in _THREAD_SAFE else 1
        with redirect_stdout(sys.stderr), joblib.Parallel(threads, "threading") as parallel:
            # A few pages at a time, so that a long stack need not fit in memory.
            groups = (pages[at : at + 2 * threads] for at in range(0, len(pages), 2 * threads))
            work = joblib.delayed(_denoise_page)
            done = (parallel(work(page, noises, method) for page in group) for group in groups)
            write_like(output, (plane for planes in done for plane in planes), image)
    terminal.say(f"Wrote {output}")
