"""Independent versions of the mathematics: the textbook closed form, and quadrature."""

import mpmath as mp
import numpy as np
from scipy import special


def log_m(b, curvature, c, q, xp=np, log_ndtr=special.log_ndtr):
    """log ∫ exp(ba - Ba²/2 - c(a - q)₊) over a > 0, for ordinary values and any array library."""
    root = xp.sqrt(curvature)
    upper, lower = log_ndtr(root * xp.where(q > 0, q, 1.0) - b / root), log_ndtr(-b / root)
    under = b**2 / (2 * curvature) + upper + xp.log1p(-xp.exp(lower - upper))
    over = (b - c) ** 2 / (2 * curvature) + c * q + log_ndtr((b - c) / root - root * q)
    return xp.where(q > 0, xp.logaddexp(under, over), over) + 0.5 * np.log(2 * np.pi) - xp.log(root)


def logp(a, q, b, curvature, c, idle, xp=np, log_ndtr=special.log_ndtr):
    exponent = xp.where(a == 0, idle, b * a - curvature * a**2 / 2 - c * xp.maximum(a - q, 0))
    return exponent - xp.logaddexp(idle, log_m(b, curvature, c, q, xp, log_ndtr))


def log_likelihood(frame, reference=None, xp=np, log_ndtr=special.log_ndtr):
    """A function from (mu, beta, gamma, eta, kappa[, idle]) to each day's log density."""
    a, q, d, p = (frame[k].to_numpy(float) for k in ("usage", "quota_left", "days_left", "price"))
    if reference is not None:
        b0, c0 = reference.mu + reference.gamma * d, reference.eta * p
        w0 = special.logit(reference.nu) + log_m(b0, reference.beta, c0, q)

    def by_day(x):
        natural = [x[0] + x[2] * d, x[1], x[3] * p, x[4] * q]
        added = [0, 0, 0, x[5]] if reference is None else [b0, reference.beta, c0, w0]
        return logp(a, q, *(n + m for n, m in zip(natural, added, strict=True)), xp, log_ndtr)

    return by_day


def features(frame):
    """The paper's five features and the idle one, shaped (days, 6)."""
    a, q, d, p = (frame[k].to_numpy(float) for k in ("usage", "quota_left", "days_left", "price"))
    idle = a == 0
    return np.column_stack([a, -(a**2) / 2, a * d, -p * np.maximum(a - q, 0), q * idle, idle])


def integral(b, curvature, c, q, of=lambda a: 1, upto=mp.inf):
    """∫ of(a) exp(ba - Ba²/2 - c(a - q)₊) over 0 < a < upto, by quadrature."""
    b, curvature, c, q = map(mp.mpf, map(float, (b, curvature, c, q)))
    total = 0
    for start, end, kink in ((0, min(q, upto), 0), (q, upto, c)):
        if start >= end or mp.isinf(kink):
            continue
        slope = b - kink
        peak = min(
            max(slope / curvature if curvature else mp.inf * mp.sign(slope or -1), start), end
        )
        width = min(1 / (abs(slope - curvature * peak) + mp.sqrt(curvature) + 1e-200), end - start)
        top = b * peak - curvature * peak**2 / 2 - (kink * (peak - q) if kink else 0)
        rise, bend = (slope - curvature * peak) * width, curvature * width**2
        cuts = {min(max(k, (start - peak) / width), (end - peak) / width) for k in _CUTS}

        # The quadrature stops at an absolute error, so the integrand must be of order one.
        size = max(abs(of(peak + width * x)) for x in cuts) or 1

        def integrand(x, peak=peak, width=width, rise=rise, bend=bend, size=size):
            return of(peak + width * x) / size * mp.exp(rise * x - bend * x**2 / 2)

        area = mp.quad(integrand, sorted(cuts), method="gauss-legendre")
        total += mp.exp(top) * width * size * area
    return total


_CUTS = (-80, -12, -3, 0, 3, 12, 80)


def pytensor_log_ndtr(x):
    from pymc.distributions.dist_math import normal_lcdf

    return normal_lcdf(0.0, 1.0, x)
