"""Fits of the `real` preset, on customers simulated from it and from other models."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_irl as bi
from bayes_irl.inference.engine.density import Density
from bayes_irl.inference.engine.scaling import HyperScaling
from bayes_irl.inference.real import fitting
from bayes_irl.inference.specification import Specification
from benchmarks import worlds
from tests.conftest import FIXTURES, FLAT, PLAN, SMALL
from tests.flexible import REAL, coefficients, of_three_kinds, simulate, usage_of
from tests.policy.test_flexible import PLAIN, PLANS

pytestmark = pytest.mark.pymc

QUICK = {"method": "laplace", "seed": 1, "draws": 200, "progress": False}


def searched(usage, **options):
    spec = Specification(reference="flexible", by="customer", **options).for_usage(usage._states)
    return fitting.searched(spec, usage._states, progress=False)


@pytest.mark.parametrize("plan", PLANS, ids=lambda plan: plan.name)
def test_the_gradient_is_that_of_finite_differences(plan):
    usage = usage_of(coefficients(6, foresight=np.arange(6) % 2), plan, 2, seed=1)
    fitted = fitting.among_kinds(searched(usage, priors={"eta": (0.4, 0.2)}), False).fitted
    density = Density(fitted, HyperScaling.of(fitted))
    rng = np.random.default_rng(0)
    z = 0.5 * rng.standard_normal(density.size)
    _, gradient = density(z)
    for direction in rng.standard_normal((5, density.size)):
        change = density(z + 1e-6 * direction)[0] - density(z - 1e-6 * direction)[0]
        assert change / 2e-6 == pytest.approx(gradient @ direction, rel=2e-4, abs=2e-3)


def test_nuts_moves_in_the_posterior_of_the_pymc_model():
    usage = usage_of(coefficients(5), replace(PLAIN, days=8), 1, seed=1)
    fitted, model = searched(usage).fitted, replace(REAL, foresight=0).build(usage)
    density, count = Density(fitted, HyperScaling.of(fitted)), len(model.coords["coordinate"])
    logp, gradient = (
        model.compile_logp(mode="FAST_COMPILE"),
        model.compile_dlogp(mode="FAST_COMPILE"),
    )

    def free(points):
        draws = density.draws(points, 1, np.random.default_rng(0))
        shared, hyper, _ = draws.population
        return hyper, shared[:, :count], shared[:, count:], draws.groups(slice(None)).deviations

    names, gaps = ("hyper_log__", "population", "date_effect", "customer_effects"), []
    steps = 1e-5 * np.eye(density.size)
    for z in 0.5 * np.random.default_rng(0).standard_normal((3, density.size)):
        point = {name: values[0] for name, values in zip(names, free(z[None]), strict=True)}
        sides = zip(free(z + steps), free(z - steps), strict=True)
        jacobian = np.hstack([(up - down).reshape(len(z), -1) / 2e-5 for up, down in sides])
        gaps.append(density(z)[0] - logp(point) - np.linalg.slogdet(jacobian)[1])
    assert np.ptp(gaps) < 1e-5
    shifts = [h * np.eye(count)[3] for h in (1e-6, -1e-6)]
    up, down = (logp(point | {"population": point["population"] + own}) for own in shifts)
    assert gradient(point)[len(point["hyper_log__"]) + 3] == pytest.approx(
        (up - down) / 2e-6, rel=1e-4
    )


def test_known_coefficients_and_kinds_are_recovered(planners):
    fit, truth = planners
    summary, own = fit.summary(), fit.customers()
    assert fit.converged
    assert fit.diagnostics["price_response"] == "positive"
    expected = {"sensitivity": 3, "variation": 0.5, "fast_gain": 0.3, "idle": -3}
    expected |= {"plans_ahead": 0.5, "ignores_price": 0.25}
    for name, value in expected.items():
        assert abs(summary.loc[name, "mean"] - value) < 3 * summary.loc[name, "sd"], name
    assert own.plans_ahead[truth.plans].mean() > own.plans_ahead[~truth.plans].mean() + 0.3
    assert fit.checks().table.passed.sum() >= 6
    assert fit.heterogeneity().table.loc["scale", "p_value"] < 0.05


@pytest.mark.slow
def test_customers_intervals_cover_their_levels(planners):
    """Over several populations, as one population's intervals miss together."""
    inside = []
    for fit, truth in (planners, *map(of_three_kinds, (2, 3, 4))):
        own = fit.customers()
        inside.append(truth.scale.between(own.scale_lower, own.scale_upper))
    assert np.mean(inside) > 0.85


