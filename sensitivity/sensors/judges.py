"""Judges a denoiser on real frames without a clean image: by pairs, or on one frame by SURE."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from sensitivity.estimators.two_frames import Estimate, FramePair, mean_estimate
from sensitivity.sensors.denoising import Method, Treatment, denoise_frame
from sensitivity.sensors.frames import Frame
from sensitivity.sensors.scenes import Pair

_PROBE = 0.15  # in σ: small enough for a slope, and large enough to cross a hard threshold


class Judgement(NamedTuple):
    """How a method did at one strength."""

    estimate: Estimate
    picture: np.ndarray
    """What it made of the first frame."""


class Judge(Protocol):
    """Estimates the mean squared error of a method, in two calls for each pair or frame."""

    noisy: np.ndarray
    """The first frame."""

    def __call__(self, method: Method, strength: float) -> Judgement: ...


class ByPairs:
    """Scores each frame of a pair against the other."""

    def __init__(self, pairs: Sequence[Pair], treatments: Mapping[str, Treatment]) -> None:
        self._pairs = []
        for first, second, match in pairs:
            pictures, treatment = (first.read(), second.read()), treatments[first.channel]
            scorer = FramePair(*pictures, match, treatment.is_mosaic)
            self._pairs.append((pictures, treatment, scorer))
        self.noisy = self._pairs[0][0][0]

    def __call__(self, method: Method, strength: float) -> Judgement:
        estimates, shown = [], list[np.ndarray]()
        for pictures, treatment, scorer in self._pairs:
            first, second = (denoise_frame(each, treatment, method, strength) for each in pictures)
            estimates.append(scorer.error_of(first, second))
            shown = shown or [first]
        return Judgement(mean_estimate(estimates), shown[0])


def _variance(picture: np.ndarray, treatment: Treatment) -> np.ndarray:
    """Give each pixel's variance. Below black it may be negative, so that its mean is right."""
    planes = np.moveaxis(np.atleast_3d(picture), 2, 0)
    variances = []
    for at, plane in enumerate(planes):
        own = at % len(treatment.levels)  # grey may be stored in colour
        level, black = treatment.levels[own], treatment.blacks[own]
        variances.append(level.var_si + level.k * (plane - black) ** level.exponent)
    return np.dstack(variances).reshape(picture.shape)


class BySure:
    """Stein's unbiased risk estimate, by Monte Carlo. It holds for white noise alone.

    Its level is only as good as the noise's variance, so it serves to compare and no more. See
    Ramani, Blu and Unser, IEEE TIP 17(9), 2008.
    """

    def __init__(self, frames: Sequence[Frame], treatments: Mapping[str, Treatment]) -> None:
        self._frames = [(each.read().astype(float), treatments[each.channel]) for each in frames]
        self.noisy = self._frames[0][0]

    def __call__(self, method: Method, strength: float) -> Judgement:
        risks, shown = [], list[np.ndarray]()
        for noisy, treatment in self._frames:
            variance = _variance(noisy, treatment)
            probe = np.random.default_rng(0).standard_normal(noisy.shape)  # the same for every call
            step = _PROBE * np.sqrt(max(variance.mean(), 1e-300))
            denoised = denoise_frame(noisy, treatment, method, strength)
            slope = (
                denoise_frame(noisy + step * probe, treatment, method, strength) - denoised
            ) / step
            risks.append(np.mean((denoised - noisy) ** 2 - variance + 2 * variance * probe * slope))
            shown = shown or [denoised]
        return Judgement(Estimate(float(np.mean(risks)), np.nan), shown[0])
