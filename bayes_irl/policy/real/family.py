"""The `real` policy, as checks and pricing see it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy import special

from bayes_irl.arrays import Floats, Mask, Places, Values, starts_of_runs
from bayes_irl.policy.density import pick
from bayes_irl.policy.glossary import REAL_GLOSSARY
from bayes_irl.policy.interface import (
    DATE_EFFECT,
    Budget,
    Coefficients,
    Day,
    Filtered,
    Outlook,
    Reach,
    ResponseEvidence,
)
from bayes_irl.policy.real import tables
from bayes_irl.policy.real.coefficients import CORE, DERIVED, KIND, WEEKDAYS, Core, Slot, slot_of
from bayes_irl.policy.real.cues import BILLED_PRICE, EARLIER_PRICE, Cue, Felt, LastBill
from bayes_irl.policy.real.kernel import loops
from bayes_irl.policy.real.tables import DATE_SD, MEMORY, DayTables
from bayes_irl.policy.terms import Term, feature
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.traits import only_charges
from bayes_irl.threads import in_threads
from bayes_irl.usage.daily import WEEKDAY, DailyStates
from bayes_irl.usage.regimes import as_they_are_now
from bayes_irl.usage.splitting import after
from bayes_irl.usage.state import QUOTA, State, spend

# Shares of a quota. A cycle that wants less is within a thousandth of what it would be if free.
_REACH, _REACH_OF_PLANNERS = 0.9, 0.5
_QUANTILES = (np.arange(64) + 0.5) / 64
# Sds of the log sensitivity, judged from simulated customers of other models, whose coverage
# `benchmarks/other_models.py` gives. Planners are seldom seen free of the price or paying in full.
_FORM_ERROR, _FORM_ERROR_OF_PLANNERS, _FORM_ERROR_ELSEWHERE = 0.08, 0.3, 0.08
_FORM_ERROR_OF_CUES_ELSEWHERE = 0.15  # a cue has one form in a fit, and that is never quite theirs


@dataclass(frozen=True)
class RealFamily:
    """A `PolicyFamily` whose level moves with its surprises. As η moves with the level, its values
    are in money. `dates` holds the shock that all shared on each date, by its number of days.
    `cues` are those by which some customers go."""

    terms: tuple[Term, ...]
    dates: Mapping[int, float] = field(default_factory=dict)
    cues: tuple[Cue, ...] = ()

    budget = Budget(pricing_draws=40, scoring_draws=120, scored_at_once=40, replicas=50)
    response = ("sensitivity", *KIND)
    glossary = REAL_GLOSSARY
    fallback = None
    has_level = True
    surplus_caveat = None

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
        read = {str(term.column) for term in self.terms} - set(WEEKDAYS)
        return {*read, WEEKDAY, QUOTA} if self.cues else {*read, WEEKDAY}

    @property
    def carried(self) -> tuple[str, ...]:
        return (*MEMORY, BILLED_PRICE, EARLIER_PRICE) if self.remembers_bills else MEMORY

    @property
    def _last_bill(self) -> LastBill | None:
        return next((cue for cue in self.cues if isinstance(cue, LastBill)), None)

    @property
    def remembers_bills(self) -> bool:
        return self._last_bill is not None

    @property
    def had_earlier_bills(self) -> bool:
        return bool(self._last_bill and self._last_bill.earlier)

    def after_bill(self, state: State, overage: Values) -> Mapping[str, Floats]:
        return self._last_bill.after(state, overage) if self._last_bill else {}

    def felt(self, state: State, cue: Values, shape: tuple[int, ...]) -> Felt | None:
        """Flat, for customers with these numbers of a cue; None if nobody has one."""
        if not np.any(cue):
            return None
        felt = Felt(np.inf, 0.0, 1.0)
        for number, own in enumerate(self.cues, 1):
            if np.any(has_it := cue == number):
                pairs = zip(own.felt(state), felt, strict=True)
                felt = Felt(*(np.where(has_it, new, old) for new, old in pairs))
        return Felt(*(tables.flat(values, shape) for values in felt))

    def for_plans(self, plans: Iterable[Plan]) -> Self:
        return self

    def feature(self, term: Term, state: State) -> Values:
        return feature(term, state, None)

    def policy(self, coefficients: Coefficients) -> "RealPolicy":
        return RealPolicy(self, coefficients)

    @staticmethod
    def eta_per_sensitivity(coefficients: Floats) -> Floats:
        """η on a usual day, over the sensitivity: the gamma density's shape over its mean."""
        core = np.array(coefficients[..., : len(CORE)], float, order="C").reshape(-1, len(CORE))
        mean_over_median, shape = loops.gammas(core).T
        ratio: Floats = shape / (core[:, Core.scale] * np.exp(mean_over_median))
        return ratio.reshape(coefficients.shape[:-1])

    def with_eta(self, coefficients: Floats, eta: Values) -> Floats:
        changed = np.array(coefficients)
        changed[..., Core.sensitivity] = eta / self.eta_per_sensitivity(coefficients)
        changed[..., self.names.index("eta")] = eta
        changed[..., self.names.index("heeds")] = 1.0
        return changed

    def value_of_money(self, coefficients: Floats) -> Floats:
        return np.ones(coefficients.shape[:-1])

    def safeguarded(self, coefficients: Floats, evidence: ResponseEvidence) -> Floats:
        """Without a credible response, customers' differences in it are noise, and are left out."""
        safe = np.array(coefficients)
        sensitivity = safe[..., Core.sensitivity]
        if evidence.is_assumed:
            sensitivity[:] = sensitivity.clip(0)
        elif evidence.is_credible:
            sensitivity[:] = evidence.floored(sensitivity)
        else:
            sensitivity[:] = evidence.typical.clip(0)
        safe[:, evidence.is_set_apart, self.names.index("heeds")] = 0.0
        return safe

    def form_errors(self, coefficients: Floats) -> tuple[Values, Values]:
        foresight = coefficients[..., self.names.index("foresight")]
        cue = coefficients[..., self.names.index("cue")].astype(int)
        of_cues = np.array([0.0, *(own.form_error for own in self.cues)])[cue]
        everywhere = _FORM_ERROR + (_FORM_ERROR_OF_PLANNERS - _FORM_ERROR) * foresight
        elsewhere = np.where(cue, _FORM_ERROR_OF_CUES_ELSEWHERE, _FORM_ERROR_ELSEWHERE)
        return np.maximum(everywhere, of_cues), elsewhere

    def quota_caveats(self, plan: Plan) -> list[str]:
        return []

    def remedy(self, check: str, pools_customers: bool) -> str:
        if pools_customers:
            return 'Let customers differ, with by="customer".'
        if check in ("daily", "calibration"):
            return (
                "Look for spikes, faulty readings and rounded values, and treat the figures as "
                "rough."
            )
        return "Add a term from a column that explains it, such as the weather or holidays."

    def calendar(self, usage: DailyStates) -> State:
        """Every day's state, with its date's shock and its last bill but no memory of the level.

        A date after the fitted ones has a shock too, of their size, which adds to the variation.
        """
        state = usage.state(self.columns)
        if self._last_bill:
            state = state.with_columns(self._last_bill.on_record(usage)[0])
        days = usage.days["date"].to_numpy("datetime64[D]").view(np.int64)
        distinct, place = np.unique(days, return_inverse=True)
        shocks = np.array([self.dates.get(day, 0.0) for day in distinct.tolist()])
        if self.dates:
            sd = np.sqrt(np.mean(np.square([*self.dates.values()])))
            state = state.with_columns({DATE_SD: sd * (days > max(self.dates))})
        return state.with_columns({DATE_EFFECT: shocks[place]})

    def described(self, usage: DailyStates) -> DailyStates:
        return as_they_are_now(usage)

    def with_history(self, usage: DailyStates, earlier: DailyStates) -> tuple[DailyStates, Mask]:
        return after(usage, as_they_are_now(earlier))

    def filtered(self, usage: DailyStates, coefficients: Floats) -> Filtered:
        state, columns = self.calendar(usage), slice(loops.DISTRIBUTION + 1)
        seen = self._observed(usage, state, coefficients, np.r_[columns, loops.AFTER : 0])
        follows = ~starts_of_runs(usage.customer)
        morning = dict(zip(MEMORY, np.roll(seen[loops.AFTER :], 1, axis=-1) * follows, strict=True))
        return Filtered(state.with_columns(morning), *seen[columns])

    def memory_after(self, usage: DailyStates) -> Mapping[str, Floats]:
        return self._last_bill.on_record(usage)[1] if self._last_bill else {}

    def wanted(self, usage: DailyStates, coefficients: Floats) -> Floats:
        nobody_responds = np.isinf(self.reach(coefficients).share).all()
        if nobody_responds and all(map(only_charges, usage.used_plans)):
            return np.tile(usage.days["usage"].to_numpy(), (len(coefficients), 1))
        columns = np.array([loops.WANTED])
        return np.asarray(self._observed(usage, self.calendar(usage), coefficients, columns)[0])

    def scaled(self, coefficients: Floats, ratio: Floats) -> Floats:
        changed = np.array(coefficients)
        changed[..., Core.scale] *= ratio
        return changed

    def reach(self, coefficients: Floats) -> Reach:
        foresight, heeds, cue = (coefficients[..., self.names.index(name)] for name in KIND)
        has_terms = (self.slots == Slot.sensitivity).any()
        responds = (heeds > 0) & ((coefficients[..., Core.sensitivity] != 0) | has_terms)
        kinds = [~responds, cue > 0, foresight > 0]
        share = np.select(kinds, [np.inf, 0.0, _REACH_OF_PLANNERS], _REACH)
        return Reach(share, acts_ahead=share < _REACH)

    def _observed(
        self, usage: DailyStates, state: State, coefficients: Floats, columns: Places
    ) -> Floats:
        """These columns of `loops.observed` come first, and then the coefficients' own axes."""
        days = DayTables.of(self.terms, state, state.shape)
        follows = 1.0 * ~starts_of_runs(usage.customer)
        blank = np.zeros((len(usage), len(MEMORY)))
        given = blank, follows, usage.days["usage"].to_numpy(), usage.bought
        sets = coefficients.shape[:-2]
        found = np.empty((len(columns), *sets, len(usage)))

        def fill(at: tuple[int, ...]) -> None:
            fitted = np.array(coefficients[at][:, : len(self.fitted)], float, order="C")
            foresight, heeds, cue = (
                coefficients[at][:, self.names.index(name)][usage.customer] for name in KIND
            )
            own = days.of_kind(foresight, heeds, self.felt(state, cue, state.shape))
            seen = loops.observed(fitted, self.slots, *own, usage.customer, *given)
            np.moveaxis(found, 0, -1)[at] = seen[:, columns]

        in_threads(fill, list(np.ndindex(sets)))
        return found


