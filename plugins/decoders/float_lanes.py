"""Vectors of `LANES` floats for Numba kernels. LLVM maps them to the registers of whatever processor it runs on.

Inside a kernel they take `+`, `-`, `*` and `/`. Every operation treats each lane alike and by itself.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_WORDS = ir.VectorType(ir.IntType(32), LANES)
_MANTISSA_BITS = 23
_SIGN = -(1 << 31)


class _FloatLanes(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("float_lanes")


_vector = _FloatLanes()
register_model(_FloatLanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _floats(value: float) -> Any:
    return ir.Constant(_FLOATS, [float(np.float32(value))] * LANES)


def _words(value: int) -> Any:
    return ir.Constant(_WORDS, [value] * LANES)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _FLOATS.as_pointer())


def _load(typing: Any, array: Any, start: Any) -> Any:
    """Return `array[start : start + LANES]` of a flat `float32` array. Bounds are not checked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4, typ=_FLOATS)

    return _vector(array, types.intp), generate


def _store(typing: Any, array: Any, start: Any, values: Any) -> Any:
    """Set `array[start : start + LANES]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.none(array, types.intp, _vector), generate


def _splat(typing: Any, value: Any) -> Any:
    """Return a number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_floats(0), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, _words(0))

    return _vector(types.float32), generate


def _lanewise(emit: Callable[..., Any]) -> Any:
    """Make a function for kernels out of one that emits the instructions for its vector arguments."""

    def function() -> None:
        raise NotImplementedError("This works only inside a kernel.")

    return _defined(function, emit, emit.__code__.co_argcount - 1)


def _defined(function: Any, emit: Callable[..., Any], arity: int) -> Any:
    def typed(*arguments: Any) -> Any:
        return _vector if arguments == (_vector,) * arity else None

    typers = (lambda a: typed(a), lambda a, b: typed(a, b), lambda a, b, c: typed(a, b, c))
    type_callable(function)(lambda context: typers[arity - 1])
    lower_builtin(function, *[_FloatLanes] * arity)(lambda context, builder, _, values: emit(builder, *values))
    return function


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS] * 3)
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f32"), [a, b, c])


def _masked(builder: Any, values: Any, mask: int) -> Any:
    return builder.and_(builder.bitcast(values, _WORDS), _words(mask))


def _flip(builder: Any, values: Any, signs: Any) -> Any:
    """The values, negated where `signs` is negative."""
    return builder.bitcast(builder.xor(builder.bitcast(values, _WORDS), _masked(builder, signs, _SIGN)), _FLOATS)


def _series(builder: Any, function: Any, degree: int, low: float, high: float, x: Any) -> Any:
    """Evaluate the polynomial that meets `function` at the Chebyshev points of an interval."""
    fitted = np.polynomial.Chebyshev.interpolate(function, degree, (low, high))
    *lower, leading = np.array(fitted.convert(kind=np.polynomial.Polynomial).coef, float).tolist()
    total = _floats(leading)
    for coefficient in reversed(lower):
        total = _multiply_add(builder, total, x, _floats(coefficient))
    return total


def _exp_minus(builder: Any, x: Any) -> Any:
    """exp(-x) for x from 0 to 80, to a relative 2e-5. It is exact at 0."""
    rounder, factor = 1.5 * (1 << _MANTISSA_BITS), _floats(-1 / math.log(2))
    shifted = _multiply_add(builder, x, factor, _floats(rounder))  # its lowest bits are the nearest whole power of 2
    rest = _multiply_add(builder, x, factor, builder.fsub(_floats(rounder), shifted))
    slope = _series(builder, lambda f: np.expm1(f * math.log(2)) / f, 3, -0.5, 0.5, rest)
    mantissa = builder.bitcast(_multiply_add(builder, slope, rest, _floats(1)), _WORDS)
    power = builder.shl(builder.bitcast(shifted, _WORDS), _words(_MANTISSA_BITS))
    return builder.bitcast(builder.add(mantissa, power), _FLOATS)


def _log(builder: Any, x: Any) -> Any:
    """ln(x) for positive x, to 2e-5. It is exact at 1."""
    low, bits = math.sqrt(0.5), builder.bitcast(x, _WORDS)
    power = builder.ashr(builder.sub(bits, _words(int(np.float32(low).view(np.int32)))), _words(_MANTISSA_BITS))
    mantissa = builder.bitcast(builder.sub(bits, builder.shl(power, _words(_MANTISSA_BITS))), _FLOATS)
    rest = builder.fsub(mantissa, _floats(1))
    slope = _series(builder, lambda f: np.log1p(f) / f, 5, low - 1, 2 * low - 1, rest)
    return _multiply_add(builder, slope, rest, builder.fmul(builder.sitofp(power, _FLOATS), _floats(math.log(2))))


load, store, splat = intrinsic(_load), intrinsic(_store), intrinsic(_splat)
multiply_add, flip = _lanewise(_multiply_add), _lanewise(_flip)
exp_minus, log = _lanewise(_exp_minus), _lanewise(_log)
magnitude = _lanewise(lambda builder, x: builder.bitcast(_masked(builder, x, ~_SIGN), _FLOATS))
smaller = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
larger = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
at_most = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<=", a, b), _floats(1), _floats(0)))

_defined(operator.add, lambda builder, a, b: builder.fadd(a, b), 2)
_defined(operator.sub, lambda builder, a, b: builder.fsub(a, b), 2)
_defined(operator.mul, lambda builder, a, b: builder.fmul(a, b), 2)
_defined(operator.truediv, lambda builder, a, b: builder.fdiv(a, b), 2)
