"""Scores many images against one clean image, which is prepared once.

`table` names the module, or *family*, that computes each metric. Its ``prepare(pair, names)``
does what depends on the clean image, and gives a function that scores the image now in the `Pair`.
"""

import importlib
from collections.abc import Sequence

import numpy as np

from sensitivity.metrics.pair import Pair, decibels
from sensitivity.metrics.table import METRICS


def _planes(image: np.ndarray) -> list[np.ndarray]:
    return [image] if image.ndim == 2 else list(np.moveaxis(image, 2, 0))


class Scorer:
    """Gives the built-in metrics `names` of each image that it is called with.

    In colour, PSNR comes from the error over all planes; any other metric is their mean.
    `noisy` is needed only by `residual_autocorr`.
    """

    def __init__(
        self, clean: np.ndarray, peak: float, names: Sequence[str], noisy: np.ndarray | None = None
    ) -> None:
        self._names = names
        families = [
            importlib.import_module(f"sensitivity.metrics.{family}")
            for family in dict.fromkeys(METRICS[name].family for name in names)
        ]
        self._pairs = [
            Pair(plane, peak, None if noisy is None else _planes(noisy)[index])
            for index, plane in enumerate(_planes(clean))
        ]
        self._scores = [[each.prepare(pair, names) for each in families] for pair in self._pairs]

    @property
    def mean_square_error(self) -> float:
        """The mean square error of the last image, in its own units."""
        return sum(pair.mean_square * pair.peak**2 for pair in self._pairs) / len(self._pairs)

    def __call__(self, image: np.ndarray) -> dict[str, float]:
        found = []
        for plane, pair, scores in zip(_planes(image), self._pairs, self._scores, strict=True):
            pair.compare(plane)
            values: dict[str, float] = {}
            for score in scores:
                values |= score()
            found.append(values)
            pair.image = pair.clean  # lets go of the caller's buffer
        means = {
            name: float(sum(each[name] for each in found)) / len(found) for name in self._names
        }
        if "psnr" in means:
            means["psnr"] = decibels(sum(pair.mean_square for pair in self._pairs) / len(found))
        return means
