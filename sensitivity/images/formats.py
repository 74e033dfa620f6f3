"""Decoders for each file format. They keep every bit and guess nothing."""

import functools
import io
import logging
import re
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sensitivity.errors import InputError, describe, listing
from sensitivity.images import raw, tiff
from sensitivity.images.decoded import CutShort, Decoded, Page, check_single, check_size, is_tint

SUFFIXES = {".png", ".tif", ".tiff", ".bmp", ".jpg", ".jpeg", ".pgm", ".ppm", ".pnm", ".npy"}
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_ORIENTATION_TAG = 274
_PNG_NOTES = (b"iCCP", b"zTXt", b"iTXt", b"tEXt")
_PNG_EXTRAS = (*_PNG_NOTES, b"PLTE", b"eXIf", b"acTL")
_PNM_NUMBER = rb"(?:\s|#[^\r\n]*[\r\n])+(\d{1,12})"
_PNM_HEADER = re.compile(rb"P([2356])" + _PNM_NUMBER * 3 + rb"(?:#[^\r\n]*)?\s")

logging.getLogger("imagecodecs").setLevel(logging.ERROR)  # remarks on colour profiles


def _png_without_notes(data: bytes) -> bytes:
    kept, start = [data[:8]], 8
    while start + 12 <= len(data):
        length, kind = struct.unpack_from(">I4s", data, start)
        if kind not in _PNG_NOTES:
            kept.append(data[start : start + length + 12])
        if kind == b"IEND":
            return b"".join(kept)
        start += length + 12
    if start > len(data):
        raise CutShort("it ends inside a chunk")
    return b"".join(kept)


def _shows_counts(image: Any) -> bool:
    """Whether a Pillow image's palette only tints its values."""
    if image.mode != "P" or "transparency" in image.info:
        return False
    return is_tint(np.reshape(image.getpalette(), (-1, 3)))


def _png_header(data: bytes) -> tuple[int, np.ndarray | None]:
    """The orientation, and the pixels if they are counts under a display table."""
    from PIL import PngImagePlugin

    with PngImagePlugin.PngImageFile(io.BytesIO(data)) as image:
        check_size(image.height, image.width)
        check_single(image.n_frames)
        counts = np.asarray(image) if _shows_counts(image) else None
        return image.getexif().get(_ORIENTATION_TAG, 1), counts


def _png(path: Path) -> Decoded:
    import imagecodecs

    data = path.read_bytes()
    plain = _png_without_notes(data)
    if not any(kind in data for kind in _PNG_EXTRAS):  # then Pillow would only decode it twice
        check_size(*reversed(struct.unpack_from(">II", data, 16)))
        return Decoded(imagecodecs.png_decode(data))
    try:
        orientation, counts = _png_header(data)
    except InputError:
        raise
    except ValueError:  # Pillow refuses long texts and profiles
        orientation, counts = _png_header(plain)
    # Pillow would cut 16-bit colour to 8 bits.
    return Decoded(imagecodecs.png_decode(plain) if counts is None else counts, None, orientation)


def _jpeg_or_bmp(path: Path) -> Decoded:
    from PIL import BmpImagePlugin, JpegImagePlugin

    is_bmp = _start(path).startswith(b"BM")
    with (BmpImagePlugin.BmpImageFile if is_bmp else JpegImagePlugin.JpegImageFile)(path) as image:
        check_size(image.height, image.width)
        if image.mode == "CMYK":
            raise InputError("its colours are CMYK; save it as grey or RGB")
        has_palette = image.mode in ("P", "1") and not _shows_counts(image)
        plain = image.convert("RGB") if has_palette else image
        return Decoded(np.asarray(plain), orientation=image.getexif().get(_ORIENTATION_TAG, 1))


def _pnm(path: Path) -> Decoded:
    """By hand, since Pillow rescales an unusual white level and cuts 16-bit colour."""
    header = _PNM_HEADER.match(_start(path, 65536))
    if header is None:
        raise ValueError("bad header")
    kind, width, height, white = map(int, header.groups())
    check_size(height, width)
    if not 0 < white < 65536:
        raise ValueError(f"white level {white}")
    shape = height, width, 3 if kind in (3, 6) else 1
    body = path.read_bytes()[header.end() :]
    if kind in (2, 3):
        values = np.array(re.sub(rb"#[^\r\n]*", b"", body).split(), np.int64)
    else:
        if len(body) < np.prod(shape) * (1 + (white > 255)):
            raise CutShort("pixel data is missing")
        values = np.frombuffer(body, ">u2" if white > 255 else "u1", int(np.prod(shape)))
        if re.match(rb"\s*P[1-6]\s", body[values.nbytes :]):
            check_single(2)
    if values.min() < 0 or values.max() > white:
        raise ValueError(f"values outside 0 to {white}")
    return Decoded(values.reshape(shape).astype(np.uint16 if white > 255 else np.uint8), white)


