"""When a projection is refused, what it rests on, and the notes that go with it."""

from collections.abc import Collection, Iterable, Mapping

from bayes_irl.diagnostics import cached
from bayes_irl.diagnostics.warnings import plans as plan_warnings
from bayes_irl.diagnostics.warnings import refusals
from bayes_irl.diagnostics.warnings.assumption import ASSUMED
from bayes_irl.diagnostics.warnings.choices import (
    MEASURED,
    OPEN_RESPONSE,
    UNKNOWN,
    Basis,
    about_the_sampling,
)
from bayes_irl.diagnostics.warnings.facts import CohortFacts
from bayes_irl.errors import InputError, listed
from bayes_irl.inference.choices import Choices
from bayes_irl.tariffs.periods import MONTHLY
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.proposal import Proposal
from bayes_irl.tariffs.traits import only_charges
from bayes_irl.usage.price_changes import outdated_listings


def require_an_answer(cohort: CohortFacts, plans: Iterable[Plan]) -> None:
    """A policy with a level can always leave usage as it is. The paper's cannot."""
    assert cohort.fit
    if not cohort.family.has_level:
        reason = cohort.rejection or cohort.refusal
        if reason := reason or refusals.of_simulation(cached.checked(cohort.fit).miss):
            raise InputError(f"Nothing is projected, as {reason}. The `real` model needs neither.")
    for plan in plans:
        may_stay = cohort.family.has_level and only_charges(plan)
        if not may_stay and (reason := refusals.why_unknowable(cohort, plan)):
            raise InputError(
                f"Plan {plan.name!r}: {reason}. Use compare_plans for its re-rated bill."
            )


def _size(cohort: CohortFacts) -> str:
    assert cohort.fit
    elasticity = cohort.fit.groups["posterior"].get("elasticity")
    if elasticity is None:
        return ""
    fall = 1 - 1.1 ** float(elasticity.mean())
    return f": a price that is 10% higher cuts the usage that is charged for by {fall:.1%}"


def _of_the_response(cohort: CohortFacts) -> Basis:
    if said := plan_warnings.about_assumptions(cohort):
        return Basis(ASSUMED, said[0])
    if not cohort.refusal:
        return Basis(
            MEASURED, f"The response of usage to price is learnt from the record{_size(cohort)}."
        )
    why, allowed = "the data show no clear response to price", "any that they leave open"
    if "eta" in cohort.unidentified:
        why, allowed = (
            "the data cannot show a response",
            f"an elasticity of up to {OPEN_RESPONSE:g}",
        )
    return Basis(
        UNKNOWN,
        f"Usage is assumed to stay the same on every plan, as {why}. The intervals allow for "
        f"{allowed}. To assume one, pass elasticity= (--elasticity).",
    )


def basis(cohort: CohortFacts, of_choices: Mapping[str, Basis], months: int) -> dict[str, Basis]:
    found = {"response": _of_the_response(cohort), **of_choices}
    if unknown := plan_warnings.about_the_season(cohort, months * MONTHLY):
        found["season"] = Basis(UNKNOWN, unknown[0])
    elif months > 1:
        found["season"] = Basis(MEASURED, "The season is learnt from a year or more of record.")
    return found


def notes(
    cohort: CohortFacts,
    choices: Choices,
    bases: Mapping[str, Basis],
    proposals: Mapping[str, Proposal],
    on_sale: Collection[str],
    unstated: Collection[str],
    scale: float,
) -> list[str]:
    """`on_sale` are today's plans, `unstated` covariates, and `scale` that of a sample."""
    assert cohort.fit
    usage = cohort.fit.usage
    said = [own.words for own in bases.values() if own.status != MEASURED]
    said += about_the_sampling(choices) + plan_warnings.about_covariates(cohort, unstated)
    if not cohort.fit.converged:
        said.append("The fit did not converge, so none of these figures can be relied on.")
    unpicked = [repr(name) for name in choices.unpicked if name in on_sale]
    if unpicked and bases["moves"].status == MEASURED:
        said.append(
            f"Nobody moved to {listed(unpicked)} on record, but it is taken to be on sale. If it "
            "is closed, list those that are not with today= (--today)."
        )
    if closed := [repr(name) for name in choices.on_trial if name not in on_sale]:
        said.append(
            f"Customers were put on {listed(closed)} all at once, as in a trial, so it is taken "
            "not to be on sale. If it is, list all that are with today= (--today)."
        )
    for name, proposal in proposals.items():
        changed = [plan for plan in proposal.plans if plan not in usage.plans]
        doubts = {plan.name: plan_warnings.about_a_plan(cohort, plan) for plan in changed}
        if not cohort.refusal:
            said += [f"In {name!r}: {note}" for note in plan_warnings.about_plans(doubts)]
    if scale > 1:
        said.append(
            f"The totals are scaled up from a random {len(usage.customers):,} of the "
            f"{usage.census.customers:,} customers, and the intervals allow for that. For them "
            "all, pass usage=."
        )
    return said + outdated_listings(usage) + plan_warnings.about_presumed_leavers(cohort)
