"""What a reader must be told about a fit, in plain words."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_irl.diagnostics.warnings.assumption import ASSUMED, about_the_assumption, is_assumed
from bayes_irl.diagnostics.warnings.evidence import about_the_evidence, rests_on_a_few_dates
from bayes_irl.diagnostics.warnings.planning import finds_planning
from bayes_irl.errors import listed
from bayes_irl.inference.methods import estimator_of
from bayes_irl.inference.result import (
    MAX_DIVERGENT,
    MAX_ERROR,
    MAX_R_HAT,
    MIN_EFFICIENCY,
    MIN_ESS,
    Result,
    describe,
    flat,
)
from bayes_irl.policy.real.coefficients import WEEKDAYS
from bayes_irl.usage.price_changes import price_changes

SET_APART = "The model cannot describe the usage of"
UNSETTLED = "These estimates were still moving when the search stopped:"
_NO_RESPONSE = "Do not price from this fit's estimate of it."
_MAX_UNCERTAIN_SHARE = 0.05  # of days, on which the quota left is an estimate
_MAX_FALSE_SHARE = 0.5  # of η, that a made-up quota may also show
_LEAST_CUSTOMERS, _LEAST_CYCLES = 6, 20  # who pay for more, for η to be credible
MAX_INFLATION = 1.5  # with 30 clusters, chance alone exceeds it about once in 10,000


def judged(result: Result) -> Result:
    """With its verdicts."""
    spec, usage, posterior = result.model, result.usage, result.groups["posterior"]
    diagnostics = dict(result.diagnostics)
    if (changes := price_changes(usage)).dates:
        has_quota = any(0 < plan.quota < np.inf for plan in usage.charged_plans)
        diagnostics["price_changes"] = changes._asdict() | {"has_other_evidence": has_quota}
    eta = diagnostics.pop("eta", None)
    if "eta" in spec.names:
        if eta is None or result.method == "nuts":
            eta = describe(flat(posterior["eta"])[:, None], [0]).loc[0, ["lower", "mean", "upper"]]
        diagnostics["price_response"] = price_response(eta, diagnostics)
        if diagnostics["price_response"] == "positive" and _is_decided_by_a_prior(result, eta):
            diagnostics["price_response"] = ASSUMED
    known = set(spec.names) - set(diagnostics["unidentified"])
    if "throttle" in known and diagnostics.get("price_response") == "positive":
        posterior = posterior.assign(throttle_cost=estimator_of(spec).throttle_cost(posterior))
    groups = {**result.groups, "posterior": posterior}
    result = replace(result, diagnostics=diagnostics, groups=groups)
    return replace(
        result, converged=not failures(diagnostics), warnings=tuple(fit_warnings(result))
    )


def _is_decided_by_a_prior(result: Result, interval: Iterable[float]) -> bool:
    """Whether the user's prior on the response has more of its precision than the data have."""
    lower, mean, upper = interval
    posterior = result.groups["posterior"]
    for name, (_, sd) in result.model.priors.items():
        if name in ("eta", "sensitivity"):
            in_eta = sd * mean / float(posterior[name].mean())
            if ((upper - lower) / 3.92) ** 2 > in_eta**2 / 2:
                return True
    return False


def price_response(interval: Iterable[float], diagnostics: Mapping[str, Any]) -> str:
    """positive, confounded, unclear, negative or unidentified, from η's lower, mean and upper."""
    lower, mean, upper = interval
    if "eta" in diagnostics["unidentified"]:
        return "unidentified"
    widen = diagnostics["inflation"].get("eta", 1.0)
    widen = widen if widen > MAX_INFLATION else 1.0
    if mean + widen * (lower - mean) > 0:
        if is_a_handful(diagnostics):
            return "unclear"
        if rests_on_a_few_dates(diagnostics):
            return "confounded"
        if mean < math.hypot(mean - lower, 1.96 * diagnostics.get("allowance", 0.0)):
            return "confounded"
        false = [p["eta"] for p in diagnostics["placebo"] if p["eta"] > 3 * widen * p["sd"]]
        return "confounded" if max(false, default=0) > _MAX_FALSE_SHARE * mean else "positive"
    return "negative" if mean + widen * (upper - mean) < 0 else "unclear"


def is_too_narrow(fit: Result) -> bool:
    """Whether customers or cycles differ more than the model allows."""
    return bool(max(fit.diagnostics["inflation"].values(), default=1) > MAX_INFLATION)


