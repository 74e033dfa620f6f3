"""TIFF files: single pictures, and the stacks of ImageJ, OME and microscopes."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sensitivity.errors import InputError, describe, warn
from sensitivity.images.decoded import CutShort, Decoded, Page, check_size, is_tint

_ORIENTATION, _NO_DATA = 274, 42113
_MIN_IS_WHITE, _RGB, _PALETTE, _YCBCR = 0, 2, 3, 6
_JPEG = (6, 7)
# Fax and old JPEG: tifffile's decoders disagree with libtiff on some of these files.
_LEFT_TO_LIBTIFF = (2, 3, 4, 6)
_SMOOTH_STEP = 8  # the mean change of colour between neighbours in a display table, at most


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    import tifffile

    logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # remarks on odd tags
    with path.open("rb") as stream, tifffile.TiffFile(stream, _multifile=False) as file:
        if not file.pages:
            raise CutShort("it has no directory of images")
        yield file


def stack_axes(file: Any) -> dict[str, int]:
    """The lengths of the axes, such as T, Z and C, along which the first series has planes."""
    series = file.series[0]
    pairs = zip(series.axes, series.shape, strict=True)
    return {axis: length for axis, length in pairs if axis not in "YXS" and length > 1}


def _hidden_planes(file: Any) -> int:
    """How many planes lie behind the only page."""
    page, series = file.pages.first, file.series[0]
    count = series.size * page.imagedepth // page.size
    if count < (file.imagej_metadata or {}).get("images", 1):
        raise CutShort("planes of the stack are missing")
    return count


def pages(path: Path) -> list[Page]:
    with opened(path) as file:
        # Thumbnails are no pages.
        numbers = [number for number, page in enumerate(file.pages) if not page.aspage().is_reduced]
        if len(file.pages) == 1:
            numbers = list(range(_hidden_planes(file)))
        if len(numbers) < 2:
            return [Page(numbers[0] if numbers else 0, "")]
        axes = stack_axes(file)
    if math.prod(axes.values()) != len(numbers) or not (len(axes) > 1 or "C" in axes):
        axes = {"": len(numbers)}
    found = []
    for number, place in zip(numbers, np.ndindex(*axes.values()), strict=True):
        parts = {
            axis: f"{axis.lower()}{index:0{len(str(length - 1))}}"
            for (axis, length), index in zip(axes.items(), place, strict=True)
        }
        found.append(Page(number, "_".join(parts.values()), parts.get("C", "")))
    return found


def _through_libtiff(path: Path, number: int) -> np.ndarray:
    """The stored samples, before any orientation."""
    import imagecodecs

    return np.asarray(imagecodecs.tiff_decode(path.read_bytes(), index=number))


def _samples(file: Any, page: Any, path: Path, number: int) -> np.ndarray:
    pieces = list(zip(page.dataoffsets, page.databytecounts, strict=True))
    whole = all(start and 0 < size <= file.filehandle.size - start for start, size in pieces)
    if not whole or len(pieces) < math.prod(page.chunked):  # tifffile would fill in zeros
        raise CutShort("pixel data is missing")
    if page.compression in _LEFT_TO_LIBTIFF:
        pixels = _through_libtiff(path, number)
        return pixels[..., :3] if pixels.ndim == 3 else pixels
    try:
        pixels = page.asarray()
    except MemoryError:
        raise
    except Exception as error:  # libtiff is more forgiving, as of spare bytes in a strip
        try:
            pixels = _through_libtiff(path, number).reshape(page.shape)
        except Exception:
            encoding = getattr(page.compression, "name", page.compression)
            raise ValueError(f"compression {encoding}: {describe(error)}") from None
    return np.moveaxis(pixels, 0, -1) if page.axes.startswith("S") else pixels


def _hidden_plane(file: Any, number: int) -> np.ndarray:
    page, series = file.pages.first, file.series[0]
    shape = page.shape[page.axes.startswith("Z") :]
    if series.dataoffset is None:
        pixels = series.asarray().reshape(-1, *shape)[number]
    else:
        kind = page.dtype.newbyteorder(file.byteorder)
        size = math.prod(shape) * kind.itemsize
        file.filehandle.seek(series.dataoffset + number * size)
        data = file.filehandle.read(size)
        if len(data) < size:
            raise CutShort("planes of the stack are missing")
        pixels = np.frombuffer(data, kind).reshape(shape).copy()
    return np.moveaxis(pixels, 0, -1) if page.axes.startswith("S") else pixels


def _colours(colormap: np.ndarray) -> np.ndarray:
    """TIFF palettes are 16-bit, and programs store 8-bit colours in them times 1, 256 or 257."""
    colours = np.asarray(colormap).T
    for factor in (257, 256, 1):
        if not (colours % factor).any() and colours.max() // factor < 256:
            return (colours // factor).astype(np.uint8)
    return colours


def _is_display_table(colours: np.ndarray, from_instrument: bool) -> bool:
    """A true palette's entries are in no order; a table for showing counts changes smoothly."""
    shades = colours / (1 if colours.dtype == np.uint8 else 257)
    is_smooth = np.abs(np.diff(shades, axis=0)).mean() < _SMOOTH_STEP
    is_full = shades[-16:].any()  # a picture with few colours leaves the rest of its palette black
    return is_tint(shades) or bool(from_instrument and is_smooth and (is_full or shades[0].all()))


