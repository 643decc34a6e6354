"""What a record cannot tell is not estimated, and what the user assumes is called so."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayes_irl as bi
from bayes_irl.cli import main
from tests.conftest import FIXTURES

pytestmark = pytest.mark.filterwarnings("ignore::bayes_irl.FitWarning")

FLAT = bi.Plan("flat", 10, 0, 0.5)
TIERED = bi.Plan("tiered", 10, 0, 0.2, tiers=[(400, 0.5), (800, 1.0)])
FALL = 1 - 1.05**-0.3


def heedless(customers=25, days=150, seed=0):
    rng = np.random.default_rng(seed)
    amounts = rng.lognormal(3, 0.4, (customers, 1)) * rng.lognormal(0, 0.5, (customers, days))
    amounts *= rng.random(amounts.shape) > rng.uniform(0, 0.3, (customers, 1))
    ids, dates = [f"c{n:02}" for n in range(customers)], pd.date_range("2024-01-01", periods=days)
    index = pd.MultiIndex.from_product([ids, dates], names=["customer", "date"])
    return pd.DataFrame({"usage": amounts.ravel()}, index).reset_index()


def fitted(plan, model=None, **options):
    usage, model = bi.read_usage(heedless(), plan), model or bi.Model.read("real")
    return model.fit(usage, seed=1, draws=200, progress=False, **options)


def dearer(plan):
    tiers = [(start, 1.05 * price) for start, price in plan.tiers]
    return replace(plan, name="dearer", price=1.05 * plan.price, tiers=tiers)


def fall(fit, plan, **options):
    table = fit.compare_plans([plan, dearer(plan)], progress=False, **options)
    return 1 - table.usage.iloc[1] / table.usage.iloc[0]


@pytest.fixture(scope="module")
def flat():
    return fitted(FLAT)


def test_one_price_gives_no_response(flat):
    rows = flat.summary().loc[["sensitivity", "eta", "elasticity"]]
    assert not rows.identified.any()
    assert rows["mean"].isna().all()
    assert flat.customers().eta.isna().all()
    assert any("elasticity=" in warning for warning in flat.warnings)
    assert np.isnan(fall(flat, FLAT))
    own, renamed = (flat.forecast(p, progress=False) for p in (None, replace(FLAT, name="same")))
    assert renamed.attrs["total"] == own.attrs["total"]


def test_prices_that_differ_only_between_customers_give_none_either():
    days = heedless()
    days["plan"] = np.where(days.customer < "c12", "flat", "dearer")
    fit = bi.fit(bi.read_usage(days, [FLAT, dearer(FLAT)]), "map", progress=False)
    assert fit.diagnostics["price_response"] == "unidentified"


def test_an_assumed_elasticity_sets_the_response_and_leaves_the_level(flat):
    fit = fitted(FLAT, elasticity=-0.3)
    assert fall(fit, FLAT) == pytest.approx(FALL, rel=1e-4)
    assert fall(flat, FLAT, elasticity=-0.3) == pytest.approx(FALL, rel=1e-4)
    before, own, other = (
        one.forecast(plan, progress=False).attrs["total"]["usage"]
        for one, plan in ((flat, None), (fit, None), (fit, dearer(FLAT)))
    )
    assert own == pytest.approx(before, rel=1e-4)
    assert 1 - other / own == pytest.approx(FALL, rel=1e-3)


def test_a_range_widens_the_interval_to_its_ends(flat):
    doubled = replace(FLAT, name="doubled", price=1.0)
    weak, strong, both = (
        flat.compare_plans([doubled], elasticity=e, progress=False).iloc[0]
        for e in (-0.1, -0.5, (-0.1, -0.5))
    )
    assert both.usage_lower < strong.usage + 0.1 * (weak.usage - strong.usage)
    assert both.usage_upper > weak.usage - 0.1 * (weak.usage - strong.usage)


def test_on_tiers_it_is_that_of_a_rise_in_them_all_and_the_data_can_contradict_it():
    fit = fitted(TIERED, elasticity=-0.3)
    assert fall(fit, TIERED) == pytest.approx(FALL, rel=0.05)
    assert any("The data contradict it" in warning for warning in fit.warnings)
    assert any("The data allow it" in warning for warning in fit.assuming((-0.3, 0)).warnings)


def test_every_table_and_the_page_call_it_assumed(flat, tmp_path):
    flat.assuming(-0.3).save(tmp_path / "fit.nc")
    fit = bi.load(tmp_path / "fit.nc")
    assert fit.summary().loc["elasticity", ["mean", "assumed"]].tolist() == [
        pytest.approx(-0.3),
        True,
    ]
    applied = fit.apply(fit.usage, tmp_path / "out", [FLAT, dearer(FLAT)], progress=False)
    assert 1 - applied.usage.iloc[1] / applied.usage.iloc[0] == pytest.approx(FALL, rel=1e-3)
    answers = [fit.compare_plans([dearer(FLAT)], progress=False), fit.forecast(progress=False)]
    written = [pd.read_parquet(tmp_path / "out" / name) for name in ("customers", "plans")]
    assert all(table.assumed.all() for table in (*answers, *written, fit.customers()))
    assert all("is assumed" in table.attrs["notes"][0] for table in (*answers, applied))
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "It is assumed." in page
    assert "Bill with the assumed response" in page


def test_a_prior_that_decides_the_answer_is_an_assumption():
    fit = fitted(FLAT, replace(bi.Model.read("real"), priors={"sensitivity": (0.9, 0.05)}))
    assert fit.diagnostics["price_response"] == "assumed"
    assert fall(fit, FLAT) == pytest.approx(0.05 * 0.45 / (1 + 1.05 * 0.45), rel=0.05)
    assert any("your prior decides" in said and "-0.3" in said for said in fit.warnings)


def test_a_given_eta_is_shown_as_an_elasticity(flat):
    note = flat.compare_plans([FLAT], eta=0.05, progress=False).attrs["notes"][0]
    shown = float(note.partition("implies an elasticity of ")[2].rstrip("."))
    assert 1 - 1.05**shown == pytest.approx(fall(flat, FLAT, eta=0.05), rel=0.15)


@pytest.mark.parametrize(
    ("given", "said"),
    [(0.3, "as -0.3"), (-1.5, "weaker"), ("low", "must be a number"), ((-1, -2, -3), "a pair")],
)
def test_an_elasticity_that_cannot_be_is_refused(flat, given, said):
    with pytest.raises(bi.InputError, match=said):
        flat.assuming(given)


def test_the_papers_model_refuses_one_before_it_is_fitted(flat):
    with pytest.raises(bi.InputError, match="for the `real` model"):
        bi.Model().fit(flat.usage, elasticity=-0.3, draws=10**6)


def test_a_fit_that_a_release_saved_takes_one():
    fit = bi.load(FIXTURES / "real-format1.nc")
    before, after = (
        one.forecast(progress=False).attrs["total"] for one in (fit, fit.assuming(-0.3))
    )
    assert after["usage"] == pytest.approx(before["usage"], rel=0.1)


def test_the_command_takes_a_negative_range(flat, tmp_path, capsys):
    flat.save(tmp_path / "fit.nc")
    arguments = ["forecast", str(tmp_path / "fit.nc"), "--elasticity", "-0.5:-0.2"]
    assert main([*arguments, "--out", str(tmp_path / "out")]) == 0
    assert "an elasticity of -0.5 to -0.2" in " ".join(capsys.readouterr().out.split())
    assert pd.read_csv(tmp_path / "out" / "forecast.csv").assumed.all()
