"""The denoisers that use the noise's autocorrelation."""

import numpy as np
import pytest

from sensitivity import InputWarning, NoiseLevel, denoise, metrics
from sensitivity.denoisers import bm3d_fast, dual_tree
from sensitivity.noise.autocorrelation import gaussian_table
from sensitivity.noise.correlation import dct_basis
from sensitivity.noise.level import as_white
from sensitivity.noise.models import add_noise
from tests import literal
from tests.helpers import colour_photo, photo, with_noise
from tests.noise.tables import SLANTED, SLANTED_FILTER, STREAKS, table_of

USERS = [("dct", {}), ("wavelet", {"transform": "dual-tree"}), ("bm3d-fast", {})]


def additive(sigma, table):
    return NoiseLevel(sigma**2, 0, 1, 255, autocorrelation=table)


def drawn(clean, level):
    return add_noise(clean, level, np.random.default_rng(0)).astype(float)


def test_dct_matches_its_twin():
    level = NoiseLevel(100, 1, 1, 255, autocorrelation=SLANTED)
    noisy, one_block = drawn(photo(30, 41), level), np.zeros(1, int)
    variances = literal.bm3d_variances(SLANTED, one_block, one_block, dct_basis(), np.eye(1), {})
    twin = literal.dct_filter(noisy, 100, 1, 1, gains=np.sqrt(variances[0]))
    np.testing.assert_allclose(denoise(noisy, "dct", level), twin, atol=1e-3)


@pytest.mark.parametrize("transform", ["haar", "db3", "bior2.2"])
def test_wavelet_matches_its_twin(transform):
    level = additive(20, SLANTED)
    noisy = drawn(photo(45, 52), level)
    twin = literal.wavelet_filter(noisy, 20, SLANTED_FILTER, transform, 2)
    image = denoise(noisy, "wavelet", level, transform=transform, levels=2)
    np.testing.assert_allclose(image, twin, atol=1e-9)


@pytest.mark.parametrize("transform", ["dual-tree", "double-density"])
def test_each_complex_band_has_the_gain_of_its_twin(transform):
    def bands_and_gains(image, table=None):
        found = []
        dual_tree.shrink_image(
            image, transform, 2, lambda band, gain: found.append((band.copy(), gain)) or 1, table
        )
        return tuple(zip(*found, strict=True))

    twin = literal.band_gains(lambda image: bands_and_gains(image)[0], SLANTED_FILTER, 2)
    np.testing.assert_allclose(bands_and_gains(np.zeros((8, 8)), SLANTED)[1], twin, rtol=1e-9)


@pytest.mark.parametrize(
    ("clean", "table", "profile"),
    [
        (photo(20, 23), SLANTED, "normal"),
        (photo(9, 110), table_of(np.ones((1, 30))), "quick"),
        (colour_photo(17, 18), gaussian_table(1.2), "quick"),
    ],
    ids=["slanted", "long streaks over two tiles", "colour"],
)
def test_bm3d_fast_matches_its_twin(clean, table, profile):
    level = additive(20, table)
    noisy = with_noise(clean, 10)
    image = denoise(noisy, "bm3d-fast", level, profile=profile)
    twin = literal.bm3d(noisy, 20, bm3d_fast.PROFILES[profile], table)
    assert np.median(abs(image - twin)) < 2e-3
    assert np.sqrt(np.mean((image - twin) ** 2)) < 0.04


@pytest.mark.parametrize(("method", "params"), USERS)
@pytest.mark.parametrize("model", [(400, 0, 1), (30, 4, 1), (30, 0.04, 2)], ids=str)
def test_being_told_pays_inside_the_stabilising_transforms_too(method, params, model):
    clean, level = photo(96, 96), NoiseLevel(*model, 255, autocorrelation=STREAKS)
    noisy = drawn(clean, level)
    told, white, turned = (
        metrics.psnr(clean, denoise(noisy, method, each, **params), 255)
        for each in (level, as_white(level), NoiseLevel(*model, 255, autocorrelation=STREAKS.T))
    )
    assert told > white + 0.7
    assert told > turned + 0.7


@pytest.mark.parametrize(("method", "params"), USERS)
def test_no_step_between_white_and_nearly_white(method, params):
    clean = photo(96, 96)
    noisy = with_noise(clean, 20)
    white, nearly = (
        metrics.psnr(clean, denoise(noisy, method, additive(20, table), **params), 255)
        for table in (None, table_of([[1, 1e-7]]))
    )
    # Told any table, BM3D allows for the noise that overlapping blocks share.
    assert nearly == pytest.approx(white, abs=0.15 if method == "bm3d-fast" else 1e-3)


@pytest.mark.parametrize(("method", "params"), USERS)
@pytest.mark.parametrize(
    "table",
    [gaussian_table(16), table_of([[1, -1], [-1, 1]]), table_of([[1] * 100]), STREAKS.round(1)],
    ids=["widest", "no power at DC", "longer than the image", "some negative power"],
)
def test_extreme_tables_do_no_harm(method, params, table):
    clean, level = photo(40, 40), additive(10, table)
    noisy = drawn(clean, level)
    image = denoise(noisy, method, level, **params)
    assert metrics.psnr(clean, image, 255) > metrics.psnr(clean, noisy, 255) - 0.5


def test_the_others_take_it_as_white_and_say_so():
    noisy, level = with_noise(colour_photo(16, 16), 10), additive(10, STREAKS)
    with pytest.warns(InputWarning, match="takes the noise as white") as said:
        image = denoise(noisy, "wiener", level)
    assert len(said) == 1
    np.testing.assert_array_equal(image, denoise(noisy, "wiener", as_white(level)))
