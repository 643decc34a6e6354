"""The flexible policy, as checks and pricing see it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from importlib import import_module
from types import ModuleType
from typing import ClassVar, Self

import numpy as np
from scipy import special

from bayes_irl.arrays import Floats, Places, Values, starts_of_runs
from bayes_irl.errors import InputError
from bayes_irl.policy.density import pick
from bayes_irl.policy.interface import DATE_EFFECT, Coefficients, Day, Filtered, Outlook
from bayes_irl.policy.real import tables
from bayes_irl.policy.real.coefficients import CORE, DERIVED, KIND, WEEKDAYS, Core, slot_of
from bayes_irl.policy.real.tables import FAST, MEMORY, SLOW, DayTables
from bayes_irl.policy.terms import Term, lacking
from bayes_irl.tariffs.plan import Plan
from bayes_irl.threads import in_threads
from bayes_irl.usage.daily import WEEKDAY, DailyStates
from bayes_irl.usage.state import State, spend

_RECENT = 28  # days
_QUANTILES = (np.arange(64) + 0.5) / 64


def _loops() -> ModuleType:
    """The kernel. It compiles on import, and the other presets never need it."""
    return import_module("bayes_irl.policy.real.kernel.loops")


@dataclass(frozen=True)
class RealFamily:
    """`dates` holds the shock that all customers shared on each date, by its number of days."""

    terms: tuple[Term, ...]
    dates: Mapping[int, float] = field(default_factory=dict)

    reference: ClassVar[None] = None
    quota_cap: ClassVar[float] = np.inf

    @cached_property
    def fitted(self) -> list[str]:
        """The coefficients that the kernel reads."""
        return [*CORE, *(term.name for term in self.terms)]

    @cached_property
    def names(self) -> list[str]:
        return [*self.fitted, *DERIVED]

    @cached_property
    def slots(self) -> Places:
        return np.array([slot_of(term) for term in self.terms], np.int64)

    @property
    def columns(self) -> set[str]:
        own = {str(term.column) for term in self.terms} - set(WEEKDAYS)
        return {*own, WEEKDAY}

    def with_quota_cap(self, cap: float) -> Self:
        return self

    def require_terms_for(self, plans: Iterable[Plan]) -> None:
        if missing := lacking(self.terms, plans):
            what = "packs" if "packs" in missing else "throttling"
            raise InputError(
                f"Usage on a plan with {what} cannot be predicted, as no fitted plan has {what}."
            )

    def policy(self, coefficients: Coefficients) -> "RealPolicy":
        return RealPolicy(self, coefficients)

    @staticmethod
    def eta_per_sensitivity(coefficients: Floats) -> Floats:
        """η on a usual day, over the sensitivity: the gamma density's shape over its mean."""
        own = np.array(coefficients[..., : len(CORE)], float, order="C").reshape(-1, len(CORE))
        mean_over_median, shape = _loops().gammas(own).T
        found: Floats = shape / (own[:, Core.scale] * np.exp(mean_over_median))
        return found.reshape(coefficients.shape[:-1])

    def with_eta(self, coefficients: Floats, eta: Values) -> Floats:
        changed = np.array(coefficients)
        changed[..., Core.sensitivity] = eta / self.eta_per_sensitivity(coefficients)
        changed[..., self.names.index("eta")] = eta
        changed[..., self.names.index("heeds")] = 1.0
        return changed

    def calendar(self, usage: DailyStates) -> State:
        """Every day's state, with its date's shock but no memory."""
        state = usage.state(self.columns)
        days = usage.days["date"].to_numpy("datetime64[D]").view(np.int64)
        distinct, place = np.unique(days, return_inverse=True)
        shocks = np.array([self.dates.get(day, 0.0) for day in distinct.tolist()])
        return state.with_columns({DATE_EFFECT: shocks[place]})

    def filtered(self, usage: DailyStates, coefficients: Floats) -> Filtered:
        state = self.calendar(usage)
        days = DayTables.of(self.terms, state, state.shape)
        follows = 1.0 * ~starts_of_runs(usage.customer)
        blank = np.zeros((len(usage), len(MEMORY)))
        given = blank, follows, usage.days["usage"].to_numpy(), usage.bought
        loops, sets = _loops(), coefficients.shape[:-2]
        log_density, distribution = np.empty((2, *sets, len(usage)))
        after = np.empty((len(MEMORY), *log_density.shape))

        def fill(at: tuple[int, ...]) -> None:
            own = np.array(coefficients[at][:, : len(self.fitted)], float, order="C")
            kind = (coefficients[at][usage.customer, self.names.index(name)] for name in KIND)
            found = loops.observed(own, self.slots, *days.of_kind(*kind), usage.customer, *given)
            log_density[at] = found[:, loops.LOG_DENSITY]
            distribution[at] = found[:, loops.DISTRIBUTION]
            np.moveaxis(after, 0, -1)[at] = found[:, loops.AFTER :]

        in_threads(fill, list(np.ndindex(sets)))
        last = dict(zip(MEMORY, after[..., usage.customer_bounds[1:] - 1], strict=True))
        before = dict(zip(MEMORY, np.roll(after, 1, axis=-1) * follows, strict=True))
        moves = before[FAST] + state.columns[DATE_EFFECT]
        lasting, drift = _lasting(moves, before[SLOW], usage)
        last[FAST], last[SLOW] = last[FAST] - lasting, last[SLOW] + lasting
        return Filtered(state.with_columns(before), log_density, distribution, last, {SLOW: drift})


