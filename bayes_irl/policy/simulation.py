"""Whole histories of simulated customers."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_irl.arrays import Floats
from bayes_irl.errors import InputError
from bayes_irl.plans import Plan, largest_quota
from bayes_irl.policy.interface import Coefficients, DailyPolicy, PolicyFamily
from bayes_irl.policy.sampling import Circumstances, run_cycle
from bayes_irl.usage.daily import COLUMNS, MAX_DAYS, PACK, DailyStates, is_weekend
from bayes_irl.usage.habit import Habit
from bayes_irl.usage.state import State

FIRST_DATE = np.datetime64("2024-01-01")


def simulate(
    family: PolicyFamily,
    coefficients: Coefficients,
    plans: tuple[Plan, ...],
    cycles: int,
    customers: int,
    rng: np.random.Generator,
    columns: Mapping[str, ArrayLike],
) -> DailyStates:
    """Deal customers to the plans in turn. A coefficient is one number, or one a customer."""
    longest = cycles * max(plan.days for plan in plans)
    if customers * longest > MAX_DAYS:
        raise InputError(f"That is more than {MAX_DAYS:,} days. Simulate fewer at a time.")
    family.require_terms_for(plans)
    if family.quota_cap is None:
        family = family.with_quota_cap(largest_quota(plans))
    shaped = {name: _by_day(name, values, (customers, longest)) for name, values in columns.items()}
    plans = plans[:customers]
    parts = []
    for number, plan in enumerate(plans):
        own = np.arange(number, customers, len(plans))
        theirs = {k: np.broadcast_to(c, customers)[own, None] for k, c in coefficients.items()}
        part = _on_plan(
            family.policy(theirs),
            plan,
            rng.random((len(own), cycles, plan.days)),
            {name: values[own, : cycles * plan.days] for name, values in shaped.items()},
        )
        parts.append(part.assign(customer=own.repeat(cycles * plan.days), plan=number))
    days = pd.concat(parts).sort_values("customer", kind="stable", ignore_index=True)
    ids = pd.Index([f"c{i + 1:0{len(str(customers))}}" for i in range(customers)], name="customer")
    days["customer"] = pd.Categorical.from_codes(days["customer"], ids.rename(None))
    days["plan"] = pd.Categorical.from_codes(days["plan"], [plan.name for plan in plans])
    packs = [PACK] if any(plan.packs for plan in plans) else []
    kept = [*COLUMNS, *packs, *shaped]
    return DailyStates(days[kept], plans, pd.DataFrame(index=ids), notes=("Simulated.",))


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


def _on_plan(policy: DailyPolicy, plan: Plan, u: Floats, given: dict[str, Floats]) -> pd.DataFrame:
    """`u` is shaped (customers, cycles, days), as is everything made here."""
    cycles = u.shape[1]
    dates = FIRST_DATE + np.arange(cycles * plan.days).reshape(1, cycles, plan.days)
    given = {name: values.reshape(u.shape) for name, values in given.items()}
    columns = {"weekend": is_weekend(dates), **given}
    usage, quota_left, pack = np.empty((3, *u.shape))
    start, habit = State.on_plan(plan, plan.quota, plan.days), Habit()
    # Only recent usage links one cycle to the next; without it they can all run at once.
    together = [slice(None)]
    if "recent_usage" in policy.columns:
        together = [slice(cycle, cycle + 1) for cycle in range(cycles)]
    for at in together:
        days = (
            Circumstances(u[:, at, t], {name: values[:, at, t] for name, values in columns.items()})
            for t in range(plan.days)
        )
        for t, (day, after) in enumerate(run_cycle(policy, start, days, habit)):
            habit = after
            usage[:, at, t] = day.usage
            pack[:, at, t] = day.taken.pack_size
            quota_left[:, at, t] = day.state.quota_left
    table: dict[str, ArrayLike] = {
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
