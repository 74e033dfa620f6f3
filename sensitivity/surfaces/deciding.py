"""The grid points that decide a joint limit, and which must therefore be real calls."""

from collections.abc import Iterator

import numpy as np

from sensitivity.surfaces.geometry import SIDES, Surfaces, interpolation_weights

_AT_ONCE = 2  # points of one surface that are enough for a round
_PAST = 1e-5  # a little further than a limit, which is rounded


def safe_zone(surfaces: Surfaces, name: str) -> list[np.ndarray] | None:
    """The δV and δk of a mesh that covers what a side's limit, or the "square", calls safe."""
    edge = surfaces.square() if name == "square" else surfaces.edge(*SIDES[name])
    if edge is None:
        return None
    if name == "square":
        spans = [(-edge.at - _PAST, edge.at + _PAST)] * 2
    else:
        axis, direction = SIDES[name]
        end = edge.at + direction * _PAST
        spans = [(0.0, 0.0)] * 2
        spans[axis] = min(end, 0), max(end, 0)
    pairs = zip(surfaces.axes, spans, strict=True)
    return [np.unique(np.clip([*axis, *span], *span)) for axis, span in pairs]


def unsure_points(
    axes: list[np.ndarray], zone: list[np.ndarray], highest: np.ndarray, computed: np.ndarray
) -> Iterator[tuple[int, int, int]]:
    """(surface, row, column) of interpolated points on which a `safe_zone` rests.

    They are those under the zone's worst place, and for each surface those under
    the places where its `highest` plausible loss passes the tolerance by most.
    """
    down, across = map(interpolation_weights, axes, zone)
    losses = down @ np.nan_to_num(highest, nan=1e12).clip(-1e3, 1e12) @ across.T
    losses[:, (zone[0] == 0)[:, None] & (zone[1] == 0)] = -np.inf  # the truth loses nothing
    guessed = (down > 0) @ ~computed @ (across > 0).T
    doubts = np.where(guessed & ((losses >= 1) | (losses == losses.max())), losses, -np.inf)
    for surface in np.flatnonzero(doubts.max(axis=(1, 2)) > -np.inf):
        needed = np.zeros(computed.shape[1:], bool)
        for place in np.argsort(-doubts[surface].round(9), axis=None, kind="stable"):
            row, column = np.unravel_index(place, doubts.shape[1:])
            if doubts[surface, row, column] == -np.inf or needed.sum() >= _AT_ONCE:
                break
            needed |= np.outer(down[row] > 0, across[column] > 0) & ~computed[surface]
        yield from ((int(surface), row, column) for row, column in np.argwhere(needed).tolist())


def deciding_points(
    axes: list[np.ndarray], likeliest: np.ndarray, highest: np.ndarray, computed: np.ndarray
) -> set[tuple[int, int, int]]:
    """What to call next so that the four limits and the square of these surfaces are measured."""
    surfaces = Surfaces(likeliest, *axes)
    zones = filter(None, (safe_zone(surfaces, name) for name in (*SIDES, "square")))
    return {point for zone in zones for point in unsure_points(axes, zone, highest, computed)}
