"""A plan as it is listed."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayes_irl.arrays import Floats, Places, Values
from bayes_irl.errors import InputError, require_choice, require_count, require_number
from bayes_irl.tariffs.bill import Days, Spells, bill
from bayes_irl.tariffs.periods import MONTHLY, PERIODS, recurrence
from bayes_irl.tariffs.seasons import Season
from bayes_irl.tariffs.terms import ROUNDING, Pairs, Terms, as_columns, rounded_up

MAX_CYCLE_DAYS = 3660
MAX_CYCLE_MONTHS = 120
MAX_TIERS = MAX_PACKS = MAX_ALERTS = 8
HIGHEST_ALERT = 3  # quotas; a larger number is a percentage or an amount of usage
MAX_ROLLOVER = 60  # cycles, short of for ever
RECURRING = ("fee", "quota", "minimum")  # the terms that are written for a period


@dataclass(frozen=True, repr=False)
class Plan:
    """A `fee` buys a `quota` for a cycle; each unit beyond it costs `price`.

    `price=inf` is a hard cap, `quota=inf` an unlimited plan and `quota=0` pay-as-you-go.

    days, months: the cycle's length. 30 days mean calendar months, where usage has dates.
    tiers: (threshold, price) pairs; a cycle's usage beyond each threshold costs its price.
    volume: the last tier that is reached prices all of the overage.
    packs: (size, cost) pairs of extra quota, of which one may be bought each day.
    block: overage is billed in whole blocks of this size; 0 for no rounding.
    increment: each record of usage, such as a call, is rounded up to a multiple of this.
    throttled: usage past the quota is free but slow. The price must be 0.
    minimum: the least that a cycle costs, with its fee.
    rollover: the cycles for which unused quota is kept: True for one, or inf for ever.
    prorate: True to charge and allow by the days held, or "fee" to leave the quota whole.
    seasons: `Season`s, with other terms for some dates of every year.
    fee_per, quota_per, minimum_per: "day", "week", "month", "quarter" or "year", if the amount is
        not for a cycle. The tiers' thresholds have the quota's period.
    alerts: the shares of the quota, such as 0.8, at which the customer is told how much they have
        used. They never change a bill.
    """

    name: str
    fee: float
    quota: float
    price: float
    days: int = MONTHLY
    tiers: Pairs = ()
    packs: Pairs = ()
    block: float = 0.0
    throttled: bool = False
    _: KW_ONLY
    months: int = 1
    minimum: float = 0.0
    volume: bool = False
    rollover: float = 0
    prorate: bool | str = False
    increment: float = 0.0
    seasons: Sequence[Season] = ()
    fee_per: str | None = None
    quota_per: str | None = None
    minimum_per: str | None = None
    alerts: Sequence[float] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"A plan's name must be some text, not {self.name!r}.")
        of = f"of plan {self.name!r}"
        self._set(
            fee=require_number(f"The fee {of}", self.fee, least=0),
            quota=require_number(f"The quota {of}", self.quota, least=0, infinite=True),
            price=require_number(f"The price {of}", self.price, least=0, infinite=True),
            days=require_count(f"The days {of}", self.days, most=MAX_CYCLE_DAYS),
            months=require_count(f"The months {of}", self.months, most=MAX_CYCLE_MONTHS),
            tiers=_pairs(f"The tiers {of}", self.tiers, "(threshold, price)", MAX_TIERS),
            packs=_pairs(f"The packs {of}", self.packs, "(size, cost)", MAX_PACKS),
            block=require_number(f"The block {of}", self.block, least=0),
            increment=require_number(f"The increment {of}", self.increment, least=0),
            minimum=require_number(f"The minimum {of}", self.minimum, least=0),
            throttled=_truth(f"`throttled` {of}", self.throttled),
            volume=_truth(f"`volume` {of}", self.volume),
            rollover=_cycles(f"The rollover {of}", self.rollover),
            alerts=_shares(f"The alerts {of}", self.alerts),
        )
        if self.prorate != "fee":
            self._set(prorate=_truth(f'Unless it is "fee", `prorate` {of}', self.prorate))
        for term in RECURRING:
            self._set(**{f"{term}_per": self._period(term)})
        if conflict := self._conflict():
            raise InputError(f"Plan {self.name!r} {conflict}.")
        self._set(seasons=self._checked_seasons())

    def _set(self, **values: Any) -> None:
        for field, value in values.items():
            object.__setattr__(self, field, value)

    def _period(self, term: str) -> str | None:
        """None wherever the period makes no difference, so that equal plans compare equal."""
        period: str | None = getattr(self, f"{term}_per")
        if period is None:
            return None
        require_choice(f"`{term}_per` of plan {self.name!r}", period, PERIODS)
        if term == "minimum" and not self.minimum:
            return None
        return None if recurrence(period, self.cycle_days) == (1, 0) else period

    def _conflict(self) -> str | None:
        if self.months > 1 and self.days != MONTHLY:
            return "has a cycle both in days and in months. Give one of them"
        if np.isinf(self.quota) and (self.tiers or self.packs or self.throttled):
            return "is unlimited, so it has no tiers, packs or throttling. Give it a quota"
        if self.alerts and not 0 < self.quota < np.inf:
            return (
                f"has alerts, which are shares of the quota, but a quota of {self.quota:g}. "
                "Leave out the alerts, or give it a finite quota above 0"
            )
        if self.throttled and (self.price or self.tiers):
            return (
                "is throttled, so usage past its quota is free. Give it a price of 0 and no tiers"
            )
        if self.tiers and np.isinf(self.price):
            return "has a hard cap, so no tier is reached. Give it a price"
        lowest = min((threshold for threshold, _ in self.tiers), default=None)
        if lowest is not None and lowest <= self.quota:
            return (
                f"has a tier at {lowest:g}, which is not beyond its quota of "
                f"{self.quota:g}. A threshold counts all of the cycle's usage"
            )
        return None

    def _checked_seasons(self) -> tuple[Season, ...]:
        seasons = self.seasons
        if not isinstance(seasons, list | tuple) or not all(isinstance(s, Season) for s in seasons):
            raise InputError(
                f'The seasons of plan {self.name!r} must be a list such as [Season("Jun-Sep", '
                "price=0.3)]."
            )
        if seasons and np.sum([season.days for season in seasons], axis=0).max() > 1:
            raise InputError(f"The seasons of plan {self.name!r} overlap. Give each day one.")
        checked = []
        for season in seasons:
            plan = self.in_season(season)
            if (np.isinf([plan.price, plan.quota]) != np.isinf([self.price, self.quota])).any():
                raise InputError(
                    f"Plan {self.name!r} has a hard cap or an unlimited quota in only a part of "
                    "the year. Make that a plan of its own."
                )
            checked.append(replace(season, **{t: getattr(plan, t) for t in season.changes}))
        return tuple(checked)

    @property
    def cycle_days(self) -> int:
        """The length of a usual cycle, at 30 days to a month."""
        return self.days * self.months

    def in_season(self, season: Season) -> "Plan":
        """With that season's terms all year."""
        return with_terms(self, **season.changes, seasons=())

    def bill(self, usage: ArrayLike, packs: Iterable[float] = ()) -> NDArray[np.float64]:
        """What a usual cycle with this total usage costs, with packs of these sizes bought in time.

        It is infinite for usage that a hard cap does not allow. `Usage.bills` also follows the
        terms that depend on dates, on earlier cycles or on single records.
        """
        bought = list(packs)
        if unknown := [size for size in bought if size not in dict(self.packs)]:
            raise InputError(f"Plan {self.name!r} has no pack of size {unknown[0]!r}.")
        if self.seasons:
            raise InputError(
                f"Plan {self.name!r} has seasons, so its bill depends on the dates. Use "
                "usage.bills(), or plan.in_season(season).bill()."
            )
        totals = np.asarray(usage, dtype=float)
        by_day = np.zeros((totals.size, len(bought) + 1))  # a day for each pack, and then the usage
        by_day[:, -1] = rounded_up(totals.ravel(), self.increment)
        days = Days(by_day, packs=np.array([*bought, 0.0]))
        bills = bill(usual_terms([self]), Spells.whole(1, len(bought) + 1), days)
        is_past_cap = np.isinf(self.price) & (bills.overage > ROUNDING * bills.usage)
        total = np.where(is_past_cap, np.inf, bills.total).reshape(totals.shape)
        return np.where(np.isnan(totals), np.nan, total)[()]

    def __repr__(self) -> str:
        shown = [
            f.name for f in fields(self) if f.name == "days" or getattr(self, f.name) != f.default
        ]
        return f"Plan({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"


