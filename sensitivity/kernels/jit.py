"""How kernels are compiled and cached."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

from sensitivity.errors import InputError
from sensitivity.fingerprints import module_with_imports

# Kernels allocate nothing, so numba's reference counting, whose atomic
# operations would land in the inner loops, is switched off.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_LONGEST_WAIT = 15  # seconds

_compile: Any = numba.njit  # its stubs leave these options out

step: Callable[[Callable[..., Any]], Any] = _compile(
    forceinline=True, no_cpython_wrapper=True, **_OPTIONS
)
"""Marks a named step of a kernel; it costs nothing to call."""


def general_step(function: Callable[..., Any]) -> Any:
    """A `step` that is compiled once, where numba would compile it for each constant it is given.

    That shortens a first run. It is not the rule, since BM3D's steps then run slower.
    """
    dispatcher = step(function)
    template_for = dispatcher.get_call_template

    def for_any_values(kinds: Any, named: Any) -> Any:
        return template_for(tuple(map(numba.types.unliteral, kinds)), named)

    dispatcher.get_call_template = for_any_values
    return dispatcher


class _ForgivingCache(FunctionCache):
    """A damaged or unwritable cache costs a compilation, not the run."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        """Numba follows only the kernel's own file, not the steps and tables that it imports."""
        sources = module_with_imports(Path(self._py_func.__code__.co_filename))
        return *super()._index_key(sig, codegen), sources

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling damaged bytes can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:  # the disk is full, or the kernel cannot be pickled
            # Numba writes its index first, which would now lead to an older kernel's file.
            with suppress(OSError):
                self.flush()


@contextmanager
def _turn_to_compile(folder: str | None, name: str) -> Iterator[None]:
    """Wait a while for another process that is compiling this kernel, to load it from the cache."""
    with ExitStack() as stack:
        with suppress(OSError, ImportError, TypeError):  # no cache folder, or no locks
            import fcntl

            file = stack.enter_context(Path(folder, f"{name}.lock").open("wb"))  # type: ignore[arg-type]
            deadline = time.monotonic() + _LONGEST_WAIT
            while time.monotonic() < deadline:
                with suppress(BlockingIOError):
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.02)
        yield


def kernel(*signatures: str, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function on import, through the disk cache where there is one.

    Numba numbers its cache files in order of compilation. Fixed signatures give
    every worker the same order, so that they can fill a cold cache together.
    """

    def compile_now(function: Callable[..., Any]) -> Any:
        dispatcher = _compile(**_OPTIONS, **options)(function)
        if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
            raise InputError("the kernels cannot run uncompiled; unset NUMBA_DISABLE_JIT")
        with suppress(RuntimeError):  # no writable folder for a cache
            dispatcher._cache = _ForgivingCache(function)
        with _turn_to_compile(dispatcher._cache.cache_path, function.__name__):
            for signature in signatures:
                dispatcher.compile(signature)
        dispatcher.disable_compile()
        return dispatcher

    return compile_now
