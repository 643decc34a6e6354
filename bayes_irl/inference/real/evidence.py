"""What the data tell of the response to price, and how much the model's misfit may add."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_irl.arrays import Floats
from bayes_irl.inference.engine.approximation import Approximation
from bayes_irl.inference.real.identification import untold
from bayes_irl.inference.real.kinds import HEEDLESS
from bayes_irl.inference.real.placebos import Effect, Placebos, placebos, pressure
from bayes_irl.inference.real.problem import Problem
from bayes_irl.inference.real.sources import PRICE_CHANGES, QUOTA, VAGUE, Sources, sources
from bayes_irl.policy.real.coefficients import CORE, WEEKDAYS, Core
from bayes_irl.usage import variation

_LEAST_CLUSTERS = 30


@dataclass(frozen=True)
class Evidence:
    problem: Problem
    fitted: Approximation
    mode: "Evidence | None" = None  # that before any correction, at which the score tests are made

    @cached_property
    def placebos(self) -> Placebos:
        return self.mode.placebos if self.mode else placebos(self.problem, self.fitted)

    @property
    def log_evidence(self) -> float:
        joint = self.fitted.log_evidence + np.log(self.fitted.shares)[:, None]
        return float(np.logaddexp.reduce(joint, axis=0).sum())

    def eta(self, fall: Effect) -> Floats:
        """The typical customer's at this response: its 95% interval's ends, and between them it."""
        layout = self.problem.layout
        x = np.tile(layout.typical_point(self.shared), (3, 1))
        x[:, Core.sensitivity] = fall.mean + 1.96 * fall.sd * np.array([-1, 0, 1])
        return layout.named(x)["eta"]

    @property
    def shared(self) -> Floats:
        return self.fitted.population.shared

    def typical(self, k: int) -> Floats:
        """The weights of the shared effects in the typical customer's coordinate k."""
        layout = self.problem.layout
        weights = layout.effects.pulled(np.eye(1, len(layout.coordinates), k), layout.typical[None])
        return np.append(weights, np.zeros(len(layout.dates)))

    def estimate(self, k: int) -> Effect:
        weights = self.typical(k)
        sd = np.sqrt(weights @ self.fitted.system.covariance @ weights)
        return Effect(float(weights @ self.shared), float(sd))

    @cached_property
    def sources(self) -> Sources:
        if self.mode is None:
            return sources(self.problem, self.fitted, self.typical(Core.sensitivity))
        shift = self.estimate(Core.sensitivity).mean - self.mode.estimate(Core.sensitivity).mean
        found = self.mode.sources
        moved = {name: Effect(mean + shift, sd) for name, (mean, sd) in found.estimates.items()}
        return found._replace(estimates=moved)

    @cached_property
    def misfit_sds(self) -> dict[str, float]:
        """The sd of the error that misfit may add to the estimate from each source."""
        plans = any(kind.foresight or kind.cue for kind in self.problem.layout.kinds)
        return {QUOTA: self.placebos.misfit_sd(plans), PRICE_CHANGES: self.sources.date_misfit_sd()}

    @cached_property
    def misfit_sd(self) -> float:
        """And to the one from them all."""
        if Core.sensitivity in self.problem.layout.fixed:
            return 0.0
        return math.hypot(*(self.sources.weight(name) * sd for name, sd in self.misfit_sds.items()))

    @property
    def response(self) -> Effect:
        """The fall in log usage at the usual price, among those who heed it."""
        mean, sd = self.estimate(Core.sensitivity)
        return Effect(mean, float(np.hypot(sd, self.misfit_sd)))

    @property
    def shows_response(self) -> bool:
        kinds, membership = self.problem.layout.kinds, self.fitted.membership
        if HEEDLESS in kinds:  # a few odd customers are not a kind
            sure = (membership[kinds.index(HEEDLESS)] < 0.1).sum()
            if sure < min(max(3, 0.03 * membership.shape[1]), membership.shape[1]):
                return False
        return self.response.mean > 1.96 * self.response.sd

    @cached_property
    def paying(self) -> dict[str, int]:
        """Those with a charge beyond the fee."""
        usage = self.problem.usage
        pays = variation.pays(usage)
        return {
            "customers": int(np.logical_or.reduceat(pays, usage.customer_bounds[:-1]).sum()),
            "cycles": int(np.logical_or.reduceat(pays, usage.cycle_bounds[:-1]).sum()),
            "out_of": len(usage.customers),
        }

    @property
    def inflation(self) -> float:
        """The response's sd from the scatter of customers' scores, over the model's own."""
        fitted = self.fitted
        layout, design = self.problem.layout, self.problem.design
        if len(design) < _LEAST_CLUSTERS or Core.sensitivity in layout.fixed:
            return 1.0
        scores = np.einsum(
            "kc,kcp->cp", fitted.membership, [own.score for own in fitted.conditionals]
        )
        influence = layout.effects.means(
            self.fitted.system.covariance @ self.typical(Core.sensitivity), design
        )
        robust = np.sqrt(len(design)) * (scores * influence).sum(axis=1).std()
        return float(robust / self.response.sd)


