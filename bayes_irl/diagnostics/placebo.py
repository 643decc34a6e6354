"""The placebo check: the same model fitted against quotas that nobody had."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_irl.arrays import Mask
from bayes_irl.diagnostics.replication import sample_of
from bayes_irl.errors import numerical_failures
from bayes_irl.inference.methods import estimator_of
from bayes_irl.inference.result import Result
from bayes_irl.progress import track
from bayes_irl.tariffs.traits import simplified
from bayes_irl.threads import one_blas_thread
from bayes_irl.usage.balance import balance
from bayes_irl.usage.daily import DailyStates

SHIFTS = (0.6, 0.8, 1.0, 1.25)
_DAYS = 15_000


@numerical_failures()
@one_blas_thread()
def placebo(result: Result, rng: np.random.Generator, progress: bool) -> pd.DataFrame:
    """By multiple of the real quota: η, its sd, and the log-likelihood less that at the real one.

    It is empty if the data do not identify η, or no plan has a quota, a price and no packs.
    """
    table = pd.DataFrame(columns=["eta", "sd", "log_likelihood"], dtype=float).rename_axis("quota")
    usage = sample_of(result.described, rng, _DAYS)
    movable = [
        0 < p.quota < np.inf and 0 < p.price < np.inf and not p.packs
        for p in map(simplified, usage.plans)
    ]
    moves = np.array(movable)[usage.days["plan"].cat.codes]
    response = result.diagnostics.get("price_response", "unidentified")
    if response in ("unidentified", "assumed") or not moves.any():
        return table
    for shift in track(SHIFTS, "Placebo fits", progress):
        effect = estimator_of(result.model).price_effect(result, _shifted(usage, moves, shift))
        table.loc[shift] = effect
    return table.assign(log_likelihood=table["log_likelihood"] - table.loc[1.0, "log_likelihood"])


def _shifted(usage: DailyStates, moves: Mask, shift: float) -> DailyStates:
    left = np.where(moves, balance(usage, shift).clip(0), usage.days["quota_left"])
    return replace(usage, days=usage.days.assign(quota_left=left))