def listed_terms(plans: Sequence[Plan]) -> Terms:
    """An entry for each plan, with its amounts as they are written, for their own periods."""
    tiers = [[(threshold - plan.quota, price) for threshold, price in plan.tiers] for plan in plans]
    numbers = ("fee", "quota", "minimum", "price", "block", "rollover", "increment")
    found = {name: np.array([getattr(plan, name) for plan in plans], float) for name in numbers}
    found["tier_starts"], found["tier_prices"] = as_columns(tiers, np.inf)
    found["pack_sizes"], found["pack_costs"] = as_columns([plan.packs for plan in plans], 0.0)
    for name in ("volume", "throttled"):
        found[name] = np.array([getattr(plan, name) for plan in plans])
    return Terms(**found)


def for_cycles(
    terms: Terms, plans: Sequence[Plan], plan: Places, cycle_days: Values, days_held: Values
) -> Terms:
    """From amounts as written on `plans[plan]`, to those of cycles held for some of their days."""

    def times_due(term: str) -> Floats:
        by_plan = [recurrence(getattr(own, f"{term}_per"), own.cycle_days) for own in plans]
        each_cycle, each_day = np.array(by_plan).T[:, plan]
        is_prorated = [
            own.prorate is True if term == "quota" else bool(own.prorate) for own in plans
        ]
        share = np.where(np.array(is_prorated)[plan], days_held / cycle_days, 1.0)
        return np.asarray(each_cycle * share + each_day * days_held)

    quotas = times_due("quota")
    return terms._replace(
        fee=terms.fee * times_due("fee"),
        minimum=terms.minimum * times_due("minimum"),
        quota=terms.quota * quotas,
        tier_starts=terms.tier_starts * quotas[:, None],
    )


