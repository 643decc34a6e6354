"""A table of raw cells that can say where each one came from."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bayes_irl.errors import InputError


@dataclass(frozen=True)
class Column:
    header: str
    cells: pa.ChunkedArray
    locate: Callable[[int], str]

    def fail(self, row: int, problem: str) -> NoReturn:
        cell = self.cells[row].as_py()
        shown = "the empty cell" if cell in (None, "") else repr(str(cell)[:60])
        raise InputError(f"{self.locate(row)}: {shown} in column {self.header!r} {problem}")

    def refuse(self, bad: NDArray[np.bool_], problem: str) -> None:
        """Stop at the first bad row, if there is one."""
        if bad.any():
            others = int(bad.sum()) - 1
            more = f" ({others:,} more row{'s' * (others > 1)} like it.)" if others else ""
            self.fail(int(bad.argmax()), problem + more)


@dataclass(frozen=True)
class Table:
    name: str
    cells: pa.Table
    locate: Callable[[int], str]
    notes: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return int(self.cells.num_rows)

    @property
    def columns(self) -> list[Column]:
        named: Any = zip(self.cells.column_names, self.cells.columns, strict=True)
        return [Column(header, cells, self.locate) for header, cells in named]
