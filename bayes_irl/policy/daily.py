"""A utility and a reference, and the distribution of daily usage that they imply."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayes_irl.errors import InputError, require_count, require_number
from bayes_irl.plans import Plan, as_plans
from bayes_irl.policy import tariff
from bayes_irl.policy.family import Family, Mixture, Reference
from bayes_irl.policy.kernel import Floats
from bayes_irl.policy.law import require_proper
from bayes_irl.policy.sampler import Seed, generator, run_day
from bayes_irl.policy.simulation import simulate
from bayes_irl.policy.terms import IDLE, OPTIONAL, PAPER, STANDARD, State, Term, as_terms
from bayes_irl.policy.usage import Usage

Price = ArrayLike | Plan


@dataclass(frozen=True)
class Utility:
    """The coefficients of r = μa - βa²/2 + γad - ηp(a - q)₊ + (κq + idle)·1[a = 0].

    `extra` holds those of any further terms, by name.
    """

    mu: float
    beta: float
    gamma: float = 0.0
    eta: float = 0.0
    kappa: float = 0.0
    idle: float = 0.0
    extra: Mapping[str, float] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        for name in STANDARD:
            object.__setattr__(self, name, require_number(name, getattr(self, name)))
        if not isinstance(self.extra, Mapping) or set(self.extra) & set(STANDARD):
            raise InputError("`extra` must map the names of extra terms to their coefficients.")
        extra = {name: require_number(name, value) for name, value in self.extra.items()}
        object.__setattr__(self, "extra", extra)

    @classmethod
    def _from(cls, coefficients: Mapping[str, float]) -> "Utility":
        standard = {name: coefficients.get(name, 0.0) for name in STANDARD}
        return cls(**standard, extra={k: v for k, v in coefficients.items() if k not in STANDARD})

    @property
    def _coefficients(self) -> dict[str, float]:
        return {**{name: getattr(self, name) for name in STANDARD}, **self.extra}


class Moments(NamedTuple):
    """Of one day's usage, idle days included."""

    mean: Floats
    variance: Floats
    overage: Floats


def family_for(
    extra: Iterable[str], terms: Iterable[str | Term], reference: Any, quota_cap: float | None
) -> Family:
    """The standard terms and one for each `extra` coefficient: from `terms`, or built in."""
    if not isinstance(reference, Reference | None):
        raise InputError("The reference must be a Reference, or None for the flat one.")
    if quota_cap is not None:
        quota_cap = require_number("quota_cap", quota_cap, least=0)
    given = {term.name: term for term in as_terms(terms)}
    known = OPTIONAL | given
    if unmatched := (set(extra) - set(known)) | (set(given) - set(extra)):
        raise InputError(
            f"{min(unmatched)!r} needs both a coefficient in `extra` and a Term in `terms`."
        )
    return Family((*PAPER, IDLE, *(known[name] for name in extra)), reference, quota_cap)


