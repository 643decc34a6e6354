"""Partial pooling's densities and gradients, against plain versions."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats

import bayes_irl as bi
from bayes_irl.api.model import specification_of
from bayes_irl.api.usage import states_of
from bayes_irl.inference.hierarchy import whitening
from bayes_irl.inference.hierarchy.approximation import approximate
from bayes_irl.inference.hierarchy.density import Density
from bayes_irl.inference.hierarchy.scaling import HyperScaling
from bayes_irl.inference.paper.structure import Structure
from bayes_irl.inference.paper.problem import Problem
from tests import plain
from tests.populations import NESTED


def test_transport_is_the_conditional_gaussian_and_its_gradient_is_right():
    rng = np.random.default_rng(1)
    white, parent, root, pull, half = (
        rng.normal(size=s) for s in [(2, 3), (2, 4), (4, 3), (2, 4), (2, 4, 4)]
    )
    precision, by_z, by_log_det = half @ half.mT, rng.normal(size=(2, 3)), rng.normal(size=2)
    z, log_det = whitening.effects(white, parent, root, pull, precision)
    inner = np.eye(3) + root.T @ precision[0] @ root
    mean = np.linalg.solve(inner, root.T @ (pull[0] - precision[0] @ parent[0]))
    assert_allclose(np.linalg.cholesky(inner).T @ (z[0] - mean), white[0])
    assert_allclose(log_det[0], -0.5 * np.linalg.slogdet(inner)[1])

    def total(x):
        z, log_det = whitening.effects(
            x[:6].reshape(2, 3), x[6:14].reshape(2, 4), x[14:].reshape(4, 3), pull, precision
        )
        return (z * by_z).sum() + log_det @ by_log_det

    found = whitening.effects_gradient(white, parent, root, pull, precision, by_z, by_log_det)
    expected = optimize.approx_fprime(np.concatenate([white, parent, root], axis=None), total)
    assert_allclose(np.concatenate(found, axis=None), expected, atol=1e-5)


def test_the_marginal_matches_one_big_gaussian(small):
    fitted = approximate(
        Structure.of(Problem(specification_of(NESTED), states_of(small))), progress=False
    )
    structure, sites, extra = fitted.structure, fitted.sites, fitted.extra
    layout = structure.layout
    prior = structure.population_prior
    segment = structure.levels[1].parent

    def dense(point):
        hyper = fitted.hyper(point)
        between, within = (root @ root.T for root in layout.roots(hyper))
        # The population comes first, as a group with no effects of its own.
        same = np.pad(segment[:, None] == segment, (1, 0))
        covariance = np.kron(np.ones((7, 7)), np.diag(prior.scale**2)) + np.kron(same, between)
        covariance += np.kron(np.diag([0, *[1] * 6]), within)
        mean = (
            prior.center + np.pad(structure.design @ layout.effects(hyper), [(1, 0), (0, 0)])
        ).ravel()
        precision = linalg.block_diag(extra.precision, *sites.precision)
        pull = np.concatenate([extra.pull, sites.pull], axis=None)
        factor, residual = np.eye(42) + covariance @ precision, pull - precision @ mean
        step = np.linalg.solve(factor, covariance @ residual)
        evidence = 0.5 * (mean @ (pull + residual) + residual @ step - np.linalg.slogdet(factor)[1])
        return evidence, (mean + step).reshape(7, 6), np.diag(np.linalg.solve(factor, covariance))

    other = fitted.point + np.random.default_rng(1).normal(0, 0.2, len(fitted.point))
    (first, *_), (second, mean, variance) = dense(fitted.point), dense(other)
    marginal = fitted.at(other)
    assert marginal.log_evidence - fitted.marginal.log_evidence == pytest.approx(
        second - first, abs=1e-6
    )
    assert_allclose(np.vstack([marginal.population.mean, marginal.groups.mean]), mean, atol=1e-7)
    assert_allclose(marginal.groups.sd.ravel() ** 2, variance[6:], rtol=1e-6)
    slopes = optimize.approx_fprime(other, lambda x: fitted.objective(x)[0], 1e-6)
    assert_allclose(fitted.objective(other)[1], slopes, atol=2e-3)


@pytest.mark.parametrize("vary", [None, ["eta", "mu"]])
def test_the_charts_jacobian(small, vary):
    chart = Structure.of(
        Problem(
            specification_of(bi.Model(by="customer", terms=["habit"], vary=vary)), states_of(small)
        )
    ).chart
    u = np.random.default_rng(1).normal(size=(6, 7)) / 2
    expected = optimize.approx_fprime(np.zeros(7), lambda step: chart(u + step)[3])
    assert_allclose(chart.jacobian(u)[3].T, expected, rtol=1e-4, atol=1e-9)
    gradient = np.random.default_rng(2).normal(size=(6, 7))
    pulled = np.einsum("gij,gj->gi", chart.jacobian(u)[..., :7], gradient)
    assert_allclose(chart.pull_back(u, chart(u), gradient), pulled, atol=1e-12)


@pytest.mark.filterwarnings("ignore:The effect of Potentials")
def test_the_built_model_has_the_stated_density(small):
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        model, fit = NESTED.build(small), NESTED.fit(small, "laplace", seed=1, draws=4)
        assert np.isfinite(list(model.point_logps().values())).all()
        scores = pm.compute_log_likelihood(fit.idata, model=model, progressbar=False)
        predicted = pm.sample_posterior_predictive(
            fit.idata, model, progressbar=False, random_seed=1
        )

        drawn = pm.draw(model["customer_effects"], 50, random_seed=1)
    own = fit.idata.posterior["by_customer"][0, 0].to_numpy().astype(float).repeat(90, axis=0)
    expected = plain.log_likelihood(small.to_frame())(own.T)
    assert_allclose(scores.log_likelihood["usage"][0, 0], expected, rtol=1e-4)
    mean = float(predicted.posterior_predictive["usage"].mean())
    assert mean == pytest.approx(small.to_frame().usage.mean(), rel=0.1)
    assert stats.kstest(drawn.ravel(), "norm").pvalue > 1e-3


@pytest.fixture(scope="module")
def density(small):
    problem = Problem(specification_of(NESTED), states_of(small))
    fitted = approximate(Structure.of(problem), progress=False)
    return Density(fitted, HyperScaling.fitted_to(fitted, np.random.default_rng(0), False))


def test_the_gradient_for_nuts_is_that_of_finite_differences(density):
    point = np.random.default_rng(1).normal(size=density.size) / 2
    steps = 1e-5 * np.eye(density.size)
    expected = [(density(point + h)[0] - density(point - h)[0]) / 2e-5 for h in steps]
    assert_allclose(density(point)[1], expected, atol=1e-4)


def test_nuts_moves_in_the_posterior_of_the_pymc_model(small, density):
    def free(point):
        place = density.place(point)
        return [place.hyper, place.population, *place.effects]

    model = pm.model.transform.conditioning.remove_value_transforms(NESTED.build(small))
    logp, gaps = model.compile_logp(mode="FAST_COMPILE"), []
    names = "hyper", "population", "segment_effects", "customer_effects"
    for point in np.random.default_rng(1).normal(size=(3, density.size)) / 2:
        jacobian = optimize.approx_fprime(point, lambda x: np.concatenate(free(x), axis=None), 1e-7)
        expected = logp(dict(zip(names, free(point), strict=True)))
        gaps.append(density(point)[0] - expected - np.linalg.slogdet(jacobian)[1])
    assert np.ptp(gaps) < 1e-3
