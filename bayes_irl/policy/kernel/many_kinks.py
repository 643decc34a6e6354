"""The kernel for any number of kinks, and for days on which a pack may be bought.

Rows 0 to 3 of the natural parameters are those of `kernel`, and knot 0 is the quota. Each further
knot k has a row of its own, which multiplies -(a - k)₊. Between knots the density is one piece of
a Gaussian. Every inner loop runs over days, so that it is vectorised.
"""

import math
from typing import Any

import numpy as np
from numba import types

from bayes_irl.arrays import Floats
from bayes_irl.policy.kernel import one_kink
from bayes_irl.policy.kernel.one_kink import INDEX, MATRIX, VECTOR, compiled, inline, larger

START, LENGTH, SLOPE, SHARE = range(4)  # rows of a piece; moments 1 to 4 from its start follow
_CUBE = types.Array(types.float64, 3, "C", readonly=True)
_CHUNK = 416


@inline
def _row(knot: int) -> int:
    return 3 + knot if knot else 2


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
    """The pieces, shaped (pieces, rows, days), and the rows of `kernel.moments` with more means."""
    edges, size = _edges(knots), knots.shape[1]
    pieces, out = np.empty((len(knots) + 1, 8, size)), np.zeros((len(knots) + 6, size))
    b, B, w, top = natural[0], natural[1], natural[3], natural[3].copy()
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
        found = one_kink.piece_moments(slope, B, length)
        for i in range(size):
            height[i] += found[0, i]
            top[i] = larger(height[i], top[i])
        for k in range(1, 5):
            for i in range(size):
                piece[SHARE + k, i] = found[k, i]
    total, p_idle = np.empty(size), out[6]
    for i in range(size):
        total[i] = p_idle[i] = one_kink.exp(w[i] - top[i])
    for p in range(len(pieces)):
        share = pieces[p, SHARE]
        for i in range(size):
            share[i] = one_kink.exp(share[i] - top[i])
            total[i] += share[i]
    for i in range(size):
        out[0, i] = top[i] + one_kink.log(total[i]) if top[i] < math.inf else math.inf
    for i in range(size):
        total[i] = 1 / total[i]
        p_idle[i] *= total[i]
    positive, over, mean, square = out[1], out[2], out[3], out[4]
    for p in range(len(pieces)):
        start, share, m1, m2 = pieces[p, START], pieces[p, SHARE], pieces[p, 4], pieces[p, 5]
        for i in range(size):
            share[i] *= total[i]
            positive[i] += share[i]
            over[i] += share[i] if knots[0, i] <= start[i] else 0.0
        for i in range(size):
            mean[i] += share[i] * (start[i] + m1[i])
            square[i] -= 0.5 * share[i] * (m2[i] + start[i] * (start[i] + 2 * m1[i]))
        for h in range(len(knots)):
            past, k = out[3 + _row(h)], knots[h]
            for i in range(size):
                past[i] -= share[i] * (start[i] - k[i] + m1[i]) if k[i] <= start[i] else 0.0
    return pieces, out


@compiled(MATRIX, VECTOR)
def statistics(knots: Floats, usage: Floats) -> Floats:
    """What each natural parameter multiplies."""
    out = np.empty((len(knots) + 3, len(usage)))
    for i in range(len(usage)):
        out[0, i], out[1, i], out[3, i] = usage[i], -0.5 * usage[i] * usage[i], usage[i] == 0
    for h in range(len(knots)):
        past, k = out[_row(h)], knots[h]
        for i in range(len(usage)):
            past[i] = -larger(usage[i] - k[i], 0.0)
    return out


@compiled(MATRIX, MATRIX, VECTOR)
def log_density(natural: Floats, seen: Floats, normaliser: Floats) -> Floats:
    """From the `statistics` seen. One of zero silences an infinite parameter."""
    out = -normaliser
    for s in range(len(seen)):
        for i in range(len(out)):
            out[i] += 0.0 if seen[s, i] == 0 else natural[s, i] * seen[s, i]
    for i in range(len(out)):
        out[i] = -math.inf if (seen[0, i] < 0) | (seen[0, i] == math.inf) else out[i]
    return out


