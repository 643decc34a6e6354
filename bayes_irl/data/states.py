"""From records to a Usage: summing, filling, cycles and quota, with each step counted."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayes_irl.data.calendar import Dated, Numbered
from bayes_irl.data.cells import NO_DATE
from bayes_irl.data.quota import track_quota
from bayes_irl.data.records import Records, by_day, fill_with_zeros
from bayes_irl.data.rules import Rules
from bayes_irl.errors import InputError
from bayes_irl.plans import Plan
from bayes_irl.policy.kernel import Floats

_ROUNDING = 1e-9  # of the quota: an excess this small over a hard cap is floating-point error


def daily_states(
    records: Records,
    calendar: Dated | Numbered,
    plans: tuple[Plan, ...],
    ids: pd.Index,
    rules: Rules,
    locate: Callable[[int], str],
    account: dict[str, int],
) -> pd.DataFrame:
    days = by_day(records.in_order(), locate)
    account["rows_summed"] = len(records) - len(days)
    spans = calendar.spans(days)
    account["days_filled" if rules.missing == "zero" else "days_skipped"] = spans.days - len(days)
    if rules.missing == "zero" and spans.days > len(days):
        days = fill_with_zeros(days, spans)

    cycles = calendar.cycles(days)
    sizes, extras = np.diff(cycles.bounds), dict(days.extras)
    quotas = np.array([plan.quota for plan in plans])
    given = extras.pop("quota_left", np.empty(0))
    quota_left, uncertain, account["plan_changes"] = track_quota(
        cycles.bounds, cycles.opens, days.time, days.usage, days.plan, quotas, given
    )
    account["partial_cycles"] = int((sizes < cycles.length).sum())
    price = np.array([plan.price for plan in plans])[days.plan]
    if any(np.isinf(plan.price) for plan in plans):
        quota_left = _within_caps(days, quota_left, price, plans, locate)

    if isinstance(calendar, Dated):
        seconds = days.time * 86400
    else:
        dates = extras.pop("date", np.full(len(days), np.nan))
        seconds = np.where(np.isnan(dates), NO_DATE, np.nan_to_num(dates).astype(np.int64) * 86400)
    columns = {
        "customer": pd.Categorical.from_codes(days.customer, ids),
        "date": seconds.view("datetime64[s]"),
        "cycle": np.repeat(cycles.number, sizes),
        "plan": pd.Categorical.from_codes(days.plan, [plan.name for plan in plans]),
        "usage": days.usage,
        "quota_left": quota_left,
        "days_left": np.repeat(cycles.closes + 1, sizes) - days.time,
        "price": price,
    }
    frame = pd.DataFrame(columns | extras, copy=False)
    if rules.uncertain == "keep":
        account["uncertain_days"] = int(uncertain.sum())
        return frame
    account["uncertain_dropped"] = int(uncertain.sum())
    return frame[~uncertain].reset_index(drop=True)


def _within_caps(
    days: Records,
    quota_left: Floats,
    price: Floats,
    plans: tuple[Plan, ...],
    locate: Callable[[int], str],
) -> Floats:
    excess = np.where(np.isinf(price), days.usage - quota_left, 0.0)
    past = excess > _ROUNDING * np.array([plan.quota for plan in plans])[days.plan]
    if past.any():
        at = int(past.argmax())
        raise InputError(
            f"{locate(days.row[at])}: the day's usage of {days.usage[at]:g} is more than the "
            f"{quota_left[at]:g} left under the hard cap of plan {plans[days.plan[at]].name!r} "
            f"({past.sum():,} such days). If usage goes on past the quota, give the plan its "
            "overage price; if quota rolls over, add a `quota_left` column."
        )
    return np.where(excess > 0, days.usage, quota_left)
