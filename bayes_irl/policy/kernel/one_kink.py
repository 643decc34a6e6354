"""The normaliser of one day's usage and its derivatives, as loops that LLVM vectorises.

With natural parameters slope b, curvature B, kink c and idle weight w, usage a has mass
exp(w) at zero and density exp(ba - Ba²/2 - c(a - q)₊) above it, up to a normaliser. The
derivatives of the log normaliser are the moments of the statistics
(a, -a²/2, -(a - q)₊, 1[a = 0]).

Each Gaussian piece is a signed sum of tails, and of a whole Gaussian if it holds its own peak.
Tail moments come from a recurrence run in its stable direction, so they hold at B = 0 too.
"""

import math

import numpy as np
from numba import types

from bayes_irl.arrays import Floats
from bayes_irl.policy.kernel.compiling import VECTOR, compiled, inline
from bayes_irl.policy.kernel.elementary import exp, larger, log, polynomial
from bayes_irl.policy.kernel.rows import FURTHER, MEANS

Five = tuple[float, float, float, float, float]

# From benchmarks/rationals.py; relative error below 1e-13.
_TAIL_SHIFT = 3.0
_TAIL_TOP = (
    0.027749268415254373, 143.4465034025923, 275.1389690321722, 341.6406969989552,
    322.8811974296495, 233.3664058892481, 154.59454649500577, 67.39112266422299,
    37.45774922533767, 6.983096284819482, 3.9999999999996443,
)  # fmt: skip
_TAIL_BOTTOM = (
    12.504974938004434, 31.618152349610035, 49.298565355773945, 53.99514257957495,
    52.84789414235788, 34.022631557333725, 28.15840228549182, 9.00877271409717,
    8.17421880229356, 0.7457740711264144, 1.0,
)  # fmt: skip
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
UNLIMITED = 1e60  # no usage reaches such a quota, and its powers would overflow
_NOTHING = (0.0, 0.0, 0.0, 0.0, 0.0)

COVARIANCE_ROW = np.array([[0, 1, 2, 3], [1, 4, 5, 6], [2, 5, 7, 8], [3, 6, 8, 9]])

# Days go through in blocks that fit the cache. These are the offsets of the rows of the work
# area; as they are constants, the compiler can tell that the rows do not overlap.
BLOCK = 104
_SLOPE, _BEFORE, _AFTER, _ROOT, _SD, _QUOTA, _TOP = (k * BLOCK for k in range(7))
_HEIGHTS, _TAIL_ZERO, _TAIL_BEFORE, _TAIL_AFTER, _RESULT = (k * BLOCK for k in range(7, 32, 5))
WORK = _RESULT + 10 * BLOCK


@inline
def _plus(x: Five, weight: float, y: Five) -> Five:
    """x + weight·y. A zero weight also silences an undefined y."""
    unused = weight == 0
    return (
        x[0] + (0.0 if unused else weight * y[0]),
        x[1] + (0.0 if unused else weight * y[1]),
        x[2] + (0.0 if unused else weight * y[2]),
        x[3] + (0.0 if unused else weight * y[3]),
        x[4] + (0.0 if unused else weight * y[4]),
    )


@inline
def _times(weight: float, x: Five) -> Five:
    return (weight * x[0], weight * x[1], weight * x[2], weight * x[3], weight * x[4])


@inline
def _shifted(m: Five, by: float) -> Five:
    """Moments 0 to 4 of x + by, from those of x."""
    return (
        m[0],
        m[1] + by * m[0],
        m[2] + by * (2 * m[1] + by * m[0]),
        m[3] + by * (3 * m[2] + by * (3 * m[1] + by * m[0])),
        m[4] + by * (4 * m[3] + by * (6 * m[2] + by * (4 * m[1] + by * m[0]))),
    )


