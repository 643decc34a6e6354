"""Dual numbers for Numba: a value with its derivatives, which arithmetic carries along.

A formula written with the operators and the functions here gives plain values for floats, and
exact derivatives for duals. The derivatives are one LLVM vector, so they cost little.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from bayes_irl.policy.kernel.compiling import INTERNAL, inline

Number = Any  # a float, or a dual number

_OPTIONS = {"jit_options": {**INTERNAL, "forceinline": True}}
_FUSED = {"flags": ["contract"]}
_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(32)
_UNARY = ir.FunctionType(_DOUBLE, [_DOUBLE])


class Dual(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Dual{width}")

    @property
    def vector(self) -> ir.VectorType:
        return ir.VectorType(_DOUBLE, self.width)

    @property
    def layout(self) -> ir.LiteralStructType:
        return ir.LiteralStructType([_DOUBLE, self.vector])


@register_model(Dual)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Dual) -> None:
        super().__init__(manager, kind, kind.layout)


def _made(builder: Any, kind: Dual, value: Any, slopes: Any) -> Any:
    dual = builder.insert_value(ir.Constant(kind.layout, None), value, 0)
    return builder.insert_value(dual, slopes, 1)


def _repeated(builder: Any, kind: Dual, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(kind.vector, None), value, _INDEX(0))
    everywhere = ir.Constant(ir.VectorType(_INDEX, kind.width), None)
    return builder.shuffle_vector(first, first, everywhere)


def _scaled(builder: Any, kind: Dual, factor: Any, dual: Any) -> Any:
    return builder.fmul(_repeated(builder, kind, factor), builder.extract_value(dual, 1), **_FUSED)


@intrinsic(prefer_literal=True)
def zero_of_width(typing: Any, width: Any) -> Any:
    """The dual number 0 with so many derivatives, which must be known when it is compiled."""
    kind = Dual(width.literal_value)
    return kind(width), lambda *_: ir.Constant(kind.layout, None)


@intrinsic
def value_of(typing: Any, x: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_value(args[0], 0) if isinstance(x, Dual) else args[0]

    return types.float64(x if isinstance(x, Dual) else types.float64), emit


@intrinsic
def variable(typing: Any, value: Any, place: Any, like: Any) -> Any:
    """A number of the same kind as `like`, whose derivative is 1 at this place, if any."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not isinstance(like, Dual):
            return args[0]
        places = ir.Constant(like.vector, [float(k) for k in range(like.width)])
        is_own = builder.fcmp_ordered("==", places, _repeated(builder, like, args[1]))
        return _made(builder, like, args[0], builder.uitofp(is_own, like.vector))

    return like(types.float64, types.float64, like), emit


@intrinsic
def chain(typing: Any, value: Any, slope: Any, x: Any) -> Any:
    """A function of x, given its value and its derivative there."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not isinstance(x, Dual):
            return args[0]
        return _made(builder, x, args[0], _scaled(builder, x, args[1], args[2]))

    return x(types.float64, types.float64, x), emit


@intrinsic
def chain_two(typing: Any, value: Any, by_x: Any, x: Any, by_y: Any, y: Any) -> Any:
    """The same for a function of two numbers of one kind."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not isinstance(x, Dual):
            return args[0]
        parts = _scaled(builder, x, args[1], args[2]), _scaled(builder, x, args[3], args[4])
        return _made(builder, x, args[0], builder.fadd(*parts, **_FUSED))

    return x(types.float64, types.float64, x, types.float64, x), emit


