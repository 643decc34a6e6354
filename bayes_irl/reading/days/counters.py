"""Values that count on from row to row: noticing them, and where they start again from zero."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Mask, starts_of_runs
from bayes_irl.errors import InputError
from bayes_irl.reading.columns import cells, headers
from bayes_irl.reading.columns.cells import Integers
from bayes_irl.reading.columns.dates import Moments
from bayes_irl.reading.columns.roles import Matched
from bayes_irl.reading.days.records import Records
from bayes_irl.reading.days.series import SAMPLE, Series
from bayes_irl.reading.files.table import Column
from bayes_irl.reading.rules import option

_SAMPLE = 200_000
_SESSION = r"\w*(session|connection|call|transaction|acctunique|charging)(id|uuid|key|no|number)?"
_UNDER_WAY = r"(?i).*(interim|alive|intermediate|partial|update).*"  # the status of a session's row


class Runs(NamedTuple):
    """Readings in the order in which they count on, as one meter's or as each session's."""

    records: Records
    meter: Integers
    is_from_zero: Mask  # whether the reading is the first since the count began at zero
    is_by_session: bool


def require_amounts(table: Matched, records: Records, moments: Moments | None) -> None:
    """Ask if the values look like a count that runs on. `records` are in order."""
    sample = replace(records, extras={}).take(slice(_SAMPLE))
    if sessions := _rising_sessions(table, sample.take(slice(SAMPLE)), moments):
        likeness = f"as they only rise within a session ({sessions})"
    elif _look_like_a_meter(sample.without(~(sample.usage > 0)), moments):
        likeness = "like a running meter reading, or a counter that starts again each day"
    else:
        return
    raise InputError(
        f"{table.table.name}: the values in column {table['usage'].header!r} look cumulative, "
        f"{likeness}. Say whether they are with {option('readings', 'cumulative|usage')}."
    )


def _look_like_a_meter(sample: Records, moments: Moments | None) -> bool:
    """Usage falls about as often as it rises. Readings fall only when the count starts again."""
    if len(sample) < 8:
        return False
    starts = np.flatnonzero(starts_of_runs(sample.customer, sample.time))
    daily = np.maximum.reduceat(sample.usage, starts)
    series = Series.of_records(sample, moments, None)
    values = sample.usage[series.order]
    if _keep_rising(daily, sample.customer[starts]) or _keep_rising(values, series.customer):
        return True
    # Rows that share a time may merely be sorted by their amount.
    return bool(series.opens.mean() > 0.9) and _is_sawtooth(values, series.customer)


def _rises_and_falls(values: Floats, owner: Integers) -> tuple[int, int]:
    """Equal rises are a made-up ramp, which no meter shows, and do not count."""
    steps = np.diff(values)[np.diff(owner) == 0]
    rises = steps[steps > 0]
    is_ramp = len(rises) > 2 and np.ptp(rises) <= 1e-6 * rises.max()
    return 0 if is_ramp else len(rises), int(np.sum(steps < 0))


def _keep_rising(values: Floats, customer: Integers) -> bool:
    rises, falls = _rises_and_falls(values, customer)
    return rises >= 7 and falls <= 0.1 * (rises - 7)


def _is_sawtooth(values: Floats, customer: Integers) -> bool:
    """By the difference-sign test: of n steps by chance, n / 2 rise, with a variance of n / 12."""
    rises, falls = _rises_and_falls(values, customer)
    steps = rises + falls
    if rises < 1.8 * falls or rises - steps / 2 < 3.5 * np.sqrt((steps + 2) / 12):
        return False
    # A fall is back to about one rise above zero, where a daily rhythm keeps its base load.
    is_same = np.diff(customer) == 0
    change, after = np.diff(values)[is_same], values[1:][is_same]
    return not falls or bool(np.median(after[change < 0]) <= 2.5 * change[change > 0].mean())


def _sessions(table: Matched, records: Records) -> tuple[Column, Integers] | None:
    """A column by which rows belong to one session, and each record's session."""
    for column in table.others:
        if not re.fullmatch(_SESSION, headers.spelling(column.header)):
            continue
        codes, ids = cells.names(replace(column, cells=column.cells.take(records.row)))
        session = pd.factorize(records.customer * (len(ids) + 1) + codes)[0]
        if (codes >= 0).mean() > 0.9 and session.max() + 1 < len(session):
            return column, session
    return None


