"""A trial's effects and their standard errors, with no model of the response."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from bayes_irl.arrays import Floats, Mask, Values

LEVEL = 0.05  # of significance, on both sides together
_FOR_EACH = 10  # customers in the smaller group, for each covariate


class Effect(NamedTuple):
    """`control` is the mean without the treatment, and `freedom` the degrees of freedom."""

    control: float
    effect: float
    se: float
    freedom: float

    @property
    def reach(self) -> float:
        """Of the interval, to either side."""
        return float(self.se * stats.t.isf(LEVEL / 2, self.freedom))

    @property
    def p_value(self) -> float:
        return float(2 * stats.t.sf(abs(self.effect) / self.se, self.freedom))


def most_covariates(smaller_group: float) -> int:
    return int(smaller_group // _FOR_EACH)


def freedom(sizes: Floats, covariates: int) -> float:
    """Of the smaller group alone, which errs on the safe side."""
    return float(sizes.min() - covariates - 1)


def variance_of_a_difference(of_means: Floats, of_residuals: Floats, sizes: Floats) -> Floats:
    """Each has the two groups along its first axis.

    A small group often lacks the rare large values, and its own variance is then too low. So the
    variance that the two have together is taken, where it gives more.
    """
    pooled = np.average(of_residuals, axis=0, weights=sizes) * (1 / sizes).sum()
    return np.asarray(np.maximum(of_means.sum(axis=0), pooled))


def adjusted(outcome: Floats, is_treated: Mask, covariates: Floats) -> Effect:
    """Lin's (2013) estimate: a regression in each group, taken at the mean of the covariates.

    Its error is HC2, which allows for variances that differ between customers.
    """
    groups = ~is_treated, is_treated
    sizes = np.array([group.sum() for group in groups], float)
    used = covariates[:, : most_covariates(sizes.min())]
    design = np.column_stack([np.ones(len(outcome)), used - used.mean(axis=0)])
    means, of_means, of_residuals = np.transpose([_mean(outcome[g], design[g]) for g in groups])
    variance = variance_of_a_difference(of_means, of_residuals, sizes)
    rounding = 1e-9 * np.abs(means).max() or 1e-300  # where all pay just the same
    se = max(float(np.sqrt(variance)), rounding)
    return Effect(means[0], means[1] - means[0], se, freedom(sizes, used.shape[1]))


def _mean(outcome: Floats, design: Floats) -> tuple[float, float, float]:
    """The intercept, its variance, and that of the residuals."""
    # A covariate may be constant within one group, and must then leave the intercept alone.
    centre = design[:, 1:].mean(axis=0)
    centred = design[:, 1:] - centre
    inverse = np.linalg.pinv(np.column_stack([design[:, 0], centred]), rtol=1e-8)[1:]
    weights = 1 / len(outcome) - centre @ inverse
    residuals = outcome - outcome.mean() - centred @ (inverse @ outcome)
    leverage = 1 / len(outcome) + (centred * inverse.T).sum(axis=1)
    squares = residuals**2 / (1 - leverage).clip(1e-6)
    return float(weights @ outcome), float(weights**2 @ squares), float(squares.mean())


def variance_of_shares(events: Floats, sizes: Values) -> Floats:
    """Of the difference between the two groups, which are along the first axis.

    As in Agresti and Caffo (2000), each gets one more who left and one more who stayed, so that a
    few leavers, or none, prove nothing.
    """
    counts = np.asarray(sizes) + 2.0
    shares = (events.T + 1) / counts
    spread = (shares * (1 - shares)).T
    return variance_of_a_difference((spread.T / counts).T, spread, counts)


def of_shares(has_left: Mask, is_treated: Mask) -> Effect:
    sizes = np.bincount(is_treated, minlength=2)
    events = np.bincount(is_treated, has_left, minlength=2)
    control, treated = events / sizes
    se = float(np.sqrt(variance_of_shares(events, 1.0 * sizes)))
    return Effect(control, treated - control, se, freedom(sizes, 0))
