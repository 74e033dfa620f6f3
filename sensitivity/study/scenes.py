"""Finds, pairs and measures the scenes of a study that has [frames] and no clean image."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from sensitivity.callers import Caller
from sensitivity.errors import InputError, choose, listing, naming, warn
from sensitivity.estimators.matching import Match
from sensitivity.images import sets
from sensitivity.images.reading import Picture, take_plane
from sensitivity.images.sources import Source, resolve_path, stem_of
from sensitivity.recordings.frames import scene_frames, sources_of
from sensitivity.sensors.assumptions import find_black, find_mosaic, find_white
from sensitivity.sensors.frames import Frame
from sensitivity.sensors.scenes import Pair, check_pairs, measure_pairs, pair_frames
from sensitivity.study.fitness import check_fit
from sensitivity.study.model import Resolved
from sensitivity.study.planes import (
    Image,
    Plane,
    RecordedNoise,
    RecordedPair,
    describe_plane,
    pixel_digest,
)

_USUAL_PAIRS = 4  # that are made of a long recording, unless the study asks for more


class _Scene(NamedTuple):
    """Repeated frames of one place, by one detector."""

    label: str
    frames: list[Frame]


class _Unmatched(InputError):
    """A scene has no two frames that can be matched. The study goes on without it."""


def _label_of(pattern: str, study: Resolved) -> str:
    """Name a scene after its folder or its stack. That of a glob is the part before any *."""
    path = resolve_path(pattern, study.folder).absolute()
    if path.exists():
        return path.resolve().name if path.is_dir() else stem_of(path)
    start = str(path).split("*")[0].split("?")[0].split("[")[0]
    return type(path)(start).name.rstrip("_-. ") or pattern


def _recordings(study: Resolved) -> Iterator[tuple[str, list[Source]]]:
    """Give the name and the files, or the array, of each recording."""
    given = study.spec.images
    for scene in sets.scenes_in(given.set) if given.set else ():
        if not given.names or scene.casefold() in map(str.casefold, given.names):
            files = sets.locate_frames(str(given.set), scene)
            yield scene, [Source(f"{scene} {file.stem}", file) for file in files]
    for pattern in given.paths or ():
        with naming("frames.paths"):
            sources = sources_of(pattern, pattern, study.folder)
        yield _label_of(pattern, study), sources
    for label, frames in (given.arrays or {}).items():
        with naming("frames.arrays"):
            sources = sources_of(frames, label)
        yield label, sources


def _scenes(study: Resolved) -> list[_Scene]:
    """Give a scene for each channel, depth and position of each recording."""
    given, by_name = study.spec.images, defaultdict(list)
    for label, sources in _recordings(study):
        if label in by_name:
            raise InputError(f'frames.paths: two scenes are named "{label}"; rename one')
        places = defaultdict(list)
        for frame in scene_frames(sources):
            places[frame.channel, frame.series].append(frame)
        for (channel, series), frames in places.items():
            parts = [label, channel, *(f"z{index}" for index in series)]
            scene = _Scene("_".join(filter(None, parts)) if len(places) > 1 else label, frames)
            by_name[label].append(scene)
            if scene.label != label:
                by_name[scene.label].append(scene)
    known = sets.scenes_in(given.set) if given.set else by_name
    with naming("frames.names"):
        names = [choose(name, known, "scene") for name in given.names or ()] or list(by_name)
    return list({scene.label: scene for name in names for scene in by_name[name]}.values())


def _plane_of(frame: Frame, channel: str, crop: int | None) -> np.ndarray:
    return take_plane(Picture(frame.load(), None), channel, crop)


def _read_again(frame: Frame, sha256: str, black: float) -> np.ndarray:
    pixels = frame.read()
    if pixel_digest(pixels) != sha256:
        raise InputError(f"{frame.name}: changed during the run; run the study again")
    return np.subtract(pixels, black, dtype=np.float64)


def _without_black(match: Match, black: float) -> Match:
    return dataclasses.replace(match, offsets=match.offsets + (match.gains - 1) * black)


def _recorded_pair(pair: Pair, black: float) -> RecordedPair:
    hashes = [pixel_digest(frame.read()) for frame in pair[:2]]
    first, second = (
        partial(_read_again, frame, sha256, black)
        for frame, sha256 in zip(pair[:2], hashes, strict=True)
    )
    return RecordedPair(first, second, " ".join(hashes), _without_black(pair.match, black))


def _pairs_by_channel(
    study: Resolved, scene: _Scene, is_mosaic: bool, notes: list[str]
) -> dict[str, list[Pair]]:
    spec, found = study.spec, {}
    most = spec.realizations if "realizations" in spec.model_fields_set else _USUAL_PAIRS
    for channel in spec.images.channels:
        frames = [
            dataclasses.replace(frame, load=partial(_plane_of, frame, channel, spec.images.crop))
            for frame in scene.frames
        ]
        pairing = pair_frames(frames, is_mosaic, most)
        try:
            check_pairs(pairing)
        except InputError as error:
            raise _Unmatched(str(error)) from None
        found[channel] = pairing.pairs
        notes += pairing.notes
    return found


def _image_of(study: Resolved, scene: _Scene, notes: list[str]) -> Image:
    """Pair and measure a scene, and add what must be said of it to `notes`."""
    given, first = study.spec.images, scene.frames[0]
    if len(scene.frames) < 2:
        raise InputError(
            "is a single frame, and scores need two; give each scene as a folder or a stack of "
            "repeated frames. For one frame, `sensitivity tune` can still choose a setting"
        )
    pixels = first.read()
    white = find_white(pixels, given.peak, first.white)
    mosaic = find_mosaic(pixels, given.mosaic, first.is_mosaic)
    if pixels.ndim == 3 and "channels" not in given.model_fields_set:
        warn(f'{scene.label} is in colour and is taken as grey; channels = ["RGB"] overrules that')
    for note in filter(None, (white.note, mosaic.note)):
        warn(f"{scene.label} {note}")
    pairs = _pairs_by_channel(study, scene, mosaic.is_mosaic, notes)

    def measured_at(black: float | None) -> dict:
        return {
            channel: measure_pairs(own, mosaic.is_mosaic, black, Caller.STUDY)
            for channel, own in pairs.items()
        }

    black = find_black(given.black, first.black or None)
    is_stated = bool(study.spec.noise[0].params)
    measured = measured_at(black)
    for each in () if is_stated else measured.values():
        for doubt in each.warnings:
            warn(f"{scene.label}: {doubt}")
    if black is None:
        parts = [part for each in measured.values() for part in each.by_channel().values()]
        black = 0.0 if is_stated else max(part.black for part in parts)
    if black >= white.level:
        raise InputError(f"black = {black:g} is not below white, {white.level:g}; lower it")
    planes, recordings = list[Plane](), []
    for channel, own in pairs.items():
        stored = own[0].first.read()
        source = Source(scene.label, None)
        plane = describe_plane(source, channel, given.crop, stored, white.level, black)
        planes.append(plane._replace(stored=stored, is_mosaic=mosaic.is_mosaic))
        check_fit(study, planes[-1], None)
        noise = measured[channel]
        frames = [_recorded_pair(pair, black) for pair in own]
        intercept = noise.var_si - noise.k * noise.black
        recordings.append(RecordedNoise(frames, intercept, noise.k, noise.autocorrelation))
    return Image(planes, {0: recordings})


def catalogue_scenes(study: Resolved) -> tuple[list[Image], Sequence[str]]:
    """Give the scenes that can be scored, and sentences that name what was left out."""
    scenes, images, notes = _scenes(study), [], list[str]()
    study.check_size(len(scenes))
    for scene in scenes:
        with naming(scene.label):
            try:
                images.append(_image_of(study, scene, notes))
            except _Unmatched as error:
                notes.append(f"{scene.label} is not scored: {error}")
    if not images:
        raise InputError(listing(notes, 3))
    for note in dict.fromkeys(notes):
        warn(note)
    return images, list(dict.fromkeys(notes))
