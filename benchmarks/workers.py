"""the whole correlated-noise command, with figures and report, on two workers and on one"""

import tempfile
from functools import partial

from benchmarks.common import run_command, seconds


def main() -> None:
    run_command("fetch", "tid2008")
    times = {}
    with tempfile.TemporaryDirectory() as folder:
        run_command("run", "mixed-noise", "-o", folder, "--no-figures")  # this compiles
        for jobs in (2, 1):
            options = "--jobs", jobs, "--fresh", "-o", folder
            times[jobs] = seconds(partial(run_command, "run", "correlated-noise", *options))
            print(f"--jobs {jobs}: {times[jobs]:.0f} s", flush=True)
    print(f"ratio: {times[1] / times[2]:.2f}")
