"""Run by test_process.py in a Python of its own: uses the package, and looks for any trace."""

import gc
import importlib
import logging
import os
import random
import signal
import sys
import threading
import warnings
from pathlib import Path

import matplotlib as mpl
import numpy as np

import sensitivity
from sensitivity import analysis, plots

GAIN = 0.5
added_hooks = []
sys.addaudithook(lambda event, _: event == "sys.addaudithook" and added_hooks.append(event))

Path("neighbour.py").write_text("SHIFT = 1\n")
Path("plug.py").write_text(
    "import random, sys, neighbour\nsys.path.append('elsewhere')\n"
    "def f(noisy, noise):\n    random.random()\n    return noisy + neighbour.SHIFT\n"
)
Path("own.py").write_text(
    "import threading\nLOCK, SHIFT = threading.Lock(), 2\n"
    "class Filter:\n    def __call__(self, noisy, noise):\n"
    "        with LOCK:\n            return noisy + SHIFT\n"
)
sys.path.insert(0, str(Path.cwd()))
own, neighbour = map(importlib.import_module, ("own", "neighbour"))


class Mine:
    def __call__(self, noisy, noise):
        return noisy + GAIN * np.random.rand() * noise.var_si / 100  # noqa: NPY002


def state():
    classes = (Mine, own.Filter)
    return {
        "classes": [dict(vars(each)) for each in classes],
        "their globals": [id(each.__call__.__globals__) for each in classes],
        "modules": {name: sys.modules.get(name) for name in ("own", "neighbour", "plug")},
        "plug-ins": [name for name in sys.modules if name.startswith("_plugin")],
        "globals": [dict(vars(module)) for module in (own, neighbour)],
        "path": (sys.path[:], Path.cwd(), sys.dont_write_bytecode),
        "hooks": added_hooks[:],
        "rcParams": dict(mpl.rcParams),
        "random": (random.getstate(), repr(np.random.get_state())),  # noqa: NPY002
        "streams": (sys.stdout, sys.stderr),
        "signals": [signal.getsignal(each) for each in (signal.SIGINT, signal.SIGTERM)],
        "settings": (gc.get_threshold(), np.geterr(), warnings.showwarning),
        "logging": logging.getLogger().handlers[:],
        "environment": {key: value for key, value in os.environ.items() if "HDF5" not in key},
    }


def study_with(method):
    return sensitivity.Study(
        {
            "metrics": ["psnr"],
            "images": {"set": "sample", "names": ["coins"], "crop": 32},
            "noise": [{"model": "awgn", "sigma": 10}],
            "denoiser": [{"method": method}],
            "errors": {"delta_v": [-0.2, 0, 0.2]},
        }
    )


def run(method):
    ds = sensitivity.run(study_with(method), jobs=1, output="out", progress=False)
    analysis.verdict(ds)
    plots.worst_case(ds)


def denoise(method):
    image = np.arange(256.0).reshape(16, 16)
    sensitivity.denoise(image, method, sensitivity.NoiseLevel(100, 0, 1, 255))


def watch_imports(stop, strays):
    while not stop.wait(0.001):
        strays += [each for each in (own, neighbour) if sys.modules.get(each.__name__) is not each]


def main(seed):
    rng = np.random.default_rng(seed)
    mpl.use("svg")
    mpl.rcParams.update({"font.size": 13, "lines.linewidth": 3})
    named = ["plug.py:f", "plug:f", "wiener"]
    calls = [(run, each) for each in [Mine(), own.Filter(), *named]]
    calls += [(denoise, each) for each in named]
    stop, strays = threading.Event(), []
    threading.Thread(target=watch_imports, args=(stop, strays), daemon=True).start()
    before = state()
    for at in rng.permutation(len(calls)):
        call, method = calls[at]
        call(method)
        after = state()
        changed = [key for key in before if before[key] != after[key]]
        assert not changed, (call.__name__, method, changed)
    stop.set()
    assert not strays


if __name__ == "__main__":
    main(int(sys.argv[1]))
