"""A record cut anew, for plans whose cycles have another length."""

from collections.abc import Sequence

import numpy as np

from bayes_irl.arrays import Places, bounds_of, owners
from bayes_irl.tariffs.periods import MONTHLY
from bayes_irl.tariffs.plan import Plan
from bayes_irl.usage.calendar import Calendar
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
    has_changed = (before[record.plan] != now[plan]).any(axis=1)
    changes = np.bincount(record.customer, has_changed, len(record.ids)) > 0
    if not changes.any():
        return record
    changing = record.where(changes[record.cycles.customer] & record.counted)
    who = np.flatnonzero(changes)
    bounds = np.searchsorted(changing.customer, np.append(who, len(record.ids)))
    days, months = now[plan[changing.entries[bounds[1:] - 1]]].T
    opening = changing.cycles.take(changing.row[bounds[:-1]])
    cycle_day = record.ledger.customers["cycle_day"].to_numpy()[
        record.ledger.places(record.ids[who])
    ]
    cycle_day = np.where(days == MONTHLY, cycle_day, 0)
    begins, spans = opening.start + opening.first, np.diff(bounds)
    calendar = Calendar(begins, days * months, months, cycle_day)
    place, number, start, length = calendar.cycles_between(begins, begins + spans - 1)

    first = np.maximum(begins[place] - start, 0)
    known_to = np.minimum((begins + spans)[place] - start, length)
    has_left = record.ends[who] <= changing.time[bounds[1:] - 1]
    stop = np.where(has_left[place], known_to, length)
    zeros = np.zeros(len(place), np.int64)
    cycles = Cycles(
        who[place], number, start, length, first, stop, stop - known_to, zeros, zeros + np.inf
    )
    new_bounds = bounds_of(cycles.held)
    row = owners(new_bounds)
    since = np.arange(len(row)) - new_bounds[row] + (start + first - begins[place])[row]
    span, repeated = spans[place[row]], cycles.outside[row]
    since = np.where(since < span, since, (since - repeated) % span)
    entries = changing.entries[bounds[place[row]] + since]

    keeps = ~changes[record.cycles.customer]
    cycles = Cycles(*map(np.concatenate, zip(record.cycles.take(keeps), cycles, strict=True)))
    entries = np.append(np.flatnonzero(record.by_day(keeps)), entries)
    by_customer = np.argsort(record.customer[entries], kind="stable")
    return record.cut(cycles.take(np.argsort(cycles.customer, kind="stable")), entries[by_customer])
