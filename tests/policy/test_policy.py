"""The public face of a policy, and its sampler."""

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import bayes_irl as bi
from bayes_irl.policy.density import Density, Natural
from bayes_irl.policy.kernel.quantiles import piece_quantile
from bayes_irl.policy.utility import coefficients_of
from tests import plain
from tests.conftest import FLAT, PAPER, PLAN, SMALL, TRUTH, flat

inf = np.inf


@pytest.mark.parametrize("policy", [FLAT, PAPER])
@pytest.mark.parametrize(
    ("q", "price"), [(30, 0.55), (0, 0.55), (30, inf), (inf, 0.55), (inf, inf)]
)
def test_probabilities_and_moments_are_the_densitys(policy, q, price):
    def mean(f):
        cuts = sorted({0, min(q, 400), 400})
        return integrate.quad(
            lambda a: f(a) * np.exp(policy.logp(a, q, 9, price)), 0, 400, points=cuts
        )[0]

    idle, moments = policy.idle_probability(q, 9, price), policy.moments(q, 9, price)
    assert_allclose([idle, 1 - idle], [np.exp(policy.logp(0, q, 9, price)), mean(lambda a: 1)])
    assert_allclose(policy.splice_weight(q, 9, price), mean(lambda a: a > q) / (1 - idle))
    assert_allclose(moments.mean, mean(lambda a: a))
    assert_allclose(moments.variance, mean(lambda a: a * a) - moments.mean**2)
    assert_allclose(moments.overage, mean(lambda a: max(a - q, 0)))


@pytest.mark.parametrize("policy", [FLAT, PAPER, flat(eta=-1), flat(eta=0)])
def test_a_hard_cap_holds_whatever_eta(policy):
    assert policy.logp(0, 0, 5, inf) == 0
    assert policy.logp(10.5, 10, 5, inf) == -inf
    assert policy.idle_probability(0, 5, inf) == 1
    days = policy.simulate(bi.Plan("cap", 5, 300, inf), cycles=50, seed=1).to_frame()
    assert (days.usage <= days.quota_left).all()


def test_a_hard_cap_is_the_limit_of_a_steep_price():
    assert_allclose(PAPER.log_partition(25, 5, inf), PAPER.log_partition(25, 5, 1e13), atol=1e-10)
    assert PAPER.log_partition(0, 5, inf) == pytest.approx(0, abs=1e-15)


def test_kappa_sees_the_capped_quota():
    capped = bi.Policy(FLAT.utility, quota_cap=600)
    assert_allclose(capped.idle_probability([12000, inf], 9, 1), FLAT.idle_probability(600, 9, 1))
    assert_allclose(FLAT.idle_probability(inf, 9, 1), flat(kappa=0).idle_probability(600, 9, 1))


def test_arguments_broadcast():
    found = PAPER.logp(np.arange(3)[:, None], [0, 50], 7, 0.55)
    assert found.shape == (3, 2)
    assert found[2, 1] == pytest.approx(PAPER.logp(2, 50, 7, 0.55), rel=1e-14)
    assert PAPER.logp(-1, 50, 7, 0.55) == -inf


REGIMES = {
    "ordinary": (0.05, 0.0025, 0.18, 30),
    "spent": (0.05, 0.0025, 0.18, 0),
    "negative kink": (0.02, 0.0025, -0.2, 60),
    "far tail": (-3, 1e-4, 1, 0.5),
    "steep price": (0.05, 0.0025, 1e6, 1e-6),
    "exponential": (-0.1, 0, 0.3, 12),
    "nearly exponential": (-0.1, 1e-13, 0.3, 12),
    "rising to the quota": (2, 1e-9, 5, 40),
    "level to the quota": (0, 0, 0.5, 7),
    "narrow": (640, 16, 0.2, 39.9),
    "sliver under a cap": (0.05, 0.0025, inf, 1e-11),
    "unlimited": (0.05, 0.0025, 0.18, inf),
}


@pytest.mark.parametrize("regime", REGIMES)
def test_quantiles_invert_the_distribution_function(regime):
    b, curvature, c, q = REGIMES[regime]
    u = np.array([1e-6, 0.02, 0.3, 0.6, 0.9, 1 - 1e-6, 1 - 2.0**-40])
    usage = Density(Natural(b, curvature, c, -inf), [q]).quantile(u)[0]
    with mp.workdps(30):
        whole = plain.integral(b, curvature, c, q)
        above = [float(1 - plain.integral(b, curvature, c, q, upto=a) / whole) for a in usage]
    assert_allclose(above, 1 - u, rtol=1e-8, atol=1e-15)


