"""One customer's policy: the paper's `Policy`, and the `real` model's `FittedPolicy`."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike

from bayes_irl.api.questions import PlanQuestions
from bayes_irl.api.usage import Usage, usage_from
from bayes_irl.arrays import Floats
from bayes_irl.errors import InputError, require_count, require_number
from bayes_irl.policy.columns import require_read
from bayes_irl.policy.density import require_proper
from bayes_irl.policy.foresight.planner import with_foresight
from bayes_irl.policy.interface import DailyPolicy, KnownPolicy
from bayes_irl.policy.known import kinds, paper_form, require_bounded
from bayes_irl.policy.moments import Moments, idle_probability, moments
from bayes_irl.policy.paper import Options, PaperFamily, PaperPolicy, family_for
from bayes_irl.policy.real.coefficients import CALENDAR, CAP
from bayes_irl.policy.simulation import simulate
from bayes_irl.policy.terms import Term, as_terms, require_terms_for
from bayes_irl.policy.utility import Reference, Utility, coefficients_of
from bayes_irl.seeds import Seed, generator
from bayes_irl.tariffs.plan import Plan, as_plans
from bayes_irl.tariffs.terms import ROUNDING
from bayes_irl.usage.daily import WEEKDAY
from bayes_irl.usage.state import QUOTA, State

Price = ArrayLike | Plan


class BasePolicy(PlanQuestions):
    """What any one customer's policy answers."""

    @property
    @abstractmethod
    def _source(self) -> KnownPolicy: ...

    @property
    @abstractmethod
    def _plans_ahead(self) -> bool: ...

    @abstractmethod
    def _as_read(self, columns: Mapping[str, ArrayLike]) -> Mapping[str, ArrayLike]:
        """The user's columns, checked, under the names by which the policy reads them."""

    @property
    def _policy(self) -> DailyPolicy:
        family, coefficients = self._source
        return family.policy(coefficients)

    def logp(
        self,
        a: ArrayLike,
        q: ArrayLike,
        d: ArrayLike,
        price: Price,
        *,
        pack: ArrayLike = 0,
        **columns: ArrayLike,
    ) -> Floats:
        """The log probability of an idle day at a = 0, and the log density elsewhere.

        On a plan with packs, it is joint with the purchase of a `pack` of that size, or of none.
        """
        sizes = [0, *(size for size, _ in getattr(price, "packs", ()))]
        if not np.isin(pack, sizes).all():
            raise InputError(f"`pack` must be the size of a pack on offer, or 0: one of {sizes}.")
        state, usage = self._state(q, d, price, columns), _as_numbers("usage", a)
        density = self._policy.log_density(state, usage, np.asarray(pack, float))
        most = np.where(
            np.isinf(state.price), (state.quota_left + np.asarray(pack)) * (1 + ROUNDING), np.inf
        )
        density = np.where((usage < 0) | (usage > most) | np.isinf(usage), -np.inf, density)
        return np.where(np.isnan(usage), np.nan, density)[()]

    def idle_probability(
        self, q: ArrayLike, d: ArrayLike, price: Price, **columns: ArrayLike
    ) -> Floats:
        """P(a = 0), the paper's ν."""
        return idle_probability(self._policy, self._state(q, d, price, columns))[()]

    def moments(self, q: ArrayLike, d: ArrayLike, price: Price, **columns: ArrayLike) -> Moments:
        """The mean and variance of the day's usage, and its mean overage."""
        return moments(self._policy, self._state(q, d, price, columns))

    def sample(
        self, q: ArrayLike, d: ArrayLike, price: Price, *, seed: Seed = None, **columns: ArrayLike
    ) -> Floats:
        """One day's usage for each state."""
        state = self._state(q, d, price, columns)
        return self._policy.day(state, generator(seed).random(state.shape)).usage[()]

    def simulate(
        self,
        plan: Plan | Iterable[Plan],
        cycles: int = 1,
        customers: int = 1,
        seed: Seed = None,
        *,
        columns: Mapping[str, ArrayLike] | None = None,
    ) -> Usage:
        """Consecutive cycles for each customer; several plans are dealt to them in turn.

        `columns` feeds extra terms, with arrays that broadcast to (customers, days in all).
        """
        if not isinstance(columns, Mapping | None):
            raise InputError('Give columns by name, as in {"temperature": values}.')
        states = simulate(
            *self._source,
            as_plans(plan),
            require_count("cycles", cycles),
            require_count("customers", customers),
            generator(seed),
            columns or {},
        )
        return usage_from(states)

    def _state(
        self, q: ArrayLike, d: ArrayLike, price: Price, columns: Mapping[str, ArrayLike]
    ) -> State:
        columns = self._as_read(columns)
        unit_price = price.price if isinstance(price, Plan) else price
        given = {**columns, "quota_left": q, "days_left": d, "price": unit_price}
        named = {name: _as_numbers(name, values) for name, values in given.items()}
        for name in ("quota_left", "days_left", "price", "overage"):
            if not np.all(named.get(name, 0) >= 0):
                raise InputError(f"Each {name.replace('_', ' ')} must be a number from 0 up.")
        if self._plans_ahead and np.any(named["days_left"] % 1 != 0):
            raise InputError("With foresight, the days left must be whole numbers.")
        state = State.from_named(named)
        if not isinstance(price, Plan):
            return state
        require_terms_for(self._source.family.terms, [price])
        overage = named.get("overage", 0.0)
        on_plan = State.on_plan(price, state.quota_left, state.days_left, overage)
        if on_plan.overage is None and QUOTA in self._source.family.columns:
            on_plan = replace(on_plan, overage=overage)
        return replace(on_plan, columns={**on_plan.columns, **state.columns})


