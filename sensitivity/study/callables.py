"""Python objects as methods: their names, and packing them for the workers."""

import functools
import hashlib
import io
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import CodeType
from typing import Any

from sensitivity.errors import InputError, describe

_CACHED = type(functools.cache(len))


class Function(str):
    """Stands for a callable wherever a study has a method's name."""

    function: Callable[..., Any]
    label: str

    @classmethod
    def of(cls, function: Callable[..., Any]) -> "Function":
        inner = function.func if isinstance(function, functools.partial) else function
        label = getattr(inner, "__name__", type(inner).__name__).strip("<>")
        name = cls(f"<function {label}>")
        name.function, name.label = function, label
        return name


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


def _stable_form(value: Any) -> bytes | None:
    """Leaves out what changes from one Python process to the next, and changes no result."""
    import cloudpickle

    if isinstance(value, CodeType):
        constants = [_stable_form(item) or repr(item) for item in value.co_consts]
        names = value.co_names, value.co_varnames, value.co_freevars, value.co_cellvars
        counts = value.co_argcount, value.co_kwonlyargcount, value.co_flags
        return repr((value.co_code, value.co_exceptiontable, constants, names, counts)).encode()
    if type(value) in (set, frozenset) and all(type(item) is str for item in value):
        return repr((type(value), sorted(value))).encode()
    if type(value) is str:
        class_numbers = getattr(cloudpickle.cloudpickle, "_DYNAMIC_CLASS_TRACKER_BY_ID", ())
        return ascii(None if value in class_numbers else value).encode()
    return None


def _pickled(function: Callable[..., Any], *, to_hash: bool) -> bytes:
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            module = getattr(value, "__module__", None) if isinstance(value, _CACHED) else None
            by_value = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
            if module and (module.partition(".")[0] in by_value or module not in sys.modules):
                return _cached, (value.__wrapped__, value.cache_parameters())  # not by its name
            return super().reducer_override(value)

        def persistent_id(self, value: Any) -> Any:
            return _stable_form(value) if to_hash else None

    buffer = io.BytesIO()
    Pickler(buffer).dump(function)
    return buffer.getvalue()


@contextmanager
def _by_value(modules: list[Any]) -> Iterator[None]:
    import cloudpickle

    already = cloudpickle.list_registry_pickle_by_value()
    added = [module for module in modules if module.__name__ not in already]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


def pack(function: Callable[..., Any]) -> tuple[bytes, str]:
    """The callable with all that it refers to as they are now, and a hash of that."""
    from sensitivity.study.isolation import users_modules

    own = [
        module
        for name, module in users_modules().items()
        if "." not in name and getattr(module, "__name__", None) == name
    ]
    reason = ""
    # The user's modules go as they are in memory. If they cannot, the workers import them.
    for modules in (own, []):
        try:
            with _by_value(modules):
                stable = _pickled(function, to_hash=True)
                return _pickled(function, to_hash=False), hashlib.sha256(stable).hexdigest()
        except Exception as error:  # any object may refuse in its own way
            reason = describe(error)
    raise InputError(
        f"it cannot be sent to the workers ({reason}); create such objects inside the function, "
        'or put it in a file and name it as "file.py:function"'
    )
