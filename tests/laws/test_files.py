"""A file comes back whole. The output is read with tifffile, never with our own reader."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile

import sensitivity

UNCHANGED = ["--method", "dct", "--var-si", 0]  # told that there is no noise
ORDERS = [
    "".join(letters) for count in range(4) for letters in itertools.permutations("TZC", count)
]


def some_stack(rng, letters, colour):
    lengths = rng.permutation([2, 3, 5])[: len(letters)].tolist()
    kind = "u1" if colour else rng.choice(["u1", "u2", "i2", "f4"])
    shape = (*lengths, *rng.integers(8, 20, 2), *([3] if colour else []))
    values = rng.integers(0, 256 if kind == "u1" else 30000, shape).astype(kind)
    if letters and rng.random() < 0.5:
        values[(0,) * len(letters)] = 0  # a black frame
    return values, letters + ("YXS" if colour else "YX")


def write_imagej(path, values, axes, sizes):
    """By hand, as tifffile writes one order only."""
    lengths = dict(zip(axes, values.shape, strict=True))
    letters = axes[: axes.index("Y")]
    order = letters[::-1] + "".join(letter for letter in "CZT" if letter not in letters)
    names = {"C": "channels", "Z": "slices", "T": "frames"}
    lines = ["ImageJ=1.54f", f"images={np.prod(values.shape[: len(letters)], dtype=int)}"]
    lines += [f"{names[letter]}={lengths[letter]}" for letter in letters]
    lines += [f"order={order.lower()}", "unit=µm", f"spacing={sizes['Z']}", "zunit=nm"]
    lines += [f"finterval={sizes['T']}", "tunit=ms", "cf=0", "c0=-3.5", "c1=0.25", "vunit=pH"]
    tifffile.imwrite(
        path,
        values,
        photometric="rgb" if "S" in axes else "minisblack",
        resolution=(1 / sizes["X"], 1 / sizes["Y"]),
        resolutionunit=1,
        description="\n".join(lines).encode("latin-1"),
        metadata=None,
    )


def write_ome(path, values, axes, sizes):
    metadata = {"axes": axes, "TimeIncrement": sizes["T"], "TimeIncrementUnit": "ms"}
    for letter, unit in (("X", "µm"), ("Y", "µm"), ("Z", "nm")):
        metadata |= {f"PhysicalSize{letter}": sizes[letter], f"PhysicalSize{letter}Unit": unit}
    if "C" in axes:
        metadata["Channel"] = {"Name": [f"é<{n}>" for n in range(values.shape[axes.index("C")])]}
    colours = "rgb" if "S" in axes else "minisblack"
    compression = "zlib" if values.size % 2 else None
    tifffile.imwrite(
        path, values, photometric=colours, ome=True, metadata=metadata, compression=compression
    )


def all_that_it_says(path):
    with tifffile.TiffFile(path) as file:
        (series,) = file.series
        order = [series.axes.index(letter) for letter in "TZCYXS" if letter in series.axes]
        said = {"axes": sorted(series.axes), "kind": series.kind}
        if file.is_ome:
            pattern = r'(PhysicalSize\w+|TimeIncrement\w*|Channel [^>]*? Name)="([^"]*)"'
            said["ome"] = sorted(re.findall(pattern, file.ome_metadata))
        else:
            keys = ("unit", "spacing", "zunit", "finterval", "tunit", "cf", "c0", "c1", "vunit")
            # The description as it is stored, as releases of tifffile decode it differently.
            stored = dict(re.findall(r"(?m)^(\w+)=(.*)$", file.pages.first.description))
            said |= {key: stored[key].replace("\\u00B5", "µ") for key in keys}
            said["resolution"] = np.round(file.pages.first.resolution, 5).tolist()
        return series.asarray().transpose(order), said


@pytest.mark.parametrize("write", [write_imagej, write_ome])
@pytest.mark.parametrize("letters", ORDERS)
def test_a_file_comes_back_whole(cli, letters, write):
    rng = np.random.default_rng([ORDERS.index(letters), write is write_ome])
    for colour in (False, True):
        values, axes = some_stack(rng, letters, colour)
        sizes = dict(zip("XYZT", rng.uniform(0.1, 9, 4).round(3).tolist(), strict=True))
        write("in.tif", values, axes, sizes)
        answer = cli("denoise", "in.tif", "-o", "command.tif", *UNCHANGED)
        assert answer.status == 0, answer.err
        image = sensitivity.read_image("in.tif")
        assert "".join(image.dims) == axes
        assert [image.attrs[f"size_{x}"] for x in "xyzt"] == pytest.approx(list(sizes.values()))
        assert [image.attrs[f"unit_{x}"] for x in "xyzt"] == ["µm", "µm", "nm", "ms"]
        sensitivity.write_image("python.tif", image)
        before, said = all_that_it_says("in.tif")
        for output in ("command.tif", "python.tif"):
            after, says = all_that_it_says(output)
            np.testing.assert_array_equal(after, before, strict=True)
            assert says == said


@pytest.mark.parametrize("axes", ["YXT", "ZYXC", "TSYX", "YZX", "QQYX", "CYX"])
def test_so_does_one_in_tifffiles_own_form(cli, axes):
    lengths = {"Y": 10, "X": 12, "S": 3, "C": 5, "Q": 2}
    shape = [lengths.get(letter, 6) for letter in axes]
    values = np.random.default_rng(0).integers(0, 255, shape, np.uint8)
    colours = "rgb" if "S" in axes else "minisblack"
    tifffile.imwrite("in.tif", values, photometric=colours, metadata={"axes": axes})
    assert cli("denoise", "in.tif", "-o", "out.tif", *UNCHANGED).status == 0
    with tifffile.TiffFile("out.tif") as file:
        written = file.series[0].axes
        order = range(4) if "Q" in axes else [written.index(letter) for letter in axes]
        np.testing.assert_array_equal(file.asarray().transpose(order), values)


def test_positions_of_an_ome_file_keep_their_names(cli):
    values = np.random.default_rng(0).integers(0, 255, (2, 3, 9, 9), np.uint8)
    with tifffile.TiffWriter("in.ome.tif") as file:
        for name, stack in zip("AB", values, strict=True):
            metadata = {"axes": "TYX", "Name": name, "Plane": {"DeltaT": [0, 1.5, 4]}}
            file.write(stack, photometric="minisblack", metadata=metadata)
    assert cli("denoise", "in.ome.tif", "-o", "out.tif", *UNCHANGED).status == 0
    with tifffile.TiffFile("out.tif") as file:
        assert [(series.name, series.axes) for series in file.series] == [
            ("A", "TYX"),
            ("B", "TYX"),
        ]
        np.testing.assert_array_equal([series.asarray() for series in file.series], values)
        assert re.findall(r'DeltaT="(.*?)"', file.ome_metadata) == ["0", "1.5", "4"] * 2


def test_a_single_plane_keeps_its_resolution_and_pages_their_sizes(cli):
    values = np.random.default_rng(0).integers(0, 255, (20, 30), np.uint8)
    tifffile.imwrite("one.tif", values, resolution=(300, 150), resolutionunit="centimeter")
    cli("denoise", "one.tif", "-o", "out.tif", *UNCHANGED)
    with tifffile.TiffFile("out.tif") as file:
        assert (file.pages.first.resolution, file.pages.first.resolutionunit) == ((300, 150), 3)
    pages = [values, values[:10], values[::-1]]
    for page in pages:
        tifffile.imwrite("pages.tif", page, append=True, metadata=None)
    cli("denoise", "pages.tif", "-o", "out.tif", *UNCHANGED)
    with tifffile.TiffFile(Path("out.tif")) as file:
        assert [page.asarray().tolist() for page in file.pages] == [x.tolist() for x in pages]
