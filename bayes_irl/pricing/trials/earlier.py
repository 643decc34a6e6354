"""What customers used and paid before a trial, which explains most of how they differ in it."""

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats

# By outcome, with the most telling first: a small trial takes only the first few.
_COVARIATES = {
    "revenue": ["bill 3", "bill 1", "fee 1", "bill 12", "usage 3", "bill a year before"],
    "usage": ["usage 3", "usage 1", "usage 12", "usage a year before"],
}
_YEAR = 365  # days
_LEEWAY = 7  # days, by which a cycle may miss the date a year before


def earlier(bills: pd.DataFrame, ids: pd.Index, start: int, until: int) -> pd.DataFrame:
    """By customer, their means over the last 1, 3 and 12 cycles that ended before the time `start`,
    and over those of a year before the trial. Usage is for a day. What is not on record is NaN."""
    over = bills[bills["bill"].notna() & (bills["last_day"] < np.datetime64(start, "D"))]
    amounts = over[["bill", "fee"]].assign(usage=over["usage"] / over["days"])
    customer = over["customer"]
    back = amounts.groupby(customer).cumcount(ascending=False)
    opens = over["start"] + pd.Timedelta(days=_YEAR + _LEEWAY)
    is_a_year_before = (opens >= np.datetime64(start, "D")) & (opens < np.datetime64(until, "D"))
    windows = {str(n): back < n for n in (1, 3, 12)} | {"a year before": is_a_year_before}
    means = [
        amounts[kept].groupby(customer[kept]).mean().add_suffix(f" {name}")
        for name, kept in windows.items()
    ]
    return pd.concat(means, axis=1).reindex(ids)


def covariates(table: pd.DataFrame, outcome: str) -> Floats:
    """Shaped (customers, covariates), centred, and without any that the earlier ones determine.

    Where one is missing, the customer's last three cycles stand in, or else everyone's mean.
    """
    kept = np.empty((len(table), 0))
    for name in _COVARIATES[outcome]:
        own = table[name].fillna(table[f"{name.split()[0]} 3"])
        if not own.std() > 1e-9 * own.abs().mean():
            continue
        wider = np.column_stack([kept, ((own - own.mean()) / own.std()).fillna(0.0)])
        if np.linalg.matrix_rank(wider, rtol=1e-6) > kept.shape[1]:
            kept = wider
    return kept
