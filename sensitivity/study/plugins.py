"""Finds the user's functions, and loads each apart from the others."""

import hashlib
import importlib
import importlib.metadata
import importlib.util
import os
import re
import sys
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass, field
from functools import partial, reduce
from importlib.machinery import ModuleSpec
from pathlib import Path
from shutil import rmtree
from typing import Any

from sensitivity.errors import InputError, describe, did_you_mean
from sensitivity.fingerprints import code_digest, digest, file_digest
from sensitivity.images.sources import resolve_path
from sensitivity.study.callables import Function, pack, unpack
from sensitivity.study.gathering import (
    distributions_of,
    gather,
    is_library,
    libraries_of,
    module_file,
)
from sensitivity.study.isolation import Namespace, Sources, is_users

_STARTS_PROCESSES = re.compile(rb"multiprocessing|concurrent|DataLoader")

_loading = threading.RLock()
_loaded: dict[str, "Loaded"] = {}
_library_fingerprints: dict[str, str] = {}


@dataclass(frozen=True)
class Plugin:
    module: str
    attribute: str
    fingerprint: str
    """Changes with the code that is known to be the plug-in's before it runs."""
    sources: Sources = field(default_factory=dict, repr=False)
    """Empty for an installed module."""
    libraries: tuple[str, ...] = ()
    pickled: bytes | None = field(default=None, repr=False)
    """The callable itself, if it was given as one."""
    run: str = ""
    """Each run loads it anew, as its data files may have changed."""

    @property
    def file(self) -> str | None:
        return self.sources[self.module][0] if self.sources else None

    def load(self) -> "Loaded":
        """This swaps modules, so it is for workers and commands, never for a caller's process."""
        with _loading:
            key = digest(self.fingerprint, self.file, self.run)
            if key not in _loaded or (not self.run and _loaded[key].is_stale()):
                for other in [other for other, kept in _loaded.items() if kept.run != self.run]:
                    del _loaded[other]
                _loaded[key] = Loaded(self)
            return _loaded[key]


def surroundings(file: str | None) -> str:
    """Hash all that decides which of the user's files an import in this `file` finds."""
    folders = [os.path.abspath(folder) for folder in sys.path]  # noqa: PTH100
    return digest(file, str(Path.cwd()), list(filter(is_users, folders)))


def forget_plugins() -> None:
    with _loading:
        _loaded.clear()


def loaded_files() -> list[str]:
    """List the user's files that the plug-ins in this process have read."""
    with _loading:
        return [file for each in _loaded.values() for file in each.namespace.loaded]


class Loaded:
    """A plug-in in this process. Calling it calls its `function` in its `namespace`."""

    def __init__(self, plugin: Plugin) -> None:
        self.run = plugin.run
        self.namespace = Namespace(plugin.sources, self._folders(plugin))
        with self.namespace.active(), redirect_stdout(sys.stderr):
            self.function = _function(plugin)
        if not (plugin.sources or plugin.pickled):  # an installed module stays imported
            top = plugin.module.partition(".")[0]
            for name, module in self.namespace.modules.items():
                if name.partition(".")[0] == top:
                    sys.modules.setdefault(name, module)

    def _folders(self, plugin: Plugin) -> list[str]:
        # Compiled neighbours cannot travel, but are found where the folder is at hand.
        tops = {name: source for name, source in plugin.sources.items() if "." not in name}
        files = [Path(file) for file, _ in tops.values()]
        folders = [str(file.parents[file.name == "__init__.py"]) for file in files]
        if plugin.module in tops and _STARTS_PROCESSES.search(tops[plugin.module][1]):
            # A process that the plug-in spawns must be able to import it by its made-up name.
            folders.append(tempfile.mkdtemp(prefix="sensitivity-"))
            weakref.finalize(self, rmtree, folders[-1], ignore_errors=True)
            file, source = tops[plugin.module]
            stub = f"__file__ = {file!a}\nexec(compile({source!r}, __file__, 'exec'))"
            Path(folders[-1], f"{plugin.module}.py").write_text(stub, encoding="ascii")
        return list(dict.fromkeys(folders))

    def is_stale(self) -> bool:
        return any(file_digest(file) != known for file, known in self.namespace.loaded.items())

    def __call__(self, /, *arguments: Any, **params: Any) -> Any:
        with self.namespace.active():
            return self.function(*arguments, **params)


def _forget_changed_library(plugin: Plugin) -> None:
    """A long-lived process may hold an installed plug-in that has since been replaced."""
    name, top = f"{plugin.module}:{plugin.attribute}", plugin.module.partition(".")[0]
    if _library_fingerprints.setdefault(name, plugin.fingerprint) != plugin.fingerprint:
        _library_fingerprints[name] = plugin.fingerprint
        for module in [module for module in sys.modules if module.partition(".")[0] == top]:
            del sys.modules[module]


