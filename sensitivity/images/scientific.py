"""FITS, DICOM, NIfTI, MRC and MAT files, each through its own library and with its scaling."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sensitivity.errors import InputError, listing, require_extra
from sensitivity.images.decoded import Decoded, check_size
from sensitivity.images.stack import Metadata, Stack, known_steps, stack_along

SUFFIXES = {".fits", ".fit", ".fts", ".dcm", ".dicom", ".nii", ".mrc", ".mrcs", ".map", ".mat"}
_FITS_TIMES = ("TIME", "UTC", "TAI", "TT", "TDB")
_NIFTI_UNITS = {"meter": "m", "micron": "µm", "sec": "s", "msec": "ms", "usec": "µs"}


@contextmanager
def _quietly() -> Iterator[None]:
    """These libraries remark on headers that bend their standard, which changes no pixel."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _unnamed(lengths: tuple[int, ...]) -> list[tuple[str, int]]:
    return [("I" if len(lengths) == 1 else "Q", length) for length in lengths]


def _fits(path: Path) -> Stack:
    require_extra("formats", "astropy", user="FITS")
    from astropy.io import fits

    with _quietly(), path.open("rb") as stream, fits.open(stream, memmap=False) as file:
        images = [at for at, part in enumerate(file) if part.is_image and len(part.shape) > 1]
        if not images:
            raise InputError("it holds no image, only tables or spectra; give another file")
        shape, header = file[images[0]].shape, file[images[0]].header
    check_size(*shape[-2:])

    def read(number: int) -> Decoded:
        place = tuple(map(int, np.unravel_index(number, shape[:-2])))
        with _quietly(), path.open("rb") as stream, fits.open(stream, memmap=False) as file:
            return Decoded(np.array(file[images[0]].section[(*place, slice(None), slice(None))]))

    axes = [
        ("T" if str(header.get(f"CTYPE{len(shape) - at}")).strip() in _FITS_TIMES else letter, size)
        for at, (letter, size) in enumerate(_unnamed(shape[:-2]))
    ]
    steps = {
        letter: (abs(header[f"CDELT{number}"]), str(header[f"CUNIT{number}"]).strip())
        for number, letter in enumerate(["X", "Y", *(letter for letter, _ in axes[::-1])], 1)
        if letter in "XYT"
        if f"CDELT{number}" in header and f"CUNIT{number}" in header
    }
    notes = [f"holds {len(images)} images, and only the first is read"] if images[1:] else []
    metadata = Metadata(known_steps(**steps))
    return stack_along(axes, read, metadata=metadata, notes=notes)


def _dicom_group(header: Any, name: str, frame: int) -> Any:
    """Give what holds a frame's entries. An enhanced file has them in groups, a plain one not."""
    own = header.get("PerFrameFunctionalGroupsSequence") or []
    for groups in (*own[frame : frame + 1], *(header.get("SharedFunctionalGroupsSequence") or [])):
        if groups.get(name):
            return groups.get(name)[0]
    return header


def _dicom(path: Path) -> Stack:
    require_extra("formats", "pydicom", user="DICOM")
    import pydicom

    with _quietly():
        header = pydicom.dcmread(path, stop_before_pixels=True)
    if "Rows" not in header:
        raise InputError("it is a DICOM file without an image; give another file")
    check_size(header.Rows, header.Columns)

    def read(number: int) -> Decoded:
        with _quietly():
            stored = pydicom.pixels.pixel_array(path, index=number)
        if header.PhotometricInterpretation == "PALETTE COLOR":
            return Decoded(pydicom.pixels.apply_color_lut(stored, header))
        scaling = _dicom_group(header, "PixelValueTransformationSequence", number)
        scaled = pydicom.pixels.apply_modality_lut(stored, scaling)
        if scaling is not header or not np.array_equal(scaled, stored):
            return Decoded(scaled.astype(np.float32))
        has_white = stored.dtype.kind == "u" and header.BitsStored <= 16
        return Decoded(stored, 2**header.BitsStored - 1 if has_white else None)

    measures = _dicom_group(header, "PixelMeasuresSequence", 0)
    down, across = measures.get("PixelSpacing") or header.get("ImagerPixelSpacing") or (None, None)
    depth, interval = measures.get("SpacingBetweenSlices"), header.get("FrameTime")
    steps = known_steps(X=(across, "mm"), Y=(down, "mm"), Z=(depth, "mm"), T=(interval, "ms"))
    letter = "T" if "T" in steps else "Z" if "Z" in steps else "I"
    axes = [(letter, int(header.get("NumberOfFrames") or 1))]
    notes = []
    if header.PhotometricInterpretation == "MONOCHROME1":
        notes.append("shows its low values as white; they are kept, so a copy looks inverted")
    return stack_along(axes, read, metadata=Metadata(steps), notes=notes)


