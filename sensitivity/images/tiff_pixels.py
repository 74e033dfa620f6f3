"""The pixels of one TIFF page, and what its tags say that they mean."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from sensitivity.errors import InputError, describe, warn
from sensitivity.images.decoded import CutShort, Decoded, is_tint

ORIENTATION, _NO_DATA = 274, 42113
MIN_IS_WHITE, RGB, PALETTE, _YCBCR = 0, 2, 3, 6
_JPEG = (6, 7)
# Fax and old JPEG: tifffile's decoders disagree with libtiff on some of these files.
_LEFT_TO_LIBTIFF = (2, 3, 4, 6)
_SMOOTH_STEP = 8  # the mean change of colour between neighbours in a display table, at most


def _through_libtiff(page: Any) -> np.ndarray:
    """Give the stored samples, before any orientation."""
    import imagecodecs

    content = Path(page.parent.filehandle.path).read_bytes()
    return np.asarray(imagecodecs.tiff_decode(content, index=page.index))


def stored_samples(page: Any) -> np.ndarray:
    """Decode a page of an open file, in the page's own shape."""
    key, size = page.keyframe, page.parent.filehandle.size
    pieces = list(zip(page.dataoffsets, page.databytecounts, strict=True))
    is_whole = all(start and 0 < length <= size - start for start, length in pieces)
    if not is_whole or len(pieces) < math.prod(key.chunked):  # tifffile would fill in zeros
        raise CutShort("pixel data is missing")
    if key.compression in _LEFT_TO_LIBTIFF:
        pixels = _through_libtiff(page)
        return pixels[..., :3] if pixels.ndim == 3 else pixels
    try:
        return page.asarray()
    except MemoryError:
        raise
    except Exception as error:  # libtiff is more forgiving, as of spare bytes in a strip
        try:
            return _through_libtiff(page).reshape(key.shape)
        except Exception:
            encoding = getattr(key.compression, "name", key.compression)
            raise ValueError(f"compression {encoding}: {describe(error)}") from None


def is_in_colour(page: Any) -> bool:
    """Tell whether a page's samples are red, green and blue."""
    return page.photometric == RGB or (page.photometric == _YCBCR and page.compression in _JPEG)


def palette_colours(colormap: np.ndarray) -> np.ndarray:
    """TIFF palettes are 16-bit, and programs store 8-bit colours in them times 1, 256 or 257."""
    colours = np.asarray(colormap).T
    for factor in (257, 256, 1):
        if not (colours % factor).any() and colours.max() // factor < 256:
            return (colours // factor).astype(np.uint8)
    return colours


def _is_from_instrument(file: Any) -> bool:
    return bool(file.is_imagej or file.is_ome or file.is_stk or file.is_lsm)


def is_inverted(page: Any) -> bool:
    """Tell whether 0 is white. ImageJ sets that flag for a display table, and keeps the counts."""
    return bool(page.photometric == MIN_IS_WHITE and not _is_from_instrument(page.parent))


def has_display_table(page: Any) -> bool:
    """A true palette's entries are in no order; a table for showing counts changes smoothly."""
    if page.photometric != PALETTE:
        return False
    if (page.parent.imagej_metadata or {}).get("channels", 1) > 1:
        return True
    colours = palette_colours(page.colormap)
    shades = colours / (1 if colours.dtype == np.uint8 else 257)
    is_smooth = np.abs(np.diff(shades, axis=0)).mean() < _SMOOTH_STEP
    is_full = shades[-16:].any()  # a picture with few colours leaves the rest of its palette black
    is_ramp = is_smooth and (is_full or shades[0].all())
    return is_tint(shades) or bool(_is_from_instrument(page.parent) and is_ramp)


def _check_meaning(page: Any, pixels: np.ndarray) -> None:
    if page.photometric > PALETTE and not is_in_colour(page):
        name = getattr(page.photometric, "name", page.photometric)
        raise InputError(f"its colours are {name}; save it as grey or RGB")
    if pixels.ndim == 3 and pixels.shape[2] > 4:
        raise InputError(f"it holds {pixels.shape[2]} bands; save each as a grey image")
    if _NO_DATA in page.tags and (count := np.count_nonzero(pixels == page.nodata)):
        raise InputError(
            f"{count} of its pixels hold the nodata value {page.nodata:g}, and are no "
            "measurements; cut out a part without them"
        )


def _without_spare_sample(page: Any, pixels: np.ndarray) -> np.ndarray:
    """A last sample that the file does not call alpha is no transparency."""
    if pixels.shape[2:] not in ((2,), (4,)) or any(page.extrasamples):
        return pixels
    if pixels.shape[2] == 2 and np.ptp(pixels[..., 1]):
        warn(f"{page.parent.filename} holds two bands, and only the first is read")
    return pixels[..., :-1]


def interpreted(page: Any, pixels: np.ndarray) -> Decoded:
    """Apply a page's palette and its sense of black to one plane of it."""
    _check_meaning(page, pixels)
    pixels = _without_spare_sample(page, pixels)
    orientation = int(page.tags.valueof(ORIENTATION, 1))
    if page.photometric == PALETTE and not has_display_table(page):
        return Decoded(palette_colours(page.colormap)[pixels.astype(np.uint16)], None, orientation)
    bits = int(np.max(page.bitspersample))
    white = 2**bits - 1 if pixels.dtype.kind in "ub" else None
    if is_inverted(page):
        if white is None or pixels.ndim > 2:
            raise InputError("it stores white as 0; save it with black as 0")
        pixels = ~pixels if pixels.dtype == bool else white - pixels
    return Decoded(pixels, white if 1 < bits <= 16 else None, orientation)
