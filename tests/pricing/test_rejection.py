"""What the paper's presets withhold on data that their checks reject."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_irl as bi
from bayes_irl.api.fit import result_of
from bayes_irl.diagnostics import cached
from bayes_irl.diagnostics.checks import Checks
from bayes_irl.diagnostics.warnings import refusals
from benchmarks import worlds

SOLD = [bi.Plan(*plan) for plan in worlds.SOLD]
DEARER = bi.Plan("dearer", 20, 450, 0.6)
PREDICTED = ["usage", "usage_upper", "overage", "run_out", "bill", "surplus", "rank_surplus"]


@pytest.fixture(scope="module")
def fit():
    """The paper's model of customers who plan ahead, whose η it finds credible."""
    days = worlds.Population(worlds.WORLDS["planners"], customers=30, cycles=4).usage()
    return bi.Model().fit(bi.read_usage(days, SOLD), "laplace", seed=1)


@pytest.mark.parametrize(
    "asked",
    [
        {},
        {"eta": 0.3},
        {"by": "customer"},
        {"customers": ["new"]},
        {"quota_left": 9, "days_left": 7},
    ],
    ids=str,
)
def test_a_comparison_gives_only_what_needs_no_model(fit, asked):
    with pytest.warns(bi.FitWarning, match="No usage, bill.*`real` model"):
        table = fit.compare_plans([*SOLD, DEARER], **asked)
    assert table[PREDICTED].isna().all(axis=None)
    assert table[["rerated_usage", "rerated_bill"]].notna().all(axis=None)


def test_rerating_stays_right_and_apply_agrees(fit, tmp_path):
    totals = fit.usage.to_frame().groupby(["customer", "cycle"]).usage.sum()
    for table in (fit.compare_plans(DEARER), fit.apply(fit.usage, tmp_path, DEARER)):
        assert table.rerated_bill.item() == pytest.approx(DEARER.bill(totals).mean())
        assert table[["usage", "bill"]].isna().all(axis=None)
        assert "`real` model" in " ".join(table.attrs["notes"])
    assert pd.read_parquet(tmp_path / "plans")[PREDICTED].isna().all(axis=None)


def test_no_offer_or_bound_is_given(fit):
    common = {"fee": (0, 60), "unit_cost": 0.01, "eta": 0.3}
    assert "`real` model" in fit.design_offers(quota=600, price=0.3, **common).reason
    assert "`real` model" in fit.design_top_up(size=100, **common).reason
    with pytest.raises(bi.InputError, match="`real` model"):
        fit.eta_bounds("large", SOLD)


def test_a_forecast_is_only_of_the_plans_that_they_have(fit):
    usual, other = fit.forecast(), fit.forecast(DEARER)
    assert usual.usage.notna().all()
    assert other[["usage", "bill", "run_out"]].isna().all(axis=None)
    assert_allclose([*other.attrs["total"].values()], float("nan"))
    for table in (usual, other):
        assert "`real` model" in " ".join(table.attrs["notes"])


@pytest.mark.parametrize(
    ("gaps", "rejects"),
    [([0.9, 0.9], False), ([1.2, 0.9], False), ([2, 0], True), ([1.1, 1.1], True)],
)
def test_one_narrow_failure_is_put_down_to_chance(pooled, monkeypatch, gaps, rejects):
    table = pd.DataFrame({"title": ["One", "Other"], "gap": gaps, "limit": 1.0})
    checks = Checks(table.assign(passed=table.gap <= 1), customers=1, days=1)
    monkeypatch.setattr(cached, "checks", lambda result: checks)
    assert bool(refusals.of_model(result_of(pooled))) is rejects
