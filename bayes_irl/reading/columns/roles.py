"""Which column plays which role."""

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import TypeAlias

import pyarrow.compute as pc

from bayes_irl.errors import InputError, require_choice
from bayes_irl.reading.columns import cells, dates, headers, unit_names
from bayes_irl.reading.columns.headers import TIERS, key, spelling
from bayes_irl.reading.files.table import UNCALCULATED, Column, Table

Columns: TypeAlias = Mapping[str, str | Sequence[str]]  # by role, the headers that the user named

ROLES = {
    "usage": (
        "customer",
        "date",
        "usage",
        "plan",
        "segment",
        "cycle",
        "day",
        "days_left",
        "quota_left",
        "pack",
        "time",
        "until",
        "unit",
    ),
    "plans": ("plan", "fee", "quota", "price", "days", "tiers", "packs", "block", "throttled"),
    "customers": ("customer", "plan", "segment", "start", "end", "cycle_day"),
}
_REQUIRED = {"plans": ("plan", "fee", "quota", "price"), "customers": ("customer",)}
_AMOUNTS = ("usage", "quota_left", "pack")
# In place of a header: no column plays the role, or each file's name does.
NONE = "(none)"
FILE = "(file)"
SPECIAL = (NONE, FILE)
_TWIN = r"(.*?) ?#(\d+)"  # Usage#2 is the second column headed Usage


@dataclass(frozen=True)
class Matched:
    """A table, its column for each role that was found, and the columns without a role.

    Further columns of usage have the roles "usage 2" and so on, and their units "unit 2".
    """

    table: Table
    roles: dict[str, Column]
    others: list[Column]

    def __contains__(self, role: str) -> bool:
        return role in self.roles

    def __getitem__(self, role: str) -> Column:
        if role not in self.roles:
            raise InputError(
                f"{self.table.name} has no {role!r} column; it has {headers_of(self.table)}. Name "
                f"the right one with {naming(role)}."
            )
        return self.roles[role]

    @property
    def usage_roles(self) -> list[str]:
        return ["usage", *(role for role in self.roles if role.startswith("usage "))]

    @property
    def note(self) -> str:
        named = (
            role if c.header == role else f"{role} = {c.header!r}" for role, c in self.roles.items()
        )
        return f"Columns of {PurePath(self.table.name).name}: {', '.join(named)}."


def unit_role(usage_role: str) -> str:
    return usage_role.replace("usage", "unit")


def naming(role: str, name: str = "NAME") -> str:
    return f"--column {shlex.quote(f'{role}={name}')} (columns= in Python)"


def named_for(mapping: Columns, role: str) -> list[str]:
    given = mapping.get(role, [])
    return [given] if isinstance(given, str) else list(given)


def untwinned(name: str) -> str:
    twin = re.fullmatch(_TWIN, name)
    return twin[1] if twin else name


def name_of(column: Column) -> str:
    """What a user calls the column: its header, numbered if others have the same."""
    twins = [c for c in column.table.columns if c.header == column.header]
    if len(twins) > 1 and column in twins:
        return f"{column.header}#{twins.index(column) + 1}"
    return column.header


def columns_named(table: Table, name: str) -> list[Column]:
    """By the exact header, else by its spelling, else by that without its brackets."""
    if exact := [c for c in table.columns if c.header == name]:
        return exact
    if twin := re.fullmatch(_TWIN, name):
        place = int(twin[2])
        if found := columns_named(table, twin[1])[place - 1 : place]:
            return found
    if not (wanted := spelling(name)):
        return []
    return [c for c in table.columns if spelling(c.header) == wanted] or [
        c for c in table.columns if spelling(headers.without_brackets(c.header)) == wanted
    ]


def check_form(mapping: Columns) -> None:
    if not isinstance(mapping, Mapping):
        raise InputError('Give columns by role, as in {"usage": "litres"}.')
    every_role = list(dict.fromkeys(role for roles in ROLES.values() for role in roles))
    for role, given in mapping.items():
        require_choice("A column's role", role, every_role)
        names = given if isinstance(given, list | tuple) else [given]
        if not names or not all(isinstance(name, str) for name in names):
            raise InputError(f"The column for {role} must be given by its header, not {given!r}.")
        if len(names) > 1 and role != "usage":
            raise InputError(
                f"The role {role} is given {len(names)} names. Keep one: only columns of usage "
                "can be added up."
            )


def check_mapping(tables: Mapping[str, list[Table]], mapping: Columns) -> None:
    """A mapping applies to each table that has such a column, and must apply to one."""
    for role in mapping:
        able = [table for kind, own in tables.items() if role in ROLES[kind] for table in own]
        for name in named_for(mapping, role):
            if name not in SPECIAL and not any(columns_named(table, name) for table in able):
                seen = "; ".join(f"{table.name} has {headers_of(table)}" for table in able[:3])
                raise InputError(
                    f"There is no column {name!r} to use as {role}: "
                    f"{seen or 'no table that has this role was given'}."
                )


