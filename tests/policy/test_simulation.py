"""A `real` policy as users hold it: against a plain walk, sample moments and fits."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import bayes_irl as bi
from bayes_irl.api.policy import FittedPolicy, known_policy
from bayes_irl.api.simulation import simulate_like
from bayes_irl.policy.interface import KnownPolicy
from bayes_irl.policy.known import central, with_changes
from bayes_irl.policy.real.coefficients import CALENDAR
from bayes_irl.policy.real.family import RealFamily
from bayes_irl.policy.simulation import simulate
from tests import flexible
from tests.flexible import FAMILY, USUAL, coefficients
from tests.policy.test_flexible import PLAIN, PLANS, STEADY


def policy(family=FAMILY, **changes):
    named = dict.fromkeys(family.names, 0.0) | USUAL | changes
    return FittedPolicy(KnownPolicy(*with_changes(family, named, {})))


class Numbers:
    """A generator that deals out given uniform numbers."""

    def __init__(self, parts):
        self.parts = iter(parts)

    def random(self, shape):
        return next(self.parts).reshape(shape)


@pytest.mark.parametrize("plan", PLANS, ids=lambda plan: plan.name)
def test_simulation_is_a_plain_walk_with_the_memory_the_weekdays_and_the_kinds(plan):
    table = coefficients(3, scale=[15, 20, 30], foresight=[1, 0, 0], heeds=[1, 1, 0])
    numbers = np.random.default_rng(0).random((3, 90))
    plain = flexible.simulate(table, plan, 3, Numbers(numbers.T)).sort_values(["customer", "date"])
    named = dict(zip(FAMILY.names, table.T, strict=True))
    days = simulate(FAMILY, named, (plan,), 3, 3, Numbers([numbers]), {}).days
    assert_allclose(days["usage"], plain["usage"], rtol=1e-9)
    assert days["date"].tolist() == plain["date"].tolist()


@pytest.mark.parametrize("plan", PLANS, ids=lambda plan: plan.name)
def test_moments_are_those_of_samples(plan):
    planner, count = policy(foresight=1), 40_000
    usage = planner.sample(np.full(count, 25.0), 3, plan, weekday=5, seed=1)
    mean, variance, overage = planner.moments(25, 3, plan, weekday=5)
    pairs = [(usage, mean), ((usage - mean) ** 2, variance)]
    pairs += [(usage == 0, planner.idle_probability(25, 3, plan, weekday=5))]
    pairs += [] if plan.packs else [(np.maximum(usage - 25, 0), overage)]
    for sample, expected in pairs:
        assert abs(sample.mean() - expected) <= 4 * sample.std() / np.sqrt(count)


def test_moments_are_the_densitys_and_broadcast():
    planner, usage = policy(foresight=1), np.geomspace(1e-3, 1e4, 20_001)
    left, days = np.array([[0.0], [25], [np.inf]]), np.array([1, 9])
    density = np.exp(planner.logp(usage[:, None, None], left, days, 0.3))
    a = usage[:, None, None]
    mean, square, overage = (
        integrate.trapezoid(density * term, usage, axis=0)
        for term in (a, a**2, np.maximum(a - left, 0))
    )
    assert_allclose(planner.moments(left, days, 0.3), (mean, square - mean**2, overage), rtol=1e-3)


def test_usage_that_cannot_happen_has_no_density():
    assert policy().logp([-1, 26, np.inf], 25, 3, np.inf).tolist() == [-np.inf] * 3
    assert np.isnan(policy().logp(np.nan, 25, 3, 0.3))


def test_a_weekday_moves_the_level():
    saturday, monday = policy().moments(np.inf, 5, 0, weekday=[5, 0]).mean
    assert np.log(saturday / monday) == pytest.approx(USUAL["saturday"], abs=1e-6)


def test_a_comparison_gives_the_bills_of_simulated_cycles():
    planner = policy(foresight=1, saturday=0, **STEADY)
    plans = [PLAIN, replace(PLAIN, name="dear", price=0.9)]
    table = planner.compare_plans(plans, draws=40, paths=128, progress=False)
    for plan in plans:
        bills = planner.simulate(plan, 1, 2000, seed=1).bills()["bill"]
        error = np.hypot(bills.sem(), table["bill_error"][plan.name])
        assert abs(table["bill"][plan.name] - bills.mean()) < 4 * error
    assert table["surplus_change"]["dear"] < 0


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: policy().sample(5, 5, 0.3, weekday=7), "from 0 for Monday"),
        (lambda: policy().sample(5, 5, 0.3, monday=1), "It takes overage, weekday"),
        (lambda: policy(foresight=1).sample(5, 2.5, 0.3), "whole numbers"),
        (lambda: policy(RealFamily(CALENDAR)).simulate(PLANS[3]), "coefficient `throttle`"),
        (lambda: policy(RealFamily(CALENDAR)).compare_plans(PLANS[4]), "coefficient `pack`"),
        (
            lambda: policy(fast_gain=1e4).simulate(replace(PLAIN, quota=np.inf), 1, 50, seed=1),
            "without bound",
        ),
        (lambda: with_changes(*known_policy(policy()), {"scale": 0}), "more than 0"),
        (lambda: with_changes(*known_policy(policy()), {"heeds": 0.5}), "1, or 0"),
        (lambda: with_changes(*known_policy(policy()), {"mu": 1}), "one of"),
    ],
)
def test_what_is_refused(call, said):
    with pytest.raises(bi.InputError, match=said):
        call()


def test_eta_and_the_sensitivity_move_together():
    family, before = known_policy(policy())
    _, after = with_changes(family, before, {"eta": 2 * before["eta"]})
    assert after["sensitivity"] == pytest.approx(2 * before["sensitivity"])
    assert with_changes(family, before, {"heeds": 0})[1]["eta"] == 0


@pytest.mark.parametrize(
    ("counts", "kind", "scale"),
    [
        ((4, 2, 3), "reacts once over the quota", 2),
        ((2, 2, 5), "plans ahead", 3),
        ((5, 1, 3), "ignores the price", 1),
    ],
)
def test_the_central_customer_is_of_the_median_kind(counts, kind, scale):
    order = np.repeat([1, 2, 3], counts)
    draws = coefficients(9, scale=order, heeds=order > 1, foresight=order > 2)
    middle = FittedPolicy(central(FAMILY, draws, {}))
    assert (middle.kind, middle.coefficients["scale"]) == (kind, scale)


def test_a_fit_gives_each_customer_their_own_policy(planners):
    fit, truth = planners
    policies = [fit.policy(customer=name) for name in truth.index]
    table = fit.customers()
    scales = table[[]].assign(scale=[one.coefficients["scale"] for one in policies])["scale"]
    assert scales.between(table["scale_lower"], table["scale_upper"]).all()
    assert stats.pearsonr(scales, truth["scale"], alternative="greater").pvalue < 1e-3
    plans_ahead = [one.kind == "plans ahead" for one in policies]
    assert plans_ahead == (table["plans_ahead"] >= 0.5).tolist()
    typical, means = fit.policy().coefficients, fit.summary()["mean"]
    assert_allclose(*([one[k] for k in ("scale", "sensitivity")] for one in (typical, means)))


def test_customers_simulated_from_a_fit_are_like_its_own(planners):
    fit, _ = planners
    simulated = simulate_like(fit._result, None, 5, 480, {}, False, np.random.default_rng(1))

    def figures(days):
        by_customer = days.groupby("customer", observed=True)["usage"]
        lagged = by_customer.apply(lambda usage: np.log1p(usage).autocorr())
        means, idle = by_customer.mean(), by_customer.apply(lambda usage: (usage == 0).mean())
        return means, (means - means.mean()) ** 2, idle, lagged

    for recorded, copied in zip(
        figures(fit.usage.to_frame()), figures(simulated.days), strict=True
    ):
        assert abs(copied.mean() - recorded.mean()) < 3 * recorded.sem()
    assert all(kind in simulated.notes[-1] for kind in ("plans ahead", "reacts", "ignores"))
