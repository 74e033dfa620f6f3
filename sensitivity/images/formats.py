"""Tells a file's format, and decodes the simple ones. It keeps every bit and guesses nothing."""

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

from sensitivity.errors import InputError, describe
from sensitivity.images import raw, scientific, tiff
from sensitivity.images.decoded import CutShort, Decoded, check_single, check_size, is_tint
from sensitivity.images.stack import Stack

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


_DECODERS: dict[tuple[bytes, ...], Callable[[Path], Decoded]] = {
    (b"\x89PNG",): _png,
    (b"\xff\xd8\xff", b"BM"): _jpeg_or_bmp,
    (b"P2", b"P3", b"P5", b"P6"): _pnm,
    (b"\x93NUMPY",): _npy,
}


def _start(path: Path, size: int = 8) -> bytes:
    with path.open("rb") as file:
        return file.read(size)


@contextmanager
def explaining() -> Iterator[None]:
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


def version_of(path: Path) -> tuple[int, ...]:
    """Give numbers that change whenever the file does."""
    state = path.stat()
    return state.st_mtime_ns, state.st_ctime_ns, state.st_size


@functools.lru_cache(maxsize=4)  # a few, as some formats are held whole
def _stack_in(path: Path, _version: tuple[int, ...]) -> Stack:
    start = _start(path, 256)
    is_tiff = start.startswith(_TIFF)
    for signatures, decoder in _DECODERS.items():
        if start.startswith(signatures):
            return Stack(functools.partial(_only_picture, decoder, path))
    # A DICOM file may begin as a TIFF file does.
    if (reader := scientific.reader_for(path, start)) and not (is_tiff and b"DICM" not in start):
        return reader(path)
    if raw.is_raw(path, is_tiff):
        return raw.open_stack(path)
    if is_tiff:
        return tiff.open_stack(path)
    raise InputError(
        "is not a PNG, TIFF, BMP, JPEG, PGM, PPM, NPY, MAT, FITS, DICOM, NIfTI, MRC or raw image; "
        "save it as one"
    )


def _only_picture(decoder: Callable[[Path], Decoded], path: Path, _number: int) -> Decoded:
    return decoder(path)


def open_stack(path: Path) -> Stack:
    """Find a file's planes by what it holds, not by its name. Errors leave the name out."""
    with explaining():
        return _stack_in(path.absolute(), version_of(path))