def is_a_handful(diagnostics: Mapping[str, Any]) -> bool:
    """Whether too few have paid for more to show a response. One customer can show their own."""
    if not (paying := diagnostics.get("paying")):
        return False
    few_customers = paying["customers"] < _LEAST_CUSTOMERS and paying["out_of"] > 1
    return bool(few_customers or paying["cycles"] < _LEAST_CYCLES)


def failures(diagnostics: Mapping[str, Any]) -> list[str]:
    """The convergence checks that a fit fails."""
    found = []
    if not diagnostics.get("mode_found", True):
        found.append("the search for the optimum stopped short")
    if "r_hat" in diagnostics:
        if np.isnan(diagnostics["r_hat"]):
            found.append("R-hat is undefined (it needs two chains that both move)")
        elif diagnostics["r_hat"] > MAX_R_HAT:
            found.append(f"R-hat is {diagnostics['r_hat']:.3f} (it should be at most {MAX_R_HAT})")
        if not diagnostics["ess"] >= MIN_ESS:
            found.append(f"there are {diagnostics['ess']:.0f} effective draws (it needs {MIN_ESS})")
        if not diagnostics["divergences"] < MAX_DIVERGENT * diagnostics["draws"]:
            found.append(
                f"{diagnostics['divergences']:,} of {diagnostics['draws']:,} draws diverged"
            )
    return found


def fit_warnings(result: Result) -> list[str]:
    spec, usage, diagnostics = result.model, result.usage, result.diagnostics
    said = []
    if failed := failures(diagnostics):
        remedy = "more draws and tuning, " if "r_hat" in diagnostics else ""
        said.append(
            f"The fit did not converge: {'; '.join(failed)}. Do not rely on its numbers. "
            f"Try {remedy}tighter priors or fewer terms."
        )
    if moving := diagnostics.get("unsettled"):
        said.append(f"{UNSETTLED} {listed(moving)}.")
    if diagnostics["set_apart"]:
        said.append(about_set_apart(diagnostics["set_apart"], True, ASSUMED in diagnostics))
    if diagnostics.get("efficiency", 1) < MIN_EFFICIENCY:
        said.append(
            "The Laplace approximation is poor here: its draws are worth "
            f"{diagnostics['efficiency']:.0%} of exact ones. Use the nuts method."
        )
    elif diagnostics.get("price_error", 0) > MAX_ERROR:
        said.append(
            "The Laplace approximation may misplace the response to price by "
            f"{diagnostics['price_error']:.1f} posterior sds. The nuts method is exact."
        )
    by_reason: dict[str, list[str]] = {}
    for name, reason in diagnostics["unidentified"].items():
        by_reason.setdefault(reason, []).append(name)
    said += [_about_unidentified(result, names, reason) for reason, names in by_reason.items()]
    if diagnostics["beta_at_boundary"] and all(term.on != "tail" for term in spec.all_terms):
        said.append(
            "beta is on or near its boundary, where usage is exponential and as variable as this "
            "model allows (a coefficient of variation of 1). The data may well vary more, as when "
            "customers of different sizes are pooled. Then the model understates heavy days, and "
            "beta does not measure satiation. The `real` model allows for heavy days."
        )
    said += about_eta(result)
    said += about_the_evidence(
        diagnostics, has_calendar="date_effect" in result.groups["posterior"]
    )
    if finds_planning(diagnostics):
        said.append(
            "Customers slow down as the chance of running out grows, so they plan ahead, and this "
            "model does not. It would miss most of their response, so it gives no money figures. "
            "Fit the `real` model."
        )
    if wide := {k: v for k, v in diagnostics["inflation"].items() if v > MAX_INFLATION}:
        factors = ", ".join(f"{v:.1f}× for {k}" for k, v in wide.items())
        said.append(
            "The intervals are too narrow: customers or cycles differ more than this model "
            f"allows. Widen them by about {factors}. Such differences can bias the estimates too, "
            f"eta above all. {_another_model(result, 'allows for them')}".rstrip()
        )
    share = usage.account.get("uncertain_days", 0) / usage.census.days
    if share > _MAX_UNCERTAIN_SHARE:
        said.append(
            f"On {share:.0%} of days the quota left is an estimate, as earlier days of the "
            "cycle are missing. Those near the quota's end were left out, but eta may still be too "
            "low, above all for customers who plan. Compare with --uncertain drop, or use "
            "--missing zero if a day without a row had no usage."
        )
    if diagnostics.get("from_sample"):
        said.append(
            f"The population was estimated from a random {len(usage.customers):,} of the "
            f"{usage.census.customers:,} customers. `apply` then estimates each of them."
        )
    return said


