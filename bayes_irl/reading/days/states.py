"""From one record a day to daily states and their ledger, with each step counted."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_irl.arrays import Mask, starts_of_runs
from bayes_irl.errors import InputError
from bayes_irl.reading.columns.cells import Integers
from bayes_irl.reading.columns.customers import Customers
from bayes_irl.reading.days import price_history
from bayes_irl.reading.days.audit import Audit
from bayes_irl.reading.days.calendar import Dated, Numbered, Placed
from bayes_irl.reading.days.quota import Quotas, track_quota
from bayes_irl.reading.days.records import Records, fill_with_zeros, require_few_enough
from bayes_irl.reading.days.setting import Setting
from bayes_irl.reading.rules import option
from bayes_irl.usage.calendar import as_dates
from bayes_irl.usage.contracts import Coverage, Presence
from bayes_irl.usage.daily import (
    ADDED,
    CYCLE_DAYS,
    CYCLE_START,
    DAYS_HELD,
    PACK,
    ROUNDED,
    UNKNOWN_DAYS,
    UNSEEN,
    DailyStates,
)
from bayes_irl.usage.ledger import Ledger


def daily_states(
    days: Records,
    calendar: Dated | Numbered,
    presence: Presence,
    reading: tuple[Coverage, bool],
    setting: Setting,
    audit: Audit,
) -> tuple[DailyStates, Integers] | None:
    """The states, and each day's first row in the table. None if no day is left."""
    (coverage, gaps_are_zero), known = reading, calendar.customers
    spans = calendar.spans(days)
    audit.counts["days_filled" if gaps_are_zero else "days_skipped"] = spans.days - len(days)
    if gaps_are_zero and spans.days > len(days):
        days = fill_with_zeros(days, spans)
        if isinstance(calendar, Dated) and known.changes is not None:
            listed = known.plan_on(days.customer, days.time)
            days = replace(days, plan=np.where(days.row < 0, listed, days.plan))

    placed = calendar.place(days, presence, coverage)
    ledger = replace(
        placed.ledger,
        gaps_are_zero=gaps_are_zero,
        days_are_records=not audit.counts["rows_summed"],
    )
    require_few_enough(int(ledger.cycles.held.sum()))
    usage = _before_the_quota(days, placed, ledger, known, setting)
    usage = price_history.with_dates_covered(usage, days.row, setting, audit)
    quotas = track_quota(usage, days.extras.get("quota_left"))
    usage = _with_quotas(usage, quotas)
    _count(usage, placed, audit)
    unwanted = _unwanted(days, quotas, setting, audit)
    if unwanted.all():
        return None
    if unwanted.any():
        usage = _set_aside(usage, unwanted)
    ids = usage.ledger.customers.index
    idle = known.attributes.loc[ids[~ids.isin(usage.customers.index)]].sort_index()
    audit.counts["without_usage"] = len(idle)
    usage = replace(usage, given_ledger=replace(usage.ledger, without_usage=idle))
    if not gaps_are_zero:  # only now, so that the quota left is the same however a file is divided
        usage = usage.with_usage_by_date()
    return usage, days.row[~unwanted]


def tracked_again(usage: DailyStates) -> DailyStates:
    """After its days have been put on other plans. A table's own quota left still holds."""
    stated = usage.to_frame()["quota_left"].to_numpy() if ADDED in usage.days else None
    days = usage.days.drop(columns=[ADDED, UNSEEN, UNKNOWN_DAYS], errors="ignore")
    usage = replace(usage, days=days.assign(**_cycle_columns(usage)))
    return _with_quotas(usage, track_quota(usage, stated))


def _before_the_quota(
    days: Records, placed: Placed, ledger: Ledger, known: Customers, setting: Setting
) -> DailyStates:
    """All but each day's price and quota left."""
    plans, is_present = setting.plans, np.bincount(days.customer, minlength=len(known.plan)) > 0
    customers = known.attributes[is_present]
    place = days.customer if is_present.all() else (np.cumsum(is_present) - 1)[days.customer]
    columns = {
        "customer": pd.Categorical.from_codes(place, customers.index.rename(None)),
        "date": placed.date,
        "cycle": placed.cycle,
        "plan": pd.Categorical.from_codes(days.plan, [plan.name for plan in plans]),
        "usage": days.usage,
        "quota_left": np.broadcast_to(np.nan, len(days)),
        "days_left": placed.days_left,
        "price": np.broadcast_to(np.nan, len(days)),
    }
    for name, values in days.extras.items():
        if name not in columns:
            is_amount = name == PACK or name.startswith(ROUNDED)
            columns[name] = np.nan_to_num(values) if is_amount else values
    usage = DailyStates(
        pd.DataFrame(columns, copy=False),
        plans,
        customers,
        unit=setting.unit,
        kilo=setting.rules.kilo,
        currency=setting.rules.currency,
        prices=setting.prices,
        given_ledger=ledger,
    )
    return replace(usage, days=usage.days.assign(**_cycle_columns(usage)))


