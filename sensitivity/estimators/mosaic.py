"""Tells a colour mosaic that was saved as a grey image."""

from collections.abc import Iterable
from typing import Literal

import numpy as np

_CELL = 8
_MOST_SIDE = 1024
_FEWEST_TILES = 4
_FAINTEST = 0.01  # of the image's standard deviation; resizing and dithering leave fainter ones


def _has_pattern(image: np.ndarray, axes: tuple[int, ...]) -> bool:
    """Whether a period of two pixels along `axes` keeps its phase from one cell to the next."""
    # Each second difference multiplies such a pattern by 4.
    faintest = _FAINTEST * image.std() * 4 ** len(axes) * (2 * _CELL) ** 2
    for axis in axes:
        image = np.diff(image, 2, axis)  # takes slopes out
        signs = (-1.0) ** np.arange(image.shape[axis])
        image = image * np.expand_dims(signs, 1 - axis)
    down, across = (side // (2 * _CELL) for side in image.shape)
    if down * across < _FEWEST_TILES:
        return False
    tiles = image[: down * 2 * _CELL, : across * 2 * _CELL]
    cells = tiles.reshape(down, 2, _CELL, across, 2, _CELL).sum(axis=(2, 5))
    in_phase = np.median(abs(cells.sum(axis=(1, 3))))
    by_chance = np.median(abs(np.diff(np.diff(cells, axis=1), axis=3)))
    return bool(in_phase > max(by_chance * (2 + 24 / np.sqrt(down * across)), faintest))


def alternation(image: np.ndarray) -> Literal["cells", "rows", "columns", ""]:
    """Tell what repeats every two pixels: the 2×2 cells of a mosaic, bands, or nothing.

    A colour mosaic alternates like a chessboard, or both down and across. Rows alone, or columns
    alone, come from interlacing or from a sensor's two readout paths.
    """
    top, left = (max(side - _MOST_SIDE, 0) // 2 for side in image.shape)
    middle = image[top : top + _MOST_SIDE, left : left + _MOST_SIDE].astype(float)
    if min(middle.shape) < 2 * _CELL:
        return ""
    has_rows = _has_pattern(middle, (0,))
    has_columns = _has_pattern(middle, (1,))
    if _has_pattern(middle, (0, 1)) or (has_rows and has_columns):
        return "cells"
    if has_rows:
        return "rows"
    if has_columns:
        return "columns"
    return ""


def mosaic_planes(image: np.ndarray) -> list[np.ndarray]:
    """Give views of the four planes, so that writing to them fills the mosaic."""
    return [image[row::2, column::2] for row, column in np.ndindex(2, 2)]


def side_by_side(mosaic: np.ndarray) -> np.ndarray:
    """Lay a mosaic's four planes out as one picture, in which neighbours have one colour."""
    top_left, top_right, bottom_left, bottom_right = mosaic_planes(mosaic)
    return np.block([[top_left, top_right], [bottom_left, bottom_right]])


def joined_planes(planes: Iterable[np.ndarray]) -> np.ndarray:
    """Put the four planes of a mosaic together again."""
    parts = list(planes)
    shape = len(parts[0]) + len(parts[2]), parts[0].shape[1] + parts[1].shape[1]
    mosaic = np.empty(shape, parts[0].dtype)
    for target, part in zip(mosaic_planes(mosaic), parts, strict=True):
        target[...] = part
    return mosaic
