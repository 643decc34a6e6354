"""Four smooth functions as cubic splines, which are several times as quick as their formulas.

Each gives its value and its derivative, good to about 1e-10 and 1e-7.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import interpolate, special

from bayes_irl.arrays import Floats
from bayes_irl.policy.kernel.compiling import inline

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_PER_UNIT = 64  # knots
_LOWEST, _HIGHEST = -36.0, 9.0


def _table(function: Callable[[Floats], Floats]) -> Floats:
    """A row for each interval: the coefficients of a cubic in the distance from its start."""
    knots = np.arange(_LOWEST * _PER_UNIT, (_HIGHEST + 1) * _PER_UNIT) / _PER_UNIT
    return np.ascontiguousarray(interpolate.CubicSpline(knots, function(knots)).c.T)


def _root_over_ratio(v: Floats) -> Floats:
    """The signed root of the deviance, 2(eᵛ - 1 - v), over v."""
    return np.asarray(np.sqrt(special.hyp1f1(1, 3, v)))


_LOG_BELOW = _table(special.log_ndtr)
_SOFTPLUS = _table(lambda x: np.logaddexp(0, x))
_DEVIANCE = _table(lambda v: v * _root_over_ratio(v))
_LOG_STEEPNESS = _table(lambda v: np.log(special.exprel(v) / _root_over_ratio(v)))


@inline
def _at(table: Floats, x: float) -> tuple[float, float]:
    place = int((x - _LOWEST) * _PER_UNIT)
    t = x - (_LOWEST + place / _PER_UNIT)
    cubic, square, linear = table[place, 0], table[place, 1], table[place, 2]
    value = table[place, 3] + t * (linear + t * (square + t * cubic))
    return value, linear + t * (2 * square + 3 * t * cubic)


@inline
def log_normal_mass(z: float) -> tuple[float, float]:
    """Of the standard normal below z."""
    if z > 8.5:
        return 0.0, 0.0
    if z > _LOWEST:
        return _at(_LOG_BELOW, z)
    inverse = 1 / (z * z)
    series = 1 + inverse * (-1 + inverse * (3 - 15 * inverse))
    return -0.5 * z * z - LOG_ROOT_TWO_PI + math.log(series / -z), -z / series


@inline
def softplus(x: float) -> tuple[float, float]:
    """log(1 + eˣ) for x ≤ 0."""
    if x > _LOWEST:
        return _at(_SOFTPLUS, x)
    return 0.0, 0.0


@inline
def root_deviance(v: float) -> tuple[float, float]:
    """±√(2(eᵛ - 1 - v)), for a gamma variable that is eᵛ times its mean."""
    if _LOWEST < v < _HIGHEST:
        return _at(_DEVIANCE, v)
    growth = math.expm1(v)
    root = math.copysign(math.sqrt(2 * (growth - v)), v)
    return root, growth / root


@inline
def log_deviance_slope(v: float) -> tuple[float, float]:
    """The log of the derivative of `root_deviance`."""
    if _LOWEST < v < _HIGHEST:
        return _at(_LOG_STEEPNESS, v)
    root, slope = root_deviance(v)
    return math.log(slope), 1 + 1 / (root * slope) - slope / root
