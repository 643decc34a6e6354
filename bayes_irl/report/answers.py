"""The answers to the paper's questions, in plain words."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats
from bayes_irl.diagnostics import cached
from bayes_irl.diagnostics.warnings import fit as fit_warnings
from bayes_irl.diagnostics.warnings.assumption import (
    about_the_assumption,
    is_assumed,
    is_contradicted,
)
from bayes_irl.diagnostics.warnings.evidence import rests_on_a_few_dates
from bayes_irl.diagnostics.warnings.planning import finds_planning
from bayes_irl.diagnostics.warnings.refusals import REFUSALS, of_eta, of_model
from bayes_irl.diagnostics.warnings.trust import (
    Tone,
    foresight_verdict,
    is_too_close_to_call,
    overall_verdict,
    share_verdict,
    tone_of_ranking,
)
from bayes_irl.inference.paper.elasticity import slowdown
from bayes_irl.inference.result import Result, describe
from bayes_irl.pricing.market import Offers
from bayes_irl.report.numbers import money, number, with_interval


@dataclass(frozen=True)
class Finding:
    question: str
    answer: str
    detail: str
    tone: Tone


# What these answers say in place of each parameter's name.
_WORDS = {
    "eta": "price sensitivity",
    "mu": "appetite",
    "beta": "satiation",
    "gamma": "the trend within a cycle",
    "kappa": "the pull of quota left on idle days",
}
_IN_A_VERDICT = {"scale": "size", "variation": "day-to-day variation", "idle": "idle days"}
_WAYS = {
    "plans_ahead": "pace their quota",
    "paces_by_rule": "pace it by a rule of thumb",
    "goes_by_alerts": "hold back after an alert",
    "reacts": "react only once they are over it",
    "goes_by_last_bill": "go by their last bill",
    "ignores_price": "ignore the price",
}
_SOURCES = {
    "quota": "what happens at the quota",
    "price changes": "changes of price",
    "packs": "packs",
}


def plainly(text: str, words: Mapping[str, str] = _WORDS) -> str:
    """Without parameters' names, other than in code or in quoted names."""

    def word(match: re.Match[str]) -> str:
        return words.get(match[0].lower(), match[0])

    text = re.sub(r"`[^`]*`|“[^”]*”|(?<!\w)'[^']*'|\w+=?", word, text)
    return re.sub(r"(^|[.?] )([a-z])", lambda match: match[1] + match[2].upper(), text)


def trust(fit: Result) -> Finding:
    verdict = overall_verdict(fit, cached.checks(fit), cached.tested(fit))
    return Finding("Can this fit be trusted?", verdict.answer, verdict.detail, verdict.tone)


def price(fit: Result) -> Finding:
    ask = "Do customers respond to price?"
    response = fit.diagnostics.get("price_response", "absent")
    if is_assumed(fit):
        is_doubted = is_contradicted(fit.diagnostics)
        answer = "It is assumed, against the data." if is_doubted else "It is assumed."
        return Finding(ask, answer, about_the_assumption(fit), "bad" if is_doubted else "doubt")
    if response in ("absent", "unidentified"):
        why = fit.diagnostics["unidentified"].get("eta", REFUSALS["absent"])
        return Finding(ask, "These data cannot tell.", f"{why}.", "doubt")
    if finds_planning(fit.diagnostics):
        why = "They slow down ahead of the quota, which this model cannot measure."
        return Finding(ask, "Yes, but this fit cannot say how much.", why, "doubt")
    if rejection := of_model(fit):
        return Finding(ask, "This fit cannot say.", f"{rejection}.", "doubt")
    size = _fitted_slowdown(fit) or _simulated_slowdown(fit)
    if response != "positive":
        reason = fit_warnings.about_eta(fit)[0]
        answer = "There is no evidence that they do."
        if rests_on_a_few_dates(fit.diagnostics):
            answer = "These data cannot tell."
        return Finding(ask, answer, f"{reason} {_largest_effect(fit)}", "doubt")
    if (slow := fit.groups["posterior"].get("throttle_cost")) is not None:
        cost = with_interval(*_described(slow.to_numpy()))
        size += f"Throttling holds usage back as a price of {cost} a unit would. "
    if sources := fit.diagnostics.get("response", {}).get("sources"):
        size += f"This rests on {' and '.join(_SOURCES[name] for name in sources)}."
    if fit.converged:
        return Finding(ask, "Yes.", size, "good")
    return Finding(ask, "It seems so.", size, "doubt")


