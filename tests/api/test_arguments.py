"""An argument that a user might well try works, or gets an error that says what to do."""

import matplotlib
import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import bayes_irl as bi
from bayes_irl.report import page
from tests.api.sized import DAYS, PLANS, QUICK, fitted, read
from tests.conftest import FLAT

TIERED = bi.Plan("tiered", 12, 300, 0.2, tiers=[(400, 0.9)])


@pytest.fixture(scope="module")
def fit():
    return fitted("pooled")


@pytest.fixture(scope="module")
def table(fit):
    return fit.compare_plans(PLANS, **QUICK)


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda fit, table: fit.report("r.html", table[["bill", "surplus"]]), "all the columns"),
        (lambda fit, table: fit.report("r.html", table.reset_index(drop=True)), "plans' names"),
        (lambda fit, table: fit.report("r.html", offers=3), "design_offers"),
        (lambda fit, table: fit.compare_plans(PLANS, columns=["heat"]), "values to hold"),
        (lambda fit, table: fit.compare_plans(["small", "huge"]), "no plan 'huge'"),
        (lambda fit, table: fit.apply(fit.usage, PLANS), "the folder to write"),
        (lambda fit, table: fit.save(None), "a path or a URL"),
        (lambda fit, table: fit.predictive(DAYS), "Give a Usage"),
        (lambda fit, table: bi.plots.plans(fit), "compare_plans"),
        (lambda fit, table: bi.plots.bill_changes(fit), "compare_plans"),
        (lambda fit, table: bi.plots.noise(fit, "eta", 10), "noise_study"),
        (lambda fit, table: bi.Model("customers"), "Model.read"),
        (lambda fit, table: bi.Model().fit(fit.usage, target_accept=90), "between 0 and 1"),
        (lambda fit, table: bi.read_usage({"usage": [1], "date": [1, 2]}, PLANS), "one length"),
        (lambda fit, table: FLAT.moments(0, 5, TIERED, overge=150), "'overge'. It takes overage"),
        (lambda fit, table: FLAT.logp(1, 0, 5, 0.4, days_left=9), "'days_left'"),
        (lambda fit, table: FLAT.sample(0, 5, 0.4, sed=1), "'sed'"),
        (lambda fit, table: FLAT.moments(0, 5, "small"), "must be a number"),
        (lambda fit, table: FLAT.simulate(PLANS, columns=["heat"]), "by name"),
    ],
)
def test_the_error_says_what_to_do(call, said, fit, table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(bi.InputError, match=said):
        call(fit, table)
    assert not any(tmp_path.iterdir())


def test_names_and_numbers_stand_for_what_they_name(fit, table):
    assert_frame_equal(fit.compare_plans(["small", PLANS[1]], **QUICK), table)
    assert fit.compare_plans("large", **QUICK).index.tolist() == ["large"]
    assert fitted("customers").policy(customer=10) == fitted("customers").policy(customer="10")
    assert fitted("segments").policy(segment=1) == fitted("segments").policy(segment="1")
    assert bi.find_segments(fit.usage, "pooled", most=1, seed=1).count == 1
    assert_frame_equal(read(DAYS.to_dict("list")).to_frame(), read(DAYS).to_frame())


def test_a_report_takes_a_comparison_whose_index_was_reset(fit, table, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_picture", lambda *arguments, **options: "")
    fit.report(tmp_path / "one.html", table)
    fit.report(tmp_path / "other.html", table.reset_index(), offers=None)
    assert (tmp_path / "one.html").read_bytes() == (tmp_path / "other.html").read_bytes()


def test_the_reports_pictures_ignore_the_users_style(table):
    plain = page._picture(bi.plots.plans, table, "usage")
    with matplotlib.rc_context({"axes.facecolor": "black", "lines.linewidth": 9}):
        assert page._picture(bi.plots.plans, table, "usage") == plain
        assert matplotlib.rcParams["axes.facecolor"] == "black"


@pytest.mark.parametrize("model", [bi.Model(), bi.Model(reference="flexible")])
def test_the_seed_on_record_repeats_a_fit_from_a_generator(model):
    usage = read(DAYS[DAYS["customer"] < 3])
    rng = np.random.default_rng(1)
    assert model.fit(usage, "map", rng).seed == 1
    first = model.fit(usage, "laplace", rng, draws=20)
    assert first.seed != 1
    assert_frame_equal(model.fit(usage, "laplace", first.seed, draws=20).summary(), first.summary())
