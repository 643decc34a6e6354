"""A trial as it is run: who gets which terms, when, and what was predicted. And its files."""

import datetime
import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.errors import InputError
from bayes_irl.locations import Location, local_copy
from bayes_irl.reading.columns.assignment import TREATED
from bayes_irl.reading.columns.proposals import proposal_table
from bayes_irl.reading.days import treatment
from bayes_irl.reading.read import read_assignment, read_proposals
from bayes_irl.tariffs.periods import MONTHLY
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.proposal import Proposal, as_date
from bayes_irl.usage.calendar import as_times
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.ledger import NEVER
from bayes_irl.writing.tables import Content

OUTCOMES = ("revenue", "usage", "churn")
PREDICTED = ["predicted", "predicted_lower", "predicted_upper"]
ABOUT, _ASSIGNMENT, _LINE_UP = "trial.json", "trial_assignment.csv", "trial_line_up.csv"
_FORMAT = 1
_LARGEST = 2**20  # bytes of ABOUT


class Schedule(NamedTuple):
    """A trial's `start`, and the usual length of the cycles that it is counted in."""

    start: datetime.date
    days: int
    months: int

    @classmethod
    def of(cls, start: datetime.date, held: Iterable[Plan]) -> "Schedule":
        """By the commonest length among the plans that are `held`."""
        days, months = pd.Series([(plan.days, plan.months) for plan in held]).mode()[0]
        return cls(start, days, months)

    def after(self, cycles: int | None) -> int:
        """The time at which so many are over."""
        if cycles is None:
            return NEVER
        step = pd.DateOffset(days=cycles * self.days)
        if self.days == MONTHLY:
            step = pd.DateOffset(months=cycles * self.months)
        return int(as_times(np.array([(self.start + step).date()], "datetime64[D]"))[0])

    def last_day(self, cycles: int) -> datetime.date:
        return datetime.date(1970, 1, 1) + datetime.timedelta(self.after(cycles) - 1)


@dataclass(frozen=True, eq=False, repr=False)
class Trial:
    """`assignment` has each customer's `group`. Without `cycles`, the trial has no end.

    `predicted` has the effects by the number of cycles and the outcome. It and the `line_up` are in
    the `unit`.
    """

    assignment: pd.DataFrame
    start: datetime.date
    cycles: int | None = None
    line_up: Proposal | None = None
    predicted: pd.DataFrame | None = None
    unit: str | None = None
    is_designed: bool = False

    @property
    def treated(self) -> pd.Index:
        return self.assignment.index[self.assignment["group"] == TREATED]

    def schedule(self, usage: DailyStates) -> Schedule:
        if not usage.ledger.is_dated:
            raise InputError("A trial needs usage with dates. Give it a `date` column.")
        if self.unit and usage.unit and self.unit != usage.unit:
            raise InputError(
                f"The trial was designed on usage in {self.unit}, and this is in {usage.unit}. "
                f"Read it with --unit {self.unit} (unit= in Python)."
            )
        return Schedule.of(self.start, held_plans(usage))

    def applied(self, usage: DailyStates, schedule: Schedule) -> DailyStates:
        """With the treated on the trial's terms, if those are known."""
        if self.line_up is None:
            return usage
        ends = schedule.after(0), schedule.after(self.cycles)
        return treatment.treated(usage, self.treated, *ends, self.line_up)

    def changed(
        self, start: datetime.date | None, cycles: int | None, line_up: Proposal | None
    ) -> "Trial":
        """As it was really run. What was predicted of other terms or dates no longer holds."""
        is_same = start in (None, self.start) and _terms(line_up) in (None, _terms(self.line_up))
        return Trial(
            self.assignment,
            start or self.start,
            cycles or self.cycles,
            line_up or self.line_up,
            self.predicted if is_same else None,
            self.unit,
            self.is_designed,
        )

    @property
    def files(self) -> dict[str, Content]:
        """By name, a table or what writes the file."""
        assert self.line_up
        assert self.predicted is not None
        about = {
            "format": _FORMAT,
            "start": self.start.isoformat(),
            "cycles": self.cycles,
            "unit": self.unit,
            "terms": _terms(self.line_up),
            "predicted": self.predicted.reset_index().to_dict("list"),
        }
        return {
            _ASSIGNMENT: self.assignment,
            _LINE_UP: proposal_table("trial", self.line_up),
            ABOUT: lambda path: path.write_text(json.dumps(about, indent=1), "utf-8"),
        }


def per_cycle(outcome: str, cycles: int) -> int:
    """What a total is divided by. Churn is the share who leave in the whole trial."""
    return 1 if outcome == "churn" else cycles


def held_plans(usage: DailyStates) -> list[Plan]:
    """By customer, that of their last day."""
    return [usage.plans[plan] for plan in usage.plan[usage.customer_bounds[1:] - 1]]


def _terms(line_up: Proposal | None) -> str | None:
    """In a form that shows whether they were edited."""
    if line_up is None:
        return None
    table = proposal_table("trial", line_up).drop(columns="start", errors="ignore")
    return str(table.to_csv(index=False, lineterminator="\n"))


def load(folder: Location, kilo: int) -> Trial:
    """The assignment and the line-up are as their files now have them."""
    try:
        with local_copy(folder / ABOUT, _LARGEST) as copy:
            about = json.loads(copy.read_bytes())
        if about["format"] != _FORMAT:
            raise InputError(f"{folder / ABOUT} is from a later release. Upgrade bayes_irl.")
        start, cycles = datetime.date.fromisoformat(about["start"]), int(about["cycles"])
        predicted = pd.DataFrame(about["predicted"]).set_index(["cycles", "outcome"])[PREDICTED]
        unit, terms = about["unit"], about["terms"]
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{folder / ABOUT} is missing or damaged. Give the folder that design-trial wrote, or "
            "else a table of customer and group with the trial's start."
        ) from None
    line_up, *others = read_proposals(folder / _LINE_UP, unit=unit, kilo=kilo).values()
    if others:
        raise InputError(f"{folder / _LINE_UP} has several proposals. Keep the one that was tried.")
    is_same = line_up.start in (None, start) and _terms(line_up) == terms
    assignment = read_assignment(folder / _ASSIGNMENT)
    start = as_date(line_up.start) or start
    return Trial(assignment, start, cycles, line_up, predicted if is_same else None, unit, True)
