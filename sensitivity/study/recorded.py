"""Finds and checks the real noisy images of a study, and fits their truth."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sensitivity.errors import InputError
from sensitivity.estimators.pair import check_pair, fit_pair
from sensitivity.images import sets
from sensitivity.images.formats import pages_of
from sensitivity.images.reading import Picture, check_finite, take_plane
from sensitivity.images.sources import Source, each_page, matching_files
from sensitivity.study.messages import within
from sensitivity.study.model import Resolved
from sensitivity.study.planes import pixel_digest

_MOST_FITTED_FRAMES = 8


class Recording(NamedTuple):
    """The noisy frames of one plane."""

    frames: list[tuple[Source, str]]
    """Each with the hash of its pixels."""
    intercept: float
    k: float
    """The fitted variance is ``intercept + k·stored value``."""


def _stem(source: Source) -> str:
    return unicodedata.normalize("NFC", source.path.stem).casefold()


class Recordings:
    """Those of one noise entry."""

    def __init__(self, study: Resolved, index: int, clean: list[Source]) -> None:
        self._images, self._folder = study.spec.images, study.spec.noise[index].folder
        self._by_stem: dict[str, list[Source]] = defaultdict(list)
        if self._folder is None:
            return
        with within(f'noise[{index}].folder = "{self._folder}"', file=True):
            for file in matching_files(self._folder, study.folder):
                source = Source(file.stem, file)
                self._by_stem[_stem(source)].append(source)
            owners: dict[str, Source] = {}
            for source in clean:
                if owners.setdefault(_stem(source), source).path != source.path:
                    raise InputError(f"two clean images are named {source.path.stem}; rename one")
                if (count := len(self._by_stem[_stem(source)])) != 1:
                    raise InputError(
                        f"has {count or 'no'} files named {source.path.stem}; it needs one noisy "
                        "image or stack for each clean image, with the same stem"
                    )

    def _sources(self, clean: Source) -> list[Source]:
        if self._folder is None:
            path = sets.locate(sets.NOISY_SETS[str(clean.set)], clean.label)
            return [Source(clean.label, path)]
        (noisy,) = self._by_stem[_stem(clean)]
        with within(str(noisy.path), file=True):
            frames, clean_pages = each_page(noisy), pages_of(clean.path)
            if clean.page is None:
                if len({frame.page.channel for frame in frames if frame.page}) > 1:
                    raise InputError("holds several channels, and the clean image one; split it")
                return frames
            if len(frames) % len(clean_pages):
                raise InputError(
                    f"holds {len(frames)} planes and the clean stack {len(clean_pages)}; give it "
                    "the same planes, once or several times over"
                )
        return frames[clean_pages.index(clean.page) :: len(clean_pages)]

    def of(self, clean: Source, picture: Picture, black: float | None) -> Iterator[Recording]:
        """For each of the study's channels."""
        sources, crop = self._sources(clean), self._images.crop
        for channel in self._images.channels:
            stored, frames, fitted = take_plane(picture, channel, crop), [], list[np.ndarray]()
            for source in sources:
                place = f"{source.path}, page {source.page.number}" if source.page else source.path
                with within(f"its noisy image {place}", file=True):
                    noisy = source.read()
                    check_finite(noisy.pixels)
                    check_pair(take_plane(picture, channel), take_plane(noisy, channel))
                plane = take_plane(noisy, channel, crop)
                frames.append((source, pixel_digest(plane)))
                fitted = [*fitted, plane][:_MOST_FITTED_FRAMES]
            if np.array_equal(fitted[0], stored):
                raise InputError("equals its noisy image; name another folder")
            yield Recording(frames, *fit_pair(stored, fitted, black))
