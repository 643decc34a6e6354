"""When each customer was one: as they are listed, or as their rows show."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.arrays import Mask, Places, owners, starts_of_runs
from bayes_irl.tariffs.periods import MONTHLY
from bayes_irl.tariffs.plan import Plan
from bayes_irl.usage.calendar import NO_DATE, Calendar, Openings, as_times, day_of_month
from bayes_irl.usage.ledger import NEVER, Cycles, Ledger

# Days of silence at an end of the file that pass for a gap, whatever its other gaps are like.
LEAST_PATIENCE, MOST_PATIENCE = 2, 14
_SHORT_MONTH = 2  # days that February lacks


class Presence(NamedTuple):
    """By customer: the times of their first and last rows, and their longest run of days without.

    For one who has no row, the first is NEVER and the last its opposite.
    """

    first: Places
    last: Places
    longest_gap: Places

    @classmethod
    def of(cls, customer: Places, time: Places, count: int) -> "Presence":
        """From days in order of customer and time."""
        found = cls(np.full(count, NEVER), np.full(count, -NEVER), np.zeros(count, np.int64))
        if not len(time):
            return found
        starts = np.flatnonzero(starts_of_runs(customer))
        steps = np.diff(time, prepend=time[0])
        steps[starts] = 1
        present = customer[starts]
        found.first[present], found.last[present] = time[starts], time[np.roll(starts, -1) - 1]
        found.longest_gap[present] = np.maximum.reduceat(steps, starts) - 1
        return found


class Coverage(NamedTuple):
    """What a whole file shows. The times are one for all, or by customer."""

    earliest: Places | int
    latest: Places | int
    longest_gap: int = 0  # in any one customer's rows
    quiet_days: int = 0  # so many more at each end of a log are taken to have had no events


class Listed(NamedTuple):
    """By customer, the `start` and `end` that a table gives, or NO_DATE."""

    start: Places
    end: Places
    has_ends: bool = False  # if so, an empty end means that they are still a customer


class Contracts(NamedTuple):
    """By customer, the first and last day to bill: ±NEVER where they lie beyond the file."""

    first: Places
    last: Places
    end: Places  # as it is listed or presumed. Usage that is kept may come after it.
    start_is_presumed: Mask
    end_is_presumed: Mask

    @classmethod
    def of(cls, presence: Presence, listed: Listed, coverage: Coverage) -> "Contracts":
        """Without a date, a silence twice as long as a gap is a late start or an early end."""
        patience = np.clip(2 * coverage.longest_gap, LEAST_PATIENCE, MOST_PATIENCE)
        patience = np.maximum(patience, 2 * presence.longest_gap)
        has_rows = presence.first <= presence.last
        has_start, has_end = listed.start != NO_DATE, listed.end != NO_DATE
        is_late = has_rows & ~has_start & (presence.first - coverage.earliest > patience)
        is_silent = has_rows & ~has_end & (coverage.latest - presence.last > patience)
        is_silent &= not listed.has_ends
        start = np.select([has_start, is_late], [listed.start, presence.first], -NEVER)
        end = np.select([has_end, is_silent], [listed.end, presence.last], NEVER)
        first, last = np.minimum(start, presence.first), np.maximum(end, presence.last)
        return cls(first, last, end, is_late, is_silent)

    def cycles(self, openings: Openings, coverage: Coverage) -> Cycles:
        """Which of each cycle's days are under contract, and which of those the file covers."""
        customer, _, start, length = openings
        first = np.clip(self.first[customer] - start, 0, length - 1)
        stop = np.clip(self.last[customer] + 1 - start, first + 1, length)
        earliest, latest = (np.broadcast_to(t, len(self.end))[customer] for t in coverage[:2])
        leading = np.clip(earliest - start, first, stop) - first
        trailing = stop - np.clip(latest + 1 - start, first, stop)
        leading, trailing = (days * (days > coverage.quiet_days) for days in (leading, trailing))
        return Cycles.of(openings, first, stop, leading, trailing)

    def table(self, ids: pd.Index, cycle_day: Places) -> pd.DataFrame:
        """The ledger's `customers`."""
        columns = {"end": self.end, "is_presumed": self.end_is_presumed, "cycle_day": cycle_day}
        return pd.DataFrame(columns | {"next_plan": -1}, ids.rename("customer"))


