"""The new plan, or small menu, that adds most to the expected margin.

Only the quota and price need simulating. The fee changes no behaviour, so it is set afterwards.
"""

import itertools
from dataclasses import asdict, dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats
from bayes_irl.diagnostics.warnings import choices as choice_warnings
from bayes_irl.diagnostics.warnings import plans as plan_warnings
from bayes_irl.diagnostics.warnings import refusals
from bayes_irl.errors import InputError
from bayes_irl.pricing.inertia import Inertia
from bayes_irl.pricing.market import Impact, Market, Offers, Worth, fees_to_try
from bayes_irl.pricing.scenario import Scenario
from bayes_irl.pricing.search import Point, Range, Score, Stride, best_of, climb, scan
from bayes_irl.pricing.uncertainty import error_variance
from bayes_irl.progress import counting, track
from bayes_irl.tariffs.plan import Plan, with_terms
from bayes_irl.tariffs.traits import simplified

_SCANNED, _STRIDE = 20, Stride(steps=8, reach=0.1)


@dataclass(frozen=True)
class _Candidate:
    """A quota and price against each kind's current plan, shaped (draws, kinds)."""

    plan: Plan
    willing: Floats  # the fee at which they would be just as well off
    doubt: Floats  # twice the simulation error in that
    revenue: Floats  # the changes, at a fee of zero
    margin: Floats
    current_bill: Floats
    current_margin: Floats
    inertia: Inertia

    def at(self, fee: float) -> "_Candidate":
        return replace(self, plan=replace(self.plan, fee=fee))

    @property
    def appeal(self) -> Floats:
        return self.willing - self.doubt - self.inertia.loyalty - self.plan.fee

    @property
    def gain(self) -> Floats:
        return self._change(self.current_margin, self.margin)

    def _change(self, current: Floats, at_no_fee: Floats) -> Floats:
        """With the further cycles for which they stay."""
        staying = self.inertia.staying(self.current_bill, self.willing - self.plan.fee)
        return staying * (at_no_fee + self.plan.fee) + (staying - 1) * current

    @property
    def effects(self) -> Impact:
        """For those who take it."""
        return Impact(
            take_up=np.ones_like(self.gain),
            revenue=self._change(self.current_bill, self.revenue),
            margin=self.gain,
            surplus=self.willing - self.plan.fee,
        )


class _Priced(NamedTuple):
    """A candidate at its best fee, and the gain from the whole menu with it."""

    gain: float
    candidate: _Candidate


class _Search:
    """`public` menus are open to all, who pick for themselves. Otherwise each is sent one offer."""

    def __init__(self, market: Market, like: Plan, fee: Range, public: bool, keep: bool) -> None:
        self.market = market
        self.like = like
        self.fee = fee
        self.public = public
        self.inertia = Inertia.of(market)
        self.tried: dict[tuple[float, float], _Candidate] = {}
        # A batch holds its customers' random numbers, which only a small market can keep.
        self.kept = list(market.batches()) if keep else None
        shape = (market.effort.draws * market.repeats, market.effort.replicates, len(market.unit))
        self.current = Worth(*np.empty((3, *shape)))
        for number, plan in enumerate(market.plans):
            if (on_it := market.plan == number).any():
                scenario = Scenario.whole(plan)
                worth = market.worth(scenario, market.batches(on_it))
                self.current.value[..., on_it] = worth.value - scenario.fee
                self.current.charges[..., on_it] = worth.charges + scenario.fee
                self.current.cost[..., on_it] = worth.cost

    def candidate(self, quota: float, price: float) -> _Candidate:
        if (quota, price) not in self.tried:
            plan = with_terms(self.like, quota=quota, price=price)
            worth = self.market.worth(Scenario.whole(plan), self.kept or self.market.batches())
            change = self.market.among_alike(worth - self.current)
            willing = np.nan_to_num(change.value.mean(axis=1), nan=-np.inf)
            doubt = 2 * np.sqrt(np.nan_to_num(error_variance(change.value)))
            revenue = change.charges.mean(axis=1)
            margin = revenue - change.cost.mean(axis=1)
            bill, cost = self.current.charges.mean(axis=1), self.current.cost.mean(axis=1)
            self.tried[quota, price] = _Candidate(
                plan, willing, doubt, revenue, margin, bill, bill - cost, self.inertia
            )
        return self.tried[quota, price]

    def takes(self, menu: list[_Candidate]) -> Floats:
        """The share of cycles that are on each offer, shaped (offers, draws, kinds)."""
        appeal, offers = np.array([c.appeal for c in menu]), np.arange(len(menu))[:, None, None]
        acting = self.inertia.acting
        if self.public:
            return acting * ((appeal > 0) & (appeal.argmax(axis=0) == offers))
        gains = (acting * (appeal > 0) * [c.gain for c in menu]).mean(axis=1)
        return acting * ((appeal > 0) & (gains.argmax(axis=0) == offers) & (gains.max(axis=0) > 0))

    def gain(self, menu: list[_Candidate]) -> float:
        if not menu:
            return 0.0
        return float(
            (self.takes(menu) * [c.gain for c in menu]).sum(axis=0).mean(axis=0) @ self.market.count
        )

    def best_fee(self, candidate: _Candidate, others: list[_Candidate], count: int) -> _Priced:
        willing = candidate.at(0).appeal
        if self.public and others:
            willing = willing - np.max([c.appeal for c in others], axis=0).clip(0)
        priced = map(candidate.at, fees_to_try(willing, self.fee, count))
        return max(
            (_Priced(self.gain([*others, c]), c) for c in priced), key=lambda option: option.gain
        )


