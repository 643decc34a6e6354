"""A projection from start to end, in memory or a part at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats
from bayes_irl.diagnostics.prediction import Prospect
from bayes_irl.diagnostics.warnings import choices as choice_warnings
from bayes_irl.diagnostics.warnings import projection as projection_warnings
from bayes_irl.diagnostics.warnings.choices import OPEN_RESPONSE, UNKNOWN, Basis
from bayes_irl.display import attached
from bayes_irl.errors import InputError, numerical_failures
from bayes_irl.inference import estimates
from bayes_irl.inference.choices import Choices, choices_of
from bayes_irl.inference.result import Result, flat
from bayes_irl.pricing.behaviour import Behaviour
from bayes_irl.pricing.coefficients import posterior_with_floor
from bayes_irl.pricing.cohort import Cohort
from bayes_irl.pricing.covariates import covariates_of
from bayes_irl.pricing.effort import Effort
from bayes_irl.pricing.forecast import require_records
from bayes_irl.pricing.portable import PortableFit
from bayes_irl.pricing.projection.job import DRAWS, Found, Job, Question, View, joined
from bayes_irl.pricing.projection.line_ups import Horizon, LineUp
from bayes_irl.pricing.projection.tables import Projected, tables
from bayes_irl.pricing.strata import middles
from bayes_irl.reading.partitions.stored import Partitions
from bayes_irl.tariffs import differences
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.proposal import TODAY, Proposal
from bayes_irl.tariffs.traits import charges_alike, unit_prices
from bayes_irl.threads import one_blas_thread
from bayes_irl.usage.daily import DailyStates


class Projection(NamedTuple):
    """The `table` of `Fit.project`, and what it was made from, by line-up."""

    table: pd.DataFrame
    projected: Mapping[str, Projected]


@dataclass(frozen=True)
class Projector:
    """What a question needs before anyone is simulated. The `record`'s days set the season."""

    cohort: Cohort
    job: Job
    choices: Choices
    record: Result
    source: DailyStates | Partitions | None
    portable: PortableFit | None

    @classmethod
    @numerical_failures()
    @one_blas_thread()
    def of(
        cls, cohort: Cohort, question: Question, source: DailyStates | Partitions | None = None
    ) -> "Projector":
        """For the cohort, or else for everyone in the `source`."""
        fit = cohort.fit
        assert fit
        require_records(cohort)
        effort = Effort.of(cohort, max(question.draws, DRAWS), None, question.seed)
        effort = replace(effort, draws=min(effort.draws, question.draws))
        record, portable = fit, None
        if source is not None:
            sample = source if isinstance(source, DailyStates) else source.sample
            portable = PortableFit.of(cohort, sample, question.draws, effort.seed, for_plans=True)
            if source is not fit.partitions:
                record = next(portable.in_blocks(*portable.for_part(sample)))
        usage = record.usage
        if question.history is None:
            announced = usage.price_list.announced_after(usage.last_date)
            question = replace(question, history=announced.history)
        choices = choices_of(fit, question.barred.ids)
        horizon = question.horizon or Horizon.after(usage.ledger, question.months)
        line_ups = _line_ups(todays_line_up(usage, question, choices), question, horizon)
        plans = [*{plan: None for own in line_ups.values() for plan in own.plans.values()}]
        cohort = cohort.for_plans(tuple(plans))
        projection_warnings.require_an_answer(cohort, plans)

        views = _views(cohort, choices, question, line_ups[TODAY], plans, effort.seed)
        until = int(horizon.until(usage.ledger.next_start).max()) + max(p.cycle_days for p in plans)
        given = tuple(question.covariates)
        prospect = Prospect.of(record, given, until, question.draws, effort.seed)
        job = Job(question, horizon, line_ups, views, prospect, effort, 0.0)
        return cls(cohort, job, choices, record, source, portable)

    @property
    def scale(self) -> float:
        """How many customers each one stands for."""
        if self.source is not None or not self.cohort.is_sample:
            return 1.0
        usage = self.record.usage
        return usage.census.customers / len(usage.customers)

    def stayers(self) -> tuple[Cohort, Job]:
        """Those of the cohort who have not left, and the job with their share of the newcomers."""
        fit, newcomers = self.cohort.fit, self.job.question.newcomers
        assert fit
        groups = {**fit.groups, "posterior": posterior_with_floor(self.cohort)}
        stayers = replace(self.cohort.remaining("project"), source=replace(fit, groups=groups))
        return stayers, replace(self.job, joining=newcomers / self.scale / len(stayers.customers))

    @cached_property
    def basis(self) -> dict[str, Basis]:
        question, cohort = self.job.question, replace(self.cohort, source=self.record)
        bases = choice_warnings.bases(self.choices, question.told, question.barred.is_everyone)
        return projection_warnings.basis(cohort, bases, self.job.horizon.months)

    @property
    def notes(self) -> list[str]:
        cohort, question, on_sale = self.cohort, self.job.question, self.job.line_ups[TODAY].on_sale
        assert cohort.fit
        unstated = set(covariates_of(cohort.fit)) - set(question.covariates)
        notes = projection_warnings.notes(
            cohort, self.choices, self.basis, question.proposals, on_sale, unstated, self.scale
        )
        return [*(self.portable.conversion.notes if self.portable else ()), *notes]

    @numerical_failures()
    @one_blas_thread()
    def run(self, progress: bool) -> Projection:
        label, line_ups = "Projecting" if progress else None, self.job.line_ups
        if self.source is None or self.portable is None:
            stayers, job = self.stayers()
            found = job.of_cohort(stayers, label)
        else:
            found = _of_source(self.job, self.portable, self.source, label)
        by_line_up = zip(line_ups, found, strict=True)
        projected = {name: Projected(own, self.scale) for name, own in by_line_up}
        table, others = tables(projected, line_ups, self.job.horizon)
        table, basis = self.cohort.marked(table), self.basis
        assert self.cohort.fit
        question, today, unit = self.job.question, line_ups[TODAY], self.cohort.fit.usage.unit
        changes = {
            name: differences.in_words(proposal, today.plans, today.on_sale, unit)
            for name, proposal in question.proposals.items()
        }
        table.attrs = {
            "notes": self.notes,
            "columns": table.columns.tolist(),
            "unit": unit,
            "unit_cost": question.unit_cost,
            "newcomers": question.newcomers,
            "changes": changes,
            "customers": round(self.scale * len(found[0][0].by_customer)),
            "basis": attached(pd.DataFrame(basis.values(), pd.Index([*basis], name="what"))),
            **{name: attached(own) for name, own in others.items()},
        }
        return Projection(table, projected)


