"""The fast method: integrate out each group's coefficients, then maximise over the spreads.

A joint mode would not do, as it always has a spread of zero.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize

from bayes_irl.arrays import Floats, times
from bayes_irl.inference import log_odds
from bayes_irl.inference.hierarchy.gaussians import Sites
from bayes_irl.inference.hierarchy.marginal import Marginal
from bayes_irl.inference.hierarchy.modes import separate_modes
from bayes_irl.inference.hierarchy.sites import MAX_ROUNDS, Refinement
from bayes_irl.inference.hierarchy.structure import Structure
from bayes_irl.inference.mode import inverse
from bayes_irl.progress import track

_STILL = 0.05  # how far the population's mean may move in the last round, in its sds


@dataclass(frozen=True)
class Approximation:
    """`point` holds the hyperparameters, with logarithms for the spreads."""

    structure: Structure
    sites: Sites
    extra: Sites
    excess: Floats  # see `Marginal`
    point: Floats
    rounds: int = 0
    restless: int = 0  # the rounds in which the groups had not settled
    converged: bool = False
    unsettled: tuple[str, ...] = ()  # if it did not converge: the groups and terms still moving

    def hyper(self, point: Floats) -> Floats:
        spreads = self.structure.layout.spreads
        return np.concatenate([np.exp(point[..., :spreads]), point[..., spreads:]], axis=-1)

    def at(self, point: Floats) -> Marginal:
        return self.given(self.hyper(point))

    def given(self, hyper: Floats) -> Marginal:
        return Marginal(self.structure, self.sites, self.extra, self.excess, hyper)

    @cached_property
    def marginal(self) -> Marginal:
        return self.at(self.point)

    def _energy(self, marginal: Marginal) -> float:
        return float(self.structure.hyperprior.energy(marginal.hyper)) - marginal.log_evidence

    def objective(self, point: Floats) -> tuple[float, Floats]:
        """Minus the log marginal posterior of the point, and its gradient."""
        prior = self.structure.hyperprior
        logged = np.isfinite(prior.lower)
        # A line search can try spreads that overflow. They lie far past any that the prior allows.
        if not (point[logged] < np.log(1e4 * prior.scale[logged])).all():
            return np.inf, np.ones(len(point))
        marginal = self.at(point)
        gradient = prior.precision * marginal.hyper - marginal.gradient
        value = self._energy(marginal) - point[logged].sum()
        return value, np.where(logged, gradient * marginal.hyper - 1, gradient)

    @cached_property
    def covariance(self) -> Floats:
        """Of the point."""
        base, steps = self.objective(self.point)[1], 1e-4 * np.eye(len(self.point))
        hessian = np.array([self.objective(self.point + h)[1] - base for h in steps]) / 1e-4
        return inverse(_positive(hessian, min(0.25, self.structure.hyperprior.precision.min())))

    @property
    def typical(self) -> tuple[Floats, Floats]:
        """The typical customer's coefficients, and their sds at the best hyperparameters."""
        top, chart = self.marginal.population, self.structure.layout.chart
        sites = self.marginal.passed[0].sites
        root = self.marginal.roots[0]
        shares = self.structure.shares
        if shares is None:
            sites, root, shares = self.extra, 0 * root, np.ones(1)
        variance = root @ root.T
        u = top.mean + sites.gradient(top.mean) @ variance
        jacobian = shares[:, None, None] * chart.jacobian(u)
        pulled = jacobian.mT @ (np.eye(len(root)) - variance @ sites.precision)
        common, own = pulled.sum(axis=0), (pulled @ variance @ jacobian).sum(axis=0)
        return shares @ chart(u), np.sqrt(np.diag(common @ top.covariance[0] @ common.T + own))

    def with_sites(self, sites: Sites) -> "Approximation":
        """With slightly other sites, and the best point for them."""
        moved = replace(self, sites=sites)
        return replace(moved, point=moved.search(_positive(self.covariance, 0.0)).x)

    def search(self, covariance: Floats) -> optimize.OptimizeResult:
        """For the best point, given a guess at its covariance."""
        options = {"hess_inv0": covariance, "gtol": 0.02, "maxiter": 30}
        return optimize.minimize(
            self.objective, self.point, method="BFGS", jac=True, options=options
        )

    def absorbed(self, shared: Floats) -> float:
        """As `Mode.absorbed`, by the response of the groups' means to a pull."""
        structure, mean = self.structure, self.marginal.groups.mean
        jacobian = structure.chart.jacobian(mean)[..., : structure.layout.terms]
        pull = times(jacobian, shared)
        moved = replace(self, sites=Sites(self.sites.pull + pull, self.sites.precision))
        return float((pull * (moved.marginal.groups.mean - mean)).sum())


