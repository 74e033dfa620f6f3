"""The frames of a recording, and the channels of each, for measuring a sensor."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from sensitivity.images.reading import Picture, check_finite
from sensitivity.images.sources import Source, matching_files


def _natural(path: Path) -> list[str | int]:
    """So that frame 10 comes after frame 9."""
    parts = re.split(r"([0-9]+)", str(path))
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def frame_files(patterns: Iterable[str]) -> Iterator[Source]:
    for pattern in patterns:
        for file in sorted(matching_files(pattern, Path()), key=_natural):
            yield Source(file.stem, file)


def channels_of(source: Source, picture: Picture) -> dict[str, np.ndarray]:
    """By name, which is empty for a plain grey image."""
    check_finite(picture.pixels)
    name = source.page.channel if source.page else ""
    if picture.pixels.ndim == 2:
        return {name: picture.pixels}
    return {name + colour: picture.pixels[..., at] for at, colour in enumerate("RGB")}
