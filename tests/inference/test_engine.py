"""The engine on toy likelihoods, against one big Gaussian and against quadrature."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, special

from bayes_irl.inference.engine.approximation import Approximation
from bayes_irl.inference.engine.correction import corrected
from bayes_irl.inference.engine.density import Density
from bayes_irl.inference.engine.draws import gaussian_draws
from bayes_irl.inference.engine.elimination import Conditionals
from bayes_irl.inference.engine.groups import GivenPopulation
from bayes_irl.inference.engine.hierarchy import Hierarchy, Population, SharedEffects, Spreads
from bayes_irl.inference.engine.scaling import HyperScaling
from bayes_irl.inference.engine.search import search
from bayes_irl.inference.engine.sites import Scores, Sites

GROUPS, WIDTH, DATES = 14, 3, 4


def keys(count):
    return np.random.default_rng(0).integers(2**63, size=count, dtype=np.uint64)


@dataclass(frozen=True)
class Regression:
    """Each group has a standard normal error on each date, around features·point + shock."""

    features: np.ndarray
    seen: np.ndarray

    def of_groups(self, groups):
        return Regression(self.features[groups], self.seen[groups])

    def scores(self, points, shocks):
        errors = self.seen - np.einsum("gdc,gc->gd", self.features, points) - shocks
        return Scores(
            -0.5 * (errors**2).sum(1), np.einsum("gdc,gd->gc", self.features, errors), errors
        )

    def sites(self, points, shocks):
        information = self.features.mT @ self.features
        ones = np.ones(self.seen.shape)
        return Sites(points, *self.scores(points, shocks), information, self.features, ones)


def regression(seed=1):
    """Two coordinates vary, with a loading; there is a predictor, and two pooled segments."""
    rng = np.random.default_rng(seed)
    features = 2 * rng.standard_normal((GROUPS, DATES, WIDTH))
    seen = np.einsum("gdc,gc->gd", features, rng.standard_normal((GROUPS, WIDTH)) * [1, 0, 0.7])
    segment = np.arange(GROUPS) % 2
    effects = SharedEffects(
        WIDTH,
        coordinate=np.array([0, 1, 2, 0, 2, 2]),
        column=np.array([0, 0, 0, 1, 2, 3]),
        center=np.append([0.1, 0.2, -0.1], np.zeros(3 + DATES)),
        sd=np.full(6 + DATES, 1.5),
        pool=np.array([-1, -1, -1, -1, 2, 2, *[3] * DATES]),
    )
    spreads = Spreads(
        np.array([2, 0]),
        center=np.array([0.0, 0.0, 0.0, -1.0, 0.0]),
        sd=np.ones(5),
        is_half_normal=np.array([True, True, True, False, False]),
        loadings=np.array([[0, 1]]),
    )
    design = np.column_stack([np.ones(GROUPS), rng.standard_normal(GROUPS), segment, 1 - segment])
    likelihood = Regression(features, seen + rng.standard_normal(seen.shape))
    return Hierarchy((likelihood,), keys(GROUPS), design, effects, spreads, np.ones(WIDTH), 0)


def started(hierarchy, hyper):
    kinds = len(hierarchy.kinds)
    population = Population(hierarchy.effects.center, hyper, np.full(kinds, 1 / kinds))
    points = np.zeros((kinds, len(hierarchy.design), hierarchy.effects.width))
    return Approximation.at(hierarchy, population, points)


def one_big_gaussian(hierarchy, hyper):
    """The log posterior of `hyper`, and the mean and covariance of the effects and deviations."""
    effects, spreads, (likelihood,) = hierarchy.effects, hierarchy.spreads, hierarchy.kinds
    each, root = np.eye(len(effects.center)), spreads.root(hyper)
    by_effect = np.einsum("gdc,sgc->gds", likelihood.features, hierarchy.means(each))
    by_effect += effects.shocks(each).T
    by_deviation = linalg.block_diag(*likelihood.features[..., spreads.varying])
    mapping = np.hstack([by_effect.reshape(GROUPS * DATES, -1), by_deviation])
    prior = linalg.block_diag(np.diag(effects.sds(hyper) ** 2), *[root @ root.T] * GROUPS)
    center = np.append(effects.center, np.zeros(2 * GROUPS))
    marginal = mapping @ prior @ mapping.T + np.eye(len(mapping))
    errors, gain = (
        likelihood.seen.ravel() - mapping @ center,
        prior @ mapping.T @ linalg.inv(marginal),
    )
    value = -0.5 * (errors @ linalg.solve(marginal, errors) + np.linalg.slogdet(marginal)[1])
    value += spreads.log_prior(hyper).value
    return value, center + gain @ errors, prior - gain @ mapping @ prior


def test_the_algebra_is_that_of_one_big_gaussian():
    hierarchy, hyper = regression(), np.array([-0.3, 0.2, -0.5, -1.0, 0.4])
    fitted, count = started(hierarchy, hyper), len(hierarchy.effects.center)
    _, mean, covariance = one_big_gaussian(hierarchy, hyper)
    shared = fitted.population.shared + fitted.system.step
    assert_allclose(shared, mean[:count], atol=1e-6)
    assert_allclose(fitted.system.covariance, covariance[:count, :count], atol=1e-6)
    points = fitted.points + fitted.followed(fitted.system.step)
    deviations = (points[0] - hierarchy.means(shared))[:, hierarchy.spreads.varying]
    assert_allclose(deviations.ravel(), mean[count:], atol=1e-6)


def without_date_effects(hierarchy):
    """Their spread is all but zero, so that no doubt about them is left out of the groups'."""
    center = np.array([0.0, 0.0, 0.0, -12.0, 0.0])
    return replace(hierarchy, spreads=replace(hierarchy.spreads, center=center))


