"""Choosing rows by their cells, as `--where` asks."""

import numbers
import re
import shlex
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pyarrow.compute as pc

from bayes_irl.arrays import Mask
from bayes_irl.errors import InputError, listed
from bayes_irl.reading.columns import cells, roles
from bayes_irl.reading.files.table import Column, Origin, Table

Value: TypeAlias = str | int | float | None
Where: TypeAlias = Mapping[str, Value | Iterable[Value]]
_SHOWN = 12  # values of a column that a message lists


class Tally(NamedTuple):
    """What a condition met in one table."""

    header: str
    matched: frozenset[str]  # those of its values that some row has
    present: tuple[str, ...]  # some of the column's own


class Selected(NamedTuple):
    table: Table
    left_out: Origin
    tallies: list[Tally]


@dataclass(frozen=True)
class Selection:
    """A row is kept if, in each of these columns, it has one of the values."""

    conditions: Mapping[str, tuple[str, ...]]

    @classmethod
    def of(cls, where: Where | None) -> "Selection":
        if not isinstance(where, Mapping | None):
            raise InputError('Give where by column, as in {"Register": "E1"}.')
        conditions: dict[str, tuple[str, ...]] = {}
        for header, given in (where or {}).items():
            if isinstance(given, str) or not isinstance(given, Iterable):
                given = [given]
            values = tuple(map(_as_text, given))
            if not values:
                raise InputError(f"where gives no value for {header!r}.")
            same = (one for one in conditions if one.casefold() == str(header).casefold())
            name = next(same, str(header))
            conditions[name] = conditions.get(name, ()) + values
        return cls(conditions)

    def names(self, column: Column) -> bool:
        """Whether the user has said which of this column's values to keep."""
        return any(
            column.header in (c.header for c in roles.columns_named(column.table, header))
            or column.header == roles.untwinned(header)
            for header in self.conditions
        )

    def apply(self, table: Table) -> Selected:
        if not self.conditions or not len(table):
            return Selected(table, table.origin.take(slice(0)), [])
        kept = np.ones(len(table), bool)
        tallies = []
        for header, values in self.conditions.items():
            has_one, tally = _matching(_column(table, header), header, values)
            kept &= has_one
            tallies.append(tally)
        skipped = table.skipped | {"not_selected": int((~kept).sum())}
        chosen = replace(table.take(np.flatnonzero(kept)), skipped=skipped)
        return Selected(chosen, table.origin.take(~kept), tallies)

    def of_tables(self, tables: list[Table]) -> tuple[list[Table], list[Origin]]:
        """The tables that keep any rows, and the places of all the rows that are left out."""
        found = [self.apply(table) for table in tables]
        kept = [one.table for one in found if len(one.table)]
        tallies = [tally for one in found for tally in one.tallies]
        self.require_met(tables[0].name if len(tables) == 1 else "the usage", tallies, bool(kept))
        for emptied in (one.table for one in found if not len(one.table)):
            skipped = Counter(kept[0].skipped) + Counter(emptied.skipped)
            kept[0] = replace(kept[0], skipped=dict(skipped), notes=kept[0].notes + emptied.notes)
        return kept, [one.left_out for one in found]

    def require_met(self, name: str, tallies: list[Tally], any_kept: bool) -> None:
        """A value that no row has is most likely misspelt, and would lose rows in silence."""
        for header, values in self.conditions.items():
            own = [tally for tally in tallies if tally.header == header]
            matched = {value for tally in own for value in tally.matched}
            present = sorted({value for tally in own for value in tally.present})
            for value in values:
                if value not in matched:
                    raise InputError(
                        f"No row of {name} has {value!r} in column {header!r}, which has such as "
                        f"{', '.join(map(repr, present[:_SHOWN]))}. Correct --where (where= in "
                        "Python)."
                    )
        if self.conditions and not any_kept:
            raise InputError(
                f"No row of {name} meets the conditions on {listed(list(self.conditions))} "
                "together. Correct --where (where= in Python)."
            )


def choosing(header: str, *values: str) -> str:
    """How a message names the option."""
    flags = " ".join(f"--where {shlex.quote(f'{header}={value}')}" for value in values)
    return f"{flags} (where= in Python)"


def _as_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if not isinstance(value, str | numbers.Real | np.bool_):
        raise InputError(f"where needs text or a number as a value, not {value!r}.")
    return cells.canonical(str(value)).strip()


def _column(table: Table, header: str) -> Column:
    found = roles.columns_named(table, header)
    if len(found) != 1:
        raise InputError(
            f"{table.name} has {len(found) or 'no'} columns {header!r} to choose rows by; it has "
            f"{roles.headers_of(table)}. Correct --where (where= in Python)."
        )
    if table.from_sheet:
        return replace(found[0], cells=pc.fill_null_forward(found[0].cells))
    return found[0]


def _matching(column: Column, header: str, values: tuple[str, ...]) -> tuple[Mask, Tally]:
    """Case does not matter, and * stands for any text."""
    places, distinct = cells.names(column)
    if (places < 0).any():  # then the last place is that of the empty cells
        distinct = distinct.insert(len(distinct), "")
    folded = distinct.astype(str).str.casefold()
    wanted = {value.casefold() for value in values}
    hits = np.asarray(folded.isin(wanted))
    met = set(folded[hits])
    for value in wanted:
        if "*" in value:
            fits = np.asarray(folded.str.fullmatch(".*".join(map(re.escape, value.split("*")))))
            hits = hits | fits
            if fits.any():
                met.add(value)
    matched = frozenset(value for value in values if value.casefold() in met)
    return hits[places], Tally(header, matched, tuple(distinct[:_SHOWN]))