class Asked(NamedTuple):
    """A question, and whom it is about: the cohort, or else everyone in the `source`."""

    cohort: Cohort
    question: Question
    source: DailyStates | Partitions | None = None

    def about(self, proposals: Mapping[str, Proposal]) -> "Asked":
        return self._replace(question=replace(self.question, proposals=proposals))

    def project(self, progress: bool) -> Projection:
        return Projector.of(*self).run(progress)


def todays_line_up(usage: DailyStates, question: Question, choices: Choices) -> LineUp:
    """Unless the question says otherwise, every plan is on sale but those of a trial."""
    plans = {plan.name: plan for plan in usage.plans}
    if question.on_sale is not None:
        return LineUp(plans, question.on_sale, {})
    return LineUp(plans, [name for name in plans if name not in choices.on_trial], {})


def _line_ups(today: LineUp, question: Question, horizon: Horizon) -> dict[str, LineUp]:
    proposed = {name: today.changed(name, own, horizon) for name, own in question.proposals.items()}
    return {TODAY: today, **proposed}


def _views(
    cohort: Cohort,
    choices: Choices,
    question: Question,
    today: LineUp,
    plans: list[Plan],
    seed: int,
) -> list[View]:
    """The one behind the figures; and, if anything that matters is open, one that allows for it."""
    behaviour = partial(Behaviour.of, choices, question.told, question.draws, seed)
    known = View(behaviour(is_open=False), np.zeros(question.draws) if cohort.refusal else None)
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
            View(behaviour(is_open=True), _open_response(cohort, plans, question.draws)),
        ]
    bases = choice_warnings.bases(choices, question.told, question.barred.is_everyone)
    if any(bases[name].status == UNKNOWN for name in bases.keys() - {"churn"}):
        return [known, View(behaviour(is_open=True), known.response)]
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
    job: Job, portable: PortableFit, source: DailyStates | Partitions, label: str | None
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
    return joined(found)
