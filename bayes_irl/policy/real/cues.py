"""Customers who go by a cue, and not by the price of their next unit.

A cue is the last bill, an alert, or their pace through the quota. Each gives the price that is felt
while quota is left. Its fields are its form, and `OPTIONS` are the values that a fit tries.
`form_error` is the sd of the log sensitivity that the doubt about that form adds.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, Values, starts_of_runs
from bayes_irl.tariffs.terms import ROUNDING
from bayes_irl.usage.balance import final_overage
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.state import CYCLE_LENGTH, FIRST_ALERT, LAST_ALERT, QUOTA, State, spend

# Columns of a state: the price that the last bill leaves in mind, and that of the bill before.
BILLED_PRICE, EARLIER_PRICE = "(billed price)", "(earlier price)"


class Felt(NamedTuple):
    """How a day's usage seems to be priced."""

    free: Values  # the usage before any price is felt
    price: Values  # from there to the quota's end
    reacts: Values  # the share of the real price that is felt past the quota, if that is more


def _quota(state: State) -> Floats:
    """The cycle's whole quota; 0 for an unlimited one. Without one there is no alert or pace."""
    quota = state.columns.get(QUOTA, state.quota_left)
    return np.where(np.isfinite(quota), quota, 0.0)


def _positive(amount: Floats) -> Floats:
    """As a divisor, where an amount of 0 makes the result moot."""
    return np.where(amount > 0, amount, 1.0)


def _overage(state: State) -> Values:
    return 0.0 if state.overage is None else state.overage


@dataclass(frozen=True)
class LastBill:
    """All through a cycle they feel the price at which the last one ended.

    ramp: the share of a cycle's usage that must be overage for that price to be felt in full. At 1
        they go by the average price of their usage.
    memory: the weight of the bills before the last.
    reacts: whether they also heed the price once this cycle's quota is spent.
    earlier: whether they had bills before their record, which are taken to be like those in it.
    delay: the days into a cycle after which the last bill arrives.
    half_life: the days in which it is half forgotten, until the next; 0 if it never is.
    """

    ramp: float = 0.0
    memory: float = 0.0
    reacts: bool = False
    earlier: bool = False
    delay: int = 0
    half_life: float = 0.0

    NAME: ClassVar[str] = "goes_by_last_bill"
    WORDS: ClassVar[str] = "goes by the last bill"
    OPTIONS: ClassVar[dict[str, tuple[Any, ...]]] = {
        "reacts": (False, True),
        "earlier": (False, True),
        "delay": (0, 3, 5, 7, 10),
        "half_life": (0.0, 10.0, 20.0, 40.0),
        "ramp": (0.0, 0.1, 0.2, 0.4, 1.0),
        "memory": (0.0, 0.3, 0.5, 0.7),
    }

    @property
    def form_error(self) -> float:
        """What older bills hold back passes in part for a lower level."""
        return 0.6 if self.memory else 0.35

    def felt(self, state: State) -> Felt:
        length = state.columns.get(CYCLE_LENGTH, state.days_left)
        age = np.asarray(length - state.days_left - self.delay)
        last, before = (state.columns.get(name, 0.0) for name in (BILLED_PRICE, EARLIER_PRICE))
        price = np.where(age < 0, before, last)
        if self.half_life:
            price = price * 0.5 ** (age % length / self.half_life)
        return Felt(np.where(price > 0, 0.0, state.quota_left), price, self.reacts)

    def _lesson(self, state: State, overage: Values) -> Floats:
        """The price that one bill with this overage shows."""
        marginal = state.marginal_price(overage) * (np.asarray(overage) > 0)
        if not self.ramp:
            return np.asarray(marginal)
        average = state.charges(overage) / _positive(_quota(state) + overage)
        return np.minimum(average / self.ramp, np.maximum(marginal, average))

    def after(self, state: State, overage: Values) -> dict[str, Floats]:
        """The columns once a cycle on the terms of `state` has ended with this overage."""
        before = state.columns.get(BILLED_PRICE, 0.0)
        after = self._blended(before, self._lesson(state, overage))
        return {BILLED_PRICE: after, EARLIER_PRICE: before + 0 * after}

    def _blended(self, before: Values, lesson: Floats) -> Floats:
        return np.asarray(self.memory * before + (1 - self.memory) * lesson)

    def on_record(self, usage: DailyStates) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """The columns on each day, and by customer after their last cycle."""
        last_days = usage.cycle_bounds[1:] - 1
        lessons = self._lesson(usage.cycle_state.take(last_days), final_overage(usage))
        owner = usage.customer[last_days]
        usual = np.bincount(owner, lessons) / np.bincount(owner)
        billed, is_first = usual[owner] * self.earlier, starts_of_runs(owner)
        cycles, is_last = np.flatnonzero(is_first), np.append(is_first[1:], True)
        while len(cycles := cycles[~is_last[cycles]]):
            billed[cycles + 1] = self._blended(billed[cycles], lessons[cycles])
            cycles = cycles + 1
        earlier, days = np.where(is_first, billed, np.roll(billed, 1)), np.diff(usage.cycle_bounds)
        after = self._blended(billed, lessons)
        return (
            {BILLED_PRICE: billed.repeat(days), EARLIER_PRICE: earlier.repeat(days)},
            {BILLED_PRICE: after[is_last], EARLIER_PRICE: billed[is_last]},
        )


