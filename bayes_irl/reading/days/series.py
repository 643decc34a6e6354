"""Each customer's rows in order of time, and how they are spaced."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Mask, Places, starts_of_runs
from bayes_irl.reading.columns.cells import Integers
from bayes_irl.reading.columns.dates import Moments
from bayes_irl.reading.days.records import Records

DAY = 86400  # seconds
SAMPLE = 10_000  # records from which the kind of a table is judged


@dataclass(frozen=True)
class Series:
    """`order` has the places, among the rows given, of those described here."""

    order: Places
    customer: Integers
    instant: Floats  # seconds

    @classmethod
    def of(cls, customer: Integers, instant: Floats) -> "Series":
        steps = np.diff(customer)
        if ((steps > 0) | ((steps == 0) & (np.diff(instant) >= 0))).all():
            return cls(np.arange(len(customer)), customer, instant)
        order = np.lexsort((instant, customer))
        return cls(order, customer[order], instant[order])

    @classmethod
    def of_records(cls, records: Records, moments: Moments | None, most: int | None) -> "Series":
        """The first `most` records, which are in order of day."""
        some = slice(most)
        if moments is None or moments.seconds is None:
            return cls.of(records.customer[some], records.time[some] * float(DAY))
        return cls.of(records.customer[some], np.nan_to_num(moments.instants(records.row[some])))

    @cached_property
    def opens(self) -> Mask:
        """Whether each row is the first of its customer and instant."""
        return starts_of_runs(self.customer, self.instant)

    @cached_property
    def gaps(self) -> Floats:
        """From each distinct instant to the customer's next, NaN after their last."""
        customer, instant = self.customer[self.opens], self.instant[self.opens]
        return np.append(np.where(np.diff(customer) == 0, np.diff(instant), np.nan), np.nan)

    @cached_property
    def is_regular(self) -> bool:
        """Whether most gaps are just as long as the one before, as a meter's are."""
        changes = np.diff(self.gaps)
        changes = changes[~np.isnan(changes)]
        return bool(len(changes) and (changes == 0).mean() > 0.6)

    def lengths(self, stamps: str) -> Floats:
        """Seconds that each row covers, in the order given. NaN if the spacing does not tell.

        A gap left by missing rows is not an interval: it gets the length of its neighbours.
        """
        owner = self.customer[self.opens]
        gaps = pd.Series(self.gaps if stamps == "start" else np.roll(self.gaps, 1))
        usual = gaps.groupby(owner).transform("quantile", 0.5, interpolation="lower")
        run = np.cumsum(starts_of_runs(gaps.to_numpy())) - 1
        recurs = np.bincount(run)[run] >= 3  # the meter's step may change
        trusted = (recurs | ((gaps / usual - 1).abs() < 0.25)) & (gaps <= 1.1 * DAY)
        by_customer = trusted[gaps.notna()].groupby(owner[gaps.notna()]).mean()
        trusted &= np.isin(owner, by_customer.index[by_customer >= 0.5])
        known = gaps.where(trusted).groupby(owner).ffill().groupby(owner).bfill()
        lengths = np.empty(len(self.order))
        lengths[self.order] = known.to_numpy()[np.cumsum(self.opens) - 1]
        return lengths
