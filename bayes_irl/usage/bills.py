"""The ledger with its bills, and the revenue by month and plan."""

from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Mask, add_up
from bayes_irl.errors import listed
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.price_list import PriceList
from bayes_irl.threads import in_threads
from bayes_irl.usage.account import about_the_ledger
from bayes_irl.usage.billing import Billing
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.record import Record, in_batches
from bayes_irl.usage.recutting import recut
from bayes_irl.usage.unknown_days import DRAWS, interval

ITEMS = ("fee", "overage_charge", "pack_charge", "minimum_charge")
_SUMMED = ("usage", "overage", *ITEMS, "bill")


class Part(NamedTuple):
    """Some rows of the ledger, billed.

    `draws` has the revenue of each month and plan, with a column for each draw of the unknown days.
    """

    rows: pd.DataFrame
    draws: pd.DataFrame
    counts: Counter[str]

    @classmethod
    def joined(cls, parts: list["Part"]) -> "Part":
        rows = pd.concat([part.rows for part in parts], ignore_index=True)
        draws = pd.concat([part.draws for part in parts]).groupby(level=[0, 1]).sum()
        return cls(rows, draws, sum((part.counts for part in parts), Counter()))


@dataclass(frozen=True)
class Statement:
    """The table of `Usage.bills`, and the draws of the revenue."""

    bills: pd.DataFrame
    draws: pd.DataFrame

    @classmethod
    def of(
        cls, parts: list[Part], usage: DailyStates, line_up: tuple[Plan, ...] | None
    ) -> "Statement":
        """`usage` is any part of the whole."""
        rows, draws, counts = Part.joined(parts)
        table = rows.sort_values("customer", kind="stable", ignore_index=True)
        total: dict[str, float] = {"cycles": int(table["bill"].count())}
        total |= {name: float(table[name].sum()) for name in _SUMMED}
        total["bill_lower"], total["bill_upper"] = interval(draws.sum().to_numpy()).tolist()
        notes = [*about_the_ledger(counts), *_about_the_terms(usage, line_up)]
        table.attrs = {"total": total, "notes": notes, "unit": usage.unit}
        return cls(table, draws)

    @property
    def revenue(self) -> pd.DataFrame:
        counted = self.bills[self.bills["bill"].notna()]
        groups = counted.groupby([_period(counted), "plan"])
        table = groups[list(_SUMMED)].sum().rename(columns={"bill": "revenue"})
        table.insert(0, "cycles", groups.size())
        by_draw = self.draws.loc[table.index].to_numpy().T
        table["revenue_lower"], table["revenue_upper"] = interval(by_draw)
        table.attrs = self.bills.attrs
        return table


def bill_everyone(
    line_up: tuple[Plan, ...] | None, seed: int, usage: DailyStates, _number: int = 0
) -> Part:
    """As they paid, or under a line-up."""
    ids = usage.customers.index.append(usage.ledger.without_usage.index)
    price_list = usage.price_list if line_up is None else usage.price_list.with_line_up(line_up)
    bill_batch = partial(_of_customers, usage, price_list, seed)
    return Part.joined(in_threads(bill_batch, list(in_batches(usage.ledger, ids))))


def _of_customers(usage: DailyStates, price_list: PriceList, seed: int, ids: pd.Index) -> Part:
    record = Record.of(usage, ids, seed)
    record = recut(record, price_list.plans, record.plan)
    billing, has_usage = (
        Billing.as_paid(record, price_list),
        usage.customers.index.get_indexer(ids) >= 0,
    )
    rows = _cycles(record, has_usage)
    for name, values in _figures(billing, price_list).items():
        rows[name] = np.where(record.counted, values, np.nan)

    counted = rows[record.counted]
    groups = counted.groupby([_period(counted), "plan"])
    sums = add_up(billing.rerated.total.T[record.counted], groups.ngroup().to_numpy())
    draws = pd.DataFrame(np.broadcast_to(sums, (len(sums), DRAWS)), groups.size().index)
    counts = usage.ledger.counts_by_kind(usage.ledger.places(ids))
    counts["without_usage"] = int((~has_usage).sum())
    for status in ("cut", "estimated"):  # by these rows, which may have been cut anew
        counts[status] = int((rows["status"] == status).sum())
    return Part(rows, draws, counts)


def _cycles(record: Record, has_usage: Mask) -> pd.DataFrame:
    """What each row is, and how well it is known. `has_usage` is by customer."""
    cycles = record.cycles
    unknown_days = np.diff(np.searchsorted(record.unknown, record.bounds))
    estimated_days = np.maximum(unknown_days, cycles.outside)
    statuses = {  # the first that holds
        "after the end": ~record.counted & cycles.begin_after(record.ends),
        "cut": ~record.counted,
        "no usage": ~has_usage[cycles.customer],
        "estimated": estimated_days > 0,
        "recorded": estimated_days == 0,
    }
    names = pd.Index([plan.name for plan in record.plans])
    columns = {
        "customer": record.ids[cycles.customer],
        "cycle": cycles.number,
        "start": record.dates(cycles.start),
        "first_day": record.dates(cycles.begins),
        "last_day": record.dates(cycles.start + cycles.stop - 1),
        "days": cycles.held,
        "plan": names[record.last_plan],
        "status": pd.Index(statuses)[np.argmax(list(statuses.values()), axis=0)],
        "estimated_days": estimated_days,
        "recorded_usage": record.sums(record.completed(0.0)),
    }
    return pd.DataFrame(columns)


def _figures(billing: Billing, price_list: PriceList) -> dict[str, Floats]:
    """By row, the means over the draws of the unknown days, and the bill's interval."""
    bills, record = billing.rerated, billing.record
    figures = {"usage": _mean(bills.usage)}
    if any(plan.increment for plan in price_list.plans):
        extra = 0.0 if billing.rounding is None else billing.rounding - 1
        figures["rounding"] = record.sums(record.expected * extra)
    for name in ("quota", "rolled_over", "overage", *ITEMS):
        figures[name] = _mean(getattr(bills, name))
    totals = bills.total
    lower, upper = interval(totals)
    return figures | {"bill": _mean(totals), "bill_lower": lower, "bill_upper": upper}


def _mean(draws: Floats) -> Floats:
    """Exactly the value, where all draws have the same."""
    return np.where((draws == draws[0]).all(axis=0), draws[0], draws.mean(axis=0))


def _period(rows: pd.DataFrame) -> pd.Series:
    """The month in which each cycle opens; without dates, its number."""
    if rows["start"].isna().any():
        return rows["cycle"]
    return rows["start"].dt.to_period("M").rename("month")


def _about_the_terms(usage: DailyStates, line_up: tuple[Plan, ...] | None) -> list[str]:
    said = []
    plans = usage.plans if line_up is None else usage.price_list.with_line_up(line_up).plans
    if any(plan.rollover for plan in plans):
        said.append("No quota is taken to have rolled over into a customer's first cycle.")
    if line_up is None:
        return said
    if usage.prices is not None:
        said.append("Under a line-up, every plan has its listed terms, and none of its past ones.")
    held = {plan.name for plan in usage.plans}
    if new := [repr(plan.name) for plan in line_up if plan.name not in held]:
        said.append(
            f"Nobody holds {listed(new)}, and here nobody moves. To bill a plan's holders on other "
            "terms, keep its name."
        )
    if any(
        (a.days, a.months) != (b.days, b.months) for a, b in zip(usage.plans, plans, strict=True)
    ):
        said.append(
            "Cycles were cut anew where their length changed, so the total may cover other days "
            "than what was paid."
        )
    return said
