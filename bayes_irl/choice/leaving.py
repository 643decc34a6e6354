"""Leaving: a hazard after each bill, on how dear that bill was for its usage.

Heavy users have high bills, and may leave for reasons of their own. So usage has its own terms, and
only the bill given the usage and the month is evidence. A cycle in which somebody leaves has little
usage for its fee, so they are taken to answer the bill before it.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Mask, Places
from bayes_irl.choice.history import History
from bayes_irl.choice.parameters import Parameters, Prior
from bayes_irl.choice.quotes import Timeline
from bayes_irl.tariffs.periods import MONTHLY
from bayes_irl.usage.calendar import month_of

ON_THE_BILL = ("churn_elasticity", "churn_delay")
_PRIORS = {
    "churn": Prior(-4.2, 2.0, "the rate of leaving in 30 days, of a usual customer now", np.exp),
    "churn_elasticity": Prior(0.0, 1.5, "of that rate to the bill, for the same usage"),
    "churn_delay": Prior(0.0, 0.7, "the part of that which answers three bills, not the last"),
    "churn_usage": Prior(0.0, 0.5, "its log on log usage, in sds"),
    "churn_usage_squared": Prior(0.0, 0.2, "and on the square of that"),
    "churn_usage_fall": Prior(0.0, 0.5, "and on the fall in that from three cycles' mean"),
    "churn_usual_bill": Prior(0.0, 1.0, "and on the log of the usual bill for that usage"),
    "churn_newcomer": Prior(0.0, 1.0, "its log for one who has just joined"),
    "churn_trend": Prior(0.0, 0.3, "its log by the year on record; it then stays as it ended"),
    "churn_variance": Prior(-1.0, 1.0, "of its factor between customers", np.exp),
}
_FEATURES = [*_PRIORS][1:-1]
_FIRST_PLAN = Prior(0.0, 0.4, "its log for those who began on this plan")
_MOST_FIRST_PLANS = 8  # that have a term
_KNOTS = 20
_SLIGHT = 0.05  # of the mean: added to usage and bills, so that an idle cycle has a logarithm
_FARTHEST = 3.0  # sds of log usage


class Norms(NamedTuple):
    """What is usual on a record. Amounts are for 30 days."""

    mean_bill: float
    mean_usage: float
    log_usage: tuple[float, float]  # its mean and sd
    knots: list[float]  # of log usage
    log_bills: list[float]  # at them, at the level of the latest cycles
    first_plans: list[str]
    # Of those who leave: the share who do so within a cycle, and their last bill and usage over
    # those of the cycle before, with 0 for the others.
    in_mid_cycle: float
    parting_bill: float
    parting_usage: float
    knows_the_last_day: bool  # whether the record shows who left as its last cycle ended

    @classmethod
    def of(cls, history: History) -> "Norms":
        is_there = history.is_whole if history.is_whole.any() else history.share > 0
        costs, usage = (
            history.held_quote.cost[is_there],
            (history.full_usage / history.months)[is_there],
        )
        mean_bill, mean_usage = (float(values.mean()) or 1.0 for values in (costs, usage))
        logs = np.log(usage / mean_usage + _SLIGHT)
        knots = np.unique(np.quantile(logs, np.linspace(0, 1, min(_KNOTS, len(logs) // 10 + 2))))
        hats = np.array([np.interp(logs, knots, own) for own in np.eye(len(knots))]).T
        log_costs = np.log(costs / mean_bill + _SLIGHT)
        log_bills = np.linalg.lstsq(hats, log_costs, rcond=None)[0]
        starts = history.start[is_there]
        log_bills += (log_costs - hats @ log_bills)[starts >= np.quantile(starts, 0.8)].mean()
        first_plans = pd.Series(history.plan[:, 0]).value_counts().index[:_MOST_FIRST_PLANS]
        names = [history.source.plans[plan].name for plan in first_plans]

        left = left_after(history) & history.is_whole
        ends_with_it = history.ends[:, None] == history.start + history.length - 1
        within = left & ~ends_with_it
        parting_bill, parting_usage = [
            float(np.roll(own, -1, axis=1)[within].sum() / (own[left].sum() or 1.0))
            for own in (history.bill, history.usage)
        ]
        return cls(
            mean_bill,
            mean_usage,
            (float(logs.mean()), float(logs.std()) or 1.0),
            knots.tolist(),
            log_bills.tolist(),
            names if len(names) > 1 else [],
            float(within.sum() / max(left.sum(), 1)),
            parting_bill,
            parting_usage,
            bool((history.ends == history.seen_to).any()),
        )

    @property
    def priors(self) -> dict[str, Prior]:
        return _PRIORS | {f"churn_first_plan[{name}]": _FIRST_PLAN for name in self.first_plans}

    def dearness(self, cost: Floats, usage: Floats, timeline: Timeline) -> list[Floats]:
        """The features ON_THE_BILL, from each cycle's cost and usage for 30 days."""
        usual = np.interp(self._logs(usage), self.knots, self.log_bills)
        dearness = np.log(cost / self.mean_bill + _SLIGHT) - usual
        return [dearness, timeline.recent(dearness, 3) - dearness]

    def traits(self, usage: Floats, ages: Floats, timeline: Timeline) -> list[Floats]:
        """The other features, which describe the customer. No line-up changes them."""
        logs = self._logs(usage)
        size = ((logs - self.log_usage[0]) / self.log_usage[1]).clip(-_FARTHEST, _FARTHEST)
        usual_bill = np.interp(logs, self.knots, self.log_bills)
        return [size, size**2 - 1, timeline.recent(size, 3) - size, usual_bill, *ages]

    def features(self, history: History) -> Floats:
        """All of them on record, along a new first axis."""
        usage, timeline = history.full_usage / history.months, history.timeline
        traits = self.traits(usage, history.ages(history.start + history.length), timeline)
        return np.array([*self.dearness(history.held_quote.cost, usage, timeline), *traits])

    def _logs(self, usage: Floats) -> Floats:
        return np.log(usage / self.mean_usage + _SLIGHT)

    def began_on(self, history: History) -> Mask:
        """Shaped (first plans, customers, 1)."""
        names = np.array([plan.name for plan in history.source.plans])[history.plan[:, :1]]
        return np.array(self.first_plans, str)[:, None, None] == names

    def exposure(self, history: History) -> Floats:
        """By cycle, the share of the chance to leave after its bill that the record has seen."""
        past_it = history.seen_to[:, None] - (history.start + history.length - 1)
        saw_its_end = (past_it > 0) | ((past_it == 0) & self.knows_the_last_day)
        within = (past_it / history.length).clip(0, 1)
        return np.asarray((1 - self.in_mid_cycle) * saw_its_end + self.in_mid_cycle * within)


