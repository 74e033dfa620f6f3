"""An image that stays on disk until it is needed."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np


class LazyImage:
    """It is read when it is pickled, so that workers need no disk in common with the parent."""

    def __init__(self, read: Callable[[], np.ndarray]) -> None:
        self.read = read

    def __reduce__(self) -> Any:
        return LazyImage, (partial(np.asarray, self.read()),)
