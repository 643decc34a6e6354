"""The kernel for any number of kinks, and for days on which a pack may be bought.

The first natural parameters are those of `one_kink`, and knot 0 is the quota. Each further knot k
has a row of its own, which multiplies -(a - k)₊. Between knots the density is one piece of a
Gaussian. Every inner loop runs over days, so that it is vectorised.
"""

import math

import numpy as np

from bayes_irl.arrays import Floats, Places
from bayes_irl.policy.kernel import linear_model, one_kink, rows
from bayes_irl.policy.kernel.compiling import CUBE, INDEX, MATRIX, VECTOR, compiled, inline
from bayes_irl.policy.kernel.elementary import exp, larger, log

# The rows of a piece. Its moments are measured from its start.
_PIECE_ROWS = 8
START, LENGTH, SLOPE, SHARE, MOMENT_1, MOMENT_2, MOMENT_3, MOMENT_4 = range(_PIECE_ROWS)

_CHUNK = 416


@inline
def _row(knot: int) -> int:
    """The row of the natural parameter that belongs to a knot."""
    return rows.FURTHER - 1 + knot if knot else rows.KINK


@inline
def _count_statistics(knots: Floats) -> int:
    return rows.FURTHER - 1 + len(knots)


@inline
def _edges(knots: Floats) -> Floats:
    """Zero, the knots in order, and infinity."""
    edges = np.full((len(knots) + 2, knots.shape[1]), math.inf)
    edges[0] = 0.0
    for h in range(len(knots)):
        new, given = edges[h + 1], knots[h]
        for i in range(len(new)):
            new[i] = math.inf if given[i] > one_kink.UNLIMITED else given[i]
        for j in range(h, 0, -1):
            low, high = edges[j], edges[j + 1]
            for i in range(len(low)):
                low[i], high[i] = -larger(-low[i], -high[i]), larger(low[i], high[i])
    return edges


@compiled(MATRIX, MATRIX)
def split(natural: Floats, knots: Floats) -> tuple[Floats, Floats]:
    """The pieces, shaped (pieces, rows, days), and `one_kink.moments` with more means."""
    edges, size = _edges(knots), knots.shape[1]
    pieces = np.empty((len(knots) + 1, _PIECE_ROWS, size))
    out = np.zeros((rows.MEANS + _count_statistics(knots), size))
    b, B, w = natural[rows.SLOPE], natural[rows.CURVATURE], natural[rows.IDLE]
    top = w.copy()
    for p in range(len(pieces)):
        piece, low, high = pieces[p], edges[p], edges[p + 1]
        start, length, slope, height = piece[START], piece[LENGTH], piece[SLOPE], piece[SHARE]
        for i in range(size):
            start[i] = low[i] if low[i] < math.inf else 0.0
            slope[i], height[i] = b[i] - B[i] * start[i], start[i] * (b[i] - 0.5 * B[i] * start[i])
        for h in range(len(knots)):
            c, k = natural[_row(h)], knots[h]
            for i in range(size):
                slope[i] -= c[i] if k[i] <= start[i] else 0.0
                height[i] -= c[i] * (start[i] - k[i]) if k[i] < start[i] else 0.0
        for i in range(size):  # nothing lies past a hard cap
            length[i] = high[i] - low[i] if (low[i] < math.inf) & (slope[i] > -math.inf) else 0.0
        moments = one_kink.piece_moments(slope, B, length)
        for i in range(size):
            height[i] += moments[0, i]
            top[i] = larger(height[i], top[i])
        for k in range(1, 5):
            for i in range(size):
                piece[SHARE + k, i] = moments[k, i]
    total, p_idle = np.empty(size), out[rows.MEANS + rows.IDLE]
    for i in range(size):
        total[i] = p_idle[i] = exp(w[i] - top[i])
    for p in range(len(pieces)):
        share = pieces[p, SHARE]
        for i in range(size):
            share[i] = exp(share[i] - top[i])
            total[i] += share[i]
    for i in range(size):
        out[rows.LOG_NORMALISER, i] = top[i] + log(total[i]) if top[i] < math.inf else math.inf
    for i in range(size):
        total[i] = 1 / total[i]
        p_idle[i] *= total[i]
    positive, over = out[rows.ACTIVE], out[rows.OVER]
    mean, square = out[rows.MEANS + rows.SLOPE], out[rows.MEANS + rows.CURVATURE]
    for p in range(len(pieces)):
        start, share = pieces[p, START], pieces[p, SHARE]
        m1, m2 = pieces[p, MOMENT_1], pieces[p, MOMENT_2]
        for i in range(size):
            share[i] *= total[i]
            positive[i] += share[i]
            over[i] += share[i] if knots[0, i] <= start[i] else 0.0
        for i in range(size):
            mean[i] += share[i] * (start[i] + m1[i])
            square[i] -= 0.5 * share[i] * (m2[i] + start[i] * (start[i] + 2 * m1[i]))
        for h in range(len(knots)):
            past, k = out[rows.MEANS + _row(h)], knots[h]
            for i in range(size):
                past[i] -= share[i] * (start[i] - k[i] + m1[i]) if k[i] <= start[i] else 0.0
    return pieces, out


