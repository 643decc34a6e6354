"""Simulated customers who respond to a cue, with the truth about any plan.

They go by the last bill (Ito 2014), by an alert (Grubb and Osborne 2015) or by their pace through
the quota. Each morning a rule gives the share of the overage price that they feel, and a demand
form turns that felt price into a share of what they would use for free. Customers differ in size
and sensitivity, and choose their plan knowing their size. It shares no code with the product.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.worlds import ASKED, DAYS, SOLD, WEEK, Plan, recorded, rerate

WARM_UP = 3  # unrecorded cycles on the same plan, so that the first recorded one has earlier bills


class Morning(NamedTuple):
    """What customers know before the day's usage. The last axis of each array is the customer."""

    plan: Plan
    alerts: tuple[float, ...]
    day: int  # days of this cycle that have passed
    so_far: np.ndarray  # usage in this cycle by the start of each day, today last
    totals: np.ndarray  # usage in each earlier cycle, latest last

    @property
    def share(self):
        """Share of the quota used."""
        return self.so_far[-1] / self.plan.quota

    @property
    def overages(self):
        """Overage on each earlier bill, latest last."""
        return np.maximum(self.totals - self.plan.quota, 0)

    def told(self, alert):
        """Mornings since usage reached this share of the quota, today included; 0 if it has not."""
        return (self.so_far >= alert * self.plan.quota).sum(axis=0)


@dataclass(frozen=True)
class World:
    way: str  # "last bill", "alert" or "pace"
    rule: Callable  # from a Morning to the share of the price that is felt
    demand: Callable  # from the felt price to usage, as a share of usage at no price
    alerts: tuple[float, ...] = ()  # shares of the quota at which alerts are sent
    persistence: float = 0.5  # of the taste from day to day
    weekly: float = 1.0  # size of the weekly rhythm
    drift: float = 0.08  # sd of the change in a customer's log level from one cycle to the next
    noise: float = 0.6  # sd of log usage in a day
    size: float = 0.4  # sd of log size between customers
    sensitivity: float = 0.25  # sd between customers of the log weight on the felt price
    idle: float = 0.05


def exponential(price):
    """36% less at a price of 0.3."""
    return np.exp(-1.5 * price)


def linear(price):
    """33% less at a price of 0.3, and never more than 70% less."""
    return np.maximum(1 - 1.1 * price, 0.3)


def power(price):
    """43% less at a price of 0.3."""
    return (1 + price / 0.5) ** -1.2


def root(price):
    """39% less at a price of 0.3, with the steepest fall at the first cent."""
    return np.exp(-0.9 * np.sqrt(price))


def logit(price):
    """37% less at a price of 0.3: each use is dropped once the price passes its logistic worth."""
    return (1 + np.exp(-1.2)) / (1 + np.exp(4.2 * price - 1.2))


def essentials(price):
    """35% less at a price of 0.3: 40% of usage is essential, and the rest gives way."""
    return 0.4 + 0.6 / (1 + (price / 0.25) ** 2)


def bill_shock(now):
    """The full price for a whole cycle after a bill with overage, and otherwise none."""
    return now.overages[-1] > 0


def bill_graded(now):
    """In proportion to the last bill's overage charge, and in full once that is the fee's size."""
    return np.minimum(now.plan.price * now.overages[-1] / now.plan.fee, 1)


def bill_memory(now):
    """The share of earlier bills with overage, each bill counting half as much as the next."""
    weights = 0.5 ** np.arange(len(now.totals))[::-1]
    return np.average(now.overages > 0, axis=0, weights=weights)


def bill_wearing_off(now):
    """The full price once a bill with overage arrives, on day 4, then halving every 20 days."""
    ages = now.day - 3 + DAYS * np.arange(len(now.totals))[::-1, None]
    return ((now.overages > 0) * (ages >= 0) * 0.5 ** (ages / 20)).max(axis=0)


def bill_average_price(now):
    """Overage charges per unit used on the last two bills, weighed threefold as losses."""
    return np.minimum(3 * now.overages[-2:].sum(axis=0) / now.totals[-2:].sum(axis=0), 1)


def bill_against_usual(now):
    """The last bill against the one expected, which starts at the fee and adapts 30% a cycle.

    A bill a quarter above it brings the full price. One as expected brings 40% if it had overage.
    """
    bills, expected = now.plan.fee + now.plan.price * now.overages, now.plan.fee
    for bill in bills[:-1]:
        expected = expected + 0.3 * (bill - expected)
    surprise = np.maximum(bills[-1] / expected - 1, 0)
    return np.minimum(0.4 * (now.overages[-1] > 0) + 2.4 * surprise, 1)


