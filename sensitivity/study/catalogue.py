"""Finds and checks every image of a study, before any work."""

from collections import defaultdict
from typing import Any

import numpy as np

from sensitivity.errors import InputError, choose, listing, naming, warn
from sensitivity.estimators.line import sensor_of
from sensitivity.images import sets
from sensitivity.images.arrays import stack_of
from sensitivity.images.reading import Picture, say_notes, take_plane, without_black
from sensitivity.images.sources import Source, each_page, from_paths
from sensitivity.sensors.assumptions import find_black, find_mosaic, find_white
from sensitivity.study.fitness import check_fit
from sensitivity.study.grids import refuse_repeats
from sensitivity.study.model import Resolved
from sensitivity.study.planes import Image, RecordedNoise, describe_plane
from sensitivity.study.recorded import NoisyImages

_MOST_KEPT_BYTES = 16_000_000  # of pixels, over all images


def _check_colours_are_last(label: str, array: Any, channels: tuple[str, ...]) -> None:
    """PyTorch has the colours first, where a study looks for frames."""
    shape = tuple(np.shape(array))
    if hasattr(array, "dims") or len(shape) < 3 or shape[-3] != 3 or shape[-1] == 3:
        return
    remedy = "if they are colours, put them last, as np.moveaxis(array, -3, -1) does"
    if set(channels) != {"gray"}:
        raise InputError(f"has shape {shape}, which is three grey images; {remedy}")
    warn(f"{label} has shape {shape}, and is taken as three grey images; {remedy}")


def _sources(study: Resolved) -> list[Source]:
    images = study.spec.images
    if images.set:
        labels = sets.names_in(images.set)
        with naming("images.names"):
            chosen = refuse_repeats(
                [choose(name, labels, "image") for name in images.names or labels]
            )
        study.check_size(len(chosen))
        return [
            Source(name, sets.locate(images.set, name), images.set) for name in map(str, chosen)
        ]
    with naming("images.paths" if images.paths else "images.arrays"):
        files = from_paths(images.paths, study.folder) if images.paths else []
        for label, array in (images.arrays or {}).items():
            with naming(label):
                files.append(Source(label, None, array=stack_of(array)))
                _check_colours_are_last(label, array, images.channels)
    if not images.names:
        study.check_size(len(files))
    stacks = {}
    for file in files:
        if not images.names or any(
            n.casefold().startswith(file.label.casefold()) for n in images.names
        ):
            with naming(file.place):
                stacks[file.label] = each_page(file)
                say_notes(file.stack(), file.label)
    # A name is that of a file, or of one plane in it.
    by_name = {file.label: [file] for file in files}
    by_name |= {page.label: [page] for pages in stacks.values() for page in pages} | stacks
    with naming("images.names" if images.names else "images.paths"):
        names = [choose(name, by_name, "image") for name in images.names or ()] or list(stacks)
        sources = [source for name in names for source in by_name[name]]
        refuse_repeats([source.label for source in sources])
    study.check_size(len(sources))
    return sources


def _white_and_mosaic(
    study: Resolved, source: Source, picture: Picture, notes: dict[str, list[str]]
) -> tuple[float, bool]:
    """Decide these two as the commands do, and add what must be said to `notes`."""
    images = study.spec.images
    white = find_white(picture.pixels, images.peak, picture.white)
    is_known_not_to_be = source.stack().is_raw or (source.set and not images.mosaic)
    mosaic = find_mosaic(picture.pixels, images.mosaic, False if is_known_not_to_be else None)
    for note in filter(None, (white.note, mosaic.note)):
        notes[note].append(source.whole_label)
    return white.level, mosaic.is_mosaic


def _fitted_black(study: Resolved, recordings: dict[int, list[RecordedNoise]]) -> float:
    """Give the level at which the fitted noise falls to 0, so that no variance is negative.

    An image has one black level. If one entry's fit set it for the others, adding that entry
    would change their numbers, so entries that disagree must be told the level.
    """
    blacks = []
    for index, entry in enumerate(study.spec.noise):
        fitted_lines = [] if entry.params else recordings.get(index, [])
        levels = [sensor_of(line.intercept, line.k, None).black for line in fitted_lines]
        blacks.append(max(levels, default=0.0))
    highest = max(blacks)
    if min(blacks) < highest:
        raise InputError(
            f"the recorded noise of noise[{blacks.index(highest)}] falls to 0 at a value of "
            f"{highest:.4g}, and taking that for black would change the scores of "
            f"noise[{blacks.index(min(blacks))}]; set black in [images] to the value of no light, "
            f"such as black = {highest:.4g}"
        )
    return highest


def catalogue(study: Resolved) -> list[Image]:
    spec, sources = study.spec, _sources(study)
    folders = {
        index: NoisyImages(study, index, sources)
        for index, noise in enumerate(spec.noise)
        if noise.model == "recorded" and not (noise.simulate and noise.params)
    }
    images, fitted_blacks, room = [], [], _MOST_KEPT_BYTES
    notes: dict[str, list[str]] = defaultdict(list)
    for source in sources:
        with naming(source.place):
            picture = source.read()
            white, is_mosaic = _white_and_mosaic(study, source, picture, notes)
            black = find_black(spec.images.black, picture.black or None)
            recordings = {
                index: list(each.of(source, picture, black, is_mosaic))
                for index, each in folders.items()
            }
            if black is None:
                black = _fitted_black(study, recordings)
                fitted_blacks += [f"{source.label} {black:.3g}"] if black else []
            if black >= white:
                raise InputError(f"black = {black:g} is not below white, {white:g}; lower it")
            planes = []
            for channel in spec.images.channels:
                stored = take_plane(picture, channel, spec.images.crop)
                plane = describe_plane(source, channel, spec.images.crop, stored, white, black)
                plane = plane._replace(is_mosaic=is_mosaic)
                check_fit(study, plane, without_black(stored, black))
                room -= stored.nbytes
                planes.append(plane._replace(stored=stored.copy()) if room > 0 else plane)
        images.append(Image(planes, recordings))
    for note, labels in notes.items():
        names = list(dict.fromkeys(labels))
        warn(f"{names[0]} {note}" if len(names) == 1 else f"each of {listing(names, 3)} {note}")
    for each in folders.values():
        each.say_doubts()
    if fitted_blacks:
        warn(
            "black is not set, and the noise of the pairs falls to 0 above a value of 0, so var_si "
            f"is taken as 0 and black as that level ({listing(fitted_blacks, 5)}); set black if "
            "you know it"
        )
    if len(whites := sorted({image.planes[0].white for image in images})) > 1:
        warn(
            f"the images have different white levels ({', '.join(f'{w:g}' for w in whites)}), and "
            "noise is in each image's own units, so it is not equally strong in all of them"
        )
    return images
