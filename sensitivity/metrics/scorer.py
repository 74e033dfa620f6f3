"""Scores many images against one clean image, which is prepared once."""

import importlib
from collections.abc import Sequence

import numpy as np

from sensitivity.metrics.pair import Pair, decibels
from sensitivity.metrics.table import METRICS


def _planes(image: np.ndarray) -> list[np.ndarray]:
    return [image] if image.ndim == 2 else list(np.moveaxis(image, 2, 0))


class Scorer:
    """In colour, PSNR comes from the error over all planes; any other metric is their mean."""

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
        """Of the last image."""
        return sum(pair.mean_square * pair.peak**2 for pair in self._pairs) / len(self._pairs)

    def __call__(self, image: np.ndarray) -> dict[str, float]:
        found = []
        for plane, pair, scores in zip(_planes(image), self._pairs, self._scores, strict=True):
            pair.compare(plane)
            found.append({name: value for score in scores for name, value in score().items()})
            pair.image = pair.clean  # lets go of the caller's buffer
        means = {
            name: float(sum(each[name] for each in found)) / len(found) for name in self._names
        }
        if "psnr" in means:
            means["psnr"] = decibels(sum(pair.mean_square for pair in self._pairs) / len(found))
        return means
