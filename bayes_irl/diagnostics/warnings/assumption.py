"""What is said of a response to price that the user gave, and the data did not."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bayes_irl.diagnostics.warnings.evidence import rests_on_a_few_dates
from bayes_irl.inference.methods import estimator_of
from bayes_irl.inference.result import Result

ASSUMED = "assumed"  # a verdict on the response, and the column that marks it in a table


def is_assumed(fit: Result) -> bool:
    return bool(fit.diagnostics.get("price_response") == ASSUMED)


def span(ends: Iterable[float], form: str = ".2g") -> str:
    low, high = (f"{end + 0:{form}}" for end in sorted(ends))
    return low if low == high else f"{low} to {high}"


def is_contradicted(diagnostics: Mapping[str, Any]) -> bool:
    """Whether the assumed elasticity lies wholly outside the data's 95% interval."""
    assumed = diagnostics.get(ASSUMED, {})
    if not assumed.get("measured") or rests_on_a_few_dates(diagnostics):
        return False
    (lower, upper), (least, most) = assumed["elasticity"], assumed["measured"]
    return bool(upper < least or lower > most)


def about_the_assumption(fit: Result) -> str:
    assumed = fit.diagnostics.get(ASSUMED)
    if not assumed:
        eta = float(fit.groups["posterior"]["eta"].mean())
        return (
            "The response to price is assumed, not measured: your prior decides it, more than the "
            f"data do. It gives {implied(fit, eta, eta)}."
        )
    said = (
        "The response to price is assumed, not measured: an elasticity of "
        f"{span(assumed['elasticity'], '.3g')}."
    )
    if not assumed["measured"] or rests_on_a_few_dates(fit.diagnostics):
        return f"{said} These data cannot test it."
    verdict = "contradict it" if is_contradicted(fit.diagnostics) else "allow it"
    return f"{said} The data {verdict}: by themselves they give {span(assumed['measured'])}."


def about_a_given_eta(fit: Result, lower: float, upper: float) -> str:
    return f"The response to price is assumed, not measured: {implied(fit, lower, upper)}."


def implied(fit: Result, lower: float, upper: float) -> str:
    """A range of η with its elasticity, as a phrase."""
    said = f"an eta of {span([lower, upper], '.3g')}"
    ends = estimator_of(fit.model).elasticity(fit, np.array([lower, upper]))
    if not np.isfinite(ends).all():
        return said
    return f"{said}, which implies an elasticity of {span(ends)}"
