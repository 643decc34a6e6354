"""From a specification and data to an estimation, for either kind of policy."""

from typing import Any, NamedTuple

import numpy as np

from bayes_irl.inference import fitting
from bayes_irl.inference.fitting import Estimation
from bayes_irl.inference.problem import Problem
from bayes_irl.inference.real import fitting as real
from bayes_irl.inference.result import Settings
from bayes_irl.inference.screening import Screen, to_fit
from bayes_irl.inference.specification import Specification
from bayes_irl.reading.partitions.stored import Partitions
from bayes_irl.seeds import Seed, generator, repeatable
from bayes_irl.threads import one_blas_thread
from bayes_irl.usage.daily import DailyStates


class Estimated(NamedTuple):
    spec: Specification  # with the terms that the data's plans need
    usage: DailyStates  # the data, or their sample
    found: Estimation
    is_from_sample: bool


@one_blas_thread()
def estimate(
    spec: Specification,
    source: DailyStates | Partitions,
    settings: Settings,
    seed: Seed,
    compress: bool = True,
) -> Estimated:
    usage = source.sample if isinstance(source, Partitions) else source
    seed = repeatable(seed)
    if not spec.is_flexible:
        problem = Problem.of(spec, source, compress, settings.progress)
        found = fitting.fit(problem, usage, settings, seed)
        return Estimated(problem.spec, usage, found, usage.is_sample and problem.whole is None)

    spec, set_apart = spec.for_usage(usage), screen_for(spec, usage).reasons(usage)
    method, groups, diagnostics = real.fit(
        spec, to_fit(usage, set_apart), usage, settings, generator(seed)
    )
    eta = diagnostics.pop("eta", None)
    if eta is not None and (method == "nuts" or "exact_steps" in diagnostics):
        eta = np.quantile(groups["posterior"]["eta"], [0.025, 0.5, 0.975])
    found = Estimation(
        method,
        seed,
        groups,
        diagnostics | {"set_apart": set_apart},
        eta,
        fitting.versions(),
    )
    return Estimated(spec, usage, found, usage.is_sample)


def screen_for(spec: Specification, usage: DailyStates) -> Screen:
    return Screen.of(usage, spec.levels, spec.is_flexible)


def build(spec: Specification, source: DailyStates | Partitions) -> Any:
    """The PyMC model."""
    if not spec.is_flexible:
        compress = isinstance(source, Partitions)
        return fitting.build(Problem.of(spec, source, compress, progress=False))

    from bayes_irl.inference.graph.real import real_model

    usage = source.sample if isinstance(source, Partitions) else source
    described = real.population_sample(to_fit(usage, screen_for(spec, usage).reasons(usage)))
    return real_model(real.searched(spec.for_usage(usage), described, progress=False).fitted)
