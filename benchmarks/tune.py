"""tune beside scikit-image's calibrate_denoiser: the dB lost to the best setting, and the time"""

import dataclasses
import time
import warnings
from functools import partial

import numpy as np
from skimage.restoration import calibrate_denoiser

import sensitivity
from benchmarks.common import seconds
from sensitivity.images.sets import locate, locate_frames, scenes_in
from sensitivity.sensors.strengths import LADDER
from tests.frames import PEAK, simulated, true_psnr

METHODS = ("dct", "wavelet", "bm3d-fast")
STRENGTHS = [strength for strength in LADDER if 0.7 <= strength <= 2]


def denoised(image, method, strength, noise, peak):
    told = dataclasses.replace(noise, var_si=noise.var_si * strength**2, k=noise.k * strength**2)
    return sensitivity.denoise(image, method, told, peak=peak)


def compare(frames, clean, peak, black):
    """Give each tool's loss on the first frame, their times, and how far tune's PSNR is off."""
    start = time.perf_counter()
    best = sensitivity.tune(frames, peak=peak, black=black, jobs=1, progress=False)
    our_time = time.perf_counter() - start
    # Theirs chooses among the same methods, told the same noise.
    apply = partial(denoised, noise=best.noise, peak=peak)
    grid = {"method": list(METHODS), "strength": STRENGTHS}
    start = time.perf_counter()
    _, (tried, losses) = calibrate_denoiser(frames[0] * 1.0, apply, grid, extra_output=True)
    their_time = time.perf_counter() - start
    choices = [(best.method, best.strength), tuple(tried[np.argmin(losses)].values())]
    settings = {*choices, *(tuple(each.values()) for each in tried)}
    scores = {each: true_psnr(clean[0], apply(frames[0], *each), best.peak) for each in settings}
    lost = [max(scores.values()) - scores[choice] for choice in choices]
    images = [apply(frame, *choices[0]) for frame in frames]
    return *lost, our_time, their_time, best.psnr - true_psnr(clean, images, best.peak)


def show(name, rows):
    ours, theirs, our_time, their_time, off = np.array(rows).T
    print(
        f"{name:18} lost at most: tune {ours.max():.2f} dB, calibrate_denoiser {theirs.max():.2f}; "
        f"tune takes {our_time.sum() / their_time.sum():.2f} of its time; "
        f"its PSNR is off by {off[abs(off).argmax()]:+.2f} dB",
        flush=True,
    )


def main() -> None:
    warnings.simplefilter("ignore", sensitivity.InputWarning)
    compare(*simulated(0, 96)[:2], PEAK, 0)  # compiles the kernels
    for name, first in (("simulated, white", 100), ("correlated", 101)):
        seeds = range(first, first + 12, 2)
        show(name, [compare(*simulated(seed, 288)[:2], PEAK, 0) for seed in seeds])
    for scene in scenes_in("fmd"):
        frames = np.array([sensitivity.read_image(file) for file in locate_frames("fmd", scene)])
        mean = sensitivity.read_image(locate("fmd-means", scene)).values.ravel() * 1.0
        lines = [np.polyfit(mean, frame.ravel(), 1) for frame in frames]
        clean = np.reshape([np.polyval(line, mean) for line in lines], frames.shape)
        show(scene, [compare(frames, clean, 255, None)])
        two = frames[[0, 2]]
        once = seconds(
            lambda x=two[0]: sensitivity.denoise(x, "bm3d-fast", sensitivity.estimate(x))
        )
        tuning = seconds(partial(sensitivity.tune, two, jobs=1, progress=False))
        print(f"{'':18} two frames on one core take {tuning / once:.0f} times one denoise")
