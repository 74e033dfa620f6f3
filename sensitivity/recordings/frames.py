"""Turns files and arrays into the frames that `sensors` measures and denoises."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sensitivity.errors import InputError, naming, warn
from sensitivity.images.arrays import stack_of
from sensitivity.images.reading import picture_of, say_notes, take_plane
from sensitivity.images.sources import Source, matching_files, stem_of
from sensitivity.images.stack import Page, Stack
from sensitivity.sensors.frames import Frame
from sensitivity.storage import user_path


def is_path(given: object) -> bool:
    """Tell a file's name from an array."""
    return isinstance(given, str | os.PathLike)


def source_of(given: Any, name: str) -> Source:
    """Take one file or one array. `name` is what a message calls an array."""
    if is_path(given):
        path = user_path(given)
        return Source(stem_of(path), path)
    with naming(name):
        return Source(name, None, array=stack_of(given))


def _natural(path: Path) -> list[str | int]:
    """So that frame 10 comes after frame 9."""
    parts = re.split(r"([0-9]+)", str(path))
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def sources_of(given: Any, name: str, folder: Path = Path()) -> list[Source]:
    """Take files, folders and globs in their order, or an array whose first axis is time."""
    several = isinstance(given, list | tuple)
    if is_path(given) or (several and all(map(is_path, given))):
        files = [
            file
            for pattern in (given if several else [given])
            for file in sorted(matching_files(os.fspath(pattern), folder), key=_natural)
        ]
        return [Source(stem_of(file), file) for file in files]
    if several:
        return [source_of(frame, f"{name}[{index}]") for index, frame in enumerate(given)]
    with naming(name):
        return [Source(name, None, array=stack_of(given, are_frames=True))]


def _pixels(source: Source, page: Page, only: str | None) -> np.ndarray:
    picture = picture_of(source.stack(), page)
    return take_plane(picture, only) if only else picture.pixels


def _time_axis(stack: Stack) -> int | None:
    """Give the axis along which frames follow each other: T, or else the likeliest."""
    for letter in "TIQZ":
        if letter in stack.letters:
            return stack.letters.index(letter)
    return None


def frames_of(source: Source, only: str | None = None) -> list[Frame]:
    """List the planes of a file or an array. `only` takes one of R, G, B and gray from each."""
    stack = source.stack()
    say_notes(stack, source.path.name if source.path else source.label)
    time = _time_axis(stack)
    others = [at for at, letter in enumerate(stack.letters) if at != time and letter != "C"]
    frames, by_channel = [], dict[str, Frame]()
    for page, place in zip(stack.pages, np.ndindex(*stack.shape), strict=True):
        load = partial(_pixels, source, page, only)
        if page.channel not in by_channel:
            _, white, black, profile = picture_of(stack, page)
            is_mosaic = False if stack.is_raw else None
            first = Frame(load, "", page.channel, (), white, black, is_mosaic, profile)
            names = stack.metadata.channel_names if page.channel else ()
            name = names[len(by_channel)] if len(by_channel) < len(names) else ""
            by_channel[page.channel] = replace(first, channel_name=name)
        name = f"{source.place}, plane {page.label}" if stack.axes else source.place
        series = tuple(place[at] for at in others)
        frames.append(replace(by_channel[page.channel], load=load, name=name, series=series))
    return frames


def _colour_of(frame: Frame, colour: int) -> np.ndarray:
    return frame.load()[..., colour]


def number_in_name(name: str, field: str) -> int | None:
    """Give the "channel", or the "series" that is its depth, in a name such as t003_z1_c0."""
    letters = {"channel": "c|ch|channel", "series": "z|slice"}[field]
    found = re.search(rf"(?<![a-z])(?:{letters})[_-]?([0-9]+)", name, re.IGNORECASE)
    return int(found[1]) if found else None


def _marks_in_names(sources: Sequence[Source]) -> dict[str, dict[str, Any]]:
    """Give each file the channel and the depth in its name, as in "t003_z1_c0", if any recur."""
    marks: dict[str, dict[str, Any]] = {}
    for field in ("channel", "series"):
        numbers = {each.label: number_in_name(each.label, field) for each in sources}
        if None not in numbers.values() and 1 < len(set(numbers.values())) < len(sources):
            kind = "channel" if field == "channel" else "depth"
            warn(f"the files' names give their {kind}, so only those of one {kind} are paired")
            for label, number in numbers.items():
                value = f"c{number}" if field == "channel" else (number,)
                marks.setdefault(label, {})[field] = value
    return marks


def repeated_frames(sources: Sequence[Source]) -> list[Frame]:
    """List the frames of a recording in time, and say if the axis of time had to be guessed."""
    frames, marks = [], _marks_in_names(sources)
    for source in sources:
        with naming(source.place):
            stack, own = source.stack(), frames_of(source)
        if (
            "Z" in stack.letters
            and len(sources) > 1
            and _time_axis(stack) == stack.letters.find("Z")
        ):
            # Each file is then one moment, unless it is a plain stack that ImageJ has called Z.
            own = own if "Z" not in stack.metadata.steps else _each_depth_apart(stack, own)
        elif "T" not in stack.letters and (time := _time_axis(stack)) is not None:
            _say_guessed_time(source, stack, stack.letters[time])
        frames += [replace(own[0], **marks[source.label])] if marks and len(own) == 1 else own
    if len(frames) == 1 and sources[0].stack().metadata.tiff.get("planarconfig") == "separate":
        warn(
            f"{sources[0].place} is one colour picture, as tifffile saves three frames unless it "
            'is given photometric="minisblack", so its colours are taken as frames'
        )
        return [replace(frames[0], load=partial(_colour_of, frames[0], at)) for at in range(3)]
    if not frames:
        raise InputError("there are no frames; give at least two")
    return frames


def scene_frames(sources: Sequence[Source]) -> list[Frame]:
    """List frames as `repeated_frames` does, named by their folder and file and no more."""
    folders = {str(source.path.parent.parent) for source in sources if source.path}
    start = f"{folders.pop()}{os.sep}" if len(folders) == 1 else ""
    frames = repeated_frames(sources)
    stack = sources[0].stack()
    if (
        len(sources) == 1
        and stack.letters.replace("C", "") == "Z"
        and "Z" not in stack.metadata.steps
    ):
        warn(
            f"the planes of {sources[0].place} lie along Z, and are taken as repeated frames; "
            "if they are depths, the scores are wrong, so record each depth twice"
        )
    return [replace(frame, name=frame.name.removeprefix(start)) for frame in frames]


def _each_depth_apart(stack: Stack, frames: list[Frame]) -> list[Frame]:
    depths = (place[stack.letters.index("Z")] for place in np.ndindex(*stack.shape))
    pairs = zip(frames, depths, strict=True)
    return [replace(frame, series=(*frame.series, depth)) for frame, depth in pairs]


def _say_guessed_time(source: Source, stack: Stack, letter: str) -> None:
    is_the_only_axis = len(stack.letters.replace("C", "")) == 1
    if "Z" in stack.metadata.steps or not is_the_only_axis:
        warn(
            f"{source.place} has the axes {stack.letters} and none of time, so neighbours along "
            f"the first {letter} are taken as repeated frames; name the axis of time T"
        )
