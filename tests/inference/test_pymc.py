"""The distribution, the built model and NUTS."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bayes_irl as bi
from bayes_irl.api.model import specification_of
from bayes_irl.api.usage import states_of
from bayes_irl.inference.graph import arviz_versions, nuts
from bayes_irl.inference.paper.problem import Problem
from bayes_irl.policy.utility import coefficients_of
from tests import plain
from tests.conftest import FLAT, PAPER, PLAN, TRUTH
from tests.inference.test_map import overdispersed

pytestmark = pytest.mark.pymc

QUIET = {"progressbar": False, "random_seed": 1}


@pytest.fixture(autouse=True)
def no_compiler():
    """Most graphs here run once; the tests of the backends ask for them by name."""
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


def states(usage):
    return {k: usage.to_frame()[k].to_numpy() for k in ("quota_left", "days_left", "price")}


@pytest.mark.parametrize("policy", [FLAT, PAPER])
def test_log_density_is_the_policys(policy):
    q, price = np.array([0, 30, 30, np.inf, 0]), np.array([1, 1, np.inf, 1, np.inf])
    a = np.array([[0.0], [12.0], [45.0], [-1.0]])
    day = bi.Consumption.dist(
        **coefficients_of(policy.utility),
        quota_left=q,
        days_left=4,
        price=price,
        reference=policy.reference,
    )
    assert_allclose(pm.logp(day, a).eval(), policy.logp(a, q, 4, price), rtol=1e-13, atol=1e-13)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_day_is_built_without_a_warning():
    day = bi.Consumption.dist(**TRUTH, quota_left=30, days_left=4, price=1)
    assert np.isfinite(pm.logp(day, 12.0).eval())


def test_draws_and_support_point():
    state = {"quota_left": np.array([0, 30, 0, 2]), "price": np.array([1, 1, np.inf, np.inf])}
    with pm.Model() as model:
        day = bi.Consumption("day", **TRUTH, **state, days_left=4, shape=(20000, 4))
    draws = pm.draw(day, random_seed=1)
    moments = FLAT.moments(state["quota_left"], 4, state["price"])
    assert (abs(draws.mean(0) - moments.mean) <= 4 * np.sqrt(moments.variance / 20000)).all()
    assert np.isfinite(model.point_logps()["day"])


def test_gradient_and_hessian_match_differences_of_the_plain_version(usage):
    frame, x = usage.to_frame(), pt.vector("x")
    day = bi.Consumption.dist(*(x[k] for k in range(6)), **states(usage))
    total = pm.logp(day, frame.usage.to_numpy()).sum()
    gradient = pytensor.grad(total, x)
    rows = [pytensor.grad(gradient[k], x) for k in range(6)]
    point = np.array(list(TRUTH.values()))
    found, *hessian = pytensor.function([x], [gradient, *rows])(point)
    by_day, steps = plain.log_likelihood(frame), np.diag(point) * 1e-3

    def slope(f, step):
        return lambda at: (f(at + step) - f(at - step)) / (2 * step.sum())

    first = [slope(lambda at: by_day(at).sum(), step) for step in steps]
    assert_allclose(found, [f(point) for f in first], rtol=1e-3)
    assert_allclose(hessian, [[slope(f, step)(point) for step in steps] for f in first], rtol=1e-3)


@pytest.mark.parametrize("sampler", ["pymc", "nutpie"])
@pytest.mark.slow
def test_own_model_samples_in_workers(usage, sampler):
    options = {"mp_ctx": "spawn"} if sampler == "pymc" else {}
    frame = usage.to_frame()
    with pytensor.config.change_flags(mode="NUMBA"), pm.Model():
        eta = pm.Normal("eta", 0.3, 0.1)
        bi.Consumption("usage", **TRUTH | {"eta": eta}, **states(usage), observed=frame.usage)
        trace = pm.sample(
            400, tune=200, chains=2, cores=2, nuts_sampler=sampler, **options, **QUIET
        )
    grid, by_day = np.linspace(0.2, 0.5, 301), plain.log_likelihood(frame)
    log = np.array([by_day([*(TRUTH | {"eta": e}).values()]).sum() for e in grid])
    weights = np.exp(log - log.max()) * stats.norm.pdf(grid, 0.3, 0.1)
    mean = np.average(grid, weights=weights)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
    assert float(trace.posterior["eta"].mean()) == pytest.approx(mean, abs=0.25 * sd)
    assert float(trace.posterior["eta"].std()) == pytest.approx(sd, rel=0.2)


def test_own_model_predicts_and_scores(usage):
    frame = usage.to_frame()
    with pm.Model():
        eta = pm.Normal("eta", 0.33, 0.01)
        bi.Consumption("usage", **TRUTH | {"eta": eta}, **states(usage), observed=frame.usage)
        prior = pm.sample_prior_predictive(20, random_seed=1)
        scores = pm.compute_log_likelihood(
            arviz_versions.inference_data({"posterior": arviz_versions.group(prior, "prior")}),
            progressbar=False,
        )
    assert float(prior.prior_predictive["usage"].mean()) == pytest.approx(
        frame.usage.mean(), rel=0.08
    )
    first = TRUTH | {"eta": float(prior.prior["eta"][0, 0])}
    assert_allclose(
        scores.log_likelihood["usage"][0, 0], plain.log_likelihood(frame)([*first.values()])
    )


@pytest.mark.parametrize(
    "spec", [bi.Model(), bi.Model(penalty=bi.L1(1, {"beta": 0.001}))], ids=["L2", "L1"]
)
def test_built_model_predicts_and_scores(usage, spec):
    model, fit = spec.build(usage), spec.fit(usage, "laplace", seed=1, draws=10, chains=1)
    frame, prior = usage.to_frame(), Problem(specification_of(spec), states_of(usage)).prior
    predicted = pm.sample_posterior_predictive(fit.idata, model, **QUIET).posterior_predictive
    assert float(predicted["usage"].mean()) == pytest.approx(frame.usage.mean(), rel=0.05)
    scores = pm.compute_log_likelihood(fit.idata, model=model, progressbar=False).log_likelihood
    first = fit.idata.posterior["coefficients"][0, 0].to_numpy()
    assert_allclose(scores["usage"][0, 0], plain.log_likelihood(frame)(first))

    drawn = pm.sample_prior_predictive(300, model, random_seed=1)
    assert np.isfinite(drawn.prior_predictive["usage"]).all()
    draws = drawn.prior["coefficients"].to_numpy()[0]
    law = (stats.laplace if spec.penalty else stats.norm)(prior.center, prior.scale)
    ranks = 1 - law.sf(draws) / law.sf(prior.lower)
    assert stats.kstest(ranks, "uniform").pvalue.min() > 1e-3
    expected = (law.logpdf(first) - law.logsf(prior.lower)).sum()
    assert_allclose(pm.logp(model["coefficients"], first).eval(), expected)


@pytest.mark.filterwarnings("ignore:`find_MAP` will")
def test_find_map_agrees_under_l2():
    usage = PAPER.simulate(PLAN, 20, seed=1)
    spec = bi.Model(reference=PAPER.reference, penalty=bi.L2(0.5))
    ours, model = spec.fit(usage, "map").summary()["mean"], spec.build(usage)
    model.set_initval(model["coefficients"], 1.3 * ours.to_numpy())
    theirs = pm.find_MAP(model=model, progressbar=False, tol=1e-14)
    scale = plain.features(usage.to_frame()).mean(axis=0)[:5]
    assert_allclose([theirs[name] for name in ours.index] * scale, ours * scale, atol=1e-5)


@pytest.mark.slow
def test_the_transform_keeps_the_density():
    model = bi.Model().build(overdispersed())
    evaluate, size = nuts.log_density_and_gradient(model)
    u = np.random.default_rng(1).normal(size=size) / 2
    logp, gradient = evaluate(u)
    steps = 1e-4 * np.eye(size)
    assert_allclose(
        gradient, [(evaluate(u + h)[0] - evaluate(u - h)[0]) / 2e-4 for h in steps], atol=1e-5
    )
    moved = nuts.constrainer(model)(np.vstack([u + steps, u - steps]))["coefficients"]
    volume = np.linalg.slogdet((moved[:size] - moved[size:]) / 2e-4)[1]
    plain_logp = model.compile_logp(jacobian=False)({"coefficients_white__": u})
    assert logp - plain_logp == pytest.approx(volume, abs=1e-6)


def test_nuts_on_a_thousand_cycles():
    fit = bi.Model.read("paper").fit(PAPER.simulate(PLAN, 10, 100, seed=1), seed=1, progress=False)
    table, truth = fit.summary(), np.array([*coefficients_of(PAPER.utility).values()])[:5]
    assert fit.converged
    assert fit.warnings == ()
    assert table.r_hat.max() <= 1.01
    assert not fit.idata.sample_stats["diverging"].any()
    assert_allclose(table.sd / truth, np.array([0.83, 0.32, 1.18, 0.285, 1.30]) / 10, rtol=0.1)
    assert (abs(table["mean"] - truth) < 3.5 * table.sd).all()


def test_laplace_agrees_with_nuts_on_the_boundary():
    exact, quick = (
        bi.Model().fit(overdispersed(), m, 1, progress=False) for m in ("nuts", "laplace")
    )
    assert exact.converged
    exact, quick = exact.summary(), quick.summary()
    assert (abs(exact["mean"] - quick["mean"]) < 0.2 * exact.sd).all()
    assert_allclose(quick.sd, exact.sd, rtol=0.12)


@pytest.mark.slow
def test_a_seed_repeats_and_a_short_run_is_flagged(usage):
    short = {"draws": 30, "tune": 50, "progress": False}
    first, second, other = (
        bi.Model().fit(usage, seed=s, **short) for s in (3, np.random.default_rng(3), None)
    )
    assert_array_equal(first.idata.posterior["eta"], second.idata.posterior["eta"])
    assert not first.summary().equals(other.summary())
    assert other.summary().equals(bi.Model().fit(usage, seed=other.seed, **short).summary())
    assert not first.converged
    assert "did not converge" in first.warnings[0]
