"""Customers' separate estimates, beside those that identical customers would have given."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats
from bayes_irl.diagnostics.replication import sample_of
from bayes_irl.inference import estimates
from bayes_irl.inference.methods import estimator_of
from bayes_irl.inference.result import Result

_REPLICAS, _DAYS = 20, 25_000


@dataclass(frozen=True, eq=False)
class NoiseBand:
    separate: pd.DataFrame
    fitted: pd.DataFrame
    alike: dict[str, Floats]  # by parameter: sorted estimates, shaped (replicas, customers)


def noise_band(result: Result, rng: np.random.Generator) -> NoiseBand:
    usage = sample_of(result.described, rng, _DAYS)
    separate = estimator_of(result.model).separate(result, usage)
    alike = {name: np.sort(values) for name, values in separate.alike(_REPLICAS, rng).items()}
    return NoiseBand(separate.table(), estimates.by_customer(result, usage.customers, rng), alike)
