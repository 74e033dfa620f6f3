"""Literal float64 twins of the compiled kernels: the definitions, in NumPy and SciPy."""

import itertools
import warnings

import numpy as np
import pywt
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

JPEG = np.fromstring(
    """16 11 10 16 24 40 51 61      12 12 14 19 26 58 60 55
       14 13 16 24 40 57 69 56      14 17 22 29 51 87 80 62
       18 22 37 56 68 109 103 77    24 35 55 64 81 104 113 92
       49 64 78 87 103 121 120 101  72 92 95 98 112 100 103 99""",
    sep=" ",
).reshape(8, 8)


def dct_filter(noisy, var_si, k, exponent, beta=2.6, mode="hard", gains=1.0):
    blocks = sliding_window_view(noisy, (8, 8))
    spectra = fft.dctn(blocks, axes=(2, 3), norm="ortho")
    dc = spectra[..., 0, 0].copy()
    mean = np.maximum(dc / 8, 0)
    threshold = beta * np.sqrt(var_si + k * mean**exponent)[..., None, None] * gains
    if mode == "hard":
        spectra[np.abs(spectra) < threshold] = 0
    else:
        spectra = np.sign(spectra) * np.maximum(np.abs(spectra) - threshold, 0)
    spectra[..., 0, 0] = dc
    patches = fft.idctn(spectra, axes=(2, 3), norm="ortho")
    sums, counts = np.zeros(noisy.shape), np.zeros(noisy.shape)
    down, across = dc.shape
    for i, j in np.ndindex(8, 8):
        sums[i : i + down, j : j + across] += patches[..., i, j]
        counts[i : i + down, j : j + across] += 1
    return sums / counts


def mse(clean, image, peak):
    return np.mean((clean - image) ** 2)


def psnr(clean, image, peak):
    return 10 * np.log10(peak**2 / mse(clean, image, peak))


def _ssim_terms(x, y, peak):
    def mean(values):
        return ndimage.gaussian_filter(values, 1.5, radius=5)[5:-5, 5:-5]

    c1, c2 = (0.01 * peak) ** 2, (0.03 * peak) ** 2
    mx, my = mean(x), mean(y)
    vx, vy, covariance = mean(x * x) - mx**2, mean(y * y) - my**2, mean(x * y) - mx * my
    return (2 * mx * my + c1) / (mx**2 + my**2 + c1), (2 * covariance + c2) / (vx + vy + c2)


def ssim(clean, image, peak):
    luminance, rest = _ssim_terms(clean, image, peak)
    return np.mean(luminance * rest)


def _halve(x):
    x = np.pad(x, [(0, side % 2) for side in x.shape], mode="edge")
    return (x[::2, ::2] + x[::2, 1::2] + x[1::2, ::2] + x[1::2, 1::2]) / 4


def ms_ssim(clean, image, peak):
    product = 1.0
    for exponent in (0.0448, 0.2856, 0.3001, 0.2363):
        product *= max(_ssim_terms(clean, image, peak)[1].mean(), 0) ** exponent
        clean, image = _halve(clean), _halve(image)
    return product * max(ssim(clean, image, peak), 0) ** 0.1333


def _spectra_and_masks(x):
    blocks = sliding_window_view(x, (8, 8))[::8, ::8].reshape(-1, 8, 8)
    spectra = fft.dctn(blocks, axes=(1, 2), norm="ortho")
    weights = (10 / JPEG) ** 2
    weights[0, 0] = 0
    energy = (weights * spectra**2).sum(axis=(1, 2))
    quarters = 16 * blocks.reshape(-1, 2, 4, 2, 4).var(axis=(2, 4), ddof=1).sum(axis=(1, 2))
    whole = 64 * blocks.var(axis=(1, 2), ddof=1)
    ratio = np.divide(quarters, whole, out=np.zeros_like(whole), where=whole > 0)
    return spectra, np.sqrt(energy * ratio) / 32


