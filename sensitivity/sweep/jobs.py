"""What goes to a worker and what comes back."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from sensitivity.estimators.matching import Match
from sensitivity.estimators.mosaic import joined_planes, mosaic_planes
from sensitivity.estimators.pair import Brightness
from sensitivity.estimators.two_frames import FramePair
from sensitivity.images.lazy import LazyImage
from sensitivity.noise import NoiseLevel
from sensitivity.noise.models import add_noise, as_sample
from sensitivity.study.methods import Method
from sensitivity.study.metrics import StudyMetric
from sensitivity.study.own_noise import OwnNoise
from sensitivity.sweep.references import CleanImage, OtherFrame, Reference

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
    own: OwnNoise | None = None
    """The user's model, which is then drawn from."""

    def image(self, clean: np.ndarray, truth: NoiseLevel) -> np.ndarray:
        """Draw it."""
        if self.own:
            noisy = self.own.sample(clean, self.seed)
            return as_sample(noisy, truth.peak, self.black, self.quantize)
        rng = np.random.Generator(np.random.PCG64(self.seed))

        def draw(plane: np.ndarray) -> np.ndarray:
            return add_noise(
                plane, truth, rng, quantize=self.quantize, gamma=self.gamma, black=self.black
            )

        return joined_planes(map(draw, mosaic_planes(clean))) if self.by_plane else draw(clean)

    def reference(self, task: "Task", noisy: np.ndarray) -> Reference:
        """Give what it is scored against."""
        return CleanImage(task.pixels, noisy, task.truth.peak, task.metrics)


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

    def reference(self, task: "Task", noisy: np.ndarray) -> Reference:
        """Give what it is scored against."""
        clean = self.brightness.applied(task.pixels)
        return CleanImage(clean, noisy, task.truth.peak, task.metrics)


@dataclass(frozen=True)
class Paired:
    """Two frames of one scene. Each is denoised, and scored against the other."""

    first: LazyImage
    second: LazyImage
    match: Match

    def image(self, pixels: np.ndarray, truth: NoiseLevel) -> np.ndarray:
        """Read them, the first above the second."""
        return np.concatenate([self.first.read(), self.second.read()])

    def reference(self, task: "Task", noisy: np.ndarray) -> Reference:
        """Give what they are scored against."""
        first, second = np.split(noisy, 2)
        return OtherFrame(FramePair(first, second, self.match, task.is_mosaic), task.truth.peak)


Noisy = Drawn | Recorded | Paired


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
    pixels: np.ndarray
    """Of the case's plane, which is its clean image if it has one."""
    truth: NoiseLevel
    noisy: Noisy
    metrics: tuple[StudyMetric, ...]
    jobs: list[Job]
    is_mosaic: bool = False

    def plugins(self) -> list[Method]:
        """List the user's noise model and metrics, on which every job's scores rest."""
        own_noise = getattr(self.noisy, "own", None)
        methods = [own_noise and own_noise.method, *(metric.method for metric in self.metrics)]
        return [method for method in methods if method]


class Outcome(NamedTuple):
    values: dict[str, list[float]]
    """By the key of each metric, a value for each point. A metric that failed has NaN."""
    failure: str | None = None
    seconds: float = 0.0
    warning: str = ""
    code: dict[str, str | None] | None = None
    """Hashes of the user's files that the method had loaded."""


class WorkerDied(Exception):
    """A task's process ended without an answer."""
