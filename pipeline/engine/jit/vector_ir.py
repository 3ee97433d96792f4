"""The LLVM code behind `lanes`: numba's type for a vector, and the elementary functions on it.

Each function takes LLVM's builder and vectors of one type, and returns a vector.
"""

import math
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

INDEX = ir.IntType(32)
_FRACTION_BITS = 52  # of a double
_BIAS = 1023  # of its exponent
_ROUNDER = 0x4330000000000000  # the bits of 2**52, whose low bits can hold a small integer
_SINGLE_FRACTION_BITS = 23
_SINGLE_BIAS = 127
_SINGLE_ROOT_OF_A_HALF = 0x3F3504F3  # its bits
_IS_X86 = binding.get_process_triple().startswith("x86_64")
_SUBNORMALS_ARE_ZERO = 0x8040  # the bits of its mode for results, and for operands


class Vector(types.Type):
    """numba's type for so many doubles, or singles.

    In its arithmetic, a plain number stands for itself on every lane, and singles that meet doubles become doubles.
    """

    def __init__(self, width: int, *, is_single: bool = False) -> None:
        self.width = width
        self.is_single = is_single
        super().__init__(f"Vector{width}" + "s" * is_single)

    @property
    def in_llvm(self) -> Any:
        """LLVM's type for it."""
        return ir.VectorType(ir.FloatType() if self.is_single else ir.DoubleType(), self.width)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.in_llvm)


def common_vector(*operands: Any) -> Vector | None:
    """The most precise of the vectors among these types, if they have one width and the rest are numbers."""
    vectors = [operand for operand in operands if isinstance(operand, Vector)]
    has_one_width = len({vector.width for vector in vectors}) == 1
    if not has_one_width or not all(isinstance(operand, Vector | types.Number) for operand in operands):
        return None
    return min(vectors, key=lambda vector: vector.is_single)


def on_common_vectors(emit: Callable[..., Any]) -> Callable[..., Any]:
    """A lowering that gives `emit` all its operands as their `common_vector`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector: Any = common_vector(*signature.args)
        operands = []
        for kind, value in zip(signature.args, values, strict=True):
            if not isinstance(kind, Vector):
                number = context.cast(builder, value, kind, types.float32 if vector.is_single else types.float64)
                value = everywhere(builder, number, vector.width)
            elif kind != vector:
                value = builder.fpext(value, vector.in_llvm)
            operands.append(value)
        return emit(builder, *operands)

    return lower


def everywhere(builder: Any, number: Any, width: int) -> Any:
    """A vector with the number on every lane."""
    first = builder.insert_element(ir.Constant(ir.VectorType(number.type, width), None), number, INDEX(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(INDEX, width), None))


def _call(builder: Any, name: str, result: Any, *operands: Any) -> Any:
    signature = ir.FunctionType(result, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), operands)


def masked_load(builder: Any, address: Any, mask: Any, doubles: Any) -> Any:
    """The doubles at an address on the lanes of the mask, and 1 on the others, whose memory is not touched."""
    ones = ir.Constant(doubles, [1.0] * doubles.count)
    return _call(builder, f"llvm.masked.load.v{doubles.count}f64.p0", doubles, address, INDEX(8), mask, ones)


def masked_store(builder: Any, address: Any, mask: Any, x: Any) -> None:
    """Write the lanes of the mask."""
    _call(builder, f"llvm.masked.store.v{x.type.count}f64.p0", ir.VoidType(), x, address, INDEX(8), mask)


def flush_subnormals(builder: Any, is_wanted: bool) -> Any:
    """Change x86's floating-point mode, and return what it was."""
    place = cgutils.alloca_once_value(builder, INDEX(0))
    if _IS_X86:
        _call(builder, "llvm.x86.sse.stmxcsr", ir.VoidType(), place)
    mode = builder.load(place)
    if is_wanted:
        set_mode(builder, builder.or_(mode, INDEX(_SUBNORMALS_ARE_ZERO)))
    return mode


def set_mode(builder: Any, mode: Any) -> None:
    """Set x86's floating-point mode."""
    if _IS_X86:
        _call(builder, "llvm.x86.sse.ldmxcsr", ir.VoidType(), cgutils.alloca_once_value(builder, mode))


def _is_single(x: Any) -> bool:
    return isinstance(x.type.element, ir.FloatType)


def constant(like: Any, number: float) -> Any:
    """The number on every lane. An int gives integers of as many bits as `like` has."""
    element = ir.IntType(32 if _is_single(like) else 64) if isinstance(number, int) else like.type.element
    return ir.Constant(ir.VectorType(element, like.type.count), [number] * like.type.count)


def call_llvm(builder: Any, name: str, *operands: Any) -> Any:
    """One of LLVM's own functions, such as "sqrt"."""
    vector = operands[0].type
    return _call(builder, f"llvm.{name}.v{vector.count}f{32 if _is_single(operands[0]) else 64}", vector, *operands)


def fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c."""
    return call_llvm(builder, "fmuladd", a, b, c)


def larger(builder: Any, x: Any, y: Any) -> Any:
    """max(x, y)."""
    return builder.select(builder.fcmp_ordered(">", x, y), x, y)


def smaller(builder: Any, x: Any, y: Any) -> Any:
    """min(x, y)."""
    return builder.select(builder.fcmp_ordered("<", x, y), x, y)


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    """The sum of coefficients[i] * x**i."""
    total = constant(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = fma(builder, total, x, constant(x, coefficient))
    return total


def _bits(builder: Any, x: Any) -> Any:
    return builder.bitcast(x, constant(x, 0).type)


def _biased_exponent(builder: Any, x: Any) -> Any:
    return builder.lshr(_bits(builder, x), constant(x, _FRACTION_BITS))


def exponent(builder: Any, x: Any) -> Any:
    """floor(log2(x)), of doubles."""
    shifted = builder.bitcast(builder.or_(_biased_exponent(builder, x), constant(x, _ROUNDER)), x.type)
    return builder.fsub(shifted, constant(x, 2.0**_FRACTION_BITS + _BIAS))


def unit_scale(builder: Any, x: Any) -> Any:
    """2 ** -exponent(x), of doubles."""
    negated = builder.sub(constant(x, 2 * _BIAS), _biased_exponent(builder, x))
    return builder.bitcast(builder.shl(negated, constant(x, _FRACTION_BITS)), x.type)


def two_to(builder: Any, power: Any) -> Any:
    """2 ** power for a whole power that does not overflow; and 0 where that would be subnormal."""
    fraction_bits, bias = (_SINGLE_FRACTION_BITS, _SINGLE_BIAS) if _is_single(power) else (_FRACTION_BITS, _BIAS)
    power = larger(builder, power, constant(power, -float(bias)))
    in_low_bits = builder.fadd(power, constant(power, 2.0**fraction_bits + bias))
    return builder.bitcast(builder.shl(_bits(builder, in_low_bits), constant(power, fraction_bits)), power.type)


def _near_one(builder: Any, x: Any) -> tuple[Any, Any]:
    """(m, e), where x = m * 2**e and m is in [sqrt(1/2), sqrt(2))."""
    if not _is_single(x):
        centred = builder.fmul(x, constant(x, math.sqrt(2)))
        return builder.fmul(x, unit_scale(builder, centred)), exponent(builder, centred)
    shift = constant(x, _SINGLE_FRACTION_BITS)
    twos = builder.ashr(builder.sub(_bits(builder, x), constant(x, _SINGLE_ROOT_OF_A_HALF)), shift)
    m = builder.bitcast(builder.sub(_bits(builder, x), builder.shl(twos, shift)), x.type)
    return m, builder.sitofp(twos, x.type)


def _log(builder: Any, m: Any, twos: Any, terms: int) -> Any:
    """log(m * 2**twos), for m as `_near_one` gives it:

    log m = 2 atanh s = 2 (s + s**3 / 3 + ...),    where s = (m - 1) / (m + 1) is within 0.172 of 0
    """
    s = builder.fdiv(builder.fsub(m, constant(m, 1.0)), builder.fadd(m, constant(m, 1.0)))
    series = _polynomial(builder, builder.fmul(s, s), [2 / odd for odd in range(1, 2 * terms, 2)])
    return fma(builder, twos, constant(m, math.log(2)), builder.fmul(s, series))


def scaled_log(builder: Any, x: Any, twos: Any) -> Any:
    """log(x * 2**twos), of doubles."""
    m, own_twos = _near_one(builder, builder.fmul(x, constant(x, 2.0**64)))  # No subnormal number stays one.
    result = _log(builder, m, builder.fadd(own_twos, builder.fsub(twos, constant(x, 64.0))), terms=11)
    return builder.select(builder.fcmp_ordered("==", x, constant(x, 0.0)), constant(x, -math.inf), result)


def log(builder: Any, x: Any) -> Any:
    """log(x)."""
    return _log(builder, *_near_one(builder, x), terms=4 if _is_single(x) else 8)


def exp(builder: Any, x: Any) -> Any:
    """e ** x."""
    least, most, terms = (-100.0, 88.0, 7) if _is_single(x) else (-750.0, 709.0, 12)
    x = smaller(builder, larger(builder, x, constant(x, least)), constant(x, most))
    twos = call_llvm(builder, "floor", fma(builder, x, constant(x, 1 / math.log(2)), constant(x, 0.5)))
    rest = fma(builder, twos, constant(x, -math.log(2)), x)  # within 0.35 of 0
    series = _polynomial(builder, rest, [1 / math.factorial(power) for power in range(terms)])
    return builder.fmul(series, two_to(builder, twos))


def sine(builder: Any, x: Any) -> Any:
    """sin(x)."""
    coefficients = [(-1) ** term / math.factorial(2 * term + 1) for term in range(6 if _is_single(x) else 9)]
    return builder.fmul(x, _polynomial(builder, builder.fmul(x, x), coefficients))
