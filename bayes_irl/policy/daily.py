"""A utility and a reference, and the distribution of daily usage that they imply."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayes_irl.errors import InputError, require_count, require_number
from bayes_irl.plans import Plan, as_plans
from bayes_irl.policy import kernel
from bayes_irl.policy.family import Family, Reference, broadcast_call, log_density
from bayes_irl.policy.kernel import Floats
from bayes_irl.policy.sampler import Seed, generator, quantile, require_proper
from bayes_irl.policy.simulation import simulate
from bayes_irl.policy.terms import IDLE, OPTIONAL, PAPER, STANDARD, State, Term, as_terms
from bayes_irl.policy.usage import Usage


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

    def log_partition(self, q: ArrayLike, d: ArrayLike, price: ArrayLike, **columns: Any) -> Floats:
        """log Z, the log of the reference's integral of exp(utility)."""
        state = _state(q, d, price, columns)
        return self._family.log_partition(self.utility._coefficients, state)[()]

    def logp(
        self, a: ArrayLike, q: ArrayLike, d: ArrayLike, price: ArrayLike, **columns: Any
    ) -> Floats:
        """The log probability of an idle day at a = 0, and the log density elsewhere."""
        return log_density(*self._natural(q, d, price, columns), q, a)[()]

    def idle_probability(
        self, q: ArrayLike, d: ArrayLike, price: ArrayLike, **columns: Any
    ) -> Floats:
        """P(a = 0), the paper's ν."""
        return self._expected(q, d, price, columns)[6][()]

    def splice_weight(self, q: ArrayLike, d: ArrayLike, price: ArrayLike, **columns: Any) -> Floats:
        """P(a > q | a > 0), the paper's ω; 0 under a hard cap."""
        slope, curvature, kink, _ = self._natural(q, d, price, columns)
        over = broadcast_call(kernel.moments, slope, curvature, kink, -np.inf, q)[2]
        return np.where(np.isinf(kink), 0.0, over)[()]

    def moments(self, q: ArrayLike, d: ArrayLike, price: ArrayLike, **columns: Any) -> Moments:
        """The mean and variance of the day's usage, and its mean overage."""
        expected = self._expected(q, d, price, columns)
        variance = broadcast_call(kernel.covariance, *self._natural(q, d, price, columns), q)[0]
        return Moments(expected[3][()], variance[()], 0.0 - expected[5])

    def sample(
        self, q: ArrayLike, d: ArrayLike, price: ArrayLike, *, seed: Seed = None, **columns: Any
    ) -> Floats:
        """One day's usage for each state."""
        natural = self._natural(q, d, price, columns)
        return quantile(natural, q, generator(seed).random(np.broadcast(*natural, q).shape))[()]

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

    def _natural(self, q: Any, d: Any, price: Any, columns: State) -> list[Any]:
        return self._family.natural(self.utility._coefficients, _state(q, d, price, columns))

    def _expected(self, q: Any, d: Any, price: Any, columns: State) -> list[Floats]:
        expected = broadcast_call(kernel.moments, *self._natural(q, d, price, columns), q)
        require_proper(expected[0])
        return expected


def _state(q: Any, d: Any, price: Any, columns: State) -> State:
    given = {**columns, "quota_left": q, "days_left": d, "price": price}
    state = {name: np.asarray(values, dtype=float) for name, values in given.items()}
    for name in ("quota_left", "days_left", "price"):
        if not (state[name] >= 0).all():
            raise InputError(f"Each {name.replace('_', ' ')} must be a number from 0 up.")
    return state
