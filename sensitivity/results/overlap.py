"""Cuts results down to the images, noise and errors that they share, and says what that leaves."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from sensitivity.errors import InputError, listing
from sensitivity.results.dimensions import ERROR_DIMS, metric_names, swept_keys, varies_along
from sensitivity.results.measured import definitions

_REMEDY = "give both the same images, units, noise and seed, which `ds.study` shows"


def _values(ds: xr.Dataset, dim: str) -> list[Any]:
    return np.atleast_1d(ds[dim].values).tolist() if dim in ds.coords else []


def _relabelled(first: xr.Dataset, other: xr.Dataset, dim: str, marks: Any) -> xr.Dataset:
    """Give `other` the labels of `first` wherever `marks` shows them to be the same thing."""
    names = {mark: label for label, mark in marks(first).items()}
    own, theirs = marks(other), _values(first, dim)
    labels = [label if label in theirs else names.get(mark, label) for label, mark in own.items()]
    if len(set(labels)) < len(labels):
        return other
    return other.assign_coords({dim: (dim, labels, other[dim].attrs)})


def _image_marks(ds: xr.Dataset) -> dict[str, str]:
    hashes = ds.image_sha256.isel(channel=0).values.tolist()
    return dict(zip(_values(ds, "image"), hashes, strict=True))


def _is_of_one_noise(entries: Sequence[dict[str, Any]]) -> bool:
    """Tell whether entries agree, or overlap, in every key."""
    for key in {key for entry in entries for key in entry}:
        default = 0 if key == "correlation" else None
        values = [entry.get(key, default) for entry in entries]
        first, *others = (value if isinstance(value, list) else [value] for value in values)
        if not any(all(value in other for other in others) for value in first):
            return False
    return True


def _with_first_labels(first: xr.Dataset, other: xr.Dataset) -> xr.Dataset:
    """An array or an entry may have any name. Its pixels or its keys say what it is."""
    theirs = definitions(first, "noise")

    def noise_marks(ds: xr.Dataset) -> dict[str, str]:
        return {
            label: next((name for name in theirs if _is_of_one_noise([theirs[name], own])), label)
            for label, own in definitions(ds, "noise").items()
        }

    return _relabelled(
        first, _relabelled(first, other, "image", _image_marks), "noise", noise_marks
    )


def _with_noise_key(ds: xr.Dataset, key: str, like: xr.DataArray) -> xr.Dataset:
    """Make a dimension of length 1 out of a key that this result fixes and another sweeps."""
    entries = definitions(ds, "noise").values()
    fixed = {entry[key] for entry in entries if key in entry} or (
        {0} if key == "correlation" else ()
    )
    if len(fixed) != 1:
        return ds
    names = [name for name, data in ds.items() if {"image", "noise"} <= set(data.dims)]
    expanded = {name: ds[name].expand_dims({key: list(fixed)}) for name in names}
    return ds.assign(expanded).assign_coords({key: (key, list(fixed), like.attrs)})


def _with_swept_values(ds: xr.Dataset, sweeping: dict[str, list[str]]) -> xr.Dataset:
    """Make each noise entry's definition list the values that are left."""
    texts = [
        json.dumps(entry | {key: _values(ds, key) for key in sweeping[label] if key in ds.coords})
        for label, entry in definitions(ds, "noise").items()
    ]
    return ds.assign(noise_definition=("noise", texts, ds.noise_definition.attrs))


def _told_the_truth(ds: xr.Dataset) -> xr.Dataset:
    """Drop the errors. What is left are the scores when told the truth."""
    errors = [error for error in ERROR_DIMS if error in ds.coords]
    ds = ds.isel({error: 0 for error in errors if error in ds.dims}).drop_vars(errors)
    exact = {name: ds[f"{name}_exact"].assign_attrs(ds[name].attrs) for name in metric_names(ds)}
    return ds.assign(exact).assign(computed=ds.computed | True)


