"""Camera raw files, as the planes of their mosaic. Nothing is demosaiced or scaled.

LibRaw decodes the pixels. A DNG's own tags say where they lie and what they mean, as LibRaw
rounds its black levels and moves an area that starts at an odd pixel.
"""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sensitivity.errors import InputError, require_extra
from sensitivity.images import tiff
from sensitivity.images.decoded import Decoded, check_size
from sensitivity.images.stack import Metadata, Page, Stack
from sensitivity.images.tiff_pixels import ORIENTATION

_SUFFIXES = """3fr arw cr2 cr3 crw dcr dng erf fff iiq k25 kdc mef mos mrw nef nrw orf pef raf rw2
    rwl sr2 srf srw x3f"""
SUFFIXES = {f".{suffix}" for suffix in _SUFFIXES.split()}
_CFA, _LINEAR_RAW = 32803, 34892
_TAGS = {
    "CFARepeatPatternDim": 33421,
    "CFAPattern": 33422,
    "DNGVersion": 50706,
    "CFAPlaneColor": 50710,
    "BlackLevelRepeatDim": 50713,
    "BlackLevel": 50714,
    "BlackLevelDeltaH": 50715,
    "BlackLevelDeltaV": 50716,
    "WhiteLevel": 50717,
    "ActiveArea": 50829,
    "NoiseProfile": 51041,
}
_FRACTIONS = (5, 10)  # the types of tag that hold pairs of whole numbers
_ORIENTATION_OF_FLIP = {0: 1, 3: 3, 5: 8, 6: 6}  # LibRaw's number, and TIFF's
_REMEDY = "save its planes as TIFF"

Profile = tuple[float, float]
"""(S, O): the variance is S·x + O, with x from 0 to 1."""


class Colour(NamedTuple):
    """One place of the mosaic's 2×2 cell, or the one colour of a grey sensor."""

    name: str
    white: float
    black: float
    profile: Profile | None = None


def is_raw(path: Path, is_tiff: bool) -> bool:
    """Most raw files are TIFF files whose first page is only a preview."""
    if path.suffix.lower() in SUFFIXES:
        return True
    if not is_tiff:
        return False
    with suppress(Exception), tiff.opened(path) as file:
        first = file.pages.first
        hides_the_image = first.is_reduced and bool(first.subifds)
        with path.open("rb") as stream:
            is_canon = stream.read(11)[8:] == b"CR\x02"
        return _TAGS["DNGVersion"] in first.tags or hides_the_image or is_canon
    return False


def _numbers(tag: Any) -> np.ndarray:
    values = np.ravel(list(tag.value) if isinstance(tag.value, bytes) else tag.value).astype(float)
    return values[::2] / values[1::2] if tag.dtype in _FRACTIONS else values


def _dng_tags(path: Path) -> dict[str, np.ndarray]:
    """Give the tags of a DNG's raw image, and nothing for any other file."""
    with suppress(Exception), tiff.opened(path) as file:
        first = file.pages.first
        pages = [page.aspage() for page in (*file.pages, *(first.pages or ()))]
        raw = [page for page in pages if page.photometric in (_CFA, _LINEAR_RAW)]
        owners = [first, *sorted(raw, key=lambda page: page.is_reduced)[:1]]
        if _TAGS["DNGVersion"] in first.tags:
            return {
                name: _numbers(page.tags[code])
                for page in owners
                for name, code in _TAGS.items()
                if code in page.tags
            }
    return {}


def noise_profile(path: Path) -> list[Profile]:
    """Give a DNG's noise profile: one for all colours, or one for each."""
    pairs = _dng_tags(path).get("NoiseProfile", np.empty(0)).reshape(-1, 2)
    return [(scale, offset) for scale, offset in pairs.tolist()]


def _numbered(letters: Sequence[str]) -> list[str]:
    """Tell the two greens apart as G1 and G2."""
    return [
        f"{letter}{letters[: at + 1].count(letter)}" if letters.count(letter) > 1 else letter
        for at, letter in enumerate(letters)
    ]


def _dng_blacks(tags: dict[str, np.ndarray], side: int) -> np.ndarray:
    rows, columns = tags.get("BlackLevelRepeatDim", np.ones(2)).astype(int)
    pattern = np.resize(tags.get("BlackLevel", 0.0), (rows, columns))
    cells = np.tile(pattern, (side, side)).reshape(rows, side, columns, side)
    if np.ptp(cells, axis=(0, 2)).any():
        raise InputError(
            f"its BlackLevel repeats every {rows}×{columns} pixels, so that one colour has "
            f"several; take black off, and {_REMEDY}"
        )
    drift = sum(tags.get(f"BlackLevelDelta{way}", np.zeros(1)).mean() for way in "HV")
    return cells[0, :, 0].ravel() + drift


