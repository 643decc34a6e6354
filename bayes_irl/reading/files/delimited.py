"""Text with separators: finding its dialect and header, and parsing it."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from bayes_irl.errors import InputError
from bayes_irl.reading.files import limits
from bayes_irl.reading.files.header import SAMPLE_ROWS, NumberedRow, Recognise, find_header
from bayes_irl.reading.files.stacked import from_rows, telltale
from bayes_irl.reading.files.table import Origin, Table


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


def parse(data: bytes, name: str, recognise: Recognise, choice: str | None) -> Table:
    """A table from UTF-8 text, split at the separator that gives the best header.

    `choice` is the table to take, if there are several.
    """
    declared = re.match(rb'"?sep=(.)"?\s', data)
    separators = [declared[1].decode(errors="replace")] if declared else [",", ";", "\t", "|"]
    samples = {separator: _sample(data, separator) for separator in separators}
    headers = {separator: find_header(rows, recognise) for separator, rows in samples.items()}
    separator = max(headers, key=lambda candidate: headers[candidate].score)
    sample = samples[separator]
    at = headers[separator].place
    table = None
    if len(sample) == SAMPLE_ROWS and at + 1 < len(sample) and choice is None:
        table = _with_arrow(data, name, separator, sample, at)
    try:
        table = table or from_rows(name, "line", _rows(data, separator, True), recognise, choice)
    except csv.Error as error:
        raise InputError(
            f"{name}, {error}. Look there for a quote that is stray or never closed."
        ) from None
    return replace(table, doubtful=separator == ";")


def _with_arrow(
    data: bytes, name: str, separator: str, sample: list[NumberedRow], at: int
) -> Table | None:
    """The fast parser. None unless each line below the header, `sample[at]`, is a row as wide."""
    header, line = sample[at].cells, sample[at + 1].number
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
    watched = telltale(header)
    if pc.any(pc.equal(cells.column(watched), header[watched])).as_py():  # it may be a header
        return None
    title = tuple(row.cells for row in sample[:at])
    origin = Origin.of(f"{name}, line", np.arange(line, line + len(cells), dtype=np.int32))
    return Table(
        name, cells.rename_columns(header), origin, skipped={"title_rows": at}, title=title
    )
