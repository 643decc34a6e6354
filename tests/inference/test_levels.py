"""The season and each customer's level, on simulated fortnights with a known future."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bayes_irl.inference.levels import fortnights, own, shared
from bayes_irl.inference.levels.fortnights import Fortnights

CUSTOMERS, AHEAD = 80, 360


def world(seed, days, amplitude=0.3):
    """Their record, and their usage in the 12 runs of 30 days that follow it."""
    rng, time = np.random.default_rng(seed), np.arange(-days, AHEAD)
    loading = rng.uniform(0, 2, (CUSTOMERS, 1))
    season = amplitude * np.cos(2 * np.pi * (time / 365.25 + rng.random()))
    noise = rng.standard_normal((2, CUSTOMERS, len(time)))
    logs = rng.standard_normal((CUSTOMERS, 1)) + loading * season + 0.005 * noise[0].cumsum(axis=1)
    usage = np.exp(logs + 0.5 * noise[1])
    customer, past = np.arange(CUSTOMERS).repeat(days), np.tile(time[:days], CUSTOMERS)
    count = fortnights.count_for(past)
    record = Fortnights.of(customer, past, usage[:, :days].reshape(1, -1), CUSTOMERS, count)
    return record, usage[:, days:].reshape(CUSTOMERS, 12, 30).mean(axis=-1)


def predicted(record):
    rng, count = np.random.default_rng(0), record.days.shape[1]
    level = shared.SharedLevel.of(record)
    draws, days = level.draws(AHEAD, 400, rng), np.full((CUSTOMERS, 12), 30)
    shares = fortnights.shares(days.cumsum(axis=1) - 30, days, -count, len(draws.season.T) - count)
    normal = shared.mirrored(rng.standard_normal((200, CUSTOMERS, 13)))
    fitted = own.OwnLevels.of(record, level.on_record)
    return fitted.draws(record, own.Periods(shares, days), draws, normal)


def covered(paths, actual):
    lower, upper = np.quantile(paths, [0.025, 0.975], axis=0)
    return ((lower <= actual) & (actual <= upper)).mean()


@pytest.mark.parametrize("seed", range(2))
def test_two_years_give_each_customers_season(seed):
    record, actual = world(seed, 730)
    paths = predicted(record)
    # A month's luck alone is 0.1, and the drift adds 0.07. One season for all would leave 0.17.
    assert np.log(paths.mean(axis=0) / actual).std() < 0.145
    assert paths.mean(axis=0).sum() == pytest.approx(actual.sum(), rel=0.03)
    assert 0.9 < covered(paths, actual) < 0.99


def test_a_short_record_allows_for_a_season_that_it_has_not_seen():
    worlds = [world(seed, 120, amplitude=0.2) for seed in range(8)]
    totals = [covered(predicted(past).sum(axis=1), actual.sum(axis=0)) for past, actual in worlds]
    assert np.mean(totals) > 0.8


def test_the_gradient_of_the_misfit_is_that_of_finite_differences():
    record, _ = world(0, 200)
    record.days[::3, :5] = 0
    level = shared.SharedLevel.of(record).on_record

    def misfit(steps):
        return own._Customers(record, level, own._VARIANCES * np.exp(steps), 0.3).misfit()

    steps = 1e-4 * np.eye(len(own._VARIANCES))
    differences = [(misfit(step)[0] - misfit(-step)[0]) / 2e-4 for step in steps]
    assert_allclose(misfit(0.0)[1], differences, rtol=1e-3, atol=1e-3)


def test_those_who_join_late_are_no_change_of_season():
    customer, time = (
        np.repeat([0, 1, 2, 3], [280, 280, 140, 140]),
        np.r_[-280:0, -280:0, -140:0, -140:0],
    )
    usage = np.array([1.0, 2.0, 50.0, 80.0])[customer]
    level = shared.SharedLevel.of(Fortnights.of(customer, time, usage[None], 4, 20))
    assert np.ptp(level.seen) < 1e-6
