"""The parts that the compiled kernels of `denoisers` and `metrics` share.

A *kernel* is a function that numba compiles, and that Python calls. It is made of *steps*,
which are small functions that the compiler writes into their caller. `jit` has the decorators for
both. Steps compute with *vectors* of eight float32 values, which `simd` defines; each of the eight
is a *lane*. `dct8` and `bior8` are the 8-point transforms, and `values` names the types.

Importing `jit` loads numba, which is slow, so other folders import their kernels at first use.
"""