def _check_colours(page: Any) -> None:
    from_jpeg = page.photometric == _YCBCR and page.compression in _JPEG
    if page.photometric > _PALETTE and not from_jpeg:
        name = getattr(page.photometric, "name", page.photometric)
        raise InputError(f"its colours are {name}; save it as grey or RGB")
    if page.samplesperpixel > (4 if page.photometric == _RGB or from_jpeg else 2):
        raise InputError(f"it holds {page.samplesperpixel} bands; save each as a grey image")


def _check_no_data(page: Any, pixels: np.ndarray) -> None:
    if _NO_DATA in page.tags and (count := np.count_nonzero(pixels == page.nodata)):
        raise InputError(
            f"{count} of its pixels hold the nodata value {page.nodata:g}, and are no "
            "measurements; cut out a part without them"
        )


def _without_spare_sample(page: Any, pixels: np.ndarray, path: Path) -> np.ndarray:
    """A last sample that the file does not call alpha is no transparency."""
    if pixels.shape[2:] not in ((2,), (4,)) or any(page.extrasamples):
        return pixels
    if pixels.shape[2] == 2 and np.ptp(pixels[..., 1]):
        warn(f"{path.name} holds two bands, and only the first is read")
    return pixels[..., :-1]


def decode(path: Path, number: int) -> Decoded:
    with opened(path) as file:
        is_hidden = len(file.pages) == 1 and _hidden_planes(file) > 1
        page = file.pages[0 if is_hidden else number].aspage()
        check_size(page.imagelength, page.imagewidth)
        _check_colours(page)
        if page.imagedepth > 1 and not is_hidden:
            raise InputError("it holds several volumes; save each as a stack of its own")
        pixels = _hidden_plane(file, number) if is_hidden else _samples(file, page, path, number)
        pixels = _without_spare_sample(page, pixels, path)
        _check_no_data(page, pixels)
        orientation = int(page.tags.valueof(_ORIENTATION, 1))
        from_instrument = file.is_imagej or file.is_ome or file.is_stk or file.is_lsm
        if page.photometric == _PALETTE:
            colours = _colours(page.colormap)
            if not _is_display_table(colours, from_instrument):
                return Decoded(colours[pixels.astype(np.uint16)], None, orientation)
        white = 2**page.bitspersample - 1 if pixels.dtype.kind in "ub" else None
        # ImageJ sets this flag for an inverted display table, and leaves the counts as they are.
        if page.photometric == _MIN_IS_WHITE and not from_instrument:
            if white is None or pixels.ndim > 2:
                raise InputError("it stores white as 0; save it with black as 0")
            pixels = ~pixels if pixels.dtype == bool else white - pixels
        return Decoded(pixels, white if 1 < page.bitspersample <= 16 else None, orientation)
