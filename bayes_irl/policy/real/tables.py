"""States as the tables that the `real` policy's kernel reads."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, Places, Values
from bayes_irl.policy.interface import DATE_EFFECT
from bayes_irl.policy.real.coefficients import CAP, WEEKDAYS, Fact, Slot, slot_of
from bayes_irl.policy.real.cues import Felt
from bayes_irl.policy.terms import Term, feature
from bayes_irl.usage.daily import WEEKDAY
from bayes_irl.usage.state import State, spend

# Columns of a state. Where they are absent, they are 0.
FAST, SLOW = "(fast level)", "(slow level)"
DATE_SD = "(date sd)"  # of a shock that is not known
MEMORY = (FAST, SLOW, "(spread)", "(fast idle)", "(slow idle)")
_MONTH = 30  # days


def flat(values: Values, shape: tuple[int, ...]) -> Floats:
    return np.ascontiguousarray(np.broadcast_to(values, shape), float).ravel()


def stacked(columns: Sequence[Values], shape: tuple[int, ...]) -> Floats:
    """A row for each cell of the shape."""
    table = np.empty((*shape, len(columns)))
    for k, values in enumerate(columns):
        table[..., k] = values
    return table.reshape(np.prod(shape, dtype=int), len(columns))


def _feature(term: Term, state: State) -> Values:
    if term.name in WEEKDAYS:
        weekday = np.asarray(state.columns.get(WEEKDAY, -1))
        return (weekday == WEEKDAYS.index(term.name)) - (weekday >= 0) / len(WEEKDAYS)
    if term.name == "trend":  # from -½ at the start of a month to ½ at its end
        return np.maximum(0.5 - (np.asarray(state.days_left) - 0.5) / _MONTH, -0.5)
    if term == CAP:
        return np.isinf(state.price)
    if slot_of(term) == Slot.pack_need:  # the kernel knows each pack's share
        return 1.0
    return feature(term, state, None)


class DayTables(NamedTuple):
    """A row for each day."""

    features: Floats
    facts: Floats
    tiers: Floats
    packs: Floats

    @classmethod
    def of(cls, terms: Sequence[Term], state: State, shape: tuple[int, ...]) -> "DayTables":
        facts: dict[Fact, Values] = {
            Fact.quota_left: state.quota_left,
            Fact.days_left: state.days_left,
            Fact.price: state.price,
            Fact.throttled: 0.0 if state.throttled is None else state.throttled,
            Fact.pack_price: state.pack_price,
            Fact.date_effect: state.columns.get(DATE_EFFECT, 0.0),
            Fact.date_sd: state.columns.get(DATE_SD, 0.0),
            Fact.free: np.inf,
            Fact.reacts: 1.0,
        }
        tiers: list[Values] = []
        price = state.price
        for tier in state.tiers:
            price = price + tier.step
            tiers += [spend(tier.start, 0.0 if state.overage is None else state.overage), price]
        packs = [values for pack in state.packs for values in pack]
        days = int(np.prod(shape))
        return cls(
            stacked([_feature(term, state) for term in terms], shape),
            stacked([facts.get(fact, 0.0) for fact in Fact], shape),
            stacked(tiers, shape).reshape(days, len(state.tiers), 2),
            stacked(packs, shape).reshape(days, len(state.packs), 2),
        )

    def take(self, days: Places | slice) -> "DayTables":
        return DayTables(*(table[days] for table in self))

    def of_kind(self, foresight: Values, heeds: Values, felt: Felt | None) -> "DayTables":
        """For customers of this kind, who feel the price as their cue has it, if they have one."""
        facts = self.facts.copy()
        facts[:, Fact.foresight] = foresight
        facts[:, Fact.heeds] = heeds
        if felt:
            facts[:, Fact.free], facts[:, Fact.felt_price], facts[:, Fact.reacts] = felt
        return self._replace(facts=facts)
