"""This teaches numba the rows of `lanes.py`, as vectors of the processor."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from aquifer.flow.lanes import LANES

# An intrinsic is called without its first argument, which mypy cannot know.
_intrinsic: Callable[[Callable], Any] = intrinsic


class _Row(types.Type):
    """This is numba's type for one row of lanes."""


_ROW = _Row("row of lanes")
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_ARRAY = types.Array(types.float64, 2, "C")


@register_model(_Row)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _kinds(array: Any) -> tuple[Any, Any, Any]:
    """Return the type of a contiguous array, and that of its rows both for numba and for LLVM."""
    if array.ndim == 1:
        return types.Array(types.float64, 1, "C"), types.float64, ir.DoubleType()
    return _ARRAY, _ROW, _VECTOR


def _address(context: Any, builder: Any, array: Any, row: Any, kind: Any = _ARRAY) -> Any:
    first, stored = context.make_array(kind)(context, builder, array).data, _kinds(kind)[2]
    return builder.gep(builder.bitcast(first, stored.as_pointer()), [row], source_etype=stored)


@_intrinsic
def get(typing: Any, array: Any, row: Any) -> Any:
    kind, read, stored = _kinds(array)

    def code(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load(
            _address(context, builder, given[0], given[1], kind), align=8, typ=stored
        )

    return read(kind, types.intp), code


@_intrinsic
def get_tile(typing: Any, array: Any, first: Any, stride: Any) -> Any:
    """Read `LANES` rows that are `stride` apart, as a tuple."""

    def code(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        array, row, stride = given
        rows = []
        for _ in range(LANES):
            rows.append(builder.load(_address(context, builder, array, row), align=8, typ=_VECTOR))
            row = builder.add(row, stride)
        return context.make_tuple(builder, signature.return_type, rows)

    return types.UniTuple(_ROW, LANES)(_ARRAY, types.intp, types.intp), code


@_intrinsic
def total(typing: Any, row: Any) -> Any:
    """Add up the lanes of a row, by pairs."""

    def code(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        sums, half = given[0], LANES
        while half := half // 2:
            swapped = ir.VectorType(ir.IntType(32), LANES)([lane ^ half for lane in range(LANES)])
            sums = builder.fadd(sums, builder.shuffle_vector(sums, sums, swapped))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float64(_ROW), code


@_intrinsic
def put(typing: Any, array: Any, row: Any, value: Any) -> Any:
    kind, written, _ = _kinds(array)

    def code(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        builder.store(given[2], _address(context, builder, given[0], given[1], kind), align=8)
        return context.get_dummy_value()

    return types.void(kind, types.intp, written), code


def _teach(operations: tuple[Callable, ...], instruction: str) -> None:
    """Teach numba an operation on two rows, or on a row and a number that stands in every lane."""

    @_intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def code(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            other = given[1]
            if right != _ROW:
                other = _VECTOR(None)
                for lane in range(LANES):
                    other = builder.insert_element(other, given[1], ir.IntType(32)(lane))
            return getattr(builder, instruction)(given[0], other, flags=["contract"])

        return _ROW(_ROW, _ROW if right == _ROW else types.float64), code

    def for_rows(left: Any, right: Any) -> Any:
        def implementation(left: Any, right: Any) -> Any:
            return apply(left, right)

        return implementation if left == _ROW else None

    for operation in operations:
        overload(operation)(for_rows)


_teach((operator.add, operator.iadd), "fadd")
_teach((operator.sub, operator.isub), "fsub")
_teach((operator.mul,), "fmul")

MACHINE_CODE = {"get": get, "get_tile": get_tile, "put": put, "total": total}
