"""A late-cycle top-up: extra quota, offered once to those who are running short."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Places
from bayes_irl.diagnostics.warnings import plans as plan_warnings
from bayes_irl.diagnostics.warnings import refusals
from bayes_irl.pricing.market import Impact, Market, Offers, Worth, fees_to_try
from bayes_irl.pricing.outcomes import Batch
from bayes_irl.pricing.scenario import Scenario
from bayes_irl.pricing.search import Range
from bayes_irl.progress import track
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.traits import simplified
from bayes_irl.usage.billing import Billing
from bayes_irl.usage.record import Record

_QUOTAS = 25  # points on the grid of quota left
_SIZES = 9  # of top-up to try
_OVERAGES = 7  # levels of the overage so far


class _TopUp(NamedTuple):
    """In this order, so that the greatest is the one that gains most."""

    gain: float
    size: float
    fee: float


@dataclass(frozen=True)
class _Position:
    """Where some kinds stand on the day of the offer, and what the rest of the cycle holds."""

    left: Floats  # quota, shaped (draws, kinds, paths)
    short: Floats  # 1 where that is less than an even pace would leave
    grid: Floats  # of quota left
    ahead: Floats  # value, charges and cost, shaped (3, draws, kinds, overages × grid)
    level: Places  # the nearest of those overages so far, which tiers and blocks depend on

    @classmethod
    def of(
        cls, market: Market, batch: Batch, plan: Plan, days_left: int, largest: float
    ) -> "_Position":
        listed, plan = plan, simplified(plan)
        paths = max(batch.effort.level_paths // 8, 32)
        days = batch.simulation.walk(batch.coefficients, batch.units, paths, Scenario.whole(plan))
        day = next(day for day in days if day.state.days_left == days_left)
        left = np.array(day.state.quota_left, order="C")
        even = plan.quota * days_left / plan.cycle_days
        grid = np.linspace(0, even + largest, _QUOTAS)
        overage = np.zeros_like(left)
        if day.state.overage is not None:
            overage += day.state.overage
        for at, unit in enumerate(batch.units):
            recorded_left, recorded_overage = _on_record(market, unit, listed, days_left)
            if len(recorded_left):
                # Evenly through the recorded cycles, over all the draws and paths.
                cells = left[:, at].size
                picks = (np.arange(cells) * len(recorded_left) // cells).reshape(paths, -1).T
                left[:, at] = recorded_left[picks]
                if day.state.overage is not None:
                    overage[:, at] = recorded_overage[picks]
        shares = (np.arange(_OVERAGES) + 0.5) / _OVERAGES
        levels = np.unique(
            [0, *(np.quantile(overage[overage > 0], shares) if overage.any() else ())]
        )
        starts = (Scenario(plan, quota, days_left, over) for over in levels for quota in grid)
        rest = [market.worth(start, [batch]) for start in starts]
        means = [np.mean([worth.value, worth.charges, worth.cost], axis=2) for worth in rest]
        ahead = np.stack(means, axis=-1)
        level = np.asarray(np.searchsorted((levels[1:] + levels[:-1]) / 2, overage))
        return cls(left, 1.0 * (left <= even), grid, ahead, level)

    def change(self, size: float) -> Worth:
        """From `size` more quota, shaped (draws, kinds, paths)."""
        return Worth(*(self._ahead(self.left + size) - self._ahead(self.left)))

    def _ahead(self, quota: Floats) -> Floats:
        place = np.clip(quota / self.grid[1], 0, len(self.grid) - 1)
        below = np.minimum(place.astype(np.int64), len(self.grid) - 2)[None]
        at = below + self.level * len(self.grid)
        low, high = (np.take_along_axis(self.ahead, at + k, axis=-1) for k in (0, 1))
        values: Floats = low + (place - below) * (high - low)
        return values

    def effects(self, change: Worth, fee: float) -> Impact:
        """Of offering this change at this fee to those who are short, as means over the paths."""
        takes = self.short * (change.value > fee)
        if_taken = Impact(
            take_up=np.ones_like(change.value),
            revenue=fee + change.charges,
            margin=fee + change.charges - change.cost,
            surplus=change.value - fee,
        )
        return Impact(*np.where(takes, if_taken, 0.0).mean(axis=-1))


def _on_record(market: Market, unit: int, plan: Plan, days_left: int) -> tuple[Floats, Floats]:
    """The quota left and the overage on the day of the offer, in a unit's cycles on this plan."""
    cohort = market.cohort
    ids = cohort.customers.index[(cohort.unit == unit) & (cohort.rows >= 0)]
    if cohort.fit is None or not len(ids):
        return np.empty(0), np.empty(0)
    usage = cohort.fit.usage
    record = Record.of(usage, ids.sort_values())
    billing = Billing.of(record, Scenario.whole(plan).price_list).at_the_margin()
    was_on_plan = (
        record.sums(~billing.charges_like(Billing.as_lived(record, usage.price_list))) == 0
    )
    is_the_day = (record.days_left == days_left) & record.by_day(
        was_on_plan & record.whole_or_only()
    )
    mornings = billing.mornings(record.expected)
    return mornings.quota_left[0, is_the_day], mornings.overage[0, is_the_day]


