"""adaptive sampling against full 21×21 grids, on 12 cases and on one, with three metrics"""

import tempfile
import time
import tomllib
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import xarray as xr
from scipy import ndimage

from benchmarks.common import AXIS, surface_study, sweep
from sensitivity import NoiseLevel, Study, analysis
from sensitivity.surfaces.geometry import SIDES
from sensitivity.sweep import adaptive
from sensitivity.sweep.dispatch import Dispatcher

# The sampler's constants were chosen on four images of the denoiselab set.
IMAGES = {"set": "tid2008", "names": ["I03", "I13", "I20"], "channels": ["R"], "crop": 176}
METRICS = ["psnr", "psnr_hvsm", "ms_ssim"]


def guided(noisy: np.ndarray, noise: NoiseLevel) -> np.ndarray:
    """A plug-in that the sampler was not tuned on: a self-guided filter."""
    mean = ndimage.gaussian_filter(noisy, 1.5)
    variance = np.maximum(ndimage.gaussian_filter(noisy**2, 1.5) - mean**2, 0)
    gain = variance**2 / (variance**2 + (2 * noise.variance(mean)) ** 2 + 1e-12)
    return ndimage.uniform_filter(gain, 3) * noisy + ndimage.uniform_filter((1 - gain) * mean, 3)


def _limits(ds: xr.Dataset, names: list[str], **options: Any) -> np.ndarray:
    """In percentage points; NaN where a limit is open."""
    each = [analysis.accuracy_limits(ds, metric, **options)[names] for metric in METRICS]
    return 100 * np.ravel([limits.to_dataarray().values for limits in each])


def _compare(table: dict[str, Any]) -> str:
    full, choose, spent = sweep(table, -1), adaptive._choose, []

    def timed_choice(*arguments: Any) -> None:
        start = time.perf_counter()
        choose(*arguments)
        spent.append(time.perf_counter() - start)

    with mock.patch.object(adaptive, "_choose", timed_choice):
        sampled = sweep(table | {"errors": table["errors"] | {"sampling": "adaptive"}}, -1)
    calls = sampled.computed.sum(["delta_v", "delta_k"])
    true, found = (
        np.nan_to_num(_limits(ds, [*SIDES, "square"]), nan=999) for ds in (full, sampled)
    )
    single_true, single_found = (_limits(ds, list(SIDES), over=()) for ds in (full, sampled))
    is_close = abs(single_true - single_found)[np.isfinite(single_true)] <= 2
    chosen = calls.sum() - 9 * calls.size  # the truth and the first eight are not chosen
    return (
        f"{calls.mean():4.1f} calls a case; verdict within {abs(true - found).max():.2f} points; "
        f"{is_close.mean():.1%} of {is_close.size} single limits within 2; "
        f"{1e3 * sum(spent) / chosen:.1f} ms to choose a point"
    )


def _round_sizes(table: dict[str, Any]) -> list[int]:
    """Give the calls that each round of adaptive sampling hands out together."""
    sizes, dispatch = [], Dispatcher.run

    def counting(self: Dispatcher, pending: dict[int, np.ndarray]) -> Any:
        sizes.append(sum(int(flags.sum()) for flags in pending.values()))
        return dispatch(self, pending)

    with mock.patch.object(Dispatcher, "run", counting):
        sweep(table | {"errors": table["errors"] | {"sampling": "adaptive"}}, -1)
    return sizes


def main() -> None:
    noise = tomllib.loads(Study.load("denoiser-regions").to_toml())["noise"]
    table = {"images": IMAGES, "noise": noise, "errors": {"delta_v": AXIS, "delta_k": AXIS}}
    for method in ("wiener", "wavelet", "nlm", guided):
        name = getattr(method, "__name__", method)
        print(f"{name:8}", _compare(table | {"denoiser": [{"method": method}]}), flush=True)
    with tempfile.TemporaryDirectory() as folder:
        for method in ("bm3d-fast", "ffdnet"):
            entry = {"denoiser": [{"method": method}]}
            small = table | entry | {"images": IMAGES | {"names": ["I03"]}, "noise": noise[2:3]}
            print(f"one small case, {method}:", _compare(small), flush=True)
            rounds = _round_sizes(surface_study(Path(folder), (512, 512)) | entry)
            rounds[0] -= 1  # the noisy image's own score is no call
            print(f"one 512×512 case, {method}: {sum(rounds)} calls, in rounds of {rounds}")