@compiled(_CUBE, MATRIX, MATRIX)
def covariance(pieces: Floats, expected: Floats, knots: Floats) -> Floats:
    """Of the statistics, from the results of `split`. On a piece, each one is a quadratic."""
    count, size = len(knots) + 3, knots.shape[1]
    out, terms = np.zeros((count, count, size)), np.zeros((count, 3, size))
    for p in range(len(pieces) + 1):  # the last is the idle day
        idle = p == len(pieces)
        piece = np.zeros((8, size)) if idle else pieces[p].copy()
        for i in range(size):
            start = piece[START, i]
            piece[SHARE, i] = expected[6, i] if idle else piece[SHARE, i]
            terms[0, 0, i], terms[0, 1, i], terms[3, 0, i] = start, 1.0, idle
            terms[1, 0, i], terms[1, 1, i], terms[1, 2, i] = -0.5 * start * start, -start, -0.5
            for h in range(len(knots)):
                terms[_row(h), 0, i] = -larger(start - knots[h, i], 0.0)
                terms[_row(h), 1, i] = -1.0 if knots[h, i] <= start else 0.0
            for s in range(count):
                terms[s, 0, i] -= expected[3 + s, i]
        for j in range(count):
            for k in range(count):
                x, y, into = terms[j], terms[k], out[j, k]
                for i in range(size):
                    into[i] += piece[SHARE, i] * (
                        x[0, i] * y[0, i]
                        + piece[4, i] * (x[0, i] * y[1, i] + x[1, i] * y[0, i])
                        + piece[5, i] * (x[0, i] * y[2, i] + x[1, i] * y[1, i] + x[2, i] * y[0, i])
                        + piece[6, i] * (x[1, i] * y[2, i] + x[2, i] * y[1, i])
                        + piece[7, i] * x[2, i] * y[2, i]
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
            values[o, i] = one_kink.exp(values[o, i] - top[i])
            total[i] += values[o, i]
    for o in range(len(values)):
        for i in range(len(top)):
            values[o, i] /= total[i]
    for i in range(len(top)):
        top[i] += one_kink.log(total[i]) if top[i] < math.inf else 0.0
    return top


@compiled(MATRIX, _CUBE, _CUBE, INDEX, INDEX, _CUBE, VECTOR)
def log_likelihood(
    coefficients: Floats, offset: Floats, features: Floats, slots: Any, bounds: Any,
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
        own = np.empty((knots.shape[1], size))
        for o in range(options - 1, -1, -1):
            one_kink.put_natural(
                natural, start, stop, coefficients, offset[o], features[o], slots, bounds
            )
            for h in range(len(own)):
                for i in range(size):
                    own[h, i] = knots[o, h, start + i]
            expected.insert(0, split(natural, own)[1])
            for i in range(size):
                values[o, i] = expected[0][0, i] + natural[last, i]
        normaliser = _to_shares(values)
        for i in range(size):
            normaliser[i] -= natural[last, i]
        seen = statistics(own, usage[start:stop])
        for i, value in enumerate(log_density(natural, seen, normaliser)):
            logp[start + i] = value
        for r, slot in enumerate(slots):
            into = gradient[r, start:stop]
            for o in range(options):
                feature, share = features[o, r, start:stop], values[o]
                mean, actual = expected[o][3 + min(slot, last - 1)], seen[min(slot, last - 1)]
                for i in range(size):
                    before = into[i] if o else feature[i] * (1.0 if slot == last else actual[i])
                    into[i] = before - share[i] * feature[i] * (1.0 if slot == last else mean[i])
    return logp, gradient


@compiled(MATRIX, VECTOR, INDEX, fastmath="reassoc")
def run_sums(by_day: Floats, weights: Floats, bounds: Any) -> Floats:
    """Σ weight × value, by run and row."""
    out = np.empty((len(bounds) - 1, len(by_day)))
    for run in range(len(out)):
        for row in range(len(by_day)):
            total = 0.0
            for i in range(np.uint64(bounds[run]), np.uint64(bounds[run + 1])):
                total += weights[i] * by_day[row, i]
            out[run, row] = total
    return out