def left_after(history: History) -> Mask:
    """By cycle, whether the customer left on its last day or before the next one's."""
    ends = history.ends[:, None]
    is_over = (history.start + history.length - 1 <= ends) & (history.share > 0)
    is_last = is_over & ~np.pad(is_over[:, 1:], ((0, 0), (0, 1)))
    return np.asarray(is_last & (ends <= history.seen_to[:, None]))


def rate(given: Parameters, norms: Norms, features: Iterable[Floats], began_on: Mask) -> Floats:
    """In 30 days, before the customer's own factor."""
    names = [*_FEATURES, *[*norms.priors][len(_PRIORS) :]]
    pairs = zip(names, [*features, *began_on], strict=True)
    return np.asarray(given["churn"] * np.exp(sum(given[name] * own for name, own in pairs)))


@dataclass(frozen=True)
class Spells:
    """The whole cycles after which a customer could be seen to leave, along the last axis."""

    norms: Norms
    customers: int
    customer: Places
    features: Floats
    began_on: Mask
    months: Floats  # for which they were at risk
    left: Mask

    @classmethod
    def of(cls, history: History, norms: Norms) -> "Spells":
        renewal, left = history.start + history.length, left_after(history)
        exposure = np.where(left, np.maximum(norms.exposure(history), 0.1), norms.exposure(history))
        kept = history.is_whole & (exposure > 0) & (renewal - 1 <= history.ends[:, None])
        features = norms.features(history)[:, kept]
        on_the_bill = pd.DataFrame(features[: len(ON_THE_BILL)].T)
        means = on_the_bill.groupby(month_of(history.start[kept])).transform("mean")
        features[: len(ON_THE_BILL)] -= means.to_numpy().T
        customer = np.nonzero(kept)[0]
        months = (exposure * history.length / MONTHLY)[kept]
        began_on = norms.began_on(history)[:, customer, 0]
        return cls(norms, len(kept), customer, features, began_on, months, left[kept])

    def hazards(self, given: Mapping[str, Floats]) -> tuple[Floats, Floats]:
        """By customer: the sum of those that they outlasted, and the one that they did not."""
        each = rate(given, self.norms, self.features, self.began_on) * self.months
        outlasted = np.bincount(self.customer, each * ~self.left, self.customers)
        return outlasted, np.bincount(self.customer[self.left], each[self.left], self.customers)

    def log_likelihood(self, given: Mapping[str, Floats]) -> Floats:
        """By customer. Their factor has a gamma distribution, and so integrates out."""
        (outlasted, last), variance = self.hazards(given), given["churn_variance"]
        stayed = -np.log1p(variance * outlasted) / variance
        left = -np.expm1(-np.log1p(variance * last / (1 + variance * outlasted)) / variance)
        return np.asarray(stayed + np.log(np.where(last > 0, left, 1.0)))
