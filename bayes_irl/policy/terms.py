"""Utility terms: each adds coefficient × feature to a natural parameter."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from types import ModuleType
from typing import cast

import numpy as np

from bayes_irl.arrays import Values
from bayes_irl.errors import InputError, require_choice, require_number
from bayes_irl.tariffs.plan import Plan
from bayes_irl.usage.state import State

# The power of the unit of usage in what each slot multiplies.
SLOTS = {"slope": 1, "curvature": 2, "kink": 1, "idle": 0, "pack": 0, "tail": 1}
MAX_KNOTS = 8
_NO_COLUMN = "(none)"


@dataclass(frozen=True)
class Term:
    """A coefficient `name` times a `column` of the usage table, added to the slot `on`.

    The column defaults to the name. The slots multiply a (`slope`), -a²/2 (`curvature`),
    minus the day's charges (`kink`), 1[a = 0] (`idle`) and 1[a pack is bought] (`pack`).

    A `tail` term is the coefficient times the usage beyond `knot`, or beyond knot × column.
    """

    name: str
    on: str = "slope"
    column: str | None = None
    knot: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not re.fullmatch(r"[^\W\d_]\w*", self.name):
            raise InputError(
                f"A term's name must be a letter followed by letters, digits or _, not "
                f"{self.name!r}. Its column may be called anything: give that as `column`."
            )
        require_choice(f"`on` of term {self.name!r}", self.on, SLOTS)
        if self.column is None:
            object.__setattr__(self, "column", "1" if self.on == "tail" else self.name)
        elif not isinstance(self.column, str):
            raise InputError(f"The column of term {self.name!r} must be a column's name.")
        if (self.on == "tail") != bool(self.knot):
            raise InputError(f"Term {self.name!r}: a tail term, and no other, has a knot above 0.")
        if self.knot is not None:
            knot = require_number(f"The knot of term {self.name!r}", self.knot, least=0)
            object.__setattr__(self, "knot", knot)


def is_money(term: Term) -> bool:
    """Whether it multiplies what the customer pays."""
    return term.on == "kink" and term.column != "throttled"


def feature(term: Term, state: State, quota_cap: float | None, xp: ModuleType = np) -> Values:
    """What the term's coefficient multiplies in these states."""
    column = str(term.column)
    if column in state.held:
        return state.held[column]
    if column == "quota_held":
        return _quota_held(state, quota_cap, xp)
    try:
        return _DERIVED[column](state, xp) if column in _DERIVED else state.named[column]
    except KeyError as missing:
        raise InputError(
            f"The term {term.name!r} needs the numeric column {missing.args[0]!r}, which was "
            "not given. Add the column or leave the term out."
        ) from None


def _quota_held(state: State, cap: float | None, xp: ModuleType) -> Values:
    """Quota left as κ sees it: that term does not extrapolate, so it is capped."""
    quota = state.quota_left
    held: Values = xp.where(xp.isinf(quota), 0.0, quota) if cap is None else xp.minimum(quota, cap)
    return held


def _pace(state: State, xp: ModuleType) -> Values:
    """From 0, when the quota lasts at the recent rate, to -1 as it is about to run out.

    Once it has run out there is nothing to ration and the price takes over, so this is 0 again.
    """
    quota, needed = state.quota_left, state.columns["recent_usage"] * state.days_left
    short = (quota > 0) & (quota < needed)
    pace: Values = xp.where(short, quota / xp.where(short, needed, 1.0) - 1, 0.0)
    return pace


def _pack_share(state: State, xp: ModuleType) -> Values:
    """Of the quota that a pack leaves one with: near 0 with plenty in hand, and 1 with none."""
    share: Values = state.pack_size / xp.maximum(state.quota_left, 1e-300)
    return share


