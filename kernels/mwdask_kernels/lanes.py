"""Eight numbers that kernels treat as one, so that eight small problems are solved by the instructions for one.

The compiler cannot do this by itself, since it cannot tell that the rows of a workspace do not overlap. The vectors
here are LLVM's own, which it maps to whatever the processor has. A truth value is 1 or 0 in each lane.
"""

import operator
from collections.abc import Callable

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Signature
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)
_ZEROS = _VECTOR([0.0] * WIDTH)
_ONES = _VECTOR([1.0] * WIDTH)

_Operation = Callable[[ir.IRBuilder, ir.Value, ir.Value], ir.Value]
_Intrinsic = tuple[Signature, Callable[[BaseContext, ir.IRBuilder, Signature, list[ir.Value]], ir.Value | None]]


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="mwdask_lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: types.Type) -> None:
        super().__init__(manager, kind, _VECTOR)


def _define(symbols: tuple[Callable[..., object], ...], operation: _Operation) -> None:
    for symbol in symbols:
        type_callable(symbol)(lambda _: lambda a, b: _LANES if a == b == _LANES else None)
        lower_builtin(symbol, _LANES, _LANES)(lambda _, builder, __, values: operation(builder, *values))


def _comparison(sign: str) -> _Operation:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), _ONES, _ZEROS)


def _is_true(builder: ir.IRBuilder, truths: ir.Value) -> ir.Value:
    return builder.fcmp_ordered("!=", truths, _ZEROS)


_FUSING = ("contract",)
_define((operator.add, operator.iadd), lambda builder, a, b: builder.fadd(a, b, flags=_FUSING))
_define((operator.sub, operator.isub), lambda builder, a, b: builder.fsub(a, b, flags=_FUSING))
_define((operator.mul,), lambda builder, a, b: builder.fmul(a, b, flags=_FUSING))
_define((operator.truediv,), lambda builder, a, b: builder.fdiv(a, b))
_define((operator.lt,), _comparison("<"))
_define((operator.gt,), _comparison(">"))


def _row_address(context: BaseContext, builder: ir.IRBuilder, kind: types.Array, values: list[ir.Value]) -> ir.Value:
    data = context.make_array(kind)(context, builder, values[0]).data
    first = builder.gep(data, [builder.mul(values[1], values[1].type(WIDTH))])
    return builder.bitcast(first, _VECTOR.as_pointer())


@intrinsic
def get(_: object, array: types.Array, row: types.Integer) -> _Intrinsic:
    """A row of a contiguous array with `WIDTH` columns."""

    def generate(context: BaseContext, builder: ir.IRBuilder, _: Signature, values: list[ir.Value]) -> ir.Value:
        return builder.load(_row_address(context, builder, array, values), align=8)

    return _LANES(array, types.intp), generate


@intrinsic
def put(_: object, array: types.Array, row: types.Integer, lanes: types.Type) -> _Intrinsic:
    """The inverse of `get`."""

    def generate(context: BaseContext, builder: ir.IRBuilder, _: Signature, values: list[ir.Value]) -> None:
        builder.store(values[2], _row_address(context, builder, array, values), align=8)

    return types.void(array, types.intp, _LANES), generate


@intrinsic
def spread(_: object, number: types.Float) -> _Intrinsic:
    """The same number in every lane."""

    def generate(_: BaseContext, builder: ir.IRBuilder, __: Signature, values: list[ir.Value]) -> ir.Value:
        first = builder.insert_element(_ZEROS, values[0], _INDEX(0))
        return builder.shuffle_vector(first, _ZEROS, ir.VectorType(_INDEX, WIDTH)([0] * WIDTH))

    return _LANES(types.float64), generate


@intrinsic
def where(_: object, truths: types.Type, yes: types.Type, no: types.Type) -> _Intrinsic:
    """As in NumPy."""

    def generate(_: BaseContext, builder: ir.IRBuilder, __: Signature, values: list[ir.Value]) -> ir.Value:
        return builder.select(_is_true(builder, values[0]), values[1], values[2])

    return _LANES(_LANES, _LANES, _LANES), generate


@intrinsic
def magnitude(_: object, lanes: types.Type) -> _Intrinsic:
    """The absolute values."""

    def generate(_: BaseContext, builder: ir.IRBuilder, __: Signature, values: list[ir.Value]) -> ir.Value:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{WIDTH}f64"), values)

    return _LANES(_LANES), generate


@intrinsic
def in_any(_: object, truths: types.Type) -> _Intrinsic:
    """Whether some lane is not zero."""

    def generate(_: BaseContext, builder: ir.IRBuilder, __: Signature, values: list[ir.Value]) -> ir.Value:
        bits = builder.bitcast(_is_true(builder, values[0]), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_LANES), generate
