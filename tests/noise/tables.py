"""Autocorrelations of shapes that no Gaussian width gives."""

import numpy as np
from scipy import signal


def table_of(taps):
    """The autocorrelation of white noise that has gone through the 2-D filter `taps`."""
    taps = np.array(taps, float)
    side = max(taps.shape)
    square = np.pad(taps, [(0, side - length) for length in taps.shape])
    return signal.correlate2d(square, square) / np.sum(square**2)


SLANTED_FILTER = [[3, 1, 0], [0, 3, 2], [0, 0, 2]]
SLANTED = table_of(SLANTED_FILTER)
STREAKS = table_of([[1, 2, 3, 3, 3, 2, 1]])
