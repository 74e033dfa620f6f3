"""Wavelet shrinkage, with a threshold that follows the noise or is fixed.

PyWavelets does the real, separable transforms, and `dual_tree` the complex ones.
"""

from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from sensitivity.denoisers import dual_tree
from sensitivity.denoisers.interface import Amount, Denoiser, Mode
from sensitivity.denoisers.wavelet_taps import TREES
from sensitivity.errors import InputError, choose
from sensitivity.noise import NoiseLevel
from sensitivity.noise.autocorrelation import coefficient_variances

# A complex magnitude scatters less than a real one, so it needs a lower multiple.
_REAL_BETA = {"hard": 3.0, "soft": 1.5}
_COMPLEX_BETA = {"hard": 2.3, "soft": 1.3}


def _known_transform(name: str) -> str:
    import pywt

    transform = choose(name, [*TREES, *pywt.wavelist(kind="discrete")], "transform")
    if transform == "dmey":
        raise InputError(
            "dmey only approximates the Meyer wavelet and does not invert, so it would add an "
            "error of its own; use sym8 or coif5"
        )
    return transform


def denoise(
    noisy: np.ndarray,
    noise: NoiseLevel | None,
    *,
    transform: Annotated[str, AfterValidator(_known_transform)] = "haar",
    mode: Mode = "hard",
    levels: Annotated[int, Field(ge=1, le=10)] = 4,
    beta: Amount | None = None,
    threshold: Annotated[float, Field(ge=0, le=1)] | None = None,
    peak: float = 1.0,
) -> np.ndarray:
    """Shrink the detail bands by `beta` times their noise's σ, or by `threshold` times `peak`."""
    fixed = per_gain = 0.0
    if threshold is not None:
        fixed = threshold * peak
    elif noise:
        if beta is None:
            defaults = _COMPLEX_BETA if transform in TREES else _REAL_BETA
            beta = defaults[mode]
        per_gain = beta * noise.sigma
    if fixed == per_gain == 0:
        return noisy

    def shrink(band: np.ndarray, gain: float) -> np.ndarray:
        limit = fixed + per_gain * gain
        magnitude = np.abs(band)
        if mode == "hard":
            return magnitude >= limit
        return 1 - limit / np.maximum(magnitude, limit)

    shrink_image = dual_tree.shrink_image if transform in TREES else _shrink_separable
    table = noise.autocorrelation if noise else None
    return shrink_image(noisy, transform, levels, shrink, table)


def _noise_gains(transform: str, levels: int, table: np.ndarray | None) -> list[np.ndarray]:
    """Give each level's σ for noise of variance 1, by the filter down and across: low, then high.

    Under white noise they are 1, unless the family is biorthogonal.
    """
    import pywt

    wavelet = pywt.Wavelet(transform)
    low = np.ones(1)  # the filter that leads from the signal to this level's low band
    gains = []
    for level in range(levels):
        spacing = 2**level
        taps = np.zeros((2, (wavelet.dec_len - 1) * spacing + 1))
        taps[:, ::spacing] = wavelet.dec_lo, wavelet.dec_hi
        high = np.convolve(low, taps[1])
        low = np.convolve(low, taps[0])
        if table is None:
            norms = [np.linalg.norm(low), np.linalg.norm(high)]
            gains.append(np.outer(norms, norms))
        else:
            gains.append(np.sqrt(coefficient_variances(table, [low, high])))
    return gains


def _shrink_separable(
    image: np.ndarray,
    transform: str,
    levels: int,
    shrink: dual_tree.Shrink,
    table: np.ndarray | None = None,
) -> np.ndarray:
    """Do for a family of PyWavelets what `dual_tree.shrink_image` does."""
    import pywt

    # `pywt.wavedec2` does the same, but warns of deep levels, which still invert exactly.
    coarse = image
    finest_first = []
    for _ in range(levels):
        coarse, details = pywt.dwt2(coarse, transform, mode="symmetric")
        finest_first.append(details)
    for details, gains in zip(finest_first, _noise_gains(transform, levels, table), strict=True):
        for band, gain in zip(details, (gains[1, 0], gains[0, 1], gains[1, 1]), strict=True):
            band *= shrink(band, gain)
    bands = [coarse, *reversed(finest_first)]
    return pywt.waverec2(bands, transform, mode="symmetric")[: image.shape[0], : image.shape[1]]


DENOISER = Denoiser(
    denoise,
    stabilize=True,
    needs_level=lambda params: params.get("threshold") is None,
    uses_correlation=True,
    takes_peak=True,
    exclusive=("beta", "threshold"),
    libraries=["PyWavelets"],
)
