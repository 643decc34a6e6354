"""One day of a planner as a discrete distribution: nodes of usage, with their chances.

A day has options, a pack or none. `natural[option]` holds its natural parameters and then its log
weight, and `knots[option]` its knots. Each piece between knots gets Gauss-Legendre panels, on the
part of it that has any mass. The panels' nodes come first, and then each option's idle day.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats
from bayes_irl.policy.foresight.kernel.table import (
    Tomorrow,
    cubic_weights,
    locate,
    root,
    routine,
    stage_after,
    value_at,
)
from bayes_irl.policy.kernel import rows
from bayes_irl.policy.kernel.compiling import inline
from bayes_irl.policy.kernel.elementary import exp, larger
from bayes_irl.policy.terms import MAX_KNOTS
from bayes_irl.tariffs.plan import MAX_PACKS, MAX_TIERS

ORDER = 8  # nodes in a panel
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(ORDER)
_POINTS, _WEIGHTS = (_POINTS + 1) / 2, _WEIGHTS / 2
_DEPTH = 16.0  # how far the log density falls within the part of a piece that counts
_SLIGHT = 4.0  # a piece whose log density is this far below another's gets only one panel
_WIDEST = 4.0  # sds of the day's Gaussian that one panel may span
_MOST_PARTS = 4  # panels in a piece
_STEEPEST = 14.0  # and how far its log density may fall
_EXPONENT_BITS = 0x7FF << 52

# The rows of the nodes' work area. As they are constants, the compiler can tell them apart.
_MOST_PANELS = (MAX_PACKS + 1) * (MAX_TIERS + MAX_KNOTS + 2) * _MOST_PARTS
_ROW = (_MOST_PANELS + 3) * ORDER
USAGE, CHANCE, LATER, CELL, _LOG, _LEFT, CUBIC_0, CUBIC_1, CUBIC_2, CUBIC_3 = range(
    0, 10 * _ROW, _ROW
)
# A panel's log density is HEIGHT + SLOPE·a - CURVATURE·a²/2 + δ × the value with EDGE - a left.
OPTION, LOW, HIGH, HEIGHT, SLOPE, CURVATURE, STAGE, EDGE = range(8)


class Work(NamedTuple):
    nodes: Floats
    panels: Floats


@inline
def new_work() -> Work:
    return Work(np.empty(10 * _ROW), np.empty((_MOST_PANELS, 8)))


@routine
def knot_row(knot: int) -> int:
    """The natural parameter that belongs to a knot."""
    return rows.FURTHER - 1 + knot if knot else rows.KINK


@routine
def _fall(rate: float, curvature: float, depth: float) -> float:
    """How far on from a peak, where it falls at `rate`, a parabola is `depth` lower."""
    return 2 * depth / (rate + root(rate * rate + 2 * curvature * depth))


@routine
def log_height(panels: Floats, p: int, tomorrow: Tomorrow, usage: float) -> float:
    later = value_at(tomorrow, int(panels[p, STAGE]), panels[p, EDGE] - usage)
    today = usage * (panels[p, SLOPE] - 0.5 * panels[p, CURVATURE] * usage)
    return float(panels[p, HEIGHT] + today + tomorrow.foresight * later)


@routine
def _shadow_price(tomorrow: Tomorrow, stage: int, left: float) -> float:
    """δ × the slope of tomorrow's value, between the nearest points of its table."""
    place = root(larger(left, 0.0) * tomorrow.density)
    if not (left > 0 and place < tomorrow.points - 1):
        return 0.0
    point = int(place)
    at = tomorrow.start + stage * tomorrow.points + point
    rise = tomorrow.values[at + 1] - tomorrow.values[at]
    return float(tomorrow.foresight * rise * tomorrow.density / (2 * point + 1))


