"""The paper's policy: an exponential family whose customer looks no further than today."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from bayes_irl.arrays import Floats, Mask, Values
from bayes_irl.errors import InputError, require_number
from bayes_irl.policy.density import DayDensity, Density, DensityMoments, Natural, pick
from bayes_irl.policy.family import Family
from bayes_irl.policy.glossary import PAPER_GLOSSARY
from bayes_irl.policy.interface import (
    Budget,
    Coefficients,
    Day,
    Filtered,
    Outlook,
    Reach,
    ResponseEvidence,
)
from bayes_irl.policy.terms import IDLE, OPTIONAL, PAPER, Term, as_terms, is_money
from bayes_irl.policy.utility import Reference
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.traits import largest_quota
from bayes_irl.usage import habit
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.state import State


class PaperFamily(Family):
    """A `PolicyFamily` whose values are in utility, and whose only memory is a habit."""

    budget = Budget(pricing_draws=400, scoring_draws=1000, scored_at_once=200, replicas=100)
    carried = ()  # a habit follows from usage alone, whatever the policy
    remembers_bills = had_earlier_bills = has_level = False
    response = ("eta",)
    glossary = PAPER_GLOSSARY
    fallback = "real"

    def policy(self, coefficients: Coefficients) -> "PaperPolicy":
        return PaperPolicy(self, coefficients)

    def for_plans(self, plans: Iterable[Plan]) -> Self:
        """With no cap on the quota that κ sees, it takes the largest one in question."""
        return replace(self, quota_cap=largest_quota(plans)) if self.quota_cap is None else self

    def filtered(self, usage: DailyStates, coefficients: Floats) -> Filtered:
        return Filtered(usage.state(self.columns))

    def memory_after(self, usage: DailyStates) -> Mapping[str, Floats]:
        names = {*habit.COLUMNS, habit.SETTLED}
        last = usage.state(names).take(usage.customer_bounds[1:] - 1)
        return {name: np.asarray(last.columns[name]) for name in names}

    def wanted(self, usage: DailyStates, coefficients: Floats) -> Floats:
        raise TypeError("The paper's policy has no level.")

    def scaled(self, coefficients: Floats, ratio: Floats) -> Floats:
        raise TypeError("The paper's policy has no level.")

    def reach(self, coefficients: Floats) -> Reach:
        raise TypeError("The paper's policy has no level.")

    def after_bill(self, state: State, overage: Values) -> Mapping[str, Floats]:
        return {}

    def described(self, usage: DailyStates) -> DailyStates:
        return usage

    def with_history(self, usage: DailyStates, earlier: DailyStates) -> tuple[DailyStates, Mask]:
        """Days that were split from a record keep their habit as columns, and need no others."""
        return usage, np.ones(len(usage), bool)

    def with_eta(self, coefficients: Floats, eta: Values) -> Floats:
        changed = np.array(coefficients)
        changed[..., self.names.index("eta")] = eta
        return changed

    def value_of_money(self, coefficients: Floats) -> Floats:
        if "eta" not in self.names:
            return np.zeros(coefficients.shape[:-1])
        return coefficients[..., self.names.index("eta")]

    def safeguarded(self, coefficients: Floats, evidence: ResponseEvidence) -> Floats:
        """Only in a replay: fresh simulation needs the coefficients as they were fitted."""
        safe, replayed = np.array(coefficients), evidence.is_replayed
        apart = replayed & evidence.is_set_apart
        for k, term in enumerate(self.terms):
            if term.name == "eta" and self.reference is None:
                safe[:, replayed, k] = safe[:, replayed, k].clip(0)
            if is_money(term) or term.column in ("quota_held", "pace"):
                safe[:, apart, k] = 0.0
        return safe

    def form_errors(self, coefficients: Floats) -> tuple[Values, float]:
        """Its form is taken as exact. Where the checks reject that, it answers nothing."""
        return 0.0, 0.0

    @property
    def surplus_caveat(self) -> str | None:
        return "a spliced reference moves with the plan" if self.reference else None

    def quota_caveats(self, plan: Plan) -> list[str]:
        cap = self.quota_cap
        if "kappa" in self.names and cap is not None and largest_quota([plan]) > cap:
            return [f"kappa sees its quota capped at {cap:g}"]
        return []

    def remedy(self, check: str, pools_customers: bool) -> str:
        if check == "autocorrelation" and "habit" not in self.names:
            return f"Fit the `{self.fallback}` model, or add the `habit` term."
        return f"Fit the `{self.fallback}` model, which is made for measured usage."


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
        return np.asarray(sum(share * getattr(option, moment) for share, option in pairs))


@dataclass(frozen=True)
class PaperPolicy:
    """A `DailyPolicy` in closed form."""

    family: Family
    coefficients: Coefficients
    foresight: Values = 0.0  # δ, which only a `PlannerPolicy` sets

    @property
    def columns(self) -> set[str]:
        return self.family.columns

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
