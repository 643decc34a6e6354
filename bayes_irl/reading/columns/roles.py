"""Which column plays which role."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import PurePath

from bayes_irl.errors import InputError, require_choice
from bayes_irl.reading.columns import cells, units
from bayes_irl.reading.columns.dates import is_date
from bayes_irl.reading.files.header import Row
from bayes_irl.reading.files.table import Column, Table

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
    ),
    "plans": ("plan", "fee", "quota", "price", "days", "tiers", "packs", "block", "throttled"),
    "customers": ("customer", "plan", "segment", "start", "end", "cycle_day"),
}
# In place of a header: no column plays the role, or each file's name does.
NONE = "(none)"
FILE = "(file)"
SPECIAL = (NONE, FILE)
# Headers as `key` spells them. Those after the bar count only if none before it is present.
_SYNONYMS = {
    "customer": "customer customerid customerno customernumber customerkey custid user userid "
    "userkey account accountid accountno accountnumber subscriber subscriberid client clientid "
    "household householdid msisdn kunde kundennummer klant cliente | customername meter meterid "
    "ean mpan pod site id",
    "date": "date datum fecha giorno jour timestamp datetime usagedate sessiondate readingdate "
    "readdate datedereleve vandatum | day time start starttime startdate sessionstart "
    "intervalstart from dag tag",
    "usage": "usage used consumption consumed dailyusage datausage dataused waterusage energyusage "
    "verbrauch verbruik consumo consommation energieconsommee volumeconsomme volume | energy data "
    "traffic amount quantity value reading meterreading total",
    "plan": "plan planname planid tariff tariffname tarif tarifa rateplan | package product name",
    "segment": "segment customersegment",
    "cycle": "cycle billingcycle cyclenumber",
    "day": "day dayofcycle dayincycle",
    "days_left": "daysleft daysremaining",
    "quota_left": "quotaleft quotaremaining remainingquota allowanceleft remainingallowance",
    "pack": "pack packsize packbought",
    "tiers": "tiers pricetiers",
    "packs": "packs addons addonpacks",
    "block": "block blocksize billingblock",
    "throttled": "throttled throttle throttling",
    "fee": "fee monthlyfee basefee planfee standingcharge grundpreis grundgebuhr | subscription",
    "quota": "quota allowance included dataallowance monthlyquota | limit cap data",
    "price": "price overageprice overagerate unitprice | overage rate",
    "days": "days cycledays cyclelength",
    "start": "start startdate regdate registrationdate signupdate joindate joined | from",
    "end": "end enddate churndate canceldate leavedate | left to",
    "cycle_day": "cycleday billingday billday cyclestartday",
}
_TIERS = {role: [set(part.split()) for part in text.split("|")] for role, text in _SYNONYMS.items()}
SLOT = (
    r"(?i)(h|hour )?\d\d?[:.h]\d\d(:\d\d)?( ?[ap]m)?( ?[-–] ?\d\d?[:.h]\d\d( ?[ap]m)?)?|(h|"
    r"hour[ _]?)\d\d?"
)


def spelling(header: str) -> str:
    """Without case, accents, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKD", header).casefold())


def key(header: str) -> str:
    """The same without a unit. A header that is nothing but a unit names usage."""
    text = re.sub(r"[(\[][^()\[\]]*[)\]]", " ", header[:200])
    words = units.words_in(unicodedata.normalize("NFC", text))
    rest = [
        w
        for w in words
        if not units.known(w) and w.casefold() not in ("per", "usd", "eur", "gbp", "cents")
    ]
    if rest and rest[-1] == "in":  # as in "usage in MB"
        rest.pop()
    if words and not rest:
        return "amount"
    return spelling("".join(rest))


