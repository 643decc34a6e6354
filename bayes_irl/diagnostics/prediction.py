"""Cycles that follow the record, simulated from where each customer's record ends."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_irl.arrays import Floats, Mask, Places, rows_of_runs
from bayes_irl.diagnostics.replication import replicate
from bayes_irl.inference import estimates
from bayes_irl.inference.hierarchy.population import flat
from bayes_irl.inference.result import Result
from bayes_irl.plans import billed, price_surcharge
from bayes_irl.policy.interface import DATE_EFFECT, Filtered, MovingFamily
from bayes_irl.progress import track
from bayes_irl.usage import habit
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.state import spend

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
    future: DailyStates,
    counted: Mask,
    rng: np.random.Generator,
    progress: bool,
    changed: Callable[[Floats], Floats] | None = None,
) -> Iterator[Cycles]:
    """Paths shaped (DRAWS × PATHS, customers), a batch of customers at a time.

    `future` has one cycle for each customer, of which only the `counted` days are added up.
    `changed` gives the coefficients to have in the future, from those that explain the record.
    """
    family, record, picks = result.family, result.usage, posterior_picks(result)
    places = record.customers.index.get_indexer(future.customers.index)
    shocks = _future_shocks(result, picks, future, rng)
    for first in track(range(0, len(places), _BATCH), "Forecasting", progress):
        own = np.arange(first, min(first + _BATCH, len(places)))
        past, ahead = record.of_customers(places[own]), future.of_customers(own)
        draws = estimates.coefficients(result, past.customers, picks, rng)
        days = rows_of_runs(future.customer_bounds, own)
        if isinstance(family, MovingFamily):
            memory = _outset(family.filtered(past, draws), rng)
            columns = {name: values[:, ahead.customer] for name, values in memory.items()}
            columns[DATE_EFFECT] = shocks(days)
        else:
            names = {*habit.COLUMNS, habit.SETTLED}
            state = past.state(names).take(past.customer_bounds[1:] - 1)
            columns = {name: np.asarray(state.columns[name])[ahead.customer] for name in names}
        draws = changed(draws) if changed else draws
        paths = replicate(family, draws.repeat(PATHS, axis=0), ahead, rng, columns)
        yield totals(ahead, counted[days], paths.usage, paths.quota_left, paths.pack)


def _outset(filtered: Filtered, rng: np.random.Generator) -> dict[str, Floats]:
    """Each path's memory. Its errors leave the mean of usage as it is, and lean downwards: a
    month away is commoner than a month of double usage."""
    memory = {name: values.repeat(PATHS, axis=0) for name, values in filtered.last.items()}
    for name, drift in filtered.drift.items():
        scale = drift.repeat(PATHS, axis=0) * np.sqrt(6) / np.pi  # of a Gumbel with that sd
        memory[name] -= rng.gumbel(special.gammaln(1 + scale), scale)
    return memory


def _future_shocks(
    result: Result, picks: Places, future: DailyStates, rng: np.random.Generator
) -> Callable[[Places], Floats]:
    """Gives days' shared shocks by path.

    Each path takes a random run of the fitted shocks, or its mirror image: nothing says whether the
    coming season is a rising or a falling one.
    """
    fitted = result.groups["posterior"].get("date_effect")
    dates = future.days["date"].to_numpy("datetime64[D]")
    if fitted is None or not fitted.size or np.isnat(dates).any():
        return lambda days: np.zeros(len(days))
    draws = flat(fitted, picks).repeat(PATHS, axis=0)
    start = rng.integers(draws.shape[1], size=(len(draws), 1))
    sign = np.resize([1.0, -1.0], len(draws))[:, None]

    def shocks(days: Places) -> Floats:
        run = (start + dates[days].view(np.int64)) % draws.shape[1]
        return np.asarray(sign * np.take_along_axis(draws, run, axis=1))

    return shocks


def expected(paths: Floats) -> Floats:
    """The mean over the first axis, with the highest 2.5% held down so that no spike decides it."""
    return np.asarray(np.minimum(paths, np.quantile(paths, 0.975, axis=0)).mean(axis=0))


def totals(
    cycles: DailyStates, counted: Mask, usage: Floats, quota_left: Floats, pack: Floats
) -> Cycles:
    """Of one cycle for each customer, billed on its last plan. Days are the last axis."""
    starts, plan = cycles.customer_bounds[:-1], cycles.days["plan"].cat.codes.to_numpy()
    state = cycles.state(set())
    costs = sum((own.cost * (pack == own.size) for own in state.packs), start=0 * usage)

    def total(values: Floats) -> Floats:
        return np.add.reduceat(values * counted, starts, axis=-1)

    by_day = spend(usage, quota_left + pack) * counted
    overage, ends = total(by_day), cycles.customer_bounds[1:] - 1
    before = by_day.cumsum(axis=-1) - by_day
    before -= before[..., starts][..., cycles.customer]
    terms, last = cycles.terms, plan[ends]
    bill = total(costs) + terms.fee[ends]
    for number in np.unique(last):
        own, who = cycles.plans[number], last == number
        uncapped = replace(own, price=0.0) if np.isinf(own.price) else own
        bill[..., who] += billed(uncapped, overage[..., who])
        if history := cycles.histories.get(own):
            price = history.on("price", cycles.days["date"].to_numpy())
            bill[..., who] += total(price_surcharge(own, price, before, by_day))[..., who]
    return Cycles(total(usage), bill, 1.0 * (total(1.0 * (usage >= quota_left + pack)) > 0))
