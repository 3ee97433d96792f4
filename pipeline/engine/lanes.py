"""A vector of doubles for numba, one restart on each lane.

Explicit vectors stay in registers and need no alias checks, which loops left to the auto-vectoriser cannot promise.
Every operation works lane by lane, so a restart's numbers do not depend on the width or on its neighbours.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

Vec = Any  # a Vector, inside compiled code
Width = tuple[int, ...]  # as many zeros as there are lanes: a tuple's length is part of its compiled type

# Callers do not pass an intrinsic's first argument, the typing context, so its signature cannot check them.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic

_DOUBLE = ir.DoubleType()
_INT = ir.IntType(64)
_INDEX = ir.IntType(32)
_FRACTION_BITS = 52  # of a double
_BIAS = 1023  # of its exponent
_ROUNDER = 0x4330000000000000  # the bits of 2**52, whose low bits can hold a small integer


class Vector(types.Type):
    """numba's type for so many doubles. Two of one width can be added, subtracted, multiplied and divided."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Vector{width}")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(_DOUBLE, vector.width))


def _arithmetic(symbol: Callable[..., Any], instruction: str) -> None:
    type_callable(symbol)(lambda context: lambda a, b: a if isinstance(a, Vector) and a == b else None)
    lower_builtin(symbol, Vector, Vector)(lambda context, builder, _, args: getattr(builder, instruction)(*args))


_arithmetic(operator.add, "fadd")
_arithmetic(operator.sub, "fsub")
_arithmetic(operator.mul, "fmul")
_arithmetic(operator.truediv, "fdiv")


def _lowered(result: Any, arguments: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    return result(*arguments), lambda context, builder, _, values: emit(builder, *values)


def _constant(like: Any, number: float) -> Any:
    element = _INT if isinstance(number, int) else _DOUBLE
    return ir.Constant(ir.VectorType(element, like.type.count), [number] * like.type.count)


def _fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    signature = ir.FunctionType(a.type, [a.type] * 3)
    name = f"llvm.fmuladd.v{a.type.count}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), [a, b, c])


def _address(context: Any, builder: Any, signature: Any, values: Any, width: int) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    start = builder.gep(data, [builder.mul(values[1], _INT(width))])
    return builder.bitcast(start, ir.VectorType(_DOUBLE, width).as_pointer())


@intrinsic
def at(typing: Any, array: Any, index: Any) -> Any:
    """`array[index]` of a contiguous array of integers, without the test for a negative index."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return context.cast(builder, builder.load(builder.gep(data, [values[1]])), array.dtype, types.int64)

    return types.int64(array, types.int64), emit


@intrinsic
def zeros(typing: Any, width: Any) -> Any:
    """A vector of zeros, with a lane for each item of `width`. Others take their width from it, as `like`."""
    zero = ir.Constant(ir.VectorType(_DOUBLE, len(width)), None)
    return _lowered(Vector(len(width)), (width,), lambda builder, _: zero)


@intrinsic
def splat(typing: Any, number: Any, like: Any) -> Any:
    """A number on every lane."""

    def emit(builder: Any, x: Any, other: Any) -> Any:
        first = builder.insert_element(other, x, _INDEX(0))
        return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INDEX, like.width), None))

    return _lowered(like, (types.float64, like), emit)


@intrinsic
def load(typing: Any, array: Any, slot: Any, like: Any) -> Any:
    """Row `slot` of a contiguous [slot, lane] array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, like.width), align=8)

    return like(array, types.int64, like), emit


@intrinsic
def store(typing: Any, array: Any, slot: Any, vector: Any) -> Any:
    """Write row `slot` of a contiguous [slot, lane] array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values, vector.width), align=8)

    return types.none(array, types.int64, vector), emit


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c."""
    return _lowered(a, (a, b, c), _fma)


