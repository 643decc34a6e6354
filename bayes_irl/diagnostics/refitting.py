"""A fit's model fitted again by the Laplace method, on other days or with another foresight."""

from dataclasses import replace

import numpy as np

from bayes_irl.errors import numerical_failures
from bayes_irl.inference.methods import estimator_of
from bayes_irl.inference.result import Result
from bayes_irl.inference.specification import Specification
from bayes_irl.threads import one_blas_thread
from bayes_irl.usage.daily import DailyStates


@numerical_failures()
@one_blas_thread()
def refit(
    result: Result, spec: Specification, usage: DailyStates, draws: int, rng: np.random.Generator
) -> Result:
    """It is for simulating from, and keeps the fit's verdicts. `usage` is of its customers."""
    groups, diagnostics = estimator_of(spec).refit(result, spec, usage, draws, rng)
    converged = diagnostics["mode_found"]
    return replace(
        result,
        model=spec,
        usage=usage,
        method="laplace",
        converged=converged,
        groups=groups,
        partitions=None,
        choices=None,
    )
