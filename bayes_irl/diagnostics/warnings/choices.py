"""What is said of moves and leaving: whether each was measured, assumed or is unknown."""

from typing import NamedTuple

import numpy as np

from bayes_irl.diagnostics.warnings.assumption import ASSUMED, span
from bayes_irl.inference.choices import ENOUGH, Choices, choices_of
from bayes_irl.inference.result import Result

Ends = tuple[float, float] | None
# What intervals allow for, where neither the record nor the user says.
OPEN_LOOKING, OPEN_ELASTICITY, OPEN_RESPONSE = (0.0, 0.1), (0.0, 1.5), -0.5
MEASURED, UNKNOWN = "measured", "unknown"
_LEAST_EFFECTIVE = 50  # draws


class Stated(NamedTuple):
    """The user's assumptions, each a range or None."""

    looking: Ends = None
    churn: Ends = None
    churn_elasticity: Ends = None


class Basis(NamedTuple):
    status: str
    words: str


def of_moves(choices: Choices, told: Stated, is_barred: bool = False) -> Basis:
    count = choices.counts["moves"]
    if is_barred:
        return Basis(ASSUMED, "Nobody may choose to change plan.")
    if told.looking:
        picks = "as those on record did" if count >= ENOUGH else "mostly by its cost"
        return Basis(
            ASSUMED,
            f"Moves are assumed, not measured: {span(told.looking, '.1%')} of customers look at "
            f"the line-up in a cycle, and pick a plan {picks}. The record has {count:,} moves.",
        )
    if not count:
        return Basis(
            UNKNOWN,
            "Nobody changed plan on record, so nobody is assumed to. The intervals allow for up to "
            f"{OPEN_LOOKING[1]:.0%} of customers a cycle looking at a new plan. To assume a share, "
            "pass looking= (--looking).",
        )
    if count < ENOUGH:
        return Basis(
            ASSUMED,
            f"As only {count} moved on record, who picks which plan is mostly assumed: they go "
            "by its cost. To assume how many look, pass looking= (--looking).",
        )
    return Basis(MEASURED, f"Moves are learnt from {count:,} changes of plan on record.")


def of_churn(choices: Choices, told: Stated) -> Basis:
    count = choices.counts["leavers"]
    if told.churn:
        return Basis(
            ASSUMED,
            f"Churn is assumed, not measured: {span(told.churn, '.2%')} a month. The record has "
            f"{count:,} leavers.",
        )
    if not count:
        return Basis(
            UNKNOWN,
            "Nobody left on record after a whole cycle, so nobody is assumed to, whatever their "
            "bill. To assume a rate, pass churn= (--churn).",
        )
    if count < ENOUGH:
        return Basis(MEASURED, f"Churn is rough, as only {count} left on record.")
    return Basis(MEASURED, f"Churn is learnt from {count:,} leavers on record.")


def of_the_bill(choices: Choices, told: Stated) -> Basis:
    """Its effect on leaving."""
    remedy = "To assume one, pass churn_elasticity= (--churn-elasticity)."
    measured = span(np.quantile(choices.draws["churn_elasticity"], [0.025, 0.975]))
    if told.churn_elasticity:
        found = "cannot test it" if choices.bill_effect == "unknown" else f"gives {measured}"
        return Basis(
            ASSUMED,
            "The effect of a bill on leaving is assumed, not measured: an elasticity of "
            f"{span(told.churn_elasticity)}. The record {found}.",
        )
    if choices.bill_effect == "measured":
        return Basis(
            MEASURED,
            "A bill that is 1% higher for the same usage raises the rate of leaving by "
            f"{choices.draws['churn_elasticity'].mean():.2g}% ({measured}).",
        )
    if choices.bill_effect == "unclear":
        return Basis(
            UNKNOWN,
            "The record shows no effect of a bill on leaving, so none is assumed. The intervals "
            f"allow for any that it leaves open: an elasticity of {measured}. {remedy}",
        )
    why = "too few leavers"
    if choices.counts["leavers"] >= ENOUGH:
        why = "too little difference in what the same usage costs"
    return Basis(
        UNKNOWN,
        f"The record has {why} to show an effect of a bill on leaving, so none is assumed. The "
        f"intervals allow for an elasticity of up to {OPEN_ELASTICITY[1]:g}. {remedy}",
    )


def bases(choices: Choices, told: Stated, is_barred: bool = False) -> dict[str, Basis]:
    found = {"moves": of_moves(choices, told, is_barred), "churn": of_churn(choices, told)}
    if choices.counts["leavers"] or told.churn or told.churn_elasticity:
        found["churn_elasticity"] = of_the_bill(choices, told)
    return found


def about_an_offer(fit: Result | None, told: Stated) -> list[str]:
    """What its inertia and churn rest on."""
    at_once = (
        "Nobody changed plan on record, so all who gain are assumed to take an offer at once. To "
        "assume inertia, pass looking= (--looking)."
    )
    if fit is None:
        return []
    if not (any(told) or fit.usage.has_moves_or_leavers):
        return [at_once]
    choices = choices_of(fit)
    moves = of_moves(choices, told)
    said = [at_once if moves.status == UNKNOWN else f"Not all who gain act at once. {moves.words}"]
    if told.churn:
        said.append(of_churn(choices, told).words)
    if told.churn_elasticity or choices.bill_effect == "measured":
        said.append(f"Takers stay longer. {of_the_bill(choices, told).words}")
    return said


def about_the_sampling(choices: Choices) -> list[str]:
    return [
        f"The posterior of {what} rests on few effective draws, so its intervals may be too narrow."
        for what in ("moves", "leaving")
        if choices.counts[f"{what}_effective"] < _LEAST_EFFECTIVE
    ]