def fall(estimate: Mapping[str, float]) -> str:
    """From a fall in log usage and its sd."""
    mean, lower, upper = -np.expm1(-estimate["fall"] - 1.96 * estimate["sd"] * np.array([0, -1, 1]))
    return with_interval(mean, lower, upper, ".1%" if abs(estimate["fall"]) < 0.1 else ".0%")


def _largest_effect(fit: Result) -> str:
    if not (response := fit.diagnostics.get("response")):
        return ""
    return f"The estimated fall in usage at {number(response['price'])} a unit is {fall(response)}."


def _fitted_slowdown(fit: Result) -> str:
    """Empty unless fitting measured the fall in usage and the elasticity."""
    response = fit.diagnostics.get("response")
    if not response or "elasticity" not in fit.groups["posterior"]:
        return ""
    elasticity = with_interval(*_described(fit.groups["posterior"]["elasticity"].to_numpy()), ".2g")
    return (
        f"Paying {number(response['price'])} a unit, a customer who responds to price uses "
        f"{fall(response)} less in a day than if it were free. Over all customers, the elasticity "
        f"of usage that is paid for is {elasticity}. "
    )


def planning(fit: Result) -> Finding | None:
    """None if nobody has a quota to plan for."""
    ask, posterior = "Do customers plan ahead?", fit.groups["posterior"]
    if cached.paced(fit) is None:
        return None
    if finds_planning(fit.diagnostics):
        why = "Usage falls as the chance of running out grows. This model has no planning in it."
        return Finding(ask, "Yes.", why, "bad")
    if "reacts" in posterior:
        ways = {name: posterior[name].to_numpy() for name in _WAYS if name in posterior}
        *most, last = (
            f"{with_interval(*_described(share), '.0%')} {_WAYS[name]}"
            for name, share in ways.items()
        )
        pacing = ways["plans_ahead"] + ways.get("paces_by_rule", 0.0)
        detail = f"{', '.join(most)}, and {last}."
        return Finding(ask, share_verdict(*_described(pacing)), detail, "plain")
    if fit.model.foresight == "fit" and "foresight" in posterior:
        weight = _described(posterior["foresight"].to_numpy())
        detail = f"They give tomorrow {with_interval(*weight, '.0%')} of the weight of today."
        return Finding(ask, foresight_verdict(*weight), detail, "plain")
    if fit.model.foresight not in (0, "fit"):
        return Finding(ask, "This model assumes so.", "It was not estimated.", "plain")
    why = "Usage does not fall with the chance of running out, beyond what made-up quotas show."
    return Finding(ask, "There is no sign that they do.", why, "plain")


def _described(draws: Floats) -> tuple[float, float, float]:
    mean, _, lower, upper = describe(draws.reshape(-1, 1), [0]).iloc[0]
    return mean, lower, upper


def _simulated_slowdown(fit: Result) -> str:
    draws = {name: fit.groups["posterior"][name].to_numpy().ravel() for name in fit.family.names}
    if not (found := slowdown(fit, draws)):
        return "They buy fewer packs the more those cost. " if fit.usage.bought.any() else ""
    less = with_interval(*_described(found.fall), ".0%")
    elasticity = with_interval(*_described(found.elasticity), ".2g")
    return (
        f"Paying {number(found.price)} a unit, a typical customer uses {less} less in a day "
        f"than if it were free. The elasticity of usage that is paid for is {elasticity}. "
    )


