"""Inverting one day's distribution function, in loops that LLVM vectorises."""

import math

import numpy as np

from bayes_irl.arrays import Floats
from bayes_irl.policy.kernel import one_kink
from bayes_irl.policy.kernel.compiling import MATRIX, VECTOR, compiled, inline
from bayes_irl.policy.kernel.elementary import exp, larger, log, polynomial
from bayes_irl.policy.kernel.rows import ACTIVE, CURVATURE, IDLE, KINK, MEANS, OVER, SLOPE

BELOW_ONE = 1 - 2.0**-53
_FAR = 25.0  # standard deviations from the peak; beyond it the normal quantile cancels
_THIN = 1e-5  # standard deviations of width; below it the curvature is lost in rounding
_BLOCK = 256
_START, _LENGTH, _PIECE_SLOPE, _WITHIN = range(4)  # the rows that `among_two` returns

# From benchmarks/rationals.py; relative error below 1e-13.
_NORMAL_TOP = (
    1.4644723019874765e-10, 1.1129657173597135e-06, 0.00031180072323756146,
    0.022119704212042606, 0.5479796177207417, 5.411607507562267, 23.95636201827095,
    58.360190349925986, 81.1241896213698, 39.41707897148134, 3.711036916541169,
)  # fmt: skip
_NORMAL_BOTTOM = (
    1.4243718544133628e-07, 5.188274986440168e-05, 0.004571148474737587, 0.14102928246214128,
    1.7720097381260835, 10.10581834321596, 30.657054026749744, 56.1577354923601,
    51.25011391295066, 16.236564520177225, 1.0,
)  # fmt: skip


@inline
def _smaller(x: float, y: float) -> float:
    return x if x < y else y


@inline
def _beyond(z: float) -> float:
    """The chance that a standard normal exceeds z."""
    far = exp(-0.5 * z * z) * one_kink.tail(-abs(z), 1.0, 1.0)[0] / math.sqrt(2 * math.pi)
    far = far if abs(z) < 37 else 0.0
    return far if z > 0 else 1 - far


@inline
def _exceeded_with(chance: float) -> float:
    """The inverse of `_beyond`."""
    t = math.sqrt(-2 * log(larger(_smaller(chance, 1 - chance), 1e-300)))
    z = t - polynomial(_NORMAL_TOP, t) / polynomial(_NORMAL_BOTTOM, t)
    return z if chance < 0.5 else -z


@inline
def _correction(x: float, rate: float, curvature: float) -> float:
    """What -log survival adds to rate·x + curvature·x²/2."""
    if curvature == 0:
        return 0.0
    root = math.sqrt(curvature)
    here, there = -rate, -rate - curvature * x
    return math.log(
        one_kink.tail(here, curvature, root)[0] / one_kink.tail(there, curvature, root)[0]
    )


@inline
def _steep(rate: float, curvature: float, length: float, u: float) -> float:
    """The quantile far down a tail, where the correction is small."""
    rate, inside = larger(rate, 1e-14 / length), 1.0
    if length < math.inf:
        at_end = length * (rate + 0.5 * curvature * length) + _correction(length, rate, curvature)
        inside = -math.expm1(-at_end)
    target, x = -math.log1p(-u * inside), 0.0
    for step in range(5):  # each one divides the error by at least _FAR²
        rest = target - _correction(x, rate, curvature) if step else target
        x = 2 * rest / (rate + math.sqrt(rate**2 + 2 * curvature * rest))
    return x


@compiled(*[VECTOR] * 4)
def piece_quantile(slopes: Floats, curvatures: Floats, lengths: Floats, shares: Floats) -> Floats:
    """Quantiles of the densities ∝ exp(slope·x - curvature·x²/2) on 0 < x < length."""
    out = np.empty(len(shares))
    rate, u, root = np.empty(_BLOCK), np.empty(_BLOCK), np.empty(_BLOCK)
    for first in range(0, len(out), _BLOCK):
        at = slice(first, first + _BLOCK)
        x, slope, curvature, length = out[at], slopes[at], curvatures[at], lengths[at]
        for i, share in enumerate(shares[at]):
            u[i] = share
        for i in range(len(x)):  # measure from the higher end, where the mass is
            flip = slope[i] > 0.5 * curvature[i] * length[i]
            rate[i] = slope[i] - curvature[i] * length[i] if flip else -slope[i]
            u[i] = _smaller(larger(1 - u[i] if flip else u[i], 0.0), BELOW_ONE)
            root[i] = math.sqrt(curvature[i])
        for i in range(len(x)):
            x[i] = _beyond(rate[i] / root[i]) * (1 - u[i])
        for i in range(len(x)):
            x[i] += _beyond(rate[i] / root[i] + root[i] * length[i]) * u[i]
        for i in range(len(x)):
            x[i] = (_exceeded_with(x[i]) - rate[i] / root[i]) / root[i]
        for i in range(len(x)):
            wide = root[i] * length[i] > _THIN
            if not (wide & (rate[i] < _FAR * root[i])) and length[i] > 0:
                x[i] = _steep(rate[i], curvature[i] if wide else 0.0, length[i], u[i])
        for i in range(len(x)):
            held = _smaller(larger(x[i], 0.0), length[i])
            x[i] = length[i] - held if slope[i] > 0.5 * curvature[i] * length[i] else held
    return out


@compiled(MATRIX, VECTOR, MATRIX, VECTOR)
def among_two(natural: Floats, quota: Floats, expected: Floats, u: Floats) -> Floats:
    """The piece that holds u, given `one_kink.moments`: its start, length, slope and u's place."""
    out = np.empty((4, len(u)))
    slope, curvature, kink = natural[SLOPE], natural[CURVATURE], natural[KINK]
    p_positive, p_over, p_idle = expected[ACTIVE], expected[OVER], expected[MEANS + IDLE]
    for i in range(len(u)):
        q, above = quota[i], 1 - u[i]
        over = above <= p_over[i]
        out[_START, i] = q if over else 0.0
        out[_LENGTH, i] = math.inf if over else q
        out[_PIECE_SLOPE, i] = slope[i] - (kink[i] + curvature[i] * q if over else 0.0)
        under = (u[i] - p_idle[i]) / (p_positive[i] - p_over[i])
        out[_WITHIN, i] = 1 - above / p_over[i] if over else under
    return out
