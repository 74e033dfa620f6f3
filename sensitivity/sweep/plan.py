"""Spells a study out as cases and settings."""

import collections
import copy
import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sensitivity.errors import InputError, naming, warn
from sensitivity.estimators.pair import Brightness
from sensitivity.fingerprints import digest, numeric_code
from sensitivity.images.lazy import LazyImage
from sensitivity.noise import NoiseLevel
from sensitivity.noise.level import level_key
from sensitivity.noise.models import MODELS
from sensitivity.study.catalogue import catalogue
from sensitivity.study.grids import Axis, Value, values_of
from sensitivity.study.methods import (
    Method,
    load_denoisers,
    load_estimators,
    plugin_method,
    versions_of,
)
from sensitivity.study.metrics import StudyMetric, load_metrics
from sensitivity.study.model import Resolved
from sensitivity.study.own_noise import Fitted, OwnNoise, fit_samples
from sensitivity.study.planes import Image, Plane, RecordedFrame, RecordedPair
from sensitivity.study.scenes import catalogue_scenes
from sensitivity.study.schema import NoiseEntry
from sensitivity.sweep.jobs import Drawn, Job, Noisy, Paired, Recorded, Task

_MOST_KEPT_CASES = 20_000  # more are made again for each pass, to bound the memory
_MOST_MISSTATED = 1.5  # a factor of variance

Index = dict[str, int]
"""Positions along the result's dimensions. Along one that is left out, a value is repeated."""


class Case(NamedTuple):
    """One noisy image."""

    key: str
    """Stands for its pixels and its truth, and for the code that scores it."""
    position: Index
    labels: dict[str, Value]
    """The coordinates of `position`."""
    plane: Plane
    truth: NoiseLevel
    noisy: Noisy

    @property
    def mean_signal(self) -> float:
        """The factor of k in the mean variance."""
        mean = self.plane.mean_signal[self.truth.exponent]
        if isinstance(self.noisy, Recorded):
            return float(self.noisy.brightness.applied(np.array(mean)))
        return mean

    def task(self, pixels: np.ndarray, metrics: tuple[StudyMetric, ...], jobs: list[Job]) -> Task:
        """Give what a worker needs to do `jobs`. `pixels` are its plane's."""
        return Task(self.key, pixels, self.truth, self.noisy, metrics, jobs, self.plane.is_mosaic)

    @property
    def mean_variance(self) -> float:
        return self.truth.var_si + self.truth.k * self.mean_signal


class Setting(NamedTuple):
    """One denoiser, with one value for each parameter."""

    position: Index
    method: Method
    params: dict[str, Any]
    knows: str
    """What the denoiser makes use of: "model", "white", "sigma" or "nothing"."""
    key: str
    """Stands for all of this that a score depends on."""


def _setting(position: Index, method: Method, params: dict[str, Any], knows: str) -> Setting:
    used = "nothing" if method.traits.ignores_level or method.is_deaf else knows
    return Setting(position, method, params, used, digest(method.identity, params, used))


def variance_error(delta_sigma: np.ndarray) -> np.ndarray:
    """Give the error of a variance whose σ has this error."""
    return (1 + delta_sigma) ** 2 - 1


def _combinations(params: Mapping[str, Value | Axis]) -> Iterator[tuple[Index, dict[str, Any]]]:
    swept = {key: value for key, value in params.items() if isinstance(value, tuple)}
    for positions in itertools.product(*(range(len(axis)) for axis in swept.values())):
        position = dict(zip(swept, positions, strict=True))
        yield position, {**params, **{key: swept[key][at] for key, at in position.items()}}


def _with_recorded_realizations(study: Resolved, images: list[Image]) -> Resolved:
    """Unless the study says how many, there are as many as every noisy stack has pages."""
    counts = [
        (min(len(each.frames) for each in recordings), image.planes[0].source.label)
        for image in images
        for index, recordings in image.recordings.items()
        if not study.spec.noise[index].simulate
    ]
    if not counts:
        return study
    fewest, label = min(counts)
    if "realizations" not in study.spec.model_fields_set:
        study = copy.copy(study)
        study.spec = study.spec.model_copy(update={"realizations": fewest})
        study.check_size(len(images))
    if study.spec.realizations > fewest and not study.has_clean_images:
        raise InputError(
            f"realizations = {study.spec.realizations}: each is a pair of frames, and {label} has "
            f"only {fewest}; remove the key, or give more frames"
        )
    if study.spec.realizations > fewest:
        raise InputError(
            f"realizations = {study.spec.realizations}: {label} has only {fewest} recorded; "
            "remove the key, or give the frames as the pages of a stack"
        )
    return study


def _call_apart(function: Callable[..., Any], *arguments: Any) -> Any:
    from sensitivity.sweep import workers  # a study without plug-ins is checked without them

    return workers.call_apart(function, *arguments)


