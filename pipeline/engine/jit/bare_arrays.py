"""Contiguous arrays as kernels see them most cheaply: a pointer and a shape.

numba's own arrays carry strides and a count of references, and test each index for being negative. That makes their
code slower to run, and several times as slow to compile. A bare array has one axis or two, and offers only `len`,
`shape`, and reading or writing one item. An index must not be negative, and nothing checks it.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import lower_builtin, lower_getattr, models, register_model, type_callable

# Callers do not pass an intrinsic's first argument, the typing context, so its signature cannot check them.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic

_INT = ir.IntType(64)
_DATA, _ROWS, _COLUMNS = range(3)


class _Bare(types.Type):
    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype = dtype
        self.ndim = ndim
        super().__init__(f"Bare{ndim}({dtype})")


@register_model(_Bare)
class _BareModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Bare) -> None:
        pointer = manager.lookup(kind.dtype).get_data_type().as_pointer()
        super().__init__(manager, kind, ir.LiteralStructType([pointer, _INT, _INT]))


def layout_of(context: Any, builder: Any, kind: Any, array: Any) -> tuple[Any, Any, Any]:
    """LLVM's values for the first item's address, the rows and the columns of a contiguous array, bare or not."""
    if isinstance(kind, _Bare):
        return tuple(builder.extract_value(array, field) for field in (_DATA, _ROWS, _COLUMNS))
    if kind.layout != "C":
        raise TypeError(f"a kernel needs a contiguous array, and was given {kind}")
    own = context.make_array(kind)(context, builder, array)
    shape = cgutils.unpack_tuple(builder, own.shape)
    return own.data, shape[0], shape[1] if len(shape) > 1 else _INT(1)


def _is_named_tuple(kind: Any) -> bool:
    return isinstance(kind, types.BaseNamedTuple)


def _bare_type(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        return _Bare(kind.dtype, kind.ndim)
    if _is_named_tuple(kind):
        return types.BaseTuple.from_types([_bare_type(member) for member in kind], kind.instance_class)
    return kind


def _bared(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        return cgutils.make_anonymous_struct(builder, layout_of(context, builder, kind, value))
    if _is_named_tuple(kind):
        members = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
        return context.make_tuple(builder, _bare_type(kind), [_bared(context, builder, *member) for member in members])
    return value


@intrinsic
def bare(typing: Any, arrays: Any) -> Any:
    """An array, or a named tuple's arrays, made bare. They must be a kernel's arguments, which keeps them alive."""
    return _bare_type(arrays)(arrays), lambda context, builder, _, values: _bared(context, builder, arrays, values[0])


@intrinsic
def rows_of(typing: Any, array: Any, first: Any, end: Any) -> Any:
    """array[first:end], of a bare array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, _, columns = layout_of(context, builder, array, values[0])
        start = builder.gep(data, [builder.mul(values[1], columns)])
        return cgutils.make_anonymous_struct(builder, [start, builder.sub(values[2], values[1]), columns])

    return array(array, types.int64, types.int64), emit


def _carved(kind: _Bare, arguments: tuple[Any, ...]) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pool, room, _ = layout_of(context, builder, arguments[0], values[0])
        rows = values[1]
        columns = values[2] if kind.ndim == 2 else _INT(1)
        size = builder.mul(rows, columns)
        taken = builder.add(builder.load(pool), size)
        with cgutils.if_unlikely(builder, builder.icmp_signed(">=", taken, room)):
            context.call_conv.return_user_exc(builder, MemoryError, ("a kernel's pool of scratch space is too small",))
        start = builder.gep(pool, [builder.add(builder.load(pool), _INT(1))])
        builder.store(taken, pool)
        cgutils.memset(builder, start, builder.mul(size, _INT(8)), 0)
        data = builder.bitcast(start, context.get_data_type(kind.dtype).as_pointer())
        return cgutils.make_anonymous_struct(builder, [data, rows, columns])

    return kind(arguments[0], *[types.int64] * kind.ndim), emit


@intrinsic
def new_ints(typing: Any, pool: Any, length: Any) -> Any:
    """Zeros, carved from a pool of 64-bit integers. Its first item counts those taken: set to 0, it frees them all."""
    return _carved(_Bare(types.int64, 1), (pool, length))


@intrinsic
def new_floats(typing: Any, pool: Any, length: Any) -> Any:
    """As `new_ints`, of doubles."""
    return _carved(_Bare(types.float64, 1), (pool, length))


@intrinsic
def new_table(typing: Any, pool: Any, rows: Any, columns: Any) -> Any:
    """As `new_ints`, with two axes."""
    return _carved(_Bare(types.int64, 2), (pool, rows, columns))


def _is_item(array: Any, index: Any) -> bool:
    indices = getattr(index, "types", [index])  # those of a tuple
    is_whole = all(isinstance(each, types.Integer) for each in indices)
    return isinstance(array, _Bare) and is_whole and len(indices) == array.ndim


def _item_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array, index, *_ = signature.args
    data, _, columns = layout_of(context, builder, array, values[0])
    if array.ndim == 1:
        return builder.gep(data, [context.cast(builder, values[1], index, types.int64)], inbounds=True)
    indices = zip(cgutils.unpack_tuple(builder, values[1]), index, strict=True)
    row, column = (context.cast(builder, value, kind, types.int64) for value, kind in indices)
    return builder.gep(data, [builder.add(builder.mul(row, columns), column)], inbounds=True)


type_callable(len)(lambda context: lambda array: types.int64 if isinstance(array, _Bare) else None)
type_callable(operator.getitem)(lambda context: lambda array, index: array.dtype if _is_item(array, index) else None)
type_callable(operator.setitem)(lambda context: lambda array, index, x: types.none if _is_item(array, index) else None)


@extending.infer_getattr
class _Attributes(AttributeTemplate):
    key = _Bare

    def resolve_shape(self, array: _Bare) -> Any:
        return types.UniTuple(types.int64, array.ndim)


@lower_getattr(_Bare, "shape")
def _shape(context: Any, builder: Any, kind: _Bare, array: Any) -> Any:
    return cgutils.pack_array(builder, layout_of(context, builder, kind, array)[_ROWS : _ROWS + kind.ndim])


@lower_builtin(len, _Bare)
def _length(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_value(values[0], _ROWS)


@lower_builtin(operator.getitem, _Bare, types.Integer)
@lower_builtin(operator.getitem, _Bare, types.BaseTuple)
def _get(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return context.unpack_value(builder, signature.return_type, _item_address(context, builder, signature, values))


@lower_builtin(operator.setitem, _Bare, types.Integer, types.Any)
@lower_builtin(operator.setitem, _Bare, types.BaseTuple, types.Any)
def _set(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    dtype = signature.args[0].dtype
    item = context.cast(builder, values[2], signature.args[2], dtype)
    context.pack_value(builder, dtype, item, _item_address(context, builder, signature, values))
    return context.get_dummy_value()
