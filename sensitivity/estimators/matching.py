"""Lays two noisy frames of one scene on each other, so that they differ by their noise alone.

Real frames drift, change in brightness, and hold things that move. `match_frames` finds the shift,
the gain and offset, and the tiles that kept still, or says why the two cannot be matched. Frames
are (height, width, planes) here: the planes are the colours, or those of a mosaic.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
import scipy

from sensitivity.errors import InputError
from sensitivity.estimators import line, motion
from sensitivity.estimators.mosaic import mosaic_planes
from sensitivity.estimators.registration import fine_shift, shifted, whole_shift

_TILE = 16  # pixels a side; noise is correlated over less than this
_FEWEST_TILES = 16  # fewer give no standard error worth the name
_BLURS = (2.0, 6.0)  # pixels, for comparing brightness; the second for a faint scene
_CLEAR_LIKENESS = 0.9
_LEAST_LIKENESS = 0.5  # the correlation of the blurred frames
_MOST_GAIN = 1.5
_MOST_MOVING = 0.5  # share of the tiles
_SURELY_MOVED, _MAY_HAVE_MOVED = 6, 2.5  # robust standard deviations of a tile's power
_TRACE_OF_MOTION, _MOST_MOTION = 1.6, 4  # the difference's power at edges, over that elsewhere
_LEAST_DIFFERENCE = 1e-4  # of a frame's standard deviation


def as_planes(picture: np.ndarray, is_mosaic: bool) -> np.ndarray:
    """Give a grey picture, a colour picture or a mosaic as (height, width, planes)."""
    if not is_mosaic:
        return np.atleast_3d(picture)
    height, width = (side // 2 * 2 for side in picture.shape)
    return np.dstack(mosaic_planes(picture[:height, :width]))


def tile_starts(side: int) -> np.ndarray:
    """Give the first row, or column, of each tile along a side."""
    return np.linspace(0, side, max(round(side / _TILE), 1), endpoint=False).astype(int)


def tile_sums(values: np.ndarray) -> np.ndarray:
    """Sum a picture over each tile."""
    rows = np.add.reduceat(values, tile_starts(len(values)), axis=0)
    return np.add.reduceat(rows, tile_starts(values.shape[1]), axis=1)


def _pixels_of(tiles: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Give each pixel the value of its tile."""
    for axis, side in enumerate(shape[:2]):
        tiles = tiles.repeat(np.diff(tile_starts(side), append=side), axis)
    return tiles


