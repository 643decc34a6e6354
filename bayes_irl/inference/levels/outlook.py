"""What a fit's customers will want to use, from what their record shows that they wanted."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from bayes_irl.arrays import Floats, Places, Values
from bayes_irl.inference.levels import fortnights
from bayes_irl.inference.levels.fortnights import Fortnights
from bayes_irl.inference.levels.own import OwnLevels, Periods
from bayes_irl.inference.levels.shared import Shared, SharedLevel
from bayes_irl.inference.levels.wanted import WantedDays
from bayes_irl.policy.interface import PolicyFamily
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.future import Future
from bayes_irl.usage.state import State

_FOR_THE_SIZES = 300  # customers


@dataclass(frozen=True)
class Levels:
    """`shared` has a row for each path. Its fortnights are counted from the time `origin`, or in a
    record without dates from each customer's last day.

    The covariates that are `given` for the future are taken out of the record, and put back in.
    """

    family: PolicyFamily
    origin: int | None
    given: tuple[str, ...]
    profile: Floats
    own: OwnLevels
    shared: Shared

    @classmethod
    def of(
        cls,
        family: PolicyFamily,
        usage: DailyStates,
        coefficients: Floats,
        given: tuple[str, ...],
        until: int,
        paths: int,
        rng: np.random.Generator,
    ) -> "Levels":
        """From customers who stand for all, under one draw. It reaches to the time `until`."""
        origin = int(usage.times.max()) + 1 if usage.ledger.is_dated else None
        count = fortnights.count_for(usage.times - _origins(usage, origin)[usage.customer])
        days = _wanted_days(family, usage, coefficients, given)
        profile = days.profile()
        record = _fortnights(days.without(profile), _origins(usage, origin), count)
        shared = SharedLevel.unseen(count) if origin is None else SharedLevel.of(record)
        some = np.sort(rng.permutation(np.flatnonzero(record.usual > 0))[:_FOR_THE_SIZES])
        own = OwnLevels.of(record.of_customers(some), shared.on_record)
        ahead = until - int(_origins(usage, origin).min())
        return cls(family, origin, given, profile, own, shared.draws(ahead, paths, rng))

    def wanted(
        self, future: Future, past: DailyStates, coefficients: Floats, normal: Floats
    ) -> Floats:
        """Shaped (paths, days of the future), and even within a cycle but for the covariates.

        `past` has the days of the future's customers, and `coefficients` draws of theirs, each for
        as many paths in a row. `normal` is shaped (paths, customers, 1 + the most cycles).
        """
        count, cycles = len(self.own.shared.season), future.record.cycles
        on_record = _wanted_days(self.family, past, coefficients, self.given).without(self.profile)
        record = _fortnights(on_record, _origins(past, self.origin), count)
        at, shape = (cycles.customer, future.turn), (len(past.customers), normal.shape[-1] - 1)
        begins, days = np.zeros(shape, np.int64), np.ones(shape, np.int64)
        begins[at] = cycles.begins - _origins(past, self.origin)[cycles.customer]
        days[at] = cycles.held
        shares = fortnights.shares(begins, days, -count, self.shared.season.shape[1] - count)
        daily = self.own.draws(record, Periods(shares, days), self.shared, normal)
        wanted = future.record.by_day(daily[:, at[0], at[1]])
        if not self.given:
            return wanted
        owner, columns = future.record.customer, future.covariates
        factor = _factor(self.family, coefficients, owner, columns, self.given)
        return np.asarray(wanted * factor.repeat(len(normal) // len(coefficients), axis=0))


def _origins(usage: DailyStates, origin: int | None) -> Places:
    """By customer."""
    if origin is None:
        return usage.times[usage.customer_bounds[1:] - 1] + 1
    return np.full(len(usage.customers), origin)


def _wanted_days(
    family: PolicyFamily, usage: DailyStates, coefficients: Floats, given: tuple[str, ...]
) -> WantedDays:
    """Without the effect of the given covariates."""
    usage = family.described(usage)
    wanted = family.wanted(usage, coefficients)
    if given:
        columns = usage.state({*given}).columns
        wanted /= _factor(family, coefficients, usage.customer, columns, given)
    return WantedDays.of(usage, wanted)


def _fortnights(days: WantedDays, origins: Places, count: int) -> Fortnights:
    time = days.time - origins[days.customer]
    return Fortnights.of(days.customer, time, days.usage, len(origins), count)


def _factor(
    family: PolicyFamily,
    coefficients: Floats,
    owner: Places,
    columns: Mapping[str, Values],
    given: Collection[str],
) -> Floats:
    """By draw and day, what the given covariates multiply usage by."""
    state, shift = State(0.0, 0.0, 0.0, columns=columns), np.zeros((len(coefficients), len(owner)))
    for term in family.terms:
        if term.on == "slope" and term.column in given:
            slope = coefficients[..., family.names.index(term.name)]
            shift += slope[:, owner] * family.feature(term, state)
    return np.exp(shift)
