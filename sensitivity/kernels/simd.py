"""Vectors of eight float32 values as a numba type, with ``+ - * /``.

Numba's own vectoriser gives up on stencils and on scattered updates. These
functions emit LLVM's generic vector instructions, which name no processor:
LLVM splits them to fit whatever registers the machine has. Nothing here checks
bounds, so kernels read from `aligned_zeros` planes that have room to spare.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from sensitivity.kernels.jit import step

intrinsic: Any = extending.intrinsic  # its stubs take the typing context for an argument

LANES = 8  # wider ones run out of registers on most processors
_LINE = 16  # values in a cache line
_LANE_NUMBERS = np.arange(LANES, dtype=np.float32)
_FLOAT = ir.FloatType()
_INT = ir.IntType(32)
_VECTOR = ir.VectorType(_FLOAT, LANES)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"float32x{LANES}")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def aligned_zeros(*shape: int) -> np.ndarray:
    """A float32 array that starts on a cache line."""
    size = math.prod(shape)
    raw = np.zeros(size + _LINE, np.float32)
    start = -raw.ctypes.data % 64 // raw.itemsize
    return raw[start : start + size].reshape(shape)


def padded(width: int, multiple: int = _LINE) -> int:
    """Row length that holds `width` values in whole steps, and two vectors more."""
    length = -(-width // multiple) * multiple + _LINE
    # An odd number of cache lines keeps successive rows out of one cache set.
    return length if length // _LINE % 2 else length + _LINE


def _shuffle(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    order = list(lanes)
    return builder.shuffle_vector(first, second, ir.VectorType(_INT, len(order))(order))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _vector:
        return value
    scalar = context.cast(builder, value, kind, types.float32)
    one = builder.insert_element(_VECTOR(ir.Undefined), scalar, _INT(0))
    return _shuffle(builder, one, one, [0] * LANES)


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    pairs = zip(values, signature.args, strict=True)
    return [_as_vector(context, builder, value, kind) for value, kind in pairs]


def _address(context: Any, builder: Any, kinds: Any, values: Any, vector: Any = _VECTOR) -> Any:
    """Pointer to the vector at ``array[index]``, for `values` = (array, index tuple)."""
    array = context.make_array(kinds[0])(context, builder, values[0])
    indices = [
        context.cast(builder, value, kind, types.intp)
        for value, kind in zip(cgutils.unpack_tuple(builder, values[1]), kinds[1], strict=True)
    ]
    element = cgutils.get_item_pointer(context, builder, kinds[0], array, indices)
    return builder.bitcast(element, vector.as_pointer())


def _call(builder: Any, name: str, *values: Any) -> Any:
    function_type = ir.FunctionType(_VECTOR, [_VECTOR] * len(values))
    full_name = f"llvm.{name}.v{LANES}f32"
    return builder.call(
        cgutils.get_or_insert_function(builder.module, function_type, full_name), values
    )


def _define_operator(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def infer(_: Any) -> Any:
        return lambda left, right: _vector if _vector in (left, right) else None

    @lower_builtin(operation, _VectorType, _VectorType)
    @lower_builtin(operation, _VectorType, types.Number)
    @lower_builtin(operation, types.Number, _VectorType)
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _operands(context, builder, signature, values)
        return getattr(builder, instruction)(*operands, flags=("contract",))


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, f"i{_name}"), _instruction)


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Code generator that hands `emit` its arguments as vectors, scalars repeated."""
    return lambda context, builder, signature, values: emit(
        builder, *_operands(context, builder, signature, values)
    )


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """`value` in every lane."""
    return _vector(value), _lanewise(lambda builder, vector: vector)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The eight values that start at ``array[index]``."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, values), align=4)

    return _vector(array, index), emit


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write eight values from ``array[index]`` on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature.args, values), align=4)

    return types.none(array, index, vector), emit


