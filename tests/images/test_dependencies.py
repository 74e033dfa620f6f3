"""The readers use a few names that their libraries do not promise to keep."""

import inspect

import tifffile
from xarray.core import indexing


def test_tifffile_can_leave_the_other_files_of_an_acquisition_closed():
    assert "_multifile" in inspect.signature(tifffile.TiffFile).parameters


def test_xarray_has_the_parts_of_an_array_that_stays_on_disk():
    assert callable(indexing.explicit_indexing_adapter)
    assert inspect.isclass(indexing.LazilyIndexedArray)
    assert inspect.isclass(indexing.ExplicitIndexer)
    assert indexing.IndexingSupport.BASIC
