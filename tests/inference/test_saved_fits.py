"""Saved fits and model files."""

import shutil
from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_irl as bi
from bayes_irl.api.fit import result_of
from bayes_irl.atomic import replacing
from tests.conftest import FIXTURES, FLAT, PAPER, PLAN

pytestmark = pytest.mark.pymc

MODELS = [
    bi.Model(),
    bi.Model(reference=PAPER.reference, penalty=bi.L2(0.1, center=PAPER.utility)),
    bi.Model(penalty=bi.L1(0.1), priors={"eta": (0.3, 0.1)}, without=["kappa"]),
    bi.Model(terms=["habit", bi.Term("chaleur_é", "idle", "°C / day")]),
]


@pytest.fixture(scope="module")
def awkward():
    plans = [PLAN, bi.Plan("東京/∞", 9, np.inf, np.inf)]
    frame = FLAT.simulate(plans, 3, 4, seed=1).to_frame().drop(columns="date")
    ids = {"c1": "007", "c2": "7", "c3": "NA", "c4": "東京"}
    frame = frame.assign(customer=frame.customer.map(ids), **{"°C / day": np.cos(frame.index)})
    listed = {"customer": ids.values(), "segment": ["a", "a", "b", None], "age": [1, 2, None, 4]}
    return bi.read_usage(frame, plans, customers=pd.DataFrame(listed))


def assert_same(one, other):
    for name in ("model", "method", "seed", "converged", "warnings", "diagnostics", "versions"):
        assert getattr(one, name) == getattr(other, name)
    for name, group in result_of(one).groups.items():
        xr.testing.assert_identical(group, result_of(other).groups[name])
    pd.testing.assert_frame_equal(one.usage.to_frame(), other.usage.to_frame())
    pd.testing.assert_frame_equal(one.usage.customers, other.usage.customers)
    assert (one.usage.plans, repr(one.usage), repr(one)) == (
        other.usage.plans,
        repr(other.usage),
        repr(other),
    )


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("method", ["map", "laplace", "nuts"])
def test_save_load_and_save_again(model, method, awkward, tmp_path):
    fit = model.fit(awkward, method, seed=1, draws=20, tune=40, chains=2, progress=False)
    fit.save(tmp_path / "fit.nc")
    bi.load(tmp_path / "fit.nc").save(tmp_path / "fit.nc")
    assert_same(fit, bi.load(tmp_path / "fit.nc"))
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("fit-format*.nc")), ids=lambda path: path.stem
)
def test_saved_fits_of_every_format_and_generation_open(path):
    fit = bi.load(path)
    saved = pd.read_csv(path.with_suffix(".csv"), index_col="parameter")
    pd.testing.assert_frame_equal(fit.summary().loc[saved.index, saved.columns], saved)
    assert len(fit.usage.to_frame()) == 360
    assert fit.idata.posterior["eta"].shape == (2, 20)


@pytest.fixture
def saved(usage, tmp_path):
    bi.Model().fit(usage, "laplace", seed=1).save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.mark.parametrize("kept", [0, 0.01, 0.5, 0.999])
def test_a_cut_off_file_is_refused(saved, kept):
    saved.write_bytes(saved.read_bytes()[: int(kept * saved.stat().st_size)])
    with pytest.raises(bi.InputError, match=r"fit\.nc is cut off"):
        bi.load(saved)


def test_damaged_draws_are_refused(saved):
    with h5py.File(saved) as file:
        at = file["posterior/eta"].id.get_chunk_info(0).byte_offset + 100
    content = bytearray(saved.read_bytes())
    content[at] ^= 1
    saved.write_bytes(content)
    with pytest.raises(bi.InputError, match="damaged"):
        bi.load(saved)


