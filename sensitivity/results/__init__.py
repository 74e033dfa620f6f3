"""The result: its schema, its file, and joining several."""

from sensitivity.results.dimensions import (
    ERROR_DIMS,
    PART_ERRORS,
    metric_names,
    swept_keys,
)
from sensitivity.results.file import open_result, write_result
from sensitivity.results.merging import merge
from sensitivity.results.schema import assemble
from sensitivity.variables import CASE_DIMS

__all__ = [
    "CASE_DIMS",
    "ERROR_DIMS",
    "PART_ERRORS",
    "assemble",
    "merge",
    "metric_names",
    "open_result",
    "swept_keys",
    "write_result",
]
