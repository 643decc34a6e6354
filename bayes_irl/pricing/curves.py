"""Usage, revenue and surplus as one term of the commonest plan changes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.inference.result import Result
from bayes_irl.pricing import comparison
from bayes_irl.pricing.cohort import Cohort
from bayes_irl.pricing.effort import Effort
from bayes_irl.pricing.scenario import Scenario
from bayes_irl.tariffs.plan import Plan, with_terms
from bayes_irl.tariffs.traits import simplified
from bayes_irl.usage.daily import DailyStates

_DAYS = 10_000  # that are replayed
_THINNED_DAYS = 5000  # what they cost, where each customer can take just some of the draws
_MULTIPLES = {"price": (0.25, 0.5, 1.5, 2.0), "quota": (0.5, 0.75, 1.4, 2.0)}


class Curve(NamedTuple):
    table: pd.DataFrame  # a comparison, by the term's value; changes are from the plan's own
    observed: tuple[float, float]  # the range of that term in the data


class Curves(NamedTuple):
    plan: Plan
    customers: int
    by_term: dict[str, Curve]


def cross_section(usage: DailyStates, count: int) -> pd.Index:
    """Customers at even steps from the lightest to the heaviest.

    A few random ones could use a fifth more than the average customer, and so would their curves.
    """
    customers = usage.customers.index
    if count >= len(customers):
        return customers
    daily_usage = usage.customer_means(usage.days["usage"].to_numpy())
    ranks = ((np.arange(count) + 0.5) * len(customers) / count).astype(int)
    return customers[np.argsort(daily_usage, kind="stable")[ranks]]


def curves(result: Result, progress: bool) -> Curves | None:
    """None if no plan has a quota to move or a price to pay."""
    usage = result.usage
    by_use = usage.days["plan"].value_counts().index
    limited = [
        simplified(plan) for plan in usage.used_plans if np.isfinite(plan.quota) and not plan.packs
    ]
    if not limited:
        return None
    base = min(limited, key=lambda plan: by_use.get_loc(plan.name))
    prices = usage.days["price"][np.isfinite(usage.days["quota_left"])]
    observed = {
        "price": (float(prices.min()), float(prices[np.isfinite(prices)].max())),
        "quota": (min(plan.quota for plan in limited), max(plan.quota for plan in limited)),
    }
    terms = [term for term in _MULTIPLES if 0 < getattr(base, term) < np.inf]
    plans = {(term, 1.0): base for term in terms[:1]}
    for term in terms:
        for multiple in _MULTIPLES[term]:
            values = {"quota": base.quota, "price": base.price}
            values[term] *= multiple
            plans[term, multiple] = with_terms(base, **values)
    if not plans:
        return None

    some = cross_section(usage, max(len(usage.customers) * _DAYS // len(usage), 1))
    cohort = Cohort.of(result, some.tolist()).replaying()
    named = [replace(plan, name=str(n)) for n, plan in enumerate(plans.values())]
    effort = Effort.of(cohort, 40, None, 0).thinned(cohort, _THINNED_DAYS)
    table = comparison.compare(cohort, [*map(Scenario.whole, named)], None, effort, progress)
    by_term = {}
    for term in terms:
        rows = [n for n, (changed, _) in enumerate(plans) if changed == term or n == 0]
        values = pd.Index([getattr(named[n], term) for n in rows], name=term)
        by_term[term] = Curve(table.iloc[rows].set_axis(values).sort_index(), observed[term])
    return Curves(base, len(some), by_term)
