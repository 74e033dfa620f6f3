"""A scene is repeated frames with no clean image. This pairs them, and measures their noise."""

import dataclasses
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sensitivity.callers import Caller
from sensitivity.errors import InputError, listing, naming
from sensitivity.estimators.burst import Burst
from sensitivity.estimators.matching import Match, as_planes, match_frames
from sensitivity.estimators.photon_transfer import OneLevel, calibrate, calibrate_as_additive
from sensitivity.estimators.registration import shifted
from sensitivity.sensors.calibration import measurement_of
from sensitivity.sensors.frames import Frame
from sensitivity.sensors.measurement import Measurement, combined

_LEAST_SHIFT = 0.15  # pixels; less adds no variance, and unmoved pixels show where they are clipped
_MOST_WAITING = 3  # earlier frames without a partner that a new one is tried with


class Pair(NamedTuple):
    """Two frames that differ by their noise alone, once they are matched."""

    first: Frame
    second: Frame
    match: Match


class Pairing(NamedTuple):
    """What became of a scene's frames."""

    pairs: list[Pair]
    notes: list[str]
    """Sentences that name what was left out. If there is no pair, they say why."""


def _check_alike(frame: Frame, pixels: np.ndarray, first: Frame, first_pixels: np.ndarray) -> None:
    if pixels.shape != first_pixels.shape:
        raise InputError(
            f"{frame.name} has shape {pixels.shape} and {first.name} {first_pixels.shape}; "
            "give frames of one size"
        )
    if pixels.dtype != first_pixels.dtype:
        raise InputError(
            f"{frame.name} holds {pixels.dtype} values and {first.name} {first_pixels.dtype}; "
            "give frames of one type, in the same units"
        )


def _motion_notes(pairs: Sequence[Pair]) -> list[str]:
    notes = []
    for first, second, match in pairs:
        both = f"{first.name} and {second.name}"
        if not match.still.all():
            share = max(1 - match.still.mean(), 0.01)
            notes.append(f"{share:.0%} of the scene moves between {both}, and is left out")
        notes += [f"{both} {doubt}" for doubt in match.doubts]
    return notes


def pair_frames(frames: Sequence[Frame], is_mosaic: bool, most: int) -> Pairing:
    """Make up to `most` pairs, of frames that follow each other where that can be done."""
    pairs, repeats = list[Pair](), list[str]()
    seen, waiting = list[np.ndarray](), list[tuple[Frame, np.ndarray]]()
    failures: dict[str, str] = {}
    """By the name of each frame that has found no partner: why its last try failed."""
    for frame in frames:
        if len(pairs) == most:
            break
        with naming(frame.name):
            pixels = frame.read()
        if seen:
            _check_alike(frame, pixels, frames[0], seen[0])
        if any(np.array_equal(pixels, earlier) for earlier in seen):
            repeats.append(frame.name)
            continue
        seen = [*seen[:1], *seen[1:][-2 * most :], pixels]
        for place, (other, its_pixels) in reversed(list(enumerate(waiting))):
            try:
                match = match_frames(*(as_planes(each, is_mosaic) for each in (its_pixels, pixels)))
            except InputError as error:
                reason = f"{other.name} and {frame.name} cannot be matched: {error}"
                failures |= {other.name: reason, frame.name: reason}
                continue
            pairs.append(Pair(other, frame, match))
            failures = {
                name: why for name, why in failures.items() if name not in (other.name, frame.name)
            }
            del waiting[place]
            break
        else:
            waiting = [*waiting, (frame, pixels)][-_MOST_WAITING:]
    notes = [f"{name} repeats an earlier frame exactly, and is left out" for name in repeats[:1]]
    if len(repeats) > 1:
        notes = [f"{listing(repeats, 3)} repeat earlier frames exactly, and are left out"]
    if repeats and not pairs and not failures:
        notes[0] += ", which leaves one frame; give two separate exposures"
    if failures:
        reason = next(iter(failures.values()))
        notes.append(f"left out {listing(failures, 3)}, as {reason}" if pairs else reason)
    return Pairing(pairs, notes + _motion_notes(pairs))


def check_pairs(pairing: Pairing) -> None:
    """Refuse frames of which no pair could be made."""
    if not pairing.pairs:
        raise InputError("; ".join(pairing.notes) or "there is only one frame; give two or more")


def _registered(pair: Pair, is_mosaic: bool) -> dict[str, tuple[np.ndarray, ...]]:
    """Give each colour's two frames in register, and where they are still, as grey pictures."""
    planes = (as_planes(frame.read(), is_mosaic).astype(float) for frame in pair[:2])
    first, second = pair.match.overlap(*planes)
    still = pair.match.still_pixels(first.shape)
    if np.abs(pair.match.fraction).max() > _LEAST_SHIFT:
        # A saturated part rings when it is moved, and would no longer show as saturated.
        top = second.max(axis=(0, 1))
        second = np.where(second == top, top, np.minimum(shifted(second, pair.match.fraction), top))
    each = [(first[..., at], second[..., at], still) for at in range(first.shape[2])]
    if is_mosaic:
        return {"": tuple(map(np.hstack, zip(*each, strict=True)))}
    return dict(zip("RGB" if len(each) == 3 else [""], each, strict=True))


def measure_pairs(
    pairs: Sequence[Pair], is_mosaic: bool, black: float | None, caller: Caller
) -> Measurement:
    """Measure the noise of each colour, as `calibrate` would if nothing had moved."""
    bursts = defaultdict[str, Burst](Burst)
    for pair in pairs:
        for colour, pictures in _registered(pair, is_mosaic).items():
            bursts[pair.first.channel + colour].add_matched(*pictures)
    channels = {}
    for name, burst in bursts.items():
        try:
            found = calibrate(burst, black, caller=caller)
        except OneLevel:
            found = calibrate_as_additive(burst, black)
        measured = measurement_of(found, burst)
        channels[name] = dataclasses.replace(measured, is_mosaic=True if is_mosaic else None)
    return combined(channels)
