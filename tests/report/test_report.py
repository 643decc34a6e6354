"""The predictive checks, the plots, and the page in a real browser."""

import base64
import re
import shlex
import shutil
from dataclasses import replace
from html import unescape
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import integrate

import bayes_irl as bi
from bayes_irl.api.policy import known_policy
from bayes_irl.api.usage import states_of
from bayes_irl.cli import main
from bayes_irl.diagnostics import cached, checks, placebo
from bayes_irl.diagnostics.pacing import Pacing
from bayes_irl.report.page import _prose
from tests import flexible
from tests.conftest import FLAT, PAPER, PLAN, SMALL, TRUTH

HOSTILE = ["<script>alert(1)</script>", "$x_1$", "=1+1", "東京", "w" * 300]


def page(fit, tmp_path, **options):
    fit.report(tmp_path / "report.html", **options)
    return (tmp_path / "report.html").read_text("utf-8")


def test_well_specified_fits_pass(pooled, varied):
    assert pooled.checks().passed
    assert varied.checks().passed
    plans = [
        replace(PLAN, price=np.inf),
        bi.Plan("all", 1, np.inf, 0, days=7),
        bi.Plan("pay", 0, 0, 0.1),
    ]
    assert (
        bi.Model(reference=PAPER.reference)
        .fit(PAPER.simulate(plans, 4, 30, seed=1), "map")
        .checks()
        .passed
    )


def test_a_missing_habit_is_caught_and_mended():
    policy = bi.Policy(bi.Utility(**TRUTH | {"mu": 0.0}, extra={"habit": 0.002}))
    usage = policy.simulate(PLAN, 300, seed=1)
    table = bi.Model().fit(usage, "laplace", seed=1).checks().table
    assert "`habit`" in table.remedy["autocorrelation"]
    assert bi.Model(terms=["habit"]).fit(usage, "laplace", seed=1).checks().passed


def test_the_probability_transform_is_the_distribution_function(usage):
    truth = np.tile([*TRUTH.values()], (10, 1))
    found = checks._transform(
        known_policy(FLAT).family, truth, states_of(usage), np.random.default_rng(1)
    )
    for row in usage.to_frame().head(60).query("usage > 0").itertuples():
        state = row.quota_left, row.days_left, row.price
        kink = [min(row.quota_left, row.usage)]
        below = integrate.quad(
            lambda a, s=state: np.exp(FLAT.logp(a, *s)), 0, row.usage, points=kink
        )[0]
        assert found[row.Index] == pytest.approx(below + FLAT.idle_probability(*state))


def test_the_placebo_finds_the_real_quota(pooled):
    table = pooled.placebo()
    assert table.eta.idxmax() == table.log_likelihood.idxmax() == 1
    frame = pooled.usage.to_frame()
    larger = [replace(p, quota=1.25 * p.quota) for p in pooled.usage.plans]
    expected = bi.read_usage(frame.drop(columns="quota_left"), larger).to_frame().quota_left
    assert_allclose(
        placebo._shifted(states_of(pooled.usage), np.ones(len(frame), bool), 1.25).days.quota_left,
        expected,
        atol=1e-9,
    )


def test_drift_is_not_taken_for_a_price_response():
    """Usage falls as a cycle's total grows, wherever the quota is."""
    days = (
        bi.Policy(bi.Utility(**TRUTH | {"eta": 0.1}))
        .simulate(replace(PLAN, quota=250), 3000, seed=1)
        .to_frame()
    )
    fit = bi.Model().fit(
        bi.read_usage(days.drop(columns="quota_left"), replace(PLAN, quota=333)), "laplace", seed=1
    )
    assert fit.summary().lower["eta"] > 0
    assert fit.diagnostics["price_response"] == "confounded"
    assert fit.compare_plans(SMALL, draws=40, paths=8).surplus.isna().all()


@pytest.mark.slow
def test_the_pooled_water_fit_fails_and_points_to_the_real_model(public):
    options = {"columns": {"customer": "user_key", "usage": "litres"}, "negative": "drop"}
    usage = bi.read_usage(public / "water/daily.csv", public / "water/plans.csv", **options)
    found = bi.Model().fit(usage, "laplace", seed=1).checks()
    assert not found.passed
    assert "`real` model" in repr(found)
    fit = bi.Model.read("customers").fit(usage, "laplace", seed=1, draws=200)
    daily = usage.to_frame().query("usage > 0").groupby("customer").usage.mean()
    assert abs((fit.customers().eta * 0.002 * daily).median()) < 0.15
    assert fit.design_offers(fee=(0, 20), quota=7000, price=0.002, unit_cost=0).reason