@compiled(MATRIX, VECTOR)
def statistics(knots: Floats, usage: Floats) -> Floats:
    """What each natural parameter multiplies, shaped (parameters, days)."""
    out = np.empty((_count_statistics(knots), len(usage)))
    for i in range(len(usage)):
        a = usage[i]
        out[rows.SLOPE, i] = a
        out[rows.CURVATURE, i] = -0.5 * a * a
        out[rows.IDLE, i] = a == 0
    for h in range(len(knots)):
        past, k = out[_row(h)], knots[h]
        for i in range(len(usage)):
            past[i] = -larger(usage[i] - k[i], 0.0)
    return out


@compiled(MATRIX, MATRIX, VECTOR)
def log_density(natural: Floats, seen: Floats, normaliser: Floats) -> Floats:
    """Each day's log density, from its `statistics`. A zero one silences an infinite parameter."""
    out = -normaliser
    for s in range(len(seen)):
        for i in range(len(out)):
            out[i] += 0.0 if seen[s, i] == 0 else natural[s, i] * seen[s, i]
    for i in range(len(out)):
        usage = seen[rows.SLOPE, i]
        out[i] = -math.inf if (usage < 0) | (usage == math.inf) else out[i]
    return out


@compiled(CUBE, MATRIX, MATRIX)
def covariance(pieces: Floats, expected: Floats, knots: Floats) -> Floats:
    """The covariance of the statistics, shaped (statistics, statistics, days), from `split`.

    On a piece each statistic is a quadratic; `terms[s, n]` is the coefficient of its power n.
    """
    count, size = _count_statistics(knots), knots.shape[1]
    out, terms = np.zeros((count, count, size)), np.zeros((count, 3, size))
    for p in range(len(pieces) + 1):  # the last is the idle day
        idle = p == len(pieces)
        piece = np.zeros((_PIECE_ROWS, size)) if idle else pieces[p].copy()
        for i in range(size):
            start = piece[START, i]
            piece[SHARE, i] = expected[rows.MEANS + rows.IDLE, i] if idle else piece[SHARE, i]
            terms[rows.SLOPE, 0, i] = start
            terms[rows.SLOPE, 1, i] = 1.0
            terms[rows.IDLE, 0, i] = idle
            terms[rows.CURVATURE, 0, i] = -0.5 * start * start
            terms[rows.CURVATURE, 1, i] = -start
            terms[rows.CURVATURE, 2, i] = -0.5
            for h in range(len(knots)):
                terms[_row(h), 0, i] = -larger(start - knots[h, i], 0.0)
                terms[_row(h), 1, i] = -1.0 if knots[h, i] <= start else 0.0
            for s in range(count):
                terms[s, 0, i] -= expected[rows.MEANS + s, i]
        for j in range(count):
            for k in range(count):
                x, y, into = terms[j], terms[k], out[j, k]
                for i in range(size):
                    m1, m2 = piece[MOMENT_1, i], piece[MOMENT_2, i]
                    m3, m4 = piece[MOMENT_3, i], piece[MOMENT_4, i]
                    into[i] += piece[SHARE, i] * (
                        x[0, i] * y[0, i]
                        + m1 * (x[0, i] * y[1, i] + x[1, i] * y[0, i])
                        + m2 * (x[0, i] * y[2, i] + x[1, i] * y[1, i] + x[2, i] * y[0, i])
                        + m3 * (x[1, i] * y[2, i] + x[2, i] * y[1, i])
                        + m4 * x[2, i] * y[2, i]
                    )
    return out


