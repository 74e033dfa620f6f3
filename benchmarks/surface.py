"""one 21×21 surface of a 384×512 image, against the literal NumPy/SciPy way"""

import statistics
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import seconds, surface_study, sweep
from sensitivity import Study
from sensitivity.study.model import resolve
from sensitivity.sweep.plan import Plan
from tests import literal

ROUNDS, POINTS = 21, 3  # the literal way costs the same at every point, so a few stand for all


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        table = surface_study(Path(folder), (384, 512))
        plan = Plan(resolve(Study(table)))
        case = next(plan.cases())
        clean = case.plane.pixels().astype(float)
        noisy, ds = case.noisy.image(clean, case.truth).astype(float), sweep(table)  # a first call
        differences: dict[str, list[float]] = {name: [] for name in plan.spec.metrics}

        def literal_point(delta_v: float, delta_k: float, found: dict[str, float]) -> None:
            image = literal.dct_filter(noisy, 30 * (1 + delta_v), 1 + delta_k, 1)
            found |= {name: getattr(literal, name)(clean, image, 255) for name in differences}

        ours, theirs = [], []
        rng = np.random.default_rng(0)
        for places in rng.choice(plan.grid_size, (ROUNDS, POINTS), replace=False):
            ours.append(seconds(partial(sweep, table)) / plan.grid_size)
            for delta_v, delta_k in plan.errors_at(places):
                found: dict[str, float] = {}
                theirs.append(seconds(partial(literal_point, delta_v, delta_k, found)))
                for name, value in found.items():
                    swept = ds[name].sel(delta_v=delta_v, delta_k=delta_k).item()
                    differences[name].append(abs(swept - value))
    fast, slow = statistics.median(ours), statistics.median(theirs)
    print(
        f"literal  {slow * 1e3:7.2f} ms a point "
        f"({min(theirs) * 1e3:.0f} to {max(theirs) * 1e3:.0f})"
    )
    print(f"sweep    {fast * 1e3:7.2f} ms a point ({min(ours) * 1e3:.2f} to {max(ours) * 1e3:.2f})")
    print(f"ratio    {slow / fast:7.0f} by medians, {min(theirs) / min(ours):.0f} by best times")
    print("largest difference:", ", ".join(f"{n} {max(d):.1e}" for n, d in differences.items()))
