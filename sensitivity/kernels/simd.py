"""Vectors of eight float32 values as a numba type, with ``+ - * /``.

Numba's own vectoriser gives up on stencils and on scattered updates. These
functions emit LLVM's generic vector instructions, which name no processor:
LLVM splits them to fit whatever registers the machine has. Nothing here checks
bounds, so kernels read from `aligned_zeros` planes that have room to spare.

To use the module, read only the docstrings: inside a kernel, ``load(plane, (row, column))`` is a
vector. A number that stands where a vector is expected is repeated in every lane.

To extend it, note that a function marked `intrinsic` runs at compile time. It is given numba's
typing context, and then the *types* of its arguments. It returns the signature of the call, and a
function `emit` that writes the call's LLVM instructions.
"""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from sensitivity.kernels.jit import step
from sensitivity.kernels.values import Floats, Vector

# Numba's stubs do not describe its compiler, so these say what each value is.
NumbaType: TypeAlias = Any
Context: TypeAlias = Any  # numba's, for typing or for writing code
Signature: TypeAlias = Any  # the types of a call's arguments and of its result
Emit: TypeAlias = Callable[[Context, ir.IRBuilder, Signature, Sequence[ir.Value]], ir.Value | None]
Definition: TypeAlias = tuple[Signature, Emit]

intrinsic: Any = extending.intrinsic  # its stubs take the typing context for an argument

LANES = 8  # wider ones run out of registers on most processors
_LINE_BYTES = 64
_LINE = _LINE_BYTES // 4  # values in a cache line
_LANE_NUMBERS = np.arange(LANES, dtype=np.float32)
_INT = ir.IntType(32)
_INTS = ir.VectorType(_INT, LANES)
_SHORTS = ir.VectorType(ir.IntType(16), LANES)
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _VectorType(types.Type):
    """The vector as numba's type checker sees it."""

    def __init__(self) -> None:
        super().__init__(name=f"float32x{LANES}")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    """Tells numba that a vector is stored as LLVM's own."""

    def __init__(self, manager: object, numba_type: NumbaType) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def aligned_zeros(*shape: int) -> Floats:
    """Make a float32 array of zeros that starts on a cache line."""
    size = math.prod(shape)
    raw = np.zeros(size + _LINE, np.float32)
    bytes_to_next_line = -raw.ctypes.data % _LINE_BYTES
    start = bytes_to_next_line // raw.itemsize
    return raw[start : start + size].reshape(shape)


def padded(width: int, multiple: int = _LINE) -> int:
    """Give a row length that holds `width` values in whole steps, and two vectors more."""
    length = math.ceil(width / multiple) * multiple + _LINE
    # An odd number of cache lines keeps successive rows out of one cache set.
    if (length // _LINE) % 2 == 0:
        length += _LINE
    return length


def _shuffle(
    builder: ir.IRBuilder, first: ir.Value, second: ir.Value, lanes: Iterable[int]
) -> ir.Value:
    """Pick `lanes` out of two vectors that are joined end to end."""
    order = list(lanes)
    order_type = ir.VectorType(_INT, len(order))
    return builder.shuffle_vector(first, second, order_type(order))


def _repeated(builder: ir.IRBuilder, number: ir.Value, vector_type: ir.VectorType) -> ir.Value:
    """Put one number in every lane."""
    in_first_lane = builder.insert_element(vector_type(ir.Undefined), number, _INT(0))
    return _shuffle(builder, in_first_lane, in_first_lane, [0] * LANES)


def _operands(
    context: Context, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
) -> list[ir.Value]:
    """Give a call's arguments as vectors, with each number repeated in every lane."""
    vectors = []
    for value, kind in zip(values, signature.args, strict=True):
        if kind != _vector:
            number = context.cast(builder, value, kind, types.float32)
            value = _repeated(builder, number, _VECTOR)
        vectors.append(value)
    return vectors


def _address(
    context: Context,
    builder: ir.IRBuilder,
    kinds: Sequence[NumbaType],
    values: Sequence[ir.Value],
    vector_type: ir.VectorType = _VECTOR,
) -> ir.Value:
    """Point to the vector at ``array[index]``, where those are the first two of `values`."""
    array_type, index_types = kinds[:2]
    array = context.make_array(array_type)(context, builder, values[0])
    indices = [
        context.cast(builder, value, kind, types.intp)
        for value, kind in zip(cgutils.unpack_tuple(builder, values[1]), index_types, strict=True)
    ]
    element = cgutils.get_item_pointer(context, builder, array_type, array, indices)
    return builder.bitcast(element, vector_type.as_pointer())


def _lanewise(write: Callable[..., ir.Value]) -> Emit:
    """Make an `emit` from ``write(builder, *vectors)``, which is given vectors only."""

    def emit(
        context: Context, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        return write(builder, *_operands(context, builder, signature, values))

    return emit


def _llvm_function(name: str, flags: tuple[str, ...] = ()) -> Emit:
    """Make an `emit` that calls one of LLVM's functions on vectors, such as "sqrt"."""

    def write(builder: ir.IRBuilder, *vectors: ir.Value) -> ir.Value:
        function_type = ir.FunctionType(_VECTOR, [_VECTOR] * len(vectors))
        full_name = f"llvm.{name}.v{LANES}f32"
        function = cgutils.get_or_insert_function(builder.module, function_type, full_name)
        return builder.call(function, vectors, fastmath=flags)

    return _lanewise(write)


def _define_operator(operation: Callable[..., object], instruction: str) -> None:
    """Let a Python operator take two vectors, or a vector and a number."""

    def result_type(left: NumbaType, right: NumbaType) -> NumbaType:
        if _vector in (left, right):
            return _vector
        return None  # numba goes on to its own rules

    def write(builder: ir.IRBuilder, left: ir.Value, right: ir.Value) -> ir.Value:
        # "contract" lets LLVM fuse a product and a sum.
        return getattr(builder, instruction)(left, right, flags=("contract",))

    type_callable(operation)(lambda context: result_type)
    emit = _lanewise(write)
    lower_builtin(operation, _VectorType, _VectorType)(emit)
    lower_builtin(operation, _VectorType, types.Number)(emit)
    lower_builtin(operation, types.Number, _VectorType)(emit)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, f"i{_name}"), _instruction)  # as in +=


