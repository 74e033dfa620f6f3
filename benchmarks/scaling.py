"""time and memory as images grow, and as they multiply (Linux)"""

import json
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.common import is_installed, photograph, seconds, surface_study, sweep, with_noise
from sensitivity import NoiseLevel, denoise

_MEASURE = """
import json, os, re, sys, psutil, sensitivity
def peak(pid):
    return 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open(f"/proc/{pid}/status").read())[1])
sensitivity.run(sensitivity.Study(json.loads(sys.argv[1])), jobs=1, progress=False)
print(max(peak(child.pid) for child in psutil.Process().children()), peak(os.getpid()))
"""


def _peak_bytes(table: dict[str, Any]) -> list[int]:
    """Of the worker and of the parent, in a run of their own."""
    line = [sys.executable, "-c", _MEASURE, json.dumps(table)]
    return [int(size) for size in subprocess.check_output(line).split()]


def _growth(small: Any, large: Any, pixel_ratio: float) -> float:
    small()
    return statistics.median(seconds(large) / seconds(small, 3) for _ in range(3)) / pixel_ratio


def _memory(study: Any, method: str, shapes: list[tuple[int, int]]) -> None:
    def table(shape: tuple[int, int]) -> dict[str, Any]:
        found = study(shape) | {"denoiser": [{"method": method}]}
        # For dct, two full passes reach the largest size.
        errors = found["errors"] | {"delta_k": [0.1, 0.2]} if method == "dct" else {}
        return found | {"errors": errors}

    start_up = _peak_bytes(table((161, 161)))[0]
    for shape in shapes:
        (worker, parent), pixels = _peak_bytes(table(shape)), shape[0] * shape[1]
        print(
            f"{method}, {pixels / 1e6:.0f} megapixels: worker {worker / 1e6:.0f} MB, "
            f"{(worker - start_up) / pixels:.0f} bytes a pixel above its {start_up / 1e6:.0f} MB "
            f"at start-up; parent {parent / 1e6:.0f} MB",
            flush=True,
        )


def main() -> None:
    methods = ["bm3d-fast", *["ffdnet"] * is_installed("onnxruntime", '".[ffdnet]"')]
    with tempfile.TemporaryDirectory() as name:
        study = partial(surface_study, Path(name))
        small, large = (partial(sweep, study(shape)) for shape in ((384, 512), (1224, 1632)))
        ratio = _growth(small, large, 1224 * 1632 / (384 * 512))
        print(f"dct surface, time for a pixel at 2 over 0.2 megapixels: {ratio:.2f}")
        for method in methods:
            images = (with_noise(photograph(side, side), 25) for side in (500, 1581))
            small, large = (partial(denoise, x, method, NoiseLevel(625, 0, 1, 255)) for x in images)
            print(f"{method}, at 2.5 over 0.25 megapixels: {_growth(small, large, 10):.2f}")
        _memory(study, "dct", [(1224, 1632), (4000, 6000)])
        for method in methods:
            _memory(study, method, [(2000, 3000)])
        for count in (10, 100):
            parent = _peak_bytes(study((1224, 1632), count) | {"errors": {}})[1]
            print(f"parent with {count} images of 2 megapixels: {parent / 1e6:.0f} MB")