@dataclass(frozen=True)
class DailyPolicy:
    """Daily usage drawn from π ∝ reference × exp(utility). No reference means the flat one.

    The methods take quota left `q`, days left `d`, the overage `price` and any columns that
    extra terms read, and broadcast as NumPy does. κ sees the quota capped at `quota_cap`;
    without one, it sees an unlimited quota as 0.

    For tiers, packs or throttling, give the `Plan` as the price, and any `overage` so far in the
    cycle. `q` is then before the day's pack, and the figures average over the choice of one.
    """

    utility: Utility
    reference: Reference | None = None
    terms: Sequence[str | Term] = ()
    quota_cap: float | None = None
    _family: Family = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.utility, Utility):
            raise InputError("A policy needs a Utility(mu=, beta=, ...).")
        object.__setattr__(self, "terms", as_terms(self.terms))
        family = family_for(self.utility.extra, self.terms, self.reference, self.quota_cap)
        object.__setattr__(self, "_family", family)
        if self.utility.beta < family.least_beta:
            raise InputError(
                f"beta must be at least {family.least_beta:g}, or usage grows without bound."
            )

    def log_partition(self, q: ArrayLike, d: ArrayLike, price: Price, **columns: Any) -> Floats:
        """log Z, the log of the reference's integral of exp(utility)."""
        return self._mixture(q, d, price, columns, proper=False).log_partition[()]

    def logp(
        self,
        a: ArrayLike,
        q: ArrayLike,
        d: ArrayLike,
        price: Price,
        *,
        pack: Any = 0,
        **columns: Any,
    ) -> Floats:
        """The log probability of an idle day at a = 0, and the log density elsewhere.

        On a plan with packs, it is joint with the purchase of a `pack` of that size, or of none.
        """
        sizes = [0, *(size for size, _ in getattr(price, "packs", ()))]
        if not np.isin(pack, sizes).all():
            raise InputError(f"`pack` must be the size of a pack on offer, or 0: one of {sizes}.")
        if not sizes[1:]:
            state = self._state(q, d, price, columns)
            return self._family.law(self.utility._coefficients, state).log_density(a)[()]
        found = self._mixture(q, d, price, columns, proper=False)
        joint = [
            law.log_density(a) + s for law, s in zip(found.laws, found.log_shares, strict=True)
        ]
        chosen: Floats = np.choose(np.searchsorted(sizes, pack), joint)
        return chosen[()]

    def idle_probability(self, q: ArrayLike, d: ArrayLike, price: Price, **columns: Any) -> Floats:
        """P(a = 0), the paper's ν."""
        return np.asarray(self._mixture(q, d, price, columns).mean(6))[()]

    def splice_weight(self, q: ArrayLike, d: ArrayLike, price: Price, **columns: Any) -> Floats:
        """P(a > q | a > 0) without a pack, the paper's ω; 0 under a hard cap."""
        law = self._family.law(self.utility._coefficients, self._state(q, d, price, columns))
        return np.where(np.isinf(law.natural[2]), 0.0, law.active().moments()[2])[()]

    def moments(self, q: ArrayLike, d: ArrayLike, price: Price, **columns: Any) -> Moments:
        """The mean and variance of the day's usage, and its mean overage."""
        found = self._mixture(q, d, price, columns)
        return Moments(found.mean(3), -2 * found.mean(4) - found.mean(3) ** 2, 0.0 - found.mean(5))

    def sample(
        self, q: ArrayLike, d: ArrayLike, price: Price, *, seed: Seed = None, **columns: Any
    ) -> Floats:
        """One day's usage for each state."""
        state = self._state(q, d, price, columns)
        u = generator(seed).random(np.broadcast_shapes(*map(np.shape, state.values())))
        return run_day(self._family, self.utility._coefficients, state, u).usage[()]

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
        return simulate(
            self._family,
            self.utility._coefficients,
            as_plans(plan),
            require_count("cycles", cycles),
            require_count("customers", customers),
            generator(seed),
            columns or {},
        )

    def _mixture(self, q: Any, d: Any, price: Any, columns: State, proper: bool = True) -> Mixture:
        found = self._family.mixture(self.utility._coefficients, self._state(q, d, price, columns))
        if proper:
            require_proper(found.log_partition)
        return found

    def _state(self, q: Any, d: Any, price: Any, columns: State) -> State:
        given = {**columns, "quota_left": q, "days_left": d, "price": price}
        if isinstance(price, Plan):
            self._family.require_terms_for([price])
            given |= tariff.state_on(price, q, d, columns.get("overage", 0.0))
        state = {name: np.asarray(values, dtype=float) for name, values in given.items()}
        for name in ("quota_left", "days_left", "price", "overage"):
            if not np.all(state.get(name, 0) >= 0):
                raise InputError(f"Each {name.replace('_', ' ')} must be a number from 0 up.")
        return state