def _rising_sessions(table: Matched, sample: Records, moments: Moments | None) -> str | None:
    """The columns that show it, if the values run on within each session."""
    if not len(sample) or not (found := _sessions(table, sample)):
        return None
    column, session = found
    series = Series.of_records(sample, moments, None)
    order = series.order[np.argsort(session[series.order], kind="stable")]
    order = order[sample.usage[order] > 0]
    steps = np.diff(sample.usage[order])[np.diff(session[order]) == 0]
    rises, falls = np.sum(steps > 0), np.sum(steps < 0)
    statuses = [
        other
        for other in table.others
        if any(re.fullmatch(_UNDER_WAY, text) for text in set(other.first_texts()))
    ]
    if rises < (1 if statuses else 3) or falls > 0.1 * rises:
        return None
    return "see " + " and ".join(repr(one.header) for one in (column, *statuses[:1]))


def runs_of(table: Matched, records: Records, moments: Moments | None) -> Runs:
    """A reading at midnight closes the day before, unless the count has just started again."""
    series = Series.of_records(records, moments, None)
    records = records.take(series.order)
    at_midnight = np.zeros(len(records), bool)
    if moments is not None and moments.seconds is not None:
        at_midnight = moments.seconds[records.row] == 0
    runs = Runs(records, records.customer, np.zeros(len(records), bool), False)
    if (found := _sessions(table, records)) and _restart_by_session(records, found[1]):
        order = np.argsort(found[1], kind="stable")
        records, session, at_midnight = records.take(order), found[1][order], at_midnight[order]
        runs = Runs(records, session, _openings_from_zero(records.usage, session), True)
    elif (openings := _daily_restarts(records, at_midnight)) is not None:
        runs = runs._replace(is_from_zero=openings)
    closes_a_day = at_midnight & ~runs.is_from_zero
    return runs._replace(records=replace(records, time=records.time - closes_a_day))


def _restart_by_session(records: Records, session: Integers) -> bool:
    """Otherwise sessions merely share one meter, which counts on through them."""
    changes = (np.diff(session) != 0) & (np.diff(records.customer) == 0)
    falls = changes & (np.diff(records.usage) < 0)
    return bool(falls.sum() > 0.25 * changes.sum())


def _openings_from_zero(readings: Floats, session: Integers) -> Mask:
    """None is, if first readings dwarf the rises that follow: each is then on some older meter."""
    opens = starts_of_runs(session)
    rises = np.diff(readings)[~opens[1:]]
    followed = readings[:-1][opens[:-1] & ~opens[1:]]
    if (rises > 0).any() and np.median(followed) > 20 * rises[rises > 0].mean():
        return np.zeros_like(opens)
    return opens


def _daily_restarts(records: Records, at_midnight: Mask) -> Mask | None:
    """Each day's first reading, for the customers whose count mostly falls then."""
    readings, customer = records.usage, records.customer
    is_first = starts_of_runs(customer)
    falls = np.append(False, np.diff(readings) < 0) & ~is_first
    opens = starts_of_runs(customer, records.time)
    # A day's first reading may still show the total of the day before.
    falls_next = np.append(falls[1:] & ~opens[1:], False)
    is_late = opens & ~falls & (readings > 0) & (at_midnight | falls_next)
    opens = (opens & ~is_late) | np.append(False, is_late[:-1])
    after_usage = opens & ~is_first & np.append(False, readings[:-1] > 0)
    # A zero may be a drop-out, so the next reading above it shows whether the count has fallen.
    upcoming = pd.Series(readings).where(readings > 0).groupby(customer).bfill().fillna(0)
    has_fallen = np.append(False, upcoming.to_numpy()[1:] < readings[:-1])
    restarts = np.bincount(customer, after_usage & has_fallen)
    is_daily = (restarts >= 2) & (restarts > 0.6 * np.bincount(customer, after_usage))
    return opens & is_daily[customer] if is_daily.any() else None
