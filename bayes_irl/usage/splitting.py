"""Daily states cut in two by time, and put together again."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Mask
from bayes_irl.errors import InputError, require_count
from bayes_irl.usage import habit
from bayes_irl.usage.daily import ADDED, PACK, UNKNOWN_DAYS, UNSEEN, DailyStates
from bayes_irl.usage.ledger import NEVER, Ledger


def split(usage: DailyStates, cycles: int = 1) -> tuple[DailyStates, DailyStates]:
    """Days to fit and days to score: each customer's last `cycles`, but never their first."""
    cycles = require_count("cycles", cycles)
    first = usage.cycle_bounds[:-1]
    own = pd.Series(usage.customer[first]).groupby(usage.customer[first])
    late = (own.cumcount(ascending=False) < cycles) & (own.cumcount() > 0)
    if not late.any():
        raise InputError("Every customer has one cycle, so there is none to hold out.")
    starts = pd.Series(usage.days["cycle"].to_numpy()[first][late], usage.customer[first][late])
    held_from = starts.groupby(level=0).min().reindex(range(len(usage.customers)))
    note = f"Split at each customer's last {cycles} cycles."
    whole = replace(usage, account={}, notes=(*usage.notes, note))
    return split_at(whole, held_from.fillna(np.inf).to_numpy())


def split_at(usage: DailyStates, cycle: Floats) -> tuple[DailyStates, DailyStates]:
    """Before each customer's cycle of this number, and from it on."""
    ledger = usage.ledger
    by_place = np.full(len(ledger.customers), np.inf)
    by_place[ledger.places(usage.customers.index)] = cycle
    rows_held = ledger.cycles.number >= by_place[ledger.cycles.customer]
    held = usage.days["cycle"].to_numpy() >= cycle[usage.customer]
    # The later days keep their memory of the earlier ones.
    state = usage.state(set(habit.COLUMNS))
    days = usage.days.assign(**{name: state.columns[name] for name in habit.COLUMNS})
    early = replace(usage, given_ledger=ledger.where(~rows_held)).select(~held)
    return early, replace(usage, days=days, given_ledger=ledger.where(rows_held)).select(held)


def as_it_stood(usage: DailyStates, time: int) -> DailyStates:
    """With only the cycles that had opened before this time, and nothing known of what follows."""
    whole = usage.ledger
    has_opened = whole.cycles.begins < time
    ledger = whole.where(has_opened)
    customers = ledger.customers.assign(next_plan=-1)
    customers.loc[~ledger.has_left, ["end", "is_presumed"]] = NEVER, False
    days = has_opened[usage.ledger_rows].repeat(np.diff(usage.cycle_bounds))
    return replace(usage, given_ledger=replace(ledger, customers=customers)).select(days)


def after(usage: DailyStates, earlier: DailyStates) -> tuple[DailyStates, Mask]:
    """These days, led by their customers' earlier ones in another record; and their mask."""
    own = usage.customers.index.get_indexer(earlier.customers.index)[earlier.customer]
    first = usage.days.iloc[usage.customer_bounds[:-1]]
    dated = first["date"].notna().all() and earlier.days["date"].notna().all()
    time = "date" if dated else "cycle"
    leads = (own >= 0) & (earlier.days[time].to_numpy() < first[time].to_numpy()[own])
    if not leads.any():
        return usage, np.ones(len(usage), bool)
    plans = tuple({plan.name: plan for plan in (*earlier.plans, *usage.plans)}.values())
    parts = earlier.days[leads].astype({"plan": str}), usage.days.astype({"plan": str})
    days = pd.concat([part.drop(columns="customer") for part in parts], ignore_index=True)
    owner = np.append(own[leads], usage.customer)
    days.insert(0, "customer", pd.Categorical.from_codes(owner, usage.customers.index.rename(None)))
    days["plan"] = pd.Categorical(days["plan"], [plan.name for plan in plans])
    if PACK in days:
        days[PACK] = days[PACK].fillna(0.0)
    order = np.argsort(owner, kind="stable")
    days = days.iloc[order].reset_index(drop=True)
    return replace(usage, days=days, plans=plans, given_census=None), order >= leads.sum()


def joined(parts: list[DailyStates]) -> DailyStates:
    """The days of all these parts, which have no customer in common."""
    customers = pd.concat(part.customers for part in parts).sort_index()
    days = pd.concat(part.days.astype({"customer": str}) for part in parts)
    days["customer"] = pd.Categorical(days["customer"], customers.index.rename(None))
    days = days.fillna(dict.fromkeys([ADDED, UNSEEN, UNKNOWN_DAYS], 0))
    days = days.sort_values("customer", kind="stable", ignore_index=True)
    ledger = Ledger.joined([part.ledger for part in parts])
    return replace(parts[0], days=days, customers=customers, given_ledger=ledger)
