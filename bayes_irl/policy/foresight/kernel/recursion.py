"""The soft Bellman recursion, from a cycle's last day backwards, with its exact derivatives.

V_d is the log normaliser of a day whose log density has δ·V_{d-1} added. So its derivative is the
mean of the day's own features, plus δ × the mean of V_{d-1}'s derivative.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import types

from bayes_irl.arrays import Floats, Places
from bayes_irl.policy.foresight.kernel import lanes, quadrature
from bayes_irl.policy.foresight.kernel.lanes import LANES
from bayes_irl.policy.foresight.kernel.quadrature import (
    CELL,
    CHANCE,
    CUBIC_0,
    CUBIC_1,
    CUBIC_2,
    CUBIC_3,
    ORDER,
    Work,
)
from bayes_irl.policy.foresight.kernel.table import Tomorrow, routine
from bayes_irl.policy.foresight.prospects import FACTORS, Grids, Prospects
from bayes_irl.policy.kernel.compiling import INDEX, MATRIX, compiled, inline

# Within a tuple the types must match exactly, so these are not read-only.
_PLACES, _TABLE, _CUBE = types.int64[::1], types.float64[:, ::1], types.float64[:, :, ::1]
PROSPECTS = types.NamedTuple(
    [_PLACES, _PLACES, _PLACES, _CUBE, _CUBE, _TABLE, _TABLE, _TABLE, types.float64[::1]], Prospects
)
GRIDS = types.NamedTuple([types.float64[::1], types.int64[:, ::1], types.int64[:, ::1]], Grids)

_ONE, _DAYS_LEFT, _LOG_DAYS_LEFT, _QUOTA_HELD, _PACK_SHARE = range(len(FACTORS))


class Scratch(NamedTuple):
    """The day in hand, by option."""

    natural: Floats
    knots: Floats
    means: Floats
    factors: Floats
    work: Work


@inline
def new_scratch(prospects: Prospects) -> Scratch:
    _, options, rows = prospects.offset.shape
    stages = prospects.stage_ends.shape[1]
    return Scratch(
        np.empty((options, rows)),
        np.empty((options, stages + prospects.tail_knots.shape[1])),
        np.empty((options, rows)),
        np.ones((options, len(FACTORS))),
        quadrature.new_work(),
    )


@routine
def tomorrow_of(
    values: Floats, grids: Grids, table: int, days: int, stages: int, foresight: float
) -> Tomorrow:
    """The table of the value with so many days left."""
    start, count = grids.starts[table, days], grids.counts[table, days]
    return Tomorrow(values, start, count, stages, 1 / grids.spacing[table], foresight)


@routine
def _imagine(
    day: Scratch, prospects: Prospects, at: int, coefficients: Floats, stage: int, left: float
) -> None:
    """Fill in a later day with so much left of this stage, under prospect `at`."""
    natural, knots, factors = day.natural, day.knots, day.factors
    stages = prospects.stage_ends.shape[1]
    for option in range(len(natural)):
        size = prospects.pack_sizes[at, option]
        for h in range(stages):
            ahead = prospects.stage_ends[at, h] - prospects.stage_ends[at, stage]
            if h < stage:
                knots[option, h] = size
            else:  # a tier that the plan lacks is infinitely far
                knots[option, h] = size + left + ahead if ahead < math.inf else math.inf
        for h in range(stages, knots.shape[1]):
            knots[option, h] = prospects.tail_knots[at, h - stages]
        factors[option, _QUOTA_HELD] = min(knots[option, 0], prospects.quota_cap[at])
        factors[option, _PACK_SHARE] = size / knots[option, 0] if size else 0.0
        for row in range(natural.shape[1]):
            natural[option, row] = prospects.offset[at, option, row]
        for c in range(len(prospects.terms)):
            feature = prospects.features[at, option, c] * factors[option, prospects.factors[c]]
            natural[option, prospects.rows[c]] += coefficients[prospects.terms[c]] * feature


@routine
def slopes_at(nodes: Floats, i: int, slopes: Floats, start: int, first: int) -> lanes.Lanes:
    """Tomorrow's derivatives at node i, from column `first` of the table slopes[start:]."""
    width = slopes.shape[1]
    at = (start + int(nodes[CELL + i])) * width + first
    total = lanes.add(lanes.zeros(), nodes[CUBIC_0 + i], lanes.load(slopes, at))
    total = lanes.add(total, nodes[CUBIC_1 + i], lanes.load(slopes, at + width))
    total = lanes.add(total, nodes[CUBIC_2 + i], lanes.load(slopes, at + 2 * width))
    return lanes.add(total, nodes[CUBIC_3 + i], lanes.load(slopes, at + 3 * width))


@routine
def add_later_slopes(
    into: Floats, weight: float, day: Scratch, panels: int, slopes: Floats, start: int
) -> None:
    """Add weight × the day's mean of tomorrow's derivatives, whose table is slopes[start:]."""
    nodes = day.work.nodes
    for first in range(0, len(into), LANES):
        total = lanes.zeros()
        for i in range(panels * ORDER + len(day.natural)):
            total = lanes.add(total, nodes[CHANCE + i], slopes_at(nodes, i, slopes, start, first))
        lanes.store(into, first, lanes.add(lanes.load(into, first), weight, total))


@routine
def solve(
    values: Floats, slopes: Floats, grids: Grids, table: int, prospects: Prospects, at: int,
    coefficients: Floats, day: Scratch,
) -> None:  # fmt: skip
    """Fill in a table, from V_0 on, under prospect `at`. The last coefficient is δ.

    Unless `slopes` is empty, it gets the derivatives of each value in the coefficients. Its
    rows are padded to whole `LANES`.
    """
    stages, foresight = prospects.stage_ends.shape[1], coefficients[-1]
    for days in range(grids.counts.shape[1]):
        start, count = grids.starts[table, days], grids.counts[table, days]
        values[start : start + stages * count] = 0.0
        slopes[start : start + stages * count] = 0.0
        if not days:
            continue
        tomorrow = tomorrow_of(values, grids, table, days - 1, stages, foresight)
        day.factors[:, _DAYS_LEFT], day.factors[:, _LOG_DAYS_LEFT] = days, math.log(days)
        for place in range(stages * count):
            stage, point = (0, place) if place < count else divmod(place, count)
            _imagine(day, prospects, at, coefficients, stage, grids.spacing[table] * point**2)
            value, panels = quadrature.discretise(day.natural, day.knots, tomorrow, day.work)
            values[start + place] = value
            if not (len(slopes) and value < math.inf):
                continue
            own = slopes[start + place]
            own[len(coefficients) - 1] = quadrature.put_means(
                day.means, day.knots, day.work, panels
            )
            for option in range(len(day.means)):
                for c in range(len(prospects.terms)):
                    feature = prospects.features[at, option, c]
                    feature *= day.factors[option, prospects.factors[c]]
                    own[prospects.terms[c]] += feature * day.means[option, prospects.rows[c]]
            add_later_slopes(own, foresight, day, panels, slopes, tomorrow.start)


@compiled(types.float64[::1], GRIDS, PROSPECTS, INDEX, MATRIX)
def fill_tables(
    values: Floats, grids: Grids, prospects: Prospects, which: Places, coefficients: Floats
) -> None:
    """Table t is of coefficients[t] under prospect which[t], and goes where `grids` says."""
    day, no_slopes = new_scratch(prospects), np.empty((0, 0))
    for table in range(len(which)):
        solve(values, no_slopes, grids, table, prospects, which[table], coefficients[table], day)