@dataclass(frozen=True, repr=False)
class FittedPolicy(BasePolicy):
    """One customer's policy under the `real` model, from `Fit.policy`.

    The methods take what those of a `Policy` do, and a `weekday`, from 0 for Monday. They describe
    a day at the customer's usual level, and by default the week's average day. At a hard cap,
    `logp` is the log probability of reaching it. `simulate` lets the level move from day to day.
    """

    _known: KnownPolicy

    @property
    def coefficients(self) -> Mapping[str, float]:
        """By their names in the summary; and `foresight`, `heeds` and `cue`, which are the kind."""
        return MappingProxyType(self._known.coefficients)

    @property
    def kind(self) -> str:
        """The customer's way of responding to price, such as "plans ahead"."""
        return kinds(*self._known)[0]

    @property
    def _source(self) -> KnownPolicy:
        return self._known

    @property
    def foresight(self) -> float:
        """The weight that the customer gives to the rest of the cycle."""
        return self.coefficients["foresight"]

    @property
    def _plans_ahead(self) -> bool:
        return self.foresight > 0

    def _as_read(self, columns: Mapping[str, ArrayLike]) -> Mapping[str, ArrayLike]:
        worked_out = [WEEKDAY, QUOTA, *(str(term.column) for term in (*CALENDAR, CAP))]
        require_read(self._known.family, columns, ("overage", "weekday"), worked_out)
        if "weekday" not in columns:
            return columns
        if not np.isin(weekday := _as_numbers("weekday", columns["weekday"]), range(7)).all():
            raise InputError("A weekday is a whole number from 0 for Monday to 6 for Sunday.")
        return {**columns, WEEKDAY: weekday}

    def __repr__(self) -> str:
        shown = (f"{name}={self.coefficients[name]:.3g}" for name in ("scale", "sensitivity"))
        return f"<FittedPolicy of a customer who {self.kind}: {', '.join(shown)}, ...>"


