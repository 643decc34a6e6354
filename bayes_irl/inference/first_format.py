"""From saved fits of format 1, which kept the days but no ledger."""

from dataclasses import replace

import numpy as np

from bayes_irl.arrays import starts_of_runs
from bayes_irl.tariffs.terms import ROUNDING
from bayes_irl.usage.calendar import NO_DATE
from bayes_irl.usage.contracts import Listed, numbered_ledger
from bayes_irl.usage.daily import ADDED, DailyStates
from bayes_irl.usage.state import spend

_UNDECIDED = (
    "This fit was saved without a ledger, and does not say whether its days without a row had no "
    "usage. Bills take them so, as they did. If they were not recorded, fit again."
)


def with_inferred_ledger(usage: DailyStates) -> DailyStates:
    """Contracts are as the rows show them. Skipped days are estimated, unless it may be a log."""
    account, unknown = usage.account, np.full(len(usage.customers), NO_DATE)
    was_simulated = "Simulated." in usage.notes
    ledger, _ = numbered_ledger(usage.days, usage.plans, Listed(unknown, unknown, was_simulated))
    is_undecided = bool(account.get("rows_summed") and account.get("days_skipped"))
    ledger = replace(
        ledger,
        gaps_are_zero=is_undecided or bool(account.get("days_filled")),
        days_are_records=not account.get("rows_summed"),
    )
    notes = (*usage.notes, _UNDECIDED) if is_undecided else usage.notes
    return replace(_with_added_quota(usage), notes=notes, given_ledger=ledger).with_usage_by_date()


def _with_added_quota(usage: DailyStates) -> DailyStates:
    """What a table's own quota left had that usage, packs and changes of plan do not explain."""
    left, starts, quota = usage.days["quota_left"].to_numpy(), usage.cycle_bounds[:-1], usage.quotas
    carried = np.roll(spend(left + usage.bought, usage.days["usage"].to_numpy()), 1)
    is_explained = starts_of_runs(usage.plan)
    carried[starts], is_explained[starts] = quota[starts], False
    is_known = np.isfinite(left) & np.isfinite(carried) & ~is_explained
    added = np.subtract(left, carried, where=is_known, out=np.zeros(len(left)))
    added[np.abs(added) <= ROUNDING * quota] = 0.0
    return replace(usage, days=usage.days.assign(**{ADDED: added})) if added.any() else usage
