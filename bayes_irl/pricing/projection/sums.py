"""What a line-up brings from some customers, in a form that adds up over batches."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Mask, Places
from bayes_irl.choice import chain
from bayes_irl.choice.chain import Course
from bayes_irl.pricing.projection.customers import Customers, Prospects
from bayes_irl.pricing.projection.line_ups import Horizon, LineUp

FIGURES = ("revenue", "margin", "usage", "left", "moved")
BRIDGE = ("rerating", "usage_response", "moves", "churn")


class Sums(NamedTuple):
    """The first three are shaped (2, FIGURES, ..., months + 1): the level and then the change from
    today, in each month and then in all."""

    draws: Floats  # expected over the luck of who moves and leaves
    luck: Floats  # the variance that it adds
    squares: Floats  # of the customers' own expectations
    bridge: Floats  # shaped (BRIDGE, draws)
    by_plan: pd.DataFrame  # by month and plan. The month after the last stands for them all.
    moves: pd.Series  # by the plan that is left and the one that is taken
    by_customer: pd.DataFrame

    @classmethod
    def joined(cls, parts: Sequence["Sums"]) -> "Sums":
        draws, luck, squares, bridge, by_plan, moves, by_customer = zip(*parts, strict=True)
        return cls(
            np.sum(draws, axis=0),
            np.sum(luck, axis=0),
            np.sum(squares, axis=0),
            np.sum(bridge, axis=0),
            pd.concat(by_plan).groupby(level=[0, 1]).sum(),
            pd.concat(moves).groupby(level=[0, 1]).sum(),
            pd.concat(by_customer),
        )


class _Outcome(NamedTuple):
    prospects: Prospects
    own: Course  # of today's customers
    whole: Course  # with any newcomers
    figures: Floats  # of the whole, shaped (FIGURES, draws, customers, months + 1)


@dataclass(frozen=True, eq=False)
class Accounts:
    """For each of the `customers`, so many newcomers who are like them are `joining` in 30 days."""

    customers: Customers
    horizon: Horizon
    unit_cost: float
    joining: float

    def under(self, line_up: LineUp) -> Sums:
        outcome = self._under(line_up)
        figures = np.array([outcome.figures, outcome.figures - self._today.figures])
        own_luck = self._todays_luck if outcome is self._today else self._luck(outcome)
        luck = np.array([own_luck, own_luck - self._todays_luck])
        names, whole = outcome.prospects.names, outcome.whole
        moved = (whole.moving * self._is_followed).mean(axis=2).sum(axis=(-2, -1))
        return Sums(
            figures.sum(axis=3),
            (luck**2).mean(axis=2).sum(axis=2),
            (figures.mean(axis=2) ** 2).sum(axis=2),
            self._bridge(line_up, outcome),
            self._by_plan(outcome),
            pd.Series(moved.ravel(), pd.MultiIndex.from_product([names, names])),
            self._by_customer(outcome),
        )

    def expected(self, line_up: LineUp) -> tuple[Floats, Floats]:
        """No more than the totals of the FIGURES, and each customer's mean bill while they stay."""
        outcome = self._under(line_up)
        return outcome.figures[..., -1].mean(axis=1).sum(axis=1), self._each(outcome)[0]

    def by_cycle(self, line_up: LineUp) -> tuple[Floats, Floats]:
        """Of today's customers, as expected and then as they fall: the FIGURES, and whether they
        are there as it opens. Each ends with the axes (draws, customers, cycles)."""
        outcome, within = self._under(line_up), self.customers.behaviour.norms.in_mid_cycle
        courses = outcome.own, self._fallen(outcome.prospects)
        figures = np.array([self._figures(outcome.prospects, own) for own in courses])
        present = np.array([self._present(own, within).sum(axis=0) for own in courses])
        return figures * self._is_followed, present

    def _under(self, line_up: LineUp) -> _Outcome:
        return self._today if line_up is self.customers.today else self._outcome(line_up)

    @cached_property
    def _today(self) -> _Outcome:
        return self._outcome(self.customers.today)

    @cached_property
    def _month(self) -> Places:
        return self.horizon.month(self.customers.cycles.starts)

    @cached_property
    def _is_followed(self) -> Mask:
        """By customer and cycle. One that opens before the first month brings no revenue, but its
        moves and leavers count in that month."""
        return np.asarray(self.customers.cycles.is_there & (self._month < self.horizon.months))

    @cached_property
    def _is_counted(self) -> Mask:
        return np.asarray(self._is_followed & (self._month >= 0))

    def _by_month(self, by_cycle: Floats) -> Floats:
        """From (..., customers, cycles) to the months, and then their sum."""
        months = np.arange(self.horizon.months + 1)
        is_in = (self._month.clip(0)[..., None] == months) | (months == self.horizon.months)
        weights = 1.0 * (is_in & self._is_followed[..., None])
        flat = by_cycle.reshape(-1, *self._month.shape).swapaxes(0, 1)
        return np.asarray((flat @ weights).swapaxes(0, 1).reshape(*by_cycle.shape[:-1], -1))

    def _outcome(self, line_up: LineUp) -> _Outcome:
        prospects = self.customers.under(line_up)
        own = whole = chain.run(prospects.chances, self._holding(prospects))
        if prospects.first_picks is not None:
            months = self.customers.months
            joining = self.joining * months * self._is_counted * prospects.first_picks
            whole = chain.run(prospects.chances, self._holding(prospects), joining)
        return _Outcome(prospects, own, whole, self._by_month(self._figures(prospects, whole)))

    def _holding(self, prospects: Prospects) -> Floats:
        return np.asarray(1.0 * (np.array(prospects.names)[:, None, None] == self.customers.held))

    def _fallen(self, prospects: Prospects) -> Course:
        return chain.run(self.customers.as_they_fall(prospects), self._holding(prospects))

    def _luck(self, outcome: _Outcome) -> Floats:
        """The figures of today's customers as they fell, less their expectation."""
        prospects = outcome.prospects
        fallen = self._figures(prospects, self._fallen(prospects))
        return self._by_month(fallen - self._figures(prospects, outcome.own))

    @cached_property
    def _todays_luck(self) -> Floats:
        return self._luck(self._today)

    def _present(self, course: Course, parting: float) -> Floats:
        """By plan, in the cycles that count. Each who leaves in mid-cycle is worth so much."""
        leaving = (course.leaving * self.customers.parting)[..., :-1]
        return np.asarray((course.holding + parting * leaving) * self._is_counted)

    def _billed(self, course: Course) -> Floats:
        return self._present(course, self.customers.behaviour.norms.parting_bill)

    def _used(self, prospects: Prospects, course: Course) -> Floats:
        parting = self.customers.behaviour.norms.parting_usage
        return np.asarray(self._present(course, parting) * prospects.totals.usage)

    @cached_property
    def _within(self) -> Floats:
        """By customer and step, the share of leavers who go in the middle of the next cycle."""
        return self.customers.parting * self.customers.behaviour.norms.in_mid_cycle

    def _left(self, course: Course) -> Floats:
        """By plan, within each cycle or as it ends."""
        within = course.leaving * self._within
        at_an_end = course.leaving - within
        left = within[..., :-1] + at_an_end[..., 1:]
        left[..., 0] += at_an_end[..., 0]
        return np.asarray(left)

    def _figures(self, prospects: Prospects, course: Course) -> Floats:
        revenue = (self._billed(course) * prospects.totals.bill).sum(axis=0)
        usage, left = self._used(prospects, course).sum(axis=0), self._left(course).sum(axis=0)
        margin, moved = revenue - self.unit_cost * usage, course.moving.sum(axis=(0, 1))
        return np.array([revenue, margin, usage, left, moved])

    def _bridge(self, line_up: LineUp, outcome: _Outcome) -> Floats:
        """Each step keeps the ones before it, and leaves the later ones as they are today."""
        today, customers = self._today, self.customers
        names, old_bills = today.prospects.names, today.prospects.totals.bill
        new_bills, rerated = outcome.prospects.totals.bill, np.array(old_bills)
        for row, name in enumerate(names):
            if (plan := line_up.plans[name]) != customers.today.plans[name]:
                bills = customers.cycles.totals(plan, customers.today.plans[name]).bill
                rerated[row] = np.where(outcome.prospects.has_begun, bills, old_bills[row])
        old, new = self._billed(today.whole), self._billed(outcome.whole)
        padded = np.concatenate([old, np.zeros((len(new) - len(old), *old.shape[1:]))])
        old_count, new_count = padded.sum(axis=0), new.sum(axis=0)
        old_mix, new_mix = padded / old_count.clip(1e-300), new / new_count.clip(1e-300)
        steps = (
            old * (rerated - old_bills),
            old * (new_bills[: len(old)] - rerated),
            old_count * (new_mix - old_mix) * new_bills,
            (new_count - old_count) * new_mix * new_bills,
        )
        return np.array([step.sum(axis=(0, 2, 3)) for step in steps])

    def _by_plan(self, outcome: _Outcome) -> pd.DataFrame:
        prospects, whole, months = outcome.prospects, outcome.whole, self.horizon.months
        sums = {
            "revenue": self._billed(whole) * prospects.totals.bill,
            "usage": self._used(prospects, whole),
            "left": self._left(whole),
        }
        table = {name: self._by_month(own.mean(axis=1)).sum(axis=1) for name, own in sums.items()}
        # At each month's end, they hold the plan of the last cycle that has opened.
        months_on = np.arange(months + 1)
        has_opened = self._is_followed[..., None] & (self._month[..., None] <= months_on)
        last = (has_opened.sum(axis=1) - 1).clip(0)
        gone = (whole.leaving * (1 - self._within))[..., 1:] * self._is_followed
        staying = (whole.holding - gone).mean(axis=1)
        holders = np.take_along_axis(staying, last[None], axis=-1).sum(axis=1)
        index = pd.MultiIndex.from_product([range(months + 1), prospects.names])
        return pd.DataFrame(
            {k: own.T.ravel() for k, own in ({"customers": holders} | table).items()}, index
        )

    def _each(self, outcome: _Outcome) -> Floats:
        """By customer: the mean bill while they stay, the chance of leaving, and the moves."""
        own, is_counted = outcome.own, self._is_counted
        bills = (own.holding * outcome.prospects.totals.bill).sum(axis=0)
        bills = (bills / own.holding.sum(axis=0).clip(1e-300)).mean(axis=0)
        left, moved = self._left(own).sum(axis=0), own.moving.sum(axis=(0, 1))
        events = [(values.mean(axis=0) * self._is_followed).sum(axis=1) for values in (left, moved)]
        return np.array(
            [(bills * is_counted).sum(axis=1) / is_counted.sum(axis=1).clip(1), *events]
        )

    def _by_customer(self, outcome: _Outcome) -> pd.DataFrame:
        each = self._each(outcome)
        (bill, left, moved), (bill_change, left_change, _) = each, each - self._each(self._today)
        columns = {
            "plan": self.customers.held,
            "bill": bill,
            "bill_change": bill_change,
            "left": left,
            "left_change": left_change,
            "moved": moved,
        }
        return pd.DataFrame(columns, self.customers.cycles.future.record.ids.rename("customer"))
