import importlib.util

import numpy as np
import pytest
import scipy
from skimage.restoration import denoise_nl_means

import sensitivity
from sensitivity import InputError, NoiseLevel, denoise, metrics
from sensitivity.denoisers import BUILT_IN
from sensitivity.images.reading import read_picture
from sensitivity.images.sets import locate
from tests.helpers import MIXED, photo, with_noise, write_png

NEEDS_BM3D = pytest.mark.skipif(not importlib.util.find_spec("bm3d"), reason="needs the bm3d extra")
# A new built-in is tested at its defaults, with no line here. FFDNet has a file of its own.
APART = ("gaussian", "nlm", "bm3d", "ffdnet", "files")
METHODS = [
    *((method, {}) for method in BUILT_IN if method not in APART),
    ("wavelet", {"transform": "dual-tree", "mode": "soft"}),
    ("wavelet", {"transform": "double-density"}),
    ("nlm", {"search": 9}),
    pytest.param("bm3d", {}, marks=NEEDS_BM3D),
]
ALL = [*METHODS, ("gaussian", {})]
LEVELS = [NoiseLevel(100, 0, 1, 255), NoiseLevel(0, 1, 1, 255), NoiseLevel(0, 0.01, 2, 255)]


@pytest.mark.parametrize(("method", "params"), ALL)
def test_flat_and_black_images_stay_so(method, params):
    for level in (*LEVELS, NoiseLevel(0, 0, 1, 255)):
        for intensity in (0, 200):
            image = denoise(np.full((24, 24), intensity, np.uint8), method, level, **params)
            np.testing.assert_allclose(image, intensity, atol=1.1 if level.k else 1e-3)


@pytest.mark.parametrize("method", ["dct", "nlm", "bm3d-fast"])
@pytest.mark.parametrize("level", LEVELS[:2], ids=["additive", "photons"])
def test_a_pixel_that_would_spoil_its_neighbours_is_named(method, level):
    noisy = with_noise(photo(24, 24), 10)
    for value in (1e300, -3.4e38, 1e12):
        noisy[5, 5] = value
        with pytest.raises(InputError, match="marks missing data"):
            denoise(noisy, method, level)
    noisy[5, 5] = 1e9
    with pytest.warns(sensitivity.InputWarning, match="may spoil"):
        denoise(noisy, method, level)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("scale", [1e20, 1e45])
def test_bm3d_fast_refuses_an_image_that_float32_cannot_hold(scale):
    noisy = with_noise(photo(24, 24), 10) * scale
    with pytest.raises(InputError, match="set peak"):
        denoise(noisy, "bm3d-fast", NoiseLevel(100 * scale**2, 0, 1, 255))


def test_the_strength_of_bm3d_fast_multiplies_its_sigma():
    noisy = with_noise(photo(32, 32), 10)
    stronger = denoise(noisy, "bm3d-fast", NoiseLevel(100, 0, 1, 255), strength=2)
    np.testing.assert_allclose(stronger, denoise(noisy, "bm3d-fast", NoiseLevel(400, 0, 1, 255)))


@pytest.mark.parametrize(("method", "params"), ALL)
def test_a_partly_black_image_gives_no_nan(method, params):
    noisy = np.zeros((48, 48))
    noisy[:8, :8] = with_noise(photo(8, 8), 10)
    assert abs(denoise(noisy, method, LEVELS[0], **params)[-4:, -4:]).max() < 10


@pytest.mark.parametrize(("method", "params"), METHODS)
def test_told_no_noise_the_image_comes_back(method, params):
    noisy = with_noise(photo(24, 24), 10)
    image = denoise(noisy, method, NoiseLevel(0, 0, 2, 255), **params)
    np.testing.assert_array_equal(image, noisy)
    assert image is not noisy


@pytest.mark.parametrize(("method", "params"), ALL)
def test_the_same_psnr_at_every_bit_depth(run, method, params):
    clean, found = photo(40, 40, "astronaut"), []
    write_png("8.png", clean)
    write_png("16.png", clean * np.uint16(257))
    np.save("float.npy", clean / 255)
    for file, scale in (("8.png", 1), ("16.png", 257), ("float.npy", 1 / 255)):
        noise = MIXED | {"var_si": 100 * scale**2, "k": 3 * scale}
        ds = run(images={"paths": [file]}, noise=[noise], denoiser=[{"method": method, **params}])
        found.append(ds.psnr.item())
    assert found[0] > ds.psnr_noisy.item() + 1
    assert found == pytest.approx([found[0]] * 3, abs=0.002)


