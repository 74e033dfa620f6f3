"""The user's own noise models: their samples, and the truth that denoisers are told of them."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sensitivity.denoisers.answers import checked
from sensitivity.denoisers.parameters import declared
from sensitivity.errors import InputError, describe
from sensitivity.estimators import pair
from sensitivity.study.methods import Method
from sensitivity.study.schema import TRUTH_KEYS

_FITTED_PIXELS, _MOST_FITTED_SAMPLES = 500_000, 8
_LEAST_PART = 0.08  # of the mean variance; a fitted part below this is chance, and is taken as 0


class Fitted(NamedTuple):
    """What the samples of a model show."""

    var_si: float
    k: float
    autocorrelation: np.ndarray | None


@dataclasses.dataclass(frozen=True)
class OwnNoise:
    """A ``function(clean, rng, **params)``, with one value for each parameter."""

    method: Method
    params: Mapping[str, Any]

    def sample(self, clean: np.ndarray, seed: int) -> np.ndarray:
        """Give a noisy image. The function gets the keys of the truth only if it declares them."""
        if self.method.plugin is None:
            raise TypeError("a built-in model is drawn by add_noise")
        loaded = self.method.plugin.load()
        params = params_for(loaded.function, self.params)
        rng = np.random.Generator(np.random.PCG64(seed))
        try:
            noisy = loaded(np.array(clean, np.float64), rng, **params)
        except (Exception, SystemExit) as error:
            raise InputError(f"the noise model failed with {describe(error)}") from None
        return checked(noisy, clean.shape, "noise model")


def params_for(function: Any, params: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out the keys of the truth that a function does not declare."""
    own = declared(function)
    return {key: value for key, value in params.items() if key in own or key not in TRUTH_KEYS}


def fit_samples(noise: OwnNoise, clean: np.ndarray, seed: int) -> Fitted:
    """Draw a few samples in this worker, check them, and fit their variance and correlation."""
    count = min(_FITTED_PIXELS // clean.size + 1, _MOST_FITTED_SAMPLES)
    samples = [noise.sample(clean, seed + number) for number in range(count)]
    if not np.array_equal(noise.sample(clean, seed), samples[0]):
        raise InputError(
            "it gives two images for one seed, so every worker would score another; "
            "draw all random numbers from its second argument, rng"
        )
    if abs(samples[0].mean()) < abs(clean.mean()) / 8 > samples[0].std() / 8:
        raise InputError("it seems to return the noise alone; return the noisy image")
    pairs = [(clean, sample) for sample in samples]
    var_si, k = pair.fit_pairs(pairs, 0.0)
    signal = float(np.maximum(clean, 0).mean())
    variance = float(np.mean((np.array(samples) - clean) ** 2))
    if k * signal < _LEAST_PART * variance:
        var_si, k = variance, 0.0
    return Fitted(max(var_si, 0.0), k, pair.pair_autocorrelation(pairs) if variance else None)