@inline
def tail(slope: float, curvature: float, root: float) -> Five:
    """Moments of exp(slope·x - curvature·x²/2) over x > 0, or minus those over x < 0.

    The side is the one that runs downhill. Integration by parts gives
    k·T[k-1] = curvature·T[k+1] + rate·T[k] and 1 = curvature·T[1] + rate·T[0].
    """
    rate = abs(slope)
    length = 1 / (rate + _TAIL_SHIFT * root)
    y = _TAIL_SHIFT * root * length
    t4 = polynomial(_TAIL_TOP, y) * length
    t3 = polynomial(_TAIL_BOTTOM, y)
    t2 = (curvature * t4 + rate * t3) * (1 / 3)
    t1 = (curvature * t3 + rate * t2) * 0.5
    t0 = curvature * t2 + rate * t1
    odd = 1 / (curvature * t1 + rate * t0)
    even = -odd if slope > 0 else odd
    return (even * t0, odd * t1, even * t2, odd * t3, even * t4)


@inline
def _by_quadrature(slope: float, curvature: float, quota: float) -> Five:
    total = _NOTHING
    for k in range(len(_NODES)):
        x = 0.5 * quota * (1 + _NODES[k])
        weight = 0.5 * quota * _WEIGHTS[k] * math.exp(x * (slope - 0.5 * curvature * x))
        total = _plus(total, weight, (1.0, x, x**2, x**3, x**4))
    return total


@inline
def _get(work: Floats, row: int, i: int) -> Five:
    at = row + i
    return (
        work[at], work[at + BLOCK], work[at + 2 * BLOCK], work[at + 3 * BLOCK],
        work[at + 4 * BLOCK],
    )  # fmt: skip


@inline
def _put(work: Floats, row: int, i: int, values: Five) -> None:
    for k in range(5):
        work[row + i + k * BLOCK] = values[k]


@inline
def _copy_out(work: Floats, out: Floats, start: int, size: int) -> None:
    for k in range(len(out)):
        target, source = out[k, start:], work[_RESULT + k * BLOCK :]
        for i in range(size):
            target[i] = source[i]


@inline
def _put_tails(work: Floats, slopes: int, row: int, curvature: Floats) -> None:
    for i in range(len(curvature)):
        _put(work, row, i, tail(work[slopes + i], curvature[i], work[_ROOT + i]))


@inline
def _any_above(values: Floats, least: float) -> bool:
    """Or undefined. What no day of a block needs is not worked out."""
    for i in range(len(values)):  # noqa: SIM110 - Numba has no generators here
        if not values[i] <= least:
            return True
    return False


@compiled(types.float64[::1], types.int64, *[VECTOR] * 5)
def _prepare(
    work: Floats, start: int, slope: Floats, curvature: Floats, kink: Floats, idle: Floats,
    quota: Floats,
) -> int:  # fmt: skip
    """Fill `work` with the special functions of the block of days at `start`; return its size.

    Several short loops run about twice as fast as one long one, whose chain of dependent
    operations outgrows what the processor can overlap.
    """
    block = slice(start, start + BLOCK)
    slope, curvature, kink = slope[block], curvature[block], kink[block]
    idle, quota = idle[block], quota[block]
    for i in range(len(quota)):
        b, B, w = slope[i], curvature[i], idle[i]
        unlimited = quota[i] > UNLIMITED
        q, c = 0.0 if unlimited else quota[i], 0.0 if unlimited else kink[i]
        before = b - B * q
        after = before - c
        root = math.sqrt(B)
        sd = 1 / root
        # Heights of the log density, less the greatest so that nothing overflows.
        at_quota = q * (b - 0.5 * B * q)
        peak_below = 0.5 * (b * sd) ** 2 if (b > 0) & (before <= 0) else -math.inf
        peak_above = at_quota + 0.5 * (after * sd) ** 2 if after > 0 else -math.inf
        top = larger(larger(at_quota, w), larger(larger(peak_below, peak_above), 0.0))
        top = top if (q > 0) | (c < math.inf) else w
        heights = (
            -top if q > 0 else -math.inf, at_quota - top, peak_below - top, peak_above - top,
            w - top,
        )  # fmt: skip
        _put(work, _HEIGHTS, i, heights)
        _put(work, _SLOPE, i, (b, before, after, root, sd))
        work[_QUOTA + i] = q
        work[_TOP + i] = top if (B > 0) | ((B == 0) & (after < 0)) else math.inf
    for k in range(5):
        logs = work[_HEIGHTS + k * BLOCK :]
        if _any_above(logs[: len(quota)], -math.inf):
            for i in range(len(quota)):
                logs[i] = exp(logs[i])
        else:
            logs[: len(quota)] = 0.0
    _put_tails(work, _SLOPE, _TAIL_ZERO, curvature)
    if _any_above(work[_QUOTA : _QUOTA + len(quota)], 0.0):
        _put_tails(work, _BEFORE, _TAIL_BEFORE, curvature)
    if _any_above(work[_AFTER : _AFTER + len(quota)], -math.inf):
        _put_tails(work, _AFTER, _TAIL_AFTER, curvature)
    # Where the piece under the quota is very short, its two tails would cancel. Such days are
    # listed first: in one loop, AVX-512's masked stores would run the quadrature for every day.
    short, count = work[_RESULT:], 0
    for i in range(len(quota)):
        b, B, q = slope[i], curvature[i], work[_QUOTA + i]
        if (q > 0) & (abs(b) * q < 1 / 8) & (B * q * q < 1 / 64):
            short[count], count = i, count + 1
    for listed in short[:count]:
        i = int(listed)
        _put(work, _TAIL_ZERO, i, _by_quadrature(slope[i], curvature[i], work[_QUOTA + i]))
        _put(work, _TAIL_BEFORE, i, _NOTHING)
        work[_HEIGHTS + 2 * BLOCK + i] = 0.0
    return len(quota)


