"""The compressed likelihood against the exact one."""

import numpy as np
import pytest
from numpy import inf
from numpy.testing import assert_allclose

import bayes_irl as bi
from bayes_irl.api.fit import result_of
from bayes_irl.api.model import specification_of
from bayes_irl.api.usage import states_of
from bayes_irl.inference.paper.problem import Problem
from tests import plain
from tests.conftest import FLAT, PAPER, PLAN, SMALL, TRUTH, flat

SPECIAL = [bi.Plan("cap", 9, 500, inf), bi.Plan("all", 50, inf, 0), bi.Plan("payg", 0, 0, 0.2, 7)]
CASES = {
    "paper": (PAPER, [PLAN]),
    "mixed plans": (FLAT, [PLAN, SMALL, *SPECIAL]),
    "large quotas": (flat(kappa=1e-6), [SMALL, bi.Plan("huge", 90, 1e6, 0.1)]),
    "narrow days": (flat(mu=10, beta=0.5, eta=2, idle=98), [PLAN]),
    "exponential days": (flat(mu=-0.05, beta=0, gamma=0, eta=0.1), [PLAN]),
    "weekends": (bi.Policy(bi.Utility(**TRUTH, extra={"weekend": 0.02})), [PLAN]),
}


@pytest.mark.parametrize("case", CASES)
def test_the_error_holds_at_fresh_posterior_draws(case):
    policy, plans = CASES[case]
    usage = policy.simulate(plans, 10, 400, seed=1)
    model = bi.Model(reference=policy.reference, terms=list(policy.utility.extra))
    fit, exact = (model.fit(usage, "laplace", 1, draws=5, compress=c) for c in (True, False))
    assert fit.diagnostics["compression"]["error"] < 1e-4
    assert "compression" not in exact.diagnostics
    assert (abs(fit.summary()["mean"] - exact.summary()["mean"]) < 1e-3 * exact.summary().sd).all()
    problem = Problem.of(specification_of(model), states_of(usage), True, False)
    draws = result_of(exact).groups["posterior"]["coefficients"][0].to_numpy()
    assert_allclose(problem.sums.values(draws), problem.exact.values(draws), atol=1e-4, rtol=0)
    if case == "paper":
        expected = plain.log_likelihood(usage.to_frame(), policy.reference)(draws[0]).sum()
        assert problem.sums.value(draws[0])[0] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("by", [None, "segment"])
@pytest.mark.slow
def test_nuts_agrees_with_the_exact_posterior(by):
    frame = FLAT.simulate([PLAN, SMALL], 10, 150, seed=1).to_frame()
    usage = bi.read_usage(frame.assign(segment=frame.customer < "c070"), [PLAN, SMALL])
    model = bi.Model(by=by, vary=by and ["eta"])
    fit = model.fit(usage, seed=1, draws=500, chains=2, progress=False)
    exact = model.fit(usage, "laplace", seed=1, draws=4000, compress=False)
    assert "compressed to" in repr(fit)
    found, expected = (
        f.segments().loc[:, "eta":"eta_upper"] if by else f.summary().iloc[:, [0, 2, 3]]
        for f in (fit, exact)
    )
    sd = (expected.iloc[:, 2] - expected.iloc[:, 1]) / 3.92
    # With 500 effective draws a 2.5% quantile has an error of 0.12 sd.
    assert (abs(found - expected).max(axis=1) < 0.45 * sd).all()


@pytest.mark.parametrize(
    ("terms", "words"),
    [(["habit"], "'habit' differs from day to day"), ([bi.Term("heat")], "more than 16 values")],
)
def test_what_cannot_be_compressed_is_summed_exactly_and_says_so(terms, words):
    heat = np.random.default_rng(1).random(300)
    usage = FLAT.simulate(PLAN, 10, 80, seed=1, columns={"heat": heat})
    fit = bi.Model(terms=terms).fit(usage, "map")
    assert words in fit.diagnostics["compression"]["reason"]
    assert "summed exactly" in repr(fit)
