"""What a manager needs: revenue today, and the proposals beside it."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_irl.diagnostics.warnings.assumption import ASSUMED
from bayes_irl.diagnostics.warnings.choices import MEASURED, UNKNOWN
from bayes_irl.inference.result import Result
from bayes_irl.pricing.rerating import BANDS, band_of
from bayes_irl.report import numbers
from bayes_irl.report.numbers import Money
from bayes_irl.tariffs.proposal import TODAY

_TOPICS = {
    "response": "how usage responds to price",
    "moves": "who changes plan",
    "churn": "how many customers leave",
    "churn_elasticity": "whether higher bills drive customers away",
    "season": "how usage varies over the year",
}
_REMEDY = re.compile(r" (To|For|If it is)[^.]*(=|--)[^.]*\.")  # a sentence that names an option


@dataclass(frozen=True)
class Decision:
    """`revenue` is by month and plan. Without a `projection`, `refusal` says why there is none."""

    fit: Result
    revenue: pd.DataFrame
    billed_customers: int
    projection: pd.DataFrame | None
    refusal: str = ""

    @cached_property
    def money(self) -> Money:
        return Money(self.fit.usage.currency, 0 if self.revenue["revenue"].sum() >= 1000 else 2)

    @cached_property
    def by_month(self) -> pd.DataFrame:
        """Recorded revenue, with a column for each plan, the largest first."""
        table = self.revenue["revenue"].unstack(fill_value=0.0)
        return table[table.sum().sort_values(ascending=False).index]

    @property
    def projected(self) -> pd.DataFrame:
        assert self.projection is not None
        return self.projection

    @cached_property
    def proposals(self) -> pd.DataFrame:
        """The projection's rows for them, the greatest gain first."""
        if self.projection is None:
            return pd.DataFrame()
        rows = self.projection.drop(TODAY)
        return rows.sort_values("margin_change", ascending=False, kind="stable")

    @property
    def goal(self) -> str:
        return "margin" if self.projected.attrs["unit_cost"] else "revenue"

    @property
    def horizon(self) -> str:
        labels = self.part("by_month", TODAY).index
        if isinstance(labels, pd.PeriodIndex):
            return numbers.months(labels)
        return "the next month" if len(labels) == 1 else f"the next {len(labels)} months"

    @property
    def whom(self) -> str:
        """Those who are projected."""
        about = self.projected.attrs
        joining = f" and {about['newcomers']:,g} newcomers a month" if about["newcomers"] else ""
        return f"today's {about['customers']:,} customer{'s' * (about['customers'] > 1)}{joining}"

    def part(self, name: str, proposal: str) -> pd.DataFrame:
        """A proposal's rows of one of the projection's tables."""
        table = self.projected.attrs[name]
        return table[table.index.get_level_values(0) == proposal].droplevel(0)

    def changes(self, proposal: str) -> str:
        return str(self.projected.attrs["changes"][proposal])

    @cached_property
    def bill_changes(self) -> dict[str, pd.Series]:
        """By proposal, the shares of customers by how far their mean bill falls or rises."""
        bills = self.projected.attrs["by_customer"]["bill"]
        before, shares = bills.loc[TODAY].to_numpy(), {}
        for name in self.proposals.index:
            counts = np.bincount(band_of(bills.loc[name].to_numpy(), before), minlength=len(BANDS))
            shares[name] = pd.Series(counts / len(before), pd.Index([*BANDS], name="bill"))
        return shares

    def pay_more(self, proposal: str) -> float:
        shares = self.bill_changes[proposal]
        return float(shares[shares.index.str.startswith("rises")].sum())

    def moves(self, proposal: str) -> pd.DataFrame:
        """From plan to plan, today and under the proposal, the most changed first."""
        both = {"today": self.part("moves", TODAY), "proposal": self.part("moves", proposal)}
        table = pd.DataFrame({name: rows["customers"] for name, rows in both.items()}).fillna(0.0)
        table = table[table.max(axis=1) >= 0.5]
        return table.iloc[np.argsort(-(table["proposal"] - table["today"]).abs().to_numpy())]

    @cached_property
    def basis(self) -> pd.DataFrame:
        """By topic: whether it is measured, assumed or unknown, and the words for that."""
        table = self.projected.attrs["basis"]
        words = table["words"].str.replace(_REMEDY, "", regex=True)
        return table.assign(words=words).rename(index=_TOPICS)

    @property
    def status(self) -> pd.Series:
        return self.projected.attrs["basis"]["status"]

    @property
    def knows_leaving(self) -> bool:
        """Whether the figures have any effect of a bill on it."""
        return bool(self.status.get("churn_elasticity", UNKNOWN) != UNKNOWN)

    def extra_leavers(self, proposal: str) -> str:
        return f"{self.proposals.loc[proposal, 'left_change']:z,.0f}".replace("-", "−")

    def is_open(self, proposal: str) -> bool:
        """Whether it shows no change only for want of evidence."""
        row = self.proposals.loc[proposal]
        ends = (self.money(row[f"margin_change{end}"]) for end in ("", "_lower", "_upper"))
        return next(ends) == self.money(0) and len(set(ends)) > 1

    def change(self, proposal: str) -> str:
        if self.is_open(proposal):
            return UNKNOWN
        return self.money(self.proposals.loc[proposal, "margin_change"], is_change=True)

    def step(self, proposal: str, name: str) -> str:
        """Of the bridge. One that is nothing only for want of evidence says so."""
        size = self.projected.attrs["bridge"].loc[proposal, name]
        is_open = {
            "usage_response": self.status["response"] == UNKNOWN,
            "moves": self.status["moves"] == UNKNOWN,
            "churn": not self.knows_leaving,
        }
        text = self.money(size, is_change=True)
        return UNKNOWN if is_open.get(name) and text == self.money(0) else text

    def topics(self, status: str) -> list[str]:
        topics = [*self.basis.index[self.basis["status"] == status]]
        if status == ASSUMED:
            topics.append("rivals do nothing")
            if not self.projected.attrs["newcomers"]:
                topics.append("no new customers join")
            if self.goal == "revenue":
                topics.append("usage costs you nothing")
        return topics

    @property
    def rests_on(self) -> dict[str, str]:
        found = {status: self.topics(status) for status in (MEASURED, ASSUMED, UNKNOWN)}
        return {status: "; ".join(topics) or "none of these" for status, topics in found.items()}

    def doubts(self, proposal: str) -> list[str]:
        opening = f"In {proposal!r}: "
        notes = self.projected.attrs["notes"]
        return [note.removeprefix(opening) for note in notes if note.startswith(opening)]

    @property
    def notes(self) -> list[str]:
        """Those of the projection that neither the basis nor a proposal's doubts hold."""
        said = set(self.projected.attrs["basis"]["words"])
        of_proposals = tuple(f"In {name!r}: " for name in self.proposals.index)
        notes = self.projected.attrs["notes"]
        return [note for note in notes if note not in said and not note.startswith(of_proposals)]
