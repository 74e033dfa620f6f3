"""From a decoded file to the one plane of pixels that a study works on."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from sensitivity.errors import InputError, choose, warn
from sensitivity.images.decoded import check_single
from sensitivity.images.formats import explaining, open_stack
from sensitivity.images.stack import Page, Stack

CHANNELS = ("R", "G", "B", "gray", "RGB")
_GRAY_WEIGHTS = (0.298936, 0.587043, 0.114021)
_WHITE = {np.dtype(np.uint8): 255, np.dtype(np.uint16): 65535}


class Picture(NamedTuple):
    pixels: np.ndarray
    """Upright and opaque: (height, width), or (height, width, 3)."""
    white: float | None
    """The white level that the file or its type states, if any."""
    black: float | None = None
    profile: tuple[float, float] | None = None
    """The black level and the noise profile that a raw file states."""


def channel_named(name: str) -> str:
    return choose(name.lower().replace("grey", "gray"), CHANNELS, "channel")


def _upright(pixels: np.ndarray, orientation: int) -> np.ndarray:
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    down = -1 if orientation in (3, 4, 7, 8) else 1
    across = -1 if orientation in (2, 3, 6, 7) else 1
    return pixels[::down, ::across]


def say_notes(stack: Stack, name: str) -> None:
    """Warn of what the reader assumed or left out."""
    for note in stack.notes:
        warn(f"{name} {note}")


def picture_of(stack: Stack, page: Page, *, ignore_alpha: bool = False) -> Picture:
    """Read one plane. An error leaves out the file's name, which the caller knows how to give."""
    with explaining():
        pixels, white, orientation, black, profile = stack.read(page.number)
    if pixels.dtype == bool:
        pixels = pixels.astype(np.uint8) * np.uint8(255)
    if pixels.dtype.kind not in "uif":
        raise InputError(f"holds {pixels.dtype} values; save it with real numbers")
    pixels = np.atleast_3d(pixels.astype(pixels.dtype.newbyteorder("="), copy=False))
    white = white or _WHITE.get(pixels.dtype)
    if pixels.shape[2] in (2, 4):
        pixels, alpha = pixels[..., :-1], pixels[..., -1]
        if not ignore_alpha and (clear := np.count_nonzero(alpha < (white or 1))):
            raise InputError(
                f"has {clear} transparent pixels, whose true values are unknown; "
                "flatten it onto a background or remove its alpha channel"
            )
    if pixels.shape[2] == 1:
        pixels = pixels[..., 0]
    return Picture(_upright(pixels, orientation), white, black, profile)


def grey_if_equal(picture: Picture) -> Picture:
    """Give a picture whose three colours are the same as a grey one."""
    pixels = picture.pixels
    if pixels.ndim == 3 and (pixels == pixels[..., :1]).all():
        return picture._replace(pixels=pixels[..., 0])
    return picture


def read_picture(path: Path, *, ignore_alpha: bool = False) -> Picture:
    """Read a file that holds a single picture."""
    stack = open_stack(path)
    check_single(len(stack.pages))
    return grey_if_equal(picture_of(stack, stack.pages[0], ignore_alpha=ignore_alpha))


def take_plane(picture: Picture, channel: str, crop: int | None = None) -> np.ndarray:
    """One channel, or for "RGB" all three, cut to the central square of side `crop`."""
    pixels = picture.pixels
    if crop is not None:
        height, width = pixels.shape[:2]
        if crop > min(height, width):
            raise InputError(f"is {height}×{width} pixels, less than crop = {crop}; lower crop")
        top, left = (height - crop) // 2, (width - crop) // 2
        pixels = pixels[top : top + crop, left : left + crop]
    if channel == "RGB":
        return np.ascontiguousarray(pixels if pixels.ndim == 3 else np.dstack([pixels] * 3))
    if pixels.ndim == 2:
        return np.ascontiguousarray(pixels)
    if channel != "gray":
        return np.ascontiguousarray(pixels[..., CHANNELS.index(channel)])
    gray = np.zeros(pixels.shape[:2])
    for index, weight in enumerate(_GRAY_WEIGHTS):
        gray += np.multiply(pixels[..., index], weight, dtype=np.float64)
    return gray if pixels.dtype.kind == "f" else np.floor(gray + 0.5).astype(pixels.dtype)


def without_black(pixels: np.ndarray, black: float) -> np.ndarray:
    return np.subtract(pixels, black, dtype=np.float64) if black else pixels
