"""Files that hold several images, and other programs' odd files."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

from sensitivity import InputError
from sensitivity.images.reading import read_picture
from sensitivity.images.sources import Source, each_page
from tests.helpers import photo, write_dng

STACK = np.array([photo(24, 32) // 2 + shift for shift in range(6)], np.uint8)


def planes(path):
    return {page.label: page.read() for page in each_page(Source("s", Path(path)))}


@pytest.mark.parametrize(
    ("shape", "options", "last"),
    [
        ((6,), {"metadata": None}, "s_5"),
        (
            (6,),
            {"imagej": True, "truncate": True, "metadata": {"axes": "TYX"}},
            "s_5",
        ),  # all behind one page
        ((3, 2), {"imagej": True, "metadata": {"axes": "ZCYX"}}, "s_z2_c1"),
        ((2, 3), {"ome": True, "metadata": {"axes": "TZYX"}}, "s_t1_z2"),
    ],
)
def test_a_stack_is_one_image_for_each_plane(run, shape, options, last):
    tifffile.imwrite("s.tif", STACK.reshape(*shape, 24, 32), photometric="minisblack", **options)
    np.testing.assert_array_equal([each.pixels for each in planes("s.tif").values()], STACK)
    ds = run(images={"paths": ["s.tif"]})
    assert ds.sizes["image"] == 6
    assert ds.image.values[-1] == last


def test_a_stack_that_is_cut_short_is_refused(folder):
    tifffile.imwrite("s.tif", STACK, imagej=True, truncate=True)
    Path("s.tif").write_bytes(Path("s.tif").read_bytes()[:-900])
    with pytest.raises(InputError, match="cut short"):
        planes("s.tif")


def test_a_raw_file_is_its_mosaics_planes_with_the_files_levels(run):
    pytest.importorskip("rawpy", reason="needs the raw extra")
    mosaic = photo(64, 80) * np.uint16(8) + np.uint16(64)
    write_dng("s.dng", mosaic, 64, 4095, (1e-4, 1e-7))
    np.testing.assert_array_equal(planes("s.dng")["s_G2"].pixels, mosaic[1::2, ::2])
    ds = run(images={"paths": ["s.dng"]})
    assert ds.image.values.tolist() == ["s_R", "s_G1", "s_G2", "s_B"]
    assert set(ds.black.values) == {64}
    assert set(ds.peak.values) == {4095}


def test_other_programs_odd_files_are_read_or_refused_by_their_cause(standard_images):
    folder = standard_images / "formats"
    with tifffile.TiffFile(folder / "movie.stk") as file:
        movie = file.asarray()
    np.testing.assert_array_equal([p.pixels for p in planes(folder / "movie.stk").values()], movie)
    assert read_picture(folder / "testfax4.tiff").pixels.mean() == pytest.approx(228.47, abs=0.005)
    for name in ("deflate-last-strip-extra-data", "ojpeg_zackthecat_subsamp22_single_strip"):
        assert read_picture(folder / f"{name}.tiff").pixels.std() > 10
    with pytest.raises(InputError, match="bitfields") as refusal:
        read_picture(folder / "rgb32bf.bmp")
    assert "damaged" not in str(refusal.value)
