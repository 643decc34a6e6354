"""The last cycle held out and forecast, beside the forecast that repeats the cycle before."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Mask
from bayes_irl.diagnostics import prediction, refitting
from bayes_irl.errors import InputError
from bayes_irl.inference.result import Result
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.state import spend

_MOST_DAYS = 100_000
_LEAST_DAYS = 7  # in a cycle that is held out, or repeated
_LEAST_PAIRS = 40  # of earlier cycles, to give the repeated one an interval
_ENDS = (0.025, 0.975)


def backtest(
    result: Result, rng: np.random.Generator, progress: bool, days: int = _MOST_DAYS
) -> pd.DataFrame:
    """The table of `Fit.backtest`. `attrs["customers"]` says how many it rests on."""
    early, late = _held_out(_sample(result.usage, rng, days))
    refit = refitting.refit(result, result.model, early, prediction.DRAWS * 4, rng, progress)
    everything = np.ones(len(late), bool)
    parts = list(prediction.predict(refit, late, everything, rng, progress))
    paths = prediction.Cycles(*np.concatenate(parts, axis=-1))
    amount, left = (late.days[name].to_numpy() for name in ("usage", "quota_left"))
    actual = prediction.totals(late, everything, amount, left, late.bought)

    repeated, ratios = _repeated(early, late)
    bills = _bills(late, repeated)
    ends = np.full((2, len(repeated)), np.nan)
    if len(ratios) >= _LEAST_PAIRS:
        ends = np.outer(np.quantile(ratios, _ENDS), repeated)
    forecast = (
        np.median(paths.usage, axis=0),
        np.quantile(paths.usage, _ENDS, axis=0),
        prediction.expected(paths.bill),
    )
    rows = {
        "forecast": _errors(actual, *forecast),
        "repeat": _errors(actual, repeated, ends, bills),
    }
    table = pd.DataFrame(rows).T.rename_axis("method")
    table.attrs = {"customers": len(repeated), "converged": refit.converged}
    return table


def _sample(usage: DailyStates, rng: np.random.Generator, days: int) -> DailyStates:
    usage, order = replace(usage, given_census=None), rng.permutation(len(usage.customers))
    lengths = np.diff(usage.customer_bounds)[order]
    return usage.of_customers(np.sort(order[np.cumsum(lengths) - lengths < days]))


def _held_out(usage: DailyStates) -> tuple[DailyStates, DailyStates]:
    """A last cycle of only a few days is left out, and the one before it is held out."""
    lengths, owner = np.diff(usage.cycle_bounds), usage.customer[usage.cycle_bounds[:-1]]
    longest = pd.Series(lengths).groupby(owner).transform("max").to_numpy()
    is_last = np.append(np.diff(owner) > 0, True)
    is_stub: Mask = is_last & (lengths < np.minimum(_LEAST_DAYS, longest))
    early, late = usage.select(~np.repeat(is_stub, lengths)).split(1)
    if not early.days["usage"].any() or not late.days["usage"].any():
        raise InputError("A backtest needs some usage both in the last cycle and before it.")
    return early, late


def _repeated(early: DailyStates, late: DailyStates) -> tuple[Floats, Floats]:
    """The cycle before, over as many days; and the ratios of earlier cycles to theirs."""
    starts, lengths = early.cycle_bounds[:-1], np.diff(early.cycle_bounds)
    daily = pd.Series(np.add.reduceat(early.days["usage"].to_numpy(), starts) / lengths)
    own = daily.groupby(early.customer[starts])
    ratios = (daily / own.shift().where(lambda before: before > 0)).dropna().to_numpy()
    last = own.last().to_numpy()[early.customers.index.get_indexer(late.customers.index)]
    return last * np.diff(late.customer_bounds), ratios


def _bills(late: DailyStates, usage: Floats) -> Floats:
    """For so much usage by each customer, spread evenly over their days, on their last quota."""
    bounds, owner = late.customer_bounds, late.customer
    daily = (usage / np.diff(bounds))[owner]
    used = daily * (np.arange(len(late)) - bounds[owner])
    left = spend(late.terms.quota[bounds[1:] - 1][owner], used)
    return prediction.totals(late, np.ones(len(late), bool), daily, left, 0 * daily).bill


def _errors(
    actual: prediction.Cycles, usage: Floats, ends: Floats, bill: Floats
) -> dict[str, float]:
    lower, upper = ends
    inside = (lower <= actual.usage) & (actual.usage <= upper)
    return {
        "error": np.abs(usage - actual.usage).sum() / actual.usage.sum(),
        "bias": usage.sum() / actual.usage.sum() - 1,
        "coverage": np.nan if np.isnan(lower).any() else inside.mean(),
        "bill_error": np.abs(bill - actual.bill).sum() / (actual.bill.sum() or np.nan),
    }
