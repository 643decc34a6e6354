"""Columns of few values, which may sort the rows into kinds."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_irl.arrays import starts_of_runs
from bayes_irl.reading.columns import cells, headers, times, vocabulary
from bayes_irl.reading.columns.cells import Integers
from bayes_irl.reading.columns.shapes import SLOT_COLUMN
from bayes_irl.reading.days.records import Records
from bayes_irl.reading.days.series import Series
from bayes_irl.reading.files.table import Column

_FEW = 100  # values in the first rows
_VERY_FEW = 8  # the same, where neither the header nor a time of day says that they are kinds


@dataclass(frozen=True, eq=False)
class Labels:
    """A column's cells for these records, which are in order. The last of `values` is empty."""

    column: Column
    records: Records
    values: list[str]

    @classmethod
    def of(cls, column: Column, records: Records) -> "Labels | None":
        kind = column.cells.type
        is_plain = column.is_text or pa.types.is_integer(kind) or pa.types.is_boolean(kind)
        if not is_plain or column.header == SLOT_COLUMN:
            return None
        if len(pc.unique(column.cells[: 20 * _FEW])) > _FEW:
            return None
        distinct = cells.distinct(column)
        return cls(column, records, [*distinct, ""]) if len(distinct) <= 10 * _FEW else None

    @property
    def header(self) -> str:
        return self.column.header

    @cached_property
    def codes(self) -> Integers:
        """Each record's place in `values`."""
        own = replace(self.column, cells=self.column.cells.take(self.records.row))
        places, found = cells.names(own)
        return pd.Index(self.values).get_indexer([*found, ""])[places]

    @cached_property
    def in_use(self) -> list[int]:
        """The codes of the records whose usage is not zero."""
        return np.flatnonzero(np.bincount(self.codes, self.records.usage != 0)).tolist()

    @property
    def used_values(self) -> list[str]:
        return [self.values[code] for code in self.in_use]

    @property
    def varies_by_customer(self) -> bool:
        """Otherwise the column only describes the customers."""
        used = self.records.usage != 0
        changes = starts_of_runs(self.codes[used])
        return bool((changes & ~starts_of_runs(self.records.customer[used])).any())

    @property
    def add_up(self) -> bool:
        """Whether they are places or parts of one quantity."""
        return vocabulary.names_place(self.header) or vocabulary.are_parts_of_one(self.used_values)

    def follow(self, other: "Labels") -> bool:
        """Whether the other column's value gives this one's."""
        pairs = pd.unique(other.codes * len(self.values) + self.codes)
        return len(pairs) == len(pd.unique(other.codes))

    def run_side_by_side(self, series: Series, is_timed: bool) -> bool:
        """Whether the values are series, each with a row at each time. Sessions' vary freely."""
        is_kind = vocabulary.names_kind(self.header)
        if len(self.in_use) < 2 or not (is_kind or self._may_be_kinds(is_timed)):
            return False
        codes = self.codes[series.order]
        used = np.isin(codes, self.in_use)
        codes, customer, time = codes[used], series.customer[used], np.cumsum(series.opens)[used]
        pairs, counts = np.unique(time * len(self.values) + codes, return_counts=True)
        # From here on, arrays have an entry for each of a customer's times.
        starts = np.flatnonzero(starts_of_runs(pairs // len(self.values)))
        present = np.diff(starts, append=len(pairs))
        most = np.maximum.reduceat(counts, starts)
        is_split = (present > 1) & (np.minimum.reduceat(counts, starts) == most)
        owner = customer[starts_of_runs(time)]
        count = np.bincount(owner)[owner]
        if is_timed and series.is_regular:  # a meter's registers may take turns
            splits = np.bincount(owner, is_split & (most == 1))[owner]
            if ((splits > 0.9 * count) & (count > 1)).any():
                return True
        own = np.bincount(np.unique(customer * len(self.values) + codes) // len(self.values))[owner]
        tells = (count > 1) & (own > 1)
        least = 2 if is_kind or is_timed else 5
        return bool((is_split & (present == own))[tells].sum() >= max(least, 0.8 * tells.sum()))

    def _may_be_kinds(self, is_timed: bool) -> bool:
        """Not if the values may be times, amounts or the numbers of a day's intervals."""
        if headers.names_time(self.header) or times.holds_times(self.column):
            return False
        values = pd.Series(self.used_values)
        if values.str.fullmatch(r"\W*\d*[.,]\d+\W*").any():
            return False
        if values.str.fullmatch(r"-?\d*").all():
            return is_timed and len(values) <= _VERY_FEW
        return is_timed or len(values) <= _VERY_FEW
