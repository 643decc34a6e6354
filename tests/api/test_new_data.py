"""A fit meets customers and usage from outside it."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal

import bayes_irl as bi
from bayes_irl.pricing import bounds
from tests.api.sized import CUSTOMERS, DAYS, PLANS, QUICK, fitted, read
from tests.conftest import flat

EVERY_FIT = ["pooled", "segments", "customers", "nested", "real"]


def applied(fit, usage, out, plans=PLANS):
    means = fit.apply(usage, out, plans, **QUICK)
    tables = (pd.read_parquet(out / name).set_index("customer") for name in ("customers", "plans"))
    return means, *tables


@pytest.mark.parametrize("kind", ["pandas", "polars", "arrow"])
def test_editing_the_frame_later_changes_nothing(kind):
    amounts, heat = DAYS["usage"].to_numpy(copy=True), np.arange(len(DAYS), dtype=float)
    columns = {name: DAYS[name].tolist() for name in ("customer", "date", "plan")}
    columns |= {"usage": amounts, "heat": heat}
    make = {"pandas": lambda c: pd.DataFrame(c, copy=False), "polars": pl.DataFrame}
    usage = bi.read_usage(make.get(kind, pa.table)(columns), PLANS)
    before = usage.to_frame().copy(deep=True)
    amounts[:], heat[:] = 1.0, 1.0
    assert_frame_equal(usage.to_frame(), before)


def test_editing_a_usage_does_not_reach_its_fit(tmp_path):
    usage = read(DAYS, CUSTOMERS)
    fit = bi.Model().fit(usage, "map")
    usage.customers["age"] = 0
    fit.usage.customers["age"] = 1
    fit.save(tmp_path / "fit.nc")
    assert set(bi.load(tmp_path / "fit.nc").usage.customers["age"]) == {25, 60}
    assert set(bi.Model().fit(usage, "map").usage.customers["age"]) == {0}


@pytest.mark.parametrize("name", ["customers", "real"])
def test_usage_in_another_unit_is_converted(name, tmp_path):
    fit, few = fitted(name), DAYS[DAYS["customer"].isin([2, 11])]
    plans = [bi.Plan(p.name, p.fee, p.quota / 1000, p.price * 1000) for p in PLANS]
    in_gb = bi.read_usage(few.assign(usage=few["usage"] / 1000), plans, unit="GB")
    with pytest.warns(bi.FitWarning, match="converted from GB to the fit's MB"):
        assert_frame_equal(fit.score(in_gb), fit.score(read(few)))
    expected = applied(fit, read(few), tmp_path)
    for found, right in zip(applied(fit, in_gb, tmp_path, plans), expected, strict=True):
        assert_frame_equal(found, right, rtol=1e-4)


def test_every_term_of_a_plan_is_converted():
    def plans(size):
        tiers, packs = [(500 / size, 0.7 * size)], [(100 / size, 9)]
        return [
            bi.Plan("tiers", 9, 300 / size, 0.3 * size, tiers=tiers, block=50 / size),
            bi.Plan("cap", 9, 300 / size, np.inf, packs=packs),
        ]

    policy = flat(extra={"pack": -1.0})
    days = policy.simulate(plans(1), 2, 4, seed=1).to_frame()
    days = days[["customer", "cycle", "days_left", "plan", "usage", "pack"]]
    fit = bi.Model().fit(bi.read_usage(days, plans(1), unit="MB"), "map")
    in_gb = days.assign(usage=days["usage"] / 1000, pack=days["pack"] / 1000)
    expected = fit.score(fit.usage)
    assert np.isfinite(expected["log_score"]).all()
    assert_frame_equal(fit.score(bi.read_usage(in_gb, plans(1000), unit="GB")), expected)


def test_a_unit_that_is_unlike_or_unknown_is_not_passed_over():
    fit = fitted("pooled")
    with pytest.raises(bi.InputError, match="kWh, which cannot be converted to the fit's MB"):
        fit.score(bi.read_usage(DAYS, PLANS, unit="kWh"))
    with pytest.raises(bi.InputError, match="--kilo 1000"):
        fit.score(bi.read_usage(DAYS, PLANS, unit="MB", kilo=1024))
    with pytest.warns(bi.FitWarning, match="no stated unit"):
        fit.score(bi.read_usage(DAYS, PLANS))
    plans = [bi.Plan(p.name, p.fee, p.quota / 1000, p.price) for p in PLANS]
    with pytest.warns(bi.FitWarning, match="orders of magnitude"):
        fit.score(bi.read_usage(DAYS.assign(usage=DAYS["usage"] / 1000), plans))


@pytest.mark.parametrize("name", EVERY_FIT)
def test_a_known_customer_needs_neither_attributes_nor_company(name, tmp_path):
    fit = fitted(name)
    _, *whole = applied(fit, read(DAYS, CUSTOMERS), tmp_path)
    _, *few = applied(fit, read(DAYS[DAYS["customer"].isin([2, 7])]), tmp_path)
    for found, expected in zip(few, whole, strict=True):
        assert_frame_equal(found, expected.loc[["2", "7"]], rtol=1e-6)


@pytest.mark.parametrize("name", ["segments", "nested", "real"])
def test_a_newcomer_does_not_depend_on_company(name, tmp_path):
    fit, days = fitted(name), DAYS.assign(customer=DAYS["customer"] + 100, segment="new")
    some, one = read(days[days["customer"] > 111]), read(days[days["customer"] == 114])
    assert_frame_equal(fit.score(one), fit.score(some).loc[["114"]])
    assert_frame_equal(fit.customers(one.customers), fit.customers(some.customers).loc[["114"]])
    means, *alone = applied(fit, one, tmp_path)
    assert any("has not seen ('new')" in note for note in means.attrs["notes"])
    for found, expected in zip(alone, applied(fit, some, tmp_path)[1:], strict=True):
        assert_frame_equal(found, expected.loc[["114"]], rtol=1e-6)


def test_apply_works_for_newcomers_with_no_segment(tmp_path):
    days = DAYS[DAYS["customer"] < 2].assign(customer=lambda d: d["customer"] + 100)
    with pytest.warns(bi.FitWarning, match="2 of these customers have no 'segment'"):
        means = fitted("segments").apply(read(days), tmp_path, PLANS, **QUICK)
    assert np.isfinite(means["usage"]).all()


@pytest.mark.parametrize("name", ["segments", "nested"])
def test_an_unseen_segments_figures_are_stable_and_inside_their_intervals(name):
    fit, new = fitted(name), pd.DataFrame({"customer": ["x"], "segment": ["new"]})
    found = pd.concat(fit.customers(new, seed=seed) for seed in range(8))
    assert found["beta"].between(found["beta_lower"], found["beta_upper"]).all()
    assert found["beta"].between(*sorted(fit.segments()["beta"])).all()
    found = fit.compare_plans(PLANS[1], customers=new, **QUICK)
    assert any("go by the intervals" in note for note in found.attrs["notes"])
    assert found["usage"].between(found["usage_lower"], found["usage_upper"]).all()


@pytest.mark.parametrize("name", ["customers", "real"])
def test_a_frame_of_customers_is_read_as_read_usage_reads_it(name):
    fit = fitted(name)
    frame = pd.DataFrame({"customer": ["15", "99"], "age": [60, 30], "segment": ["2", "1"]})
    expected = fit.customers(frame)
    assert expected["seen"].tolist() == [True, False]
    forms = [
        pd.DataFrame({"user_id": [15.0, 99.0], "Age": ["60", "30"], "Segment": [np.nan, 1.0]}),
        frame.set_index("customer").rename_axis(None),
        frame.astype("category"),
        frame.assign(user_id=["a", "b"]),
        pl.DataFrame(frame.to_dict("list")),
        frame.to_dict("list"),
    ]
    for form in forms:
        assert_frame_equal(fit.customers(form), expected)
    for ids in (15, 15.0, " 15", [15], np.array([15.0]), pd.Series([15], [3]), pl.Series([15])):
        assert_frame_equal(fit.customers(ids), expected[:1])


def test_every_row_of_a_short_frame_is_a_customer():
    fit = fitted("customers")
    assert len(fit.customers({"customer": [1, 2, 3], "age": [25, 25, None]})) == 3
    assert fit.customers(pd.DataFrame(index=["7", "x"]))["seen"].tolist() == [True, False]


def test_the_latest_of_a_customers_rows_describes_them():
    rows = {"customer": ["x", "x"], "start": ["2024-05-01", "2024-01-01"], "age": [60, 25]}
    fit = fitted("customers")
    assert_frame_equal(fit.customers(rows), fit.customers({"customer": ["x"], "age": [60]}))


@pytest.mark.parametrize(
    ("given", "said"),
    [
        (pd.DataFrame({"age": [30, 40]}), "Row numbers are not taken for ids"),
        (pd.DataFrame({"age": [30, 40]}, index=[7, 2]), "Row numbers are not taken for ids"),
        ({"customer": ["0", "y"], "age": ["60", "old"]}, "customer 'y' has 'old'"),
        ([1, "1"], "'1' is repeated"),
        ([], "at least one"),
        ([None], "must name the customer"),
    ],
)
def test_customers_that_cannot_be_read_are_refused(given, said):
    with pytest.raises(bi.InputError, match=said):
        fitted("customers").customers(given)


def test_what_is_assumed_of_a_customer_is_said(monkeypatch):
    fit = fitted("customers")
    monkeypatch.setattr(bounds, "eta_bounds", lambda *arguments: None)  # the search takes seconds
    with pytest.warns(bi.FitWarning, match="as new customers: 'typo'"):
        fit.eta_bounds("large", PLANS, customer="typo")
    notes = " ".join(fit.compare_plans(PLANS, customers=["typo"], **QUICK).attrs["notes"])
    assert "as new customers: 'typo'" in notes
    assert "no 'age'" in notes
    with pytest.warns(bi.FitWarning, match="change nothing"):
        fit.customers({"customer": [0], "age": [99]})
    with warnings.catch_warnings(action="error", category=bi.FitWarning):
        fit.customers(CUSTOMERS)
        fit.score(read(DAYS))


def test_a_text_predictor_keeps_its_levels():
    table = CUSTOMERS.assign(region=["01"] * 8 + ["02"] * 4 + ["south"] * 4)
    model = bi.Model(by="customer", vary=["scale"], predictors=["region"])
    fit = model.fit(read(DAYS, table), "map")

    def scale(region):
        return fit.customers({"customer": ["x"], "region": [region]})["scale"].item()

    assert scale("01") < scale(None) < scale("02")
    with pytest.warns(bi.FitWarning, match="no 'region' that the fit knows"):
        assert scale("mars") == scale(None)
