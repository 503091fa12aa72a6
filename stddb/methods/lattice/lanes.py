"""Sixteen bytes as one value in a kernel. LLVM turns each operation into one vector instruction.

numba vectorises loops by itself, but not a recurrence from one lane to the next.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 16
_VECTOR = ir.VectorType(ir.IntType(8), LANES)


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


register_model(_Lanes)(_LanesModel)
_TYPE = _Lanes()


def _elementwise(instruction: str) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, name = ir.FunctionType(_VECTOR, [_VECTOR] * 2), f"llvm.{instruction}.v{LANES}i8"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

    return intrinsic(lambda typing, first, second: (_TYPE(_TYPE, _TYPE), generate))


def _shuffle(sources: list[int]) -> Callable[..., Any]:
    """A source of ``LANES`` gives zero."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        mask = ir.Constant(ir.VectorType(ir.IntType(32), LANES), sources)
        return builder.shuffle_vector(values[0], ir.Constant(_VECTOR, None), mask)

    return intrinsic(lambda typing, lanes: (_TYPE(_TYPE), generate))


def _load(typing: Any, table: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = context.make_array(table)(context, builder, values[0]).data
        offset = builder.mul(values[1], values[1].type(LANES))
        pointer = builder.bitcast(builder.gep(rows, [offset]), _VECTOR.as_pointer())
        return builder.load(pointer, align=1)

    return _TYPE(table, types.uint64), generate


def _last(typing: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(values[0], ir.IntType(32)(LANES - 1))

    return types.uint8(_TYPE), generate


load = intrinsic(_load)  # a row of a contiguous uint8 table of shape (rows, LANES)
last = intrinsic(_last)
plus = _elementwise("uadd.sat")  # stops at 255
least = _elementwise("umin")
up_one = _shuffle([LANES, *range(LANES - 1)])
up_two = _shuffle([LANES, LANES, *range(LANES - 2)])
spread_first = _shuffle([0] * LANES)
