"""The analyses behind the plots, each run once for a fit and always with the same seed."""

from collections.abc import Callable
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from bayes_irl.diagnostics.backtest import backtest
from bayes_irl.diagnostics.checks import Checks, predictive_checks
from bayes_irl.diagnostics.event_study import event_study
from bayes_irl.diagnostics.heterogeneity import heterogeneity
from bayes_irl.diagnostics.noise_band import noise_band
from bayes_irl.diagnostics.pacing import pacing
from bayes_irl.diagnostics.placebo import placebo
from bayes_irl.errors import InputError
from bayes_irl.inference.result import Result

Found = TypeVar("Found")
_BACKTEST_DAYS = 50_000


def once(analyse: Callable[[Result, np.random.Generator], Found]) -> Callable[[Result], Found]:
    kept: WeakKeyDictionary[Result, Found] = WeakKeyDictionary()

    def recall(result: Result) -> Found:
        if result not in kept:
            kept[result] = analyse(result, np.random.default_rng(0))
        return kept[result]

    return recall


checked = once(predictive_checks)
band = once(noise_band)
shifted = once(lambda result, rng: placebo(result, rng, progress=True))
tested = once(lambda result, rng: _backtest_or_reason(result, rng))
paced = once(lambda result, rng: pacing(result, checked(result), rng))
events = once(lambda result, rng: event_study(result.described))
differences = once(lambda result, rng: heterogeneity(result, 999, rng))


def _backtest_or_reason(result: Result, rng: np.random.Generator) -> pd.DataFrame | str:
    try:
        return backtest(result, rng, progress=True, days=_BACKTEST_DAYS)
    except InputError as error:
        return str(error)


def checks(result: Result) -> Checks:
    return checked(result).checks
