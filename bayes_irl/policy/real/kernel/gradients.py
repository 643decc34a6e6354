"""The log-likelihood of runs of days with its exact derivatives, by dual numbers."""

from collections.abc import Callable
from functools import cache
from threading import Lock
from typing import Any

import numpy as np
from numba import types

from bayes_irl.arrays import Floats, Places
from bayes_irl.policy.kernel.compiling import CUBE, INDEX, MATRIX, VECTOR, compiled
from bayes_irl.policy.real.kernel import day as one_day
from bayes_irl.policy.real.kernel import reference
from bayes_irl.policy.real.kernel.day import setting_of
from bayes_irl.policy.real.kernel.dual import (
    add_slopes,
    slope_at,
    sqrt,
    value_of,
    zero_of_width,
)
from bayes_irl.policy.real.kernel.scores import log_add

# Derivatives. LLVM pads a vector to a power of two, and 40 take over twice as long as 32.
_WIDTHS = (32, 64, 128)
_GIVEN = (MATRIX, INDEX, MATRIX, MATRIX, CUBE, CUBE, INDEX, VECTOR, VECTOR, INDEX)
_FILLED = (types.float64[::1], types.float64[:, ::1]) * 2
_CHOOSING = Lock()  # so that threads share one function, and compile it once


@cache
def _walk_for(width: int, has_packs: bool) -> Callable[..., None]:
    """Both are constants to the compiler, which so leaves out the packs for data that have none."""

    def walk_days(
        coefficients: Floats, slots: Places, features: Floats, facts: Floats, tiers: Floats,
        packs: Floats, bounds: Places, usage: Floats, bought: Floats, row: Places,
        values: Floats, scores: Floats, date_scores: Floats, roots: Floats,
    ) -> None:  # fmt: skip
        zero = zero_of_width(width)
        for run in range(len(bounds) - 1):
            memory, traits = reference.blank(zero), reference.traits_of(coefficients[run], zero)
            for i in range(bounds[run], bounds[run + 1]):
                day = setting_of(coefficients, slots, features, facts, tiers, packs, run, i)
                today = one_day.observe(day, memory, traits, usage[i], bought[i])
                total = today.log_amount
                if has_packs:
                    total = total + one_day.log_pack_share(day, memory, traits, bought[i])
                if len(roots):
                    idle = reference.chance(value_of(today.idle_odds))
                    add_slopes(roots, 2 * i, 1.0, total)
                    add_slopes(roots, 2 * i + 1, sqrt(idle * (1 - idle)), today.idle_odds)
                if not today.is_forced:
                    against = today.idle_odds if usage[i] > 0 else -today.idle_odds
                    total = total - log_add(zero, against)
                values[row[i]] += value_of(total)
                add_slopes(scores, row[i], 1.0, total)
                date_scores[i] = slope_at(today.log_amount, coefficients.shape[1])
                memory = today.memory

    walk_days.__qualname__ = f"walk_{width}_{has_packs}"
    function: Callable[..., None] = compiled(*_GIVEN, *_FILLED)(walk_days)
    return function


def _width_for(coefficients: int) -> int:
    """One more derivative is that in the date's effect."""
    return min(width for width in _WIDTHS if width > coefficients)


def room_beside(coefficients: int) -> int:
    """How many more coefficients, at least one, fit in the narrowest walk that takes any."""
    return _width_for(coefficients + 1) - 1 - coefficients


def walk(coefficients: Floats, *arrays: Any) -> tuple[Floats, Floats, Floats, Floats]:
    """Run r has the days bounds[r] to bounds[r + 1], and coefficients[r].

    The arrays are the other fields of `Setting` by day, `bounds`, the usage, the pack bought, the
    row of the results that each day adds to, and whether roots are wanted.

    The results are log-likelihoods, their scores, each day's score in its date's effect, and the
    roots: two rows a day whose outer products add up to an estimate of Fisher's information, with
    a last column for the date's effect.
    """
    *_, packs, _, usage, _, row, wants_roots = arrays
    count, rows = coefficients.shape[1], row[-1] + 1 if len(row) else 0
    width = _width_for(count)
    values, scores, date_scores = np.zeros(rows), np.zeros((rows, width)), np.empty(len(usage))
    roots = np.zeros((2 * len(usage) if wants_roots else 0, width))
    with _CHOOSING:
        walk_days = _walk_for(width, packs.shape[1] > 0)
    walk_days(coefficients, *arrays[:-1], values, scores, date_scores, roots)
    return values, scores[:, :count], date_scores, roots[:, : count + 1]
