"""Changes of plan that were the operator's doing, and so say nothing of how customers choose."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from bayes_irl.arrays import Mask, Places
from bayes_irl.choice.history import History
from bayes_irl.usage.calendar import month_of

_MANY = 10  # customers who move at once
_SUDDEN = 5  # times as many as in any later month. A plan that is on sale goes on drawing some.


class Imposed(NamedTuple):
    """`is_migration` is by customer and cycle, and `is_on_trial` by plan of the source.

    A trial's plans were filled at a stroke while the older ones went on, and nobody chose between
    the two.
    """

    is_migration: Mask
    is_on_trial: Mask

    @classmethod
    def of(cls, history: History, is_occasion: Mask) -> "Imposed":
        """`is_occasion` marks the cycles after which a customer could have moved."""
        held, following = history.plan, np.roll(history.plan, -1, axis=1)
        moved, count = is_occasion & (held != following), len(history.source.plans)
        opens, month = (
            month_of(times.ravel()).reshape(held.shape)
            for times in (history.start, history.start + history.length)
        )
        opens, month = opens - opens.min(), month - opens.min()
        first_held = np.full(count, month.max() + 1)
        np.minimum.at(first_held, held, opens)

        def by_month(plan: Places, which: Mask) -> Places:
            counts = np.zeros((month.max() + 1, count), np.int64)
            np.add.at(counts, (month[which], plan[which]), 1)
            return counts

        is_launched = _launched(by_month(following, moved), first_held)
        is_filled = is_launched.any(axis=0)
        movers, holders = by_month(held, moved), by_month(held, is_occasion)
        is_emptied = (2 * movers > holders) & ((movers >= _MANY) | is_filled)
        was_put = moved & is_launched[month, following]
        is_migration = is_emptied[month, held] | was_put

        chosen = moved & ~is_migration
        links = coo_array(
            (np.ones(chosen.sum()), (held[chosen], following[chosen])), (count, count)
        )
        family = connected_components(links, directed=False)[1]
        is_oldest = first_held == pd.Series(first_held).groupby(family).transform("min").to_numpy()
        had_a_control = np.isin(
            np.arange(count), following[was_put & (holders > movers)[month, held]]
        )
        return cls(is_migration, np.isin(family, family[is_oldest & had_a_control]))


def _launched(arrivals: Places, first_held: Places) -> Mask:
    """By month and plan: whether the operator filled it then, with any others that were new."""
    is_new = (arrivals > 0) & (np.arange(len(arrivals))[:, None] == first_held)
    for month, new in enumerate(is_new):
        at_once, *later = arrivals[month:, new].sum(axis=1)
        new &= at_once >= max(_MANY, _SUDDEN * max(later, default=0))
    return np.asarray(is_new)
