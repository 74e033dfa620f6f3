"""Writes processed images with the type, units and stacking of the file that they came from."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from sensitivity.errors import InputError
from sensitivity.images import tiff
from sensitivity.images.formats import is_mosaic, pages_of
from sensitivity.storage import replacing

_TIFF = (".tif", ".tiff")
_SCALE = ("unit", "spacing", "finterval")  # ImageJ's calibration of space and time


def as_stored(image: np.ndarray, kind: np.dtype, white: float | None = None) -> np.ndarray:
    """Rounded and clipped, if the type holds whole numbers."""
    if kind.kind == "f":
        return image.astype(kind)
    limits = np.iinfo(kind)
    return np.clip(np.rint(image), limits.min, min(white or limits.max, limits.max)).astype(kind)


def check_target(path: Path, kind: np.dtype, planes: int) -> None:
    """Refuse a format that would lose bits or planes."""
    suffix = path.suffix.lower()
    if planes > 1 and suffix not in _TIFF:
        raise InputError(f"{path}: a stack or a mosaic needs TIFF; end the name in .tif")
    if suffix == ".png" and kind not in (np.uint8, np.uint16):
        raise InputError(f"{path}: PNG cannot hold {kind} values; end the name in .tif")
    if suffix not in (*_TIFF, ".png", ".npy"):
        raise InputError(f"{path}: end the name in .tif, .png or .npy, which keep every bit")


def write_image(path: Path, pixels: np.ndarray) -> None:
    import imagecodecs
    import tifffile

    with replacing(path) as draft, draft.open("wb") as file:
        if path.suffix.lower() == ".png":
            file.write(imagecodecs.png_encode(np.ascontiguousarray(pixels)))
        elif path.suffix.lower() == ".npy":
            np.save(file, pixels)
        else:
            tifffile.imwrite(file, pixels, photometric="rgb" if pixels.ndim == 3 else "minisblack")


def _interleaved(planes: list[np.ndarray]) -> np.ndarray:
    height, width = len(planes[0]) + len(planes[2]), planes[0].shape[1] + planes[1].shape[1]
    mosaic = np.empty((height, width), planes[0].dtype)
    for (row, column), plane in zip(np.ndindex(2, 2), planes, strict=True):
        mosaic[row::2, column::2] = plane
    return mosaic


def _write_stack(path: Path, planes: Iterable[np.ndarray], original: Path) -> None:
    """Plane by plane, so that a long stack need not fit in memory."""
    import tifffile

    with tiff.opened(original) as source:
        first, axes = source.pages.first, tiff.stack_axes(source)
        is_regular = np.prod(list(axes.values())) == len(pages_of(original))
        is_plain = first.photometric != 3 and first.tags.valueof(274, 1) == 1
        is_plain &= first.samplesperpixel == 1
        scale = {
            key: value for key, value in (source.imagej_metadata or {}).items() if key in _SCALE
        }
        as_imagej = source.is_imagej and set(axes) <= set("TZC")
        as_ome = source.is_ome
        resolution = {"resolution": first.resolution, "resolutionunit": first.resolutionunit}
        big = source.is_bigtiff and not as_imagej
    with replacing(path) as draft, draft.open("wb") as file:
        if is_regular and is_plain:
            tifffile.imwrite(
                file,
                iter(planes),
                shape=(*axes.values(), first.imagelength, first.imagewidth),
                dtype=first.dtype,
                photometric="minisblack",
                imagej=as_imagej,
                ome=as_ome,
                bigtiff=big or None,
                metadata={"axes": "".join(axes) + "YX", **scale},
                **resolution,
            )
            return
        with tifffile.TiffWriter(file, bigtiff=big) as writer:
            for plane in planes:
                colours = "rgb" if plane.ndim == 3 else "minisblack"
                writer.write(plane, photometric=colours, metadata=None)


def write_like(path: Path, planes: Iterable[np.ndarray], original: Path) -> None:
    """`planes` are in the order of the original's pages."""
    if len(pages_of(original)) == 1:
        write_image(path, next(iter(planes)))
    elif is_mosaic(original):
        write_image(path, _interleaved(list(planes)))
    else:
        _write_stack(path, planes, original)