_DERIVED: dict[str, Callable[[State, ModuleType], Values]] = {
    "1": lambda state, xp: 1.0,
    _NO_COLUMN: lambda state, xp: 0.0,
    "pace": _pace,
    "throttled": lambda state, xp: 0.0 if state.throttled is None else state.throttled,
    "pack_size": lambda state, xp: state.pack_size,
    "pack_share": _pack_share,
    "log_days_left": lambda state, xp: xp.log(xp.maximum(state.days_left, 1)),
}
DERIVED_COLUMNS = frozenset({*_DERIVED, "quota_held"})  # worked out from the state, never given

PAPER = (
    Term("mu", "slope", "1"),
    Term("beta", "curvature", "1"),
    Term("gamma", "slope", "days_left"),
    Term("eta", "kink", "1"),
    Term("kappa", "idle", "quota_held"),
)
IDLE = Term("idle", "idle", "1")
# A fitted δ, on a scale without bounds. It weighs tomorrow's value, and adds nothing to today's.
FORESIGHT = Term("foresight_log_odds", "idle", _NO_COLUMN)
# Names that stand for several terms.
_SETS = {
    "packs": (
        Term("pack", "pack", "1"),
        Term("pack_need", "pack", "pack_share"),
        Term("pack_days", "pack", "log_days_left"),
    ),
    "tail": tuple(Term(f"tail{n}", "tail", "usual_usage", k) for n, k in enumerate((2, 4), 1)),
}
OPTIONAL = {
    term.name: term
    for term in (
        Term("habit", "slope", "recent_usage"),
        Term("weekend"),
        Term("pace"),
        Term("throttle", "kink", "throttled"),
        *_SETS["packs"],
        *_SETS["tail"],
    )
}
STANDARD = tuple(term.name for term in (*PAPER, IDLE))
# Names that results use for other things.
_RESERVED = (
    "chain", "draw", "term", "usage", "coefficients", "customer", "segment", "scale", "spread",
    "population", "hyper", "hyperparameter", "coordinate", "varying", "parameter", "predictor",
    "effect", "priors", "seen", "by_customer", "by_segment", "customer_effects", "segment_effects",
    "throttle_cost",
)  # fmt: skip


def as_terms(terms: Iterable[str | Term]) -> tuple[Term, ...]:
    """Extra terms, from Term objects and the names of built-in ones."""
    found: dict[str, Term] = {}
    is_one = isinstance(terms, str) or not isinstance(terms, Iterable)
    listed: list[object] = []
    for one in [terms] if is_one else terms:
        listed += _SETS[one] if isinstance(one, str) and one in _SETS else [one]
    for given in listed:
        name = given.name if isinstance(given, Term) else cast("str", given)
        if name in STANDARD:
            raise InputError(f"{name!r} is a standard term; `terms` lists only the extra ones.")
        if name in _RESERVED:
            raise InputError(f"The name {name!r} is reserved. Call the term something else.")
        if not isinstance(given, Term):
            require_choice("A built-in term", given, [*OPTIONAL, *_SETS])
        if name in found:
            raise InputError(f"Two terms are named {name!r}. Give each its own name.")
        found[name] = given if isinstance(given, Term) else OPTIONAL[name]
    if sum(term.on == "tail" for term in found.values()) > MAX_KNOTS:
        raise InputError(f"A model can have at most {MAX_KNOTS} tail terms.")
    return tuple(found.values())


def require_terms_for(terms: Iterable[Term], plans: Iterable[Plan]) -> None:
    if missing := lacking(terms, plans):
        name = as_terms(missing)[0].name
        raise InputError(
            f"A plan with {'packs' if name == 'pack' else 'throttling'} needs the coefficient "
            f"`{name}`. Fit to data that include such a plan. To a `Policy` of your own, give it "
            f'as Utility(..., extra={{"{name}": ...}}).'
        )


def lacking(terms: Iterable[Term], plans: Iterable[Plan]) -> list[str]:
    """The built-in terms that these plans need and that `terms` do not stand in for."""
    terms, plans = list(terms), list(plans)
    needed = {
        "throttle": any(p.throttled for p in plans) and all(t.column != "throttled" for t in terms),
        "packs": any(p.packs for p in plans) and all(t.on != "pack" for t in terms),
    }
    return [name for name, lacks in needed.items() if lacks]
