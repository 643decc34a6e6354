"""The plans that only the customers table tells of, as no row of usage has them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_irl.reading.columns.customers import Customers
from bayes_irl.usage.contracts import Presence
from bayes_irl.usage.ledger import Ledger


def with_listed_plans(ledger: Ledger, known: Customers, presence: Presence) -> Ledger:
    """Those of customers who have no row, or who change plan. The ledger has all who are known."""
    changes = np.empty((0, 2), np.int64)
    if known.changes is not None:
        changes = known.changes[["customer", "start"]].to_numpy()
    changer, changed_at = changes.T
    is_told = presence.first > presence.last
    is_told[changer] = True
    told = np.flatnonzero(is_told & (np.diff(ledger.bounds) > 0))

    # The plan of their first day, and of each day on which it changes.
    cycles = ledger.cycles
    customer = np.append(told, changer)
    time = np.append(cycles.begins[ledger.bounds[told]], changed_at)
    row = np.searchsorted(cycles.customer * 2**32 + cycles.begins, customer * 2**32 + time, "right")
    own = cycles.take(row - 1)
    is_held = (row > 0) & (own.customer == customer) & (time < own.start + own.stop)
    columns = {
        "customer": customer,
        "cycle": own.number,
        "days_left": own.renewal - time,
        "plan": known.plan_on(customer, time).clip(0),  # with one plan, none need be named
        "usage": np.nan,
    }
    other_days = pd.DataFrame(columns)[is_held].reset_index(drop=True)

    renewal, next_plan = ledger.next_start, np.full(len(known.plan), -1)
    moving = changer[(presence.last[changer] < changed_at) & (changed_at <= renewal[changer])]
    next_plan[moving] = known.plan_on(moving, renewal[moving])
    customers = ledger.customers.assign(next_plan=next_plan)
    return replace(ledger, customers=customers, other_days=other_days)
