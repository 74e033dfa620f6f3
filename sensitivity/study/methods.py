"""A study's denoisers and estimators, in a form that can be sent to a worker."""

import dataclasses
import importlib.metadata
import secrets
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from sensitivity import denoisers, estimators
from sensitivity.denoisers.interface import plug_in
from sensitivity.denoisers.parameters import check_denoiser_names, check_names
from sensitivity.fingerprints import digest
from sensitivity.images.lazy import LazyImage
from sensitivity.noise import NoiseLevel
from sensitivity.study.messages import within
from sensitivity.study.model import Resolved
from sensitivity.study.plugins import Plugin, find_plugin
from sensitivity.study.single import set_function

CallApart = Callable[..., Any]
"""Calls ``function(*arguments)`` in a worker, where a plug-in may be loaded."""

_ANY_PLUG_IN = plug_in(lambda noisy, noise: noisy, stabilize=False)


@dataclasses.dataclass(frozen=True)
class Method:
    name: str
    identity: str
    """Changes whenever the method's output may, as far as is known before it runs."""
    plugin: Plugin | None = None
    stabilize: bool = False
    libraries: tuple[str, ...] = ()
    """Distributions whose version may change its output."""
    stored: LazyImage | None = None
    """Its answer for one case, if that was made elsewhere."""

    @property
    def traits(self) -> denoisers.Denoiser:
        """What planning asks of a denoiser. No plug-in is loaded for it."""
        return _ANY_PLUG_IN if self.plugin else denoisers.built_in(self.name)

    def denoiser(self) -> denoisers.Denoiser:
        if self.plugin:
            loaded = self.plugin.load()
            return plug_in(loaded, self.stabilize, loaded.function)
        denoiser, stored = denoisers.built_in(self.name), self.stored
        if stored:
            return dataclasses.replace(denoiser, function=lambda *_, **__: stored.read())
        return denoiser

    def estimator(self) -> Callable[..., Any]:
        return self.plugin.load() if self.plugin else estimators.built_in(self.name)

    def loaded_code(self) -> dict[str, str | None]:
        """The hashes of the user's further files that it has loaded in this process."""
        return dict(self.plugin.load().namespace.loaded) if self.plugin else {}


def versions_of(distributions: Iterable[str]) -> dict[str, str]:
    """For those that are installed."""
    versions = {}
    for name in distributions:
        with suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions


def check_plugin(plugin: Plugin, params: Mapping[str, Any], place: str, name: str) -> None:
    """Load a plug-in in this worker, and check that it takes `params`."""
    with within(f'{place}.method = "{name}"', file=True):
        function = plugin.load().function
    with within(place):
        check = check_denoiser_names if place.startswith("denoiser") else check_names
        check(function, params)


def _method(study: Resolved, kind: str, index: int, run: str, call_apart: CallApart) -> Method:
    entry = getattr(study.spec, kind)[index]
    built_in = denoisers.BUILT_IN if kind == "denoiser" else estimators.BUILT_IN
    name, place = str(entry.method), f"{kind}[{index}]"
    stabilize = bool(getattr(entry, "stabilize", False))
    plugin, libraries = None, tuple[str, ...]()
    with within(f'{place}.method = "{name}"', file=True):
        if name not in built_in:
            plugin = find_plugin(entry.method, kind, study.folder, built_in)
            plugin = dataclasses.replace(plugin, run=run)
            libraries = plugin.libraries
        elif kind == "denoiser":
            denoiser = denoisers.built_in(name)
            for channel in study.spec.images.channels:
                denoiser.check_ready(channel == "RGB")
            libraries = tuple(denoiser.libraries)
    if plugin:
        call_apart(check_plugin, plugin, entry.params, place, name)
    elif kind == "estimator":  # a built-in denoiser's keys are checked with the study
        with within(place):
            check_names(estimators.built_in(name), entry.params)
    identity = digest(plugin.fingerprint if plugin else name, stabilize, versions_of(libraries))
    return Method(name, identity, plugin, stabilize, libraries)


def load_methods(study: Resolved, call_apart: CallApart) -> tuple[list[Method], list[Method]]:
    """Find and check the denoisers and the estimators. No plug-in is loaded in this process."""
    run = secrets.token_hex(8)

    def of_kind(kind: str) -> list[Method]:
        count = len(getattr(study.spec, kind))
        return [_method(study, kind, index, run, call_apart) for index in range(count)]

    return of_kind("denoiser"), of_kind("estimator")


def denoise_with_plugin(
    plugin: Plugin, name: str, params: dict[str, Any], noisy: np.ndarray, noise: NoiseLevel | None
) -> np.ndarray:
    """Load a plug-in in this worker, and call it once."""
    params = dict(params)
    stabilize = params.pop("stabilize", False)
    with within(name, file=True):
        loaded = plugin.load()
    return set_function(name, loaded, params, stabilize, loaded.function)(noisy, noise)
