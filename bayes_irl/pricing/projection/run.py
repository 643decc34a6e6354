"""A projection from start to end, in memory or a part at a time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats
from bayes_irl.diagnostics.prediction import Prospect
from bayes_irl.diagnostics.warnings import choices as choice_warnings
from bayes_irl.diagnostics.warnings import projection as projection_warnings
from bayes_irl.diagnostics.warnings.choices import OPEN_RESPONSE, UNKNOWN, Stated
from bayes_irl.display import attached
from bayes_irl.errors import InputError, numerical_failures
from bayes_irl.inference import estimates
from bayes_irl.inference.choices import Choices, choices_of
from bayes_irl.inference.result import flat
from bayes_irl.pricing.behaviour import Barred, Behaviour
from bayes_irl.pricing.coefficients import posterior_with_floor
from bayes_irl.pricing.cohort import Cohort
from bayes_irl.pricing.covariates import covariates_of
from bayes_irl.pricing.effort import Effort
from bayes_irl.pricing.forecast import require_records
from bayes_irl.pricing.portable import PortableFit
from bayes_irl.pricing.projection.customers import Customers
from bayes_irl.pricing.projection.line_ups import Horizon, LineUp
from bayes_irl.pricing.projection.sums import Accounts, Sums
from bayes_irl.pricing.projection.tables import Projected, tables
from bayes_irl.pricing.projection.usage import ComingCycles
from bayes_irl.pricing.strata import middles
from bayes_irl.reading.partitions.stored import Partitions
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.proposal import TODAY, Proposal
from bayes_irl.tariffs.traits import charges_alike, unit_prices
from bayes_irl.threads import in_threads, one_blas_thread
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
class _View:
    """One view of how customers behave. `response` is as in `ComingCycles`."""

    behaviour: Behaviour
    response: Floats | None


Found = list[list[Sums]]  # by line-up, and then by view


@dataclass(frozen=True)
class _Job:
    question: Question
    horizon: Horizon
    line_ups: Mapping[str, LineUp]
    views: list[_View]
    prospect: Prospect
    effort: Effort
    joining: float

    def of_cohort(self, cohort: Cohort, label: str | None) -> Found:
        """Of customers who have not left."""
        batches = list(self._batches(cohort))
        cohort = cohort.replaying()
        return _joined(in_threads(lambda batch: self._of_batch(cohort, *batch), batches, label))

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
        return _joined([self._of_batch(replaying, *batch) for batch in self._batches(cohort)])

    def _batches(self, cohort: Cohort) -> Iterator[tuple[Future, bool]]:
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
            yield from ((batch, bool(barred)) for batch in self.prospect.batches(future))

    def _of_batch(self, cohort: Cohort, future: Future, is_barred: bool) -> Found:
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
        found = []
        for line_up in self.line_ups.values():
            found.append([each.under(line_up) for each in accounts])
            for each in accounts:
                each.customers.forget()
        return found


def _joined(parts: list[Found]) -> Found:
    by_line_up = zip(*parts, strict=True)
    return [[Sums.joined(own) for own in zip(*views, strict=True)] for views in by_line_up]


@numerical_failures()
@one_blas_thread()
def project(
    cohort: Cohort, question: Question, source: DailyStates | Partitions | None, progress: bool
) -> pd.DataFrame:
    """The table of `Fit.project`: for the cohort, or else for everyone in the `source`."""
    fit = cohort.fit
    assert fit
    require_records(cohort)
    effort = Effort.of(cohort, question.draws, None, question.seed)
    record, portable = fit, None
    if source is not None:
        sample = source if isinstance(source, DailyStates) else source.sample
        portable = PortableFit.of(cohort, sample, question.draws, effort.seed, for_plans=True)
        if source is not fit.partitions:
            record = next(portable.in_blocks(*portable.for_part(sample)))
    usage = record.usage
    if question.history is None:
        question = replace(
            question, history=usage.price_list.announced_after(usage.last_date).history
        )
    horizon = question.horizon or Horizon.after(usage.ledger, question.months)
    line_ups = _line_ups(usage, question, horizon)
    plans = [*{plan: None for own in line_ups.values() for plan in own.plans.values()}]
    cohort = cohort.for_plans(tuple(plans))
    projection_warnings.require_an_answer(cohort, plans)

    choices = choices_of(fit, question.barred.ids)
    bases = choice_warnings.bases(choices, question.told, question.barred.is_everyone)
    views = _views(cohort, choices, question, line_ups[TODAY], plans, effort.seed)

    until = int(horizon.until(usage.ledger.next_start).max()) + max(p.cycle_days for p in plans)
    prospect = Prospect.of(record, tuple(question.covariates), until, question.draws, effort.seed)
    job = _Job(question, horizon, line_ups, views, prospect, effort, 0.0)
    scale, label = 1.0, "Projecting" if progress else None
    if source is None or portable is None:
        if cohort.is_sample:
            scale = usage.census.customers / len(usage.customers)
        floored = replace(fit, groups={**fit.groups, "posterior": posterior_with_floor(cohort)})
        stayers = replace(cohort.remaining("project"), source=floored)
        job = replace(job, joining=question.newcomers / scale / len(stayers.customers))
        found = job.of_cohort(stayers, label)
    else:
        found = _of_source(job, portable, source, label)

    by_line_up = zip(line_ups, found, strict=True)
    table, others = tables(
        {name: Projected(own, scale) for name, own in by_line_up}, line_ups, horizon
    )
    count = round(scale * len(found[0][0].by_customer))
    table, others = cohort.marked(table), {k: attached(own) for k, own in others.items()}
    unstated = set(covariates_of(fit)) - set(question.covariates)
    basis = projection_warnings.basis(replace(cohort, source=record), bases, horizon.months)
    notes = projection_warnings.notes(
        cohort, choices, basis, question.proposals, line_ups[TODAY].on_sale, unstated, scale
    )
    table.attrs = {
        "notes": [*(portable.conversion.notes if portable else ()), *notes],
        "unit": fit.usage.unit,
        "customers": count,
        "basis": attached(pd.DataFrame(basis.values(), pd.Index([*basis], name="what"))),
        **others,
    }
    return table


def _line_ups(usage: DailyStates, question: Question, horizon: Horizon) -> dict[str, LineUp]:
    plans = {plan.name: plan for plan in usage.plans}
    today = LineUp(plans, [*plans] if question.on_sale is None else question.on_sale, {})
    proposed = {name: today.changed(name, own, horizon) for name, own in question.proposals.items()}
    return {TODAY: today, **proposed}


def _views(
    cohort: Cohort,
    choices: Choices,
    question: Question,
    today: LineUp,
    plans: list[Plan],
    seed: int,
) -> list[_View]:
    """The one behind the figures; and, if anything that matters is open, one that allows for it."""
    behaviour = partial(Behaviour.of, choices, question.told, question.draws, seed)
    known = _View(behaviour(is_open=False), np.zeros(question.draws) if cohort.refusal else None)
    is_repriced = any(
        plan.name not in today.plans or not charges_alike(plan, today.plans[plan.name])
        for plan in plans
    )
    has_moves = known.behaviour.moves_to == "any" or any(
        own.moves for own in question.proposals.values()
    )
    if cohort.refusal and (is_repriced or has_moves):
        return [
            known,
            _View(behaviour(is_open=True), _open_response(cohort, plans, question.draws)),
        ]
    bases = choice_warnings.bases(choices, question.told, question.barred.is_everyone)
    if any(bases[name].status == UNKNOWN for name in bases.keys() - {"churn"}):
        return [known, _View(behaviour(is_open=True), known.response)]
    return [known]


def _open_response(cohort: Cohort, plans: Sequence[Plan], draws: int) -> Floats:
    """Draws of any that the data leave open."""
    assert cohort.fit
    if cohort.unidentified.isdisjoint({"eta"}) and "eta" in cohort.fit.model.names:
        typical = cohort.fit.groups["posterior"][cohort.family.response[0]]
        ordered = np.sort(flat(typical, estimates.picks(cohort.fit)))
        return np.asarray(ordered[middles(len(ordered), draws)].clip(0))
    prices = [price for plan in plans for price in unit_prices(plan) if 0 < price < np.inf]
    elasticity = OPEN_RESPONSE * (np.arange(draws) + 0.5) / draws
    return np.asarray(-elasticity / (1 + elasticity) / np.median(prices or [np.inf]))


def _staying(part: DailyStates, _number: int) -> int:
    ledger = part.ledger
    return int((~ledger.has_left[ledger.places(part.billed_customers.index)]).sum())


def _of_source(
    job: _Job, portable: PortableFit, source: DailyStates | Partitions, label: str | None
) -> Found:
    if job.question.newcomers:
        job = replace(
            job, joining=job.question.newcomers / max(sum(source.map_parts(_staying, None)), 1)
        )
    found = [
        own for part in source.map_parts(partial(job.of_part, portable), label) for own in part
    ]
    if not found:
        raise InputError("All of these customers have left, so there is nobody to project.")
    return _joined(found)
