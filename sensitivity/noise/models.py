"""The noise models, and samples of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from sensitivity.noise.correlation import noise_with_table, unit_noise
from sensitivity.noise.level import NoiseLevel, as_white

_MOST_COUNTS = 1e12  # past this a Poisson sample is Gaussian to every stored digit


@dataclass(frozen=True)
class Model:
    summary: str
    exponent: int
    poisson: bool = False
    sigma_sets: Literal["var_si", "k"] | None = None
    gamma: bool = False

    @property
    def keys(self) -> tuple[str, ...]:
        return ("sigma",) if self.sigma_sets else ("var_si", "k")

    def level(
        self, values: Mapping[str, float], mean_signal: float, peak: float, correlation: float = 0
    ) -> NoiseLevel:
        """The truth for an image whose mean of x^exponent is `mean_signal`."""
        if self.sigma_sets == "var_si":
            var_si, k = values["sigma"] ** 2, 0.0
        elif self.sigma_sets == "k":
            var_si, k = 0.0, values["sigma"] ** 2 / mean_signal if mean_signal else 0.0
        else:
            var_si, k = values["var_si"], values["k"]
        extra = {"correlation": correlation, "poisson": self.poisson}
        return NoiseLevel(float(var_si), float(k), self.exponent, peak, **extra)  # type: ignore[arg-type]


MODELS = {
    "mixed-linear": Model("Gaussian of variance var_si + k·x", 1),
    "mixed-quadratic": Model("Gaussian of variance var_si + k·x²", 2),
    "poisson-gaussian": Model("k·Poisson(x/k) plus Gaussian of variance var_si", 1, poisson=True),
    "awgn": Model("additive white Gaussian", 1, sigma_sets="var_si"),
    "mwgn": Model("multiplicative white Gaussian of mean square σ²", 2, sigma_sets="k"),
    "poisson": Model("scaled Poisson of mean square σ²", 1, poisson=True, sigma_sets="k"),
    "speckle": Model("x·Gamma of mean 1 and variance k, plus Gaussian of var_si", 2, gamma=True),
    "recorded": Model("real noisy images of the same scenes", 1, poisson=True),
}


def mean_signal(clean: np.ndarray, exponent: int) -> float:
    """Mean of x^exponent, the factor of k in the mean variance."""
    return float(np.mean(np.maximum(clean, 0, dtype=np.float64) ** exponent))


def _sample(
    clean: np.ndarray, level: NoiseLevel, rng: np.random.Generator, gamma: bool
) -> np.ndarray:
    is_gaussian = not (level.poisson or gamma)
    if level.autocorrelation is not None and not (level.correlation and is_gaussian):
        draw = partial(_standardised_sample, level=as_white(level), rng=rng, gamma=gamma)
        noise = noise_with_table(clean, level.autocorrelation, draw)
        return noise * np.sqrt(level.variance(clean.astype(np.float64)))
    noise = unit_noise(clean.shape, level.correlation, rng)
    if level.poisson and level.k * _MOST_COUNTS > max(float(clean.max()), 0):
        signal = np.maximum(clean, 0, dtype=np.float64)
        noise *= np.sqrt(level.var_si)
        noise += level.k * rng.poisson(signal / level.k) - signal
    elif gamma and level.k * _MOST_COUNTS > 1:
        signal = np.maximum(clean, 0, dtype=np.float64)
        noise *= np.sqrt(level.var_si)
        noise += signal * (rng.gamma(1 / level.k, level.k, clean.shape) - 1)
    else:
        noise *= np.sqrt(level.variance(clean.astype(np.float64)))
    return noise


def _standardised_sample(
    clean: np.ndarray, level: NoiseLevel, rng: np.random.Generator, gamma: bool
) -> np.ndarray:
    """Give the model's own noise, with each pixel divided by its standard deviation."""
    sigma = np.sqrt(level.variance(clean.astype(np.float64)))
    # A pixel with no noise still lends some to its neighbours, or their variance would fall short.
    stand_in = rng.standard_normal(clean.shape)
    return np.divide(_sample(clean, level, rng, gamma), sigma, out=stand_in, where=sigma > 0)


def add_noise(
    clean: np.ndarray,
    level: NoiseLevel,
    rng: np.random.Generator,
    *,
    quantize: bool = False,
    gamma: bool = False,
    black: float = 0.0,
) -> np.ndarray:
    """A noisy image, in float32 so that a file that any program reads can hold it exactly.

    `clean` has had `black` taken off. With `gamma` the signal-dependent part is speckle.
    """
    if level.is_zero and not quantize:
        return clean.astype(np.promote_types(clean.dtype, np.float32))
    if clean.ndim == 2:
        noise = _sample(clean, level, rng, gamma)
    else:
        noise = np.dstack([_sample(plane, level, rng, gamma) for plane in np.moveaxis(clean, 2, 0)])
    return as_sample(noise + clean, level.peak, black, quantize)


def as_sample(noisy: np.ndarray, peak: float, black: float, quantize: bool) -> np.ndarray:
    """Give a noisy image in float32. With `quantize`, its stored values are whole and clipped."""
    if quantize:
        lowest, highest = min(black, 0), np.floor(peak + black)
        noisy = np.clip(np.rint(noisy + black), lowest, highest) - black
    return noisy.astype(np.float32)
