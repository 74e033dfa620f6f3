"""What every decoder gives, and the checks that they share."""

from typing import NamedTuple

import numpy as np

from sensitivity.errors import InputError

MOST_PIXELS = 100_000_000


class Decoded(NamedTuple):
    pixels: np.ndarray
    """Rows, columns and perhaps 1 to 4 samples, of which a second or fourth is alpha."""
    white: float | None = None
    """The white level, where the file states one that its type does not imply."""
    orientation: int = 1
    black: float | None = None
    profile: tuple[float, float] | None = None
    """The black level and the noise profile that a raw file states."""


class CutShort(Exception):
    """A file ends before the data that its header promises."""


def check_size(height: int, width: int) -> None:
    if height * width > MOST_PIXELS:
        raise InputError(
            f"{height}×{width} pixels is over the limit of 100 megapixels; save a smaller part"
        )
    if height * width == 0:
        raise InputError("it has no pixels; save it again")


def check_single(count: int) -> None:
    if count > 1:
        raise InputError(f"it holds {count} pages or frames; save each as a file of its own")


def is_tint(colours: np.ndarray) -> bool:
    """Whether a palette of 8-bit colours only shows the counts in one hue, such as green."""
    if colours.shape != (256, 3) or colours[-1].max() < 255:
        return False
    ramp = np.linspace(0, 1, 256)[:, None] * colours[-1]
    return bool(np.abs(colours - ramp).max() <= 1)