@inline
def _to_shares(values: Floats) -> Floats:
    """Turn log weights into shares over the first axis, and return the log of their sum."""
    top, total = values[0].copy(), np.zeros(values.shape[1])
    for o in range(1, len(values)):
        for i in range(len(top)):
            top[i] = larger(values[o, i], top[i])
    for o in range(len(values)):
        for i in range(len(top)):
            values[o, i] = exp(values[o, i] - top[i])
            total[i] += values[o, i]
    for o in range(len(values)):
        for i in range(len(top)):
            values[o, i] /= total[i]
    for i in range(len(top)):
        top[i] += log(total[i]) if top[i] < math.inf else 0.0
    return top


@compiled(MATRIX, CUBE, CUBE, INDEX, INDEX, CUBE, VECTOR)
def log_likelihood(
    coefficients: Floats, offset: Floats, features: Floats, slots: Places, bounds: Places,
    knots: Floats, usage: Floats,
) -> tuple[Floats, Floats]:  # fmt: skip
    """Each day's log density of its option and usage, and the gradient in the coefficients.

    The first axis of the cubes is the options: no pack, or one of them. Option 0 was taken. An
    option's last natural parameter is its log weight.
    """
    options, last = offset.shape[0], offset.shape[1] - 1
    logp, gradient = np.empty(len(usage)), np.empty((len(slots), len(usage)))
    for start in range(0, len(usage), _CHUNK):
        stop = min(start + _CHUNK, len(usage))
        size = stop - start
        expected: list[Floats] = []
        natural, values = np.empty((last + 1, size)), np.empty((options, size))
        option_knots = np.empty((knots.shape[1], size))
        for o in range(options - 1, -1, -1):
            linear_model.put_natural(
                natural, start, stop, coefficients, offset[o], features[o], slots, bounds
            )
            for h in range(len(option_knots)):
                for i in range(size):
                    option_knots[h, i] = knots[o, h, start + i]
            expected.insert(0, split(natural, option_knots)[1])
            for i in range(size):
                values[o, i] = expected[0][rows.LOG_NORMALISER, i] + natural[last, i]
        normaliser = _to_shares(values)
        for i in range(size):
            normaliser[i] -= natural[last, i]
        seen = statistics(option_knots, usage[start:stop])
        for i, value in enumerate(log_density(natural, seen, normaliser)):
            logp[start + i] = value
        for r, slot in enumerate(slots):
            into = gradient[r, start:stop]
            for o in range(options):
                feature, share = features[o, r, start:stop], values[o]
                statistic = min(slot, last - 1)
                mean, actual = expected[o][rows.MEANS + statistic], seen[statistic]
                for i in range(size):
                    before = into[i] if o else feature[i] * (1.0 if slot == last else actual[i])
                    into[i] = before - share[i] * feature[i] * (1.0 if slot == last else mean[i])
    return logp, gradient


@compiled(MATRIX, VECTOR, INDEX, fastmath="reassoc")
def run_sums(by_day: Floats, weights: Floats, bounds: Places) -> Floats:
    """Σ weight × value, by run and row."""
    out = np.empty((len(bounds) - 1, len(by_day)))
    for run in range(len(out)):
        for row in range(len(by_day)):
            total = 0.0
            for i in range(np.uint64(bounds[run]), np.uint64(bounds[run + 1])):
                total += weights[i] * by_day[row, i]
            out[run, row] = total
    return out
