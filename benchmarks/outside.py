"""the fastest outside parts, on 384×512 with additive noise of σ = 25"""

import shutil
import subprocess
from collections.abc import Callable

import numpy as np
from skimage.metrics import structural_similarity

from benchmarks.common import is_installed, photograph, seconds
from sensitivity import NoiseLevel, denoise, metrics
from sensitivity.metrics.scorer import Scorer

FRAMES = 41


def _ffmpeg(noisy: np.ndarray) -> tuple[float, np.ndarray]:
    """It takes only RGB and filters three planes, so one costs a third. Start-up is taken off."""
    frame = np.dstack([noisy] * 3).tobytes()

    def pipe(video_filter: str) -> bytes:
        raw = ["-f", "rawvideo", "-pix_fmt", "rgb24"]
        line = ["ffmpeg", "-v", "error", "-filter_threads", "1", *raw, "-s", "512x384", "-i", "-"]
        line += ["-vf", video_filter, *raw, "-"]
        return subprocess.run(line, input=frame * FRAMES, capture_output=True, check=True).stdout

    # Its colour transform puts grey, and its noise, in one plane times √3; it cuts at 3σ.
    dct = f"dctdnoiz=sigma={25 * 3**0.5 * 2.6 / 3}:n=3"
    spent = seconds(lambda: pipe(dct), 3) - seconds(lambda: pipe("null"), 3)
    return spent / FRAMES / 3, np.frombuffer(pipe(dct), np.uint8).reshape(-1, 384, 512, 3)[
        0, ..., 0
    ]


def _timed(work: Callable[[], object]) -> tuple[float, object]:
    answer = work()
    return seconds(work, 9), answer


def _show(rows: dict[str, tuple[float, object]], describe: Callable[[object], str]) -> None:
    ours = next(iter(rows.values()))[0]
    for name, (spent, answer) in rows.items():
        print(f"{name:38}{spent * 1e3:8.2f} ms {spent / ours:7.2f} × ours   {describe(answer)}")


def main() -> None:
    clean = photograph(384, 512)
    noise = 25 * np.random.default_rng(0).standard_normal(clean.shape)
    noisy = np.rint(clean + noise).clip(0, 255).astype(np.uint8)
    filters = {
        "denoise(..., 'dct'), one call": _timed(
            lambda: denoise(noisy, "dct", NoiseLevel(625, 0, 1, 255))
        )
    }
    if is_installed("cv2", "opencv-contrib-python-headless"):
        import cv2

        cv2.setNumThreads(1)
        out = np.empty_like(noisy)
        filters["OpenCV xphoto.dctDenoising"] = (
            _timed(lambda: cv2.xphoto.dctDenoising(noisy, out, 25 * 2.6 / 3, 8))[0],
            out,
        )
    if shutil.which("ffmpeg"):
        filters["FFmpeg dctdnoiz, one plane"] = _ffmpeg(noisy)
    else:
        print("(left out: ffmpeg is not on PATH)")
    _show(
        filters,
        lambda image: f"inner PSNR {metrics.psnr(clean[8:-8, 8:-8], image[8:-8, 8:-8], 255):.2f}",
    )

    score, single = Scorer(clean, 255, ["ssim"]), noisy.astype(np.float32)
    wang = {"data_range": 255, "gaussian_weights": True, "use_sample_covariance": False}
    indices = {
        "ssim in a sweep": _timed(lambda: score(single)["ssim"]),
        "metrics.ssim, one call": _timed(lambda: metrics.ssim(clean, noisy, 255)),
        "scikit-image, float32": _timed(
            lambda: structural_similarity(np.float32(clean), single, **wang)
        ),
    }
    if is_installed("fast_ssim", "fast-ssim"):
        import fast_ssim

        indices["fast-ssim"] = _timed(lambda: fast_ssim.ssim(clean, noisy, data_range=255))
    _show(indices, lambda value: f"SSIM {value:.6f}")
