"""What a TIFF file says of its sizes, units, channels and display, in each program's dialect."""

import json
import math
import re
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import numpy as np

from sensitivity.images.stack import Axes, Metadata, Step, known_steps
from sensitivity.images.tiff_pixels import ORIENTATION, has_display_table, palette_colours

_IMAGEJ_LAYOUT_KEYS = ("ImageJ", "SCIFIO", "images", "channels", "slices", "frames", "order")
OME_STEP_KEYS = {
    "X": "PhysicalSizeX",
    "Y": "PhysicalSizeY",
    "Z": "PhysicalSizeZ",
    "T": "TimeIncrement",
}
_OME_NOT_KEPT = ("ID", "SamplesPerPixel", "TheC", "TheT", "TheZ")
_RESOLUTION_UNITS = {2: "inch", 3: "cm"}
_X_RESOLUTION, _Y_RESOLUTION = 282, 283


def shaped_size(description: str) -> int:
    """Give the number of values that tifffile's own description promises, or 0."""
    try:
        return math.prod(json.loads(description)["shape"])
    except (ValueError, KeyError, TypeError):
        return 0


def _pixel_sizes(page: Any) -> list[float | None]:
    """Give the width and the height of a pixel, in the unit that the resolution is per."""
    fractions = [page.tags.valueof(tag, (0, 0)) for tag in (_X_RESOLUTION, _Y_RESOLUTION)]
    return [length / pixels if pixels and length else None for pixels, length in fractions]


def _plain(page: Any) -> Metadata:
    options: dict[str, Any] = {}
    steps: dict[str, Step] = {}
    width, height = _pixel_sizes(page)
    if width and height:
        fractions = tuple(page.tags.valueof(tag) for tag in (_X_RESOLUTION, _Y_RESOLUTION))
        options = {"resolution": fractions, "resolutionunit": int(page.resolutionunit)}
        if unit := _RESOLUTION_UNITS.get(page.resolutionunit):
            steps = known_steps(X=(width, unit), Y=(height, unit))
    if has_display_table(page) and page.bitspersample == 8:
        options["colormap"] = page.colormap
    if page.samplesperpixel > 1 and page.planarconfig == 2:
        options["planarconfig"] = "separate"
    return Metadata(steps, tiff=options)


def _unescaped(text: object) -> str:
    r"""ImageJ writes µ as \u00B5."""
    return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda code: chr(int(code[1], 16)), str(text))


def as_display_table(colormap: np.ndarray) -> np.ndarray:
    """Give a TIFF palette as ImageJ keeps one: three rows of 256 bytes."""
    colours = palette_colours(colormap)
    return np.ascontiguousarray(
        (colours if colours.dtype == np.uint8 else colours >> 8).T, np.uint8
    )


def _tables_of_channels(file: Any, series: Any) -> list[np.ndarray]:
    """Some programs give each page a palette, where ImageJ lists the channels' tables."""
    lengths = dict(zip(series.axes, series.shape, strict=True))
    later = series.axes[series.axes.index("C") + 1 : series.axes.index("Y")]
    stride = math.prod(lengths[letter] for letter in later)
    numbers = [min(channel * stride, len(file.pages) - 1) for channel in range(lengths["C"])]
    return [as_display_table(file.pages[number].aspage().colormap) for number in numbers]


def _imagej(file: Any, series: Any, plain: Metadata) -> Metadata:
    entries = dict(file.imagej_metadata)
    unit = _unescaped(entries.get("unit", ""))
    steps = dict(plain.steps) if plain.steps.get("X", (1,))[0] != 1 else {}
    if unit not in ("", "pixel"):
        width, height = _pixel_sizes(series.keyframe)
        steps = known_steps(X=(width, unit), Y=(height, _unescaped(entries.get("yunit", unit))))
    steps |= known_steps(
        Z=(entries.get("spacing"), _unescaped(entries.get("zunit", unit))),
        T=(entries.get("finterval"), _unescaped(entries.get("tunit", "s"))),
    )
    if "colormap" in plain.tiff and "C" in series.axes and "LUTs" not in entries:
        entries["LUTs"] = _tables_of_channels(file, series)
        entries.setdefault("mode", "color")
    others = {key: value for key, value in entries.items() if key not in _IMAGEJ_LAYOUT_KEYS}
    return replace(plain, steps=steps, imagej=others)


def _kept_attributes(element: ElementTree.Element) -> dict[str, str]:
    return {key: value for key, value in element.attrib.items() if key not in _OME_NOT_KEPT}


