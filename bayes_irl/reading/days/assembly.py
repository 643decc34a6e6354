"""From matched tables to `DailyStates`: the steps that a whole table and a part of one share."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from bayes_irl.errors import InputError
from bayes_irl.reading.columns import cells, identity
from bayes_irl.reading.columns.cells import Integers
from bayes_irl.reading.columns.customers import Customers, customers_from, segments_of
from bayes_irl.reading.columns.roles import Matched
from bayes_irl.reading.days.audit import Audit
from bayes_irl.reading.days.calendar import Dated, Numbered
from bayes_irl.reading.days.records import Records, by_day
from bayes_irl.reading.days.rows import records_from
from bayes_irl.reading.days.setting import Setting
from bayes_irl.reading.days.states import daily_states
from bayes_irl.reading.days.survey import Survey
from bayes_irl.usage.account import ACCOUNT
from bayes_irl.usage.contracts import Presence
from bayes_irl.usage.daily import DailyStates


@dataclass(frozen=True)
class Reading:
    usage: DailyStates
    audit: Audit
    rows: Integers  # each day's first row in the table; -1 if it was filled in


@dataclass(frozen=True)
class Assembly:
    """A table's days and calendar, ready to become daily states."""

    setting: Setting
    days: Records
    calendar: Dated | Numbered
    presence: Presence
    survey: Survey
    audit: Audit

    @classmethod
    def of(cls, setting: Setting, table: Matched, listed: Matched | None) -> "Assembly":
        plans, rules = setting.plans, setting.rules
        audit = Audit(table.table.origin, notes=list(setting.notes))
        audit.counts.update(table.table.skipped, rows_read=len(table.table))
        customer, ids = identity.customers_of(table, setting.mapping, rules)
        if "customer" not in table:
            audit.notes.append("There is no customer column, so it is all one customer's.")
            if listed and len(own := cells.identifiers(listed["customer"], rules.id_case)[1]) == 1:
                ids = own
        known = customers_from(listed, ids, plans, rules) if listed else Customers.unknown(ids)
        if "segment" in table:
            segments = segments_of(table["segment"], customer, known)
            known = replace(known, attributes=known.attributes.assign(segment=segments))
        records, calendar, spacing = records_from(table, customer, known, setting, audit)
        days = by_day(records, audit)
        presence = Presence.of(days.customer, days.time, len(known.plan))
        unusable = audit.counts["blank_usage"] + audit.counts["negative_dropped"]
        survey = Survey.of(days, calendar, presence, spacing, unusable)
        return cls(setting, days, calendar, presence, survey, audit)

    def finish(self, whole: Survey) -> Reading | None:
        """The daily states, or None if no day is left. `whole` is the survey of all the parts."""
        audit, calendar, known = self.audit, self.calendar, self.calendar.customers
        reading = whole.reading(self.setting.rules)
        if isinstance(calendar, Dated):
            coverage = reading[0]
            calendar = replace(
                calendar, earliest=int(coverage.earliest), latest=int(coverage.latest)
            )
        audit.counts["customers_without_usage"] = len(known.plan)
        if not len(self.days):
            return None
        found = daily_states(self.days, calendar, self.presence, reading, self.setting, audit)
        if found is None:
            return None
        usage, rows = found
        audit.counts["customers_without_usage"] -= len(usage.customers)
        audit.counts["without_cycles"] = len(known.plan) - len(usage.ledger.customers)
        usage = replace(usage, account=audit.account, notes=tuple(dict.fromkeys(audit.notes)))
        return Reading(usage, audit, rows)


def nothing_left(name: str, account: Mapping[str, int]) -> InputError:
    reasons = "; ".join(f"{n:,} {ACCOUNT[key]}" for key, n in account.items() if n)
    return InputError(f"{name} leaves no day to use: {reasons}.")
