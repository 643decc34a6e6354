"""The exact log posterior and its gradient, in the standardised coordinates in which NUTS moves.

It is the density of the PyMC models in `graph`, written out so that no data need compiling.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_irl.arrays import Floats, Places, times
from bayes_irl.inference.engine import transport
from bayes_irl.inference.engine.approximation import Approximation
from bayes_irl.inference.engine.draws import Draws, Groups, kinds_at
from bayes_irl.inference.engine.hierarchy import SHARE_WEIGHT, Population
from bayes_irl.inference.engine.scaling import HyperScaling, Mapped, Stretched, stretches
from bayes_irl.inference.engine.sites import GroupLikelihood, Scores

_NEGLIGIBLE = 1e-6  # the approximation's chance of a kind, below which it is left out
_RIDGE = 1e-3  # of the prior's precision


class _Kind(NamedTuple):
    """The groups that may be of one kind, with the sites that standardise their deviations."""

    number: int
    groups: Places | slice
    likelihood: GroupLikelihood
    point: Floats
    score: Floats
    information: Floats
    like_dates: Floats  # the shift of their varying coordinates that acts like each date's shock


class _Place(NamedTuple):
    """What a point stands for, but for the groups' deviations."""

    population: Population
    mapped: Mapped
    stretched: list[Stretched]
    means: Floats
    root: Floats  # of the deviations' prior, in all the coordinates
    normals: Floats  # the groups'


class _Transported(NamedTuple):
    arguments: tuple[Floats, ...]  # of `transport.effects`
    standard: Floats  # the deviations are root·standard
    log_det: Floats


