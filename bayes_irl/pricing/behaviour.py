"""How customers move and leave: as measured, as the user states it, or as far as it is open.

What the record does not show is left out of the figures, and allowed for in the intervals.
"""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from bayes_irl.arrays import Floats, Mask
from bayes_irl.choice import leaving
from bayes_irl.choice.history import History
from bayes_irl.choice.leaving import Norms
from bayes_irl.diagnostics.warnings.choices import OPEN_ELASTICITY, OPEN_LOOKING, Ends, Stated
from bayes_irl.errors import InputError, require_number
from bayes_irl.inference.choices import Choices
from bayes_irl.pricing.strata import middles
from bayes_irl.tariffs.periods import MONTHLY

_MONTH = 365.25 / 12  # days


def stated(looking: object, churn: object, churn_elasticity: object) -> Stated:
    return Stated(
        _ends("looking", looking, 1.0, "the share who look at the line-up in a cycle, as 0.05"),
        _ends("churn", churn, 0.9, "the share who leave in a month, as 0.015"),
        _ends("churn_elasticity", churn_elasticity, 20.0, "a positive number, such as 1"),
    )


def _ends(name: str, given: object, most: float, form: str) -> Ends:
    if given is None:
        return None
    pair = given if isinstance(given, tuple | list) else (given, given)
    ends = sorted(require_number(name, end) for end in pair)
    if len(ends) != 2 or ends[0] < 0 or ends[1] > most:
        raise InputError(f"Give {name} as {form}, or as a pair of them; got {given!r}.")
    return ends[0], ends[1]


@dataclass(frozen=True)
class Behaviour:
    """`given` has draws of each parameter, shaped (draws, 1, 1).

    They may move to "any" plan on sale, only to a "new" one, or to "none".
    """

    given: dict[str, Floats] = field(repr=False)
    norms: Norms
    moves_to: str
    never_moved: float  # the share of customers on record

    @classmethod
    def of(
        cls, choices: Choices, told: Stated, draws: int, seed: int, is_open: bool
    ) -> "Behaviour":
        """If it `is_open`, with whatever the record leaves possible."""
        rng = np.random.default_rng([seed, 3])
        order = np.argsort(choices.draws["churn_elasticity"])
        picks = rng.permutation(order[middles(len(order), draws)])
        given = {name: values[picks] for name, values in choices.draws.items()}
        shares = rng.permuted(np.tile((np.arange(draws) + 0.5) / draws, (3, 1)), axis=1)

        def spread(ends: tuple[float, float], row: int) -> Floats:
            return np.asarray(ends[0] + (ends[1] - ends[0]) * shares[row])

        def without(names: Collection[str]) -> dict[str, Floats]:
            return dict.fromkeys(names, np.zeros(draws))

        moves_to, looking = "any", told.looking
        if looking is None and not choices.counts["moves"]:
            moves_to, looking = ("new", OPEN_LOOKING) if is_open else ("none", (0.0, 0.0))
        if looking is not None:
            given |= without([name for name in given if name.startswith(("looks", "never"))])
            given["looks"] = spread(looking, 0)

        effect = told.churn_elasticity
        if effect is None and choices.bill_effect != "measured" and not is_open:
            effect = 0.0, 0.0
        elif effect is None and choices.bill_effect == "unknown":
            effect = OPEN_ELASTICITY
        if effect is not None:
            given |= without(leaving.ON_THE_BILL) | {"churn_elasticity": spread(effect, 1)}
        elif choices.bill_effect == "unclear":
            given |= without(["churn_delay"]) | {
                "churn_elasticity": given["churn_elasticity"].clip(0)
            }

        if told.churn is not None or not choices.counts["leavers"]:
            given |= without(choices.norms.priors.keys() - set(leaving.ON_THE_BILL))
            given["churn"] = -np.log1p(-spread(told.churn or (0.0, 0.0), 2)) * MONTHLY / _MONTH
        shaped = {name: values[:, None, None] for name, values in given.items()}
        return cls(shaped, choices.norms, moves_to, choices.counts["never_moved"])

    def share_who_look(self, history: History) -> Floats:
        """By draw and customer, the chance of being one who ever looks."""
        never = self.given["never_look"][..., 0] / max(self.never_moved, 1e-9)
        return np.asarray(1 - never.clip(max=1) * ~history.has_moved)

    def rates(self, history: History) -> Floats:
        """Of leaving after each cycle on record, by draw, before the customer's own factor."""
        norms = self.norms
        return leaving.rate(self.given, norms, norms.features(history), norms.began_on(history))

    def factors(self, history: History, shares: Floats | None = None) -> Floats:
        """Customers' own on that rate, given that they have stayed: the mean, or these quantiles.

        It is shaped (draws, customers, 1).
        """
        months = self.norms.exposure(history) * history.is_whole * history.length / MONTHLY
        outlasted = (self.rates(history) * months).sum(axis=-1, keepdims=True)
        variance = self.given["churn_variance"].clip(1e-6)
        unit = 1.0 if shares is None else variance * special.gammaincinv(1 / variance, shares)
        return np.asarray(unit / (1 + variance * outlasted))


@dataclass(frozen=True)
class Barred:
    """Who may not choose to move: everyone, some `ids`, the holders of some `plans`, or nobody."""

    is_everyone: bool = False
    ids: frozenset[str] = frozenset()
    plans: frozenset[str] = frozenset()

    def among(self, ids: pd.Index, plans: Collection[str]) -> Mask:
        """Of these customers, who hold these plans."""
        return np.asarray(self.is_everyone | ids.isin(self.ids) | pd.Index(plans).isin(self.plans))
