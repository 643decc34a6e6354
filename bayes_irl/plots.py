"""Every plot of the report. Each takes Matplotlib axes as `ax`, or makes some, and returns them."""

from bayes_irl.report.check_plots import (
    autocorrelation,
    calibration,
    cycle_totals,
    daily_usage,
    idle_days,
    over_quota,
    placebo,
    usage_by_day,
)
from bayes_irl.report.fit_plots import (
    bill_changes,
    customers,
    energy,
    plans,
    prior_and_posterior,
    ranks,
)
from bayes_irl.report.noise import estimates as noise

__all__ = [
    "autocorrelation", "bill_changes", "calibration", "customers", "cycle_totals", "daily_usage",
    "energy", "idle_days", "noise", "over_quota", "placebo", "plans", "prior_and_posterior",
    "ranks", "usage_by_day",
]  # fmt: skip
