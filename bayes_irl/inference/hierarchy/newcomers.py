"""Customers' own coefficients from their days, given a population that is already fitted."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_irl.arrays import Floats, Places, times
from bayes_irl.inference.hierarchy import population
from bayes_irl.inference.hierarchy.gaussians import Gaussians, Sites, root_of_sum
from bayes_irl.inference.hierarchy.marginal import posterior_given
from bayes_irl.inference.hierarchy.modes import separate_modes
from bayes_irl.inference.hierarchy.sites import Refinement
from bayes_irl.inference.hierarchy.structure import Level, Structure
from bayes_irl.inference.problem import Problem
from bayes_irl.inference.scales import Scales
from bayes_irl.inference.specification import Specification
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.doubt import without_doubt

_BY_CUSTOMER = ("chain", "draw", "customer", "parameter")
_DESCRIBED = "described_customer"
_LEAST_ROUNDS, _ROUNDS = 3, 60
_SETTLED = 0.05  # how far a customer's mean still wants to move, in its sds
_LEAST_SD = 1e-4


def thinned(posterior: xr.Dataset, picks: Places) -> xr.Dataset:
    """Some draws as one chain, without the customers that were fitted."""
    chain, draw = np.divmod(picks, posterior.sizes["draw"])
    own = posterior.drop_dims(["customer", _DESCRIBED], errors="ignore")
    own = own.drop_vars(["chain", "draw"])
    own = own.isel(chain=xr.DataArray(chain, dims="pick"), draw=xr.DataArray(draw, dims="pick"))
    return own.rename(pick="draw").expand_dims("chain")


def conditional(
    spec: Specification,
    scales: Scales,
    posterior: xr.Dataset,
    usage: DailyStates,
    rng: np.random.Generator,
) -> xr.Dataset:
    """A posterior of these customers alone, with a draw for each of the population's."""
    values = _coefficients(spec, scales, posterior, usage, rng)
    kept = posterior.assign_coords(customer=usage.customers.index.tolist())
    return kept.assign(by_customer=(_BY_CUSTOMER, values))


def with_the_rest(
    spec: Specification,
    scales: Scales,
    posterior: xr.Dataset,
    usage: DailyStates,
    rng: np.random.Generator,
) -> xr.Dataset:
    """The posterior with every customer in `usage`. Those that it lacks are estimated given it."""
    fitted = usage.customers.index.isin(posterior.indexes["customer"])
    if fitted.all():
        return posterior
    rest = usage.of_customers(np.flatnonzero(~fitted))
    known = posterior["by_customer"].to_numpy()
    values = np.empty((*known.shape[:2], len(fitted), known.shape[3]), known.dtype)
    values[:, :, fitted] = known
    values[:, :, ~fitted] = _coefficients(spec, scales, posterior, rest, rng)
    # The sampled effects keep the shape that they have in the PyMC model.
    kept = posterior.drop_vars("by_customer").rename(customer=_DESCRIBED)
    kept = kept.assign_coords(customer=usage.customers.index.tolist())
    return kept.assign(by_customer=(_BY_CUSTOMER, values))


def _coefficients(
    spec: Specification,
    scales: Scales,
    posterior: xr.Dataset,
    usage: DailyStates,
    rng: np.random.Generator,
) -> Floats:
    """Shaped (chains, draws, customers, columns)."""
    layout, customers = population.layout_of(posterior), usage.customers
    problem = Problem(replace(spec, by="customer"), without_doubt(usage), given_scales=scales)
    level = Level("customer", customers.index, np.zeros(len(customers), np.int64))
    structure = Structure(problem, layout, (level,))
    hypers = population.flat(posterior["hyper"])
    draws = len(hypers)
    seed = int(rng.integers(2**62))
    parents = population.parents_of(posterior, customers, np.arange(draws), seed)
    roots = np.hstack([layout.roots(hyper)[-1] for hyper in hypers])
    spread = root_of_sum(roots / np.sqrt(draws), _LEAST_SD * np.eye(layout.terms))

    deviations = parents - parents.mean(axis=0)
    # A customer's own days are not to move what is common to all, so that is held at its mean.
    varies = np.isin(range(layout.terms), layout.varying)
    uncertainty = (varies * deviations).transpose(1, 2, 0) / np.sqrt(draws)
    around = Gaussians(parents.mean(axis=0), root_of_sum(uncertainty))
    mean, sites = _settled(structure, around, spread)

    passed = sites.squares.integrated(spread).squares
    own_root = sites.squares.posterior_root(spread)
    inherited = np.eye(layout.terms) - spread @ spread.T @ passed.sites.precision
    values = np.empty((draws, len(customers), len(layout.columns)))
    normals = population.own_normals(customers.index, seed, draws, layout.terms)
    for row, deviation, white in zip(values, deviations, normals, strict=True):
        own = times(own_root, white)
        own += times(inherited, varies * deviation)
        row[:] = structure.chart(mean + np.where(varies, own, deviation))
    return values.reshape(*posterior["hyper"].shape[:2], *values.shape[1:])


def _settled(structure: Structure, parents: Gaussians, spread: Floats) -> tuple[Floats, Sites]:
    """Each customer's mean coordinates, and their site.

    Each is taken in the round in which they settle, so that none depends on who else is there.
    """
    start, sites = separate_modes(structure, np.minimum(structure.population_prior.scale, 3.0))
    refinement = Refinement(structure, start)
    spread = root_of_sum(spread, parents.root)
    known = Gaussians(parents.mean, np.zeros_like(spread))
    mean, kept = np.empty_like(start), sites.of_groups(np.arange(len(start)))
    waiting = np.ones(len(start), bool)
    for rounds in range(_ROUNDS):
        passed = sites.squares.integrated(spread).squares
        groups = posterior_given(known, spread, sites.squares, passed)
        mean[waiting] = groups.mean[waiting]
        kept.put(np.flatnonzero(waiting), sites.of_groups(waiting))
        if rounds >= _LEAST_ROUNDS:
            waiting &= ~(refinement.wish < _SETTLED)
        if not waiting.any():
            break
        sites, _ = refinement.step(sites, groups)
    return mean, kept
