"""A cycle for each customer, before anything is used: the days to simulate, and their bill."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Mask, bounds_of, owners
from bayes_irl.tariffs.bill import Bills
from bayes_irl.tariffs.periods import MONTHLY
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.price_list import PriceList
from bayes_irl.usage.billing import Billing, usual_rounding
from bayes_irl.usage.calendar import Openings
from bayes_irl.usage.daily import ADDED, CYCLE_DAYS, CYCLE_START, DAYS_HELD, PACK, DailyStates
from bayes_irl.usage.ledger import Cycles, Ledger
from bayes_irl.usage.record import Record, current_plans, in_batches
from bayes_irl.usage.recutting import recut
from bayes_irl.usage.unknown_days import DRAWS

_LONGEST_LEAD = 366  # days


@dataclass(frozen=True, eq=False)
class Future:
    """The `record` has a row for each of its customers, which follows their `past` days.

    They meet their record's plans at the terms of `felt`, and pay on those; or on the `billed`
    plan, if there is one. `carried` is the quota that rolls over, shaped (draws, customers).
    """

    past: DailyStates
    record: Record
    felt: PriceList
    billed: Plan | None
    carried: Floats
    covariates: dict[str, Floats]  # by day

    @classmethod
    def next_cycle(
        cls,
        past: DailyStates,
        ids: pd.Index,
        plan: Plan | None,
        responds: bool,
        covariates: list[str],
    ) -> "Future":
        """On `plan` as it is listed, or else on each one's own with any change that is announced.

        Unless usage `responds`, customers go on as on their own plan. Covariates stay at their last
        cycle's mean.
        """
        felt, held = past.price_list.announced_after(past.last_date), current_plans(past, ids)
        if plan and responds:
            felt, held = PriceList((plan,)), 0 * held
        cycles = _next_cycles(past.ledger, ids, [plan or felt.plans[own] for own in held])
        held = held.repeat(cycles.held)
        usage, no_rows = np.zeros(len(held)), np.full(len(held), -1)
        record = Record(past.ledger, felt.plans, ids, cycles, usage, held, {}, no_rows)
        means = _last_cycles_means(past, covariates).reindex(ids)
        by_day = {name: record.by_day(means[name].to_numpy()) for name in covariates}
        return cls(past, record, felt, plan, _carried(past, ids, plan), by_day)

    @classmethod
    def held_out(
        cls, past: DailyStates, whole: DailyStates, record: Record, covariates: list[str]
    ) -> "Future":
        """Rows of the `whole` record that follow the past, on the terms that they had."""
        source = record.source[record.nearest(record.source >= 0)]
        by_day = {name: whole.days[name].to_numpy()[source] for name in covariates}
        return cls(past, record, past.price_list, None, _carried(past, record.ids, None), by_day)

    def of_customers(self, first: int, stop: int) -> "Future":
        days = slice(self.record.bounds[first], self.record.bounds[stop])
        return replace(
            self,
            record=self.record.one_cycle_each(np.arange(first, stop)),
            carried=self.carried[:, first:stop],
            covariates={name: values[days] for name, values in self.covariates.items()},
        )

    def bills(self, usage: Floats, packs: Floats | None = None) -> Bills:
        """For usage shaped (paths, days)."""
        record, rounding = self.record, self._rounding
        if self.billed:
            billing = Billing.of(record, PriceList((self.billed,)), rounding=rounding)
        else:
            billing = Billing.as_paid(record, self.felt, rounding)
        carried = self.carried[np.arange(len(usage)) % len(self.carried)]
        return billing.bills(usage, packs, self._added(billing, carried))

    def states(self) -> tuple[DailyStates, Mask]:
        """The days to simulate, and which of them are the cycle's.

        The others lead up to it from the customer's last recorded day, with no quota to mind.
        """
        record, past = self.record, self.past
        billing = Billing.of(record, self.felt, record.plan, self._rounding).at_the_margin()
        added = self._added(billing, self.carried.mean(axis=0, keepdims=True))
        quota_left = billing.mornings(np.zeros(len(record.usage)), added=added).quota_left[0]

        recorded = past.of_customers(past.customers.index.get_indexer(record.ids))
        begins = record.cycles.begins
        lead = np.clip(
            begins - recorded.times[recorded.customer_bounds[1:] - 1] - 1, 0, _LONGEST_LEAD
        )
        bounds = bounds_of(lead + record.cycles.held)
        customer = owners(bounds)
        since = np.arange(bounds[-1]) - (bounds[:-1] + lead)[customer]
        entry, is_counted = record.bounds[customer] + since.clip(0), since >= 0
        cycles = record.cycles.take(customer)
        columns = {
            "customer": pd.Categorical.from_codes(customer, record.ids.rename(None)),
            "date": record.dates(begins[customer] + since),
            "cycle": cycles.number,
            "plan": pd.Categorical.from_codes(
                record.plan[entry], [p.name for p in self.felt.plans]
            ),
            "usage": 0.0,
            "quota_left": np.where(is_counted, quota_left[entry], np.inf),
            "days_left": np.where(is_counted, record.days_left[entry], (-since - 1) % MONTHLY + 1),
            "price": billing.terms.price[billing.spell[entry]],
            PACK: 0.0,
            CYCLE_START: record.dates(begins[customer]),
            CYCLE_DAYS: cycles.length,
            DAYS_HELD: cycles.held,
        }
        days = pd.DataFrame(
            columns | {name: values[entry] for name, values in self.covariates.items()}
        )
        states = DailyStates(days, self.felt.plans, recorded.customers, prices=self.felt.history)
        return states, is_counted

    @property
    def _rounding(self) -> Floats | None:
        """By day, each customer's usual usage as it is billed over their usage."""
        record, past = self.record, self.past
        by_plan = [(self.billed or own).increment for own in self.felt.plans]
        increment = np.array(by_plan)[record.plan]
        if not increment.any():
            return None
        ratio = np.ones(len(increment))
        for step in np.unique(increment).tolist():
            usual = pd.Series(usual_rounding(past, step, past.customer), past.customers.index)
            by_day = record.by_day(usual.reindex(record.ids, fill_value=1.0).to_numpy())
            ratio = np.where(increment == step, by_day, ratio)
        return ratio

    def _added(self, billing: Billing, carried: Floats) -> Floats | None:
        """The record's own, and on each first day what rolls over into a plan that keeps it."""
        own = self.record.columns.get(ADDED)
        if not carried.any():
            return own
        added = np.zeros((len(carried), len(self.record.usage))) + (0.0 if own is None else own)
        keeps = billing.terms.rollover[billing.spells.cycle_bounds[:-1]] > 0
        added[:, self.record.bounds[:-1]] += carried * keeps
        return added


