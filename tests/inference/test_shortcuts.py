"""The flexible policy's quicker paths, against the plain ones."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_irl as bi
from bayes_irl.api.fit import result_of
from bayes_irl.api.model import specification_of
from bayes_irl.api.usage import states_of
from bayes_irl.diagnostics import replication
from bayes_irl.diagnostics.refitting import refit
from bayes_irl.inference.engine.search import search
from bayes_irl.inference.engine.sites import NO_DATES
from bayes_irl.inference.real import placebos
from bayes_irl.inference.real.problem import Problem
from bayes_irl.policy.interface import policy_at
from bayes_irl.pricing import comparison, every_customer, portable
from bayes_irl.pricing.cohort import Cohort
from bayes_irl.pricing.effort import Effort
from bayes_irl.pricing.scenario import Scenario
from tests.flexible import FAMILY, REAL, coefficients, simulate, usage_of
from tests.policy.test_flexible import PLAIN, PLANS


@pytest.fixture(scope="module")
def fitted():
    """More customers than the dates' algebra takes at once, on two plans."""
    rng, other = np.random.default_rng(1), replace(PLAIN, name="other")
    days = simulate(coefficients(290), PLAIN, 2, rng)
    days["plan"] = np.where(days.customer < "c100", PLAIN.name, other.name)
    usage = states_of(bi.read_usage(days, [PLAIN, other]))
    problem = Problem.of(specification_of(REAL).for_usage(usage), usage)
    return problem, search(problem.start(), progress=False, rounds=2)


def test_the_shared_system_is_each_customers_schur_complement(fitted):
    problem, fitted = fitted
    hierarchy, (sites,), (shared, hyper, _) = fitted.hierarchy, fitted.sites, fitted.population
    effects, varying, each = hierarchy.effects, hierarchy.spreads.varying, np.eye(len(shared))
    prior, own_prior = effects.sds(hyper) ** -2, np.exp(-2 * hyper[: len(varying)])
    gradient, precision = -prior * (shared - effects.center), np.diag(prior)
    weekday = np.append(np.full(effects.count, -1), np.array(problem.layout.dates) % 7)
    for is_on in weekday == np.arange(7)[:, None]:  # the prior on each weekday's mean shock
        balance = is_on / is_on.sum() / 0.005
        gradient -= balance * (balance @ shared)
        precision += np.outer(balance, balance)
    for c, row in enumerate(hierarchy.design):
        mapping = np.vstack([effects.means(each, row[None])[:, 0].T, effects.shocks(each).T])
        crossed, dates = sites.crossed[c], np.diag(sites.date_information[c])
        whole = np.block([[sites.information[c], crossed.T], [crossed, dates]])
        score = np.append(sites.score[c], sites.date_score[c])
        taken = np.linalg.solve(whole[varying][:, varying] + np.diag(own_prior), whole[varying]).T
        pull = score[varying] - own_prior * (sites.point - fitted.means)[c, varying]
        gradient += mapping.T @ (score - taken @ pull)
        precision += mapping.T @ (whole - taken @ whole[varying]) @ mapping
    size = np.sqrt(np.diag(precision))  # the dates' part is in single precision
    assert_allclose((fitted.system.gradient - gradient) / size, 0, atol=1e-5)
    assert_allclose((fitted.system.precision - precision) / np.outer(size, size), 0, atol=1e-5)


def test_shocks_that_are_taken_as_known_give_the_same_sites(fitted):
    problem, fitted = fitted
    (sites,), shocks = fitted.sites, problem.layout.effects.shocks(fitted.population.shared)
    by_date = dict(zip(problem.layout.dates, shocks, strict=True))
    known = Problem.of(specification_of(REAL), problem.usage, problem.layout, by_date)
    found = known.hierarchy.kinds[0].sites(sites.point, NO_DATES)
    assert found.crossed.size == 0
    for name in ("value", "score", "information"):
        assert_allclose(getattr(found, name), getattr(sites, name))