def _for_each_place(values: Sequence[Any], colour_numbers: Sequence[int]) -> list[Any]:
    """Spread values that are given for all, for each place of the cell, or for each colour."""
    if len(values) == len(colour_numbers) and max(colour_numbers) < 3:
        return list(values)
    if len(values) > max(colour_numbers):
        return [values[number] for number in colour_numbers]
    return [values[0]] * len(colour_numbers)


def _dng_colours(tags: dict[str, np.ndarray], file: Any) -> list[Colour]:
    numbers, names, side = [0], [""], 1
    if "CFAPattern" in tags:
        rows, columns = tags["CFARepeatPatternDim"].astype(int)
        if (rows, columns) != (2, 2):
            raise InputError(
                f"its mosaic repeats every {rows}×{columns} pixels, as on a Quad Bayer or X-Trans "
                f"sensor, and only 2×2 is read; {_REMEDY}"
            )
        codes = tags["CFAPattern"].astype(int).tolist()
        listed = tags.get("CFAPlaneColor", np.arange(3)).astype(int).tolist()
        numbers = [listed.index(code) if code in listed else code for code in codes]
        names, side = _numbered(["RGBCMYW"[code] for code in codes]), 2
    whites = _for_each_place(tags.get("WhiteLevel", np.array([file.white_level])).tolist(), numbers)
    pairs = [tuple(pair) for pair in tags.get("NoiseProfile", np.empty(0)).reshape(-1, 2).tolist()]
    profiles = _for_each_place(pairs, numbers) if pairs else [None] * len(numbers)
    return list(map(Colour, names, whites, _dng_blacks(tags, side).tolist(), profiles))


def _camera_colours(file: Any) -> list[Colour]:
    whites = file.camera_white_level_per_channel or [file.white_level] * 4
    blacks = file.black_level_per_channel
    if file.num_colors == 1:
        return [Colour("", float(whites[0]), float(blacks[0]))]
    if file.raw_pattern is None or file.raw_pattern.shape != (2, 2):
        raise InputError(f"its mosaic is not 2×2, as on a Quad Bayer or X-Trans sensor; {_REMEDY}")
    numbers = file.raw_colors_visible[:2, :2].ravel().tolist()
    names = _numbered([chr(file.color_desc[number]) for number in numbers])
    return [
        Colour(name, float(whites[number]), float(blacks[number]))
        for name, number in zip(names, numbers, strict=True)
    ]


def mosaic_stack(mosaic: np.ndarray, colours: Sequence[Colour], orientation: int = 1) -> Stack:
    """Give the planes of a mosaic. They stay as on the sensor, and the writer notes the turn."""
    is_grey = len(colours) == 1

    def read(number: int) -> Decoded:
        _, white, black, profile = colours[number]
        if is_grey:
            return Decoded(mosaic.copy(), white, orientation, black, profile)
        row, column = divmod(number, 2)
        return Decoded(mosaic[row::2, column::2].copy(), white, 1, black, profile)

    if is_grey:
        return Stack(read, is_raw=True)
    pages = [Page(number, colour.name, colour.name) for number, colour in enumerate(colours)]
    options = {"extratags": [(ORIENTATION, "H", 1, orientation, True)]} if orientation > 1 else {}
    return Stack(read, [("C", 4)], pages, Metadata(tiff=options), is_raw=True)


def open_stack(path: Path) -> Stack:
    """Read a raw file whole, as its decoders can do nothing less."""
    require_extra("raw", "rawpy", user="a camera raw file")
    import rawpy

    tags = _dng_tags(path)
    with path.open("rb") as stream, rawpy.imread(stream) as file:
        check_size(file.sizes.raw_height, file.sizes.raw_width)
        if file.raw_image.ndim > 2 and file.num_colors > 1:
            raise InputError(f"it is demosaiced, or from a Foveon sensor; {_REMEDY}")
        colours = _dng_colours(tags, file) if tags else _camera_colours(file)
        pixels = file.raw_image_visible
        if "ActiveArea" in tags:
            top, left, bottom, right = tags["ActiveArea"].astype(int)
            pixels = file.raw_image[top:bottom, left:right]
        mosaic = np.array(pixels[..., 0] if pixels.ndim > 2 else pixels)
        return mosaic_stack(mosaic, colours, _ORIENTATION_OF_FLIP.get(file.sizes.flip, 1))