def bill_on_guard(now):
    """Each bill over 105% of the quota closes 60% of the gap to the full price.

    A smaller excess is shrugged off. The guard stays up until a bill under 85% of the quota
    reassures, and each of those halves it.
    """
    guard = np.zeros(now.totals.shape[-1])
    for share in now.totals / now.plan.quota:
        guard = np.select([share > 1.05, share < 0.85], [0.6 + 0.4 * guard, guard / 2], guard)
    return guard


def alert_once(now):
    """The full price from the alert to the end of the cycle."""
    return now.told(now.alerts[0]) > 0


def alert_steps(now):
    """An equal further part of the price with each alert."""
    return np.mean([now.told(alert) > 0 for alert in now.alerts], axis=0)


def alert_fading(now):
    """The full price after each alert, halving every five days."""
    told = np.array([now.told(alert) for alert in now.alerts])
    return np.where(told > 0, 0.5 ** ((told - 1) / 5), 0).max(axis=0)


def pace_line(now):
    """The full price while a greater share of the quota has gone than of the cycle."""
    return now.share > now.day / DAYS


def pace_projection(now):
    """From none to all as the cycle's projected total goes from 80% to 120% of the quota."""
    projected = now.share * DAYS / max(now.day, 3)  # a day or two is too little to go by
    return np.clip((projected - 0.8) / 0.4, 0, 1)


def pace_allowance(now):
    """The share by which the quota left per remaining day falls short of an even day's ration."""
    return np.clip(1 - (1 - now.share) / (1 - now.day / DAYS), 0, 1)


WORLDS = {
    "bill_shock": World("last bill", bill_shock, exponential),
    "bill_graded": World("last bill", bill_graded, power, persistence=0.3),
    "bill_memory": World("last bill", bill_memory, linear, drift=0.12),
    "bill_wearing_off": World("last bill", bill_wearing_off, logit, persistence=0.6),
    "bill_average_price": World("last bill", bill_average_price, root, drift=0.1),
    "bill_against_usual": World("last bill", bill_against_usual, essentials, persistence=0.4),
    "bill_on_guard": World("last bill", bill_on_guard, logit, drift=0.1, noise=0.65),
    "alert_once": World("alert", alert_once, linear, (0.8,)),
    "alert_steps": World("alert", alert_steps, exponential, (0.5, 0.75, 1.0), persistence=0.6),
    "alert_fading": World("alert", alert_fading, power, (0.75, 1.0), noise=0.5),
    "pace_line": World("pace", pace_line, power),
    "pace_projection": World("pace", pace_projection, linear, idle=0.1),
    "pace_allowance": World("pace", pace_allowance, exponential, weekly=1.5),
}


class Population:
    def __init__(self, world, customers=150, cycles=8, seed=0):
        self.world, rng = world, np.random.default_rng(seed)
        size = 20 * np.exp(world.size * rng.standard_normal(customers))
        self.large = size * np.exp(0.25 * rng.standard_normal(customers)) > 22
        self.sensitivity = np.exp(world.sensitivity * rng.standard_normal(customers))
        drift = world.drift * rng.standard_normal((WARM_UP + cycles, customers)).cumsum(axis=0)
        level = size * np.exp(drift - drift[WARM_UP - 1])  # plans are chosen as the record starts
        days = np.arange(-WARM_UP * DAYS, cycles * DAYS)
        taste, fresh = (
            rng.standard_normal((len(days), customers)),
            np.sqrt(1 - world.persistence**2),
        )
        for day in range(1, len(days)):
            taste[day] = world.persistence * taste[day - 1] + fresh * taste[day]
        free = np.exp(world.noise * taste + world.weekly * WEEK[days % 7, None])
        free *= rng.random(free.shape) >= world.idle
        self.free = level[:, None] * free.reshape(-1, DAYS, customers)  # usage at no price

    def run(self, plan):
        """Usage, shaped (customers, cycles, days), from the same tastes on every plan."""
        world, usage = self.world, self.free.copy()  # the first warm-up cycle stays at no price
        for cycle in range(1, len(usage)):
            totals, so_far = usage[:cycle].sum(axis=1), np.zeros((DAYS + 1, len(self.large)))
            for day in range(DAYS):
                felt = world.rule(Morning(plan, world.alerts, day, so_far[: day + 1], totals))
                usage[cycle, day] *= world.demand(self.sensitivity * felt * plan.price)
                so_far[day + 1] = so_far[day] + usage[cycle, day]
        return usage[WARM_UP:].transpose(2, 0, 1)

    def usage(self):
        """What the operator records."""
        small, large = (self.run(plan) for plan in SOLD)
        return recorded(small, large, self.large)

    def truth(self, plans=SOLD + ASKED):
        """Per customer and cycle, over the recorded period, had everyone been on each plan."""
        rows = {plan.plan: rerate(self.run(plan).sum(axis=2), plan) for plan in plans}
        return pd.DataFrame(rows).T.rename_axis("plan")
