"""Partitioned data, in threads and on a cluster of two processes, against data in memory."""

import errno
import gc
import os
import signal
import threading
import time
from dataclasses import replace

import dask.dataframe as dd
import distributed
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import bayes_irl as bi
from bayes_irl.cli import main
from bayes_irl.pricing import every_customer
from bayes_irl.reading.columns.plans import plans_table
from bayes_irl.reading.files import limits
from bayes_irl.reading.partitions import stored
from bayes_irl.usage import census
from tests.conftest import PLAN, SMALL
from tests.populations import differing, usage_of

PLANS = [PLAN, SMALL]
SEGMENTS = bi.Model(by="segment")
QUICK = {"draws": 40, "paths": 8}


@pytest.fixture(scope="module", autouse=True)
def small_parts():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(census, "PART_ROWS", 20_000)
        yield


@pytest.fixture(scope="module")
def rows():
    """Shuffled rows of 400 customers, with a segment that has only one of them."""
    frame = usage_of(differing(400, np.random.default_rng(1)), 1, 6, PLANS).to_frame()
    segment = np.select([frame.customer == "c007", frame.customer < "c150"], ["rare", "a"], "b")
    frame = frame.assign(segment=segment)[["customer", "date", "plan", "usage", "segment"]]
    return frame.sample(frac=0.99, random_state=1).reset_index(drop=True)


def scatter(rows, folder, files):
    folder.mkdir()
    for k, places in enumerate(np.array_split(np.arange(len(rows)), files)):
        rows.iloc[places].to_parquet(folder / f"{k}.parquet", row_group_size=5000)
    return folder


@pytest.fixture(scope="module")
def folder(rows, tmp_path_factory):
    return scatter(rows, tmp_path_factory.mktemp("data") / "usage", 7)


def results(usage, out):
    fit = SEGMENTS.fit(usage, "laplace", seed=1, draws=100)
    means = fit.apply(usage, out, PLANS, **QUICK)
    return [
        fit.segments(),
        fit.heterogeneity(permutations=99).table,
        means,
        pd.read_parquet(out / "plans"),
    ]


@pytest.fixture(scope="module")
def expected(rows, tmp_path_factory):
    return results(bi.read_usage(rows, PLANS), tmp_path_factory.mktemp("out"))


def assert_same(found, expected):
    for one, other in zip(found, expected, strict=True):
        assert_frame_equal(one, other, rtol=1e-4, atol=1e-9)


def in_order(frame):
    return frame.sort_values(["customer", "date"], ignore_index=True)


@pytest.mark.parametrize("files", [1, 13])
def test_any_partitioning_gives_the_results_in_memory(rows, expected, files, tmp_path):
    usage = bi.read_usage(scatter(rows, tmp_path / "usage", files), PLANS, scheduler="local")
    assert len(usage._states._numbers) == 4
    assert_same(results(usage, tmp_path / "out"), expected)


def test_states_and_accounts_are_those_in_memory(rows):
    listed = pd.DataFrame({"customer": [*rows.customer.unique(), "idle"], "end": None, "age": 30})
    listed["cycle_day"] = 1 + np.arange(len(listed)) % 31
    # Only one customer has the last days, and the others are filled up to them.
    some = rows[(rows.date < "2024-06-10") | (rows.customer == "c001")]
    options = {"customers": listed, "missing": "zero"}
    usage = bi.read_usage(dd.from_pandas(some, npartitions=5), PLANS, **options)
    whole = bi.read_usage(some, PLANS, **options)
    assert isinstance(usage, bi.PartitionedUsage)
    assert (usage.account, len(usage)) == (whole.account, len(whole))
    assert_frame_equal(in_order(usage.to_frame().compute()), whole.to_frame(), check_dtype=False)


def test_a_dask_frame_is_computed_once(rows, tmp_path):
    computed = []

    def partition(number):
        computed.append(number)
        return rows[number * 1000 : (number + 1) * 1000] if number else rows[:0]

    frame = dd.from_map(partition, range(3), meta=rows[:0])
    usage = bi.read_usage(frame, PLANS, missing="skip", workdir=tmp_path)
    assert (sorted(computed), usage.account["rows_read"]) == ([0, 1, 2], 2000)
    assert not any(tmp_path.glob("*/spilled"))
    bad = dd.from_pandas(rows[:2000].assign(usage=[1] * 1999 + [-5]), npartitions=2)
    with pytest.raises(bi.InputError, match="partition 1, index 1999: '-5'"):
        bi.read_usage(bad, PLANS)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.slow
def test_a_cluster_agrees_even_when_a_worker_is_killed(client, folder, expected, tmp_path):
    victim = min(client.run(os.getpid).values())

    def kill():
        while not any(tmp_path.glob("work/*/days-*")):  # midway through building the states
            time.sleep(0.002)
        os.kill(victim, signal.SIGKILL)

    threading.Thread(target=kill, daemon=True).start()
    usage = bi.read_usage(
        folder, PLANS, scheduler=client.scheduler.address, workdir=tmp_path / "work"
    )
    assert_same(results(usage, tmp_path / "out"), expected)
    assert victim not in client.run(os.getpid).values()


@pytest.fixture
def sampled(folder, monkeypatch):
    monkeypatch.setattr(stored, "SAMPLE", 120)
    return bi.read_usage(folder, PLANS, scheduler="local")


