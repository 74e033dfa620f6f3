"""The noise of recorded images, measured against a clean image of the same scene."""

from collections.abc import Sequence

import numpy as np
import scipy

from sensitivity.errors import InputError
from sensitivity.estimators.line import bins, clipped_levels, weighted_line

_MOST_PIXELS = 2_000_000  # of a pair that are looked at
_BINS, _FEWEST_IN_BIN = 24, 50
_CLIPPING_REACH = 3  # in σ
_LEAST_ERROR = 0.03  # of a bin, however many pixels it has
_MOST_GAIN = 1.15  # between the two images
# The share of the squared difference that may be due to a shift. The references of the
# confocal set lie up to 0.7 pixels off, which makes up to 18%.
_MOST_MOTION = 0.25
_SIGNIFICANT = 6  # standard errors
_REGISTERED_SIDE = 1024


def fit_pair(
    clean: np.ndarray, frames: Sequence[np.ndarray], black: float | None
) -> tuple[float, float]:
    """Intercept and slope of the mean squared difference against the clean stored value."""
    step = clean.size // _MOST_PIXELS + 1
    values = clean.ravel()[::step].astype(float)
    squares = np.mean([(frame.ravel()[::step] - values) ** 2 for frame in frames], axis=0)
    groups = bins(values, _BINS, _FEWEST_IN_BIN)
    level, variance = (np.array([part[g].mean() for g in groups]) for part in (values, squares))
    if not variance.any():
        return 0.0, 0.0
    used = np.ones(len(groups), bool)
    for end in clipped_levels(frames[0]):
        if end > values.mean():  # the lowest value is as often no photon at all
            used &= end - level > _CLIPPING_REACH * np.sqrt(variance)
    used |= not used.any()
    counts = np.array([len(group) for group in groups]) * len(frames)
    # Under errors that are only relative, the pixels at black would decide the line alone.
    error = np.sqrt(2 / counts + _LEAST_ERROR**2) * (variance + squares.mean())
    return weighted_line(level[used], variance[used], error[used], black)


def _central_grey(image: np.ndarray) -> np.ndarray:
    top, left = (max(side - _REGISTERED_SIDE, 0) // 2 for side in image.shape[:2])
    part = image[top : top + _REGISTERED_SIDE, left : left + _REGISTERED_SIDE].astype(float)
    return part.mean(axis=2) if part.ndim == 3 else part


def _whole_shift(clean: np.ndarray, noisy: np.ndarray) -> tuple[int, int]:
    """The shift that matches clearly better than none does."""
    spectra = [scipy.fft.rfft2(image - image.mean()) for image in (clean, noisy)]
    matches = scipy.fft.irfft2(spectra[1] * spectra[0].conj(), clean.shape)
    best = np.unravel_index(matches.argmax(), matches.shape)
    down, across = (
        int((at + side // 2) % side - side // 2) for at, side in zip(best, clean.shape, strict=True)
    )
    if (down, across) == (0, 0):
        return 0, 0
    inner = np.s_[max(down, 0) : min(down, 0) or None, max(across, 0) : min(across, 0) or None]
    as_given = (noisy - clean)[inner] ** 2
    gain = as_given - (noisy - np.roll(clean, (down, across), (0, 1)))[inner] ** 2
    is_real = gain.mean() > _SIGNIFICANT * gain.std() / np.sqrt(gain.size)
    return (down, across) if is_real and gain.mean() > _MOST_MOTION * as_given.mean() else (0, 0)


def check_pair(clean: np.ndarray, noisy: np.ndarray) -> None:
    """Raise unless the two show one scene, on one scale and in register."""
    if clean.shape != noisy.shape:
        raise InputError(
            f"has shape {noisy.shape} and the clean image {clean.shape}; give both one size"
        )
    clean, noisy = _central_grey(clean), _central_grey(noisy)
    if min(clean.shape) < 8:
        return
    register = "so the pair is out of register; align the two first"
    if (shift := _whole_shift(clean, noisy)) != (0, 0):
        raise InputError(f"is shifted by {shift[0]} rows and {shift[1]} columns, {register}")
    # The difference as a gain, an offset and a small shift. Blurring hides the clean image's noise.
    smooth, difference = (scipy.ndimage.gaussian_filter(x, 1.5) for x in (clean, noisy - clean))
    terms = [smooth - smooth.mean(), *np.gradient(smooth), np.ones_like(smooth)]
    design = np.column_stack([term[::4, ::4].ravel() for term in terms])
    inverse, target = np.linalg.pinv(design), difference[::4, ::4].ravel()
    found = inverse @ target
    is_real = abs(found) > _SIGNIFICANT * np.linalg.norm(
        inverse * (target - design @ found), axis=1
    )
    gain, offset = 1 + found[0], found[3]
    has_gain = is_real[0] and not 1 / _MOST_GAIN < gain < _MOST_GAIN
    if has_gain or (is_real[3] and abs(offset) > np.std(noisy - clean) / 2):
        raise InputError(
            f"has {gain:.3g} times the clean image's contrast and a mean of {noisy.mean():.4g} "
            f"against {clean.mean():.4g}, so it is on another scale or of another scene; "
            "give both the same exposure and units"
        )
    # A drift that adds little to the noise does no harm.
    moved = np.tensordot(found[1:3], np.gradient(scipy.ndimage.gaussian_filter(clean, 0.7)), 1)
    matters = np.mean(moved**2) > _MOST_MOTION * np.mean((noisy - clean) ** 2)
    if is_real[1:3].any() and matters:
        raise InputError(f"is shifted by about {np.hypot(*found[1:3]):.1f} pixels, {register}")
