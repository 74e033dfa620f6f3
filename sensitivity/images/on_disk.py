"""Gives a large stack as an xarray whose planes are read only when their values are used.

`arrays` comes here for a file that is too large to load. This is the one module that uses
`xarray.core.indexing`, which xarray does not promise to keep.
"""

from pathlib import Path

import numpy as np
import xarray as xr
from xarray.core import indexing  # xarray's guide to new backends has them use this module

from sensitivity.errors import InputError
from sensitivity.images.formats import version_of
from sensitivity.images.reading import picture_of
from sensitivity.images.stack import Stack


class _Planes(xr.backends.BackendArray):
    """Reads the planes that an index asks for, as long as the file has not changed."""

    def __init__(self, path: Path, stack: Stack, first: np.ndarray) -> None:
        self._path = path
        self._stack = stack
        self._version = version_of(path)
        self.shape = stack.shape + first.shape
        self.dtype = first.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[int | slice, ...]) -> np.ndarray:
        if version_of(self._path) != self._version:
            raise InputError(f"{self._path} has changed since it was opened; read it again")
        stack = self._stack
        which_planes = key[: len(stack.axes)]
        within_plane = key[len(stack.axes) :]
        numbers = np.arange(len(stack.pages)).reshape(stack.shape)[which_planes]
        stand_in = np.broadcast_to(0, self.shape)  # it takes no memory, and gives the shape
        values = np.empty(stand_in[key].shape, self.dtype)
        for place, number in np.ndenumerate(numbers):
            values[place] = picture_of(stack, stack.pages[int(number)]).pixels[within_plane]
        return values


def array_on_disk(path: Path, stack: Stack, dims: list[str], first: np.ndarray) -> xr.DataArray:
    """Give the planes of a file, which are all like `first`, without reading them."""
    values = indexing.LazilyIndexedArray(_Planes(path, stack, first))
    return xr.DataArray(xr.Variable(dims, values))
