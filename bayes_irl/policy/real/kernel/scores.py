"""Normal scores: the standard normal's tails in logarithms, and the score of a gamma variable."""

import math

from bayes_irl.policy.kernel.compiling import helper, inline
from bayes_irl.policy.real.kernel.dual import (
    Number,
    chain,
    chain_two,
    constant,
    sqrt,
    value_of,
)
from bayes_irl.policy.real.kernel.splines import (
    log_deviance_slope,
    log_normal_mass,
    root_deviance,
    softplus,
)

NOTHING = -1e290  # the logarithm of no mass
FAR = 1e100  # the score of an end of the range


@inline
def log_below(z: Number) -> Number:
    """The log chance that a standard normal is below z."""
    value, hazard = log_normal_mass(value_of(z))
    return chain(value, hazard, z)


@inline
def log_add(x: Number, y: Number) -> Number:
    """log(eˣ + eʸ)."""
    high, low = (x, y) if value_of(x) > value_of(y) else (y, x)
    gain, share = softplus(value_of(low) - value_of(high))
    return chain_two(value_of(high) + gain, 1 - share, high, share, low)


@helper
def score_below(log_mass: Number) -> Number:
    """The inverse of `log_below`, for a mass of at most about a half."""
    target = value_of(log_mass)
    root = sqrt(-2 * target)
    z = (2.30753 + 0.27061 * root) / (1 + root * (0.99229 + 0.04481 * root)) - root
    hazard = 1.0
    for _ in range(3):  # Halley's method, from Hastings's approximation
        reached, hazard = log_normal_mass(z)
        step = (reached - target) / hazard
        z -= step / (1 + 0.5 * step * (z + hazard))
        if abs(step) < 1e-7:
            break
    return chain(z, 1 / hazard, log_mass)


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


@inline
def gamma_score(shape: Number, log_ratio: Number) -> Number:
    """The normal score of a gamma variable, from the log of its ratio to its mean.

    This is the saddlepoint approximation: the signed root of the deviance, less its mean.
    """
    root, slope = root_deviance(value_of(log_ratio))
    root_shape = sqrt(shape)
    return root_shape * chain(root, slope, log_ratio) + 1 / (3 * root_shape)


@inline
def log_steepness(log_ratio: Number) -> Number:
    """The log derivative of `gamma_score` in `log_ratio`, but for half the log of the shape."""
    value, slope = log_deviance_slope(value_of(log_ratio))
    return chain(value, slope, log_ratio)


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
        reached, slope = root_deviance(v)
        v -= (reached - root) / slope
        if abs(reached - root) < 1e-9:
            break
    return chain(v, 1 / slope, target)
