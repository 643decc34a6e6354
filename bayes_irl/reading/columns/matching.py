"""Giving each role to a column, by its header and, where that is not enough, its cells."""

import re
from collections.abc import Sequence
from dataclasses import replace

import pyarrow.compute as pc

from bayes_irl.errors import InputError
from bayes_irl.reading.columns import (
    cells,
    headers,
    overflow,
    recurring,
    sheets,
    times,
    unit_names,
)
from bayes_irl.reading.columns.headers import TIERS, key, spelling
from bayes_irl.reading.columns.roles import (
    ROLES,
    SPECIAL,
    Columns,
    Matched,
    columns_named,
    gigawords_role,
    headers_of,
    name_of,
    named_for,
    naming,
    unit_role,
)
from bayes_irl.reading.files.header import first_value
from bayes_irl.reading.files.table import UNCALCULATED, Column, Table
from bayes_irl.tariffs.plan import RECURRING

_REQUIRED = {
    "plans": ("plan", "fee", "quota", "price"),
    "proposals": ("plan", "fee", "quota", "price"),
    "customers": ("customer",),
    "prices": ("date", "plan"),
    "covariates": ("date",),
    "assignment": ("customer", "group"),
}
_AMOUNTS = ("usage", "quota_left", "pack", "gigawords")


class _Casting:
    """A table's columns, while they are being given their roles."""

    def __init__(self, table: Table, roles: list[str]) -> None:
        self.table = table
        self.roles = roles
        self.found: dict[str, Column] = {}
        self.free = list(table.columns)

    def lacks(self, role: str) -> bool:
        return role in self.roles and role not in self.found

    @property
    def usage_roles(self) -> list[str]:
        return [role for role in self.found if role.split()[0] == "usage"]

    def assign(self, role: str, candidates: list[Column]) -> None:
        if len(candidates) > 1:
            remedy = f"Choose with {naming(role.split()[0])}, or rename one."
            if role == "usage":
                remedy += " To add them up, name each."
            raise InputError(
                f"{self.table.name} has {len(candidates)} columns that could be the {role}: "
                f"{', '.join(repr(name_of(c)) for c in candidates)}. {remedy}"
            )
        if candidates:
            self.found[role] = candidates[0]
            self.free = [column for column in self.free if column is not candidates[0]]


def match(
    table: Table, kind: str, mapping: Columns, unit: str | None = None, ignore: Sequence[str] = ()
) -> Matched:
    """Roles go first to the columns that `mapping` names, then by the headers' synonyms.

    `unit` is the usage's. It decides between a plan's quotas or prices for different things.
    Columns to `ignore` get no role, and are not among the others.
    """
    required = _REQUIRED.get(kind, ())
    roles = [r for r in ROLES[kind] if mapping.get(r) not in SPECIAL or r in required]
    casting = _Casting(table, roles)
    ignored = [column for name in ignore for column in columns_named(table, name)]
    casting.free = [column for column in casting.free if column not in ignored]
    for role in sorted(roles, key=lambda role: role == "segment"):
        _assign_named(casting, role, named_for(mapping, role))
    keys = {column: key(column.header) for column in casting.free}
    for tier in range(3):
        for role in roles:
            if role in casting.found or tier >= len(TIERS.get(role, ())):
                continue
            # Beside a cycle, `day` counts its days. Otherwise it may be the date.
            if role == "day" and "cycle" not in casting.found:
                continue
            candidates = [column for column in casting.free if keys[column] in TIERS[role][tier]]
            if role in RECURRING:
                candidates = [c for c in casting.free if _names_amount(c.header, TIERS[role][tier])]
            if tier > 0 and role == "customer" and kind == "usage":
                candidates = _plausible_ids(candidates, casting.found)
            casting.assign(role, _likeliest(role, candidates, unit))
    if kind == "usage":
        _assign_by_other_words(casting)
        _assign_times(casting)
        _assign_units(casting)
        _assign_gigawords(casting)
    if kind == "prices" and casting.lacks("date"):
        casting.assign("date", [c for c in casting.free if headers.names_first_day(c.header)])
    if kind == "prices" and casting.lacks("end"):
        casting.assign("end", [c for c in casting.free if headers.names_last_day(c.header)])
    if kind == "proposals" and casting.lacks("start"):
        casting.assign("start", [c for c in casting.free if headers.names_first_day(c.header)])
    order = [*roles, *casting.found]
    found = {role: casting.found[role] for role in order if role in casting.found}
    if table.from_sheet:
        found = {role: _from_sheet(role, column) for role, column in found.items()}
    return Matched(table, found, casting.free)


