"""Simulated customers who do not follow our model, with the truth about any plan.

A day's usage c maximises  v·c^(1−b)/(1−b) − k·c − charges,  with a log-normal taste v: the demand
form of the broadband literature (Nevo, Turner and Williams 2016). Customers differ in size, and
choose their plan knowing it. It shares no code with the product.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

DAYS = 30
WEEK = np.array([0.0, -0.05, -0.05, 0.0, 0.05, 0.2, 0.15])


class Plan(NamedTuple):
    plan: str
    fee: float
    quota: float
    price: float


SOLD = (Plan("small", 20, 450, 0.3), Plan("large", 45, 800, 0.3))
ASKED = (
    Plan("between", 32, 600, 0.3),
    Plan("dearer", 20, 450, 0.6),
    Plan("cheaper", 20, 450, 0.15),
    Plan("tight", 10, 300, 0.3),
    Plan("unlimited", 80, np.inf, 0.0),
)


@dataclass(frozen=True)
class World:
    planners: float = 0.0  # share who price in the chance of running out
    heedless: float = 0.0  # share who ignore the price; the rest react once they are over
    hindsight: float = 0.0  # share who heed the price for a whole cycle after one with overage
    persistence: float = 0.0  # of the taste from day to day
    weekly: float = 0.0  # size of the weekly rhythm
    drift: float = 0.0  # sd of the change in a customer's log level from one cycle to the next
    noise: float = 0.6  # sd of log usage in a day
    size: float = 0.4  # sd of log size between customers
    idle: float = 0.05
    b: float = 0.8
    k: float = 0.4


ROUGH = {"persistence": 0.5, "weekly": 1.0, "drift": 0.08}
WORLDS = {
    "myopic": World(),
    "planners": World(planners=1.0),
    "heedless": World(heedless=1.0, **ROUGH),
    "myopic_rough": World(**ROUGH),
    "planners_rough": World(planners=1.0, **ROUGH),
    "mixed": World(planners=0.4, heedless=0.2, **ROUGH),
}
_GRID = np.concatenate([[0], np.geomspace(0.01, 400, 300)])  # quota left, in typical days


def _choose(world, free, left, price, shadow):
    """Usage at which marginal worth meets the marginal price. `free` is usage at no price."""
    low, high = np.zeros_like(free + left), free + 0 * left
    for _ in range(30):
        c = (low + high) / 2
        marginal = np.where(c > left, price, shadow(np.maximum(left - c, 0)))
        more = free * (1 + marginal / world.k) ** (-1 / world.b) > c
        low, high = np.where(more, c, low), np.where(more, high, c)
    return (low + high) / 2


def _shadow_prices(world, price):
    """A unit of quota's worth after today, by days to come. Planners take days as independent."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(41)
    free, rows = np.exp(world.noise * nodes), [np.zeros_like(_GRID)]
    for _ in range(DAYS - 1):
        c = _choose(world, free, _GRID[:, None], price, lambda q: np.interp(q, _GRID, rows[-1]))
        paid = world.k * ((free / c) ** world.b - 1) @ weights / weights.sum()
        rows.append(world.idle * rows[-1] + (1 - world.idle) * paid)
    return rows


class Population:
    def __init__(self, world, customers=150, cycles=8, seed=0):
        self.world, self.seed, rng = world, seed, np.random.default_rng(seed)
        self.size = 20 * np.exp(world.size * rng.standard_normal(customers))
        kind = rng.permutation(customers) / customers
        self.plans_ahead, self.heedless = kind < world.planners, kind >= 1 - world.heedless
        self.looks_back = ~self.plans_ahead & (kind < world.planners + world.hindsight)
        self.large = self.size * np.exp(0.25 * rng.standard_normal(customers)) > 22
        steps = world.drift * rng.standard_normal((customers, cycles))
        self.level = self.size[:, None] * np.exp(steps.cumsum(axis=1))

    def run(self, plan):
        """Usage and its worth in money, shaped (customers, cycles, days), from the same tastes."""
        world, level, rng = self.world, self.level, np.random.default_rng(self.seed + 1)
        shadows = _shadow_prices(world, plan.price) if self.plans_ahead.any() else None
        price = np.where(self.heedless, 0.0, plan.price)
        taste, usage, worth = rng.standard_normal(len(level)), [], []
        left = np.ones(len(level))
        for cycle in range(level.shape[1]):
            own, stung = level[:, cycle], self.looks_back * (left == 0) * plan.price
            price = np.where(self.looks_back, stung, price)
            left = np.minimum(plan.quota / own, 1e9)
            for day in range(DAYS):
                fresh = np.sqrt(1 - world.persistence**2) * rng.standard_normal(len(own))
                taste = world.persistence * taste + fresh
                free = np.exp(world.noise * taste + world.weekly * WEEK[(cycle * DAYS + day) % 7])
                row = shadows[DAYS - 1 - day] if shadows else 0 * _GRID
                c = _choose(
                    world,
                    free,
                    left,
                    price,
                    lambda q, row=row, stung=stung: (
                        stung + self.plans_ahead * np.interp(q, _GRID, row)
                    ),
                )
                c = np.where(rng.random(len(own)) < world.idle, 0.0, c)
                left = np.maximum(left - c, 0)
                usage.append(c * own)
                worth.append(
                    own * world.k * (free**world.b * c ** (1 - world.b) / (1 - world.b) - c)
                )
        return (np.transpose(x).reshape(len(level), -1, DAYS) for x in (usage, worth))

    def usage(self):
        """What the operator records."""
        small, large = (next(self.run(plan)) for plan in SOLD)
        return recorded(small, large, self.large)

    def truth(self, plans=SOLD + ASKED):
        """Per customer and cycle, over the recorded period, had everyone been on each plan."""
        rows = {}
        for plan in plans:
            usage, worth = self.run(plan)
            rows[plan.plan] = rerate(usage.sum(axis=2), plan)
            rows[plan.plan]["surplus"] = worth.sum(axis=2).mean() - rows[plan.plan]["bill"]
        table = pd.DataFrame(rows).T.rename_axis("plan")
        return table.assign(surplus_change=table.pop("surplus").pipe(lambda s: s - s.iloc[0]))


def recorded(small, large, is_large):
    """A row for each day, from everyone's usage on each plan that is sold."""
    used = np.where(is_large[:, None, None], large, small)
    customer, cycle, day = np.indices(used.shape).reshape(3, -1)
    return pd.DataFrame(
        {
            "customer": [f"c{n:04}" for n in customer],
            "date": pd.Timestamp("2024-01-01") + pd.to_timedelta(cycle * DAYS + day, "D"),
            "cycle": cycle,
            "day": day + 1,
            "usage": used.ravel(),
            "plan": np.where(is_large[customer], "large", "small"),
        }
    )


def rerate(totals, plan):
    """The analyst's usual answer: the same cycle totals, billed on another plan."""
    overage = np.maximum(totals - plan.quota, 0).mean()
    return {"usage": totals.mean(), "overage": overage, "bill": plan.fee + plan.price * overage}
