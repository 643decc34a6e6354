"""Every plot of the report. Each takes Matplotlib axes as `ax`, or makes some, and returns them."""

import pandas as pd
from matplotlib.axes import Axes

from bayes_irl.api.arguments import as_comparison
from bayes_irl.api.fit import Fit, result_of
from bayes_irl.api.model import Model
from bayes_irl.diagnostics.noise_study import Scatter
from bayes_irl.errors import InputError
from bayes_irl.pricing.design.best import BestLineUp
from bayes_irl.report import check_plots, design_plots, fit_plots, response_plots
from bayes_irl.report.noise import estimates

__all__ = [
    "autocorrelation", "bill_changes", "calibration", "customers", "cycle_totals", "daily_usage",
    "energy", "idle_days", "noise", "over_quota", "pacing", "placebo", "plans", "price_changes",
    "prior_and_posterior", "ranks", "trade_off", "usage_by_day",
]  # fmt: skip


def plans(comparison: pd.DataFrame, figure: str = "surplus_change", ax: Axes | None = None) -> Axes:
    """One figure of `compare_plans`, with its 95% intervals."""
    return fit_plots.plans(as_comparison(comparison), figure, ax)


def bill_changes(comparison: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """For each plan of `compare_plans`, the customers by how far their bill would fall or rise."""
    return fit_plots.bill_changes(as_comparison(comparison), ax)


def trade_off(best: BestLineUp, ax: Axes | None = None) -> Axes:
    """The margin against what customers pay, for the result of `best_line_up`."""
    if not isinstance(best, BestLineUp):
        raise InputError(f"Give the result of best_line_up here, not {type(best).__name__}.")
    return design_plots.trade_off(best.trade_off, ax)


def noise(study: Scatter, parameter: str, cycles: int, ax: Axes | None = None) -> Axes:
    """One parameter's estimates at one size, with the truth and the asymptotic normal curve."""
    if not isinstance(study, Scatter):
        raise InputError(f"Give the result of noise_study here, not {type(study).__name__}.")
    return estimates(study, parameter, cycles, ax)


def daily_usage(fit: Fit[Model], ax: Axes | None = None) -> Axes:
    """The distribution of usage on days with any."""
    return check_plots.daily_usage(result_of(fit), ax)


def idle_days(fit: Fit[Model], ax: Axes | None = None) -> Axes:
    """The share of days without usage."""
    return check_plots.idle_days(result_of(fit), ax)


def usage_by_day(fit: Fit[Model], ax: Axes | None = None) -> Axes:
    """Mean usage through the cycle."""
    return check_plots.usage_by_day(result_of(fit), ax)


def cycle_totals(fit: Fit[Model], ax: Axes | None = None) -> Axes:
    """The distribution of a cycle's usage around its quota."""
    return check_plots.cycle_totals(result_of(fit), ax)


def over_quota(fit: Fit[Model], ax: Axes | None = None) -> Axes:
    """The share of cycles that pass their quota."""
    return check_plots.over_quota(result_of(fit), ax)


def calibration(fit: Fit[Model], ax: Axes | None = None) -> Axes:
    """Where each day falls in its predicted distribution. Level is right."""
    return check_plots.calibration(result_of(fit), ax)


def autocorrelation(fit: Fit[Model], ax: Axes | None = None) -> Axes:
    """Of the prediction errors of one customer."""
    return check_plots.autocorrelation(result_of(fit), ax)


def placebo(fit: Fit[Model], ax: Axes | None = None) -> Axes:
    """η fitted against shifted quotas. A real response is strongest at the real one."""
    return check_plots.placebo(result_of(fit), ax)


def pacing(fit: Fit[Model], ax: Axes | None = None) -> Axes:
    """Usage against the chance of running out. Planners cut back well before they do."""
    return response_plots.pacing(result_of(fit), ax)


def price_changes(fit: Fit[Model], ax: Axes | None = None) -> Axes:
    """Usage around changes of price, beside that of customers whose price stayed."""
    return response_plots.price_changes(result_of(fit), ax)


def prior_and_posterior(fit: Fit[Model], parameter: str, ax: Axes | None = None) -> Axes:
    """A prior that lies flat along the axis has left the answer to the data."""
    return fit_plots.prior_and_posterior(result_of(fit), parameter, ax)


def ranks(fit: Fit[Model], parameter: str, ax: Axes | None = None) -> Axes:
    """Each chain's share of the ranks among all draws. Chains that agree are level."""
    return fit_plots.ranks(result_of(fit), parameter, ax)


def energy(fit: Fit[Model], ax: Axes | None = None) -> Axes:
    """If the steps in energy are much narrower than its spread, the tails are under-explored."""
    return fit_plots.energy(result_of(fit), ax)


def customers(fit: Fit[Model], parameter: str = "eta", ax: Axes | None = None) -> Axes:
    """Separate estimates in order, against the range that noise gives identical customers."""
    return fit_plots.customers(result_of(fit), parameter, ax)
