"""What a planner's likelihood adds to a recorded day: its view of the rest of the cycle."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from bayes_irl.arrays import Floats, Places, starts_of_runs
from bayes_irl.errors import InputError
from bayes_irl.policy.foresight.planner import PlannerFamily
from bayes_irl.policy.foresight.prospects import (
    Prospects,
    circumstances,
    grids_for,
    prospects_of,
    whole_days,
)
from bayes_irl.threads import in_threads
from bayes_irl.usage import habit
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.state import State

_CHUNK = 2**13  # days for a thread at a time

# A likelihood's terms, slots, features, offset, knots and usage.
Recorded = tuple[Places, Places, Floats, Floats, Floats, Floats]


@dataclass(frozen=True)
class Ahead:
    """The arrays have a value for each day."""

    family: PlannerFamily
    prospects: Prospects
    prospect: Places
    days_left: Places
    most_left: Floats  # of the quota or of a tier, on any later day

    @classmethod
    def of(cls, family: PlannerFamily, state: State) -> "Ahead":
        columns = [np.broadcast_to(x, state.shape) for x in circumstances(family, state)]
        known = pd.DataFrame(np.transpose(columns))
        prospect = known.groupby(list(known), sort=False).ngroup().to_numpy()
        prospects = prospects_of(family, known.drop_duplicates().to_numpy(), len(state.tiers))
        ends = np.array([state.quota_left, *state.tier_knots])
        most_left = ends.max(axis=0, where=np.isfinite(ends), initial=0)
        most_left[prospects.pack_sizes.max(axis=1)[prospect] > 0] = np.inf
        return cls(family, prospects, prospect, whole_days(state.days_left), most_left)

    def take(self, days: slice | Places) -> "Ahead":
        return replace(
            self,
            prospect=self.prospect[days],
            days_left=np.ascontiguousarray(self.days_left[days]),
            most_left=self.most_left[days],
        )

    def sums(
        self, recorded: Recorded, coefficients: Floats, row: Places, run: Places, order: int
    ) -> list[Floats]:
        """The log-likelihood, its gradient and Fisher's information by run, up to `order`.

        Day i has coefficients[row[i]], and counts towards run[i]. Runs are numbered in order.
        """
        from bayes_irl.policy.foresight.kernel.likelihood import log_likelihood  # compiles

        # Days with the same coefficients and prospect share a table.
        distinct, which = np.unique(coefficients, axis=0, return_inverse=True)
        own = np.column_stack([distinct, self._foresight(distinct)])
        key = which[row] * len(self.prospects.quota_cap) + self.prospect
        days = np.argsort(key, kind="stable")
        is_first = starts_of_runs(key[days])
        firsts, table = days[is_first], np.cumsum(is_first) - 1
        most_left = np.maximum.reduceat(self.most_left[days], np.flatnonzero(is_first))
        horizon = int(self.days_left.max())

        def chunk(start: int) -> tuple[Places, list[Floats]]:
            part, tables = days[start : start + _CHUNK], table[start : start + _CHUNK]
            needed = slice(tables[0], tables[-1] + 1)
            theirs, prospect = own[which[row[firsts[needed]]]], self.prospect[firsts[needed]]
            grids = grids_for(self.prospects, prospect, theirs, horizon, most_left[needed])
            starts = np.flatnonzero(starts_of_runs(tables, run[part]))
            stretches = np.append(starts, len(part)), tables[starts] - tables[0]
            value, gradient, information = log_likelihood(
                order, *recorded, self.days_left, part, *stretches, grids, self.prospects,
                prospect, theirs,
            )  # fmt: skip
            foresight = theirs[tables[starts] - tables[0], -1]
            sums = self._in_coefficients(value, gradient, information, foresight, order)
            return run[part[starts]], sums

        totals = [np.zeros((run[-1] + 1, *[distinct.shape[1]] * k)) for k in range(order + 1)]
        with np.errstate(invalid="ignore"):
            for runs, sums in in_threads(chunk, range(0, len(days), _CHUNK)):
                for total, part in zip(totals, sums, strict=True):
                    np.add.at(total, runs, part)
        return totals

    def _foresight(self, coefficients: Floats) -> Floats:
        if self.family.foresight is not None:
            return np.full(len(coefficients), self.family.foresight)
        fitted: Floats = special.expit(coefficients[:, self.family.foresight_place])
        return fitted

    def _in_coefficients(
        self, value: Floats, gradient: Floats, lower: Floats, foresight: Floats, order: int
    ) -> list[Floats]:
        """From the kernel's sums, whose last column is δ and whose information is a triangle."""
        size = gradient.shape[1] - 1
        source, factor = np.arange(size), np.ones((len(value), size))
        if (place := self.family.foresight_place) is not None:
            source[place], factor[:, place] = size, foresight * (1 - foresight)
        sums = [value, gradient[:, source] * factor]
        if order > 1:
            square = lower[..., : size + 1]
            information = (np.tril(square) + np.tril(square, -1).mT)[:, source][:, :, source]
            sums.append(information * factor[:, None] * factor[..., None])
        return sums[: order + 1]


def require_centred_covariates(columns: set[str], usage: DailyStates) -> None:
    """A planner takes a covariate to be 0 on later days, so 0 must be an ordinary value of it."""
    for name in usage.covariates(columns - {"weekend", *habit.COLUMNS}):
        values = usage.days[name]
        if abs(values.mean()) > values.std():
            raise InputError(
                f"A planner expects the column {name!r} to be 0 on later days, but it is usually "
                f"about {values.mean():.3g}. Subtract that from it, or use a foresight of 0."
            )
