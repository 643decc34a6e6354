"""The placebo check: the same model fitted against quotas that nobody had."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.arrays import Mask
from bayes_irl.diagnostics.replication import MAX_DAYS, sample_of
from bayes_irl.inference.hierarchy.approximation import approximate
from bayes_irl.inference.hierarchy.structure import Structure
from bayes_irl.inference.problem import Problem
from bayes_irl.inference.real.fitting import refitted
from bayes_irl.inference.result import Result
from bayes_irl.policy.real.coefficients import Core
from bayes_irl.progress import track
from bayes_irl.tariffs.traits import simplified
from bayes_irl.threads import one_blas_thread
from bayes_irl.usage.balance import balance
from bayes_irl.usage.daily import DailyStates

SHIFTS = (0.6, 0.8, 1.0, 1.25)
_FLEXIBLE_DAYS = 15_000


class _Estimate(NamedTuple):
    eta: float
    sd: float
    log_likelihood: float


@one_blas_thread()
def placebo(result: Result, rng: np.random.Generator, progress: bool) -> pd.DataFrame:
    """By multiple of the real quota: η, its sd, and the log-likelihood less that at the real one.

    It is empty if the data do not identify η, or no plan has a quota, a price and no packs.
    """
    table = pd.DataFrame(columns=["eta", "sd", "log_likelihood"], dtype=float).rename_axis("quota")
    usage = sample_of(
        result.described, rng, _FLEXIBLE_DAYS if result.model.is_flexible else MAX_DAYS
    )
    movable = [
        0 < p.quota < np.inf and 0 < p.price < np.inf and not p.packs
        for p in map(simplified, usage.plans)
    ]
    moves = np.array(movable)[usage.days["plan"].cat.codes]
    response = result.diagnostics.get("price_response", "unidentified")
    if response == "unidentified" or not moves.any():
        return table
    spec = replace(result.model, vary=None, predictors=()) if result.model.by else result.model
    for shift in track(SHIFTS, "Placebo fits", progress):
        if spec.is_flexible:
            table.loc[shift] = _flexible_estimate(result, _shifted(usage, moves, shift))
            continue
        problem = Problem(spec, _shifted(usage, moves, shift))
        table.loc[shift] = _estimate(problem)
        if "eta" in problem.unidentified:
            table.loc[shift, ["eta", "sd"]] = np.nan
    return table.assign(log_likelihood=table["log_likelihood"] - table.loc[1.0, "log_likelihood"])


def _shifted(usage: DailyStates, moves: Mask, shift: float) -> DailyStates:
    left = np.where(moves, balance(usage, shift).clip(0), usage.days["quota_left"])
    return replace(usage, days=usage.days.assign(quota_left=left))


def _flexible_estimate(result: Result, usage: DailyStates) -> _Estimate:
    found = refitted(result.model, result.groups["posterior"], usage)
    if not found.paying["customers"]:
        return _Estimate(np.nan, np.nan, found.log_evidence)
    lower, eta, upper = found.eta(found.estimate(Core.sensitivity))
    return _Estimate(eta, (upper - lower) / 3.92, found.log_evidence)


def _estimate(problem: Problem) -> _Estimate:
    k = problem.spec.names.index("eta")
    if not problem.spec.by:
        return _Estimate(
            problem.mode.point[k],
            problem.mode.sd[k],
            problem.likelihood.value(problem.mode.point)[0],
        )
    structure = Structure.of(problem)
    fitted = approximate(structure, progress=False)
    mean, sd = fitted.typical
    by_group = structure.likelihood.derivatives(fitted.marginal.groups.mean, 0).value
    return _Estimate(mean[k], sd[k], by_group.sum())
