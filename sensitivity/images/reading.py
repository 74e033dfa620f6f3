"""From a decoded file to the one plane of pixels that a study works on."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from sensitivity.errors import InputError, choose, warn
from sensitivity.images.decoded import Page
from sensitivity.images.formats import decode

CHANNELS = ("R", "G", "B", "gray", "RGB")
_GRAY_WEIGHTS = (0.298936, 0.587043, 0.114021)
_WHITE = {np.dtype(np.uint8): 255, np.dtype(np.uint16): 65535}
_MOST_PEAKS = 1e6  # far past this, squares overflow the kernels' float32


class Picture(NamedTuple):
    pixels: np.ndarray
    """Upright and opaque: (height, width), or (height, width, 3)."""
    white: int | None
    """The white level that the file states, if any."""
    black: float = 0.0
    """The black level that it states."""


def channel_named(name: str) -> str:
    return choose(name.lower().replace("grey", "gray"), CHANNELS, "channel")


def _upright(pixels: np.ndarray, orientation: int) -> np.ndarray:
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    down = -1 if orientation in (3, 4, 7, 8) else 1
    across = -1 if orientation in (2, 3, 6, 7) else 1
    return pixels[::down, ::across]


def read_picture(path: Path, page: Page | None = None, *, ignore_alpha: bool = False) -> Picture:
    """Raises `InputError` without the file's name, which the caller knows best how to give."""
    pixels, white, orientation, black = decode(path, page)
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
    if pixels.shape[2] == 1 or (pixels == pixels[..., :1]).all():
        pixels = pixels[..., 0]
    return Picture(_upright(pixels, orientation), white, black)


def check_finite(pixels: np.ndarray) -> None:
    if bad := pixels.size - np.count_nonzero(np.isfinite(pixels)):
        raise InputError(f"has {bad} NaN or infinite pixels; replace them with real values")


def find_peak(picture: Picture, peak: float | None, name: str) -> float:
    """The white level: `peak` if given, else what the file's type implies."""
    pixels = picture.pixels
    check_finite(pixels)
    low, high = float(pixels.min()), float(pixels.max())
    span = f"{pixels.dtype} values from {low:g} to {high:g}"
    if peak is not None:
        if max(high, -low) > peak * (_MOST_PEAKS if pixels.dtype.kind == "f" else 1):
            raise InputError(f"holds {span}, past peak = {peak:g}; set peak to its white level")
        if high > 2 * peak or 0 < high < peak / 200:
            warn(f"{name} holds {span}, but peak = {peak:g}; check that this is its white level")
        return float(peak)
    if picture.white is None:
        if pixels.dtype.kind == "f" and low >= 0 and high <= 1:
            return 1.0
        raise InputError(f"holds {span}, so its white level is unknown; set peak, such as 255")
    if picture.white == 65535 and 0 < high < 2**14:
        bits = next(bits for bits in (8, 10, 12, 14) if high < 2**bits)
        warn(
            f"{name} is a 16-bit file, but its values end below {2**bits}, so it seems to hold "
            f"{bits} bits; if so, set peak = {2**bits - 1}. Using 65535"
        )
    return float(picture.white)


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
