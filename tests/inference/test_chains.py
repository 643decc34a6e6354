"""NUTS's chains, on posteriors whose answers are known."""

import itertools

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from bayes_irl.inference.graph import chains, sampler
from bayes_irl.inference.result import MAX_R_HAT, MIN_ESS, Settings

pytestmark = pytest.mark.pymc


def sampled(evaluate, size=4, seed=1, population=0, **options):
    settings = Settings(progress=False, **options)

    def watched(points):
        by_chain = points.reshape(settings.chains, -1, size)[..., :4]
        return xr.Dataset({"x": (("chain", "draw", "k"), by_chain)})

    target = chains.Target(evaluate, size, watched, population)
    return chains.sample(target, settings, np.random.default_rng(seed), 0.8)


def standard(x):
    return -0.5 * x @ x, -x


def test_with_no_number_of_draws_the_chains_stop_once_they_have_converged():
    points, statistics, health = sampled(standard, size=200)
    assert health["r_hat"] <= MAX_R_HAT
    assert health["ess"] >= MIN_ESS
    assert 800 <= health["draws"] == len(points) < 4000
    assert statistics["n_steps"].max() <= 15
    assert points.std() == pytest.approx(1, abs=0.02)
    # Each chain's points stand beside its own statistics.
    assert_allclose(statistics["logp"].to_numpy().ravel(), -0.5 * (points**2).sum(axis=1))


def test_the_populations_numbers_mix_faster_and_keep_their_distribution():
    def skewed(x):  # the first four are logarithms of gamma variables of shape 2
        first, rest = x[:4], x[4:]
        logp = (2 * first - np.exp(first)).sum() - 0.5 * rest @ rest
        return logp, np.concatenate([2 - np.exp(first), -rest])

    usual = sampled(skewed, size=500, draws=500)
    hastened = sampled(skewed, size=500, draws=500, population=4)
    assert hastened.health["ess"] > 1.5 * usual.health["ess"]
    first = np.exp(hastened.points[:, :4])
    assert first.mean() == pytest.approx(2, abs=0.08)
    assert first.var() == pytest.approx(2, abs=0.25)
    assert hastened.points[:, 4:].std() == pytest.approx(1, abs=0.01)


def test_where_the_chains_stop_depends_on_the_seed_alone():
    assert_array_equal(sampled(standard).points, sampled(standard).points)


def test_the_draws_are_the_same_however_many_chains_run_at_once(monkeypatch):
    monkeypatch.setattr(sampler, "chains_at_once", lambda *_: 1)
    in_turn = sampled(standard, draws=100)
    monkeypatch.setattr(sampler, "chains_at_once", lambda *_: 4)
    assert_array_equal(sampled(standard, draws=100).points, in_turn.points)


def test_named_numbers_of_draws_and_steps_are_kept():
    points, _, health = sampled(standard, draws=30, tune=25, chains=3)
    assert (len(points), health["tune"]) == (90, 25)


def test_a_posterior_that_belies_the_approximation_gets_longer_paths(monkeypatch):
    # One draw in twenty is effective here, so the usual budget converges about half the time.
    monkeypatch.setattr(chains, "_MOST", 40_000)
    precision = np.linalg.inv(0.995 * np.ones((4, 4)) + 0.005 * np.eye(4))
    points, statistics, health = sampled(lambda x: (-0.5 * x @ precision @ x, -precision @ x))
    assert statistics["n_steps"].max() > 15
    assert health["r_hat"] <= MAX_R_HAT
    assert_allclose(points.std(axis=0), 1, atol=0.15)


def test_an_error_in_the_density_is_raised_and_not_waited_for():
    calls = itertools.count()

    def failing(x):
        if next(calls) > 200:
            raise MemoryError
        return standard(x)

    with pytest.raises(MemoryError):
        sampled(failing)