@intrinsic
def store_whole(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Like `store`, into an array of 32-bit integers. Fractions are cut off."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        whole = builder.bitcast(builder.fptosi(values[2], ir.VectorType(_INT, LANES)), _VECTOR)
        builder.store(whole, _address(context, builder, signature.args, values), align=4)

    return types.none(array, index, vector), emit


@intrinsic
def copy_adding(_: Any, target: Any, to: Any, source: Any, start: Any, amount: Any) -> Any:
    """Copy eight 16-bit integers from ``source[start]`` to ``target[to]``, adding `amount`."""
    shorts = ir.VectorType(ir.IntType(16), LANES)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        to_address, from_address = (
            _address(context, builder, signature.args[at : at + 2], values[at : at + 2], shorts)
            for at in (0, 2)
        )
        added = context.cast(builder, values[4], signature.args[4], types.uint16)
        one = builder.insert_element(shorts(ir.Undefined), added, _INT(0))
        every = _shuffle(builder, one, one, [0] * LANES)
        builder.store(builder.add(builder.load(from_address, align=2), every), to_address, align=2)

    return types.none(target, to, source, start, amount), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Hint that ``array[index]`` is needed soon. It may lie outside the array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _address(context, builder, signature.args, values)
        address = builder.bitcast(vector, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
        for_reading, keep_close, as_data = _INT(0), _INT(3), _INT(1)
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch")
        builder.call(hint, [address, for_reading, keep_close, as_data])

    return types.none(array, index), emit


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """``a·b + c``, rounded the same way wherever it is used."""
    return _vector(a, b, c), _lanewise(lambda builder, *abc: _call(builder, "fmuladd", *abc))


@intrinsic
def absolute(_: Any, vector: Any) -> Any:
    """Magnitude of each lane."""
    return _vector(vector), _lanewise(lambda builder, value: _call(builder, "fabs", value))


@intrinsic
def root(_: Any, vector: Any) -> Any:
    """Square root of each lane."""
    return _vector(vector), _lanewise(lambda builder, value: _call(builder, "sqrt", value))


@intrinsic
def float_with_bits(_: Any, vector: Any) -> Any:
    """Take each lane as a whole number, and give the float that has those bits."""

    def emit(builder: Any, value: Any) -> Any:
        return builder.bitcast(builder.fptosi(value, ir.VectorType(_INT, LANES)), _VECTOR)

    return _vector(vector), _lanewise(emit)


@intrinsic
def if_below(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where ``a < b``, `otherwise` in the rest."""

    def emit(builder: Any, left: Any, right: Any, yes: Any, no: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", left, right), yes, no)

    return _vector(a, b, then, otherwise), _lanewise(emit)


@step
def first_lanes(count: int) -> Any:
    """1 in the first `count` lanes and 0 in the rest, to mask the end of a row."""
    return if_below(load(_LANE_NUMBERS, (0,)), count, 1.0, 0.0)


@intrinsic
def bits_below(_: Any, a: Any, b: Any) -> Any:
    """An integer whose bit i tells whether ``a < b`` in lane i."""

    def emit(builder: Any, left: Any, right: Any) -> Any:
        flags = builder.bitcast(builder.fcmp_ordered("<", left, right), ir.IntType(LANES))
        return builder.zext(flags, ir.IntType(64))

    return types.int64(a, b), _lanewise(emit)


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """Position of the lowest set bit; 64 if none is set."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return types.int64(types.int64), emit


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    """Number of set bits."""
    return types.int64(types.int64), lambda context, builder, _, values: builder.ctpop(values[0])


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """Sum of the lanes, in float64."""

    def emit(builder: Any, value: Any) -> Any:
        value = builder.fpext(value, ir.VectorType(ir.DoubleType(), LANES))
        while (half := value.type.count // 2) >= 1:
            low = _shuffle(builder, value, value, range(half))
            value = builder.fadd(low, _shuffle(builder, value, value, range(half, 2 * half)))
        return builder.extract_element(value, _INT(0))

    return types.float64(vector), _lanewise(emit)


@intrinsic(prefer_literal=True)
def slide(_: Any, first: Any, second: Any, start: Any) -> Any:
    """Eight lanes of `first` and `second` joined end to end, from the constant `start` on."""
    if not isinstance(start, types.IntegerLiteral):
        return None
    lanes = range(start.literal_value, start.literal_value + LANES)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _shuffle(builder, values[0], values[1], lanes)

    return _vector(first, second, start), emit


@intrinsic
def unzip(_: Any, first: Any, second: Any) -> Any:
    """The even lanes and the odd lanes of `first` and `second` joined end to end."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        halves = [
            _shuffle(builder, values[0], values[1], range(odd, 2 * LANES, 2)) for odd in (0, 1)
        ]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(_vector, 2)(first, second), emit
