"""bm3d-fast beside other BM3Ds, on 512×512 at σ = 25 and one core; and one image's whole region"""

import os
import shutil
import statistics
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import is_installed, seconds, surface_study, sweep, with_noise
from sensitivity import NoiseLevel, denoise, metrics
from sensitivity.images.reading import read_picture
from sensitivity.images.sets import locate

ROUNDS = 3
LEVEL = NoiseLevel(625, 0, 1, 255)
_GROUPED = "bm3d=group=8:bstep=8:sigma={0}"
# Its sigma is not the noise's σ, so each setting gets the best of several.
_FFMPEG = {
    "FFmpeg, its defaults": ("bm3d=sigma={0}", (35, 50, 70, 100, 140, 200)),
    "FFmpeg, both stages": (
        f"split[a][b];[a]{_GROUPED}[c];[b][c]{_GROUPED}:estim=final:ref=1",
        (1000, 1500, 2200, 3300, 5000, 7500),
    ),
}


def _ffmpeg(noisy: np.ndarray, graph: str) -> np.ndarray:
    """In 8 bits, as its groups remove no noise in 16. Its start-up is included."""
    raw = ["-f", "rawvideo", "-pix_fmt", "gray"]
    line = ["ffmpeg", "-v", "error", "-filter_complex_threads", "1", *raw, "-s", "512x512"]
    line += ["-i", "-", "-filter_complex", graph, *raw, "-"]
    frame = np.rint(noisy).clip(0, 255).astype(np.uint8).tobytes()
    answer = subprocess.run(line, input=frame, capture_output=True, check=True).stdout
    return np.frombuffer(answer, np.uint8).reshape(noisy.shape)


def _bm3dornl(noisy: np.ndarray) -> np.ndarray:
    os.environ["RAYON_NUM_THREADS"] = "1"
    from bm3dornl.bm3d import bm3d_ring_artifact_removal

    sigma = 25 / np.ptp(noisy)  # it scales the image to 0…1
    options = {"patch_size": 8, "step_size": 3, "search_window": 39, "max_matches": 16}
    return bm3d_ring_artifact_removal(noisy.astype(np.float32), "generic", sigma, **options)


def _contenders(
    clean: np.ndarray, noisy: np.ndarray
) -> dict[str, Callable[[np.ndarray], np.ndarray]]:
    ours = partial(denoise, method="bm3d-fast", noise=LEVEL)
    found = {"bm3d-fast": ours, "bm3d-fast, quick": partial(ours, profile="quick")}
    if is_installed("bm3d", "bm3d"):
        found["the authors' package"] = partial(denoise, method="bm3d", noise=LEVEL)
    if shutil.which("ffmpeg"):
        for name, (graph, sigmas) in _FFMPEG.items():
            trials = [partial(_ffmpeg, graph=graph.format(sigma)) for sigma in sigmas]
            found[name] = max(trials, key=lambda call: metrics.psnr(clean, call(noisy), 255))
    if is_installed("bm3dornl", "bm3dornl"):
        found["bm3dornl"] = _bm3dornl
    return found


def _region_seconds() -> float:
    with tempfile.TemporaryDirectory() as folder:
        table = surface_study(Path(folder), (512, 512)) | {"denoiser": [{"method": "bm3d-fast"}]}
        table["errors"]["sampling"] = "adaptive"
        print(f"a region takes {sweep(table).computed.sum().item()} calls")  # a first call
        return seconds(partial(sweep, table), ROUNDS)


def main() -> None:
    clean = read_picture(locate("denoiselab", "boat")).pixels
    noisy = with_noise(clean, 25)
    contenders = _contenders(clean, noisy)
    scores = {name: metrics.psnr(clean, call(noisy), 255) for name, call in contenders.items()}
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(ROUNDS):
        for name, call in contenders.items():
            times[name].append(seconds(partial(call, noisy), 5 if "fast" in name else 1))
    median = {name: statistics.median(each) for name, each in times.items()}
    for name, spent in median.items():
        ratios = (f"{spent / median[ours]:7.1f} × {ours}" for ours in list(median)[:2])
        print(f"{name:26}{spent:7.3f} s {scores[name]:6.2f} dB", *ratios)
    if authors := median.get("the authors' package"):
        ours = _region_seconds()
        print(f"and {ours:.1f} s; 441 of the authors' calls are {441 * authors / ours:.0f} × that")
