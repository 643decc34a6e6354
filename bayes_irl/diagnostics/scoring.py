"""How well a fit predicts whole cycles. Days within one are not exchangeable; cycles are."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayes_irl.arrays import Floats, rows_of_runs
from bayes_irl.errors import InputError
from bayes_irl.inference import estimates
from bayes_irl.inference.likelihood.days import Likelihood
from bayes_irl.inference.result import Result
from bayes_irl.plans import Plan
from bayes_irl.policy.interface import MovingFamily, PolicyFamily
from bayes_irl.policy.terms import lacking
from bayes_irl.progress import track
from bayes_irl.usage.daily import DailyStates

MAX_DRAWS = 1000
_BATCH = 200  # customers at a time
_DRAWS_WITH_MEMORY, _BATCH_WITH_MEMORY = 120, 40


def require_fitted_terms(family: PolicyFamily, plans: tuple[Plan, ...]) -> None:
    if missing := lacking(family.terms, plans):
        raise InputError(
            f"These customers' plans need the `{missing[0]}` term, which this fit lacks. Fit to "
            "data that include such plans."
        )


def _by_cycle(
    result: Result, usage: DailyStates, rng: np.random.Generator, progress: bool
) -> Iterator[Floats]:
    """Log-likelihoods shaped (draws, cycles), a batch of customers at a time."""
    family = result.family
    require_fitted_terms(family, usage.used_plans)
    if isinstance(family, MovingFamily):
        yield from _with_memory(result, family, usage, rng, progress)
        return
    likelihood = Likelihood.of(result.model.family(result.usage), usage)
    customers = estimates.customer_table(result, usage.customers)
    draws = estimates.picks(result, MAX_DRAWS)
    for first in track(range(0, len(customers), _BATCH), "Scoring", progress):
        batch = customers.iloc[first : first + _BATCH]
        start, stop = usage.customer_bounds[[first, first + len(batch)]]
        bounds = usage.cycle_bounds[(usage.cycle_bounds >= start) & (usage.cycle_bounds <= stop)]
        part, owner = likelihood.take(slice(start, stop)), usage.customer[bounds[:-1]] - first
        values = estimates.coefficients(result, batch, draws, rng)[..., : len(part.family.terms)]
        yield np.array([part.value(draw[owner], bounds - start) for draw in values])


def _with_memory(
    result: Result,
    family: MovingFamily,
    usage: DailyStates,
    rng: np.random.Generator,
    progress: bool,
) -> Iterator[Floats]:
    """The same, where the level remembers a customer's earlier days in the fit."""
    whole, is_scored = usage.after(result.usage)
    customers = estimates.customer_table(result, usage.customers)
    draws = estimates.picks(result, _DRAWS_WITH_MEMORY)
    for first in track(range(0, len(customers), _BATCH_WITH_MEMORY), "Scoring", progress):
        own = np.arange(first, min(first + _BATCH_WITH_MEMORY, len(customers)))
        coefficients = estimates.coefficients(result, customers.iloc[own], draws, rng)
        by_day = family.filtered(whole.of_customers(own), coefficients).log_density
        scored = by_day[:, is_scored[rows_of_runs(whole.customer_bounds, own)]]
        yield np.add.reduceat(scored, usage.of_customers(own).cycle_bounds[:-1], axis=1)


def log_score(
    result: Result, usage: DailyStates, rng: np.random.Generator, progress: bool
) -> pd.DataFrame:
    parts = [
        special.logsumexp(v, axis=0) - np.log(len(v))
        for v in _by_cycle(result, usage, rng, progress)
    ]
    first = usage.days.iloc[usage.cycle_bounds[:-1]].astype({"customer": str})
    table = {"days": np.diff(usage.cycle_bounds), "log_score": np.concatenate(parts)}
    return pd.DataFrame(table, pd.MultiIndex.from_frame(first[["customer", "cycle"]]))


def loo(result: Result, progress: bool) -> Any:
    from bayes_irl.inference.graph import arviz_versions

    if len(estimates.picks(result)) < 100:
        raise InputError("Leave-one-out needs at least 100 draws. Fit by laplace or nuts.")
    if result.usage.cycle_count < 2:
        raise InputError("Leave-one-out needs at least two cycles.")
    # Every customer is known, so nothing is drawn.
    values = np.hstack(list(_by_cycle(result, result.usage, np.random.default_rng(0), progress)))
    return arviz_versions.loo(xr.Dataset({"usage": (("chain", "draw", "cycle"), values[None])}))