@pytest.mark.parametrize(("q", "d"), [(600, 30), (25, 6), (0, 2)])
def test_draws_pass_kolmogorov_smirnov(q, d):
    draws = PAPER.sample(np.full(100_000, q), d, 0.55, seed=1)
    grid = np.linspace(1e-9, 200, 40_001)
    mass = integrate.cumulative_trapezoid(np.exp(PAPER.logp(grid, q, d, 0.55)), grid, initial=0)
    assert (
        stats.kstest(draws[draws > 0], lambda a: np.interp(a, grid, mass / mass[-1])).pvalue > 1e-3
    )
    assert stats.binomtest(int((draws == 0).sum()), len(draws), 1 - mass[-1]).pvalue > 1e-3


@pytest.mark.parametrize(
    ("quota", "expected", "errors", "idle"),
    [
        (600, (628.39, 30.92, 0.790), (0.07, 0.06, 0.007), 0.064),
        (300, (400.59, 100.59, -5.324), (0.07, 0.07, 0.007), 0.073),
        (900, (730.35, 0.268, 3.356), (0.23, 0.006, 0.004), 0.069),
    ],
)
def test_cycles_match_an_independent_simulation(quota, expected, errors, idle):
    days = PAPER.simulate(bi.Plan("p", 0, quota, 0.55), cycles=150_000, seed=1)._days
    features = plain.features(days).mean(axis=0) * 30
    found = features[0], -features[3] / 0.55, features @ [*coefficients_of(PAPER.utility).values()]
    assert (np.abs(np.subtract(found, expected)) < 3.5 * np.sqrt(2) * np.array(errors)).all()
    assert features[5] / 30 == pytest.approx(idle, abs=0.0008)


def test_simulated_states_follow_the_rule():
    week = bi.Plan("week", 3, 100, 0.5, days=7)
    days = FLAT.simulate([SMALL, week], cycles=3, customers=5, seed=1).to_frame()
    assert days.groupby("customer").size().tolist() == [90, 21, 90, 21, 90]
    used = days.groupby(["customer", "cycle"]).usage.cumsum() - days.usage
    assert_allclose(
        days.quota_left, (days.plan.map({"small": 400, "week": 100}) - used).clip(0), atol=1e-9
    )
    assert days[days.plan == "week"].days_left.tolist() == [7, 6, 5, 4, 3, 2, 1] * 6


def test_a_seed_repeats():
    first, second, other = (FLAT.simulate(PLAN, seed=s) for s in (4, np.random.default_rng(4), 5))
    pd.testing.assert_frame_equal(first.to_frame(), second.to_frame())
    assert not first.to_frame().equals(other.to_frame())


def test_bills():
    assert_allclose(PLAN.bill([0, 600, 700]), [20, 20, 75])
    assert bi.Plan("cap", 9, 50, inf).bill(50) == 9
    assert bi.Plan("all", 9, inf, inf).bill(1e9) == 9


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bi.Plan("p", -1, 1, 1), "fee of plan 'p' must be at least 0"),
        (lambda: bi.Plan("p", 1, np.nan, 1), "quota of plan 'p' must be a number"),
        (lambda: bi.Plan("p", 1, 1, 1, days=2.5), "whole number"),
        (lambda: bi.Reference(0, 1, 0, 0, nu=1), "between 0 and 1"),
        (lambda: flat(beta=-1), "beta must be at least 0"),
        (lambda: flat(beta=0, eta=0).simulate(PLAN), "no distribution"),
        (lambda: FLAT.logp(1, -1, 1, 1), "quota left"),
        (lambda: FLAT.simulate(PLAN, cycles=10**6, customers=10**6), "Simulate fewer"),
        (lambda: FLAT.simulate([PLAN, PLAN]), "Two plans"),
        (lambda: FLAT.simulate(PLAN, seed=-1), "seed"),
        (lambda: bi.Policy(bi.Utility(**TRUTH, extra={"heat": 1})), "'heat' needs both"),
    ],
)
def test_bad_arguments_are_explained(make, message):
    with pytest.raises(bi.InputError, match=message):
        make()


@given(
    st.floats(-300, 300),
    st.sampled_from([0, 1e-14, 1e-4, 1, 30]),
    st.sampled_from([1e-7, 0.01, 1, 50, np.inf]),
    st.sampled_from([1e-6, 0.1, 0.5, 0.93, 1 - 1e-6]),
)
def test_a_pieces_quantile_inverts_its_distribution(slope, curvature, length, u):
    assume(length < np.inf or curvature > 1e-9 or slope < -1e-3)
    (x,) = piece_quantile(*np.array([[slope], [curvature], [length], [u]], float))
    with mp.workdps(60):
        b, root = mp.mpf(slope), mp.sqrt(mp.mpf(curvature) / 2)

        def primitive(a):
            if not curvature:
                return mp.expm1(b * a) / b if b else mp.mpf(a)
            side = -1 if b > root**2 * length else 1  # so that no digits cancel
            return -side * mp.erfc(side * (root * a - b / (2 * root)))

        found = (primitive(x) - primitive(0)) / (primitive(length) - primitive(0))
    assert float(found) == pytest.approx(u, abs=1e-7)
