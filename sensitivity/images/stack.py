"""What every reader gives: planes along named axes, each read when it is asked for.

Axes have tifffile's letters: T is time, Z depth, C channel and R position. I and Q are axes
that the file does not name. A plane has the axes Y and X, and S if it is in colour.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sensitivity.images.decoded import Decoded

Axes = Sequence[tuple[str, int]]
"""The letter and the length of each axis that has several planes, the slowest first."""


class Page(NamedTuple):
    """One plane of a stack."""

    number: int
    label: str
    """What a study adds to the file's name."""
    channel: str = ""
    """Names its colour or detector, if the file has several."""


class Step(NamedTuple):
    """The distance between neighbours along an axis."""

    size: float
    unit: str


@dataclass(frozen=True)
class Metadata:
    """What a file says besides its pixels, as far as the writer keeps it."""

    steps: Mapping[str, Step] = field(default_factory=dict)
    channel_names: Sequence[str] = ()
    imagej: Mapping[str, Any] | None = None
    """The other entries of an ImageJ file, such as its display tables and its calibration."""
    ome: Sequence[Mapping[str, Any]] | None = None
    """The other entries of an OME file, for each of its images."""
    tiff: Mapping[str, Any] = field(default_factory=dict)
    """Options of tifffile's writer: a plain file's resolution, its display table, and so on."""


@dataclass(frozen=True)
class Stack:
    """A single picture has no axes and one page."""

    read: Callable[[int], Decoded]
    """Gives a plane by its number, which counts along the last axis first."""
    axes: Axes = ()
    pages: Sequence[Page] = (Page(0, ""),)
    metadata: Metadata = field(default_factory=Metadata)
    is_raw: bool = False
    """Its planes are those of a camera's mosaic, row by row, or its one grey plane."""
    is_uniform: bool = True
    """Its planes all have one size and type."""
    notes: Sequence[str] = ()
    """What was assumed or left out. Each follows the file's name."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The lengths of its axes."""
        return tuple(length for _, length in self.axes)

    @property
    def letters(self) -> str:
        """The letters of its axes."""
        return "".join(letter for letter, _ in self.axes)


def padded(index: int, length: int) -> str:
    """Write an index with as many digits as the last one has, so that labels sort."""
    return f"{index:0{len(str(length - 1))}}"


def pages_along(axes: Axes, *, by_number: bool = False) -> list[Page]:
    """Label each plane by its place, such as ``z2_c1``, or by its number if that says as much."""
    letters = [letter for letter, _ in axes]
    places = list(np.ndindex(*(length for _, length in axes)))
    by_number |= len(set(letters)) < len(letters) or (len(letters) == 1 and letters != ["C"])
    pages = []
    for number, place in enumerate(places):
        parts = {
            letter: letter.lower() + padded(index, length)
            for (letter, length), index in zip(axes, place, strict=True)
        }
        label = padded(number, len(places)) if by_number else "_".join(parts.values())
        pages.append(Page(number, label, parts.get("C", "")))
    return pages


def stack_along(axes: Axes, read: Callable[[int], Decoded], **options: Any) -> Stack:
    """Make a stack with the usual labels. An axis of length 1 is left out."""
    axes = [(letter, int(length)) for letter, length in axes if length != 1]
    return Stack(read, axes, pages_along(axes), **options)


def known_steps(**steps: tuple[Any, str]) -> dict[str, Step]:
    """Keep those of the (size, unit) pairs whose size a file really states."""
    return {
        letter: Step(float(size), unit)
        for letter, (size, unit) in steps.items()
        if size is not None and 0 < float(size) < np.inf
    }
