"""Draws of the usage on days that have no record.

A run of unknown days takes the usage of as many recorded days in a row, from the same customer and
from nearby: a local block bootstrap, which keeps idle days, spikes and runs. Each day is then scaled
by how much the other customers used on its date, beside the date that it was taken from.
"""

from functools import lru_cache

import numba
import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Places, starts_of_runs

DRAWS = 40
_REACH = 7  # recorded days by which a block may lie off the run that it fills
_LEAST_OTHERS = 20  # customers on a date, for their usage to say more than it adds noise
_SPIKE = 4.0  # times a customer's mean day: one burst pipe does not make a date a heavy one
_STREAMS = (
    1009  # of random numbers. Runs that begin on one date share theirs, and so their weather.
)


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


def draws(
    customer: Places, time: Places, usage: Floats, by_date: pd.DataFrame, seed: int
) -> Floats:
    """Shaped (DRAWS, days whose `usage` is NaN), for days in order of customer and time.

    A customer who has no recorded day gets zeros.
    """
    is_unknown = np.isnan(usage)
    known, unknown = np.flatnonzero(~is_unknown), np.flatnonzero(is_unknown)
    factor = np.full(len(usage), np.nan)
    factors = (by_date["total"] / by_date["count"])[by_date["count"] >= _LEAST_OTHERS]
    if len(factors):
        first = factors.index.min() - 1
        by_time = factors.reindex(range(first, factors.index.max() + 2)).to_numpy()
        factor = by_time.take(time - first, mode="clip")
    starts = np.flatnonzero(starts_of_runs(customer[unknown], unknown - np.arange(len(unknown))))
    owner, known_owner = customer[unknown[starts]], customer[known]
    runs = np.column_stack(
        [
            starts,
            np.diff(starts, append=len(unknown)),
            np.searchsorted(known_owner, owner),
            np.searchsorted(known, unknown[starts]),
            np.searchsorted(known_owner, owner, "right"),
            time[unknown[starts]],
        ]
    )
    found = np.zeros((len(unknown), DRAWS))
    _fill(runs, usage[known], factor[known], factor[unknown], _numbers(seed), found)
    return found.T


@lru_cache(maxsize=4)
def _numbers(seed: int) -> Floats:
    """Uniform, shaped (streams, DRAWS). Each stream covers the interval evenly."""
    rng = np.random.default_rng(seed)
    even = (np.arange(DRAWS) + rng.random((_STREAMS, 1))) / DRAWS
    return rng.permuted(even, axis=1)


@numba.njit(cache=True, nogil=True)
def _fill(
    runs: Places, usage: Floats, factor: Floats, own_factor: Floats, numbers: Floats, found: Floats
) -> None:
    for run in range(len(runs)):
        # The customer's recorded days are `first` to `stop`, and those from `after` follow the run.
        start, length, first, after, stop, time = runs[run]
        if first == stop:
            continue
        size = min(length, max((stop - first) // 4, 1))  # of a block
        lowest = max(after - length - _REACH, first)
        choices = min(after + _REACH + length, stop) - size - lowest + 1
        blocks = np.empty(-(-length // size), np.int64)
        for draw in range(found.shape[1]):
            for block in range(len(blocks)):
                # Pólya's urn: a block may repeat one already taken, as the level is not known.
                number = numbers[(time + block * size) % len(numbers), draw]
                pick = int(number * (choices + block * size))
                blocks[block] = (
                    lowest + pick if pick < choices else blocks[(pick - choices) // size]
                )
            for day in range(length):
                donor = blocks[day // size] + day % size
                amount, target = usage[donor], own_factor[start + day]
                if factor[donor] > 0 and target >= 0:
                    amount *= target / factor[donor]
                found[start + day, draw] = amount


def interval(by_draw: Floats) -> Floats:
    """95% over the first axis: of 40 draws, the least and the greatest."""
    return np.array([by_draw.min(axis=0), by_draw.max(axis=0)])
