"""One customer's bills, a day at a time, in plain Python. It shares no code with the product."""

import calendar
import datetime as dt
import math
from dataclasses import dataclass, field

DAY = dt.timedelta(1)
MONTHS = {"month": 1, "quarter": 3, "year": 12}


@dataclass
class Contract:
    start: dt.date
    end: dt.date
    anchor: dt.date
    plans: dict  # by the date from which each holds
    records: dict = field(default_factory=dict)  # by date, the amounts
    packs: dict = field(default_factory=dict)  # by date, the size bought

    def plan_on(self, day):
        return self.plans[max(since for since in self.plans if since <= day)]


def days_between(first, last):
    return [first + k * DAY for k in range((last - first).days + 1)]


def opening(anchor, plan, count):
    if plan.days != 30:
        return anchor + count * plan.days * DAY
    year, month = divmod(12 * anchor.year + anchor.month - 1 + count * plan.months, 12)
    return dt.date(year, month + 1, min(anchor.day, calendar.monthrange(year, month + 1)[1]))


def terms_on(plan, day, history):
    """`history` has dicts in order of date. Tiers are by how far past the quota they start."""
    terms = {"price": plan.price, "fee": plan.fee, "quota": plan.quota}
    terms["tiers"] = [(at - plan.quota, price) for at, price in plan.tiers]
    for season in plan.seasons:
        first, last = (list(calendar.month_abbr).index(name) for name in season.dates.split("-"))
        if (day.month - first) % 12 <= (last - first) % 12:
            terms["price"] = season.price
            terms["tiers"] = [(at - plan.quota, price) for at, price in season.tiers]
    for row in history:
        if row["plan"] == plan.name and row["date"] <= day <= (row["end"] or day):
            terms |= {
                name: row[name] for name in ("price", "fee", "quota") if row[name] is not None
            }
    return terms


def due(amount, period, plan, held, length, is_prorated):
    if period in ("day", "week"):
        return amount * held / {"day": 1, "week": 7}[period]
    months = plan.months if plan.days == 30 else plan.days * 12 / 365.25
    whole = amount * months / MONTHS[period] if period else amount
    return whole * held / length if is_prorated else whole


def up_to(amount, step):
    return math.ceil(round(amount / step, 7)) * step if step else amount


def cost(plan, price, tiers, overage, in_all):
    """Of the first so many units of overage."""
    overage = up_to(overage, plan.block)
    if plan.volume:
        reached = [own for start, own in tiers if up_to(in_all, plan.block) > start]
        return overage * [price, *reached][-1]
    starts, prices = zip((0, price), *tiers, strict=True)
    ends = [*starts[1:], math.inf]
    bands = zip(starts, ends, prices, strict=True)
    return sum(own * max(min(overage, end) - start, 0) for start, end, own in bands)


def bills(contract, history=()):
    """A dict for each cycle."""
    first_plan, rows, kept = contract.plan_on(contract.start), [], []
    for count in range(-400, 400):
        opens, next_opens = (opening(contract.anchor, first_plan, count + k) for k in (0, 1))
        days = days_between(max(opens, contract.start), min(next_opens - DAY, contract.end))
        if days:
            row, kept = cycle(contract, days, (next_opens - opens).days, kept, history)
            rows.append({"start": opens, **row})
    return rows


def cycle(contract, days, length, kept, history):
    """`kept` has the unused quota of earlier cycles, oldest first. Also returns the next one's."""
    plans = [contract.plan_on(day) for day in days]
    if not any(plan.prorate for plan in plans):
        plans = [plans[-1]] * len(days)
    kept = kept if plans[0].rollover else []
    fee = minimum = packs = bought = used = raw = 0
    steps, before = [], None
    for day, plan in zip(days, plans, strict=True):
        at_start, today = terms_on(plan, days[0], history), terms_on(plan, day, history)
        span = plan, len(days), length
        scale = due(1, plan.quota_per, *span, plan.prorate is True)
        quota = scale * at_start["quota"]
        fee += due(at_start["fee"], plan.fee_per, *span, plan.prorate) / len(days)
        minimum += due(plan.minimum, plan.minimum_per, *span, plan.prorate) / len(days)
        if plan != before:
            balance = quota + sum(kept) + bought - used
            left, overage, before = max(balance, 0), max(-balance, 0), plan
        if (size := contract.packs.get(day)) in dict(plan.packs):
            left, bought, packs = left + size, bought + size, packs + dict(plan.packs)[size]
        amount = sum(up_to(record, plan.increment) for record in contract.records.get(day, []))
        beyond = max(amount - left, 0)
        tiers = [(scale * start, price) for start, price in today["tiers"]]
        steps.append((plan, today["price"], tiers, overage, overage + beyond))
        left, overage, used = max(left - amount, 0), overage + beyond, used + amount
        raw += sum(contract.records.get(day, []))
    charge = sum(
        cost(plan, price, tiers, after, overage) - cost(plan, price, tiers, earlier, overage)
        for plan, price, tiers, earlier, after in steps
    )
    remaining, to_take = [], used
    for amount in [*kept, quota]:
        remaining.append(max(amount - to_take, 0))
        to_take = max(to_take - amount, 0)
    lasts = plans[-1].rollover
    kept = remaining[-int(min(lasts, len(remaining))) :] if lasts and quota < math.inf else []
    row = {"plan": plans[-1].name, "usage": raw, "fee": fee, "overage_charge": charge}
    return row | {"pack_charge": packs, "bill": max(fee + charge + packs, minimum)}, kept
