"""Simulated recordings whose clean frames are known, for the tests and the benchmark of `tune`."""

from typing import NamedTuple

import numpy as np
import scipy

from sensitivity import NoiseLevel, read_image
from sensitivity.images.sets import locate
from sensitivity.noise.models import add_noise

# The constants of the matching were chosen with camera, moon, grass and gravel in view.
PICTURES = ("astronaut", "brick", "chelsea", "coffee", "coins")
PEAK = 400


class Simulated(NamedTuple):
    frames: np.ndarray
    clean: np.ndarray
    level: NoiseLevel


def simulated(seed, side=512):
    """Two frames, up to 2 pixels apart and 10% in brightness. An odd seed has correlated noise."""
    rng = np.random.default_rng(seed)
    picture = read_image(locate("sample", PICTURES[seed % len(PICTURES)])).values
    scene = np.atleast_3d(picture).mean(axis=2) + 10
    spectrum = scipy.ndimage.fourier_shift(np.fft.fft2(scene), rng.uniform(-2, 2, 2))
    moved = np.fft.ifft2(spectrum).real * rng.uniform(0.9, 1.1)
    margins = [max((length - side) // 2, 8) for length in scene.shape]
    rows, columns = (slice(margin, -margin) for margin in margins)
    clean = np.array([scene, moved])[:, rows, columns]
    width = rng.uniform(0.5, 1.2) if seed % 2 else 0
    level = NoiseLevel(rng.uniform(30, 300), rng.uniform(0, 2), 1, PEAK, correlation=width)
    return Simulated(np.array([add_noise(each, level, rng) for each in clean], float), clean, level)


def true_psnr(clean, images, peak=PEAK):
    return 10 * np.log10(peak**2 / np.mean((np.array(images) - clean) ** 2))
