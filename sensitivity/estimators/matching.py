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
from sensitivity.estimators import differences
from sensitivity.estimators.differences import tile_starts, tile_sums
from sensitivity.estimators.mosaic import mosaic_planes
from sensitivity.estimators.registration import fine_shift, shifted, whole_shift

_FEWEST_TILES = 16  # fewer give no standard error worth the name
_BLURS = (2.0, 6.0)  # pixels, for comparing brightness; the second for a faint scene
_CLEAR_LIKENESS = 0.9
_LEAST_LIKENESS = 0.5  # the correlation of the blurred frames
_MOST_GAIN = 1.5
_MOST_MOVING = 0.5  # share of the tiles, and of the scene's detail
_HOT = 2  # times the range of a pixel's neighbours
_LEAST_DRIFT = 0.15  # pixels, below which a hot pixel stays in its place


def as_planes(picture: np.ndarray, is_mosaic: bool) -> np.ndarray:
    """Give a grey picture, a colour picture or a mosaic as (height, width, planes)."""
    if not is_mosaic:
        return np.atleast_3d(picture)
    height, width = (side // 2 * 2 for side in picture.shape)
    return np.dstack(mosaic_planes(picture[:height, :width]))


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
    hot: tuple[np.ndarray, ...] = ()
    """The indices of hot pixels, if the scene has drifted past them. They are filled in."""
    doubts: tuple[str, ...] = ()
    """What the two frames do that spoils their scores a little."""

    def overlap(self, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Cut both frames to what they share, to the nearest pixel."""
        return _overlap(_filled_in(first, self.hot), _filled_in(second, self.hot), self.whole)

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


def _hot_pixels(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, ...]:
    """Give the indices of the lone pixels that stand far above their neighbours in both frames."""
    ring = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]])[..., None]
    darker, brighter = np.minimum(first, second), np.maximum(first, second)
    highest = scipy.ndimage.maximum_filter(brighter, footprint=ring, mode="mirror")
    spread = highest - scipy.ndimage.minimum_filter(darker, footprint=ring, mode="mirror")
    return np.nonzero(darker - highest > _HOT * np.maximum(spread, spread.mean()))


def _filled_in(frame: np.ndarray, hot: tuple[np.ndarray, ...]) -> np.ndarray:
    """Give each hot pixel the value of the one beside it."""
    if not (hot and hot[0].size):
        return frame
    rows, columns, planes = hot
    frame = frame.copy()
    frame[hot] = frame[rows, abs(columns - 1), planes]
    return frame


def _has_noise(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Mark the pixels that are neither in a saturated area nor in a masked one, nor beside one."""
    is_top = (first == first.max()) | (second == second.max())
    is_floor = (first == first.min()) & (second == first.min())
    inner = scipy.ndimage.minimum_filter(is_top.all(axis=2), 3)
    inner |= scipy.ndimage.minimum_filter(is_floor.all(axis=2), 15)
    return ~scipy.ndimage.maximum_filter(inner, 7)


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
    is_whole = first.dtype.kind != "f"
    first, second = first.astype(np.float64), second.astype(np.float64)
    hot = _hot_pixels(first, second)
    first, second = _filled_in(first, hot), _filled_in(second, hot)
    whole = whole_shift(first.mean(axis=2), second.mean(axis=2))
    if any(abs(distance) > side / 4 for distance, side in zip(whole, first.shape, strict=False)):
        whole = 0, 0  # a chance likeness, or a pattern that repeats
    first, second = _overlap(first, second, whole)
    _check_size(first.shape)
    has_noise = _has_noise(first, second)
    tiles = tile_sums(first[..., 0]).shape
    match, likeness = _fitted(first, second, whole, np.ones(tiles, bool))
    scene, change = _scene_and_change(match, first, second)
    for _ in range(3):  # what moves has pulled at the fit, so both are found again
        still = ~differences.moving_tiles(scene, change, has_noise)
        if np.array_equal(still, match.still) or still.sum() < _FEWEST_TILES / 2:
            break
        match, likeness = _fitted(first, second, whole, still)
        scene, change = _scene_and_change(match, first, second)
    moved = 0.0 if still.all() else differences.share_of_detail(scene, change, ~still)
    _check_likeness(match, likeness, still, moved)
    usable = match.still_pixels(scene.shape) & has_noise
    doubts = differences.doubts_of(scene, change, usable, is_whole)
    has_drifted = np.hypot(*np.add(whole, match.fraction)) > _LEAST_DRIFT
    return dataclasses.replace(match, hot=hot if has_drifted else (), doubts=tuple(doubts))


def _check_likeness(match: Match, likeness: float, still: np.ndarray, moved_detail: float) -> None:
    moved = max(1 - still.mean(), moved_detail)
    if moved > _MOST_MOVING or still.sum() < _FEWEST_TILES / 2:
        raise InputError(
            f"{moved:.0%} of what they show has moved or changed; give frames of a still scene, "
            "or cut out a still part"
        )
    if not likeness > _LEAST_LIKENESS:
        raise InputError(
            "they show different scenes, or nothing but noise; give frames of one still scene"
        )
    gain = float(np.median(match.gains))
    if not 1 / _MOST_GAIN < gain < _MOST_GAIN:
        raise InputError(
            f"one has {max(gain, 1 / gain):.3g} times the other's contrast; give frames of one "
            "exposure, in the same units"
        )
