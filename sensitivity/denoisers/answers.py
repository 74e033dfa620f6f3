"""Tells a denoiser's slips, which fail its cell, from poor denoising, which is scored.

Every answer passes `checked`. That of a user's function also passes `check_resemblance`.
"""

import math
from collections.abc import Callable

import numpy as np

from sensitivity.errors import InputError

_MOST_RATIO = 8  # of brightness; the usual slips are 255, 257 and 16
_SAMPLED_SIDE = 128  # about so many rows and columns are enough to judge by
_REARRANGEMENTS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "transposed": lambda image: image.swapaxes(0, 1),
    "upside down": lambda image: image[::-1],
    "mirrored": lambda image: image[:, ::-1],
    "turned by 180°": lambda image: image[::-1, ::-1],
    "turned by 90° clockwise": np.rot90,
    "turned by 90° anticlockwise": lambda image: np.rot90(image, -1),
    "in the order blue, green, red": lambda image: image[..., ::-1],
}


def checked(result: object, shape: tuple[int, ...], giver: str = "denoiser") -> np.ndarray:
    """Give `result` as a float64 image of this shape, or say what the `giver` did wrong."""
    image = np.asarray(result)
    if image.dtype.kind not in "fiu":
        what = f"{image.dtype} values" if isinstance(result, np.ndarray) else type(result).__name__
        raise InputError(f"the {giver} returned {what}; return an array of real numbers")
    if image.shape != shape:
        raise InputError(f"the {giver} returned shape {image.shape}; return the input's {shape}")
    bad = image.size - np.count_nonzero(np.isfinite(image))
    if bad:
        raise InputError(f"the {giver} returned {bad} pixels that are not finite (NaN or inf)")
    return image.astype(np.float64, copy=False)


def _sampled(image: np.ndarray) -> np.ndarray:
    """Give evenly spaced rows and columns of a large image, and all of a small one."""
    down, across = (max(side // _SAMPLED_SIDE, 1) for side in image.shape[:2])
    return image[::down, ::across].astype(np.float64)


def _rms(values: np.ndarray) -> float:
    with np.errstate(over="ignore"):
        return math.sqrt(np.mean(np.square(values)))


def _is_on_another_scale(result: np.ndarray, noisy: np.ndarray) -> bool:
    """Tell a result that is many times brighter or darker than the noisy image."""
    size = _rms(result)
    noisy_size = _rms(noisy)
    if size > _MOST_RATIO * noisy_size > 0:
        return True
    # A dark, sparse or signed image may rightly be smoothed to almost nothing.
    is_bright = abs(noisy.mean()) > noisy.std() / 2
    if is_bright and abs(result.mean()) < abs(noisy.mean()) / _MOST_RATIO:
        return True
    follows_input = np.mean(result * noisy) > 0.5 * size * noisy_size
    return bool(follows_input and size < noisy_size / _MOST_RATIO)


def _is_the_noise(result: np.ndarray, noisy: np.ndarray) -> bool:
    """Tell a result that has the image's fine ripples, in its units, and none of its light."""
    ripples = _rms(np.diff(noisy, axis=1))
    left = _rms(np.diff(noisy - result, axis=1))
    has_light = abs(noisy.mean()) > noisy.std() / 4
    return bool(has_light and abs(result.mean()) < abs(noisy.mean()) / 4 and left < 0.8 * ripples)


def check_resemblance(result: np.ndarray, noisy: np.ndarray) -> None:
    """Raise if `result` is the noise, is on another scale, is all white, or is rearranged."""
    found = _sampled(result)
    given = _sampled(noisy)
    remedy = "return the image in the units of the noisy one"
    if _is_the_noise(found, given):
        raise InputError("the denoiser seems to return the noise; take that off the noisy image")
    if _is_on_another_scale(found, given):
        raise InputError(f"the denoised image is on another scale than the noisy one; {remedy}")
    level = float(found.flat[0])
    is_bright = level > given.mean() + given.std() > given.mean()
    if is_bright and (result == level).all():
        raise InputError(
            f"the denoised image is all one bright value ({level:g}), as after clipping on "
            f"another scale; {remedy}"
        )
    removed = _rms(found - given)
    if removed < given.std() / 4:  # it is too like the noisy image to be rearranged
        return
    for words, undo in _REARRANGEMENTS.items():
        undone = undo(result)
        if undone.shape == noisy.shape and _rms(_sampled(undone) - given) < 0.75 * removed:
            raise InputError(f"the denoised image is {words}; keep the layout of the noisy one")
