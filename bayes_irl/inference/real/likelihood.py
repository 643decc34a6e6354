"""Each customer's log-likelihood under the flexible policy, as a function of their coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from types import ModuleType
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayes_irl.arrays import Floats, Mask, Places, rows_of_runs
from bayes_irl.inference.real.coordinates import Coordinate
from bayes_irl.inference.real.layout import Kind, Layout
from bayes_irl.policy.real.coefficients import Slot
from bayes_irl.policy.real.family import RealFamily
from bayes_irl.policy.real.tables import DayTables
from bayes_irl.threads import in_threads
from bayes_irl.usage.daily import DailyStates

_BATCH = 3000  # days


def _gradients() -> ModuleType:
    """The kernel, which the other presets never need. It compiles when it is called."""
    return import_module("bayes_irl.policy.real.kernel.gradients")


class Sites(NamedTuple):
    """Second-order expansions, by customer, in their coordinates and in the dates' effects."""

    value: Floats
    score: Floats  # (customers, coordinates)
    date_score: Floats  # (customers, dates)
    information: Floats  # (customers, coordinates, coordinates)
    crossed: Floats  # (customers, coordinates, dates)
    date_information: Floats  # (customers, dates), as it is diagonal

    def moved(self, step: Floats, date_step: Floats) -> "Sites":
        """The same quadratics, about another point."""
        pull = np.einsum("cij,cj->ci", self.information, step) + self.crossed @ date_step
        date_pull = (step[:, None] @ self.crossed)[:, 0] + self.date_information * date_step
        gain = ((self.score - pull / 2) * step).sum(axis=1)
        gain += (self.date_score - date_pull / 2) @ date_step
        return self._replace(
            value=self.value + gain, score=self.score - pull, date_score=self.date_score - date_pull
        )

    def take(self, customers: Places | Mask) -> "Sites":
        return Sites(*(field[customers] for field in self))

    def put(self, customers: Places, others: "Sites") -> None:
        for field, other in zip(self, others, strict=True):
            field[customers] = other


class Scores(NamedTuple):
    value: Floats
    score: Floats
    date_score: Floats  # by day


class Borders(NamedTuple):
    """Each run's likelihood is multiplied by expit(slope·x + offset): see `rivals`."""

    slope: Floats
    offset: Floats

    def at(self, x: Floats) -> tuple[Floats, Floats]:
        """The logarithm of that factor, and its gradient."""
        odds = (self.slope * x).sum(axis=1) + self.offset
        return special.log_expit(odds), special.expit(-odds)[:, None] * self.slope

    def take(self, runs: Places) -> "Borders":
        return Borders(self.slope[runs], self.offset[runs])


