"""Eight numbers in one vector register.

The derivatives of a value lie side by side, and there are too few of them for LLVM to vectorise a
loop over them. Where registers are narrower, it splits each operation.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FUSED = ["contract"]

Lanes = Any  # as compiled code holds them


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Of the element args[1] of the contiguous array args[0], counted as if it were flat."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


@intrinsic
def zeros(typing: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return ir.Constant(_VECTOR, [0.0] * LANES)

    return _LANES(), emit


@intrinsic
def load(typing: Any, array: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return _LANES(array, types.int64), emit


@intrinsic
def store(typing: Any, array: Any, at: Any, values: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=8)
        return context.get_dummy_value()

    return types.none(array, types.int64, _LANES), emit


@intrinsic
def add(typing: Any, total: Any, weight: Any, values: Any) -> Any:
    """total + weight × values."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total, weight, values = args
        spread = ir.Constant(_VECTOR, ir.Undefined)
        for lane in range(LANES):
            spread = builder.insert_element(spread, weight, ir.IntType(32)(lane))
        return builder.fadd(total, builder.fmul(spread, values, flags=_FUSED), flags=_FUSED)

    return _LANES(_LANES, types.float64, _LANES), emit
