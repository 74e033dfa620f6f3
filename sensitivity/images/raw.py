"""Camera raw files, as the planes of their mosaic. Nothing is demosaiced or scaled."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from sensitivity.errors import InputError, require_extra
from sensitivity.images import tiff
from sensitivity.images.decoded import Decoded, Page, check_size

SUFFIXES = {".dng", ".cr2", ".cr3", ".nef", ".nrw", ".arw", ".orf", ".rw2", ".raf", ".pef", ".srw"}
_DNG_VERSION, _NOISE_PROFILE = 50706, 51041


def is_raw(path: Path) -> bool:
    """Most raw files are TIFF files whose first page is only a preview."""
    if path.suffix.lower() in SUFFIXES:
        return True
    with suppress(Exception), tiff.opened(path) as file:
        return _DNG_VERSION in file.pages.first.tags
    return False


@contextmanager
def _mosaic(path: Path) -> Iterator[Any]:
    require_extra("raw", "rawpy")
    import rawpy

    with path.open("rb") as stream, rawpy.imread(stream) as file:
        check_size(file.sizes.raw_height, file.sizes.raw_width)
        pattern = file.raw_pattern
        if pattern is None or pattern.shape not in ((2, 2), (1, 1)):
            raise InputError(
                "it holds no 2×2 mosaic (it is demosaiced, or from an X-Trans or Foveon sensor); "
                "save its planes as TIFF"
            )
        yield file


def _cell(file: Any) -> np.ndarray:
    """The colour numbers of the repeating cell, from the first visible pixel on."""
    side = len(file.raw_pattern)
    return np.array(file.raw_colors_visible[:side, :side])


def pages(path: Path) -> list[Page]:
    with _mosaic(path) as file:
        letters = [chr(file.color_desc[colour]) for colour in _cell(file).ravel()]
    if len(letters) == 1:
        return [Page(0, "")]
    names = [
        letter + str(letters[: index + 1].count(letter)) * (letters.count(letter) > 1)
        for index, letter in enumerate(letters)
    ]
    return [Page(number, name, name) for number, name in enumerate(names)]


def decode(path: Path, number: int) -> Decoded:
    with _mosaic(path) as file:
        cell = _cell(file)
        side = len(cell)
        row, column = divmod(number, side)
        pixels = file.raw_image_visible[row::side, column::side].copy()
        black = file.black_level_per_channel[cell[row, column] % 4]
        return Decoded(pixels, int(file.white_level), black=float(black))


def noise_profile(path: Path) -> list[tuple[float, float]]:
    """A DNG's (S, O) for all colours, or for each: the variance is S·x + O on 0…1."""
    with suppress(Exception), tiff.opened(path) as file:
        first = file.pages.first
        for page in (first, *(first.pages or ())):
            if (values := page.aspage().tags.valueof(_NOISE_PROFILE)) is not None:
                return [(float(s), float(o)) for s, o in np.reshape(values, (-1, 2))]
    return []