@dataclass(frozen=True)
class Likelihood:
    """Of runs, each all the days of one customer. Unless it is `of_runs`, each customer has one."""

    layout: Layout
    slots: Places
    tables: DayTables  # of the runs' days
    usage: DailyStates
    owner: Places  # each run's customer
    borders: Borders | None = None

    @classmethod
    def of(cls, layout: Layout, family: RealFamily, usage: DailyStates) -> "Likelihood":
        state = family.calendar(usage)
        tables = DayTables.of(family.terms, state, state.shape)
        return cls(layout, family.slots, tables, usage, np.arange(len(usage.customers)))

    def of_runs(self, runs: Places) -> "Likelihood":
        """A run may be taken twice."""
        if np.array_equal(runs, np.arange(len(self.owner))):
            return self
        tables = self.tables.take(rows_of_runs(self.bounds, runs))
        borders = self.borders.take(runs) if self.borders else None
        return replace(self, tables=tables, owner=self.owner[runs], borders=borders)

    def with_steps(self, features: Floats, slots: Sequence[Slot]) -> "Likelihood":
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
        return int(_gradients().room_beside(len(self.layout.coordinates)))

    @cached_property
    def bounds(self) -> Places:
        """Run r has the days bounds[r] to bounds[r + 1]."""
        return np.append(0, np.cumsum(np.diff(self.usage.customer_bounds)[self.owner]))

    @cached_property
    def run(self) -> Places:
        """Each day's."""
        return np.repeat(np.arange(len(self.owner)), np.diff(self.bounds))

    def _of_the_runs(self, by_day: Floats) -> Floats:
        return np.asarray(by_day[rows_of_runs(self.usage.customer_bounds, self.owner)])

    @cached_property
    def date(self) -> Places:
        """Each day's place among the layout's dates, or -1."""
        days = self.usage.days["date"].to_numpy("datetime64[D]").view(np.int64)
        return pd.Index(self.layout.dates, dtype=np.int64).get_indexer(self._of_the_runs(days))

    @cached_property
    def _amounts(self) -> tuple[Floats, Floats]:
        usage = self.usage.days["usage"].to_numpy()
        return self._of_the_runs(usage), self._of_the_runs(self.usage.bought)

    def _walk(
        self,
        x: Floats,
        shocks: Floats,
        kind: Kind,
        days: Places | slice,
        bounds: Places,
        row: Places,
        wants_roots: bool,
    ) -> tuple[Floats, Floats, Floats, Floats]:
        walk = _gradients().walk
        padded = np.insert(shocks, shocks.shape[-1], 0.0, axis=-1)  # for days with no effect
        if shocks.ndim == 1:
            own = padded[self.date[days]]
        else:
            own = padded[self.run[days], self.date[days]]
        tables = self.tables.take(days).of_kind(kind.foresight, kind.heeds, own)
        usage, bought = (values[days] for values in self._amounts)
        arrays = self.slots, *tables, bounds, usage, bought, row, wants_roots
        found: tuple[Floats, Floats, Floats, Floats] = walk(self.layout.coefficients(x), *arrays)
        return found

    def scores(self, x: Floats, shocks: Floats, kind: Kind, by_cycle: bool = False) -> Scores:
        """By run, or by cycle, at each run's coordinates.

        The dates' effects may have a row for each run too.
        """
        usage, row = self.usage, self.run
        if by_cycle:
            row = np.repeat(np.arange(usage.cycle_count), np.diff(usage.cycle_bounds))
        value, score, date_score, _ = self._walk(
            x, shocks, kind, slice(None), self.bounds, row, False
        )
        slopes = self.layout.slopes(x)
        if by_cycle:
            slopes = slopes[self.run[usage.cycle_bounds[:-1]]]
        score = score * slopes
        if self.borders:
            log_share, gradient = self.borders.at(x)
            value, score = value + log_share, score + gradient
        return Scores(value, score, date_score)

    def daily_slopes(
        self, x: Floats, shocks: Floats, kind: Kind, step: Floats, date_step: Floats
    ) -> Floats:
        """Each day's derivative along a step in the customers' coordinates and in the dates."""
        usage, days = self.usage, np.arange(len(self.usage))
        _, score, date_score, _ = self._walk(
            x, shocks, kind, slice(None), usage.customer_bounds, days, False
        )
        along = np.einsum("dp,dp->d", score, (step * self.layout.slopes(x))[usage.customer])
        return np.asarray(along + date_score * np.append(date_step, 0.0)[self.date])

    def by_date(self, by_day: Floats) -> Floats:
        """Shaped (runs, dates)."""
        table = np.zeros((len(self.owner), len(self.layout.dates) + 1))
        table[self.run, self.date] = by_day
        return table[:, :-1]

    def sites(
        self, x: Floats, shocks: Floats, kind: Kind, runs: Places, with_dates: bool = True
    ) -> Sites:
        """For these runs, whose coordinates are the rows of x.

        Where the dates' effects stay as they are, the sites need no axis for them.
        """
        (count, size), dates = x.shape, len(self.layout.dates) if with_dates else 0
        shapes = (), (size,), (dates,), (size, size), (dates, size), (dates,)
        found = Sites(*(np.zeros((count, *shape)) for shape in shapes))
        by_date = found.crossed  # a day fills one run of memory
        lengths = np.diff(self.bounds)[runs]

        def fill(own: Places) -> None:
            days = rows_of_runs(self.bounds, runs[own])
            bounds = np.append(0, np.cumsum(lengths[own]))
            run = np.repeat(np.arange(len(own)), lengths[own])
            value, score, date_score, roots = self._walk(
                x[own], shocks, kind, days, bounds, run, True
            )
            slopes = self.layout.slopes(x[own])
            found.value[own], found.score[own] = value, score * slopes
            for at, root in zip(own, np.split(roots[:, :-1], 2 * bounds[1:-1]), strict=True):
                found.information[at] = root.T @ root
            found.information[own] *= slopes[:, :, None] * slopes[:, None, :]
            if not dates:
                return
            dated = np.flatnonzero(self.date[days] >= 0)
            who, when, root = own[run[dated]], self.date[days][dated], roots[2 * dated]
            found.date_score[who, when] = date_score[dated]
            found.date_information[who, when] = root[:, -1] ** 2
            crossed = slopes[run[dated]]
            crossed *= root[:, :-1]
            crossed *= root[:, -1:]
            by_date[who, when] = crossed

        def quietly(own: Places) -> None:
            with np.errstate(all="ignore"):  # a trial point may be far off
                fill(own)

        batch = (np.cumsum(lengths) - lengths) // _BATCH
        in_threads(quietly, np.split(np.arange(count), np.flatnonzero(np.diff(batch)) + 1))
        if self.borders:
            log_share, gradient = self.borders.take(runs).at(x)
            found = found._replace(value=found.value + log_share, score=found.score + gradient)
        return found._replace(crossed=by_date.mT)
