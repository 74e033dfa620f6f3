"""The one rule for an image's white level, its black level, and whether it is a mosaic.

Studies, commands and Python calls all ask here. What the user gives comes first, then what the
file states, and then what the pixels suggest. A guess comes with a sentence that says so and
names what overrules it; the caller shows that sentence once.
"""

import math
from typing import NamedTuple

import numpy as np

from sensitivity.callers import Caller
from sensitivity.errors import InputError
from sensitivity.estimators.mosaic import alternation

_WHITE_OF_TYPE = {np.dtype(np.uint8): 255, np.dtype(np.uint16): 65535}
_MOST_PEAKS = 1e6  # far past this, squares overflow the kernels' float32
_USUAL_BITS = (8, 10, 12, 14)


class White(NamedTuple):
    """The stored value of full light."""

    level: float
    note: str = ""
    """What must be said of it, if anything. It follows the image's name."""
    is_limit: bool = True
    """False for a guess from the values, which other planes of the file may well exceed."""


class Mosaic(NamedTuple):
    """Whether a grey image is a 2×2 colour mosaic, whose four planes are treated apart."""

    is_mosaic: bool
    note: str = ""
    """What must be said of it, if anything. It follows the image's name."""


def check_finite(pixels: np.ndarray) -> None:
    """Refuse an image that holds NaN or an infinity."""
    if bad := pixels.size - np.count_nonzero(np.isfinite(pixels)):
        raise InputError(f"has {bad} NaN or infinite pixels; replace them with real values")


def find_white(
    pixels: np.ndarray,
    given: float | None = None,
    stated: float | None = None,
    caller: Caller = Caller.STUDY,
) -> White:
    """Give the white level: as `given`, else as the file has `stated`, else as the type implies.

    Where none of these tells, a study is refused, as its scores are relative to white. Other
    callers get a guess from the values.
    """
    check_finite(pixels)
    low = float(pixels.min())
    high = float(pixels.max())
    span = f"{pixels.dtype} values from {low:g} to {high:g}"
    is_float = pixels.dtype.kind == "f"
    peak = caller.option("peak")
    if given is not None:
        if not 0 < given < math.inf:
            raise InputError(f"{caller.option('peak', given)}: give the white level, such as 255")
        allowed = given * _MOST_PEAKS if is_float else given
        if max(high, -low) > allowed:
            raise InputError(
                f"holds {span}, past {caller.option('peak', given)}; set {peak} to its white level"
            )
        if high > 2 * given or 0 < high < given / 200:
            doubt = f"but {caller.option('peak', given)}; check that this is its white level"
            return White(float(given), f"holds {span}, {doubt}")
        return White(float(given))
    known = stated or _WHITE_OF_TYPE.get(pixels.dtype)
    if known == 65535 and 0 < high < 2 ** _USUAL_BITS[-1]:
        bits = next(bits for bits in _USUAL_BITS if high < 2**bits)
        return White(
            65535.0,
            f"is a 16-bit file, but its values end below {2**bits}, so it seems to hold "
            f"{bits} bits; if so, set {caller.option('peak', 2**bits - 1)}. Using 65535",
        )
    if known:
        return White(float(known))
    fits_unit_range = is_float and low >= 0 and high <= 1
    if caller is Caller.STUDY:
        if fits_unit_range:
            return White(1.0, is_limit=False)
        raise InputError(f"holds {span}, so its white level is unknown; set peak, such as 255")
    if fits_unit_range:
        level = 1.0
    elif is_float:
        level = max(high, -low)
    else:
        level = 2.0 ** max(int(max(high, -low)).bit_length(), 8) - 1
    note = f"holds {span} and states no white level, so {level:g} is taken; {peak} overrules that"
    return White(level, note, is_limit=False)


def find_black(given: float | None, stated: float | None = None) -> float | None:
    """Give the black level: as `given`, else as the file has `stated`, else None for unknown."""
    for level in (given, stated):
        if level is not None:
            return float(level)
    return None


def check_black(black: float | None, highest: float, caller: Caller = Caller.STUDY) -> None:
    """Refuse a black level that lies above every value."""
    if black is not None and not -math.inf < black <= highest:
        raise InputError(
            f"{caller.option('black', black)} is not below its values; give the value of no light"
        )


def find_mosaic(
    pixels: np.ndarray,
    given: bool | None = None,
    stated: bool | None = None,
    caller: Caller = Caller.STUDY,
) -> Mosaic:
    """Tell a mosaic: as `given`, else as the file has `stated`, else as the pixels show.

    `stated` is False for a plane that the reader has already taken out of a raw file's mosaic.
    Such a plane is never split again.
    """
    if stated is False:
        return Mosaic(False)
    if pixels.ndim != 2:
        if given:
            raise InputError(
                f"is in colour, and a mosaic is grey; remove {caller.option('mosaic', True)}"
            )
        return Mosaic(False)
    if given is not None:
        return Mosaic(given)
    if stated:
        return Mosaic(True)
    pattern = alternation(pixels)
    if pattern == "cells":
        return Mosaic(
            True,
            "looks like a colour mosaic, so its four planes are taken apart; "
            f"{caller.option('mosaic', False)} overrules that",
        )
    if pattern:
        return Mosaic(
            False,
            f"has {pattern} that alternate in brightness, which is taken for banding and not for "
            f"a colour mosaic; {caller.option('mosaic', True)} overrules that",
        )
    return Mosaic(False)