def test_score_tests_in_batches_are_those_made_alone(fitted):
    problem, _ = fitted
    count = problem.likelihood.room + 1
    features = np.random.default_rng(0).random((len(problem.usage), count))
    found = placebos.score_tests(*fitted, features)
    for k in (1, count - 1):
        (alone,) = placebos.score_tests(*fitted, features[:, [k]])
        assert_allclose(found[k], alone, atol=1e-3 * alone.sd)


@pytest.mark.parametrize("plan", PLANS, ids=lambda plan: plan.name)
def test_the_filter_gives_the_policys_distribution(plan):
    own = coefficients(4, foresight=np.arange(4) % 2)
    usage = states_of(usage_of(own, plan, 2, seed=1))
    found = FAMILY.filtered(usage, own)
    taken = found.states.with_pack(found.states.option_of(usage.bought))
    policy = policy_at(FAMILY, own[usage.customer])
    assert_allclose(found.distribution, policy.distribution(taken, usage.days["usage"].to_numpy()))


def test_replicas_do_not_depend_on_how_they_are_shared_out(planners, monkeypatch):
    result = result_of(planners[0])
    draws = replication.posterior_coefficients(result, result.usage, 3, np.random.default_rng(0))
    found = []
    for cores in (1, 3):
        monkeypatch.setattr(replication, "cores", lambda cores=cores: cores)
        rng = np.random.default_rng(1)
        found.append(replication.replicate(result.family, draws, result.usage, rng).usage)
    assert_allclose(*found)


@pytest.mark.slow
def test_a_refit_agrees_with_a_fit_from_nothing(planners):
    fit, _ = planners
    early, _ = fit.usage.split(1)
    result, rng = result_of(fit), np.random.default_rng(0)
    found = refit(result, result.model, states_of(early), 200, rng)
    expected = result_of(REAL.fit(early, seed=1, draws=200, progress=False)).groups["posterior"]
    posterior = found.groups["posterior"]
    assert found.converged
    assert posterior.indexes["date"].equals(expected.indexes["date"])
    own, plain = (one["by_customer"].sel(parameter="scale")[0] for one in (posterior, expected))
    assert (abs(own.mean("draw") - plain.mean("draw")) / plain.std("draw")).mean() < 0.5


@pytest.mark.parametrize("name", ["planners", "varied"])
def test_a_thinned_comparison_has_the_same_means_and_no_narrower_intervals(name, request):
    fit = request.getfixturevalue(name)
    result = result_of(fit[0] if name == "planners" else fit)
    cohort, plan = Cohort.of(result).replaying(), result.usage.plans[0]
    scenarios = [Scenario.whole(plan), Scenario.whole(replace(plan, name="tight", quota=350))]
    effort = Effort.of(cohort, 40, None, 0)
    thinned = effort.thinned(cohort, days=1000)
    assert thinned.runs < effort.draws / 2
    whole, found = (
        comparison.compare(cohort, scenarios, None, own, False).loc["tight"]
        for own in (effort, thinned)
    )
    for figure in ("usage", "bill", "bill_response", "surplus_change"):
        width, own = (row[f"{figure}_upper"] - row[f"{figure}_lower"] for row in (whole, found))
        assert abs(found[figure] - whole[figure]) < 0.1 * width, figure
        assert 0.8 * width < own < 2 * width, figure  # 40 draws give a width to about 15%


def test_applied_figures_do_not_depend_on_who_shares_a_block(planners, tmp_path, monkeypatch):
    fit, _ = planners
    days = fit.usage.to_frame().query("customer < 'c006' and cycle < 2")
    days["day"] = days.groupby(["customer", "cycle"]).cumcount() + 1
    usage = bi.read_usage(days[["customer", "date", "cycle", "day", "usage"]], fit.usage.plans)
    plans = [replace(fit.usage.plans[0], name="tight", quota=350)]
    fit.apply(usage, tmp_path / "whole", plans, progress=False)
    monkeypatch.setattr(portable, "_BLOCK", 4)
    fit.apply(usage, tmp_path / "blocks", plans, progress=False)
    for name in every_customer.FOLDERS:
        tables = (pd.read_parquet(tmp_path / out / name) for out in ("whole", "blocks"))
        pd.testing.assert_frame_equal(*tables)
