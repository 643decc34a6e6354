"""A fit's customers as known policies, and simulated customers who are like them."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Places
from bayes_irl.diagnostics.warnings import refusals
from bayes_irl.diagnostics.warnings.assumption import about_the_assumption, is_assumed
from bayes_irl.errors import require_count
from bayes_irl.inference import estimates
from bayes_irl.inference.result import Result
from bayes_irl.policy.interface import DATE_EFFECT, Coefficients, KnownPolicy
from bayes_irl.policy.known import central, kinds, with_changes
from bayes_irl.policy.simulation import most_days, simulate
from bayes_irl.tariffs.plan import Plan
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.record import current_plans

_KIND_DRAWS, _KIND_CUSTOMERS = 100, 2000  # enough to find the median kind


def customer_policy(result: Result, customer: str) -> KnownPolicy:
    return central(result.family, _draws(result, result.usage.customers.loc[[customer]]), {})


def typical_policy(result: Result, segment: str | None = None) -> KnownPolicy:
    """At the means that the summary reports, or the table of segments; and of the median kind."""
    names, posterior = result.family.names, result.groups["posterior"]
    means = {name: float(posterior[name].mean()) for name in names if name in posterior}
    members = result.described.customers
    if segment is not None:
        row = estimates.by_segment(result).loc[segment]
        means |= {name: float(row[name]) for name in names if name in row}
        if (is_member := members["segment"] == segment).any():
            members = members[is_member]
    some = members.iloc[:: len(members) // _KIND_CUSTOMERS + 1]
    return central(result.family, _draws(result, some, _KIND_DRAWS), means)


def _draws(result: Result, customers: pd.DataFrame, most: float = np.inf) -> Floats:
    """Of all these customers together, along the first axis."""
    picks, rng = estimates.picks(result, most), np.random.default_rng(0)
    draws = estimates.coefficients(result, customers, picks, rng)
    return np.asarray(draws, float).reshape(-1, draws.shape[-1])


def simulate_like(
    result: Result,
    plans: tuple[Plan, ...] | None,
    cycles: int,
    customers: int,
    changes: Mapping[str, float],
    typical: bool,
    rng: np.random.Generator,
) -> DailyStates:
    """Each simulated customer copies a fitted one, under one draw from the posterior.

    They take that one's coefficients, kind and covariates, and their plan unless `plans` are to be
    dealt. The fitted dates' shocks come in their order. But if the model has no groups, or the
    `typical` customer is asked for, all have that one's policy, and there are no shocks.
    """
    cycles, customers = require_count("cycles", cycles), require_count("customers", customers)
    usage, family, posterior = result.described, result.family, result.groups["posterior"]
    offered, held = plans or usage.plans, None
    days = most_days(offered, cycles, customers)
    # A stream of its own leaves a seed the same days as the typical customer's policy gives it.
    (choosing,) = rng.spawn(1)
    copied = np.resize(choosing.permutation(len(usage.customers)), customers)
    columns = _covariates(usage, family.columns, copied, days)
    coefficients: Coefficients
    if typical or not (result.is_per_customer or result.model.levels):
        coefficients = typical_policy(result).coefficients
        notes = ["Every customer is the fit's typical one."]
    else:
        pick = choosing.choice(estimates.picks(result), 1)
        (draw,) = estimates.coefficients(result, usage.customers, pick, choosing)
        coefficients = dict(zip(family.names, np.asarray(draw[copied].T, float), strict=False))
        notes = [
            f"Each customer copies one of the fit's {len(usage.customers):,}, under one draw from "
            f"the posterior{'' if plans else ', and has their plan'}."
        ]
        if plans is None:
            held = current_plans(usage, usage.customers.index)[copied]
        if "date_effect" in posterior:
            shocks = np.concatenate(posterior["date_effect"].to_numpy())[pick]
            columns[DATE_EFFECT] = np.resize(shocks, days)
    family, coefficients = with_changes(family, coefficients, changes)
    is_set = {"eta", "sensitivity"} & set(changes)
    if not is_set and (doubt := refusals.of_model(result) or refusals.of_eta(result)):
        notes.append(f"Do not rely on their response to price: {doubt}.")
    else:
        notes += _about_kinds(kinds(family, coefficients))
    if not is_set and is_assumed(result):
        notes.append(about_the_assumption(result))
    simulated = simulate(family, coefficients, offered, cycles, customers, rng, columns, held)
    return replace(simulated, notes=(*simulated.notes, *notes))


def _covariates(usage: DailyStates, read: set[str], copied: Places, days: int) -> dict[str, Floats]:
    """The copied customers' own, from their first day, and over again when they run out."""
    first, length = (
        usage.customer_bounds[copied, None],
        np.diff(usage.customer_bounds)[copied, None],
    )
    return {
        name: usage.days[name].to_numpy()[first + np.arange(days) % length]
        for name in usage.covariates(read)
    }


def _about_kinds(each: list[str]) -> list[str]:
    counts = Counter(each).most_common()
    if len(counts) == 1:
        return [f"Everyone {each[0]}."]
    listed = "; ".join(f"{kind}, {count:,}" for kind, count in counts)
    return [f"Customers by kind: {listed}."] if counts else []
