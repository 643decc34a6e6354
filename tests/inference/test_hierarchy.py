"""Partial pooling: its algebra against plain versions, and its fits against known truths."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from numba.core import event
from numpy.testing import assert_allclose
from scipy import linalg, optimize, special, stats

import bayes_irl as bi
from bayes_irl.api.model import specification_of
from bayes_irl.api.usage import states_of
from bayes_irl.inference.hierarchy import whitening
from bayes_irl.inference.hierarchy.approximation import approximate
from bayes_irl.inference.hierarchy.correction import checked, corrected
from bayes_irl.inference.hierarchy.density import Density
from bayes_irl.inference.hierarchy.hamiltonian import white_draws
from bayes_irl.inference.hierarchy.scaling import HyperScaling
from bayes_irl.inference.hierarchy.structure import Structure
from bayes_irl.inference.problem import Problem
from tests import plain
from tests.conftest import FLAT, PAPER, PLAN, TRUTH
from tests.inference.test_saved_fits import assert_same
from tests.populations import differing, sized, usage_of

NESTED = bi.Model(
    by=["segment", "customer"], predictors=["age", "town"], priors={"eta": (0.3, 0.2)}
)


def described(table, cycles=3, **attributes):
    usage = usage_of(table, seed=1, cycles=cycles)
    return bi.read_usage(
        usage.to_frame(), PLAN, customers=usage.customers.reset_index().assign(**attributes)
    )


@pytest.fixture(scope="module")
def small():
    table = differing(6, np.random.default_rng(1))
    return described(
        table, segment=list("abbaab"), age=[20, 35, 50, 41, 63, 29], town=list("xxyyxx")
    )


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


def test_only_the_scale_varying_gives_copies_of_one_customer(small):
    table = bi.Model(by="customer", vary=["scale"]).fit(small, "map").customers()
    for same in (
        table.mu * table.scale,
        table.beta * table.scale**2,
        table.gamma * table.scale,
        table.eta,
        table.kappa,
        table.idle - np.log(table.scale),
    ):
        assert_allclose(same, same.iloc[0], rtol=1e-5)
    assert table.scale.std() > 0.05 * table.scale.mean()


def test_what_does_not_vary_is_common(small):
    fit = bi.Model(by="customer", vary=["eta"], reference=PAPER.reference).fit(
        small, "laplace", seed=1
    )
    assert fit.customers()[["mu", "beta", "gamma", "kappa", "eta"]].nunique().tolist() == [
        1,
        1,
        1,
        1,
        6,
    ]
    assert [name for name in fit.summary().index if "spread" in name] == ["spread[eta]"]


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


def test_the_correction_finds_and_undoes_a_planted_error(truths):
    problem = Problem(specification_of(bi.Model(by="customer")), states_of(usage_of(truths, 1, 3)))
    right, rng = approximate(Structure.of(problem), progress=False), np.random.default_rng(0)
    top = right.marginal.population
    shift = 2 * top.sd[0] * np.eye(6)[0]
    wrong = right.with_sites(
        replace(right.sites, pull=right.sites.pull + right.sites.precision @ shift)
    )
    assert checked(wrong, rng, False)["mean_error"] > 1.5
    mended, _, errors = corrected(wrong, rng, False)
    assert max(errors["mean_error"], errors["spread_error"]) < 0.25
    assert np.abs((mended.marginal.population.mean - top.mean) / top.sd).max() < 0.25


def test_the_draws_of_a_lopsided_spread_are_those_of_quadrature():
    usage = usage_of(sized(np.ones(30)), 1, 2)  # the customers are all alike
    problem = Problem(specification_of(bi.Model(by="customer", vary=["eta"])), states_of(usage))
    fitted, rng = approximate(Structure.of(problem), progress=False), np.random.default_rng(0)
    scaling = HyperScaling.fitted_to(fitted, rng, False)
    draws = [scaling.at(white)[0] for white in white_draws(fitted, scaling, 300, rng, False)]

    grid = np.linspace(0.01, 12, 300)[:, None] * fitted.marginal.hyper
    logs = [fitted.given(s).log_evidence - fitted.structure.hyperprior.energy(s) for s in grid]
    weights = special.softmax(logs)
    mean = weights @ grid[:, 0]
    sd = np.sqrt(weights @ (grid[:, 0] - mean) ** 2)
    assert abs(np.mean(draws) - mean) < 0.15 * sd
    assert np.std(draws) == pytest.approx(sd, rel=0.15)


def test_another_size_of_data_compiles_nothing():
    def fit(customers, cycles):
        usage = usage_of(differing(customers, np.random.default_rng(0)), 0, cycles)
        bi.Model(by="customer").fit(usage, seed=1, draws=4, tune=20, chains=1, progress=False)

    fit(4, 2)
    with event.install_recorder("numba:compiler_lock") as recorder:
        fit(5, 3)
    assert recorder.buffer == []


def test_partial_pooling_covers_and_beats_both_extremes(varied, truths):
    table, separate = varied.customers(), varied.unpooled()
    common = bi.Model().fit(varied.usage, "map").customers()
    truth = truths.set_axis(table.index)
    covered = [
        table[f"{name}_lower"].lt(truth[name]) & table[f"{name}_upper"].gt(truth[name])
        for name in truth
    ]
    assert varied.converged
    assert 0.9 < np.mean(covered) < 0.99
    for name in ("mu", "beta", "eta"):
        error = np.sqrt(((table[name] - truth[name]) ** 2).mean())
        assert error < min(
            np.sqrt(((other[name] - truth[name]) ** 2).mean()) for other in (common, separate)
        )


def test_unpooled_estimates_are_each_customers_own(varied):
    frame = varied.usage.to_frame().query("customer == 'c02'")
    own = bi.Model().fit(bi.read_usage(frame, varied.usage.plans), "laplace", seed=1).summary()
    assert (abs(varied.unpooled().loc["c02", own.index] - own["mean"]) < 0.3 * own.sd).all()


@pytest.mark.slow
def test_a_large_population_is_iterated_until_its_mean_stands_still(monkeypatch):
    usage = usage_of(differing(2000, np.random.default_rng(0)), 0, cycles=3)
    structure = Structure.of(Problem(specification_of(bi.Model(by="customer")), states_of(usage)))
    usual = approximate(structure, progress=False)
    monkeypatch.setattr("bayes_irl.inference.hierarchy.sites._SETTLED", 1e-4)
    limit = approximate(structure, progress=False).marginal.population
    assert usual.converged
    assert np.abs((usual.marginal.population.mean - limit.mean) / limit.sd).max() < 0.1


@pytest.mark.slow
def test_laplace_agrees_with_nuts():
    usage = usage_of(differing(20, np.random.default_rng(2)), seed=2)
    exact, quick = (
        bi.Model(by="customer").fit(usage, m, seed=1, progress=False) for m in ("nuts", "laplace")
    )
    assert exact.converged
    assert quick.diagnostics["efficiency"] > 0.7
    exact, quick = exact.summary(), quick.summary()  # with the spreads
    assert (abs(exact["mean"] - quick["mean"]) < 0.25 * exact.sd).all()
    assert_allclose(quick.sd[list(TRUTH)], exact.sd[list(TRUTH)], rtol=0.2)


def test_segments_are_recovered():
    size = np.repeat([1.0, 2.0], 15)
    fit = bi.Model.read("segments").fit(
        described(sized(size), segment=size.astype(int)), "laplace", seed=1
    )
    table = fit.segments()
    assert table.customers.tolist() == [15, 15]
    assert_allclose(table.beta, TRUTH["beta"] / np.array([1, 4]), rtol=0.25)
    assert_allclose(table.scale["2"] / table.scale["1"], 2, rtol=0.1)
    # Two segments leave the population of segments wide open, but not their own customers' eta.
    eta = fit.summary().loc["eta"]
    assert abs(eta["mean"] - TRUTH["eta"]) < 3 * eta.sd < 0.25 * TRUTH["eta"]
    assert fit.placebo().loc[1.0, ["eta", "sd"]].tolist() == pytest.approx(
        [eta["mean"], eta.sd], rel=0.15
    )
    assert fit.diagnostics["price_response"] == "positive"
    assert fit.policy(segment="2").utility.beta == table.beta["2"]
    asked = fit.customers(pd.DataFrame({"customer": ["new", "odd"], "segment": ["2", "3"]}))
    assert asked.beta["new"] == table.beta["2"]
    assert asked.scale_lower["odd"] < table.scale["1"] < table.scale["2"] < asked.scale_upper["odd"]


def test_predictors_and_newcomers():
    age = np.linspace(20, 70, 40)
    usage = described(sized(np.exp((age - 45) / 50)), age=age)
    fit = bi.Model(by="customer", predictors=["age"]).fit(usage, "laplace", seed=1)
    effect, typical = (fit.summary().loc[name] for name in ("effect[age, scale]", "scale"))
    assert abs(effect["mean"] - typical["mean"] * np.expm1(age.std(ddof=1) / 50)) < 3 * effect.sd
    asked = fit.customers(
        pd.DataFrame({"customer": ["young", "old", "c01"], "age": [20, 70, None]})
    )
    assert asked.seen.tolist() == [False, False, True]
    assert asked.scale["old"] / asked.scale["young"] == pytest.approx(np.e, rel=0.2)
    assert asked.scale["c01"] == fit.customers().scale["c01"]


def test_a_newcomer_spans_the_population(varied):
    new, known = varied.customers(["new"]).iloc[0], varied.customers()
    assert known.scale.between(new.scale_lower, new.scale_upper).mean() > 0.85
    assert new.scale == pytest.approx(known.scale.mean(), rel=0.05)


@pytest.mark.parametrize(
    "model", [bi.Model.read("customers"), bi.Model(by="customer", reference=PAPER.reference)]
)
def test_thin_customers_are_shrunk(model):
    frame = (
        usage_of(differing(20, np.random.default_rng(1)), seed=1, cycles=3)
        .to_frame()
        .drop(columns="quota_left")
    )
    one = frame.head(30)
    thin = [
        one.head(1).assign(customer="007"),
        one.assign(customer="7", usage=0.0),
        one.assign(customer="low", usage=one.usage / 3),
    ]
    fit = model.fit(bi.read_usage(pd.concat([frame, *thin]), PLAN), "laplace", seed=1)
    table = fit.customers()
    assert fit.converged
    assert np.isfinite(table).all(axis=None)
    assert np.isfinite(fit.unpooled()).all(axis=None)
    assert table.eta["c01":"c20"].min() < table.eta["007"] < table.eta["c01":"c20"].max()
    assert {"007", "7"} < set(table.index)


def test_an_unidentified_coefficient_is_not_given_a_spread():
    usage = FLAT.simulate(replace(PLAN, price=np.inf), 3, 10, seed=1)
    fit = bi.Model(by="customer").fit(usage, "laplace", seed=1)
    assert fit.diagnostics["price_response"] == "unidentified"
    assert "spread[eta]" not in fit.summary().index


def test_priors_bear_on_the_population(small):
    eta = (
        bi.Model(by="customer", priors={"eta": (0.2, 0.001)})
        .fit(small, "laplace", seed=1)
        .summary()
        .loc["eta"]
    )
    assert eta["mean"] == pytest.approx(0.2, abs=0.003)


@pytest.mark.parametrize("method", ["map", "laplace", "nuts"])
def test_nested_fits_save_and_load(small, method, tmp_path):
    fit = NESTED.fit(small, method, seed=1, draws=20, tune=30, chains=2, progress=False)
    fit.save(tmp_path / "fit.nc")
    NESTED.save(tmp_path / "model.toml")
    assert_same(fit, loaded := bi.load(tmp_path / "fit.nc"))
    pd.testing.assert_frame_equal(fit.customers(["c1", "new"]), loaded.customers(["c1", "new"]))
    assert bi.Model.read(tmp_path / "model.toml") == NESTED


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"by": "segment"}, "needs each customer's 'segment'"),
        ({"by": "town"}, "segment, customer"),
        ({"vary": ["eta"]}, "needs at least one name"),
        ({"by": "customer", "vary": ["size"]}, "scale, mu"),
        ({"by": "segment", "predictors": ["age"]}, 'by="customer"'),
        ({"by": "customer", "predictors": ["age"]}, "needs each customer's 'age'"),
        ({"by": "customer", "penalty": bi.L1(1)}, "for pooled models"),
    ],
)
def test_bad_hierarchies_are_explained(usage, options, words):
    with pytest.raises(bi.InputError, match=words):
        bi.Model(**options).fit(usage, "map")


def test_one_bad_cell_does_not_turn_a_numeric_predictor_into_levels():
    usage = described(sized(np.ones(6)), 1, age=["20", "35", "#DIV/0!", "41", "63", "29"])
    with pytest.raises(bi.InputError, match="customer 'c3' has '#DIV/0!'"):
        bi.Model(by="customer", predictors=["age"]).fit(usage, "map")
