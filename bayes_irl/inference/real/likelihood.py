"""Each customer's log-likelihood under the `real` policy, as a function of their coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Places, bounds_of, owners, rows_of_runs
from bayes_irl.inference.engine.sites import Scores, Sites
from bayes_irl.inference.real.coordinates import Coordinate
from bayes_irl.inference.real.kinds import Kind
from bayes_irl.inference.real.layout import Layout
from bayes_irl.policy.real.coefficients import Fact, Slot
from bayes_irl.policy.real.cues import felt_on_record
from bayes_irl.policy.real.family import RealFamily
from bayes_irl.policy.real.kernel import gradients
from bayes_irl.policy.real.tables import DayTables
from bayes_irl.threads import in_threads
from bayes_irl.usage.census import lots
from bayes_irl.usage.daily import DailyStates

_BATCH = 3000  # days
_CONSTANT_STEP = 0.1  # of the amount, which keeps the variation off its floor
_STARTS = 10_000  # in one run of random numbers, so that customers have different ones


class _Walk(NamedTuple):
    """The kernel's results, which are in the coefficients."""

    value: Floats
    score: Floats
    date_score: Floats  # by day
    roots: Floats  # two rows a day, whose outer products add up to the information


def _dequantised(usage: DailyStates, counting_step: float) -> Floats:
    """Ties spread evenly over the amounts near them, where a density would grow without bound.

    Those are counts, and the days of a constant customer. The shifts depend only on a day's place
    in its customer's record.
    """
    amount = usage.days["usage"].to_numpy()
    is_repeat = (amount == np.roll(amount, 1)) & (amount > 0)
    is_constant = (
        np.bincount(usage.customer, is_repeat) > np.bincount(usage.customer, amount > 0) / 2
    )
    step = np.maximum(counting_step, _CONSTANT_STEP * amount * is_constant[usage.customer])
    if not step.any():
        return amount
    place = np.arange(len(usage)) - usage.customer_bounds[usage.customer]
    shifts = np.random.default_rng(0).uniform(-0.5, 0.5, place.max() + _STARTS)
    start = (lots(usage.customers.index) % _STARTS).astype(np.int64)
    is_near_cap = np.isinf(usage.days["price"]) & (amount + step > usage.days["quota_left"])
    is_moved = (amount > 0.9 * step) & ~is_near_cap.to_numpy()
    return np.asarray(amount + step * shifts[place + start[usage.customer]] * is_moved)


