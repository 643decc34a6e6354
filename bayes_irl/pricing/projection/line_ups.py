"""Line-ups as some customers meet them, and the months over which they are followed."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.arrays import Places
from bayes_irl.errors import InputError
from bayes_irl.tariffs.periods import MONTHLY
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.proposal import Proposal
from bayes_irl.usage.calendar import as_times, first_of, month_of
from bayes_irl.usage.ledger import NEVER, Ledger

MOST_MONTHS = 60
_MOST_CHOICES = 20  # plans; the cost is their number squared


class Horizon(NamedTuple):
    """So many `months` from the `first`, which is None without dates: they then run from each
    customer's next cycle, at 30 days each. A cycle counts in the month in which it opens."""

    first: int | None
    months: int

    @classmethod
    def after(cls, ledger: Ledger, months: int) -> "Horizon":
        last_month = int(month_of(np.array(ledger.covered))[1])
        return cls(last_month + 1 if ledger.is_dated else None, months)

    @property
    def labels(self) -> pd.Index:
        if self.first is None:
            return pd.RangeIndex(1, self.months + 1, name="month")
        return pd.PeriodIndex.from_ordinals(
            self.first + np.arange(self.months), freq="M", name="month"
        )

    def until(self, next_start: Places) -> Places:
        """By customer, the time at which it ends."""
        if self.first is None:
            return next_start + MONTHLY * self.months
        return first_of(np.full(len(next_start), self.first + self.months))

    def month(self, starts: Places) -> Places:
        """From 0, for cycles shaped (customers, cycles). Those before it are below 0."""
        if self.first is None:
            return np.asarray((starts - starts[:, :1]) // MONTHLY)
        return month_of(starts.ravel()).reshape(starts.shape) - self.first

    def start_of(self, name: str, proposal: Proposal) -> int:
        """The time from which its cycles open."""
        if proposal.start is None:
            return -NEVER
        if self.first is None:
            raise InputError(
                f"Proposal {name!r} has a start, but the usage has no dates. Leave it out."
            )
        start = as_times(np.array([proposal.start]))
        if start[0] >= self.until(start)[0]:
            raise InputError(
                f"Proposal {name!r} starts on {proposal.start}, after the last month projected, "
                f"{self.labels[-1]}. Start it earlier, or ask for more months."
            )
        return int(start[0])


@dataclass(frozen=True)
class LineUp:
    """Every plan that somebody may hold, by name, and the names of those `on_sale`."""

    plans: Mapping[str, Plan]
    on_sale: Collection[str]
    moves: Mapping[str, str]
    start: int = -NEVER

    def changed(self, name: str, proposal: Proposal, horizon: Horizon) -> "LineUp":
        try:
            proposal.require_known(self.plans.values())
        except InputError as error:
            raise InputError(f"Proposal {name!r}: {error}") from None
        on_sale = {plan.name: plan for plan in proposal.plans}
        plans = {**self.plans, **on_sale}
        for held, plan in self.plans.items():
            if _length(plans[proposal.moves.get(held, held)]) != _length(plan):
                raise InputError(
                    f"Proposal {name!r} changes the length of a cycle for the holders of {held!r}, "
                    "which a projection cannot follow. Keep its length, or use compare_plans."
                )
        return LineUp(plans, [*on_sale], proposal.moves, horizon.start_of(name, proposal))

    def open_to(self, holders_of: Plan, moves_to: str, today: "LineUp") -> list[str]:
        """The plans that they may choose: of those on sale, "any", the "new" or "none"."""
        names = [name for name in self.on_sale if _length(self.plans[name]) == _length(holders_of)]
        if moves_to != "any":
            names = [name for name in names if moves_to == "new" and name not in today.plans]
        if len(names) > _MOST_CHOICES:
            raise InputError(
                f"Customers would choose among {len(names)} plans, of at most {_MOST_CHOICES}. "
                "List those on sale with today=, or pass barred=True if nobody may choose."
            )
        return names


def _length(plan: Plan) -> tuple[int, int]:
    return plan.days, plan.months
