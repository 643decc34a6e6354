"""Fits with foresight: derivatives, recovery of known parameters, and what is done with them."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special

import bayes_irl as bi
from bayes_irl.api.model import specification_of
from bayes_irl.api.usage import states_of, usage_from
from bayes_irl.inference.paper.problem import Problem
from bayes_irl.policy.foresight.planner import with_foresight
from bayes_irl.policy.interface import policy_at
from bayes_irl.policy.paper import family_for
from bayes_irl.policy.simulation import simulate
from bayes_irl.policy.utility import coefficients_of, utility_from
from tests.populations import TRUTH, sized

pytestmark = pytest.mark.pymc

UTILITY = bi.Utility(**TRUTH)
PLANS = [bi.Plan("small", 5, 130, 0.4, days=10), bi.Plan("large", 9, 180, 0.2, days=10)]
PACKS = {"pack": -4, "pack_need": 3, "pack_days": 0.5}
TERMS = {"habit": 0.0005, "weekend": 0.01, "pace": 0.01, "tail1": 0.02, "tail2": 0.01}
CASES = {
    "prices": ({}, [*PLANS, bi.Plan("unlimited", 20, np.inf, 0, days=10)]),
    "cap": ({}, [PLANS[0], replace(PLANS[1], price=np.inf)]),
    "tiers": ({}, [replace(PLANS[0], price=0.1, tiers=[(150, 0.5), (170, 0.2)]), PLANS[1]]),
    "packs": (PACKS, [replace(PLANS[0], packs=[(30, 4), (90, 9)]), PLANS[1]]),
    "throttling": ({"throttle": 0.1}, [PLANS[0], replace(PLANS[1], price=0, throttled=True)]),
    "terms": (TERMS, PLANS),
}


def fitted(usage, method="laplace", settings=(), **model):
    with warnings.catch_warnings(action="ignore", category=bi.FitWarning):
        return bi.Model(**model).fit(usage, method, seed=1, progress=False, **dict(settings))


def problem_for(case, cycles=2, customers=6, **model):
    """Of a planner with a foresight of 0.9, and the true coefficients."""
    extra, plans = CASES[case]
    utility = replace(UTILITY, extra=extra)
    usage = bi.Policy(utility, foresight=0.9).simulate(plans, cycles, customers, seed=1)
    spec = specification_of(bi.Model(foresight="fit", terms=list(extra), **model))
    truth = coefficients_of(utility) | {"foresight_log_odds": special.logit(0.9)}
    return Problem(spec, states_of(usage)), np.array([truth[name] for name in spec.names])


def errors_in_sds(fit, truth):
    summary = fit.summary().loc[list(truth)]
    return ((summary["mean"] - pd.Series(truth)) / summary["sd"]).abs()


@pytest.fixture(scope="module")
def usage():
    return bi.Policy(UTILITY, foresight=0.8).simulate(PLANS, 12, 40, seed=1)


@pytest.fixture(scope="module")
def pooled(usage):
    return fitted(usage, foresight="fit")


@pytest.mark.parametrize("case", CASES)
def test_the_likelihood_is_the_policys_and_its_gradient_is_exact(case):
    problem, truth = problem_for(case)
    days, likelihood = problem.usage, problem.likelihood
    own = truth * np.linspace(0.93, 1.1, len(days.customers))[:, None]
    policy = policy_at(problem.family, own[days.customer])
    by_day = policy.log_density(days.state(problem.family.columns), likelihood.usage, days.bought)
    value, gradient, _ = likelihood.derivatives(own, days.customer_bounds)
    np.testing.assert_allclose(value, np.bincount(days.customer, by_day), atol=1e-3)
    for k, step in enumerate(1e-6 * np.diag(truth)):
        up, down = (likelihood.value(own + x, days.customer_bounds) for x in (step, -step))
        np.testing.assert_allclose(gradient[:, k] * step[k], (up - down) / 2, 1e-6, 1e-12)


@pytest.mark.parametrize("case", ["tiers", "packs", "terms"])
def test_the_information_is_the_covariance_of_the_scores(case):
    problem, truth = problem_for(case, cycles=10, customers=300)
    _, scores, information = problem.likelihood.derivatives(truth, problem.usage.cycle_bounds)
    products = scores[:, :, None] * scores[:, None]
    for gaps in (scores, products - information):
        assert np.abs(gaps.mean(axis=0) / gaps.std(axis=0)).max() * len(gaps) ** 0.5 < 4


def test_pooled_recovery(usage, pooled):
    assert pooled.converged
    assert errors_in_sds(pooled, TRUTH | {"foresight": 0.8}).max() < 3
    assert pooled.summary().loc["foresight", "sd"] < 0.05
    assert pooled.policy().foresight == pytest.approx(pooled.summary()["mean"].foresight, abs=0.01)
    assert errors_in_sds(fitted(usage, foresight=0.8), TRUTH).max() < 3
    assert errors_in_sds(fitted(usage), TRUTH).max() > 5


@pytest.mark.parametrize("foresight", [0, 1])
def test_the_estimate_at_either_end(foresight):
    usage = bi.Policy(UTILITY, foresight=foresight).simulate(PLANS, 12, 100, seed=1)
    fit = fitted(usage, "map", foresight="fit")
    assert fit.converged
    assert fit.policy().foresight == pytest.approx(foresight, abs=0.05 if foresight else 0.25)
    assert fit.policy().utility.eta == pytest.approx(TRUTH["eta"], rel=0.15)


@pytest.fixture(scope="module")
def differing():
    """Planners of two sizes, and their fit by customer."""
    table = sized(np.repeat([0.8, 1.25], 10))
    family = with_foresight(family_for([], (), None, None), 1.0)
    own = {name: column.to_numpy() for name, column in table.items()}
    states = simulate(family, own, tuple(PLANS), 20, len(table), np.random.default_rng(1), {})
    customers = states.customers.assign(segment=np.repeat(["light", "heavy"], 10))
    usage = usage_from(replace(states, customers=customers))
    return table, usage, fitted(usage, settings={"draws": 200}, foresight=1.0, by="customer")


def test_recovery_by_customer_and_by_segment(differing):
    table, usage, fit = differing
    assert fit.converged
    assert errors_in_sds(fit, {"eta": TRUTH["eta"]}).max() < 3
    found, truth = fit.customers(), table["beta"].to_numpy()
    assert ((found["beta_lower"] < truth) & (truth < found["beta_upper"])).mean() >= 0.8
    assert fit.policy(customer="c01").foresight == 1
    fit = fitted(usage, settings={"draws": 200}, foresight="fit", by="segment")
    assert fit.converged
    assert fit.summary().loc["foresight", "mean"] > 0.9
    np.testing.assert_allclose(fit.segments()["beta"][["light", "heavy"]], truth[[0, -1]], 0.2)


def test_replay_gives_the_record_and_the_true_response(differing):
    table, usage, fit = differing
    dearer = replace(PLANS[0], name="dearer", price=0.8)
    on_small = fit.customers().index[::2]
    found = fit.compare_plans([PLANS[0], dearer], customers=on_small, draws=40, progress=False)
    recorded = usage.to_frame().query("plan == 'small'").groupby(["customer", "cycle"]).usage.sum()
    assert found.loc["small", "usage"] == pytest.approx(recorded.mean(), rel=1e-9)
    truth = sum(
        bi.Policy(utility_from(table.iloc[row].to_dict()), quota_cap=180, foresight=1)
        .compare_plans([PLANS[0], dearer], paths=16, progress=False)[["usage", "surplus"]]
        .diff()
        .iloc[-1]
        for row in (0, -1)
    )
    np.testing.assert_allclose(found[["usage", "surplus"]].diff().iloc[-1], truth / 2, rtol=0.25)


def test_a_saved_fit_keeps_its_foresight(usage, pooled, tmp_path):
    pooled.save(tmp_path / "fit.nc")
    opened = bi.load(tmp_path / "fit.nc")
    assert opened.model.foresight == "fit"
    assert opened.policy() == pooled.policy()
    pd.testing.assert_frame_equal(opened.summary(), pooled.summary())


@pytest.mark.parametrize("by", [None, "customer"])
def test_the_pymc_model(by):
    import pymc as pm

    usage = bi.Policy(UTILITY, foresight=0.8).simulate(PLANS, 5, 4, seed=1)
    model = bi.Model(foresight="fit", by=by, vary=by and ["scale"]).build(usage)
    point = model.initial_point()
    logp, gradient = (
        model.compile_logp(mode="FAST_COMPILE"),
        model.compile_dlogp(mode="FAST_COMPILE"),
    )
    rng = np.random.default_rng(0)
    steps = {v.name: 1e-6 * rng.standard_normal(point[v.name].shape) for v in model.value_vars}
    up, down = (logp({k: point[k] + sign * steps[k] for k in steps}) for sign in (1, -1))
    along = gradient(point) @ np.concatenate([step.ravel() for step in steps.values()])
    assert along == pytest.approx((up - down) / 2, rel=1e-4)
    if by is None:
        truth = [*(TRUTH[name] for name in model.coords["term"][:-1]), special.logit(0.8)]
        known = pm.do(model, {"coefficients": np.array(truth)})
        draws = pm.draw(known["usage"], 20, random_seed=1, mode="FAST_COMPILE")
        assert draws.mean() == pytest.approx(usage.to_frame()["usage"].mean(), rel=0.15)


@pytest.mark.slow
def test_nuts_agrees_with_laplace():
    usage = bi.Policy(UTILITY, foresight=1).simulate(PLANS[0], 10, 6, seed=1)
    model = {"foresight": 1.0, "without": ["gamma", "kappa"]}
    exact = fitted(usage, "nuts", {"draws": 150, "tune": 100, "chains": 2}, **model)
    assert exact.diagnostics["divergences"] == 0
    assert errors_in_sds(exact, fitted(usage, **model).summary()["mean"].to_dict()).max() < 0.6


def test_what_is_refused(usage):
    with pytest.raises(bi.InputError, match="flat reference"):
        replace(bi.Model.read("paper"), foresight=1.0)
    with pytest.raises(bi.InputError, match="reads the quota left"):
        bi.Model(foresight=1.0, terms=[bi.Term("hoard", column="quota_left")])
    with pytest.raises(bi.InputError, match="name of the fitted foresight"):
        bi.Model(foresight="fit", terms=[bi.Term("foresight")])
    states = states_of(usage)
    warm = usage_from(replace(states, days=states.days.assign(heat=20.0 + states.days.days_left)))
    with pytest.raises(bi.InputError, match=r"usually about 25\.5"):
        fitted(warm, foresight=1.0, terms=[bi.Term("heat")])