def _without(ds: xr.Dataset, dim: str) -> xr.Dataset:
    """Drop the Monte Carlo draws, or the estimators."""
    names = [name for name in ds.data_vars if varies_along(str(name), dim)]
    coords = ["spread", "draw"] if dim == "spread" else [dim]
    return ds.drop_vars([*names, *coords], errors="ignore")


class _Parts:
    """The results while they are being cut, and what has been left out."""

    def __init__(self, names: Sequence[str], results: Sequence[xr.Dataset]) -> None:
        self._names, self.left_out = names, list[str]()
        self.results = [results[0], *(_with_first_labels(results[0], ds) for ds in results[1:])]

    def common(self, dim: str) -> list[Any]:
        first, *others = (_values(ds, dim) for ds in self.results)
        return [value for value in first if all(value in other for other in others)]

    def keep_common(self, dim: str) -> None:
        common = self.common(dim)
        if not common:
            own = (listing(_values(ds, dim), 4) or "none" for ds in self.results)
            each = "; ".join(
                f"{name} has {text}" for name, text in zip(self._names, own, strict=True)
            )
            raise InputError(f"cannot merge: the results share no {dim} ({each}); {_REMEDY}")
        every = dict.fromkeys(value for ds in self.results for value in _values(ds, dim))
        if dropped := [value for value in every if value not in common]:
            self.left_out.append(f"{dim} {listing(dropped, 5)}")
        self.results = [ds.sel({dim: common}) if dim in ds.dims else ds for ds in self.results]

    def share_noise(self) -> None:
        self.keep_common("noise")
        keys = {key: ds[key] for ds in self.results for key in swept_keys(ds, "noise")}
        entries = [definitions(ds, "noise") for ds in self.results]
        sweeping = {
            label: [
                key for key in keys if any(isinstance(e[label].get(key), list) for e in entries)
            ]
            for label in entries[0]
        }
        for key, like in keys.items():
            if not any(key in own for own in sweeping.values()):
                self.results = [
                    ds.isel({key: 0}, drop=True, missing_dims="ignore") for ds in self.results
                ]
                continue
            self.results = [
                ds if key in ds.dims else _with_noise_key(ds, key, like) for ds in self.results
            ]
            self.keep_common(key)
        self.results = [_with_swept_values(ds, sweeping) for ds in self.results]

    def share_errors(self) -> None:
        errors = [error for error in ERROR_DIMS if any(error in ds.coords for ds in self.results)]
        for error in errors:
            # A result that does not name an error has it at 0.
            self.results = [
                ds if error in ds.coords else ds.assign_coords({error: 0.0}) for ds in self.results
            ]
        if not all(map(self.common, errors)):
            self.left_out.append("the wrong estimates, as the grids share no point")
            self.results = list(map(_told_the_truth, self.results))
            return
        for error in errors:
            self.keep_common(error)
            if not all(error in ds.dims for ds in self.results):
                self.results = [
                    ds.squeeze(error) if error in ds.dims else ds for ds in self.results
                ]
                if self.common(error) == [0]:
                    self.results = [ds.drop_vars(error) for ds in self.results]

    def share_the_rest(self) -> None:
        for dim, what in (("spread", "the Monte Carlo draws"), ("estimator", "the estimators")):
            if self.common(dim):
                for own in (dim, "draw") if dim == "spread" else (dim,):
                    self.keep_common(own)
            elif any(dim in ds.coords for ds in self.results):
                self.left_out.append(what)
                self.results = [_without(ds, dim) for ds in self.results]


def shared_parts(
    names: Sequence[str], results: Sequence[xr.Dataset]
) -> tuple[list[xr.Dataset], list[str]]:
    """Give each result without what another lacks, and phrases that say what that was."""
    parts = _Parts(names, results)
    for dim in ("channel", "image", "realization"):
        parts.keep_common(dim)
    parts.share_noise()
    parts.share_errors()
    parts.share_the_rest()
    return parts.results, parts.left_out
