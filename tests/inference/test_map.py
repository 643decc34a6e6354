"""Point estimates against SciPy, and what a fit says when the data cannot tell."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import bayes_irl as bi
from bayes_irl.policy.utility import coefficients_of
from tests import plain
from tests.conftest import FLAT, PAPER, PLAN, SMALL, TRUTH, flat

CENTER = {"mu": 0.01, "beta": 0.001, "gamma": 0.0004, "eta": 0.1, "kappa": 0.001}
inf = np.inf


def scipy_minimum(usage, reference, penalty, center):
    """The paper's objective in θ. L1 splits θ - θ⁽⁰⁾ into its positive and negative parts."""
    frame, size = usage.to_frame(), 6 if reference is None else 5
    scale = plain.features(frame).mean(axis=0)[:size]
    by_day, cycles = plain.log_likelihood(frame, reference), len(frame) / 30
    origin = np.array([*center, np.log(frame.usage[frame.usage > 0].mean())])[:size] * scale
    lam, is_l1 = penalty.lam if penalty else 0, isinstance(penalty, bi.L1)

    def objective(parts):
        shift = parts[:size] - parts[size:] if is_l1 else parts
        with np.errstate(invalid="ignore"):
            loss = -by_day((origin + shift) / scale).sum() / cycles
        return np.nan_to_num(loss, nan=1e9) + lam * (parts.sum() if is_l1 else shift @ shift)

    start = np.array([*coefficients_of((PAPER if reference else FLAT).utility).values()])[:size]
    start = start * scale - origin
    parts = optimize.minimize(
        objective,
        np.r_[start.clip(0), (-start).clip(0)] if is_l1 else start,
        method="SLSQP",
        jac="3-point",
        bounds=[(0, None)] * 2 * size if is_l1 else None,
        options={"ftol": 1e-15, "maxiter": 1000},
    ).x
    return origin + (parts[:size] - parts[size:] if is_l1 else parts), scale


@pytest.mark.parametrize("policy", [PAPER, FLAT], ids=["spliced", "flat"])
@pytest.mark.parametrize("cycles", [1, 30])
@pytest.mark.parametrize(
    "penalty", [None, bi.L2(0.3), bi.L1(0.3), bi.L2(2, CENTER), bi.L1(2, CENTER)], ids=str
)
def test_map_is_the_minimum_of_the_papers_objective(policy, cycles, penalty):
    # The objective has a minimum only if every feature shows, on both sides of an idle day.
    candidates = (policy.simulate(PLAN, cycles, seed=seed) for seed in range(100))
    usage = next(u for u in candidates if (plain.features(u.to_frame()) != 0).sum(0).min() >= 2)
    fit = bi.Model(reference=policy.reference, penalty=penalty).fit(usage, "map")
    center = CENTER.values() if penalty and penalty.center else [0] * 5
    theta, scale = scipy_minimum(usage, policy.reference, penalty, center)
    assert fit.converged
    assert_allclose(fit.summary()["mean"] * scale, theta, atol=1e-5, rtol=0)


def test_l1_gives_exact_zeros_and_exact_centers():
    usage = PAPER.simulate(PLAN, 10, seed=1)
    means = (
        bi.Model(reference=PAPER.reference, penalty=bi.L1(5)).fit(usage, "map").summary()["mean"]
    )
    assert 0 < (means == 0).sum() < 5
    model = bi.Model(reference=PAPER.reference, penalty=bi.L1(1e3, center=PAPER.utility))
    assert model.fit(usage, "map").policy().utility == PAPER.utility


@pytest.mark.parametrize("penalty", [None, bi.L2(0.5), bi.L1(0.5)], ids=str)
@pytest.mark.parametrize("method", ["map", "laplace"])
@pytest.mark.parametrize("price", [0.55, inf])
def test_units_change_nothing(penalty, method, price):
    plan, data, money = replace(PLAN, price=price), 2.0**20, 100
    frame = FLAT.simulate(plan, 5, 4, seed=1).to_frame()
    other = frame.assign(usage=frame.usage * data, quota_left=frame.quota_left * data)
    tiny = bi.Plan(plan.name, plan.fee * money, plan.quota * data, price * money / data)
    first, second = (
        bi.Model(penalty=penalty).fit(bi.read_usage(*given), method, seed=1)
        for given in ((frame, plan), (other, tiny))
    )
    back = second.summary()["mean"] * [data, data**2, data, money, data, 1]
    back["idle"] -= np.log(data)
    assert_allclose(back, first.summary()["mean"], rtol=1e-6, atol=1e-12)
    assert first.warnings == second.warnings