def _names_amount(header: str, synonyms: set[str]) -> bool:
    """With or without its period. A "min" beside another word is a minimum, not minutes."""
    bare = recurring.without_period(header)
    if spelling(headers.without_brackets(bare)).startswith("min") and not re.match(
        "(?i)min(s|ute)", bare
    ):
        return spelling(headers.without_brackets(bare)) in synonyms
    return key(header) in synonyms or key(bare) in synonyms


def _assign_named(casting: _Casting, role: str, names: list[str]) -> None:
    for number, name in enumerate(names, 1):
        if name in SPECIAL:
            continue
        candidates = columns_named(casting.table, name)
        if role != "segment":  # which may be a column that has another role too
            candidates = [column for column in candidates if column in casting.free]
        if len(names) > 1 and not candidates:
            raise InputError(
                f"{casting.table.name} has no further column {name!r} to add to the usage; it has "
                f"{headers_of(casting.table)}. Name each column once."
            )
        casting.assign(role if number == 1 else f"{role} {number}", candidates)


def _likeliest(role: str, candidates: list[Column], unit: str | None) -> list[Column]:
    """Of several columns whose headers fit, those that nothing else speaks against."""
    if len(candidates) < 2:
        return candidates
    likely = candidates
    if role == "date":
        likely = [c for c in candidates if not times.holds_clock_times(c)]
    elif role == "plan":  # beside which a plan_id is only an id
        likely = [c for c in candidates if spelling(c.header) == role]
    elif role == "usage":
        likely = [c for c in candidates if not _is_rate(c)]
    elif role in ("quota", "price") and (wanted := unit_names.measures(unit)):
        measured = [unit_names.measures(unit_names.in_header(c.header)) for c in candidates]
        likely = [c for c, own in zip(candidates, measured, strict=True) if own in (wanted, None)]
    return likely or candidates


def _is_rate(column: Column) -> bool:
    return unit_names.rate(unit_names.in_header(column.header)) is not None


def _plausible_ids(candidates: list[Column], found: dict[str, Column]) -> list[Column]:
    """An `id` that never repeats beside a date numbers rows. Constant columns all say the same."""
    counts = {column: len(cells.names(column)[1]) for column in candidates}
    if candidates and set(counts.values()) == {1}:
        return candidates[:1]
    return [
        c
        for c, count in counts.items()
        if count < len(c.cells) or "date" not in found or key(c.header) != "id"
    ]


def _assign_by_other_words(casting: _Casting) -> None:
    """The date and the usage, where no header is one of their synonyms."""
    if casting.lacks("usage"):
        candidates = [c for c in casting.free if headers.may_name_usage(c.header)]
        casting.assign("usage", _likeliest("usage", candidates, None))
    if casting.lacks("date") and "cycle" not in casting.found and "usage" in casting.found:
        timed = [c for c in casting.free if headers.names_time(c.header)]
        dated = [c for c in timed if times.holds_dates(c)]
        dated = [c for c in dated if not headers.names_billing_period(c.header)] or dated
        casting.assign("date", [c for c in dated if headers.edge(c.header) != "end"] or dated)