@dataclass(frozen=True)
class Likelihood:
    """The engine's `GroupLikelihood`. Given no shocks, the dates have those of the family."""

    layout: Layout
    slots: Places
    tables: DayTables
    bounds: Places  # customer c has the days bounds[c] to bounds[c + 1]
    date: Places  # each day's place among the layout's dates, or -1
    usage: Floats
    bought: Floats

    @classmethod
    def of(cls, layout: Layout, family: RealFamily, usage: DailyStates) -> "Likelihood":
        """It still needs `of_kind`."""
        state = family.calendar(usage)
        days = usage.days["date"].to_numpy("datetime64[D]").view(np.int64)
        return cls(
            layout,
            family.slots,
            DayTables.of(family.terms, state, state.shape),
            usage.customer_bounds,
            pd.Index(layout.dates, dtype=np.int64).get_indexer(days),
            _dequantised(usage, layout.counting_step),
            usage.bought,
        )

    def of_kind(self, kind: Kind, usage: DailyStates) -> "Likelihood":
        """`usage` has all of its days."""
        felt = felt_on_record(kind.cue, usage) if kind.cue else None
        return replace(self, tables=self.tables.of_kind(kind.foresight, kind.heeds, felt))

    def of_groups(self, groups: Places) -> "Likelihood":
        if len(groups) == len(self.bounds) - 1:
            return self
        return self._of_days(rows_of_runs(self.bounds, groups), np.diff(self.bounds)[groups])

    def _of_days(self, days: Places | slice, lengths: Places) -> "Likelihood":
        by_day = self.date[days], self.usage[days], self.bought[days]
        return Likelihood(
            self.layout, self.slots, self.tables.take(days), bounds_of(lengths), *by_day
        )

    def with_terms(self, features: Floats, slots: Sequence[Slot]) -> "Likelihood":
        """With a further shared term in these slots for each column of these features."""
        extra = [Coordinate(f"({n})", "same", 0.0, 1e3, 1.0) for n in range(features.shape[1])]
        return replace(
            self,
            layout=replace(self.layout, coordinates=(*self.layout.coordinates, *extra)),
            slots=np.append(self.slots, np.array(slots, np.int64)),
            tables=self.tables._replace(features=np.hstack([self.tables.features, features])),
        )

    @property
    def room(self) -> int:
        """How many further terms are best added at a time: more would need a slower kernel."""
        return int(gradients.room_beside(len(self.layout.coordinates)))

    @cached_property
    def customer(self) -> Places:
        """Each day's."""
        return owners(self.bounds)

    def walk(self, coefficients: Floats, shocks: Floats, row: Places, wants_roots: bool) -> _Walk:
        """Each day adds to its `row` of the results."""
        tables = self.tables
        if len(shocks):
            tables = tables._replace(facts=tables.facts.copy())
            tables.facts[:, Fact.date_effect] = np.append(shocks, 0.0)[self.date]
        arrays = self.slots, *tables, self.bounds, self.usage, self.bought, row, wants_roots
        return _Walk(*gradients.walk(coefficients, *arrays))

    def by_date(self, by_day: Floats, dates: int, kind: type = float) -> Floats:
        """Shaped (customers, dates, ...)."""
        table: Floats = np.zeros((len(self.bounds) - 1, dates + 1, *by_day.shape[1:]), kind)
        if dates:
            table[self.customer, self.date] = by_day
        return table[:, :-1]

    def scores(self, points: Floats, shocks: Floats) -> Scores:
        walk = self.walk(self.layout.coefficients(points), shocks, self.customer, False)
        score = walk.score * self.layout.slopes(points)
        return Scores(walk.value, score, self.by_date(walk.date_score, len(shocks)))

    def scores_by_row(self, points: Floats, shocks: Floats, row: Places) -> tuple[Floats, Floats]:
        """The scores of runs of days, such as cycles; and each day's in its date's shock."""
        walk = self.walk(self.layout.coefficients(points), shocks, row, False)
        owner = self.customer[np.flatnonzero(np.diff(row, prepend=-1))]
        return walk.score * self.layout.slopes(points)[owner], walk.date_score

    def sites(self, points: Floats, shocks: Floats) -> Sites:
        (count, size), dates = points.shape, len(shocks)
        shapes = (), (size,), (dates,), (size, size)
        value, score, date_score, information = (np.empty((count, *shape)) for shape in shapes)
        crossed = np.empty((count, dates, size), np.float32)  # it is large, and only steers steps
        date_information = np.empty((count, dates))
        with np.errstate(all="ignore"):  # a trial point may be far off
            coefficients, slopes = self.layout.coefficients(points), self.layout.slopes(points)

        def fill(some: slice) -> None:
            bounds = self.bounds[some.start : some.stop + 1]
            part = self._of_days(slice(bounds[0], bounds[-1]), np.diff(bounds))
            with np.errstate(all="ignore"):
                walk = part.walk(coefficients[some], shocks, part.customer, True)
                value[some], score[some] = walk.value, walk.score * slopes[some]
                by_customer = np.split(walk.roots[:, :-1], 2 * part.bounds[1:-1])
                information[some] = [root.T @ root for root in by_customer]
                information[some] *= slopes[some, :, None] * slopes[some, None]
                if dates:
                    roots = part.by_date(walk.roots[::2], dates, np.float32)
                    date_score[some] = part.by_date(walk.date_score, dates)
                    date_information[some] = roots[..., -1] ** 2
                    np.multiply(roots[..., :-1], roots[..., -1:], out=crossed[some])
                    crossed[some] *= slopes[some, None].astype(np.float32)

        firsts = np.flatnonzero(np.diff(self.bounds[:-1] // _BATCH, prepend=-1)).tolist()
        in_threads(fill, [*map(slice, firsts, [*firsts[1:], count])])
        return Sites(points, value, score, date_score, information, crossed, date_information)
