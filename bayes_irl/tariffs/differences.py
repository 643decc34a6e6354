"""What a proposal changes, in words."""

from collections.abc import Collection, Mapping

import numpy as np

from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.proposal import Proposal
from bayes_irl.tariffs.traits import other_terms

_TERMS = ("fee", "quota", "price")


def in_words(
    proposal: Proposal, today: Mapping[str, Plan], on_sale: Collection[str], unit: str | None
) -> str:
    """Against `today`'s plans by name, of which some are `on_sale`."""
    said = []
    for plan in proposal.plans:
        if plan.name not in today:
            terms = [f"{term} {_term(plan, term, unit)}" for term in _TERMS]
            said.append(f"New plan “{plan.name}”: {_joined(*terms, other_terms(plan))}.")
        elif plan != today[plan.name]:
            said.append(f"“{plan.name}”: {_changes(today[plan.name], plan, unit)}.")
        elif plan.name not in on_sale:
            said.append(f"“{plan.name}” goes on sale.")
    offered = {plan.name for plan in proposal.plans}
    for name in today:
        if name in proposal.moves:
            said.append(f"Customers on “{name}” are moved to “{proposal.moves[name]}”.")
        elif name in on_sale and name not in offered:
            said.append(f"“{name}” closes, and its customers keep it.")
    if said and proposal.start:
        said.append(f"From {proposal.start}.")
    return " ".join(said) or "Nothing changes."


def _changes(old: Plan, new: Plan, unit: str | None) -> str:
    changed = [
        f"{term} {_term(old, term, unit)} → {_term(new, term, unit)}"
        for term in _TERMS
        if _term(old, term, unit) != _term(new, term, unit)
    ]
    if other_terms(old) != other_terms(new):
        changed.append(other_terms(new) or f"no longer {other_terms(old)}")
    return _joined(*changed) or "other terms"


def _term(plan: Plan, term: str, unit: str | None) -> str:
    value, period = getattr(plan, term), getattr(plan, f"{term}_per", None)
    if np.isinf(value):
        return "unlimited" if term == "quota" else "a hard cap"
    text = f"{value:,.6g}" if value < 1e6 else f"{value:,.0f}"
    if term != "quota" and value % 1 and round(value, 2) == value:
        text = f"{value:,.2f}"
    if unit and term != "fee":
        text += f" {unit}" if term == "quota" else f"/{unit}"
    return f"{text} a {period}" if period else text


def _joined(*parts: str) -> str:
    return ", ".join(filter(None, parts))
