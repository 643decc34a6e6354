"""Customers' own coefficients from their days, given a population that is already fitted."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_irl.inference.hierarchy import population, transport
from bayes_irl.inference.hierarchy.sites import MAX_ROUNDS, Damping, Gaussians, separate_modes
from bayes_irl.inference.hierarchy.structure import Level, Structure, times
from bayes_irl.inference.problem import Problem
from bayes_irl.inference.scales import Scales
from bayes_irl.inference.specification import Specification
from bayes_irl.policy.kernel import Floats
from bayes_irl.policy.usage import Usage


def thinned(posterior: xr.Dataset, picks: Any) -> xr.Dataset:
    """Some draws as one chain, without the customers that were fitted."""
    chain, draw = np.divmod(picks, posterior.sizes["draw"])
    own = posterior.drop_dims("customer").drop_vars(["chain", "draw"])
    own = own.isel(chain=xr.DataArray(chain, dims="pick"), draw=xr.DataArray(draw, dims="pick"))
    return own.rename(pick="draw").expand_dims("chain")


def conditional(
    spec: Specification,
    scales: Scales,
    posterior: xr.Dataset,
    usage: Usage,
    rng: np.random.Generator,
) -> xr.Dataset:
    """A posterior of these customers alone, with a draw for each of the population's."""
    layout, customers = population.layout_of(posterior), usage.customers
    problem = Problem(replace(spec, by="customer"), usage, given_scales=scales)
    level = Level("customer", customers.index, np.zeros(len(customers), np.int64))
    structure = Structure(problem, layout, (level,))
    hypers = population.flat(posterior["hyper"])
    parents = population.parents_of(posterior, customers, np.arange(len(hypers)), rng)
    roots = np.array([layout.roots(hyper)[-1] for hyper in hypers])

    mean = parents.mean(axis=0)
    apart = (parents - mean).transpose(1, 0, 2)
    variance = (roots @ roots.mT).mean(axis=0) + apart.mT @ apart / len(parents)
    precision = np.linalg.inv(variance + 1e-10 * np.eye(layout.terms))
    start, sites = separate_modes(structure, np.minimum(structure.population_prior.scale, 3.0))
    damping = Damping(structure, start)
    for rounds in range(MAX_ROUNDS):
        covariance = np.linalg.inv(precision + sites.precision)
        groups = Gaussians(mean + times(covariance, sites.gradient(mean)), covariance)
        sites, settled = damping.step(sites, groups)
        if settled and rounds > 1:
            break

    def draw(parent: Floats, root: Floats) -> Floats:
        white = rng.standard_normal((len(parent), root.shape[1]))
        z = transport.effects(white, parent, root, sites.pull, sites.precision)[0]
        return np.asarray(structure.chart(parent + z @ root.T))

    values = np.array([*map(draw, np.ascontiguousarray(parents), roots)])[None]
    kept = posterior.assign_coords(customer=customers.index.tolist())
    return kept.assign(by_customer=(("chain", "draw", "customer", "parameter"), values))