@dataclasses.dataclass(frozen=True, eq=False)
class Match:
    """How the second of two frames lies on the first."""

    whole: tuple[int, int]
    fraction: tuple[float, float]
    """The second frame is moved down and across by the sum of these."""
    gains: np.ndarray
    offsets: np.ndarray
    """For each plane: the first frame's scene is ``gain·second + offset``."""
    still: np.ndarray
    """For each tile of the overlap, whether nothing moved there."""
    has_trace_of_motion: bool = False

    def overlap(self, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Cut both frames to what they share, to the nearest pixel."""
        return _overlap(first, second, self.whole)

    def still_pixels(self, shape: tuple[int, ...]) -> np.ndarray:
        """Mark the pixels of the overlap, which has this `shape`, where nothing moved."""
        return _pixels_of(self.still, shape)

    def second_on_first(self, second: np.ndarray) -> np.ndarray:
        """Bring the second frame's overlap to the place and the light of the first."""
        return self.gains * shifted(second, self.fraction) + self.offsets

    def first_on_second(self, first: np.ndarray) -> np.ndarray:
        """Bring the first frame's overlap to the place and the light of the second."""
        back = -self.fraction[0], -self.fraction[1]
        return (shifted(first, back) - self.offsets) / self.gains


def _overlap(
    first: np.ndarray, second: np.ndarray, whole: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    def inside(frame: np.ndarray, down: int, across: int) -> np.ndarray:
        return frame[max(down, 0) : min(down, 0) or None, max(across, 0) : min(across, 0) or None]

    return inside(first, *whole), inside(second, -whole[0], -whole[1])


class _Light(NamedTuple):
    gains: np.ndarray
    offsets: np.ndarray
    likeness: float


def _light(first: np.ndarray, second: np.ndarray, usable: np.ndarray, blur: float) -> _Light:
    """Compare blurred copies by their spread. A regression would be pulled down by the noise."""
    ours, theirs = (
        scipy.ndimage.gaussian_filter(frame, blur, axes=(0, 1))[usable] for frame in (first, second)
    )
    spreads = ours.std(axis=0), theirs.std(axis=0)
    is_varied = (spreads[0] > 0) & (spreads[1] > 0)
    gains = np.divide(*spreads, out=np.ones_like(spreads[0]), where=is_varied)
    offsets = ours.mean(axis=0) - gains * theirs.mean(axis=0)
    likeness = np.corrcoef(ours.sum(axis=1), theirs.sum(axis=1))[0, 1] if is_varied.any() else 0
    return _Light(gains, offsets, float(likeness))


def _levels(scene: np.ndarray, usable: np.ndarray) -> list[np.ndarray]:
    """Group the `usable` pixels by their brightness, as indices into the flattened picture."""
    guide = scipy.ndimage.gaussian_filter(scene, 1).ravel()
    members = np.flatnonzero(usable)
    return [members[group] for group in line.bins(guide[members], 24, 100)]


def _moving_tiles(scene: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Mark the tiles whose difference is far stronger than the others', once it is blurred."""
    everywhere = np.ones(scene.shape, bool)
    standard, _ = line.standardised(change, _levels(scene, everywhere), everywhere)
    standard = standard.clip(-4, 4)  # a hot pixel is no motion
    areas = tile_sums(np.ones(scene.shape))
    scores = []
    for blur in (1, 3):
        power = tile_sums(scipy.ndimage.gaussian_filter(standard, blur) ** 2) / areas
        sizes = power**0.25  # which is about as likely to be high as low
        usual = np.median(sizes[power > 0]) if power.any() else 0.0
        spread = max(1.48 * np.median(abs(sizes - usual)), 0.04 * usual, 1e-12)
        scores.append((sizes - usual) / spread)
    score = np.maximum(*scores)
    # What moves seldom ends at a tile's edge, so doubtful neighbours go with it.
    return scipy.ndimage.binary_propagation(
        score > _SURELY_MOVED, np.ones((3, 3)), score > _MAY_HAVE_MOVED
    )


def _check_size(shape: tuple[int, ...]) -> None:
    if (
        len(tile_starts(shape[0])) * len(tile_starts(shape[1])) < _FEWEST_TILES
        or min(shape[:2]) < 16
    ):
        raise InputError(
            f"{shape[0]}×{shape[1]} pixels are too few to estimate an error from; "
            "give frames of 64×64 pixels or more"
        )


def _fitted(
    first: np.ndarray, second: np.ndarray, whole: tuple[int, int], still: np.ndarray
) -> tuple[Match, float]:
    """Fit the fine shift and the light over the `still` tiles. Also give the frames' likeness."""
    usable = _pixels_of(still, first.shape)
    fraction = fine_shift(first.mean(axis=2), second.mean(axis=2), usable)
    moved = shifted(second, fraction)
    light = _light(first, moved, usable, _BLURS[0])
    if light.likeness < _CLEAR_LIKENESS:
        light = _light(first, moved, usable, _BLURS[1])
    return Match(whole, fraction, light.gains, light.offsets, still), light.likeness


def _scene_and_change(match: Match, first: np.ndarray, second: np.ndarray) -> list[np.ndarray]:
    matched = match.second_on_first(second)
    return [((first + matched) / 2).mean(axis=2), (first - matched).mean(axis=2)]


def match_frames(first: np.ndarray, second: np.ndarray) -> Match:
    """Match two frames of one shape. An `InputError` says why they are not of one still scene."""
    _check_size(first.shape)
    first, second = first.astype(np.float64), second.astype(np.float64)
    whole = whole_shift(first.mean(axis=2), second.mean(axis=2))
    if any(abs(distance) > side / 4 for distance, side in zip(whole, first.shape, strict=False)):
        whole = 0, 0  # a chance likeness, or a pattern that repeats
    first, second = _overlap(first, second, whole)
    _check_size(first.shape)
    tiles = tile_sums(first[..., 0]).shape
    match, likeness = _fitted(first, second, whole, np.ones(tiles, bool))
    scene, change = _scene_and_change(match, first, second)
    for _ in range(3):  # what moves has pulled at the fit, so both are found again
        still = ~_moving_tiles(scene, change)
        if np.array_equal(still, match.still) or still.sum() < _FEWEST_TILES / 2:
            break
        match, likeness = _fitted(first, second, whole, still)
        scene, change = _scene_and_change(match, first, second)
    _check_likeness(match, likeness, still)
    usable = match.still_pixels(scene.shape)
    if change[usable].std() <= _LEAST_DIFFERENCE * scene.std():
        raise InputError("they hold the same noise, or none; give separate exposures")
    return dataclasses.replace(match, has_trace_of_motion=_trace_of_motion(scene, change, usable))


def _check_likeness(match: Match, likeness: float, still: np.ndarray) -> None:
    if not likeness > _LEAST_LIKENESS:
        raise InputError(
            "they show different scenes, or nothing but noise; give frames of one still scene"
        )
    if still.mean() < _MOST_MOVING or still.sum() < _FEWEST_TILES / 2:
        raise InputError(
            f"{1 - still.mean():.0%} of the scene has moved or changed; give frames of a still "
            "scene, or cut out a still part"
        )
    gain = float(np.median(match.gains))
    if not 1 / _MOST_GAIN < gain < _MOST_GAIN:
        raise InputError(
            f"one has {max(gain, 1 / gain):.3g} times the other's contrast; give frames of one "
            "exposure, in the same units"
        )


def _trace_of_motion(scene: np.ndarray, change: np.ndarray, usable: np.ndarray) -> bool:
    """Refuse a difference that is more than noise all over. Tell whether it is a little more."""
    noise = line.typical_square(change[usable])
    reach = line.OUTLIER * np.sqrt(noise)
    bounded = change.clip(-reach, reach) * usable
    edges = motion.find_edges(scene, bounded, _levels(scene, usable))
    is_far_reaching = motion.has_structure(bounded, noise) and motion.reaches_far(bounded)
    if edges.power > _MOST_MOTION + edges.error or is_far_reaching:
        raise InputError(
            "they differ all over by more than noise and a shift, as after a turn, a change of "
            "focus or of scene; give frames of one still scene"
        )
    return edges.power > _TRACE_OF_MOTION + edges.error
