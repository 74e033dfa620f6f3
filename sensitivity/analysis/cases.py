"""The distinct cases of a result, and their names."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from sensitivity.analysis.lookup import Labelled, present
from sensitivity.analysis.words import key_text
from sensitivity.results import CASE_DIMS, swept_keys
from sensitivity.results.measured import own_keys


def case_dims(data: xr.Dataset | xr.DataArray) -> list[str]:
    """What a joint region is taken over."""
    return [*present(data, CASE_DIMS[:3]), *swept_keys(data, "noise")]


def cases(ds: xr.Dataset, dims: Iterable[str] | None = None) -> list[tuple[str, dict[str, Any]]]:
    """Each distinct case's name and coordinates, over `dims` or all dimensions of a case."""
    dims = case_dims(ds) if dims is None else list(dims)
    own, found = own_keys(ds, "noise"), dict[str, dict[str, Any]]()
    keys, with_channel = swept_keys(ds, "noise"), ds.sizes.get("channel", 1) > 1
    for values in itertools.product(*(ds[dim].values.tolist() for dim in dims)):
        at = dict(zip(dims, values, strict=True))
        found.setdefault(_name(at, own, keys, with_channel), at)
    return list(found.items())


def case_name(ds: xr.Dataset, at: Mapping[str, Any], own: Mapping[str, list[str]]) -> str:
    """Such as "I03 under sd-strong"."""
    return _name(at, own, swept_keys(ds, "noise"), ds.sizes.get("channel", 1) > 1)


def _name(
    at: Mapping[str, Any], own: Mapping[str, list[str]], swept: list[str], with_channel: bool
) -> str:
    picture = [str(at["image"])] if "image" in at else []
    if "channel" in at and with_channel:
        picture.append(f"({at['channel']})")
    keys = own[at["noise"]] if "noise" in at else swept
    noise = [str(at["noise"])] if "noise" in at else []
    noise += [key_text(key, at[key]) for key in keys if key in at]
    return " under ".join(part for part in (" ".join(picture), ", ".join(noise)) if part)


def by_case(ds: xr.Dataset, data: Labelled) -> Labelled:
    """`data` with the distinct cases along one dimension, ``case``, which holds their names."""
    names, places = zip(*cases(ds), strict=True)
    at = {
        dim: xr.Variable("case", data.indexes[dim].get_indexer([place[dim] for place in places]))
        for dim in places[0]
    }
    return data.isel(at).assign_coords(case=np.array(names))
