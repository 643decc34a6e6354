"""Partial pooling's densities and gradients, against plain versions."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bayes_irl as bi
from bayes_irl.api.model import specification_of
from bayes_irl.api.usage import states_of
from bayes_irl.inference.engine import transport
from bayes_irl.inference.engine.density import Density
from bayes_irl.inference.engine.scaling import HyperScaling
from bayes_irl.inference.paper.hierarchy import searched
from bayes_irl.inference.paper.posterior import saved_hyper
from bayes_irl.inference.paper.problem import Problem
from bayes_irl.inference.paper.structure import Structure
from tests import plain
from tests.populations import NESTED

pytestmark = pytest.mark.pymc


def test_transport_is_the_conditional_gaussian_and_its_gradient_is_right():
    rng = np.random.default_rng(1)
    white, parent, root, pull, half = (
        rng.normal(size=s) for s in [(2, 3), (2, 4), (4, 3), (2, 4), (2, 4, 4)]
    )
    precision, by_z, by_log_det = half @ half.mT, rng.normal(size=(2, 3)), rng.normal(size=2)
    z, log_det = transport.effects(white, parent, root, pull, precision)
    inner = np.eye(3) + root.T @ precision[0] @ root
    mean = np.linalg.solve(inner, root.T @ (pull[0] - precision[0] @ parent[0]))
    assert_allclose(np.linalg.cholesky(inner).T @ (z[0] - mean), white[0])
    assert_allclose(log_det[0], -0.5 * np.linalg.slogdet(inner)[1])

    def total(x):
        z, log_det = transport.effects(
            x[:6].reshape(2, 3), x[6:14].reshape(2, 4), x[14:].reshape(4, 3), pull, precision
        )
        return (z * by_z).sum() + log_det @ by_log_det

    found = transport.effects_gradient(white, parent, root, pull, precision, by_z, by_log_det)
    expected = optimize.approx_fprime(np.concatenate([white, parent, root], axis=None), total)
    assert_allclose(np.concatenate(found, axis=None), expected, atol=1e-5)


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
def structure(small):
    return Structure.of(Problem(specification_of(NESTED), states_of(small)))


@pytest.fixture(scope="module")
def density(structure):
    fitted = searched(structure, progress=False)
    return Density(fitted, HyperScaling.averaged(fitted, np.random.default_rng(0), False))


def test_the_gradient_for_nuts_is_that_of_finite_differences(density):
    point = np.random.default_rng(1).normal(size=density.size) / 2
    steps = 1e-5 * np.eye(density.size)
    expected = [(density(point + h)[0] - density(point - h)[0]) / 2e-5 for h in steps]
    assert_allclose(density(point)[1], expected, atol=1e-4)


def test_nuts_moves_in_the_posterior_of_the_pymc_model(small, structure, density):
    def free(point):
        draws = density.draws(point[None], 1, np.random.default_rng(0))
        shared, hyper, _ = draws.population
        (hyper,) = saved_hyper(structure, shared, hyper)
        segments = shared[0, -12:].reshape(2, 6) / hyper[:6]
        root = structure.layout.roots(hyper)[1][list(structure.layout.varying)]
        customers = np.linalg.solve(root, draws.groups(slice(None)).deviations[0].T).T
        return [hyper, shared[0, :6], segments, customers]

    model = pm.model.transform.conditioning.remove_value_transforms(NESTED.build(small))
    logp, gaps = model.compile_logp(mode="FAST_COMPILE"), []
    names = "hyper", "population", "segment_effects", "customer_effects"
    for point in np.random.default_rng(1).normal(size=(3, density.size)) / 2:
        jacobian = optimize.approx_fprime(point, lambda x: np.concatenate(free(x), axis=None), 1e-7)
        expected = logp(dict(zip(names, free(point), strict=True)))
        gaps.append(density(point)[0] - expected - np.linalg.slogdet(jacobian)[1])
    assert np.ptp(gaps) < 1e-3