def test_identical_customers_are_not_found_to_differ():
    fit = replace(REAL, foresight=0).fit(usage_of(coefficients(30), PLAIN, 5, seed=1), **QUICK)
    assert not fit.heterogeneity().differ
    assert fit.unpooled().scale.std() > fit.customers().scale.std()


def test_a_fit_without_foresight_finds_planners_and_withholds_money():
    sizes = 20 * np.exp(np.random.default_rng(0).normal(0, 0.3, 80))
    usage = usage_of(
        coefficients(80, scale=sizes, foresight=1), replace(PLAIN, quota=500), 6, seed=1
    )
    fit = replace(REAL, foresight=0).fit(usage, **QUICK)
    assert "plan ahead" in " ".join(fit.warnings)
    table = fit.compare_plans([PLAIN], customers=usage.customers.index[:5])
    assert table[["bill", "surplus"]].isna().all(axis=None)
    assert table.rerated_bill.notna().all()


def test_without_a_response_bills_are_rerated_with_intervals_and_no_offer_is_made():
    fit = REAL.fit(usage_of(coefficients(20, heeds=0), PLAIN, 4, seed=1), **QUICK)
    assert fit.diagnostics["price_response"] != "positive"
    assert fit.summary().loc["plans_ahead", "mean"] == 0
    table = fit.compare_plans([PLAIN, replace(PLAIN, name="dear", price=0.6)])
    assert_allclose(table.bill, table.rerated_bill)
    assert_allclose(table.surplus_change, -table.bill_change)
    assert (table.bill_lower < table.bill).all()
    assert fit.design_offers(fee=(10, 50), quota=600, price=0.3, unit_cost=0.01).reason


@pytest.mark.parametrize("plan", PLANS[1:], ids=lambda plan: plan.name)
def test_every_tariff_is_fitted_and_replays_its_record(plan):
    fit = replace(REAL, foresight=0).fit(usage_of(coefficients(8), plan, 3, seed=1), **QUICK)
    days, found = fit.usage.to_frame(), fit.compare_plans([plan]).iloc[0]
    assert fit.converged
    assert found.usage == pytest.approx(days.usage.sum() / 24, rel=1e-5)
    assert found.bill == pytest.approx(found.paid, rel=1e-5)


@pytest.mark.slow
def test_customers_of_the_papers_model_are_predicted():
    usage = FLAT.simulate([PLAN, SMALL], cycles=6, customers=40, seed=1)
    plans = [bi.Plan("dear", 12, 400, 0.8), bi.Plan("unlimited", 60, np.inf, 0)]
    found = REAL.fit(usage, **QUICK).compare_plans(plans)
    truth = FLAT.compare_plans(plans)
    assert ((found.usage_lower < truth.usage) & (truth.usage < found.usage_upper)).all()


def test_terms_predictors_segments_and_priors():
    rng, size = np.random.default_rng(1), np.tile([1.0, 2.0], 12)
    days = simulate(coefficients(24, scale=10 * size, heeds=0), PLAIN, 3, rng)
    days["heat"] = rng.normal(20, 5, len(days))
    days["usage"] *= np.exp(0.04 * (days.heat - 20))
    people = pd.DataFrame({"customer": days.customer.unique(), "rooms": size})
    people["segment"] = np.repeat(["north", "south"], 12)
    options = {"terms": [bi.Term("heat")], "predictors": ["rooms"], "by": ["segment", "customer"]}
    model = replace(REAL, priors={"variation": (0.7, 0.001)}, **options)
    fit = model.fit(bi.read_usage(days, PLAIN, customers=people), **QUICK)
    mean = fit.summary()["mean"]
    assert mean["heat"] == pytest.approx(0.04, abs=0.01)
    assert mean["variation"] == pytest.approx(0.7, abs=0.01)
    assert fit.segments().index.tolist() == ["north", "south"]
    new = fit.customers(pd.DataFrame({"customer": ["one", "two"], "rooms": [1.0, 2.0]}))
    assert new.scale["two"] / new.scale["one"] == pytest.approx(2, rel=0.25)


