"""The closed form and its derivatives against quadrature and finite differences."""

from dataclasses import replace

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayes_irl as bi
from bayes_irl.api.policy import known_policy
from bayes_irl.api.usage import states_of
from bayes_irl.inference.paper.likelihood.days import Likelihood
from bayes_irl.policy.kernel import one_kink
from bayes_irl.policy.utility import coefficients_of
from bayes_irl.usage.state import State
from tests import plain
from tests.conftest import FIXTURES, FLAT, PAPER

VECTORS = pd.read_csv(FIXTURES / "log_density.csv")


def policies(kind):
    for row in VECTORS[VECTORS.kind == kind].itertuples():
        utility = bi.Utility(row.mu, row.beta, row.gamma, row.eta, row.kappa)
        yield (
            row,
            bi.Policy(utility, bi.Reference(row.mu0, row.beta0, row.gamma0, row.eta0, row.nu0)),
        )


@pytest.mark.parametrize("kind", VECTORS.kind.unique())
def test_matches_forty_digit_quadrature(kind):
    for row, policy in policies(kind):
        state = row.q, row.d, row.price
        assert_allclose(policy.log_partition(*state), row.log_z, rtol=1e-12, atol=1e-12)
        assert_allclose(policy.logp(row.a, *state), row.logp, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("kind", VECTORS.kind.unique())
def test_derivatives_match_finite_differences(kind):
    for row, policy in policies(kind):
        state = State(row.q, row.d, row.price)
        likelihood = Likelihood.at(known_policy(policy).family, state, np.array([row.a]))
        x = np.array(list(coefficients_of(policy.utility).values()))
        value, gradient, information = (total[0] for total in likelihood.derivatives(x))
        # Steps that move the exponent by about 1e-4, wherever the mass is.
        busy = bi.Policy(replace(policy.utility, kappa=0), policy.reference)
        size = max(row.a, busy.moments(row.q, row.d, row.price).mean, 1e-3 / np.sqrt(row.beta0))
        reach = np.array([size, size**2, size * row.d, size * (row.price or 1), row.q + 1e-3, 1])
        steps = 1e-4 / reach
        steps[1] = min(steps[1], (row.beta + row.beta0) / 2)
        for k, step in enumerate(np.diag(steps)):
            up, down = (likelihood.derivatives(x + sign * step) for sign in (1, -1))
            slope = (up[0] - down[0])[0] / (2 * steps[k])
            bend = -(up[1] - down[1])[0] / (2 * steps[k])
            rounding = 1e-14 * (1 + abs(value) + abs(row.log_z)) / steps[k]
            assert_allclose(gradient[k], slope, rtol=1e-6, atol=1e-8 * reach[k] + rounding)
            slack = (1e-8 * reach[k] + rounding) * reach
            assert (abs(information[k] - bend) <= 1e-5 * abs(bend) + slack).all()


def magnitude(low, high):
    return st.floats(low, high).map(lambda x: 10.0**x)


def signed(low, high):
    return st.builds(lambda s, x: s * x, st.sampled_from([-1, 1]), magnitude(low, high)) | st.just(
        0.0
    )


@settings(max_examples=60)
@given(
    signed(-6, 2),
    magnitude(-14, 1) | st.just(0.0),
    signed(-3, 1) | magnitude(1, 8) | st.just(np.inf),
    magnitude(-12, 4) | magnitude(-2, 1) | st.sampled_from([0.0, np.inf]),
    st.floats(-3, 3),
)
def test_moments_match_quadrature_in_any_regime(b, curvature, c, q, odds):
    final = b if q == np.inf else b - c
    if (curvature == 0 and final >= 0) or (q == 0 and c == np.inf):
        return
    with mp.workdps(24):
        mass = plain.integral(b, curvature, c, q)
        if abs(mp.log(mass)) > 1e5:  # an idle weight this large has no digits left for the odds
            return
        idle = float(mp.log(mass)) + odds
        total = mass + mp.exp(idle)
        statistics = [lambda a: a, lambda a: -(a**2) / 2, lambda a: -max(a - q, 0)]

        def mean(f):
            return float(plain.integral(b, curvature, c, q, f) / total)

        means = np.array([*map(mean, statistics), float(mp.exp(idle) / total)])
        products = np.diag([0, 0, 0, means[3]])
        for j, k in zip(*np.triu_indices(3), strict=True):
            products[j, k] = products[k, j] = mean(
                lambda a, j=j, k=k: statistics[j](a) * statistics[k](a)
            )
        log_total = float(mp.log(total))
    point = [np.array([v], float) for v in (b, curvature, c, idle, q)]
    found = one_kink.moments(*point)[:, 0]
    covariance = one_kink.covariance(*point)[one_kink.COVARIANCE_ROW, 0]
    size = np.sqrt(np.diag(products))
    size[2] += 1e-6 * size[0]
    assert_allclose(found[0], log_total, rtol=1e-11, atol=1e-11)
    assert_allclose(found[3:] / size, means / size, atol=1e-9)
    scale = np.outer(size, size)
    assert_allclose(covariance / scale, (products - np.outer(means, means)) / scale, atol=1e-7)


@pytest.mark.parametrize("policy", [FLAT, PAPER])
def test_vector_loop_matches_the_plain_version(policy, usage):
    frame = usage.to_frame()
    expected = plain.log_likelihood(frame, policy.reference)(
        [*coefficients_of(policy.utility).values()]
    )
    found = policy.logp(frame.usage, frame.quota_left, frame.days_left, frame.price)
    assert_allclose(found, expected, rtol=1e-11)


def test_sums_by_run_do_not_depend_on_blocks_or_chunks():
    usage = FLAT.simulate(bi.Plan("p", 1, 600, 0.5), cycles=40, customers=30, seed=2)
    likelihood = Likelihood.of(known_policy(FLAT).family, states_of(usage))
    bounds = np.array([0, 1, 105, 833, 20000, 32768, 32769, len(usage)])
    x = np.outer(np.linspace(0.8, 1.2, 7), [*coefficients_of(FLAT.utility).values()])
    together = likelihood.derivatives(x, bounds)
    for run in range(7):
        days = slice(bounds[run], bounds[run + 1])
        assert_allclose(
            together[0][run], plain.log_likelihood(usage.to_frame()[days])(x[run]).sum()
        )
        for both, alone in zip(together, likelihood.take(days).derivatives(x[run]), strict=True):
            assert_allclose(both[run], alone[0], rtol=1e-9)
