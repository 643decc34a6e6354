"""Reading tomorrow's value from its table.

A table has a stage for the quota and one for each tier. Point j of a stage is spacing × j² short
of that stage's end: the value's features are as wide as the sd of the usage still to come, which
grows as the square root of its mean. Between points the value is a cubic in j.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
from numba import types
from numba.extending import intrinsic

from bayes_irl.arrays import Floats

STENCIL = 4  # points that a cubic takes

# For helpers that allocate nothing, and become part of the loops that call them. They do not count
# references to their arrays, which would take most of their time. So one that returns an array, as
# in a `Tomorrow`, may be called only by another of them. `_nrt` is a private option of Numba's.
routine: Callable[..., Any] = numba.njit(
    fastmath={"contract", "reassoc"},
    error_model="numpy",
    forceinline=True,
    no_cpython_wrapper=True,
    _nrt=False,
)


@intrinsic
def root(typing: Any, x: Any) -> Any:
    """The square root as one instruction. Numba's own is a library call in a scalar loop."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.call(builder.module.declare_intrinsic("llvm.sqrt", [args[0].type]), args)

    return types.float64(types.float64), emit


class Tomorrow(NamedTuple):
    """One day's table, at values[start:], with so many points for each stage in turn."""

    values: Floats
    start: int
    points: int
    stages: int
    density: float  # 1 / spacing
    foresight: float


@routine
def locate(left: float, count: int, density: float) -> tuple[float, float]:
    """The first point of the cubic for so much left, and how far past that point it is."""
    place = root(left * density if left > 0 else 0.0)
    place = place if place < count - 1 else count - 1.0
    first = numba.float64(numba.int32(place)) - 1
    first = first if first < count - STENCIL else float(count - STENCIL)
    first = first if first > 0 else 0.0
    return first, place - first


@routine
def cubic_weights(t: float) -> tuple[float, float, float, float]:
    """Lagrange's, for points at 0, 1, 2 and 3."""
    low, high = t * (t - 1), (t - 2) * (t - 3)
    return (1 - t) * high * (1 / 6), t * high * 0.5, (3 - t) * low * 0.5, (t - 2) * low * (1 / 6)


@routine
def value_at(tomorrow: Tomorrow, stage: int, left: float) -> float:
    values, at = tomorrow.values, tomorrow.start + stage * tomorrow.points
    if left <= 0:
        return float(values[at])
    first, past = locate(left, tomorrow.points, tomorrow.density)
    at += int(first)
    w0, w1, w2, w3 = cubic_weights(past)
    return float(w0 * values[at] + w1 * values[at + 1] + w2 * values[at + 2] + w3 * values[at + 3])


@routine
def stage_after(usage: float, knots: Floats, option: int, stages: int) -> tuple[int, float]:
    """The stage in which this usage ends, and the usage at which that stage would."""
    for stage in range(stages):
        if usage < knots[option, stage]:
            return stage, knots[option, stage]
    return stages - 1, 0.0  # past the last knot nothing changes any more