def recogniser(kind: str, mapping: Mapping[str, str]) -> Callable[[Row], int]:
    """Counts the roles that a row of headers names."""

    def recognise(row: Row) -> int:
        keys = {key(cell) for cell in row[:300]}
        spelled = {spelling(cell) for cell in row[:300]}
        named = sum(
            spelling(mapping.get(role) or "?") in spelled - {""}
            or any(keys & tier for tier in _TIERS[role])
            for role in ROLES[kind]
            if role != "day"
        )
        wide = sum(bool(re.fullmatch(SLOT, cell.strip())) or is_date(cell) for cell in row[:9]) > 2
        if named and wide:  # headers that are days or time slots stand for the date and the usage
            return named + 2
        return named

    return recognise


@dataclass(frozen=True)
class Matched:
    """A table, its column for each role that was found, and the columns without a role."""

    table: Table
    roles: dict[str, Column]
    others: list[Column]

    def __contains__(self, role: str) -> bool:
        return role in self.roles

    def __getitem__(self, role: str) -> Column:
        if role not in self.roles:
            raise InputError(
                f"{self.table.name} has no {role!r} column; it has {_headers(self.table)}. Name "
                f"the right one with {naming(role)}."
            )
        return self.roles[role]

    @property
    def note(self) -> str:
        named = (
            role if c.header == role else f"{role} = {c.header!r}" for role, c in self.roles.items()
        )
        return f"Columns of {PurePath(self.table.name).name}: {', '.join(named)}."


def naming(role: str, name: str = "NAME") -> str:
    return f"--column {role}={name} (columns= in Python)"


def _named(table: Table, header: str) -> list[Column]:
    exact = [column for column in table.columns if column.header == header]
    return exact or [c for c in table.columns if spelling(c.header) == spelling(header) != ""]


def check_mapping(tables: Mapping[str, list[Table]], mapping: Mapping[str, str]) -> None:
    """A mapping applies to each table that has such a column, and must apply to one."""
    for role, header in mapping.items():
        require_choice("A column's role", role, list(_SYNONYMS))
        if not isinstance(header, str):
            raise InputError(f"The column for {role} must be given by its header, not {header!r}.")
        able = [table for kind, own in tables.items() if role in ROLES[kind] for table in own]
        if header not in SPECIAL and not any(_named(table, header) for table in able):
            seen = "; ".join(f"{table.name} has {_headers(table)}" for table in able[:3])
            raise InputError(
                f"There is no column {header!r} to use as {role}: "
                f"{seen or 'no table that has this role was given'}."
            )


def match(table: Table, kind: str, mapping: Mapping[str, str]) -> Matched:
    """Roles go first to the columns that `mapping` names, then by the headers' synonyms."""
    found: dict[str, Column] = {}
    free = list(table.columns)

    def assign(role: str, candidates: list[Column]) -> None:
        if len(candidates) > 1:
            raise InputError(
                f"{table.name} has {len(candidates)} columns that could be the {role}: "
                f"{', '.join(repr(c.header) for c in candidates)}. Choose with {naming(role)}, or "
                "rename one."
            )
        if candidates:
            found[role] = candidates[0]
            free.remove(candidates[0])

    roles = [role for role in ROLES[kind] if mapping.get(role) not in SPECIAL]
    for role in roles:
        if role in mapping:
            assign(role, [column for column in _named(table, mapping[role]) if column in free])
    keys = {column: key(column.header) for column in free}
    for tier in range(2):
        for role in roles:
            if role in found or tier >= len(_TIERS[role]):
                continue
            # Beside a cycle, `day` counts its days. Otherwise it may be the date.
            if role == "day" and "cycle" not in found:
                continue
            candidates = [column for column in free if keys[column] in _TIERS[role][tier]]
            if tier > 0 and role == "customer" and kind == "usage":
                candidates = _plausible_ids(candidates, found)
            assign(role, candidates)
    return Matched(table, {role: found[role] for role in roles if role in found}, free)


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


def _headers(table: Table) -> str:
    headers = table.cells.column_names
    shown = [repr(header[:40]) for header in headers[:20]]
    if len(headers) > 20:
        shown.append("…")
    return ", ".join(shown)
