"""What fitting asks for and what it leaves."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_irl.arrays import Floats, Places
from bayes_irl.errors import require_choice, require_count, require_share
from bayes_irl.inference.real.layout import Layout
from bayes_irl.inference.screening import to_fit
from bayes_irl.inference.specification import Specification
from bayes_irl.policy.interface import PolicyFamily
from bayes_irl.policy.real.family import RealFamily
from bayes_irl.reading.partitions.stored import Partitions
from bayes_irl.usage.census import Census
from bayes_irl.usage.daily import DailyStates

METHODS = ("map", "laplace", "nuts")
DRAWS, TUNE = 1000, 400  # unless the user names them, or NUTS finds that it needs fewer
PRIOR_DRAWS = 100_000  # behind a prior's density
MAX_R_HAT, MIN_ESS = 1.01, 400
MIN_EFFICIENCY, MAX_ERROR = 0.5, 0.5  # of Laplace's method; the second is in posterior sds
MAX_DIVERGENT = 0.005  # share of NUTS's draws
DESCRIBED = "described_customer"  # a dimension: those from whom the population was estimated
DIAGNOSTICS = ("r_hat", "ess_bulk", "ess_tail")


@dataclass(frozen=True)
class Settings:
    method: str | None = "nuts"  # None leaves it to the model
    draws: int | None = None
    tune: int | None = None
    chains: int = 4
    progress: bool = True
    target_accept: float | None = None  # None leaves it to the model

    def __post_init__(self) -> None:
        if self.method is not None:
            require_choice("method", self.method, METHODS)
        if self.target_accept is not None:
            require_share("target_accept", self.target_accept)
        for name, least, most in (("draws", 4, 10**6), ("tune", 20, 10**6), ("chains", 1, 256)):
            if getattr(self, name) is None and name != "chains":
                continue
            count = require_count(name, getattr(self, name), least=least, most=most)
            object.__setattr__(self, name, count)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    model: Specification
    usage: DailyStates
    method: str
    seed: int | None  # None in a fit that version 0.1 made from a Generator
    converged: bool
    warnings: tuple[str, ...]
    diagnostics: Mapping[str, Any]  # JSON values
    versions: Mapping[str, str]
    groups: Mapping[str, xr.Dataset]
    partitions: Partitions | None = None  # if `usage` is its sample; not saved
    choices: xr.Dataset | None = None  # the draws of moves and leaving, in a fit that was saved

    @property
    def set_apart(self) -> Mapping[str, str]:
        """The customers whom the model cannot describe, with the reasons."""
        reasons: Mapping[str, str] = self.diagnostics.get("set_apart", {})
        return reasons

    @cached_property
    def described(self) -> DailyStates:
        """The days from which the population was estimated."""
        return self.family.described(to_fit(self.usage, self.set_apart))

    @cached_property
    def family(self) -> PolicyFamily:
        posterior = self.groups["posterior"]
        if "date_effect" not in posterior:
            return self.model.family(self.usage)
        layout = Layout.from_json(posterior.attrs["layout"])
        shocks = posterior["date_effect"].mean(("chain", "draw")).to_numpy()
        by_date = dict(zip(layout.dates, shocks, strict=True))
        return RealFamily(self.model.all_terms, by_date, layout.cues)

    @property
    def is_per_customer(self) -> bool:
        """Whether each customer has estimates of their own."""
        return "by_customer" in self.groups["posterior"]

    @property
    def fitted(self) -> Census:
        """The size of the data behind the posterior. A fit by customer has only the sample."""
        if self.is_per_customer:
            return replace(self.usage, given_census=None).census
        return self.usage.census


def flat(variable: xr.DataArray, picks: Places | slice = slice(None)) -> Floats:
    """Chains joined into one axis of draws, of which `picks` are taken."""
    chains, draws, *others = variable.shape
    return variable.to_numpy().reshape(chains * draws, *others)[picks]


def by_chain(
    variables: Mapping[str, tuple[tuple[str, ...], Floats]], coords: Mapping[str, Any], chains: int
) -> xr.Dataset:
    """From each variable's further dimensions and its draws, chain after chain."""
    draws = len(next(iter(variables.values()))[1]) // chains
    shaped = {
        name: (("chain", "draw", *dims), values.reshape(chains, draws, *values.shape[1:]))
        for name, (dims, values) in variables.items()
    }
    return xr.Dataset(shaped, {"chain": np.arange(chains), "draw": np.arange(draws), **coords})


