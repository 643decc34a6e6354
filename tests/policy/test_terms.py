"""Extra terms, from the simulator through the reader to the estimate."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_irl as bi
from bayes_irl.api.policy import known_policy
from bayes_irl.api.usage import states_of
from bayes_irl.policy.utility import coefficients_of
from bayes_irl.usage.habit import habit_columns
from tests.conftest import FLAT, PLAN, SMALL, TRUTH

EXTRA = {
    "habit": 0.0006,
    "weekend": 0.02,
    "pace": 0.04,
    "hot": 0.002,
    "tense": 4e-5,
    "thrift": 0.01,
    "away": -0.1,
}
SLOTS = {"hot": "slope", "tense": "curvature", "thrift": "kink", "away": "idle"}
TERMS = [bi.Term(name, on, "heat") for name, on in SLOTS.items()]


def test_every_kind_of_term_is_recovered():
    policy = bi.Policy(bi.Utility(**TRUTH, extra=EXTRA), terms=TERMS)
    heat = np.random.default_rng(1).uniform(-10, 10, (300, 120))
    frame = policy.simulate([PLAN, SMALL], 4, 300, seed=1, columns={"heat": heat}).to_frame()
    usage = bi.read_usage(frame.drop(columns="quota_left"), [PLAN, SMALL])
    table = (
        bi.Model(terms=["habit", "weekend", "pace", *TERMS]).fit(usage, "laplace", seed=1).summary()
    )
    truth = pd.Series(TRUTH | EXTRA)
    assert (abs(table["mean"] - truth) < 3.5 * table.sd).all()
    assert (4 * table.sd[list(EXTRA)] < truth[list(EXTRA)].abs()).all()


def test_the_simulators_habit_is_the_readers():
    policy = bi.Policy(bi.Utility(**TRUTH, extra={"habit": 0.001, "weekend": 0.02}))
    usage = policy.simulate(PLAN, 2, seed=1)
    days, u = usage.to_frame(), np.random.default_rng(1).random(60)
    state = states_of(usage).state({"recent_usage", "weekend"})
    assert_allclose(state.columns["weekend"], days.date.dt.day_of_week >= 5)
    law = known_policy(policy).family.policy(coefficients_of(policy.utility)).density(state)
    assert_allclose(law.quantile(u)[0], days.usage)


def test_recent_usage_is_a_weighted_mean_that_clips_spikes():
    usage = np.array([0, 10, 12, 0, 8, 5000, 9, 3, 4.0])
    counted = pd.Series([0, 10, 12, 0, 8, 40])
    expected = [0, *counted.ewm(span=7).mean(), 0, 3]
    assert_allclose(habit_columns(usage, np.array([0, 7, 9]))["recent_usage"], expected)


@pytest.mark.parametrize(("q", "shortfall"), [(np.inf, 0), (200, 0), (50, 0.75), (1e-9, 1), (0, 0)])
def test_pace_is_bounded_and_gone_once_the_quota_is(q, shortfall):
    paced = bi.Policy(bi.Utility(**TRUTH, extra={"pace": 0.02}))
    slowed = bi.Policy(bi.Utility(**TRUTH | {"mu": TRUTH["mu"] - 0.02 * shortfall}))
    assert_allclose(paced.logp(7, q, 10, 0.5, recent_usage=20), slowed.logp(7, q, 10, 0.5))


def test_missing_columns_are_explained():
    frame = FLAT.simulate(PLAN, seed=1).to_frame()
    cases = {
        "numeric column 'heat'": (frame, TERMS),
        "'heat' has no value on 1 days": (frame.assign(heat=[np.nan, *range(29)]), TERMS),
        "needs dates": (frame.drop(columns="date"), ["weekend"]),
    }
    for words, (table, terms) in cases.items():
        with pytest.raises(bi.InputError, match=words):
            bi.Model(terms=terms).fit(bi.read_usage(table, PLAN), "map")
