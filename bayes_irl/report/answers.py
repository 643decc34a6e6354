"""The answers that open the report, in plain words."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats
from bayes_irl.diagnostics import cached
from bayes_irl.diagnostics.warnings import fit as fit_warnings
from bayes_irl.diagnostics.warnings.refusals import REFUSALS
from bayes_irl.diagnostics.warnings.trust import (
    Tone,
    is_too_close_to_call,
    overall_verdict,
    tone_of_ranking,
)
from bayes_irl.inference.result import Result, describe
from bayes_irl.pricing.market import Offers
from bayes_irl.usage.state import State


@dataclass(frozen=True)
class Finding:
    question: str
    answer: str
    detail: str
    tone: Tone


def number(value: float, digits: int = 3) -> str:
    if not np.isfinite(value):
        return "–" if np.isnan(value) else "∞"
    return f"{value:,.0f}" if 10**digits <= abs(value) + 0.5 < 1e12 else f"{value + 0:.{digits}g}"


def money(value: float) -> str:
    return f"{value:,.2f}" if np.isfinite(value) else number(value)


def percent(share: float) -> str:
    return f"{share:.0%}" if np.isfinite(share) else number(share)


def with_interval(mean: float, lower: float, upper: float, form: str = "") -> str:
    """Enough digits to tell the ends apart."""
    digits = 3
    if upper > lower:
        digits = int(np.clip(2 + np.log10(abs(mean) / (upper - lower) + 1), 3, 8))
    middle, low, high = (
        f"{x:{form}}" if form and np.isfinite(x) else number(x, digits)
        for x in (mean, lower, upper)
    )
    if np.isnan(lower) or low == high:
        return middle
    return f"{middle} ({low} to {high})"


def trust(fit: Result) -> Finding:
    verdict = overall_verdict(fit, cached.checks(fit))
    return Finding("Can this fit be trusted?", verdict.answer, verdict.detail, verdict.tone)


def price(fit: Result) -> Finding:
    ask = "Do customers respond to price?"
    response = fit.diagnostics.get("price_response", "absent")
    if response in ("absent", "unidentified"):
        why = fit.diagnostics["unidentified"].get("eta", REFUSALS["absent"])
        return Finding(ask, "These data cannot tell.", f"{why[0].upper()}{why[1:]}.", "doubt")
    eta = _described(fit.groups["posterior"]["eta"].to_numpy())
    size = f"Price sensitivity (eta) is {with_interval(*eta)}."
    if response != "positive":
        reason = fit_warnings.about_eta(fit.model, fit.diagnostics)[0]
        return Finding(
            ask,
            "There is no evidence that they do.",
            f"{size} {reason[0].upper()}{reason[1:]}".replace("Eta is", "It is"),
            "doubt",
        )
    if (slow := fit.groups["posterior"].get("throttle_cost")) is not None:
        cost = with_interval(*_described(slow.to_numpy()))
        size += f" Throttling holds usage back as a price of {cost} a unit would."
    return Finding(
        ask,
        "Yes." if fit.converged else "It seems so.",
        f"{_slowdown(fit)}{size}",
        "good" if fit.converged else "doubt",
    )


def _described(draws: Floats) -> tuple[float, float, float]:
    mean, _, lower, upper = describe(draws.reshape(-1, 1), [0]).iloc[0]
    return mean, lower, upper


def _slowdown(fit: Result) -> str:
    """A mid-cycle day with the quota spent, against the same day with no price."""
    days, family = fit.usage.days, fit.family
    priced = days["price"][
        np.isfinite(days["quota_left"]) & days["price"].between(0, np.inf, "neither")
    ]
    if priced.empty:
        return ""
    read = (family.columns | {"days_left"}) - {"throttled"}
    named = fit.usage.state(read).named
    usual = {name: float(np.mean(values)) for name, values in named.items() if name in read}
    prices = np.array([[priced.median()], [0.0]])
    state = State.from_named({**usual, "quota_left": 0.0, "price": prices})
    draws = {name: fit.groups["posterior"][name].to_numpy().ravel() for name in family.names}
    policy = family.policy(draws)
    if not np.isfinite(policy.value(state)).all():
        return ""
    paying, free = policy.day(state, np.array(0.5)).outlook().usage
    fall = with_interval(*_described(1 - paying / free), ".0%")
    return (
        f"Paying {number(priced.median())} a unit, a typical customer uses {fall} less in a day "
        "than if it were free. "
    )


def differences(fit: Result) -> Finding:
    ask = "Do customers differ?"
    if len(fit.usage.customers) < 2:
        return Finding(
            ask, "There is only one.", "Nothing here speaks for any other customer.", "plain"
        )
    found = cached.differences(fit)
    if not found.testable:
        answer = "These data cannot tell."
    elif found.differ:
        answer = "Yes."
    else:
        answer = "Not by more than noise."
    return Finding(ask, answer, found.verdict, "plain")


def plans(fit: Result, table: pd.DataFrame, offers: Sequence[Offers]) -> Finding:
    ask = "Which plan wins?"
    advice = "".join(f" {found.verdict}" for found in offers)
    response = fit.diagnostics.get("price_response", "absent")
    if len(table) > 1 and table["surplus"].notna().any():
        best, dearest = table["rank_surplus"].idxmin(), table["bill"].idxmax()
        chance = table.loc[best, "p_best_surplus"]
        sure = ""
        if chance < 0.99:
            sure = f", with probability {chance:.0%}"
        elif not np.isnan(chance):
            sure = ", with probability over 99%"
        bill = with_interval(*table.loc[dearest, ["bill", "bill_lower", "bill_upper"]])
        detail = (
            f"“{best}” leaves the average customer best off{sure}. “{dearest}” brings the highest "
            f"bill, {bill} a cycle."
        )
        has_notes = bool(table.attrs.get("notes"))
        if has_notes:
            detail += " Read the notes on the plans first."
        answer = (
            "Too close to call." if is_too_close_to_call(chance) else f"For customers, “{best}”."
        )
        tone = tone_of_ranking(chance, has_notes, cached.checks(fit))
        return Finding(ask, answer, detail + advice, tone)
    if response != "positive":
        why = f"It puts no money value on plans and recommends no offer, as {REFUSALS[response]}."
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
    return f"If usage stayed the same, the average bill for a cycle would be {span}. "


def next_steps(fit: Result) -> list[str]:
    table, response = cached.checks(fit).table, fit.diagnostics.get("price_response")
    steps = []
    if not fit.converged:
        steps.append("Fit again with more draws and tuning, or with fewer terms.")
    steps += list(table["remedy"][~table["passed"]].unique())
    pools_several = not fit.model.by and len(fit.usage.customers) > 1
    already_advised = any("`customers`" in step for step in steps)
    if pools_several and cached.differences(fit).differ and not already_advised:
        steps.append("Fit the `customers` model, as customers differ.")
    if fit.method == "map" or fit.diagnostics.get("efficiency", 1) < fit_warnings.MIN_EFFICIENCY:
        steps.append("Fit by `nuts`, for exact intervals.")
    if response == "unidentified":
        steps.append("Bound eta from the plans that customers chose, with `eta_bounds`.")
    elif response and response != "positive":
        steps.append(
            "To measure a response to price, vary the quota or the price among similar customers."
        )
    return steps or [
        "Try the best plan or offer on a small group before the rest: these are predictions, not "
        "results."
    ]
