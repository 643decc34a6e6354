"""Cycles that follow the record, simulated from where each customer's record ends."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_irl.arrays import Dates, Floats, Mask, Places
from bayes_irl.diagnostics.replication import bounded, replicate
from bayes_irl.inference import estimates
from bayes_irl.inference.result import Result, flat
from bayes_irl.policy.interface import DATE_EFFECT, Memory
from bayes_irl.progress import track
from bayes_irl.tariffs.bill import Bills
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.future import Future
from bayes_irl.usage.regimes import days_dormant

DRAWS, PATHS = 50, 8  # of the posterior, and for each draw
_BATCH = 100  # customers


class Cycles(NamedTuple):
    """Shaped (..., customers)."""

    usage: Floats
    bill: Floats
    run_out: Floats


def posterior_picks(result: Result) -> Places:
    return np.resize(estimates.picks(result, DRAWS), DRAWS)


def predict(
    result: Result,
    future: Future,
    rng: np.random.Generator,
    progress: bool,
    changed: Callable[[Floats], Floats] | None = None,
) -> Iterator[Cycles]:
    """Paths shaped (DRAWS × PATHS, customers), a batch of customers at a time.

    `changed` gives the coefficients to have in the future, from those that explain the record.
    """
    family, record, picks = result.family, result.usage, posterior_picks(result)
    places = record.customers.index.get_indexer(future.record.ids)
    shocks = _future_shocks(result, picks, rng)
    for first in track(range(0, len(places), _BATCH), "Forecasting", progress):
        stop = min(first + _BATCH, len(places))
        past, coming = record.of_customers(places[first:stop]), future.of_customers(first, stop)
        ahead, counted = coming.states()
        draws = estimates.coefficients(result, past.customers, picks, rng)
        memory = _outset(family.memory_after(past, draws), rng)
        columns = {name: values[..., ahead.customer] for name, values in memory.items()}
        columns[DATE_EFFECT] = shocks(ahead.days["date"].to_numpy("datetime64[D]"))
        draws = changed(draws) if changed else draws
        paths = replicate(family, draws.repeat(PATHS, axis=0), ahead, rng, columns)
        is_awake = _is_awake(past, ahead, rng)[:, counted]
        usage = bounded(paths.usage[:, counted], ahead.select(counted), family.described(past))
        yield outcomes(coming.bills(usage * is_awake, paths.pack[:, counted] * is_awake))


def _is_awake(past: DailyStates, ahead: DailyStates, rng: np.random.Generator) -> Mask:
    """By path and day. One who has stopped is as likely as not to stay so for as long again."""
    odds = 1 / rng.random((DRAWS * PATHS, len(past.customers))) - 1
    day = np.arange(len(ahead)) - ahead.customer_bounds[ahead.customer]
    return np.asarray(day >= (days_dormant(past) * odds)[:, ahead.customer])


def _outset(last: Memory, rng: np.random.Generator) -> dict[str, Floats]:
    """Each path's memory. Its errors leave the mean of usage as it is, and lean downwards: a
    month away is commoner than a month of double usage."""
    memory = {
        name: values.repeat(PATHS, axis=0) if values.ndim > 1 else values
        for name, values in last.columns.items()
    }
    for name, drift in last.drift.items():
        scale = drift.repeat(PATHS, axis=0) * np.sqrt(6) / np.pi  # of a Gumbel with that sd
        memory[name] -= rng.gumbel(special.gammaln(1 + scale), scale)
    return memory


def _future_shocks(
    result: Result, picks: Places, rng: np.random.Generator
) -> Callable[[Dates], Floats]:
    """Gives dates' shared shocks by path.

    Each path takes a random run of the fitted shocks, or its mirror image: nothing says whether the
    coming season is a rising or a falling one.
    """
    fitted = result.groups["posterior"].get("date_effect")
    if fitted is None or not fitted.size:
        return lambda dates: np.zeros(len(dates))
    draws = flat(fitted, picks).repeat(PATHS, axis=0)
    start = rng.integers(draws.shape[1], size=(len(draws), 1))
    sign = np.resize([1.0, -1.0], len(draws))[:, None]

    def shocks(dates: Dates) -> Floats:
        if np.isnat(dates).any():
            return np.zeros(len(dates))
        run = (start + dates.view(np.int64)) % draws.shape[1]
        return np.asarray(sign * np.take_along_axis(draws, run, axis=1))

    return shocks


def outcomes(bills: Bills) -> Cycles:
    return Cycles(bills.usage, bills.total, 1.0 * (bills.run_out_day > 0))
