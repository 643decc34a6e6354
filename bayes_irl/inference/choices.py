"""The posterior of who moves and who leaves, from a fit's ledger."""

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr

from bayes_irl.arrays import Floats
from bayes_irl.choice import moves, parameters
from bayes_irl.choice.history import History
from bayes_irl.choice.leaving import Norms, Spells
from bayes_irl.choice.moves import Occasions
from bayes_irl.choice.parameters import Prior
from bayes_irl.errors import numerical_failures
from bayes_irl.inference import importance
from bayes_irl.inference.result import Result, by_chain, flat
from bayes_irl.threads import one_blas_thread
from bayes_irl.usage.census import lots
from bayes_irl.usage.daily import DailyStates

CYCLES = 36  # of each customer, at most
ENOUGH = 20  # moves or leavers, to go by the record more than by the prior
_MOST = 300_000  # cycles × plans
_CLEAR = 2.58  # sds from 0: chance shows such an effect of the bill on one record in 200
_LEAST_DEARNESS = 0.05  # the sd of log bills for the same usage, below which nothing shows
_fitted: WeakKeyDictionary[DailyStates, "Choices"] = WeakKeyDictionary()


@dataclass(frozen=True)
class Choices:
    """`draws` are by parameter. Those of a model with no events on record are the prior's.

    `counts` has the customers and cycles that were read, their `moves` and `leavers`, the share who
    `never_moved`, the sd of their bills' `dearness`, and each model's effective number of draws.
    """

    draws: Mapping[str, Floats]
    norms: Norms
    counts: Mapping[str, float]
    unpicked: list[str]  # plans that some hold, but nobody moved to
    on_trial: list[str]  # plans that were open only to those whom the operator put on them

    @property
    def priors(self) -> dict[str, Prior]:
        return moves.PRIORS | self.norms.priors

    @property
    def bill_effect(self) -> str:
        """On leaving: "measured", "unclear" or "unknown"."""
        if self.counts["leavers"] < ENOUGH or self.counts["dearness"] < _LEAST_DEARNESS:
            return "unknown"
        effect = self.draws["churn_elasticity"]
        return "measured" if effect.mean() > _CLEAR * effect.std() else "unclear"

    def to_dataset(self) -> xr.Dataset:
        table = np.column_stack([*self.draws.values()])
        plans = {"unpicked": self.unpicked, "on_trial": self.on_trial}
        about = {"norms": self.norms._asdict(), "counts": self.counts, **plans}
        dataset = by_chain({"draws": (("parameter",), table)}, {}, chains=1)
        return dataset.assign_attrs(about=json.dumps(about | {"names": [*self.draws]}))

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Choices":
        about = json.loads(dataset.attrs["about"])
        draws = dict(zip(about["names"], flat(dataset["draws"]).T, strict=True))
        plans = about["unpicked"], about.get("on_trial", [])
        return cls(draws, Norms(**about["norms"]), about["counts"], *plans)


def choices_of(result: Result, barred: Collection[str] = ()) -> Choices:
    """As saved, or else fitted when first asked for. The `barred` tell nothing of moves."""
    if len(barred):
        return _fit(result.usage, barred)
    if result.choices is not None:
        return Choices.from_dataset(result.choices)
    if result.usage not in _fitted:
        _fitted[result.usage] = _fit(result.usage, ())
    return _fitted[result.usage]


def with_choices(result: Result) -> Result:
    """To be saved. Where nobody moved or left, there is nothing to keep."""
    if not result.usage.has_moves_or_leavers:
        return result
    return replace(result, choices=choices_of(result).to_dataset())


@numerical_failures()
@one_blas_thread()
def _fit(usage: DailyStates, barred: Collection[str]) -> Choices:
    rng, ledger, ids = np.random.default_rng(0), usage.ledger, usage.billed_customers.index
    cycles = int(min(np.diff(ledger.bounds).max(), CYCLES))
    most = max(_MOST // (cycles * max(len(usage.used_plans), 2)), 1)
    ids = ids[np.sort(np.argsort(lots(ids))[:most])]
    history = History.of(usage, ids, cycles)
    norms = Norms.of(history)
    spells, occasions = Spells.of(history, norms), Occasions.of(history, norms.mean_bill)
    occasions = occasions.without(ids.isin(list(barred)))
    moved, leavers = ~occasions.stayed, int(spells.left.sum())
    of_moves, moves_effective = _posterior(occasions, moves.PRIORS, bool(moved.any()), rng)
    of_leaving, leaving_effective = _posterior(spells, norms.priors, leavers > 0, rng)
    counts = {
        "customers": len(ids),
        "cycles": int(history.is_whole.sum()),
        "moves": int(moved.sum()),
        "never_moved": float(1 - history.has_moved.mean()),
        "leavers": leavers,
        "dearness": float(spells.features[0].std()) if leavers else 0.0,
        "moves_effective": moves_effective,
        "leaving_effective": leaving_effective,
    }
    unpicked = np.setdiff1d(occasions.plans, occasions.plans[occasions.taken[moved]])
    on_trial = occasions.plans[occasions.is_on_trial]
    names = ([usage.plans[plan].name for plan in own] for own in (unpicked, on_trial))
    return Choices(of_moves | of_leaving, norms, counts, *names)


def _posterior(
    model: Occasions | Spells,
    priors: Mapping[str, Prior],
    has_events: bool,
    rng: np.random.Generator,
) -> tuple[dict[str, Floats], float]:
    values_at = partial(parameters.at, priors)
    if not has_events:
        return values_at(rng.standard_normal((importance.DRAWS, len(priors)))), importance.DRAWS
    found = importance.sample(lambda x: model.log_likelihood(values_at(x)), len(priors), rng)
    return values_at(found.scores), found.effective