def _nifti(path: Path) -> Stack:
    require_extra("formats", "nibabel", user="NIfTI")
    import nibabel

    with _quietly():
        image: Any = nibabel.load(path, mmap=False)
    check_size(*(*image.shape, 1)[:2])
    # A compressed file would be unpacked from its start for each plane.
    values: Any = np.asarray(image.dataobj) if path.suffix.lower() == ".gz" else image.dataobj
    is_scaled = (image.dataobj.slope, image.dataobj.inter) != (1, 0)
    lengths = image.shape[:1:-1]  # it stores X first, and its slowest axis last

    def read(number: int) -> Decoded:
        place = tuple(map(int, np.unravel_index(number, lengths)))
        plane = np.asarray(values[(slice(None), slice(None), *place[::-1])]).T
        return Decoded(plane.astype(np.float32) if is_scaled else plane.copy())

    space, time = (_NIFTI_UNITS.get(unit, unit) for unit in image.header.get_xyzt_units())
    units = [unit.replace("unknown", "") for unit in (space, space, space, time)]
    steps = dict(zip("XYZT", zip(image.header.get_zooms(), units, strict=False), strict=False))
    axes = list(zip("ZTQQQ"[: len(lengths)][::-1], lengths, strict=True))
    return stack_along(axes, read, metadata=Metadata(known_steps(**steps)))


def _mrc(path: Path) -> Stack:
    require_extra("formats", "mrcfile", user="MRC")
    import mrcfile

    open_file = mrcfile.open if path.suffix.lower() == ".gz" else mrcfile.mmap
    with _quietly(), open_file(path, permissive=True) as file:
        if file.data is None:
            raise ValueError("it is truncated, or has a bad header")
        shape, header, is_volume = file.data.shape, file.header.copy(), not file.is_image_stack()
        along_cell = [float(file.voxel_size[letter]) for letter in "xyz"]
        whole = np.array(file.data) if path.suffix.lower() == ".gz" else None
    check_size(*shape[-2:])

    def read(number: int) -> Decoded:
        place = np.unravel_index(number, shape[:-2])
        if whole is not None:
            return Decoded(whole[place].copy())
        with _quietly(), mrcfile.mmap(path, permissive=True) as file:
            return Decoded(np.array(file.data[place]))

    # Columns, rows and sections may each run along any axis of the cell.
    order = [int(header[key]) for key in ("mapc", "mapr", "maps")]
    sizes = [along_cell[axis - 1] for axis in (order if sorted(order) == [1, 2, 3] else [1, 2, 3])]
    letters = "XYZ" if is_volume and len(shape) > 2 else "XY"
    steps = {letter: (size, "Å") for letter, size in zip(letters, sizes, strict=False)}
    axes = list(zip("IZ"[-len(shape[:-2]) :] if is_volume else "I", shape[:-2], strict=False))
    return stack_along(axes, read, metadata=Metadata(known_steps(**steps)))


def _mat(path: Path) -> Stack:
    """MATLAB has rows and columns first, then three colours if any, and then the frames."""
    import scipy.io

    with path.open("rb") as file:
        if file.read(10) == b"MATLAB 7.3":
            raise InputError("it is a MAT-file of version 7.3; save it with the option '-v7'")
        shapes = {name: shape for name, shape, _ in scipy.io.whosmat(file)}
        images = [name for name, shape in shapes.items() if len(shape) > 1 and min(shape[:2]) > 1]
        if len(images) != 1:
            raise InputError(f"it holds the variables {listing(shapes)}; save the image alone")
        check_size(*shapes[images[0]][:2])
        values = scipy.io.loadmat(file, variable_names=images, mat_dtype=True)[images[0]]
    lengths = values.shape[3:] if values.shape[2:3] == (3,) else values.shape[2:]

    def read(number: int) -> Decoded:
        return Decoded(values[(..., *np.unravel_index(number, lengths))].copy())

    return stack_along(_unnamed(lengths), read)


def reader_for(path: Path, start: bytes) -> Callable[[Path], Stack] | None:
    """Tell these formats by their first bytes, or by the name of a compressed file."""
    name = path.name.lower()
    if start[128:132] == b"DICM":
        return _dicom
    if start.startswith(b"SIMPLE  =") or name.endswith((".fits.gz", ".fit.gz")):
        return _fits
    if name.endswith((".nii", ".nii.gz")):
        return _nifti
    if start[208:211] == b"MAP" or name.removesuffix(".gz").endswith((".mrc", ".mrcs", ".map")):
        return _mrc
    return _mat if start.startswith(b"MATLAB") else None
