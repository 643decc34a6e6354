"""The usage on days that have no record: its expectation, and draws of it.

A run of unknown days is expected to be like the customer's recorded days around it, scaled by how
much all the customers used on each date. A draw errs as that rule would have erred on a stretch of
the same length elsewhere in the customer's record. That block bootstrap keeps idle days, spikes and
shifts of level. On dates that nobody has, all take the same stretch, and so share its weather.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numba
import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Mask, Places, owners, starts_of_runs

DRAWS = 40
_WEEK, _LONGEST_REACH = 7, 28  # recorded days on each side of a run; between these, its own length
_LEAST_OTHERS = 20  # customers on a date, for their usage to say more than it adds noise
_SPIKE = 4.0  # times a customer's mean day: one burst pipe does not make a date a heavy one
_WILDEST = 10.0  # times the days around it, the most that a day counts for in a draw
_STREAMS = 1009  # of random numbers, one for each date on which a run begins


def usage_by_date(customer: Places, time: Places, usage: Floats) -> pd.DataFrame:
    """By time: the `total` of each one's usage over their own mean, and the `count` of customers.

    Those of a file's parts add up.
    """
    means = np.bincount(customer, usage) / np.maximum(np.bincount(customer), 1)
    scale = np.divide(1.0, means, out=np.zeros(len(means)), where=means > 0)[customer]
    since = time - time.min()
    totals = np.bincount(since, np.minimum(usage * scale, _SPIKE))
    table = pd.DataFrame({"total": totals, "count": np.bincount(since, scale > 0)})
    return table.set_axis(table.index + time.min())


class _Runs(NamedTuple):
    """Of unknown days. Their customer's known days are `first` to `stop`, of all known days."""

    start: Places  # among the unknown days
    length: Places
    first: Places
    after: Places  # the known day that follows the run
    stop: Places
    time: Places
    is_measured: Mask  # whether enough others have a record on its dates


@dataclass(frozen=True)
class UnknownDays:
    runs: _Runs
    known: Floats  # in two rows: as recorded, and over the factor of their date
    factor: Floats  # of each unknown day's date

    @classmethod
    def of(
        cls, customer: Places, time: Places, usage: Floats, by_date: pd.DataFrame
    ) -> "UnknownDays":
        """For days in order of customer and time, whose `usage` is NaN where it is unknown."""
        is_unknown = np.isnan(usage)
        known, unknown = np.flatnonzero(~is_unknown), np.flatnonzero(is_unknown)
        factor, is_measured = _date_factors(by_date, time)
        is_measured, steps = is_measured[unknown], unknown - np.arange(len(unknown))
        starts = np.flatnonzero(starts_of_runs(customer[unknown], steps, is_measured))
        owner = customer[unknown[starts]]
        bounds = np.searchsorted(known, np.searchsorted(customer, np.arange(customer[-1] + 2)))
        runs = _Runs(
            start=starts,
            length=np.diff(starts, append=len(unknown)),
            first=bounds[owner],
            after=steps[starts],
            stop=bounds[owner + 1],
            time=time[unknown[starts]],
            is_measured=is_measured[starts],
        )
        amounts = _without_catching_up(usage[known], bounds, runs)
        return cls(runs, np.array([amounts, amounts / factor[known]]), factor[unknown])

    @property
    def expected(self) -> Floats:
        """Zero for a customer who has no known day."""
        levels = _levels(self.runs, self.known[1])
        return np.asarray(levels.repeat(self.runs.length) * self.factor)

    def draws(self, seed: int) -> Floats:
        """Shaped (DRAWS, unknown days). Each day's average to its expectation."""
        ratios = _ratios(self.runs, self.known, _numbers(seed), len(self.factor))
        return np.asarray(ratios.T * self.expected)


def _without_catching_up(known: Floats, bounds: Places, runs: _Runs) -> Floats:
    """A meter that comes back may put all that it missed on one day, which says nothing of a level.

    So the day after a gap counts for at most _WILDEST times the mean of the customer's others.
    """
    returns = np.unique(runs.after[(runs.first < runs.after) & (runs.after < runs.stop)])
    owner, count = owners(bounds), len(bounds) - 1
    is_other = np.ones(len(known), bool)
    is_other[returns] = False
    totals, days = (np.bincount(owner, values, count) for values in (known * is_other, is_other))
    most = (_WILDEST * totals / days.clip(1))[owner[returns]]
    capped = known.copy()
    capped[returns] = np.minimum(known[returns], np.where(most > 0, most, np.inf))
    return capped


