"""The roles that columns play, and how a user names a column for one."""

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import TypeAlias

from bayes_irl.errors import InputError, require_choice
from bayes_irl.reading.columns import headers
from bayes_irl.reading.columns.headers import spelling
from bayes_irl.reading.files.table import Column, Table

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
        "gigawords",
    ),
    "plans": (
        *("plan", "fee", "quota", "price", "days", "months", "tiers", "volume", "packs", "block"),
        *("increment", "throttled", "minimum", "rollover", "prorate", "season"),
        *("fee_per", "quota_per", "minimum_per", "alerts"),
    ),
    "customers": ("customer", "plan", "segment", "start", "end", "cycle_day"),
    "prices": ("date", "end", "plan", "price", "fee", "quota", "tiers"),
    "covariates": ("date",),
    "assignment": ("customer", "group"),
}
ROLES["proposals"] = ("proposal", *ROLES["plans"], "start", "replaces")
# In place of a header: no column plays the role, or each file's name does.
NONE = "(none)"
FILE = "(file)"
SPECIAL = (NONE, FILE)
_TWIN = r"(.*?) ?#(\d+)"  # Usage#2 is the second column headed Usage


@dataclass(frozen=True)
class Matched:
    """A table, its column for each role that was found, and the columns without a role.

    Further columns of usage have the roles "usage 2" and so on, with "unit 2" and "gigawords 2".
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


def gigawords_role(usage_role: str) -> str:
    return usage_role.replace("usage", "gigawords")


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
        if len(names) > 1 and role not in ("usage", "gigawords"):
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


def headers_of(table: Table) -> str:
    shown = [repr(name_of(column)[:40]) for column in table.columns[:20]]
    if len(table.columns) > 20:
        shown.append("…")
    return ", ".join(shown)
