"""A question about line-ups, and the work of answering it for a batch of customers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats
from bayes_irl.diagnostics.prediction import BATCH, Prospect
from bayes_irl.diagnostics.warnings.choices import Stated
from bayes_irl.pricing.behaviour import Barred, Behaviour
from bayes_irl.pricing.cohort import Cohort
from bayes_irl.pricing.covariates import covariates_of
from bayes_irl.pricing.effort import Effort
from bayes_irl.pricing.portable import PortableFit
from bayes_irl.pricing.projection.customers import Customers
from bayes_irl.pricing.projection.line_ups import Horizon, LineUp
from bayes_irl.pricing.projection.sums import Accounts, Sums
from bayes_irl.pricing.projection.usage import ComingCycles
from bayes_irl.tariffs.proposal import TODAY, Proposal
from bayes_irl.threads import in_threads
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.future import Covariates, Future
from bayes_irl.usage.record import current_plans

DRAWS = 40
_SHORTEST = 0.9  # of a usual cycle, as February is


@dataclass(frozen=True)
class Question:
    """`on_sale` names today's plans that can be chosen; by default, all.

    `history` has the prices that those follow; by default, any changes that are announced.
    """

    proposals: Mapping[str, Proposal]
    months: int = 12
    unit_cost: float = 0.0
    on_sale: Sequence[str] | None = None
    told: Stated = field(default_factory=Stated)
    barred: Barred = field(default_factory=Barred)
    newcomers: float = 0.0  # a month
    covariates: Covariates = field(default_factory=dict)
    draws: int = DRAWS
    seed: int = 0
    horizon: Horizon | None = None
    history: pd.DataFrame | None = None


@dataclass(frozen=True)
class View:
    """One view of how customers behave. `response` is as in `ComingCycles`."""

    behaviour: Behaviour
    response: Floats | None


Found = list[list[Sums]]  # by line-up, and then by view


@dataclass(frozen=True)
class Job:
    question: Question
    horizon: Horizon
    line_ups: Mapping[str, LineUp]
    views: list[View]
    prospect: Prospect
    effort: Effort
    joining: float

    def of_cohort(self, cohort: Cohort, label: str | None) -> Found:
        """Of customers who have not left."""
        batches = list(self.batches(cohort))
        cohort = cohort.replaying()
        return joined(in_threads(lambda batch: self._of_batch(cohort, *batch), batches, label))

    def of_part(self, portable: PortableFit, part: DailyStates, _number: int) -> list[Found]:
        ledger = part.ledger
        stays = np.flatnonzero(~ledger.has_left[ledger.places(part.customers.index)])
        if not len(stays):  # those without usage need somebody to go along with
            stays = np.zeros(1, np.int64)
        cohorts = map(Cohort.of, portable.in_blocks(*portable.for_part(part.of_customers(stays))))
        staying = (own.only(~own.has_left) for own in cohorts if not own.has_left.all())
        return [self._in_turn(own) for own in staying]

    def _in_turn(self, cohort: Cohort) -> Found:
        """Parts are spread over the cores already, and more batches at once only take memory."""
        replaying = cohort.replaying()
        return joined([self._of_batch(replaying, *batch) for batch in self.batches(cohort)])

    def batches(self, cohort: Cohort, most: int = BATCH) -> Iterator[tuple[Future, bool]]:
        """Of customers who have the same choices, and whether they are barred from them."""
        assert cohort.fit
        usage, ids = cohort.fit.usage, cohort.customers.index
        plans = [usage.plans[plan] for plan in current_plans(usage, ids)]
        groups = pd.DataFrame([(plan.days, plan.months, plan.name) for plan in plans], ids)
        is_barred = self.question.barred.among(ids, groups[2])
        if self.views[0].behaviour.moves_to == "any":
            groups[2] = groups[2].where(is_barred, "")
        groups = groups.assign(is_idle=cohort.is_idle, is_barred=is_barred).sort_index()
        for (days, months, _, is_idle, barred), group in groups.groupby(list(groups)):
            next_start = usage.ledger.next_start[usage.ledger.places(group.index)]
            until = self.horizon.until(next_start)
            cycles = max(int((until - next_start).max() / (_SHORTEST * days * months)), 0) + 1
            future = Future.after(usage, group.index, cycles=cycles, until=until)
            if not is_idle:
                future = future.with_covariates(covariates_of(cohort.fit), self.question.covariates)
            yield from ((batch, bool(barred)) for batch in self.prospect.batches(future, most))

    def accounts(self, cohort: Cohort, future: Future, is_barred: bool) -> list[Accounts]:
        """Of one batch, by view. The cohort is `replaying`."""
        question, today = self.question, self.line_ups[TODAY]
        listed = tuple(today.plans.values())
        coming = partial(
            ComingCycles, cohort, self.effort, self.prospect, future, listed, question.history
        )
        cycles, accounts = coming(self.views[0].response), []
        for view in self.views:
            own = cycles if view.response is cycles.response else coming(view.response)
            moves_to = "none" if is_barred else view.behaviour.moves_to
            customers = Customers(own, view.behaviour, today, moves_to, self.joining > 0)
            accounts.append(Accounts(customers, self.horizon, question.unit_cost, self.joining))
        return accounts

    def _of_batch(self, cohort: Cohort, future: Future, is_barred: bool) -> Found:
        accounts, found = self.accounts(cohort, future, is_barred), []
        for line_up in self.line_ups.values():
            found.append([each.under(line_up) for each in accounts])
            for each in accounts:
                each.customers.forget()
        return found


def joined(parts: list[Found]) -> Found:
    by_line_up = zip(*parts, strict=True)
    return [[Sums.joined(own) for own in zip(*views, strict=True)] for views in by_line_up]
