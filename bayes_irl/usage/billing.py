"""A record under some terms: what the one bill needs of it, for any usage on its days."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_irl.arrays import Floats, Mask, Places, owners, starts_of_runs
from bayes_irl.errors import InputError
from bayes_irl.tariffs.bill import Bills, Days, Mornings, Spells, bill, mornings
from bayes_irl.tariffs.price_list import PriceList
from bayes_irl.tariffs.terms import Terms, rounded_up
from bayes_irl.usage.daily import ADDED, PACK, DailyStates, rounded_column
from bayes_irl.usage.ledger import Ledger
from bayes_irl.usage.record import Record


@dataclass(frozen=True, eq=False)
class Billing:
    """`terms` are by spell. `overage_so_far` is for a start in mid-cycle.

    `rounding` is by day, the usage that is billed over the usage; None if no record is rounded.
    """

    record: Record
    terms: Terms
    spells: Spells
    rounding: Floats | None
    overage_so_far: float = 0.0

    @classmethod
    def of(
        cls,
        record: Record,
        price_list: PriceList,
        plan: Places | None = None,
        rounding: Floats | None = None,
    ) -> "Billing":
        """With each day on `price_list.plans[plan]`: by default, on its only plan."""
        plan = np.zeros(len(record.usage), np.int32) if plan is None else plan
        version = plan
        if price_list.has_changes:
            _, version = price_list.versions(plan, record.dates(record.time))
        opens = starts_of_runs(version)
        opens[record.bounds[:-1]] = True
        firsts = np.flatnonzero(opens)
        row = np.searchsorted(record.bounds, firsts, "right") - 1
        cycles, since = record.cycles.take(row), firsts - record.bounds[row]
        begun = cycles.begins
        terms = price_list.terms(
            plan[firsts],
            record.dates(begun + since),
            record.dates(begun),
            cycles.length,
            cycles.held,
        )
        day_bounds = np.append(firsts, len(plan))
        spells = Spells(
            cycle_bounds=np.searchsorted(firsts, record.bounds),
            day_bounds=day_bounds,
            follows=~starts_of_runs(record.cycles.customer),
            new_plan=starts_of_runs(plan[firsts]) & (since > 0),
            share=np.diff(day_bounds) / cycles.held,
        )
        if rounding is None and terms.increment.any():
            rounding = _rounding(record, terms.increment.repeat(np.diff(day_bounds)))
        return cls(record, terms, spells, rounding)

    @classmethod
    def as_lived(cls, record: Record, price_list: PriceList) -> "Billing":
        """With the terms that the customers met each day, at the margin."""
        return cls.of(record, price_list, record.plan).at_the_margin()

    @classmethod
    def as_paid(
        cls, record: Record, price_list: PriceList, rounding: Floats | None = None
    ) -> "Billing":
        """A cycle is billed on the plan that it ended on, unless one of its plans prorates."""
        plan = record.by_day(record.last_plan)
        prorates = np.array([bool(own.prorate) for own in price_list.plans])
        if prorates.any():
            is_split = record.sums(prorates[record.plan]) > 0
            plan = np.where(record.by_day(is_split), record.plan, plan)
        return cls.of(record, price_list, plan, rounding)

    def at_the_margin(self) -> "Billing":
        return replace(self, terms=self.terms.at_the_margin())

    def from_mid_cycle(self, quota_left: float, days_left: int, overage: float) -> "Billing":
        """Of only each cycle's last days, which start with this quota left and overage so far."""
        record = self.record
        quota = self.terms.quota[self.spell]
        is_ending = record.days_left <= days_left
        added = np.where(is_ending, record.columns.get(ADDED, 0.0), 0.0)
        starts = (record.days_left == days_left) & np.isfinite(quota)
        added[starts] = quota_left - quota[starts]
        usage = np.where(is_ending, record.usage, 0.0)
        columns = {name: values * is_ending for name, values in record.columns.items()}
        ending = replace(record.cut(record.cycles, np.arange(len(usage))), usage=usage)
        return replace(
            self,
            record=replace(ending, columns=columns | {ADDED: added}),
            terms=self.terms._replace(rollover=0 * self.terms.fee),
            overage_so_far=overage,
        )

    @cached_property
    def spell(self) -> Places:
        """By day."""
        return owners(self.spells.day_bounds)

    def charges_like(self, other: "Billing") -> Mask:
        """By day of the same record, whether usage costs the same under both, whatever the fee."""
        bounds = np.union1d(self.spells.day_bounds, other.spells.day_bounds)
        own, others = (each.terms.take(each.spell[bounds[:-1]]) for each in (self, other))
        return own.charges_like(others).repeat(np.diff(bounds))

    def bills(
        self, usage: Floats, packs: Floats | None = None, added: Floats | None = None
    ) -> Bills:
        """For other usage, shaped (sets, days), and any other packs or added quota."""
        found = bill(self.terms, self.spells, self._days(usage, packs, added), self.overage_so_far)
        day = np.where(found.run_out_day > 0, found.run_out_day + self.record.cycles.first, 0.0)
        used = found.usage if self.rounding is None else self.record.sums(np.atleast_2d(usage))
        return found._replace(usage=used, run_out_day=day)

    def mornings(
        self, usage: Floats, stated: Floats | None = None, added: Floats | None = None
    ) -> Mornings:
        days = self._days(usage, added=added)._replace(stated=stated)
        return mornings(self.terms, self.spells, days)

    @cached_property
    def rerated(self) -> Bills:
        """For the usage on record, under each draw of the unknown days.

        Charges are convex in usage, so the bill of the mean would be too low. Days are first added
        up as far as the terms allow, so that a draw costs little more than its unknown days. So
        the day of running out is then only a cycle's last; `run_out_days` has it.
        """
        record = self.record
        if not len(record.unknown):
            return self.bills(record.usage)
        days = self._days(record.completed(0.0))
        opens = np.zeros(len(record.usage), bool)
        opens[self.spells.day_bounds[:-1]] = True
        for values in (days.packs, days.added):
            opens |= False if values is None else values != 0
        firsts = np.flatnonzero(opens)
        stretch = np.searchsorted(firsts, record.unknown, "right") - 1
        unknown = np.flatnonzero(starts_of_runs(stretch))
        draws = (
            record.draws if self.rounding is None else record.draws * self.rounding[record.unknown]
        )
        usage = np.tile(np.add.reduceat(days.usage, firsts), (len(draws), 1))
        usage[:, stretch[unknown]] += np.add.reduceat(draws, unknown, axis=1)
        merged = Days(usage, *(None if values is None else values[firsts] for values in days[1:]))
        spells = self.spells._replace(day_bounds=np.searchsorted(firsts, self.spells.day_bounds))
        found = bill(self.terms, spells, merged, self.overage_so_far)
        used = found.usage if self.rounding is None else record.sums(record.completed(record.draws))
        return found._replace(usage=used, run_out_day=(found.run_out_day > 0) * record.cycles.stop)

    @property
    def run_out_days(self) -> Floats:
        """Under each draw, or 0. It is the day on which the expected usage runs out, if any."""
        by_draw = self.rerated.run_out_day
        if not len(self.record.unknown):
            return by_draw
        expected = self.bills(self.record.expected).run_out_day
        return np.where((by_draw > 0) & (expected > 0), expected, by_draw)

    def _days(
        self, usage: Floats, packs: Floats | None = None, added: Floats | None = None
    ) -> Days:
        columns = self.record.columns
        billed = usage if self.rounding is None else usage * self.rounding
        packs = columns.get(PACK) if packs is None else packs
        return Days(billed, packs, columns.get(ADDED) if added is None else added)


