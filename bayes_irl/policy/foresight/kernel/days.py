"""The moments, density, distribution function and quantiles of a planner's days."""

import math

import numpy as np
from numba import types

from bayes_irl.arrays import Floats, Places
from bayes_irl.policy.foresight.kernel import quadrature
from bayes_irl.policy.foresight.kernel.quadrature import CHANCE, HIGH, LOW, ORDER, USAGE, Work
from bayes_irl.policy.foresight.kernel.recursion import GRIDS, tomorrow_of
from bayes_irl.policy.foresight.kernel.table import Tomorrow, routine, stage_after, value_at
from bayes_irl.policy.foresight.prospects import Grids
from bayes_irl.policy.kernel import rows
from bayes_irl.policy.kernel.compiling import INDEX, MATRIX, VECTOR, compiled

MOMENTS, LOG_DENSITY, DISTRIBUTION, QUANTILE = range(4)  # what `answer` can be asked
_CLOSE = 1e-5  # of a panel's width: after a Newton step this short, the error is about its square


@routine
def statistic(row: int, usage: float, knots: Floats, option: int) -> float:
    """What this entry of `natural` multiplies in the log density."""
    if row == rows.SLOPE:
        return usage
    if row == rows.CURVATURE:
        return -0.5 * usage * usage
    if row == rows.IDLE:
        return 1.0 if usage == 0 else 0.0
    knot = 0 if row == rows.KINK else row - rows.FURTHER + 1
    if knot == knots.shape[1]:  # the option's log weight
        return 1.0
    return -max(usage - knots[option, knot], 0.0)


@routine
def exponent(natural: Floats, knots: Floats, tomorrow: Tomorrow, usage: float) -> float:
    """The log density of the first option and this usage, before it is normalised."""
    if usage < 0 or usage == math.inf:
        return -math.inf
    stage, edge = stage_after(usage, knots, 0, tomorrow.stages)
    total = tomorrow.foresight * value_at(tomorrow, stage, edge - usage)
    for row in range(natural.shape[1]):
        seen = statistic(row, usage, knots, 0)
        if seen != 0:  # which silences the infinite kink of a hard cap
            total += natural[0, row] * seen
    return float(total)


@routine
def _mass(work: Work, p: int) -> float:
    total = 0.0
    for i in range(p * ORDER, (p + 1) * ORDER):
        total += work.nodes[CHANCE + i]
    return total


@routine
def _mass_below(
    work: Work, panels: int, p: int, usage: float, tomorrow: Tomorrow, normaliser: float
) -> float:
    """The chance of panel p up to this usage, from nodes put after all the others."""
    spare = (panels + 1) * ORDER
    quadrature.put_nodes(work, p, usage, spare, tomorrow.points)
    quadrature.look_ahead(work, spare, ORDER, tomorrow)
    return float(quadrature.weigh(work, spare, ORDER, normaliser))


@routine
def _distribution(
    work: Work, panels: int, usage: float, tomorrow: Tomorrow, normaliser: float
) -> float:
    total = work.nodes[CHANCE + panels * ORDER]
    for p in range(panels):
        if usage >= work.panels[p, HIGH]:
            total += _mass(work, p)
        elif usage > work.panels[p, LOW]:
            total += _mass_below(work, panels, p, usage, tomorrow, normaliser)
    return float(min(total, 1.0))


@routine
def _first_guess(work: Work, p: int, wanted: float) -> float:
    """The chance up to a Gauss node is about that of the nodes before it, and half its own."""
    usage, reached, total = work.panels[p, LOW], 0.0, 0.0
    for i in range(p * ORDER, (p + 1) * ORDER):
        node, chance = work.nodes[USAGE + i], work.nodes[CHANCE + i]
        middle = total + 0.5 * chance
        if middle > wanted:
            return float(usage + (node - usage) * (wanted - reached) / (middle - reached))
        usage, reached, total = node, middle, total + chance
    return float(usage)


@routine
def _quantile(work: Work, panels: int, u: float, tomorrow: Tomorrow, normaliser: float) -> float:
    wanted, p = u - work.nodes[CHANCE + panels * ORDER], 0
    if wanted < 0 or not panels:
        return 0.0
    while p < panels - 1 and wanted >= _mass(work, p):
        wanted -= _mass(work, p)
        p += 1
    low, high = work.panels[p, LOW], work.panels[p, HIGH]
    usage, close = _first_guess(work, p, wanted), _CLOSE * (high - low)
    for _ in range(40):  # Newton's method, kept within a bracket
        excess = _mass_below(work, panels, p, usage, tomorrow, normaliser) - wanted
        if excess > 0:
            high = usage
        else:
            low = usage
        step = excess / math.exp(
            quadrature.log_height(work.panels, p, tomorrow, usage) - normaliser
        )
        is_inside = low <= usage - step <= high
        usage = usage - step if is_inside else 0.5 * (low + high)
        if is_inside and abs(step) < close:
            break
    return float(max(usage, 1e-300))


@routine
def _answer_one(
    out: Floats, question: int, natural: Floats, knots: Floats, given: float, values: Floats,
    grids: Grids, table: int, days_left: int, stages: int, foresight: float, means: Floats,
    work: Work,
) -> None:  # fmt: skip
    tomorrow = tomorrow_of(values, grids, table, days_left - 1, stages, foresight)
    normaliser, panels = quadrature.discretise(natural, knots, tomorrow, work)
    moments = out[2:]
    moments[rows.LOG_NORMALISER] = normaliser
    if normaliser == math.inf:
        out[0] = -math.inf if question == LOG_DENSITY else math.nan
        return
    out[1] = foresight * quadrature.put_means(means, knots, work, panels)
    for row in range(means.shape[1] - 1):
        moments[rows.MEANS + row] = means[0, row]
    moments[rows.ACTIVE] = 1 - means[0, rows.IDLE]
    for p in range(panels):
        if work.panels[p, LOW] >= knots[0, 0]:
            moments[rows.OVER] += _mass(work, p)
    if question == LOG_DENSITY:
        out[0] = exponent(natural, knots, tomorrow, given) - normaliser
    elif question == DISTRIBUTION:
        out[0] = _distribution(work, panels, given, tomorrow, normaliser)
    elif question == QUANTILE:
        out[0] = _quantile(work, panels, given, tomorrow, normaliser)


@compiled(types.int64, MATRIX, MATRIX, VECTOR, VECTOR, GRIDS, INDEX, INDEX, types.int64, VECTOR)
def answer(
    question: int, natural: Floats, knots: Floats, given: Floats, values: Floats, grids: Grids,
    tables: Places, days_left: Places, stages: int, foresight: Floats,
) -> Floats:  # fmt: skip
    """For days along the last axis, each with its table, and a usage or uniform number `given`.

    The rows are the answer, δ × the mean of tomorrow's value, and those of `one_kink.moments`.
    """
    out, work = np.zeros((2 + rows.MEANS + len(natural), len(given))), quadrature.new_work()
    own, means = np.zeros((1, len(natural) + 1)), np.empty((1, len(natural) + 1))
    own_knots = np.empty((1, len(knots)))
    for i in range(len(given)):
        for row in range(len(natural)):
            own[0, row] = natural[row, i]
        for h in range(len(knots)):
            own_knots[0, h] = knots[h, i]
        _answer_one(
            out[:, i], question, own, own_knots, given[i], values, grids, tables[i], days_left[i],
            stages, foresight[i], means, work,
        )  # fmt: skip
    return out
