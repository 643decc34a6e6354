"""A planner's policy, against brute force, exact solutions and economic identities."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import interpolate, special, stats

import bayes_irl as bi
from bayes_irl.api.policy import PAPER_POLICY, known_policy
from bayes_irl.policy.foresight import shelf
from bayes_irl.policy.paper import PaperPolicy
from bayes_irl.usage.state import State
from tests.bellman import Planner

UTILITY = bi.Utility(mu=0.036, beta=0.0025, gamma=0.001, eta=0.33, idle=1.5)
PACKS = {"pack": -4, "pack_need": 3, "pack_days": 0.5}
SHORT = bi.Plan("short", fee=5, quota=120, price=0.4, days=8)
TARIFFS = {
    "price": (replace(UTILITY, kappa=0.002), SHORT),
    "steep": (UTILITY, replace(SHORT, price=3)),
    "cap": (replace(UTILITY, idle=3), replace(SHORT, price=np.inf)),
    "tiers": (UTILITY, replace(SHORT, quota=80, price=0.1, tiers=[(120, 0.6), (150, 0.2)])),
    "packs": (replace(UTILITY, extra=PACKS), replace(SHORT, packs=[(30, 4), (90, 9)])),
    "throttling": (
        replace(UTILITY, extra={"throttle": 0.1}),
        replace(SHORT, price=0, throttled=True),
    ),
    "exponential": (replace(UTILITY, mu=-0.07, beta=0, gamma=0), SHORT),
    "steady": (replace(UTILITY, mu=4.25, beta=0.25, idle=33), replace(SHORT, price=2)),
    "negative eta": (replace(UTILITY, eta=-0.05), SHORT),
}


def planner(utility=UTILITY, foresight=1.0, **more):
    return bi.Policy(utility, quota_cap=SHORT.quota, foresight=foresight, **more)


def outcome(policy, plan, paths=64):
    return policy.compare_plans([plan], paths=paths, seed=1, progress=False).iloc[0]


def cycle_totals(policy, quota, price):
    """The sums of 30 days' outlooks, as pricing adds them up, but with no simulation error."""
    family, coefficients = known_policy(policy)
    daily, names = family.policy(coefficients), ["usage", "overage", "value"]
    left = np.linspace(0, quota, 101)
    ahead = np.zeros((len(left), 3))
    for d in range(1, 31):
        state = State(left, d, price)
        today, idle = daily.day(state, 0.5).outlook(), policy.idle_probability(left, d, price)
        under = daily.distribution(state, left) - idle
        nodes, weights = np.polynomial.legendre.leggauss(24)
        a = np.minimum(left, 160) * (nodes[:, None] + 1) / 2
        chances = weights[:, None] * np.exp(daily.log_density(state, a))
        chances *= under / chances.sum(axis=0)
        later = (chances[..., None] * interpolate.CubicSpline(left, ahead)(left - a)).sum(axis=0)
        later += idle[:, None] * ahead + np.outer(1 - idle - under, ahead[0])
        ahead = np.transpose([getattr(today, name) for name in names]) + later
    return dict(zip(names, ahead[-1], strict=True))


@pytest.mark.parametrize(
    ("quota", "price", "foresight", "usage", "overage", "value"),
    [
        (400, 0.4, 0, 478.94, 78.94, 4.728),
        (400, 0.4, 0.9, 431.58, 32.40, 41.624),
        (400, 0.4, 1, 394.67, 4.75, 120.613),
        (700, 0.5, 0.9, 666.78, 1.54, 43.190),
        (700, 0.5, 1, 646.29, 0.43, 129.510),
    ],
)
def test_figures_found_by_brute_force(quota, price, foresight, usage, overage, value):
    """They are good to 0.02 in usage."""
    policy = bi.Policy(UTILITY, foresight=foresight)
    assert policy.log_partition(quota, 30, price) == pytest.approx(value, rel=1e-3)
    found = cycle_totals(policy, quota, price)
    assert found["usage"] == pytest.approx(usage, rel=1e-3)
    assert found["overage"] == pytest.approx(overage, rel=1e-3, abs=0.02)


