"""Writes a stack as TIFF plane by plane, with its axes, sizes, units and display tables.

A file keeps its dialect where that can hold it: ImageJ, OME, or tifffile's own.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any, BinaryIO

import numpy as np

from sensitivity.images.stack import Stack, Step
from sensitivity.images.tiff_metadata import OME_STEP_KEYS, as_display_table

Planes = Callable[[Sequence[int]], Iterator[np.ndarray]]
"""Gives the planes with these numbers, in this order."""

_LARGEST_CLASSIC = 2**32 - 2**25  # bytes, past which a TIFF file needs wider offsets
_BYTES_A_PAGE = 256
_OME_TYPES = ("u1", "u2", "u4", "i1", "i2", "i4", "f4", "f8")
_OME_UNITS = {
    **dict.fromkeys(("um", "μm", "micron", "microns"), "µm"),
    **{"inch": "in", "sec": "s", "msec": "ms", "hr": "h"},
}


def _holds_as_imagej(stack: Stack, first: np.ndarray) -> bool:
    types = ("u1",) if first.ndim == 3 else ("u1", "u2", "i2", "f4")
    return _has_only(stack.letters, "TZC") and first.dtype.str[1:] in types


def _has_only(letters: str, allowed: str) -> bool:
    return set(letters) <= set(allowed) and len(set(letters)) == len(letters)


def dialect_for(name: str, stack: Stack, first: np.ndarray) -> str:
    """Choose "imagej", "ome" or "plain" for a file of this name, whose planes are like `first`."""
    metadata = stack.metadata
    in_tags = "resolution" in metadata.tiff and metadata.steps.keys() <= {"X", "Y"}
    is_described = bool(metadata.channel_names or (metadata.steps and not in_tags))
    wants_ome = metadata.ome is not None or ".ome." in name.lower() or bool(metadata.channel_names)
    as_imagej = _holds_as_imagej(stack, first)
    as_ome = _has_only(stack.letters.removeprefix("R"), "TZC") and first.dtype.str[1:] in _OME_TYPES
    if not (is_described or wants_ome or metadata.imagej is not None):
        return "plain"
    if as_ome and (wants_ome or not as_imagej):
        return "ome"
    return "imagej" if as_imagej else "plain"


def _escaped(value: Any) -> Any:
    r"""ImageJ's description is ASCII, with µ as \u00B5."""
    if not isinstance(value, str):
        return value
    return "".join(each if each.isascii() else f"\\u{ord(each):04X}" for each in value)


def _imagej_steps(steps: dict[str, Step]) -> dict[str, Any]:
    unit = steps["X"].unit if "X" in steps else ""
    if not unit and steps.get("Z", Step(1, "")).unit:
        unit = "pixel"  # any other would give the pixels a size of 1 in it
    entries: dict[str, Any] = {"unit": unit} if unit else {}
    for letter, key in (("Z", "spacing"), ("T", "finterval")):
        if letter in steps:
            entries[key] = steps[letter].size
    for letter, usual in (("Y", unit), ("Z", unit), ("T", "s")):
        if letter in steps and steps[letter].unit not in (usual, ""):
            entries[f"{letter.lower()}unit"] = steps[letter].unit
    return entries


def _imagej_options(stack: Stack, numbers: list[int], first: np.ndarray) -> dict[str, Any]:
    metadata, steps = stack.metadata, dict(stack.metadata.steps)
    entries = dict(metadata.imagej or {})
    entries |= _imagej_steps(steps)
    labels = entries.get("Labels")
    if isinstance(labels, list) and len(labels) == len(numbers):
        entries["Labels"] = [labels[number] for number in numbers]
    # The entries with capitals go into a binary tag, which holds any text.
    entries = {key: _escaped(value) if key.islower() else value for key, value in entries.items()}
    options = {key: value for key, value in metadata.tiff.items() if key != "planarconfig"}
    if "colormap" in options and ("C" in stack.letters or first.dtype != np.uint8):
        entries.setdefault("LUTs", [as_display_table(options.pop("colormap"))])
    if {"X", "Y"} <= steps.keys():
        options["resolution"] = 1 / steps["X"].size, 1 / steps["Y"].size
        options["resolutionunit"] = {"inch": 2, "cm": 3}.get(steps["X"].unit, 1)
    return options | {"metadata": entries}


def _ome_steps(stack: Stack) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for letter, (size, unit) in stack.metadata.steps.items():
        key = OME_STEP_KEYS[letter]
        entries[key] = size
        unknown = "s" if letter == "T" else "pixel"
        entries[f"{key}Unit"] = _OME_UNITS.get(unit, unit) or unknown
    return entries