def _assign_times(casting: _Casting) -> None:
    """A time of day in a column of its own, and the end of an interval whose start is given."""
    if "date" not in casting.found:
        return
    timed = [c for c in casting.free if headers.names_time(c.header)]
    if casting.lacks("time"):
        clocks = [c for c in timed if times.holds_clock_times(c) and not _may_be_duration(c)]
        starts = [c for c in clocks if headers.edge(c.header) != "end"]
        casting.assign("time", (starts or clocks)[:1])
    when = [casting.found[role] for role in ("date", "time") if role in casting.found]
    if casting.lacks("until") and "start" in (headers.edge(c.header) for c in when):
        ends = [c for c in timed if c in casting.free and headers.edge(c.header) == "end"]
        stems = {headers.without_edge(column.header) for column in when}
        ends.sort(key=lambda c: headers.names_billing_period(c.header))
        ends.sort(key=lambda c: headers.without_edge(c.header) not in stems)
        casting.assign("until", [c for c in ends if times.holds_times(c)][:1])


def _may_be_duration(column: Column) -> bool:
    is_of_use = headers.words(column.header) & {"call", "session", "usage", "service", "charge"}
    return bool(is_of_use) and headers.edge(column.header) is None


def _assign_units(casting: _Casting) -> None:
    """A column of usage has the units headed like it, else the next ones, else the last."""
    if "unit" in casting.found:
        of_units = [casting.found["unit"]]
    else:
        of_units = [c for c in casting.free if casting.lacks("unit") and _holds_units(c)]
    if not of_units and casting.lacks("unit") and "usage" in casting.found:
        is_stated = unit_names.in_header(casting.found["usage"].header)
        of_units = [c for c in casting.free if not is_stated and _is_all_units(c)][:1]
    if not of_units:
        return
    columns = casting.table.columns
    for role in casting.usage_roles or ["usage"]:
        usage = casting.found.get(role, columns[0])
        shared = headers.words(usage.header) & {"consumed", "pricing"}
        alike = [c for c in of_units if shared & headers.words(c.header)]
        later = [c for c in of_units if columns.index(c) > columns.index(usage)]
        casting.found[unit_role(role)] = (alike or later or of_units[-1:])[0]
    casting.free = [c for c in casting.free if c not in casting.found.values()]


def _assign_gigawords(casting: _Casting) -> None:
    if not casting.lacks("gigawords"):
        return
    for role in casting.usage_roles:
        usage = casting.found[role]
        overflow.require_no_upper_half(usage)
        casting.assign(gigawords_role(role), overflow.gigawords_of(usage, casting.free))


def _holds_units(column: Column) -> bool:
    """A column headed "Unit" may also number flats, or name parts of a business."""
    if not headers.names_unit(column.header) or not column.is_text:
        return False
    texts = [text.strip() for text in pc.unique(column.cells)[:100].to_pylist() if text]
    if re.search("uom|ofmeasure", spelling(column.header)):
        return any(re.search(r"[^\W\d]", text) for text in texts)
    is_like_flats = all(re.fullmatch(r"\d* ?[A-Za-z]?", text) for text in texts)
    if is_like_flats and len(set(texts)) > 1:
        return False
    are_nouns = bool(texts) and all(re.fullmatch("[a-z][a-z -]{2,}", text) for text in texts)
    return are_nouns or any(map(unit_names.is_unit, texts))


def _is_all_units(column: Column) -> bool:
    """Whatever its header. Times may be an interval's length, and "5 GB" the name of a plan."""
    if headers.words(column.header) & {"price", "rate", "cost", "quota", "plan", "tariff"}:
        return False
    found = {unit_names.in_cell(text) for text in column.first_texts()}
    measured = {unit_names.measures(unit_names.amount_of(unit)) for unit in found}
    is_plain = (
        all(len(unit) > 1 or unit == "W" for unit in found) and first_value(list(found)) is None
    )
    return bool(found) and is_plain and not measured & {None, "time"}


def _from_sheet(role: str, column: Column) -> Column:
    """A merged cell stands for each of its rows, but an amount of usage counts once."""
    if (row := pc.index(column.cells, UNCALCULATED).as_py()) >= 0:
        column.fail(row, "")
    if column.table.from_1904 and role in sheets.DATE_ROLES:
        column = sheets.counted_from_1900(column)
    if role.split()[0] in _AMOUNTS or not column.cells.null_count:
        return column
    return replace(column, cells=pc.fill_null_forward(column.cells))
