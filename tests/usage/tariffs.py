"""Random tariffs, price histories and contracts, and the tables that hold them."""

import datetime as dt

import numpy as np
import pandas as pd

import bayes_irl as bi
from tests.plain_biller import DAY, Contract, days_between

FIRST = dt.date(2023, 11, 1)
DAYS_IN = {None: None, "day": 1, "week": 7, "month": 30, "quarter": 90, "year": 360}


def pick(rng, *options):
    return options[rng.integers(len(options))]


def random_plan(rng, name, days=30, months=1, rollover=0):
    """For about 10 units a day."""
    periods = {f"{term}_per": pick(rng, None, *DAYS_IN) for term in ("fee", "quota", "minimum")}
    fee, quota, minimum = (DAYS_IN[period] or days * months for period in periods.values())
    allowance = quota * pick(rng, 0, rng.uniform(3, 13), rng.uniform(3, 13))

    def tiers():
        starts = np.sort(rng.uniform(0.5, 8, rng.integers(3)))
        return [(allowance + quota * start, rng.uniform(0, 1)) for start in starts]

    seasons = [
        bi.Season(dates, price=rng.uniform(0, 1), tiers=tiers()) for dates in ("Dec-Jan", "Apr-Apr")
    ]
    return bi.Plan(
        name,
        fee * rng.uniform(0, 1),
        allowance,
        rng.uniform(0.05, 1),
        days,
        tiers(),
        packs=pick(rng, (), (), [(20, 3), (50, 6)]),
        block=pick(rng, 0, 0, 7),
        months=months,
        minimum=minimum * pick(rng, 0, rng.uniform(0.5, 3)),
        volume=pick(rng, False, True),
        rollover=rollover,
        prorate=pick(rng, False, True, "fee"),
        increment=pick(rng, 0, 0, 2.5),
        seasons=seasons[: pick(rng, 0, 0, 1, 2)],
        **periods,
    )


def random_line_up(rng):
    days, months = pick(rng, (30, 1), (30, 1), (30, 2), (30, 3), (7, 1), (20, 1))
    rollover = pick(rng, 0, 0, 1, 3, np.inf)
    return [random_plan(rng, name, days, months, rollover) for name in "ab"]


def random_history(rng, plans):
    rows = []
    for plan in plans[: rng.integers(3)]:
        rows.append(
            {
                "date": FIRST,
                "end": None,
                "plan": plan.name,
                "price": 0.2,
                "fee": None,
                "quota": None,
            }
        )
        for since in np.sort(rng.choice(np.arange(1, 250), 3, replace=False)):
            date = FIRST + int(since) * DAY
            row = {"date": date, "end": pick(rng, None, date + int(rng.integers(40)) * DAY)}
            row |= {
                "plan": plan.name,
                "price": rng.uniform(0, 1),
                "fee": pick(rng, None, 2 * plan.fee),
            }
            rows.append(row | {"quota": pick(rng, None, 1.5 * plan.quota)})
    return rows


def random_contract(rng, plans):
    start = FIRST + int(rng.integers(60)) * DAY
    days = days_between(start, start + int(rng.integers(5, 220)) * DAY)
    changes = [
        start,
        *(days[k] for k in np.sort(rng.choice(len(days) - 1, rng.integers(3), replace=False)) + 1),
    ]
    anchor = pick(rng, start, dt.date(2024, 1, 31), FIRST + int(rng.integers(300)) * DAY)
    contract = Contract(start, days[-1], anchor, {since: pick(rng, *plans) for since in changes})
    for day in days * pick(rng, 1, 1, 1, 1, 0):
        if count := rng.poisson(1.5):
            contract.records[day] = rng.exponential(7, count).round(3).tolist()
            if contract.plan_on(day).packs and rng.random() < 0.05:
                contract.packs[day] = pick(rng, 20, 50)
    return contract


def tables(contracts, history):
    """The arguments of `read_usage`, but for the plans. The file's dates hold every contract."""
    rows = [
        (name, day, amount, own.packs.get(day, 0) * (k == 0))
        for name, own in contracts.items()
        for day, amounts in own.records.items()
        for k, amount in enumerate(amounts)
    ]
    listed = [
        (name, plan.name, since, own.end, own.anchor)
        for name, own in contracts.items()
        for since, plan in own.plans.items()
    ]
    last = FIRST + 300 * DAY
    rows += [("witness", FIRST, 1, 0), ("witness", last, 1, 0)]
    listed.append(("witness", "a", FIRST, last, FIRST))
    return {
        "source": pd.DataFrame(rows, columns=["customer", "date", "usage", "pack"]),
        "customers": pd.DataFrame(listed, columns=["customer", "plan", "start", "end", "anchor"]),
        "prices": pd.DataFrame(history).astype({"fee": float, "quota": float}) if history else None,
        "missing": "zero",
        "duplicates": "keep",
    }