def _function(plugin: Plugin) -> Callable[..., Any]:
    try:
        if plugin.pickled:
            return unpack(plugin.pickled)
        if not plugin.sources:
            _forget_changed_library(plugin)
        module = importlib.import_module(plugin.module)
    except (Exception, SystemExit) as error:
        raise InputError(f"importing it failed with {describe(error)}; mend that") from None
    try:
        function: Any = reduce(getattr, plugin.attribute.split("."), module)
    except AttributeError:
        known = [name for name, value in vars(module).items() if callable(value)]
        hint = did_you_mean(plugin.attribute, known)
        raise InputError(f'it has no function "{plugin.attribute}"; {hint}') from None
    if not callable(function):
        raise InputError(f'"{plugin.attribute}" is not a function; name one')
    return function


def _fingerprint(place: str, attribute: str, main: str, sources: Sources) -> str:
    """A file's made-up module name is left out, so that a project may be moved."""
    hashes = {
        "" if name == main else name: code_digest(source) for name, (_, source) in sources.items()
    }
    return digest(place, attribute, hashes)


def _is_neighbour(name: str, file: Path, root: Path, top: str) -> bool:
    wraps_namesake = top != name and root / f"{top}.py" == file
    return not (wraps_namesake or is_library(top))


def _local(place: str, name: str, file: Path, root: Path, attribute: str) -> Plugin:
    sources = gather(name, file, root, partial(_is_neighbour, name, file, root))
    fingerprint = _fingerprint(place, attribute, name, sources)
    return Plugin(name, attribute, fingerprint, sources, tuple(libraries_of(sources)))


def _file_of(name: str, top: ModuleSpec) -> Path | None:
    """Find a module's file without importing the packages above it."""
    if "." not in name:
        return Path(top.origin) if top.origin else None
    folders = top.submodule_search_locations or []
    files = (module_file(name.partition(".")[2], Path(folder)) for folder in folders)
    return next(filter(None, files), None)


def _installed(name: str, attribute: str) -> Plugin:
    top, spec = name.partition(".")[0], None
    with suppress(ValueError):  # a module that was made in memory
        spec = importlib.util.find_spec(top)
    if spec is None:
        raise InputError(
            f'no module "{name}" is installed or lies beside the study; check the name'
        )
    sources = {}
    if (file := _file_of(name, spec)) and file.is_file():
        root = file.parents[name.count(".") + (file.name == "__init__.py")]
        sources = gather(name, file, root, top.__eq__)
    libraries = libraries_of(sources | {"": ("", f"import {top}".encode())})
    fingerprint = _fingerprint(name, attribute, name, sources)
    return Plugin(name, attribute, fingerprint, libraries=tuple(libraries))


def registered(kind: str) -> dict[str, str]:
    """``module:function`` by name, for the plug-ins of one kind in installed packages."""
    points = importlib.metadata.entry_points(group=f"sensitivity.{kind}s")
    return {point.name: f"{point.module}:{point.attr}" for point in points}


def find_plugin(method: str, kind: str, folder: Path, built_in: Iterable[str]) -> Plugin:
    """For ``file.py:function``, ``module:function``, an entry point's name, or a callable."""
    if isinstance(method, Function):
        packed = pack(method.function)
        libraries = tuple(distributions_of(packed.modules - {"cloudpickle"}))
        return Plugin("", "", packed.fingerprint, libraries=libraries, pickled=packed.pickled)
    if method.startswith("<function "):
        raise InputError(
            "this was a Python function, which a study file cannot hold; give the function "
            'itself, or name it as "file.py:function"'
        )
    if ":" not in method:
        known = registered(kind)
        targets = {name.casefold(): target for name, target in known.items()}
        if method.casefold() not in targets:
            hint = did_you_mean(method, [*built_in, *known])
            raise InputError(f'unknown {kind}; {hint} (your own is "file.py:function")')
        method = targets[method.casefold()]
    place, _, attribute = method.rpartition(":")
    if place.lower().endswith(".py"):
        file = resolve_path(place, folder)
        if not file.is_file():
            raise InputError(f"there is no file {file}; paths are relative to the study file")
        # Its own name could hide a library: a user's bm3d.py may well import bm3d.
        name = f"_plugin_{hashlib.sha256(str(file).encode(errors='replace')).hexdigest()[:12]}"
        return _local(place, name, file, file.parent, attribute)
    if not all(part.isidentifier() for part in place.split(".")):
        raise InputError('write it as "file.py:function" or "module:function"')
    if place == "__main__":
        raise InputError("workers cannot import a notebook or script; give the function itself")
    for root in (folder, Path.cwd()):
        found = module_file(place, root)
        if found and not is_library(place.partition(".")[0]):
            return _local(place, place, found, root, attribute)
    return _installed(place, attribute)
