"""The proposals table: the plans of several line-ups, with their starts and moves."""

import datetime
import re
import unicodedata
import warnings
from collections.abc import Sequence

import pandas as pd

from bayes_irl.errors import DataWarning, InputError, listed
from bayes_irl.reading.columns import cells, dates, numerals, units
from bayes_irl.reading.columns.plans import line_ups_from, plan_names, plans_table
from bayes_irl.reading.columns.roles import Matched
from bayes_irl.reading.rules import Rules
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.proposal import MAX_PROPOSALS, TODAY, Proposal
from bayes_irl.usage.calendar import NO_DATE

_UNNAMED = "proposal"
_DATE_REMEDY = "Write the year, the month and the day, as in 2027-04-01."


def proposals_from(matched: Matched, known: Sequence[Plan], rules: Rules) -> dict[str, Proposal]:
    """By name, in the table's order. `known` are today's plans, or none if they are not at hand."""
    todays = [plan.name for plan in known]
    plans = [_as_known(name, todays) for name in plan_names(matched)]
    proposals = _proposal_names(matched)
    converter = units.Converter(rules.unit, rules.kilo, [])
    line_ups = line_ups_from(matched, "proposals", converter, plans, proposals)
    starts = _starts(matched, proposals, rules)
    moves = _moves(matched, proposals, plans, todays)
    found = {}
    for name, line_up in line_ups.items():
        try:
            found[name] = Proposal(line_up, start=starts.get(name), moves=moves.get(name, {}))
        except InputError as error:
            raise InputError(f"{matched.table.name}, proposal {name!r}: {error}") from None
    # The last row of a proposal named "Total overhaul" can pass for one of totals.
    if "total_rows" in matched.table.skipped:
        warnings.warn(
            f"The last row of {matched.table.name} looks like a row of totals, and was set aside. "
            "If it is a plan, move it up or rename it.",
            DataWarning,
            stacklevel=3,
        )
    return found


def proposal_table(name: str, proposal: Proposal) -> pd.DataFrame:
    """As `proposals_from` reads it."""
    table = plans_table(tuple(proposal.plans))
    table.insert(0, "proposal", name)
    if proposal.start:
        table["start"] = str(proposal.start)
    if proposal.moves:
        closed = pd.Series([*proposal.moves], [*proposal.moves.values()])
        table["replaces"] = table["plan"].map(closed.groupby(level=0).agg("; ".join))
    return table


def _folded(name: str) -> str:
    plain = unicodedata.normalize("NFKC", cells.canonical(name))
    return " ".join(plain.casefold().split())


def _as_known(name: str, todays: list[str]) -> str:
    """Today's spelling of the name. Case and spacing matter only if they must."""
    folded = _folded(name)
    alike = [today for today in todays if _folded(today) == folded]
    return alike[0] if len(alike) == 1 else name


def _proposal_names(matched: Matched) -> list[str]:
    """By row."""
    if "proposal" not in matched:
        return [_UNNAMED] * len(matched.table)
    column = matched["proposal"]
    names = cells.texts(column)
    spellings: dict[str, str] = {}
    for row, name in enumerate(names):
        if not name:
            column.fail(row, "must name the proposal. Repeat the name on each of its rows.")
        if _folded(name) == TODAY:
            column.fail(row, "is reserved for today's line-up. Give the proposal another name.")
        earlier = spellings.setdefault(_folded(name), name)
        if name != earlier:
            column.fail(
                row, f"differs from {earlier!r} only in case or spacing. Spell them the same."
            )
        if len(spellings) > MAX_PROPOSALS:
            column.fail(row, f"is past the limit of {MAX_PROPOSALS} proposals. Split the table up.")
    return names


def _starts(matched: Matched, proposals: list[str], rules: Rules) -> dict[str, datetime.date]:
    """Of the proposals that have one."""
    if "start" not in matched:
        return {}
    column = matched["start"]
    days = dates.read(column, rules, remedy=_DATE_REMEDY).days
    starts: dict[str, datetime.date] = {}
    for row, (proposal, day) in enumerate(zip(proposals, days.tolist(), strict=True)):
        if day == NO_DATE:
            continue
        start = datetime.date(1970, 1, 1) + datetime.timedelta(day)
        earlier = starts.setdefault(proposal, start)
        if start != earlier:
            column.fail(
                row, f"is a second start for {proposal!r}, which starts on {earlier}. Keep one."
            )
    return starts


def _moves(
    matched: Matched, proposals: list[str], plans: list[str], todays: list[str]
) -> dict[str, dict[str, str]]:
    """By proposal, the plan to which each closed plan's holders are moved."""
    if "replaces" not in matched:
        return {}
    column = matched["replaces"]
    on_sale = set(zip(proposals, plans, strict=True))
    moves: dict[str, dict[str, str]] = {proposal: {} for proposal in proposals}
    for row, text in enumerate(cells.texts(column)):
        proposal, plan = proposals[row], plans[row]
        for closed in _replaced(text, todays):
            if todays and closed not in todays:
                column.fail(
                    row,
                    f"names {closed!r}, which is not one of today's plans "
                    f"({listed([*map(repr, todays)])}). Correct it, with `;` between names.",
                )
            if (proposal, closed) in on_sale:
                column.fail(
                    row,
                    f"names {closed!r}, which is still on sale in {proposal!r}. Delete that "
                    "plan's row to close it, or take its name out of this cell.",
                )
            earlier = moves[proposal].setdefault(closed, plan)
            if plan != earlier:
                column.fail(
                    row,
                    f"names {closed!r}, which {earlier!r} already replaces in {proposal!r}. Move "
                    "its holders to one plan.",
                )
    return moves


def _replaced(text: str, todays: list[str]) -> list[str]:
    if re.fullmatch(numerals.BLANK, text) and text not in todays:
        return []
    names = [name.strip() for name in text.split(";")]
    return [_as_known(name, todays) for name in names if name]