def test_the_spreads_gradient_is_that_of_their_marginal_posterior():
    hierarchy = without_date_effects(regression())
    hyper = np.array([-0.3, 0.2, -0.5, -12.0, 0.4])
    expected = optimize.approx_fprime(hyper, lambda x: one_big_gaussian(hierarchy, x)[0], 1e-6)
    assert_allclose(started(hierarchy, hyper).hyper_system.gradient, expected, atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_search_ends_at_the_spreads_marginal_mode(seed):
    hierarchy = without_date_effects(regression(seed))
    start = hierarchy.spreads.center
    fitted = search(started(hierarchy, start), False, tolerance=1e-3)
    best = optimize.minimize(lambda x: -one_big_gaussian(hierarchy, x)[0], start)
    assert fitted.converged
    assert_allclose(fitted.population.hyper, best.x, atol=0.01)


def test_the_draws_have_the_gaussians_moments_where_the_spreads_are_known():
    hierarchy, hyper = regression(), np.array([-0.3, 0.2, -0.5, -12.0, 0.4])
    known = replace(hierarchy.spreads, center=hyper, sd=np.full(5, 1e-4))
    hierarchy = replace(hierarchy, spreads=replace(known, is_half_normal=np.zeros(5, bool)))
    fitted = search(started(hierarchy, hyper), False, tolerance=1e-3)
    draws = gaussian_draws(fitted, 20_000, np.random.default_rng(1))
    deviations = draws.groups(slice(None)).deviations.reshape(20_000, -1)
    drawn = np.hstack([draws.population.shared, deviations])
    _, mean, covariance = one_big_gaussian(hierarchy, hyper)
    sd = np.sqrt(np.diag(covariance))
    assert_allclose((drawn.mean(axis=0) - mean) / sd, 0, atol=0.04)
    assert_allclose((np.cov(drawn.T) - covariance) / np.outer(sd, sd), 0, atol=0.04)


def test_the_density_for_nuts_has_the_gradient_of_finite_differences():
    hierarchy = regression()
    other = replace(hierarchy.kinds[0], seen=hierarchy.kinds[0].seen + 0.5)
    hierarchy = replace(hierarchy, kinds=(*hierarchy.kinds, other))
    fitted, rng = search(started(hierarchy, np.zeros(5)), False), np.random.default_rng(1)
    density = Density(fitted, HyperScaling.averaged(fitted, rng, False))
    point, steps = rng.standard_normal(density.size) / 2, 1e-5 * np.eye(density.size)
    expected = [(density(point + h)[0] - density(point - h)[0]) / 2e-5 for h in steps]
    assert_allclose(density(point)[1], expected, atol=1e-5)


@dataclass(frozen=True)
class Counts:
    """Poisson, with the log of the rate as the one coordinate. Past `wall` there is no density."""

    counts: np.ndarray
    wall: np.ndarray

    def of_groups(self, groups):
        return Counts(self.counts[groups], self.wall[groups])

    def scores(self, points, shocks):
        value = np.where(points < self.wall, self.counts * points - np.exp(points), -np.inf)
        return Scores(value[:, 0], self.counts - np.exp(points), points[:, :0])

    def sites(self, points, shocks):
        return Sites.undated(points, *self.scores(points, shocks)[:2], np.exp(points)[..., None])


def counts(groups=2000):
    """The spread is known to be 1."""
    rng = np.random.default_rng(1)
    likelihood = Counts(rng.poisson(rng.lognormal(0, 1, (groups, 1))), np.full((groups, 1), np.inf))
    zero, one = np.zeros(1, np.int64), np.ones(1)
    effects = SharedEffects(1, zero, zero, 0 * one, 10 * one, zero - 1)
    spreads = Spreads(zero, 0 * one, 1e-4 * one, np.zeros(1, bool), np.zeros((0, 2), np.int64))
    return Hierarchy((likelihood,), keys(groups), np.ones((groups, 1)), effects, spreads, one, 0)


GRID = np.linspace(-8, 8, 801)


def joint(hierarchy, mean):
    """Of each group's count and each point of the grid, as a logarithm."""
    return hierarchy.kinds[0].counts * GRID - np.exp(GRID) - 0.5 * (GRID - mean) ** 2


def test_the_correction_removes_the_bias_that_skew_gives_the_populations_mean():
    hierarchy = counts()
    exact = optimize.minimize_scalar(
        lambda mean: -special.logsumexp(joint(hierarchy, mean), axis=1).sum(), (-1, 1)
    ).x
    laplace = search(started(hierarchy, np.zeros(1)), False)
    correction, sd = corrected(laplace, False), laplace.system.sd[0]
    assert laplace.population.shared[0] - exact > 4 * sd
    assert abs(correction.fitted.population.shared[0] - exact) < 0.5 * sd
    assert correction.efficiency.min() > 0


def test_a_group_whose_correction_fails_keeps_its_laplace_estimate():
    hierarchy = counts(200)
    laplace = search(started(hierarchy, np.zeros(1)), False, tolerance=1e-3)
    wall = hierarchy.kinds[0].wall.copy()
    wall[0] = laplace.points[0, 0] + 0.01
    walled = replace(hierarchy, kinds=(replace(hierarchy.kinds[0], wall=wall),))
    correction = corrected(replace(laplace, hierarchy=walled), False)
    assert (correction.efficiency == 0).tolist() == [True] + [False] * 199
    point, mean = correction.fitted.points[0, 0, 0], correction.fitted.population.shared[0]
    assert point - mean == pytest.approx(walled.kinds[0].counts[0, 0] - np.exp(point), abs=0.01)


def test_groups_given_a_population_are_near_their_exact_means_whoever_else_is_there():
    hierarchy = counts(50)

    def means(groups):
        zeros, one = np.zeros((len(groups), 1)), np.ones(1)
        kinds, varying = (hierarchy.kinds[0].of_groups(groups),), np.zeros(1, np.int64)
        given = GivenPopulation(kinds, hierarchy.keys[groups], zeros, varying, np.eye(1), one, one)
        return given.corrected(zeros).deviations(0)[:, 0]

    weights = special.softmax(joint(hierarchy, 0.0), axis=1)
    sd = np.sqrt(weights @ GRID**2 - (weights @ GRID) ** 2)
    assert_allclose((means(np.arange(50)) - weights @ GRID) / sd, 0, atol=0.1)
    assert_allclose(means(np.arange(50))[[3, 7]], means(np.array([3, 7])))


def test_a_posterior_keeps_its_digits_when_a_site_is_far_sharper_than_its_prior():
    """Against the same algebra in rotated coordinates, where it is a scalar formula."""
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(4, 4)))[0]
    precision, variance = np.array([1e9, 1e5, 1.0, 1e-2]), np.array([200.0, 50.0, 1.0, 1e-2])
    zeros = np.zeros((1, 4))
    sites = Sites.undated(zeros, np.zeros(1), zeros, (turn * precision @ turn.T)[None])
    (root,) = Conditionals.of(sites, zeros, np.arange(4), turn * np.sqrt(variance)).root
    assert_allclose(((root @ turn) ** 2).sum(axis=0), 1 / (precision + 1 / variance), rtol=1e-3)
