"""The `real` policy against quadrature, its own sampler, and the soft Bellman recursion."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import bayes_irl as bi
from bayes_irl.policy.interface import policy_at
from bayes_irl.policy.real.tables import FAST
from bayes_irl.usage.daily import WEEKDAY
from bayes_irl.usage.state import State
from tests.flexible import FAMILY, coefficients, simulate

PLAIN = bi.Plan("plain", 10, 400, 0.3)
PLANS = [
    PLAIN,
    replace(PLAIN, name="tiers", tiers=[(420, 0.8), (470, 0.1)]),
    replace(PLAIN, name="cap", price=np.inf),
    replace(PLAIN, name="slow", price=0, throttled=True),
    replace(PLAIN, name="packs", packs=[(50, 8), (200, 25)]),
]
STEADY = dict.fromkeys(("fast_gain", "slow_gain", "spread_gain", "idle_fast", "idle_slow"), 0)


def policy(**changes):
    return policy_at(FAMILY, coefficients(**changes)[0])


@pytest.mark.parametrize("foresight", [0, 0.9, 1])
@pytest.mark.parametrize(("left", "days"), [(0, 4), (15, 1), (25, 3), (150, 12)])
@pytest.mark.parametrize("plan", PLANS, ids=lambda plan: plan.name)
def test_the_density_adds_up_to_the_distribution_and_the_sampler_inverts_it(
    plan, left, days, foresight
):
    own = policy(foresight=foresight)
    state = State.on_plan(plan, left, days).with_columns({FAST: -0.2, WEEKDAY: 5})
    total = 0.0
    for option, size in enumerate([0, *dict(plan.packs)]):
        taken = state.with_pack(option)
        cap = left if np.isinf(plan.price) else np.inf
        total += np.exp(own.log_density(state, 0.0, size))
        if cap == 0:
            continue
        logs = np.linspace(-14, np.log(min(cap * (1 - 1e-8), 1e5)), 20_001)
        density = np.exp(own.log_density(state, np.exp(logs), size) + logs)
        below = integrate.cumulative_trapezoid(density, logs, initial=0)
        total += below[-1] + (np.exp(own.log_density(state, cap)) if cap < np.inf else 0)
        share = own.pack_shares(state)[option] if plan.packs else 1.0
        reached = own.distribution(taken, np.exp(logs)) - own.distribution(taken, np.array(0.0))
        assert_allclose(reached * share, below, atol=3e-5)

        numbers = np.linspace(0.001, 0.9999, 200)
        usage = own.day(taken, numbers).usage
        inner = (usage > 0) & (usage < cap)
        assert_allclose(own.distribution(taken, usage)[inner], numbers[inner], atol=1e-5)
        assert (np.diff(usage) >= 0).all()
    assert total == pytest.approx(1, abs=5e-5)


def gamma_of(**changes):
    from bayes_irl.policy.real.kernel.loops import gammas

    ((log_ratio, shape),) = gammas(coefficients(**changes))
    return 20 * np.exp(log_ratio), shape


def soft_bellman(mean, shape, sensitivity, price, days, step=0.25):
    """V by quota left on a grid, for gamma days and so many to come, by brute force."""
    usage = np.arange(step / 2, 400, step)
    left = np.arange(0, 300, step)
    reference = stats.gamma(shape, scale=mean / shape).logpdf(usage) + np.log(step)
    eta, value = sensitivity * shape / mean, np.zeros(len(left))
    charges = price * np.maximum(usage - left[:, None], 0)
    for _ in range(days + 1):
        exponent = reference - eta * charges + np.interp(left[:, None] - usage, left, value)
        value = special.logsumexp(exponent, axis=1)
    return usage, left, special.softmax(exponent, axis=1)


@pytest.mark.parametrize(("foresight", "days", "most"), [(0, 1, 0.01), (1, 3, 0.03), (1, 8, 0.02)])
def test_usage_moves_as_under_the_relative_entropy_policy(foresight, days, most):
    changes = {"idle": -30, "idle_price": 1e-9, "foresight": foresight}
    mean, shape = gamma_of(**changes)
    usage, lefts, chances = soft_bellman(mean, shape, 3, PLAIN.price, days - 1)
    numbers, own = np.linspace(0.05, 0.95, 19), policy(**changes)
    wanted = own.day(State(np.inf, days, 0.0), numbers).usage
    quantiles = stats.gamma(shape, scale=mean / shape).cdf(wanted)
    for left in (0, 10, 0.7 * days * mean, days * mean):
        at = np.searchsorted(lefts, left)
        expected = np.interp(quantiles, np.cumsum(chances[at]), usage + 0.125)
        found = own.day(State(lefts[at], days, PLAIN.price), numbers).usage
        assert np.abs(found - expected).mean() < most * expected.mean()


def test_a_spike_shrinks_by_the_same_factor_as_any_day():
    own, numbers = policy(tails=1.2, idle_price=1e-9), np.array([0.2, 0.9, 0.99999])
    free, paid = (own.day(State(0.0, 5, price), numbers).usage for price in (0.0, 0.3))
    assert free[-1] > 50 * free[0]
    assert_allclose(free / paid, 1 + 3 * 0.3, rtol=1e-6)


def test_a_planners_surplus_falls_with_the_price_by_the_overage():
    own = policy(foresight=1, idle_price=1e-9, tails=0.05, skew=0, **STEADY)
    numbers = np.random.default_rng(0).random((30, 4000))

    def cycle(price):
        state, value, overage = State(350.0, 30, price), 0.0, 0.0
        for today in numbers:
            day = own.day(state, today)
            outlook, state = day.outlook(), day.next_state
            value, overage = value + outlook.value.mean(), overage + outlook.overage.mean()
        return value, overage

    (dearer, _), (_, overage), (cheaper, _) = map(cycle, (0.21, 0.2, 0.19))
    assert (cheaper - dearer) / 0.02 == pytest.approx(overage, rel=0.05)


def test_a_price_is_not_taken_for_a_change_of_taste():
    """The same numbers leave the same memory, whatever the plan."""
    own = coefficients(20, idle_price=1e-9, foresight=np.arange(20) % 2)
    levels = []
    for plan in (PLAIN, replace(PLAIN, quota=np.inf)):
        usage = bi.read_usage(simulate(own, plan, 2, np.random.default_rng(0)), plan)
        levels.append(FAMILY.filtered(usage._states, own).states.columns[FAST])
    assert levels[0].std() > 0.1
    assert_allclose(*levels, atol=1e-4)


@pytest.mark.parametrize("foresight", [0, 1])
@pytest.mark.parametrize("level", [1e4, np.nan])
def test_a_level_that_has_run_away_gives_no_density_and_no_endless_loop(level, foresight):
    state = State.on_plan(PLANS[1], 100, 5).with_columns({FAST: level})
    assert not np.exp(policy(foresight=foresight).log_density(state, 10.0)) > 1e-50
