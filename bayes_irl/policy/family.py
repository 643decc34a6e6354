"""From coefficients and states to the natural parameters of a day's density."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, Values
from bayes_irl.policy.density import Density, Natural
from bayes_irl.policy.kernel.rows import CURVATURE, FURTHER, IDLE, KINK, SLOPE
from bayes_irl.policy.terms import FORESIGHT, Term, feature, is_money
from bayes_irl.policy.utility import Reference
from bayes_irl.usage.state import State

ROW_OF_SLOT = {"slope": SLOPE, "curvature": CURVATURE, "kink": KINK, "idle": IDLE}


class Contribution(NamedTuple):
    """The coefficient of term number `term`, times `feature`, adds to this row of `Natural`."""

    term: int
    row: int
    feature: Values


@dataclass(frozen=True)
class Family:
    """The terms and the reference of the paper's policy. No reference means the flat one."""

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
        """What the terms read of a state."""
        columns = {str(term.column) for term in self.terms}
        if columns & {"pace", "usual_usage"}:
            columns.add("recent_usage")
        return columns

    @property
    def foresight_place(self) -> int | None:
        """Where a fitted δ's log odds stand among the terms."""
        return self.terms.index(FORESIGHT) if FORESIGHT in self.terms else None

    @property
    def tails(self) -> list[Term]:
        return [term for term in self.terms if term.on == "tail"]

    def feature(self, term: Term, state: State) -> Values:
        return feature(term, state, self.quota_cap)

    def knots(self, state: State) -> list[Values]:
        """The quota left, and then the start of each tier and of each tail."""
        knots = [state.quota_left, *state.tier_knots]
        for term in self.tails:
            assert term.knot
            knot = term.knot * np.asarray(self.feature(term, state))
            knots.append(np.where(knot > 0, knot, np.inf))
        return knots

    def contributions(self, state: State, xp: ModuleType = np) -> list[Contribution]:
        """One for each term, in order, and then those that carry a price to tiers and packs."""
        tails = self.tails
        first_tail = FURTHER + len(state.tiers)
        weight = first_tail + len(tails)
        direct, carried = [], []
        for k, term in enumerate(self.terms):
            value = feature(term, state, self.quota_cap, xp)
            if term.on == "tail":
                direct.append(Contribution(k, first_tail + tails.index(term), -1.0))
            elif term.on == "pack":
                direct.append(Contribution(k, weight, value * (state.pack_size > 0)))
            elif is_money(term):
                direct.append(Contribution(k, KINK, value * state.finite_price(xp)))
                for row, tier in enumerate(state.tiers, FURTHER):
                    carried.append(Contribution(k, row, value * tier.step))
                if state.choice is not None:
                    carried.append(Contribution(k, weight, -value * state.choice.cost))
            else:
                direct.append(Contribution(k, ROW_OF_SLOT[term.on], value))
        return direct + carried

    def utility(
        self, coefficients: Mapping[str, Values], state: State, xp: ModuleType = np
    ) -> Natural:
        """What the utility adds to each natural parameter."""
        rows: list[Values] = [0.0] * (FURTHER + len(state.tiers) + len(self.tails) + 1)
        for term, row, value in self.contributions(state, xp):
            rows[row] = rows[row] + coefficients[self.terms[term].name] * value
        *rows, weight = rows
        return Natural.from_rows(rows, weight)

    def offset(
        self,
        state: State,
        xp: ModuleType = np,
        log_height: Callable[[Density], Floats] = Density.log_height,
    ) -> Natural:
        """The natural parameters of the reference alone. The weight divides by its normaliser."""
        is_capped = xp.isinf(state.price)
        cap = xp.where(is_capped, np.inf, 0.0)
        weight = 0.0 if state.choice is None else np.where(state.choice.on_offer, 0.0, -np.inf)
        reference, tails = self.reference, (0.0,) * len(self.tails)
        if reference is None:
            return Natural(0.0, 0.0, cap, 0.0, (0.0,) * len(state.tiers) + tails, weight)
        active = Natural(
            slope=reference.mu + reference.gamma * state.days_left,
            curvature=reference.beta,
            kink=reference.eta * state.finite_price(xp) + cap,
            idle=0.0,
            further=tuple(reference.eta * tier.step for tier in state.tiers),
        )
        # The density just above zero is 1/M. A spent hard cap has no such density; the day is
        # then idle whatever its weight.
        spent = is_capped & (state.quota_left <= 0)
        knots = [xp.where(spent, 1.0, state.quota_left), *state.tier_knots]
        idle = np.log(reference.nu / (1 - reference.nu)) - log_height(Density(active, knots))
        weight = weight - idle + xp.where(spent, 0.0, np.log(reference.nu))
        return active._replace(idle=idle, further=active.further + tails, weight=weight)
