"""Who is in a trial, and in which group: at random, and in the same mix as the whole base."""

import numpy as np
import pandas as pd

from bayes_irl.arrays import Mask
from bayes_irl.pricing.trials.earlier import earlier
from bayes_irl.reading.columns.assignment import CONTROL, TREATED
from bayes_irl.usage.bills import bill_everyone
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.record import current_plans

_BANDS = 5  # of usage, on each plan


def base_of(start: int, usage: DailyStates, _number: int = 0) -> pd.DataFrame:
    """Those who are to be there at this time, with what makes their stratum."""
    ledger, customers = usage.ledger, usage.billed_customers
    places, bills = ledger.places(customers.index), bill_everyone(None, 0, usage).rows
    base = customers[~ledger.has_left[places] & (ledger.ends[places] >= start)].filter(["segment"])
    return base.assign(
        plan=[usage.plans[plan].name for plan in current_plans(usage, base.index)],
        usage=earlier(bills, base.index, start, start)["usage 3"],
    )


def assign(base: pd.DataFrame, size: int, treated: int, rng: np.random.Generator) -> pd.DataFrame:
    """The strata are by the `plan`, earlier `usage` and any `segment` that the `base` has."""
    base = base.sort_index()
    keys = [name for name in ("plan", "segment") if name in base]
    ranks = base.fillna({"usage": 0.0}).groupby(keys, dropna=False)["usage"].rank(pct=True)
    table = base[keys].assign(usage_band=np.ceil(_BANDS * ranks).astype(int))
    table = table.iloc[rng.permutation(len(table))].sort_values([*table.columns], kind="stable")
    table = table[_spread(len(table), size, rng)]
    table.insert(0, "group", np.where(_spread(size, treated, rng), TREATED, CONTROL))
    return table.sort_index()


def _spread(count: int, wanted: int, rng: np.random.Generator) -> Mask:
    """Evenly along a list from a random start, so that every place has the same chance."""
    passed = (np.arange(count + 1) * wanted + rng.integers(count)) // count
    return np.asarray(np.diff(passed) > 0)
