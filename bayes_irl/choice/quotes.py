"""What cycles' total usage would cost on a plan: all that a customer who compares plans can see."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.arrays import Dates, Floats, Places
from bayes_irl.tariffs.bill import Days, Spells, bill
from bayes_irl.tariffs.periods import MONTHLY
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.price_list import PriceList
from bayes_irl.tariffs.terms import Terms

_STOPPED = 0.25  # of the fee: what it costs to be stopped or slowed, besides the usage that is lost


class Timeline(NamedTuple):
    """Shaped (customers, cycles), in order of time. A cycle that is not there has no weight."""

    start: Dates
    length: Places
    weight: Floats  # the share of its days that the customer was there for

    def then(self, later: "Timeline") -> "Timeline":
        return Timeline(*map(np.hstack, zip(self, later, strict=True)))

    def recent(self, values: Floats, cycles: int) -> Floats:
        """Means over so many cycles, up to each one. The last two axes are the timeline's."""
        if cycles == 1:
            return values
        count = self.weight.shape[1]
        lag = np.subtract.outer(np.arange(count), np.arange(count)).T
        window = 1.0 * ((lag >= 0) & (lag < cycles))
        weights = self.weight + 1e-9
        return np.asarray((values * weights) @ window / (weights @ window))


class Quote(NamedTuple):
    """For 30 days, with the timeline's axes last."""

    fixed: Floats  # the fee, or the minimum charge
    extra: Floats  # the rest of the bill; or, past a cap or throttling, what stands for it

    @property
    def cost(self) -> Floats:
        return self.fixed + self.extra


class Quoter(NamedTuple):
    """A plan's terms in each cycle of a timeline."""

    terms: Terms
    months: float

    @classmethod
    def of(cls, plan: Plan, history: pd.DataFrame | None, timeline: Timeline) -> "Quoter":
        """With any price `history`. Prices are those of the middle of a cycle."""
        start, length = timeline.start.ravel(), timeline.length.ravel()
        middle = start + (length // 2).astype("timedelta64[D]")
        terms = PriceList((plan,), history).terms(0 * length, middle, start, length, length)
        return cls(terms, plan.cycle_days / MONTHLY)

    def quote(self, usage: Floats) -> Quote:
        """For each cycle's usage, shaped (..., customers, cycles)."""
        terms, count = self.terms, len(self.terms.fee)
        spells = Spells.whole(count, 1, in_a_row=usage.shape[-1])
        bills = bill(terms, spells, Days(usage.reshape(-1, count)))
        fixed = np.maximum(terms.fee, terms.minimum)
        extra = (bills.total - fixed).clip(0)
        stops = terms.throttled | (np.isinf(terms.price) & ~terms.pack_sizes.any(axis=-1))
        if stops.any():
            lost = np.minimum(bills.overage / terms.quota.clip(1e-12), 1 / _STOPPED)
            extra += stops * (bills.run_out_day > 0) * (_STOPPED + lost) * fixed
        shape = usage.shape
        return Quote(fixed.reshape(shape[-2:]) / self.months, extra.reshape(shape) / self.months)