def thinned(posterior: xr.Dataset, picks: Places) -> xr.Dataset:
    """Some draws as one chain, without the customers that were fitted."""
    chain, draw = np.divmod(picks, posterior.sizes["draw"])
    kept = posterior.drop_dims(["customer", DESCRIBED], errors="ignore").drop_vars(
        ["chain", "draw"]
    )
    kept = kept.isel(chain=xr.DataArray(chain, dims="pick"), draw=xr.DataArray(draw, dims="pick"))
    return kept.rename(pick="draw").expand_dims("chain")


def with_customers(
    posterior: xr.Dataset, usage: DailyStates, estimate: Callable[[DailyStates], Floats]
) -> xr.Dataset:
    """With every customer in `usage`. `estimate` gives the draws of those that it lacks."""
    ids, shape = usage.customers.index, (posterior.sizes["chain"], posterior.sizes["draw"])
    is_known = ids.isin(posterior.indexes.get("customer", ()))
    if is_known.all():
        return posterior
    values = estimate(usage.of_customers(np.flatnonzero(~is_known)))
    if is_known.any():
        others, values = values, np.empty((len(values), len(ids), values.shape[2]), np.float32)
        values[:, is_known], values[:, ~is_known] = flat(posterior["by_customer"]), others
        # Any sampled effects keep the shape that they have in the PyMC model.
        posterior = posterior.drop_vars("by_customer").rename(customer=DESCRIBED)
    by_customer = ("chain", "draw", "customer", "parameter"), values.reshape(*shape, len(ids), -1)
    return posterior.assign_coords(customer=ids.tolist()).assign(by_customer=by_customer)


def population_parameters(posterior: xr.Dataset) -> xr.Dataset:
    """What describes the whole population, a variable for each number."""
    found = {str(name): v for name, v in posterior.data_vars.items() if v.ndim == 2}
    for name in ("spread", "effect"):
        for at in np.ndindex(posterior[name].shape[2:]) if name in posterior else ():
            one = posterior[name][(..., *at)]
            if float(abs(one).max()) > 1e-9 * float(abs(found[one["parameter"].item()]).max()):
                labels = ", ".join(one[dim].item() for dim in posterior[name].dims[2:])
                found[f"{name}[{labels}]"] = one.reset_coords(drop=True)
    return xr.Dataset(found)


def describe(draws: Floats, index: pd.Index | list[int]) -> pd.DataFrame:
    """Mean, sd and central 95% interval of each column. One draw has only a mean."""
    table = pd.DataFrame(np.nan, index, ["mean", "sd", "lower", "upper"])
    table["mean"] = draws.mean(axis=0)
    if len(draws) > 1:
        table["sd"] = draws.std(axis=0, ddof=1)
        table["lower"], table["upper"] = np.quantile(draws, [0.025, 0.975], axis=0)
    return table


def with_intervals(
    middle: Floats, lower: Floats, upper: Floats, index: pd.Index, names: Sequence[str]
) -> pd.DataFrame:
    """From three arrays with a column for each name."""
    ends = {"": middle, "_lower": lower, "_upper": upper}
    table = {name + end: own[:, k] for k, name in enumerate(names) for end, own in ends.items()}
    return pd.DataFrame(table, index)


def density_of(draws: Floats, x: Floats) -> Floats:
    """A rough one, over the range of x."""
    counts, edges = np.histogram(draws, 6, (x[0], x[-1]))
    return np.interp(x, (edges[1:] + edges[:-1]) / 2, counts / len(draws) / np.diff(edges))


def held_up(eta: Floats) -> Floats:
    """Draws (first axis) held above their 2.5% quantile: the interval stays, and 1/η has a mean."""
    return np.maximum(eta, np.quantile(eta, 0.025, axis=0, method="weibull"))
