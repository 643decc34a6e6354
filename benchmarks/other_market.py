"""A kept-back test of revenue projections: a mobile operator whose customers go by rules of thumb.

All the data are simulated. Do not read on if you work on the model that this file tests.

Usage, in GB, has a level that drifts, a yearly season whose strength differs by customer, and
days without any. Past the quota each customer cuts back by a share of their own, and by more
where the overage price is high.

Plans. A customer is inattentive, casual or watchful, which sets the chance of a review at the
end of a month. The chance is higher when two of the last three months ran over the quota, and
for the first two months after the customer's own terms got worse. A review takes in only the
plans on sale that are next above and below in fee, and any plan launched in the last three
months. Going up them by fee, the customer takes the first that is good enough: it would have
saved more than a personal threshold a month over the last four months, or, for one who keeps
running over, it would have covered all four at little extra cost.

Leaving. Each customer is used to a bill, which slowly follows what they pay. Whatever they pay
above it builds a grievance, which fades, and is halved by a change of plan. The chance of leaving
is a sum: a base rate that is higher for recent joiners, a part for grievance past a personal
patience, a part for paying much more than the best plan on sale would cost, and a part for heavy
users, who go to home broadband whatever their bill. People leave on any day of the month, and
that month has its full fee and its full quota.
"""

from copy import deepcopy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd


class Plan(NamedTuple):
    plan: str
    fee: float
    quota: float
    price: float


LineUp = tuple[Plan, ...]

BASIC = Plan("basic", 14.0, 6.0, 3.0)
PLUS = Plan("plus", 25.0, 15.0, 2.5)
MAX = Plan("max", 41.0, 36.0, 1.5)
CURRENT: LineUp = (BASIC, PLUS, MAX)
EARLIER: LineUp = (BASIC, PLUS._replace(fee=22.0), MAX)
PROPOSALS: dict[str, LineUp] = {
    "plan in between": (*CURRENT, Plan("step", 18.0, 10.0, 3.0)),
    "fee rise": (BASIC._replace(fee=16.5), PLUS._replace(fee=28.0), MAX._replace(fee=45.0)),
    "dearer overage": tuple(plan._replace(price=plan.price + 2) for plan in CURRENT),
    "larger quota": (BASIC, PLUS._replace(quota=22.0), MAX),
    "replace a plan": (BASIC, MAX, Plan("extra", 30.0, 25.0, 2.0)),
}

CALENDAR = pd.period_range("2022-04", periods=36, freq="M")
RECORDED = 24  # months; the rest of the calendar is the year ahead
FEE_CHANGE = 13  # the first month of CURRENT
REPEATS = 30


@dataclass
class Standing:
    """What each customer carries from one month to the next."""

    plan: np.ndarray
    gone: np.ndarray
    remembered: np.ndarray  # usage in the last four months: a row each, oldest first
    usual_bill: np.ndarray
    grievance: np.ndarray


class Luck(NamedTuple):
    """A month's random draws, with a row for each customer. They do not depend on the line-up."""

    month: int
    level: np.ndarray  # log of GB a day
    demand: np.ndarray  # usage by the end of each day, were there no quota
    leaving: np.ndarray  # uniform
    last_day: np.ndarray  # of one who leaves, from 1
    reviewing: np.ndarray  # uniform


class Month(NamedTuple):
    """What happened in a month, with a row for each customer."""

    days: np.ndarray  # as a customer
    plan: np.ndarray
    usage: np.ndarray
    paid: np.ndarray


def terms(plans: LineUp) -> np.ndarray:
    """The fees, quotas and prices, as three rows."""
    return np.array([(plan.fee, plan.quota, plan.price) for plan in plans]).T


def bills(plans: LineUp, usage: np.ndarray) -> np.ndarray:
    """The bill for each monthly total on each plan, which is a new last axis."""
    fees, quotas, prices = terms(plans)
    return fees + prices * (usage[..., None] - quotas).clip(min=0)


def mean_bills(plans: LineUp, usage: np.ndarray) -> np.ndarray:
    """The mean bill by customer and plan, from totals by month and customer."""
    means = [
        plan.fee + plan.price * np.maximum(usage - plan.quota, 0).mean(axis=0) for plan in plans
    ]
    return np.array(means).T


def with_closed(line_up: LineUp) -> LineUp:
    """Every plan that can be held: the current ones in their places, then those that are new."""
    offered = {plan.plan: plan for plan in line_up}
    existing = [offered.pop(plan.plan, plan) for plan in CURRENT]
    return (*existing, *offered.values())


