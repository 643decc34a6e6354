"""Reading tomorrow's value from its table.

A table has a stage for the quota and one for each tier. Point j of a stage is spacing × j² short
of that stage's end: the value's features are as wide as the sd of the usage still to come, which
grows as the square root of its mean. Between points the value is a cubic in j.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numba

from bayes_irl.arrays import Floats
from bayes_irl.policy.kernel.compiling import inline

STENCIL = 4  # points that a cubic takes

# For routines that allocate nothing. Counting references to their arrays would double their time.
routine: Callable[..., Any] = numba.njit(
    fastmath={"contract", "reassoc"}, error_model="numpy", no_cpython_wrapper=True
)


class Tomorrow(NamedTuple):
    """One day's table, at values[start:], with so many points for each stage in turn."""

    values: Floats
    start: int
    points: int
    stages: int
    density: float  # 1 / spacing
    foresight: float


@inline
def locate(left: float, count: int, density: float) -> tuple[float, float]:
    """The first point of the cubic for so much left, and how far past that point it is."""
    place = math.sqrt(left * density if left > 0 else 0.0)
    place = place if place < count - 1 else count - 1.0
    first = numba.float64(numba.int32(place)) - 1
    first = first if first < count - STENCIL else float(count - STENCIL)
    first = first if first > 0 else 0.0
    return first, place - first


@inline
def cubic_weights(t: float) -> tuple[float, float, float, float]:
    """Lagrange's, for points at 0, 1, 2 and 3."""
    low, high = t * (t - 1), (t - 2) * (t - 3)
    return (1 - t) * high * (1 / 6), t * high * 0.5, (3 - t) * low * 0.5, (t - 2) * low * (1 / 6)


@inline
def interpolate(values: Floats, at: int, t: float) -> float:
    w0, w1, w2, w3 = cubic_weights(t)
    return float(w0 * values[at] + w1 * values[at + 1] + w2 * values[at + 2] + w3 * values[at + 3])


@inline
def value_at(tomorrow: Tomorrow, stage: int, left: float) -> float:
    first, t = locate(left, tomorrow.points, tomorrow.density)
    at = tomorrow.start + stage * tomorrow.points + int(first)
    return float(interpolate(tomorrow.values, at, t))


@inline
def stage_after(usage: float, knots: Floats, option: int, stages: int) -> tuple[int, float]:
    """The stage in which this usage ends, and the usage at which that stage would."""
    for stage in range(stages):
        if usage < knots[option, stage]:
            return stage, knots[option, stage]
    return stages - 1, 0.0  # past the last knot nothing changes any more
