"""Customers' own coefficients from their days, given a population that is already fitted."""

from functools import partial

import numpy as np
import xarray as xr

from bayes_irl.arrays import Floats
from bayes_irl.inference.real.approximation import approximate, first_guess
from bayes_irl.inference.real.correction import own_corrected
from bayes_irl.inference.real.draws import individual_draws
from bayes_irl.inference.real.posterior import Reporter
from bayes_irl.inference.real.problem import Problem
from bayes_irl.inference.specification import Specification
from bayes_irl.progress import track
from bayes_irl.threads import one_blas_thread
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.doubt import without_doubt

_BATCH = 500


@one_blas_thread()
def tables_given(
    spec: Specification, reporter: Reporter, usage: DailyStates, seed: int, progress: bool = False
) -> Floats:
    """Shaped (draws, customers, columns)."""
    population, found = reporter.mean_point, []
    for first in track(range(0, len(usage.customers), _BATCH), "Customers", progress):
        own = usage.of_customers(np.arange(first, min(first + _BATCH, len(usage.customers))))
        problem = Problem.of(spec, without_doubt(own), reporter.layout)
        fitted = approximate(problem, first_guess(problem, population), False, True)
        if len(reporter.error) > 1:
            fitted = own_corrected(fitted)
        draw = partial(individual_draws, fitted, reporter.population, seed=seed)
        found.append(reporter.tables(problem.design, draw))
    return np.concatenate(found, axis=1)


def conditional(
    spec: Specification, posterior: xr.Dataset, usage: DailyStates, seed: int
) -> xr.Dataset:
    """A posterior of these customers alone, from one that has no customers and one chain."""
    values = tables_given(spec, Reporter.of(posterior), usage, seed)
    kept = posterior.assign_coords(customer=usage.customers.index.tolist())
    return kept.assign(by_customer=(("chain", "draw", "customer", "parameter"), values[None]))
