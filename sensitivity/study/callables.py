"""Python objects as methods: their names, and packing them for the workers."""

import functools
import io
import secrets
import sys
from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

from sensitivity.errors import InputError, describe, listing, warn
from sensitivity.study.isolation import users_modules

if TYPE_CHECKING:
    from sensitivity.study.pickling import Address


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


class Packed(NamedTuple):
    """A callable on its way to the workers."""

    pickled: bytes
    fingerprint: str
    """Changes with anything in it, and stays the same when Python is started again."""
    modules: set[str]
    """The top-level names of the modules that it uses."""


def _packed(
    function: Callable[..., Any],
    own_modules: dict[str, ModuleType],
    addresses: "dict[int, Address] | None",
) -> Packed:
    from sensitivity.study.hashing import stable_hash
    from sensitivity.study.pickling import ANY_MODULE, ByValuePickler, copying

    # A module that a function imports when it runs must come along, as it may have been changed.
    # It may import more, so this is repeated until none is new.
    brought: dict[str, ModuleType] = {}
    with copying(own_modules):
        while True:
            buffer = io.BytesIO()
            pickler = ByValuePickler(buffer, own_modules, addresses)
            pickler.dump((function, brought))
            wanted = {
                name: module
                for name, module in sorted(own_modules.items())
                if pickler.imported_late & {name.partition(".")[0], ANY_MODULE}
            }
            if wanted.keys() <= brought.keys():
                break
            brought |= wanted
        fingerprint = stable_hash((function, brought), own_modules, addresses)
    if pickler.left_behind:
        names = [f"{'.'.join(at)} (a {kind})" for at, kind in pickler.left_behind.items()]
        warn(
            f"{listing(names, 3)} cannot be sent to the workers, so they import it from its "
            "file and do not see changes to it, and no saved work is reused; to resume runs, "
            'name the function as "module:function"'
        )
        fingerprint = secrets.token_hex(16)
    modules = (pickler.used_modules | pickler.imported_late) - {ANY_MODULE}
    return Packed(buffer.getvalue(), fingerprint, modules)


def pack(function: Callable[..., Any]) -> Packed:
    """Pickle a callable with all that it refers to, as that is now. The caller's is not changed."""
    from sensitivity.study.pickling import ByValuePickler, addresses_in

    own_modules = {
        name: module
        for name, module in users_modules().items()
        if getattr(module, "__name__", None) == name
    }
    # Any object may refuse in its own way.
    try:
        return _packed(function, own_modules, None)
    except Exception as error:
        reason = describe(error)
    try:
        # A lock or a connection in a module is each process's own. One in a notebook is not.
        ByValuePickler(io.BytesIO(), {}).dump(function)
        return _packed(function, own_modules, addresses_in(own_modules))
    except Exception:
        raise InputError(
            f"it cannot be sent to the workers ({reason}); create such objects inside the "
            'function, or put it in a file and name it as "file.py:function"'
        ) from None


def unpack(pickled: bytes) -> Callable[..., Any]:
    """Give a worker its copy of the callable, and of the modules that it will import."""
    from sensitivity.study.pickling import unpickled

    function, modules = unpickled(pickled)
    sys.modules.update(modules)
    return function
