"""Whole histories of simulated customers."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_irl.arrays import Floats, Places, Values
from bayes_irl.errors import InputError
from bayes_irl.policy.interface import DATE_EFFECT, Coefficients, DailyPolicy, Day, PolicyFamily
from bayes_irl.policy.sampling import Circumstances, run_cycle
from bayes_irl.policy.terms import require_terms_for
from bayes_irl.tariffs.bill import Days, Spells, bill
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.price_list import PriceList
from bayes_irl.tariffs.terms import rounded_up
from bayes_irl.usage.daily import (
    COLUMNS,
    CYCLE_START,
    MAX_DAYS,
    PACK,
    WEEKDAY,
    DailyStates,
    is_weekend,
    weekday_of,
)
from bayes_irl.usage.habit import Habit
from bayes_irl.usage.state import QUOTA, State, cycle_columns

FIRST_DATE = np.datetime64("2024-01-01")


def simulate(
    family: PolicyFamily,
    coefficients: Coefficients,
    plans: tuple[Plan, ...],
    cycles: int,
    customers: int,
    rng: np.random.Generator,
    columns: Mapping[str, ArrayLike],
    held: Places | None = None,
) -> DailyStates:
    """A coefficient is one number, or one a customer.

    Customers are dealt to the plans in turn, unless `held` gives each one's place among them.
    """
    longest = most_days(plans, cycles, customers)
    used, held = np.unique(
        np.arange(customers) % len(plans) if held is None else held, return_inverse=True
    )
    require_terms_for(family.terms, plans)
    family = family.for_plans(plans)
    shaped = {name: _by_day(name, values, (customers, longest)) for name, values in columns.items()}
    plans = tuple(plans[number] for number in used)
    parts = []
    for number, plan in enumerate(plans):
        holders, length = np.flatnonzero(held == number), cycles * plan.cycle_days
        theirs = {k: np.broadcast_to(c, customers)[holders, None] for k, c in coefficients.items()}
        part = _on_plan(
            family,
            family.policy(theirs),
            plan,
            rng.random((len(holders), cycles, plan.cycle_days)),
            {name: values[holders, :length] for name, values in shaped.items()},
        )
        parts.append(part.assign(customer=holders.repeat(length), plan=number))
    days = pd.concat(parts).sort_values("customer", kind="stable", ignore_index=True)
    ids = pd.Index([f"c{i + 1:0{len(str(customers))}}" for i in range(customers)], name="customer")
    days["customer"] = pd.Categorical.from_codes(days["customer"], ids.rename(None))
    days["plan"] = pd.Categorical.from_codes(days["plan"], [plan.name for plan in plans])
    packs = [PACK] if any(plan.packs for plan in plans) else []
    starts = [CYCLE_START] if any(plan.seasons for plan in plans) else []
    kept = [*COLUMNS, *packs, *(name for name in shaped if name != DATE_EFFECT), *starts]
    return DailyStates(days[kept], plans, pd.DataFrame(index=ids), notes=("Simulated.",))


def most_days(plans: tuple[Plan, ...], cycles: int, customers: int) -> int:
    """That any customer has, if so many can be simulated at all."""
    longest = cycles * max(plan.cycle_days for plan in plans)
    if customers * longest > MAX_DAYS:
        raise InputError(f"That is more than {MAX_DAYS:,} days. Simulate fewer at a time.")
    return longest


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
    family: PolicyFamily, policy: DailyPolicy, plan: Plan, u: Floats, given: dict[str, Floats]
) -> pd.DataFrame:
    """`u` is shaped (customers, cycles, days), as is everything made here."""
    _, cycles, length = u.shape
    dates = FIRST_DATE + np.arange(cycles * length).reshape(1, cycles, length)
    given = {name: values.reshape(u.shape) for name, values in given.items()}
    columns = {"weekend": is_weekend(dates), WEEKDAY: weekday_of(dates), **given}
    usage, quota_left, pack = np.empty((3, *u.shape))
    by_day = np.zeros(dates.size, np.int64), dates.ravel(), dates[0, :, 0].repeat(length)
    terms = PriceList((plan,)).terms(*by_day, *np.full((2, dates.size), length)).at_the_margin()
    first_days = np.arange(cycles) * length
    billed = partial(rounded_up, step=plan.increment)  # a simulated day is one record

    def walk(at: slice, habit: Habit, memory: Mapping[str, Values]) -> Iterator[tuple[Day, Habit]]:
        first = first_days[at][0]
        quota = terms.quota[first]
        if plan.rollover and first:
            earlier = Days(billed(usage[:, : at.start]).reshape(len(u), -1))
            spells = Spells.whole(at.start, length, in_a_row=at.start)
            quota = quota + bill(terms.take(first_days[: at.start]), spells, earlier).unused[:, -1:]
        overage = 0.0 if terms.tier_starts.size or QUOTA in family.columns else None
        whole = cycle_columns(terms.quota[first], length, [plan], 0)
        start = State(quota, length, plan.price, overage, columns=whole)
        days = (
            Circumstances(
                u[:, at, t],
                {name: values[:, at, t] for name, values in columns.items()},
                terms.take(first + t),
            )
            for t in range(length)
        )
        return run_cycle(policy, start.with_columns(memory), days, habit, billed)

    habit = Habit()
    memory: Mapping[str, Values] = {}
    # Cycles that nothing links can all run at once. One day shows whether the policy remembers.
    trial, _ = next(walk(slice(0, 1), habit, memory))
    together = [slice(None)]
    if trial.memory or "recent_usage" in policy.columns or plan.rollover or plan.seasons:
        together = [slice(cycle, cycle + 1) for cycle in range(cycles)]
    for at in together:
        for t, (day, after) in enumerate(walk(at, habit, memory)):
            if not np.isfinite(day.usage).all():
                raise InputError("Usage grows without bound under these coefficients. Check them.")
            habit, memory = after, day.memory
            usage[:, at, t] = day.usage
            pack[:, at, t] = day.taken.pack_size
            quota_left[:, at, t] = day.state.quota_left
        if (overage := day.next_state.overage) is not None:
            memory = {**memory, **family.after_bill(day.state, overage)}
    table: dict[str, ArrayLike] = {
        "date": dates.astype("datetime64[s]"),
        "cycle": np.arange(1, cycles + 1)[:, None],
        "usage": usage,
        "quota_left": quota_left,
        "days_left": np.arange(length, 0, -1),
        "price": terms.price.reshape(dates.shape),
        CYCLE_START: dates[..., :1].astype("datetime64[s]"),
        PACK: pack,
        **given,
    }
    return pd.DataFrame({name: np.broadcast_to(v, u.shape).ravel() for name, v in table.items()})
