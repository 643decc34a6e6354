"""A fit's model fitted again by the Laplace method, on other days or with another foresight."""

import numpy as np

from bayes_irl.diagnostics.warnings.fit import judged
from bayes_irl.inference import methods
from bayes_irl.inference.real import refits
from bayes_irl.inference.result import Result, Settings
from bayes_irl.inference.specification import Specification
from bayes_irl.threads import one_blas_thread
from bayes_irl.usage.daily import DailyStates


@one_blas_thread()
def refit(
    result: Result,
    spec: Specification,
    usage: DailyStates,
    draws: int,
    rng: np.random.Generator,
    progress: bool,
) -> Result:
    """It is for simulating from. `usage` is of some of the fit's customers."""
    if spec.is_flexible:
        return refits.refit(result, spec, usage, draws, rng, progress)
    settings = Settings("laplace", draws=draws, chains=1, progress=progress)
    return judged(methods.estimate(spec, usage, settings, rng))
