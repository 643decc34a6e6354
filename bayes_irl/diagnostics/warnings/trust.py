"""How far a fit can be trusted, given its checks and its placebo fits."""

from typing import Literal, NamedTuple

import pandas as pd

from bayes_irl.diagnostics.checks import Checks
from bayes_irl.diagnostics.warnings.fit import failures
from bayes_irl.inference.result import Result

Tone = Literal["good", "doubt", "bad", "plain"]

_MOST_FAILURES = 3  # checks that a fit may fail and still describe the data in part
_LEAST_CYCLES = 30  # for the checks to catch most faults
_CLEAR_EFFECT = 1.96  # sds of η above zero
_CLEAR_LEAD = 3  # in log-likelihood, of the real quota over every shifted one
_CLOSE_CALL, _CLEAR_WIN = 0.75, 0.9  # chances that the best plan is so


class Verdict(NamedTuple):
    answer: str
    detail: str
    tone: Tone


def is_too_close_to_call(chance: float) -> bool:
    """From the chance that the plan ranked first is the best."""
    return chance < _CLOSE_CALL


def tone_of_ranking(chance: float, has_notes: bool, checks: Checks) -> Tone:
    if has_notes or chance < _CLEAR_WIN or not checks.passed:
        return "doubt"
    return "good"


def overall_verdict(fit: Result, checks: Checks) -> Verdict:
    """Whether the fit can be trusted, with the gravest reason for doubt."""
    if not fit.converged:
        reasons = "; ".join(failures(fit.diagnostics))
        detail = f"Here {reasons}. Nothing below can be relied on."
        return Verdict("No: it did not converge.", detail, "bad")
    table = checks.table
    failed = table[~table["passed"]]
    if len(failed):
        detail = (
            f"It fails {len(failed)} of {len(table)} checks against the data: "
            f"{', '.join(failed['title']).lower()}. {failed['meaning'].iloc[-1]}"
        )
        if len(failed) > _MOST_FAILURES:
            return Verdict("No: it does not describe these data.", detail, "bad")
        return Verdict("Only in part.", detail, "doubt")
    detail = (
        f"It converged, and cycles simulated from it pass all {len(table)} checks against the data."
    )
    if fit.usage.cycle_count < _LEAST_CYCLES:
        detail += f" With {fit.usage.cycle_count} cycles, though, they would miss most faults."
        return Verdict("There is little to go on.", detail, "doubt")
    if fit.method == "map":
        detail += " But it is a point estimate, with no intervals."
        return Verdict("As a first look only.", detail, "doubt")
    if fit.warnings:
        return Verdict("Yes, within the warnings below.", detail, "doubt")
    return Verdict("Yes.", detail, "good")


def placebo_verdict(table: pd.DataFrame) -> str:
    """Whether the price effect lies at the real quota, from the table that `placebo` returns."""
    real = table.loc[1.0]
    lead = -table["log_likelihood"].drop(1.0).max()
    if not real["eta"] > _CLEAR_EFFECT * real["sd"]:
        return "There is no clear price effect at the real quota, so there is none to locate."
    if lead > _CLEAR_LEAD:
        return "The price effect is where the real quota is: no shifted quota fits nearly as well."
    return "A shifted quota fits about as well or better, so the effect may not be the price's."
