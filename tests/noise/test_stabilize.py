import numpy as np
import pytest

from sensitivity import NoiseLevel, denoise
from sensitivity.noise.models import add_noise
from sensitivity.noise.stabilize import Stabilizer

LEVELS = [
    NoiseLevel(30, 1, 1, 255),
    NoiseLevel(0, 5, 1, 255),
    NoiseLevel(0, 5, 1, 255, poisson=True),
    NoiseLevel(4, 5, 1, 255, poisson=True),
    NoiseLevel(20, 1e-15, 1, 255),
]


def flat(level, intensity, side=400):
    return add_noise(
        np.full((side, side), float(intensity)), level, np.random.default_rng(2)
    ).astype(float)


@pytest.mark.parametrize("intensity", [0, 0.5, 3, 20, 250])
@pytest.mark.parametrize("level", LEVELS)
def test_flat_patches_stay_unbiased(level, intensity):
    transform = Stabilizer(level)
    noisy = flat(level, intensity)
    restored = transform.inverse(transform.forward(noisy).mean(keepdims=True)).item()
    assert abs(restored - intensity) <= 5 * np.sqrt(level.variance(intensity) / noisy.size) + 1e-9


@pytest.mark.parametrize("level", LEVELS)
def test_variance_becomes_the_stated_constant(level):
    transform = Stabilizer(level)
    for intensity in (60, 140, 250):
        spread = transform.forward(flat(level, intensity)).std()
        assert spread == pytest.approx(transform.additive.sigma, rel=0.08)


@pytest.mark.parametrize("level", LEVELS)
def test_negative_pixels_keep_their_order(level):
    assert (np.diff(Stabilizer(level).forward(np.linspace(-300, 600, 901))) > 0).all()


@pytest.mark.parametrize("method", ["wavelet", "nlm"])
def test_a_denoiser_leaves_a_dark_patch_unbiased(method):
    level = NoiseLevel(0, 5, 1, 255, poisson=True)
    noisy = flat(level, 10, 128)
    # The algebraic inverse would be about k/4 = 1.25 too low.
    assert denoise(noisy, method, level).mean() == pytest.approx(noisy.mean(), abs=0.25)


@pytest.mark.parametrize("exponent", [1, 2])
def test_the_denoiser_is_still_told_the_correlation(exponent):
    told = []

    def listen(noisy, noise):
        told.append(noise)
        return noisy

    level = NoiseLevel(20, 0.1, exponent, 255, correlation=0.7)
    denoise(flat(level, 50, 16), listen, level, stabilize=True)
    assert told[0].k == 0
    assert told[0].correlation == 0.7
