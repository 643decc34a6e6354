"""Usage by the fortnight, which is long enough to even out weekdays and idle days."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayes_irl.arrays import Floats, Places

DAYS = 14
YEAR = 365.25 / DAYS
MOST = 79  # three years; older ones say little, and the cost is their number cubed
_SPIKE = 6.0  # times the days around it: in the variance of days, one counts for no more
_USUAL_VARIANCE, _USUAL_DAYS = 0.3, 3  # a prior for that variance, and its weight


class Fortnights(NamedTuple):
    """The latest ends at time 0."""

    means: Floats  # of a day, shaped (draws, customers, fortnights)
    days: Floats  # shaped (customers, fortnights)
    variance: Floats  # by customer, of a day over the mean of its fortnight
    active: Floats  # by customer, the share of days with any usage

    @classmethod
    def of(
        cls, customer: Places, time: Places, usage: Floats, customers: int, count: int
    ) -> "Fortnights":
        """Of the last `count`. `usage` is shaped (draws, days).

        A customer whose days all come earlier has them in the first.
        """
        place = (count + time // DAYS).clip(max=count - 1)
        has_recent = np.bincount(customer, place >= 0, customers) > 0
        kept = np.flatnonzero((place >= 0) | ~has_recent[customer])
        cell, shape = customer[kept] * count + place[kept].clip(0), (customers, count)
        adding = sparse.csr_array(
            (np.ones(len(kept)), (cell, kept)), shape=(customers * count, len(time))
        )
        days = np.bincount(cell, minlength=customers * count).reshape(shape).astype(float)
        means = (adding @ usage.T).T.reshape(len(usage), *shape) / days.clip(1)
        typical = means.mean(axis=0)
        usual = _usual(typical, days)[:, None]
        around = (typical + 0.05 * np.where(usual > 0, usual, 1.0)).ravel()[cell]
        ratios = (usage[0, kept] - typical.ravel()[cell]) / around
        squares = np.bincount(customer[kept], np.minimum(ratios, _SPIKE) ** 2, customers)
        freedom = (days - 1).clip(0).sum(axis=1)
        variance = (squares + _USUAL_DAYS * _USUAL_VARIANCE) / (freedom + _USUAL_DAYS)
        active = np.bincount(customer[kept], usage[0, kept] > 0, customers)
        return cls(means, days, variance, active.clip(1) / days.sum(axis=1).clip(1))

    @property
    def usual(self) -> Floats:
        """By customer, their mean day."""
        return _usual(self.means.mean(axis=0), self.days)

    def logs(self, floor: Floats) -> Floats:
        """With a floor added for each customer, so that a fortnight away has one; or else 0."""
        return np.log(self.means + np.where(floor > 0, floor, 1.0)[:, None]) * (self.days > 0)

    def of_customers(self, places: Places) -> "Fortnights":
        return Fortnights(self.means[:, places], *(values[places] for values in self[1:]))


def _usual(means: Floats, days: Floats) -> Floats:
    return np.asarray((means * days).sum(axis=1) / days.sum(axis=1).clip(1))


def count_for(time: Places) -> int:
    """How many fortnights reach back to the earliest of these times."""
    return int(np.clip(-(time.min() // DAYS), 1, MOST))


def shares(begins: Places, days: Places, first: int, stop: int) -> Floats:
    """Of each run of days, what share falls in the fortnights from `first` up to `stop`.

    Fortnight 0 begins at time 0. Days that lie outside count as in the nearest.
    """
    edges = DAYS * np.arange(first, stop + 1.0)
    edges[0], edges[-1] = -np.inf, np.inf
    return np.diff(((edges - begins[..., None]) / days[..., None]).clip(0, 1), axis=-1)


# Covariances between so many fortnights in a row, of processes that have a variance of 1.


def _apart(count: int) -> Floats:
    return np.abs(np.subtract.outer(np.arange(count), np.arange(count))).astype(float)


def random_walk(count: int) -> Floats:
    """It has that variance after a year."""
    return np.asarray(np.minimum.outer(np.arange(count), np.arange(count)) / YEAR)


def straight_line(count: int) -> Floats:
    """It has that variance after a year."""
    return np.asarray(np.outer(np.arange(count), np.arange(count)) / YEAR**2)


def fading(count: int, days: float) -> Floats:
    return np.asarray(np.exp(-_apart(count) * DAYS / days))


def yearly(count: int, harmonics: range) -> Floats:
    """A curve that repeats each year. A harmonic's size falls with its number."""
    weights = 1.0 / np.square(harmonics)
    waves = np.cos(2 * np.pi / YEAR * np.multiply.outer(_apart(count), harmonics))
    return np.asarray(waves @ weights / weights.sum())