def _check_array(shape: tuple[int, ...]) -> None:
    if len(shape) < 2 or shape[2:] not in ((), (1,), (3,)):
        raise InputError(
            f"its array has shape {shape}; save one image, as (height, width) "
            "or (height, width, 3), or a stack as TIFF"
        )
    check_size(*shape[:2])


def _npy(path: Path) -> Decoded:
    mapped = np.load(path, mmap_mode="r", allow_pickle=False)
    _check_array(mapped.shape)
    return Decoded(np.array(mapped))


def _mat(path: Path) -> Decoded:
    import scipy.io

    if _start(path, 10) == b"MATLAB 7.3":
        raise InputError("it is a MAT-file of version 7.3; save it with the option '-v7'")
    with path.open("rb") as file:
        shapes = {name: shape for name, shape, _ in scipy.io.whosmat(file)}
        images = [name for name, shape in shapes.items() if len(shape) > 1 and min(shape[:2]) > 1]
        if len(images) != 1:
            raise InputError(f"it holds the variables {listing(shapes)}; save the image alone")
        _check_array(shapes[images[0]])
        return Decoded(scipy.io.loadmat(file, variable_names=images, mat_dtype=True)[images[0]])


_DECODERS: dict[tuple[bytes, ...], Callable[[Path], Decoded]] = {
    (b"\x89PNG",): _png,
    (b"\xff\xd8\xff", b"BM"): _jpeg_or_bmp,
    (b"P2", b"P3", b"P5", b"P6"): _pnm,
    (b"\x93NUMPY",): _npy,
    (b"MATLAB",): _mat,
}


def _start(path: Path, size: int = 8) -> bytes:
    with path.open("rb") as file:
        return file.read(size)


@contextmanager
def _explaining() -> Iterator[None]:
    """A file is called damaged only when it is seen to be; else the library speaks."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own ways to fail
        if isinstance(error, OSError) and error.errno:
            raise InputError(f"cannot be read ({error.strerror}); check the path") from None
        if isinstance(error, CutShort) or "truncated" in str(error).lower():
            raise InputError(f"is damaged or cut short ({error}); save it again") from None
        raise InputError(
            f"could not be decoded ({describe(error)}); save it again as plain PNG or TIFF"
        ) from None


@functools.lru_cache(maxsize=4096)
def _layout(path: Path, *_version: int) -> tuple[Any, list[Page]]:
    """The module that reads a file's pages, if it can have several, and those pages."""
    is_tiff = _start(path).startswith(_TIFF)
    if path.suffix.lower() in raw.SUFFIXES or (is_tiff and raw.is_raw(path)):
        return raw, raw.pages(path)
    return (tiff, tiff.pages(path)) if is_tiff else (None, [Page(0, "")])


def _layout_now(path: Path) -> tuple[Any, list[Page]]:
    state = path.stat()
    return _layout(path.absolute(), state.st_mtime_ns, state.st_ctime_ns, state.st_size)


def pages_of(path: Path) -> list[Page]:
    """One for a plain picture; more for a stack, or for the planes of a mosaic."""
    with _explaining():
        return _layout_now(path)[1]


def is_mosaic(path: Path) -> bool:
    with _explaining():
        return _layout_now(path)[0] is raw


def decode(path: Path, page: Page | None = None) -> Decoded:
    """Decode by what the file holds, not by its name. Without `page` it must hold one image."""
    with _explaining():
        reader, pages = _layout_now(path)
        if page is None:
            check_single(len(pages))
        if reader:
            return reader.decode(path, (page or pages[0]).number)
        start = _start(path)
        for signatures, decoder in _DECODERS.items():
            if start.startswith(signatures):
                return decoder(path)
    raise InputError("is not a PNG, TIFF, BMP, JPEG, PGM, PPM, NPY or MAT image; save it as one")