@dataclass(frozen=True)
class RealPolicy:
    """A `DailyPolicy` whose values are in money, and whose outlook is the day as it fell."""

    family: RealFamily
    coefficients: Coefficients

    @property
    def columns(self) -> set[str]:
        return self.family.columns

    @cached_property
    def _stacked(self) -> Floats:
        fitted = [np.asarray(self.coefficients[name], float) for name in self.family.fitted]
        return np.stack(np.broadcast_arrays(*fitted), axis=-1)

    def _call(self, loop: Callable[..., Floats], state: State, *more: Values) -> Floats:
        """A loop of the kernel on everything broadcast. Its columns come first."""
        sets = self._stacked.shape[:-1]
        shape = np.broadcast_shapes(sets, state.shape, *map(np.shape, more))
        days = DayTables.of(self.family.terms, state, shape)
        foresight, heeds, cue = (self.coefficients[name] for name in KIND)
        felt = self.family.felt(state, cue, shape)
        owner = np.broadcast_to(np.arange(np.prod(sets, dtype=int)).reshape(sets), shape).ravel()
        columns = loop(
            self._stacked.reshape(-1, self._stacked.shape[-1]),
            self.family.slots,
            *days.of_kind(tables.flat(foresight, shape), tables.flat(heeds, shape), felt),
            owner,
            tables.stacked([state.columns.get(name, 0.0) for name in MEMORY], shape),
            *(tables.flat(values, shape) for values in more),
        )
        return np.asarray(columns.T.reshape(columns.shape[1], *shape))

    def log_density(self, state: State, usage: Values, pack: Values = 0.0) -> Floats:
        return np.asarray(self._call(loops.observed, state, 0.0, usage, pack)[loops.LOG_DENSITY])

    def distribution(self, taken: State, usage: Floats) -> Floats:
        return np.asarray(self._call(loops.observed, taken, 0.0, usage, 0.0)[loops.DISTRIBUTION])

    def pack_shares(self, state: State) -> Floats:
        return np.asarray(special.softmax(self._call(loops.option_worths, state), axis=0))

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
        chosen = self._call(loops.chosen, taken, number)
        usage = chosen[loops.USAGE]
        memory = dict(zip(MEMORY, chosen[loops.AFTER :], strict=True))
        return Day(state, taken, usage, partial(_outlook, taken, usage, chosen[loops.LOSS]), memory)


def _outlook(taken: State, usage: Floats, loss: Floats) -> Outlook:
    overage = spend(usage, taken.quota_left)
    charges = taken.pack_cost + taken.finite_price() * overage
    for tier, knot in zip(taken.tiers, taken.tier_knots, strict=True):
        charges = charges + tier.step * spend(usage, knot)
    value = -loss - charges
    return Outlook(usage, np.zeros_like(usage), overage, charges, value, value)
