"""The price and the quota left at the start of each day, from the walk that makes the bill."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Mask, Places, Values, starts_of_runs
from bayes_irl.tariffs.bill import Mornings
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
    ledger, room = usage.ledger, usage.ledger.cycles.room.copy()
    found = Quotas(price, left, added, unseen, unknown_days, is_past_cap, room)

    def track(ids: pd.Index) -> None:
        record = Record.of(usage, ids)
        own = _of_record(Billing.of(record, usage.price_list, record.plan), stated)
        recorded = np.flatnonzero(record.source >= 0)
        first = record.source[recorded[0]]
        for whole, values in zip(found[:-1], own[:-1], strict=True):
            if values.any():
                whole[first : first + len(recorded)] = values[recorded]
        owner = ledger.places(ids)[record.cycles.customer]
        room[ledger.rows_of(owner, record.cycles.number)] = own.room

    in_threads(track, list(in_batches(ledger, usage.customers.index)))
    return found


def _of_record(listed: Billing, stated: Floats | None) -> Quotas:
    """By the record's days and rows. What is empty is zero."""
    record, billing, spell = listed.record, listed.at_the_margin(), listed.spell
    terms, nothing = billing.terms, np.empty(0)
    if stated is not None:
        covered = listed.terms.covered[spell]
        stated = np.where(record.source >= 0, stated[record.source], np.nan)
        stated = np.where((stated == 0) & (covered > 0), np.nan, stated + covered)

    # With nothing used on the unknown days, the quota left is the most that it can be.
    amounts = record.completed(0.0)
    mornings = billing.mornings(amounts, stated)
    most_left, unknown_days = mornings.quota_left[0], nothing
    caps = _HardCaps.of(billing, amounts, most_left)
    room = record.cycles.room if caps is None else caps.room(record)
    if len(record.unknown):
        amounts = replace(record, cycles=record.cycles._replace(room=room)).expected
        mornings = billing.mornings(amounts, stated)
        is_tiered = (np.isfinite(terms.tier_starts).sum(axis=1) > 0)[spell]
        matters = ((most_left > 0) & (most_left < np.inf)) | is_tiered
        unknown_days = _unknown_so_far(record, stated) * matters

    left, added, unseen = mornings.quota_left[0], nothing, nothing
    if len(record.unknown) or billing.rounding is not None:
        unseen = _unseen_overage(record, amounts, mornings)
    if stated is not None:
        added = mornings.added[0] * (np.abs(mornings.added[0]) > ROUNDING * terms.quota[spell])
        left = np.where(np.isnan(stated), left, stated)
    is_past_cap = np.empty(0, bool)
    if caps is not None:
        left, is_past_cap = caps.without_rounding(left, amounts), caps.is_past
    return Quotas(terms.price[spell], left, added, unseen, unknown_days, is_past_cap, room)


class _HardCaps(NamedTuple):
    """By day."""

    slack: Floats  # the most quota that can be left after it; infinite without a cap
    error: Floats  # a smaller difference is floating-point error
    packs: Values

    @classmethod
    def of(cls, billing: Billing, amounts: Floats, most_left: Floats) -> "_HardCaps | None":
        terms, packs = billing.terms, billing.record.columns.get(PACK, 0.0)
        if not np.isinf(terms.price).any():
            return None
        is_capped, quota = np.isinf(terms.price)[billing.spell], terms.quota[billing.spell]
        slack = np.where(is_capped, most_left + packs - amounts, np.inf)
        return cls(
            slack, np.where(slack < np.inf, _ROUNDING * np.maximum(quota, amounts), 0), packs
        )

    @property
    def is_past(self) -> Mask:
        return np.asarray(self.slack < -self.error)

    def room(self, record: Record) -> Floats:
        return np.asarray(np.minimum.reduceat(self.slack, record.bounds[:-1]).clip(0))

    def without_rounding(self, left: Floats, amounts: Floats) -> Floats:
        """The quota left, made just enough for a day that meets its cap."""
        net = amounts - self.packs
        just_enough = (net + np.spacing(amounts) * (net < amounts)).clip(0)
        meets_cap = (self.slack < np.inf) & (left - net < self.error) & ~self.is_past
        return np.where(meets_cap, just_enough, left)


def _unseen_overage(record: Record, amounts: Floats, mornings: Mornings) -> Floats:
    """On each recorded day, what the cycle's overage has grown by beyond the day before's own."""
    recorded = np.flatnonzero(record.source >= 0)
    beyond = amounts - record.columns.get(PACK, 0.0) - mornings.quota_left[0]
    so_far, opens = mornings.overage[0][recorded], starts_of_runs(record.row[recorded])
    grown = so_far - np.where(opens, 0.0, np.roll(so_far + beyond[recorded].clip(0), 1))
    is_new_plan = starts_of_runs(record.plan[recorded]) & ~opens
    unseen = np.zeros(len(amounts))
    unseen[recorded] = np.where(is_new_plan | (grown <= ROUNDING * so_far), 0.0, grown)
    return unseen


def _unknown_so_far(record: Record, stated: Floats | None) -> Places:
    """The unknown days since the cycle began, or since the quota left was last stated."""
    since = record.by_day(record.bounds[:-1])
    if stated is not None:
        since = np.maximum.accumulate(np.where(np.isnan(stated), since, np.arange(len(since))))
    before = np.append(0, np.cumsum(np.isnan(record.usage)))
    return np.asarray(before[:-1] - before[since])
