"""Denoisers: arrays in, arrays out. A new one is a file and a line in `BUILT_IN`."""

import functools
import importlib

from sensitivity.denoisers.interface import Denoiser

__all__ = ["BUILT_IN", "Denoiser", "built_in"]

BUILT_IN = {
    "dct": "fully overlapping 8×8 DCT thresholding",
    "gaussian": "Gaussian smoothing",
    "wiener": "local Wiener filter",
    "wavelet": "wavelet shrinkage: PyWavelets families, dual-tree, double-density",
    "nlm": "fast non-local means",
    "bm3d-fast": "our BM3D, grey and colour",
    "bm3d": "the authors' BM3D (needs the bm3d extra)",
    "ffdnet": "the FFDNet network, grey and colour (needs the ffdnet extra)",
    "files": "images denoised elsewhere",
}


@functools.cache
def built_in(method: str) -> Denoiser:
    return importlib.import_module(f"{__name__}.{method.replace('-', '_')}").DENOISER
