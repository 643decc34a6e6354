"""Customers whom no policy of this family describes, and who would bend the population.

One dead meter or burst pipe can outweigh a thousand ordinary customers. Such customers are set
apart: the population is estimated from the others, and they are then estimated given it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from bayes_irl.arrays import starts_of_runs
from bayes_irl.reading.partitions.stored import Partitions
from bayes_irl.usage.census import lots
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.doubt import without_doubt
from bayes_irl.usage.regimes import is_before_a_step

_LEAST_CUSTOMERS, _ENOUGH = 5, 3000  # to say what is usual
_LEAST_DAYS = 7  # with any usage, to judge a customer's size or steadiness
_CHANCE = 1e-6  # of a run of idle days, below which it is no accident
_IDLE_RUN = 28
_SPIKE = 50.0  # times a heavy day, which is the customer's 90th percentile
# One policy for many does not claim to describe each, so it sets apart only who would swamp it.
_SWAMPING_SPIKE = 1000.0
_STEP = "a sudden and lasting change of level"
_OF_SHAPE = (_STEP, "zero for weeks on end", "nearly constant", "far more erratic than the others")
_ERRATIC = ("zero for weeks on end", "far more erratic than the others")
_VARIATION = 1.5  # a coefficient of variation; but for its tail, a policy has at most 1
_SIZE, _STEADINESS = 30.0, 5.0  # times the usual customer's
_FAR = 4.0  # robust sds


class _Norm(NamedTuple):
    """What is usual among some customers. The bounds are on logarithms."""

    least_size: float
    most_size: float
    least_roughness: float
    most_variation: float
    idle_share: float
    most_spike: float
    tolerated: tuple[str, ...] = ()


@dataclass(frozen=True)
class Screen:
    """`norms` are by segment, or under "" for all. A group that has none is not screened."""

    norms: Mapping[str, _Norm]
    levels: tuple[str, ...]  # of the model

    @classmethod
    def of(
        cls, usage: DailyStates, levels: tuple[str, ...], allows_erratic: bool = False
    ) -> "Screen":
        if len(usage.customers) > _ENOUGH:
            usage = usage.of_customers(np.sort(np.argsort(lots(usage.customers.index))[:_ENOUGH]))
        norms = {}
        for label, traits in _traits(usage, "segment" in levels).groupby("group"):
            if len(traits) < _LEAST_CUSTOMERS or traits["size"].count() < 3:
                continue
            norm = _norm(traits, by_customer="customer" in levels)
            if allows_erratic:
                tolerated = (*norm.tolerated, *_ERRATIC)
                norm = norm._replace(most_spike=np.log(_SWAMPING_SPIKE), tolerated=tolerated)
            # Where nearly all are odd, the oddity is the population.
            if _reasons(traits, norm).isna().sum() >= max(3, len(traits) / 4):
                norms[str(label)] = norm
        return cls(norms, levels)

    def reasons(self, usage: DailyStates | Partitions, progress: bool = False) -> dict[str, str]:
        """Why each customer who is set apart is so."""
        if isinstance(usage, DailyStates) and usage.part_count == 1:
            return self._in_part(usage, 0)
        parts = usage.map_parts(self._in_part, "Screening" if progress else None)
        return dict(sorted(pair for part in parts for pair in part.items()))

    def _in_part(self, usage: DailyStates, number: int) -> dict[str, str]:
        found: dict[str, str] = {}
        for label, traits in _traits(usage, "segment" in self.levels).groupby("group"):
            if label in self.norms:
                found |= _reasons(traits, self.norms[str(label)]).dropna().to_dict()
        return dict(sorted(found.items()))


def to_fit(usage: DailyStates, set_apart: Mapping[str, str]) -> DailyStates:
    """The days that estimate the population."""
    return without_doubt(without(usage, set_apart))


def without(usage: DailyStates, set_apart: Mapping[str, str]) -> DailyStates:
    kept = ~usage.customers.index.isin(list(set_apart))
    return usage if kept.all() else usage.of_customers(np.flatnonzero(kept))


def _traits(usage: DailyStates, by_segment: bool) -> pd.DataFrame:
    """By customer. Days on which a hard cap may have set the usage are left out."""
    days = usage.days
    amount = days["usage"].to_numpy()
    free = np.isfinite(days["price"].to_numpy()) | (amount < days["quota_left"].to_numpy())
    amount, customer, count = amount[free], usage.customer[free], len(usage.customers)
    active = amount > 0

    first = starts_of_runs(customer, active)
    run_lengths = np.diff(np.flatnonzero(first), append=len(first))
    idle_run = np.zeros(count)
    np.maximum.at(idle_run, customer[first], run_lengths * ~active[first])

    owner, positive = customer[active], amount[active]
    own = pd.Series(positive).groupby(owner)
    steps = np.diff(np.log(positive), prepend=0.0) * ~starts_of_runs(owner)
    judged = pd.DataFrame(
        {
            "size": np.log(own.mean()),
            "roughness": 0.5 * np.log(pd.Series(steps**2).groupby(owner).mean() + 1e-12),
            "variation": np.log(own.std() / own.mean() + 1e-12),
            "spike": own.max() / own.mean(),
        }
    )
    spiky = np.isin(owner, judged.index[judged["spike"] > 5])  # quantiles are slow, so only theirs
    heavy_day = pd.Series(positive[spiky]).groupby(owner[spiky]).quantile(0.9, "lower")
    judged["spike"] = own.max() / heavy_day
    table = judged[own.size() >= _LEAST_DAYS].reindex(range(count))
    return table.set_axis(usage.customers.index).assign(
        days=np.bincount(customer, minlength=count),
        active_days=np.bincount(owner, minlength=count),
        idle_run=idle_run,
        has_step=np.bincount(usage.customer, is_before_a_step(usage)) > 0,
        group=usage.customers.get("segment", "") if by_segment else "",
    )


def _norm(traits: pd.DataFrame, by_customer: bool) -> _Norm:
    judged = traits.dropna(subset="size")

    def margin(name: str, least: float) -> float:
        return max(np.log(least), _FAR * stats.median_abs_deviation(judged[name], scale="normal"))

    norm = _Norm(
        least_size=judged["size"].median() - margin("size", _SIZE),
        most_size=judged["size"].median() + margin("size", _SIZE),
        least_roughness=judged["roughness"].median() - margin("roughness", _STEADINESS),
        most_variation=max(np.log(_VARIATION), judged["variation"].median() + np.log(3)),
        idle_share=(1 - judged["active_days"] / judged["days"]).quantile(0.75),
        most_spike=np.log(_SPIKE if by_customer else _SWAMPING_SPIKE),
    )
    shares = _oddities(judged, norm).mean()
    common = shares.index[shares > 1 / 3]  # too many share these for them to be odd
    tolerated = set(common)
    if not by_customer:
        tolerated.update(_OF_SHAPE)
    return norm._replace(tolerated=tuple(tolerated))


def _reasons(traits: pd.DataFrame, norm: _Norm) -> pd.Series:
    """Empty for an ordinary customer."""
    oddities = _oddities(traits, norm).drop(columns=list(norm.tolerated))
    return oddities.idxmax(axis=1).where(oddities.any(axis=1))


def _oddities(traits: pd.DataFrame, norm: _Norm) -> pd.DataFrame:
    """Whether each applies to each customer, with the plainest first."""
    idle_run, active_days = traits["idle_run"], traits["active_days"]
    idle_otherwise = 1 - active_days / (traits["days"] - idle_run + 1)
    never_used = (active_days == 0) & (idle_run >= 2 * _LEAST_DAYS)
    return pd.DataFrame(
        {
            "always zero": never_used & (norm.idle_share**idle_run < _CHANCE),
            _STEP: traits["has_step"],
            "a huge spike": np.log(traits["spike"]) > norm.most_spike,
            "zero for weeks on end": (idle_run >= _IDLE_RUN) & (idle_otherwise**idle_run < _CHANCE),
            "nearly constant": traits["roughness"] < norm.least_roughness,
            "far more erratic than the others": traits["variation"] > norm.most_variation,
            "far larger than the others": traits["size"] > norm.most_size,
            "far smaller than the others": traits["size"] < norm.least_size,
        }
    )
