"""Utility terms: each adds coefficient × feature to one of the four natural parameters."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_irl.errors import InputError, require_choice

# Entries are NumPy arrays, or PyTensor tensors when `xp` is `pytensor.tensor`.
State = Mapping[str, Any]

SLOTS = ("slope", "curvature", "kink", "idle")


@dataclass(frozen=True)
class Term:
    """A coefficient `name` times a `column` of the usage table, added to the slot `on`.

    The column defaults to the name. The slots multiply a (`slope`), -a²/2 (`curvature`),
    minus the day's overage charge (`kink`) and 1[a = 0] (`idle`).
    """

    name: str
    on: str = "slope"
    column: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not re.fullmatch(r"[^\W\d_]\w*", self.name):
            raise InputError(
                f"A term's name must be a letter followed by letters, digits or _, not "
                f"{self.name!r}. Its column may be called anything: give that as `column`."
            )
        require_choice(f"`on` of term {self.name!r}", self.on, SLOTS)
        if self.column is None:
            object.__setattr__(self, "column", self.name)
        elif not isinstance(self.column, str):
            raise InputError(f"The column of term {self.name!r} must be a column's name.")

    @property
    def slot(self) -> int:
        return SLOTS.index(self.on)

    def _feature(self, state: State, xp: Any = np) -> Any:
        column = str(self.column)
        try:
            value = _DERIVED[column](state, xp) if column in _DERIVED else state[column]
        except KeyError as missing:
            raise InputError(
                f"The term {self.name!r} needs the numeric column {missing.args[0]!r}, which was "
                "not given. Add the column or leave the term out."
            ) from None
        return value * finite_price(state, xp) if self.on == "kink" else value


def finite_price(state: State, xp: Any = np) -> Any:
    """The price, or 0 under a hard cap, where no coefficient can move the kink."""
    return xp.where(xp.isinf(state["price"]), 0.0, state["price"])


def _quota_held(state: State, xp: Any) -> Any:
    """Quota left as κ sees it: that term does not extrapolate, so it is capped."""
    quota, cap = state["quota_left"], state["quota_cap"]
    return xp.where(xp.isinf(quota), 0.0, quota) if cap is None else xp.minimum(quota, cap)


def _pace(state: State, xp: Any) -> Any:
    """From 0, when the quota lasts at the recent rate, to -1 as it is about to run out.

    Once it has run out there is nothing to ration and the price takes over, so this is 0 again.
    """
    quota, needed = state["quota_left"], state["recent_usage"] * state["days_left"]
    short = (quota > 0) & (quota < needed)
    return xp.where(short, quota / xp.where(short, needed, 1.0) - 1, 0.0)


_DERIVED: dict[str, Callable[[State, Any], Any]] = {
    "1": lambda state, xp: 1.0,
    "quota_held": _quota_held,
    "pace": _pace,
}

PAPER = (
    Term("mu", "slope", "1"),
    Term("beta", "curvature", "1"),
    Term("gamma", "slope", "days_left"),
    Term("eta", "kink", "1"),
    Term("kappa", "idle", "quota_held"),
)
IDLE = Term("idle", "idle", "1")
OPTIONAL = {
    term.name: term
    for term in (Term("habit", "slope", "recent_usage"), Term("weekend"), Term("pace"))
}
STANDARD = tuple(term.name for term in (*PAPER, IDLE))
# Names that results use for other things.
_RESERVED = (
    "chain", "draw", "term", "usage", "coefficients", "customer", "segment", "scale", "spread",
    "population", "hyper", "hyperparameter", "coordinate", "varying", "parameter", "predictor",
    "effect", "priors", "seen", "by_customer", "by_segment", "customer_effects", "segment_effects",
)  # fmt: skip


def as_terms(terms: Iterable[str | Term]) -> tuple[Term, ...]:
    """Extra terms, from Term objects and the names of built-in ones."""
    found: dict[str, Term] = {}
    for given in [terms] if isinstance(terms, str) or not isinstance(terms, Iterable) else terms:
        name = given.name if isinstance(given, Term) else given
        if name in STANDARD:
            raise InputError(f"{name!r} is a standard term; `terms` lists only the extra ones.")
        if name in _RESERVED:
            raise InputError(f"The name {name!r} is reserved. Call the term something else.")
        if not isinstance(given, Term):
            require_choice("A built-in term", given, OPTIONAL)
        if name in found:
            raise InputError(f"Two terms are named {name!r}. Give each its own name.")
        found[name] = given if isinstance(given, Term) else OPTIONAL[given]
    return tuple(found.values())
