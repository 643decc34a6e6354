"""Exact draws by inverting the distribution function: one uniform number a day.

Usage rises with that number, so runs that share their numbers can be compared closely.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayes_irl.errors import InputError
from bayes_irl.policy import kernel
from bayes_irl.policy.family import Family, broadcast_call, combined
from bayes_irl.policy.habit import Habit
from bayes_irl.policy.kernel import Floats
from bayes_irl.policy.terms import State

Seed = int | np.random.Generator | None

_FAR = 25.0  # standard deviations from the peak; beyond it the normal quantile cancels
_THIN = 1e-5  # standard deviations of width; below it the curvature is lost in rounding
_BELOW_ONE = 1 - 2.0**-53


class Unbounded(InputError):
    """Usage has no distribution, as its density does not fall."""


def generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"A seed is a whole number from 0 up, or a NumPy Generator; got {seed!r}."
        ) from None


def piece_quantile(slope: Floats, curvature: Floats, length: Floats, u: Floats) -> Floats:
    """Quantile u of the density ∝ exp(slope·x - curvature·x²/2) on 0 < x < length."""
    with np.errstate(all="ignore"):
        # Measure from the higher end, where the mass is.
        flip = slope > 0.5 * curvature * length
        rate = np.where(flip, slope - curvature * length, -slope)
        u = np.minimum(np.where(flip, 1 - u, u), _BELOW_ONE)
        root = np.sqrt(curvature)
        start, width = rate / root, root * length
        beyond = special.ndtr(-start) * (1 - u) + special.ndtr(-start - width) * u
        x = (-special.ndtri(beyond) - start) / root
        steep = ~((start < _FAR) & (width > _THIN))
        if steep.any():
            bend = np.where(width > _THIN, curvature, 0.0)
            x[steep] = _steep_quantile(rate[steep], bend[steep], length[steep], u[steep])
        x = np.clip(x, 0, length)
        return np.where(flip, length - x, x)


def _steep_quantile(rate: Floats, curvature: Floats, length: Floats, u: Floats) -> Floats:
    """The same far down a tail, where -log survival is a quadratic and a small correction."""
    rate = np.maximum(rate, 1e-14 / length)
    root = np.sqrt(2 * curvature)
    at_zero = special.erfcx(rate / root)

    def correction(x: Floats) -> Floats:
        return np.where(root > 0, np.log(at_zero / special.erfcx((rate + curvature * x) / root)), 0)

    at_end = length * (rate + 0.5 * curvature * length) + correction(length)
    target = -np.log1p(u * np.where(np.isinf(length), -1.0, np.expm1(-at_end)))
    x = np.zeros_like(u)
    for step in range(5):  # each one divides the error by at least _FAR²
        rest = target - correction(x) if step else target
        x = 2 * rest / (rate + np.sqrt(rate**2 + 2 * curvature * rest))
    return x


def _quantile(
    slope: Floats, curvature: Floats, kink: Floats, idle: Floats, quota: Floats, u: Floats
) -> list[Floats]:
    expected = kernel.moments(slope, curvature, kink, idle, quota)
    require_proper(expected[0])
    p_positive, p_over, p_idle = expected[1], expected[2], expected[6]
    over = 1 - u <= p_over
    with np.errstate(all="ignore"):
        within = np.where(over, 1 - (1 - u) / p_over, (u - p_idle) / (p_positive - p_over))
        slope = np.where(over, slope - kink - curvature * quota, slope)
    x = piece_quantile(slope, curvature, np.where(over, np.inf, quota), np.clip(within, 0, 1))
    usage = np.where(over, quota + x, x)
    return [np.where(u < p_idle, 0.0, np.fmax(usage, np.finfo(float).tiny)), *expected]


def quantile(natural: list[Any], quota: Any, u: Any) -> Floats:
    """The usage at which each day's distribution function reaches u."""
    return broadcast_call(_quantile, *natural, quota, u)[0]


def require_proper(log_normaliser: Floats) -> None:
    if not np.isfinite(log_normaliser).all():
        raise Unbounded(
            "These coefficients give no distribution of usage in some states: the curvature "
            "(beta, plus the reference's) must be positive, or zero with a falling density."
        )


class Day(NamedTuple):
    state: State
    usage: Floats
    habit: Habit  # after the day
    offset: list[Any]
    utility: list[Any]
    expected: list[Floats]  # the rows of `kernel.moments`


def run_cycle(
    family: Family,
    coefficients: Mapping[str, Any],
    start: State,
    days: Iterator[tuple[Floats, State]],
    habit: Habit,
) -> Iterator[Day]:
    """Walk many paths through a cycle, a day at a time.

    `start` holds the first day's quota_left, days_left and price. `days` gives each day's
    uniform numbers and its other columns.
    """
    state = dict(start)
    for u, columns in days:
        state = {**state, **columns, "recent_usage": habit.mean}
        offset, utility = family.offset(state), family.utility(coefficients, state)
        natural = combined(offset, utility)
        usage, *expected = broadcast_call(_quantile, *natural, state["quota_left"], u)
        habit = habit.after(usage)
        yield Day(state, usage, habit, offset, utility, expected)
        state = {
            **state,
            "quota_left": spend(state["quota_left"], usage),
            "days_left": state["days_left"] - 1,
        }


def spend(quota_left: Any, usage: Any) -> Any:
    return np.maximum(quota_left - usage, 0.0)
