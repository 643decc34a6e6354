"""How soon customers act on an offer that suits them, and how much longer they then stay."""

from dataclasses import dataclass

import numpy as np

from bayes_irl.arrays import Floats, Values
from bayes_irl.choice import moves
from bayes_irl.choice.history import History
from bayes_irl.inference.choices import CYCLES, ENOUGH, choices_of
from bayes_irl.pricing.behaviour import Behaviour
from bayes_irl.pricing.market import Market

_AHEAD = 12  # cycles
_STAND_INS = 200  # customers on record, for those who have none


@dataclass(frozen=True)
class Inertia:
    """Shaped (draws, kinds). With the defaults, everyone acts at once and nobody leaves.

    acting: the share of their coming cycles in which they would be on an offer that suits them.
    loyalty: in money, by how much it must beat their plan.
    hazard: of leaving, from taking it to an average one of those cycles.
    """

    acting: Values = 1.0
    loyalty: Values = 0.0
    hazard: Values = 0.0
    elasticity: Values = 0.0

    @classmethod
    def of(cls, market: Market) -> "Inertia":
        fit, told, effort = market.cohort.fit, market.told, market.effort
        if fit is None or not (any(told) or fit.usage.has_moves_or_leavers):
            return cls()
        choices, ids = choices_of(fit), market.cohort.customers_of(market.unit).index
        behaviour = Behaviour.of(choices, told, effort.draws, effort.seed, is_open=False)
        is_known = fit.usage.ledger.places(ids) >= 0
        known = ids[is_known] if is_known.any() else fit.usage.customers.index[:_STAND_INS]
        history, given = History.of(fit.usage, known, CYCLES), behaviour.given

        def by_kind(values: Floats) -> Floats:
            found = np.repeat(values.mean(axis=1, keepdims=True), len(ids), axis=1)
            if is_known.any():
                found[:, is_known] = values
            return found.repeat(market.repeats, axis=0)

        def usual(by_cycle: Floats) -> Floats:
            return history.timeline.recent(by_cycle, _AHEAD)[..., -1:]

        months, cycle = history.months[:, -1:], np.arange(_AHEAD)
        rate = usual(behaviour.rates(history)) * behaviour.factors(history) * months
        looks, ever = np.ones(rate.shape), np.ones(rate.shape[:2])
        if behaviour.moves_to == "any":
            prompted = moves.prompts(history.held_quote, history.timeline, choices.norms.mean_bill)
            looks = usual(moves.look_chance(given, prompted))
            ever = behaviour.share_who_look(history)
        has_looked, staying = 1 - (1 - looks) ** (cycle + 1), np.exp(-rate * cycle)
        on_it = (has_looked * staying).sum(axis=-1)
        since = ((has_looked.cumsum(axis=-1) - has_looked) * staying).sum(axis=-1) / on_it.clip(
            1e-300
        )
        loyalty = given["loyalty"].clip(0) * given["blur"] * choices.norms.mean_bill * months
        return cls(
            by_kind(ever * on_it / staying.sum(axis=-1)),
            by_kind(loyalty[..., 0]) * (choices.counts["moves"] >= ENOUGH),
            by_kind(rate[..., 0] * since),
            given["churn_elasticity"][:, 0].repeat(market.repeats, axis=0),
        )

    def staying(self, bill: Floats, surplus: Floats) -> Values:
        """The factor on their cycles to come. What they gain counts as so much off the `bill`."""
        if not np.any(self.hazard * self.elasticity):
            return 1.0
        cheaper = (1 - surplus.clip(0) / bill.clip(1e-12)).clip(0.1)
        return np.asarray(np.exp(self.hazard * (1 - cheaper**self.elasticity)))
