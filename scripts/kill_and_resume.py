"""Runs a small study through the command, and saves its scores or compares them with saved ones.

When it compares, it kills the first run, checks that its workers end, and resumes.
"""

import argparse
import json
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import sensitivity

STUDY = """
metrics = ["psnr", "ssim"]
images = { set = "sample", names = ["coins"], crop = 64 }
noise = [{ model = "poisson-gaussian", var_si = 30, k = 1 }]
errors = { delta_sigma = [-0.2, 0, 0.2] }
denoiser = [
    { method = "dct" },
    { method = "bm3d-fast" },
    { method = "nlm" },
    { name = "waits", method = "waits.py:denoise" },
]
"""
PLUG_IN = """
import os, time

def denoise(noisy, noise):
    if os.path.exists("hold"):
        open("held", "w").close()
        time.sleep(3600)
    return noisy
"""
COMMAND = [sys.executable, "-m", "sensitivity", "run", "study.toml", "--jobs", "2", "--no-figures"]
MOST_DIFFERENCE = 0.001  # dB


def kill_a_run(folder: Path) -> None:
    """Kill the command while a worker is busy, and fail unless all that it started ends."""
    (folder / "hold").touch()
    quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with psutil.Popen(COMMAND, cwd=folder, **quiet) as run:
        while not ((folder / "held").exists() and any(folder.glob("results/*/checkpoints/*"))):
            if run.poll() is not None:
                sys.exit("the run ended before it could be killed")
            time.sleep(0.2)
        workers = run.children(recursive=True)
        run.kill()
    deadline = time.monotonic() + 30
    while (left := list(filter(is_alive, workers))) and time.monotonic() < deadline:
        time.sleep(0.2)
    for worker in left:
        worker.kill()
    if left or not workers:
        sys.exit(f"{len(left)} of {len(workers)} workers lived on after the run was killed")
    (folder / "hold").unlink()


def is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def scores(with_kill: bool) -> list[float]:
    with tempfile.TemporaryDirectory(suffix=" é", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        (folder / "study.toml").write_text(STUDY, encoding="utf-8")
        (folder / "waits.py").write_text(PLUG_IN, encoding="utf-8")
        if with_kill:
            kill_a_run(folder)
        done = subprocess.run(COMMAND, cwd=folder, capture_output=True, stdin=subprocess.DEVNULL)
        if done.returncode or (with_kill and b"saved earlier" not in done.stderr):
            sys.exit(f"the run failed, or did not resume: {done.stderr!r}")
        return sensitivity.open_result(folder / "results" / "study").psnr.values.ravel().tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    choice = parser.add_mutually_exclusive_group(required=True)
    choice.add_argument("--save", type=Path)
    choice.add_argument("--compare", type=Path)
    options = parser.parse_args()
    if options.save:
        options.save.write_text(json.dumps(scores(with_kill=False)))
        return
    expected = json.loads(options.compare.read_text())
    difference = np.abs(np.subtract(scores(with_kill=True), expected)).max()
    where = f"{platform.system()} {platform.machine()}, Python {platform.python_version()}"
    print(f"{where}: killed and resumed; PSNR differs by at most {difference:.0e} dB")
    sys.exit(not difference < MOST_DIFFERENCE)


if __name__ == "__main__":
    main()
