import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sensitivity import NoiseLevel, denoise, metrics
from sensitivity.denoisers import built_in
from sensitivity.denoisers.dct_kernel import _even_steps
from sensitivity.noise.correlation import dct_gains
from sensitivity.noise.models import add_noise
from tests import literal
from tests.helpers import photo, with_noise


def assert_twin(image, expected):
    """A coefficient within float32 rounding of its threshold may go the other way."""
    assert np.mean(abs(image - expected) > 2e-3) <= 64 * 2 / image.size + 0.002
    assert abs(image - expected).max() < 3


@pytest.mark.parametrize("shape", [(8, 8), (9, 23), (31, 24), (40, 519), (17, 1043)])
@pytest.mark.parametrize("mode", ["hard", "soft"])
@pytest.mark.parametrize(
    ("var_si", "k", "exponent", "width"), [(30, 1, 1, 0), (0, 0.02, 2, 0), (90, 0, 1, 0.8)]
)
def test_one_level_matches_the_twin(shape, mode, var_si, k, exponent, width):
    noisy = with_noise(photo(*shape) - 30.0, 10)  # some block means are negative
    level = NoiseLevel(var_si, k, exponent, 255, correlation=width)
    gains = dct_gains(level.autocorrelation)
    expected = literal.dct_filter(noisy, var_si, k, exponent, 2.3, mode, gains)
    image = denoise(noisy, "dct", level, beta=2.3, mode=mode)
    assert_twin(image, expected)
    assert np.median(abs(image - expected)) < 1e-4


@given(
    st.lists(st.tuples(st.floats(0, 300), st.floats(0, 3)), min_size=2, max_size=21),
    st.integers(20, 30),
    st.sampled_from([24, 37, 530]),
)
def test_levels_in_any_order_match_the_twin(levels, height, width):
    noisy = with_noise(photo(height, width), 10).astype(np.float32)
    many = built_in("dct").sharing.prepare(noisy)
    images = many([NoiseLevel(*level, 1, 255) for level in levels], beta=2.6, mode="hard")
    for level, image in zip(levels, images, strict=True):
        assert_twin(image, literal.dct_filter(noisy.astype(float), *level, 1))


def test_grouping_takes_every_level_once():
    levels = np.random.default_rng(0).uniform(0, 50, (200, 2))
    assert sorted(np.concatenate(built_in("dct").sharing.group(levels, 1, 255))) == list(range(200))


def test_knowing_the_correlation_pays():
    clean, level = photo(128, 128), NoiseLevel(200, 0, 1, 255, correlation=0.8)
    noisy = add_noise(clean, level, np.random.default_rng(0))
    told, blind = (
        metrics.psnr(clean, denoise(noisy, "dct", noise), 255)
        for noise in (level, NoiseLevel(200, 0, 1, 255))
    )
    assert told > blind + 1


@pytest.mark.parametrize("exponent", [1, 2])
@pytest.mark.parametrize("rise", [(6, 0), (0, 0.1), (3, 0.05)])
@pytest.mark.parametrize(
    ("steps", "is_even"),
    [
        ([step for step in range(21) if step != 10], True),
        ([2, 3, 5, 6, 9], True),
        ([*range(20), 23], True),
        ([*range(20), 24], False),
        ([0, 1, 2.001, 3], False),
    ],
)
def test_evenly_spaced_levels_with_gaps_match_the_twin(steps, is_even, rise, exponent):
    noisy = with_noise(photo(40, 75), 9).astype(np.float32)
    noisy[:12, :20] = 0
    scale = 100.0 ** (1 - exponent)
    points = [(rise[0] * step, rise[1] * step * scale) for step in steps]
    levels = [NoiseLevel(var_si, k, exponent, 255) for var_si, k in points]
    assert (_even_steps(np.array(points)) is not None) == is_even
    images = built_in("dct").sharing.prepare(noisy)(levels, beta=2.6, mode="hard")
    for point, image in zip(points, images, strict=True):
        twin = literal.dct_filter(noisy.astype(float), *point, exponent)
        assert np.quantile(abs(image - twin), 0.97) < 1e-3  # a tie may fall either way