def _ome_entries(stack: Stack, image: int, first: np.ndarray) -> dict[str, Any]:
    stated = stack.metadata.ome or [{}]
    entries = dict(stated[min(image, len(stated) - 1)])
    # A later image of the file may have sizes of its own.
    entries = _ome_steps(stack) | entries if image else entries | _ome_steps(stack)
    if first.dtype.kind == "f":
        entries.pop("SignificantBits", None)
    lengths = {letter: length for letter, length in stack.axes if letter != "R"}
    channels = entries.pop("Channel", [])
    if len(channels) != lengths.get("C", 1):
        channels = [{} for _ in range(lengths.get("C", 1))]
    names = stack.metadata.channel_names if not image else ()
    entries["Channel"] = [dict(channel) for channel in channels]
    for channel, name in zip(entries["Channel"], names, strict=False):
        channel["Name"] = name
    by_place = entries.pop("Plane", {})
    if by_place:
        places = (dict(zip(lengths, at, strict=True)) for at in np.ndindex(*lengths.values()))
        keys = (tuple(place.get(letter, 0) for letter in "TZC") for place in places)
        entries["Plane"] = [by_place.get(key, {}) for key in keys]
    return entries


def _write_series(
    writer: Any,
    axes: Sequence[tuple[str, int]],
    planes: Iterator[np.ndarray],
    first: np.ndarray,
    options: dict[str, Any],
) -> None:
    options, own_letters, own_shape = dict(options), "YXS"[: first.ndim], first.shape
    if first.ndim == 2:
        options.pop("planarconfig", None)
    elif options.get("planarconfig") == "separate":
        own_letters, own_shape = "SYX", (3, *first.shape[:2])
        planes = (np.ascontiguousarray(np.moveaxis(plane, 2, 0)) for plane in planes)
    if first.dtype != np.uint8 or first.ndim == 3:
        options.pop("colormap", None)
    if "colormap" not in options:
        options["photometric"] = "rgb" if first.ndim == 3 else "minisblack"
    letters = "".join(letter for letter, _ in axes) + own_letters
    options["metadata"] = {**options.get("metadata", {}), "axes": letters}
    shape = (*(length for _, length in axes), *own_shape)
    writer.write(planes, shape=shape, dtype=first.dtype, **options)


def plane_order(stack: Stack, dialect: str) -> tuple[list[tuple[str, int]], list[int]]:
    """Give the axes as they are written, and the planes' numbers in that order."""
    order = list(range(len(stack.axes)))
    if dialect == "imagej":
        order.sort(key=lambda at: "TZC".index(stack.letters[at]))
    numbers = np.arange(len(stack.pages)).reshape(stack.shape).transpose(order)
    return [stack.axes[at] for at in order], numbers.ravel().tolist()


def write_tiff(file: BinaryIO, name: str, stack: Stack, planes_for: Planes) -> None:
    """Write planes that are like those of `stack`. Each is asked for once, when it is due."""
    import tifffile

    (first,) = planes_for([0])
    dialect = dialect_for(name, stack, first) if stack.is_uniform else "plain"
    axes, numbers = plane_order(stack, dialect)
    planes = _after(first, planes_for(numbers[1:]), is_uniform=stack.is_uniform)
    is_big = len(numbers) * (first.nbytes + _BYTES_A_PAGE) > _LARGEST_CLASSIC
    kinds: dict[str, Any] = {"imagej": dialect == "imagej", "ome": dialect == "ome"}
    with tifffile.TiffWriter(file, bigtiff=is_big and dialect != "imagej", **kinds) as writer:
        if dialect == "imagej":
            # Past 4 GB, ImageJ puts all planes behind the first page's tags.
            options = _imagej_options(stack, numbers, first) | {"truncate": is_big}
            _write_series(writer, axes, planes, first, options)
        elif dialect == "ome":
            images, inner = dict(axes).get("R", 1), [axis for axis in axes if axis[0] != "R"]
            for image in range(images):
                options = {**stack.metadata.tiff, "metadata": _ome_entries(stack, image, first)}
                own = islice(planes, math.prod(length for _, length in inner))
                _write_series(writer, inner, own, first, options)
        elif stack.is_uniform:
            options = {**stack.metadata.tiff, "metadata": _ome_steps(stack)}
            _write_series(writer, axes, planes, first, options)
        else:
            for plane in planes:
                colours = "rgb" if plane.ndim == 3 else "minisblack"
                writer.write(plane, photometric=colours, metadata=None)


def _after(first: np.ndarray, rest: Iterator[np.ndarray], is_uniform: bool) -> Iterator[np.ndarray]:
    yield np.ascontiguousarray(first)
    for plane in rest:
        yield np.ascontiguousarray(plane, first.dtype if is_uniform else None)
