"""Normal scores: the standard normal's tails in logarithms, and the score of a gamma variable."""

import math

from bayes_irl.policy.real.kernel.dual import Number, chain, constant, helper, sqrt, value_of

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
NOTHING = -1e290  # the logarithm of no mass
FAR = 1e100  # the score of an end of the range
_SERIES = 1e-2  # below this, the deviance's closed form cancels


@helper
def _log_below(z: float) -> float:
    if z > 8.5:
        return 0.0
    if z > -30:
        return math.log(0.5 * math.erfc(-z / math.sqrt(2)))
    inverse = 1 / (z * z)
    series = inverse * (-1 + inverse * (3 - 15 * inverse))
    return -0.5 * z * z - LOG_ROOT_TWO_PI - math.log(-z) + math.log1p(series)


@helper
def _hazard(z: float, log_mass: float) -> float:
    """The density at z over the mass below it."""
    if z > 8.5:
        return 0.0
    if z < -1e3:
        return -z - 1 / z
    return math.exp(-0.5 * z * z - LOG_ROOT_TWO_PI - log_mass)


@helper
def log_below(z: Number) -> Number:
    """The log chance that a standard normal is below z."""
    value = _log_below(value_of(z))
    return chain(value, _hazard(value_of(z), value), z)


@helper
def score_below(log_mass: Number) -> Number:
    """The inverse of `log_below`, for a mass of at most about a half."""
    target = value_of(log_mass)
    root = math.sqrt(-2 * target)
    z = (2.30753 + 0.27061 * root) / (1 + root * (0.99229 + 0.04481 * root)) - root
    hazard = 1.0
    for _ in range(2):  # Halley's method, from Hastings's approximation
        reached = _log_below(z)
        hazard = _hazard(z, reached)
        step = (reached - target) / hazard
        z -= step / (1 + 0.5 * step * (z + hazard))
    return chain(z, 1 / _hazard(z, target), log_mass)


@helper
def log_between(low: Number, high: Number) -> Number:
    """The log chance that a standard normal is between these."""
    if value_of(low) + value_of(high) > 0:  # the lower tail keeps its digits
        low, high = -high, -low
    outer = log_below(high)
    if value_of(low) <= -FAR:
        return outer
    gap = log_below(low) - outer
    if value_of(gap) > -1e-13:
        return constant(NOTHING, low)
    kept = -math.expm1(value_of(gap))
    return outer + chain(math.log(kept), 1 - 1 / kept, gap)


@helper
def _deviance(v: float) -> tuple[float, float]:
    """±√(2(eᵛ - 1 - v)), and its derivative."""
    if abs(v) < _SERIES:
        root = v * (1 + v * (1 / 6 + v * (1 / 36 + v * (1 / 270 + v / 2592))))
        return root, 1 + v * (1 / 3 + v * (1 / 12 + v * (2 / 135 + v * 5 / 2592)))
    growth = math.expm1(v)
    root = math.copysign(math.sqrt(2 * (growth - v)), v)
    return root, growth / root


@helper
def gamma_score(shape: Number, log_ratio: Number) -> Number:
    """The normal score of a gamma variable, from the log of its ratio to its mean.

    This is the saddlepoint approximation: the signed root of the deviance, less its mean.
    """
    root, slope = _deviance(value_of(log_ratio))
    root_shape = sqrt(shape)
    return root_shape * chain(root, slope, log_ratio) + 1 / (3 * root_shape)


@helper
def log_steepness(log_ratio: Number) -> Number:
    """The log derivative of `gamma_score` in `log_ratio`, but for half the log of the shape."""
    v = value_of(log_ratio)
    root, slope = _deviance(v)
    if abs(v) < _SERIES:
        bend = (1 / 3 + v * (1 / 6 + v * (2 / 45 + v * 5 / 648))) / slope
    else:
        bend = 1 + 1 / (root * slope) - slope / root
    return chain(math.log(slope), bend, log_ratio)


@helper
def gamma_log_ratio(shape: Number, score: Number) -> Number:
    """The inverse of `gamma_score`."""
    root_shape = sqrt(shape)
    target = (score - 1 / (3 * root_shape)) / root_shape
    root = value_of(target)
    half = 0.5 * root * root
    if root > 1.5:
        v = math.log(1 + half + math.log(1 + root + half))
    elif root < -1.5:
        v = math.exp(-1 - half) - 1 - half
    else:
        v = root * (1 + root * (-1 / 6 + root * (1 / 36 - root / 270)))
    slope = 1.0
    for _ in range(4):
        reached, slope = _deviance(v)
        v -= (reached - root) / slope
        if abs(reached - root) < 1e-9:
            break
    return chain(v, 1 / slope, target)
