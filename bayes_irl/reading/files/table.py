"""A table of raw cells that can say where each one came from."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bayes_irl.errors import InputError


@dataclass(frozen=True)
class Origin:
    """Row i is `numbers[i]` in `places[source[i]]`, a place being such as "usage.csv, line"."""

    places: tuple[str, ...]
    source: NDArray[Any]
    numbers: NDArray[Any]

    @classmethod
    def of(cls, place: str, numbers: Any) -> "Origin":
        return cls((place,), np.zeros(len(numbers), np.int8), np.asarray(numbers))

    @classmethod
    def joined(cls, parts: list["Origin"]) -> "Origin":
        before = np.cumsum([0, *(len(part.places) for part in parts)])
        return cls(
            tuple(place for part in parts for place in part.places),
            np.concatenate([part.source + n for part, n in zip(parts, before, strict=False)]),
            np.concatenate([part.numbers for part in parts]),
        )

    def take(self, rows: Any) -> "Origin":
        return Origin(self.places, self.source[rows], self.numbers[rows])

    def __call__(self, row: int) -> str:
        return f"{self.places[self.source[row]]} {self.numbers[row]}"


@dataclass(frozen=True)
class Table:
    """`decimal` is the decimal mark if it is known; `doubtful` if a point need not be one."""

    name: str
    cells: pa.Table
    origin: Origin
    notes: tuple[str, ...] = ()
    decimal: str | None = None
    doubtful: bool = False
    skipped: dict[str, int] = field(default_factory=dict)  # rows that held no data, by kind

    def __len__(self) -> int:
        return int(self.cells.num_rows)

    @cached_property
    def columns(self) -> list["Column"]:
        named: Any = zip(self.cells.column_names, self.cells.columns, strict=True)
        return [Column(header, cells, self) for header, cells in named]

    def take(self, rows: NDArray[Any]) -> "Table":
        return replace(self, cells=self.cells.take(rows), origin=self.origin.take(rows))

    def noting(self, note: str) -> "Table":
        return replace(self, notes=(*self.notes, note))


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

    def fail(self, row: int, problem: str) -> NoReturn:
        cell = self.cells[row].as_py()
        shown = "the empty cell" if cell in (None, "") else repr(str(cell)[:60])
        raise InputError(f"{self.table.origin(row)}: {shown} in column {self.header!r} {problem}")

    def refuse(self, bad: NDArray[np.bool_], problem: str) -> None:
        """Stop at the first bad row, if there is one."""
        if bad.any():
            others = int(bad.sum()) - 1
            more = f" ({others:,} more row{'s' * (others > 1)} like it.)" if others else ""
            self.fail(int(bad.argmax()), problem + more)
