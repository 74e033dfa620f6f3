import csv
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import tifffile

from sensitivity import InputError, InputWarning, NoiseLevel, denoise, metrics
from sensitivity.images.reading import read_picture
from tests.helpers import MIXED, verdict_lines, write_study

TABLES = {
    "noise": [{"model": "awgn", "sigma": [7.5, 20], "quantize": True}, MIXED | {"name": "a/b é"}],
    "denoiser": [{"method": "files", "folder": "back"}, {"method": "wiener"}],
}


@pytest.fixture
def exported(cli):
    """The rows of index.csv, with each image denoised as by another program."""
    assert cli("noisy", write_study(**TABLES), "-o", "noisy").status == 0
    with Path("noisy/index.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    Path("back").mkdir()
    for row in rows:
        level = NoiseLevel(
            *(float(row[key]) for key in ("true_var_si", "true_k", "exponent", "peak"))
        )
        image = denoise(read_picture(Path("noisy", row["file"])).pixels, "wiener", level)
        tifffile.imwrite(Path("back", row["file"]).with_suffix(".tif"), image)
    return rows


def test_the_way_out_and_back_is_exact(exported, run):
    assert list(exported[0])[:6] == ["file", "image", "channel", "noise", "realization", "sigma"]
    assert [row["file"][-3:] for row in exported] == ["png", "png", "tif"] * 2
    ds = run(**TABLES)
    np.testing.assert_array_equal(ds.psnr.sel(denoiser="files"), ds.psnr.sel(denoiser="wiener"))
    assert ds.seconds.sel(denoiser="files").isnull().all()
    clean, noisy = (
        read_picture(Path(name)).pixels for name in ("a.png", f"noisy/{exported[2]['file']}")
    )
    assert metrics.psnr(clean, noisy, 255) == pytest.approx(ds.psnr_noisy[0, 0, 1, 0, 0].item())


def test_a_changed_file_is_scored_again(exported, run, workers):
    run("out", **TABLES)
    file = Path("back", exported[2]["file"])
    tifffile.imwrite(file, tifffile.imread(file) + 1)
    run("out", **TABLES)
    assert len(workers.jobs) == 1


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (None, "1 of 6 .* missing"),
        (lambda x: x[:, :-1].T, "has shape"),
        (lambda x: x[1:], "has shape"),
    ],
)
def test_a_bad_file_is_named_before_any_work(exported, run, workers, change, words):
    file = Path("back", exported[-1]["file"])
    pixels = tifffile.imread(file)
    file.unlink()
    if change:
        tifffile.imwrite(file, change(pixels))
    with pytest.raises(InputError, match=words) as refusal:
        run(**TABLES)
    assert file.name in str(refusal.value)
    assert not workers.jobs


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda x: x / 255, "another scale"),
        (lambda x: x * 257, "another scale"),
        (lambda x: np.full_like(x, 255), "all one bright value"),
        (np.transpose, "transposed"),
        (np.flipud, "upside down"),
    ],
)
def test_a_slip_in_a_file_fails_its_own_cell(exported, run, change, words):
    file = Path("back", exported[-1]["file"])
    tifffile.imwrite(file, change(tifffile.imread(file)))
    with pytest.warns(InputWarning, match=f"files failed in 1 of 6 cases: .*{words}"):
        ds = run(**TABLES)
    assert ds.psnr.sel(denoiser="files", noise="awgn").notnull().all()
    assert ds.psnr.sel(denoiser="files", noise="a/b é", image="b").isnull().all()


def test_a_mat_file_is_read(exported, run):
    file = Path("back", exported[-1]["file"])
    scipy.io.savemat(file.with_suffix(".mat"), {"denoised": tifffile.imread(file), "sigma": 3})
    file.unlink()
    ds = run(**TABLES)
    np.testing.assert_array_equal(ds.psnr.sel(denoiser="files"), ds.psnr.sel(denoiser="wiener"))


def test_files_are_not_measured_against_errors(exported, run):
    lines = verdict_lines(run(**TABLES, errors={"delta_v": [-0.5, 0, 0.5]}))
    assert "files was not measured with a wrong estimate, so it has no limits" in lines
    assert not any(line.startswith("For files") for line in lines)