@pytest.mark.parametrize("foresight", [0.8, 1])
@pytest.mark.parametrize("tariff", TARIFFS)
def test_against_the_plain_recursion(tariff, foresight):
    utility, plan = TARIFFS[tariff]
    policy, plain = planner(utility, foresight), Planner(utility, foresight, plan, step=1)
    left = np.array([10.0, 30, 60, plan.quota])
    for d in (1, 2, 5, 8):
        found = policy.log_partition(left, d, plan)
        np.testing.assert_allclose(found, plain.log_partition(left, d), atol=5e-3)
        means = [plain.mean(q, d) for q in left]
        np.testing.assert_allclose(policy.moments(left, d, plan).mean, means, rtol=2e-3)
        a = np.array([[0.0], [7], [45]])
        np.testing.assert_allclose(policy.logp(a, left, d, plan), plain.logp(a, left, d), atol=5e-3)
    found = outcome(policy, plan)
    np.testing.assert_allclose(found[["usage", "overage"]].tolist(), plain.cycle, 2e-3, 0.05)
    if foresight == 1:
        worth = plain.log_partition(plan.quota, plan.days) / utility.eta - plan.fee
        assert utility.eta < 0 or found["surplus"] == pytest.approx(worth, rel=1e-3)


def test_within_a_tier_and_with_a_pack():
    utility, plan = TARIFFS["tiers"]
    overage, plain = np.array([5.0, 39, 55, 90]), Planner(utility, 1, plan)
    found = planner(utility).logp(12, 0, 6, plan, overage=overage)
    np.testing.assert_allclose(found, plain.logp(12, -overage, 6), atol=2e-3)
    utility, plan = TARIFFS["packs"]
    found = planner(utility).logp(12, [0, 40], 6, plan, pack=90)
    np.testing.assert_allclose(found, Planner(utility, 1, plan).logp(12, [0, 40], 6, 2), atol=2e-3)


@pytest.mark.parametrize(("idle", "error"), [(1.5, 2e-3), (-3, 2e-2)])
def test_a_hard_cap_against_the_exact_value(idle, error):
    """With exponential usage, k active days of d fit under the cap with a gamma's chance."""
    rate, left, active = 0.05, np.array([20.0, 100, 400]), np.arange(31)[:, None]
    fits = np.where(active > 0, special.gammainc(active, rate * left), 1)
    ways = special.binom(30, active) * np.exp(idle * (30 - active)) / rate**active
    found = planner(bi.Utility(mu=-rate, beta=0, idle=idle)).log_partition(left, 30, np.inf)
    np.testing.assert_allclose(found, np.log((ways * fits).sum(axis=0)), atol=error)


def test_other_terms_stay_at_an_ordinary_value():
    extra = {"habit": 0.001, "weekend": 0.014, "tail1": 0.02, "tail2": 0.03, "rain": 0.5}
    policy = planner(replace(UTILITY, extra=extra), terms=[bi.Term("rain")])
    plain = Planner(UTILITY, 1, SHORT, slope=0.016 + 0.004, tails=[(32, 0.02), (64, 0.03)])
    ordinary = {"recent_usage": 16, "usual_usage": 16, "weekend": 2 / 7, "rain": 0}
    found = policy.log_partition([0, 50, 120], 8, 0.4, **ordinary)
    np.testing.assert_allclose(found, plain.log_partition([0, 50, 120], 8), atol=2e-3)


def test_surplus_falls_with_the_price_by_the_expected_overage():
    policy, step = bi.Policy(UTILITY, foresight=1), 0.002
    low, middle, high = (cycle_totals(policy, 400, 0.2 + x) for x in (-step, 0, step))
    slope = (high["value"] - low["value"]) / (2 * step) / UTILITY.eta
    assert -slope == pytest.approx(middle["overage"], rel=2e-3)


