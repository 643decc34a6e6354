"""The log-likelihood of runs of days with its exact derivatives, by dual numbers."""

from collections.abc import Callable
from functools import cache
from threading import Lock
from typing import Any

import numpy as np
from numba import types

from bayes_irl.arrays import Floats
from bayes_irl.policy.kernel.compiling import CUBE, INDEX, MATRIX, VECTOR, compiled
from bayes_irl.policy.real.kernel import day as one_day
from bayes_irl.policy.real.kernel import reference
from bayes_irl.policy.real.kernel.day import setting_of
from bayes_irl.policy.real.kernel.dual import (
    Number,
    add_slopes,
    helper,
    slope_at,
    value_of,
    zero_of_width,
)
from bayes_irl.policy.real.kernel.scores import log_add

_NARROW, _WIDE = 40, 96  # derivatives
_COMPILING = Lock()
_zero_narrow, _zero_wide = zero_of_width(_NARROW), zero_of_width(_WIDE)
_ARGUMENTS = (
    MATRIX,
    INDEX,
    MATRIX,
    MATRIX,
    CUBE,
    CUBE,
    INDEX,
    VECTOR,
    VECTOR,
    INDEX,
    types.boolean,
)
Found = tuple[Floats, Floats, Floats, Floats]


@helper
def _walk(arrays: Any, width: int, like: Number) -> Found:
    coefficients, slots, features, facts, tiers, packs, bounds, usage, bought, row, wants_roots = (
        arrays
    )
    rows = row[-1] + 1
    values, scores = np.zeros(rows), np.zeros((rows, width))
    date_scores = np.empty(len(usage))
    roots = np.zeros((2 * len(usage) if wants_roots else 0, width))
    for run in range(len(bounds) - 1):
        memory = reference.blank(like)
        gamma = reference.gamma_like(coefficients[run], like)
        for i in range(bounds[run], bounds[run + 1]):
            day = setting_of(coefficients, slots, features, facts, tiers, packs, run, i)
            found = one_day.observe(day, memory, gamma, usage[i], bought[i])
            total = found.log_amount
            if len(day.packs):
                total = total + one_day.log_pack_share(day, memory, gamma, bought[i])
            if wants_roots:
                idle = reference.chance(value_of(found.idle_odds))
                add_slopes(roots, 2 * i, 1.0, total)
                add_slopes(roots, 2 * i + 1, np.sqrt(idle * (1 - idle)), found.idle_odds)
            if not found.is_forced:
                against = found.idle_odds if usage[i] > 0 else -found.idle_odds
                total = total - log_add(like, against)
            values[row[i]] += value_of(total)
            add_slopes(scores, row[i], 1.0, total)
            date_scores[i] = slope_at(found.log_amount, coefficients.shape[1])
            memory = found.memory
    return values, scores, date_scores, roots


def _narrow(*arrays: Floats) -> Found:
    return _walk(arrays, _NARROW, _zero_narrow())


def _wide(*arrays: Floats) -> Found:
    return _walk(arrays, _WIDE, _zero_wide())


@cache
def _compiled(is_narrow: bool) -> Callable[..., Found]:
    together = types.StarArgTuple.from_types(_ARGUMENTS)
    found: Callable[..., Found] = compiled(together)(_narrow if is_narrow else _wide)
    return found


def walk(coefficients: Floats, *arrays: Floats | bool) -> Found:
    """Run r has the days bounds[r] to bounds[r + 1], and coefficients[r].

    The arrays are the other fields of `Setting` by day, `bounds`, the usage, the pack bought, the
    row of the results that each day adds to, and whether roots are wanted.

    The results are log-likelihoods, their scores, each day's score in its date's effect, and the
    roots: two rows a day whose outer products add up to an estimate of Fisher's information, with
    a last column for the date's effect.
    """
    width = coefficients.shape[1] + 1
    with _COMPILING:
        function = _compiled(width <= _NARROW)
    values, scores, date_scores, roots = function(coefficients, *arrays)
    return values, scores[:, : width - 1], date_scores, roots[:, :width]
