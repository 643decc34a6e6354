"""Whose usage each row is. Where a column may say otherwise, the user is asked."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_irl.errors import InputError
from bayes_irl.reading.columns import cells, headers, numerals, unit_names, vocabulary
from bayes_irl.reading.columns.cells import Integers
from bayes_irl.reading.columns.dates import is_date
from bayes_irl.reading.columns.roles import FILE, NONE, Columns, Matched, naming
from bayes_irl.reading.columns.shapes import SLOT_COLUMN
from bayes_irl.reading.files.table import Column
from bayes_irl.reading.rules import Rules, option

ONE_CUSTOMER = "customer"  # the id of the only one, where a table names none
_OWNER = (
    "customer|cust|user|account|acct|subscriber|subscription|subs|client|tenant|household|member|"
    "consumer|organi[sz]ation|org|company|contract|payer|owner|kunden?|klant|cliente|abonne"
)
_LINE = (
    "msisdn|imsi|iccid|imei|sim|phone|telephone|mobile|caller|calling|cli|aparty|anumber|email|"
    "login|name|meter|mpan|mprn|nmi|ean|pod|prm|pdl|cups|icp|esiid|lcl|premises?|site|building|"
    "home|house|property|apartment"
)
_BESIDE = (
    "id|ids|no|nr|num|number|nummer|key|code|ref|name|uuid|guid|hash|hashed|serial|address|"
    "billing|usage|lineitem|linked|sub|origin|originating|orig|source|src|from|served|party|a"
)
_OF_ROW = (  # the ids and numbers of other things
    "event|transaction|txn|record|row|line|item|cdr|session|call|request|message|reading|usage|"
    "interval|invoice|seq|order|called|dest|target|cell|app|product|plan|tariff|type|status|index|"
    "time|epoch|date|count|total|register|channel|idempotency|unique"
)
_SOLE = f"if it is all one customer's, say so with --column 'customer={NONE}'"


def customers_of(matched: Matched, mapping: Columns, rules: Rules) -> tuple[Integers, pd.Index]:
    """Each row's place among the customers' ids, and those ids."""
    if "customer" in matched:
        places, ids = cells.identifiers(matched["customer"], rules.id_case)
        require_distinct_in_case(matched.table.name, ids, rules)
        if "customer" not in mapping:
            _require_one_owner(matched, places, len(ids))
        return places, ids
    if mapping.get("customer") != NONE:
        _require_one_customer(matched)
    return np.zeros(len(matched.table), np.int64), pd.Index([ONE_CUSTOMER])


def require_distinct_in_case(name: str, ids: pd.Index, rules: Rules) -> None:
    """Some systems tell ids apart by their case, and in others it is how somebody typed them."""
    if rules.id_case or not len(ids):
        return
    lowered = ids.str.lower()
    if (is_again := lowered.duplicated()).any():
        first, second, *_ = ids[lowered == lowered[is_again][0]]
        raise InputError(
            f"{name}: the ids {first!r} and {second!r} differ only in case ({is_again.sum():,} in "
            f"all). If they are one customer, use {option('id_case', 'lower')}; if two, "
            "--id-case keep."
        )


def _names(header: str, what: str) -> bool:
    """Whether the header is one of these words, with at most such as "id" around it."""
    text = headers.spelling(headers.without_brackets(header))[:40]
    return bool(re.fullmatch(f"({_BESIDE})*({what})({what}|{_BESIDE})*", text))


def _require_one_owner(matched: Matched, places: Integers, count: int) -> None:
    """A meter or a site is not the customer if it has rows of several accounts."""
    taken = matched["customer"].header
    if headers.key(taken) in headers.TIERS["customer"][0]:
        return
    for column in matched.others:
        if _names(column.header, _OWNER):
            owners, distinct = cells.names(column)
            pairs = (places * len(distinct) + owners)[owners >= 0]
            if len(pd.unique(pairs)) > count:
                raise InputError(
                    f"{matched.table.name}: the customer may be {column.header!r} or {taken!r}, "
                    f"and they group the rows differently. Choose, as with "
                    f"{naming('customer', column.header)}."
                )


def _require_one_customer(matched: Matched) -> None:
    """There may be several if a column is named so, or tells apart rows that share a time."""
    roles = ("cycle", "day", "days_left", "date", "time")
    when = [matched[role] for role in roles if role in matched]
    times = pd.DataFrame(
        {k: cells.names(column)[0] for k, column in enumerate(when or [matched["date"]])}
    )
    plain = [c for c in matched.others if not pa.types.is_nested(c.cells.type)]
    suspects = [column for column in plain if _looks_like_ids(column)]
    if not suspects and times.duplicated().mean() >= 0.25:
        _require_no_file_for_each(matched, times)
        suspects = [column for column in plain if _tells_apart(column, times)]
    if suspects:
        raise InputError(
            f"{matched.table.name} has no customer column, but "
            f"{' or '.join(repr(c.header) for c in suspects)} may be one. Name it, as with "
            f"{naming('customer', suspects[0].header)}; {_SOLE}."
        )


def _require_no_file_for_each(matched: Matched, times: pd.DataFrame) -> None:
    origin = matched.table.origin
    file_of_place, _ = pd.factorize(np.array([place.partition(", ")[0] for place in origin.places]))
    if _splits(times, file_of_place[origin.source]):
        raise InputError(
            f"{matched.table.name} cover the same dates and name no customer. If each file is one, "
            f"use --column 'customer={FILE}'; {_SOLE}."
        )


def _looks_like_ids(column: Column) -> bool:
    """By its header, or as its cells are phone numbers or addresses. It may be unique."""
    header = column.header
    if not _names(header, f"{_OWNER}|{_LINE}"):
        spelled = headers.spelling(header)
        is_row_id = spelled in ("id", "uuid", "guid", "no", "nr", "number", "key")
        if is_row_id or re.search(_OF_ROW, spelled) or unit_names.in_header(header):
            return False
        is_headed = headers.words(header) & {"id", "key", "ref", "uuid", "guid"}
        if not is_headed and not _holds_contacts(column):
            return False
    distinct = cells.distinct(column)
    return len(distinct) > 1 and not distinct.str.fullmatch(r"-?\d*[.,]\d+").any()


def _holds_contacts(column: Column) -> bool:
    if not (column.is_text or pa.types.is_integer(column.cells.type)):
        return False
    first = cells.distinct(column.head(200))
    is_number = first.str.fullmatch(r"\+?\d{9,15}").all() and first.str.len().nunique() == 1
    return bool(len(first) and (is_number or first.str.fullmatch(r"\S+@\S+\.\w+").all()))


def _tells_apart(column: Column, times: pd.DataFrame) -> bool:
    places, distinct = cells.names(column)
    if not 1 < len(distinct) <= len(places) / 2 or column.header == SLOT_COLUMN:
        return False
    measured = rf"{headers.SLOT}|-?\d*[.,]\d+|.*{numerals.CURRENCY}.*"
    is_time = headers.names_time(column.header) or is_date(distinct[0])
    if is_time or distinct.str.fullmatch(measured).any():
        return False
    # Registers, services and other kinds of row are asked about when the rows are added up.
    values = list(distinct[:50])
    if vocabulary.names_kind(column.header) or all(map(vocabulary.thing, values)):
        return False
    return not vocabulary.are_parts_of_one(values) and _splits(times, places)


def _splits(times: pd.DataFrame, groups: Integers) -> bool:
    return len(times.assign(group=groups).drop_duplicates()) > 1.25 * len(times.drop_duplicates())
