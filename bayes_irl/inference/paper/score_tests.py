"""One pass over the days at the estimate, for checks on what the fit says.

Customers' scores show whether the intervals are too narrow. And a real price lowers usage past the
real quota, while drift that the model lacks lowers it past any point: so there is a score test for
made-up price steps on the way to the quota. Another tests for runs of idle days, and a third for
planning.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_irl.arrays import Floats, add_up, starts_of_runs
from bayes_irl.inference import misfit
from bayes_irl.inference.mode import inverse
from bayes_irl.inference.paper import planning
from bayes_irl.inference.paper.problem import Problem

SHARES = (0.25, 0.5, 0.75)  # of the quota, at which the made-up steps stand
_MIN_CLUSTERS = 30


@dataclass(frozen=True)
class ScoreTests:
    """Sums by group over clusters of days, for the terms, the made-up steps and idle runs.

    The features of the test for planning come last, unless the model has foresight.
    Clusters are customers, or cycles if a pooled fit has few customers.
    """

    clusters: Floats
    score: Floats
    scatter: Floats  # of the clusters' scores
    information: Floats
    terms: int
    exposure: planning.Exposure
    charged: float  # what the first made-up step would have charged

    @classmethod
    def of(cls, problem: Problem, coefficients: Floats) -> "ScoreTests":
        """`coefficients` are by group."""
        by_cycle = not problem.spec.by and problem.usage.census.customers < _MIN_CLUSTERS
        parts = problem.by_part(_sums, coefficients, by_cycle, label="Scrutinising")
        return cls(
            clusters=np.sum([part.clusters for part in parts], axis=0),
            score=np.sum([part.score for part in parts], axis=0),
            scatter=np.sum([part.scatter for part in parts], axis=0),
            information=np.sum([part.information for part in parts], axis=0),
            terms=parts[0].terms,
            exposure=planning.Exposure(*np.sum([part.exposure for part in parts], axis=0)),
            charged=sum(part.charged for part in parts),
        )

    def false_responses(self, absorb: Callable[[Floats], float]) -> list[dict[str, float]]:
        """The apparent η at each share of the quota, with its sd.

        `absorb` takes the information that a step shares with each group's coefficients, and
        returns how much of the step's own they could take over.
        """
        found, terms = [], self.terms
        for k, share in enumerate(SHARES, terms):
            own = self.information[:, k, k].sum()
            left = own - absorb(self.information[:, k, :terms])
            if left > 1e-6 * own > 0:
                eta = float(self.score[:, k].sum() / left)
                found.append({"share": share, "eta": eta, "sd": float(left**-0.5)})
        return found

    def misfit_sd(self, false_responses: list[dict[str, float]]) -> float:
        """The sd of the error that misfit may add to η."""
        if not false_responses:
            return 0.0
        # A step's information is how fast its charges fall as η rises.
        eta_per_fall = self.charged / self.information[:, self.terms, self.terms].sum()
        false = [(own["eta"], own["sd"]) for own in false_responses]
        return misfit.misfit_sd(false, misfit.LEAST_FALL * eta_per_fall)

    @property
    def has_idle_runs(self) -> bool:
        """Whether an idle day makes the next one idle far more often than the model allows."""
        k = self.terms + len(SHARES)
        excess, variance = self.score[:, k].sum(), self.information[:, k, k].sum()
        return bool(excess > max(4 * np.sqrt(variance), 0.5 * variance, 4.0))

    def pacing(self, absorb: Callable[[Floats], float]) -> dict[str, Any]:
        """The numbers of the test for planning, or none if it was not made."""
        if not self.exposure.at_risk > 0:
            return {}
        own = slice(-planning.FEATURES, None)
        shared = self.information[:, : self.terms, own]
        return planning.estimate(
            self.score[:, own].sum(axis=0),
            self.scatter[:, own, own].sum(axis=0),
            self.information[:, own, own].sum(axis=0),
            self.exposure,
            lambda mix: absorb(shared @ mix),
        )

    def inflation(self, problem: Problem, free: Floats) -> dict[str, float]:
        """Each `free` coefficient's cluster-robust sd over the model's own; ideally 1."""
        if (self.clusters - 1).sum() < _MIN_CLUSTERS - 1:
            return {}
        kept = np.flatnonzero(free)
        block, score = np.ix_(np.arange(len(self.clusters)), kept, kept), self.score[:, kept]
        covariance = inverse(self.information[block] + np.diag(problem.prior.precision[kept]))
        mean = score / self.clusters[:, None]
        robust = covariance @ (self.scatter[block] - score[..., None] * mean[:, None]) @ covariance
        ratios = np.einsum("gkk->gk", robust).clip(0) / np.einsum("gkk->gk", covariance)
        pooled = np.sqrt(np.average(ratios, axis=0, weights=self.clusters))
        return dict(zip(np.array(problem.spec.names)[kept].tolist(), pooled.tolist(), strict=True))


def _sums(part: Problem, coefficients: Floats, by_cycle: bool) -> ScoreTests:
    """The sums over one part of the data."""
    usage, likelihood = part.usage, part.likelihood
    quota = usage.quotas
    price = np.isfinite(quota) * usage.state(set()).finite_price()
    steps = np.array([-price * (likelihood.quota < (1 - share) * quota) for share in SHARES])
    bounds = usage.cycle_bounds if by_cycle else usage.customer_bounds
    owner = part.owner[usage.customer[bounds[:-1]]]
    after_idle = np.roll(likelihood.usage == 0, 1) & ~starts_of_runs(usage.customer)
    extended = likelihood.with_terms("slope", steps).with_terms("idle", after_idle[None])
    exposure = planning.Exposure(0.0, 0.0)
    if not part.spec.foresight:
        chances, exposure = planning.features(usage)
        extended = extended.with_terms("slope", chances)
    terms = coefficients.shape[1]
    point = np.pad(coefficients, [(0, 0), (0, extended.terms.max() + 1 - terms)])[owner]
    _, score, information = extended.derivatives(point, bounds)
    return ScoreTests(
        clusters=add_up(np.ones(len(score)), owner, part.groups),
        score=add_up(score, owner, part.groups),
        scatter=add_up(score[..., None] * score[:, None], owner, part.groups),
        information=add_up(information, owner, part.groups),
        terms=terms,
        exposure=exposure,
        charged=float(-steps[0] @ likelihood.usage),
    )
