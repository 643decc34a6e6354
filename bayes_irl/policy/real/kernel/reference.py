"""The reference: how a customer would use a day if usage were free.

Log usage on an active day follows Johnson's unbounded family, so it can be skewed and have heavy
tails. Its level, its spread and the odds of an idle day move with the model's own surprises.
"""

import math
from typing import NamedTuple

from bayes_irl.arrays import Floats, Places
from bayes_irl.policy.kernel.compiling import helper, inline
from bayes_irl.policy.real.coefficients import Core, Slot
from bayes_irl.policy.real.kernel.dual import (
    Number,
    asinh,
    constant,
    exp,
    log,
    saturated,
    sinh,
    sqrt,
    value_of,
    variable,
)

FIRST_TERM = len(Core)  # the place of its coefficient
LEAST_VARIATION = 0.01
_MEAN_SIZE = 0.985  # of √(z² + ¼) for a standard normal z
_MOST_SURPRISE, _MOST_MOVE = 6.0, 3.0  # in normal scores, and in log usage
_IDLE_DECAYS = (0.5, 0.96)


class Memory(NamedTuple):
    """What earlier surprises have left."""

    fast: Number  # in log usage
    slow: Number
    spread: Number  # in log variation
    idle_fast: Number  # in log odds
    idle_slow: Number


class Shifts(NamedTuple):
    """What the day's terms add to each `Slot`."""

    level: Number
    spread: Number
    idle: Number
    sensitivity: Number
    barrier: Number
    pack: Number
    pack_need: Number
    pack_cost: Number


class Shape(NamedTuple):
    """Of the log of an active day's usage over its median."""

    variation: Number
    skew: Number
    tails: Number
    bound: Number
    stretch: Number  # √(1 + skew²)
    offset: Number  # asinh(skew)


class Traits(NamedTuple):
    """What follows from a customer's coefficients alone, and so is worked out once."""

    usual: Shape  # on a day that nothing moves, before LEAST_VARIATION
    log_scale: Number
    log_mean_ratio: Number  # of an active day's mean over its median
    gamma_shape: Number  # of a gamma density that is as variable
    active: Number  # the share of days that are not idle


@inline
def coefficient(coefficients: Floats, which: Core, like: Number) -> Number:
    return variable(coefficients[which.value], which.value, like)


@inline
def _shift(
    coefficients: Floats, slots: Places, features: Floats, used: int, slot: int, like: Number
) -> Number:
    total = constant(0.0, like)
    if used >> slot & 1:
        for term in range(len(slots)):
            if slots[term] == slot and features[term] != 0:
                place = FIRST_TERM + term
                total = total + variable(coefficients[place], place, like) * features[term]
    return total


@inline
def shifts_of(coefficients: Floats, slots: Places, features: Floats, like: Number) -> Shifts:
    used = 0  # a bit for each slot, as most have no term
    for term in range(len(slots)):
        used |= 1 << slots[term]
    return Shifts(
        _shift(coefficients, slots, features, used, Slot.level.value, like),
        _shift(coefficients, slots, features, used, Slot.spread.value, like),
        _shift(coefficients, slots, features, used, Slot.idle.value, like),
        _shift(coefficients, slots, features, used, Slot.sensitivity.value, like),
        _shift(coefficients, slots, features, used, Slot.barrier.value, like),
        _shift(coefficients, slots, features, used, Slot.pack.value, like),
        _shift(coefficients, slots, features, used, Slot.pack_need.value, like),
        _shift(coefficients, slots, features, used, Slot.pack_cost.value, like),
    )


@inline
def log_level(traits: Traits, memory: Memory) -> Number:
    """Of the median active day around now, apart from the calendar and the last few days."""
    return traits.log_scale + memory.slow


@inline
def _with_variation(shape: Shape, variation: Number) -> Shape:
    return Shape(variation, shape.skew, shape.tails, shape.bound, shape.stretch, shape.offset)


@inline
def shape_of(coefficients: Floats, traits: Traits, memory: Memory, shifts: Shifts) -> Shape:
    # Only a lull moves the spread. A level that raised it could feed on itself.
    lull = 0.5 * (memory.fast - sqrt(memory.fast * memory.fast + 0.04)) + 0.1
    with_level = coefficient(coefficients, Core.spread_level, lull) * lull
    moved = exp(saturated(memory.spread + with_level, 2.0) + shifts.spread)
    return _with_variation(traits.usual, traits.usual.variation * moved + LEAST_VARIATION)


@inline
def widened(shape: Shape, sd: float) -> Shape:
    """With a further independent error in log usage."""
    if sd == 0:
        return shape
    return _with_variation(shape, sqrt(shape.variation * shape.variation + sd * sd))


