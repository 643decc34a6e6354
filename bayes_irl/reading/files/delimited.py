"""Text with separators: finding its dialect and header, and parsing it."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.csv

from bayes_irl.errors import InputError
from bayes_irl.reading.files import limits
from bayes_irl.reading.files.table import Origin, Table

Row = Sequence[str]
Recognise = Callable[[Row], int]  # how many roles a row names, were it the header
_SAMPLE_ROWS = 60


def find_header(rows: Sequence[Row], recognise: Recognise) -> tuple[int, tuple[int, int]]:
    """The header's place among a file's first rows, and how convincing it is."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    usual = np.median([n for n in filled if n] or [0])
    scores = [
        (recognise(row) if n > 1 else 0, min(n, int(usual)))
        for row, n in zip(rows, filled, strict=True)
    ]
    best = max(scores, default=(0, 0))
    return scores.index(best) if scores else 0, best


def from_rows(name: str, word: str, rows: Iterator[tuple[int, Row]], recognise: Recognise) -> Table:
    """A table from numbered rows of text, which may begin with a title."""
    sample = list(itertools.islice(rows, _SAMPLE_ROWS))
    at = find_header([row for _, row in sample], recognise)[0]
    header = list(sample[at][1]) if sample else []
    limits.require_within(name, len(header), limits.COLUMNS, "columns")
    numbers, columns = [], [list[str]() for _ in header]
    for number, row in itertools.chain(sample[at + 1 :], rows):
        if extra := [cell for cell in row[len(header) :] if cell.strip()]:
            raise InputError(
                f"{name}, {word} {number}: {extra[0][:60]!r} is past the header's {len(header)} "
                "columns. Quote any cell that holds the separator, or give the column a header."
            )
        numbers.append(number)
        for column, cell in zip(columns, itertools.chain(row, itertools.repeat("")), strict=False):
            column.append(cell)
    cells = pa.table([pa.array(column, pa.string()) for column in columns], header)
    return Table(name, cells, Origin.of(f"{name}, {word}", numbers), skipped={"title_rows": at})


def _rows(data: bytes, separator: str, strict: bool) -> Iterator[tuple[int, Row]]:
    text = io.TextIOWrapper(io.BytesIO(data), "utf-8", "strict" if strict else "ignore", newline="")
    reader, line = csv.reader(text, delimiter=separator, skipinitialspace=True, strict=strict), 1
    try:
        for row in reader:
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise csv.Error(f"line {line}: {error}") from None


def parse(data: bytes, name: str, recognise: Recognise) -> Table:
    declared = re.match(rb'"?sep=(.)"?\s', data)
    separators = [declared[1].decode(errors="replace")] if declared else [",", ";", "\t", "|"]
    samples = {
        s: list(itertools.islice(_rows(data[: 2**21], s, False), _SAMPLE_ROWS)) for s in separators
    }
    found = {s: find_header([row for _, row in sample], recognise) for s, sample in samples.items()}
    separator = max(found, key=lambda s: found[s][1])
    at, sample = found[separator][0], samples[separator]
    table = None
    if len(sample) == _SAMPLE_ROWS and at + 1 < len(sample):
        table = _quickly(data, name, separator, sample[at][1], sample[at + 1][0], at)
    try:
        table = table or from_rows(name, "line", _rows(data, separator, True), recognise)
    except csv.Error as error:
        raise InputError(
            f"{name}, {error}. Look there for a quote that is stray or never closed."
        ) from None
    return replace(table, doubtful=separator == ";")


def _quickly(
    data: bytes, name: str, separator: str, header: Row, line: int, title: int
) -> Table | None:
    """With Arrow, if each line from `line` on is one row of the header's width."""
    limits.require_within(name, len(header), limits.COLUMNS, "columns")
    start = next(itertools.islice(re.finditer(rb"\r\n?|\n", data), line - 2, None)).end()
    names = [str(k) for k in range(len(header))]
    try:
        cells = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[start:]),
            pyarrow.csv.ReadOptions(column_names=names, block_size=2**23),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    if b'"' in data:  # Arrow takes a quote after a space literally, and one left open as text
        lines = data.count(b"\n", start) + (not data.endswith(b"\n"))
        if lines != len(cells) or data.count(b'"', start) % 2 or f'{separator} "'.encode() in data:
            return None
    origin = Origin.of(f"{name}, line", np.arange(line, line + len(cells), dtype=np.int32))
    return Table(name, cells.rename_columns(header), origin, skipped={"title_rows": title})
