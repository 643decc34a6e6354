"""A simulated operator whose customers change plan and leave, with the truth about any line-up.

After each month a customer may leave, the more so if a rival would charge less for their usage.
They may also look at the line-up, which overage prompts. They then pick by a logit on three months'
bills, with loyalty, and with overage weighing more than fees (Lambrecht and Skiera 2006). Usage has
a season, and falls once past the quota. It shares no code with the product.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

START, MONTHS, AHEAD, RISE_MONTH = pd.Timestamp("2023-01-01"), 24, 12, 14


class Plan(NamedTuple):
    plan: str
    fee: float
    quota: float
    price: float


FIRST = (Plan("small", 17, 450, 0.15), Plan("large", 40, 900, 0.15), Plan("huge", 70, 2000, 0.10))
TODAY = (Plan("small", 20, 450, 0.15), *FIRST[1:])  # from RISE_MONTH on
SMALL, LARGE, HUGE = TODAY
PROPOSALS = {
    "add a middle plan": (*TODAY, Plan("middle", 28, 700, 0.15)),
    "fees up 15%": tuple(plan._replace(fee=round(1.15 * plan.fee, 2)) for plan in TODAY),
    "overage doubled": tuple(plan._replace(price=2 * plan.price) for plan in TODAY),
    "more for the same": (SMALL._replace(quota=600), LARGE, HUGE),
    "cheap unlimited": (SMALL, LARGE, Plan("unlimited", 48, np.inf, 0.0)),
}


@dataclass(frozen=True)
class Market:
    looks: float = 0.05  # the chance of looking at the line-up after a month without overage
    shock: float = 1.5  # its log odds rise by this × log(bill / fee)
    fear: float = 1.5  # the weight of overage beside fees
    blur: float = 4.0  # scale of the logit, in money
    loyalty: float = 3.0  # in money
    leaves: float = 0.015  # the typical chance of leaving in a month
    anger: float = 1.5  # its log odds rise by this × log(bill / a rival's bill for the same usage)
    frailty: float = 0.6  # sd of those log odds between customers
    season: float = 0.15  # amplitude in log usage
    heeds: float = 0.7  # share who use less once over the quota


MARKETS = {
    "ordinary": Market(),
    "restless": Market(looks=0.15, shock=1.0, fear=1.2, loyalty=1.0, leaves=0.025, anger=2.0),
    "captive": Market(
        looks=0.02, fear=2.0, leaves=0.01, anger=0.0, season=0.3
    ),  # bills make nobody leave
}


def bill(fee, quota, price, used):
    return fee + price * np.maximum(used - quota, 0)


def _with_todays(on_sale):
    return tuple({plan.plan: plan for plan in (*TODAY, *on_sale)}.values())


def _logistic(x):
    return 1 / (1 + np.exp(-x))


class Operator:
    """Two thirds of the customers are there from the start, and the rest join during the record."""

    def __init__(self, market, customers=1500, seed=0):
        self.market, self.seed, rng = market, seed, np.random.default_rng(seed)
        self.heeds = rng.random(customers) < market.heeds
        self.frailty = market.frailty * rng.standard_normal(customers)
        self.joins = np.where(
            rng.random(customers) < 2 / 3, 0, rng.integers(1, MONTHS - 2, customers)
        )
        level = np.log(17) + 0.55 * rng.standard_normal(customers)
        guess = 30 * np.exp(
            level[:, None] + 0.3 * rng.standard_normal((customers, 1)) + [-0.2, 0, 0.2]
        )
        terms = np.array([plan[1:] for plan in FIRST])
        first = self._choose(terms, np.ones(3, bool), guess, np.full(customers, -1), rng)
        state = {"level": level, "plan": first, "stays": np.ones(customers, bool), "recent": guess}
        self.record = [
            self._month(state, month, TODAY if month >= RISE_MONTH else FIRST, TODAY, rng)
            for month in range(MONTHS)
        ]
        self.state = state

    def _choose(self, terms, is_open, recent, held, rng):
        fee, quota, price = terms.T
        cost = bill(fee, quota, self.market.fear * price, recent[:, :, None]).mean(axis=1)
        own = np.arange(len(terms)) == held[:, None]
        luck = rng.gumbel(size=(len(held), 8))[:, : len(terms)]
        return np.where(
            is_open | own, (self.market.loyalty * own - cost) / self.market.blur + luck, -np.inf
        ).argmax(axis=1)

    def _hazard(self, paid, used, fee):
        rival = 12 + 0.028 * used
        return _logistic(
            np.log(self.market.leaves) + self.frailty + self.market.anger * np.log(paid / rival)
        )

    def _month(self, state, month, plans, on_sale, rng):
        """Moves `state` on by a month, and returns what happened in it."""
        market, n = self.market, len(self.joins)
        dates = pd.date_range(
            START + pd.DateOffset(months=month),
            START + pd.DateOffset(months=month + 1),
            inclusive="left",
        )
        terms, held, here = (
            np.array([plan[1:] for plan in plans]),
            state["plan"],
            state["stays"] & (self.joins <= month),
        )
        fee, quota, price = terms[held].T
        state["level"] = state["level"] + 0.04 * rng.standard_normal(n)
        season = market.season * np.cos(2 * np.pi * (dates.day_of_year.to_numpy() - 200) / 365)
        wanted = np.exp(
            state["level"][:, None] + season + 0.6 * rng.standard_normal((n, len(dates))) - 0.18
        )
        wanted *= rng.random(wanted.shape) > 0.05
        kept, left, days = np.where(self.heeds, (1 + price / 0.3) ** -1.25, 1), quota.copy(), []
        for today in wanted.T:
            days.append(np.where(today <= left, today, np.maximum(left, kept * today)))
            left = np.maximum(left - days[-1], 0)
        used = np.sum(days, axis=0)
        paid = bill(fee, quota, price, used)
        state["recent"] = np.where(
            here[:, None], np.column_stack([state["recent"][:, 1:], used]), state["recent"]
        )
        leaves = rng.random(n) < self._hazard(paid, used, fee)
        looks = rng.random(n) < _logistic(
            np.log(market.looks / (1 - market.looks)) + market.shock * np.log(paid / fee)
        )
        is_open = np.isin([plan.plan for plan in plans], [plan.plan for plan in on_sale])
        state["plan"] = np.where(
            here & looks, self._choose(terms, is_open, state["recent"], held, rng), held
        )
        state["stays"] = state["stays"] & ~(here & leaves)
        return {
            "dates": dates,
            "days": np.transpose(days),
            "here": here,
            "plan": held,
            "used": used,
            "paid": paid,
        }

    @property
    def ids(self):
        return np.array([f"c{n:05}" for n in range(len(self.joins))])

    def _rows(self, months, plans, who=True):
        ids, names, parts = self.ids, np.array([plan.plan for plan in plans]), []
        for month in months:
            here, length = month["here"] & who, len(month["dates"])
            parts.append(
                pd.DataFrame(
                    {
                        "customer": ids[here].repeat(length),
                        "date": np.tile(month["dates"], here.sum()),
                        "usage": month["days"][here].ravel().round(3),
                        "plan": names[month["plan"][here]].repeat(length),
                    }
                )
            )
        return parts

    def tables(self):
        """What the operator records: usage, plans, customers and prices."""
        return self._tables(self._rows(self.record, TODAY), self.state["stays"], TODAY)

    def trial(self, on_sale, treated, control, months, seed, earlier=12):
        """The same for these customers, if the treated had other terms under the same names."""
        parts = self._rows(self.record[-earlier:], TODAY, np.isin(self.ids, [*treated, *control]))
        stays, rng = np.zeros(len(self.joins), bool), np.random.default_rng([self.seed, seed, 1])
        for ids, own in ((treated, on_sale), (control, TODAY)):
            state, plans, who = dict(self.state), _with_todays(own), np.isin(self.ids, ids)
            run = [self._month(state, MONTHS + month, plans, own, rng) for month in range(months)]
            parts += self._rows(run, plans, who)
            stays |= who & state["stays"]
        return self._tables(parts, stays, [*TODAY, *_with_todays(on_sale)[len(TODAY) :]])

    def _tables(self, parts, stays, plans):
        usage = pd.concat(parts).sort_values(["customer", "date"], ignore_index=True)
        customers = usage.groupby("customer").date.agg(start="min", end="max").reset_index()
        customers["end"] = customers.end.mask(customers.customer.isin(self.ids[stays]))
        rise = START + pd.DateOffset(months=RISE_MONTH)
        prices = pd.DataFrame(
            {
                "date": [START, rise],
                "plan": "small",
                "price": SMALL.price,
                "fee": [FIRST[0].fee, SMALL.fee],
            }
        )
        return {
            "usage": usage,
            "plans": pd.DataFrame(plans),
            "customers": customers,
            "prices": prices,
        }

    def future(self, on_sale, repeats=30, first=0):
        """The next twelve months of those who are customers now, averaged over their luck."""
        plans, rows = _with_todays(on_sale), []
        for repeat in range(first, first + repeats):
            state, rng = dict(self.state), np.random.default_rng([self.seed, repeat])
            months = [
                self._month(state, MONTHS + month, plans, on_sale, rng) for month in range(AHEAD)
            ]
            rows.append(
                {
                    "revenue": sum(month["paid"][month["here"]].sum() for month in months),
                    "usage": sum(month["used"][month["here"]].sum() for month in months),
                    "left": (self.state["stays"] & ~state["stays"]).sum(),
                    "on_new_plans": (state["stays"] & (state["plan"] >= len(TODAY))).sum(),
                }
            )
        return pd.DataFrame(rows).mean()

    def truth(self):
        """By proposal, with the change in revenue in percent, and two usual estimates of it."""
        table = pd.DataFrame(
            {name: self.future(plans) for name, plans in {"today": TODAY, **PROPOSALS}.items()}
        ).T
        table["change"] = 100 * (table.revenue / table.revenue["today"] - 1)
        for name, plans in PROPOSALS.items():
            table.loc[name, ["nobody_moves", "all_take_cheapest"]] = self.rerated(plans)
        return table.rename_axis("proposal")

    def rerated(self, on_sale):
        """Last year's usage billed anew: on the plan now held, and on each customer's cheapest."""
        stays, held = self.state["stays"], self.state["plan"]
        used = np.array(
            [np.where(month["here"], month["used"], np.nan) for month in self.record[-12:]]
        )[:, stays]

        def totals(line_up):
            plans = {plan.plan: plan for plan in (*TODAY, *line_up)}
            bills = np.array([np.nanmean(bill(*plan[1:], used), axis=0) for plan in plans.values()])
            own = bills[held[stays], np.arange(stays.sum())]
            cheapest = bills[[name in [plan.plan for plan in line_up] for name in plans]].min(
                axis=0
            )
            return np.array([own.sum(), np.minimum(own, cheapest).sum()])

        return 100 * (totals(on_sale) / totals(TODAY) - 1)
