"""Intervals from few draws: against known distributions, other seeds and many draws."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from bayes_irl.pricing.strata import lattice, middles, restratified
from bayes_irl.pricing.uncertainty import smooth_interval

SHARES, ENDS = (np.arange(40) + 0.5) / 40, [0.025, 0.975]


@pytest.mark.parametrize("known", [stats.norm(3, 2), stats.lognorm(0.3), stats.uniform(1, 4)])
def test_forty_even_draws_give_the_distributions_interval(known):
    assert_allclose(smooth_interval(known.ppf(SHARES)), known.ppf(ENDS), atol=0.15 * known.std())


def test_noise_adds_in_quadrature_and_a_bound_is_kept():
    assert_allclose(smooth_interval(3 * special.ndtri(SHARES), 16.0), [-9.8, 9.8], rtol=0.01)
    assert_allclose(smooth_interval(np.full(40, 7.0), 1.0), [5.04, 8.96], rtol=1e-4)
    assert smooth_interval(special.ndtri(SHARES).clip(max=0))[1] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("count", [40, 41, 100])
def test_the_lattice_is_even_and_uncorrelated(count):
    even = (np.arange(count) + 0.5) / count
    assert_allclose(np.sort(lattice(count)), [even, even])
    assert_allclose(np.corrcoef(special.ndtri([even, *lattice(count)])), np.eye(3), atol=0.05)


def test_units_keep_their_own_spread_and_what_they_share():
    rng = np.random.default_rng(1)
    pool = np.sort(rng.normal(size=400))[:, None, None] + 3 * rng.normal(size=(400, 30, 1))
    draws = restratified(pool[middles(400, 40)], pool)
    assert_allclose(draws.std(axis=0, ddof=1), pool.std(axis=0), rtol=0.05)
    assert draws.mean(axis=1).std(ddof=1) == pytest.approx(pool.mean(axis=1).std(), rel=0.1)


@pytest.mark.parametrize("name", [pytest.param("planners", marks=pytest.mark.slow), "varied"])
def test_widths_hold_between_seeds_and_agree_with_many_draws(name, request):
    fit = request.getfixturevalue(name)
    fit = fit[0] if name == "planners" else fit
    had = fit.usage.plans[0]
    plans = [had, replace(had, name="tight", quota=350, price=0.6)]
    figures = ["usage", "bill", "bill_change", "surplus_change"]

    def widths(customers=6, **options):
        table = fit.compare_plans(plans, customers=fit.usage.customers.index[:customers], **options)
        tight = table[table.index.get_level_values("plan") == "tight"]
        return np.array([tight[f"{figure}_upper"] - tight[f"{figure}_lower"] for figure in figures])

    for by in ("customer", None):
        by_seed = np.array([widths(by=by, seed=seed, draws=40) for seed in range(3)])
        assert (by_seed.max(axis=0) < 1.15 * by_seed.min(axis=0)).all()
    population = None if name == "planners" else 6  # one rare kind can decide a handful's ends
    assert_allclose(widths(population, draws=40), widths(population, draws=400), rtol=0.15)