def _date_factors(by_date: pd.DataFrame, time: Places) -> tuple[Floats, Mask]:
    """Each time's usage over the usual, or else the nearest week's; and whether it is its own."""
    measured = (by_date["total"] / by_date["count"])[by_date["count"] >= _LEAST_OTHERS]
    if measured.empty:
        return np.ones(len(time)), np.zeros(len(time), bool)
    measured = measured.clip(lower=1e-9)
    first = measured.index[0] - 1
    times = range(first, measured.index[-1] + 2)
    before, after = (own.rolling(_WEEK, 1).mean() for own in (measured, measured[::-1]))
    nearby = before.reindex(times).ffill().fillna(after.iloc[-1])
    factor = measured.reindex(times)
    tables = factor.fillna(nearby).to_numpy(), factor.notna().to_numpy()
    return tables[0].take(time - first, mode="clip"), tables[1].take(time - first, mode="clip")


@lru_cache(maxsize=4)
def _numbers(seed: int) -> Floats:
    """Uniform, shaped (streams, DRAWS). Each stream covers the interval evenly."""
    rng = np.random.default_rng(seed)
    even = (np.arange(DRAWS) + rng.random((_STREAMS, 1))) / DRAWS
    return rng.permuted(even, axis=1)


@numba.njit(cache=True, nogil=True)
def _levels(runs: _Runs, usage: Floats) -> Floats:
    levels, sums = np.zeros(len(runs.start)), np.zeros(len(usage) + 1)
    for run in range(len(levels)):
        first, after, stop = runs.first[run], runs.after[run], runs.stop[run]
        if run == 0 or (first, stop) != (runs.first[run - 1], runs.stop[run - 1]):
            _add_up(usage, first, stop, sums)
        if first < stop:
            reach = min(max(runs.length[run], _WEEK), _LONGEST_REACH)
            levels[run] = _around(sums, first, after, after, stop, reach, reach)
    return levels


@numba.njit(cache=True, nogil=True)
def _ratios(runs: _Runs, known: Floats, numbers: Floats, days: int) -> Floats:
    """Shaped (days, draws): usage over that of the days around it. Each day's mean is 1."""
    ratios, sums = np.ones((days, numbers.shape[1])), np.zeros((2, known.shape[1] + 1))
    blocks = np.empty(runs.length.max(), np.int64)
    for run in range(len(runs.start)):
        start, length, first, stop = (
            runs.start[run],
            runs.length[run],
            runs.first[run],
            runs.stop[run],
        )
        if run == 0 or (first, stop) != (runs.first[run - 1], runs.stop[run - 1]):
            _add_up(known[0], first, stop, sums[0])
            _add_up(known[1], first, stop, sums[1])
        kind = 1 if runs.is_measured[run] else 0  # on other dates, the weather is in doubt too
        usage, own_sums = known[kind], sums[kind]
        if first == stop or own_sums[stop] == 0:
            continue
        # A run at an end of the record is judged from one side, and so are its stretches.
        reach = min(max(length, _WEEK), _LONGEST_REACH)
        back, ahead = reach * (runs.after[run] > first), reach * (runs.after[run] < stop)
        size = min(length, max((stop - first) // 4, 1))  # of a stretch; a longer run takes several
        choices = stop - first - size + 1
        for draw in range(numbers.shape[1]):
            for block in range(-(-length // size)):
                # Pólya's urn: a stretch may come again, as a short record leaves the level open.
                number = numbers[(runs.time[run] + block * size) % len(numbers), draw]
                pick = int(number * (choices + block * size))
                taken = first + pick if pick < choices else blocks[(pick - choices) // size]
                blocks[block] = taken
                scale = 1 / _around(own_sums, first, taken, taken + size, stop, back, ahead)
                for day in range(min(size, length - block * size)):
                    ratio = min(usage[taken + day] * scale, _WILDEST)
                    ratios[start + block * size + day, draw] = ratio
    for day in range(days):
        mean = ratios[day].mean()
        for draw in range(numbers.shape[1]):
            ratios[day, draw] = ratios[day, draw] / mean if mean else 1.0
    return ratios


@numba.njit(cache=True, nogil=True)
def _add_up(usage: Floats, first: int, stop: int, sums: Floats) -> None:
    """Running sums that start anew with each customer, so that no other's size rounds them."""
    sums[first] = 0.0
    for day in range(first, stop):
        sums[day + 1] = sums[day] + usage[day]


@numba.njit(cache=True, nogil=True, inline="always")
def _around(
    sums: Floats, first: int, begin: int, end: int, stop: int, back: int, ahead: int
) -> float:
    """The mean of the days before `begin` and from `end`, with the customer's mean as one more."""
    low, high = max(begin - back, first), min(end + ahead, stop)
    total = sums[begin] - sums[low] + sums[high] - sums[end] + sums[stop] / (stop - first)
    return float(total / (begin - low + high - end + 1))


def interval(by_draw: Floats) -> Floats:
    """95% over the first axis: of 40 draws, the least and the greatest."""
    return np.array([by_draw.min(axis=0), by_draw.max(axis=0)])
