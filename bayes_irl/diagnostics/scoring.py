"""How well a fit predicts whole cycles. Days within one are not exchangeable; cycles are."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayes_irl.arrays import Floats, Places
from bayes_irl.diagnostics.pointwise import batches
from bayes_irl.errors import InputError, require_count
from bayes_irl.inference import estimates
from bayes_irl.inference.new_customers import about_customers, completed
from bayes_irl.inference.new_usage import Conversion
from bayes_irl.inference.result import Result
from bayes_irl.policy.interface import PolicyFamily
from bayes_irl.policy.terms import lacking
from bayes_irl.tariffs.plan import Plan
from bayes_irl.usage.daily import DailyStates

_MOST_PREDICTIONS = 250_000_000  # draws × days, which is 2 GB


def require_fitted_terms(family: PolicyFamily, plans: tuple[Plan, ...]) -> None:
    if missing := lacking(family.terms, plans):
        raise InputError(
            f"These customers' plans need the `{missing[0]}` term, which this fit lacks. Fit to "
            "data that include such plans."
        )


def _reconciled(result: Result, usage: DailyStates) -> tuple[DailyStates, list[str]]:
    """In the fit's unit and with what it knows of the customers, and notes on what was assumed."""
    require_fitted_terms(result.family, usage.used_plans)
    conversion = Conversion.between(usage, result.usage)
    predictors = tuple(result.model.predictors)
    customers = completed(result.usage.customers, predictors, usage.customers)
    notes = [*conversion.notes]
    if result.model.by or result.is_per_customer:
        notes += about_customers(result, customers, ids_matter=result.is_per_customer)
    return replace(conversion.states(usage), customers=customers), notes


def _scoring_draws(result: Result) -> Places:
    return estimates.picks(result, result.family.budget.scoring_draws)


def _cycles(usage: DailyStates) -> pd.DataFrame:
    return usage.days.iloc[usage.cycle_bounds[:-1]][["customer", "cycle"]].astype({"customer": str})


def log_score(
    result: Result, usage: DailyStates, rng: np.random.Generator, progress: bool
) -> pd.DataFrame:
    """What was assumed of the data is in `attrs["notes"]`."""
    usage, notes = _reconciled(result, usage)
    draws, seed = _scoring_draws(result), int(rng.integers(2**62))
    parts = [
        special.logsumexp(batch.log_likelihood(), axis=0) - np.log(len(draws))
        for batch in batches(result, usage, draws, seed, progress)
    ]
    columns = {"days": np.diff(usage.cycle_bounds), "log_score": np.concatenate(parts)}
    table = pd.DataFrame(columns, pd.MultiIndex.from_frame(_cycles(usage)))
    table.attrs["notes"] = notes
    return table


def _by_cycle(values: Floats, usage: DailyStates) -> xr.Dataset:
    """From log-likelihoods shaped (chains, draws, cycles)."""
    cycles = _cycles(usage)
    coords = {
        "cycle": (cycles["customer"] + ", " + cycles["cycle"].astype(str)).tolist(),
        "customer": ("cycle", cycles["customer"].tolist()),
        "cycle_number": ("cycle", cycles["cycle"].to_numpy()),
    }
    return xr.Dataset({"usage": (("chain", "draw", "cycle"), values)}, coords)


def loo(result: Result, progress: bool) -> Any:
    from bayes_irl.inference.graph import arviz_versions

    if len(estimates.picks(result)) < 100:
        raise InputError("Leave-one-out needs at least 100 draws. Fit by laplace or nuts.")
    if result.usage.cycle_count < 2:
        raise InputError("Leave-one-out needs at least two cycles.")
    # Every customer is known, so nothing is drawn.
    parts = batches(result, result.usage, _scoring_draws(result), 0, progress)
    values = np.hstack([batch.log_likelihood() for batch in parts])
    return arviz_versions.loo(_by_cycle(values[None], result.usage))


def predictive(
    result: Result, usage: DailyStates | None, draws: int, rng: np.random.Generator, progress: bool
) -> tuple[Any, list[str]]:
    """ArviZ data for about so many draws in all, and notes on what was assumed of `usage`."""
    from bayes_irl.inference.graph import arviz_versions

    usage, notes = (result.usage, []) if usage is None else _reconciled(result, usage)
    sizes = result.groups["posterior"].sizes
    chains, length = sizes["chain"], sizes["draw"]
    count = min(max(require_count("draws", draws) // chains, 1), length)
    if chains * count * len(usage) > _MOST_PREDICTIONS:
        raise InputError(
            f"{chains * count:,} draws of {len(usage):,} days would not fit in memory. Ask for "
            "fewer draws, or give the usage of some of the customers."
        )
    kept = np.linspace(0, length - 1, count).astype(np.int64)
    picks = (length * np.arange(chains)[:, None] + kept).ravel()
    by_cycle, by_day = [], []
    for batch in batches(result, usage, picks, int(rng.integers(2**62)), progress):
        by_cycle.append(batch.log_likelihood().reshape(chains, count, -1))
        by_day.append(batch.predictions().reshape(chains, count, -1))

    groups = {name: group.isel(draw=kept).copy(deep=True) for name, group in result.groups.items()}
    # A pooled posterior has each coefficient by its name as well.
    groups["posterior"] = groups["posterior"].drop_dims("term", errors="ignore")
    sample = {"chain": np.arange(chains), "draw": kept}
    days = usage.days.astype({"customer": str})
    coords = {
        "day": np.arange(len(days)),
        "customer": ("day", days["customer"].tolist()),
        "cycle_number": ("day", days["cycle"].to_numpy(copy=True)),
        "date": ("day", days["date"].to_numpy(copy=True)),
    }
    groups["observed_data"] = xr.Dataset(
        {"usage": ("day", days["usage"].to_numpy(copy=True))}, coords
    )
    predicted = {"usage": (("chain", "draw", "day"), np.dstack(by_day))}
    groups["posterior_predictive"] = xr.Dataset(predicted, sample | coords)
    groups["log_likelihood"] = _by_cycle(np.dstack(by_cycle), usage).assign_coords(sample)
    return arviz_versions.inference_data(groups), notes