def _cycle_columns(usage: DailyStates) -> dict[str, np.ndarray]:
    """What the terms of a day need to know of its cycle, if they need anything."""
    by_cycle = {term for plan in usage.plans for own in plan.seasons for term in own.changes}
    by_cycle |= set(() if usage.prices is None else usage.prices)
    cycles = usage.ledger.cycles.take(usage.ledger_rows)
    columns: dict[str, np.ndarray] = {}
    if by_cycle & {"fee", "quota"} and usage.ledger.is_dated:
        columns[CYCLE_START] = as_dates(cycles.begins)
    if any(
        plan.prorate or plan.fee_per or plan.quota_per or plan.minimum_per for plan in usage.plans
    ):
        columns[CYCLE_DAYS], columns[DAYS_HELD] = cycles.length, cycles.held
    return {name: values.repeat(np.diff(usage.cycle_bounds)) for name, values in columns.items()}


def _with_quotas(usage: DailyStates, quotas: Quotas) -> DailyStates:
    columns = {"quota_left": quotas.left, "price": quotas.price}
    further = {ADDED: quotas.added, UNSEEN: quotas.unseen, UNKNOWN_DAYS: quotas.unknown_days}
    columns |= {name: values for name, values in further.items() if values.any()}
    days = pd.DataFrame({name: usage.days[name] for name in usage.days} | columns, copy=False)
    ledger = replace(usage.ledger, cycles=usage.ledger.cycles._replace(room=quotas.room))
    return replace(usage, days=days, given_ledger=ledger)


def _count(usage: DailyStates, placed: Placed, audit: Audit) -> None:
    ledger, counts, sizes = usage.ledger, audit.counts, np.diff(usage.cycle_bounds)
    counts["partial_cycles"] = int((sizes < ledger.cycles.length[usage.ledger_rows]).sum())
    changes = starts_of_runs(usage.plan)
    changes[usage.cycle_bounds[:-1]] = False
    counts["plan_changes"] = int(changes.sum())
    counts["presumed_joined"] = int(placed.start_is_presumed.sum())
    counts.update(ledger.counts_by_kind(np.arange(len(ledger.customers))))


def _unwanted(days: Records, quotas: Quotas, setting: Setting, audit: Audit) -> Mask:
    """The days that fits are not to see, being past a hard cap or of uncertain quota."""
    rules, past = setting.rules, quotas.is_past_cap
    audit.mark("past_cap_dropped", days.row[past])
    if past.any() and rules.past_cap == "error":
        at = int(past.argmax())
        left = quotas.left[at] + (
            np.nan_to_num(days.extras[PACK][at]) if PACK in days.extras else 0
        )
        raise InputError(
            f"{audit.origin(days.row[at])}: the day's usage of {days.usage[at]:g} is more than "
            f"the {left:g} left under the hard cap of plan "
            f"{setting.plans[days.plan[at]].name!r} ({past.sum():,} such days). If usage goes on "
            "past the quota, give the plan its overage price; if quota rolls over, give it its "
            f"`rollover`; or use {option('past_cap', 'drop')}."
        )
    uncertain = (quotas.unknown_days > 0) & ~past
    if rules.uncertain == "keep":
        audit.counts["uncertain_days"] = int(uncertain.sum())
        return past
    audit.counts["uncertain_dropped"] = int(uncertain.sum())
    audit.mark("uncertain_dropped", days.row[uncertain & (days.row >= 0)], count=False)
    return past | uncertain


def _set_aside(usage: DailyStates, unwanted: Mask) -> DailyStates:
    """Their usage is known all the same, so the ledger keeps them for the bill."""
    ledger, days = usage.ledger, usage.days[unwanted]
    billed = [name for name in days if name in (PACK, ADDED) or name.startswith(ROUNDED)]
    aside = days[["cycle", "days_left", "usage", *billed]].assign(
        customer=ledger.places(usage.customers.index)[usage.customer[unwanted]],
        plan=usage.plan[unwanted].astype(np.int64),
    )
    other_days = pd.concat([ledger.other_days, aside], ignore_index=True)
    return replace(usage, given_ledger=replace(ledger, other_days=other_days)).select(~unwanted)
