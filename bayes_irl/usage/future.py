"""Cycles before anything is used: the days to simulate, and their bills under some terms."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Places
from bayes_irl.errors import InputError
from bayes_irl.tariffs.bill import Bills
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.price_list import PriceList
from bayes_irl.usage.billing import Billing, usual_rounding
from bayes_irl.usage.calendar import Openings
from bayes_irl.usage.daily import ADDED, DailyStates
from bayes_irl.usage.ledger import Cycles, Ledger
from bayes_irl.usage.record import Record, current_plans, in_batches
from bayes_irl.usage.recutting import recut
from bayes_irl.usage.unknown_days import DRAWS

Covariates = Mapping[str, float | pd.Series]  # one value, or one for each date


@dataclass(frozen=True, eq=False)
class Future:
    """The `record` has cycles that follow its customers' `past` days, on the plans they hold.

    `covariates` are by day. Those that are not `given` stay at their last cycle's mean.
    """

    past: DailyStates
    record: Record
    covariates: dict[str, Floats]
    given: tuple[str, ...] = ()

    @classmethod
    def after(
        cls,
        past: DailyStates,
        ids: pd.Index,
        *,
        cycles: int,
        until: Places | None = None,
        plan: Plan | None = None,
    ) -> "Future":
        """So many `cycles` each, but none that opens from the time `until` on, after the first.

        They are as long as those of `plan`, or else of each one's own.
        """
        held = current_plans(past, ids)
        plans = [plan or past.plans[own] for own in held]
        rows = _next_cycles(past.ledger, ids, plans, cycles, until)
        held = held[rows.customer].repeat(rows.held)
        usage, no_rows = np.zeros(len(held)), np.full(len(held), -1)
        return cls(past, Record(past.ledger, past.plans, ids, rows, usage, held, {}, no_rows), {})

    @classmethod
    def held_out(
        cls, past: DailyStates, whole: DailyStates, record: Record, covariates: list[str]
    ) -> "Future":
        """Rows of the `whole` record that follow the past, with the covariates that they had."""
        source = record.source[record.nearest(record.source >= 0)]
        by_day = {name: whole.days[name].to_numpy()[source] for name in covariates}
        return cls(past, record, by_day, tuple(covariates))

    def with_covariates(self, names: list[str], given: Covariates) -> "Future":
        record = self.record
        means = _last_cycles_means(self.past, record.ids, names)
        by_day = {name: means[name].to_numpy()[record.customer] for name in names}
        for name, values in given.items():
            by_day[name] = _on_dates(name, values, pd.DatetimeIndex(record.dates(record.time)))
        return replace(self, covariates=by_day, given=tuple(given))

    def of_customers(self, first: int, stop: int) -> "Future":
        record = self.record
        rows = np.searchsorted(record.cycles.customer, [first, stop])
        cycles, days = record.cycles.take(np.arange(*rows)), np.arange(*record.bounds[rows])
        own = record.cut(cycles._replace(customer=cycles.customer - first), days)
        covariates = {name: values[days] for name, values in self.covariates.items()}
        return replace(self, record=replace(own, ids=record.ids[first:stop]), covariates=covariates)

    @cached_property
    def turn(self) -> Places:
        """By row, how many of its customer's come before it."""
        owner = self.record.cycles.customer
        return np.arange(len(owner)) - np.searchsorted(owner, owner)

    def on_own_plans(self, price_list: PriceList) -> "FutureTerms":
        return FutureTerms(self, price_list, self.record.plan, None)

    def on(self, plan: Plan, history: pd.DataFrame | None = None) -> "FutureTerms":
        """With everyone on this plan, at any terms that the price `history` gives it."""
        return FutureTerms(self, PriceList((plan,), history), 0 * self.record.plan, plan)