def _positions(
    market: Market, days_left: int, largest: float, progress: bool
) -> Iterator[tuple[Places, _Position]]:
    for number, plan in enumerate(market.plans):
        kinds = np.flatnonzero((market.plan == number) & np.isfinite(plan.quota))
        for start in track(range(0, len(kinds), 100), "Simulating", progress):
            some = kinds[start : start + 100]
            batch = Batch.of(market.cohort, market.effort, market.unit[some])
            yield some, _Position.of(market, batch, plan, days_left, largest)


def _search(sample: Market, size: Range, fee: Range, days_left: int, progress: bool) -> _TopUp:
    """The best size and fee. The gain is 0 if none adds to the margin."""
    best = _TopUp(gain=0.0, size=0.0, fee=0.0)
    positions = list(_positions(sample, days_left, size.highest, progress))
    if not positions:
        return best
    for amount in np.unique(np.linspace(*size, _SIZES)):
        cases = [(kinds, position, position.change(amount)) for kinds, position in positions]
        willing = [change.value[position.short > 0] for _, position, change in cases]
        for price in fees_to_try(np.concatenate(willing), fee, 24):
            # Those who ran out all value a pack alike, so a fee right at that value is fragile.
            price = max(0.99 * price, fee.lowest) if price < fee.highest else price
            gain = sum(
                position.effects(change, price).margin.mean(axis=0).clip(0) @ sample.count[kinds]
                for kinds, position, change in cases
            )
            best = max(best, _TopUp(gain, amount, price))
    return best


def design(market: Market, size: Range, fee: Range, days_left: int, progress: bool) -> Offers:
    """The best top-up on a sample of the market, offered to each kind on whom it gains."""
    best = _search(market.sample(), size, fee, days_left, progress)
    effects = np.zeros((len(Impact._fields), market.effort.draws, len(market.unit)))
    value = np.zeros(len(market.unit))
    if best.gain > 0:
        for kinds, position in _positions(market, days_left, size.highest, progress):
            effects[..., kinds] = position.effects(position.change(best.size), best.fee)
            value[kinds] = Worth(*position.ahead).value[0, :, 0]
    offered = Impact(*effects).margin.mean(axis=0) > 0
    if not offered.any():
        return Offers(reason=refusals.NO_GAINFUL_TOP_UP)
    effects *= offered
    terms = pd.DataFrame(
        {"fee": best.fee, "size": best.size, "days_left": days_left},
        pd.Index(["top-up"], name="offer"),
    )
    notes = [
        plan_warnings.about_a_top_up(days_left),
        *plan_warnings.about_unpriced(market.count_unpriced(value)),
    ]
    taken = Impact(*effects).take_up.mean(axis=0, keepdims=True)
    return market.account(terms, np.where(offered, 0, -1), effects, taken, notes)
