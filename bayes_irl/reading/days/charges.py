"""Rows that are about money, though they carry an amount: fees, credits and reversals."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_irl.errors import InputError
from bayes_irl.reading.columns import headers, numerals, vocabulary
from bayes_irl.reading.columns.roles import Matched, name_of
from bayes_irl.reading.columns.selection import Selection, choosing
from bayes_irl.reading.days.labels import Labels
from bayes_irl.reading.days.records import Records

_MONEY = r"cost|charge|amount|price|billed|betrag|bedrag|montant|importe"


def require_no_charges(unsettled: list[Labels], chosen: list[Labels]) -> None:
    """By what the labels say, unless the user has chosen rows that say they are usage."""
    for labels in chosen:
        if all(map(vocabulary.says_usage, labels.used_values)):
            return
    for labels in unsettled:
        is_charge = np.array([vocabulary.is_charge(labels.header, v) for v in labels.values])
        if not is_charge.any():
            continue
        flagged = is_charge[labels.codes] & (labels.records.usage > 0)
        others = [labels.values[code] for code in labels.in_use if not is_charge[code]]
        if not flagged.any() or not others:
            continue
        if labels.varies_by_customer or any(map(vocabulary.says_usage, others)):
            labels.column.fail(
                labels.records.row[flagged].min(),
                f"marks a fee, a credit or a reversal, whose amount may not be usage "
                f"({flagged.sum():,} in all). Choose the rows to add up, as with "
                f"{choosing(name_of(labels.column), *others[:6])}; or give * for all.",
            )


def require_no_reversals(table: Matched, records: Records, selection: Selection) -> None:
    """By the money, whatever the words: the same usage twice in a day, at opposite costs."""
    for column in table.others:
        if not re.search(_MONEY, headers.spelling(column.header)) or selection.names(column):
            continue
        alike = records.alike[records.usage[records.alike] > 0]
        costs = np.zeros(len(alike))
        with suppress(InputError):  # then it holds no money
            costs = numerals.numbers(replace(column, cells=column.cells.take(records.row[alike])))
        if not (costs < 0).any():
            continue
        rows = pd.MultiIndex.from_arrays(
            [records.customer[alike], records.time[alike], records.usage[alike], np.abs(costs)]
        )
        reversals = alike[(costs < 0) & rows.isin(rows[costs > 0])]
        if len(reversals):
            column.fail(
                records.row[reversals].min(),
                "is the opposite of another row's, with the same usage, so one may reverse the "
                f"other ({len(reversals):,} in all). Choose the rows to add up with --where; to "
                f"keep all, use {choosing(name_of(column), '*')}.",
            )
