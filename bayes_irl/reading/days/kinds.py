"""Rows that must not be added up: exports, other registers or services, fees, invalid readings."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NoReturn

import numpy as np

from bayes_irl.reading.columns import headers, unit_names, vocabulary
from bayes_irl.reading.columns.dates import Moments
from bayes_irl.reading.columns.roles import Matched, name_of
from bayes_irl.reading.columns.selection import Selection, choosing
from bayes_irl.reading.columns.vocabulary import EXPORT, TELEPHONY, TOTAL
from bayes_irl.reading.days import charges
from bayes_irl.reading.days.labels import Labels
from bayes_irl.reading.days.records import Records
from bayes_irl.reading.days.series import SAMPLE, Series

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
        columns = list(self.table.others)
        if "unit" in self.table and not headers.names_unit(self.table["unit"].header):
            columns.append(self.table["unit"])  # its cells may say more, as "Export (kW)" does
        found = (Labels.of(column, self.records) for column in columns)
        labelled = [labels for labels in found if labels]
        chosen = [labels for labels in labelled if selection.names(labels.column)]
        unsettled = [labels for labels in labelled if labels not in chosen]
        for labels in unsettled:
            self._require_valid(labels)
        charges.require_no_charges(unsettled, chosen)
        if not any(vocabulary.names_kind(labels.header) for labels in chosen):
            charges.require_no_reversals(self.table, self.records, selection)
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
        """What the value's rows measure. If all are counted in a unit of data, calls are data."""
        thing = vocabulary.thing(value)
        if thing is None and unit_names.measures(self.unit) == "energy":
            return EXPORT if vocabulary.is_export_of_energy(value) else None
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
            is_meant = named == found or unit_names.measures(self.unit) == "energy"
            is_plain = is_kind and any(map(vocabulary.is_import, labels.used_values))
            if is_meant and (is_plain or labels.varies_by_customer):
                code = next(code for code, thing in things.items() if thing == EXPORT)
                _ask(labels, f"marks {EXPORT}, which is not usage", code)
        is_meant = TOTAL in named or (len(named) > 1 and (is_kind or named == found))
        if is_meant and labels.varies_by_customer:
            _ask(labels, "is not the same kind of usage as other rows")

    def _require_one_register(self, labels: Labels) -> None:
        is_of_another_column = "unit" in self.table and headers.names_unit(labels.header)
        if is_of_another_column or not vocabulary.names_register(labels.header):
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
    """Stop at the first row with this code, or else the first that is unlike those before it."""
    values, used = labels.used_values, labels.records.usage != 0
    if code is None:
        codes = labels.codes[used]
        code = codes[(codes != codes[0]).argmax()]
    # Values are suggested only if their words say that they are the usage.
    likely = [value for value in values if vocabulary.is_import(value)]
    examples = likely if 0 < len(likely) <= 4 else ["VALUE"]
    shown = ", ".join(map(repr, values[:12]))
    if len(values) > 12:
        shown += ", …"
    labels.column.fail(
        labels.records.row[(labels.codes == code) & used].min(),
        f"{problem}. The column has {shown}. Choose the rows to add up, as with "
        f"{choosing(name_of(labels.column), *examples)}; repeat it for each value, or give * for "
        "all.",
    )