@dataclass(frozen=True)
class Policy(BasePolicy):
    """Daily usage drawn from π ∝ reference × exp(utility). No reference means the flat one.

    The methods take quota left `q`, days left `d`, the overage `price` and any columns that
    extra terms read, and broadcast as NumPy does. κ sees the quota capped at `quota_cap`;
    without one, it sees an unlimited quota as 0.

    For tiers, packs or throttling, give the `Plan` as the price, and any `overage` so far in the
    cycle. `q` is then before the day's pack, and the figures average over the choice of one.

    `foresight` is the weight δ, from 0 to 1, that the customer gives to the rest of the cycle.
    """

    utility: Utility
    reference: Reference | None = None
    terms: Sequence[str | Term] = ()
    quota_cap: float | None = None
    foresight: float = 0.0
    _family: PaperFamily = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.utility, Utility):
            raise InputError("A policy needs a Utility(mu=, beta=, ...).")
        object.__setattr__(self, "terms", as_terms(self.terms))
        family = family_for(self.utility.extra, self.terms, self.reference, self.quota_cap)
        object.__setattr__(self, "foresight", require_number("foresight", self.foresight))
        if not 0 <= self.foresight <= 1:
            raise InputError(f"foresight must be a number from 0 to 1; got {self.foresight:g}.")
        object.__setattr__(self, "_family", with_foresight(family, self.foresight))
        require_bounded(family, self.utility.beta)

    @property
    def _policy(self) -> PaperPolicy:
        return self._family.policy(coefficients_of(self.utility))

    @property
    def _source(self) -> KnownPolicy:
        return KnownPolicy(self._family, coefficients_of(self.utility))

    @property
    def _plans_ahead(self) -> bool:
        return self.foresight > 0

    def _as_read(self, columns: Mapping[str, ArrayLike]) -> Mapping[str, ArrayLike]:
        require_read(self._family, columns, besides=("overage", "throttled"))
        return columns

    def log_partition(
        self, q: ArrayLike, d: ArrayLike, price: Price, **columns: ArrayLike
    ) -> Floats:
        """log Z, the log of the reference's integral of exp(utility); with foresight, V."""
        return self._policy.value(self._state(q, d, price, columns))[()]

    def idle_probability(
        self, q: ArrayLike, d: ArrayLike, price: Price, **columns: ArrayLike
    ) -> Floats:
        """P(a = 0), the paper's ν."""
        return self._options(q, d, price, columns).mean("idle")[()]

    def splice_weight(
        self, q: ArrayLike, d: ArrayLike, price: Price, **columns: ArrayLike
    ) -> Floats:
        """P(a > q | a > 0) without a pack, the paper's ω; 0 under a hard cap."""
        density = self._policy.density(self._state(q, d, price, columns))
        return np.where(np.isinf(density.natural.kink), 0.0, density.active().moments().over)[()]

    def moments(self, q: ArrayLike, d: ArrayLike, price: Price, **columns: ArrayLike) -> Moments:
        """The mean and variance of the day's usage, and its mean overage."""
        options = self._options(q, d, price, columns)
        mean = options.mean("usage")[()]
        return Moments(mean, options.mean("square") - mean**2, options.mean("overage")[()])

    def _options(
        self, q: ArrayLike, d: ArrayLike, price: Price, columns: Mapping[str, ArrayLike]
    ) -> Options:
        options = self._policy.options(self._state(q, d, price, columns))
        require_proper(options.log_partition)
        return options


def _as_numbers(name: str, values: ArrayLike) -> Floats:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"The {name.replace('_', ' ')} must be a number or an array of them."
        ) from None


def policy_from(known: KnownPolicy) -> Policy | FittedPolicy:
    """The front for it: in the paper's words, where it can be put in them."""
    form = paper_form(known)
    return Policy(*form) if form else FittedPolicy(known)


def known_policy(policy: BasePolicy) -> KnownPolicy:
    """What the front holds."""
    return policy._source  # noqa: SLF001


# The paper sets its reference equal to its utility.
PAPER_POLICY = Policy(
    Utility(mu=0.018, beta=0.00125, gamma=0.0005, eta=0.1666, kappa=0.0007),
    Reference(mu=0.018, beta=0.00125, gamma=0.0005, eta=0.1666, nu=0.05),
)
PAPER_PLAN = Plan("basic", fee=20, quota=600, price=0.55)
