"""Where files go: permissions, other people's files, ~, and a home that cannot be written."""

import json
import math
import os
import stat
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import bayes_irl as bi
from bayes_irl import caches
from bayes_irl.api.fit import result_of
from bayes_irl.atomic import replacing
from bayes_irl.cli import main
from bayes_irl.inference import saved_fits
from tests.api.sized import DAYS, PLANS, QUICK, fitted
from tests.conftest import FLAT, ROOT

pytestmark = pytest.mark.pymc


@pytest.fixture
def fit():
    return fitted("pooled")


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def names(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*"))


@pytest.mark.parametrize("permissions", [0o600, 0o640, 0o400])
def test_a_replaced_file_keeps_its_permissions(permissions, tmp_path):
    (path := tmp_path / "fit.nc").write_text("old")
    path.chmod(permissions)
    with replacing(path) as scratch:
        assert mode(scratch) == 0o600
        scratch.write_text("new")
    assert (mode(path), path.read_text()) == (permissions, "new")


def test_only_an_ordinary_file_is_replaced(fit, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(bi.InputError, match="not an ordinary file"):
        fit.save(tmp_path / "pipe")
    assert (tmp_path / "pipe").is_fifo()


def test_apply_replaces_its_own_parts_and_nothing_else(fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit.apply(fit.usage, ".", PLANS, **QUICK)
    strays = [".DS_Store", "customers/.DS_Store", "notes.txt", "plans/_SUCCESS"]
    for name in strays:
        Path(name).write_text("mine")
    part = Path("customers/part-00000.parquet")
    part.chmod(0o600)
    part.parent.chmod(0o700)
    fit.apply(fit.usage, ".")
    assert names(Path.cwd()) == sorted([*strays, "customers", "plans", part.as_posix()])
    assert (mode(part), mode(part.parent)) == (0o600, 0o700)
    assert len(pd.read_parquet("customers")) == 16


@pytest.mark.parametrize(
    "name", ["customers", "customers/part-00000.parquet", "plans/old/a.parquet"]
)
def test_apply_refuses_where_someone_elses_file_is_in_the_way(name, fit, tmp_path):
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    DAYS.to_parquet(tmp_path / name)
    before = names(tmp_path)
    with pytest.raises(bi.InputError, match="is in the way"):
        fit.apply(fit.usage, tmp_path)
    assert names(tmp_path) == before


@pytest.mark.parametrize("failing", range(4))
def test_an_interrupted_exchange_of_folders_is_undone(failing, fit, tmp_path, monkeypatch):
    def contents():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    def rename(source, target, count=iter(range(99)), original=Path.rename):  # noqa: B008
        if next(count) == failing:
            raise KeyboardInterrupt
        return original(source, target)

    fit.apply(fit.usage, tmp_path, PLANS, **QUICK)
    before = contents()
    monkeypatch.setattr(Path, "rename", rename)
    with pytest.raises(KeyboardInterrupt):
        fit.apply(fit.usage, tmp_path, PLANS[0], **QUICK)
    assert contents() == before


def test_a_tilde_is_the_home_folder(fit, tmp_path, monkeypatch):
    for name in ("home", "work"):
        (tmp_path / name).mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path / "work")
    fit.save("~/fit.nc")
    fit.model.save(Path("~/model.toml"))
    assert bi.load("~/fit.nc").model == bi.Model.read("~/model.toml")
    assert main(["simulate", "--customers=2", "--cycles=1", "--seed=1", "--out=~/data"]) == 0
    bi.read_usage("~/data/usage.csv", "~/data/plans.csv").to_frame().to_parquet("~/days.parquet")
    usage = bi.read_usage("~/days.parquet", "~/data/plans.csv", scheduler="local", workdir="~/w")
    fit.apply(usage, "~/scores")
    assert names(tmp_path / "work") == []
    assert len(pd.read_parquet(tmp_path / "home/scores/customers")) == 2


def test_a_saved_fit_holds_only_standard_json(tmp_path):
    plans = [bi.Plan("Infinity", 9, math.inf, 0), bi.Plan('"NaN"', 9, 400, math.inf)]
    result = result_of(bi.Model().fit(FLAT.simulate(plans, 2, 4, seed=1), "map"))
    odd = {**result.diagnostics, "odd": [math.nan, -math.inf]}
    saved_fits.write(replace(result, diagnostics=odd), tmp_path / "fit.nc")
    with xr.open_datatree(tmp_path / "fit.nc", engine="h5netcdf") as tree:
        json.loads(tree.attrs["bayes_irl"], parse_constant=pytest.fail)
    loaded = bi.load(tmp_path / "fit.nc")
    assert list(loaded.usage.plans) == plans
    assert loaded.diagnostics["odd"] == pytest.approx(odd["odd"], nan_ok=True)


def test_the_libraries_have_somewhere_to_cache_without_a_home(tmp_path):
    for name in ("home", "__pycache__"):  # no user can make a folder where a file is
        (tmp_path / name).touch()
    (tmp_path / "script.py").write_text(
        "import bayes_irl, numba, pymc\nprint(numba.njit(cache=True)(lambda: 7)())"
    )
    own = {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path), "PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, env=own, capture_output=True, text=True
    )
    assert done.stdout == "7\n", done.stderr
    (folder,) = tmp_path.glob("bayes-irl-cache-*")
    assert mode(folder) == 0o700
    assert any(folder.rglob("*.nbi"))


def test_a_cache_that_others_could_write_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    first = caches._private_folder()
    assert caches._private_folder() == first
    first.chmod(0o777)
    assert caches._private_folder() != first
