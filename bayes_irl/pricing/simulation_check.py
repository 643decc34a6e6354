"""How far fresh simulation on customers' own plans misses their recorded usage."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, Places
from bayes_irl.policy.interface import Unbounded
from bayes_irl.pricing.cohort import Cohort
from bayes_irl.pricing.effort import Effort
from bayes_irl.pricing.outcomes import Batch
from bayes_irl.pricing.scenario import Scenario
from bayes_irl.tariffs.plan import Plan
from bayes_irl.usage.daily import DailyStates

_STAND_INS = 200
_BATCH = 500
_TERMS = 6  # quantiles of a price history, at which it is simulated


class DailyUsage(NamedTuple):
    """Each customer's mean, on their last plan. Both are 0 for one who is replayed."""

    simulated: Floats
    recorded: Floats

    def misses(self, group: Places) -> Floats:
        """For each group, the simulated mean over the recorded one, less 1."""
        simulated, recorded = (np.bincount(group, values) for values in self)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(simulated == recorded, 0.0, simulated / recorded - 1)


def daily_usage(cohort: Cohort, effort: Effort) -> DailyUsage:
    """A newcomer has no record, so gets the figures of the fit's customers, drawn as if new."""
    daily_means = DailyUsage(*np.zeros((2, len(cohort.unit))))
    fit, fresh = cohort.fit, (cohort.replayed[cohort.unit] < 0) & ~cohort.is_idle
    if fit is None or cohort.rejection or not fresh.any():
        return daily_means
    usage = fit.usage
    last = usage.plan[usage.customer_bounds[1:] - 1]
    on_last = usage.plan == last[usage.customer]
    recorded = np.bincount(usage.customer, usage.days["usage"].to_numpy() * on_last) / np.bincount(
        usage.customer, on_last
    )
    # The record was made under the fitted η and the recorded covariates, whatever is asked about.
    known = fresh & (cohort.rows >= 0)
    if known.any():
        as_fitted, rows = Cohort.of(fit, cohort.customers[known]), cohort.rows[known]
        daily_means.simulated[known] = _simulated(as_fitted, last[rows], effort)
        daily_means.recorded[known] = recorded[rows]
    if (new := cohort.is_new).any():
        described = np.flatnonzero(~usage.customers.index.isin(list(fit.set_apart)))
        rows = np.resize(np.random.default_rng(0).permutation(described), _STAND_INS)
        stand_ins = usage.customers.iloc[rows].set_axis([f"(new {n})" for n in range(len(rows))])
        daily_means.simulated[new] = _simulated(
            Cohort.of(fit, stand_ins), last[rows], effort
        ).mean()
        daily_means.recorded[new] = recorded[described].mean()
    return daily_means


def overall_miss(cohort: Cohort, effort: Effort) -> float:
    """The simulated mean usage over the recorded one, less 1, for all the customers together."""
    (miss,) = daily_usage(cohort, effort).misses(np.zeros(len(cohort.unit), np.int64))
    return float(miss)


def _simulated(cohort: Cohort, plan: Places, effort: Effort) -> Floats:
    """Each customer's mean daily usage, on their place among the fit's plans."""
    assert cohort.fit
    rough = replace(effort.lighter(), draws=1 if cohort.is_point else 40)
    daily, by_unit = np.zeros(len(plan)), np.empty(len(cohort.keys))
    for number in np.unique(plan):
        on_it = plan == number
        for terms, share in _usual_terms(cohort.fit.usage, number).items():
            scenario = Scenario.whole(terms)
            for units in cohort.batches(np.unique(cohort.unit[on_it]), _BATCH, rough.draws):
                try:
                    outcomes, _ = Batch.of(cohort, rough, units).outcomes(scenario)
                    by_unit[units] = outcomes.usage.mean(axis=(0, 1)) / scenario.days_left
                except Unbounded:
                    by_unit[units] = np.inf
            daily[on_it] += share * by_unit[cohort.unit[on_it]]
    return daily


def _usual_terms(usage: DailyStates, number: int) -> dict[Plan, float]:
    """One of the plans at a few of the prices and quotas that it had, with their shares of days."""
    plan = usage.plans[number]
    if not usage.price_list.varies(plan):
        return {plan: 1.0}
    days = np.flatnonzero(usage.plan == number)
    versions, version = usage.price_list.versions(
        usage.plan[days], usage.days["date"].to_numpy()[days]
    )
    version = version[np.lexsort((usage.days["price"].to_numpy()[days], usage.quotas[days]))]
    picks = version[((np.arange(_TERMS) + 0.5) / _TERMS * len(days)).astype(int)]
    return {terms: count / _TERMS for terms, count in Counter(versions[k] for k in picks).items()}
