"""A vector of doubles or singles for numba, with one restart or chain on each lane.

Explicit vectors stay in registers and need no alias checks, which loops left to the auto-vectoriser cannot promise.
Every operation works lane by lane, so a restart's numbers do not depend on the width or on its neighbours.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable

from pipeline.engine.jit import vector_ir
from pipeline.engine.jit.bare_arrays import intrinsic, layout_of
from pipeline.engine.jit.vector_ir import INDEX, Vector, common_vector, on_common_vectors

Vec = Any  # a Vector, inside compiled code
Width = tuple[int, ...]  # as many zeros as there are lanes: a tuple's length is part of its compiled type


def _arithmetic(instruction: str, *symbols: Callable[..., Any]) -> None:
    lower = on_common_vectors(lambda builder, a, b: getattr(builder, instruction)(a, b))
    for symbol in symbols:
        type_callable(symbol)(lambda context: lambda a, b: common_vector(a, b))
        for operands in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
            lower_builtin(symbol, *operands)(lower)


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fsub", operator.sub, operator.isub)
_arithmetic("fmul", operator.mul, operator.imul)
_arithmetic("fdiv", operator.truediv, operator.itruediv)


def _lane_by_lane(operands: tuple[Any, ...], emit: Callable[..., Any], result: Any = None) -> Any:
    """An intrinsic's signature and lowering, for operands that are vectors or numbers."""
    vector = common_vector(*operands)
    return vector and ((result or vector)(*operands), on_common_vectors(emit))


def _lowered(result: Any, arguments: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    return result(*arguments), lambda context, builder, _, values: emit(builder, *values)


def _address(context: Any, builder: Any, signature: Any, values: Any, vector: Vector) -> Any:
    data, _, _ = layout_of(context, builder, signature.args[0], values[0])
    start = builder.gep(data, [builder.mul(values[1], ir.IntType(64)(vector.width))])
    return builder.bitcast(start, vector.in_llvm.as_pointer())


def _columns(context: Any, builder: Any, signature: Any, values: Any, vector: Vector) -> tuple[Any, Any]:
    """The address of array[row, first], and which lanes from there on are still in that row."""
    data, _, n_columns = layout_of(context, builder, signature.args[0], values[0])
    start = builder.gep(data, [builder.add(builder.mul(values[1], n_columns), values[2])])
    lanes = ir.Constant(ir.VectorType(INDEX, vector.width), list(range(vector.width)))
    n_left = vector_ir.everywhere(builder, builder.trunc(builder.sub(n_columns, values[2]), INDEX), vector.width)
    return builder.bitcast(start, vector.in_llvm.as_pointer()), builder.icmp_signed("<", lanes, n_left)


@intrinsic
def at(typing: Any, array: Any, index: Any) -> Any:
    """`array[index]` of a contiguous array of integers, without the test for a negative index."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, _, _ = layout_of(context, builder, array, values[0])
        return context.cast(builder, builder.load(builder.gep(data, [values[1]])), array.dtype, types.int64)

    return types.int64(array, types.int64), emit


@intrinsic
def zeros(typing: Any, width: Any) -> Any:
    """A vector of zeros, with a lane for each item of `width`. Others take their width from it, as `like`."""
    zero = ir.Constant(ir.VectorType(ir.DoubleType(), len(width)), None)
    return _lowered(Vector(len(width)), (width,), lambda builder, _: zero)


@intrinsic
def zeros_for(typing: Any, array: Any, width: Any) -> Any:
    """As `zeros`, in the precision of the array."""
    vector = Vector(len(width), is_single=array.dtype == types.float32)
    return _lowered(vector, (array, width), lambda *_: ir.Constant(vector.in_llvm, None))


@intrinsic
def splat(typing: Any, number: Any, like: Any) -> Any:
    """A number on every lane."""
    return _lane_by_lane((number, like), lambda builder, x, _: x)


@intrinsic
def load(typing: Any, array: Any, slot: Any, like: Any) -> Any:
    """Row `slot` of a contiguous [slot, lane] array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, like), align=4)

    return like(array, types.int64, like), emit


