"""Which column plays which role."""

from collections.abc import Mapping
from dataclasses import dataclass

from bayes_irl.data.table import Column, Table
from bayes_irl.errors import InputError, require_choice

ROLES = {
    "usage": ("customer", "date", "usage", "plan", "segment", "cycle", "day", "days_left",
              "quota_left"),
    "plans": ("plan", "fee", "quota", "price", "days"),
    "customers": ("customer", "plan", "segment", "start", "end", "cycle_day"),
}  # fmt: skip


@dataclass(frozen=True)
class Matched:
    table: Table
    roles: dict[str, Column]
    others: list[Column]

    def __contains__(self, role: str) -> bool:
        return role in self.roles

    def __getitem__(self, role: str) -> Column:
        if role not in self.roles:
            raise InputError(
                f"{self.table.name} has no {role!r} column; it has {_headers(self.table)}. Name "
                f"the right one with --column {role}=NAME (columns= in Python)."
            )
        return self.roles[role]


def match(tables: Mapping[str, Table], mapping: Mapping[str, str]) -> dict[str, Matched]:
    """A mapping applies to each table that has such a column, and must apply to one."""
    for role, header in mapping.items():
        require_choice("A column's role", role, sorted({r for rs in ROLES.values() for r in rs}))
        able = [table for kind, table in tables.items() if role in ROLES[kind]]
        if not any(header in table.cells.column_names for table in able):
            seen = "; ".join(f"{table.name} has {_headers(table)}" for table in able)
            raise InputError(
                f"There is no column {header!r} to use as {role}: "
                f"{seen or 'no table that has this role was given'}."
            )
    return {kind: _match(table, ROLES[kind], mapping) for kind, table in tables.items()}


def _match(table: Table, roles: tuple[str, ...], mapping: Mapping[str, str]) -> Matched:
    columns = {column.header: column for column in table.columns}
    if len(columns) < len(table.columns):
        raise InputError(f"{table.name} repeats a header among {_headers(table)}. Rename one.")
    found = {role: columns.pop(mapping[role]) for role in roles if mapping.get(role) in columns}
    found |= {role: columns.pop(role) for role in roles if role in columns and role not in found}
    return Matched(table, found, list(columns.values()))


def _headers(table: Table) -> str:
    headers = table.cells.column_names
    return ", ".join(map(repr, headers[:20])) + ", …" * (len(headers) > 20)
