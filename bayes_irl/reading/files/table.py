"""A table of raw cells that can say where each one came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import PurePosixPath
from typing import NamedTuple, NoReturn
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray

from bayes_irl.arrays import Mask
from bayes_irl.errors import InputError

UNCALCULATED = "=(never calculated)"  # in place of a workbook's formula that has no result
LABEL = "\x1f"  # between a sheet's number and the words that its format shows after it
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class Origin:
    """Row i is `numbers[i]` in `places[source[i]]`, a place being such as "usage.csv, line"."""

    places: tuple[str, ...]
    source: NDArray[np.integer]
    numbers: NDArray[np.integer]

    @classmethod
    def of(cls, place: str, numbers: ArrayLike) -> "Origin":
        """Rows with these numbers, all from one place."""
        numbered = np.asarray(numbers)
        return cls((place,), np.zeros(len(numbered), np.int8), numbered)

    @classmethod
    def joined(cls, parts: list["Origin"]) -> "Origin":
        before = np.cumsum([0, *(len(part.places) for part in parts)])
        return cls(
            tuple(place for part in parts for place in part.places),
            np.concatenate([part.source + n for part, n in zip(parts, before, strict=False)]),
            np.concatenate([part.numbers for part in parts]),
        )

    def take(self, rows: NDArray[np.integer] | Mask | slice) -> "Origin":
        return Origin(self.places, self.source[rows], self.numbers[rows])

    def __call__(self, row: int) -> str:
        return f"{self.places[self.source[row]]} {self.numbers[row]}"


@dataclass(frozen=True)
class Table:
    """`decimal` is the decimal mark if it is known; `doubtful` if a point need not be one.

    In a table `from_sheet`, a null cell is merged with the one above, and an empty one is "".
    """

    name: str
    cells: pa.Table
    origin: Origin
    notes: tuple[str, ...] = ()
    decimal: str | None = None
    doubtful: bool = False
    skipped: dict[str, int] = field(default_factory=dict)  # rows that held no data, by kind
    title: tuple[Sequence[str], ...] = ()  # the rows above the header
    from_sheet: bool = False
    from_1904: bool = False  # its workbook counts days from that year

    def __len__(self) -> int:
        return int(self.cells.num_rows)

    @cached_property
    def columns(self) -> list["Column"]:
        named = zip(self.cells.column_names, self.cells.columns, strict=True)
        return [Column(header, cells, self) for header, cells in named]

    def take(self, rows: NDArray[np.integer]) -> "Table":
        return replace(self, cells=self.cells.take(rows), origin=self.origin.take(rows))

    def noting(self, note: str) -> "Table":
        return replace(self, notes=(*self.notes, note))


class Overlay(NamedTuple):
    """What a file's folders, or its table's log, say of its rows."""

    keys: dict[str, str | None]  # the partition columns, and this file's value of each
    headers: dict[str, str] | None = None  # of the columns still in use, by their stored names
    deleted: ArrayLike = ()  # rows, from 1

    @classmethod
    def of_folders(cls, name: PurePosixPath) -> "Overlay":
        keys = {}
        for key, value in (part.split("=", 1) for part in name.parent.parts if "=" in part):
            keys[unquote(key)] = None if value in ("", _HIVE_NULL) else unquote(value)
        return cls(keys)

    def onto(self, table: Table) -> Table:
        if np.size(self.deleted):
            table = table.take(np.flatnonzero(~np.isin(table.origin.numbers, self.deleted)))
        cells = table.cells
        if self.headers is not None:
            stored = [name for name in cells.column_names if name in self.headers]
            cells = cells.select(stored).rename_columns([self.headers[name] for name in stored])
        for key, value in self.keys.items():
            if key not in cells.column_names:
                cells = cells.append_column(key, pa.repeat(pa.scalar(value, "string"), len(table)))
        return replace(table, cells=cells)


@dataclass(frozen=True, eq=False)
class Column:
    header: str
    cells: pa.ChunkedArray
    table: Table = field(repr=False)

    @property
    def is_text(self) -> bool:
        return bool(
            pa.types.is_string(self.cells.type) or pa.types.is_large_string(self.cells.type)
        )

    def head(self, rows: int) -> "Column":
        return replace(self, cells=self.cells[:rows])

    def first_texts(self, rows: int = 200) -> list[str]:
        """The filled cells among the first `rows`, if the column is text."""
        if not self.is_text:
            return []
        return [text.strip() for text in self.cells[:rows].to_pylist() if text and text.strip()]

    def fail(self, row: int, problem: str) -> NoReturn:
        cell = self.cells[row].as_py()
        if cell == UNCALCULATED:
            raise InputError(
                f"{self.table.origin(row)}: the cell in column {self.header!r} is a formula that "
                "was never calculated. Open the workbook in a spreadsheet program, recalculate "
                "it and save it."
            )
        shown = "the empty cell" if cell in (None, "") else repr(str(cell)[:60])
        raise InputError(f"{self.table.origin(row)}: {shown} in column {self.header!r} {problem}")

    def refuse(self, bad: Mask, problem: str) -> None:
        """Stop at the first bad row, if there is one."""
        if not bad.any():
            return
        others = int(bad.sum()) - 1
        if others:
            rows = "row" if others == 1 else "rows"
            problem += f" ({others:,} more {rows} like it.)"
        self.fail(int(bad.argmax()), problem)
