"""The log-likelihood of a planner's days, its gradient and Fisher's information.

A day's score is what each coefficient multiplies, with δ × the derivative of tomorrow's value, less
the mean of that. The information is the score's covariance.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import types

from bayes_irl.arrays import Floats, Places
from bayes_irl.policy.foresight.kernel import quadrature, recursion
from bayes_irl.policy.foresight.kernel.days import exponent, statistic
from bayes_irl.policy.foresight.kernel.quadrature import CHANCE, OPTION, ORDER, USAGE
from bayes_irl.policy.foresight.kernel.recursion import GRIDS, PROSPECTS, Scratch
from bayes_irl.policy.foresight.kernel.table import (
    Tomorrow,
    interpolate,
    locate,
    routine,
    stage_after,
)
from bayes_irl.policy.foresight.prospects import Grids, Prospects
from bayes_irl.policy.kernel.compiling import CUBE, INDEX, MATRIX, VECTOR, compiled, inline

_NEGLIGIBLE = 1e-9  # a node's chance, in the information


class Design(NamedTuple):
    """The recorded days, as in a `Likelihood`. Option 0 was taken."""

    terms: Places
    slots: Places
    features: Floats
    offset: Floats
    knots: Floats


@inline
def _recall(day: Scratch, design: Design, i: int, coefficients: Floats) -> None:
    """Fill in recorded day i."""
    for option in range(len(day.natural)):
        day.natural[option, -1] = 0.0  # an offset has no weight if there is no choice
        for row in range(design.offset.shape[1]):
            day.natural[option, row] = design.offset[option, row, i]
        for c in range(len(design.terms)):
            part = coefficients[design.terms[c]] * design.features[option, c, i]
            day.natural[option, design.slots[c]] += part
        for h in range(day.knots.shape[1]):
            day.knots[option, h] = design.knots[option, h, i]


@inline
def _put_score(
    score: Floats, mean: Floats, day: Scratch, design: Design, i: int, option: int, usage: float,
    tomorrow: Tomorrow, slopes: Floats,
) -> None:  # fmt: skip
    """Of this option and usage on day i, given the day's `mean`."""
    stage, edge = stage_after(usage, day.knots, option, tomorrow.stages)
    first, past = locate(edge - usage, tomorrow.points, tomorrow.density)
    at = tomorrow.start + stage * tomorrow.points + int(first)
    for k in range(len(score)):
        score[k] = tomorrow.foresight * interpolate(slopes[:, k], at, past) - mean[k]
    score[-1] += interpolate(tomorrow.values, at, past)
    for c in range(len(design.terms)):
        seen = statistic(design.slots[c], usage, day.knots, option)
        score[design.terms[c]] += design.features[option, c, i] * seen


@routine
def _add_derivatives(
    gradient: Floats, information: Floats, day: Scratch, panels: int, design: Design, i: int,
    usage: float, tomorrow: Tomorrow, slopes: Floats, spare: Floats,
) -> None:  # fmt: skip
    """Day i's, from its nodes. The information's lower triangle is filled, unless it is empty."""
    mean, score, nodes = spare[0], spare[1], day.work.nodes
    mean[:] = 0.0
    mean[-1] = quadrature.put_means(day.means, day.knots, day.work, panels)
    for option in range(len(day.means)):
        for c in range(len(design.terms)):
            expected = day.means[option, design.slots[c]]
            mean[design.terms[c]] += design.features[option, c, i] * expected
    recursion.add_later_slopes(mean, tomorrow.foresight, day, panels, slopes, tomorrow.start)
    _put_score(score, mean, day, design, i, 0, usage, tomorrow, slopes)
    for k in range(len(score)):
        gradient[k] += score[k]
    if not len(information):
        return
    for node in range(panels * ORDER + len(day.means)):
        chance, idle = nodes[CHANCE + node], node - panels * ORDER
        if chance < _NEGLIGIBLE:
            continue
        option = idle if idle >= 0 else int(day.work.panels[node // ORDER, OPTION])
        _put_score(score, mean, day, design, i, option, nodes[USAGE + node], tomorrow, slopes)
        for j in range(len(score)):
            weighted = chance * score[j]
            for k in range(j + 1):
                information[j, k] += weighted * score[k]


@compiled(
    types.int64, INDEX, INDEX, CUBE, CUBE, CUBE, VECTOR, INDEX, INDEX, INDEX, INDEX, GRIDS,
    PROSPECTS, INDEX, MATRIX,
)  # fmt: skip
def log_likelihood(
    order: int, terms: Places, slots: Places, features: Floats, offset: Floats, knots: Floats,
    usage: Floats, days_left: Places, days: Places, bounds: Places, tables: Places, grids: Grids,
    prospects: Prospects, which: Places, coefficients: Floats,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    """Sums up to `order` by stretch s, which is days[bounds[s] : bounds[s + 1]].

    Its table is t = tables[s], of coefficients[t] under prospect which[t]. The last one is δ.
    """
    design, stages = Design(terms, slots, features, offset, knots), prospects.stage_ends.shape[1]
    size, horizon = coefficients.shape[1], grids.counts.shape[1]
    value, gradient = np.zeros(len(tables)), np.zeros((len(tables), size))
    information = np.zeros((len(tables), size if order > 1 else 0, size))
    points = grids.counts[tables[0] : tables[-1] + 1].max()
    day, spare = recursion.new_scratch(prospects, points), np.empty((2, size))
    values = np.empty(horizon * stages * points)
    slopes = np.empty((len(values) if order else 0, size))
    for s, table in enumerate(tables):
        own = coefficients[table]
        if s == 0 or table != tables[s - 1]:
            recursion.solve(values, slopes, grids, table, prospects, which[table], own, day)
        for i in days[bounds[s] : bounds[s + 1]]:
            _recall(day, design, i, own)
            ahead = recursion.tomorrow_of(values, grids, table, days_left[i] - 1, stages, own[-1])
            normaliser, panels = quadrature.discretise(day.natural, day.knots, ahead, day.work)
            if normaliser == math.inf:
                value[s], gradient[s], information[s] = -math.inf, math.nan, math.nan
                break
            value[s] += exponent(day.natural, day.knots, ahead, usage[i]) - normaliser
            if order:
                _add_derivatives(
                    gradient[s], information[s], day, panels, design, i, usage[i], ahead, slopes,
                    spare,
                )  # fmt: skip
    return value, gradient, information