def _search(
    search: _Search, quota: Range, price: Range, size: int, progress: bool
) -> list[_Candidate]:
    """Greedy: each offer is the best addition to those before it."""
    ranges = quota, price
    corners = dict.fromkeys(itertools.product(*ranges))
    menu: list[_Candidate] = []
    with counting("Searching", progress) as count:

        @cache
        def added(point: Point, size: int) -> _Priced:
            """To the first so many offers."""
            count()
            return search.best_fee(search.candidate(*point), menu[:size], 24)

        def score(point: Point) -> Score:
            return Score(added(point, len(menu)).gain)

        for _ in range(size):
            start = best_of(score, [*corners, *scan(ranges, _SCANNED)])
            best = added(climb(score, ranges, start, _STRIDE), len(menu))
            if best.gain <= 1.001 * search.gain(menu):
                break
            menu.append(best.candidate)
    return menu


def design(
    market: Market,
    like: Plan | None,
    fee: Range,
    quota: Range,
    price: Range,
    size: int,
    public: bool,
    progress: bool,
) -> Offers:
    """Up to `size` offers within these ranges. Any other terms are as in `like`."""
    like = like or Plan("offer", 0, 0, 0)
    if like.minimum or like.seasons:
        raise InputError(
            f"Plan {like.name!r} has a minimum or seasons, with which the fee, the quota and the "
            "price cannot be searched one by one. Give a plan without them, or use compare_plans."
        )
    days, months = market.plans[0].days, market.plans[0].months
    like = replace(simplified(like), name="offer", fee=0, prorate=False, days=days, months=months)
    if reason := market.refusal(
        [with_terms(like, quota=quota.lowest, price=price.highest), *market.plans]
    ):
        return Offers(reason=reason)
    rough = _search(
        _Search(market.sample(), like, fee, public, keep=True), quota, price, size, progress
    )
    search = _Search(market, like, fee, public, keep=False)
    menu = [
        search.candidate(c.plan.quota, c.plan.price).at(c.plan.fee)
        for c in track(rough, "Checking", progress)
    ]
    # Each fee depends on the others, so a menu of several is gone through twice.
    for _ in range(min(len(menu), 2)):
        for at in range(len(menu)):
            menu[at] = search.best_fee(menu[at], menu[:at] + menu[at + 1 :], 120).candidate
    if search.gain(menu) <= 0:
        return Offers(reason=refusals.NO_GAINFUL_PLAN)

    menu = [c for c, taken in zip(menu, search.takes(menu), strict=True) if taken.any()]
    plans = tuple(replace(c.plan, name=f"offer {n}") for n, c in enumerate(menu, 1))
    takes = search.takes(menu)
    changes = [c.effects for c in menu]
    effects = (takes[:, None] * np.where(takes[:, None], changes, 0.0)).sum(axis=0)
    taken = takes.mean(axis=1)
    terms = pd.DataFrame(map(asdict, plans)).set_index("name").rename_axis("offer")
    terms = terms[["fee", "quota", "price"]]
    notes = [
        *plan_warnings.about_unpriced(market.count_unpriced(search.current.value)),
        *plan_warnings.about_offers(market.cohort, plans),
        *choice_warnings.about_an_offer(market.cohort.fit, market.told),
    ]
    choice = np.where(taken.any(axis=0), taken.argmax(axis=0), -1)
    return replace(market.account(terms, choice, effects, taken, notes), plans=plans)
