"""The short exact chains of the flexible policy's `laplace`, against identities and NUTS."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bayes_irl.inference.real import accuracy, fitting, refining
from bayes_irl.inference.real.averaging import corrected
from bayes_irl.inference.real.density import Density
from bayes_irl.inference.result import Settings
from benchmarks import price_changes
from tests.flexible import REAL, coefficients, usage_of
from tests.inference.test_averaging import at_the_mode, halved
from tests.policy.test_flexible import PLAIN

QUIET = Settings("laplace", progress=False)


@pytest.fixture(scope="module")
def usage():
    return usage_of(coefficients(8, idle=np.linspace(-6, -1, 8)), PLAIN, 1, seed=1)


@pytest.fixture(scope="module")
def idlers(usage):
    return corrected(at_the_mode(usage, vary=["idle"]), np.random.default_rng(0), False).fitted


def test_the_chains_forget_a_misplaced_approximation(idlers):
    layout, point = idlers.problem.layout, idlers.point
    place = layout.effect_labels.index("trend")
    sd = np.linalg.norm(idlers.root[place])
    wrong = replace(point, shared=point.shared + 2 * sd * np.eye(len(point.shared))[place])
    found = [
        refining.refined(own, QUIET, np.random.default_rng(0)).population.shared[:, place]
        for own in (idlers, replace(idlers, point=wrong))
    ]
    assert found[1].mean() == pytest.approx(found[0].mean(), abs=0.3 * sd)
    assert found[1].std() == pytest.approx(found[0].std(), rel=0.25)


def test_a_spread_is_drawn_as_the_customers_deviations_ask(idlers):
    """Under the posterior, the centred model's score in the log spread has a mean of 0."""
    population, individuals, _ = refining.refined(halved(idlers), QUIET, np.random.default_rng(0))
    log_spread = population.log_spreads[:, 0]
    squares = (individuals.own[..., 0] / np.exp(log_spread)[:, None]) ** 2
    score = (squares - 1).sum(axis=1) - (log_spread - idlers.problem.layout.spread_centers[0])
    assert abs(score.mean()) < 0.25 * score.std()


def test_chains_that_disagree_or_never_move_have_a_large_error(idlers):
    density = Density(idlers)
    points = np.random.default_rng(0).standard_normal((2, 2000, density.shared))
    assert np.median(refining._errors(density, points)) == pytest.approx(2 / 4000**0.5, rel=0.3)
    points[0] += 2
    assert refining._errors(density, points).max() > 0.5
    assert (refining._errors(density, 0 * points) > 0.5).all()


def test_kinds_of_negligible_chance_leave_the_density_as_it_is(monkeypatch):
    own = coefficients(8, foresight=np.arange(8) % 2, sensitivity=6)
    fitted = fitting.among_kinds(at_the_mode(usage_of(own, PLAIN, 4, seed=1)), progress=False)
    quick = Density(fitted)
    z = np.random.default_rng(0).standard_normal(quick.size)
    (value, gradient), cost = quick(z), quick.cost
    monkeypatch.setattr("bayes_irl.inference.real.density._NEGLIGIBLE", -1.0)
    whole = Density(fitted)
    assert whole.cost > cost
    assert value == pytest.approx(whole(z)[0], abs=1e-3)
    assert_allclose(gradient, whole(z)[1], atol=1e-2)


def test_short_chains_are_warned_of_and_the_price_is_told_apart(usage, monkeypatch):
    def unsettled(density, _):
        layout = density.fitted.problem.layout
        errors = np.full(len(accuracy.places(layout)), 0.1)
        errors[layout.effect_labels.index("skew")] = 0.7
        return errors

    monkeypatch.setattr(refining, "_errors", unsettled)
    fit = replace(REAL, foresight=0).fit(usage, "laplace", seed=1, draws=100, progress=False)
    expected = "by 0.7 posterior sds, most of all skew. For the response to price it is only 0.10."
    assert any(expected in text for text in fit.warnings)


@pytest.mark.parametrize(("budget", "steps"), [(2e6, None), (2.5e6, 2000)])
def test_the_budget_decides_the_steps_and_never_the_number_of_draws(
    usage, monkeypatch, budget, steps
):
    monkeypatch.setattr(refining, "_BUDGET", budget)
    fit = replace(REAL, foresight=0).fit(usage, "laplace", seed=1, draws=2100, progress=False)
    assert fit.diagnostics.get("exact_steps") == steps
    assert fit.idata.posterior.sizes["draw"] == 2100
    assert np.isfinite(fit.summary()["sd"]).all()


@pytest.mark.slow
def test_a_curved_ridge_in_the_shape_is_found_and_leaves_the_price_alone(monkeypatch):
    """Log-normal usage cannot tell `bound` from `variation`. The Gaussian has only part of that."""
    data = price_changes.with_a_season(0, has_controls=True)
    fit = price_changes.fitted(*data)
    monkeypatch.setattr(refining, "_BUDGET", 0)
    found, gaussian = fit.summary(), price_changes.fitted(*data).summary()
    assert found.sd["variation"] > gaussian.sd["variation"]
    assert fit.diagnostics["price_error"] < 0.5
    gap = found["mean"]["sensitivity"] - gaussian["mean"]["sensitivity"]
    assert abs(gap) < 0.4 * found.sd["sensitivity"]


@pytest.mark.slow
def test_laplace_agrees_with_nuts_on_every_row():
    """Among 20 customers, a spread that may be zero has a tail that a Gaussian lacks."""
    rng = np.random.default_rng(0)
    own = coefficients(20, scale=rng.lognormal(3, 0.3, 20), idle=rng.normal(-3, 1, 20))
    priors = {"bound": (0.15, 0.01), "slow_gain": (0.03, 0.003)}
    usage, model = usage_of(own, PLAIN, 2, seed=1), replace(REAL, foresight=0, priors=priors)
    exact = model.fit(usage, "nuts", seed=1, draws=1000, progress=False).summary().query("sd > 0")
    found = model.fit(usage, "laplace", seed=1, progress=False).summary().loc[exact.index]
    gaps = (found["mean"] - exact["mean"]) / exact.sd
    assert (gaps.abs() < 0.25 + 2 * exact.ess_bulk**-0.5).all()
