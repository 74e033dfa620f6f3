"""A study of the channel "RGB" denoises and scores the three colours together."""

import csv
from pathlib import Path

import numpy as np
import pytest
import tifffile

from sensitivity import NoiseLevel, denoise, metrics
from tests.helpers import MIXED, colour_photo, write_png, write_study

CLEAN = colour_photo(40, 48)
IMAGES = {"paths": ["rgb.png"], "channels": ["RGB"]}
LEVEL = NoiseLevel(30, 1, 1, 255)


@pytest.fixture
def noisy(cli):
    write_png("rgb.png", CLEAN)
    assert cli("noisy", write_study(images=IMAGES), "-o", "noisy").status == 0
    with Path("noisy/index.csv").open() as file:
        return Path("noisy", next(csv.DictReader(file))["file"])


def test_each_plane_has_its_own_noise(noisy):
    noise = (tifffile.imread(noisy) - CLEAN).reshape(-1, 3)
    assert abs(np.corrcoef(noise.T) - np.eye(3)).max() < 0.08
    assert noise.var(axis=0) == pytest.approx(30 + CLEAN.mean(axis=(0, 1)), rel=0.1)


@pytest.mark.parametrize("method", ["dct", "wiener", "bm3d-fast"])
def test_psnr_is_over_all_planes_and_other_metrics_are_their_mean(noisy, run, method):
    ds = run(images=IMAGES, denoiser=[{"method": method}], errors={"delta_k": [-0.5, 0]})
    image = denoise(tifffile.imread(noisy), method, NoiseLevel(30, 0.5, 1, 255))
    each = [metrics.ssim(CLEAN[..., at], image[..., at], 255) for at in range(3)]
    told = ds.sel(delta_k=-0.5)
    assert told.psnr.item() == pytest.approx(
        10 * np.log10(255**2 / np.mean((image - CLEAN) ** 2)), abs=1e-3
    )
    assert told.ssim.item() == pytest.approx(np.mean(each), abs=1e-5)
    assert metrics.ssim(CLEAN, image, 255) == pytest.approx(np.mean(each))


def test_plug_ins_files_estimators_and_inspect_all_take_colour(noisy, run, cli):
    def mine(image, noise):
        assert image.shape[2:] == (3,)
        return denoise(image, "wiener", noise)

    Path("back").mkdir()
    tifffile.imwrite(
        Path("back", noisy.name), mine(tifffile.imread(noisy), LEVEL), photometric="rgb"
    )
    entries = [{"method": mine}, {"method": "files", "folder": "back"}, {"method": "wiener"}]
    ds = run(images=IMAGES, noise=[MIXED], denoiser=entries, estimator=[{"method": "dct-scatter"}])
    assert np.ptp(ds.psnr.values) == 0
    assert ds.estimated_k.notnull().all()
    assert cli("inspect", "study.toml").status == 0
    assert Path("inspect.png").is_file()
