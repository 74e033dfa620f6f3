import numpy as np
import pytest

from sensitivity import NoiseLevel, denoise, metrics
from sensitivity.noise.models import add_noise, mean_signal
from sensitivity.noise.multiplicative import TangentTransform
from tests.helpers import photo

CLEAN = photo(96, 96)


def speckled(level, gamma=False):
    return add_noise(CLEAN, level, np.random.default_rng(0), gamma=gamma).astype(float)


@pytest.mark.parametrize("method", ["wavelet", "nlm", "wiener", "bm3d-fast"])
@pytest.mark.parametrize("k", [0.01, 0.1, 0.25, 1])
def test_told_the_model_is_no_worse_than_told_one_sigma(method, k):
    for var_si, gamma in ((0, False), (0, True), (1, False), (200, False)):
        level = NoiseLevel(var_si, k, 2, 255)
        noisy = speckled(level, gamma)
        one_sigma = NoiseLevel(var_si + k * mean_signal(CLEAN, 2), 0, 1, 255)
        model, plain = (denoise(noisy, method, told) for told in (level, one_sigma))
        assert metrics.psnr(CLEAN, model, 255) > metrics.psnr(CLEAN, plain, 255) - 0.5
        assert model.mean() == pytest.approx(CLEAN.mean(), rel=0.03)


def test_no_jump_as_var_si_goes_to_zero():
    noisy = speckled(NoiseLevel(0, 0.25, 2, 255))
    at_zero = denoise(noisy, "wiener", NoiseLevel(0, 0.25, 2, 255))
    near = denoise(noisy, "wiener", NoiseLevel(1e-3, 0.25, 2, 255))
    np.testing.assert_allclose(at_zero, near, atol=0.01)


@pytest.mark.parametrize("k", [0.01, 0.25, 1])
def test_the_variance_is_what_the_denoiser_is_told(k):
    level = NoiseLevel(0, k, 2, 255)
    steps = np.repeat([40.0, 200], 200) * np.ones((200, 1))
    transform = TangentTransform(add_noise(steps, level, np.random.default_rng(0)) * 1.0, level)
    for half in (transform.image[:, :150], transform.image[:, -150:]):
        assert half.std() == pytest.approx(transform.additive.sigma, rel=0.25)


def test_speckle_is_gamma_of_mean_one(run):
    level = NoiseLevel(0, 0.25, 2, 255)
    ratios = add_noise(np.full((400, 400), 100), level, np.random.default_rng(0), gamma=True) / 100
    moments = [np.mean((ratios - 1) ** power) for power in (1, 2, 3)]
    assert moments == pytest.approx([0, 0.25, 2 * 0.25**2], abs=0.005)

    def mine(noisy, noise):
        assert noise.exponent == 2
        assert noisy.min() >= 0
        return noisy

    noise = [{"model": "speckle", "var_si": 0, "k": 1}]
    assert run(noise=noise, denoiser=[{"method": mine}]).psnr.notnull().all()
