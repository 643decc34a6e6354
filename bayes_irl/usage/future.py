"""A cycle for each customer, before anything is used: the days to simulate, and their bill."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Mask, Places, bounds_of, owners
from bayes_irl.tariffs.bill import Bills
from bayes_irl.tariffs.periods import MONTHLY
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.price_list import PriceList
from bayes_irl.usage.billing import Billing, usual_rounding
from bayes_irl.usage.calendar import Calendar
from bayes_irl.usage.daily import ADDED, CYCLE_DAYS, CYCLE_START, DAYS_HELD, PACK, DailyStates
from bayes_irl.usage.ledger import Cycles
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
        ledger, places = past.ledger, past.ledger.places(ids)
        felt, own = past.price_list.announced_after(past.last_date), current_plans(past, ids)
        if plan and responds:
            felt, own = PriceList((plan,)), 0 * own
        billed = [plan] * len(felt.plans) if plan else felt.plans
        days, months = np.array([(each.days, each.months) for each in billed])[own].T
        customers, start = ledger.customers.iloc[places], ledger.next_start[places]
        cycle_day = customers["cycle_day"].to_numpy() * (days == MONTHLY)
        length = Calendar(start, days * months, months, cycle_day).opening(1) - start
        stop = np.minimum(customers["end"].to_numpy() + 1 - start, length)
        number, zeros = ledger.cycles.number[ledger.bounds[1:][places] - 1] + 1, 0 * start
        cycles = Cycles(
            np.arange(len(ids)), number, start, length, zeros, stop, zeros, zeros, zeros + np.inf
        )
        count = int(stop.sum())
        record = Record(
            ledger,
            felt.plans,
            ids,
            cycles,
            np.zeros(count),
            own.repeat(stop),
            {},
            np.full(count, -1),
        )
        is_last = (
            past.days["cycle"].to_numpy()
            == past.days["cycle"].to_numpy()[past.customer_bounds[1:] - 1][past.customer]
        )
        means = past.days.loc[is_last, covariates].groupby(past.customer[is_last]).mean()
        means = means.reindex(past.customers.index.get_indexer(ids))
        by_day = {name: means[name].to_numpy().repeat(stop) for name in covariates}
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
        record = self.record
        days = slice(record.bounds[first], record.bounds[stop])
        cycles = record.cycles.take(np.arange(first, stop))._replace(
            customer=np.arange(stop - first)
        )
        return replace(
            self,
            record=replace(
                record.cut(cycles, np.arange(days.start, days.stop)), ids=record.ids[first:stop]
            ),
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
        last = recorded.customer_bounds[1:] - 1
        rows = past.ledger.cycles.take(
            past.ledger.rows_of(
                past.ledger.places(record.ids), recorded.days["cycle"].to_numpy()[last]
            )
        )
        last_time = rows.start + rows.length - recorded.days["days_left"].to_numpy()[last]
        begins = record.cycles.start + record.cycles.first
        lead = np.clip(begins - last_time - 1, 0, _LONGEST_LEAD)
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
        plans = (self.billed,) if self.billed else self.felt.plans
        increment = np.array([plan.increment for plan in plans])[
            0 if self.billed else self.record.plan
        ]
        if not np.any(increment):
            return None
        places, ratio = (
            self.past.customers.index.get_indexer(self.record.ids),
            np.ones(len(self.record.usage)),
        )
        for step in np.unique(increment):
            usual = np.append(usual_rounding(self.past, float(step), self.past.customer), 1.0)
            ratio = np.where(increment == step, self.record.by_day(usual[places]), ratio)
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


def _carried(past: DailyStates, ids: pd.Index, plan: Plan | None) -> Floats:
    """Shaped (draws, customers): what their past leaves, as it was or had it been on `plan`."""
    if not any(own.rollover for own in ((plan,) if plan else past.plans)):
        return np.zeros((1, len(ids)))
    parts: list[Floats] = []
    for batch in in_batches(past.ledger, ids):
        record = Record.of(past, batch)
        if plan:
            record = recut(record, [plan], np.zeros(len(record.usage), np.int32))
        billing = (
            Billing.of(record, PriceList((plan,)))
            if plan
            else Billing.as_paid(record, past.price_list)
        )
        last: Places = np.searchsorted(record.cycles.customer, np.arange(len(batch)), "right") - 1
        parts.append(np.broadcast_to(billing.rerated.unused[:, last], (DRAWS, len(batch))))
    return np.hstack(parts)
