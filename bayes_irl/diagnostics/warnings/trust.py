"""How far a fit can be trusted, given its checks and its placebo fits."""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.diagnostics.checks import LEAST_CYCLES, Checks
from bayes_irl.diagnostics.warnings.fit import failures
from bayes_irl.diagnostics.warnings.refusals import of_model
from bayes_irl.inference.result import Result

Tone = Literal["good", "doubt", "bad", "plain"]

_MOST_FAILURES = 3  # checks that a fit may fail and still describe the data in part
_MOST_ERROR, _LEAST_COVERAGE = 1.25, 0.8  # of a backtest; the first is over that of repeating
_LEAST_TRIED = 30  # customers, for those to count
_CLEAR_EFFECT = 1.96  # sds of η above zero
_LEAST_SHARE = 0.05  # of customers, for a kind to be there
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


def overall_verdict(fit: Result, checks: Checks, backtest: pd.DataFrame | str) -> Verdict:
    """Whether the fit can be trusted. It leads with the backtest, or with why there is none."""
    answer, detail, tone = _from_the_checks(fit, checks)
    if isinstance(backtest, str):
        return Verdict(
            answer, f"It could not be tried on a cycle that it had not seen. {detail}", tone
        )
    forecast, repeat, count = (
        backtest.loc["forecast"],
        backtest.loc["repeat"],
        backtest.attrs["customers"],
    )
    tried = (
        f"With the last cycle hidden, it forecast each customer's usage in it to within "
        f"{forecast['error']:.0%} on average; repeating the cycle before gave "
        f"{repeat['error']:.0%}. Its 95% intervals held {forecast['coverage']:.0%} of the "
        f"{count:,} customers."
    )
    if forecasts_badly(backtest) and answer.startswith("Yes"):
        answer, tone = "Not for forecasts.", "doubt"
    return Verdict(answer, f"{tried} {detail}", tone)


def forecasts_badly(backtest: pd.DataFrame | str) -> bool:
    if isinstance(backtest, str) or backtest.attrs["customers"] < _LEAST_TRIED:
        return False
    is_worse = backtest.loc["forecast", "error"] > _MOST_ERROR * backtest.loc["repeat", "error"]
    return bool(is_worse or backtest.loc["forecast", "coverage"] < _LEAST_COVERAGE)


def _from_the_checks(fit: Result, checks: Checks) -> Verdict:
    """With the gravest reason for doubt."""
    if not fit.converged:
        reasons = "; ".join(failures(fit.diagnostics))
        detail = f"Here {reasons}. Nothing below can be relied on."
        return Verdict("No: it did not converge.", detail, "bad")
    table, failed = checks.table, checks.failed
    if len(failed):
        detail = (
            f"It fails {len(failed)} of {len(table)} checks against the data: "
            f"{', '.join(failed['title']).lower()}. {failed['meaning'].iloc[-1]}"
        )
        if len(failed) > _MOST_FAILURES or of_model(fit):
            return Verdict("No: it does not describe these data.", detail, "bad")
        return Verdict("Only in part.", detail, "doubt")
    detail = (
        f"It converged, and cycles simulated from it pass all {len(table)} checks against the data."
    )
    if fit.usage.cycle_count < LEAST_CYCLES:
        detail += f" With {fit.usage.cycle_count} cycles, though, they would miss most faults."
        return Verdict("There is little to go on.", detail, "doubt")
    if fit.method == "map":
        detail += " But it is a point estimate, with no intervals."
        return Verdict("As a first look only.", detail, "doubt")
    if fit.warnings:
        return Verdict("Yes, within the warnings below.", detail, "doubt")
    return Verdict("Yes.", detail, "good")


def share_verdict(mean: float, lower: float, upper: float) -> str:
    """From the share of customers who plan."""
    if (mean if np.isnan(lower) else lower) < _LEAST_SHARE:
        return (
            "These data cannot tell."
            if upper > 3 * _LEAST_SHARE
            else "There is no sign that they do."
        )
    return "Yes, most do." if mean > 0.5 else "Yes, some do."


def foresight_verdict(mean: float, lower: float, upper: float) -> str:
    """From the weight of tomorrow."""
    if (mean if np.isnan(lower) else lower) > 0.5:
        return "Yes."
    return "These data cannot tell." if upper > 0.5 else "Hardly."


def placebo_verdict(table: pd.DataFrame) -> str:
    """Whether the price effect lies at the real quota, from the table that `placebo` returns."""
    real = table.loc[1.0]
    lead = -table["log_likelihood"].drop(1.0).max()
    if not real["eta"] > _CLEAR_EFFECT * real["sd"]:
        return "There is no clear price effect at the real quota, so there is none to locate."
    if lead > _CLEAR_LEAD:
        return "The price effect is where the real quota is: no shifted quota fits nearly as well."
    return "A shifted quota fits about as well or better, so the effect may not be the price's."
