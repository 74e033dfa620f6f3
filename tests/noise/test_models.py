import numpy as np
import pytest
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from sensitivity import InputError, NoiseLevel
from sensitivity.noise.autocorrelation import gaussian_table
from sensitivity.noise.correlation import dct_gains, unit_noise
from sensitivity.noise.models import MODELS, add_noise, mean_signal
from tests.helpers import photo


def sample(clean, model, quantize=False, **values):
    level = MODELS[model].level(values, mean_signal(clean, MODELS[model].exponent), 255)
    return add_noise(clean, level, np.random.default_rng(1), quantize=quantize)


def assert_mean(values, expected):
    assert abs(values.mean() - expected) < 4.5 * values.std() / np.sqrt(values.size)


@pytest.mark.parametrize("sigma", [5, 10, 15, 20, 25, 100])
@pytest.mark.parametrize("model", ["awgn", "mwgn", "poisson"])
def test_the_models_are_equally_noisy_at_equal_sigma(model, sigma):
    clean = photo(400, 360)
    noise = sample(clean, model, sigma=sigma).astype(float) - clean
    assert_mean(noise, 0)
    assert_mean(noise**2, sigma**2)


@pytest.mark.parametrize("intensity", [0, 40, 250])
@pytest.mark.parametrize(
    ("model", "exponent"), [("mixed-linear", 1), ("mixed-quadratic", 2), ("poisson-gaussian", 1)]
)
def test_a_sample_has_no_bias_and_the_variance_of_its_model(model, exponent, intensity):
    clean = np.full((300, 300), intensity, np.uint8)
    noise = sample(clean, model, var_si=20, k=0.3).astype(float) - clean
    assert_mean(noise, 0)
    assert_mean(noise**2, 20 + 0.3 * intensity**exponent)


def test_poisson_noise_counts_photons():
    assert not (sample(photo(32, 32), "poisson-gaussian", var_si=0, k=4) % 4).any()


def test_poisson_noise_with_a_tiny_gain_is_its_gaussian_part():
    clean = photo(200, 200)
    assert_mean((sample(clean, "poisson-gaussian", var_si=4, k=1e-30) - clean) ** 2, 4)


def test_quantize_rounds_and_clips_the_same_sample():
    free = sample(photo(64, 64), "awgn", sigma=80)
    whole = sample(photo(64, 64), "awgn", quantize=True, sigma=80)
    assert free.min() < 0 < 255 < free.max()
    np.testing.assert_array_equal(whole, np.clip(np.rint(free), 0, 255))


@pytest.mark.parametrize("width", [0.5, 1.2])
def test_correlated_noise_has_unit_variance_and_the_stated_spectrum(width):
    field = unit_noise((1200, 1200), width, np.random.default_rng(0))
    spectra = scipy.fft.dctn(
        sliding_window_view(field, (8, 8))[::8, ::8], axes=(2, 3), norm="ortho"
    )
    assert field.var() == pytest.approx(1, abs=0.02)
    assert np.mean(field[:, 1:] * field[:, :-1]) > 0.2
    np.testing.assert_allclose(
        spectra.std(axis=(0, 1)), dct_gains(gaussian_table(width)), rtol=0.03
    )


def test_only_additive_noise_has_a_sigma():
    assert NoiseLevel(25, 0, 1, 255).sigma == 5
    with pytest.raises(AttributeError, match="stabilize = true"):
        _ = NoiseLevel(25, 1, 1, 255).sigma


@pytest.mark.parametrize(
    "values", [(-1, 0, 1, 255), (1, np.nan, 1, 255), (1, 1, 3, 255), (1, 1, 1, 0)]
)
def test_impossible_levels_are_refused(values):
    with pytest.raises(InputError):
        NoiseLevel(*values)