@dataclass(frozen=True)
class Alerts:
    """They feel some of the price once they are told that a share of the quota is used.

    first, last: those shares, on a plan that lists no alerts of its own.
    weight: the share of the price that is felt from the last alert on; all of it, past the quota.
    early: the share of that which is felt from the first.
    at_once: whether an alert tells on the same day, and not only from the next morning.
    half_life: the further share of the quota over which an alert, or the quota's end, is half
        forgotten; 0 if it never is.
    """

    last: float = 0.8
    weight: float = 1.0
    first: float = 0.5
    early: float = 0.0
    at_once: bool = False
    half_life: float = 0.0

    NAME: ClassVar[str] = "goes_by_alerts"
    WORDS: ClassVar[str] = "goes by alerts"
    form_error: ClassVar[float] = 0.3
    OPTIONS: ClassVar[dict[str, tuple[Any, ...]]] = {
        "last": (0.5, 0.6, 0.7, 0.75, 0.8, 0.9),
        "weight": (0.35, 0.5, 0.7, 1.0),
        "early": (0.0, 0.5),
        "at_once": (False, True),
        "half_life": (0.0, 0.1, 0.2, 0.5),
    }

    def felt(self, state: State) -> Felt:
        quota, left = _quota(state), state.quota_left
        alerts = [(LAST_ALERT, self.last, self.weight)]
        if self.early:
            alerts.insert(0, (FIRST_ALERT, self.first, self.early * self.weight))
        used = quota - left + _overage(state)
        free, weight = left, np.zeros(())
        for column, usual, own in alerts:
            listed = state.columns.get(column, np.nan)
            until = np.where(np.isnan(listed), usual, listed) * quota - used
            if self.at_once:
                weight = np.where(weight > 0, weight, own)
                free = np.minimum(free, np.maximum(until, 0.0))
            weight = np.where(until <= 0, own * self._remembered(-until, quota), weight)
            free = np.where(until <= 0, 0.0, free)
        past_quota = self._remembered(_overage(state), quota) * (self.at_once | (left <= 0))
        price = weight * state.marginal_price(_overage(state))
        return Felt(free, price, np.where(quota > 0, past_quota, 1.0))

    def _remembered(self, since: Values, quota: Floats) -> Values:
        if not self.half_life:
            return 1.0
        return np.asarray(0.5 ** (np.maximum(since, 0) / (self.half_life * _positive(quota))))


@dataclass(frozen=True)
class Pace:
    """They feel the price when they are using up the quota too fast.

    rule: what they go by. Under the first two they feel it all day, by their lead over an even
        pace: in usage `so far`, or in what is left for the days `to come`. Under the others they
        feel it on usage past an even `line`, or past a `ration` of what is left.
    ramp: the range of leads, as shares, over which the price comes to be felt in full.
    margin: the lead in the middle of that range, in ramps; or with no ramp, in fifths.
    wait: the least number of days over which they spread their usage so far.
    reacts: whether they feel all of the price past the quota, whatever their lead.
    """

    rule: str = "so far"
    ramp: float = 0.0
    margin: float = 0.0
    wait: int = 1
    reacts: bool = True

    NAME: ClassVar[str] = "paces_by_rule"
    WORDS: ClassVar[str] = "paces by a rule of thumb"
    form_error: ClassVar[float] = 0.3
    OPTIONS: ClassVar[dict[str, tuple[Any, ...]]] = {
        "ramp": (0.0, 0.2, 0.4, 0.7, 1.0),
        "margin": (-0.5, 0.0, 0.25, 0.5),
        "rule": ("so far", "to come", "line", "ration"),
        "wait": (1, 3, 5, 10),
        "reacts": (False, True),
    }

    def felt(self, state: State) -> Felt:
        left, days_left = state.quota_left, state.days_left
        price = state.marginal_price(_overage(state))
        if self.rule == "ration":
            return Felt(left / days_left, price, 1.0)
        length = state.columns.get(CYCLE_LENGTH, days_left)
        daily = _positive(_quota(state)) / length
        if self.rule == "line":
            return Felt(spend(left, daily * (days_left - 1)), price, 1.0)
        covered = np.where(np.isfinite(left), (left - _overage(state)) / daily, length)  # days
        lead = 1 - covered / days_left
        if self.rule == "so far":
            lead = (length - covered) / np.maximum(length - days_left, self.wait) - 1
        weight = 1.0 * (lead > self.margin / 5 + ROUNDING)
        if self.ramp:
            weight = np.clip(lead / self.ramp - self.margin + 0.5, 0, 1)
        weight = weight * (length > days_left)
        reacts = np.where(_quota(state) > 0, self.reacts, 1.0)
        return Felt(np.where(weight > 0, 0.0, left), weight * price, reacts)


Cue = LastBill | Alerts | Pace
CUES: dict[str, type[Cue]] = {cue.NAME: cue for cue in (LastBill, Alerts, Pace)}


def usual_cues(usage: DailyStates) -> list[Cue]:
    """Those that these plans can give, in the forms from which a search starts."""
    if not (np.isfinite(usage.quotas) & (usage.quotas > 0)).any():
        return [LastBill()] if usage.has_tiers else []
    alerts = Alerts()
    first, last = (np.asarray(usage.cycle_state.columns[k]) for k in (FIRST_ALERT, LAST_ALERT))
    if not np.isnan(last).all():
        first, last = (np.nanquantile(own, 0.5, method="lower") for own in (first, last))
        alerts = Alerts(last=float(last), first=float(first))
    return [LastBill(), alerts, Pace()]


def felt_on_record(cue: Cue, usage: DailyStates) -> Felt:
    state = usage.cycle_state
    if isinstance(cue, LastBill):
        state = state.with_columns(cue.on_record(usage)[0])
    return cue.felt(state)