def test_a_lazy_frame_keeps_its_scratch_files(folder, rows, tmp_path):
    frame = bi.read_usage(folder, PLANS, scheduler="local", workdir=tmp_path).to_frame()
    usage = frame["usage"]
    del frame
    gc.collect()
    assert usage.sum().compute() == pytest.approx(rows["usage"].sum())
    del usage
    gc.collect()
    assert not any(tmp_path.iterdir())


@pytest.mark.slow
def test_a_saved_fit_keeps_a_stated_sample(sampled, expected, tmp_path):
    assert "rare" in sampled.sample.customers["segment"].tolist()
    fit = SEGMENTS.fit(sampled, "laplace", seed=1, draws=100)
    assert_same([fit.segments()], expected[:1])
    fit.save(tmp_path / "fit.nc")
    loaded = bi.load(tmp_path / "fit.nc")
    assert len(loaded.usage.customers) in (120, 121)
    assert f"{len(sampled):,} days" in repr(loaded)
    assert "of 400 customers" in loaded.heterogeneity(permutations=99).verdict
    table = loaded.compare_plans(PLANS, **QUICK)
    assert_frame_equal(table, fit.compare_plans(PLANS, **QUICK))
    # The sample's own cycles are replayed, with each segment weighted to its share of everyone.
    cycles = loaded.usage.bills().join(loaded.usage.customers.segment, on="customer")
    by_segment = cycles.groupby("segment").usage.mean()
    weighted = np.average(by_segment, weights=fit.segments().customers)
    assert table.rerated_usage.tolist() == pytest.approx([weighted] * 2)
    loaded.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(words in page for words in ("400 customers", "are kept with a fit", "compressed to"))


@pytest.mark.slow
def test_customers_estimated_in_parts_match_one_fit_of_them_all(sampled, rows, tmp_path):
    model = bi.Model(by="customer")
    fit = model.fit(sampled, "laplace", seed=1)
    assert "estimated from a random" in fit.warnings[-1]
    fit.apply(sampled, tmp_path / "out", PLANS, **QUICK)
    found = pd.read_parquet(tmp_path / "out/customers").set_index("customer").sort_index()
    whole = model.fit(bi.read_usage(rows, PLANS), "laplace", seed=1).customers()
    for name in ("scale", "eta"):
        sd = (whole[f"{name}_upper"] - whole[f"{name}_lower"]) / 3.92
        assert (abs(found[name] - whole[name]) / sd).mean() < 0.4
        width = (found[f"{name}_upper"] - found[f"{name}_lower"]) / 3.92
        assert (width / sd).median() == pytest.approx(1, abs=0.2)
    assert len(pd.read_parquet(tmp_path / "out/plans")) == 800


def test_terms_that_cannot_be_compressed_take_passes(sampled, rows):
    model = bi.Model(terms=["habit"])
    found, whole = (model.fit(u, "map") for u in (sampled, bi.read_usage(rows, PLANS)))
    assert_frame_equal(found.summary(), whole.summary())
    with pytest.raises(bi.InputError, match="Use the laplace method"):
        model.fit(sampled)


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
def test_an_interruption_or_a_full_disk_leaves_earlier_outputs(
    pooled, sampled, error, tmp_path, monkeypatch
):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    def write(frame, folder, number, original=every_customer.write_part):
        original(frame, folder, number)
        if number == 2:
            raise error

    pooled.apply(sampled, tmp_path / "out")
    before = contents()
    monkeypatch.setattr(every_customer, "write_part", write)
    with pytest.raises((KeyboardInterrupt, bi.InputError)):
        pooled.apply(sampled, tmp_path / "out", PLAN, **QUICK)
    assert contents() == before
    assert len(before) == 4


def test_errors_name_the_file_and_row_and_leave_no_scratch(rows, tmp_path):
    bad = rows.assign(usage=rows.usage.mask(rows.index == len(rows) - 1, -5))
    arguments = ["prepare", str(scatter(bad, tmp_path / "usage", 2)), "--scheduler", "local"]
    plans_table(PLANS).to_csv(tmp_path / "plans.csv", index=False)
    with pytest.raises(bi.InputError, match=rf"1\.parquet, row {len(rows) // 2}: '-5.0'"):
        bi.read_usage(tmp_path / "usage", PLANS, scheduler="local")
    arguments += ["--plans", str(tmp_path / "plans.csv"), "--workdir", str(tmp_path / "work")]
    assert main([*arguments, "--out", str(tmp_path / "out"), "--negative", "drop"]) == 0
    assert len(pd.read_parquet(tmp_path / "out/daily/days")) == len(rows) - 1
    assert not any((tmp_path / "work").iterdir())
    with pytest.raises(bi.InputError, match="needs Parquet files"):
        bi.read_usage(tmp_path / "plans.csv", PLANS, scheduler="local")


@pytest.mark.slow
def test_large_parquet_data_are_partitioned_unasked(folder, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(limits, "IN_MEMORY_PARQUET", 1000)
    monkeypatch.setattr(stored, "SAMPLE", 40)
    plans_table((*PLANS, replace(PLAN, name="new"))).to_csv(
        plans := tmp_path / "plans.csv", index=False
    )
    data, fit = [str(folder), "--plans", str(plans)], str(tmp_path / "fit.nc")
    options = ["--model", "pooled", "--method", "laplace", "--seed", "1"]
    assert main(["fit", *data, *options, "--out", str(tmp_path)]) == 0
    assert "customers are kept with a fit" in capsys.readouterr().out
    assert main(["apply", fit, *data, "--compare", str(plans), "--out", str(tmp_path / "all")]) == 0
    assert len(pd.read_parquet(tmp_path / "all/plans")) == 1200
