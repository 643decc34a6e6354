"""The last cycle held out and forecast, beside the forecast that repeats the cycle before."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Mask
from bayes_irl.diagnostics import prediction, refitting
from bayes_irl.errors import InputError
from bayes_irl.inference.result import Result
from bayes_irl.usage.billing import Billing
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.future import Future
from bayes_irl.usage.record import Record
from bayes_irl.usage.splitting import split_at

_MOST_DAYS = 100_000
_LEAST_PAIRS = 40  # of earlier cycles, to give the repeated one an interval
_ENDS = (0.025, 0.975)


def backtest(
    result: Result, rng: np.random.Generator, progress: bool, days: int = _MOST_DAYS
) -> pd.DataFrame:
    """The table of `Fit.backtest`. `attrs["customers"]` says how many it rests on."""
    usage = prediction.some_customers(replace(result.usage, given_census=None), rng, days)
    record = Record.of(usage)
    is_held = _held_out(record)
    late, early = _split(usage, record, is_held)
    refit = refitting.refit(result, result.model, early, prediction.DRAWS * 4, rng)
    future = Future.held_out(early, usage, late, usage.covariates(refit.family.columns))
    parts = []
    for batch in prediction.predict(refit, future, rng, progress):
        terms = batch.future.on_own_plans(usage.price_list)
        parts.append(prediction.outcomes(terms.bills(*batch.on(terms))))
    paths = prediction.Cycles(*np.concatenate(parts, axis=-1))
    paid = prediction.outcomes(Billing.as_paid(record, usage.price_list).rerated)
    actual = prediction.Cycles(*np.mean(paid, axis=1)[:, is_held])

    daily, ratios = _repeated(record, is_held)
    repeated = daily * late.cycles.held
    (bills,) = (
        future.on_own_plans(usage.price_list).bills(late.by_day(daily)[None], 0 * late.plan).total
    )
    ends = np.full((2, len(repeated)), np.nan)
    if len(ratios) >= _LEAST_PAIRS:
        ends = np.outer(np.quantile(ratios, _ENDS), repeated)
    forecast = (
        np.median(paths.usage, axis=0),
        np.quantile(paths.usage, _ENDS, axis=0),
        paths.bill.mean(axis=0),
    )
    rows = {
        "forecast": _errors(actual, *forecast),
        "repeat": _errors(actual, repeated, ends, bills),
    }
    table = pd.DataFrame(rows).T.rename_axis("method")
    table.attrs = {"customers": len(repeated), "converged": refit.converged}
    return table


def _held_out(record: Record) -> Mask:
    """By row: the later of a customer's last two that is whole, mostly known and not their first.

    Those who have left are not forecast, as long as anyone stays.
    """
    cycles = record.cycles
    recorded = record.sums(record.source >= 0)
    earlier = pd.Series(recorded).groupby(cycles.customer).cumsum().to_numpy() - recorded
    is_fit = record.counted & cycles.is_whole & (2 * recorded > cycles.held) & (earlier > 0)
    is_fit &= record.last_rows[cycles.customer] - np.arange(len(recorded)) <= 1
    stays = ~record.ledger.has_left[record.ledger.places(record.ids)][cycles.customer]
    rows = np.flatnonzero(is_fit & stays if (is_fit & stays).any() else is_fit)
    if not len(rows):
        raise InputError(
            "Every customer has one cycle, or no later whole one, so there is none to hold out."
        )
    is_held = np.zeros(len(recorded), bool)
    is_held[rows[np.append(np.diff(cycles.customer[rows]) > 0, True)]] = True
    return is_held


def _split(usage: DailyStates, record: Record, is_held: Mask) -> tuple[Record, DailyStates]:
    """The rows that are held out, as a record of just their customers; and the days before them."""
    late = record.one_cycle_each(np.flatnonzero(is_held))
    held_from = np.full(len(usage.customers), np.inf)
    held_from[record.cycles.customer[is_held]] = late.cycles.number
    early, _ = split_at(usage, held_from)
    if not early.days["usage"].any() or not np.nansum(late.usage):
        raise InputError("A backtest needs some usage both in the last cycle and before it.")
    return late, early


def _repeated(record: Record, is_held: Mask) -> tuple[Floats, Floats]:
    """The mean day of the cycle before each held one; and earlier cycles' ratios to theirs."""
    owner = record.cycles.customer
    daily = pd.Series(record.sums(record.expected) / record.cycles.held)
    before = daily.groupby(owner).shift()
    is_earlier = pd.Series(is_held).groupby(owner).cumsum() == 0
    ratios = (daily / before.where(before > 0))[is_earlier & record.counted].dropna()
    return before[is_held].to_numpy(), ratios.to_numpy()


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
