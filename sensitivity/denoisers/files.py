"""Stands for a method that runs elsewhere, such as in MATLAB or on a GPU."""

import numpy as np

from sensitivity.denoisers.interface import Denoiser
from sensitivity.errors import InputError
from sensitivity.noise import NoiseLevel


def denoise(noisy: np.ndarray, noise: NoiseLevel | None, *, folder: str) -> np.ndarray:
    """Refuse to run. This only declares the key `folder`; the sweep reads the images from it."""
    raise InputError('"files" scores images denoised elsewhere; use it in a study')


DENOISER = Denoiser(
    denoise, ignores_level=True, made_elsewhere=True, takes_colour=True, foreign=True
)
