"""Regions and their limits, mostly on flat surfaces whose edges can be worked out by hand."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from sensitivity import InputError, analysis
from sensitivity.surfaces.geometry import Surfaces
from tests.analysis.made_up import DELTA_K, DELTA_V, along, result, with_loss
from tests.helpers import verdict_lines

# Image a ends the region at δk = −0.31, image b at δk = 0.42 and at δV = 0.25.
A = -DELTA_K * 0.5 / 0.31 + 0 * DELTA_V
B = DELTA_K * 0.5 / 0.42 + DELTA_V * 2
PLANES = with_loss(along("image", a=A, b=B))


def test_a_limit_lies_between_grid_points_and_names_the_case_that_sets_it():
    limits = analysis.accuracy_limits(PLANES, "psnr").squeeze()
    found = [limits[name].item() for name in ("delta_k_min", "delta_k_max", "delta_v_max")]
    assert found == pytest.approx([-0.31, 0.42, 0.25])
    assert (limits.delta_k_min_image, limits.delta_k_max_case) == ("a", "b under n")
    assert limits.delta_v_min_open
    assert np.isnan(limits.delta_v_min)
    assert limits.square == pytest.approx(0.5 / (2 + 0.5 / 0.42), abs=1e-5)
    assert limits.square_area == pytest.approx(4 * limits.square.item() ** 2)
    widths = np.clip((0.5 - np.linspace(-0.31, 1, 10001) * 0.5 / 0.42) / 2, -1, 1) + 1
    assert limits.area == pytest.approx(widths.mean() * 1.31, rel=0.01)


def test_the_verdict_gives_each_limit_and_says_where_the_grid_ends():
    lines = verdict_lines(PLANES)
    assert (
        "  if var_si is exact, k must be within -31% … +42%, set by a under n and by b under n"
        in lines
    )
    assert any(
        "k is exact, var_si must be within -100% (open: the grid ends) … +25%" in x for x in lines
    )


def test_limits_follow_the_selection_and_the_tolerance():
    limits = analysis.accuracy_limits(PLANES.sel(image="b", denoiser="d"), "psnr", 0.25)
    assert limits.delta_v_max == pytest.approx(0.125)
    assert limits.delta_v_max_image == "b"
    each = analysis.accuracy_limits(PLANES, "psnr", over=()).squeeze()
    assert each.delta_k_max_open.values.tolist() == [True, False]


def test_limits_need_neither_a_zero_in_the_grid_nor_both_axes():
    sparse = PLANES.sel(delta_v=[-0.5, 0.5], delta_k=[-0.9, -0.1, 0.7])
    assert analysis.accuracy_limits(sparse).delta_k_min.item() == pytest.approx(-0.31)
    line = analysis.accuracy_limits(PLANES.sel(delta_v=0)).squeeze()
    assert line.delta_k_max == pytest.approx(0.42)
    assert np.isnan(line.delta_v_max)
    assert not line.delta_v_max_open
    assert np.isnan(analysis.accuracy_limits(PLANES.sel(delta_v=0.1)).delta_k_max)


def test_nan_is_never_acceptable():
    ds = with_loss(along("realization", a=B.where(DELTA_K != 0.2), b=B))
    assert not analysis.acceptable_region(ds).sel(delta_k=0.2).any()
    assert analysis.accuracy_limits(ds).delta_k_max.item() == pytest.approx(0.1)
    failed = analysis.accuracy_limits(with_loss(B * np.nan))
    assert np.isnan(failed.delta_k_max)
    assert not failed.delta_k_max_open


def test_loss_is_positive_where_worse():
    assert analysis.loss(result("mse", exact=10.0, swept=12.0), "mse").item() == 2
    assert analysis.loss(result(exact=30.0, swept=29.0), "psnr").item() == 1
    assert analysis.loss(result(exact=np.inf, swept=np.inf), "psnr").item() == 0


def test_uncertainty_follows_the_scatter_of_realizations():
    slopes = 2 + 0.02 * np.random.default_rng(0).standard_normal(12)
    ds = with_loss(xr.DataArray(slopes, {"realization": range(12)}) * DELTA_V)
    propagated = 0.5 / slopes.mean() ** 2 * slopes.std(ddof=1) / np.sqrt(12)
    assert analysis.accuracy_limits(ds).delta_v_max_se.item() == pytest.approx(propagated, rel=0.01)


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.floats(0.05, 2))
def test_limits_and_square_agree_with_the_region(seed, tolerance):
    rough = xr.DataArray(
        np.random.default_rng(seed).uniform(-1, 3, (3, 21, 21)),
        dims=("image", "delta_v", "delta_k"),
    )
    ds = with_loss(rough.assign_coords(image=list("abc")) * np.hypot(DELTA_V, DELTA_K))
    region = analysis.acceptable_region(ds, "psnr", tolerance).squeeze()
    limits = analysis.accuracy_limits(ds, "psnr", tolerance).squeeze()
    assert (region <= analysis.acceptable_region(ds, "psnr", 2 * tolerance)).all()
    assert (region <= analysis.acceptable_region(ds, "psnr", tolerance, over=())).all()
    half = limits.square.item()
    assert region.sel(delta_v=slice(-half, half), delta_k=slice(-half, half)).all()
    assert limits.square_area <= limits.area + 0.03
    for own, other in (("delta_v", "delta_k"), ("delta_k", "delta_v")):
        for side, sign in (("min", -1), ("max", 1)):
            line = region.sel({other: 0})
            outside = [sign * at for at in line[own].values[~line.values] if sign * at > 0]
            assert limits[f"{own}_{side}_open"] == (not outside)
            if outside:
                distance = sign * limits[f"{own}_{side}"]
                last_inside = min(outside) - 0.1
                assert max(last_inside, half) - 1e-5 <= distance <= min(outside)


def test_the_region_of_several_metrics_is_what_their_regions_share(everything):
    each = [analysis.acceptable_region(everything, name) for name in ("psnr", "ssim")]
    assert (analysis.acceptable_region(everything, ["psnr", "ssim"]) == (each[0] & each[1])).all()
    with pytest.raises(InputError, match="no default tolerance"):
        analysis.acceptable_region(everything, "mse")
    with pytest.raises(InputError, match="it has psnr, ssim, mse"):
        analysis.loss(everything, "ms_ssim")


def test_the_quick_region_and_boundaries_are_the_plain_ones():
    rng = np.random.default_rng(0)
    values = rng.uniform(0, 1.1, (40, 5, 7))
    values[3, 2, 2] = np.nan
    axes = (np.linspace(-1, 1, 5), np.geomspace(1, 3, 7) - 2)
    surfaces = Surfaces(values, *axes)
    mesh = np.sort(rng.uniform(-1, 1, (2, 200)))
    np.testing.assert_array_equal(surfaces.inside(*mesh), surfaces.worst(*mesh) < 1)
    assert 0.1 < surfaces.inside(*mesh).mean() < 0.9
    for index in (0, 17, 39):
        (alone,) = Surfaces(values[[index]], *axes).boundaries()
        together = surfaces.boundaries()[index]
        np.testing.assert_allclose(np.vstack(together), np.vstack(alone), atol=1e-9)
