"""PSNR-HVS and PSNR-HVS-M (Ponomarenko et al. 2007).

Both weigh the DCT of the error in each 8×8 block by the eye's contrast sensitivity. PSNR-HVS-M
first takes off the part that the block's own texture hides, whose size is the block's *mask*.
A vector holds one pixel or coefficient of eight blocks that lie side by side.
"""

import math
from collections.abc import Callable, Collection

import numpy as np

from sensitivity.kernels import dct8
from sensitivity.kernels.jit import general_step, kernel, step
from sensitivity.kernels.simd import (
    LANES,
    absolute,
    aligned_zeros,
    first_lanes,
    greater,
    if_below,
    load,
    root,
    splat,
    store,
    total,
    unzip,
)
from sensitivity.kernels.values import Floats, Vector, Vectors
from sensitivity.metrics.constants import CONTRAST_SENSITIVITY, MASKING_WEIGHTS
from sensitivity.metrics.pair import Pair, decibels

_SENSITIVITY = CONTRAST_SENSITIVITY.ravel().astype(np.float32)
_ENERGY_WEIGHT = MASKING_WEIGHTS.ravel().astype(np.float32)
_MASK_REACH = (np.arange(64) > 0) * _SENSITIVITY / _ENERGY_WEIGHT  # DC is not masked
# At odd frequencies, the DCT of a step of unit energy between a block's halves.
_HALF_ANGLES = np.outer(range(8), np.arange(4) + 0.5) * np.pi / 8
_HALF_STEP = (np.cos(_HALF_ANGLES).sum(axis=1) / np.sqrt(8)).astype(np.float32)


@step
def _unzip_eight(vectors: Vectors) -> Vectors:
    """Reorder 64 values so that those at even places come first."""
    a, e = unzip(vectors[0], vectors[1])
    b, f = unzip(vectors[2], vectors[3])
    c, g = unzip(vectors[4], vectors[5])
    d, h = unzip(vectors[6], vectors[7])
    return a, b, c, d, e, f, g, h


@step
def _transform_blocks(image: Floats, top: int, left: int, blocks: Floats) -> None:
    """Put coefficient (u, v) of eight blocks in row 8u + v. Three unzips sort by column mod 8."""
    for row in range(8):
        pixels = dct8.load_eight(image, top + row, left, 0, LANES)
        by_column = _unzip_eight(_unzip_eight(_unzip_eight(pixels)))
        dct8.store_eight(blocks, 8 * row, 0, 1, dct8.forward(by_column))
    for column in range(8):
        by_row = dct8.load_eight(blocks, column, 0, 8, 0)
        dct8.store_eight(blocks, column, 0, 8, dct8.forward(by_row))


@general_step
def _half_contrast(coefficients: Floats, first: int, spacing: int) -> Vector:
    """Give the part of eight coefficients that is a step between the two halves."""
    contrast = splat(0.0)
    for odd in range(1, 8, 2):
        contrast += _HALF_STEP[odd] * load(coefficients, (first + odd * spacing, 0))
    return contrast


@step
def _mask(coefficients: Floats) -> Vector:
    """Give the masks of eight blocks, from their coefficients alone.

    The definition needs the variance of a block and of its four quarters. That of the block is its
    AC energy. The quarters have that, less the three steps between them.
    """
    whole = energy = splat(0.0)
    for first in range(1, 64, 7):  # in parts, as each term of one long sum would wait for the last
        part = weighted = splat(0.0)
        for index in range(first, first + 7):
            square = load(coefficients, (index, 0)) * load(coefficients, (index, 0))
            part += square
            weighted += square * _ENERGY_WEIGHT[index]
        whole += part
        energy += weighted
    across = _half_contrast(coefficients, 0, 1)
    down = _half_contrast(coefficients, 0, 8)
    diagonal = splat(0.0)
    for odd in range(1, 8, 2):
        diagonal += _HALF_STEP[odd] * _half_contrast(coefficients, 8 * odd, 1)
    quarters = whole - across * across - down * down - diagonal * diagonal
    ratio = if_below(0.0, quarters, quarters * (16 / 15) / (whole * (64 / 63)), 0.0)
    return root(energy * ratio) * (1 / 32)


@step
def _row_errors(errors: Floats, first: int, mask: Vector) -> Vectors:
    """Sum the squared errors of eight coefficients, without and with masking."""
    plain = masked = splat(0.0)
    for offset in range(8):
        error = absolute(load(errors, (first + offset, 0))) * _SENSITIVITY[first + offset]
        visible = greater(error - mask * _MASK_REACH[first + offset], 0.0)
        plain += error * error
        masked += visible * visible
    return plain, masked


@kernel("void(f4[:, ::1], f4[:, :, :, ::1])")
def _clean_spectra(clean: Floats, spectra: Floats) -> None:
    """Write the blocks' coefficients, with the mask in place of DC, which no mask depends on."""
    for block_row in range(spectra.shape[0]):
        for group in range(spectra.shape[1]):
            blocks = spectra[block_row, group]
            _transform_blocks(clean, 8 * block_row, 8 * LANES * group, blocks)
            store(blocks, (0, 0), _mask(blocks))


@kernel("UniTuple(f8, 2)(f4[:, :, :, ::1], f4[:, ::1], i8, f4[:, :, ::1])")
def _weighted_errors(
    spectra: Floats, difference: Floats, across: int, scratch: Floats
) -> tuple[float, float]:
    """Sum the squared errors of rows of `across` blocks, without and with masking."""
    image = scratch[0]
    errors = scratch[1]
    plain_sum = masked_sum = 0.0
    for block_row in range(spectra.shape[0]):
        for group in range(spectra.shape[1]):
            clean = spectra[block_row, group]
            _transform_blocks(difference, 8 * block_row, 8 * LANES * group, errors)
            for index in range(1, 64):
                store(image, (index, 0), load(clean, (index, 0)) + load(errors, (index, 0)))
            clean_mask = load(clean, (0, 0))
            mask = greater(_mask(image), clean_mask)
            plain = masked = splat(0.0)
            for first in range(0, 64, 8):
                row_plain, row_masked = _row_errors(errors, first, mask)
                plain += row_plain
                masked += row_masked
            inside = first_lanes(across - LANES * group)
            plain_sum += total(plain * inside)
            masked_sum += total(masked * inside)
    return plain_sum, masked_sum


def prepare(pair: Pair, names: Collection[str]) -> Callable[[], dict[str, float]]:
    """Transform the clean image's whole blocks, and give the function that scores `pair`."""
    down = pair.height // 8
    across = pair.width // 8
    spectra = aligned_zeros(down, math.ceil(across / LANES), 64, LANES)
    scratch = aligned_zeros(2, 64, LANES)
    _clean_spectra(pair.centred, spectra)

    def score() -> dict[str, float]:
        sums = _weighted_errors(spectra, pair.difference, across, scratch)
        plain, masked = (decibels(value / (64 * down * across)) for value in sums)
        return {"psnr_hvs": plain, "psnr_hvsm": masked}

    return score
