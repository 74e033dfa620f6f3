"""Pickles a callable for the workers, with the user's own code and data as they are in memory.

cloudpickle does most of it. What is added here keeps a worker from mixing the callable up with
an earlier version of it, and keeps pickling from leaving marks on the user's objects.
"""

import dis
import functools
import importlib
import io
import pickle
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import reduce
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

_CACHED = type(functools.cache(len))
_LOCKS: dict[type, Callable[[], object]] = {
    type(threading.Lock()): threading.Lock,
    type(threading.RLock()): threading.RLock,
}

ANY_MODULE = "*"
"""Stands for what a function imports by a name that it works out."""

Address = tuple[str, str]
"""A module's name, and the dotted name of an object in it."""


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


def _jitted(function: Callable[..., Any], signatures: list[Any], options: dict[str, Any]) -> Any:
    import numba

    return numba.jit(signatures or None, **options)(function)


def _torch_script(saved: bytes) -> Any:
    import torch

    return torch.jit.load(io.BytesIO(saved))


def _new_lock(is_reentrant: bool) -> object:
    return threading.RLock() if is_reentrant else threading.Lock()


def is_instance(value: object, module: str, name: str) -> bool:
    """Tell an instance of a library's class, without importing the library."""
    kind = getattr(sys.modules.get(module), name, None)
    return kind is not None and issubclass(type(value), kind)


def _imported_by(code: CodeType, package: str) -> Iterator[str]:
    """Yield the top-level names that a function imports when it runs."""
    if {"import_module", "__import__"} & set(code.co_names):
        yield ANY_MODULE
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for at, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":
            is_relative = bool(steps[at - 2].argval)
            yield package if is_relative else step.argval.partition(".")[0]
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _imported_by(constant, package)


class ByValuePickler(cloudpickle.Pickler):
    """Copies `own_modules`, and refers to libraries by name.

    If `addresses` are given, it also takes what cannot be pickled: a lock is made anew, and an
    object with an address is left for the worker to import.
    """

    def __init__(
        self,
        file: io.BytesIO,
        own_modules: dict[str, ModuleType],
        addresses: dict[int, Address] | None = None,
    ) -> None:
        super().__init__(file)
        self._own_modules, self._addresses = own_modules, addresses
        self._classes_without_slot_names: set[type] = set()
        self.used_modules: set[str] = set()
        """The top-level names of the modules that anything pickled comes from or imports."""
        self.imported_late: set[str] = set()
        """Those that a function imports only when it runs."""
        self.left_behind: dict[Address, str] = {}
        """The type of each object that the worker must import."""

    def dump(self, value: object) -> None:
        try:
            super().dump(value)
        finally:
            # Python's own pickling notes this on each class.
            for kind in self._classes_without_slot_names:
                if "__slotnames__" in vars(kind):
                    type.__delattr__(kind, "__slotnames__")

    def _is_copied(self, module: str | None) -> bool:
        return module == "__main__" or module in self._own_modules or module not in sys.modules

    def _note_modules(self, value: Any) -> None:
        if isinstance(value, ModuleType):
            home = value.__name__
        else:
            owner = value if isinstance(value, type | FunctionType) else type(value)
            home = str(owner.__module__)
        package = home.partition(".")[0]
        self.used_modules.add(package)
        if isinstance(value, FunctionType) and self._is_copied(value.__module__):
            self.imported_late.update(_imported_by(value.__code__, package))

    def reducer_override(self, value: Any) -> Any:
        self._note_modules(value)
        if "__slotnames__" not in vars(type(value)):
            self._classes_without_slot_names.add(type(value))
        if isinstance(value, ModuleType) and value.__name__ in self._own_modules:
            # The content comes second, as modules of one package refer to each other.
            content = {name: each for name, each in vars(value).items() if name != "__builtins__"}
            return ModuleType, (value.__name__,), content
        if isinstance(value, _CACHED) and self._is_copied(value.__module__):
            return _cached, (value.__wrapped__, value.cache_parameters())
        if is_instance(value, "numba.core.registry", "CPUDispatcher"):
            return _reduce_jitted(value)
        if is_instance(value, "torch.jit", "ScriptModule"):
            return _torch_script, (value.save_to_buffer(),)
        if self._addresses is not None and type(value) in _LOCKS:
            return _new_lock, (_LOCKS[type(value)] is threading.RLock,)
        return _without_class_number(super().reducer_override(value))

    def persistent_id(self, value: Any) -> Any:
        address = self._addresses.get(id(value)) if self._addresses else None
        if address is None:
            return None
        if address not in self.left_behind and not self._can_be_pickled(value):
            self.left_behind[address] = type(value).__name__
        return address if address in self.left_behind else None

    def _can_be_pickled(self, value: object) -> bool:
        """Objects inside it that have an address of their own do not count."""
        others = {key: each for key, each in (self._addresses or {}).items() if key != id(value)}
        try:
            _TrialPickler(io.BytesIO(), self._own_modules, others).dump(value)
        except Exception:  # any object may refuse in its own way
            return False
        return True


class _TrialPickler(ByValuePickler):
    def persistent_id(self, value: Any) -> Any:
        return (self._addresses or {}).get(id(value))


def _reduce_jitted(dispatcher: Any) -> tuple[Any, ...]:
    """numba's own way numbers it, and a worker then reuses what it compiled with old globals."""
    has_fixed_types = not getattr(dispatcher, "_can_compile", True)
    signatures = list(dispatcher.nopython_signatures) if has_fixed_types else []
    options = {**dispatcher.targetoptions, "locals": dispatcher.locals}
    return _jitted, (dispatcher.py_func, signatures, options)


def _without_class_number(reduced: Any) -> Any:
    """By that number cloudpickle would change a class that it knows, instead of making one."""
    if reduced is NotImplemented or "skeleton" not in getattr(reduced[0], "__name__", ""):
        return reduced
    make, (*arguments, _number, extra), *rest = reduced
    return make, (*arguments, None, extra), *rest


def addresses_in(modules: dict[str, ModuleType]) -> dict[int, Address]:
    """Give the address of each global of these modules and each attribute of their classes."""
    plain = str | bytes | int | float | ModuleType | FunctionType | type | None
    found = {}
    for module_name, module in modules.items():
        named = dict(vars(module))
        for name, value in vars(module).items():
            if isinstance(value, type) and value.__module__ == module_name:
                named |= {f"{name}.{key}": each for key, each in vars(value).items()}
        for name, value in named.items():
            is_special = name.rpartition(".")[2].startswith(("__", "_abc_"))
            if not (is_special or isinstance(value, plain)):
                found[id(value)] = module_name, name
    return found


@contextmanager
def copying(modules: dict[str, ModuleType]) -> Iterator[None]:
    """Have cloudpickle copy the functions and classes of these modules, instead of naming them."""
    already = cloudpickle.list_registry_pickle_by_value()
    added = [module for name, module in modules.items() if "." not in name and name not in already]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, address: Address) -> object:
        module, name = address
        return reduce(getattr, name.split("."), importlib.import_module(module))


def unpickled(content: bytes) -> Any:
    """Read what `ByValuePickler` wrote. This is for workers alone."""
    return _Unpickler(io.BytesIO(content)).load()