def _next_cycles(ledger: Ledger, ids: pd.Index, plans: list[Plan]) -> Cycles:
    """One for each customer, as long as their plan's; or up to their end, if that comes in it."""
    places = ledger.places(ids)
    last = ledger.cycles.take(ledger.bounds[1:][places] - 1)
    days, months = np.array([(plan.days, plan.months) for plan in plans]).T
    length = ledger.calendar(ids, last.renewal, days, months).opening(1) - last.renewal
    stop = np.minimum(ledger.customers["end"].to_numpy()[places] + 1 - last.renewal, length)
    openings, none = Openings(np.arange(len(ids)), last.number + 1, last.renewal, length), 0 * stop
    return Cycles.of(openings, first=none, stop=stop, leading=none, trailing=none)


def _last_cycles_means(usage: DailyStates, columns: list[str]) -> pd.DataFrame:
    """By id."""
    cycle = usage.days["cycle"].to_numpy()
    is_last = cycle == cycle[usage.customer_bounds[1:] - 1][usage.customer]
    means = usage.days.loc[is_last, columns].groupby(usage.customer[is_last]).mean()
    return means.set_axis(usage.customers.index)


def _carried(past: DailyStates, ids: pd.Index, plan: Plan | None) -> Floats:
    """Shaped (draws, customers): what their past leaves, as it was or had it been on `plan`."""
    if not any(own.rollover for own in ((plan,) if plan else past.plans)):
        return np.zeros((1, len(ids)))
    parts: list[Floats] = []
    for batch in in_batches(past.ledger, ids):
        record = Record.of(past, batch)
        if plan:
            record = recut(record, [plan], np.zeros(len(record.usage), np.int32))
            billing = Billing.of(record, PriceList((plan,)))
        else:
            billing = Billing.as_paid(record, past.price_list)
        unused = billing.rerated.unused[:, record.last_rows]
        parts.append(np.broadcast_to(unused, (DRAWS, len(batch))))
    return np.hstack(parts)