@intrinsic
def slope_at(typing: Any, x: Any, place: Any) -> Any:
    """One derivative. A float has none."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not isinstance(x, Dual):
            return _DOUBLE(0.0)
        return builder.extract_element(builder.extract_value(args[0], 1), args[1])

    return types.float64(x, types.int64), emit


@intrinsic
def narrow_zero(typing: Any, like: Any) -> Any:
    """0 with only eight derivatives, for a long calculation on few inputs; or the float 0."""
    if isinstance(like, Dual):
        return Dual(8)(like), lambda *_: ir.Constant(Dual(8).layout, None)
    return types.float64(like), lambda *_: _DOUBLE(0.0)


@intrinsic
def add_slopes(typing: Any, table: Any, row: Any, factor: Any, x: Any) -> Any:
    """Add factor × the derivatives of x to a row of a table that is exactly as wide as they."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(table)(context, builder, args[0]).data
        start = builder.gep(data, [builder.mul(args[1], args[1].type(x.width))])
        address = builder.bitcast(start, x.vector.as_pointer())
        added = _scaled(builder, x, args[2], args[3])
        total = builder.fadd(builder.load(address, align=8, typ=x.vector), added, **_FUSED)
        builder.store(total, address, align=8)
        return context.get_dummy_value()

    return types.none(table, types.int64, types.float64, x), emit


@intrinsic
def _root(typing: Any, x: Any) -> Any:
    """One instruction. Numba's `math.sqrt` is a call, around which every vector must be saved."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.call(builder.module.declare_intrinsic("llvm.sqrt", [_DOUBLE], _UNARY), args)

    return types.float64(types.float64), emit


@intrinsic
def borrowed(typing: Any, array: Any) -> Any:
    """The array without its reference count, which would take a lock for each view of each row.

    The original must outlive it, as an argument of the outermost function does.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (owner, *_) = args[0].type.elements
        return builder.insert_value(args[0], ir.Constant(owner, None), 0)

    return array(array), emit


def _define(operation: Callable[..., Any], rule: Callable[..., tuple[float, float, float]]) -> None:
    """An operator on duals, from its value and its derivatives in each operand."""
    rule = inline(rule)

    def both(x: Number, y: Number) -> Number:
        value, by_x, by_y = rule(value_of(x), value_of(y))
        return chain_two(value, by_x, x, by_y, y)

    def left(x: Number, y: Number) -> Number:
        value, by_x, _ = rule(value_of(x), value_of(y))
        return chain(value, by_x, x)

    def right(x: Number, y: Number) -> Number:
        value, _, by_y = rule(value_of(x), value_of(y))
        return chain(value, by_y, y)

    def choose(x: Number, y: Number) -> Number:
        if isinstance(x, Dual):
            return both if isinstance(y, Dual) else left
        return right if isinstance(y, Dual) else None

    overload(operation, **_OPTIONS)(choose)


_define(operator.add, lambda x, y: (x + y, 1.0, 1.0))
_define(operator.sub, lambda x, y: (x - y, 1.0, -1.0))
_define(operator.mul, lambda x, y: (x * y, y, x))
_define(operator.truediv, lambda x, y: (x / y, 1 / y, -x / y**2))


@overload(operator.neg, **_OPTIONS)
def _negative(x: Number) -> Number:
    def negative(x: Number) -> Number:
        return chain(-value_of(x), -1.0, x)

    return negative if isinstance(x, Dual) else None


@inline
def constant(value: float, like: Number) -> Number:
    return variable(value, -1, like)


@inline
def exp(x: Number) -> Number:
    value = math.exp(value_of(x))
    return chain(value, value, x)


@inline
def log(x: Number) -> Number:
    return chain(math.log(value_of(x)), 1 / value_of(x), x)


@inline
def sqrt(x: Number) -> Number:
    value = _root(value_of(x))
    return chain(value, 0.5 / value, x)


@inline
def asinh(x: Number) -> Number:
    size = abs(value_of(x))
    root = _root(1 + size * size)
    return chain(math.copysign(math.log(size + root), value_of(x)), 1 / root, x)


@inline
def sinh(x: Number) -> Number:
    growth = math.exp(value_of(x))
    return chain(0.5 * (growth - 1 / growth), 0.5 * (growth + 1 / growth), x)


@inline
def saturated(x: Number, bound: float) -> Number:
    """Close to x while that is well within ±bound, which it never passes."""
    shrink = 1 / _root(1 + (value_of(x) / bound) ** 2)
    return chain(value_of(x) * shrink, shrink**3, x)