def test_no_foresight_is_the_closed_form_and_a_little_is_close_to_it():
    family, coefficients = known_policy(bi.Policy(UTILITY, foresight=0))
    assert type(family.policy(coefficients)) is PaperPolicy
    for utility, plan in TARIFFS.values():
        barely, myopic = planner(utility, 1e-9), planner(utility, 0)
        left = np.array([0.0, 1e-3, 25, 120, np.inf])[: 4 if plan.packs else 5]
        for method in ("log_partition", "moments", "idle_probability", "splice_weight"):
            found, exact = (getattr(one, method)(left, 5, plan) for one in (barely, myopic))
            np.testing.assert_allclose(found, exact, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("tariff", TARIFFS)
def test_the_quantile_inverts_the_distribution_function(tariff):
    utility, plan = TARIFFS[tariff]
    family, coefficients = known_policy(planner(utility))
    policy, state = family.policy(coefficients), State.on_plan(plan, np.array([[3.0], [70]]), 4)
    numbers = np.linspace(1e-4, 1 - 1e-4, 200)
    day = policy.day(state, numbers, numbers[::-1])
    gap = policy.distribution(day.taken, day.usage) - numbers
    assert np.abs(gap[day.usage > 0]).max() < 1e-7
    assert np.all(gap[day.usage == 0] >= 0)


def test_draws_follow_the_density():
    policy, a = planner(), np.linspace(1e-9, 150, 3001)
    draws = policy.sample(np.full(20_000, 40), 3, 0.4, seed=1)
    reached = np.cumsum(np.exp(policy.logp(a, 40, 3, 0.4)))
    assert (
        stats.kstest(draws[draws > 0], lambda x: np.interp(x, a, reached / reached[-1]))[1] > 0.01
    )
    days = policy.simulate(SHORT, 40, 100, seed=1).to_frame()
    totals = days.groupby(["customer", "cycle"]).usage.sum()
    assert totals.mean() == pytest.approx(Planner(UTILITY, 1, SHORT).cycle[0], abs=3 * totals.sem())


def test_the_unit_of_usage_does_not_matter():
    k = 1e6
    scaled = bi.Utility(0.036 / k, 0.0025 / k**2, 0.001 / k, 0.33, idle=1.5 + np.log(k))
    found = planner(scaled).moments(400 * k, 30, 0.4 / k).mean / k
    assert found == pytest.approx(planner().moments(400, 30, 0.4).mean, rel=5e-4)


def test_tables_are_shared_between_quotas_and_survive_a_full_shelf(monkeypatch):
    solved, fill = [], shelf.fill_tables

    def counted(values, grids, *others):
        solved.append(len(grids.spacing))
        fill(values, grids, *others)

    monkeypatch.setattr(shelf, "fill_tables", counted)
    policy = planner(replace(UTILITY, mu=0.0361))
    first = policy.log_partition([50, 400], 30, 0.4)
    policy.log_partition(700, 12, 0.4)
    assert solved == [1]
    monkeypatch.setattr(shelf, "_ROOM", 1000)
    planner(replace(UTILITY, extra={"weekend": 0.0})).log_partition(1, 2, 0.4, weekend=0)
    prices = np.linspace(0.4, 2, 20)[:, None]
    assert np.array_equal(policy.log_partition([50, 400], 30, prices)[0], first)


def test_what_is_refused():
    for wrong in (-0.1, 1.5, "fit", np.nan):
        with pytest.raises(bi.InputError, match="foresight"):
            bi.Policy(UTILITY, foresight=wrong)
    with pytest.raises(bi.InputError, match="flat reference"):
        replace(PAPER_POLICY, foresight=1)
    with pytest.raises(bi.InputError, match="whole numbers"):
        planner().moments(10, 2.5, 0.4)
    with pytest.raises(bi.InputError, match="at most 366 days"):
        planner().moments(10, 400, 0.4)
    with pytest.raises(bi.InputError, match="not for both"):
        planner(TARIFFS["packs"][0]).moments(10, 3, replace(TARIFFS["packs"][1], tiers=[(200, 1)]))
    with pytest.raises(bi.InputError, match="usual_usage"):
        planner(replace(UTILITY, extra={"habit": 0.001})).moments(10, 3, 0.4, recent_usage=20)
    with pytest.raises(bi.InputError, match="no distribution"):
        planner(bi.Utility(mu=0.1, beta=0)).moments(10, 3, 0.4)
