"""From the usage columns to one amount a row."""

import numpy as np

from bayes_irl.arrays import Floats
from bayes_irl.reading.columns import amounts
from bayes_irl.reading.columns.amounts import Amounts
from bayes_irl.reading.columns.dates import Moments
from bayes_irl.reading.columns.roles import Matched
from bayes_irl.reading.columns.units import Converter
from bayes_irl.reading.days import negatives
from bayes_irl.reading.days.audit import Audit
from bayes_irl.reading.days.intervals import Intervals
from bayes_irl.reading.days.records import Records
from bayes_irl.reading.rules import Rules


def read(
    table: Matched, intervals: Intervals | None, converter: Converter, rules: Rules, audit: Audit
) -> tuple[list[Amounts], Moments | None]:
    """Each usage column as amounts, and each row's time on the day that it counts for."""
    columns = [amounts.read(table, role, converter, rules) for role in table.usage_roles]
    for column, values, _ in columns:
        column.refuse(np.abs(values) > 1e30, "is too large to be usage. Correct or empty it.")
    rated = next((own for own in columns if own.rate), None)
    if intervals is None or rules.readings == "cumulative":
        if rated:
            rated.column.fail(
                0,
                f"is in {rated.rate}, which is power or flow: it needs each row's time, and is no "
                "meter reading. If the values are amounts, correct their unit.",
            )
        return columns, intervals.moments if intervals else None
    stamps = intervals.stamps(rated.rate if rated else None, audit.notes)
    columns = [
        own._replace(values=intervals.times_length(own, stamps, audit.notes)) if own.rate else own
        for own in columns
    ]
    return columns, intervals.covered(stamps)


def total(columns: list[Amounts], rules: Rules) -> Floats:
    """NaN if every cell is empty; for meter readings, if any is."""
    if len(columns) == 1:
        return columns[0].values
    values = np.array([own.values for own in columns])
    if rules.readings == "cumulative":
        return values.sum(axis=0)
    return np.where(np.isnan(values).all(axis=0), np.nan, np.nansum(values, axis=0))


def usable(
    columns: list[Amounts],
    usage: Floats,
    records: Records,
    moments: Moments | None,
    rules: Rules,
    audit: Audit,
) -> Floats:
    """`usage`, which is the columns' total, with NaN where the row is to be left out."""
    is_blank = np.isnan(usage)
    audit.mark("blank_usage", np.flatnonzero(is_blank))
    if len(columns) > 1:
        has_blank = np.isnan([own.values for own in columns]).any(axis=0)
        audit.mark("partly_blank", np.flatnonzero(has_blank & ~is_blank))
    settled = [
        own._replace(
            values=negatives.settle(own.column, own.values, records, moments, rules, audit)
        )
        for own in columns
    ]
    return total(settled, rules)