def usual_terms(plans: Sequence[Plan]) -> Terms:
    """An entry for each plan, for a whole cycle of its usual length and out of season."""
    days = np.array([plan.cycle_days for plan in plans])
    return for_cycles(listed_terms(plans), plans, np.arange(len(plans)), days, days)


def with_terms(plan: Plan, **changes: Any) -> Plan:
    """Unless they are given too, the tiers keep their distance from the quota.

    The alerts are dropped if there is no longer a quota for them to be shares of.
    """
    if changes.get("quota") in (0, np.inf):
        changes.setdefault("alerts", ())
    if plan.tiers and "tiers" not in changes and changes.get("quota", plan.quota) != plan.quota:
        quota = require_number(f"The quota of plan {plan.name!r}", changes["quota"], infinite=True)
        changes["tiers"] = [(start - plan.quota + quota, price) for start, price in plan.tiers]
    return replace(plan, **changes)


def as_plans(plans: Plan | Iterable[Plan]) -> tuple[Plan, ...]:
    """One or more plans, with distinct names."""
    listed = tuple(plans) if isinstance(plans, Iterable) else (plans,)
    if not listed or not all(isinstance(plan, Plan) for plan in listed):
        raise InputError("Give at least one plan, as Plan(name, fee=, quota=, price=).")
    seen: set[str] = set()
    for plan in listed:
        if plan.name in seen:
            raise InputError(f"Two plans are named {plan.name!r}. Give each its own name.")
        seen.add(plan.name)
    return listed


def _truth(what: str, given: object) -> bool:
    if given not in (True, False):
        raise InputError(f"{what} must be True or False, not {given!r}.")
    return bool(given)


def _cycles(what: str, given: object) -> float:
    if given in (True, False):
        return int(bool(given))
    if given == np.inf:
        return np.inf
    return require_count(f"{what}, in cycles,", given, most=MAX_ROLLOVER)


def _shares(what: str, given: Any) -> tuple[float, ...]:
    listed = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    for share in listed:
        if isinstance(share, bool) or not (
            isinstance(share, Real) and 0 < float(share) <= HIGHEST_ALERT
        ):
            raise InputError(
                f"{what} must be numbers above 0 and at most {HIGHEST_ALERT}, not {share!r}. "
                "Give each as a share of the quota, as 0.8 for 80%."
            )
    shares = sorted({float(share) for share in listed})
    if len(shares) > MAX_ALERTS:
        raise InputError(f"{what} are too many: {len(shares)}. Give at most {MAX_ALERTS}.")
    return tuple(shares)


def _pairs(what: str, given: Iterable[tuple[float, float]], form: str, most: int) -> Pairs:
    try:
        listed = [(first, second) for first, second in given]
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a list of {form} pairs, not {given!r}.") from None
    pairs = {
        require_number(what, first, least=0): require_number(what, second, least=0)
        for first, second in listed
    }
    if len(pairs) < len(listed) or len(pairs) > most or 0 in pairs:
        raise InputError(
            f"{what} must be at most {most} {form} pairs, of distinct amounts above 0."
        )
    return tuple(sorted(pairs.items()))