@pytest.mark.slow
def test_megaline_gets_no_money_figures(public):
    files = [public / "megaline" / f"{name}.csv" for name in ("sessions", "plans", "customers")]
    usage = bi.read_usage(files[0], files[1], customers=files[2], missing="zero")
    assert bi.Model.read("customers").fit(usage, "map").diagnostics["price_response"] != "positive"


def test_a_point_estimate_for_one_customer_says_so(tmp_path):
    text = page(bi.Model().fit(FLAT.simulate(replace(PLAN, quota=5000), seed=1), "map"), tmp_path)
    for words in (
        "There is only one.",
        "little to go on",
        "point estimate",
        "These data cannot tell.",
        "not identified",
    ):
        assert words in text


def test_names_of_terms_are_set_as_code_and_the_rest_is_escaped():
    assert _prose("Add `<a>` & go") == "Add <code>&lt;a&gt;</code> &amp; go"


def test_an_unconverged_fit_says_so(usage, tmp_path):
    fit = bi.Model().fit(usage, seed=1, draws=20, tune=30, progress=False)
    text = page(fit, tmp_path, plans=fit.compare_plans([PLAN, SMALL], draws=40, paths=8))
    assert "No: it did not converge." in text
    assert "card good" not in text


def findings(text):
    return text[text.index('id="findings"') : text.index("<h2>")]


def test_a_rejected_fit_shows_only_rerating(tmp_path):
    rough = flexible.usage_of(flexible.coefficients(12, scale=25), SMALL, 3, seed=1)
    text = page(bi.Model().fit(rough, "map"), tmp_path)
    assert "No: it does not describe these data." in findings(text)
    assert findings(text).count("<code>real</code> model") >= 3
    assert "Bill if usage stayed the same" in text
    assert "drawn only as if usage stayed the same" in text
    assert "Bill with the response" not in text
    assert "Cycles that run out" not in text


def test_the_report_of_a_real_fit_has_its_own_words_and_figures(tmp_path):
    usage = flexible.usage_of(flexible.coefficients(12, scale=25), SMALL, 3, seed=1)
    fit = flexible.REAL.fit(usage, "laplace", seed=1, draws=100)
    table = fit.compare_plans([SMALL, PLAN])
    text = page(fit, tmp_path, plans=table)
    assert "a customer who responds to price uses" in findings(text)
    assert "The log odds of an idle day." in text
    assert "Worth is measured in log odds" not in text
    assert all(f"{bill:,.2f}" in text for bill in table.bill)


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hostile")
    plans = [bi.Plan(n, 10 + k, 400 + 50 * k, 0.5) for k, n in enumerate(HOSTILE)]
    frame = FLAT.simulate(plans, 3, 10, seed=1).to_frame()
    frame = frame.assign(segment=frame.plan, customer=frame.plan + frame.customer)
    frame.loc[29, "usage"] = 1000  # a day that the reader's warning names
    with pytest.warns(bi.DataWarning, match="usual high days"):
        usage = bi.read_usage(
            frame.assign(**{HOSTILE[0]: np.cos(frame.index)}), plans, unit=HOSTILE[1]
        )
    fit = bi.Model(by="segment", terms=[bi.Term("x", column=HOSTILE[0])]).fit(
        usage, "laplace", seed=1
    )
    offer = fit.design_offers(fee=(0, 99), quota=600, price=0.5, unit_cost=0, draws=40, paths=8)
    proposals = {name: [*plans, bi.Plan("new", 9, 400, 0.5)] for name in HOSTILE[::2]}
    compared = fit.compare_plans(plans, draws=40, paths=8)
    page(fit, folder, plans=compared, offers=offer, proposals=proposals, months=3, looking=0.2)
    offer.to_csv(folder / "offers.csv")
    return fit, folder


def test_names_stay_text(hostile):
    fit, folder = hostile
    text = (folder / "report.html").read_text("utf-8")
    drawn = "".join(base64.b64decode(svg).decode() for svg in re.findall(r"base64,([^\"]+)", text))
    for shown in (text, drawn, fit._repr_html_(), fit.usage._repr_html_(), fit.model._repr_html_()):
        assert "<script" not in shown
    assert all(f">{name}<" in drawn for name in HOSTILE[1:4])
    assert "'=1+1c03" in pd.read_csv(folder / "offers.csv").customer.tolist()