def usual_rounding(usage: DailyStates, increment: float, group: Places) -> Floats:
    """For each group of the days, their usage with each record rounded up, over their usage."""
    amounts, name = usage.days["usage"].to_numpy(), rounded_column(increment)
    kept = usage.days[name].to_numpy() if name in usage.days else None
    return _ratio_by(group, _rounded(amounts, kept, increment, usage.ledger), amounts)


def _rounding(record: Record, increment: Floats) -> Floats:
    """By day. One without any recorded usage has the customer's ratio over all their days."""
    amounts = np.nan_to_num(record.usage)
    ratio = np.ones(len(amounts))
    for step in np.unique(increment[increment > 0]).tolist():
        rounded = _rounded(amounts, record.columns.get(rounded_column(step)), step, record.ledger)
        usual = _ratio_by(record.customer, rounded, amounts)[record.customer]
        own = np.divide(rounded, amounts, out=usual, where=amounts > 0)
        ratio = np.where(increment == step, own, ratio)
    return ratio


def _rounded(amounts: Floats, kept: Floats | None, increment: float, ledger: Ledger) -> Floats:
    """`kept` is what the reader added up, if it knew of this increment."""
    if kept is not None:
        return kept
    if increment and not ledger.days_are_records:
        raise InputError(
            f"A plan rounds each record up to {increment:g}, but this usage was read without such "
            "a plan, so only its daily totals were kept. Read it again with --increment "
            f"{increment:g} (increment= in Python)."
        )
    return rounded_up(amounts, increment)


def _ratio_by(group: Places, rounded: Floats, amounts: Floats) -> Floats:
    billed, used = np.bincount(group, rounded), np.bincount(group, amounts)
    return np.asarray(np.divide(billed, used, out=np.ones(len(used)), where=used > 0))
