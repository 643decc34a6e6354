"""Text with separators: finding its dialect and header, and parsing it."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv

from bayes_irl.errors import InputError
from bayes_irl.reading.files import limits
from bayes_irl.reading.files.table import Origin, Table

Row = Sequence[str]
Recognise = Callable[[Row], int]  # how many roles a row names, were it the header
SAMPLE_ROWS = 60  # in which the header is looked for


class NumberedRow(NamedTuple):
    number: int  # of its first line in the file, or of its row in the sheet, from 1
    cells: Row


class HeaderScore(NamedTuple):
    """How much a row looks like a header. Scores compare by roles first, then by width."""

    roles: int
    width: int  # filled cells, up to the median of the rows


class Header(NamedTuple):
    place: int
    score: HeaderScore


def find_header(rows: Sequence[NumberedRow], recognise: Recognise) -> Header:
    """The first of a file's opening rows that has the best score."""
    if not rows:
        return Header(0, HeaderScore(0, 0))
    widths = [sum(bool(cell.strip()) for cell in row.cells) for row in rows]
    usual = int(np.median([width for width in widths if width] or [0]))
    scores = [
        HeaderScore(roles=recognise(row.cells) if width > 1 else 0, width=min(width, usual))
        for row, width in zip(rows, widths, strict=True)
    ]
    best = max(scores)
    return Header(scores.index(best), best)


def from_rows(name: str, word: str, rows: Iterator[NumberedRow], recognise: Recognise) -> Table:
    """A table from rows of text, which may begin with a title. Messages call a row a `word`."""
    sample = list(itertools.islice(rows, SAMPLE_ROWS))
    at = find_header(sample, recognise).place
    header = list(sample[at].cells) if sample else []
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


def _rows(data: bytes, separator: str, strict: bool) -> Iterator[NumberedRow]:
    text = io.TextIOWrapper(io.BytesIO(data), "utf-8", "strict" if strict else "ignore", newline="")
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for row in reader:
            yield NumberedRow(line, row)
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise csv.Error(f"line {line}: {error}") from None


def _sample(data: bytes, separator: str) -> list[NumberedRow]:
    return list(itertools.islice(_rows(data[: 2**21], separator, strict=False), SAMPLE_ROWS))


def parse(data: bytes, name: str, recognise: Recognise) -> Table:
    """A table from UTF-8 text, split at the separator that gives the best header."""
    declared = re.match(rb'"?sep=(.)"?\s', data)
    separators = [declared[1].decode(errors="replace")] if declared else [",", ";", "\t", "|"]
    samples = {separator: _sample(data, separator) for separator in separators}
    headers = {separator: find_header(rows, recognise) for separator, rows in samples.items()}
    separator = max(headers, key=lambda candidate: headers[candidate].score)
    sample = samples[separator]
    at = headers[separator].place
    table = None
    if len(sample) == SAMPLE_ROWS and at + 1 < len(sample):
        table = _with_arrow(data, name, separator, sample[at].cells, sample[at + 1].number, at)
    try:
        table = table or from_rows(name, "line", _rows(data, separator, True), recognise)
    except csv.Error as error:
        raise InputError(
            f"{name}, {error}. Look there for a quote that is stray or never closed."
        ) from None
    return replace(table, doubtful=separator == ";")


def _with_arrow(
    data: bytes, name: str, separator: str, header: Row, line: int, title_rows: int
) -> Table | None:
    """The fast parser. None unless each line from `line` on is a row of the header's width."""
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
    return Table(name, cells.rename_columns(header), origin, skipped={"title_rows": title_rows})