@pytest.fixture(scope="module")
def browser():
    paths = map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])
    if not (path := next(filter(None, paths), None)):
        pytest.skip("no Chromium or Chrome is on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.mark.parametrize(("width", "media"), [(1280, "screen"), (390, "screen"), (700, "print")])
def test_the_page_in_a_browser(hostile, browser, width, media):
    url, requests, problems = (hostile[1] / "report.html").as_uri(), [], []
    tab = browser.new_page(viewport={"width": width, "height": 800})
    tab.on("request", lambda request: requests.append(request.url))
    for event in ("console", "pageerror", "dialog"):
        tab.on(event, lambda found: problems.append(found))
    tab.emulate_media(media=media)
    tab.goto(url)
    overflowing = tab.evaluate(
        """[...document.querySelectorAll('body *')].filter(e =>
        e.getBoundingClientRect().right > innerWidth
        || e.scrollWidth > e.clientWidth + 1 && e.clientWidth
        ).map(e => e.outerHTML.slice(0, 80))"""
    )
    images = tab.evaluate("[...document.images].map(image => image.naturalWidth)")
    text = tab.inner_text("body")
    assert [request for request in requests if not request.startswith("data:")] == [url]
    assert (problems, overflowing) == ([], [])
    assert len(images) > 15
    assert all(images)
    assert all(name in text for name in HOSTILE)


def test_every_table_says_what_it_covers_and_saves_as_csv(hostile, browser):
    tab = browser.new_page()
    tab.goto((hostile[1] / "report.html").as_uri())
    assert tab.locator("table").count() == tab.locator("caption a[download]").count() > 10
    assert all("customer" in text for text in tab.locator("caption").all_inner_texts())
    with tab.expect_download() as saving:
        tab.click("#revenue a")
    saved = pd.read_csv(saving.value.path())
    assert saved.revenue.sum() == pytest.approx(hostile[0].usage.bills().bill.sum())
    assert {"'=1+1", "東京"} <= set(saved.plan)
    text = unescape(unquote((hostile[1] / "report.html").read_text("utf-8")))
    assert not any(customer in text for customer in hostile[0].usage.customers.index)


def test_plots_take_and_return_axes(pooled):
    table, ax = pooled.compare_plans([PLAN, SMALL], draws=40, paths=8), Figure().subplots()
    assert bi.plots.plans(table, "bill", ax=ax) is ax
    assert_allclose([bar.get_width() for bar in ax.patches], table.bill)
    ax = bi.plots.usage_by_day(pooled, ax=Figure().subplots())
    assert_allclose(
        ax.lines[0].get_ydata(), pooled.usage.to_frame().groupby("days_left").usage.mean()
    )
    with pytest.raises(bi.InputError, match="NUTS"):
        bi.plots.energy(pooled)


def test_pacing_has_a_band_only_where_the_data_have_days(pooled, monkeypatch):
    data = np.array([1.1, 1.0, 0.9, np.nan, np.nan, 0.8, 0.7])
    fitted = np.random.default_rng(1).normal(1, 0.1, (40, len(data)))
    monkeypatch.setattr(cached, "paced", lambda result: Pacing(data, fitted, None))
    (band,) = bi.plots.pacing(pooled, ax=Figure().subplots()).collections
    assert {x for path in band.get_paths() for x, _ in path.vertices} == {0, 1, 2, 5, 6}


@pytest.mark.slow
def test_commands_on_a_saved_fit(pooled, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pooled.save("fit.nc")
    (tmp_path / "new.csv").write_text("plan,fee,quota,price\nbasic,20,600,0.55\nsmall,12,400,0.4\n")
    assert main(shlex.split("compare fit.nc --plans new.csv --chosen basic --paths 8 --out .")) == 0
    assert pd.read_csv("comparison.csv").bill.tolist() == pytest.approx(
        pooled.compare_plans("new.csv", paths=8).bill.tolist()
    )
    terms = "--unit-cost 0.03 --fee 0:90 --quota 600 --price 0.4"
    assert main(shlex.split(f"offers fit.nc {terms} --out .")) == 0
    assert len(pd.read_csv("offers.csv")) == 40
    assert main(["offers", "fit.nc", "--unit-cost", "0", "--fee", "5"]) == 2
    assert "--quota and --price" in capsys.readouterr().err
