"""a first quickstart, and 3,000 small images, against the release that SENSITIVITY_BEFORE holds"""

import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import tomli_w

from benchmarks.common import photograph, run_command, seconds
from tests.helpers import GRID, MIXED, ROOT, write_png

ROUNDS = 3
_PARENT = """
import time, sensitivity
sensitivity.run("many.toml", output="many", fresh=True)
print(time.process_time())
"""


def _write_many(folder: Path) -> None:
    pixels = photograph(384, 384)
    (folder / "small").mkdir()
    for index in range(3000):
        top, left = divmod(index, 60)
        write_png(folder / f"small/{index}.png", pixels[5 * top :, 5 * left :][:64, :64])
    study = {"metrics": ["psnr", "ssim"], "images": {"paths": ["small"]}, "noise": [MIXED]}
    study |= {"denoiser": [{"method": "dct"}], "errors": GRID}
    (folder / "many.toml").write_text(tomli_w.dumps(study), encoding="utf-8")


def _measure(tree: Path, folder: Path) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as cache:
        env = os.environ | {"PYTHONPATH": str(tree), "NUMBA_CACHE_DIR": cache}
        command = partial(run_command, cwd=folder, env=env)
        times = {"a first quickstart": seconds(partial(command, "run", "quickstart", "--fresh"))}
        parent = subprocess.run(
            [sys.executable, "-c", _PARENT], cwd=folder, env=env, capture_output=True, check=True
        )
        times["3,000 images: the parent's processor time"] = float(parent.stdout)
        times["3,000 images: figures and report"] = seconds(partial(command, "report", "many"))
    return times


def main() -> None:
    if not (before := os.environ.get("SENSITIVITY_BEFORE")):
        print("(left out: set SENSITIVITY_BEFORE to a checkout of an earlier release)")
        return
    with tempfile.TemporaryDirectory() as name:
        _write_many(folder := Path(name))
        rounds = [[_measure(tree, folder) for tree in (Path(before), ROOT)] for _ in range(ROUNDS)]
    for label in rounds[0][0]:
        old, new = (statistics.median(each[at][label] for each in rounds) for at in (0, 1))
        ratios = ", ".join(f"{each[1][label] / each[0][label]:.2f}" for each in rounds)
        print(f"{label:44}{old:6.1f} s before {new:6.1f} s now; ratios {ratios}")
