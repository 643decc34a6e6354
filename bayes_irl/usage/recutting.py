"""A record cut anew, for plans whose cycles have another length."""

from collections.abc import Sequence

import numpy as np

from bayes_irl.arrays import Places, bounds_of, owners
from bayes_irl.tariffs.plan import Plan
from bayes_irl.usage.ledger import Cycles
from bayes_irl.usage.record import Record


def recut(record: Record, asked: Sequence[Plan], plan: Places) -> Record:
    """For days that are to be on `asked[plan]`.

    A customer keeps their cycles if those are as long as before. Otherwise new ones, of their last
    plan's length, run from the first day that counts. The end of the last one repeats earlier days,
    which count as lying outside the file.
    """
    before, now = (
        np.array([(own.days, own.months) for own in plans]) for plans in (record.plans, asked)
    )
    if len(np.unique([*before, *now], axis=0)) == 1:
        return record
    has_changed = (before[record.plan] != now[plan]).any(axis=1)
    changes = np.bincount(record.customer, has_changed, len(record.ids)) > 0
    if not changes.any():
        return record
    keeps = ~changes[record.cycles.customer]
    new_cycles, new_entries = _cut_anew(record.where(~keeps & record.counted), now[plan])
    cycles = Cycles(*map(np.concatenate, zip(record.cycles.take(keeps), new_cycles, strict=True)))
    entries = np.append(np.flatnonzero(record.by_day(keeps)), new_entries)
    by_customer = np.argsort(record.customer[entries], kind="stable")
    return record.cut(cycles.take(np.argsort(cycles.customer, kind="stable")), entries[by_customer])


def _cut_anew(record: Record, lengths: Places) -> tuple[Cycles, Places]:
    """New cycles, and their entries. `lengths` has the days and months of each entry's new plan."""
    customers, firsts, spans = np.unique(record.customer, return_index=True, return_counts=True)
    lasts, time = firsts + spans - 1, record.time
    days, months = lengths[record.entries[lasts]].T
    calendar = record.ledger.calendar(record.ids[customers], time[firsts], days, months)
    openings = calendar.cycles_between(time[firsts], time[firsts] + spans - 1)

    own = openings.customer
    since = openings.start - time[firsts][own]  # of each opening, from the customer's first day
    first, known_to = np.maximum(-since, 0), np.minimum(spans[own] - since, openings.length)
    has_left = record.ends[customers] <= time[lasts]
    stop = np.where(has_left[own], known_to, openings.length)
    cycles = Cycles.of(
        openings._replace(customer=customers[own]), first, stop, 0 * first, stop - known_to
    )

    bounds = bounds_of(cycles.held)
    row = owners(bounds)
    day = np.arange(len(row)) - bounds[row] + (since + first)[row]
    span = spans[own[row]]
    day = np.where(day < span, day, (day - cycles.trailing[row]) % span)
    return cycles, record.entries[firsts[own[row]] + day]
