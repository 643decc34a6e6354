"""`Fit`: a fitted model, and what can be asked of it."""

import textwrap
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_irl.atomic import PathLike
from bayes_irl.inference import storage
from bayes_irl.inference.result import DIAGNOSTICS, Result, describe
from bayes_irl.model import Model
from bayes_irl.policy.policy import Policy, Utility


class Fit(Result):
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
        groups = {**self._groups, "observed_data": observed}
        return compat.inference_data({k: group.copy(deep=True) for k, group in groups.items()})

    def summary(self) -> pd.DataFrame:
        """By parameter: mean, sd, 95% interval, diagnostics, and whether the data identify it."""
        names, posterior = self.model._names, self._groups["posterior"]
        draws = np.column_stack([np.ravel(posterior[name]) for name in names])
        table = describe(draws, pd.Index(names, name="parameter"))
        table[list(DIAGNOSTICS)] = np.nan
        if self.method == "nuts":
            from bayes_irl.inference import compat

            for check, values in compat.chain_diagnostics(posterior[names]).items():
                table[check] = [float(values[name]) for name in names]
        return table.assign(identified=~table.index.isin(self.diagnostics["unidentified"]))

    def policy(self) -> Policy:
        """The policy at the posterior mean."""
        posterior, family = self._groups["posterior"], self.model._family(self.usage)
        means = {name: float(posterior[name].mean()) for name in family.names}
        return Policy(Utility._from(means), family.reference, self.model.terms, family.quota_cap)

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
