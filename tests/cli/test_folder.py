"""A folder describes one run of a command, and only that command's own files are removed."""

import threading

import pandas as pd
import pytest

import bayes_irl as bi
from bayes_irl.cli import folder as folder_module
from bayes_irl.cli.folder import results_in
from bayes_irl.locations import located
from bayes_irl.writing.parts import replacing_parts, write_part

OLD, NEW = pd.DataFrame({"run": [1]}), pd.DataFrame({"run": [2]})
FIRST = ("summary.csv", "by_customer.csv", "report.html")


@pytest.fixture
def out(tmp_path):
    with results_in(tmp_path, "fit") as results:
        results.write(dict.fromkeys(FIRST[:2], OLD))
        results.write({FIRST[2]: OLD})
    return tmp_path


def runs(folder):
    return {path.name: path.read_text().split()[-1] for path in folder.glob("[!.]*")}


def again(out, inputs=()):
    with results_in(out, "fit", inputs) as results:
        results.write({"summary.csv": NEW})


def test_an_interrupted_run_leaves_nothing_of_the_one_before(out, capsys):
    with pytest.raises(KeyboardInterrupt), results_in(out, "fit") as results:
        results.write({"summary.csv": NEW})
        raise KeyboardInterrupt
    assert runs(out) == {"summary.csv": "2"}
    assert capsys.readouterr().err == ""


def test_a_run_that_cannot_write_leaves_the_one_before_whole(out):
    def full(path):
        raise OSError("No space left on device")

    with pytest.raises(bi.InputError, match=r"fit\.nc"), results_in(out, "fit") as results:
        results.write({"summary.csv": NEW, "fit.nc": full})
    assert runs(out) == dict.fromkeys(FIRST, "1")
    assert len(list(out.iterdir())) == 4


def test_a_file_that_is_edited_foreign_or_read_stays_and_is_named(out, capsys):
    (out / "report.html").write_text("edited")
    (out / "set_apart.csv").write_text("foreign")
    again(out, {out / "by_customer.csv"})
    kept = {"by_customer.csv": "1", "report.html": "edited", "set_apart.csv": "foreign"}
    assert runs(out) == {"summary.csv": "2", **kept}
    assert "report.html, by_customer.csv, set_apart.csv." in capsys.readouterr().err


@pytest.mark.parametrize("text", ["", "[1]", '{"by_customer.csv": 3}'])
def test_a_damaged_list_removes_nothing(out, text, capsys):
    (out / ".bayes-irl-fit.json").write_text(text)
    again(out)
    assert set(runs(out)) == set(FIRST)
    assert "by_customer.csv" in capsys.readouterr().err


def test_an_earlier_runs_parquet_goes_too(out):
    with replacing_parts(out / "by_customer", ["customers"]) as folder:
        write_part(OLD, folder / "customers", 0)
    again(out)
    assert runs(out) == {"summary.csv": "2"}


def test_the_same_holds_in_a_store(tmp_path):
    out = located(f"memory://{tmp_path.name}")
    with results_in(out, "fit") as results:
        results.write(dict.fromkeys(FIRST, OLD))
    again(out)
    with out.opened() as (store, path):
        assert [name.rpartition("/")[2] for name in store.glob(f"{path}/[!.]*")] == ["summary.csv"]


def test_a_new_fit_removes_the_answers_of_the_last_and_names_its_designs(out, capsys):
    earlier = {"forecast": "forecast.csv", "design-trial": "trial.json", "bills": "bills.csv"}
    for command, name in earlier.items():
        with results_in(out, command) as results:
            results.write({name: OLD})
    again(out)
    assert runs(out) == {"summary.csv": "2", "trial.json": "1", "bills.csv": "1"}
    assert capsys.readouterr().err.endswith(": trial.json.\n")


def test_two_runs_at_once_take_turns(tmp_path, monkeypatch):
    is_waiting = threading.Event()
    monkeypatch.setattr(folder_module, "_say", lambda text: is_waiting.set())
    second = threading.Thread(target=again, args=[tmp_path])
    with results_in(tmp_path, "fit") as results:
        results.write({"summary.csv": OLD})
        second.start()
        assert is_waiting.wait(30)
        results.write({"report.html": OLD})
    second.join()
    assert runs(tmp_path) == {"summary.csv": "2"}


def test_in_a_store_the_run_that_is_overtaken_stops(tmp_path):
    out = located(f"memory://{tmp_path.name}")
    with pytest.raises(bi.InputError, match="Another run"), results_in(out, "fit") as results:
        results.write({"summary.csv": OLD})
        again(out)
        results.write({"report.html": OLD})