@inline
def _day(work: Floats, i: int, quota: float) -> tuple[float, float, Five, Five]:
    """Log normaliser, P(idle), and moments 0 to 4 of positive usage and of overage.

    The compiler drops the moments that a caller does not read.
    """
    at_zero, at_quota, peak_below, peak_above, at_idle = _get(work, _HEIGHTS, i)
    slope, _, after, _, sd = _get(work, _SLOPE, i)
    q, variance, area = work[_QUOTA + i], sd * sd, math.sqrt(2 * math.pi) * sd
    gaussian = (area, 0.0, area * variance, 0.0, 3 * area * variance * variance)

    under = _plus(_NOTHING, at_zero, _get(work, _TAIL_ZERO, i))
    under = _plus(under, -at_quota if q > 0 else 0.0, _shifted(_get(work, _TAIL_BEFORE, i), q))
    under = _plus(under, peak_below, _shifted(gaussian, slope * variance))
    over = _plus(_NOTHING, at_quota if after > -math.inf else 0.0, _get(work, _TAIL_AFTER, i))
    over = _plus(over, peak_above, _shifted(gaussian, after * variance))

    total = at_idle + under[0] + over[0]
    share = 1 / total
    usage = _times(share, _plus(under, 1.0, _shifted(over, q)))
    overage = _times(0.0 if quota > UNLIMITED else share, over)
    top = work[_TOP + i]
    return top + log(total) if top < math.inf else top, at_idle * share, usage, overage


@compiled(types.float64[:, ::1], types.int64, types.float64[::1], *[VECTOR] * 6)
def put_densities(
    out: Floats, at: int, work: Floats, slope: Floats, curvature: Floats, kink: Floats,
    idle: Floats, quota: Floats, usage: Floats,
) -> None:  # fmt: skip
    for start in range(0, len(quota), BLOCK):
        size = _prepare(work, start, slope, curvature, kink, idle, quota)
        a, q = usage[start:], quota[start:]
        for i in range(size):
            normaliser, p_idle, mean, overage = _day(work, i, q[i])
            scores = (
                normaliser,
                a[i] - mean[1],
                0.5 * (mean[2] - a[i] * a[i]),
                overage[1] - larger(a[i] - q[i], 0.0),
                (1.0 if a[i] == 0 else 0.0) - p_idle,
            )
            _put(work, _RESULT, i, scores)
        b, B, c, w = slope[start:], curvature[start:], kink[start:], idle[start:]
        for i in range(size):
            exponent = a[i] * (b[i] - 0.5 * B[i] * a[i])
            exponent -= c[i] * (a[i] - q[i]) if a[i] > q[i] else 0.0
            value = (w[i] if a[i] == 0 else exponent) - work[_RESULT + i]
            work[_RESULT + i] = -math.inf if (a[i] < 0) | (a[i] == math.inf) else value
        _copy_out(work, out, at + start, size)


