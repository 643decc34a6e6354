"""Columns without a role, which stop the reading if they may bear on the bill."""

import re

from bayes_irl.errors import InputError
from bayes_irl.reading.columns import cells, headers, numerals, unit_names, vocabulary
from bayes_irl.reading.columns.roles import ROLES, Matched, name_of, naming
from bayes_irl.reading.files.table import Column
from bayes_irl.reading.rules import option

# A header that ends like this describes or names its row.
_DESCRIBES = (
    r".*(description|desc|notes?|comments?|remarks?|details?|summary|blurb|label|name|title|"
    r"uuid|sku|url|link|source|currency|beschreibung|bemerkung|omschrijving)|unnamed\d*|index|"
    r"(created|updated|modified)(at|by|on|date)?|"
)
_NAMES = {"id", "ids", "code", "key", "ref", "reference", "no", "number", "version"}
_OF_A_TARIFF = (
    "bill|charg|fee|price|pricing|rate|tier|quota|allow|cap|limit|min|max|commit|discount|rebate|"
    "credit|tax|vat|season|peak|roll|carry|prorat|round|cycle|period|interval|frequen|throttl"
)
# Cells like these are amounts, dates, switches or periods.
_LIKE_A_TERM = (
    r"(?i).*\d.*|y|n|yes|no|true|false|.*(daily|weekly|monthly|quarterly|yearly|annual|summer|"
    r"winter|unlimited).*"
)
_ANCHOR = (
    r".*(anchor|anniversary|(?<!life)cycle(?!s)|renew).*|"
    r".*(bill|invoic|statement|period|read).*(day|date|dom|start).*|"
    r".*(day|date).*(bill|invoic).*|dayofmonth"
)


def ignoring(column: Column) -> str:
    return option("ignore", repr(name_of(column)))


def or_ignore(column: Column) -> str:
    """The end of a refusal, for a column that may have been taken for a term wrongly."""
    return f"To bill without the column, use {ignoring(column)}."


def require_no_terms(matched: Matched, kind: str, unit: str | None) -> None:
    """Of a table of plans or of prices."""
    for column in matched.others:
        if _may_be_a_term(column) and not _is_for_another_service(column.header, unit):
            roles = ", ".join(role for role in ROLES[kind] if role not in matched)
            raise InputError(
                f"{matched.table.name}: the column {column.header!r} may be a term of the tariff, "
                f"and is not understood. If it is one of {roles}, give it that header. If it is "
                "another, work it into the fee and the prices. To bill without it, use "
                f"{ignoring(column)}."
            )


def require_no_anchor(matched: Matched) -> None:
    """Of a table of customers."""
    for column in matched.others:
        if _may_be_an_anchor(column):
            raise InputError(
                f"{matched.table.name}: the column {column.header!r} looks as if it says when "
                "billing cycles open, and is not used. If it holds a day of the month or a date on "
                f"which one opens, use {naming('cycle_day', name_of(column))}. If not, use "
                f"{ignoring(column)}."
            )


def _texts(column: Column) -> list[str]:
    return [text for text in cells.distinct(column)[:200] if not re.fullmatch(numerals.BLANK, text)]


def _may_be_an_anchor(column: Column) -> bool:
    """By its header, if its cells could be days or dates and not, say, shares or switches."""
    if not re.fullmatch(_ANCHOR, headers.spelling(column.header)):
        return False
    texts = _texts(column)
    is_share = any(re.fullmatch(r"0([.,]\d*)?", text) for text in texts)
    return any(re.search(r"(?i)\d|last|first|day", text) for text in texts) and not is_share


def _may_be_a_term(column: Column) -> bool:
    header = headers.without_brackets(column.header)
    last_word = headers.spelling("".join(unit_names.words_in(header)[-1:]))
    is_id = last_word in _NAMES or re.fullmatch("(plan|tariff|product|price)id", last_word)
    if is_id or re.fullmatch(_DESCRIBES, headers.spelling(header)) or not (texts := _texts(column)):
        return False
    if any(re.match(_OF_A_TARIFF, word) for word in headers.words(header)):
        return True
    return any(re.fullmatch(_LIKE_A_TERM, text) and len(text.split()) < 5 for text in texts)


def _is_for_another_service(header: str, unit: str | None) -> bool:
    """Such as a phone plan's minutes and messages, where the usage is its data."""
    services = {"data": "data", "time": "calls"}
    own = services.get(unit_names.measures(unit) or "")
    named = {
        services.get(unit_names.measures(word) or "")
        for word in headers.words(header)
        if len(word) > 3 or word.endswith("b")
    }
    named = (named | {vocabulary.thing(header)}) & vocabulary.TELEPHONY
    return bool(own and named and own not in named)
