"""Brings three colours to one noise level, so that a denoiser can use what they share.

`denoising` asks once for each channel, and takes the colours apart if the answer is no.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sensitivity.noise import NoiseLevel

# Taking the colours apart costs about 1 dB, and so does a variance that is off by this factor.
_MOST_MISMATCH = 1.6
_TYPICAL = (0.2, 0.5, 0.8)  # quantiles of a colour's values, at which its noise is compared
_MOST_VALUES = 100_000  # of a picture that are looked at


class Joint(NamedTuple):
    """The factors by which the colours are multiplied, and the noise that they then share."""

    scales: np.ndarray
    level: NoiseLevel


def _scaled(level: NoiseLevel, scale: float) -> NoiseLevel:
    """Give the noise of an image that has been multiplied by `scale`."""
    k = level.k * scale ** (2 - level.exponent)
    return dataclasses.replace(level, var_si=level.var_si * scale**2, k=k)


def _typical_values(pictures: Sequence[np.ndarray]) -> np.ndarray:
    """Give a row of typical stored values for each colour."""
    pixels = []
    for picture in pictures:
        step = picture.size // _MOST_VALUES + 1
        pixels.append(picture.reshape(-1, 3)[::step])
    return np.quantile(np.concatenate(pixels).astype(float), _TYPICAL, axis=0).T


def join_colours(
    pictures: Sequence[np.ndarray], blacks: Sequence[float], levels: Sequence[NoiseLevel]
) -> tuple[Joint | None, str]:
    """Give the colours' common noise, or None and a sentence that says why they have none."""
    if any(level.autocorrelation is not None for level in levels):
        # What spreads noise over neighbours, such as demosaicing, spreads it over colours too.
        return (
            None,
            "has correlated noise, which its colours likely share, so each is denoised apart",
        )
    if all(level == levels[0] for level in levels):
        return Joint(np.ones(3), levels[0]), ""
    apart = "has colours whose noise differs too much to be shared, so each is denoised apart"
    values = _typical_values(pictures) - np.array(blacks)[:, None]
    variances = np.array([level.variance(own) for level, own in zip(levels, values, strict=True)])
    if not variances.all():
        return None, apart
    # The quietest colour keeps its scale, so that none is raised past white.
    sigmas = np.sqrt(variances.mean(axis=1))
    scales = sigmas.min() / sigmas
    scaled = [_scaled(level, scale) for level, scale in zip(levels, scales, strict=True)]
    shared = dataclasses.replace(
        levels[0],
        var_si=float(np.mean([level.var_si for level in scaled])),
        k=float(np.mean([level.k for level in scaled])),
    )
    told_variances = shared.variance(values * scales[:, None])
    true_variances = variances * scales[:, None] ** 2
    ratios = told_variances / true_variances
    if ratios.max() > _MOST_MISMATCH or ratios.min() < 1 / _MOST_MISMATCH:
        return None, apart
    return Joint(scales, shared), ""
