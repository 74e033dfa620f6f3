import importlib.util
import statistics
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from sensitivity import Study, run
from sensitivity.images.reading import read_picture, take_plane
from sensitivity.images.sets import locate
from tests.helpers import COMMAND

AXIS = {"start": -1, "stop": 1, "step": 0.1}


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The median of the repeats."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def photograph(height: int, width: int) -> np.ndarray:
    """The same 384×512 of a sample image, mirrored to any size so that its content stays alike."""
    pixels = take_plane(read_picture(locate("sample", "astronaut")), "R")[:384]
    return np.pad(pixels, [(0, height), (0, width)], "symmetric")[:height, :width].copy()


def surface_study(folder: Path, shape: tuple[int, int], count: int = 1) -> dict[str, Any]:
    """One 21×21 surface for each image, with the default metrics."""
    files = [folder / f"{shape[0]}x{shape[1]}-{index}.npy" for index in range(count)]
    for index, file in enumerate(files):
        np.save(file, np.roll(photograph(*shape), index))
    return {
        "images": {"paths": [str(file) for file in files]},
        "noise": [{"model": "mixed-linear", "var_si": 30, "k": 1}],
        "denoiser": [{"method": "dct"}],
        "errors": {"delta_v": AXIS, "delta_k": AXIS},
    }


def sweep(table: dict[str, Any], jobs: int = 1) -> Any:
    """The call that a user makes, from reading the images to the dataset."""
    return run(Study(table), jobs, progress=False)


def with_noise(clean: np.ndarray, sigma: float) -> np.ndarray:
    return clean + sigma * np.random.default_rng(0).standard_normal(clean.shape)


def is_installed(module: str, package: str) -> bool:
    if not (found := importlib.util.find_spec(module) is not None):
        print(f"(left out: pip install {package})")
    return found


def run_command(*arguments: object, status: int = 0, **options: Any) -> None:
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, **options)
    if done.returncode != status:
        raise RuntimeError(done.stderr.decode())
