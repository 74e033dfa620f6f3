"""Geometry of loss surfaces between the points of their grid."""

from typing import NamedTuple

import numpy as np

FAILED = 1e12  # stands for a failed cell: the region then ends at the last good point
_FINE = 161  # points a side on which areas and boundaries are found
SIDES = {
    "delta_v_min": (0, -1),
    "delta_v_max": (0, 1),
    "delta_k_min": (1, -1),
    "delta_k_max": (1, 1),
}
"""The axis and the direction of each limit."""


class Edge(NamedTuple):
    at: float
    surface: int | None = None
    """The one that ends the region here; None if the grid ends first."""


def interpolation_weights(grid: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The matrix that interpolates linearly from `grid` to `points`."""
    position = np.interp(points, grid, np.arange(len(grid)))
    return np.maximum(1 - abs(position[:, None] - np.arange(len(grid))), 0)


def mesh_over(axes: list[np.ndarray], spans: np.ndarray) -> list[np.ndarray]:
    """Give, for δV and for δk, the two ends of its span and the grid's values between them.

    A bilinear surface has its largest value within the spans at one of those places.
    """
    mesh = []
    for axis, (low, high) in zip(axes, spans, strict=True):
        mesh.append(np.unique(np.clip([*axis, low, high], low, high)))
    return mesh


class Surfaces:
    """Losses in units of their tolerance, by (surface, δV, δk), bilinear between points."""

    def __init__(self, values: np.ndarray, delta_v: np.ndarray, delta_k: np.ndarray) -> None:
        rising = np.argsort(delta_v), np.argsort(delta_k)
        self.axes = [np.asarray(delta_v, float)[rising[0]], np.asarray(delta_k, float)[rising[1]]]
        self._values = np.nan_to_num(values[:, rising[0]][:, :, rising[1]], nan=FAILED).clip(
            -1e3, FAILED
        )
        self._spans_zero = [axis[0] <= 0 <= axis[-1] for axis in self.axes]
        if all(self._spans_zero) and not all(0 in axis for axis in self.axes):
            axes = [np.union1d(axis, [0]) for axis in self.axes]
            self._values, self.axes = self.at(*axes), axes
            self._values[:, axes[0] == 0, axes[1] == 0] = 0  # told the truth, nothing is lost

    def at(
        self, delta_v: np.ndarray, delta_k: np.ndarray, *, which: slice = slice(None)
    ) -> np.ndarray:
        down, across = (
            interpolation_weights(self.axes[0], delta_v),
            interpolation_weights(self.axes[1], delta_k),
        )
        return down @ self._values[which] @ across.T

    def edge(self, axis: int, direction: int) -> Edge | None:
        """Where the joint region ends along an axis; None if the grid misses that axis."""
        if not self._spans_zero[1 - axis]:
            return None
        steps = np.sort(direction * self.axes[axis])
        steps = steps[steps >= 0]
        points = [direction * steps, np.zeros(1)]
        line = self.at(*(points[::-1] if axis else points)).reshape(len(self._values), -1)
        if not steps.size or steps[0] > 0:
            steps, line = np.r_[0, steps], np.pad(line, [(0, 0), (1, 0)])
        outside = (line >= 1).any(axis=0)
        if not outside.any():
            return Edge(direction * steps[-1] + 0.0)
        if (first := int(outside.argmax())) == 0:
            return None
        before, after = line[:, first - 1], line[:, first]
        share = np.where(after >= 1, (1 - before) / np.maximum(after - before, 1e-300), np.inf)
        reach = steps[first - 1] + share.min() * (steps[first] - steps[first - 1])
        return Edge(direction * round(reach, 9) + 0.0, int(share.argmin()))

    def worst_in_box(self, spans: np.ndarray) -> np.ndarray:
        """Each surface's largest loss between the lowest and highest δV and δk in `spans`."""
        return self.at(*mesh_over(self.axes, spans)).max(axis=(1, 2))

    def _worst_in_square(self, half: float) -> np.ndarray:
        return self.worst_in_box(np.array([[-half, half], [-half, half]]))

    def square(self) -> Edge | None:
        """Half the side of the largest centred square inside the joint region."""
        inside, outside = 0.0, float(min(min(-axis[0], axis[-1]) for axis in self.axes))
        if outside <= 0 or self._worst_in_square(0).max() >= 1:
            return None
        if self._worst_in_square(outside).max() < 1:
            return Edge(outside)
        for _ in range(24):
            middle = (inside + outside) / 2
            fits = self._worst_in_square(middle).max() < 1
            inside, outside = (middle, outside) if fits else (inside, middle)
        return Edge(round(inside, 6), int(self._worst_in_square(outside).argmax()))

    def fine_axes(self) -> list[np.ndarray]:
        return [np.linspace(axis[0], axis[-1], _FINE) for axis in self.axes]

    def worst(self, delta_v: np.ndarray, delta_k: np.ndarray) -> np.ndarray:
        """The largest loss of any surface."""
        worst = np.full((len(delta_v), len(delta_k)), -np.inf)
        for start in range(0, len(self._values), 32):
            worst = np.maximum(
                worst, self.at(delta_v, delta_k, which=slice(start, start + 32)).max(axis=0)
            )
        return worst

    def inside(self, delta_v: np.ndarray, delta_k: np.ndarray) -> np.ndarray:
        """``worst(...) < 1``, but quicker: between two δk of the grid that is one interval."""
        if len(self.axes[1]) < 2:
            return self.worst(delta_v, delta_k) < 1
        down = interpolation_weights(self.axes[0], delta_v)
        starts = np.full((len(delta_v), len(self.axes[1]) - 1), -np.inf)
        ends = np.full_like(starts, np.inf)
        for first in range(0, len(self._values), 32):
            excess = down @ self._values[first : first + 32] - 1
            before, after = excess[..., :-1], excess[..., 1:]
            with np.errstate(divide="ignore", invalid="ignore"):
                crossing = before / (before - after)
            start = np.where(before < 0, -np.inf, np.where(after < 0, crossing, np.inf))
            starts = np.maximum(starts, start.max(axis=0))
            ends = np.minimum(ends, np.where((before < 0) & (after >= 0), crossing, np.inf).min(0))
        position = np.interp(delta_k, self.axes[1], np.arange(len(self.axes[1])))
        cell = np.minimum(position.astype(int), len(self.axes[1]) - 2)
        return (starts[:, cell] < position - cell) & (position - cell < ends[:, cell])

    def area(self) -> float:
        """Of the joint region within the grid."""
        centres = [(axis[1:] + axis[:-1]) / 2 for axis in self.fine_axes()]
        return float(self.inside(*centres).mean() * np.ptp(self.axes[0]) * np.ptp(self.axes[1]))

    def boundaries(self) -> list[list[np.ndarray]]:
        """For each surface, the lines of (δV, δk) points on which it meets its tolerance."""
        import contourpy

        # All in one call: the surfaces lie one above the other, with a masked row between.
        count, width = len(self._values), len(self.axes[0])
        period = np.ptp(self.axes[1]) + 2
        heights = np.add.outer(period * np.arange(count), np.r_[self.axes[1], self.axes[1][-1] + 1])
        rows = np.pad(self._values.swapaxes(1, 2), [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
        generator = contourpy.contour_generator(
            self.axes[0], heights.ravel(), rows.reshape(-1, width), line_type="Separate"
        )
        found: list[list[np.ndarray]] = [[] for _ in range(count)]
        for line in map(np.asarray, generator.lines(1)):
            surface = int((line[0, 1] - self.axes[1][0] + 1) // period)
            found[surface].append(line - (0, period * surface))
        return found
