"""Stands for a method that runs elsewhere, such as in MATLAB or on a GPU."""

import numpy as np

from sensitivity.denoisers.interface import Denoiser
from sensitivity.errors import InputError
from sensitivity.noise import NoiseLevel


def denoise(noisy: np.ndarray, noise: NoiseLevel | None, *, folder: str) -> np.ndarray:
    raise InputError('"files" scores images denoised elsewhere; use it in a study')


DENOISER = Denoiser(
    denoise, ignores_level=True, made_elsewhere=True, takes_colour=True, foreign=True
)
