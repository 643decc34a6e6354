"""Rows that must not be added up: exports, other registers or services, and invalid readings."""

from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_irl.arrays import Mask, starts_of_runs
from bayes_irl.reading.columns import cells, dates, headers, unit_names, vocabulary
from bayes_irl.reading.columns.cells import Integers
from bayes_irl.reading.columns.dates import Moments
from bayes_irl.reading.columns.roles import Matched, name_of
from bayes_irl.reading.columns.selection import Selection, choosing
from bayes_irl.reading.columns.shapes import SLOT_COLUMN
from bayes_irl.reading.columns.vocabulary import EXPORT, TELEPHONY, TOTAL
from bayes_irl.reading.days.records import Records
from bayes_irl.reading.days.series import SAMPLE, Series
from bayes_irl.reading.files.table import Column

_FEW = 100  # values of a column that sorts rows into kinds
_VERY_FEW = 8  # the same, where neither its header nor a time of day says that it does


@dataclass(frozen=True)
class _Labels:
    """A column of few values. Record i has values[codes[i]]; the last value is the empty one."""

    column: Column
    codes: Integers
    values: list[str]
    in_use: list[int]  # the values of records whose usage is not zero

    @classmethod
    def of(cls, column: Column, records: Records) -> "_Labels | None":
        kind = column.cells.type
        is_plain = column.is_text or pa.types.is_integer(kind) or pa.types.is_boolean(kind)
        if not is_plain or column.header == SLOT_COLUMN:
            return None
        if len(pc.unique(column.cells[: 20 * _FEW])) > _FEW:
            return None
        places, distinct = cells.names(column)
        if len(distinct) > 10 * _FEW:
            return None
        codes = places[records.row] % (len(distinct) + 1)
        in_use = np.flatnonzero(np.bincount(codes, records.usage != 0))
        return cls(column, codes, [*distinct, ""], in_use.tolist())

    @property
    def used_values(self) -> list[str]:
        return [self.values[code] for code in self.in_use]

    def follows(self, other: "_Labels") -> bool:
        """Whether the other column's value gives this one's."""
        pairs = pd.unique(other.codes * len(self.values) + self.codes)
        return len(pairs) == len(pd.unique(other.codes))