@dataclass(frozen=True, eq=False)
class FutureTerms:
    """Each day of the `future` is on `price_list.plans[plan]`: the `only` one, or their own."""

    future: Future
    price_list: PriceList
    plan: Places
    only: Plan | None

    @cached_property
    def margin(self) -> Billing:
        """As customers meet them."""
        record = self.future.record
        return Billing.of(record, self.price_list, self.plan, self._rounding).at_the_margin()

    @cached_property
    def _billing(self) -> Billing:
        record = replace(self.future.record, plan=self.plan)
        return Billing.as_paid(record, self.price_list, self._rounding)

    def bills(self, usage: Floats, packs: Floats | None = None) -> Bills:
        """For usage shaped (paths, days)."""
        return self._billing.bills(usage, packs, self.added(len(usage)))

    def added(self, paths: int) -> Floats | None:
        """By path and day: the record's own quota, and what its past rolls over into it."""
        record = self.future.record
        own = record.columns.get(ADDED)
        if not self._carried.any():
            return own
        added = np.zeros((paths, len(record.usage))) + (0.0 if own is None else own)
        firsts = record.bounds[:-1][self.future.turn == 0]
        keeps = self.margin.terms.rollover[self.margin.spell[firsts]] > 0
        added[:, firsts] += self._carried[np.arange(paths) % len(self._carried)] * keeps
        return added

    @cached_property
    def _carried(self) -> Floats:
        return _carried(self.future.past, self.future.record.ids, self.only)

    @cached_property
    def _rounding(self) -> Floats | None:
        """By day, each customer's usual usage as it is billed over their usage."""
        record, past = self.future.record, self.future.past
        increment = np.array([own.increment for own in self.price_list.plans])[self.plan]
        if not increment.any():
            return None
        places = past.customers.index.get_indexer(record.ids)
        ratio, own = np.ones(len(increment)), past.of_customers(places[places >= 0])
        for step in np.unique(increment).tolist() if len(own) else ():
            usual = pd.Series(usual_rounding(own, step, own.customer), own.customers.index)
            by_day = usual.reindex(record.ids, fill_value=1.0).to_numpy()[record.customer]
            ratio = np.where(increment == step, by_day, ratio)
        return ratio


def _next_cycles(
    ledger: Ledger, ids: pd.Index, plans: list[Plan], count: int, until: Places | None
) -> Cycles:
    """Up to each customer's end, if that comes first."""
    places = ledger.places(ids)
    last = ledger.cycles.take(ledger.bounds[1:][places] - 1)
    days, months = np.array([(plan.days, plan.months) for plan in plans]).T
    calendar, ends = ledger.calendar(ids, last.renewal, days, months), ledger.ends[places]
    edges = np.column_stack([last.renewal, *map(calendar.opening, range(1, count + 1))])
    is_open = edges[:, :-1] <= (ends if until is None else np.minimum(ends, until - 1))[:, None]
    is_open[:, 0] = True
    customer, turn = np.nonzero(is_open)
    start, length = edges[customer, turn], np.diff(edges)[customer, turn]
    stop = np.minimum(ends[customer] + 1 - start, length)
    openings, none = Openings(customer, last.number[customer] + 1 + turn, start, length), 0 * stop
    return Cycles.of(openings, first=none, stop=stop, leading=none, trailing=none)


def _on_dates(name: str, given: float | pd.Series, dates: pd.DatetimeIndex) -> Floats:
    if not isinstance(given, pd.Series):
        return np.full(len(dates), given)
    if dates.hasnans:
        raise InputError(f"This usage has no dates. Give {name!r} as one number.")
    values = given.reindex(dates).to_numpy(float)
    if np.isnan(values).any():
        raise InputError(
            f"The future {name!r} has no value for {dates[np.isnan(values)].min().date()}. Give "
            f"one for each date from {dates.min().date()} to {dates.max().date()}."
        )
    return values


def _last_cycles_means(usage: DailyStates, ids: pd.Index, columns: list[str]) -> pd.DataFrame:
    """For these ids. One who has no days gets NaN."""
    if not columns:
        return pd.DataFrame(index=ids)
    cycle = usage.days["cycle"].to_numpy()
    is_last = cycle == cycle[usage.customer_bounds[1:] - 1][usage.customer]
    means = usage.days.loc[is_last, columns].groupby(usage.customer[is_last]).mean()
    return means.set_axis(usage.customers.index).reindex(ids)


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
