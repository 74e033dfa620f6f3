"""Measures noise in arrays: in one image, in repeated frames, or against a clean image.

- One image: `dct_scatter`, with `spectrum` for correlated noise.
- Repeated frames: `burst` sums up their differences, and `photon_transfer` fits the line.
- A noisy image and its clean one: `pair`.
- Two frames that may have moved: `matching` lays them on each other, with `registration` and
  `differences`, and `two_frames` scores a denoiser by them.
- Shared by these: `line`, `lags`, `motion` and `mosaic`.

A blind estimator that a study can name is a module whose `estimate` takes an array and gives
(var_si, k), and a line in `BUILT_IN`.
"""

import importlib
from collections.abc import Callable

__all__ = ["BUILT_IN", "built_in"]

BUILT_IN = {"dct-scatter": "fits variance against intensity in the flattest 8×8 DCT blocks"}


def built_in(method: str) -> Callable[..., tuple[float, float]]:
    """Import the estimator that a key of `BUILT_IN` names, and give its `estimate`."""
    module = importlib.import_module(f"{__name__}.{method.replace('-', '_')}")
    return module.estimate
