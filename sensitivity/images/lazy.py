"""Keeps a study's image on disk until a worker needs it."""

from collections.abc import Callable
from functools import partial

import numpy as np


class LazyImage:
    """Holds the function that reads an image, in place of its pixels.

    It is read when it is pickled, so that workers need no disk in common with the parent.
    """

    def __init__(self, read: Callable[[], np.ndarray]) -> None:
        self.read = read

    def __reduce__(self) -> tuple[type["LazyImage"], tuple[Callable[[], np.ndarray]]]:
        return LazyImage, (partial(np.asarray, self.read()),)
