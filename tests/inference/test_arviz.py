"""What users of PyMC and ArviZ expect of a fit and of `Consumption`."""

from itertools import pairwise

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.pytensorf import rewrite_pregrad
from scipy import integrate

import bayes_irl as bi
from tests.api.sized import DAYS, PLANS, fitted, read
from tests.conftest import FLAT, TRUTH, flat

pytestmark = pytest.mark.pymc

SHORT = {"seed": 1, "draws": 30, "tune": 60, "chains": 2, "progress": False}


@pytest.mark.parametrize("name", ["pooled", "customers", "real"])
def test_one_call_gives_what_arviz_needs(name):
    fit = fitted(name)
    data = fit.predictive(draws=120)
    predicted, observed = data.posterior_predictive["usage"], data.observed_data["usage"]
    assert predicted.dims == ("chain", "draw", "day")
    assert float(predicted.mean()) == pytest.approx(float(observed.mean()), rel=0.05)
    by_cycle = data.log_likelihood["usage"]
    scores = fit.score(fit.usage)["log_score"]
    assert by_cycle["cycle"].values.tolist() == [f"{who}, {cycle}" for who, cycle in scores.index]
    assert np.log(np.exp(by_cycle).mean(("chain", "draw"))).values == pytest.approx(scores, abs=0.5)
    ours, theirs = fit.loo(), az.loo(data, pointwise=True)
    assert theirs.pareto_k["customer"].values.tolist() == ours.pareto_k["customer"].values.tolist()


def test_the_predictive_plot_works_and_each_coefficient_appears_once():
    data = fitted("pooled").predictive(draws=10)
    assert (
        az.summary(data, kind="stats").index.tolist() == fitted("pooled").summary().index.tolist()
    )
    assert (getattr(az, "plot_ppc", None) or az.plot_ppc_dist)(data) is not None
    plt.close("all")


@pytest.mark.parametrize("name", ["pooled", "nested"])
def test_predictions_do_not_see_the_outcomes(name):
    fit = fitted(name)
    days = fit.usage.to_frame()
    doubled = read(days.assign(usage=2 * days["usage"]))  # the quota left is given
    found, expected = (fit.predictive(u, draws=10).posterior_predictive for u in (doubled, None))
    assert found["usage"].equals(expected["usage"])


@pytest.mark.parametrize("foresight", [0.0, pytest.param(0.9, marks=pytest.mark.slow)])
def test_predictions_follow_the_policy_in_each_state(foresight):
    plan = bi.Plan("tiered", 12, 300, 0.2, days=10, tiers=[(400, 0.9)])
    usage = FLAT.simulate([PLANS[0], plan], 2, 4, seed=1)
    fit = bi.Model(foresight=foresight).fit(usage, "map")
    days = usage.to_frame().assign(drawn=fit.predictive().posterior_predictive["usage"][0, 0])
    days = days[days["plan"] == "small"]
    mean, variance, _ = fit.policy().moments(days["quota_left"], days["days_left"], PLANS[0])
    errors = (days["drawn"] - mean) / np.sqrt(variance)
    assert abs(errors.mean()) < 3 / np.sqrt(len(days))
    assert errors.std() == pytest.approx(1, abs=0.3)


@pytest.mark.slow
def test_a_hierarchys_draws_are_refused_by_a_model_of_other_data():
    fit, days = fitted("customers"), DAYS.assign(usage=1.1 * DAYS["usage"])
    model = fit.model.build(read(days, fit.usage.customers))
    with pytest.raises(bi.InputError, match=r"use fit\.predictive"):
        pm.sample_posterior_predictive(fit.idata, model, progressbar=False)


def test_nuts_takes_a_target_and_any_precision(usage):
    expected = bi.Model().fit(usage, "nuts", target_accept=0.93, **SHORT)
    assert expected.diagnostics["target_accept"] == 0.93
    with pytensor.config.change_flags(floatX="float32"):
        found = bi.Model().fit(usage, "nuts", target_accept=0.93, **SHORT)
        assert pytensor.config.floatX == "float32"
    assert found.idata.posterior["eta"].equals(expected.idata.posterior["eta"])
    assert expected.predictive(draws=10).log_likelihood["usage"].shape == (2, 5, 50)


def test_the_flexible_model_takes_a_target():
    model, usage = bi.Model(reference="flexible"), read(DAYS[:30])
    fit = model.fit(usage, "nuts", 1, draws=4, tune=20, chains=1, target_accept=0.6)
    assert fit.diagnostics["target_accept"] == 0.6
    assert "ess_bulk" in repr(fit)  # one chain has no R-hat


@pytest.fixture(scope="module")
def logs():
    """The log density, distribution and tail, and the distribution's derivative in eta."""
    inputs = value, quota, price, eta = pt.dscalars("value", "quota", "price", "eta")
    day = bi.Consumption.dist(**TRUTH | {"eta": eta}, quota_left=quota, days_left=5, price=price)
    log_cdf = pm.logcdf(day, value)
    slope = pt.grad(rewrite_pregrad(log_cdf), eta)  # as PyMC takes it
    outputs = [pm.logp(day, value), log_cdf, pm.logccdf(day, value), slope]
    return pytensor.function(inputs, outputs, mode=pytensor.compile.Mode("py", None))


@pytest.mark.parametrize(("quota", "price"), [(10, 0.5), (0, 0.5), (np.inf, 0), (10, np.inf)])
@pytest.mark.parametrize("value", [0, 2, 10, 45])
def test_the_distribution_function_is_the_densitys_integral(logs, value, quota, price):
    policy, eta = flat(), TRUTH["eta"]
    ends = sorted({0, min(quota, value), value})
    expected = policy.idle_probability(quota, 5, price) + sum(
        integrate.quad(lambda a: np.exp(policy.logp(a, quota, 5, price)), *pair)[0]
        for pair in pairwise(ends)
    )
    _, log_cdf, log_tail, slope = logs(value, quota, price, eta)
    assert np.exp([log_cdf, log_tail]) == pytest.approx([expected, 1 - expected], abs=1e-9)
    up, down = (logs(value, quota, price, eta + step)[1] for step in (1e-6, -1e-6))
    assert slope == pytest.approx((up - down) / 2e-6, abs=1e-6)


def test_the_ends_of_the_distribution_function(logs):
    assert logs(-1, 10, 0.5, 0.3)[1:3] == [-np.inf, 0]
    assert logs(np.inf, 10, 0.5, 0.3)[1:3] == [0, -np.inf]
    assert logs(0, 0, np.inf, 0.3)[1:3] == [0, -np.inf]


def test_a_quota_below_zero_is_spent(logs):
    assert logs(7, -50, 0.4, 0.3) == logs(7, 0, 0.4, 0.3)


@pytest.mark.parametrize(
    "wrong", [{"price": -1}, {"days_left": [3, -1]}, {"quota_left": np.nan}, {"columns": {"x": 1}}]
)
def test_consumption_refuses_what_a_policy_refuses(wrong):
    with pytest.raises(bi.InputError, match=r"must be a number|No term"):
        bi.Consumption.dist(**TRUTH, **{"quota_left": 9, "days_left": 5, "price": 0.4} | wrong)
