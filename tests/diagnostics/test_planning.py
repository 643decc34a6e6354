"""The test for planning, on simulated customers whose habits are known."""

import warnings

import numpy as np
import pytest

import bayes_irl as bi
from bayes_irl.diagnostics.warnings.planning import finds_planning
from benchmarks import worlds
from tests.populations import TRUTH

PLANS = [bi.Plan(*plan) for plan in worlds.SOLD]


def diagnostics(usage, model):
    with warnings.catch_warnings(action="ignore", category=bi.FitWarning):
        return model.fit(usage, "map", seed=1, progress=False).diagnostics


@pytest.mark.parametrize(
    ("world", "plans_ahead"), [("planners_rough", True), ("myopic_rough", False)]
)
def test_planners_are_told_from_persistence(world, plans_ahead):
    days = worlds.Population(worlds.WORLDS[world], customers=60, cycles=6).usage()
    found = diagnostics(bi.read_usage(days, PLANS), bi.Model.read("customers"))
    assert finds_planning(found) is plans_ahead


@pytest.mark.parametrize("price", [0.4, np.inf])
@pytest.mark.parametrize("foresight", [0, 1])
@pytest.mark.slow
def test_on_the_papers_own_customers(foresight, price):
    plans = [bi.Plan("small", 10, 400, price), bi.Plan("large", 20, 650, price)]
    usage = bi.Policy(bi.Utility(**TRUTH), foresight=foresight).simulate(plans, 8, 100, seed=1)
    assert finds_planning(diagnostics(usage, bi.Model())) is bool(foresight)


@pytest.mark.slow
def test_there_is_no_test_with_foresight_or_without_a_quota():
    policy = bi.Policy(bi.Utility(**TRUTH))
    unlimited = policy.simulate(bi.Plan("unlimited", 50, np.inf, 0), 2, 5, seed=1)
    limited = policy.simulate(PLANS, 2, 5, seed=1)
    for found in (diagnostics(unlimited, bi.Model()), diagnostics(limited, bi.Model(foresight=1))):
        assert "planning" not in found
        assert not finds_planning(found)


def test_an_effect_must_be_clear_large_and_at_the_real_quota():
    real = {"effect": 0.2, "sd": 0.02, "held_back": 0.1, "made_up": []}
    assert finds_planning({"planning": real})
    everywhere = [{"quota": 0.6, "effect": 0.25, "sd": 0.02}]
    for doubt in ({"sd": 0.1}, {"held_back": 0.01}, {"made_up": everywhere}):
        assert not finds_planning({"planning": real | doubt})