@dataclass(frozen=True)
class Kinds:
    """The questions that the other columns raise about these records, which are in order."""

    table: Matched
    records: Records
    moments: Moments | None
    unit: str | None

    def require_one(self, selection: Selection) -> None:
        """Ask about each column that `selection` has not settled."""
        found = (_Labels.of(column, self.records) for column in self.table.others)
        labelled = [labels for labels in found if labels] if len(self.records) else []
        chosen = [labels for labels in labelled if selection.names(labels.column)]
        unsettled = [
            labels
            for labels in labelled
            if not any(labels is one or _is_settled_by(labels, one) for one in chosen)
        ]
        for labels in unsettled:
            self._require_valid(labels)
        varied = [labels for labels in unsettled if len(labels.in_use) > 1]
        for labels in varied:
            self._require_one_thing(labels)
        harmless = [labels for labels in varied if _adds_up(labels)]
        for labels in varied:
            if _adds_up(labels) or not self._are_side_by_side(labels):
                continue
            is_kind = vocabulary.names_kind(labels.column.header)
            if is_kind or not any(map(labels.follows, harmless)):
                self._ask(labels, "marks one of several series that run side by side")

    @cached_property
    def _is_timed(self) -> bool:
        return self.moments is not None and self.moments.seconds is not None

    @cached_property
    def _series(self) -> Series:
        """Of a meter's rows, all. Of sessions, a sample."""
        sample = Series.of_records(self.records, self.moments, SAMPLE)
        if self._is_timed and sample.is_regular:
            return Series.of_records(self.records, self.moments, None)
        return sample

    def _require_valid(self, labels: _Labels) -> None:
        header = labels.column.header
        is_metered = unit_names.measures(self.unit) in ("energy", "volume", "gallons", "therms")
        bad = np.array([vocabulary.is_invalid(header, v, is_metered) for v in labels.values])
        if bad.any() and is_metered and not self._series.is_regular:
            bad = np.array([vocabulary.is_invalid(header, v, False) for v in labels.values])
        if not bad.any() or not (flagged := bad[labels.codes]).any():
            return
        counts = np.bincount(labels.codes[~flagged], minlength=len(labels.values))
        good = labels.values[counts.argmax()] if counts.any() else "VALUE"
        labels.column.fail(
            self.records.row[flagged].min(),
            f"marks its row as invalid ({flagged.sum():,} in all). Name the values to keep, as "
            f"with {choosing(name_of(labels.column), good)}; repeat it for each.",
        )

    def _require_one_thing(self, labels: _Labels) -> None:
        header = labels.column.header
        is_register = vocabulary.names_register(header)
        things = {code: vocabulary.thing(labels.values[code]) for code in labels.in_use}
        if self._has_unit_of_data:  # then calls and messages are counted in it too
            things = {code: None if one in TELEPHONY else one for code, one in things.items()}
        named = set(things.values()) - {None}
        is_energy = unit_names.measures(self.unit) == "energy"
        is_kind = vocabulary.names_kind(header)
        if len(named) > 1 and EXPORT not in named:
            unlike = is_kind or None not in things.values()
        else:
            unlike = len(set(things.values())) > 1 and (
                named == {TOTAL} or (EXPORT in named and (is_energy or len(named) > 1))
            )
        if unlike and EXPORT in named and (is_kind or self._varies_by_customer(labels)):
            code = next(code for code, thing in things.items() if thing == EXPORT)
            self._ask(labels, f"marks {EXPORT}, which is not usage", code)
        if unlike and self._varies_by_customer(labels):
            self._ask(labels, "is not the same kind of usage as other rows")
        is_parts = vocabulary.are_parts_of_one(labels.used_values)
        if is_register and not is_parts and self._varies_by_customer(labels):
            self._ask(labels, "is one of several registers or services")

    @cached_property
    def _has_unit_of_data(self) -> bool:
        is_stated = "unit" in self.table or unit_names.in_header(self.table["usage"].header)
        return bool(is_stated) and unit_names.measures(self.unit) == "data"

    def _varies_by_customer(self, labels: _Labels) -> bool:
        """Otherwise the column only describes the customers."""
        used = self.records.usage != 0
        customer, codes = self.records.customer[used], labels.codes[used]
        return bool((starts_of_runs(codes) & ~starts_of_runs(customer)).any())

    def _are_side_by_side(self, labels: _Labels) -> bool:
        """Whether its values are series, each with a row at each time. Sessions' vary freely."""
        series = self._series
        if series.opens.all():
            return False
        is_kind = vocabulary.names_kind(labels.column.header)
        if not is_kind and not _may_be_kinds(labels, self._is_timed):
            return False
        rows = pd.DataFrame(
            {
                "customer": series.customer,
                "time": np.cumsum(series.opens),
                "code": labels.codes[series.order],
            }
        )
        rows = rows[np.isin(rows["code"], labels.in_use)]
        counts = rows.groupby(["customer", "time", "code"]).size()
        times = counts.groupby(["customer", "time"]).agg(["size", "min", "max"])
        is_split = (times["size"] > 1) & (times["min"] == times["max"])
        if self._is_timed and series.is_regular:  # as a meter's, whose registers may take turns
            is_unique = is_split & (times["max"] == 1)
            if (is_unique.groupby("customer").mean() > 0.9).any():
                return bool(is_unique.sum() > 1)
        own_values = rows.groupby("customer")["code"].nunique()
        is_complete = is_split & times["size"].eq(own_values, level="customer")
        tells = (times.groupby("customer")["size"].transform("size") > 1) & own_values.gt(
            1
        ).reindex(times.index, level="customer")
        least = 2 if is_kind or self._is_timed else 5
        return bool(is_complete[tells].sum() >= max(least, 0.8 * tells.sum()))

    def _ask(self, labels: _Labels, problem: str, code: int | None = None) -> NoReturn:
        values, name = labels.used_values, name_of(labels.column)
        usual = next((v for v in values if vocabulary.thing(v) not in (EXPORT, TOTAL)), values[0])
        if code is None:
            code = next(one for one in labels.in_use if labels.values[one] != usual)
        shown = ", ".join(map(repr, values[:12])) + (", …" if len(values) > 12 else "")
        is_it: Mask = (labels.codes == code) & (self.records.usage != 0)
        labels.column.fail(
            self.records.row[is_it].min(),
            f"{problem}. The column has {shown}. Choose the rows to add up, as with "
            f"{choosing(name, usual)}; repeat it for each value, or give * for all.",
        )


def _is_settled_by(labels: _Labels, chosen: _Labels) -> bool:
    return len(chosen.in_use) > 1 and len(labels.in_use) > 1 and labels.follows(chosen)


def _adds_up(labels: _Labels) -> bool:
    header = labels.column.header
    return vocabulary.names_place(header) or vocabulary.are_parts_of_one(labels.used_values)


def _may_be_kinds(labels: _Labels, is_timed: bool) -> bool:
    """Not if its values may be times, amounts or the numbers of a day's intervals."""
    column = labels.column
    if headers.names_time(column.header) or dates.holds_times(column):
        return False
    values = pd.Series(labels.used_values)
    if values.str.fullmatch(r"\W*\d*[.,]\d+\W*").any():
        return False
    if values.str.fullmatch(r"-?\d*").all():
        return is_timed and len(values) <= _VERY_FEW
    return is_timed or len(values) <= _VERY_FEW
