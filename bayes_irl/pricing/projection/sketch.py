"""A rough projection that is quick to repeat, for trying many line-ups on the same luck."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats
from bayes_irl.errors import numerical_failures
from bayes_irl.pricing.cohort import Cohort
from bayes_irl.pricing.projection.line_ups import LineUp
from bayes_irl.pricing.projection.run import Asked, Projection, Projector
from bayes_irl.pricing.projection.sums import FIGURES, Accounts
from bayes_irl.tariffs.proposal import TODAY, Proposal
from bayes_irl.threads import in_threads, one_blas_thread
from bayes_irl.usage.census import lots

_CYCLES = 72_000  # customers × draws × months
_BATCHES = 4  # for the threads
_LEAST_DRAWS = 6  # customers differ more than their draws do, so those give way first


class Change(NamedTuple):
    """From today's line-up. The first two are shares of today's revenue, `usage` of today's usage,
    and `left` of the customers. The last two are by customer, for a cycle."""

    revenue: float
    margin: float
    usage: float
    left: float
    bills: Floats  # today's
    bill_changes: Floats

    @classmethod
    def of(
        cls, today: pd.Series, proposed: pd.Series, count: int, bills: Floats, changes: Floats
    ) -> "Change":
        """From the totals of so many customers."""
        change, revenue = proposed - today, today["revenue"] or 1.0
        shares = change["revenue"] / revenue, change["margin"] / revenue
        usage = change["usage"] / (today["usage"] or 1.0)
        return cls(*shares, usage, change["left"] / count, bills, changes)

    @classmethod
    def projected(cls, projection: Projection, name: str) -> "Change":
        """Of a whole projection. Its leavers allow for any effect of the bill that is left open."""
        table = projection.table
        totals, each = table[[*FIGURES]], table.attrs["by_customer"]
        bills, changes = each.loc[TODAY, "bill"], each.loc[name, "bill_change"]
        count = table.attrs["customers"]
        change = cls.of(
            totals.loc[TODAY], totals.loc[name], count, bills.to_numpy(), changes.to_numpy()
        )
        return change._replace(left=projection.projected[name].open_change("left") / count)


def some_of(cohort: Cohort, most: int) -> Cohort:
    """At random, and the same in every run."""
    order = np.argsort(lots(cohort.customers.index))
    return cohort.only(np.argsort(order) < most)


@dataclass(frozen=True, eq=False)
class Sketch:
    """Some of the fit's customers under few draws, in batches that stay in memory."""

    projector: Projector
    accounts: list[Accounts]

    @classmethod
    def of(cls, asked: Asked, is_open: bool) -> "Sketch":
        """For line-ups like those that are asked about. One that `is_open` averages over whatever
        the record leaves open, as the intervals do."""
        question, count = asked.question, max(int((~asked.cohort.has_left).sum()), 1)
        paths = _CYCLES // question.months
        draws = int(np.clip(paths // count // 2 * 2, _LEAST_DRAWS, question.draws))
        projector = Projector.of(asked.cohort, replace(question, draws=draws))
        stayers, job = projector.stayers()
        job = replace(job, views=[job.views[-1] if is_open else job.views[0]])
        sample = some_of(stayers, paths // draws)
        replaying, batches = sample.replaying(), job.batches(sample, paths // draws // _BATCHES)
        return cls(projector, [job.accounts(replaying, *batch)[0] for batch in batches])

    @numerical_failures()
    @one_blas_thread()
    def change(self, name: str, proposal: Proposal) -> Change:
        job = self.projector.job
        today, bills = self._today
        proposed, new_bills = self._under(job.line_ups[TODAY].changed(name, proposal, job.horizon))
        return Change.of(today, proposed, len(bills), bills, new_bills - bills)

    @cached_property
    def _today(self) -> tuple[pd.Series, Floats]:
        return self._under(self.projector.job.line_ups[TODAY])

    def _under(self, line_up: LineUp) -> tuple[pd.Series, Floats]:
        def of_batch(accounts: Accounts) -> tuple[Floats, Floats]:
            found = accounts.expected(line_up)
            accounts.customers.forget(but=line_up.plans.values())
            return found

        totals, bills = zip(*in_threads(of_batch, self.accounts), strict=True)
        return pd.Series(np.sum(totals, axis=0), FIGURES), np.concatenate(bills)
