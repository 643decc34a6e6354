"""From coefficients and states to natural parameters.

Their order is slope, curvature, kink and idle weight, then a kink for each price tier and each tail
term, and last the log weight of the option: a pack, or none.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayes_irl.errors import InputError, require_number
from bayes_irl.plans import Plan
from bayes_irl.policy import tariff
from bayes_irl.policy.kernel import Floats
from bayes_irl.policy.law import Law
from bayes_irl.policy.terms import SLOTS, State, Term, as_terms, lacking


@dataclass(frozen=True)
class Reference:
    """The paper's reference policy: idle with probability `nu`, else a spliced Gaussian."""

    mu: float
    beta: float
    gamma: float
    eta: float
    nu: float

    def __post_init__(self) -> None:
        for field in fields(self):
            value = require_number(f"The reference's {field.name}", getattr(self, field.name))
            object.__setattr__(self, field.name, value)
        if self.beta <= 0 or not 0 < self.nu < 1:
            raise InputError("A reference needs beta > 0, and nu strictly between 0 and 1.")


class Row(NamedTuple):
    """The coefficient of term number `term`, times `feature`, adds to natural parameter `slot`."""

    term: int
    slot: int
    feature: Any


class Mixture(NamedTuple):
    """A day's options, each with its law, that law's moments and its probability."""

    laws: list[Law]
    moments: list[list[Floats]]
    log_shares: Floats
    log_partition: Floats

    @property
    def shares(self) -> Floats:
        return np.exp(self.log_shares)

    def mean(self, row: int) -> Any:
        return sum(share * own[row] for share, own in zip(self.shares, self.moments, strict=True))


@dataclass(frozen=True)
class Family:
    """Everything about a policy but its coefficients. No reference means the flat one."""

    terms: tuple[Term, ...]
    reference: Reference | None = None
    quota_cap: float | None = None

    @property
    def names(self) -> list[str]:
        return [term.name for term in self.terms]

    @property
    def least_beta(self) -> float:
        return 0.0 if self.reference is None else -self.reference.beta

    @property
    def columns(self) -> set[str]:
        """The entries of a state that the terms read."""
        columns = {str(term.column) for term in self.terms}
        return columns | {"recent_usage"} if columns & {"pace", "usual_usage"} else columns

    @property
    def tails(self) -> list[Term]:
        return [term for term in self.terms if term.on == "tail"]

    def require_terms_for(self, plans: Iterable[Plan]) -> None:
        if missing := lacking(self.terms, plans):
            name = as_terms(missing)[0].name
            raise InputError(
                f"A plan with {'packs' if name == 'pack' else 'throttling'} needs the coefficient "
                f'`{name}`. Give it as Utility(..., extra={{"{name}": ...}}).'
            )

    def knots(self, state: State) -> list[Any]:
        own = [term.knot * np.asarray(term._value(state)) for term in self.tails]
        tails = [np.where(knot > 0, knot, np.inf) for knot in own]
        return [state["quota_left"], *tariff.tier_knots(state), *tails]

    def rows(self, state: State, xp: Any = np) -> list[Row]:
        """One for each term, in order, and then those that carry a price to tiers and packs."""
        state, tiers, tails = (
            {**state, "quota_cap": self.quota_cap},
            tariff.tiers(state),
            self.tails,
        )
        weight, first, more = 4 + len(tiers) + len(tails), [], []
        for k, term in enumerate(self.terms):
            value = term._value(state, xp)
            if term.on == "tail":
                first.append(Row(k, 4 + len(tiers) + tails.index(term), -1.0))
            elif term.on == "pack":
                first.append(Row(k, weight, value * (state.get("pack_size", 0.0) > 0)))
            elif term._is_money:
                first.append(Row(k, 2, value * tariff.finite_price(state, xp)))
                more += [Row(k, 4 + n, value * step) for n, (_, step) in enumerate(tiers)]
                if tariff.ON_OFFER in state:
                    more.append(Row(k, weight, -value * state["pack_cost"]))
            else:
                first.append(Row(k, list(SLOTS).index(term.on), value))
        return first + more

    def offset(
        self, state: State, xp: Any = np, log_height: Callable[[Law], Any] = Law.log_height
    ) -> list[Any]:
        """The natural parameters of the reference alone. The weight divides by its normaliser."""
        cap = xp.where(xp.isinf(state["price"]), np.inf, 0.0)
        weight = np.where(state[tariff.ON_OFFER], 0.0, -np.inf) if tariff.ON_OFFER in state else 0.0
        ref, tiers, tails = self.reference, tariff.tiers(state), [0.0] * len(self.tails)
        if ref is None:
            return [0.0, 0.0, cap, 0.0, *[0.0] * len(tiers), *tails, weight]
        own = [ref.mu + ref.gamma * state["days_left"], ref.beta]
        own += [ref.eta * tariff.finite_price(state, xp) + cap, 0.0]
        own += [ref.eta * step for _, step in tiers]
        # The density just above zero is 1/M. A spent hard cap has no such density; the day is
        # then idle whatever its weight.
        spent = xp.isinf(state["price"]) & (state["quota_left"] <= 0)
        knots = [xp.where(spent, 1.0, state["quota_left"]), *tariff.tier_knots(state)]
        own[3] = np.log(ref.nu / (1 - ref.nu)) - log_height(Law(own, knots))
        return [*own, *tails, weight - own[3] + xp.where(spent, 0.0, np.log(ref.nu))]

    def utility(self, coefficients: Mapping[str, Any], state: State, xp: Any = np) -> list[Any]:
        """What the utility adds to each natural parameter."""
        parts: list[Any] = [0.0] * (5 + len(tariff.tiers(state)) + len(self.tails))
        for term, slot, feature in self.rows(state, xp):
            parts[slot] = parts[slot] + coefficients[self.terms[term].name] * feature
        return parts

    def law(self, coefficients: Mapping[str, Any], state: State) -> Law:
        """Of reference × exp(utility), once any pack is bought."""
        natural = combined(self.offset(state), self.utility(coefficients, state))
        return Law(natural[:-1], self.knots(state))

    def mixture(self, coefficients: Mapping[str, Any], state: State) -> Mixture:
        """Z is the sum over the options of weight × exp(-ηC) × Z(q + size)."""
        laws, moments, values = [], [], []
        for which in range(1 + len(tariff.packs(state))):
            own = tariff.with_pack(state, which)
            *natural, weight = combined(self.offset(own), self.utility(coefficients, own))
            laws.append(Law(natural, self.knots(own)))
            moments.append(laws[-1].moments())
            values.append(moments[-1][0] + weight)
        stacked = np.array(np.broadcast_arrays(*values))
        total = np.asarray(special.logsumexp(stacked, axis=0) if values[1:] else stacked[0])
        return Mixture(laws, moments, stacked - np.where(np.isinf(total), 0, total), total)


def combined(offset: list[Any], utility: list[Any]) -> list[Any]:
    return [one + other for one, other in zip(offset, utility, strict=True)]
