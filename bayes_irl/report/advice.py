"""Which proposal to take, and how sure that is, in a few sentences."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from bayes_irl.diagnostics import cached
from bayes_irl.diagnostics.warnings.assumption import ASSUMED, is_contradicted
from bayes_irl.diagnostics.warnings.choices import UNKNOWN
from bayes_irl.diagnostics.warnings.trust import Verdict, forecasts_badly, overall_verdict
from bayes_irl.display import chance
from bayes_irl.report import numbers
from bayes_irl.report.decision import Decision
from bayes_irl.report.numbers import Money
from bayes_irl.tariffs.proposal import TODAY

_SAFE = 0.1  # the greatest chance of a loss at which a proposal is advised without a trial


@dataclass(frozen=True)
class Advice:
    decision: Decision

    @property
    def _money(self) -> Money:
        return self.decision.money

    @property
    def _proposals(self) -> pd.DataFrame:
        return self.decision.proposals

    @cached_property
    def verdict(self) -> Verdict:
        if self.decision.projection is None:
            total, span = (
                self.decision.by_month.sum().sum(),
                numbers.months(self.decision.by_month.index),
            )
            return Verdict(
                f"Revenue was {self._money(total)} in {span}.", self.decision.refusal, "plain"
            )
        advice = self._advice() if len(self._proposals) else self._outlook()
        if objection := self._objection():
            detail = f"{objection} For what they are worth: {advice.answer} {advice.detail}"
            return Verdict("Do not decide on these figures.", detail, "bad")
        return advice

    def _objection(self) -> str | None:
        fit = self.decision.fit
        if not fit.converged:
            return "The calculation did not settle on an answer."
        if overall_verdict(fit, cached.checks(fit), cached.tested(fit)).tone == "bad":
            return "The model does not describe these customers' usage."
        if is_contradicted(fit.diagnostics):
            return "The data contradict the response to price that was assumed."
        return None

    def _outlook(self) -> Verdict:
        today = self.decision.projected.loc[TODAY]
        answer = (
            f"On today's plans, expect about {self._money.roughly(today['revenue'])} in "
            f"{self.decision.horizon}."
        )
        detail = (
            f"That is the revenue from {self.decision.whom}. It is 95% likely to lie between "
            f"{self._ends(today, 'revenue')}. No proposal was given to set against it."
        )
        return Verdict(answer, detail, "plain")

    @cached_property
    def best(self) -> str | None:
        """The greatest of the safe gains, else the greatest gain, if there is any."""
        if self._proposals.empty:
            return None
        is_gain = self._proposals["margin_change"].round(self._money.places) > 0
        gains = self._proposals.index[is_gain]
        safe = [name for name in gains if not self._risk(name)]
        return next(iter([*safe, *gains]), None)

    def _risk(self, proposal: str) -> str | None:
        """Why an expected gain is not a safe one."""
        if self._proposals.loc[proposal, "probability_of_loss"] > _SAFE:
            return "it may well lose money"
        if self.decision.part("by_month", proposal)["margin_change"].iloc[-1] < 0:
            return "by the last month it earns less than today's plans"
        return None

    def _advice(self) -> Verdict:
        if (name := self.best) is None:
            nearest = self._proposals.index[0]
            detail = f"No proposal is expected to earn more. “{nearest}” comes nearest."
            return Verdict("Keep today's plans.", f"{detail} {self._gain(nearest)}", "plain")
        said = [*filter(None, (self._gain(name), self._cost(name), self._rival(name)))]
        if risk := self._risk(name):
            said.insert(0, f"It has the greatest expected gain, but {risk}.")
            answer = f"No proposal is a safe gain. Try “{name}” on a few customers first."
            return Verdict(answer, " ".join(said), "doubt")
        if conditions := [*self._conditions(name)]:
            clauses, reasons = zip(*conditions, strict=True)
            return Verdict(f"Take “{name}”, if {clauses[0]}.", " ".join([*said, *reasons]), "doubt")
        return Verdict(f"Take “{name}”.", " ".join(said), "good")

    def _conditions(self, proposal: str) -> Iterator[tuple[str, str]]:
        """What the chance of a loss leaves out: each as a clause, and as a sentence."""
        status, fit, by_trial = self.decision.status, self.decision.fit, "a trial bears it out"
        if status["churn"] == UNKNOWN and self.decision.pay_more(proposal):
            share = self._proposals.loc[proposal, "break_even_churn"]
            reason = (
                f"Nobody left on record, so this counts on all staying. If {share:.1%} of them "
                "left, the gain would be gone."
            )
            yield "customers will not leave over it", reason
        if status["response"] == ASSUMED:
            yield "the assumed response to price is right", "The response was not measured."
        if self.decision.doubts(proposal):
            yield by_trial, "It has terms beyond those that customers have had."
        if not cached.checks(fit).passed or forecasts_badly(cached.tested(fit)):
            yield by_trial, "The model fails some of its tests on these data."
        if fit.method == "map":
            yield "a fuller fit agrees", "This quick fit understates how unsure its figures are."

    def _ends(self, row: pd.Series, figure: str) -> str:
        is_change = figure.endswith("_change")
        ends = (self._money.roughly(row[figure + end], is_change) for end in ("_lower", "_upper"))
        return " and ".join(ends)

    def _gain(self, proposal: str) -> str:
        row, today = self._proposals.loc[proposal], self.decision.projected.loc[TODAY, "margin"]
        change = row["margin_change"]
        share = f" ({abs(change) / today:.1%})" if today > 0 else ""
        expected = (
            f"It should {'raise' if change > 0 else 'lower'} {self.decision.goal} by about "
            f"{self._money.roughly(abs(change))}{share} in {self.decision.horizon}."
        )
        if self.decision.is_open(proposal):
            expected = "The record cannot show what it would do, so it needs a trial."
        if self._money(row["margin_change_lower"]) == self._money(row["margin_change_upper"]):
            return f"{expected} That is plain arithmetic, if customers do just as they do today."
        return (
            f"{expected} The change is 95% likely to lie between "
            f"{self._ends(row, 'margin_change')}, and the chance of a loss is "
            f"{in_words(row['probability_of_loss'])}."
        )

    def _cost(self, proposal: str) -> str:
        """To the customers."""
        share = self.decision.pay_more(proposal)
        said = f"{share:.0%} of customers would pay more"
        if share in (0, 1):
            said = f"{'Everybody' if share else 'Nobody'} would pay more"
        if self.decision.knows_leaving and (
            leavers := round(self._proposals.loc[proposal, "left_change"])
        ):
            said += f", and about {abs(leavers):,} {'more' if leavers > 0 else 'fewer'} would leave"
        elif share and self.decision.status.get("churn_elasticity") == UNKNOWN:
            said += ". The figure counts on none leaving over that; the range allows that some do"
        return f"{said}."

    def _rival(self, proposal: str) -> str:
        others = self._proposals.drop(proposal)
        if others.empty:
            return ""
        name, rival, row = others.index[0], others.iloc[0], self._proposals.loc[proposal]
        if rival["margin_change"] > row["margin_change"]:
            return f"“{name}” is expected to earn more, but {self._risk(name)}."
        if rival["margin_change"] > 0 and rival["margin_change_upper"] > row["margin_change_lower"]:
            return f"“{name}” is near enough that it might do better."
        return ""


def in_words(probability: float) -> str:
    return chance(probability).replace("<", "under ").replace(">", "over ")
