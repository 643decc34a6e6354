"""Intervals from draws, and the error that simulation adds to a mean."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from bayes_irl.arrays import Floats, Values

_Z = special.ndtri(0.975)
_MOST_SKEW = 2.0  # an exponential's; past it the approximate quantiles turn back


def interval(draws: Floats) -> Floats:
    """95% over the first axis. This kind of quantile covers rightly even with few draws."""
    if len(draws) == 1:
        return np.full((2, *draws.shape[1:]), np.nan)
    ends: Floats = np.quantile(draws, [0.025, 0.975], axis=0, method="weibull")
    return ends


def smooth_interval(draws: Floats, noise: Values = 0.0) -> Floats:
    """95% over the first axis, of the draws plus normal noise of this variance.

    A quantile of 40 draws rests on one of them. This is that of a gamma distribution with the same
    first three moments (by Wilson and Hilferty's formula), which rest on all.
    """
    if len(draws) == 1:
        return np.full((2, *draws.shape[1:]), np.nan)
    # Winsorised where the outermost of 40 strata lie, so that more draws add no wilder ones.
    draws = draws.clip(*np.quantile(draws, [1 / 80, 79 / 80], axis=0, method="hazen"))
    mean = draws.mean(axis=0)
    deviations = np.sort(draws, axis=0) - mean
    sd = np.sqrt(deviations.var(axis=0, ddof=1) + noise)
    skew = ((deviations / np.where(sd > 0, sd, 1.0)) ** 3).mean(axis=0)
    k = skew.clip(-_MOST_SKEW, _MOST_SKEW) / 6
    z = np.array([-_Z - k, _Z - k])
    reach = sd * np.abs(z + k * z**2 + k**2 * z**3 / 3)
    # Draws that pile up at an end show a bound, which no gamma tail is to cross.
    outermost = 2 * deviations[[0, -1]] - deviations[[1, -2]]
    below, above = np.minimum(reach, np.sqrt(outermost**2 + _Z**2 * noise))
    return np.array([mean - below, mean + above])


def hull(mean: Floats, intervals: Sequence[Floats]) -> tuple[Floats, Floats]:
    """The ends of the least interval that holds these, and the mean."""
    lower, upper = np.swapaxes(intervals, 0, 1)
    return np.minimum(lower.min(axis=0), mean), np.maximum(upper.max(axis=0), mean)


def error_variance(values: Floats) -> Floats:
    """Of the mean of values shaped (draws, replicates, ...), from simulation alone."""
    variance: Floats = values.mean(axis=0).var(axis=0, ddof=1) / values.shape[1]
    return variance
