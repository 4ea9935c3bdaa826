"""Vectors of eight `float32` as values in Numba kernels, for frames or list paths side by side.

Eight is what one instruction can permute at will on AVX2 and AVX-512 alike, and a bit for each lane fills a byte.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from softbit.plugins._parts.simd.lanes import _defined, _Lanes

OCTET = 8

_INDEX = ir.IntType(32)
_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), OCTET), ir.VectorType(_INDEX, OCTET)
_SIGN = -(1 << 31)

_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


class _Octet(types.Type):  # type: ignore[misc]
    pass


_octet = _Octet("octet")
register_model(_Octet)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _pointer(context: Any, builder: Any, kind: Any, array: Any, start: Any, vector: Any = _FLOATS) -> Any:
    assert kind.layout == "C" and context.get_data_type(kind.dtype) == vector.element
    fields = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, start, builder.sub(fields.nitems, start.type(OCTET - 1)))
    return builder.bitcast(builder.gep(fields.data, [start]), vector.as_pointer())


def _spread(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, OCTET)(None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, _INTEGERS([0] * OCTET))


@_intrinsic
def load(typing: Any, array: Any, start: Any) -> Any:
    """Return `array[start:][:8]`. Only NUMBA_BOUNDSCHECK checks the bounds."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, array, *values), align=4, typ=_FLOATS)

    return _octet(array, types.intp), generate


@_intrinsic
def store(typing: Any, array: Any, start: Any, vector: Any) -> Any:
    """Set `array[start:][:8]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _pointer(context, builder, array, *values[:2]), align=4)

    return types.none(array, types.intp, _octet), generate


@_intrinsic
def prefetch(typing: Any, array: Any, start: Any) -> Any:
    """Start to bring `array[start]` into the second-level cache. It may lie out of bounds."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), _INDEX(0), _INDEX(2), _INDEX(1)])

    return types.none(array, types.intp), generate


@_intrinsic
def splat(typing: Any, value: Any) -> Any:
    """Return a number in every lane."""
    return _octet(types.float32), lambda _, builder, __, values: _spread(builder, values[0])


@_intrinsic
def below(typing: Any, a: Any, b: Any) -> Any:
    """Return an integer with a bit for each lane, from the lowest, that is set where `a < b`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(builder.fcmp_ordered("<", *values), ir.IntType(OCTET)), ir.IntType(64))

    return types.int64(_octet, _octet), generate


@_intrinsic
def where_below(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Return `then` in the lanes where `a < b`, and `otherwise` in the rest."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *values[:2]), *values[2:])

    return _octet(*[_octet] * 4), generate


@_intrinsic
def picked(typing: Any, vector: Any, indices: Any, start: Any, base: Any, otherwise: Any) -> Any:
    """Lane i is `vector[indices[start + i] % 8]` where that index, an `int32`, is at least `base`; else `otherwise`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _pointer(context, builder, indices, values[1], values[2], _INTEGERS)
        wanted, result = builder.load(pointer, align=4, typ=_INTEGERS), _FLOATS(None)
        if "+avx2" in context.codegen().magic_tuple()[2]:  # LLVM does not find this instruction by itself
            kind = ir.FunctionType(_FLOATS, [_FLOATS, _INTEGERS])
            permute = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx2.permps")
            result = builder.call(permute, [values[0], wanted])
        else:
            for lane in map(_INDEX, range(OCTET)):
                source = builder.and_(builder.extract_element(wanted, lane), _INDEX(OCTET - 1))
                result = builder.insert_element(result, builder.extract_element(values[0], source), lane)
        return builder.select(builder.icmp_unsigned(">=", wanted, _spread(builder, values[3])), result, values[4])

    return _octet(_octet, indices, types.intp, types.int32, _octet), generate


@_intrinsic
def transposed(typing: Any, array: Any, starts: Any, offset: Any) -> Any:
    """Return eight vectors: lane i of vector j is `array[starts[i] + offset + j]`."""
    steps = [
        (1, [0, 8, 1, 9, 4, 12, 5, 13], [2, 10, 3, 11, 6, 14, 7, 15]),
        (2, [0, 1, 8, 9, 4, 5, 12, 13], [2, 3, 10, 11, 6, 7, 14, 15]),
        (4, [0, 1, 2, 3, 8, 9, 10, 11], [4, 5, 6, 7, 12, 13, 14, 15]),
    ]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        firsts, rows = context.make_array(starts)(context, builder, values[1]).data, []
        for lane in range(OCTET):
            start = builder.add(builder.load(builder.gep(firsts, [_INDEX(lane)])), values[2])
            rows.append(builder.load(_pointer(context, builder, array, values[0], start), align=4, typ=_FLOATS))
        for bit, low, high in steps:
            rows = [
                builder.shuffle_vector(rows[i & ~bit], rows[i | bit], _INTEGERS(high if i & bit else low))
                for i in range(OCTET)
            ]
        return context.make_tuple(builder, signature.return_type, [rows[i] for i in (0, 2, 1, 3, 4, 6, 5, 7)])

    return types.UniTuple(_octet, OCTET)(array, starts, types.intp), generate


@_intrinsic
def side_by_side(typing: Any, low: Any, high: Any) -> Any:
    """Return the vector of 16 lanes that two octets make."""
    order = ir.VectorType(_INDEX, 2 * OCTET)(list(range(2 * OCTET)))
    return _Lanes(types.float32)(_octet, _octet), lambda _, builder, __, values: builder.shuffle_vector(*values, order)


def _bits(builder: Any, vector: Any, mask: int) -> Any:
    integers = ir.VectorType(_INDEX, vector.type.count)
    return builder.and_(builder.bitcast(vector, integers), integers([mask] * integers.count))


@_intrinsic
def magnitude(typing: Any, vector: Any) -> Any:
    """Return the absolute values."""
    return _octet(_octet), lambda _, builder, __, values: builder.bitcast(_bits(builder, values[0], ~_SIGN), _FLOATS)


def _min_sum(builder: Any, a: Any, b: Any) -> Any:
    """sign(a) sign(b) min(|a|, |b|). The bits of magnitudes have the order of integers."""
    x, y = _bits(builder, a, ~_SIGN), _bits(builder, b, ~_SIGN)
    sign = builder.xor(_bits(builder, a, _SIGN), _bits(builder, b, _SIGN))
    return builder.bitcast(builder.or_(builder.select(builder.icmp_signed("<", x, y), x, y), sign), a.type)


def _binary(emit: Callable[..., Any], function: Any = None) -> Any:
    """Define a function of two vectors for kernels, from one that emits its instructions."""
    function = function or (lambda a, b: NotImplemented)
    type_callable(function)(lambda context: lambda a, b: _octet if a == b == _octet else None)
    lower_builtin(function, _Octet, _Octet)(lambda context, builder, _, values: emit(builder, *values))
    return function


min_sum = _defined(_binary(_min_sum), _min_sum, 2)  # for 16 lanes too
smaller = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
larger = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_binary(lambda builder, a, b: builder.fadd(a, b, flags=["contract"]), operator.add)
_binary(lambda builder, a, b: builder.fsub(a, b), operator.sub)
_binary(lambda builder, a, b: builder.fmul(a, b, flags=["contract"]), operator.mul)
