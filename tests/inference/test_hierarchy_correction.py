"""How close partial pooling's approximation comes to the exact posterior."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import bayes_irl as bi
from bayes_irl.api.model import specification_of
from bayes_irl.api.usage import states_of
from bayes_irl.inference.hierarchy.approximation import approximate
from bayes_irl.inference.hierarchy.correction import checked, corrected
from bayes_irl.inference.hierarchy.hamiltonian import white_draws
from bayes_irl.inference.hierarchy.scaling import HyperScaling
from bayes_irl.inference.paper.structure import Structure
from bayes_irl.inference.paper.problem import Problem
from tests.conftest import TRUTH
from tests.populations import differing, sized, usage_of


def test_the_correction_finds_and_undoes_a_planted_error(truths):
    problem = Problem(specification_of(bi.Model(by="customer")), states_of(usage_of(truths, 1, 3)))
    right, rng = approximate(Structure.of(problem), progress=False), np.random.default_rng(0)
    top = right.marginal.population
    shift = 2 * top.sd[0] * np.eye(6)[0]
    wrong = right.with_sites(
        replace(right.sites, pull=right.sites.pull + right.sites.precision @ shift)
    )
    assert checked(wrong, rng, False)["mean_error"] > 1.5
    mended, _, errors = corrected(wrong, rng, False)
    assert max(errors["mean_error"], errors["spread_error"]) < 0.25
    assert np.abs((mended.marginal.population.mean - top.mean) / top.sd).max() < 0.25


def test_the_draws_of_a_lopsided_spread_are_those_of_quadrature():
    usage = usage_of(sized(np.ones(30)), 1, 2)  # the customers are all alike
    problem = Problem(specification_of(bi.Model(by="customer", vary=["eta"])), states_of(usage))
    fitted, rng = approximate(Structure.of(problem), progress=False), np.random.default_rng(0)
    scaling = HyperScaling.fitted_to(fitted, rng, False)
    draws = [scaling.at(white)[0] for white in white_draws(fitted, scaling, 300, rng, False)]

    grid = np.linspace(0.01, 12, 300)[:, None] * fitted.marginal.hyper
    logs = [fitted.given(s).log_evidence - fitted.structure.hyperprior.energy(s) for s in grid]
    weights = special.softmax(logs)
    mean = weights @ grid[:, 0]
    sd = np.sqrt(weights @ (grid[:, 0] - mean) ** 2)
    assert abs(np.mean(draws) - mean) < 0.15 * sd
    assert np.std(draws) == pytest.approx(sd, rel=0.15)


@pytest.mark.slow
def test_a_large_population_is_iterated_until_its_mean_stands_still(monkeypatch):
    usage = usage_of(differing(2000, np.random.default_rng(0)), 0, cycles=3)
    structure = Structure.of(Problem(specification_of(bi.Model(by="customer")), states_of(usage)))
    usual = approximate(structure, progress=False)
    monkeypatch.setattr("bayes_irl.inference.hierarchy.sites._SETTLED", 1e-4)
    limit = approximate(structure, progress=False).marginal.population
    assert usual.converged
    assert np.abs((usual.marginal.population.mean - limit.mean) / limit.sd).max() < 0.1


@pytest.mark.slow
def test_laplace_agrees_with_nuts():
    usage = usage_of(differing(20, np.random.default_rng(2)), seed=2)
    exact, quick = (
        bi.Model(by="customer").fit(usage, m, seed=1, progress=False) for m in ("nuts", "laplace")
    )
    assert exact.converged
    assert quick.diagnostics["efficiency"] > 0.7
    exact, quick = exact.summary(), quick.summary()  # with the spreads
    assert (abs(exact["mean"] - quick["mean"]) < 0.25 * exact.sd).all()
    assert_allclose(quick.sd[list(TRUTH)], exact.sd[list(TRUTH)], rtol=0.2)
