"""Hashes a callable so that the hash is the same after Python is started again.

It is pickled as for the workers, but whatever differs from one process to the next and changes
no result is written in a fixed form: file names in code, the order of sets, tensors' addresses.
"""

import hashlib
import io
import os
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, TypeVar

from sensitivity.fingerprints import file_digest
from sensitivity.study.pickling import Address, ByValuePickler, is_instance

# Compiled libraries open such files where the workers cannot see it.
_WEIGHTS = (".onnx", ".pt", ".pth", ".ckpt", ".safetensors", ".h5", ".hdf5", ".keras", ".tflite")
_LONGEST_PATH = 1000


def _text_form(text: str) -> str:
    """A text may name an environment variable or a file of weights, which then counts too."""
    if len(text) < _LONGEST_PATH and text.isprintable():
        if text.isupper() and text in os.environ:
            return ascii((text, os.environ[text]))
        if text.endswith(_WEIGHTS):
            return ascii((text, file_digest(Path(text))))
    return ascii(text)


def _constant_form(constant: object) -> str:
    if isinstance(constant, CodeType):
        return _code_form(constant)
    if isinstance(constant, frozenset):
        return repr(sorted(map(_constant_form, constant)))
    return _text_form(constant) if isinstance(constant, str) else ascii(constant)


def _code_form(code: CodeType) -> str:
    constants = list(map(_constant_form, code.co_consts))
    names = code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars
    counts = code.co_argcount, code.co_kwonlyargcount, code.co_flags
    return repr((code.co_code, code.co_exceptiontable, constants, names, counts))


def _tensor_form(tensor: Any) -> str:
    import torch

    values = tensor.detach().cpu()
    values = values.dequantize() if values.is_quantized else values.to_dense()
    content = values.resolve_conj().contiguous().reshape(-1).view(torch.uint8).numpy()
    about = tensor.dtype, tensor.shape, tensor.device, tensor.requires_grad
    return repr((about, hashlib.sha256(content).hexdigest()))


class _StablePickler(ByValuePickler):
    open_sets: frozenset[int] = frozenset()
    """The sets whose items are being hashed, in case an item refers back to its set."""

    def _set_form(self, items: set[Any] | frozenset[Any]) -> str:
        if id(items) in self.open_sets:
            return "this set"
        inside = self.open_sets | {id(items)}
        hashes = [stable_hash(item, self._own_modules, self._addresses, inside) for item in items]
        return repr((type(items), sorted(hashes)))

    def _fixed_form(self, value: Any) -> str | None:
        if type(value) is str:
            return _text_form(value)
        if isinstance(value, Path):
            return _text_form(str(value))
        if isinstance(value, CodeType):
            return _code_form(value)
        if type(value) in (set, frozenset):
            return self._set_form(value)
        if isinstance(value, TypeVar):
            return repr(value)
        if is_instance(value, "torch", "Tensor"):
            return _tensor_form(value)
        return None

    def persistent_id(self, value: Any) -> Any:
        form = self._fixed_form(value)
        return super().persistent_id(value) if form is None else form.encode()


def stable_hash(
    value: object,
    own_modules: dict[str, ModuleType],
    addresses: dict[int, Address] | None,
    open_sets: frozenset[int] = frozenset(),
) -> str:
    """Hash `value` with all that it refers to. The other arguments are `ByValuePickler`'s."""
    buffer = io.BytesIO()
    pickler = _StablePickler(buffer, own_modules, addresses)
    pickler.open_sets = open_sets
    pickler.dump(value)
    return hashlib.sha256(buffer.getvalue()).hexdigest()
