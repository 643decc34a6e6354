"""A cluster that has no workers, or whose workers are another user."""

import os
import stat
import tempfile
from pathlib import Path

import distributed
import pandas as pd
import pytest

import bayes_irl as bi
from bayes_irl.reading.partitions import workers
from tests.api.sized import DAYS, PLANS, fitted

LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}


def test_a_cluster_without_workers_is_not_waited_for_in_silence(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(workers, "PATIENCE", 0.1)
    monkeypatch.setattr(workers, "_ROLL_CALL", 0.05)
    DAYS.to_parquet(tmp_path / "usage.parquet")
    with (
        distributed.LocalCluster(n_workers=0, **LOCAL) as cluster,
        pytest.raises(bi.InputError, match="has no workers"),
    ):
        bi.read_usage(tmp_path / "usage.parquet", PLANS, scheduler=cluster.scheduler_address)
    assert "Waiting up to" in caplog.text


@pytest.mark.skipif(os.name != "posix" or os.getuid() != 0, reason="only root can change user")
def test_workers_may_be_another_user():
    fit = fitted("pooled")
    with (
        tempfile.TemporaryDirectory() as name,  # pytest's own folders are closed to other users
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **LOCAL) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        (folder := Path(name)).chmod(0o755)
        DAYS.to_parquet(folder / "usage.parquet")

        def run():
            usage = bi.read_usage(folder / "usage.parquet", PLANS, scheduler=client, workdir=folder)
            fit.apply(usage, folder / "out")
            return [stat.S_IMODE(scratch.stat().st_mode) for scratch in folder.glob("bayes-irl-*")]

        assert run() == [0o700]  # and the worker has imported all that it needs
        client.run(os.seteuid, 65534)
        try:
            assert 0o711 in run()
        finally:
            client.run(os.seteuid, 0)
        assert len(pd.read_parquet(folder / "out/customers")) == 16
        assert {path.stat().st_uid for path in (folder / "out").rglob("*")} == {0}
