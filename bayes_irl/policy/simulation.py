"""Whole histories of simulated customers."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_irl.errors import InputError
from bayes_irl.plans import Plan, largest_quota
from bayes_irl.policy.family import Family
from bayes_irl.policy.habit import Habit
from bayes_irl.policy.kernel import Floats
from bayes_irl.policy.sampler import run_cycle
from bayes_irl.policy.tariff import state_on
from bayes_irl.policy.usage import COLUMNS, MAX_DAYS, PACK, Usage, is_weekend

FIRST_DATE = np.datetime64("2024-01-01")


def simulate(
    family: Family,
    coefficients: Mapping[str, Any],
    plans: tuple[Plan, ...],
    cycles: int,
    customers: int,
    rng: np.random.Generator,
    columns: Mapping[str, ArrayLike],
) -> Usage:
    """Deal customers to the plans in turn. A coefficient is one number, or one a customer."""
    longest = cycles * max(plan.days for plan in plans)
    if customers * longest > MAX_DAYS:
        raise InputError(f"That is more than {MAX_DAYS:,} days. Simulate fewer at a time.")
    family.require_terms_for(plans)
    if family.quota_cap is None:
        family = replace(family, quota_cap=largest_quota(plans))
    shaped = {name: _by_day(name, values, (customers, longest)) for name, values in columns.items()}
    plans = plans[:customers]
    parts = []
    for number, plan in enumerate(plans):
        own = np.arange(number, customers, len(plans))
        part = _on_plan(
            family,
            {name: np.broadcast_to(c, customers)[own, None] for name, c in coefficients.items()},
            plan,
            rng.random((len(own), cycles, plan.days)),
            {name: values[own, : cycles * plan.days] for name, values in shaped.items()},
        )
        parts.append(part.assign(customer=own.repeat(cycles * plan.days), plan=number))
    days = pd.concat(parts).sort_values("customer", kind="stable", ignore_index=True)
    ids = pd.Index([f"c{i + 1:0{len(str(customers))}}" for i in range(customers)], name="customer")
    days["customer"] = pd.Categorical.from_codes(days["customer"], ids.rename(None))
    days["plan"] = pd.Categorical.from_codes(days["plan"], [plan.name for plan in plans])
    kept = [*COLUMNS, *[PACK] * any(plan.packs for plan in plans), *shaped]
    return Usage(days[kept], plans, pd.DataFrame(index=ids), notes=("Simulated.",))


def _by_day(name: str, values: ArrayLike, shape: tuple[int, int]) -> Floats:
    if name in (*COLUMNS, PACK):
        raise InputError(f"The column {name!r} is simulated, so it cannot be given.")
    try:
        return np.broadcast_to(np.asarray_chkfinite(values, dtype=float), shape)
    except ValueError:
        raise InputError(
            f"The column {name!r} must be finite numbers that broadcast to (customers, days) = "
            f"{shape}."
        ) from None


def _on_plan(
    family: Family, coefficients: Mapping[str, Any], plan: Plan, u: Floats, given: dict[str, Floats]
) -> pd.DataFrame:
    """`u` is shaped (customers, cycles, days), as is everything made here."""
    cycles = u.shape[1]
    dates = FIRST_DATE + np.arange(cycles * plan.days).reshape(1, cycles, plan.days)
    given = {name: values.reshape(u.shape) for name, values in given.items()}
    columns = {"weekend": is_weekend(dates), **given}
    (usage, quota_left, pack), habit = np.empty((3, *u.shape)), Habit()
    start = state_on(plan, plan.quota, plan.days)
    # Only recent usage links one cycle to the next; without it they can all run at once.
    linked = "recent_usage" in family.columns
    for at in [slice(c, c + 1) for c in range(cycles)] if linked else [slice(None)]:
        days = (
            (u[:, at, t], {name: values[:, at, t] for name, values in columns.items()})
            for t in range(plan.days)
        )
        for t, (day, after) in enumerate(run_cycle(family, coefficients, start, days, habit)):
            usage[:, at, t], pack[:, at, t], habit = day.usage, day.pack, after
            quota_left[:, at, t] = day.state["quota_left"]
    table: dict[str, Any] = {
        "date": dates.astype("datetime64[s]"),
        "cycle": np.arange(1, cycles + 1)[:, None],
        "usage": usage,
        "quota_left": quota_left,
        "days_left": np.arange(plan.days, 0, -1),
        "price": plan.price,
        PACK: pack,
        **given,
    }
    return pd.DataFrame({name: np.broadcast_to(v, u.shape).ravel() for name, v in table.items()})
