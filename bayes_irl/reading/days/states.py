"""From records to daily states: summing, filling, cycles and quota, with each step counted."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Mask, Values
from bayes_irl.errors import InputError
from bayes_irl.plans import Plan
from bayes_irl.reading.columns.cells import Integers
from bayes_irl.reading.days.calendar import Dated, Numbered
from bayes_irl.reading.days.ledger import Ledger
from bayes_irl.reading.days.quota import track_quota
from bayes_irl.reading.days.records import Records, by_day, fill_with_zeros
from bayes_irl.reading.days.setting import Setting
from bayes_irl.reading.days.terms import PricedDays, price_days
from bayes_irl.reading.rules import Rules, option
from bayes_irl.usage.daily import CYCLE_START, PACK

_ROUNDING = 2.0**-22  # twice the error of amounts that were once stored in 32 bits


def daily_states(
    records: Records,
    calendar: Dated | Numbered,
    setting: Setting,
    ids: pd.Index,
    ledger: Ledger,
) -> tuple[pd.DataFrame, Integers]:
    """The frame of `DailyStates` from records in order, and each day's first row in the table."""
    plans, rules = setting.plans, setting.rules
    days = by_day(records, ledger)
    account = ledger.counts
    spans = calendar.spans(days)
    missing = "days_filled" if rules.missing == "zero" else "days_skipped"
    account[missing] = spans.days - len(days)
    if rules.missing == "zero" and spans.days > len(days):
        days = fill_with_zeros(days, spans)
        if isinstance(calendar, Dated) and calendar.customers.changes is not None:
            listed = calendar.customers.plan_on(days.customer, days.time)
            days = replace(days, plan=np.where(days.row < 0, listed, days.plan))

    cycles = calendar.cycles(days)
    sizes = np.diff(cycles.bounds)
    extras = dict(days.extras)
    if isinstance(calendar, Numbered):
        extras.pop("date", None)
    priced = price_days(days, cycles, calendar, setting, ledger)
    quotas = priced.quota
    given = extras.pop("quota_left", np.empty(0))
    if PACK in extras:
        extras[PACK] = np.nan_to_num(extras[PACK])
    tiered = np.array([bool(plan.tiers) for plan in plans])
    packs = extras.get(PACK, np.empty(0))
    quota_left, uncertain, account["plan_changes"] = track_quota(
        cycles.bounds, cycles.opens, days.time, days.usage, days.plan, quotas, tiered, given, packs
    )
    account["partial_cycles"] = int((sizes < cycles.length).sum())
    unwanted = np.zeros(len(days), dtype=bool)
    if any(np.isinf(plan.price) for plan in plans):
        quota_left, unwanted = _apply_hard_caps(
            days, priced, quota_left, extras.get(PACK, 0.0), plans, rules, ledger
        )

    columns = {
        "customer": pd.Categorical.from_codes(days.customer, ids),
        "date": priced.date,
        "cycle": np.repeat(cycles.number, sizes),
        "plan": pd.Categorical.from_codes(days.plan, [plan.name for plan in plans]),
        "usage": days.usage,
        "quota_left": quota_left,
        "days_left": np.repeat(cycles.closes + 1, sizes) - days.time,
        "price": priced.price,
    }
    frame = pd.DataFrame(columns | extras, copy=False)
    if priced.cycle_start is not None:
        frame[CYCLE_START] = priced.cycle_start
    uncertain &= ~unwanted
    if rules.uncertain == "keep":
        account["uncertain_days"] = int(uncertain.sum())
    else:
        account["uncertain_dropped"] = int(uncertain.sum())
        ledger.mark("uncertain_dropped", days.row[uncertain & (days.row >= 0)], count=False)
        unwanted |= uncertain
    if not unwanted.any():
        return frame, days.row
    return frame[~unwanted].reset_index(drop=True), days.row[~unwanted]


def _apply_hard_caps(
    days: Records,
    priced: PricedDays,
    quota_left: Floats,
    bought: Values,
    plans: tuple[Plan, ...],
    rules: Rules,
    ledger: Ledger,
) -> tuple[Floats, Mask]:
    """The quota left, corrected for rounding, and which days use more than a hard cap leaves."""
    capped = np.isinf(priced.price)
    excess = np.where(capped, days.usage - (quota_left + bought), 0.0)
    rounding = _ROUNDING * np.maximum(priced.quota, days.usage)
    past = excess > rounding
    _report_past_cap(days, past, days.usage - excess, plans, rules, ledger)
    # A smaller difference is floating-point error: the day meets the cap exactly.
    net = days.usage - bought
    just_enough = net + np.spacing(days.usage) * (net < days.usage)
    return np.where(capped & (excess > -rounding), just_enough.clip(0), quota_left), past


def _report_past_cap(
    days: Records,
    past: Mask,
    quota_left: Floats,
    plans: tuple[Plan, ...],
    rules: Rules,
    ledger: Ledger,
) -> None:
    ledger.mark("past_cap_dropped", days.row[past])
    if past.any() and rules.past_cap == "error":
        at = int(past.argmax())
        raise InputError(
            f"{ledger.origin(days.row[at])}: the day's usage of {days.usage[at]:g} is more than "
            f"the {quota_left[at]:g} left under the hard cap of plan "
            f"{plans[days.plan[at]].name!r} ({past.sum():,} such days). If usage goes on past the "
            "quota, give the plan its overage price; if quota rolls over, add a `quota_left` "
            f"column; or use {option('past_cap', 'drop')}."
        )
