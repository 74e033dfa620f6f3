"""The fully overlapping 8×8 DCT filter with locally adaptive thresholds."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from sensitivity.denoisers.interface import Amount, Denoiser, Mode
from sensitivity.noise import NoiseLevel
from sensitivity.noise.correlation import dct_gains
from sensitivity.noise.multiplicative import without_holes, without_point_targets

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
        if noisy.ndim == 3:
            planes = [self.prepare(plane) for plane in np.moveaxis(noisy, 2, 0)]
            return functools.partial(_filter_colours, planes)
        return _Plane(noisy).filtered


def _filter_colours(
    planes: Sequence[Callable[..., Iterator[np.ndarray]]],
    levels: Sequence[NoiseLevel],
    **params: Any,
) -> Iterator[np.ndarray]:
    for images in zip(*(filter_plane(levels, **params) for filter_plane in planes), strict=True):
        yield np.moveaxis(np.stack(images), 0, 2)  # each plane stays contiguous, for the metrics


class _Plane:
    """One grey image, with what its noise levels share."""

    def __init__(self, noisy: np.ndarray) -> None:
        self._noisy = noisy
        self._filters: dict[int, tuple[Callable[..., list[np.ndarray]], np.ndarray | None]] = {}

    def _filter_for(
        self, exponent: int
    ) -> tuple[Callable[..., list[np.ndarray]], np.ndarray | None]:
        """Give the kernel, and the bright targets that it is not shown.

        Under multiplicative noise a target raises its blocks' thresholds so far that they ring.
        """
        from sensitivity.denoisers.dct_kernel import BlockFilter

        if exponent not in self._filters:
            patched = without_point_targets(self._noisy) if exponent == 2 else None
            image, is_target = patched or (self._noisy, None)
            self._filters[exponent] = BlockFilter(image), is_target
        return self._filters[exponent]

    def filtered(
        self, levels: Sequence[NoiseLevel], *, beta: float, mode: str
    ) -> Iterator[np.ndarray]:
        """Yield an image for each level."""
        block_filter, is_target = self._filter_for(levels[0].exponent)
        # Soft shrinkage moves every coefficient at every level, which leaves nothing to share.
        runs = [[level] for level in levels] if mode == "soft" else [levels]
        gains = dct_gains(levels[0].autocorrelation)
        for run in runs:
            floors = [beta**2 * level.var_si for level in run]
            slopes = [beta**2 * level.k for level in run]
            images = block_filter(floors, slopes, run[0].exponent, gains, soft=mode == "soft")
            for level, image in zip(run, images, strict=True):
                if is_target is not None:
                    image = np.where(is_target, self._noisy, without_holes(image, self._noisy))
                yield self._noisy if level.is_zero else image


DENOISER = Denoiser(
    denoise,
    needs_level=lambda _: True,
    uses_correlation=True,
    smallest_side=8,
    sharing=_ManyLevels(),
    kernels=[f"{__name__}_kernel"],
)