@intrinsic
def store(typing: Any, array: Any, slot: Any, vector: Any) -> Any:
    """Write row `slot` of a contiguous [slot, lane] array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values, vector), align=4)

    return types.none(array, types.int64, vector), emit


@intrinsic
def load_columns(typing: Any, array: Any, row: Any, first: Any, like: Any) -> Any:
    """array[row, first:], of contiguous doubles, for as many lanes as `like` has. Lanes past the row's end get 1."""
    vector = Vector(like.width)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return vector_ir.masked_load(builder, *_columns(context, builder, signature, values, vector), vector.in_llvm)

    return vector(array, types.int64, types.int64, like), emit


@intrinsic
def store_columns(typing: Any, array: Any, row: Any, first: Any, vector: Any) -> Any:
    """Write array[row, first:], of contiguous doubles. Lanes past the row's end are left out."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector_ir.masked_store(builder, *_columns(context, builder, signature, values, vector), values[3])

    return types.none(array, types.int64, types.int64, vector), emit


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c."""
    return _lane_by_lane((a, b, c), vector_ir.fma)


@intrinsic
def if_less(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """On each lane, `then` if a < b, else `otherwise`."""

    def emit(builder: Any, x: Any, y: Any, yes: Any, no: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", x, y), yes, no)

    return _lane_by_lane((a, b, then, otherwise), emit)


@intrinsic
def any_less(typing: Any, a: Any, b: Any) -> Any:
    """Whether a < b on some lane."""

    def emit(builder: Any, x: Any, y: Any) -> Any:
        mask = builder.bitcast(builder.fcmp_ordered("<", x, y), ir.IntType(x.type.count))
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return _lane_by_lane((a, b), emit, types.boolean)


@intrinsic
def lanes_less(typing: Any, a: Any, b: Any) -> Any:
    """The set of lanes on which a < b, as an integer with a bit for each."""

    def emit(builder: Any, x: Any, y: Any) -> Any:
        return builder.zext(builder.bitcast(builder.fcmp_ordered("<", x, y), ir.IntType(x.type.count)), ir.IntType(64))

    return _lane_by_lane((a, b), emit, types.int64)


@intrinsic
def on_lanes(typing: Any, lanes: Any, a: Any) -> Any:
    """`a` on a set of lanes, and 0 on the others."""

    def emit(builder: Any, bits: Any, x: Any) -> Any:
        is_in = builder.bitcast(builder.trunc(bits, ir.IntType(a.width)), ir.VectorType(ir.IntType(1), a.width))
        return builder.select(is_in, x, ir.Constant(x.type, None))

    return _lowered(a, (types.int64, a), emit)


@intrinsic
def larger(typing: Any, a: Any, b: Any) -> Any:
    """On each lane, max(a, b)."""
    return _lane_by_lane((a, b), vector_ir.larger)


@intrinsic
def smaller(typing: Any, a: Any, b: Any) -> Any:
    """On each lane, min(a, b)."""
    return _lane_by_lane((a, b), vector_ir.smaller)


@intrinsic
def largest_lane(typing: Any, a: Any) -> Any:
    """The largest of a vector's doubles."""

    def emit(builder: Any, x: Any) -> Any:
        shift = a.width // 2
        while shift:
            turned = ir.Constant(ir.VectorType(INDEX, a.width), [lane ^ shift for lane in range(a.width)])
            x = vector_ir.larger(builder, x, builder.shuffle_vector(x, x, turned))
            shift //= 2
        return builder.extract_element(x, INDEX(0))

    return _lane_by_lane((a,), emit, types.float64)


@intrinsic
def joined(typing: Any, a: Any, b: Any) -> Any:
    """Two vectors of doubles, end to end."""
    lanes = ir.Constant(ir.VectorType(INDEX, 2 * a.width), list(range(2 * a.width)))
    return _lowered(Vector(2 * a.width), (a, a), lambda builder, x, y: builder.shuffle_vector(x, y, lanes))


@intrinsic
def first_of_each(typing: Any, a: Any, width: Any) -> Any:
    """Each run of as many lanes as `width` has items is filled with its first."""
    firsts = ir.Constant(ir.VectorType(INDEX, a.width), [lane - lane % len(width) for lane in range(a.width)])
    return _lowered(a, (a, width), lambda builder, x, _: builder.shuffle_vector(x, x, firsts))


@intrinsic
def sqrt(typing: Any, a: Any) -> Any:
    """The square root."""
    return _lane_by_lane((a,), lambda builder, x: vector_ir.call_llvm(builder, "sqrt", x))


@intrinsic
def floor(typing: Any, a: Any) -> Any:
    """The largest whole number that is at most a."""
    return _lane_by_lane((a,), lambda builder, x: vector_ir.call_llvm(builder, "floor", x))


@intrinsic
def exponent(typing: Any, a: Any) -> Any:
    """floor(log2(a)), and -1023 for a zero or subnormal."""
    return _lowered(a, (a,), vector_ir.exponent)


@intrinsic
def unit_scale(typing: Any, a: Any) -> Any:
    """2 ** -exponent(a). Multiplying by it is exact."""
    return _lowered(a, (a,), vector_ir.unit_scale)


@intrinsic
def power_of_two(typing: Any, power: Any) -> Any:
    """2 ** power for a whole power of at most 0; and 0 where that would be subnormal."""

    def emit(builder: Any, x: Any) -> Any:
        return vector_ir.two_to(builder, vector_ir.smaller(builder, x, vector_ir.constant(x, 0.0)))

    return _lane_by_lane((power,), emit)


@intrinsic
def trailing_zeros(typing: Any, bits: Any) -> Any:
    """The place of the lowest set bit of an integer that is not 0."""
    return _lowered(types.int64, (types.int64,), lambda builder, x: builder.cttz(x, ir.IntType(1)(0)))


@intrinsic
def scaled_log(typing: Any, a: Any, power: Any) -> Any:
    """log(a * 2**power), for doubles a >= 0, to within a few ulps."""
    return _lane_by_lane((a, power), vector_ir.scaled_log)


@intrinsic
def log(typing: Any, a: Any) -> Any:
    """log(a), to within 1e-13 of itself, for a from 1e-307 to 1e307; in singles, 4e-7 from 1e-37 to 1e38."""
    return _lane_by_lane((a,), vector_ir.log)


@intrinsic
def exp(typing: Any, a: Any) -> Any:
    """e ** a, to within 1e-13 of itself; in singles, 1e-6. It is 0 where it would be subnormal, and never infinite."""
    return _lane_by_lane((a,), vector_ir.exp)


@intrinsic
def sine(typing: Any, a: Any) -> Any:
    """sin(a), for an angle of at most pi / 2 either way, to within 1e-13; in singles, 3e-7."""
    return _lane_by_lane((a,), vector_ir.sine)


@intrinsic
def single(typing: Any, a: Any) -> Any:
    """Doubles, rounded to singles: half as many registers, and shorter series in the functions above."""
    singles = Vector(a.width, is_single=True)
    return _lowered(singles, (a,), lambda builder, x: builder.fptrunc(x, singles.in_llvm))


@intrinsic
def double(typing: Any, a: Any) -> Any:
    """Singles as doubles. Doubles stay as they are."""
    doubles = Vector(a.width)
    return _lowered(doubles, (a,), lambda builder, x: builder.fpext(x, doubles.in_llvm))


@intrinsic
def rounded(typing: Any, a: Any, like: Any) -> Any:
    """Doubles, in the precision of `like`."""
    return _lowered(like, (a, like), lambda builder, x, _: builder.fptrunc(x, like.in_llvm))


@intrinsic
def flush_subnormals(typing: Any, like: Any) -> Any:
    """If `like` is singles, have this thread take subnormal numbers as 0. Returns the mode, for `restore_mode`.

    Some x86 processors take a hundred times as long over them. Other processors are left as they are.
    """
    return _lowered(types.int32, (like,), lambda builder, _: vector_ir.flush_subnormals(builder, like.is_single))


@intrinsic
def restore_mode(typing: Any, mode: Any) -> Any:
    """Undo `flush_subnormals`."""
    return _lowered(types.none, (types.int32,), vector_ir.set_mode)
