"""Counts that are split over two columns: 32 bits, and how often those ran over."""

import re

import numpy as np

from bayes_irl.arrays import Floats
from bayes_irl.errors import InputError
from bayes_irl.reading.columns import headers, numerals, unit_names
from bayes_irl.reading.columns.roles import NONE, name_of, naming
from bayes_irl.reading.files.table import Column

GIGAWORD = 2.0**32
_HALVES = {"lo": "hi", "low": "high", "lower": "upper", "lsw": "msw", "lsb": "msb"}


def gigawords_of(usage: Column, others: list[Column]) -> list[Column]:
    """Those of the `others` that are headed like the usage, but for "gigawords" (RFC 2869)."""
    if "gigaword" in headers.spelling(usage.header):
        raise InputError(
            f"{usage.table.name}: {usage.header!r} counts how often another column ran over, and "
            "is added to that one anyway. Name only the columns of octets as usage."
        )
    return [
        column
        for column in others
        if "gigaword" in headers.spelling(column.header) and _stem(column) == _stem(usage)
    ]


def _stem(column: Column) -> str:
    return re.sub("gigawords?|octets?|bytes?|^acct", "", headers.spelling(column.header))


def require_no_upper_half(usage: Column) -> None:
    """Such as bytes_hi beside bytes_lo. Of energy or water, high and low are tariffs."""
    measured = unit_names.measures(unit_names.in_header(usage.header))
    words = [re.sub("32$", "", word.casefold()) for word in unit_names.words_in(usage.header)]
    if measured not in (None, "data") or (measured is None and {"low", "lower"} & set(words)):
        return
    upper_half = "".join(_HALVES.get(word, word) for word in words)
    if upper_half == "".join(words):
        return
    for column in usage.table.columns:
        if headers.spelling(column.header).replace("32", "") == upper_half:
            raise InputError(
                f"{usage.table.name}: {column.header!r} may hold the upper half of the count in "
                f"{usage.header!r}. If each of its units is 4,294,967,296 of those, use "
                f"{naming('gigawords', name_of(column))}; if not, {naming('gigawords', NONE)}."
            )


def whole_counts(lower: Floats, gigawords: Column) -> Floats:
    """A count that does not fit in 32 bits has had its gigawords added already."""
    upper = numerals.whole_numbers(gigawords, 0, 2**32, empty=0)
    return np.where(lower < GIGAWORD, lower + GIGAWORD * upper, lower)