class Density:
    """A point has standard normal numbers for the hyperparameters, the shared effects, the kinds'
    shares and each group. A group's kinds share its numbers, so no chain has to jump between them.
    """

    def __init__(self, fitted: Approximation, scaling: HyperScaling) -> None:
        self._fitted, self._hierarchy, self._scaling = fitted, fitted.hierarchy, scaling
        self._stretches, self._varying = stretches(fitted), fitted.hierarchy.spreads.varying
        self._groups = len(fitted.hierarchy.design)
        is_possible = fitted.membership > _NEGLIGIBLE
        self._kinds = [self._kind(k, np.flatnonzero(own)) for k, own in enumerate(is_possible)]
        self._kinds = [kind for kind in self._kinds if len(kind.point)]
        # To the shares' logarithms. The commonest kind's stays as it is.
        sd = (0.3 * self._groups * fitted.shares + SHARE_WEIGHT / 2) ** -0.5
        self._share_root = np.delete(np.diag(sd), fitted.shares.argmax(), axis=1)
        shared, hyper, shares = map(len, fitted.population)
        ends = np.cumsum([hyper, shared, shares - 1, self._groups * len(self._varying)]).tolist()
        self._parts = [*map(slice, [0, *ends], ends)]
        self.population_size, self.size = ends[-2:]

    def _kind(self, number: int, groups: Places) -> _Kind:
        hierarchy, varying = self._hierarchy, self._varying
        sites = self._fitted.sites[number].take(groups)
        root = hierarchy.spreads.root(self._fitted.population.hyper)
        information = sites.information[:, varying][:, :, varying]
        precision = information + _RIDGE * np.linalg.inv(root @ root.T)
        return _Kind(
            number,
            slice(None) if len(groups) == self._groups else groups,
            hierarchy.kinds[number].of_groups(groups),
            sites.point,
            np.ascontiguousarray(sites.score),
            np.ascontiguousarray(sites.information),
            np.linalg.solve(precision, sites.crossed[..., varying].mT),
        )

    def _place(self, point: Floats) -> _Place:
        fitted, hierarchy = self._fitted, self._hierarchy
        for_hyper, normals, for_shares, for_groups = (point[part] for part in self._parts)
        mapped, stretched = self._scaling.at(for_hyper), []
        for stretch in self._stretches:
            stretched.append(stretch.of(normals, mapped.hyper - fitted.population.hyper))
            normals = stretched[-1].normals
        shared = fitted.population.shared + fitted.system.root @ normals
        shares = fitted.shares * np.exp(self._share_root @ for_shares)
        root = np.zeros((hierarchy.effects.width, len(self._varying)))
        root[self._varying] = hierarchy.spreads.root(mapped.hyper)
        return _Place(
            Population(shared, mapped.hyper, shares / shares.sum()),
            mapped,
            stretched,
            hierarchy.means(shared),
            root,
            for_groups.reshape(self._groups, -1),
        )

    def _transported(self, place: _Place, kind: _Kind) -> _Transported:
        parent = place.means[kind.groups] - kind.point
        if kind.like_dates.size:
            step = place.population.shared - self._fitted.population.shared
            parent[:, self._varying] += kind.like_dates @ self._hierarchy.effects.shocks(step)
        arguments = place.normals[kind.groups], parent, place.root, kind.score, kind.information
        return _Transported(arguments, *transport.effects(*arguments))

    def _scores(self, place: _Place, kind: _Kind, own: _Transported) -> Scores:
        """The value is the log density of each group's days and its numbers."""
        shocks = self._hierarchy.effects.shocks(place.population.shared)
        scores = kind.likelihood.scores(
            place.means[kind.groups] + own.standard @ place.root.T, shocks
        )
        return scores._replace(
            value=scores.value + own.log_det - 0.5 * (own.standard**2).sum(axis=1)
        )

    def _mixture(self, place: _Place, scores: list[Scores]) -> tuple[float, Floats]:
        """The groups' log density with their kinds summed out, and each kind's chance by group."""
        if len(place.population.shares) == 1:
            return scores[0].value.sum(), np.ones((1, self._groups))
        joint = np.full((len(place.population.shares), self._groups), -np.inf)
        for kind, own in zip(self._kinds, scores, strict=True):
            joint[kind.number, kind.groups] = own.value
        joint += np.log(place.population.shares)[:, None]
        by_group = special.logsumexp(joint, axis=0)
        return by_group.sum(), np.exp(joint - by_group)

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        with np.errstate(all="ignore"):  # a diverging path can go anywhere
            value, gradient = self._evaluate(point)
            if np.isfinite(value + gradient.sum()):
                return value, gradient
        return -np.inf, np.zeros(len(point))

    def _evaluate(self, point: Floats) -> tuple[float, Floats]:
        hierarchy, effects, place = self._hierarchy, self._hierarchy.effects, self._place(point)
        population = place.population
        transported = [self._transported(place, kind) for kind in self._kinds]
        scores = [self._scores(place, *own) for own in zip(self._kinds, transported, strict=True)]
        value, chances = self._mixture(place, scores)

        prior, by_shared, prior_precision = hierarchy.log_prior(population)
        hyperprior, by_hyper, _ = hierarchy.spreads.log_prior(population.hyper)
        by_sd = by_shared**2 / prior_precision - 1
        by_hyper += np.bincount(effects.pool + 1, by_sd, len(by_hyper) + 1)[1:]
        value += prior + hyperprior + SHARE_WEIGHT * np.log(population.shares).sum()
        if hierarchy.stated:
            stated = hierarchy.stated(population.shared)
            value += stated.value
            by_shared += stated.gradient

        by_means, by_root, by_groups = map(np.zeros_like, (place.means, place.root, place.normals))
        for kind, own, exact in zip(self._kinds, transported, scores, strict=True):
            chance = chances[kind.number, kind.groups]
            by_point = chance[:, None] * exact.score
            by_standard = by_point @ place.root - chance[:, None] * own.standard
            by_normals, by_parent, by_own_root = transport.effects_gradient(
                *own.arguments, by_standard, chance
            )
            by_groups[kind.groups] += by_normals
            by_means[kind.groups] += by_point + by_parent
            by_root += by_own_root + by_point.T @ own.standard
            if len(by_shared) > effects.count:
                by_shared[effects.count :] += chance @ exact.date_score
                by_shared[effects.count :] += times(
                    kind.like_dates.mT, by_parent[:, self._varying]
                ).sum(0)
        by_shared[: effects.count] += effects.pulled(by_means, hierarchy.design)
        slopes = hierarchy.spreads.root_slopes(population.hyper).reshape(len(by_hyper), -1)
        by_hyper += slopes @ by_root[self._varying].ravel()

        value += np.log(place.mapped.slope).sum()
        by_normals = by_shared @ self._fitted.system.root
        for stretch, stretched in zip(self._stretches[::-1], place.stretched[::-1], strict=True):
            value += 0.5 * np.log(stretched.variance).sum()
            by_normals = stretch.pull_back(stretched, by_normals, by_hyper)
        counts = chances.sum(axis=1) + SHARE_WEIGHT
        gradient = (
            self._scaling.pull_back(place.mapped, by_hyper),
            by_normals,
            (counts - counts.sum() * population.shares) @ self._share_root,
            by_groups.ravel(),
        )
        return float(value), np.concatenate(gradient)

    def draws(self, points: Floats, chains: int, rng: np.random.Generator) -> Draws:
        """What the rows of `points` stand for. Each group's kind is drawn given the rest."""
        populations, kinds = [], np.zeros((len(points), self._groups), np.int64)
        deviations = np.zeros((*kinds.shape, len(self._varying)))
        for point, kind, own in zip(points, kinds, deviations, strict=True):
            place = self._place(point)
            populations.append(place.population)
            transported = [self._transported(place, one) for one in self._kinds]
            pairs = list(zip(self._kinds, transported, strict=True))
            if len(place.population.shares) > 1:
                _, chances = self._mixture(place, [self._scores(place, *pair) for pair in pairs])
                kind[:] = kinds_at(chances, rng.random(self._groups))
            for one, found in pairs:
                is_drawn = kind[one.groups] == one.number
                own[kind == one.number] = found.standard[is_drawn] @ place.root[self._varying].T
        population = Population(*map(np.array, zip(*populations, strict=True)))
        return Draws.held(population, Groups(deviations, kinds), chains)