class Plan:
    """A study whose images and plug-ins have been checked."""

    def __init__(self, study: Resolved, *, with_methods: bool = True) -> None:
        with naming(study.origin):
            self.denoisers = load_denoisers(study, _call_apart) if with_methods else []
            self.estimators = load_estimators(study, _call_apart) if with_methods else []
            self.metrics = load_metrics(study, _call_apart) if with_methods else ()
            self._own_noises = {
                index: plugin_method(study, "noise", index, entry.model, entry.params, _call_apart)
                for index, entry in enumerate(study.spec.noise)
                if entry.is_own
            }
            self.images, self.left_out = (
                (catalogue(study), ()) if study.has_clean_images else catalogue_scenes(study)
            )
            self.study = study = _with_recorded_realizations(study, self.images)
        self.spec = study.spec
        self.sizes = study.sizes(len(self.images))
        self.settings = [
            _setting({"denoiser": index} | swept, method, params, self.spec.denoiser[index].knows)
            for index, method in enumerate(self.denoisers)
            for swept, params in _combinations(study.denoiser_params[index])
        ]
        self.is_of_sigma = "delta_sigma" in study.errors
        keys = ("delta_sigma" if self.is_of_sigma else "delta_v"), "delta_k"
        self.error_axes = [np.array(values_of(study.errors.get(key, 0.0)), float) for key in keys]
        """δV and δk; or δσ, and a second axis that holds only 0."""
        self.draws, self._kept_cases = self._draws(), list[Case]()
        self.libraries = versions_of(("numpy", "scipy", "numba"))
        """The versions of the distributions that the scores depend on."""
        self._code = digest(numeric_code(), self.libraries)
        plugins = *self._own_noises.values(), *(metric.method for metric in self.metrics)
        for method in filter(None, (*self.denoisers, *self.estimators, *plugins)):
            self.libraries |= versions_of(method.libraries)
        self._fits: dict[str, Fitted] = {}
        if self._own_noises:
            with naming(study.origin):
                collections.deque(self.cases(), maxlen=0)  # so that each is tried before any work

    def _draws(self) -> np.ndarray:
        """Monte Carlo errors by spread and draw. Every spread scales the same normal sample."""
        monte_carlo = self.spec.monte_carlo
        if monte_carlo is None:
            return np.empty((0, 0, 2))
        rng = np.random.Generator(np.random.PCG64(int(digest(self.spec.seed, "draws"), 16)))
        normal = rng.standard_normal((monte_carlo.draws, 2))
        return np.maximum(np.array(monte_carlo.spread, float)[:, None, None] * normal, -1)

    @property
    def grid_size(self) -> int:
        return len(self.error_axes[0]) * len(self.error_axes[1])

    def errors_at(self, places: np.ndarray) -> np.ndarray:
        """(δV, δk) at places of the flattened grid."""
        rows, columns = np.divmod(places, len(self.error_axes[1]))
        if self.is_of_sigma:
            return np.column_stack([variance_error(self.error_axes[0][rows])] * 2)
        return np.column_stack([self.error_axes[0][rows], self.error_axes[1][columns]])

    def coordinates(self) -> dict[str, list[Value]]:
        """Of the dimensions of an ``_exact`` variable."""
        sweeps = self.study.noise_sweeps | self.study.denoiser_sweeps
        return {
            "image": [image.planes[0].source.label for image in self.images],
            "channel": list(self.spec.images.channels),
            "noise": [entry.label for entry in self.spec.noise],
            "realization": list(range(self.spec.realizations)),
            "denoiser": [entry.label for entry in self.spec.denoiser],
            **{key: list(axis) for key, axis in sweeps.items()},
        }

    def cases(self) -> Iterator[Case]:
        if math.prod(self.sizes.values()) > _MOST_KEPT_CASES:
            return self._cases()
        self._kept_cases = self._kept_cases or list(self._cases())
        return iter(self._kept_cases)

    def _cases(self) -> Iterator[Case]:
        dims = ("image", "channel", "noise", "realization")
        by_entry = [list(_combinations(entry.params)) for entry in self.spec.noise]
        for places in itertools.product(*(range(self.sizes[dim]) for dim in dims)):
            position = dict(zip(dims, places, strict=True))
            for swept, values in by_entry[position["noise"]]:
                yield self._case(position, swept, values)

    def _fitted(self, index: int, plane: Plane, own: OwnNoise) -> Fitted:
        """Have a worker fit the user's noise model on a plane, once."""
        key = digest(index, plane.sha256, own.params)
        if key not in self._fits:
            seed = int(digest(self.spec.seed, plane.likeness, plane.channel, "fit"), 16)
            with naming(f'noise[{index}].model = "{own.method.name}"'):
                self._fits[key] = _call_apart(fit_samples, own, plane.pixels(), seed)
        return self._fits[key]

    def _truth(self, position: Index, plane: Plane, values: dict[str, Any]) -> NoiseLevel:
        """Give what denoisers are told: as the entry says, or as was measured or fitted."""
        index, image = position["noise"], self.images[position["image"]]
        model, table = self.spec.noise[index].family, None
        if recordings := image.recordings.get(index):
            recording = recordings[position["channel"]]
            at_black = recording.intercept + recording.k * plane.black
            is_nothing = at_black < 1e-9 * abs(recording.intercept)  # a rounding error
            values = values or {"var_si": 0.0 if is_nothing else at_black, "k": recording.k}
            table = recording.autocorrelation
        if measured := self.study.measurements.get(index):
            part = plane.part_of(measured)
            values, table = {"var_si": part.var_si, "k": part.k}, part.autocorrelation
        is_first = position["image"] == position["channel"] == position["realization"] == 0
        if index in self._own_noises and ("k" not in values or is_first):
            fitted = self._fitted(index, plane, OwnNoise(self._own_noises[index], values))
            if "k" in values:
                _check_stated_truth(index, plane, values, fitted)
            else:
                table = None if "correlation" in values else fitted.autocorrelation
                values = values | {"var_si": fitted.var_si, "k": fitted.k}
        width = float(values.get("correlation", 0))
        truth = model.level(values, plane.mean_signal[model.exponent], plane.peak, width)
        return truth if table is None else dataclasses.replace(truth, autocorrelation=table)

    def _sample(
        self,
        entry: NoiseEntry,
        plane: Plane,
        values: dict[str, Any],
        truth: NoiseLevel,
        number: int,
    ) -> str:
        """Give the hash that seeds a drawn image. If it changed, results would not merge."""
        name, model = str(entry.model), entry.family
        if entry.is_own and "k" not in values:
            return digest(self.spec.seed, plane.likeness, plane.channel, values, number)
        if "k" in model.keys:
            values = {"var_si": truth.var_si, "k": truth.k}
        if entry.is_own:  # the built-in's random numbers, so that the two differ by less chance
            name = "mixed-linear" if truth.k else "awgn"
            model, values = MODELS[name], values | {"sigma": math.sqrt(truth.var_si)}
        # In units of the peak, so that a picture gets the same noise at any bit depth.
        powers = {"sigma": 1, "var_si": 2, "k": 2 - model.exponent}
        strength = [f"{values[key] / plane.peak ** powers[key]:.6g}" for key in model.keys]
        return digest(self.spec.seed, plane.likeness, plane.channel, name, strength, number)

    def _case(self, position: Index, swept: Index, values: dict[str, Any]) -> Case:
        image, entry = self.images[position["image"]], self.spec.noise[position["noise"]]
        plane, realization = image.planes[position["channel"]], position["realization"]
        labels: dict[str, Value] = {"image": plane.source.label, "channel": plane.channel}
        labels |= {"noise": entry.label, "realization": realization}
        labels |= {key: values[key] for key in swept}
        truth = self._truth(position, plane, values)
        noisy: Noisy
        if entry.model == "recorded" and not entry.simulate:
            recording = image.recordings[position["noise"]][position["channel"]]
            recorded = recording.frames[realization]
            sample, (noisy, origin) = recorded.sha256, _as_recorded(recorded, plane)
        else:
            sample = self._sample(entry, plane, values, truth, realization)
            by_plane = plane.is_mosaic and truth.autocorrelation is not None
            method = self._own_noises.get(position["noise"])
            own = OwnNoise(method, values) if method else None
            gamma = entry.family.gamma
            noisy = Drawn(int(sample, 16), entry.quantize, gamma, plane.black, by_plane, own)
            origin = (method.identity, values) if method else None
        about = plane.sha256, plane.black, plane.is_mosaic, level_key(truth), entry.quantize
        key = digest(self._code, sample, origin, *about)
        return Case(key, position | swept, labels, plane, truth, noisy)


def _as_recorded(recorded: RecordedFrame | RecordedPair, plane: Plane) -> tuple[Noisy, object]:
    """Give a real noisy image as a worker takes it, and what else its scores depend on."""
    if isinstance(recorded, RecordedPair):
        first, second = LazyImage(recorded.read_first), LazyImage(recorded.read_second)
        return Paired(first, second, recorded.match), "two frames"
    gain, offset, _ = recorded.brightness
    frame = plane._replace(source=recorded.source, sha256=recorded.sha256, stored=None)
    brightness = Brightness(gain, offset + (gain - 1) * plane.black)
    return Recorded(LazyImage(partial(Plane.pixels, frame)), brightness), brightness


def _check_stated_truth(index: int, plane: Plane, values: dict[str, Any], fitted: Fitted) -> None:
    stated, found = (
        var_si + k * plane.mean_signal[1]
        for var_si, k in ((values["var_si"], values["k"]), fitted[:2])
    )
    if max(stated, found) > _MOST_MISSTATED * min(stated, found):
        warn(
            f"noise[{index}] is said to have a mean variance of {stated:.3g}, and its sample on "
            f"{plane.source.label} has {found:.3g}; check var_si and k, or leave them out"
        )