def _lasting(moves: Floats, slow: Floats, usage: DailyStates) -> tuple[Floats, Floats]:
    """By customer, the mean of the fast moves over their last four weeks; and an sd for the level.

    Gains that predict the next day best trail a season, and make too little of it. So for a
    forecast, what has moved the level for four weeks is taken to last. And the level is uncertain
    by the root mean square of its changes from one four weeks to the next.
    """
    age = usage.customer_bounds[1:][usage.customer] - 1 - np.arange(len(usage))
    starts = np.flatnonzero(starts_of_runs(usage.customer, age // _RECENT))
    bounds = np.searchsorted(starts, usage.customer_bounds)
    lasting = np.add.reduceat(moves, starts, axis=-1)[..., bounds[1:] - 1] / _RECENT
    levels = np.add.reduceat(moves + slow, starts, axis=-1) / np.diff(starts, append=len(usage))
    changes = np.diff(levels, prepend=0.0) * ~starts_of_runs(usage.customer[starts])
    squares = np.add.reduceat(changes**2, bounds[:-1], axis=-1) / (np.diff(bounds) - 1).clip(1)
    return lasting, np.sqrt(squares).clip(max=1.0)


@dataclass(frozen=True)
class RealPolicy:
    """A `DailyPolicy` whose values are in money, and whose outlook is the day as it fell."""

    family: RealFamily
    coefficients: Coefficients

    eta: ClassVar[float] = 1.0
    habit: ClassVar[float] = 0.0

    @property
    def columns(self) -> set[str]:
        return self.family.columns

    @cached_property
    def _stacked(self) -> Floats:
        own = [np.asarray(self.coefficients[name], float) for name in self.family.fitted]
        return np.stack(np.broadcast_arrays(*own), axis=-1)

    def _call(self, loop: str, state: State, *more: Values) -> Floats:
        """A loop of the kernel on everything broadcast. Its columns come first."""
        sets = self._stacked.shape[:-1]
        shape = np.broadcast_shapes(sets, state.shape, *map(np.shape, more))
        days = DayTables.of(self.family.terms, state, shape)
        kind = (tables.flat(self.coefficients[name], shape) for name in KIND)
        owner = np.broadcast_to(np.arange(np.prod(sets, dtype=int)).reshape(sets), shape).ravel()
        found = getattr(_loops(), loop)(
            self._stacked.reshape(-1, self._stacked.shape[-1]),
            self.family.slots,
            *days.of_kind(*kind),
            owner,
            tables.stacked([state.columns.get(name, 0.0) for name in MEMORY], shape),
            *(tables.flat(values, shape) for values in more),
        )
        return np.asarray(found.T.reshape(found.shape[1], *shape))

    def log_density(self, state: State, usage: Values, pack: Values = 0.0) -> Floats:
        return np.asarray(self._call("observed", state, 0.0, usage, pack)[_loops().LOG_DENSITY])

    def distribution(self, taken: State, usage: Floats) -> Floats:
        return np.asarray(self._call("observed", taken, 0.0, usage, 0.0)[_loops().DISTRIBUTION])

    def pack_shares(self, state: State) -> Floats:
        return np.asarray(special.softmax(self._call("option_worths", state), axis=0))

    def value(self, state: State) -> Floats:
        days = (self.day(state, np.array(number)) for number in _QUANTILES)
        return np.asarray(np.mean([day.outlook().value for day in days], axis=0))

    def day(self, state: State, number: Floats, pack_number: Floats | None = None) -> Day:
        taken = state
        if state.packs:
            shares = self.pack_shares(state)
            shape = np.broadcast_shapes(shares.shape[1:], np.shape(number))
            shares = np.array([np.broadcast_to(share, shape) for share in shares])
            if pack_number is None:
                option, number = pick(shares, number)
            else:
                option, _ = pick(shares, pack_number)
            taken = state.with_pack(option)
        found, loops = self._call("chosen", taken, number), _loops()
        usage = found[loops.USAGE]
        memory = dict(zip(MEMORY, found[loops.AFTER :], strict=True))
        return Day(state, taken, usage, partial(_outlook, taken, usage, found[loops.LOSS]), memory)


def _outlook(taken: State, usage: Floats, loss: Floats) -> Outlook:
    overage = spend(usage, taken.quota_left)
    charges = taken.pack_cost + taken.finite_price() * overage
    for tier, knot in zip(taken.tiers, taken.tier_knots, strict=True):
        charges = charges + tier.step * spend(usage, knot)
    value = -loss - charges
    return Outlook(usage, np.zeros_like(usage), overage, charges, value, value)
