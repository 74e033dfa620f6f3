"""The noise of recorded images, measured against a clean image of the same scene."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from sensitivity.errors import InputError
from sensitivity.estimators.lags import LagSums, middle
from sensitivity.estimators.line import bins, clipped_levels, standardised, weighted_line
from sensitivity.estimators.motion import find_edges
from sensitivity.noise.correlation import dct_basis

_MOST_PIXELS = 2_000_000  # of a pair that are looked at
_BINS, _FEWEST_IN_BIN = 24, 50
_CLIPPING_REACH = 3  # in σ
_LEAST_ERROR = 0.03  # of a bin, however many pixels it has
_MOST_GAIN = 1.3  # between the two images
_LEAST_MISMATCH = 0.005  # share of the squared difference, below which brightness is left alone
_MOST_REFERENCE_NOISE = 0.07  # of the pair's variance; a mean of 14 frames holds as much
# The share of the squared difference that may be due to a shift. The references of the
# confocal set lie up to 0.7 pixels off, which makes up to 18%.
_MOST_MOTION = 0.25
_SIGNIFICANT = 6  # standard errors
_REGISTERED_SIDE = 1024

Pair = tuple[np.ndarray, np.ndarray]
"""A clean image, and a noisy one of the same brightness."""


class Brightness(NamedTuple):
    """How the mean of a noisy image follows its clean one: as ``gain·clean + offset``."""

    gain: float = 1.0
    offset: float = 0.0
    bias: float = 0.0
    """The most by which the noise itself shifts the mean near black or white, if it does."""

    def applied(self, clean: np.ndarray) -> np.ndarray:
        """Give `clean` at the brightness of the noisy image."""
        if (self.gain, self.offset) == (1, 0):
            return clean
        return self.gain * clean.astype(np.float64) + self.offset


def fit_pairs(pairs: Sequence[Pair], black: float | None) -> tuple[float, float]:
    """Give the intercept and slope of the squared difference against the clean stored value."""
    step = pairs[0][0].size // _MOST_PIXELS + 1
    cleans = np.array([clean.ravel()[::step] for clean, _ in pairs], float)
    frames = [frame for _, frame in pairs]
    values = cleans.mean(axis=0)
    squares = np.mean((np.array([frame.ravel()[::step] for frame in frames]) - cleans) ** 2, axis=0)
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
    part = middle(image, _REGISTERED_SIDE).astype(float)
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


def _bias_of_noise(clean: np.ndarray, noisy: np.ndarray, smooth: np.ndarray) -> float:
    """Give the largest shift of the mean, if the noise explains it better than brightness does.

    A magnitude image has Rician noise, which raises its dark parts. Clipping raises them too, and
    lowers the bright ones. Both fade within a few σ, where a gain would go on.
    """
    groups = bins(smooth.ravel(), _BINS, _FEWEST_IN_BIN)
    sigma = float(np.std(noisy - clean))
    heights = np.maximum(clean - noisy.min(), 0) / sigma
    depths = np.maximum(noisy.max() - clean, 0) / sigma
    grid = np.linspace(0, 40, 400)
    quarter = grid**2 / 4
    bessels = (1 + 2 * quarter) * scipy.special.i0e(quarter) + 2 * quarter * scipy.special.i1e(
        quarter
    )
    rician = np.sqrt(np.pi / 2) * bessels - grid
    clipped = np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi) - grid * scipy.special.ndtr(-grid)
    shapes = [
        np.interp(heights, grid, rician),
        np.interp(heights, grid, clipped),
        -np.interp(depths, grid, clipped),
    ]
    shift, level, *biases = (
        np.array([part.flat[members].mean() for members in groups])
        for part in (noisy - clean, clean, *shapes)
    )
    # Each shape is the shift in units of the noise's σ, which is a little above that of the pair.
    design = np.column_stack(biases) * sigma
    shares = scipy.optimize.lsq_linear(design, shift, bounds=(0, 1.5), method="bvls").x
    bias_misfit = np.linalg.norm(shift - design @ shares)
    straight = np.column_stack([np.ones_like(level), level - level.mean()])
    line_misfit = np.linalg.norm(shift - straight @ np.linalg.lstsq(straight, shift, rcond=None)[0])
    if bias_misfit < line_misfit:
        return float(shift[abs(shift).argmax()])
    return 0.0


def match_pair(clean: np.ndarray, noisy: np.ndarray) -> Brightness:
    """Give the noisy image's brightness. Refuse another scene or scale, or a shift."""
    if clean.shape != noisy.shape:
        raise InputError(
            f"has shape {noisy.shape} and the clean image {clean.shape}; give both one size"
        )
    clean, noisy = _central_grey(clean), _central_grey(noisy)
    if min(clean.shape) < 8 or np.array_equal(clean, noisy):
        return Brightness()
    register = "so the pair is out of register; align the two first"
    if (shift := _whole_shift(clean, noisy)) != (0, 0):
        raise InputError(f"is shifted by {shift[0]} rows and {shift[1]} columns, {register}")
    # The difference as a gain, an offset and a small shift. Blurring hides the clean image's noise.
    smooth, difference = (scipy.ndimage.gaussian_filter(x, 1.5) for x in (clean, noisy - clean))
    terms = [smooth - smooth.mean(), *np.gradient(smooth), np.ones_like(smooth)]
    design = np.column_stack([term[::4, ::4].ravel() for term in terms])
    inverse, target = np.linalg.pinv(design), difference[::4, ::4].ravel()
    found = inverse @ target
    errors = np.linalg.norm(inverse * (target - design @ found), axis=1)
    is_real = abs(found) > _SIGNIFICANT * errors
    brightness = Brightness()
    if is_real[0] or is_real[3]:
        gain = 1 + float(found[0]) if is_real[0] else 1.0
        brightness = _brightness(clean, noisy, smooth, gain)
    # A drift that adds little to the noise does no harm.
    moved = np.tensordot(found[1:3], np.gradient(scipy.ndimage.gaussian_filter(clean, 0.7)), 1)
    matters = np.mean(moved**2) > _MOST_MOTION * np.mean((noisy - brightness.applied(clean)) ** 2)
    if is_real[1:3].any() and matters:
        raise InputError(f"is shifted by about {np.hypot(*found[1:3]):.1f} pixels, {register}")
    return brightness


