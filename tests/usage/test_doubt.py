"""Fits leave out the days whose price is in doubt."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_irl as bi
from bayes_irl.api.usage import states_of
from bayes_irl.usage import habit
from bayes_irl.usage.doubt import in_doubt, without_doubt
from tests.conftest import FLAT, PLAN, SMALL, TRUTH

TIERED = bi.Plan("tiered", 12, 300, 0.1, tiers=[(450, 0.3)])


def with_gaps(plans, customers, run):
    days = FLAT.simulate(plans, 6, customers, seed=1).to_frame()
    kept = (np.random.default_rng(1).random(len(days) // run + 1) > 0.1).repeat(run)
    days = days.assign(day=31 - days.days_left)[kept[: len(days)]]
    days = days[["customer", "date", "cycle", "day", "plan", "usage"]]
    return bi.read_usage(days, plans, missing="skip")


@pytest.mark.parametrize("run", [1, 7])
def test_the_response_is_recovered_with_a_tenth_of_the_days_missing(run):
    """Taking the quota left at its estimate would lose a fifth of it."""
    fit = bi.Model().fit(with_gaps([PLAN, SMALL], 300, run), "map")
    assert fit.summary().loc["eta", "mean"] == pytest.approx(TRUTH["eta"], rel=0.07)


def test_the_other_days_keep_their_state():
    usage = states_of(with_gaps([TIERED], 20, run=1))
    is_doubtful = in_doubt(usage)
    assert 0.1 < is_doubtful.mean() < 0.6
    whole, kept = (own.state(set(habit.COLUMNS)) for own in (usage, without_doubt(usage)))
    assert_allclose(kept.overage, whole.overage[~is_doubtful], atol=1e-9)
    assert_allclose(kept.columns["recent_usage"], whole.columns["recent_usage"][~is_doubtful])


def test_no_day_is_in_doubt_at_one_price():
    assert not in_doubt(states_of(with_gaps([bi.Plan("flat", 5, 0, 0.05)], 5, run=1))).any()
