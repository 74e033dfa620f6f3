"""An entry changes no other entry's numbers."""

import copy
from pathlib import Path

import numpy as np
import pytest
import scipy

from sensitivity import InputError
from tests.helpers import MIXED, photo

BLACK = 100


def blur(noisy, noise, width=1):
    np.random.seed(0)  # noqa: NPY002 (a plug-in may well do this)
    return scipy.ndimage.gaussian_filter(noisy, width * np.sqrt(noise.variance(100)) / 12)


def always_fails(noisy, noise):
    raise ValueError("no")


ENTRIES = {
    "images": ["one.npy", "two.npy", "three.npy"],
    "noise": [
        MIXED,
        {"model": "awgn", "sigma": [0, 10]},
        {"model": "awgn", "name": "smooth", "sigma": [0, 10], "correlation": 0.7},
        {"model": "poisson-gaussian", "var_si": 4, "k": 2, "quantize": True},
        {"model": "speckle", "var_si": 0, "k": 0.02},
        {"model": "recorded", "folder": "noisy"},
    ],
    "denoiser": [
        {"method": "dct", "beta": [2.4, 2.8]},
        {"method": "wiener", "knows": "sigma"},
        {"method": "gaussian"},
        {"method": blur, "width": [1, 2]},
        {"method": always_fails},
    ],
    "metrics": ["psnr", "ssim", "mse", "psnr_hvsm"],
}


def write_images():
    Path("noisy").mkdir()
    rng = np.random.default_rng(0)
    for top, name in enumerate(ENTRIES["images"]):
        scene = photo(200, 64)[40 * top :][:64].astype(float)
        np.save(name, scene + BLACK)
        np.save(f"noisy/{name}", 2.0 * rng.poisson(scene / 2) + BLACK)


def tables_of(chosen, options):
    images = {"paths": chosen["images"], "peak": 255 + BLACK} | options["black"]
    errors = {"delta_v": [-0.6, -0.3, 0, 0.3, 0.6], "sampling": options["sampling"]}
    return chosen | {"images": images, "errors": errors, "realizations": 1}


def real_calls(ds):
    """Adaptive sampling calls where all cases together need it, so only its calls compare."""
    swept = {metric: ds[metric].where(ds.computed) for metric in ds.attrs["metrics"].split()}
    return ds.assign(swept).drop_vars(["seconds", "computed"])


@pytest.mark.filterwarnings("ignore::sensitivity.InputWarning")
@pytest.mark.parametrize("seed", range(24))
def test_an_entry_changes_no_other_entrys_numbers(run, seed):
    rng = np.random.default_rng(seed)
    write_images()
    kind = list(ENTRIES)[seed % 4]
    shuffled = {key: [each[i] for i in rng.permutation(len(each))] for key, each in ENTRIES.items()}
    fewer = {key: entries[: rng.integers(1, 3)] for key, entries in shuffled.items()}
    more = copy.deepcopy(fewer)
    more[kind].insert(rng.integers(2), shuffled[kind][-1])
    options = {"black": {"black": BLACK} if rng.random() < 0.5 else {}}
    options["sampling"] = rng.choice(["full", "adaptive"]).item()
    try:
        before, after = (real_calls(run(**tables_of(each, options))) for each in (fewer, more))
    except InputError as error:
        assert "set black" in str(error)
        return
    after = after.sel({dim: before[dim] for dim in before.dims})
    after = after.isel({dim: 0 for dim in after.dims if dim not in before.dims}, drop=True)
    for name, values in before.data_vars.items():
        other = after[name].transpose(*values.dims)
        if options["sampling"] == "adaptive" and name in fewer["metrics"]:
            values, other = values.where(other.notnull()), other.where(values.notnull())
        np.testing.assert_array_equal(values, other, err_msg=name)
