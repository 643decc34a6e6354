"""The command line, on simulated and on public data."""

import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import bayes_irl as bi
from bayes_irl.cli import main, outputs
from bayes_irl.report import page
from bayes_irl.writing.tables import write_csv
from tests.policy.test_simulation import policy

PLAN = bi.Plan("basic", 10, 450, 0.3)


def run(*words):
    return main([str(word) for word in words])


def data_in(folder):
    return folder / "usage.csv", "--plans", folder / "plans.csv"


@pytest.fixture
def no_pictures(monkeypatch):
    """They take most of a small fit's time, and the report has tests of its own."""
    monkeypatch.setattr(page, "_picture", lambda *arguments, **options: "")


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """A folder with twelve customers who react to the price, and their fit with the defaults."""
    folder = tmp_path_factory.mktemp("real")
    outputs.write_simulated(policy().simulate(PLAN, 4, 12, seed=1), folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(page, "_picture", lambda *arguments, **options: "")
        assert run("fit", *data_in(folder), "--draws", 100, "--seed", 1, "--out", folder) == 0
    return folder


def test_the_default_is_real_and_it_recovers_what_was_simulated(fitted):
    fit = bi.load(fitted / "fit.nc")
    assert (fit.model, fit.method) == (bi.Model.read("real"), "laplace")
    summary = pd.read_csv(fitted / "summary.csv", index_col="parameter")
    for name in ("scale", "variation", "idle", "sensitivity", "fast_gain", "fast_decay"):
        assert abs(summary["mean"][name] - policy().coefficients[name]) < 3 * summary.sd[name], name
    assert summary.lower["sensitivity"] > 0
    assert summary.lower["saturday"] > summary["mean"]["monday"]
    assert len(pd.read_csv(fitted / "by_customer.csv")) == 12


def test_the_questions_take_that_fit(fitted, tmp_path):
    fit, out = fitted / "fit.nc", ("--out", tmp_path)
    (plans := tmp_path / "new.csv").write_text("plan,fee,quota,price\na,10,450,0.3\nb,10,450,0.9\n")
    assert run("compare", fit, "--plans", plans, "--paths", 8, *out) == 0
    same, dearer = pd.read_csv(tmp_path / "comparison.csv").itertuples()
    assert same.bill == pytest.approx(bi.load(fit).usage.bills()["bill"].mean())
    assert same.bill < dearer.bill < dearer.rerated_bill

    (tmp_path / "backtest.csv").write_text("the user's own")
    assert run("forecast", fit, "--customer", "c01", *out) == 0
    assert pd.read_csv(tmp_path / "forecast.csv")["customer"].tolist() == ["c01"]
    assert (tmp_path / "backtest.csv").read_text() == "the user's own"


def test_simulating_from_that_fit(fitted, tmp_path, capsys):
    def simulated(*options):
        common = "--fit", fitted / "fit.nc", "--cycles", 2, "--seed", 1, "--out", tmp_path
        assert run("simulate", *common, *options) == 0
        return pd.read_csv(tmp_path / "usage.csv")["usage"], " ".join(
            capsys.readouterr().out.split()
        )

    usage, said = simulated()
    assert "copies one of the fit's 12" in said
    assert usage.mean() == pytest.approx(pd.read_csv(fitted / "usage.csv").usage.mean(), rel=0.1)
    heedless, said = simulated("--set", "heeds=0")
    assert "Everyone ignores the price" in said
    assert heedless.mean() > usage.mean() > simulated("--set", "eta=5")[0].mean()

    typical, said = simulated("--typical")
    assert "typical one. Everyone reacts once over the quota" in said
    expected = bi.load(fitted / "fit.nc").policy().simulate(PLAN, 2, 100, seed=1).to_frame()
    assert np.allclose(typical, expected["usage"])


def test_copies_keep_their_plan_and_their_covariates(tmp_path):
    heat = np.arange(8)[:, None] + np.zeros(30)
    utility = bi.Utility(0.036, 0.0025, eta=0.3, idle=1.5, extra={"heat": 0.002})
    plans = [bi.Plan(name, 10, 450, 0.3) for name in "abcd"]
    days = bi.Policy(utility, terms=[bi.Term("heat")]).simulate(
        plans, 1, 8, 1, columns={"heat": heat}
    )
    days = days.to_frame()[["customer", "date", "usage", "heat"]]
    usage = bi.read_usage(days.assign(plan=np.where(days["heat"] < 2, "b", "d")), plans)
    model = bi.Model(by="customer", vary=["scale"], terms=[bi.Term("heat")], without=["gamma"])
    model.fit(usage, "map").save(tmp_path / "fit.nc")
    options = "--customers", 16, "--cycles", 1, "--set", "gamma=0.001", "--out", tmp_path
    assert run("simulate", "--fit", tmp_path / "fit.nc", *options, "--seed", 1) == 0
    copies = pd.read_csv(tmp_path / "usage.csv").groupby("customer")[["heat", "plan"]].first()
    assert sorted(copies.itertuples(index=False)) == [(n // 2, "bd"[n > 3]) for n in range(16)]


@pytest.mark.slow
def test_found_segments_become_a_level_of_the_model(tmp_path, no_pictures):
    sizes = [policy(scale=scale).simulate(PLAN, 2, 8, seed=scale).to_frame() for scale in (5, 40)]
    days = pd.concat(
        one.assign(customer=f"{k}" + one.customer.astype(str)) for k, one in enumerate(sizes)
    )
    write_csv(days[["customer", "date", "days_left", "usage"]], tmp_path / "usage.csv")
    (tmp_path / "plans.csv").write_text("plan,fee,quota,price\nbasic,10,450,0.3\n")
    options = "--find-segments", "--method", "map", "--seed", 1, "--out", tmp_path
    assert run("fit", *data_in(tmp_path), *options) == 0
    assert bi.load(tmp_path / "fit.nc").model.by == ("segment", "customer")
    scales = pd.read_csv(tmp_path / "by_segment.csv")["scale"]
    assert scales.iloc[-1] > 3 * scales.iloc[0]
    assert len(pd.read_csv(tmp_path / "membership.csv")) == 16


def test_a_second_fit_replaces_the_first_though_nobody_reads_its_output(
    fitted, tmp_path, no_pictures, monkeypatch
):
    out = shutil.copytree(fitted, tmp_path / "out")
    before = {path.name: path.read_bytes() for path in out.iterdir()}
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        assert run("fit", *data_in(out), "--model", "pooled", "--method", "map", "--out", out) == 0
    unchanged = {path.name for path in out.iterdir() if path.read_bytes() == before[path.name]}
    assert unchanged == {"usage.csv", "plans.csv"}
    assert set(before) - {path.name for path in out.iterdir()} == {"by_customer.csv"}


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "bayes_irl", "fit", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--plans" in done.stdout
    assert "numpy" not in done.stderr


def test_simulate_then_fit_recovers_the_papers_eta(tmp_path, capsys, no_pictures):
    assert (
        run("simulate", "--out", tmp_path, "--customers", 20, "--set", "eta=0.3", "--seed", 1) == 0
    )
    files = tmp_path / "usage.csv", "--plans", tmp_path / "plans.csv", "--out", tmp_path
    assert run("fit", *files, "--model", "paper", "--method", "laplace", "--seed", 1) == 0
    eta = pd.read_csv(tmp_path / "summary.csv", index_col="parameter").loc["eta"]
    assert abs(eta["mean"] - 0.3) < 3 * eta.sd < 0.1
    assert "5,400 rows read" in capsys.readouterr().out
    assert (
        run("simulate", "--fit", tmp_path / "fit.nc", "--out", tmp_path / "again", "--cycles", 1)
        == 0
    )
    assert len(pd.read_csv(tmp_path / "again" / "usage.csv")) == 3000


@pytest.mark.slow
def test_the_demo_names_the_truly_best_proposal(tmp_path, capsys, no_pictures):
    assert run("demo", "--out", tmp_path) == 0
    said = capsys.readouterr().out
    truth = pd.Series(dict(re.findall(r"  (.+): (.\$[\d,]+), estimated", said)))
    truth = truth.str.replace("−", "-").str.replace("[$,]", "", regex=True).astype(float)
    table = pd.read_csv(tmp_path / "projection.csv", index_col="proposal").loc[truth.index]
    assert len(truth) == 4
    assert truth.between(table.revenue_change_lower, table.revenue_change_upper).all()
    assert f"Take “{truth.idxmax()}”." in said
    assert f"Take “{truth.idxmax()}”." in (tmp_path / "report.html").read_text("utf-8")


def test_one_command_gives_the_answer_first(fitted, tmp_path, capsys, no_pictures):
    (tmp_path / "new.csv").write_text("proposal,plan,fee,quota,price\nup,basic,11,450,0.3\n")
    options = "--proposals", tmp_path / "new.csv", "--currency", "€", "--months", 3, "--seed", 1
    assert run("fit", *data_in(fitted), *options, "--draws", 100, "--out", tmp_path) == 0
    said = capsys.readouterr().out
    assert said.splitlines()[2].startswith("Take “up”, if customers will not leave")
    assert said.index("+€36") < said.index("Warning:") < said.index("rows read")  # 12 × 3 × 1
    assert "fast_gain" not in said
    assert bi.load(tmp_path / "fit.nc").usage.currency == "€"
    assert pd.read_csv(tmp_path / "projection.csv").revenue_change[1] == pytest.approx(36)


def test_bad_proposals_stop_the_command_before_it_fits(fitted, tmp_path, capsys):
    (tmp_path / "new.csv").write_text("plan,fee,quota,price\nbasic,cheap,450,0.3\n")
    options = "--proposals", tmp_path / "new.csv", "--out", tmp_path / "out"
    assert run("fit", *data_in(fitted), *options) == 2
    said = capsys.readouterr()
    assert "new.csv, line 2" in said.err
    assert said.out == ""


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fit none.csv --plans none.csv --out out", "none.csv does not exist"),
        ("fit none.csv --plans none.csv --out out --model best", "neither a file nor a preset"),
        ("simulate --out file/inside", "not a writable folder"),
        ("simulate --out out --set eta=high", "needs a number"),
        ("simulate --out out --set beta=-1", "grows without bound"),
        ("simulate --out out --set eta=nan", "eta must be"),
        ("simulate --out out --set sensitivity=1", "A coefficient to set"),
        ("simulate --out out --fit file", "not a saved fit"),
    ],
)
def test_errors_are_one_plain_line(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    assert run(*words.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "out").exists()


def test_formulas_stay_text_in_spreadsheets(tmp_path):
    frame = pd.DataFrame({"=name": ["=1+1", "-x", "plain"], "n": [-1, 2, 3]})
    write_csv(frame, tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().split() == ["'=name,n", "'=1+1,-1", "'-x,2", "plain,3"]


@pytest.mark.slow
def test_water(public, no_pictures, tmp_path):
    files = public / "water/daily.csv", "--plans", public / "water/plans.csv", "--out", tmp_path
    options = "--column customer=user_key --column usage=litres --negative drop --method laplace"
    options += " --model pooled"
    assert run("fit", *files, *options.split()) == 0
    fit = bi.load(tmp_path / "fit.nc")
    assert fit.usage.to_frame().usage.sum() == 9_352_152
    assert fit.converged
    assert fit.diagnostics["price_response"] == "negative"


@pytest.mark.slow
def test_megaline(public, no_pictures, tmp_path):
    folder = public / "megaline"
    files = (
        folder / "sessions.csv",
        "--plans",
        folder / "plans.csv",
        "--customers",
        folder / "customers.csv",
    )
    options = "--column customer=user_id --column usage=mb_used --column date=session_date"
    assert (
        run(
            "fit",
            *files,
            *options.split(),
            "--missing",
            "zero",
            "--model",
            "pooled",
            "--method",
            "map",
            "--out",
            tmp_path,
        )
        == 0
    )
    fit = bi.load(tmp_path / "fit.nc")
    assert fit.usage.to_frame().usage.sum() == pytest.approx(38_440_763.71, abs=0.005)
    assert len(fit.usage) - fit.usage.account["days_filled"] == 49_033
    assert fit.usage.account["after_end"] == 2463
    assert fit.diagnostics["price_response"] == "negative"
