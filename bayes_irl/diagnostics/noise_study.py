"""The paper's study: how much estimates scatter among customers who are all alike."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats
from bayes_irl.errors import InputError, require_count
from bayes_irl.inference.methods import estimator_of
from bayes_irl.inference.specification import Specification
from bayes_irl.policy.interface import KnownPolicy
from bayes_irl.policy.simulation import simulate
from bayes_irl.progress import track
from bayes_irl.tariffs.plan import Plan
from bayes_irl.threads import one_blas_thread
from bayes_irl.usage.daily import DailyStates

_ASYMPTOTIC_DAYS = 600_000
_HISTORY = 10  # cycles of each simulated customer


@dataclass(frozen=True, eq=False, repr=False)
class Scatter:
    """`estimates` has a row for each size and repeat, empty where the data could not identify one.

    `table` gives, by cycles and parameter, the truth, bias, sd and asymptotic sd, the sd over the
    truth, and the number of repeats that these rest on.
    """

    table: pd.DataFrame
    estimates: pd.DataFrame

    def __repr__(self) -> str:
        heading = "Pooled estimates from simulated, identical customers:"
        return f"{heading}\n{self.table.to_string(float_format='{:.3g}'.format)}"


@dataclass(frozen=True)
class Experiment:
    """`columns` are covariates' values, from which runs of days are taken."""

    policy: KnownPolicy
    spec: Specification
    plans: tuple[Plan, ...]
    columns: dict[str, Floats]

    def simulate(self, cycles: int, rng: np.random.Generator) -> DailyStates:
        each = math.gcd(max(cycles // len(self.plans), 1), cycles, _HISTORY)
        customers, days = cycles // each, each * max(plan.cycle_days for plan in self.plans)
        rows = rng.integers(2**40, size=(customers, 1)) + np.arange(days)
        columns = {name: values[rows % len(values)] for name, values in self.columns.items()}
        return simulate(*self.policy, self.plans, each, customers, rng, columns)

    @one_blas_thread()
    def run(
        self, cycles: Iterable[int], repeats: int, rng: np.random.Generator, progress: bool
    ) -> Scatter:
        sizes = sorted(
            {
                require_count("cycles", n, most=10**6)
                for n in (cycles if isinstance(cycles, Iterable) else [cycles])
            }
        )
        repeats = require_count("repeats", repeats, least=2, most=10**5)
        if not sizes:
            raise InputError("Give at least one number of cycles.")
        one_cycle = self._asymptotic_sd(rng)
        names = one_cycle.index.rename("parameter")
        index = pd.MultiIndex.from_product([sizes, range(repeats)], names=["cycles", "repeat"])
        rows = [self._estimate(n, rng) for n, _ in track(index, "Repeats", progress)]
        estimates = pd.DataFrame(rows, index).reindex(columns=names)
        truth = pd.Series(self.policy.coefficients).reindex(names)
        tables = {
            n: pd.DataFrame(
                {
                    "truth": truth,
                    "bias": own.mean() - truth,
                    "sd": own.std(),
                    "asymptotic_sd": one_cycle / np.sqrt(n),
                    "relative_sd": own.std() / truth.abs(),
                    "repeats": own.count(),
                }
            )
            for n, own in estimates.groupby("cycles")
        }
        return Scatter(pd.concat(tables, names=["cycles"]), estimates)

    def _estimate(self, cycles: int, rng: np.random.Generator) -> dict[str, float]:
        usage = self.simulate(cycles, rng)
        if not usage.days["usage"].any():
            return {}
        return dict(estimator_of(self.spec).pooled_estimate(self.spec, usage)["mean"])

    def _asymptotic_sd(self, rng: np.random.Generator) -> pd.Series:
        """Of one cycle, from the information in very many."""
        unit, longest = _HISTORY * len(self.plans), max(plan.cycle_days for plan in self.plans)
        cycles = unit * math.ceil(_ASYMPTOTIC_DAYS / unit / longest)
        estimate = estimator_of(self.spec).pooled_estimate(self.spec, self.simulate(cycles, rng))
        return (math.sqrt(cycles) * estimate["sd"]).fillna(np.inf)
