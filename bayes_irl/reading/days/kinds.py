"""Rows that must not be added up: exports, other registers or services, and invalid readings."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NoReturn

import numpy as np

from bayes_irl.reading.columns import unit_names, vocabulary
from bayes_irl.reading.columns.dates import Moments
from bayes_irl.reading.columns.roles import Matched, name_of
from bayes_irl.reading.columns.selection import Selection, choosing
from bayes_irl.reading.columns.vocabulary import EXPORT, TELEPHONY, TOTAL
from bayes_irl.reading.days.labels import Labels
from bayes_irl.reading.days.records import Records
from bayes_irl.reading.days.series import SAMPLE, Series
from bayes_irl.reading.files.table import Column

_METERED = ("energy", "volume", "gallons", "therms")


@dataclass(frozen=True)
class Kinds:
    """The questions that the other columns raise about these records, which are in order."""

    table: Matched
    records: Records
    moments: Moments | None
    unit: str | None

    def require_one(self, selection: Selection) -> None:
        """Ask about each column that `selection` has not settled."""
        if not len(self.records):
            return
        found = (Labels.of(column, self.records) for column in self.table.others)
        labelled = [labels for labels in found if labels]
        chosen = [labels for labels in labelled if selection.names(labels.column)]
        unsettled = [labels for labels in labelled if labels not in chosen]
        for labels in unsettled:
            self._require_valid(labels)
        # Values that the user has listed settle any column that only spells them out.
        varied = [
            labels
            for labels in unsettled
            if not any(len(one.in_use) > 1 and labels.follow(one) for one in chosen)
        ]
        for labels in varied:
            self._require_one_thing(labels)
            self._require_one_register(labels)
        if varied:
            self._require_one_series(varied)

    @cached_property
    def _sample(self) -> Series:
        return Series.of_records(self.records, self.moments, SAMPLE)

    def _require_valid(self, labels: Labels) -> None:
        def invalid(is_metered: bool) -> list[bool]:
            return [vocabulary.is_invalid(labels.header, v, is_metered) for v in labels.values]

        bad = invalid(is_metered=unit_names.measures(self.unit) in _METERED)
        if any(bad) and not self._sample.is_regular:
            bad = invalid(is_metered=False)
        if not any(bad) or not (flagged := np.array(bad)[labels.codes]).any():
            return
        counts = np.bincount(labels.codes[~flagged], minlength=len(labels.values))
        good = labels.values[counts.argmax()] if counts.any() else "VALUE"
        labels.column.fail(
            self.records.row[flagged].min(),
            f"marks its row as invalid ({flagged.sum():,} in all). Name the values to keep, as "
            f"with {choosing(name_of(labels.column), good)}; repeat it for each.",
        )

    def _thing(self, value: str) -> str | None:
        """Where the table counts everything in a unit of data, calls are data too."""
        thing = vocabulary.thing(value)
        is_stated = "unit" in self.table or unit_names.in_header(self.table["usage"].header)
        is_data = is_stated and unit_names.measures(self.unit) == "data"
        return None if is_data and thing in TELEPHONY else thing

    def _require_one_thing(self, labels: Labels) -> None:
        """By what the values say. A stray word among a session's free values says nothing."""
        if not any(map(self._thing, labels.values)):
            return
        things = {code: self._thing(labels.values[code]) for code in labels.in_use}
        found = set(things.values())
        if len(found) < 2:
            return
        is_kind = vocabulary.names_kind(labels.header)
        named = found - {None}
        if EXPORT in named:
            is_meant = len(named) > 1 or unit_names.measures(self.unit) == "energy"
            if is_meant and (is_kind or labels.varies_by_customer):
                code = next(code for code, thing in things.items() if thing == EXPORT)
                _ask(labels, f"marks {EXPORT}, which is not usage", code)
        is_meant = TOTAL in named or (len(named) > 1 and (is_kind or named == found))
        if is_meant and labels.varies_by_customer:
            _ask(labels, "is not the same kind of usage as other rows")

    def _require_one_register(self, labels: Labels) -> None:
        if not vocabulary.names_register(labels.header):
            return
        if labels.varies_by_customer and not vocabulary.are_parts_of_one(labels.used_values):
            _ask(labels, "is one of several registers or services")

    def _require_one_series(self, varied: list[Labels]) -> None:
        """By how the rows lie, whatever the words: all of a meter's, or a sample of sessions."""
        series = self._sample
        is_timed = self.moments is not None and self.moments.seconds is not None
        if is_timed and series.is_regular:
            series = Series.of_records(self.records, self.moments, None)
        if series.opens.all():
            return
        some = self.records.take(slice(len(series.order)))
        varied = [replace(labels, records=some) for labels in varied]
        harmless = [labels for labels in varied if labels.add_up]
        for labels in varied:
            if labels in harmless or not labels.run_side_by_side(series, is_timed):
                continue
            if vocabulary.names_kind(labels.header) or not any(map(labels.follow, harmless)):
                _ask(labels, "marks one of several series that run side by side")


def _ask(labels: Labels, problem: str, code: int | None = None) -> NoReturn:
    """Stop at the first row with this code, or else with any but the likeliest to be usage."""
    values = labels.used_values
    usual = next((v for v in values if vocabulary.thing(v) not in (EXPORT, TOTAL)), values[0])
    if code is None:
        code = next(one for one in labels.in_use if labels.values[one] != usual)
    shown = ", ".join(map(repr, values[:12]))
    if len(values) > 12:
        shown += ", …"
    column: Column = labels.column
    column.fail(
        labels.records.row[(labels.codes == code) & (labels.records.usage != 0)].min(),
        f"{problem}. The column has {shown}. Choose the rows to add up, as with "
        f"{choosing(name_of(column), usual)}; repeat it for each value, or give * for all.",
    )
