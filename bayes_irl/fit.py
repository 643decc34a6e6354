"""`Fit`: a fitted model, and what can be asked of it."""

import textwrap
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_irl.analysis import groups, scoring
from bayes_irl.analysis.heterogeneity import Heterogeneity, heterogeneity
from bayes_irl.atomic import PathLike
from bayes_irl.errors import InputError, require_count, require_known
from bayes_irl.inference import storage
from bayes_irl.inference.result import DIAGNOSTICS, Result, describe, population_parameters
from bayes_irl.model import Model
from bayes_irl.policies import Policy
from bayes_irl.policy.daily import Utility
from bayes_irl.policy.sampler import Seed, generator
from bayes_irl.policy.usage import Usage
from bayes_irl.questions import PlanQuestions


class Fit(Result, PlanQuestions):
    """A posterior with its `model`, `usage`, `method`, `seed` and library `versions`.

    Read `converged` and `warnings` before the numbers; `diagnostics` holds what they rest on.
    A "map" fit is a posterior of one draw.
    """

    model: Model

    @cached_property
    def idata(self) -> Any:
        """The draws for ArviZ and PyMC, in the user's units. It is a copy, free to change."""
        from bayes_irl.inference import compat

        observed = xr.Dataset({"usage": ("usage_dim_0", self.usage._days["usage"].to_numpy())})
        data = {**self._groups, "observed_data": observed}
        return compat.inference_data({k: group.copy(deep=True) for k, group in data.items()})

    def summary(self) -> pd.DataFrame:
        """By parameter: mean, sd, 95% interval, diagnostics, and whether the data identify it."""
        scalars = population_parameters(self._groups["posterior"])
        draws = np.column_stack([np.ravel(values) for values in scalars.values()])
        table = describe(draws, pd.Index(list(scalars), name="parameter"))
        table[list(DIAGNOSTICS)] = np.nan
        if self.method == "nuts":
            from bayes_irl.inference import compat

            for check, values in compat.chain_diagnostics(scalars).items():
                table[check] = [float(values[name]) for name in scalars]
        return table.assign(identified=~table.index.isin(self.diagnostics["unidentified"]))

    def customers(self, customers: groups.Customers = None, *, seed: Seed = 0) -> pd.DataFrame:
        """By customer: each coefficient's posterior mean, with `_lower` and `_upper` (95%).

        `customers` is a list of ids, or a frame with their segment and attributes. Any that the
        fit has not `seen` are predicted from their segment or the population.
        """
        return groups.by_customer(self, customers, generator(seed))

    def segments(self) -> pd.DataFrame:
        """The same by segment."""
        return groups.by_segment(self)

    def unpooled(self) -> pd.DataFrame:
        """The same from each customer's own days alone, for comparison. These are mostly noise."""
        return groups.unpooled(self)

    def policy(self, *, customer: str | None = None, segment: str | None = None) -> Policy:
        """The policy at the posterior mean: of the typical customer, or of one customer or segment."""
        family = self.model._family(self.usage)
        if customer is not None and segment is not None:
            raise InputError("Ask for a customer's policy or a segment's, not both.")
        if customer is not None:
            require_known("customer", customer, self.usage.customers.index)
            means = self.customers([customer]).iloc[0]
        elif segment is not None:
            require_known("segment", segment, (table := self.segments()).index)
            means = table.loc[segment]
        else:
            means = self._groups["posterior"][family.names].mean()
        utility = Utility._from({name: float(means[name]) for name in family.names})
        return Policy(utility, family.reference, self.model.terms, family.quota_cap)

    def heterogeneity(self, *, permutations: int = 999, seed: Seed = 0) -> Heterogeneity:
        """A calibrated test of whether customers differ. It prints as a verdict."""
        count = require_count("permutations", permutations, least=99, most=10**6)
        return heterogeneity(self, count, generator(seed))

    def loo(self, *, progress: bool = True) -> Any:
        """ArviZ's PSIS-LOO, leaving out a cycle at a time. `arviz.compare` takes a dict of these."""
        return scoring.loo(self, progress)

    def score(self, usage: Usage, *, seed: Seed = 0, progress: bool = True) -> pd.DataFrame:
        """The log predictive density of each cycle of held-out usage; higher is better."""
        return scoring.log_score(self, usage, generator(seed), progress)

    def save(self, path: PathLike) -> None:
        """Write one netCDF file. It holds the daily usage too, so it is as private as the data."""
        storage.write(self, path)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        table = self.summary().dropna(axis=1, how="all").rename_axis(None)
        formats = {
            "r_hat": "{:.3f}".format,
            "ess_bulk": "{:.0f}".format,
            "ess_tail": "{:.0f}".format,
        }
        lines = [
            f"Fit by {self.method} to {len(self.usage):,} days: {state}",
            table.to_string(float_format="{:.4g}".format, formatters=formats),
        ]
        if self.method == "map":
            lines.append("A point estimate has no intervals; laplace and nuts give them.")
        lines += [
            textwrap.fill(f"Warning: {w}", 100, subsequent_indent="  ") for w in self.warnings
        ]
        return "\n".join(lines)


def load(path: PathLike) -> Fit:
    """Open a fit written by `Fit.save`."""
    result = storage.read(path)
    return Fit(**vars(replace(result, model=Model(**vars(result.model)))))
