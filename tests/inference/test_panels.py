"""Fits to panels with the faults of measured ones."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_irl as bi
from benchmarks import worlds
from tests import panels
from tests.conftest import FLAT, PLAN, SMALL
from tests.populations import differing, usage_of

pytestmark = pytest.mark.filterwarnings("ignore::bayes_irl.DataWarning")  # of the sizes
PRESETS = ("pooled", "paper", "segments", "customers", "real")


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.usefixtures("unchecked")
def test_any_panel_is_fitted_and_billed(seed, preset):
    usage, method = panels.panel(seed), ("laplace", "map")[seed % 2]
    fit = bi.Model.read(preset).fit(usage, method, seed=1, draws=100, progress=False)
    assert fit.converged
    assert fit.diagnostics["price_response"] != "positive"
    table = fit.customers()
    assert table.index.equals(usage.customers.index)
    assert np.isfinite(table.filter(regex="(?<!_lower)(?<!_upper)$")).all(axis=None)
    found, bills = fit.compare_plans(usage.plans, draws=40).iloc[0], usage.bills()
    assert found.usage == pytest.approx(bills.usage.mean())
    assert found.rerated_bill == pytest.approx(bills.bill.mean())


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.slow
def test_nuts_runs_on_such_a_panel(preset):
    usage = panels.panel(0, customers=9, days=49)
    short = {"draws": 20, "tune": 30, "chains": 2, "progress": False}
    fit = bi.Model.read(preset).fit(usage, "nuts", seed=1, **short)
    assert fit.customers().index.equals(usage.customers.index)
    assert np.isfinite(fit.customers()).all(axis=None)


@pytest.mark.parametrize("preset", ["pooled", "customers"])
def test_odd_meters_are_named_and_bend_nothing(preset, tmp_path):
    rng = np.random.default_rng(1)
    ordinary = usage_of(differing(24, rng), seed=1, cycles=4).to_frame()
    kinds = set(panels.ODD) if preset == "customers" else {"dead", "spike", "giant", "tiny"}
    odd = panels.frame_of({kind: panels.ODD[kind](rng, 120) for kind in sorted(kinds)})
    frames = [ordinary[["customer", "date", "usage"]], odd]
    alone, together = (
        bi.Model.read(preset).fit(bi.read_usage(pd.concat(own), PLAN), "laplace", seed=1)
        for own in (frames[:1], frames)
    )
    pd.testing.assert_frame_equal(alone.summary(), together.summary())
    assert not alone.diagnostics["set_apart"]
    assert set(together.diagnostics["set_apart"]) == kinds
    assert all(repr(kind) in " ".join(together.warnings) for kind in kinds)
    if preset == "customers":
        assert together.customers().scale["steady"] == pytest.approx(7, rel=0.05)
        together.save(tmp_path / "fit.nc")
        asked = ["spike", "c01", "new"]
        loaded = bi.load(tmp_path / "fit.nc")
        pd.testing.assert_frame_equal(loaded.customers(asked), together.customers(asked))
        means = loaded.apply(together.usage, tmp_path / "out", PLAN)
        assert means.attrs["set_apart"] == together.diagnostics["set_apart"]
    else:
        together.report(tmp_path / "report.html")
        page = (tmp_path / "report.html").read_text("utf-8")
        assert "cannot describe the usage of 4" in page
        assert "giant" not in page


@pytest.mark.parametrize("seed", range(4))
def test_a_population_of_constant_meters_is_fitted(seed):
    series = {f"c{n}": np.full(60, 5.0 + n) for n in range(9)}
    usage = bi.read_usage(panels.frame_of(series), SMALL, readings="usage")
    fit = bi.Model(by="customer").fit(usage, "laplace", seed=seed, draws=100)
    assert_allclose(fit.customers().scale, 5.0 + np.arange(9), rtol=0.01)
    assert fit.converged


def test_a_breakdown_names_the_customers_and_terms(monkeypatch):
    def fail(*_):
        raise np.linalg.LinAlgError

    days = FLAT.simulate(PLAN, 2, 6, seed=1).to_frame()
    usage = bi.read_usage(days.assign(heat=1.0 * (days.customer == "c4")), PLAN)
    monkeypatch.setattr("bayes_irl.inference.paper.fitting.searched", fail)
    with pytest.raises(bi.InputError, match=r"terms heat .* usage of 'c4'\."):
        bi.Model(by="customer", terms=[bi.Term("heat")]).fit(usage, "map")


@pytest.mark.parametrize(
    ("world", "response"), [("heedless", "confounded"), ("myopic_rough", "positive")]
)
def test_misfit_of_either_sign_is_not_taken_for_a_price_response(world, response):
    """Among the heedless, made-up quotas show a rise in usage as large as the real one's fall."""
    days = worlds.Population(worlds.WORLDS[world]).usage()
    usage = bi.read_usage(days, [bi.Plan(*plan) for plan in worlds.SOLD])
    fit = bi.Model.read("customers").fit(usage, "map", seed=1, progress=False)
    assert fit.summary()["mean"]["eta"] > 0
    assert fit.diagnostics["price_response"] == response


@pytest.mark.parametrize(
    ("cycles", "customers", "response"),
    [(30, 4, "unclear"), (1, 15, "unclear"), (12, 1, "unclear"), (40, 1, "positive")],
)
def test_a_handful_cannot_show_a_price_response(cycles, customers, response):
    fit = bi.Model().fit(FLAT.simulate(SMALL, cycles, customers, seed=1), "laplace", seed=1)
    assert fit.summary().lower["eta"] > 0
    assert fit.diagnostics["price_response"] == response
    assert any("to tell a response from chance" in text for text in fit.warnings) == (
        response == "unclear"
    )
