"""What the warnings and refusals read of the customers in a pricing question."""

from typing import Protocol

import pandas as pd

from bayes_irl.arrays import Mask, Places
from bayes_irl.inference.result import Result
from bayes_irl.policy.interface import PolicyFamily
from bayes_irl.tariffs.plan import Plan


class CohortFacts(Protocol):
    """The customers in question, and the fit or bare policy that describes them."""

    @property
    def family(self) -> PolicyFamily:
        """The kind of policy that they follow."""

    @property
    def fit(self) -> Result | None:
        """None for a bare policy."""

    @property
    def fitted_plans(self) -> tuple[Plan, ...]:
        """The plans in the fit's data."""

    @property
    def unidentified(self) -> set[str]:
        """The coefficients that neither the data nor the user have settled."""

    @property
    def rejection(self) -> str | None:
        """Why nothing at all is to be predicted on other plans, if nothing is."""

    @property
    def refusal(self) -> str | None:
        """Why no money is to be predicted, if none is."""

    @property
    def eta(self) -> tuple[float, float] | None:
        """A range that the user gave in place of the fit's."""

    @property
    def bills_without_response(self) -> bool:
        """Whether bills and surplus are given in spite of that."""

    @property
    def customers(self) -> pd.DataFrame:
        """A row for each customer in question."""

    @property
    def unit(self) -> Places:
        """Each customer's unit. Those in one unit share their coefficients."""

    @property
    def rows(self) -> Places:
        """Each customer's place among those on record, or -1."""

    @property
    def is_idle(self) -> Mask:
        """Which customers the ledger has, though they used nothing."""

    @property
    def is_new(self) -> Mask:
        """Which customers the fit knows nothing of."""

    @property
    def has_left(self) -> Mask:
        """Which customers' contracts end before their next cycle."""

    @property
    def is_everyone(self) -> bool:
        """Whether they are the fit's own, and not a choice of customers."""

    @property
    def is_sample(self) -> bool:
        """Whether they stand for more customers than they are."""

    @property
    def replays(self) -> bool:
        """Whether recorded cycles are replayed, rather than simulated afresh."""

    @property
    def held(self) -> frozenset[str]:
        """The columns that a replay holds at their recorded values."""
