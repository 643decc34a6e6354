"""Customers' separate estimates, beside those that identical customers would have given."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_irl.analysis import groups
from bayes_irl.analysis.replication import replicate, sample_of
from bayes_irl.inference.problem import Problem
from bayes_irl.inference.result import Result
from bayes_irl.policy.kernel import Floats

_REPLICAS, _DAYS = 20, 25_000


@dataclass(frozen=True, eq=False)
class NoiseBand:
    separate: pd.DataFrame
    fitted: pd.DataFrame
    alike: dict[str, Floats]  # by parameter: sorted estimates, shaped (replicas, customers)


def noise_band(result: Result, rng: np.random.Generator) -> NoiseBand:
    usage = sample_of(result.usage, rng, _DAYS)
    pooled = Problem(result.model._pooled, usage)
    common = np.tile(pooled.mode.point, (_REPLICAS, len(usage.customers), 1))
    replicas = replicate(pooled.likelihood.family, common, usage, rng)
    samples = (replicas.as_usage(usage, r) for r in range(_REPLICAS) if replicas.usage[r].any())
    alike = [groups.unpooled(replace(result, usage=one)) for one in samples]
    return NoiseBand(
        groups.unpooled(replace(result, usage=usage)),
        groups.by_customer(result, usage.customers, rng),
        {
            name: np.sort([table[name] for table in alike])
            for name in ["scale", *result.model._names]
        },
    )