def _brightness(
    clean: np.ndarray, noisy: np.ndarray, smooth: np.ndarray, gain: float
) -> Brightness:
    """Judge a `gain`, and a change of the mean, that are more than chance."""
    brightness = Brightness(gain, float(noisy.mean() - gain * clean.mean()))
    matched = brightness.applied(clean)
    if np.mean((matched - clean) ** 2) < _LEAST_MISMATCH * np.mean((noisy - clean) ** 2):
        return Brightness()
    sigma = float(np.std(noisy - matched))
    if sigma and (bias := _bias_of_noise(clean, noisy, smooth)):
        return Brightness(bias=bias)
    most_change = (_MOST_GAIN - 1) * (clean.mean() - min(clean.min(), 0)) + sigma / 2
    if not 1 / _MOST_GAIN < gain < _MOST_GAIN or abs(noisy.mean() - clean.mean()) > most_change:
        raise InputError(
            f"has {gain:.3g} times the clean image's contrast and a mean of {noisy.mean():.4g} "
            f"against {clean.mean():.4g}, so it is on another scale or of another scene; "
            "give both the same exposure and units"
        )
    return brightness


def _band_energies(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the mean energy of the middle and of the high DCT frequencies in each 8×8 block."""
    rows, columns = (side // 8 for side in image.shape)
    blocks = image[: 8 * rows, : 8 * columns].reshape(rows, 8, columns, 8).swapaxes(1, 2)
    energy = (dct_basis() @ blocks.reshape(-1, 8, 8) @ dct_basis().T) ** 2
    order = np.add.outer(np.arange(8), np.arange(8))
    return energy[:, (order >= 3) & (order < 7)].mean(axis=1), energy[:, order >= 7].mean(axis=1)


def reference_noise(clean: np.ndarray, noisy: np.ndarray) -> float:
    """Give the clean image's own noise as a share of the pair's variance, or 0 if it is slight.

    It shows in the flatter blocks, as energy with the same spectrum as the difference's.
    """
    clean, noisy = _central_grey(clean), _central_grey(noisy)
    if min(clean.shape) < 32:
        return 0.0
    own_middle, own_high = _band_energies(clean)
    pair_middle, pair_high = _band_energies(noisy - clean)
    is_flat = own_middle <= np.quantile(own_middle, 0.4)
    if not (pair_high[is_flat].any() and pair_middle[is_flat].any()):
        return 0.0
    share = own_high[is_flat].sum() / pair_high[is_flat].sum()
    middle_share = own_middle[is_flat].sum() / pair_middle[is_flat].sum()
    is_texture = max(share, middle_share) > 1.5 * min(share, middle_share)
    share = min(share, middle_share)
    return 0.0 if is_texture or share < _MOST_REFERENCE_NOISE else float(share)


def pair_autocorrelation(pairs: Sequence[Pair]) -> np.ndarray | None:
    """Give the autocorrelation of the frames' differences from clean, or None if it is white."""
    sums = LagSums()
    for clean, frame in pairs:
        colours = zip(*(np.moveaxis(np.atleast_3d(x), 2, 0) for x in (clean, frame)), strict=True)
        for whole_scene, whole_noisy in colours:
            scene = middle(whole_scene).astype(float)
            noise = middle(whole_noisy) - scene
            # Blurred, or the clean image's own noise would sort the pixels.
            groups = bins(scipy.ndimage.gaussian_filter(scene, 1).ravel(), _BINS, _FEWEST_IN_BIN)
            for members in groups:
                noise.flat[members] -= noise.flat[members].mean()  # a bias is no correlation
            standard, usable = standardised(noise, groups, np.ones(scene.shape, bool))
            sums.add(standard, usable & find_edges(scene, noise, groups).quiet())
    return sums.table()