@compiled(*[VECTOR] * 6)
def log_density(
    slope: Floats, curvature: Floats, kink: Floats, idle: Floats, quota: Floats, usage: Floats
) -> tuple[Floats, Floats]:
    """Each day's log density (a log mass at zero), and its scores, shaped (4, days).

    It is -inf where the parameters give no distribution.
    """
    if not len(usage) == len(slope) == len(curvature) == len(kink) == len(idle) == len(quota):
        raise ValueError("Usage, states and parameters must have one length.")
    out = np.empty((5, len(usage)))
    put_densities(out, 0, np.empty(WORK), slope, curvature, kink, idle, quota, usage)
    return out[0], out[1:]


@compiled(*[VECTOR] * 5)
def moments(slope: Floats, curvature: Floats, kink: Floats, idle: Floats, quota: Floats) -> Floats:
    """Seven rows: the log normaliser, P(a > 0), P(a > q) and the means of the statistics."""
    out, work = np.empty((MEANS + FURTHER, len(quota))), np.empty(WORK)
    for start in range(0, len(quota), BLOCK):
        size, q = _prepare(work, start, slope, curvature, kink, idle, quota), quota[start:]
        for i in range(size):
            normaliser, p_idle, a, x = _day(work, i, q[i])
            _put(work, _RESULT, i, (normaliser, a[0], x[0], a[1], -0.5 * a[2]))
            _put(work, _RESULT + 5 * BLOCK, i, (-x[1], p_idle, 0.0, 0.0, 0.0))
        _copy_out(work, out, start, size)
    return out


@compiled(*[VECTOR] * 5)
def covariance(
    slope: Floats, curvature: Floats, kink: Floats, idle: Floats, quota: Floats
) -> Floats:
    """The covariance of the statistics, which is the log normaliser's Hessian.

    Entry (j, k) is row `COVARIANCE_ROW[j, k]`.
    """
    out, work = np.empty((10, len(quota))), np.empty(WORK)
    for start in range(0, len(quota), BLOCK):
        size, quotas = _prepare(work, start, slope, curvature, kink, idle, quota), quota[start:]
        for i in range(size):
            _, p_idle, a, x = _day(work, i, quotas[i])
            q = work[_QUOTA + i]
            first = (
                a[2] - a[1] * a[1],
                0.5 * (a[1] * a[2] - a[3]),
                (a[1] - q) * x[1] - x[2],
                -p_idle * a[1],
                0.25 * (a[4] - a[2] * a[2]),
            )
            second = (
                0.5 * (x[3] + 2 * q * x[2] + (q * q - a[2]) * x[1]),
                0.5 * p_idle * a[2],
                x[2] - x[1] * x[1],
                p_idle * x[1],
                p_idle * a[0],
            )
            _put(work, _RESULT, i, first)
            _put(work, _RESULT + 5 * BLOCK, i, second)
        _copy_out(work, out, start, size)
    return out


@compiled(*[VECTOR] * 3)
def piece_moments(slope: Floats, curvature: Floats, length: Floats) -> Floats:
    """The log mass and moments 1 to 4 of exp(slope·x - curvature·x²/2) on 0 < x < length."""
    out, work = np.empty((5, len(length))), np.empty(WORK)
    wall, never = np.full(BLOCK, math.inf), np.full(BLOCK, -math.inf)
    for start in range(0, len(length), BLOCK):
        q = length[start:]
        size = _prepare(work, 0, slope[start:], curvature[start:], wall, never, q)
        for i in range(size):
            mass, _, x, _ = _day(work, i, q[i])
            sums = _plus(_NOTHING, 1.0 if q[i] > 0 else 0.0, x)
            mass = mass if q[i] > 0 else -math.inf
            _put(work, _RESULT, i, (mass, sums[1], sums[2], sums[3], sums[4]))
        _copy_out(work, out, start, size)
    return out
