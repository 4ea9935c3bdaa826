"""Vector operations on neighbouring coefficients, for the kernels of the bit-plane coder.

LLVM lowers them for any processor. They obey NUMBA_BOUNDSCHECK as ordinary indexing does.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from softbit import Array

GROUP = 32
"""How many coefficients `above` looks at."""

ROW = 8
"""How many values `add_row` adds."""


def _vector(context: Any, builder: Any, kind: Any, array: Any, start: Any, lanes: int) -> Any:
    """Return a pointer to `array[start : start + lanes]`."""
    fields = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        for index in (start, builder.add(start, start.type(lanes - 1))):
            cgutils.do_boundscheck(context, builder, index, fields.nitems)
    vector = ir.VectorType(context.get_data_type(kind.dtype), lanes)
    return builder.bitcast(builder.gep(fields.data, [start]), vector.as_pointer())


def _splat(builder: Any, value: Any, like: Any) -> Any:
    single = builder.insert_element(like.type(None), builder.trunc(value, like.type.element), ir.IntType(32)(0))
    return builder.shuffle_vector(single, single, ir.VectorType(ir.IntType(32), like.type.count)(None))


def _above(typing: Any, array: Any, start: Any, floor: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        group = builder.load(_vector(context, builder, array, args[0], args[1], GROUP), align=1)
        flags = builder.icmp_signed(">", group, _splat(builder, args[2], group))
        return builder.zext(builder.bitcast(flags, ir.IntType(GROUP)), ir.IntType(64))

    return types.int64(array, types.int64, types.int64), generate


def _add_row(typing: Any, array: Any, start: Any, window: Any, first: Any, factor: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        target = _vector(context, builder, array, args[0], args[1], ROW)
        row = builder.load(_vector(context, builder, window, args[2], args[3], ROW), align=1)
        scaled = builder.mul(row, _splat(builder, args[4], row))
        builder.store(builder.add(builder.load(target, align=1), scaled), target, align=1)
        return context.get_dummy_value()

    return types.none(array, types.int64, window, types.int64, types.int64), generate


def _lowest(typing: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], cgutils.false_bit)

    return types.int64(types.int64), generate


above: Callable[[Array, int, int], int] = intrinsic(_above)
"""`above(array, start, floor)` has bit `i` set if `array[start + i] > floor`, for signed integers."""

add_row: Callable[[Array, int, Array, int, int], None] = intrinsic(_add_row)
"""`add_row(array, start, window, first, factor)` adds `factor * window[first:][:ROW]` to `array[start:][:ROW]`."""

lowest: Callable[[int], int] = intrinsic(_lowest)
"""The number of the lowest bit that is set."""
