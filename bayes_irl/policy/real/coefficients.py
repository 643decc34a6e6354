"""The coefficients of the `real` policy: those that it always has, and its terms."""

from collections.abc import Iterable
from enum import IntEnum

from bayes_irl.errors import InputError
from bayes_irl.policy.real.cues import CUES
from bayes_irl.policy.terms import OPTIONAL, Term


class Core(IntEnum):
    """Their places in an array of coefficients. The terms' coefficients follow."""

    scale = 0  # the median active day, if usage were free
    variation = 1  # of log usage around its prediction
    idle = 2  # log odds of an idle day
    sensitivity = 3  # at a price p, usage is 1 / (1 + sensitivity × p) of what it would be
    skew = 4
    tails = 5  # 0 is log-normal
    fast_gain = 6  # the share of a surprise that the level takes up for days
    fast_decay = 7  # the share of that which is left a day later
    slow_gain = 8  # the same, for months
    slow_decay = 9
    spread_gain = 10  # the same for the variation, from the size of a surprise
    spread_decay = 11
    spread_level = 12  # of the log variation on the level's moves
    idle_fast = 13  # what an unexpected idle day adds to the next days' log odds
    idle_slow = 14  # and to those of the next weeks
    idle_level = 15  # of those log odds on the level's moves
    idle_price = 16  # 1 if an idle day is a choice like any other, 0 if no price brings one about
    bound = 17  # past 1/bound² times its level, usage has an exponential tail, and so a mean


class Slot(IntEnum):
    """What a term adds to."""

    level = 0  # of log usage
    spread = 1  # log variation
    idle = 2
    sensitivity = 3
    barrier = 4  # the log of what throttling or a cap does, in place of sensitivity × p
    pack = 5
    pack_need = 6
    pack_cost = 7  # to the sensitivity, but only where it weighs the cost of a pack


class Fact(IntEnum):
    """The columns of a table of days."""

    quota_left = 0
    days_left = 1
    price = 2
    throttled = 3
    pack_price = 4
    date_effect = 5
    foresight = 6
    heeds = 7
    free = 8  # these three are as in `cues.Felt`
    felt_price = 9
    reacts = 10
    date_sd = 11  # of a date's effect that is not known


CORE = tuple(coefficient.name for coefficient in Core)
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
CALENDAR = (*(Term(day) for day in WEEKDAYS), Term("trend"))
CAP = Term("cap", "kink", "capped")
# The weight of tomorrow's value; 0 for one who ignores the price; and their cue from 1, or 0.
KIND = ("foresight", "heeds", "cue")
DERIVED = ("eta", *KIND)  # they follow the terms' coefficients
MAX_TERMS = 48

_SLOTS = {"slope": Slot.level, "curvature": Slot.spread, "idle": Slot.idle, "pack": Slot.pack}
_BUILT_IN = {
    "recent_usage": "its level moves by itself",
    "usual_usage": "its level moves by itself",
    "pace": 'foresight="fit" allows for pacing',
    "quota_held": 'foresight="fit" allows for pacing',
    "quota_left": 'foresight="fit" allows for pacing',
    "pack_size": "`packs` covers the choice of a pack",
}


def slot_of(term: Term) -> Slot:
    if term.column in ("throttled", CAP.column):
        return Slot.barrier
    if term == OPTIONAL["pack_need"]:
        return Slot.pack_need
    return _SLOTS.get(term.on, Slot.sensitivity)


def require_suitable(terms: Iterable[Term]) -> None:
    """Refuse a term that the flexible reference has no use for."""
    terms = list(terms)
    taken = {*CORE, *DERIVED, *(term.name for term in CALENDAR), "plans_ahead", "ignores_price"}
    taken |= {"reacts", "elasticity", *CUES}
    for term in terms:
        reason = _BUILT_IN.get(str(term.column))
        if term.on == "tail":
            reason = "its shape allows for heavy days"
        if reason:
            raise InputError(
                f"The flexible reference takes no term {term.name!r}, as {reason}. Leave it out."
            )
        if term.name in taken or (term.name == CAP.name and term != CAP):
            raise InputError(
                f"The flexible reference has its own {term.name!r}. Call the term something else."
            )
    if len(terms) > MAX_TERMS:
        raise InputError(f"The flexible reference takes at most {MAX_TERMS} terms.")
