"""The log-likelihood of runs of days with its exact derivatives, by dual numbers."""

from typing import Any

import numpy as np
from numba import types

from bayes_irl.arrays import Floats
from bayes_irl.policy.kernel.compiling import CUBE, INDEX, MATRIX, VECTOR, compiled, helper
from bayes_irl.policy.real.kernel import day as one_day
from bayes_irl.policy.real.kernel import reference
from bayes_irl.policy.real.kernel.day import setting_of
from bayes_irl.policy.real.kernel.dual import (
    Number,
    add_slopes,
    slope_at,
    sqrt,
    value_of,
    zero_of_width,
)
from bayes_irl.policy.real.kernel.scores import log_add

# Derivatives. LLVM pads a vector to a power of two, and 40 take over twice as long as 32.
_NARROW, _MEDIUM, _WIDE = 32, 64, 128
_zero_narrow, _zero_medium, _zero_wide = map(zero_of_width, (_NARROW, _MEDIUM, _WIDE))
_TOGETHER = types.StarArgTuple.from_types(
    (MATRIX, INDEX, MATRIX, MATRIX, CUBE, CUBE, INDEX, VECTOR, VECTOR, INDEX, types.boolean)
)
Sums = tuple[Floats, Floats, Floats, Floats]


@helper
def _walk(arrays: Any, width: int, like: Number) -> Sums:
    coefficients, slots, features, facts, tiers, packs, bounds, usage, bought, row, wants_roots = (
        arrays
    )
    rows = row[-1] + 1
    values, scores = np.zeros(rows), np.zeros((rows, width))
    date_scores = np.empty(len(usage))
    roots = np.zeros((2 * len(usage) if wants_roots else 0, width))
    for run in range(len(bounds) - 1):
        memory = reference.blank(like)
        traits = reference.traits_of(coefficients[run], like)
        for i in range(bounds[run], bounds[run + 1]):
            day = setting_of(coefficients, slots, features, facts, tiers, packs, run, i)
            today = one_day.observe(day, memory, traits, usage[i], bought[i])
            total = today.log_amount
            if len(day.packs):
                total = total + one_day.log_pack_share(day, memory, traits, bought[i])
            if wants_roots:
                idle = reference.chance(value_of(today.idle_odds))
                add_slopes(roots, 2 * i, 1.0, total)
                add_slopes(roots, 2 * i + 1, sqrt(idle * (1 - idle)), today.idle_odds)
            if not today.is_forced:
                against = today.idle_odds if usage[i] > 0 else -today.idle_odds
                total = total - log_add(like, against)
            values[row[i]] += value_of(total)
            add_slopes(scores, row[i], 1.0, total)
            date_scores[i] = slope_at(today.log_amount, coefficients.shape[1])
            memory = today.memory
    return values, scores, date_scores, roots


@compiled(_TOGETHER)
def _narrow(*arrays: Floats) -> Sums:
    return _walk(arrays, _NARROW, _zero_narrow())


@compiled(_TOGETHER)
def _medium(*arrays: Floats) -> Sums:
    return _walk(arrays, _MEDIUM, _zero_medium())


@compiled(_TOGETHER)
def _wide(*arrays: Floats) -> Sums:
    return _walk(arrays, _WIDE, _zero_wide())


_WALKS = {_NARROW: _narrow, _MEDIUM: _medium, _WIDE: _wide}


def _width_for(coefficients: int) -> int:
    """One more derivative is that in the date's effect."""
    return min(width for width in _WALKS if width > coefficients)


def room_beside(coefficients: int) -> int:
    """How many more coefficients, at least one, fit in the narrowest walk that takes any."""
    return _width_for(coefficients + 1) - 1 - coefficients


def walk(coefficients: Floats, *arrays: Floats | bool) -> Sums:
    """Run r has the days bounds[r] to bounds[r + 1], and coefficients[r].

    The arrays are the other fields of `Setting` by day, `bounds`, the usage, the pack bought, the
    row of the results that each day adds to, and whether roots are wanted.

    The results are log-likelihoods, their scores, each day's score in its date's effect, and the
    roots: two rows a day whose outer products add up to an estimate of Fisher's information, with
    a last column for the date's effect.
    """
    count = coefficients.shape[1]
    values, scores, date_scores, roots = _WALKS[_width_for(count)](coefficients, *arrays)
    return values, scores[:, :count], date_scores, roots[:, : count + 1]