def _ome_image(image: ElementTree.Element) -> dict[str, Any]:
    """Give an image's entries as tifffile's writer takes them; planes are by their place."""
    pixels = image.findall("{*}Pixels")[0]
    entries: dict[str, Any] = _kept_attributes(image)
    for key in ("AcquisitionDate", "Description"):
        if text := image.findtext(f"{{*}}{key}"):
            entries[key] = text
    kept = (*OME_STEP_KEYS.values(), "SignificantBits")
    entries |= {key: value for key, value in pixels.attrib.items() if key.startswith(kept)}
    entries["Channel"] = [_kept_attributes(each) for each in pixels.findall("{*}Channel")]
    entries["Plane"] = {
        tuple(int(plane.get(f"The{letter}", 0)) for letter in "TZC"): _kept_attributes(plane)
        for plane in pixels.findall("{*}Plane")
    }
    return entries


def _ome(file: Any, used: list[Any], plain: Metadata) -> Metadata:
    try:
        images = ElementTree.fromstring(file.ome_metadata).findall("{*}Image")
    except ElementTree.ParseError:
        return plain
    # Of an acquisition in several files, this one's images are those that name it.
    own = [
        image
        for image in images
        if any(each.get("FileName") == file.filename for each in image.iterfind(".//{*}UUID"))
    ]
    entries = [_ome_image(image) for image in (own or images)[: len(used)]]
    if not entries:
        return plain
    first = entries[0]
    stated = {
        letter: (first.get(key), first.get(f"{key}Unit", "s" if letter == "T" else "µm"))
        for letter, key in OME_STEP_KEYS.items()
    }
    names = [channel.get("Name", "") for channel in first["Channel"]]
    steps = {**plain.steps, **known_steps(**stated)}
    return replace(plain, steps=steps, channel_names=names if all(names) else (), ome=entries)


def _micro_manager(file: Any, found: Metadata) -> Metadata:
    """Of several files, only one has the OME entries. Each has this summary."""
    summary = file.micromanager_metadata.get("Summary") or {}
    pixel = summary.get("PixelSize_um"), "µm"
    depth = abs(summary.get("z-step_um") or 0), "µm"
    interval = (summary.get("Interval_ms") or 0) / 1000, "s"
    steps = {**found.steps, **known_steps(X=pixel, Y=pixel, Z=depth, T=interval)}
    return replace(found, steps=steps, channel_names=summary.get("ChNames") or found.channel_names)


def _lsm(file: Any) -> Metadata:
    stated = file.lsm_metadata
    steps = {letter: (1e6 * stated[f"VoxelSize{letter}"], "µm") for letter in "XYZ"}
    if stated["DimensionZ"] < 2:
        del steps["Z"]
    names = (stated.get("ChannelColors") or {}).get("ColorNames", ())
    return Metadata(known_steps(**steps, T=(stated.get("TimeIntervall"), "s")), names)


def _stk(file: Any, plain: Metadata) -> Metadata:
    stated = file.stk_metadata
    if not (unit := stated.get("CalibrationUnits")):
        return plain
    steps = {letter: (stated.get(f"{letter}Calibration"), unit) for letter in "XY"}
    depth = abs(np.ravel(stated.get("ZDistance", 0))[0]), unit
    return replace(plain, steps=known_steps(**steps, Z=depth))


def _shaped(file: Any, plain: Metadata) -> Metadata:
    """The writer of this package puts here what neither ImageJ nor OME can hold."""
    stated = file.shaped_metadata[0]
    steps = {
        letter: (stated.get(key), str(stated.get(f"{key}Unit", "")))
        for letter, key in OME_STEP_KEYS.items()
        if isinstance(stated.get(key), int | float)
    }
    return replace(plain, steps={**plain.steps, **known_steps(**steps)})


def of_file(file: Any, used: list[Any], axes: Axes | None, is_part: bool) -> Metadata:
    """Read the metadata of an open file, whose `used` series have these `axes`, if regular."""
    page = used[0].keyframe
    found = _plain(page)
    if file.is_lsm:
        found = _lsm(file)
    if file.is_stk:
        found = _stk(file, found)
    if used[0].kind == "shaped":
        found = _shaped(file, found)
    if file.is_imagej and file.imagej_metadata:
        found = _imagej(file, used[0], found)
    if file.is_ome:
        found = _ome(file, used, found)
    if file.is_micromanager:
        found = _micro_manager(file, found)
    if found.ome and (axes is None or (is_part and not file.is_micromanager)):
        found = replace(found, ome=[{}])  # its channels and planes are not the ones that were read
    if len(found.channel_names) != dict(axes or []).get("C", 1):
        found = replace(found, channel_names=())
    return _turned(found) if page.tags.valueof(ORIENTATION, 1) in (5, 6, 7, 8) else found


def _turned(found: Metadata) -> Metadata:
    """The reader turns such a picture upright, so its width and height change places."""
    other = {"X": "Y", "Y": "X"}
    options = dict(found.tiff)
    if "resolution" in options:
        options["resolution"] = options["resolution"][::-1]
    steps = {other.get(letter, letter): step for letter, step in found.steps.items()}
    return replace(found, steps=steps, tiff=options)
