"""The orthonormal 8-point DCT-II, for the DCT filter, BM3D and PSNR-HVS.

It takes a tuple of eight vectors, and runs along the tuple. So each lane holds a transform of its
own, and eight are done at once.
"""

import math

from sensitivity.kernels.jit import general_step, step
from sensitivity.kernels.simd import load, store
from sensitivity.kernels.values import Floats, Vector, Vectors

_C1, _C2, _C3, _C4, _C5, _C6, _C7 = (math.cos(n * math.pi / 16) / 2 for n in range(1, 8))


@step
def _odd_half(a: Vector, b: Vector, c: Vector, d: Vector) -> Vectors:
    """Apply the matrix of the odd frequencies. It is symmetric, so it serves both directions."""
    return (
        _C1 * a + _C3 * b + _C5 * c + _C7 * d,
        _C3 * a - _C7 * b - _C1 * c - _C5 * d,
        _C5 * a - _C1 * b + _C7 * c + _C3 * d,
        _C7 * a - _C5 * b + _C3 * c - _C1 * d,
    )


@step
def forward(samples: Vectors) -> Vectors:
    """Give the eight coefficients of eight samples, from the lowest frequency up."""
    x0, x1, x2, x3, x4, x5, x6, x7 = samples
    s0, s1, s2, s3 = x0 + x7, x1 + x6, x2 + x5, x3 + x4
    f1, f3, f5, f7 = _odd_half(x0 - x7, x1 - x6, x2 - x5, x3 - x4)
    outer, inner, wide, narrow = s0 + s3, s1 + s2, s0 - s3, s1 - s2
    f0, f4 = _C4 * (outer + inner), _C4 * (outer - inner)
    f2, f6 = _C2 * wide + _C6 * narrow, _C6 * wide - _C2 * narrow
    return f0, f1, f2, f3, f4, f5, f6, f7


@step
def inverse(coefficients: Vectors) -> Vectors:
    """Give the samples back."""
    f0, f1, f2, f3, f4, f5, f6, f7 = coefficients
    outer, inner = _C4 * (f0 + f4), _C4 * (f0 - f4)
    wide, narrow = _C2 * f2 + _C6 * f6, _C6 * f2 - _C2 * f6
    s0, s1, s2, s3 = outer + wide, inner + narrow, inner - narrow, outer - wide
    d0, d1, d2, d3 = _odd_half(f1, f3, f5, f7)
    return s0 + d0, s1 + d1, s2 + d2, s3 + d3, s3 - d3, s2 - d2, s1 - d1, s0 - d0


@general_step
def load_eight(plane: Floats, row: int, column: int, down: int, across: int) -> Vectors:
    """Read eight vectors, each `down` rows and `across` columns after the last."""
    return (
        load(plane, (row, column)),
        load(plane, (row + down, column + across)),
        load(plane, (row + 2 * down, column + 2 * across)),
        load(plane, (row + 3 * down, column + 3 * across)),
        load(plane, (row + 4 * down, column + 4 * across)),
        load(plane, (row + 5 * down, column + 5 * across)),
        load(plane, (row + 6 * down, column + 6 * across)),
        load(plane, (row + 7 * down, column + 7 * across)),
    )


@general_step
def store_eight(plane: Floats, row: int, column: int, down: int, vectors: Vectors) -> None:
    """Write eight vectors, each `down` rows after the last."""
    for index in range(8):
        store(plane, (row + index * down, column), vectors[index])