@pytest.mark.parametrize(
    ("policy", "plan", "names", "words"),
    [
        (FLAT, replace(PLAN, quota=3000), ["eta"], "nobody goes over quota"),
        (flat(idle=-40), PLAN, ["kappa", "idle"], "no idle day"),
        (FLAT, replace(PLAN, price=inf), ["eta"], "hard caps only"),
        (FLAT, replace(PLAN, price=0), ["eta"], "nobody pays"),
        (FLAT, replace(PLAN, quota=inf), ["eta", "kappa"], "unlimited"),
        (FLAT, replace(PLAN, quota=0, price=0.1), ["mu", "eta", "kappa"], "one price and no quota"),
        (FLAT, replace(PLAN, quota=20, days=1), ["mu", "gamma", "kappa", "idle"], "move together"),
    ],
)
@pytest.mark.parametrize("model", [bi.Model(), bi.Model(penalty=bi.L1(0.1))], ids=["none", "L1"])
@pytest.mark.parametrize("method", ["map", "laplace"])
def test_unidentified_coefficients_are_named(policy, plan, names, words, model, method):
    with pytest.warns(bi.FitWarning) as caught:
        fit = model.fit(policy.simulate(plan, cycles=900 // plan.days, seed=1), method, seed=1)
    assert any(words in str(warning.message) for warning in caught)
    assert fit.converged
    assert fit.summary().query("not identified").index.tolist() == names


def test_two_prices_identify_eta_without_a_quota():
    plans = [bi.Plan("low", 0, 0, 0.05), bi.Plan("high", 0, 0, 0.2)]
    eta = (
        bi.Model().fit(FLAT.simulate(plans, 5, 10, seed=1), "laplace", seed=1).summary().loc["eta"]
    )
    assert eta.identified
    assert abs(eta["mean"] - TRUTH["eta"]) < 3 * eta.sd < TRUTH["eta"]


def test_a_sound_fit_has_no_warning():
    fit = bi.Model().fit(FLAT.simulate([PLAN, SMALL], 5, 60, seed=1), "laplace", seed=1)
    assert fit.warnings == ()
    assert fit.diagnostics["price_response"] == "positive"


@pytest.mark.parametrize(
    ("eta", "words"), [(-0.03, "eta is negative"), (0, "sign of eta is uncertain")]
)
def test_no_price_response_is_an_answer(eta, words):
    fit = bi.Model().fit(flat(eta=eta).simulate(PLAN, 100, seed=1), "map")
    assert any(words in warning for warning in fit.warnings)


def overdispersed():
    frame = FLAT.simulate(PLAN, 3, 40, seed=1).to_frame().drop(columns="quota_left")
    noise = np.random.default_rng(1).lognormal(-0.5, 1, len(frame))
    return bi.read_usage(frame.assign(usage=frame.usage * noise), PLAN)


def test_overdispersed_usage_puts_beta_on_its_boundary():
    fit = bi.Model().fit(overdispersed(), "map")
    assert fit.converged
    assert fit.summary().loc["beta", "mean"] == 0
    assert any("boundary" in w for w in fit.warnings)
    assert any("too narrow" in w for w in fit.warnings)
    frame, best = fit.usage.to_frame(), fit.summary()["mean"]

    def total(values):
        policy = bi.Policy(bi.Utility(**values))
        return policy.logp(frame.usage, frame.quota_left, frame.days_left, frame.price).sum()

    nearby = [{**best, k: best[k] * f or 1e-9} for k in best.index for f in (0.999, 1.001)]
    assert max(map(total, nearby)) < total(best)


@pytest.mark.parametrize("days", [[5.0], [5.0] * 30, [0, 0, 3.0], [0] + [4.0, 9.0] * 8])
def test_tiny_data_give_a_finite_warned_estimate(days):
    frame = FLAT.simulate(PLAN, seed=1).to_frame().head(len(days)).drop(columns="quota_left")
    fit = bi.Model().fit(bi.read_usage(frame.assign(usage=days), PLAN), "map")
    assert np.isfinite(fit.summary()["mean"]).all()
    assert any("cannot identify" in warning for warning in fit.warnings)


def test_a_users_prior_combines_with_the_data_by_precision(usage):
    free = bi.Model().fit(usage, "laplace", seed=1).summary().loc["eta"]
    model = bi.Model(priors={"eta": (free["mean"] + free.sd, free.sd)})
    held = model.fit(usage, "laplace", seed=1).summary().loc["eta"]
    assert (held["mean"] - free["mean"]) / free.sd == pytest.approx(0.5, abs=0.05)
    assert held.sd / free.sd == pytest.approx(0.5**0.5, abs=0.03)


@pytest.mark.parametrize("variation", [0.05, 0.3])
def test_default_priors_are_weak_for_narrow_usage(variation):
    beta = (20 * variation) ** -2
    policy = bi.Policy(bi.Utility(20 * beta, beta, eta=3 * beta**0.5, idle=200 * beta - 1))
    usage = policy.simulate(bi.Plan("p", 1, 400, 0.5), 10, seed=1)
    fit, estimate = (bi.Model().fit(usage, m, seed=1).summary() for m in ("laplace", "map"))
    assert (abs(fit["mean"] - estimate["mean"]) < 0.1 * fit.sd).all()