def numbered_ledger(
    days: pd.DataFrame, plans: tuple[Plan, ...], listed: Listed, coverage: Coverage | None = None
) -> tuple[Ledger, Contracts]:
    """For days that come with their `cycle` and `days_left`, and perhaps a date.

    Only cycles that have a row are known. The `coverage` is by default that of these days.
    """
    ids = days["customer"].cat.categories
    customer = days["customer"].cat.codes.to_numpy(np.int64)
    number, days_left = days["cycle"].to_numpy(np.int64), days["days_left"].to_numpy(np.int64)
    firsts = np.flatnonzero(starts_of_runs(customer, number))
    cycle, owner = owners(np.append(firsts, len(days))), customer[firsts]
    plan = days["plan"].cat.codes.to_numpy()[firsts]
    usual, months = (
        np.array([getattr(p, n) for p in plans])[plan] for n in ("cycle_days", "months")
    )
    is_monthly = np.array([own.days == MONTHLY for own in plans])[plan]

    length = np.maximum(usual, days_left[firsts])
    times = as_times(days["date"].to_numpy())
    renewal = np.maximum.reduceat(np.where(times == NO_DATE, NO_DATE, times + days_left), firsts)
    is_dated = bool((renewal != NO_DATE).all())
    cycle_day = np.zeros(len(ids), np.int64)
    if is_dated and is_monthly.all():
        cycle_day = _cycle_days(owner, renewal)
    if cycle_day.any():
        by_calendar = renewal - Calendar(renewal - 1, usual, months, cycle_day[owner]).opening(0)
        length = np.maximum(np.where(months == 1, by_calendar, usual), days_left[firsts])
    elif not is_dated:
        is_february = (days_left[firsts] >= usual - _SHORT_MONTH) & is_monthly
        if (days_left > usual[cycle]).any():  # so the months differ in length
            length = np.where(is_february, days_left[firsts], length)
        renewal = pd.Series(length).groupby(owner).cumsum().to_numpy()

    presence = Presence.of(customer, renewal[cycle] - days_left, len(ids))
    if not is_dated:  # then no customer's time says anything of another's
        coverage = Coverage(presence.first, presence.last)
        has_left = listed.end != NO_DATE
        listed = Listed(np.full(len(ids), NO_DATE), np.where(has_left, presence.last, NO_DATE))
    elif coverage is None:
        coverage = Coverage(presence.first.min(), presence.last.max(), presence.longest_gap.max())
    assert coverage
    contracts = Contracts.of(presence, listed, coverage)
    cycles = contracts.cycles(Openings(owner, number[firsts], renewal - length, length), coverage)
    # Where a table's dates disagree with its numbering, the numbering stands.
    lasts = np.roll(firsts, -1) - 1
    cycles = cycles._replace(
        first=np.minimum(cycles.first, length - days_left[firsts]),
        stop=np.maximum(cycles.stop, length - days_left[lasts] + 1),
    )
    return Ledger(contracts.table(ids, cycle_day), cycles, is_dated), contracts


def _cycle_days(owner: Places, renewal: Places) -> Places:
    """By customer, the day of the month on which cycles renew; 0 unless nearly all have one."""
    day = pd.Series(day_of_month(renewal))
    own = day.clip(upper=28).groupby(owner)
    several = own.size() > 1
    are_months = (own.nunique()[several] == 1).mean() > 0.9 if several.any() else (day == 1).all()
    return np.asarray(day.groupby(owner).max().to_numpy() * are_months)
