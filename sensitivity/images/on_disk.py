"""A large stack as an xarray whose planes are read only when their values are used."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing  # xarray's guide to new backends has them use this module

from sensitivity.errors import InputError
from sensitivity.images.formats import version_of
from sensitivity.images.reading import picture_of
from sensitivity.images.stack import Stack


class _Planes(xr.backends.BackendArray):
    def __init__(self, path: Path, stack: Stack, first: np.ndarray) -> None:
        self._path, self._stack, self._version = path, stack, version_of(path)
        self.shape, self.dtype = stack.shape + first.shape, first.dtype

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[int | slice, ...]) -> np.ndarray:
        if version_of(self._path) != self._version:
            raise InputError(f"{self._path} has changed since it was opened; read it again")
        stack, count = self._stack, len(self._stack.axes)
        numbers = np.arange(len(stack.pages)).reshape(stack.shape)[key[:count]]
        values = np.empty(np.broadcast_to(0, self.shape)[key].shape, self.dtype)
        for place, number in np.ndenumerate(numbers):
            values[place] = picture_of(stack, stack.pages[int(number)]).pixels[key[count:]]
        return values


def array_on_disk(path: Path, stack: Stack, dims: list[str], first: np.ndarray) -> xr.DataArray:
    """Give the planes of a file, which are all like `first`, without reading them."""
    return xr.DataArray(xr.Variable(dims, indexing.LazilyIndexedArray(_Planes(path, stack, first))))
