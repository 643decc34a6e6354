"""The paper's hierarchy as the engine takes it, and where its search starts.

The last level's groups have deviations of their own. Segments above customers are shared effects.
"""

from functools import partial

import numpy as np

from bayes_irl.arrays import Floats, Places
from bayes_irl.inference.engine.approximation import Approximation
from bayes_irl.inference.engine.groups import GivenPopulation
from bayes_irl.inference.engine.hierarchy import (
    Hierarchy,
    Population,
    Quadratic,
    SharedEffects,
    Spreads,
)
from bayes_irl.inference.engine.search import search
from bayes_irl.inference.paper import log_odds
from bayes_irl.inference.paper.coordinates import BETA, MU
from bayes_irl.inference.paper.structure import Structure
from bayes_irl.usage.census import lots

_FIRST_SPREAD = 0.2  # of its prior's scale


def hierarchy_of(structure: Structure) -> Hierarchy:
    layout, last = structure.layout, structure.levels[-1]
    varying, population = np.array(layout.varying), structure.population_prior
    sizes, size = structure.sizes[varying], len(varying)
    columns = [np.ones((len(last.labels), 1)), structure.design]
    if len(structure.levels) > 1:
        columns.append(np.eye(len(structure.levels[0].labels))[last.parent])
    design = np.hstack(columns)
    column = np.arange(1, design.shape[1]).repeat(size)
    place = np.tile(np.arange(size), design.shape[1] - 1)
    is_segment = column > len(layout.predictors)
    effects = SharedEffects(
        layout.terms,
        coordinate=np.append(np.arange(layout.terms), varying[place]),
        column=np.append(np.zeros(layout.terms, np.int64), column),
        center=np.append(population.center, np.zeros(len(column))),
        sd=np.append(population.scale, sizes[place]),
        pool=np.append(np.full(layout.terms, -1), np.where(is_segment, size + place, -1)),
    )
    sd = structure.hyperprior.scale[: layout.spreads + layout.loadings]
    loadings = [[layout.varying.index(k) for k in pair] for pair in layout.pairs]
    spreads = Spreads(
        varying,
        center=np.zeros(len(sd)),
        sd=sd,
        is_half_normal=np.arange(len(sd)) < layout.spreads,
        loadings=np.array(loadings, np.int64).reshape(-1, 2),
    )
    has_stated = structure.problem.stated.precision.any()
    return Hierarchy(
        (structure.likelihood,),
        lots(last.labels),
        design,
        effects,
        spreads,
        longest_steps(structure),
        layout.columns.index("eta") if "eta" in layout.columns else None,
        partial(_stated, structure, effects.count) if has_stated or _has_bend(structure) else None,
    )


def longest_steps(structure: Structure) -> Floats:
    """The first two coordinates are logarithms, in which a long step is never safe."""
    longest = structure.population_prior.scale.copy()
    longest[[MU, BETA] if structure.layout.scaled else BETA] = 1.0
    return longest


def _has_bend(structure: Structure) -> bool:
    """Whether all groups share a fitted foresight, whose curvature their sites leave out."""
    place = structure.problem.family.foresight_place
    return place is not None and place not in structure.layout.varying


def _stated(structure: Structure, count: int, shared: Floats) -> Quadratic:
    """Priors and penalties bear on the population's coefficients."""
    prior, chart, terms = structure.problem.stated, structure.layout.chart, structure.layout.terms
    u, gradient, precision = shared[:terms], np.zeros(count), np.zeros((count, count))
    jacobian, gap = chart.jacobian(u)[:, :terms], prior.center - chart(u)[:terms]
    gradient[:terms] = jacobian @ (prior.precision * gap)
    precision[:terms, :terms] = jacobian * prior.precision @ jacobian.T
    if _has_bend(structure):  # the groups' gradients add up to minus the priors'
        k, default = structure.problem.family.foresight_place, structure.population_prior
        of_groups = default.precision[k] * (u[k] - default.center[k]) - gradient[k]
        precision[k, k] += log_odds.bend(u[k], of_groups).clip(0)
    return Quadratic(-0.5 * prior.precision @ gap**2, gradient, precision)


def first_guess(structure: Structure) -> Floats:
    """Plain groups, each of its own size."""
    guess = np.tile(structure.center, (structure.problem.groups, 1))
    if structure.layout.scaled:
        total, days = structure.activity
        active = total > 0
        guess[active, MU] = np.log(total[active] / days[active] / structure.problem.scales.usage)
    return guess


def around_a_plain_group(structure: Structure, varying: Places, sd: Floats) -> GivenPopulation:
    """Each group on its own, under a prior with these sds by coordinate."""
    keys = lots(structure.levels[-1].labels)
    means, root = np.tile(structure.center, (len(keys), 1)), np.diag(sd[varying])
    likelihood, longest = structure.likelihood, longest_steps(structure)
    return GivenPopulation((likelihood,), keys, means, varying, root, np.ones(1), longest)


def searched(structure: Structure, progress: bool) -> Approximation:
    hierarchy = hierarchy_of(structure)
    spreads, shared = hierarchy.spreads, hierarchy.effects.center.copy()
    sd = np.minimum(2 * structure.sizes, structure.population_prior.scale)
    modes = around_a_plain_group(structure, spreads.varying, sd).modes(first_guess(structure))
    points = modes.sites[0].point
    shared[: structure.layout.terms] = np.median(points, axis=0)
    hyper = np.where(spreads.is_half_normal, np.log(_FIRST_SPREAD * spreads.sd), 0.0)
    start = Approximation(hierarchy, Population(shared, hyper, np.ones(1)), modes.sites)
    return search(start, progress)
