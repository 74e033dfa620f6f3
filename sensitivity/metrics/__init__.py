"""Image quality metrics: two images in, a number out.

Images are (height, width), or (height, width, 3). In colour, `mse` and `psnr` are over
all three planes, and every other metric is the mean of the three.
`peak` is the white level (255 for 8 bits). It is never guessed from the pixels.

Examples
--------
>>> import numpy as np
>>> clean = np.zeros((16, 16))
>>> round(psnr(clean, clean + 25.5, peak=255), 3)
20.0
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from sensitivity.errors import InputError
from sensitivity.metrics.table import check_size

__all__ = [
    "edge_correlation",
    "error_autocorr",
    "ms_ssim",
    "mse",
    "psnr",
    "psnr_hvs",
    "psnr_hvsm",
    "residual_autocorr",
    "ssim",
    "ssim_contrast",
    "ssim_luminance",
    "ssim_maps",
    "ssim_structure",
]
_SCALE_FREE = ("mse", "error_autocorr", "edge_correlation")


def _arrays(name: str, clean: ArrayLike, image: ArrayLike, peak: float | None) -> list[np.ndarray]:
    arrays = [np.asarray(clean), np.asarray(image)]
    if (
        arrays[0].shape != arrays[1].shape
        or arrays[0].ndim < 2
        or arrays[0].shape[2:] not in ((), (3,))
    ):
        shapes = f"{arrays[0].shape} and {arrays[1].shape}"
        raise InputError(
            f"{name} got shapes {shapes}; give two 2-D images of one size, or two of (height, width, 3)"
        )
    if not all(array.dtype.kind in "fiub" and np.isfinite(array).all() for array in arrays):
        raise InputError(f"{name} got pixels that are not finite real numbers; replace them")
    if not (name in _SCALE_FREE if peak is None else 0 < peak < math.inf):
        raise InputError(f"peak = {peak}: must be the white level, such as 255")
    check_size(name, arrays[0].shape)
    return [array.astype(np.float64) for array in arrays]


def _score(name: str, clean: ArrayLike, image: ArrayLike, peak: float | None) -> float:
    from sensitivity.metrics.scorer import Scorer

    first, second = _arrays(name, clean, image, peak)
    # Metrics that take no peak still need a scale to work in.
    scale = peak or max(abs(first).max(), abs(second).max()) or 1.0
    return Scorer(first, scale, [name])(second)[name]


def mse(clean: ArrayLike, image: ArrayLike, peak: float | None = None) -> float:
    """Mean square error, in squared image units. `peak` does not change it."""
    return _score("mse", clean, image, peak)


def psnr(clean: ArrayLike, image: ArrayLike, peak: float) -> float:
    """``10·log10(peak² / mse)`` in dB; infinite for equal images."""
    return _score("psnr", clean, image, peak)


def psnr_hvs(clean: ArrayLike, image: ArrayLike, peak: float) -> float:
    """PSNR weighted by contrast sensitivity, over the whole 8×8 blocks, in dB."""
    return _score("psnr_hvs", clean, image, peak)


def psnr_hvsm(clean: ArrayLike, image: ArrayLike, peak: float) -> float:
    """`psnr_hvs` with contrast masking (Ponomarenko et al. 2007), in dB."""
    return _score("psnr_hvsm", clean, image, peak)


def ssim(clean: ArrayLike, image: ArrayLike, peak: float) -> float:
    """Mean SSIM (Wang et al. 2004): 11×11 Gaussian windows inside the image, no downsampling.

    It equals scikit-image's with ``gaussian_weights=True, use_sample_covariance=False``.
    """
    return _score("ssim", clean, image, peak)


def ms_ssim(clean: ArrayLike, image: ArrayLike, peak: float) -> float:
    """Multi-scale SSIM (Wang et al. 2003): a product over five scales; needs 161 pixels a side."""
    return _score("ms_ssim", clean, image, peak)


def ssim_luminance(clean: ArrayLike, image: ArrayLike, peak: float) -> float:
    """Mean of SSIM's luminance factor."""
    return _score("ssim_luminance", clean, image, peak)


def ssim_contrast(clean: ArrayLike, image: ArrayLike, peak: float) -> float:
    """Mean of SSIM's contrast factor."""
    return _score("ssim_contrast", clean, image, peak)


def ssim_structure(clean: ArrayLike, image: ArrayLike, peak: float) -> float:
    """Mean of SSIM's structure factor."""
    return _score("ssim_structure", clean, image, peak)


def ssim_maps(clean: ArrayLike, image: ArrayLike, peak: float) -> dict[str, np.ndarray]:
    """SSIM and its three factors for each window, by metric name; 10 pixels smaller a side."""
    from sensitivity.metrics.ssim_factors import maps

    first, second = _arrays("ssim", clean, image, peak)
    if first.ndim == 2:
        return maps(first, second, peak)
    each = [maps(first[..., colour], second[..., colour], peak) for colour in range(3)]
    return {name: np.mean([one[name] for one in each], axis=0) for name in each[0]}


def error_autocorr(clean: ArrayLike, image: ArrayLike, peak: float | None = None) -> float:
    """Root sum of squares of the autocorrelation of clean − image at the 8 nearest lags."""
    return _score("error_autocorr", clean, image, peak)


def residual_autocorr(noisy: ArrayLike, image: ArrayLike, peak: float | None = None) -> float:
    """`error_autocorr` of noisy − image: near 0 if what was removed is white."""
    return _score("error_autocorr", noisy, image, peak)


def edge_correlation(clean: ArrayLike, image: ArrayLike, peak: float | None = None) -> float:
    """Pearson correlation of the two images' Sobel magnitudes."""
    return _score("edge_correlation", clean, image, peak)