def _about_unidentified(fit: Result, names: list[str], reason: str) -> str:
    listing = "the weekdays" if tuple(names) == WEEKDAYS else " and ".join(names)
    said, them = f"The data cannot identify {listing}: {reason}.", "them" if names[1:] else "it"
    left_out = fit.diagnostics.get("left_out", ())
    if names == ["eta"] and "sensitivity" in left_out:
        return f"{said} No response is estimated. To assume one, pass elasticity= (--elasticity)."
    if names[0] in left_out:
        return f"{said} The fit leaves {them} at 0."
    return f"{said} What is reported for {them} rests on the prior, so draw no conclusion from it."


def about_set_apart(reasons: Mapping[str, str], by_name: bool, respond: bool = False) -> str:
    """They `respond` to price only where that is assumed of everyone."""
    by_reason: dict[str, list[str]] = {}
    for customer, reason in reasons.items():
        by_reason.setdefault(reason, []).append(repr(customer))
    kinds = "; ".join(
        f"{reason} ({listed(ids) if by_name else format(len(ids), ',')})"
        for reason, ids in by_reason.items()
    )
    stays = "" if respond else ", and on other plans their usage is taken to stay the same"
    return (
        f"{SET_APART} {len(reasons):,} of the customers: {kinds}. They do not count towards the "
        f"population's estimates{stays}. Check their meters."
    )


def without_ids(warnings: Iterable[str], diagnostics: Mapping[str, Any]) -> list[str]:
    """A fit's warnings for a report, which is passed on and so names no customer."""
    said = [text for text in warnings if not text.startswith((SET_APART, UNSETTLED))]
    if reasons := diagnostics.get("set_apart"):
        said.append(about_set_apart(reasons, False, ASSUMED in diagnostics))
    return said


def _another_model(fit: Result, gain: str) -> str:
    return f"The `{fit.family.fallback}` model {gain}. " if fit.family.fallback else ""


def about_eta(fit: Result) -> list[str]:
    spec, diagnostics = fit.model, fit.diagnostics
    response = diagnostics.get("price_response")
    if is_assumed(fit):
        return [about_the_assumption(fit)]
    beyond = " beyond the reference's" if spec.spliced else ""
    if response == "negative":
        return [
            f"eta is negative, so there is no evidence of a price response{beyond}. Taken at face "
            "value, customers would like paying; more likely, those who pass the quota are heavy "
            f"users anyway. {_NO_RESPONSE}"
        ]
    if response == "confounded" and rests_on_a_few_dates(diagnostics):
        return [
            "eta is positive, but not credibly so: it rests on a few changes of price that hit "
            f"everybody at once. {_NO_RESPONSE}"
        ]
    if response == "confounded":
        remedy = _another_model(fit, "allows for drift and for pacing")
        return [
            "eta is positive, but not credibly so: the model finds effects of much the same size "
            "at quotas that nobody has, so this may be drift and not a response to price. "
            f"{remedy}{_NO_RESPONSE}"
        ]
    if response == "unclear" and is_a_handful(diagnostics):
        paying = diagnostics["paying"]
        return [
            f"eta is not credibly positive, so there is no evidence of a price response{beyond}. "
            f"Only {paying['customers']:,} of the customers paid for more than their quota, in "
            f"{paying['cycles']:,} cycles, and it takes {_LEAST_CUSTOMERS} customers and "
            f"{_LEAST_CYCLES} cycles to tell a response from chance. {_NO_RESPONSE}"
        ]
    if response == "unclear":
        return [
            "The sign of eta is uncertain: it is not credibly positive, so there is no evidence of "
            f"a price response{beyond}. {_NO_RESPONSE}"
        ]
    return []


def about_compression(diagnostics: Mapping[str, Any]) -> list[str]:
    if not (found := diagnostics.get("compression")):
        return []
    if "reason" in found:
        return [f"The days were summed exactly and not compressed, as {found['reason']}."]
    return [
        f"The days were compressed to {found['nodes']:,} nodes. The error in the log-likelihood "
        f"was at most {found['error']:.1g} at the {found['checked']} points checked."
    ]
