"""What goes to a worker and what comes back."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from sensitivity.estimators.mosaic import joined_planes, mosaic_planes
from sensitivity.estimators.pair import Brightness
from sensitivity.images.lazy import LazyImage
from sensitivity.noise import NoiseLevel
from sensitivity.noise.models import add_noise
from sensitivity.study.methods import Method

Point = tuple[float, float]
"""The (var_si, k) that a denoiser is told."""


@dataclass(frozen=True)
class Drawn:
    """A noisy image that is sampled from a model."""

    seed: int
    quantize: bool
    gamma: bool
    black: float
    by_plane: bool = False
    """The noise of a mosaic is correlated within each of its planes, not across them."""

    def image(self, clean: np.ndarray, truth: NoiseLevel) -> np.ndarray:
        """Draw it."""
        rng = np.random.Generator(np.random.PCG64(self.seed))

        def draw(plane: np.ndarray) -> np.ndarray:
            return add_noise(
                plane, truth, rng, quantize=self.quantize, gamma=self.gamma, black=self.black
            )

        return joined_planes(map(draw, mosaic_planes(clean))) if self.by_plane else draw(clean)

    def reference(self, clean: np.ndarray) -> np.ndarray:
        """Give the image that it is scored against."""
        return clean


@dataclass(frozen=True)
class Recorded:
    """A noisy image that is read from a file."""

    file: LazyImage
    brightness: Brightness
    """What brings the clean image, without black, to its light."""

    def image(self, clean: np.ndarray, truth: NoiseLevel) -> np.ndarray:
        """Read it."""
        pixels = self.file.read()
        return pixels.astype(np.promote_types(pixels.dtype, np.float32))

    def reference(self, clean: np.ndarray) -> np.ndarray:
        """Give the image that it is scored against."""
        return self.brightness.applied(clean)


@dataclass(frozen=True)
class Job:
    """The smallest piece of work that is saved."""

    kind: Literal["noisy", "estimate", "exact", "told"]
    method: Method | None = None
    params: dict[str, Any] = field(default_factory=dict)
    knows: str = "model"
    points: tuple[Point, ...] = ()
    """Several, for a method that shares work between them."""

    @property
    def size(self) -> int:
        return max(len(self.points), 1)


class Task(NamedTuple):
    """Jobs on one case."""

    case_key: str
    clean: np.ndarray
    truth: NoiseLevel
    noisy: Drawn | Recorded
    metrics: tuple[str, ...]
    jobs: list[Job]
    is_mosaic: bool = False


class Outcome(NamedTuple):
    values: dict[str, list[float]]
    """By metric, a value for each point."""
    failure: str | None = None
    seconds: float = 0.0
    warning: str = ""
    code: dict[str, str | None] | None = None
    """Hashes of the user's files that the method had loaded."""


class WorkerDied(Exception):
    """A task's process ended without an answer."""
