"""From matched tables to `DailyStates`: the steps that a whole table and a part of one share."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayes_irl.errors import InputError
from bayes_irl.reading.columns import cells, identity
from bayes_irl.reading.columns.cells import Integers
from bayes_irl.reading.columns.customers import Customers, customers_from, segments_of
from bayes_irl.reading.columns.roles import Matched
from bayes_irl.reading.days.calendar import Dated, Numbered
from bayes_irl.reading.days.ledger import Ledger
from bayes_irl.reading.days.records import Records
from bayes_irl.reading.days.rows import records_from
from bayes_irl.reading.days.setting import Setting
from bayes_irl.reading.days.states import daily_states
from bayes_irl.usage.daily import ACCOUNT, DailyStates


class Span(NamedTuple):
    """The first and last day that the data cover, in days since 1970."""

    earliest: int
    latest: int


@dataclass(frozen=True)
class Reading:
    usage: DailyStates
    ledger: Ledger
    rows: Integers  # each day's first row in the table; -1 if it was filled in


@dataclass(frozen=True)
class Assembly:
    """A table's records and calendar, ready to become daily states."""

    setting: Setting
    known: Customers
    records: Records
    calendar: Dated | Numbered
    ledger: Ledger

    @classmethod
    def of(cls, setting: Setting, table: Matched, listed: Matched | None) -> "Assembly":
        plans, rules = setting.plans, setting.rules
        ledger = Ledger(table.table.origin, notes=list(setting.notes))
        ledger.counts.update(table.table.skipped, rows_read=len(table.table))
        customer, ids = identity.customers_of(table, setting.mapping)
        if "customer" not in table:
            ledger.notes.append("There is no customer column, so it is all one customer's.")
            if listed and len(own := cells.identifiers(listed["customer"])[1]) == 1:
                ids = own
        known = customers_from(listed, ids, plans, rules) if listed else Customers.unknown(ids)
        if "segment" in table:
            segments = segments_of(table["segment"], customer, known)
            known = replace(known, attributes=known.attributes.assign(segment=segments))
        records, calendar = records_from(table, customer, known, setting, ledger)
        return cls(setting, known, records, calendar, ledger)

    @property
    def span(self) -> Span | None:
        if isinstance(self.calendar, Dated):
            return Span(self.calendar.earliest, self.calendar.latest)
        return None

    def finish(self, span: Span | None = None) -> Reading | None:
        """The daily states, or None if no day is left. A part is given the `span` of the whole."""
        setting, ledger, calendar = self.setting, self.ledger, self.calendar
        if span and isinstance(calendar, Dated):
            calendar = replace(calendar, earliest=span.earliest, latest=span.latest)
        attributes = self.known.attributes
        ids = attributes.index.rename(None)
        ledger.counts["customers_without_usage"] = self.known.without_usage + len(ids)
        if not len(self.records):
            return None
        days, rows = daily_states(self.records, calendar, setting, ids, ledger)
        if days.empty:
            return None
        present = np.bincount(days["customer"].cat.codes, minlength=len(ids)) > 0
        if not present.all():
            days["customer"] = days["customer"].cat.remove_unused_categories()
        ledger.counts["customers_without_usage"] -= int(present.sum())
        usage = DailyStates(
            days=days,
            plans=setting.plans,
            customers=attributes[present],
            account=ledger.account,
            notes=tuple(dict.fromkeys(ledger.notes)),
            unit=setting.unit,
            kilo=setting.rules.kilo,
            prices=setting.prices,
        )
        return Reading(usage, ledger, rows)


def nothing_left(name: str, account: Mapping[str, int]) -> InputError:
    reasons = "; ".join(f"{n:,} {ACCOUNT[key]}" for key, n in account.items() if n)
    return InputError(f"{name} leaves no day to use: {reasons}.")
