"""The currency that a table of plans names, for labelling money. Nothing is converted."""

import re

from bayes_irl.reading.columns import headers, numerals, unit_names
from bayes_irl.reading.columns.roles import Matched


def named_in(plans: Matched) -> str | None:
    """By a column of its own, else by the cells or headers of fees and prices. None if unclear."""
    for column in plans.others:
        if headers.spelling(column.header) in ("currency", "currencycode"):
            codes = {text.upper() if len(text) == 3 else text for text in column.first_texts()}
            return codes.pop() if len(codes) == 1 else None
    texts = []
    for column in plans["fee"], plans["price"]:
        in_words = " ".join(unit_names.words_in(column.header)).upper()
        texts += [column.header, in_words, *column.first_texts()]
    named = {sign for text in texts for sign in re.findall(numerals.CURRENCY, text)}
    return named.pop() if len(named) == 1 else None
