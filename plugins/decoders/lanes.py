"""Short vectors as values in Numba kernels: 32 lanes of `int16`, or 8 of `float32`.

They are LLVM's own vectors, which it lowers to whatever the processor has. Nothing here checks bounds.
Numba's cache watches only a kernel's own file: after changing this one, delete the `__pycache__` beside it.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

INT16_LANES = 32
FLOAT32_LANES = 8

Vector = Any
"""Supports `+`, `-`, `*` and `/`."""

_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.is_float = dtype, dtype == types.float32
        self.count = {types.int16: INT16_LANES, types.float32: FLOAT32_LANES}[dtype]
        super().__init__(f"Vector({dtype})")

    @property
    def llvm(self) -> Any:
        return ir.VectorType(ir.FloatType() if self.is_float else ir.IntType(16), self.count)


register_model(_VectorType)(lambda manager, vector: models.PrimitiveModel(manager, vector, vector.llvm))


def _shuffled(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order))


def _less(builder: Any, vector: _VectorType, a: Any, b: Any) -> Any:
    return builder.fcmp_ordered("<", a, b) if vector.is_float else builder.icmp_signed("<", a, b)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = signature.args[0]
    assert array.layout == "C"
    data = context.make_array(array)(context, builder, arguments[0]).data
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, _VectorType(array.dtype).llvm.as_pointer()), [index])


@_intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Return vector number `index` of a contiguous array, counting through all its axes."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=1)

    return _VectorType(array.dtype)(array, index), build


@_intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write what `load` reads."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=1)
        return context.get_dummy_value()

    return types.none(array, index, _VectorType(array.dtype)), build


@_intrinsic
def splat(typing: Any, value: Any) -> Any:
    """Fill the lanes with a number: as `float32` if it is a float, else as `int16`."""
    vector = _VectorType(types.float32 if isinstance(value, types.Float) else types.int16)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lane = context.cast(builder, arguments[0], signature.args[0], vector.dtype)
        first = builder.insert_element(ir.Constant(vector.llvm, None), lane, ir.IntType(32)(0))
        return _shuffled(builder, first, first, [0] * vector.count)

    return vector(value), build


@_intrinsic
def first_lane(typing: Any, vector: Any) -> Any:
    """Fill the lanes with the first one."""
    return vector(vector), lambda _, builder, __, values: _shuffled(builder, values[0], values[0], [0] * vector.count)


@_intrinsic
def minimum(typing: Any, a: Any, b: Any) -> Any:
    return a(a, a), lambda _, builder, __, values: builder.select(_less(builder, a, *values), *values)


@_intrinsic
def fused(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """Return `a * b + c` for floats, in one instruction where there is one."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fadd(builder.fmul(*values[:2], flags=["contract"]), values[2], flags=["contract"])

    return a(a, a, a), build


@_intrinsic
def interleaved(typing: Any, even: Any, odd: Any) -> Any:
    """Return the two vectors that hold `even[0], odd[0], even[1], odd[1]` and so on."""
    order = [lane + half for lane in range(even.count) for half in (0, even.count)]

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        halves = [_shuffled(builder, values[0], values[1], part) for part in (order[: even.count], order[even.count :])]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(even, 2)(even, even), build


@_intrinsic
def interleaved_less(typing: Any, even: Any, even_limit: Any, odd: Any, odd_limit: Any) -> Any:
    """Return a `uint64` whose bits, from the lowest, are `even[0] < even_limit[0]`, `odd[0] < odd_limit[0]` ..."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # Each comparison fills both bytes of its lane, so a blend of bytes does the interleaving.
        octets = ir.VectorType(ir.IntType(8), 64)
        evens, odds = (
            builder.bitcast(builder.sext(_less(builder, even, *pair), even.llvm), octets)
            for pair in (values[:2], values[2:])
        )
        blend = _shuffled(builder, evens, odds, [byte + 64 * (byte % 2) for byte in range(64)])
        return builder.bitcast(builder.icmp_signed("<", blend, ir.Constant(octets, None)), ir.IntType(64))

    return types.uint64(even, even, even, even), build


def _define(operation: Callable[..., Any], for_integers: str, for_floats: str) -> None:
    @type_callable(operation)  # type: ignore[untyped-decorator]
    def _typing(context: Any) -> Any:
        return lambda a, b: a if isinstance(a, _VectorType) and a == b else None

    @lower_builtin(operation, _VectorType, _VectorType)  # type: ignore[untyped-decorator]
    def _build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, for_floats if signature.return_type.is_float else for_integers)(*values)


_define(operator.add, "add", "fadd")
_define(operator.sub, "sub", "fsub")
_define(operator.mul, "mul", "fmul")
_define(operator.truediv, "sdiv", "fdiv")