def test_foreign_newer_and_missing_files_are_refused(saved, tmp_path):
    xr.Dataset({"x": ("n", [1])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    shutil.copy(FIXTURES / "log_density.csv", tmp_path / "text.nc")
    with h5py.File(saved, "r+") as file:
        file.attrs["bayes_irl_format"] = 99
    expected = {
        "other": "not saved by",
        "text": "not a saved fit",
        "fit": "Upgrade",
        "no": "not a file",
    }
    for name, words in expected.items():
        with pytest.raises(bi.InputError, match=words):
            bi.load(tmp_path / f"{name}.nc")


def test_a_failed_write_leaves_the_old_file(saved):
    before = saved.read_bytes()
    with pytest.raises(bi.InputError, match="No space"), replacing(saved) as scratch:
        scratch.write_text("half")
        raise OSError(28, "No space left on device")
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize("model", MODELS)
def test_models_round_trip_through_toml(model, tmp_path):
    model.save(tmp_path / "model.toml")
    assert bi.Model.read(tmp_path / "model.toml") == model


def test_presets_and_the_first_model_format():
    assert bi.Model.read("pooled") == bi.Model()
    assert bi.Model.read("paper") == bi.Model(reference=PAPER.reference)
    expected = replace(
        MODELS[2], reference=PAPER.reference, terms=["habit", bi.Term("heat", "idle", "°C")]
    )
    assert bi.Model.read(FIXTURES / "model-format1.toml") == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("referense = 'flat'", "no setting 'referense'"),
        ("format = 2", "Upgrade"),
        ("reference = 'spliced'", "must be a table"),
        ("[reference]\nmu = 1", "incomplete.*'beta'"),
        ("[penalty]\nkind = 'L3'\nlam = 1", "L2, L1"),
        ("[penalty]\nkind = 'L2'\nlam = -1", "at least 0"),
        ("priors.zeta = [0, 1]", "got 'zeta'"),
        ("priors.eta = {mean = 0, sd = 0}", "must be positive"),
        ("terms = ['mu']", "standard term"),
        ("terms = [1]", "must be a table"),
        ("terms = [{name = 'x', on = 'top'}]", "slope, curvature"),
        ("without = ['beta']", "gamma, eta, kappa"),
        ("format = ", "line 1"),
    ],
)
def test_bad_model_files_are_explained(text, words, tmp_path):
    (tmp_path / "model.toml").write_text(text + "\n")
    with pytest.raises(bi.InputError, match=rf"model\.toml.*{words}"):
        bi.Model.read(tmp_path / "model.toml")


def test_a_saved_hierarchy_opens_and_predicts_as_it_did():
    fit = bi.load(FIXTURES / "hierarchy-format1.nc")
    saved = pd.read_csv(FIXTURES / "hierarchy-format1.csv", index_col="customer")
    found = fit.customers(saved.index)
    pd.testing.assert_frame_equal(found[found["seen"]], saved[saved["seen"]])
    # A newcomer is drawn afresh, and the release gave the mean of their draws, not the median.
    for name in ("mu", "beta", "eta", "scale"):
        lower, upper = saved.loc["new", [f"{name}_lower", f"{name}_upper"]]
        assert lower < found.loc["new", name] < upper
        assert found.loc["new", f"{name}_lower"] < saved.loc["new", name]
        assert saved.loc["new", name] < found.loc["new", f"{name}_upper"]
    assert fit.compare_plans(PLAN, draws=40, paths=8).usage.item() > 0


@pytest.mark.parametrize(
    ("text", "words"), [("", "sets nothing"), ('by = ""', "segment, customer")]
)
def test_an_empty_model_is_not_taken_for_the_default(tmp_path, text, words):
    (tmp_path / "model.toml").write_text(text)
    with pytest.raises(bi.InputError, match=words):
        bi.Model.read(tmp_path / "model.toml")


def test_a_saved_ledger_opens_and_bills_as_it_did():
    """It has seasons, a price that ends, gaps, a change of plan, a leaver and an idle customer."""
    fit = bi.load(FIXTURES / "ledger-format2.nc")
    saved = pd.read_csv(FIXTURES / "ledger-format2.csv")
    found = fit.usage.bills()[saved.columns]
    pd.testing.assert_frame_equal(found.drop(columns="usage"), saved.drop(columns="usage"))
    np.testing.assert_allclose(found.usage, saved.usage, rtol=0.1)
    assert fit.forecast().index.tolist() == ["c1", "c3", "c4"]


def test_saved_moves_and_leaving_open_as_they_were():
    fit = bi.load(FIXTURES / "choices-format2.nc")
    saved = pd.read_csv(FIXTURES / "choices-format2.csv", index_col=0)
    pd.testing.assert_frame_equal(fit.choices().summary()[saved.columns], saved)
    assert fit.project(months=2).left["today"] > 0


def test_a_fit_of_the_first_format_gets_a_ledger_from_its_days():
    usage = bi.load(FIXTURES / "real-format1.nc").usage
    totals = usage.to_frame().groupby(["customer", "cycle"]).usage.sum()
    np.testing.assert_allclose(usage.bills().recorded_usage, totals)


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("*/*.nc")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_every_preset_that_a_release_saved_opens_whole_and_answers(path, tmp_path):
    """Each folder has one commit's model files, fits to simulated customers, and summaries."""
    fit, saved = bi.load(path), pd.read_csv(path.with_suffix(".csv"), index_col=0)
    assert bi.Model.read(path.with_suffix(".toml")) == bi.Model.read(path.stem) == fit.model
    pd.testing.assert_frame_equal(fit.summary()[saved.columns], saved)
    table = fit.compare_plans(fit.usage.plans, draws=40, progress=False)
    assert table.paid.iloc[0] == pytest.approx(fit.usage.bills().bill.mean())
    assert fit.forecast(progress=False).usage.gt(0).all()
    assert len(fit.policy().simulate(fit.usage.plans, seed=1)) == 30
    applied = fit.apply(fit.usage, tmp_path, progress=False)["mean"]
    own = fit.customers().mean()
    name = "scale" if "scale" in own else "beta"
    assert applied[name] == pytest.approx(own[name], rel=0.1)