@routine
def _narrow(panels: Floats, p: int, tomorrow: Tomorrow, best: float) -> tuple[float, float]:
    """Cut panel p down to where it has mass, given the `best` log height so far.

    A tangent to a concave value bounds it from above, which leaves a parabola to solve. Returns the
    panel's log height, or -inf if it has no mass, and that parabola's slope at 0.
    """
    start, end, curvature = panels[p, LOW], panels[p, HIGH], panels[p, CURVATURE]
    stage, edge = int(panels[p, STAGE]), panels[p, EDGE]
    touch, peak, slope, gap = start, start, 0.0, 0.0
    for attempt in range(12):
        touch += (peak - touch) * (0.5 if attempt > 1 else 1.0)
        slope = panels[p, SLOPE] - _shadow_price(tomorrow, stage, edge - touch)
        peak = min(slope / curvature, end) if slope > curvature * start else start
        gap = (peak - touch) * (slope - 0.5 * curvature * (peak + touch))
        if not gap > 1:
            break
    height = log_height(panels, p, tomorrow, touch)
    if height + gap < best - _DEPTH:
        return -math.inf, slope
    reach = _fall(abs(slope - curvature * peak), curvature, _DEPTH + gap)
    low, high = larger(peak - reach, start), min(peak + reach, end)
    # A value that is not concave, as with packs, can rise above its tangent.
    bends, enough = edge > start, height - 0.75 * _DEPTH
    while bends and high < end and log_height(panels, p, tomorrow, high) > enough:
        high = min(high + larger(0.5 * (high - low), 1e-9 * high + 1e-300), end)
    while bends and low > start and log_height(panels, p, tomorrow, low) > enough:
        low = larger(low - larger(0.5 * (high - low), 1e-9 * low), start)
    # On a lattice the nodes stand still as the coefficients move, so the gradient is exact.
    step = np.int64(np.float64((high - low) / 16).view(np.int64) & _EXPONENT_BITS).view(np.float64)
    panels[p, LOW] = larger(np.floor(low / step) * step, start)
    panels[p, HIGH] = -larger(-np.ceil(high / step) * step, -end)
    return float(height), slope


@routine
def _divide(panels: Floats, p: int, slope: float) -> int:
    """Split panel p, whose log density has about this slope at 0, into enough equal parts."""
    low, high = panels[p, LOW], panels[p, HIGH]
    curvature = panels[p, CURVATURE]
    fall = abs(slope - 0.5 * curvature * (low + high)) * (high - low)
    needed = larger((high - low) * root(curvature) / _WIDEST, fall / _STEEPEST)
    parts = 1 + int(needed) if needed < _MOST_PARTS else _MOST_PARTS
    if parts == 1:
        return 1
    for part in range(parts):
        for field in range(panels.shape[1]):
            panels[p + part, field] = panels[p, field]
        panels[p + part, LOW] = low + (high - low) * part / parts
        panels[p + part, HIGH] = low + (high - low) * (part + 1) / parts
    return parts


@routine
def _lay_panels(natural: Floats, knots: Floats, tomorrow: Tomorrow, panels: Floats) -> int:
    """Returns how many there are, or -1 if usage has no distribution."""
    count = 0
    for option in range(len(natural)):
        height, slope = natural[option, -1], natural[option, rows.SLOPE]
        curvature, start, best = natural[option, rows.CURVATURE], 0.0, -math.inf
        while start < math.inf and height > -math.inf:
            end = math.inf
            for h in range(knots.shape[1]):
                if knots[option, h] == start:
                    slope -= natural[option, knot_row(h)]
                    height += natural[option, knot_row(h)] * start
                elif knots[option, h] > start:
                    end = min(end, knots[option, h])
            if slope == -math.inf:  # nothing lies past a hard cap
                break
            if not (curvature > 0 or (curvature == 0 and (slope < 0 or end < math.inf))):
                return -1
            stage, edge = stage_after(start, knots, option, tomorrow.stages)
            panels[count, OPTION], panels[count, LOW], panels[count, HIGH] = option, start, end
            panels[count, HEIGHT], panels[count, SLOPE] = height, slope
            panels[count, CURVATURE] = curvature
            panels[count, STAGE], panels[count, EDGE] = stage, edge
            reached, tilted = _narrow(panels, count, tomorrow, best)
            if reached != -math.inf:
                is_slight = reached < best - _SLIGHT
                count += 1 if is_slight else _divide(panels, count, tilted)
                best = larger(reached, best)
            start = end
    return count


@routine
def put_nodes(work: Work, p: int, high: float, first: int, count: int) -> None:
    """Panel p's nodes up to the usage `high`, from place `first`. `count` is the table's."""
    nodes, panels = work
    low, height, slope = panels[p, LOW], panels[p, HEIGHT], panels[p, SLOPE]
    half, edge, cell = 0.5 * panels[p, CURVATURE], panels[p, EDGE], panels[p, STAGE] * count
    for i in range(ORDER):
        at, usage = np.uint64(first + i), low + (high - low) * _POINTS[i]
        nodes[np.uint64(USAGE) + at] = usage
        nodes[np.uint64(CHANCE) + at] = (high - low) * _WEIGHTS[i]
        nodes[np.uint64(_LOG) + at] = height + usage * (slope - half * usage)
        nodes[np.uint64(_LEFT) + at] = edge - usage
        nodes[np.uint64(CELL) + at] = cell


