"""What a study tells its denoisers about correlated noise."""

import numpy as np
import pytest

from sensitivity import InputWarning
from tests.helpers import MIXED

CORRELATED = [MIXED | {"correlation": 0.8}]
ERRORS = {"delta_v": [-0.5, 0, 0.5], "delta_k": [-0.5, 0]}


@pytest.mark.parametrize(
    ("knows", "is_told", "has_k"),
    [("model", True, True), ("white", False, True), ("sigma", True, False)],
)
def test_knows_decides_whether_a_plug_in_is_told_the_correlation_and_k(run, knows, is_told, has_k):
    def mine(noisy, noise):
        assert (noise.autocorrelation is not None, noise.k > 0) == (is_told, has_k)
        return noisy

    ds = run(noise=CORRELATED, denoiser=[{"method": mine, "knows": knows}], errors=ERRORS)
    assert ds.psnr.notnull().all()


def test_withholding_the_correlation_costs_only_where_there_is_some(run):
    entries = [{"method": "dct", "name": knows, "knows": knows} for knows in ("model", "white")]
    ds = run(noise=[MIXED | {"correlation": [0, 0.8]}], denoiser=entries, errors=ERRORS)
    told, withheld = (ds.sel(denoiser=knows) for knows in ("model", "white"))
    np.testing.assert_array_equal(told.psnr.sel(correlation=0), withheld.psnr.sel(correlation=0))
    assert ((told.psnr_exact - withheld.psnr_exact).sel(correlation=0.8) > 0.3).all()


def test_a_denoiser_that_cannot_use_it_is_named_once(run):
    entries = [{"method": "wiener"}, {"method": "dct"}, {"method": "gaussian"}]
    entries.append({"method": "wiener", "name": "withheld", "knows": "white"})
    with pytest.warns(InputWarning, match="wiener.*takes the noise as white") as said:
        run(noise=CORRELATED, denoiser=entries, errors=ERRORS)
    assert len(said) == 1
