"""A line-up that was designed, with its projection."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import pandas as pd

from bayes_irl.atomic import PathLike
from bayes_irl.display import Shown
from bayes_irl.reading.columns.proposals import proposal_table
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.proposal import TODAY, Proposal
from bayes_irl.tariffs.traits import other_terms
from bayes_irl.writing.tables import write_csv

NOTICED = 0.005  # of a bill: the least rise that counts as paying more


@dataclass(frozen=True, eq=False, repr=False)
class Designed(Proposal, Shown, Sequence[Plan]):
    """It serves as a list of its plans, and as a proposal.

    `projection` is the table of `Fit.project`, with a row for today and one for it.
    """

    _: KW_ONLY
    projection: pd.DataFrame
    notes: tuple[str, ...]

    def __getitem__(self, place: Any) -> Any:
        return self.plans[place]

    def __len__(self) -> int:
        return len(self.plans)

    @property
    def by_customer(self) -> pd.DataFrame:
        """Their plan, their mean bill for a cycle, their chance of leaving, and the changes."""
        return pd.DataFrame(self.projection.attrs["by_customer"].loc[self._name])

    def __repr__(self) -> str:
        return Shown.__repr__(self)

    def to_csv(self, path: PathLike) -> None:
        """Write it as a table of proposals."""
        write_csv(proposal_table(self._name, self), path)

    @property
    def _name(self) -> str:
        return str(self.projection.index[-1])

    def _change_in(self, figure: str) -> str:
        """As the rest of a sentence."""
        today, own = self.projection.loc[TODAY], self.projection.iloc[-1]
        form = "+z,.0f" if today["revenue"] >= 1000 else "+z,.2f"
        mean, lower, upper = (own[f"{figure}_change{end}"] for end in ("", "_lower", "_upper"))
        months = len(self.projection.attrs["by_month"].loc[TODAY])
        share = f", or {mean / today[figure]:+z.1%}" if today[figure] > 0 else ""
        return (
            f"the {figure} of the next {months} months changes by {mean:{form}}{share} (95%: "
            f"{lower:{form}} to {upper:{form}})"
        )

    @property
    def _for_customers(self) -> str:
        today, own = self.projection.loc[TODAY], self.projection.iloc[-1]
        changes = self.by_customer["bill_change"]
        lowest, highest = changes.quantile([0.05, 0.95])
        said = (
            f"{share_paying_more(self.by_customer):.0%} of customers pay more. For nine in ten, a "
            f"cycle's bill changes by {lowest:+z,.2f} to {highest:+z,.2f}. Usage changes by "
            f"{own['usage_change'] / (today['usage'] or 1.0):+z.1%}"
        )
        if not today["left"]:
            return f"{said}."
        mean, lower, upper = (own[f"left_change{end}"] for end in ("", "_lower", "_upper"))
        return (
            f"{said}, and the number who leave by {mean:+z,.0f} ({lower:+z,.0f} to {upper:+z,.0f}) "
            f"from {today['left']:,.0f}."
        )

    @property
    def _tables(self) -> list[pd.DataFrame]:
        terms = {
            plan.name: [
                *(f"{x:,.10g}" for x in (plan.fee, plan.quota, plan.price)),
                other_terms(plan),
            ]
            for plan in self.plans
        }
        table = pd.DataFrame(terms, ["fee", "quota", "price", "other terms"]).T
        return [table.loc[:, (table != "").any()]]


def share_paying_more(by_customer: pd.DataFrame) -> float:
    changes = by_customer["bill_change"]
    return float((changes > NOTICED * (by_customer["bill"] - changes)).mean())
