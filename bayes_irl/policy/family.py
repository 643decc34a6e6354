"""From coefficients and states to the four natural parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from bayes_irl.errors import InputError, require_number
from bayes_irl.policy import kernel
from bayes_irl.policy.kernel import Floats
from bayes_irl.policy.terms import State, Term, finite_price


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


def broadcast_call(function: Callable[..., Any], *arrays: Any) -> list[Floats]:
    """Run a kernel function on arrays that broadcast; its rows come back in their shape."""
    shaped = np.broadcast_arrays(*(np.asarray(array, dtype=float) for array in arrays))
    rows = function(*(array.flatten() for array in shaped))
    return [row.reshape(shaped[0].shape) for row in rows]


def log_density(*natural_quota_usage: Any) -> Any:
    return broadcast_call(lambda *flat: kernel.log_density(*flat)[:1], *natural_quota_usage)[0]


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
        return columns | {"recent_usage"} if "pace" in columns else columns

    def features(self, state: State, xp: Any = np) -> list[Any]:
        capped = {**state, "quota_cap": self.quota_cap}
        return [term._feature(capped, xp) for term in self.terms]

    def offset(
        self, state: State, xp: Any = np, density: Callable[..., Any] = log_density
    ) -> list[Any]:
        """The natural parameters of the reference alone."""
        cap = xp.where(xp.isinf(state["price"]), np.inf, 0.0)
        ref = self.reference
        if ref is None:
            return [0.0, 0.0, cap, 0.0]
        slope = ref.mu + ref.gamma * state["days_left"]
        kink = ref.eta * finite_price(state, xp) + cap
        # With no idle mass, the density just above zero is 1/M. A spent hard cap has no such
        # density; the day is then idle whatever its weight.
        quota = xp.where(_is_spent(state, xp), 1.0, state["quota_left"])
        log_m = -density(slope, ref.beta, kink, -np.inf, quota, 5e-324)
        return [slope, ref.beta, kink, log_m + np.log(ref.nu / (1 - ref.nu))]

    def utility(self, coefficients: Mapping[str, Any], state: State, xp: Any = np) -> list[Any]:
        """What the utility adds to each natural parameter."""
        parts: list[Any] = [0.0] * 4
        for term, feature in zip(self.terms, self.features(state, xp), strict=True):
            parts[term.slot] = parts[term.slot] + coefficients[term.name] * feature
        return parts

    def natural(
        self,
        coefficients: Mapping[str, Any],
        state: State,
        xp: Any = np,
        density: Callable[..., Any] = log_density,
    ) -> list[Any]:
        """Slope, curvature, kink and idle weight of reference × exp(utility)."""
        return combined(self.offset(state, xp, density), self.utility(coefficients, state, xp))

    def log_reference(self, offset: list[Any], state: State) -> Any:
        """The reference's log normaliser: its idle weight over its probability of an idle day."""
        if self.reference is None:
            return 0.0
        return offset[3] - np.where(_is_spent(state, np), 0.0, np.log(self.reference.nu))

    def log_partition(self, coefficients: Mapping[str, Any], state: State) -> Floats:
        """log Z: the policy's normaliser, over the reference's."""
        offset = self.offset(state)
        natural = combined(offset, self.utility(coefficients, state))
        normaliser = broadcast_call(kernel.moments, *natural, state["quota_left"])[0]
        return np.asarray(normaliser - self.log_reference(offset, state))


def combined(offset: list[Any], utility: list[Any]) -> list[Any]:
    return [one + other for one, other in zip(offset, utility, strict=True)]


def _is_spent(state: State, xp: Any) -> Any:
    return xp.isinf(state["price"]) & (state["quota_left"] <= 0)
