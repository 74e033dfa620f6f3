"""The fully overlapping 8×8 DCT filter with locally adaptive thresholds."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from sensitivity.denoisers.interface import Amount, Denoiser, Mode
from sensitivity.noise import NoiseLevel
from sensitivity.noise.correlation import dct_gains

_RUN = 21  # levels in one pass; each holds an image of 4 bytes a pixel
_SHORTEST_LINE = 4
_PASS_COST = 0.3  # of starting a run, in the units of `removed` below
_TYPICAL_INTENSITIES = np.array([0.2, 0.45, 0.75])  # of the peak


def denoise(
    noisy: np.ndarray, noise: NoiseLevel, *, beta: Amount = 2.6, mode: Mode = "hard"
) -> np.ndarray:
    if noise.is_zero:
        return noisy
    return next(_ManyLevels().prepare(noisy)([noise], beta=beta, mode=mode))


def _runs(order: np.ndarray) -> list[np.ndarray]:
    return np.array_split(order, -(-len(order) // _RUN))


class _ManyLevels:
    def group(self, levels: np.ndarray, exponent: int, peak: float) -> list[np.ndarray]:
        """The kernel pays for each threshold crossed, so take the shortest route."""
        variances = levels[:, :1] + levels[:, 1:] * (_TYPICAL_INTENSITIES * peak) ** exponent
        # A rough guide to the share of coefficients that each level removes.
        removed = np.tanh(1.5 * np.sqrt(variances / (variances.mean(axis=0) + 1e-300)))
        orders = np.lexsort(levels.T), np.lexsort(levels.T[::-1]), np.argsort(variances[:, 1])
        routes = [_runs(order) for order in orders]
        # The rows or the columns of a grid, each apart, rise steadily, which is cheaper still.
        for order, fixed in zip(orders, levels.T[::-1], strict=False):
            lines = np.split(order, np.flatnonzero(np.diff(fixed[order])) + 1)
            if len(lines) <= len(order) / _SHORTEST_LINE:
                routes.append([run for line in lines for run in _runs(line)])

        def cost(runs: list[np.ndarray]) -> float:
            crossed = sum(abs(np.diff(removed[run], axis=0)).sum() for run in runs)
            return crossed + _PASS_COST * len(runs)

        return min(routes, key=cost)

    def prepare(self, noisy: np.ndarray) -> Callable[..., Iterator[np.ndarray]]:
        from sensitivity.denoisers.dct_kernel import BlockFilter

        if noisy.ndim == 3:
            planes = [self.prepare(plane) for plane in np.moveaxis(noisy, 2, 0)]
            return functools.partial(_filter_colours, planes)
        return functools.partial(_filter_levels, noisy, BlockFilter(noisy))


def _filter_colours(
    planes: Sequence[Callable[..., Iterator[np.ndarray]]],
    levels: Sequence[NoiseLevel],
    **params: Any,
) -> Iterator[np.ndarray]:
    for images in zip(*(filter_plane(levels, **params) for filter_plane in planes), strict=True):
        yield np.moveaxis(np.stack(images), 0, 2)  # each plane stays contiguous, for the metrics


def _filter_levels(
    noisy: np.ndarray,
    block_filter: Callable[..., list[np.ndarray]],
    levels: Sequence[NoiseLevel],
    *,
    beta: float,
    mode: str,
) -> Iterator[np.ndarray]:
    # Soft shrinkage moves every coefficient at every level, which leaves nothing to share.
    runs = [[level] for level in levels] if mode == "soft" else [levels]
    gains = dct_gains(levels[0].autocorrelation)
    for run in runs:
        floors = [beta**2 * level.var_si for level in run]
        slopes = [beta**2 * level.k for level in run]
        images = block_filter(floors, slopes, run[0].exponent, gains, soft=mode == "soft")
        for level, image in zip(run, images, strict=True):
            yield noisy if level.is_zero else image


DENOISER = Denoiser(
    denoise,
    needs_level=lambda _: True,
    uses_correlation=True,
    smallest_side=8,
    sharing=_ManyLevels(),
    kernels=[f"{__name__}_kernel"],
)
