"""The paper's policy: an exponential family whose customer looks no further than today."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_irl.arrays import Floats, Values
from bayes_irl.errors import InputError, require_number
from bayes_irl.policy.density import DayDensity, Density, DensityMoments, Natural, pick
from bayes_irl.policy.family import Family
from bayes_irl.policy.interface import Coefficients, Day, Outlook
from bayes_irl.policy.terms import IDLE, OPTIONAL, PAPER, Term, as_terms
from bayes_irl.policy.utility import Reference
from bayes_irl.usage.state import State


class PaperFamily(Family):
    def policy(self, coefficients: Coefficients) -> "PaperPolicy":
        return PaperPolicy(self, coefficients)


def family_for(
    extra: Iterable[str],
    terms: Iterable[str | Term],
    reference: Reference | None,
    quota_cap: float | None,
) -> PaperFamily:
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
    return PaperFamily((*PAPER, IDLE, *(known[name] for name in extra)), reference, quota_cap)


class Options(NamedTuple):
    """A day's options, no pack or one, each with its density's moments and its log probability."""

    moments: list[DensityMoments]
    log_shares: Floats
    log_partition: Floats

    def mean(self, moment: str) -> Floats:
        """Of a field of `DensityMoments`, over the options."""
        pairs = zip(np.exp(self.log_shares), self.moments, strict=True)
        return np.asarray(sum(share * getattr(own, moment) for share, own in pairs))


@dataclass(frozen=True)
class PaperPolicy:
    """A `DailyPolicy` in closed form."""

    family: Family
    coefficients: Coefficients
    foresight: Values = 0.0  # δ, which only a `PlannerPolicy` sets

    @property
    def columns(self) -> set[str]:
        return self.family.columns

    @property
    def eta(self) -> Values:
        return self.coefficients.get("eta", 0.0)

    @property
    def habit(self) -> Values:
        habits = (t for t in self.family.terms if (t.on, t.column) == ("slope", "recent_usage"))
        return sum((self.coefficients[term.name] for term in habits), start=np.zeros(()))

    def density(self, taken: State) -> DayDensity:
        """Of reference × exp(utility), once any pack is chosen."""
        return self._density(taken, self.family.utility(self.coefficients, taken))

    def _density(self, taken: State, utility: Natural) -> DayDensity:
        return Density(self.family.offset(taken).plus(utility), self.family.knots(taken))

    def options(self, state: State) -> Options:
        """Z is the sum over the options of weight × exp(-ηC) × Z(q + size)."""
        moments, values = [], []
        for option in range(1 + len(state.packs)):
            density = self.density(state.with_pack(option))
            moments.append(density.moments())
            values.append(moments[-1].log_normaliser + density.natural.weight)
        stacked = np.array(np.broadcast_arrays(*values))
        total = np.asarray(special.logsumexp(stacked, axis=0) if state.packs else stacked[0])
        return Options(moments, stacked - np.where(np.isinf(total), 0, total), total)

    def log_density(self, state: State, usage: Values, pack: Values = 0.0) -> Floats:
        option = state.option_of(pack)
        given_the_pack = self.density(state.with_pack(option)).log_density(usage)
        if not state.packs:
            return given_the_pack
        return np.asarray(given_the_pack + np.choose(option, self.options(state).log_shares))

    def pack_shares(self, state: State) -> Floats:
        return np.exp(self.options(state).log_shares)

    def distribution(self, taken: State, usage: Floats) -> Floats:
        return self.density(taken).distribution(usage)

    def value(self, state: State) -> Floats:
        return self.options(state).log_partition

    def day(self, state: State, number: Floats, pack_number: Floats | None = None) -> Day:
        taken, log_partition = state, None
        if state.packs:
            options = self.options(state)
            log_partition = options.log_partition
            shape = np.broadcast_shapes(log_partition.shape, np.shape(number))
            shares = np.array([np.broadcast_to(np.exp(x), shape) for x in options.log_shares])
            if pack_number is None:
                option, number = pick(shares, number)
            else:
                option, _ = pick(shares, pack_number)
            taken = state.with_pack(option)
        utility = self.family.utility(self.coefficients, taken)
        density = self._density(taken, utility)
        usage, moments = density.quantile(number)
        if log_partition is None:
            log_partition = moments.log_normaliser + density.natural.weight
        outlook = partial(self._outlook, taken, utility, moments, log_partition)
        return Day(state, taken, usage, outlook)

    def _outlook(
        self, taken: State, utility: Natural, moments: DensityMoments, log_partition: Floats
    ) -> Outlook:
        charges = taken.pack_cost + taken.finite_price() * moments.overage
        for tier, beyond in zip(taken.tiers, moments.beyond, strict=False):
            charges = charges + tier.step * beyond
        # `idle` stands in for the reference's ν₀ and shifts with the unit, so it is no part of r.
        reward = moments.mean_of(utility) - self.coefficients.get("idle", 0.0) * moments.idle
        # Later days count their own parts, so the parts of a cycle add up to its worth.
        value = log_partition - moments.later
        if taken.choice is not None:
            # The propensity to buy stands for the pack's later use, which later days count. A
            # planner foresees that use, so for them it is a taste like any other.
            tastes = {
                t.name: self.coefficients[t.name] * (t.on == "pack") for t in self.family.terms
            }
            taste = self.family.utility(tastes, taken).weight
            reward = reward + utility.weight - taste
            value = value - (1 - self.foresight) * taste
        variance = moments.square - moments.usage**2
        return Outlook(moments.usage, variance, moments.overage, charges, reward, value)
