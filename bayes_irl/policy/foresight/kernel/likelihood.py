"""The log-likelihood of a planner's days, its gradient and Fisher's information.

A day's score is what each coefficient multiplies, with δ × the derivative of tomorrow's value, less
the mean of that. The information is the score's covariance.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import types

from bayes_irl.arrays import Floats, Places
from bayes_irl.policy.foresight.kernel import lanes, quadrature, recursion
from bayes_irl.policy.foresight.kernel.days import exponent, statistic
from bayes_irl.policy.foresight.kernel.lanes import LANES
from bayes_irl.policy.foresight.kernel.quadrature import CHANCE, LATER, OPTION, ORDER, USAGE
from bayes_irl.policy.foresight.kernel.recursion import GRIDS, PROSPECTS, Scratch
from bayes_irl.policy.foresight.kernel.table import Tomorrow, routine
from bayes_irl.policy.foresight.prospects import Grids, Prospects
from bayes_irl.policy.kernel.compiling import CUBE, INDEX, MATRIX, VECTOR, compiled

_NEGLIGIBLE = 1e-9  # a node's chance, in the information


class Design(NamedTuple):
    """The recorded days, as in a `Likelihood`. Option 0 was taken."""

    terms: Places
    slots: Places
    features: Floats
    offset: Floats
    knots: Floats
    usage: Floats
    days_left: Places


@routine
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


@routine
def _put_score(
    score: Floats, mean: Floats, day: Scratch, design: Design, i: int, option: int, node: int,
    tomorrow: Tomorrow, slopes: Floats, last: int,
) -> None:  # fmt: skip
    """Of this option and node on day i, given the day's `mean`. δ is number `last`."""
    nodes = day.work.nodes
    for first in range(0, len(score), LANES):
        later = recursion.slopes_at(nodes, node, slopes, tomorrow.start, first)
        centred = lanes.add(lanes.zeros(), -1.0, lanes.load(mean, first))
        lanes.store(score, first, lanes.add(centred, tomorrow.foresight, later))
    score[last] += nodes[LATER + node]
    for c in range(len(design.terms)):
        seen = statistic(design.slots[c], nodes[USAGE + node], day.knots, option)
        score[design.terms[c]] += design.features[option, c, i] * seen


@routine
def _add_derivatives(
    gradient: Floats, information: Floats, day: Scratch, panels: int, design: Design, i: int,
    tomorrow: Tomorrow, slopes: Floats, spare: Floats,
) -> None:  # fmt: skip
    """Day i's, from its nodes. An empty `information` is not wanted."""
    mean, score, nodes, last = spare[0], spare[1], day.work.nodes, len(gradient) - 1
    mean[:] = 0.0
    mean[last] = quadrature.put_means(day.means, day.knots, day.work, panels)
    for option in range(len(day.means)):
        for c in range(len(design.terms)):
            expected = day.means[option, design.slots[c]]
            mean[design.terms[c]] += design.features[option, c, i] * expected
    recursion.add_later_slopes(mean, tomorrow.foresight, day, panels, slopes, tomorrow.start)
    size = panels * ORDER + len(day.means)
    quadrature.put_node(day.work, size, design.usage[i], day.knots, 0, tomorrow)
    quadrature.look_ahead(day.work, size, 1, tomorrow)
    _put_score(score, mean, day, design, i, 0, size, tomorrow, slopes, last)
    for k in range(len(gradient)):
        gradient[k] += score[k]
    for node in range(size if len(information) else 0):
        chance, idle = nodes[CHANCE + node], node - panels * ORDER
        if chance < _NEGLIGIBLE:
            continue
        option = idle if idle >= 0 else int(day.work.panels[node // ORDER, OPTION])
        _put_score(score, mean, day, design, i, option, node, tomorrow, slopes, last)
        for first in range(0, len(score), LANES):
            own = lanes.load(score, first)
            for j in range(first, len(information)):
                at = j * len(score) + first
                row = lanes.add(lanes.load(information, at), chance * score[j], own)
                lanes.store(information, at, row)


@routine
def _add_days(
    gradient: Floats, information: Floats, days: Places, design: Design, coefficients: Floats,
    values: Floats, slopes: Floats, grids: Grids, table: int, stages: int, day: Scratch,
    spare: Floats,
) -> float:  # fmt: skip
    """Of days that share a table. Returns their log-likelihood."""
    total = 0.0
    for i in days:
        _recall(day, design, i, coefficients)
        later = design.days_left[i] - 1
        tomorrow = recursion.tomorrow_of(values, grids, table, later, stages, coefficients[-1])
        normaliser, panels = quadrature.discretise(day.natural, day.knots, tomorrow, day.work)
        if normaliser == math.inf:
            gradient[:], information[:] = math.nan, math.nan
            return -math.inf
        total += exponent(day.natural, day.knots, tomorrow, design.usage[i]) - normaliser
        if len(slopes):
            _add_derivatives(gradient, information, day, panels, design, i, tomorrow, slopes, spare)
    return total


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
    Only the information's lower triangle is to be read.
    """
    design = Design(terms, slots, features, offset, knots, usage, days_left)
    stages = prospects.stage_ends.shape[1]
    size, horizon = coefficients.shape[1], grids.counts.shape[1]
    value, gradient = np.zeros(len(tables)), np.zeros((len(tables), size))
    width = -(-size // LANES) * LANES
    information = np.zeros((len(tables), size if order > 1 else 0, width))
    points = grids.counts[tables[0] : tables[-1] + 1].max()
    day, spare = recursion.new_scratch(prospects), np.empty((2, width))
    values = np.empty(horizon * stages * points)
    slopes = np.empty((len(values) if order else 0, width))
    for s, table in enumerate(tables):
        own = coefficients[table]
        if s == 0 or table != tables[s - 1]:
            recursion.solve(values, slopes, grids, table, prospects, which[table], own, day)
        value[s] = _add_days(
            gradient[s], information[s], days[bounds[s] : bounds[s + 1]], design, own, values,
            slopes, grids, table, stages, day, spare,
        )  # fmt: skip
    return value, gradient, information
