"""Partial pooling's fits, against known truths."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numba.core import event
from numpy.testing import assert_allclose

import bayes_irl as bi
from tests.conftest import FLAT, PAPER, PLAN, TRUTH
from tests.inference.test_saved_fits import assert_same
from tests.populations import NESTED, described, differing, sized, usage_of

pytestmark = pytest.mark.pymc


def test_only_the_scale_varying_gives_copies_of_one_customer(small):
    table = bi.Model(by="customer", vary=["scale"]).fit(small, "map").customers()
    for same in (
        table.mu * table.scale,
        table.beta * table.scale**2,
        table.gamma * table.scale,
        table.eta,
        table.kappa,
        table.idle - np.log(table.scale),
    ):
        assert_allclose(same, same.iloc[0], rtol=1e-5)
    assert table.scale.std() > 0.05 * table.scale.mean()


def test_what_does_not_vary_is_common(small):
    fit = bi.Model(by="customer", vary=["eta"], reference=PAPER.reference).fit(
        small, "laplace", seed=1
    )
    assert fit.customers()[["mu", "beta", "gamma", "kappa", "eta"]].nunique().tolist() == [
        1,
        1,
        1,
        1,
        6,
    ]
    assert [name for name in fit.summary().index if "spread" in name] == ["spread[eta]"]


def test_another_size_of_data_compiles_nothing():
    def fit(customers, cycles):
        usage = usage_of(differing(customers, np.random.default_rng(0)), 0, cycles)
        bi.Model(by="customer").fit(usage, seed=1, draws=4, tune=20, chains=1, progress=False)

    fit(4, 2)
    with event.install_recorder("numba:compiler_lock") as recorder:
        fit(5, 3)
    assert recorder.buffer == []


def test_partial_pooling_covers_and_beats_both_extremes(varied, truths):
    table, separate = varied.customers(), varied.unpooled()
    common = bi.Model().fit(varied.usage, "map").customers()
    truth = truths.set_axis(table.index)
    covered = [
        table[f"{name}_lower"].lt(truth[name]) & table[f"{name}_upper"].gt(truth[name])
        for name in truth
    ]
    assert varied.converged
    assert 0.9 < np.mean(covered) < 0.99
    for name in ("mu", "beta", "eta"):
        error = np.sqrt(((table[name] - truth[name]) ** 2).mean())
        assert error < min(
            np.sqrt(((other[name] - truth[name]) ** 2).mean()) for other in (common, separate)
        )


def test_unpooled_estimates_are_each_customers_own(varied):
    frame = varied.usage.to_frame().query("customer == 'c02'")
    own = bi.Model().fit(bi.read_usage(frame, varied.usage.plans), "laplace", seed=1).summary()
    assert (abs(varied.unpooled().loc["c02", own.index] - own["mean"]) < 0.3 * own.sd).all()


def test_segments_are_recovered():
    size = np.repeat([1.0, 2.0], 15)
    fit = bi.Model.read("segments").fit(
        described(sized(size), segment=size.astype(int)), "laplace", seed=1
    )
    table = fit.segments()
    assert table.customers.tolist() == [15, 15]
    assert_allclose(table.beta, TRUTH["beta"] / np.array([1, 4]), rtol=0.25)
    assert_allclose(table.scale["2"] / table.scale["1"], 2, rtol=0.1)
    # Two segments leave the population of segments wide open, but not their own customers' eta.
    eta = fit.summary().loc["eta"]
    assert abs(eta["mean"] - TRUTH["eta"]) < 3 * eta.sd < 0.25 * TRUTH["eta"]
    assert fit.placebo().loc[1.0, ["eta", "sd"]].tolist() == pytest.approx(
        [eta["mean"], eta.sd], rel=0.15
    )
    assert fit.diagnostics["price_response"] == "positive"
    assert fit.policy(segment="2").utility.beta == table.beta["2"]
    asked = fit.customers(pd.DataFrame({"customer": ["new", "odd"], "segment": ["2", "3"]}))
    assert asked.beta["new"] == table.beta["2"]
    assert asked.scale_lower["odd"] < table.scale["1"] < table.scale["2"] < asked.scale_upper["odd"]


def test_predictors_and_newcomers():
    age = np.linspace(20, 70, 40)
    usage = described(sized(np.exp((age - 45) / 50)), age=age)
    fit = bi.Model(by="customer", predictors=["age"]).fit(usage, "laplace", seed=1)
    effect, typical = (fit.summary().loc[name] for name in ("effect[age, scale]", "scale"))
    assert abs(effect["mean"] - typical["mean"] * np.expm1(age.std(ddof=1) / 50)) < 3 * effect.sd
    asked = fit.customers(
        pd.DataFrame({"customer": ["young", "old", "c01"], "age": [20, 70, None]})
    )
    assert asked.seen.tolist() == [False, False, True]
    assert asked.scale["old"] / asked.scale["young"] == pytest.approx(np.e, rel=0.2)
    assert asked.scale["c01"] == fit.customers().scale["c01"]


def test_a_newcomer_spans_the_population(varied):
    new, known = varied.customers(["new"]).iloc[0], varied.customers()
    assert known.scale.between(new.scale_lower, new.scale_upper).mean() > 0.85
    assert new.scale == pytest.approx(known.scale.mean(), rel=0.05)


@pytest.mark.parametrize(
    "model", [bi.Model.read("customers"), bi.Model(by="customer", reference=PAPER.reference)]
)
def test_thin_customers_are_shrunk(model):
    frame = (
        usage_of(differing(20, np.random.default_rng(1)), seed=1, cycles=3)
        .to_frame()
        .drop(columns="quota_left")
    )
    one = frame.head(30)
    thin = [
        one.head(1).assign(customer="007"),
        one.assign(customer="7", usage=0.0),
        one.assign(customer="low", usage=one.usage / 3),
    ]
    fit = model.fit(bi.read_usage(pd.concat([frame, *thin]), PLAN), "laplace", seed=1)
    table = fit.customers()
    assert fit.converged
    assert np.isfinite(table).all(axis=None)
    assert np.isfinite(fit.unpooled()).all(axis=None)
    assert table.eta["c01":"c20"].min() < table.eta["007"] < table.eta["c01":"c20"].max()
    assert {"007", "7"} < set(table.index)


def test_an_unidentified_coefficient_is_not_given_a_spread():
    usage = FLAT.simulate(replace(PLAN, price=np.inf), 3, 10, seed=1)
    fit = bi.Model(by="customer").fit(usage, "laplace", seed=1)
    assert fit.diagnostics["price_response"] == "unidentified"
    assert "spread[eta]" not in fit.summary().index


def test_priors_bear_on_the_population(small):
    eta = (
        bi.Model(by="customer", priors={"eta": (0.2, 0.001)})
        .fit(small, "laplace", seed=1)
        .summary()
        .loc["eta"]
    )
    assert eta["mean"] == pytest.approx(0.2, abs=0.003)


@pytest.mark.parametrize("method", ["map", "laplace", pytest.param("nuts", marks=pytest.mark.slow)])
def test_nested_fits_save_and_load(small, method, tmp_path):
    fit = NESTED.fit(small, method, seed=1, draws=20, tune=30, chains=2, progress=False)
    fit.save(tmp_path / "fit.nc")
    NESTED.save(tmp_path / "model.toml")
    assert_same(fit, loaded := bi.load(tmp_path / "fit.nc"))
    pd.testing.assert_frame_equal(fit.customers(["c1", "new"]), loaded.customers(["c1", "new"]))
    assert bi.Model.read(tmp_path / "model.toml") == NESTED


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"by": "segment"}, "needs each customer's 'segment'"),
        ({"by": "town"}, "segment, customer"),
        ({"vary": ["eta"]}, "needs at least one name"),
        ({"by": "customer", "vary": ["size"]}, "scale, mu"),
        ({"by": "segment", "predictors": ["age"]}, 'by="customer"'),
        ({"by": "customer", "predictors": ["age"]}, "needs each customer's 'age'"),
        ({"by": "customer", "penalty": bi.L1(1)}, "for pooled models"),
    ],
)
def test_bad_hierarchies_are_explained(usage, options, words):
    with pytest.raises(bi.InputError, match=words):
        bi.Model(**options).fit(usage, "map")


def test_one_bad_cell_does_not_turn_a_numeric_predictor_into_levels():
    usage = described(sized(np.ones(6)), 1, age=["20", "35", "#DIV/0!", "41", "63", "29"])
    with pytest.raises(bi.InputError, match="customer 'c3' has '#DIV/0!'"):
        bi.Model(by="customer", predictors=["age"]).fit(usage, "map")
