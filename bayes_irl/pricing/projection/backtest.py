"""The last months held out and projected by a new fit, beside what they brought."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_irl.choice.history import History
from bayes_irl.diagnostics import refitting
from bayes_irl.diagnostics.assuming import assuming
from bayes_irl.diagnostics.warnings.assumption import ASSUMED
from bayes_irl.display import attached
from bayes_irl.errors import InputError
from bayes_irl.inference.result import Result
from bayes_irl.pricing.cohort import Cohort
from bayes_irl.pricing.projection.job import Question
from bayes_irl.pricing.projection.line_ups import Horizon
from bayes_irl.pricing.projection.run import Asked
from bayes_irl.tariffs.proposal import TODAY
from bayes_irl.usage.calendar import first_of, month_of
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.splitting import as_it_stood

_FIGURES = ("revenue", "usage", "moved", "left")
_DRAWS = 200  # of the new fit


def backtest(result: Result, question: Question, progress: bool) -> pd.DataFrame:
    """The table of `Fit.backtest(months=)`. The plans have the terms that they really had."""
    usage = replace(result.usage, given_census=None)
    horizon = _last_months(usage, question.months)
    assert horizon.first is not None
    early = as_it_stood(usage, int(first_of(np.array([horizon.first]))[0]))
    refit = refitting.refit(
        result, result.model, early, _DRAWS, np.random.default_rng(question.seed)
    )
    refit = assuming(refit, result.diagnostics.get(ASSUMED, {}).get("elasticity"))
    question = replace(question, horizon=horizon, history=usage.prices)
    projected = Asked(Cohort.of(refit), question).project(progress).table

    ids = projected.attrs["by_customer"].loc[TODAY].index
    actual = _actual(usage, early, ids, horizon)
    by_month = {
        name: _beside(projected.attrs["by_month"].loc[TODAY], actual[name]) for name in _FIGURES
    }
    totals = {
        name: _beside(projected, pd.Series({TODAY: actual[name].sum()}, name=name))
        for name in _FIGURES
    }
    table = pd.concat(totals, names=["figure"]).droplevel(1)
    table.attrs = {
        "customers": len(ids),
        "converged": refit.converged,
        "notes": projected.attrs["notes"],
        "by_month": attached(pd.concat(by_month, names=["figure"])),
    }
    return table


def _last_months(usage: DailyStates, months: int) -> Horizon:
    """Of those whose cycles are all over."""
    ledger = usage.ledger
    if not ledger.is_dated:
        raise InputError("A backtest by month needs usage with dates. Leave out `months`.")
    is_going = (ledger.cycles.trailing > 0) & (ledger.cycles.renewal > ledger.covered[1])
    end = ledger.cycles.start[is_going].min(initial=ledger.covered[1] + 1)
    first, stop = month_of(np.array([ledger.covered[0], end]))
    if stop - months < first + 2:
        raise InputError(
            f"The record has {max(stop - first, 0)} whole months, and two must be left to learn "
            f"from, so {months} cannot be held out. Hold out fewer, or backtest the last cycle."
        )
    return Horizon(int(stop - months), months)


def _actual(
    usage: DailyStates, early: DailyStates, ids: pd.Index, horizon: Horizon
) -> pd.DataFrame:
    """By month, of these customers."""
    history = History.of(usage, ids, int(np.diff(usage.ledger.bounds).max()))
    next_start = early.ledger.next_start[early.ledger.places(ids)][:, None]
    month, ends = horizon.month(history.start), history.ends[:, None]
    counts = (history.share > 0) & (history.start >= next_start) & (history.start <= ends)
    columns = {
        "revenue": history.bill,
        "usage": history.usage,
        "moved": history.plan != np.roll(history.plan, 1, axis=1),
        "left": ends < history.start + history.length,
    }
    table = pd.DataFrame({name: 1.0 * values[counts] for name, values in columns.items()})
    by_month = table.groupby(month[counts]).sum().reindex(range(horizon.months), fill_value=0.0)
    return by_month.set_axis(horizon.labels)


def _beside(projected: pd.DataFrame, actual: pd.Series) -> pd.DataFrame:
    ends = {"forecast": "", "lower": "_lower", "upper": "_upper"}
    table = pd.DataFrame(
        {key: projected[f"{actual.name}{end}"].to_numpy() for key, end in ends.items()},
        actual.index,
    )
    slack = 1e-9 * actual.abs()
    is_inside = (table["lower"] - slack <= actual) & (actual <= table["upper"] + slack)
    return table.assign(actual=actual, inside=is_inside)
