"""The paper's policy for a customer who gives weight δ to the rest of the cycle."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_irl.arrays import Values
from bayes_irl.errors import InputError
from bayes_irl.policy.density import DayDensity, Natural
from bayes_irl.policy.foresight.prospects import circumstances, whole_days
from bayes_irl.policy.interface import Coefficients
from bayes_irl.policy.paper import PaperFamily, PaperPolicy
from bayes_irl.policy.terms import FORESIGHT
from bayes_irl.usage import habit
from bayes_irl.usage.state import State


@dataclass(frozen=True)
class PlannerFamily(PaperFamily):
    """`foresight` is δ, or None if that is fitted: its log odds are then the term FORESIGHT."""

    foresight: float | None = None

    def __post_init__(self) -> None:
        if self.reference is not None:
            raise InputError(
                "Foresight needs the flat reference: the paper's spliced one already responds to "
                "the quota and the price. Leave out the reference, or the foresight."
            )
        if reading := [term.name for term in self.terms if term.column == "quota_left"]:
            raise InputError(
                f"A planner cannot foresee the term {reading[0]!r}, which reads the quota left. "
                "Leave out the term, or the foresight."
            )
        if self.foresight is None and (
            "foresight" in self.names or FORESIGHT.name in self.names[:-1]
        ):
            raise InputError("A term has the name of the fitted foresight. Call it something else.")

    @property
    def columns(self) -> set[str]:
        columns = super().columns
        if any(term.column in habit.COLUMNS for term in self.terms):
            columns |= {"usual_usage", habit.SETTLED}
        return columns

    def policy(self, coefficients: Coefficients) -> "PlannerPolicy":
        if self.foresight is None:
            return PlannerPolicy(self, coefficients, special.expit(coefficients[FORESIGHT.name]))
        return PlannerPolicy(self, coefficients, self.foresight)


def with_foresight(family: PaperFamily, foresight: float | None) -> PaperFamily:
    """The family of those who plan so far ahead. At 0 it stays in closed form."""
    if foresight == 0:
        return family
    return PlannerFamily(family.terms, family.reference, family.quota_cap, foresight)


@dataclass(frozen=True)
class PlannerPolicy(PaperPolicy):
    """A `DailyPolicy` whose `value` is V, the log normaliser with δ × tomorrow's V in it."""

    def _density(self, taken: State, utility: Natural) -> DayDensity:
        # These compile on import.
        from bayes_irl.policy.foresight.density import PlannedDensity
        from bayes_irl.policy.foresight.shelf import tables_for

        family, days_left = self.family, whole_days(taken.days_left)
        coefficients: list[Values] = [self.coefficients[name] for name in family.names]
        columns = np.broadcast_arrays(*coefficients, self.foresight, *circumstances(family, taken))
        rows = np.stack(columns, axis=-1, dtype=float).reshape(-1, len(columns))
        tables = tables_for(family, rows, len(taken.tiers), int(days_left.max(initial=1)))
        return PlannedDensity(
            natural=family.offset(taken).plus(utility),
            knots=family.knots(taken),
            stages=1 + len(taken.tiers),
            tables=tables._replace(places=tables.places.reshape(columns[0].shape)),
            days_left=days_left,
            foresight=self.foresight,
        )