@pytest.mark.parametrize("by", [None, "segment"])
def test_it_can_be_pooled(by):
    days = simulate(coefficients(8), PLAIN, 2, np.random.default_rng(1))
    usage = bi.read_usage(days.assign(segment=days.customer < "c004"), PLAIN)
    own = replace(REAL, by=by, foresight=0).fit(usage, **QUICK).customers()
    assert own.scale.nunique() == (2 if by else 1)
    assert own.scale.mean() == pytest.approx(20, rel=0.2)


@pytest.mark.parametrize("term", ["habit", "tail", "pace", bi.Term("monday")])
def test_terms_that_it_has_no_use_for_are_refused(term):
    with pytest.raises(bi.InputError, match="flexible reference"):
        replace(REAL, terms=[term])


def test_with_no_method_it_is_laplace_at_any_size_and_marks_what_is_approximate(planners):
    fit, _ = planners
    small = REAL.fit(usage_of(coefficients(2), PLAIN, 1, seed=1), seed=1, draws=10, progress=False)
    assert fit.method == small.method == "laplace"
    approximate = fit.summary().approximate
    assert approximate[["tails", "slow_gain", "spread[scale]"]].all()
    assert not approximate[["sensitivity", "eta", "elasticity", "plans_ahead", "scale"]].any()
    assert "marked approximate" in repr(fit)


def test_it_is_saved_and_applied(planners, tmp_path):
    fit, _ = planners
    fit.save(tmp_path / "fit.nc")
    loaded = bi.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model
    pd.testing.assert_frame_equal(loaded.customers(["c001", "new"]), fit.customers(["c001", "new"]))
    days = fit.usage.to_frame().query("customer < 'c010'")[["customer", "date", "cycle", "usage"]]
    days["day"] = days.groupby(["customer", "cycle"]).cumcount() + 1
    loaded.apply(bi.read_usage(days, fit.usage.plans), tmp_path / "out", fit.usage.plans)
    applied = pd.read_parquet(tmp_path / "out" / "customers")
    own = fit.customers()[:10]  # `apply` corrects each customer more roughly than the fit does
    sd = (own.scale_upper - own.scale_lower) / (2 * 1.96)
    assert_allclose((applied.scale.to_numpy() - own.scale) / sd, 0, atol=0.5)


def test_a_saved_fit_of_format_1_opens():
    fit = bi.load(FIXTURES / "real-format1.nc")
    expected = pd.read_csv(FIXTURES / "real-format1.csv", index_col=0)
    assert_allclose(fit.customers(), expected, rtol=1e-6)
    assert fit.forecast().usage.gt(0).all()


def test_held_out_days_are_scored_with_the_memory_of_earlier_ones():
    usage = usage_of(coefficients(10, slow_gain=0.3, slow_decay=0.999, heeds=0), PLAIN, 4, seed=1)
    early, late = usage.split(1)
    fit = REAL.fit(early, "map", progress=False)
    whole, held = fit.score(usage).log_score, fit.score(late).log_score
    assert_allclose(whole[held.index], held)


@pytest.mark.slow
def test_the_correction_settles_where_planners_memory_is_barely_known():
    """Their `slow_gain` and `bound` lie on ridges, along which a fixed tilt would run off."""
    days = worlds.Population(worlds.WORLDS["planners_rough"], seed=4).usage()
    fit = bi.fit(bi.read_usage(days, pd.DataFrame(worlds.SOLD)), **QUICK)
    assert fit.diagnostics["price_error"] < 0.5