def psnr_hvsm(clean, image, peak, masked=True):
    (first, first_mask), (second, second_mask) = map(_spectra_and_masks, (clean, image))
    reduction = np.maximum(first_mask, second_mask)[:, None, None] / (10 / JPEG) ** 2 * masked
    reduction[:, 0, 0] = 0
    visible = np.maximum(np.abs(first - second) - reduction, 0) * 25.73509 / JPEG
    return 10 * np.log10(peak**2 / np.mean(visible**2))


def psnr_hvs(clean, image, peak):
    return psnr_hvsm(clean, image, peak, masked=False)


def _bior_matrix():
    rows = np.concatenate(pywt.wavedec(np.eye(8), "bior1.5", "periodization", 3, axis=0))
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _haar_matrix(size):
    if size == 1:
        return np.ones((1, 1))
    coarse, fine = np.kron(_haar_matrix(size // 2), [1, 1]), np.kron(np.eye(size // 2), [1, -1])
    return np.vstack([coarse, fine]) / np.sqrt(2)


def correlations(table, down, across):
    """The table's entries at these lags, which are 0 past its edge."""
    padded, last = np.pad(table, 1), len(table) + 1
    return padded[tuple(np.clip(lags + last // 2, 0, last) for lags in (down, across))]


def bm3d_variances(table, rows, columns, basis, haar, known):
    """Σ φ(p)·φ(q)·ρ(p − q) for each 3-D basis function φ of a group. `known` is a cache."""
    down, across = np.indices((8, 8)).reshape(2, -1)
    waves = np.kron(basis, basis)

    def covariances(offset):
        if offset not in known:
            lags = np.subtract.outer(down, down), np.subtract.outer(across, across)
            pixels = correlations(table, lags[0] + offset[0], lags[1] + offset[1])
            known[offset] = np.sum((waves @ pixels) * waves, axis=-1)
        return known[offset]

    corners = list(zip(rows.tolist(), columns.tolist(), strict=True))
    between_blocks = np.array(
        [[covariances((y - v, x - u)) for v, u in corners] for y, x in corners]
    )
    variances = np.einsum("js,jsi->ji", haar, np.tensordot(haar, between_blocks, 1))
    return np.maximum(variances, 1e-3 * between_blocks[0, 0]).reshape(-1, 8, 8)


def bm3d_group(blocks, top, left, reach, largest, limit, handicaps=None):
    """The rows and columns of a reference block's group."""
    first_row, first_column = max(top - reach, 0), max(left - reach, 0)
    window = blocks[first_row : top + reach + 1, first_column : left + reach + 1]
    distances = np.mean((window - blocks[top, left]) ** 2, axis=(2, 3))
    if handicaps is not None:
        down, across = np.indices(distances.shape)
        distances += correlations(handicaps, down + first_row - top, across + first_column - left)
    distances[top - first_row, left - first_column] = -np.inf
    size = 2 ** int(np.log2(min(np.sum(distances <= limit), largest)))
    rows, columns = np.unravel_index(np.argsort(distances, axis=None)[:size], distances.shape)
    return rows + first_row, columns + first_column


def bm3d_stage(planes, pilots, sigma, reach, largest, limit, table=None):
    """Planes first. Hard thresholding, or with `pilots` Wiener shrinkage."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Level value")
        basis = _bior_matrix() if pilots is None else fft.dct(np.eye(8), axis=0, norm="ortho")
    inverse, window = np.linalg.inv(basis), np.outer(np.kaiser(8, 2), np.kaiser(8, 2))
    blocks = sliding_window_view(planes, (8, 8), axis=(1, 2))
    guides = blocks if pilots is None else sliding_window_view(pilots, (8, 8), axis=(1, 2))
    sums, weights = np.zeros(planes.shape), np.zeros(planes.shape)
    grid = [sorted({*range(0, count, 3), count - 1}) for count in blocks.shape[1:3]]
    known = {}
    handicaps = None if table is None else (2 if pilots is None else 1) * sigma**2 * table
    for top, left in itertools.product(*grid):
        rows, columns = bm3d_group(guides[0], top, left, reach, largest, limit, handicaps)
        haar = _haar_matrix(len(rows))
        variances = 1 if table is None else bm3d_variances(table, rows, columns, basis, haar, known)
        noise = sigma * np.sqrt(variances)
        for plane in range(len(planes)):
            spectrum, guide = (
                np.tensordot(haar, basis @ each[plane, rows, columns] @ basis.T, 1)
                for each in (blocks, guides)
            )
            gains = (
                abs(guide) >= 2.7 * noise if pilots is None else guide**2 / (guide**2 + noise**2)
            )
            if table is not None:
                gains[0, 0, 0] = 1
            weight = window / max(np.sum(gains**2.0 * variances), 1)
            group = inverse @ np.tensordot(haar.T, spectrum * gains, 1) @ inverse.T
            for row, column, block in zip(rows, columns, group, strict=True):
                sums[plane, row : row + 8, column : column + 8] += weight * block
                weights[plane, row : row + 8, column : column + 8] += weight
    return sums / weights


def bm3d(noisy, sigma, stages=((19, 16), (19, 32)), table=None):
    """For an image on 0…255, grey or colour."""
    colours = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) if noisy.ndim == 3 else np.ones((1, 1))
    colours = colours / np.linalg.norm(colours, axis=1, keepdims=True)
    planes, count = np.moveaxis(np.atleast_3d(noisy) @ colours.T, 2, 0), len(colours)
    pilots = bm3d_stage(planes, None, sigma, *stages[0], 3000 * count + 5 * sigma**2, table)
    result = bm3d_stage(planes, pilots, sigma, *stages[1], 400 * count + 0.5 * sigma**2, table)
    return (np.moveaxis(result, 0, 2) @ colours).reshape(noisy.shape)


def band_gains(bands_of, taps, levels):
    """Each band's root mean square for white noise that has gone through the filter `taps`.

    Such noise is a sum of shifted copies of the filter with independent weights. So a
    coefficient's variance is its band's energy, summed over the shifts within one period.
    """
    energies = 0
    for down, across in np.ndindex(2**levels, 2**levels):
        image = np.zeros((96, 96))
        image[44 + down :, 44 + across :][: len(taps), : len(taps[0])] = taps
        bands = bands_of(image / np.linalg.norm(taps))
        energies += np.array([np.sum(abs(band) ** 2) for band in bands])
    periods = np.array([2 ** round(np.log2(96 / len(band))) for band in bands])
    return np.sqrt(energies) * periods / 2**levels


def wavelet_filter(noisy, sigma, taps, transform, levels, beta=3):
    """Hard thresholding, under white noise that has gone through the filter `taps`."""

    def details(bands):
        return list(itertools.chain(*bands[1:]))

    def analyse(image):
        return pywt.wavedec2(image, transform, "symmetric", levels)

    bands = analyse(noisy)
    gains = band_gains(lambda image: details(analyse(image)), taps, levels)
    for band, gain in zip(details(bands), gains, strict=True):
        band[abs(band) < beta * sigma * gain] = 0
    return pywt.waverec2(bands, transform, "symmetric")[: len(noisy), : noisy.shape[1]]


def ffdnet(noisy, sigma, layers):
    """For an image on 0…255, grey or colour."""
    image = np.pad(np.atleast_3d(noisy / 255), [(0, 1), (0, 1), (0, 0)], mode="edge")
    image = image[: len(image) // 2 * 2, : image.shape[1] // 2 * 2]
    places = [np.s_[i::2, j::2, c] for c in range(image.shape[2]) for j in (0, 1) for i in (0, 1)]
    maps = [image[place] for place in places]
    maps = np.array([*maps, np.full_like(maps[0], sigma / 255)])
    for index, (kernel, bias) in enumerate(layers):
        maps = np.pad(np.maximum(maps, 0) if index else maps, [(0, 0), (1, 1), (1, 1)])
        windows = sliding_window_view(maps, (3, 3), axis=(1, 2))
        maps = np.tensordot(kernel, windows, [(1, 2, 3), (0, 3, 4)]) + bias[:, None, None]
    for place, values in zip(places, maps, strict=True):
        image[place] = values
    return 255 * image[: len(noisy), : noisy.shape[1]].reshape(noisy.shape)
