"""The command line, on simulated and on public data."""

import subprocess
import sys

import pandas as pd
import pytest

import bayes_irl as bi
from bayes_irl.cli import main
from bayes_irl.reading.files.export import write_csv


def run(*words):
    return main([str(word) for word in words])


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "bayes_irl", "fit", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--plans" in done.stdout
    assert "numpy" not in done.stderr


def test_simulate_then_fit_recovers_eta(tmp_path, capsys):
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
def test_demo(tmp_path):
    assert run("demo", "--out", tmp_path) == 0
    assert bi.load(tmp_path / "fit.nc").converged


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fit none.csv --plans none.csv --out out", "none.csv does not exist"),
        ("fit none.csv --plans none.csv --out out --model best", "neither a file nor a preset"),
        ("simulate --out file/inside", "not a writable folder"),
        ("simulate --out out --set eta=high", "needs a number"),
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
def test_water(public, tmp_path):
    files = public / "water/daily.csv", "--plans", public / "water/plans.csv", "--out", tmp_path
    options = "--column customer=user_key --column usage=litres --negative drop --method laplace"
    assert run("fit", *files, *options.split()) == 0
    fit = bi.load(tmp_path / "fit.nc")
    assert fit.usage.to_frame().usage.sum() == 9_352_152
    assert fit.converged
    assert fit.diagnostics["price_response"] == "negative"


@pytest.mark.slow
def test_megaline(public, tmp_path):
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