def differences(fit: Result) -> Finding:
    ask = "Do customers differ?"
    if len(fit.usage.customers) < 2:
        return Finding(
            ask, "There is only one.", "Nothing here speaks for any other customer.", "plain"
        )
    tested = cached.differences(fit)
    if not tested.testable:
        answer = "These data cannot tell."
    elif tested.differ:
        answer = "Yes."
    else:
        answer = "Not by more than noise."
    return Finding(ask, answer, plainly(tested.verdict, _WORDS | _IN_A_VERDICT), "plain")


def plans(fit: Result, table: pd.DataFrame, offers: Sequence[Offers]) -> Finding:
    ask = "Which plan would serve customers best?"
    advice = "".join(f" {offer.verdict}" for offer in offers)
    if len(table) > 1 and table["surplus"].notna().any():
        best = table["rank_surplus"].idxmin()
        chance = table.loc[best, "p_best_surplus"]
        sure = ""
        if chance < 0.99:
            sure = f", with probability {chance:.0%}"
        elif not np.isnan(chance):
            sure = ", with probability over 99%"
        detail = (
            f"If everyone had to be on one plan, “{best}” would leave the average customer best "
            f"off{sure}. That says nothing of what a line-up would earn."
        )
        if is_assumed(fit):
            detail += " It rests on the assumed response."
        has_notes = bool(table.attrs.get("notes"))
        if has_notes:
            detail += " Read the notes on the plans first."
        answer = "Too close to call." if is_too_close_to_call(chance) else f"“{best}”."
        tone = tone_of_ranking(chance, has_notes, cached.checks(fit))
        return Finding(ask, answer, detail + advice, tone)
    if (refusal := of_model(fit) or of_eta(fit)) and table["surplus"].isna().all():
        why = f"It puts no money value on plans and recommends no offer, as {refusal}."
        return Finding(ask, "This fit cannot say.", f"{_rerated(table)}{why}", "doubt")
    if len(table) > 1:
        why = "The notes on the plans say why no value is put on them."
        return Finding(ask, "This fit cannot say.", f"{_rerated(table)}{why}{advice}", "doubt")
    more = advice.strip() or "Give the report some plans to see what each would do."
    return Finding(ask, "No plans were compared.", f"{_rerated(table)}{more}", "plain")


def _rerated(table: pd.DataFrame) -> str:
    bills = table.get("rerated_bill", pd.Series()).dropna().sort_values()
    if bills.empty:
        return ""
    ends = [f"{money(bill)} on “{name}”" for name, bill in bills.iloc[[0, -1]].items()]
    span = ends[0] if len(bills) == 1 else f"from {ends[0]} to {ends[1]}"
    return f"With everyone on one plan and the same usage, a cycle's mean bill would be {span}. "


def next_steps(fit: Result) -> list[str]:
    failed, response = cached.checks(fit).failed, fit.diagnostics.get("price_response")
    steps = []
    if not fit.converged:
        steps.append("Fit again with more draws and tuning, or with fewer terms.")
    steps += list(failed["remedy"].unique())
    pools_several = not fit.model.by and len(fit.usage.customers) > 1
    already_advised = any("`real`" in step for step in steps)
    if finds_planning(fit.diagnostics) and not already_advised:
        steps.append("Fit the `real` model, which allows for planning.")
    elif pools_several and cached.differences(fit).differ and not already_advised:
        steps.append("Fit the `real` model, as customers differ.")
    if fit.method == "map" or fit.diagnostics.get("efficiency", 1) < fit_warnings.MIN_EFFICIENCY:
        steps.append("Fit by `nuts`, for exact intervals.")
    if response == "unidentified":
        steps.append(
            "Assume a response with `elasticity=`, or bound it from the plans that customers "
            "chose, with `eta_bounds`."
        )
    elif response and response != "positive":
        steps.append(
            "To measure a response to price, vary the quota or the price among similar customers."
        )
    return steps or [
        "Try a proposal on a few customers first, with `design-trial`: these are predictions, not "
        "results."
    ]
