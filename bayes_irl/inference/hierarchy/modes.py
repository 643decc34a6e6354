"""Each group's own mode under a Gaussian prior, by Fisher scoring that never goes downhill."""

from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, times
from bayes_irl.inference.hierarchy.coordinates import BETA, MU
from bayes_irl.inference.hierarchy.gaussians import Sites
from bayes_irl.inference.hierarchy.group_likelihood import GroupLikelihood
from bayes_irl.inference.hierarchy.structure import Structure

_STEPS = 100
_DONE = 1e-3  # of the gain in log density that a step promises
_MOST_LOG_SHAPE = 12.0  # beyond it, Fisher's information is lost in rounding


class Modes(NamedTuple):
    point: Floats
    sites: Sites  # that have their posterior's mode at that point
    gain: Floats  # in log density, from the start


def climb(likelihood: GroupLikelihood, start: Floats, slope: Floats, precision: Floats) -> Modes:
    """The log prior has this `slope` at the `start`, and this `precision`. All are by group."""

    def prior_slope(u: Floats) -> Floats:
        return slope - times(precision, u - start)

    def log_prior(u: Floats) -> Floats:
        value: Floats = 0.5 * ((slope + prior_slope(u)) * (u - start)).sum(axis=1)
        return value

    u, length = start.copy(), np.ones(len(start))
    first, gradient, information = likelihood.derivatives(u, 2)
    height = first.copy()
    lost = ~np.isfinite(information).all(axis=(1, 2))
    gradient[lost], information[lost] = 0.0, 0.0
    for _ in range(_STEPS):
        ascent = gradient + prior_slope(u)
        # After a failure the prior stiffens, which shortens the least informed moves first.
        step = Sites(ascent, information + precision / length[:, None, None]).peak
        going = likelihood.to_evaluate((step * ascent).sum(axis=1) >= _DONE)
        if not len(going):
            break
        # The first two coordinates are logarithms, in which a long step is never safe.
        trial = u + step / np.maximum(np.abs(step[:, [MU, BETA]]).max(axis=1), 1)[:, None]
        found = likelihood.of_groups(going).derivatives(trial[going], 2)
        new_height = found.value + log_prior(trial)[going]
        better = (new_height >= height[going]) & np.isfinite(found.information).all(axis=(1, 2))
        better &= (trial[:, BETA] <= np.maximum(u[:, BETA], _MOST_LOG_SHAPE))[going]
        moved = going[better]
        u[moved] = trial[moved]
        height[moved] = new_height[better]
        gradient[moved] = found.gradient[better]
        information[moved] = found.information[better]
        length[going] = np.where(better, np.minimum(3 * length[going], 1), length[going] / 8)
    # The gradient that makes u the mode: a group that stopped short must not pull without limit.
    sites = Sites.bounded(u, -prior_slope(u), information)
    return Modes(u, sites, np.subtract(height, first, where=height > first, out=0 * length))


def separate_modes(structure: Structure, sd: Floats | None = None) -> tuple[Floats, Sites]:
    """Under a prior with these sds about a plain customer, the same for every group."""
    if sd is None:
        sd = np.minimum(2 * structure.sizes, structure.population_prior.scale)
    start = np.tile(structure.center, (structure.problem.groups, 1))
    if structure.layout.scaled:
        total, days = structure.activity
        active = total > 0
        start[active, MU] = np.log(total[active] / days[active] / structure.problem.scales.usage)
    slope = (structure.center - start) / sd**2
    found = climb(structure.likelihood, start, slope, np.diag(sd**-2))
    return found.point, found.sites
