"""Long and large stacks, through the command denoise and through a study"""

import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import tifffile

from benchmarks.common import photograph, run_command, seconds, sweep, with_noise
from tests.helpers import COMMAND

GIVEN = "--method", "dct", "--var-si", 100, "--peak", 1023


def write_stack(path: Path, count: int, side: int) -> Path:
    plane = with_noise(photograph(side, side) + 50.0, 10).astype(np.uint16)
    planes = (np.roll(plane, number) for number in range(count))
    options = {"shape": (count, side, side), "dtype": np.uint16, "metadata": {"axes": "TYX"}}
    tifffile.imwrite(path, planes, imagej=True, **options)
    return path


def as_study(path: Path) -> dict:
    return {
        "metrics": ["psnr"],
        "images": {"paths": [str(path)], "peak": 1023},
        "noise": [{"model": "awgn", "sigma": 10}],
        "denoiser": [{"method": "dct"}],
    }


def peak_megabytes(*arguments: object) -> float:
    """Of the command's own process, looked at twenty times a second."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with psutil.Popen([*COMMAND, *map(str, arguments)], **quiet) as process:
        peak = 0
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.05)
    if process.returncode:
        raise RuntimeError("the command failed")
    return peak / 1e6


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        out = "-o", folder / "out.tif"
        paths = [write_stack(folder / f"{count}.tif", count, 32) for count in (2, 400, 4000)]
        for label, work in (
            ("denoise", lambda path: run_command("denoise", path, *out, *GIVEN)),
            ("a study", lambda path: sweep(as_study(path))),
        ):
            work(paths[0])
            start, few, many = (seconds(partial(work, path), 3) for path in paths)
            print(
                f"{label}: 400 planes {few:.2f} s, 4000 planes {many:.2f} s: "
                f"{many / few:.1f} times, or {(many - start) / (few - start):.1f} without start-up",
                flush=True,
            )
        large = write_stack(folder / "large.tif", 1000, 1024)
        peak = peak_megabytes("denoise", large, *out, *GIVEN)
        print(f"a stack of {large.stat().st_size / 1e9:.1f} GB is denoised in {peak:.0f} MB")
