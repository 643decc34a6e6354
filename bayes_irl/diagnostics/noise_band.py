"""Customers' separate estimates, beside those that identical customers would have given."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats
from bayes_irl.diagnostics.replication import replicate, sample_of
from bayes_irl.inference import estimates
from bayes_irl.inference.problem import Problem
from bayes_irl.inference.real.separate import Separate
from bayes_irl.inference.result import Result
from bayes_irl.progress import track

_REPLICAS, _DAYS = 20, 25_000


@dataclass(frozen=True, eq=False)
class NoiseBand:
    separate: pd.DataFrame
    fitted: pd.DataFrame
    alike: dict[str, Floats]  # by parameter: sorted estimates, shaped (replicas, customers)


def noise_band(result: Result, rng: np.random.Generator) -> NoiseBand:
    usage = sample_of(result.described, rng, _DAYS)
    if result.model.is_flexible:
        separate = Separate.of(result, usage)
        noise = {name: np.sort(separate.alike(name, _REPLICAS, rng)) for name in separate.names}
        return NoiseBand(
            separate.table(), estimates.by_customer(result, usage.customers, rng), noise
        )
    pooled = Problem(result.model.pooled, usage)
    common = np.tile(pooled.mode.point, (_REPLICAS, len(usage.customers), 1))
    replicas = replicate(pooled.family, common, usage, rng)
    samples = (replicas.as_usage(usage, r) for r in range(_REPLICAS) if replicas.usage[r].any())
    own = estimates.one_by_one(replace(result, usage=usage))
    # The data's own scales, so that every replica is estimated under the same priors.
    problems = [Problem(own.problem.spec, one, given_scales=own.problem.scales) for one in samples]
    alike = [
        estimates.separate_estimates(replace(own, problem=problem))
        for problem in track(problems, "Identical customers")
    ]
    return NoiseBand(
        estimates.separate_estimates(own),
        estimates.by_customer(result, usage.customers, rng),
        {
            name: np.sort([table[name] for table in alike])
            for name in ["scale", *result.model.names]
        },
    )
