"""Which of a file's opening rows is its header."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

Row = Sequence[str]
Recognise = Callable[[Row], int]  # how many roles a row names, were it the header
NAMED = 100  # what a header that the user named counts for, so that it outweighs all others
SAMPLE_ROWS = 60  # in which the header is looked for
_TABLE_ROWS = 3  # with fewer, a table above a longer one is a summary
_VALUE = re.compile(r"\W{0,3}\d")


class NumberedRow(NamedTuple):
    number: int  # of its first line in the file, or of its row in the sheet, from 1
    cells: Row


class HeaderScore(NamedTuple):
    """How much a row looks like a header. Scores compare field by field."""

    roles: int
    width: int  # filled cells, up to the median of the rows
    fits: bool = False  # it is all words, and just as wide as most rows


class Header(NamedTuple):
    place: int
    score: HeaderScore


def first_value(row: Row) -> int | None:
    """The place of the first cell that begins as a number or a date does."""
    return next((place for place, cell in enumerate(row) if _VALUE.match(cell)), None)


def find_header(rows: Sequence[NumberedRow], recognise: Recognise) -> Header:
    """The best of a file's opening rows. If they hold several tables, the first one's header."""
    if not rows:
        return Header(0, HeaderScore(0, 0))
    widths = [sum(bool(cell.strip()) for cell in row.cells) for row in rows]
    usual = int(np.median([width for width in widths if width] or [0]))
    scores = [
        HeaderScore(
            roles=recognise(row.cells) if width > 1 else 0,
            width=min(width, usual),
            fits=width == usual > 1 and first_value(row.cells) is None,
        )
        for row, width in zip(rows, widths, strict=True)
    ]
    best = max(scores)
    return Header(_first_table(rows, scores, scores.index(best)), best)


def _first_table(rows: Sequence[NumberedRow], scores: list[HeaderScore], best: int) -> int:
    """Of several headers, the first, unless it only has a row or two on the account."""
    least = max(2, scores[best].roles // NAMED * NAMED)
    has_values = [first_value(row.cells) is not None for row in rows]
    headers = [
        place
        for place, score in enumerate(scores)
        if place == best or (score.roles >= least and not has_values[place])
    ]
    for place, later in pairwise(headers):
        own = sum(has_values[place + 1 : later])
        is_summary = own < min(_TABLE_ROWS, sum(has_values[later + 1 :]))
        if place != best and not has_values[place + 1]:  # a line of the title
            continue
        if not is_summary or rows[place].cells == rows[later].cells:
            return place
    return headers[-1]
