"""How much a row of cells looks like the header of a table of some kind."""

import re
from collections.abc import Mapping, Sequence
from itertools import groupby

from bayes_irl.reading.columns import headers
from bayes_irl.reading.columns.dates import is_date
from bayes_irl.reading.columns.roles import ROLES, Columns, named_for, untwinned
from bayes_irl.reading.files.header import NAMED, Recognise, Row

_NUMBER = r"\W{0,2}\d[\d.,]*\W{0,2}"


def recogniser(kind: str, mapping: Columns) -> Recognise:
    """Counts the roles that a row names, less the cells that are values and so no headers."""
    roles = [role for role in ROLES[kind] if role != "day"]
    wanted = {
        role: {headers.spelling(untwinned(name)) for name in named_for(mapping, role)} - {""}
        for role in roles
    }

    def recognise(row: Row) -> int:
        cells = [cell.strip() for cell in row[:300] if cell.strip()]
        named, unnamed = _by_name(cells, wanted)
        keys = {headers.key(cell) for cell in unnamed}
        found = sum(
            any(keys & tier for tier in headers.TIERS.get(role, ()))
            for role in roles
            if role not in named
        )
        if not found and not named:
            return 0
        kinds = [_kind_of_value(cell) for cell in unnamed[:30]]
        if _is_wide(kinds, unnamed):  # days or time slots stand for the date and the usage
            return NAMED * len(named) + found + 2
        values = sum(map(bool, kinds))
        if values >= found + len(named):
            return 0
        return NAMED * len(named) + max(found - values, 0)

    return recognise


def _by_name(cells: list[str], wanted: Mapping[str, set[str]]) -> tuple[set[str], list[str]]:
    """The roles whose columns the user named among these cells, and the other cells."""
    if not any(wanted.values()):
        return set(), cells
    named, unnamed = set(), []
    for cell in cells:
        spelled = {headers.spelling(cell), headers.spelling(headers.without_brackets(cell))}
        if own := {role for role, names in wanted.items() if spelled & names}:
            named |= own
        else:
            unnamed.append(cell)
    return named, unnamed


def _kind_of_value(cell: str) -> str | None:
    if not any(map(str.isdecimal, cell)):
        return None
    if re.fullmatch(headers.SLOT, cell):
        return "slot"
    if is_date(cell):
        return "date"
    return "number" if re.fullmatch(_NUMBER, cell) else None


def _is_wide(kinds: list[str | None], cells: Sequence[str]) -> bool:
    """Days side by side, or time slots, and no value of another kind. No two are the same."""
    present = set(kinds) - {None}
    if present not in ({"slot"}, {"date"}):
        return False
    longest = max(len(list(run)) for kind, run in groupby(kinds) if kind)
    distinct = {cell for cell, kind in zip(cells, kinds, strict=False) if kind}
    return longest > 1 and len(distinct) > 1