class _Casting:
    """A table's columns, while they are being given their roles."""

    def __init__(self, table: Table, roles: list[str]) -> None:
        self.table = table
        self.roles = roles
        self.found: dict[str, Column] = {}
        self.free = list(table.columns)

    def lacks(self, role: str) -> bool:
        return role in self.roles and role not in self.found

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
            self.free.remove(candidates[0])


def match(table: Table, kind: str, mapping: Columns, unit: str | None = None) -> Matched:
    """Roles go first to the columns that `mapping` names, then by the headers' synonyms.

    `unit` is the usage's. It decides between a plan's quotas or prices for different things.
    """
    required = _REQUIRED.get(kind, ())
    roles = [r for r in ROLES[kind] if mapping.get(r) not in SPECIAL or r in required]
    casting = _Casting(table, roles)
    for role in roles:
        _assign_named(casting, role, named_for(mapping, role))
    keys = {column: key(column.header) for column in casting.free}
    for tier in range(2):
        for role in roles:
            if role in casting.found or tier >= len(TIERS.get(role, ())):
                continue
            # Beside a cycle, `day` counts its days. Otherwise it may be the date.
            if role == "day" and "cycle" not in casting.found:
                continue
            candidates = [column for column in casting.free if keys[column] in TIERS[role][tier]]
            if tier > 0 and role == "customer" and kind == "usage":
                candidates = _plausible_ids(candidates, casting.found)
            casting.assign(role, _likeliest(role, candidates, unit))
    if kind == "usage":
        _assign_by_other_words(casting)
        _assign_times(casting)
        _assign_units(casting)
    order = [*roles, *casting.found]
    found = {role: casting.found[role] for role in order if role in casting.found}
    if table.from_sheet:
        found = {role: _from_sheet(role, column) for role, column in found.items()}
    return Matched(table, found, casting.free)


def _assign_named(casting: _Casting, role: str, names: list[str]) -> None:
    for number, name in enumerate(names, 1):
        if name in SPECIAL:
            continue
        candidates = [c for c in columns_named(casting.table, name) if c in casting.free]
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
        likely = [c for c in candidates if not dates.holds_clock_times(c)]
    elif role == "usage":
        likely = [c for c in candidates if not _is_rate(c) and spelling(c.header) != "hour"]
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
        dated = [c for c in timed if dates.holds_dates(c)]
        casting.assign("date", [c for c in dated if headers.edge(c.header) != "end"] or dated)


def _assign_times(casting: _Casting) -> None:
    """A time of day in a column of its own, and the end of an interval whose start is given."""
    if "date" not in casting.found:
        return
    timed = [c for c in casting.free if headers.names_time(c.header)]
    if casting.lacks("time"):
        clocks = [c for c in timed if dates.holds_clock_times(c)]
        starts = [c for c in clocks if headers.edge(c.header) != "end"]
        casting.assign("time", (starts or clocks)[:1])
    when = [casting.found[role] for role in ("date", "time") if role in casting.found]
    if casting.lacks("until") and "start" in (headers.edge(c.header) for c in when):
        ends = [c for c in timed if c in casting.free and headers.edge(c.header) == "end"]
        casting.assign("until", [c for c in ends if dates.holds_times(c)][:1])


def _assign_units(casting: _Casting) -> None:
    """Each column of usage has the next column of units, or else the last one before it."""
    if "unit" in casting.found:
        of_units = [casting.found["unit"]]
    else:
        of_units = [c for c in casting.free if casting.lacks("unit") and _holds_units(c)]
    if not of_units:
        return
    columns = casting.table.columns
    added = [role for role in casting.found if role.startswith("usage ")]
    for role in "usage", *added:
        place = columns.index(casting.found[role]) if role in casting.found else 0
        unit = next((c for c in of_units if columns.index(c) > place), of_units[-1])
        casting.found[unit_role(role)] = unit
    casting.free = [c for c in casting.free if c not in casting.found.values()]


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
    return any(map(unit_names.is_unit, texts))


def _from_sheet(role: str, column: Column) -> Column:
    """A merged cell stands for each of its rows, but an amount of usage counts once."""
    if (row := pc.index(column.cells, UNCALCULATED).as_py()) >= 0:
        column.fail(row, "")
    if role.split()[0] in _AMOUNTS or not column.cells.null_count:
        return column
    return replace(column, cells=pc.fill_null_forward(column.cells))


def headers_of(table: Table) -> str:
    shown = [repr(name_of(column)[:40]) for column in table.columns[:20]]
    if len(table.columns) > 20:
        shown.append("…")
    return ", ".join(shown)
