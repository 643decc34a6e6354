"""`Policy`, and the one of the paper's experiments."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayes_irl.api.questions import PlanQuestions
from bayes_irl.api.usage import Usage, usage_from
from bayes_irl.arrays import Floats
from bayes_irl.errors import InputError, require_count, require_number
from bayes_irl.inference.specification import Specification
from bayes_irl.policy.columns import require_read
from bayes_irl.policy.density import require_proper
from bayes_irl.policy.foresight.planner import with_foresight
from bayes_irl.policy.interface import KnownPolicy
from bayes_irl.policy.paper import Options, PaperFamily, PaperPolicy, family_for
from bayes_irl.policy.simulation import simulate
from bayes_irl.policy.terms import FORESIGHT, Term, as_terms, require_terms_for
from bayes_irl.policy.utility import Reference, Utility, coefficients_of, utility_from
from bayes_irl.seeds import Seed, generator
from bayes_irl.tariffs.plan import Plan, as_plans
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.state import State

Price = ArrayLike | Plan


class Moments(NamedTuple):
    """Of one day's usage, idle days included."""

    mean: Floats
    variance: Floats
    overage: Floats


@dataclass(frozen=True)
class Policy(PlanQuestions):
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
        if self.utility.beta < family.least_beta:
            raise InputError(
                f"beta must be at least {family.least_beta:g}, or usage grows without bound."
            )

    @property
    def _policy(self) -> PaperPolicy:
        return self._family.policy(coefficients_of(self.utility))

    @property
    def _source(self) -> KnownPolicy:
        return KnownPolicy(self._family, coefficients_of(self.utility))

    def log_partition(
        self, q: ArrayLike, d: ArrayLike, price: Price, **columns: ArrayLike
    ) -> Floats:
        """log Z, the log of the reference's integral of exp(utility); with foresight, V."""
        return self._policy.value(self._state(q, d, price, columns))[()]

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
        state = self._state(q, d, price, columns)
        return self._policy.log_density(state, np.asarray(a, float), np.asarray(pack, float))[()]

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
            self._family,
            coefficients_of(self.utility),
            as_plans(plan),
            require_count("cycles", cycles),
            require_count("customers", customers),
            generator(seed),
            columns or {},
        )
        return usage_from(states)

    def _options(
        self, q: ArrayLike, d: ArrayLike, price: Price, columns: Mapping[str, ArrayLike]
    ) -> Options:
        options = self._policy.options(self._state(q, d, price, columns))
        require_proper(options.log_partition)
        return options

    def _state(
        self, q: ArrayLike, d: ArrayLike, price: Price, columns: Mapping[str, ArrayLike]
    ) -> State:
        require_read(self._family, columns, besides=("overage", "throttled"))
        unit_price = price.price if isinstance(price, Plan) else price
        given = {**columns, "quota_left": q, "days_left": d, "price": unit_price}
        named = {name: _as_numbers(name, values) for name, values in given.items()}
        for name in ("quota_left", "days_left", "price", "overage"):
            if not np.all(named.get(name, 0) >= 0):
                raise InputError(f"Each {name.replace('_', ' ')} must be a number from 0 up.")
        if self.foresight and np.any(named["days_left"] % 1 != 0):
            raise InputError("With foresight, the days left must be whole numbers.")
        state = State.from_named(named)
        if not isinstance(price, Plan):
            return state
        require_terms_for(self._family.terms, [price])
        overage = named.get("overage", 0.0)
        on_plan = State.on_plan(price, state.quota_left, state.days_left, overage)
        return replace(on_plan, columns=state.columns)


def _as_numbers(name: str, values: ArrayLike) -> Floats:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"The {name.replace('_', ' ')} must be a number or an array of them."
        ) from None


def fitted_policy(spec: Specification, usage: DailyStates, means: Mapping[str, float]) -> Policy:
    """The front for a model's policy on these data, at these coefficients."""
    coefficients, foresight = dict(means), spec.foresight
    if isinstance(foresight, str):
        foresight = float(special.expit(coefficients.pop(FORESIGHT.name)))
    quota_cap = spec.family(usage).quota_cap
    return Policy(utility_from(coefficients), spec.spliced, spec.terms, quota_cap, foresight)


def known_policy(policy: Policy) -> KnownPolicy:
    """What the front holds."""
    return policy._source  # noqa: SLF001


# The paper sets its reference equal to its utility.
PAPER_POLICY = Policy(
    Utility(mu=0.018, beta=0.00125, gamma=0.0005, eta=0.1666, kappa=0.0007),
    Reference(mu=0.018, beta=0.00125, gamma=0.0005, eta=0.1666, nu=0.05),
)
PAPER_PLAN = Plan("basic", fee=20, quota=600, price=0.55)
