"""Gives each plug-in modules and a search path of its own, and notes the files that it reads.

Two plug-ins may each have a ``model.py``. Python keeps one module of a name, so
while a plug-in runs, the user's other modules are put aside. Libraries are shared.
This happens in workers and commands alone, never in the process of a Python caller.
"""

import functools
import importlib
import importlib.abc
import importlib.machinery
import importlib.util
import linecache
import os
import sys
import sysconfig
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any

import numpy as np

from sensitivity.fingerprints import code_digest, file_digest

Sources = dict[str, tuple[str, bytes]]
"""File name and source by module name."""

LIBRARY_FOLDERS = ("site-packages", "dist-packages")
_SHARED_ROOTS = (
    Path(sysconfig.get_path("stdlib")),
    Path(os.__file__).parent.parent / "DLLs",
    Path(np.__file__).parents[1],  # wherever the libraries were installed
    Path(__file__).parents[1],
)

_SYSTEM_FOLDERS = ("/proc/", "/sys/", "/dev/")
_LISTING_MODULES = ("glob", "os", "pathlib")
_CACHE_SUFFIXES = (".pyc", ".nbi", ".nbc")

_shared_names = {"__main__", "__mp_main__", *sys.stdlib_module_names}
_turn = threading.Condition()
_active: "Namespace | None" = None


@functools.lru_cache(maxsize=4096)
def is_users(path: str) -> bool:
    """Whether a file or folder is outside Python, its installed libraries and this package."""
    place = Path(path)
    return not (
        set(place.parts) & set(LIBRARY_FOLDERS) or any(map(place.is_relative_to, _SHARED_ROOTS))
    )


def _places(module: Any) -> list[str]:
    # Not getattr, which would wake a lazy module.
    names = object.__getattribute__(module, "__dict__") if isinstance(module, ModuleType) else {}
    return [names["__file__"]] if names.get("__file__") else list(names.get("__path__", ()))


def users_modules() -> dict[str, Any]:
    """The loaded modules that are not libraries."""
    found = {}
    for name in sys.modules.keys() - _shared_names:
        top = name.partition(".")[0]
        places = [] if top in _shared_names else _places(sys.modules.get(top))
        if places and all(map(is_users, places)):
            found[name] = sys.modules[name]
        elif places or top in _shared_names:
            _shared_names.add(name)
    return found


def _is_read_as_data(file: object, flags: int) -> bool:
    if not isinstance(file, str | os.PathLike) or flags & (os.O_WRONLY | os.O_RDWR):
        return False
    path = str(file)
    return not (path.startswith(_SYSTEM_FOLDERS) or path.endswith(_CACHE_SUFFIXES))


def _is_asked_by_the_user() -> bool:
    """Tell whether the user's code lists a folder. Imports and libraries list many of their own."""
    frame: FrameType | None = sys._getframe(2)
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LISTING_MODULES:
        frame = frame.f_back
    return (
        frame is not None
        and not frame.f_code.co_filename.startswith("<frozen")
        and is_users(frame.f_code.co_filename)
    )


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    """Note the data that is read, and code that is loaded by its path, by `exec` or from C."""
    if (namespace := _active) is None:
        return
    if event == "exec":
        namespace.note(getattr(arguments[0], "co_filename", None))
    elif event == "ctypes.dlopen" or (event == "open" and _is_read_as_data(*arguments[::2])):
        namespace.note(arguments[0])
    elif event in ("os.listdir", "os.scandir") and _is_asked_by_the_user():
        namespace.note(arguments[0] or ".")  # it may look for the newest weights


@functools.cache
def _watch_loading() -> None:
    sys.addaudithook(_audit)


class _SourceLoader(importlib.machinery.SourceFileLoader):
    """Runs the very bytes that were hashed. A bytecode cache can miss an edit."""

    def __init__(self, name: str, file: str, source: bytes) -> None:
        super().__init__(name, file)
        self._source = source

    def get_code(self, fullname: str) -> Any:
        linecache.checkcache(self.path)
        return compile(self._source, self.path, "exec", dont_inherit=True)


class Namespace(importlib.abc.MetaPathFinder):
    def __init__(self, sources: Sources, folders: list[str]) -> None:
        """`sources` travel with the work; `folders` are searched after the usual places."""
        self.loaded: dict[str, str | None] = {}
        """The hash of each of the user's files, other than `sources`, that has been loaded."""
        self.modules: dict[str, Any] = {}
        self._sources, self._packed = sources, {file for file, _ in sources.values()}
        self._folders, self._path = folders, list[str]()
        self._outer: tuple[dict[str, Any], list[str], bool] = {}, [], False
        self._threads = 0
        importlib.invalidate_caches()

    def note(self, file: Any) -> None:
        if not isinstance(file, str | os.PathLike) or not os.path.exists(file):  # noqa: PTH110
            return
        path = os.path.abspath(file)  # noqa: PTH100 (links are not to be followed)
        if path not in self.loaded and path not in self._packed and is_users(path):
            self.loaded[path] = None  # first, as reading the file comes back here
            self.loaded[path] = file_digest(path)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name in self._sources:
            file, source = self._sources[name]
        else:
            found = importlib.machinery.PathFinder.find_spec(name, path)
            file = (found and found.origin) or ""
            if name in sys.stdlib_module_names or not (file.endswith(".py") and is_users(file)):
                return None
            source = Path(file).read_bytes()
            self.loaded[os.path.abspath(file)] = code_digest(source)  # noqa: PTH100
        folders = [str(Path(file).parent)] if Path(file).name == "__init__.py" else None
        return importlib.util.spec_from_file_location(
            name, file, loader=_SourceLoader(name, file, source), submodule_search_locations=folders
        )

    def _swap_in(self) -> None:
        self._outer = users_modules(), sys.path[:], sys.dont_write_bytecode
        for name in self._outer[0]:
            del sys.modules[name]
        sys.modules.update(self.modules)
        sys.path[:] = self._path or [*sys.path, *self._folders]
        sys.dont_write_bytecode = True
        sys.meta_path.insert(0, self)
        _watch_loading()

    def _swap_out(self) -> None:
        sys.meta_path.remove(self)
        modules = users_modules()
        for name in modules.keys() - self.modules.keys():
            self.note(getattr(modules[name], "__file__", None))  # compiled ones too
        for name in modules:
            del sys.modules[name]
        self.modules, self._path = modules, sys.path[:]
        outer_modules, sys.path[:], sys.dont_write_bytecode = self._outer
        sys.modules.update(outer_modules)

    @contextmanager
    def active(self) -> Iterator[None]:
        """Threads may share one plug-in, but two plug-ins take turns."""
        global _active
        with _turn:
            _turn.wait_for(lambda: _active in (None, self))
            if not self._threads:
                self._swap_in()
            _active = self
            self._threads += 1
        try:
            yield
        finally:
            with _turn:
                self._threads -= 1
                if not self._threads:
                    _active = None
                    _turn.notify_all()
                    self._swap_out()