class Operator:
    """The record of an operator's last two years, and what each proposal would bring next year."""

    def __init__(self, customers: int = 1500, seed: int = 0) -> None:
        rng = np.random.default_rng([seed, 0])
        self.seed = seed
        self.everyone = np.arange(customers)
        is_joiner = rng.random(customers) < 0.3
        self.first_month = is_joiner * rng.integers(1, RECORDED - 1, customers)
        self.attention = rng.choice([0.015, 0.08, 0.3], customers, p=[0.35, 0.45, 0.2])
        self.threshold = rng.lognormal(np.log(2.5), 0.6, customers)
        self.patience = rng.uniform(0.1, 0.5, customers)
        self.season = rng.gamma(2.0, 0.09, customers)
        self.restraint = rng.beta(1.5, 2.5, customers)
        self.scatter = rng.uniform(0.4, 0.9, customers)  # coefficient of variation between days

        monthly = rng.lognormal(np.log(8.5), 0.7, customers)
        expected = monthly * rng.lognormal(0.0, 0.35, customers)
        plan = np.searchsorted([BASIC.quota * 1.15, PLUS.quota * 1.15], expected)
        self.now = Standing(
            plan=plan,
            gone=np.zeros(customers, bool),
            remembered=np.tile(monthly, (4, 1)),
            usual_bill=bills(EARLIER, monthly)[self.everyone, plan],
            grievance=np.zeros(customers),
        )
        self.luck = self._draw(np.log(monthly / 30), range(RECORDED), rng)
        self.history = [
            self._live(self.now, luck, EARLIER if luck.month < FEE_CHANGE else CURRENT)
            for luck in self.luck
        ]

    def tables(self) -> dict[str, pd.DataFrame]:
        """The operator's books: daily usage, current plans, customers and the past fee change."""
        days = pd.date_range(CALENDAR[0].start_time, CALENDAR[RECORDED - 1].end_time)
        labels = np.array([f"u{number:05d}" for number in self.everyone])
        present, daily = [], []
        for luck, month in zip(self.luck, self.history, strict=True):
            plans_then = EARLIER if luck.month < FEE_CHANGE else CURRENT
            so_far = self._curb(luck.demand.T, plans_then, month.plan).T
            daily.append(np.diff(so_far, axis=1, prepend=0))
            present.append(np.arange(so_far.shape[1]) < month.days[:, None])
        who, day = np.hstack(present).nonzero()
        held = np.column_stack([month.plan for month in self.history])
        month_of_day = np.repeat(np.arange(RECORDED), CALENDAR.days_in_month[:RECORDED])
        plans = pd.DataFrame(CURRENT)
        usage = pd.DataFrame(
            {
                "customer": labels[who],
                "date": days[day],
                "usage": np.hstack(daily)[who, day].round(4),
                "plan": plans["plan"].to_numpy()[held[who, month_of_day[day]]],
            }
        )
        dates = usage.groupby("customer")["date"]
        customers = pd.DataFrame({"start": dates.first(), "end": dates.last().where(self.now.gone)})
        prices = pd.DataFrame(
            [
                (CALENDAR[month].start_time, plan.plan, plan.price, plan.fee)
                for month, plan in ((0, EARLIER[1]), (FEE_CHANGE, PLUS))
            ],
            columns=["date", "plan", "price", "fee"],
        )
        return {
            "usage": usage,
            "plans": plans,
            "customers": customers.reset_index(),
            "prices": prices,
        }

    def truth(self) -> pd.DataFrame:
        """Next year's expected totals for the present customers, and revenue changes in percent."""
        line_ups = {"today": CURRENT, **PROPOSALS}
        outcomes = []
        for repeat in range(REPEATS):
            rng = np.random.default_rng([self.seed, 1, repeat])
            year = self._draw(self.luck[-1].level, range(RECORDED, len(CALENDAR)), rng)
            outcomes.append([self._year_ahead(line_up, year) for line_up in line_ups.values()])
        table = pd.DataFrame(
            np.mean(outcomes, axis=0),
            index=pd.Index(list(line_ups), name="proposal"),
            columns=["revenue", "usage", "left"],
        )
        rerated = np.array([self._rerate(line_up) for line_up in line_ups.values()])
        for column, totals in (("change", table["revenue"].to_numpy()), ("nobody_moves", rerated)):
            table[column] = 100 * (totals - totals[0]) / totals[0]
        return table

    def _year_ahead(self, line_up: LineUp, year: list[Luck]) -> tuple[float, float, float]:
        """Revenue, usage and the number who leave."""
        standing = deepcopy(self.now)
        months = [self._live(standing, luck, line_up) for luck in year]
        revenue = np.sum([month.paid for month in months])
        usage = np.sum([month.usage for month in months])
        return revenue, usage, standing.gone.sum() - self.now.gone.sum()

    def _rerate(self, line_up: LineUp) -> float:
        """The present customers' mean bills, summed, for last year's usage on the plan held now."""
        last_year = self.history[-12:]
        totals = np.array([month.usage for month in last_year])
        billed = np.array([month.days > 0 for month in last_year])
        own = bills(with_closed(line_up), totals)[:, self.everyone, self.now.plan]
        staying = ~self.now.gone
        return np.average(own[:, staying], axis=0, weights=billed[:, staying]).sum()

    def _draw(self, level: np.ndarray, months: range, rng: np.random.Generator) -> list[Luck]:
        """The luck of consecutive months, from the level in the month before."""
        count, variance, drawn = len(level), self.scatter[:, None] ** 2, []
        for month in months:
            length = CALENDAR[month].days_in_month
            level = level + (month >= self.first_month) * rng.normal(0.003, 0.05, count)
            this_month = level + rng.normal(0.0, 0.12, count)
            from_peak = CALENDAR[month].start_time.day_of_year + np.arange(length) - 350
            season = np.outer(self.season, np.cos(2 * np.pi * from_peak / 365.25))
            noise = rng.gamma(1 / variance, variance, season.shape)
            noise[rng.random(season.shape) < 0.03] = 0
            demand = np.cumsum(np.exp(this_month[:, None] + season) * noise, axis=1)
            leaving, reviewing = rng.random((2, count))
            last_day = rng.integers(1, length + 1, count)
            drawn.append(Luck(month, level, demand, leaving, last_day, reviewing))
        return drawn

    def _curb(self, demand: np.ndarray, plans: LineUp, held: np.ndarray) -> np.ndarray:
        """Usage so far in a month, from demand so far. Customers are on the last axis."""
        _, quota, price = terms(plans)[:, held]
        return demand - self.restraint * price / (price + 1.5) * (demand - quota).clip(min=0)

    def _live(self, standing: Standing, luck: Luck, line_up: LineUp) -> Month:
        """Plays one month, and updates `standing` in place."""
        plans, held = with_closed(line_up), standing.plan
        active = ~standing.gone & (luck.month >= self.first_month)
        leaving = active & (luck.leaving < self._chance_to_leave(standing, luck.month, line_up))
        standing.gone |= leaving
        days = np.where(leaving, luck.last_day, active * luck.demand.shape[1])
        total = active * self._curb(luck.demand[self.everyone, days - 1], plans, held)
        paid = active * bills(plans, total)[self.everyone, held]

        excess = (paid / standing.usual_bill - 1).clip(0, 1)
        standing.grievance = 0.8 * standing.grievance + excess
        standing.usual_bill += active * 0.1 * (paid - standing.usual_bill)
        standing.remembered = np.where(
            active, [*standing.remembered[1:], total], standing.remembered
        )

        preferred = self._review(standing, luck, line_up)
        standing.plan = np.where(active & ~leaving, preferred, held)
        standing.grievance[standing.plan != held] /= 2
        return Month(days, held, total, paid)

    def _chance_to_leave(self, standing: Standing, month: int, line_up: LineUp) -> np.ndarray:
        """The chance of leaving during this month, from what came before it."""
        is_recent = (self.first_month > 0) & (month - self.first_month < 6)
        base = np.where(is_recent, 0.018, 0.006)
        aggrieved = 0.04 * (standing.grievance - self.patience).clip(0, 1.5)
        own = mean_bills(with_closed(line_up), standing.remembered)[self.everyone, standing.plan]
        best = mean_bills(line_up, standing.remembered).min(axis=1)
        overpaying = 0.012 * (own > 1.3 * best)
        heavy = 0.015 * (standing.remembered.mean(axis=0) > 25)
        return base + aggrieved + overpaying + heavy

    def _review(self, standing: Standing, luck: Luck, line_up: LineUp) -> np.ndarray:
        """The plan that each customer wants for next month."""
        plans, held, remembered = with_closed(line_up), standing.plan, standing.remembered
        fees, quotas, prices = terms(plans)
        since, before = (RECORDED, CURRENT) if luck.month >= RECORDED else (FEE_CHANGE, EARLIER)
        old_fees, old_quotas, old_prices = terms((*before, *plans[len(before) :]))
        got_worse = (fees > old_fees) | (quotas < old_quotas) | (prices > old_prices)
        alerted = got_worse[held] & (0 <= luck.month - since < 2)
        runs_over = (remembered[1:] > quotas[held]).sum(axis=0) >= 2
        occasions = 1 + 2 * runs_over + 3 * alerted
        reviews = luck.reviewing > (1 - self.attention) ** occasions

        on_sale = np.array([plan in line_up for plan in plans])
        gap = fees - fees[:, None]  # from each plan to each
        above = np.where(on_sale & (gap > 0), gap, np.inf).min(axis=1, keepdims=True)
        below = np.where(on_sale & (gap < 0), gap, -np.inf).max(axis=1, keepdims=True)
        advertised = (np.arange(len(plans)) >= len(CURRENT)) & (luck.month - since < 3) & (gap != 0)
        seen = on_sale & ((gap == above) | (gap == below) | advertised)

        cost = mean_bills(plans, remembered)
        saving = cost[self.everyone, held, None] - cost
        covers = quotas >= remembered.max(axis=0)[:, None]
        reassures = runs_over[:, None] & covers & (saving > -3)
        good_enough = seen[held] & ((saving > self.threshold[:, None]) | reassures)
        first = np.where(good_enough, fees, np.inf).argmin(axis=1)
        return np.where(reviews & good_enough.any(axis=1), first, held)
