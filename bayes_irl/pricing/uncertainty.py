"""Intervals over posterior draws, and the error that simulation adds to a mean."""

import numpy as np

from bayes_irl.arrays import Floats


def interval(draws: Floats) -> Floats:
    """95% over the first axis. This kind of quantile covers rightly even with few draws."""
    if len(draws) == 1:
        return np.full((2, *draws.shape[1:]), np.nan)
    ends: Floats = np.quantile(draws, [0.025, 0.975], axis=0, method="weibull")
    return ends


def error_variance(values: Floats) -> Floats:
    """Of the mean of values shaped (draws, replicates, ...), from simulation alone."""
    variance: Floats = values.mean(axis=0).var(axis=0, ddof=1) / values.shape[1]
    return variance
