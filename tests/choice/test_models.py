"""Moves and leaving: the arithmetic against plain versions, and verdicts on simulated ledgers."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import bayes_irl as bi
from bayes_irl.api.usage import states_of
from bayes_irl.choice import chain, leaving, parameters
from bayes_irl.choice.history import History
from bayes_irl.inference import choices, importance
from benchmarks import market
from benchmarks.year_ahead import usage_of

PLANS = [bi.Plan("low", 10, 200, 0.2), bi.Plan("high", 40, 600, 0.2)]


def fitted(usage):
    return choices._fit(states_of(usage, ""), ())


def ledger(seed, hazard, plans=PLANS, customers=500, months=12, moved_on=None):
    """Steady users who leave on any day, by a hazard on their size. Bills play no part."""
    rng, dates = np.random.default_rng(seed), pd.date_range("2024-01-01", periods=30 * months)
    size = rng.standard_normal(customers)
    days = np.minimum(35 + rng.exponential(30 / hazard(size)), len(dates)).astype(int)
    names = np.array([plan.name for plan in plans])[rng.integers(len(plans), size=customers)]
    owner = np.arange(customers).repeat(days)
    date = dates[np.concatenate([*map(np.arange, days)])]
    used = 12 * np.exp(0.6 * size[owner] + 0.5 * rng.standard_normal(len(owner)))
    frame = pd.DataFrame({"customer": owner, "date": date, "usage": used, "plan": names[owner]})
    if moved_on:
        frame.loc[frame.date >= moved_on, "plan"] = plans[-1].name
    ends = dates[days - 1].where(days < len(dates))
    listed = pd.DataFrame({"customer": np.arange(customers), "end": ends})
    return bi.read_usage(frame, plans, customers=listed)


def test_the_chain_is_the_sum_over_every_course():
    rng, steps = np.random.default_rng(0), 3
    leave, look = rng.random((2, 1, 1, steps + 1)), rng.random((2, 1, 1, steps))
    pick = special.softmax(rng.standard_normal((2, 2, 1, 1, steps)), axis=1)
    course = chain.run(chain.Chances(leave, look, pick, []), np.array([1.0, 0.0])[:, None, None])
    expected = np.zeros(2)
    for held in itertools.product(range(2), repeat=steps):
        chance = 1.0
        for step, (old, new) in enumerate(itertools.pairwise((0, *held))):
            looks = look[old, 0, 0, step]
            moving = looks * pick[old, new, 0, 0, step] + (1 - looks) * (old == new)
            chance *= (1 - leave[old, 0, 0, step]) * moving
        expected[held[-1]] += chance
    assert_allclose(course.holding[:, 0, 0, -1], expected)
    assert course.leaving[..., :-1].sum() + expected.sum() == pytest.approx(1)


def test_courses_as_they_fall_average_to_the_expected_one():
    rng, shape = np.random.default_rng(1), (40_000, 1)
    leave, look = 0.3 * rng.random((3, 1, 1, 5)), rng.random((3, 1, 1, 4))
    pick = special.softmax(rng.standard_normal((3, 3, 1, 1, 4)), axis=1)
    chances, first = chain.Chances(leave, look, pick, []), np.eye(3)[0, :, None, None]
    luck = rng.random((*shape, 5)), rng.random((*shape, 4)), rng.gumbel(size=(3, *shape, 4))
    fallen = chain.run(chances.as_they_fall(*luck), first).holding
    assert set(np.unique(fallen)) == {0, 1}
    assert_allclose(fallen.mean(axis=1), chain.run(chances, first).holding[:, 0], atol=0.01)


def test_importance_sampling_gives_a_skewed_posterior_as_quadrature_does():
    counts = np.array([0.0, 1.0, 0.0, 2.0])

    def by_customer(scores):
        log_rate = 2 * scores[..., :1] + scores[..., 1:]
        return counts * log_rate - np.exp(log_rate)

    grid = np.stack(np.meshgrid(*[np.linspace(-5, 5, 201)] * 2), axis=-1).reshape(-1, 2)
    weights = special.softmax(by_customer(grid).sum(axis=1) - (grid**2).sum(axis=1) / 2)
    found = importance.sample(by_customer, 2, np.random.default_rng(0)).scores
    assert_allclose(found.mean(axis=0), weights @ grid, atol=0.1)
    assert_allclose(np.cov(found.T), np.cov(grid.T, aweights=weights), atol=0.1)


def test_a_customers_own_factor_is_integrated_out():
    usage = states_of(ledger(0, lambda size: 0.1 + 0 * size, customers=12), "")
    history = History.of(usage, usage.customers.index, 12)
    spells = leaving.Spells.of(history, norms := leaving.Norms.of(history))
    given = parameters.at(norms.priors, np.full(len(norms.priors), 0.3))
    factor = stats.gamma(1 / given["churn_variance"], scale=given["churn_variance"])

    def chance(outlasted, last):
        def at(x):
            return factor.pdf(x) * np.exp(-x * outlasted) * (-np.expm1(-x * last) if last else 1)

        return integrate.quad(at, 0, np.inf)[0]

    assert 0 < spells.left.sum() < 12
    expected = [*map(chance, *spells.hazards(given))]
    assert_allclose(np.exp(spells.log_likelihood(given)), expected, rtol=1e-6)


@pytest.mark.parametrize("seed", range(2))
def test_heavy_users_who_leave_in_mid_month_show_no_effect_of_the_bill(seed):
    found = fitted(ledger(seed, lambda size: 0.04 * np.exp(0.8 * size)))
    assert found.bill_effect == "unclear"
    assert found.draws["churn_usage"].mean() + found.draws["churn_usual_bill"].mean() > 0.3
    assert found.norms.in_mid_cycle > 0.9


def test_one_plan_cannot_show_an_effect_of_the_bill():
    found = fitted(ledger(0, lambda size: 0.04 * np.exp(0.8 * size), PLANS[:1]))
    assert found.counts["leavers"] > 100
    assert found.bill_effect == "unknown"


def test_a_migration_by_the_operator_is_no_choice():
    usage = ledger(0, lambda size: 1e-9 + 0 * size, customers=60, moved_on="2024-06-01")
    assert fitted(usage).counts["moves"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", market.MARKETS)
def test_a_markets_rules_are_found(name):
    truth = market.MARKETS[name]
    found = fitted(usage_of(market.Operator(truth, seed=5).tables()))
    assert (found.bill_effect == "measured") == (truth.anger > 0)
    for parameter, value in (("churn_elasticity", truth.anger), ("overage_weight", truth.fear)):
        assert abs(found.draws[parameter].mean() - value) < 3 * found.draws[parameter].std()