@intrinsic
def splat(_: Context, value: NumbaType) -> Definition:
    """Give a vector that has `value` in every lane."""
    return _vector(value), _lanewise(lambda builder, vector: vector)


@intrinsic
def load(_: Context, array: NumbaType, index: NumbaType) -> Definition:
    """Read the eight values that start at ``array[index]``. The index is always a tuple."""

    def emit(
        context: Context, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.load(_address(context, builder, signature.args, values), align=4)

    return _vector(array, index), emit


@intrinsic
def store(_: Context, array: NumbaType, index: NumbaType, vector: NumbaType) -> Definition:
    """Write eight values from ``array[index]`` on."""

    def emit(
        context: Context, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> None:
        builder.store(values[2], _address(context, builder, signature.args, values), align=4)

    return types.none(array, index, vector), emit


@intrinsic
def store_whole(_: Context, array: NumbaType, index: NumbaType, vector: NumbaType) -> Definition:
    """Write as `store` does, into an array of 32-bit integers. Fractions are cut off."""

    def emit(
        context: Context, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> None:
        whole = builder.fptosi(values[2], _INTS)
        builder.store(whole, _address(context, builder, signature.args, values, _INTS), align=4)

    return types.none(array, index, vector), emit


@intrinsic
def copy_adding(
    _: Context,
    target: NumbaType,
    to: NumbaType,
    source: NumbaType,
    start: NumbaType,
    amount: NumbaType,
) -> Definition:
    """Copy eight 16-bit integers from ``source[start]`` to ``target[to]``, adding `amount`."""

    def emit(
        context: Context, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> None:
        target_address = _address(context, builder, signature.args[:2], values[:2], _SHORTS)
        source_address = _address(context, builder, signature.args[2:4], values[2:4], _SHORTS)
        added = context.cast(builder, values[4], signature.args[4], types.uint16)
        copied = builder.load(source_address, align=2)
        sums = builder.add(copied, _repeated(builder, added, _SHORTS))
        builder.store(sums, target_address, align=2)

    return types.none(target, to, source, start, amount), emit


@intrinsic
def prefetch(_: Context, array: NumbaType, index: NumbaType) -> Definition:
    """Hint that ``array[index]`` is needed soon. It may lie outside the array."""

    def emit(
        context: Context, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> None:
        vector = _address(context, builder, signature.args, values)
        address = builder.bitcast(vector, cgutils.voidptr_t)
        function_type = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
        hint = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch")
        for_reading = _INT(0)
        keep_close = _INT(3)
        as_data = _INT(1)
        builder.call(hint, [address, for_reading, keep_close, as_data])

    return types.none(array, index), emit


@intrinsic
def multiply_add(_: Context, a: NumbaType, b: NumbaType, c: NumbaType) -> Definition:
    """Give ``a·b + c``, rounded the same way wherever it is used."""
    return _vector(a, b, c), _llvm_function("fmuladd")


@intrinsic
def absolute(_: Context, vector: NumbaType) -> Definition:
    """Give the magnitude of each lane."""
    return _vector(vector), _llvm_function("fabs")


@intrinsic
def root(_: Context, vector: NumbaType) -> Definition:
    """Give the square root of each lane."""
    return _vector(vector), _llvm_function("sqrt")


@intrinsic
def float_with_bits(_: Context, vector: NumbaType) -> Definition:
    """Take each lane as a whole number, and give the float that has those bits."""

    def write(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
        return builder.bitcast(builder.fptosi(value, _INTS), _VECTOR)

    return _vector(vector), _lanewise(write)


@intrinsic
def if_below(
    _: Context, a: NumbaType, b: NumbaType, then: NumbaType, otherwise: NumbaType
) -> Definition:
    """Give `then` in the lanes where ``a < b``, and `otherwise` in the rest."""

    def write(
        builder: ir.IRBuilder, left: ir.Value, right: ir.Value, yes: ir.Value, no: ir.Value
    ) -> ir.Value:
        return builder.select(builder.fcmp_ordered("<", left, right), yes, no)

    return _vector(a, b, then, otherwise), _lanewise(write)


@intrinsic
def lesser(_: Context, a: NumbaType, b: NumbaType) -> Definition:
    """Give the smaller of two values in each lane. Neither may be NaN.

    With `if_below`, LLVM would update a least value in memory by a masked store, which is slow.
    """
    return _vector(a, b), _llvm_function("minnum", flags=("nnan", "nsz"))


@step
def greater(a: Vector, b: Vector) -> Vector:
    """Give the larger of two values in each lane."""
    return if_below(a, b, b, a)


@step
def first_lanes(count: int) -> Vector:
    """Give 1 in the first `count` lanes and 0 in the rest, to mask the end of a row."""
    return if_below(load(_LANE_NUMBERS, (0,)), count, 1.0, 0.0)


@intrinsic
def bits_below(_: Context, a: NumbaType, b: NumbaType) -> Definition:
    """Give an integer whose bit i tells whether ``a < b`` in lane i."""

    def write(builder: ir.IRBuilder, left: ir.Value, right: ir.Value) -> ir.Value:
        flags = builder.bitcast(builder.fcmp_ordered("<", left, right), ir.IntType(LANES))
        return builder.zext(flags, ir.IntType(64))

    return types.int64(a, b), _lanewise(write)


@intrinsic
def lowest_bit(_: Context, bits: NumbaType) -> Definition:
    """Give the position of an integer's lowest set bit, or 64 if none is set."""

    def emit(
        context: Context, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        zero_is_undefined = ir.IntType(1)(False)
        return builder.cttz(values[0], zero_is_undefined)

    return types.int64(types.int64), emit


@intrinsic
def count_bits(_: Context, bits: NumbaType) -> Definition:
    """Give the number of an integer's set bits."""

    def emit(
        context: Context, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.ctpop(values[0])

    return types.int64(types.int64), emit


@intrinsic
def total(_: Context, vector: NumbaType) -> Definition:
    """Give the sum of the lanes, in float64."""

    def write(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
        sums = builder.fpext(value, ir.VectorType(ir.DoubleType(), LANES))
        while sums.type.count > 1:
            half = sums.type.count // 2
            low = _shuffle(builder, sums, sums, range(half))
            high = _shuffle(builder, sums, sums, range(half, 2 * half))
            sums = builder.fadd(low, high)
        return builder.extract_element(sums, _INT(0))

    return types.float64(vector), _lanewise(write)


@intrinsic(prefer_literal=True)
def slide(_: Context, first: NumbaType, second: NumbaType, start: NumbaType) -> Definition | None:
    """Give eight lanes of `first` and `second` joined end to end, from the constant `start` on."""
    if not isinstance(start, types.IntegerLiteral):
        return None
    lanes = range(start.literal_value, start.literal_value + LANES)

    def emit(
        context: Context, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        return _shuffle(builder, values[0], values[1], lanes)

    return _vector(first, second, start), emit


@intrinsic
def unzip(_: Context, first: NumbaType, second: NumbaType) -> Definition:
    """Give the even lanes and the odd lanes of `first` and `second` joined end to end."""

    def emit(
        context: Context, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        even = _shuffle(builder, values[0], values[1], range(0, 2 * LANES, 2))
        odd = _shuffle(builder, values[0], values[1], range(1, 2 * LANES, 2))
        return context.make_tuple(builder, signature.return_type, [even, odd])

    return types.UniTuple(_vector, 2)(first, second), emit
