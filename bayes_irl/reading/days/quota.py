"""The price and the quota left at the start of each day, from the walk that makes the bill."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Mask, Places, starts_of_runs
from bayes_irl.tariffs.terms import ROUNDING
from bayes_irl.threads import in_threads
from bayes_irl.usage.billing import Billing
from bayes_irl.usage.daily import PACK, DailyStates
from bayes_irl.usage.record import Record, in_batches

_ROUNDING = 2.0**-22  # twice the error of amounts that were once stored in 32 bits


class Quotas(NamedTuple):
    """By day, but for the `room` that a hard cap leaves the unknown days of each ledger row."""

    price: Floats
    left: Floats
    added: Floats  # overnight, by the table's own quota left
    unseen: Floats  # overage since the day before
    unknown_days: Floats  # so far in the cycle, where they can matter
    is_past_cap: Mask
    room: Floats


def track_quota(usage: DailyStates, stated: Floats | None) -> Quotas:
    """An unknown day takes its expected usage. The `stated` quota left, unless NaN, overrides."""
    price, left, added, unseen = (np.zeros(len(usage)) for _ in range(4))
    unknown_days, is_past_cap = np.zeros(len(usage), np.int16), np.zeros(len(usage), bool)
    room = usage.ledger.cycles.room.copy()
    found = Quotas(price, left, added, unseen, unknown_days, is_past_cap, room)

    def track(ids: pd.Index) -> None:
        _track(usage, Record.of(usage, ids), stated, found)

    in_threads(track, list(in_batches(usage.ledger, usage.customers.index)))
    return found


def _track(usage: DailyStates, record: Record, stated: Floats | None, found: Quotas) -> None:
    """Fill in what is `found` for the record's days, which are a run of the usage's."""
    listed = Billing.of(record, usage.price_list, record.plan)
    billing, spell = listed.at_the_margin(), listed.spell
    terms, recorded = billing.terms, np.flatnonzero(record.source >= 0)
    days, price = (
        slice(record.source[recorded[0]], record.source[recorded[-1]] + 1),
        terms.price[spell],
    )
    if stated is not None:
        covered = listed.terms.covered[spell]
        stated = np.where(record.source >= 0, stated[record.source], np.nan)
        stated = np.where((stated == 0) & (covered > 0), np.nan, stated + covered)

    amounts, packs = record.completed(0.0), record.columns.get(PACK, 0.0)
    mornings = billing.mornings(amounts, stated)
    most_left = mornings.quota_left[0]
    if (is_capped := np.isinf(price)).any():
        slack = np.where(is_capped, most_left + packs - amounts, np.inf)
        error = np.where(slack < np.inf, _ROUNDING * np.maximum(terms.quota[spell], amounts), 0.0)
        found.is_past_cap[days] = slack[recorded] < -error[recorded]
        room = np.minimum.reduceat(slack, record.bounds[:-1]).clip(0)
        owner = record.ledger.places(record.ids)[record.cycles.customer]
        found.room[record.ledger.rows_of(owner, record.cycles.number)] = room
        record = replace(record, cycles=record.cycles._replace(room=room))
    if len(record.unknown):
        amounts = record.expected
        mornings = billing.mornings(amounts, stated)
        is_tiered = (np.isfinite(terms.tier_starts).sum(axis=1) > 0)[spell]
        matters = ((most_left > 0) & (most_left < np.inf)) | is_tiered
        found.unknown_days[days] = (_unknown_so_far(record, stated) * matters)[recorded]

    left = mornings.quota_left[0]
    if len(record.unknown) or billing.rounding is not None:
        so_far, row = mornings.overage[0][recorded], record.row[recorded]
        after = so_far + np.maximum((amounts - packs - left)[recorded], 0.0)
        unseen = so_far - np.where(starts_of_runs(row), 0.0, np.roll(after, 1))
        is_new_plan = starts_of_runs(record.plan[recorded]) & ~starts_of_runs(row)
        found.unseen[days] = np.where(is_new_plan | (unseen <= ROUNDING * so_far), 0.0, unseen)
    if stated is not None:
        added = mornings.added[0]
        found.added[days] = np.where(np.abs(added) > ROUNDING * terms.quota[spell], added, 0.0)[
            recorded
        ]
        left = np.where(np.isnan(stated), left, stated)
    if is_capped.any():  # a smaller difference is floating-point error: the day meets the cap
        net = amounts - packs
        just_enough = (net + np.spacing(amounts) * (net < amounts)).clip(0)
        meets_cap = is_capped & (left - net < error) & (slack >= -error)
        left = np.where(meets_cap, just_enough, left)
    found.price[days], found.left[days] = price[recorded], left[recorded]


def _unknown_so_far(record: Record, stated: Floats | None) -> Places:
    """The unknown days since the cycle began, or since the quota left was last stated."""
    since = record.by_day(record.bounds[:-1])
    if stated is not None:
        since = np.maximum.accumulate(np.where(np.isnan(stated), since, np.arange(len(since))))
    before = np.append(0, np.cumsum(np.isnan(record.usage)))
    return np.asarray(before[:-1] - before[since])