@inline
def idle_odds(coefficients: Floats, memory: Memory, shifts: Shifts) -> Number:
    """The log odds of an idle day."""
    like = memory.slow
    with_level = coefficient(coefficients, Core.idle_level, like) * memory.fast
    runs = memory.idle_fast + memory.idle_slow
    return coefficient(coefficients, Core.idle, like) + shifts.idle + runs + with_level


@inline
def normal_score(shape: Shape, deviation: Number) -> tuple[Number, Number]:
    """Of log usage this far above its median, and that score's derivative."""
    inner = deviation * shape.tails / shape.variation + shape.skew
    bound = exp(0.5 * deviation) * shape.bound
    score = shape.stretch / shape.tails * (asinh(inner) - shape.offset) + bound - shape.bound
    return score, shape.stretch / (shape.variation * sqrt(1 + inner * inner)) + 0.5 * bound


@inline
def _unbounded_deviation(shape: Shape, score: float) -> Number:
    turned = shape.tails * score / shape.stretch + shape.offset
    return shape.variation / shape.tails * (sinh(turned) - shape.skew)


@helper
def deviation_at(shape: Shape, score: float) -> float:
    """The inverse of `normal_score`, for floats."""
    deviation = _unbounded_deviation(shape, score)
    if score > 0:
        deviation = min(deviation, 2 * math.log1p(score / shape.bound))
    low, high = min(deviation, 0.0), max(deviation, 0.0)
    for _ in range(60):
        reached, slope = normal_score(shape, deviation)
        if reached > score:
            high = deviation
        else:
            low = deviation
        deviation -= (reached - score) / slope
        if abs(reached - score) < 1e-6:
            break
        if not low <= deviation <= high:
            deviation = 0.5 * (low + high)
    return deviation


@helper
def traits_of(coefficients: Floats, like: Number) -> Traits:
    """The gamma's moments are from three points of Gauss-Hermite quadrature, so rare spikes do not
    count."""
    skew = coefficient(coefficients, Core.skew, like)
    usual = Shape(
        coefficient(coefficients, Core.variation, like),
        skew,
        coefficient(coefficients, Core.tails, like),
        coefficient(coefficients, Core.bound, like),
        sqrt(1 + skew * skew),
        asinh(skew),
    )
    gain = coefficient(coefficients, Core.fast_gain, like)
    decay = coefficient(coefficients, Core.fast_decay, like)
    with_runs = sqrt(1 + gain * gain / (1.02 - decay * decay))
    shape = _with_variation(usual, (usual.variation + LEAST_VARIATION) * with_runs)
    low = exp(_unbounded_deviation(shape, -math.sqrt(3)))
    high = exp(saturated(_unbounded_deviation(shape, math.sqrt(3)), 6.0))
    mean = (4 + low + high) / 6
    precision = 1 / ((4 + low * low + high * high) / (6 * mean * mean) - 1 + 1e-3)
    return Traits(
        usual,
        log(coefficient(coefficients, Core.scale, like)),
        log(mean),
        sqrt(precision * precision + 0.25),
        chance(-coefficient(coefficients, Core.idle, like)),
    )


@inline
def blank(like: Number) -> Memory:
    zero = constant(0.0, like)
    return Memory(zero, zero, zero, zero, zero)


@inline
def after(
    coefficients: Floats,
    memory: Memory,
    shape: Shape,
    idle_chance: Number,
    is_idle: bool,
    score: Number,
) -> Memory:
    """The memory after a day. `score` is its normal score, unless it was idle."""
    like = memory.slow
    surprise = (1.0 if is_idle else 0.0) - idle_chance
    fast_decay, slow_decay = _IDLE_DECAYS
    idle_fast = memory.idle_fast * fast_decay
    idle_fast = idle_fast + coefficient(coefficients, Core.idle_fast, like) * surprise
    idle_slow = memory.idle_slow * slow_decay
    idle_slow = idle_slow + coefficient(coefficients, Core.idle_slow, like) * surprise
    fast = memory.fast * coefficient(coefficients, Core.fast_decay, like)
    if is_idle:
        return Memory(fast, memory.slow, memory.spread, idle_fast, idle_slow)

    score = saturated(score, _MOST_SURPRISE)
    move = saturated(score * shape.variation, _MOST_MOVE)
    size = sqrt(score * score + 0.25) - _MEAN_SIZE
    fast = fast + coefficient(coefficients, Core.fast_gain, like) * move
    slow = memory.slow * coefficient(coefficients, Core.slow_decay, like)
    slow = slow + coefficient(coefficients, Core.slow_gain, like) * move
    spread = memory.spread * coefficient(coefficients, Core.spread_decay, like)
    spread = spread + coefficient(coefficients, Core.spread_gain, like) * size
    return Memory(fast, slow, spread, idle_fast, idle_slow)


@inline
def chance(log_odds: Number) -> Number:
    if value_of(log_odds) > 0:
        return 1 / (1 + exp(-log_odds))
    odds = exp(log_odds)
    return odds / (1 + odds)
