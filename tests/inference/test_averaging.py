"""The correction of the flexible policy's population, against quadrature."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from bayes_irl.api.usage import states_of
from bayes_irl.inference.real import draws, fitting, rivals
from bayes_irl.inference.real.approximation import approximate, first_guess
from bayes_irl.inference.real.averaging import corrected
from bayes_irl.inference.real.density import Density
from bayes_irl.inference.real.elimination import eliminate
from bayes_irl.inference.real.importance import matched
from bayes_irl.inference.real.problem import Problem
from bayes_irl.inference.specification import Specification
from benchmarks import water
from benchmarks.price_changes import fitted, with_a_season
from tests.flexible import coefficients, usage_of
from tests.policy.test_flexible import PLAIN


def at_the_mode(usage, **options):
    spec = Specification(reference="flexible", by="customer", **options).for_usage(states_of(usage))
    problem = Problem.of(spec, states_of(usage))
    return approximate(problem, first_guess(problem), progress=False)


@pytest.fixture(scope="module")
def idlers():
    """Only the odds of an idle day vary. Some have no such day, so their posterior is skewed."""
    usage = usage_of(coefficients(12, idle=np.linspace(-6, -1, 12)), PLAIN, 1, seed=1)
    return at_the_mode(usage, vary=["idle"])


def by_quadrature(found):
    """By customer: their log evidence, their mean deviation and square, and their mean score."""
    problem, point = found.problem, found.point
    spread = np.exp(point.log_spreads[0])
    grid, width = np.linspace(-6 * spread, 6 * spread, 400, retstep=True)
    at = [problem.coordinates(point.shared, np.full((len(problem.design), 1), x)) for x in grid]
    shocks, kind = problem.shocks(point.shared), problem.layout.kinds[0]
    scores = [problem.likelihood.scores(x, shocks, kind) for x in at]
    logs = np.array([own.value for own in scores]) + stats.norm(0, spread).logpdf(grid)[:, None]
    weights = special.softmax(logs, axis=0)
    score = np.einsum("gc,gcp->cp", weights, [own.score for own in scores])
    return special.logsumexp(logs, axis=0) + np.log(width), grid @ weights, grid**2 @ weights, score


def halved(found):
    """Every other customer is split, with a border through the thick of their posterior."""
    who = np.arange(0, len(found.problem.design), 2)
    part = found.parts[0]
    jumps = 0.5 * np.sqrt(part.variance[who])
    return rivals.split(found, who, jumps, np.linalg.inv(part.covariance[who]))


def test_importance_sampling_gives_what_quadrature_does(idlers):
    evidence, mean, square, score = by_quadrature(idlers)
    point, sd = idlers.point, np.sqrt(square - mean**2)
    assert np.abs((point.own[0, :, 0] - mean) / sd).max() > 0.1  # the mode would not pass
    found = matched(idlers, 0, 1000, 0.99, np.random.default_rng(0))
    part = eliminate(idlers.problem.layout, found.sites, point.own[0], point.log_spreads)
    assert_allclose(part.evidence, evidence, atol=0.02)
    assert_allclose(((point.own[0] + part.step)[:, 0] - mean) / sd, 0, atol=0.03)
    assert_allclose(np.sqrt(part.variance[:, 0]), sd, rtol=0.05)
    assert_allclose(found.squares[:, 0], square, rtol=0.05)
    assert_allclose(part.score, score, rtol=0.05, atol=0.02)


def test_a_border_leaves_the_posterior_as_it_is(idlers, monkeypatch):
    monkeypatch.setattr("bayes_irl.inference.real.averaging.with_rivals", lambda own, _: own)
    rng = np.random.default_rng(0)
    both = corrected(halved(idlers), rng, False).fitted
    assert (np.abs(both.run_chance[0, len(idlers.problem.design) :] - 0.5) < 0.35).all()
    evidence, mean, square, _ = by_quadrature(replace(idlers, point=both.point))
    whole = both.problem.by_customer(by_quadrature(both)[0])
    assert_allclose(whole, evidence, atol=1e-6)

    point = both.point
    at_mean = (np.tile(own, (2000, 1)) for own in (point.shared, point.log_spreads, point.shares))
    own = draws.individual_draws(both, draws.Population(*at_mean), slice(None), seed=1).own[..., 0]
    sd = np.sqrt(square - mean**2)
    assert_allclose((own.mean(axis=0) - mean) / sd, 0, atol=0.15)
    assert_allclose(own.std(axis=0), sd, rtol=0.15)


def test_the_gradient_with_kinds_borders_and_dates_is_that_of_finite_differences():
    usage = usage_of(coefficients(6, foresight=np.arange(6) % 2), PLAIN, 2, seed=1)
    rng, mixed = np.random.default_rng(0), fitting.among_kinds(at_the_mode(usage), progress=False)
    both = halved(mixed)
    shape = *both.point.own.shape, len(both.problem.layout.dates)
    density = Density(replace(both, date_following=list(0.01 * rng.standard_normal(shape))))
    z = 0.5 * rng.standard_normal(density.size)
    _, gradient = density(z)
    for direction in rng.standard_normal((5, density.size)):
        change = density(z + 1e-6 * direction)[0] - density(z - 1e-6 * direction)[0]
        assert change / 2e-6 == pytest.approx(gradient @ direction, rel=2e-4, abs=2e-3)


def test_a_diverging_path_has_no_density(idlers):
    density = Density(idlers)
    for far in (-1e4, 1e4, np.nan):
        assert not density(np.full(density.size, far))[0] > -1e6


def test_rounds_that_run_away_are_dropped_and_reported(idlers, monkeypatch):
    sd, moves = np.linalg.norm(idlers.root[0]), iter([3.0, 2.0, 5.0, 40.0])

    def wild_round(before, *_):
        shared = before.point.shared + sd * next(moves) * np.eye(len(before.point.shared))[0]
        return replace(before, point=replace(before.point, shared=shared))

    monkeypatch.setattr("bayes_irl.inference.real.averaging._round", wild_round)
    found, errors = corrected(idlers, np.random.default_rng(0), False)
    assert found.point.shared[0] == pytest.approx(idlers.point.shared[0] + 5 * sd)
    assert errors["mean_error"] == pytest.approx(40)


@pytest.mark.slow
def test_a_far_better_mode_of_one_water_household_is_found(public):
    with pytest.warns(UserWarning, match="usual high days"):
        mode = at_the_mode(water.read(public / "water"))
    found = corrected(mode, np.random.default_rng(0), False).fitted
    evidence, last = found.run_evidence[0], found.problem.last_run
    assert (evidence[last] - evidence[: len(last)]).max() > 10


@pytest.fixture
def without_chains(monkeypatch):
    monkeypatch.setattr("bayes_irl.inference.real.refining._BUDGET", 0)


@pytest.mark.usefixtures("without_chains")
@pytest.mark.parametrize("seed", range(3))
def test_spreads_stay_small_where_no_day_is_idle(seed):
    """The coefficients of idle days then have a cliff on one side, and nothing on the other."""
    fit = fitted(*with_a_season(seed, has_controls=False))
    means = fit.summary()["mean"]
    assert fit.diagnostics["mean_error"] < 0.5
    assert means["spread[monday]"] < 0.06  # these customers have no weekly rhythm
    assert means["variation"] == pytest.approx(0.3, rel=0.1)
    assert np.isfinite(fit.customers().scale).all()


@pytest.mark.usefixtures("without_chains")
def test_the_level_settles_although_free_dates_nearly_cancel_it():
    fit = fitted(*with_a_season(0, has_controls=True))
    assert fit.diagnostics["mean_error"] < 0.5
    assert not any("Laplace" in text for text in fit.warnings)
