"""Names for the values that kernels pass around, for use in annotations.

Numba ignores annotations, and takes its types from the signature that `kernel` is given.
These names are for the reader.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = Any
"""Eight float32 values in a register. It exists only in compiled code; see `simd`."""

Vectors: TypeAlias = tuple[Vector, ...]
"""A fixed number of vectors, such as the eight rows of a block. They stay in registers."""

Floats: TypeAlias = NDArray[np.float32]
"""A buffer from `simd.aligned_zeros`, which is read and written a vector at a time."""

Doubles: TypeAlias = NDArray[np.float64]
"""A buffer for the sums that float32 cannot hold precisely enough."""

Integers: TypeAlias = NDArray[Any]
"""A buffer of places, counts or bit masks, in whichever integer type the signature gives."""
