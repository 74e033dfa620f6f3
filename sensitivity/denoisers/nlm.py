"""Fast non-local means (Darbon et al. 2008), with the conventions of scikit-image's."""

import itertools
from typing import Annotated

import numpy as np
from pydantic import Field

from sensitivity.denoisers.interface import Amount, Denoiser, OddWidth
from sensitivity.noise import NoiseLevel
from sensitivity.threads import in_threads

_TILE_ROWS, _TILE_COLUMNS = 128, 256  # a tile's sums stay in the cache


def denoise(
    noisy: np.ndarray,
    noise: NoiseLevel,
    *,
    patch: Annotated[OddWidth, Field(ge=3)] = 7,
    search: OddWidth = 21,
    strength: Amount = 0.6,
) -> np.ndarray:
    from sensitivity.denoisers.nlm_kernel import filtered_tile

    if noise.is_zero or strength == 0:
        return noisy
    margin = patch // 2 + search // 2
    surrounded = np.pad(noisy / noise.sigma, margin, mode="reflect")

    def change_at(corner: tuple[int, int]) -> np.ndarray:
        tile = surrounded[corner[0] :, corner[1] :]
        tile = tile[: _TILE_ROWS + 2 * margin, : _TILE_COLUMNS + 2 * margin]
        return filtered_tile(tile, patch, search // 2, strength) * np.float64(noise.sigma)

    height, width = noisy.shape
    corners = list(itertools.product(range(0, height, _TILE_ROWS), range(0, width, _TILE_COLUMNS)))
    for (top, left), change in zip(corners, in_threads(change_at, corners), strict=True):
        noisy[top : top + _TILE_ROWS, left : left + _TILE_COLUMNS] += change
    return noisy


DENOISER = Denoiser(
    denoise,
    stabilize=True,
    needs_level=lambda _: True,
    smallest_side=2,
    kernels=[f"{__package__}.nlm_kernel"],
)