@routine
def put_node(
    work: Work, at: int, usage: float, knots: Floats, option: int, tomorrow: Tomorrow
) -> None:
    """One node, with a weight of 1 and a log height of 0."""
    nodes = work.nodes
    stage, edge = stage_after(usage, knots, option, tomorrow.stages)
    nodes[USAGE + at], nodes[CHANCE + at], nodes[_LOG + at] = usage, 1.0, 0.0
    nodes[_LEFT + at], nodes[CELL + at] = edge - usage, stage * tomorrow.points


@routine
def look_ahead(work: Work, first: int, size: int, tomorrow: Tomorrow) -> float:
    """Add tomorrow's value to `size` nodes. Returns their greatest log height."""
    nodes, count, density = work.nodes[first:], tomorrow.points, tomorrow.density
    for i in range(size):
        point, past = locate(nodes[_LEFT + i], count, density)
        nodes[CELL + i] += point
        w0, w1, w2, w3 = cubic_weights(past)
        nodes[CUBIC_0 + i], nodes[CUBIC_1 + i] = w0, w1
        nodes[CUBIC_2 + i], nodes[CUBIC_3 + i] = w2, w3
    values, top = tomorrow.values[tomorrow.start :], -math.inf
    for i in range(size):
        at = np.uint32(nodes[CELL + i])
        later = nodes[CUBIC_0 + i] * values[at] + nodes[CUBIC_1 + i] * values[at + 1]
        later += nodes[CUBIC_2 + i] * values[at + 2] + nodes[CUBIC_3 + i] * values[at + 3]
        nodes[LATER + i] = later
        nodes[_LOG + i] += tomorrow.foresight * later
        top = larger(nodes[_LOG + i], top)
    return top


@routine
def weigh(work: Work, first: int, size: int, top: float) -> float:
    """Turn the nodes' weights into their masses, in units of exp(top). Returns the sum."""
    nodes, total = work.nodes[first:], 0.0
    for i in range(size):
        nodes[CHANCE + i] *= exp(nodes[_LOG + i] - top)
        total += nodes[CHANCE + i]
    return total


@routine
def discretise(natural: Floats, knots: Floats, tomorrow: Tomorrow, work: Work) -> tuple[float, int]:
    """Fill `work` with the day's nodes. Returns the log normaliser and the number of panels.

    The log normaliser is infinite if usage has no distribution, today or on a later day.
    """
    nodes, panels = work.nodes, _lay_panels(natural, knots, tomorrow, work.panels)
    if panels < 0:
        return math.inf, 0
    for p in range(panels):
        put_nodes(work, p, work.panels[p, HIGH], p * ORDER, tomorrow.points)
    for option in range(len(natural)):
        at = panels * ORDER + option
        put_node(work, at, 0.0, knots, option, tomorrow)
        nodes[_LOG + at] = natural[option, rows.IDLE] + natural[option, -1]
    size = panels * ORDER + len(natural)
    top = look_ahead(work, 0, size, tomorrow)
    total = weigh(work, 0, size, top)
    if not 0 < total < math.inf:
        return math.inf, 0
    share = 1 / total
    for i in range(size):
        nodes[CHANCE + i] *= share
    return top + math.log(total), panels


@routine
def put_means(means: Floats, knots: Floats, work: Work, panels: int) -> float:
    """Fill `means` with the mean of what each entry of `natural` multiplies.

    Returns the mean of tomorrow's value.
    """
    later = 0.0
    for option in range(len(means)):
        idle = work.nodes[CHANCE + panels * ORDER + option]
        for row in range(means.shape[1]):
            means[option, row] = 0.0
        means[option, rows.IDLE] = means[option, -1] = idle
        later += idle * work.nodes[LATER + panels * ORDER + option]
    for p in range(panels):
        nodes, option = work.nodes[p * ORDER :], int(work.panels[p, OPTION])
        mass, usage, square = 0.0, 0.0, 0.0
        for i in range(ORDER):
            mass += nodes[CHANCE + i]
            usage += nodes[CHANCE + i] * nodes[USAGE + i]
            square += nodes[CHANCE + i] * nodes[USAGE + i] * nodes[USAGE + i]
            later += nodes[CHANCE + i] * nodes[LATER + i]
        means[option, rows.SLOPE] += usage
        means[option, rows.CURVATURE] -= 0.5 * square
        means[option, -1] += mass
        for h in range(knots.shape[1]):
            if knots[option, h] <= work.panels[p, LOW]:
                means[option, knot_row(h)] -= usage - knots[option, h] * mass
    return later
