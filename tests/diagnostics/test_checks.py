"""What simulated cycles that run away do to the checks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bayes_irl.api.fit import result_of
from bayes_irl.diagnostics import checks
from bayes_irl.diagnostics.pacing import pacing
from bayes_irl.diagnostics.replication import replicate

CYCLE = slice(0, 30)  # the first customer's first


@pytest.fixture
def checked_with(pooled, monkeypatch):
    """The checks of a right model, with some of its simulated days multiplied."""

    def checked(where, factor):
        def changed(*arguments):
            found = replicate(*arguments)
            found.usage[where] *= factor
            return found

        monkeypatch.setattr(checks, "replicate", changed)
        return checks.predictive_checks(result_of(pooled), np.random.default_rng(1))

    return checked


def test_one_wild_cycle_decides_nothing(pooled, checked_with):
    plain, wild = checked_with((0, CYCLE), 1), checked_with((0, CYCLE), 1e6)
    assert wild.checks.passed
    assert wild.miss == pytest.approx(plain.miss, abs=1e-3)
    assert wild.checks.table.limit["by_day"] < 2 * plain.checks.table.limit["by_day"]
    most = 10 * plain.sample.days["usage"].max() / plain.sample.cycle_count  # that one day can add
    assert_allclose(wild.curves["by_day"].values, plain.curves["by_day"].values, atol=most)
    rng = np.random.default_rng(1)
    assert np.nanmax(pacing(result_of(pooled), wild, rng).fitted) < 2


def test_a_cycle_that_overflows_is_bounded_too(checked_with):
    assert checked_with((0, CYCLE), np.inf).miss == 0


def test_too_much_usage_everywhere_still_fails(checked_with):
    found = checked_with(slice(None), 1.5)
    assert found.miss == pytest.approx(0.5, abs=0.03)
    assert not found.checks.table.passed["by_day"]