def test_wiener_is_scipys_away_from_the_border():
    noisy = with_noise(photo(40, 40), 10)
    expected = scipy.signal.wiener(noisy, 5, 100)
    np.testing.assert_allclose(
        denoise(noisy, "wiener", LEVELS[0], window=5)[2:-2, 2:-2], expected[2:-2, 2:-2]
    )


def test_wiener_told_nothing_takes_the_mean_local_variance():
    noisy = with_noise(photo(20, 20), 10)
    variance = scipy.ndimage.generic_filter(noisy, np.var, 7, mode="reflect").mean()
    np.testing.assert_allclose(
        denoise(noisy, "wiener"), denoise(noisy, "wiener", NoiseLevel(variance, 0, 1, 255))
    )
    assert not denoise(np.zeros((9, 9)), "wiener").any()


@pytest.mark.parametrize(
    ("method", "name", "psnr", "ssim"),
    [
        ("dct", "boat", 29.09, None),
        ("dct", "couple", 28.85, None),
        pytest.param("bm3d", "boat", 29.93, 0.802, marks=[NEEDS_BM3D, pytest.mark.thorough]),
        ("bm3d-fast", "boat", 29.93, None),
        ("bm3d-fast", "couple", 29.75, None),
    ],
)
def test_reference_figures_for_additive_noise(standard_images, method, name, psnr, ssim):
    """On the figures' own sample, since PSNR moves by 0.03 dB from one sample to the next."""
    clean = read_picture(locate("denoiselab", name)).pixels
    image = denoise(with_noise(clean, 25, seed=0), method, NoiseLevel(625, 0, 1, 255))
    assert metrics.psnr(clean, image, 255) == pytest.approx(psnr, abs=0.1)
    if ssim:
        assert metrics.ssim(clean, image, 255) == pytest.approx(ssim, abs=0.002)


def test_a_missing_extra_stops_at_once_and_spoils_nothing_else(run, workers, monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name, *a: None if name == "bm3d" else find(name, *a)
    )
    with pytest.raises(InputError, match=r'pip install "\.\[bm3d\]"'):
        run(denoiser=[{"method": "dct"}, {"method": "bm3d"}])
    assert not workers.jobs
    assert run().psnr.notnull().all()


@pytest.mark.parametrize(
    ("method", "noise", "params", "words"),
    [
        ("dct", LEVELS[0], {"bta": 2}, 'did you mean "beta"'),
        ("dct", None, {}, "without a noise level"),
        ("dct", 25, {}, "must be NoiseLevel"),
        ("wiener", None, {"window": 4}, "must be odd"),
        ("wavelet", None, {"threshold": 0.1}, "peak="),
        ("wavelet", LEVELS[0], {"transform": "dmey"}, "invert"),
        ("dtc", LEVELS[0], {}, 'did you mean "dct"'),
    ],
)
def test_bad_calls(method, noise, params, words):
    with pytest.raises(InputError, match=words):
        sensitivity.denoise(photo(16, 16), method, noise, **params)


def test_the_callers_image_is_kept():
    noisy = with_noise(photo(32, 32), 10)
    kept = noisy.copy()
    assert metrics.mse(denoise(noisy, "wavelet", LEVELS[1]), kept) > 1
    np.testing.assert_array_equal(noisy, kept)


def test_nlm_compares_one_pixel_less_than_its_patch():
    """The manual says so. A spike changes the weights of as many rows as a patch has."""
    image = with_noise(np.zeros((41, 41)), 10)
    spiked = image.copy()
    spiked[20, 20] = 60
    before, after = (denoise(x, "nlm", LEVELS[0], patch=7, search=3) for x in (image, spiked))
    assert (abs(after - before) > 1e-4).any(axis=1).sum() == 6 + 2


@pytest.mark.parametrize(
    ("shape", "patch", "search", "strength"),
    [((140, 270), 7, 21, 0.6), ((33, 47), 3, 7, 1.5), ((9, 5), 5, 31, 0.3), ((20, 20), 11, 1, 0.6)],
)
def test_nlm_gives_the_pixels_of_scikit_image(shape, patch, search, strength):
    noisy = with_noise(photo(*shape) + 30000.0, 10)
    noisy[3, 3] += 30000  # a hot pixel must not spoil the running sums
    expected = 10 * denoise_nl_means(noisy / 10, patch, search // 2, h=strength, sigma=1.0)
    found = denoise(noisy, "nlm", LEVELS[0], patch=patch, search=search, strength=strength)
    # A patch that lies right at the cutoff may fall on either side of it.
    np.testing.assert_allclose(found, expected, rtol=0, atol=0.05)
    assert abs(found - expected).mean() < 1e-3
