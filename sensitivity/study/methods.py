"""A study's denoisers and estimators, in a form that can be sent to a worker."""

import dataclasses
import importlib.metadata
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from sensitivity import denoisers, estimators
from sensitivity.denoisers.interface import plug_in
from sensitivity.denoisers.networks import check_is_no_bare_network
from sensitivity.denoisers.parameters import check_denoiser_names, check_names, declared
from sensitivity.errors import naming
from sensitivity.fingerprints import digest
from sensitivity.images.lazy import LazyImage
from sensitivity.noise import NoiseLevel
from sensitivity.study.callables import Function
from sensitivity.study.grids import values_of
from sensitivity.study.messages import within
from sensitivity.study.model import Resolved
from sensitivity.study.plugins import Plugin, find_plugin
from sensitivity.study.schema import TRUTH_KEYS
from sensitivity.study.single import set_function

CallApart = Callable[..., Any]
"""Calls ``function(*arguments)`` in a worker, where a plug-in may be loaded."""

_BUILT_IN: dict[str, Collection[str]] = {
    "denoiser": denoisers.BUILT_IN,
    "estimator": estimators.BUILT_IN,
}
_LEADING = {
    "estimator": ("the image", "the exponent"),
    "metric": ("the clean image", "the image", "the peak"),
    "noise": ("the clean image", "a random generator"),
}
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
    is_deaf: bool = False
    """It is a plug-in that is known to ignore what it is told."""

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


def check_plugin(plugin: Plugin, kind: str, params: dict[str, Any], place: str, named: str) -> None:
    """Load a plug-in in this worker, and check that it takes `params`."""
    with naming(named):
        loaded = plugin.load()
        with loaded.namespace.active():
            if kind == "denoiser":
                check_is_no_bare_network(loaded.function, _first_values(params))
    with within(place):
        if kind == "denoiser":
            check_denoiser_names(loaded.function, params)
            return
        if kind == "noise":
            own = declared(loaded.function)
            params = {key: 0 for key in params if key in own or key not in TRUTH_KEYS}
        check_names(loaded.function, params, _LEADING[kind])


def _first_values(params: Mapping[str, Any]) -> dict[str, Any]:
    return {key: values_of(value)[0] for key, value in params.items()}


def plugin_method(
    study: Resolved,
    kind: str,
    index: int,
    given: str,
    params: dict[str, Any],
    call_apart: CallApart,
    stabilize: bool = False,
) -> Method:
    """Find the user's function for an entry of any kind, and have a worker check it."""
    place = f"{kind}[{index}]"
    named = f'{place}.{"model" if kind == "noise" else "method"} = "{given}"'
    with naming(named):
        plugin = find_plugin(given, kind, study.folder, _BUILT_IN.get(kind, ()))
    plugin = dataclasses.replace(plugin, run=study.run)
    call_apart(check_plugin, plugin, kind, params, place, named)
    identity = digest(plugin.fingerprint, stabilize, versions_of(plugin.libraries))
    is_deaf = isinstance(given, Function) and getattr(given.function, "ignores_level", 0) is True
    return Method(str(given), identity, plugin, stabilize, plugin.libraries, is_deaf=is_deaf)


def _method(study: Resolved, kind: str, index: int, call_apart: CallApart) -> Method:
    entry = getattr(study.spec, kind)[index]
    name, place, libraries = str(entry.method), f"{kind}[{index}]", tuple[str, ...]()
    if name not in _BUILT_IN[kind]:
        stabilize = bool(getattr(entry, "stabilize", False))
        return plugin_method(study, kind, index, entry.method, entry.params, call_apart, stabilize)
    if kind == "denoiser":  # its keys were checked with the study
        denoiser = denoisers.built_in(name)
        with naming(f'{place}.method = "{name}"'):
            for channel in study.spec.images.channels:
                denoiser.check_ready(channel == "RGB")
        libraries = tuple(denoiser.libraries)
    else:
        with within(place):
            check_names(estimators.built_in(name), entry.params)
    return Method(name, digest(name, False, versions_of(libraries)), libraries=libraries)


def load_methods(study: Resolved, call_apart: CallApart) -> tuple[list[Method], list[Method]]:
    """Find and check the denoisers and the estimators. No plug-in is loaded in this process."""

    def of_kind(kind: str) -> list[Method]:
        count = len(getattr(study.spec, kind))
        return [_method(study, kind, index, call_apart) for index in range(count)]

    return of_kind("denoiser"), of_kind("estimator")


def denoise_with_plugin(
    plugin: Plugin, name: str, params: dict[str, Any], noisy: np.ndarray, noise: NoiseLevel | None
) -> np.ndarray:
    """Load a plug-in in this worker, and call it once."""
    params = dict(params)
    stabilize = params.pop("stabilize", False)
    with naming(name):
        loaded = plugin.load()
    return set_function(name, loaded, params, stabilize, loaded.function)(noisy, noise)
