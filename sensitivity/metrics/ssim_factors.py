"""The luminance, contrast and structure factors of SSIM, in float64."""

from collections.abc import Callable, Collection
from typing import TYPE_CHECKING

import numpy as np
import scipy

from sensitivity.metrics.constants import SSIM_C1, SSIM_C2, SSIM_WINDOW

if TYPE_CHECKING:
    from sensitivity.metrics.pair import Pair

_ROWS = 256  # windows taken together, which bounds the memory


def _window_means(values: np.ndarray) -> np.ndarray:
    """Give the weighted mean of each 11×11 window that lies inside the image."""
    across = scipy.ndimage.correlate1d(values, SSIM_WINDOW, axis=1)[:, 5:-5]
    return scipy.ndimage.correlate1d(across, SSIM_WINDOW, axis=0)[5:-5]


def maps(clean: np.ndarray, image: np.ndarray, peak: float) -> dict[str, np.ndarray]:
    """Give SSIM and its three factors for each window, by the name of the metric."""
    x, y = (np.divide(values, peak, dtype=np.float64) for values in (clean, image))
    mean_x, mean_y = _window_means(x), _window_means(y)
    variance_x = np.maximum(_window_means(x * x) - mean_x**2, 0)
    variance_y = np.maximum(_window_means(y * y) - mean_y**2, 0)
    covariance = _window_means(x * y) - mean_x * mean_y
    deviations = np.sqrt(variance_x * variance_y)
    luminance = (2 * mean_x * mean_y + SSIM_C1) / (mean_x**2 + mean_y**2 + SSIM_C1)
    contrast = (2 * deviations + SSIM_C2) / (variance_x + variance_y + SSIM_C2)
    structure = (covariance + SSIM_C2 / 2) / (deviations + SSIM_C2 / 2)
    return {
        "ssim": luminance * contrast * structure,
        "ssim_luminance": luminance,
        "ssim_contrast": contrast,
        "ssim_structure": structure,
    }


def prepare(pair: "Pair", names: Collection[str]) -> Callable[[], dict[str, float]]:
    """Give the function that scores `pair` by the means of the three factors."""

    def score() -> dict[str, float]:
        means = dict.fromkeys(("ssim_luminance", "ssim_contrast", "ssim_structure"), 0.0)
        for top in range(0, pair.height - 10, _ROWS):
            rows = slice(top, top + _ROWS + 10)
            factors = maps(pair.clean[rows], pair.image[rows], pair.peak)
            for name in means:
                means[name] += factors[name].sum() / ((pair.height - 10) * (pair.width - 10))
        return means

    return score
