"""What a manager needs: revenue today, the proposals beside it, and which to take."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_irl.diagnostics import cached
from bayes_irl.diagnostics.warnings.assumption import ASSUMED, is_contradicted
from bayes_irl.diagnostics.warnings.choices import MEASURED, UNKNOWN
from bayes_irl.diagnostics.warnings.trust import Verdict, overall_verdict
from bayes_irl.display import chance
from bayes_irl.inference.result import Result
from bayes_irl.pricing.rerating import BANDS, band_of
from bayes_irl.report import numbers
from bayes_irl.report.numbers import Money
from bayes_irl.tariffs.proposal import TODAY

_SAFE = 0.1  # the greatest chance of a loss at which a proposal is advised without a trial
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
    def _projected(self) -> pd.DataFrame:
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
        return "margin" if self._projected.attrs["unit_cost"] else "revenue"

    @property
    def horizon(self) -> str:
        labels = self.part("by_month", TODAY).index
        if isinstance(labels, pd.PeriodIndex):
            return numbers.months(labels)
        return f"the next {len(labels)} months"

    @property
    def whom(self) -> str:
        """Those who are projected."""
        about = self._projected.attrs
        joining = f" and {about['newcomers']:,g} newcomers a month" if about["newcomers"] else ""
        return f"today's {about['customers']:,} customer{'s' * (about['customers'] > 1)}{joining}"

    def part(self, name: str, proposal: str) -> pd.DataFrame:
        """A proposal's rows of one of the projection's tables."""
        table = self._projected.attrs[name]
        return table[table.index.get_level_values(0) == proposal].droplevel(0)

    def changes(self, proposal: str) -> str:
        return str(self._projected.attrs["changes"].loc[proposal, "words"])

    def bill_changes(self, proposal: str) -> pd.Series:
        """The shares of customers, by how far their mean bill falls or rises."""
        customers = self.part("by_customer", proposal)
        before = self.part("by_customer", TODAY)["bill"].to_numpy()
        counts = np.bincount(band_of(customers["bill"].to_numpy(), before), minlength=len(BANDS))
        return pd.Series(counts / len(customers), pd.Index([*BANDS], name="bill"))

    def pay_more(self, proposal: str) -> float:
        shares = self.bill_changes(proposal)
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
        table = self._projected.attrs["basis"]
        words = table["words"].str.replace(_REMEDY, "", regex=True)
        return table.assign(words=words).rename(index=_TOPICS)

    @property
    def _status(self) -> pd.Series:
        return self._projected.attrs["basis"]["status"]

    @property
    def knows_leaving(self) -> bool:
        """Whether the figures have any effect of a bill on it."""
        return bool(self._status.get("churn_elasticity", UNKNOWN) != UNKNOWN)

    def extra_leavers(self, proposal: str) -> str:
        return f"{self.proposals.loc[proposal, 'left_change']:z,.0f}".replace("-", "−")

    def step(self, proposal: str, name: str) -> str:
        """Of the bridge. One that is nothing only for want of evidence says so."""
        size = self._projected.attrs["bridge"].loc[proposal, name]
        is_open = {
            "usage_response": self._status["response"] == UNKNOWN,
            "moves": self._status["moves"] == UNKNOWN,
            "churn": not self.knows_leaving,
        }
        text = self.money(size, is_change=True)
        return UNKNOWN if is_open.get(name) and text == self.money(0) else text

    def topics(self, status: str) -> list[str]:
        topics = [*self.basis.index[self.basis["status"] == status]]
        if status == ASSUMED:
            topics.append("rivals do nothing")
            if not self._projected.attrs["newcomers"]:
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
        notes = self._projected.attrs["notes"]
        return [note.removeprefix(opening) for note in notes if note.startswith(opening)]

    @property
    def notes(self) -> list[str]:
        """Those of the projection that neither the basis nor a proposal's doubts hold."""
        said = set(self._projected.attrs["basis"]["words"])
        of_proposals = tuple(f"In {name!r}: " for name in self.proposals.index)
        notes = self._projected.attrs["notes"]
        return [note for note in notes if note not in said and not note.startswith(of_proposals)]

    @cached_property
    def verdict(self) -> Verdict:
        if self.projection is None:
            total, span = self.by_month.sum().sum(), numbers.months(self.by_month.index)
            return Verdict(f"Revenue was {self.money(total)} in {span}.", self.refusal, "plain")
        advice = self._advice() if len(self.proposals) else self._outlook()
        if objection := self._objection():
            detail = f"{objection} For what they are worth: {advice.answer} {advice.detail}"
            return Verdict("Do not decide on these figures.", detail, "bad")
        return advice

    def _objection(self) -> str | None:
        fit = self.fit
        if not fit.converged:
            return "The calculation did not settle on an answer."
        if overall_verdict(fit, cached.checks(fit), cached.tested(fit)).tone == "bad":
            return "The model does not describe these customers' usage."
        if is_contradicted(fit.diagnostics):
            return "The data contradict the response to price that was assumed."
        return None

    def _outlook(self) -> Verdict:
        today = self._projected.loc[TODAY]
        answer = (
            f"On today's plans, expect about {self.money.roughly(today['revenue'])} in "
            f"{self.horizon}."
        )
        detail = (
            f"That is the revenue from {self.whom}. It is 95% likely to lie between "
            f"{self._ends(today, 'revenue')}. No proposal was given to set against it."
        )
        return Verdict(answer, detail, "plain")

    @cached_property
    def best(self) -> str | None:
        """The greatest of the safe gains, else the greatest gain, if there is any."""
        if self.proposals.empty:
            return None
        gains = self.proposals.index[self.proposals["margin_change"] > 0]
        safe = [name for name in gains if not self._risk(name)]
        return next(iter([*safe, *gains]), None)

    def _risk(self, proposal: str) -> str | None:
        """Why an expected gain is not a safe one."""
        if self.proposals.loc[proposal, "probability_of_loss"] > _SAFE:
            return "it may well lose money"
        if self.part("by_month", proposal)["margin_change"].iloc[-1] < 0:
            return "by the last month it earns less than today's plans"
        return None

    def _advice(self) -> Verdict:
        if (name := self.best) is None:
            nearest = self.proposals.index[0]
            detail = f"No proposal is expected to earn more. “{nearest}” comes nearest."
            return Verdict("Keep today's plans.", f"{detail} {self._gain(nearest)}", "plain")
        said = [*filter(None, (self._gain(name), self._cost(name), self._rival(name)))]
        if risk := self._risk(name):
            said.insert(0, f"It has the greatest expected gain, but {risk}.")
            answer = f"No proposal is a safe gain. Try “{name}” on a few customers first."
            return Verdict(answer, " ".join(said), "doubt")
        if condition := self._condition(name):
            clause, reason = condition
            return Verdict(f"Take “{name}”, if {clause}.", " ".join([*said, reason]), "doubt")
        return Verdict(f"Take “{name}”.", " ".join(said), "good")

    def _condition(self, proposal: str) -> tuple[str, str] | None:
        """What the chance of a loss leaves out: as a clause, and as a sentence."""
        status = self._status
        if status["churn"] == UNKNOWN and self.pay_more(proposal):
            share = self.proposals.loc[proposal, "break_even_churn"]
            return "customers will not leave over it", (
                f"Nobody left on record, so this counts on all staying. If {share:.1%} of them "
                "left, the gain would be gone."
            )
        if status["response"] == ASSUMED:
            return "the assumed response to price is right", "That response was not measured."
        if self.doubts(proposal):
            return "a trial bears it out", "It has terms beyond those that customers have had."
        if self.fit.method == "map":
            return "a fuller fit agrees", "This quick fit understates how unsure its figures are."
        return None

    def _ends(self, row: pd.Series, figure: str) -> str:
        is_change = figure.endswith("_change")
        ends = (self.money.roughly(row[figure + end], is_change) for end in ("_lower", "_upper"))
        return " and ".join(ends)

    def _gain(self, proposal: str) -> str:
        row, today = self.proposals.loc[proposal], self._projected.loc[TODAY, "margin"]
        change = row["margin_change"]
        share = f" ({abs(change) / today:.1%})" if today > 0 else ""
        return (
            f"It should {'raise' if change > 0 else 'lower'} {self.goal} by about "
            f"{self.money.roughly(abs(change))}{share} in {self.horizon}. The change is 95% likely "
            f"to lie between {self._ends(row, 'margin_change')}, and the chance of a loss is "
            f"{in_words(row['probability_of_loss'])}."
        )

    def _cost(self, proposal: str) -> str:
        """To the customers."""
        share = self.pay_more(proposal)
        said = f"{share:.0%} of customers would pay more"
        if share in (0, 1):
            said = f"{'Everybody' if share else 'Nobody'} would pay more"
        if self.knows_leaving and (leavers := round(self.proposals.loc[proposal, "left_change"])):
            said += f", and about {abs(leavers):,} {'more' if leavers > 0 else 'fewer'} would leave"
        elif share and self._status.get("churn_elasticity") == UNKNOWN:
            said += ". The figure counts on none leaving over that; the range allows that some do"
        return f"{said}."

    def _rival(self, proposal: str) -> str:
        others = self.proposals.drop(proposal)
        if others.empty:
            return ""
        name, rival, row = others.index[0], others.iloc[0], self.proposals.loc[proposal]
        if rival["margin_change"] > row["margin_change"]:
            return f"“{name}” is expected to earn more, but {self._risk(name)}."
        if rival["margin_change"] > 0 and rival["margin_change_upper"] > row["margin_change_lower"]:
            return f"“{name}” is near enough that it might do better."
        return ""


def in_words(probability: float) -> str:
    return chance(probability).replace("<", "under ").replace(">", "over ")