def why_no_eta(evidence: Evidence) -> str | None:
    usage = evidence.problem.usage
    limited = np.isfinite(usage.days["quota_left"])
    if not limited.any():
        return "every plan is unlimited, so nobody faces a price"
    if not evidence.paying["customers"]:
        if np.isinf(usage.days["price"][limited]).all():
            return "there are hard caps only, and nobody pays for more"
        return "nobody pays for going over quota"
    if Core.sensitivity in evidence.problem.layout.fixed:
        return untold(usage).get("sensitivity")
    return None if evidence.estimate(Core.sensitivity).sd < VAGUE else "too few days bear on it"


def diagnostics(evidence: Evidence, has_eta: bool) -> dict[str, Any]:
    """The entries of `Fit.diagnostics`, with `eta`: its interval's ends and middle."""
    problem = evidence.problem
    layout, unidentified = problem.layout, {}
    for k in range(len(CORE) + len(WEEKDAYS), len(layout.coordinates)):
        if k not in layout.fixed and evidence.estimate(k).sd > 0.8 * layout.coordinates[k].sd:
            unidentified[layout.names[k]] = "too few days bear on it"
    unidentified.pop("trend", None)  # its prior is meant to hold it
    is_dated = problem.usage.days["date"].notna().any()
    for name, reason in untold(problem.usage).items():
        is_left_out = layout.names.index(name) in layout.fixed
        if is_left_out and is_dated and name != "sensitivity":
            unidentified[name] = reason
    found: dict[str, Any] = {
        "unidentified": unidentified,
        "beta_at_boundary": False,
        "idle_runs": False,
        "inflation": {},
        "placebo": [],
        "paying": evidence.paying,
        "left_out": [layout.names[k] for k in layout.fixed],
    }
    if not has_eta:
        return found
    if why := why_no_eta(evidence):
        unidentified["eta"] = why
    per_fall = 1e6 * float(evidence.eta(Effect(1e-6, 0.0)).mean())
    return found | {
        "eta": evidence.eta(evidence.response),
        "inflation": {"eta": evidence.inflation},
        "placebo": [
            {"share": share, "eta": own.mean * per_fall, "sd": own.sd * per_fall}
            for share, own in evidence.placebos.steps.items()
        ],
        "response": _response(evidence),
        **_planning(evidence),
    }


def _response(evidence: Evidence) -> dict[str, Any]:
    """Falls in log usage at the usual price."""
    misfit_sds, found = evidence.misfit_sds, evidence.sources
    return {
        "price": evidence.problem.layout.price,
        "fall": evidence.response.mean,
        "sd": evidence.response.sd,
        "allowance": evidence.misfit_sd,
        "sources": {
            name: {"fall": own.mean, "sd": float(np.hypot(own.sd, misfit_sds.get(name, 0.0)))}
            for name, own in found.estimates.items()
        },
        "shifted": [{"days": days, "fall": own.mean} for days, own in found.shifted.items()],
    }


def _planning(evidence: Evidence) -> dict[str, Any]:
    """The test for planning, if the model has none."""
    found, problem = evidence.placebos, evidence.problem
    if found.planning is None or any(kind.foresight for kind in problem.layout.kinds):
        return {}
    exposure = np.average(pressure(problem.usage, 1.0), weights=problem.usage.days["usage"])
    test = {"effect": found.planning.mean, "sd": found.planning.sd}
    made_up = [{"effect": own.mean, "sd": own.sd} for own in found.pacing.values()]
    return {
        "planning": test | {"held_back": float(exposure * found.planning.mean), "made_up": made_up}
    }