@intrinsic
def if_less(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """On each lane, `then` if a < b, else `otherwise`."""

    def emit(builder: Any, x: Any, y: Any, yes: Any, no: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", x, y), yes, no)

    return _lowered(a, (a, b, then, otherwise), emit)


@intrinsic
def any_less(typing: Any, a: Any, b: Any) -> Any:
    """Whether a < b on some lane."""

    def emit(builder: Any, x: Any, y: Any) -> Any:
        mask = builder.bitcast(builder.fcmp_ordered("<", x, y), ir.IntType(a.width))
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return _lowered(types.boolean, (a, b), emit)


def _biased_exponent(builder: Any, x: Any) -> Any:
    return builder.lshr(builder.bitcast(x, _constant(x, 0).type), _constant(x, _FRACTION_BITS))


def _exponent(builder: Any, x: Any) -> Any:
    shifted = builder.bitcast(builder.or_(_biased_exponent(builder, x), _constant(x, _ROUNDER)), x.type)
    return builder.fsub(shifted, _constant(x, 2.0**_FRACTION_BITS + _BIAS))


def _unit_scale(builder: Any, x: Any) -> Any:
    negated = builder.sub(_constant(x, 2 * _BIAS), _biased_exponent(builder, x))
    return builder.bitcast(builder.shl(negated, _constant(x, _FRACTION_BITS)), x.type)


@intrinsic
def exponent(typing: Any, a: Any) -> Any:
    """floor(log2(a)), and -1023 for a zero or subnormal."""
    return _lowered(a, (a,), _exponent)


@intrinsic
def unit_scale(typing: Any, a: Any) -> Any:
    """2 ** -exponent(a). Multiplying by it is exact."""
    return _lowered(a, (a,), _unit_scale)


@intrinsic
def power_of_two(typing: Any, power: Any) -> Any:
    """2 ** power for a whole power of at most 0; and 0 where that would be subnormal."""

    def emit(builder: Any, x: Any) -> Any:
        least = _constant(x, -float(_BIAS))
        most = _constant(x, 0.0)
        x = builder.select(builder.fcmp_ordered("<", x, least), least, x)
        x = builder.select(builder.fcmp_ordered(">", x, most), most, x)
        in_low_bits = builder.fadd(x, _constant(x, 2.0**_FRACTION_BITS + _BIAS))
        bits = builder.bitcast(in_low_bits, _constant(x, 0).type)
        return builder.bitcast(builder.shl(bits, _constant(x, _FRACTION_BITS)), x.type)

    return _lowered(power, (power,), emit)


@intrinsic
def trailing_zeros(typing: Any, bits: Any) -> Any:
    """The place of the lowest set bit of an integer that is not 0."""
    return _lowered(types.int64, (types.int64,), lambda builder, x: builder.cttz(x, ir.IntType(1)(0)))


@intrinsic
def scaled_log(typing: Any, a: Any, power: Any) -> Any:
    """log(a * 2**power), for a >= 0, to within a few ulps."""

    def emit(builder: Any, x: Any, twos: Any) -> Any:
        # Lift subnormals, then split x into 2**e * m with m in [sqrt(1/2), sqrt(2)).
        lifted = builder.fmul(x, _constant(x, 2.0**64))
        centred = builder.fmul(lifted, _constant(x, math.sqrt(2)))
        m = builder.fmul(lifted, _unit_scale(builder, centred))
        e = builder.fadd(builder.fsub(_exponent(builder, centred), _constant(x, 64.0)), twos)
        # log m = 2 atanh s, whose series is spent after 11 terms, since |s| < 0.172.
        s = builder.fdiv(builder.fsub(m, _constant(x, 1.0)), builder.fadd(m, _constant(x, 1.0)))
        square = builder.fmul(s, s)
        series = _constant(x, 2 / 21)
        for odd in range(19, 0, -2):
            series = _fma(builder, series, square, _constant(x, 2 / odd))
        result = _fma(builder, e, _constant(x, math.log(2)), builder.fmul(s, series))
        return builder.select(builder.fcmp_ordered("==", x, _constant(x, 0.0)), _constant(x, -math.inf), result)

    return _lowered(a, (a, power), emit)
