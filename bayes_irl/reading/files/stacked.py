"""Rows of text as a table. A file or sheet may hold several, one below another."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import pyarrow as pa

from bayes_irl.errors import InputError, listed
from bayes_irl.reading.files import limits
from bayes_irl.reading.files.header import (
    SAMPLE_ROWS,
    NumberedRow,
    Recognise,
    Row,
    find_header,
    first_value,
)
from bayes_irl.reading.files.table import Origin, Table
from bayes_irl.reading.rules import option


class _Block(NamedTuple):
    """One table. The rows are in two lists, as there may be millions."""

    title: list[Row]
    header: NumberedRow
    numbers: list[int]
    rows: list[tuple[str, ...]]


def from_rows(
    name: str, word: str, rows: Iterator[NumberedRow], recognise: Recognise, choice: str | None
) -> Table:
    """The only table in these rows, or the one that `choice` numbers.

    Messages call a row a `word`.
    """
    sample = list(itertools.islice(rows, SAMPLE_ROWS))
    if not sample:
        return Table(name, pa.table({}), Origin.of(f"{name}, {word}", []))
    at = find_header(sample, recognise).place
    limits.require_within(name, len(sample[at].cells), limits.COLUMNS, "columns")
    first = _Block([row.cells for row in sample[:at]], sample[at], [], [])
    blocks = _blocks(first, itertools.chain(sample[at + 1 :], rows), recognise)
    chosen = _choose(name, word, blocks, choice)
    table = _as_table(name, word, chosen)
    if len(chosen) < len(blocks):
        return table.noting(f"{name} holds {len(blocks)} tables. Only table {choice} was read.")
    return table


def telltale(header: Row) -> int:
    """The column to watch for a repeat of the header: the first that has one."""
    return next((place for place, cell in enumerate(header) if cell.strip()), 0)


def _blocks(first: _Block, rows: Iterator[NumberedRow], recognise: Recognise) -> list[_Block]:
    """`first` with its rows, and a further block for each later header."""
    blocks = [first]
    block, header = first, first.header.cells
    watched = telltale(header)
    after_gap = False
    for row in rows:
        cells = row.cells
        is_gap = len(cells) <= watched + 1 or not cells[watched] or not cells[watched + 1]
        is_odd = after_gap or len(cells) != len(header) or cells[watched] == header[watched]
        after_gap = is_gap
        if is_odd and not is_gap and _is_header(cells, header, recognise):
            block, header = _Block(_take_title(block), row, [], []), cells
            blocks.append(block)
        else:
            block.numbers.append(row.number)
            block.rows.append(tuple(cells))
    return blocks


def _is_header(row: Row, above: Row, recognise: Recognise) -> bool:
    return row == above or (first_value(row) is None and recognise(row) >= 2)


def _take_title(block: _Block) -> list[Row]:
    """Remove and return the last rows, if they are unlike its data: the next table's title."""
    places = (first_value(row) for row in block.rows)
    usual = next((place for place in places if place is not None), None)
    title: list[Row] = []
    while block.rows and first_value(block.rows[-1]) != usual:
        block.numbers.pop()
        title.append(block.rows.pop())
    return title[::-1]


def _choose(name: str, word: str, blocks: list[_Block], choice: str | None) -> list[_Block]:
    alike = all(block.header.cells == blocks[0].header.cells for block in blocks)
    if choice is None and len(blocks) == 1:
        return blocks
    if choice == "all" and alike:
        return blocks
    if choice and choice.isdecimal() and 1 <= int(choice) <= len(blocks):
        return [blocks[int(choice) - 1]]
    if len(blocks) == 1:
        raise InputError(f"{name} holds one table, so there is no table {choice}.")
    places = listed([str(block.header.number) for block in blocks], 10)
    remedy = f"Choose one by its number, as in {option('table', '1')}"
    if alike:
        remedy += ", use --table all if they are parts of one table"
    raise InputError(
        f"{name} holds several tables stacked one below another, with headers at {word}s {places}. "
        f"{remedy}, or save each as a file of its own."
    )


def _as_table(name: str, word: str, blocks: list[_Block]) -> Table:
    header = list(blocks[0].header.cells)
    numbers = [number for block in blocks for number in block.numbers]
    rows = [row for block in blocks for row in block.rows]
    width = len(header)
    for place, row in enumerate(rows):
        if len(row) < width:
            rows[place] = row + ("",) * (width - len(row))
        elif len(row) > width and (extra := [cell for cell in row[width:] if cell.strip()]):
            raise InputError(
                f"{name}, {word} {numbers[place]}: {extra[0][:60]!r} is past the header's {width} "
                "columns. Quote any cell that holds the separator, or give the column a header."
            )
    columns = [pa.array([row[k] for row in rows], pa.string()) for k in range(width)]
    title = tuple(row for block in blocks for row in block.title)
    return Table(
        name,
        pa.table(columns, header),
        Origin.of(f"{name}, {word}", numbers),
        skipped={"title_rows": len(title), "heading_rows": len(blocks) - 1},
        title=title,
    )