def approximate(structure: Structure, progress: bool) -> Approximation:
    """Alternate between the hyperparameters and the sites, until groups and population stand still.

    A drift that is slight for each group, but shared by all, is many sds of the population's mean.
    """
    mean, sites = separate_modes(structure)
    prior = structure.hyperprior
    point = np.where(np.isfinite(prior.lower), np.log(0.2 * prior.scale), 0.0)
    extra, excess = _users_priors(structure, mean.mean(axis=0)), np.zeros(sites.precision.shape[1:])
    state = Approximation(structure, sites, extra, excess, point)
    guess, refinement = np.eye(len(point)) / len(mean), Refinement(structure, mean)
    last, move = state.marginal.population.mean, np.zeros(len(point))
    for rounds in track(range(1, MAX_ROUNDS + 1), "Approximating", progress):
        best = state.search(guess)
        point, move, last_move = best.x, best.x - state.point, move
        if structure.problem.spec.foresight:
            # A planner's η and size lie on a curved ridge, on which a wider spread gives sites that
            # call for a narrower one. So a hyperparameter that turns back goes half of the way.
            point = point - 0.5 * move * (move * last_move < 0)
        state = replace(state, point=point, rounds=rounds)
        guess = _positive(best.hess_inv, 1e-10 * np.abs(best.hess_inv).max())
        top, groups = state.marginal.population, state.marginal.groups
        drift, last = np.abs((top.mean - last) / top.sd)[0], top.mean
        was_fresh, is_still = refinement.is_fresh, drift.max() < _STILL
        sites, settled = refinement.step(state.sites, groups, afresh=is_still and not was_fresh)
        extra = _users_priors(structure, top.mean[0])
        restless = state.restless if settled else state.restless + 1
        state = replace(state, sites=sites, extra=extra, restless=restless)
        if settled and is_still and was_fresh and rounds > 2:
            return replace(state, converged=True)
    level = state.structure.levels[-1]
    terms = np.array(structure.layout.coordinates)[drift >= _STILL]
    moving = [f"the term {name}" for name in terms]
    moving += [f"{level.name} {label!r}" for label in level.labels[refinement.wish > _STILL]]
    return replace(state, unsettled=tuple(moving))


def _positive(matrix: Floats, least: float) -> Floats:
    """The nearest symmetric matrix whose eigenvalues are at least `least`, by their size."""
    values, vectors = np.linalg.eigh(0.5 * (matrix + matrix.T))
    mended: Floats = vectors * np.maximum(np.abs(values), least) @ vectors.T
    return 0.5 * (mended + mended.T)


def _users_priors(structure: Structure, u: Floats) -> Sites:
    """Priors and penalties bear on the population's coefficients; this is their expansion at u."""
    prior, chart, terms = structure.problem.stated, structure.layout.chart, structure.layout.terms
    jacobian = chart.jacobian(u)[:, :terms]
    weighted = jacobian * prior.precision
    slope, precision = weighted @ (prior.center - chart(u)[:terms]), weighted @ jacobian.T
    if (k := structure.likelihood.common_log_odds) is not None:
        # What the groups' sites leave out. Their gradients add up to minus the priors'.
        default = structure.population_prior
        gradient = default.precision[k] * (u[k] - default.center[k]) - slope[k]
        precision[k, k] += log_odds.bend(u[k], gradient).clip(0)
    return Sites.about(u, slope, precision)
