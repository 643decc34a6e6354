"""Whether fresh simulation gives back the recorded usage, as money figures require."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_irl.analysis.outcomes import Batch, Effort
from bayes_irl.analysis.record import Record
from bayes_irl.analysis.scenario import Scenario
from bayes_irl.analysis.subjects import Places, Subjects
from bayes_irl.policy.kernel import Floats
from bayes_irl.policy.law import Unbounded

MOST_MISS = 0.10
_STAND_INS = 200
_BATCH = 500


class DailyUsage(NamedTuple):
    """Each customer's mean, on their last plan. Both are 0 for one who is replayed."""

    simulated: Floats
    recorded: Floats

    def misses(self, group: Places) -> Floats:
        """For each group, the simulated mean over the recorded one, less 1."""
        simulated, recorded = (np.bincount(group, values) for values in self)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(simulated == recorded, 0.0, simulated / recorded - 1)


def daily_usage(subjects: Subjects, effort: Effort) -> DailyUsage:
    """A newcomer has no record, so gets the figures of the fit's customers, drawn as if new."""
    found = DailyUsage(*np.zeros((2, len(subjects.unit))))
    fit, fresh = subjects.fit, subjects.replayed[subjects.unit] < 0
    if fit is None or not fresh.any():
        return found
    record, usage = Record(fit.usage), fit.usage
    last = record.plan[usage._customer_bounds[1:] - 1]
    on_last = record.plan == last[usage._customer]
    recorded = np.bincount(usage._customer, record.amount * on_last) / np.bincount(
        usage._customer, on_last
    )
    # The record was made under the fitted η and the recorded covariates, whatever is asked about.
    known = fresh & (subjects.rows >= 0)
    if known.any():
        own, rows = Subjects.of(fit, subjects.customers[known]), subjects.rows[known]
        found.simulated[known] = _simulated(own, last[rows], effort)
        found.recorded[known] = recorded[rows]
    if (new := subjects.rows < 0).any():
        described = np.flatnonzero(~usage.customers.index.isin(list(fit._set_apart)))
        rows = np.resize(np.random.default_rng(0).permutation(described), _STAND_INS)
        stand_ins = usage.customers.iloc[rows].set_axis([f"(new {n})" for n in range(len(rows))])
        found.simulated[new] = _simulated(Subjects.of(fit, stand_ins), last[rows], effort).mean()
        found.recorded[new] = recorded[described].mean()
    return found


def refusal(subjects: Subjects, effort: Effort) -> str | None:
    """For all the customers together."""
    (miss,) = daily_usage(subjects, effort).misses(np.zeros(len(subjects.unit), np.int64))
    return reason(miss) if abs(miss) > MOST_MISS else None


def reason(miss: float) -> str:
    size = f"{abs(miss):.0%}" if np.isfinite(miss) else "without bound"
    return (
        f"this takes fresh simulation, and on customers' own plans that is {size} "
        f"{'above' if miss > 0 else 'below'} their recorded mean usage, where {MOST_MISS:.0%} is "
        "the most that is allowed"
    )


def _simulated(subjects: Subjects, plan: Places, effort: Effort) -> Floats:
    """Each customer's mean daily usage, on their place among the fit's plans."""
    assert subjects.fit
    rough = replace(effort.lighter(), draws=1 if subjects.is_point else 40)
    daily, by_unit = np.empty(len(plan)), np.empty(len(subjects.keys))
    for number in np.unique(plan):
        scenario = Scenario.whole(subjects.fit.usage.plans[number])
        for units in subjects.batches(
            np.unique(subjects.unit[plan == number]), _BATCH, rough.draws
        ):
            try:
                usage = Batch.of(subjects, rough, units).outcomes(scenario).usage.mean(axis=(0, 1))
            except Unbounded:
                usage = np.inf
            by_unit[units] = usage / scenario.days_left
        daily[plan == number] = by_unit[subjects.unit[plan == number]]
    return daily
