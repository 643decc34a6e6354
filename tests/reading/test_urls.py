"""URLs, against servers on this machine and fsspec's file system in memory."""

import io
import sys
import threading
import uuid
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import distributed
import fsspec
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from pyftpdlib.authorizers import DummyAuthorizer
from pyftpdlib.handlers import FTPHandler
from pyftpdlib.ioloop import IOLoop
from pyftpdlib.servers import FTPServer

import bayes_irl as bi
from bayes_irl.cli import main
from bayes_irl.reading.columns.plans import plans_table
from tests.api.sized import DAYS, PLANS, QUICK, fitted, read
from tests.reading.test_clusters import LOCAL


@pytest.fixture
def served(tmp_path, monkeypatch):
    """The folder that the servers show. Nothing may land in the working folder."""
    for name in ("served", "work"):
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "work")
    yield tmp_path / "served"
    assert not any((tmp_path / "work").iterdir())


@pytest.fixture
def ftp(served):
    users, done = DummyAuthorizer(), threading.Event()
    users.add_user("anna", "secret", str(served), perm="elradfmw")
    handler = type("Handler", (FTPHandler,), {"authorizer": users, "auth_failed_timeout": 0})
    server = FTPServer(("127.0.0.1", 0), handler, ioloop=IOLoop())

    def serve():
        while not done.is_set():
            server.serve_forever(timeout=0.01, blocking=False, handle_exit=False)
        server.close_all()

    address = f"ftp://anna:secret@127.0.0.1:{server.address[1]}"
    (thread := threading.Thread(target=serve)).start()
    yield address
    done.set()
    thread.join()


@pytest.fixture
def web(served):
    handler = partial(SimpleHTTPRequestHandler, directory=served)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture
def memory(served):
    yield f"memory://{uuid.uuid4().hex}"


@pytest.fixture(params=["ftp", "memory"])
def store(request):
    return request.getfixturevalue(request.param)


def put(url, content):
    with fsspec.open(url, "wb", skip_instance_cache=True) as file:
        file.write(content)


def get(url):
    with fsspec.open(url, skip_instance_cache=True) as file:
        return pd.read_parquet(file)


def assert_has(usage, days):
    found = usage.to_frame()
    found = found if isinstance(usage, bi.Usage) else found.compute()
    assert_frame_equal(found, read(days).to_frame(), check_dtype=False)


@pytest.mark.parametrize("scheduler", [None, "local"])
def test_a_folder_of_parts_is_read(store, scheduler):
    for plan, days in DAYS.groupby("plan"):
        put(f"{store}/usage/plan={plan}/0.parquet", days.drop(columns="plan").to_parquet())
    put(f"{store}/usage/_temporary/0.parquet", DAYS.to_parquet())
    put(f"{store}/usage/plans.csv", plans_table(PLANS).to_csv(index=False).encode())
    usage = bi.read_usage(f"{store}/usage/", f"{store}/usage/plans.csv", scheduler=scheduler)
    assert_has(usage, DAYS)
    assert "secret" not in repr(usage)


def test_a_clusters_workers_read_the_url_themselves(ftp, served):
    DAYS.to_parquet(served / "usage.parquet", row_group_size=500)
    with distributed.Client(n_workers=1, processes=False, protocol="tcp", **LOCAL) as client:
        assert_has(bi.read_usage(f"{ftp}/usage.parquet", PLANS, scheduler=client), DAYS)
        fitted("pooled").save(f"{ftp}/fit.nc")
    assert bi.load(served / "fit.nc").converged


@pytest.mark.parametrize("scheduler", [None, "local"])
@pytest.mark.parametrize(
    "chain", ["simplecache::{}/usage", "zip://usage::{}/all.zip", "zip://::{}/all.zip"]
)
def test_a_chain_of_urls_may_lead_to_a_folder(memory, chain, scheduler):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for plan, days in DAYS.groupby("plan"):
            name, content = f"usage/plan={plan}/000000_0", days.drop(columns="plan").to_parquet()
            put(f"{memory}/{name}", content)
            archive.writestr(name, content)
    put(f"{memory}/all.zip", packed.getvalue())
    assert_has(bi.read_usage(chain.format(memory), PLANS, scheduler=scheduler), DAYS)


@pytest.mark.parametrize("chain", ["", "simplecache::"])
def test_brackets_in_a_name_are_no_pattern(store, chain):
    fit, out = fitted("pooled"), f"{chain}{store}/run[1]"
    for _ in range(2):
        fit.model.save(f"{out}/model[a].toml")
        fit.apply(fit.usage, out)
    assert bi.Model.read(f"{out}/model[a].toml") == fit.model
    files, path = fsspec.url_to_fs(f"{store}/run[1]", skip_instance_cache=True)
    assert files.find(path) == [f"{path}/customers/part-00000.parquet", f"{path}/model[a].toml"]


def test_results_are_written_and_replaced(store):
    fit = fitted("pooled")
    for _ in range(2):
        fit.save(f"{store}/new/fit.nc")
    assert_frame_equal(bi.load(f"{store}/new/fit.nc").summary(), fit.summary())
    fit.model.save(f"{store}/model.toml")
    assert bi.Model.read(f"{store}/model.toml") == fit.model

    put(f"{store}/usage.parquet", DAYS.to_parquet())
    usage = bi.read_usage(f"{store}/usage.parquet", PLANS, unit="MB", scheduler="local")
    fit.apply(usage, f"{store}/out", PLANS, **QUICK)
    assert len(get(f"{store}/out/plans/part-00000.parquet")) == 32
    fit.apply(usage, f"{store}/out")
    files, path = fsspec.url_to_fs(f"{store}/out", skip_instance_cache=True)
    assert files.find(path) == [f"{path}/customers/part-00000.parquet"]
    put(f"{store}/out/plans/part-00000.parquet", DAYS.to_parquet())
    with pytest.raises(bi.InputError, match="is in the way"):
        fit.apply(usage, f"{store}/out")


def test_the_command_line_takes_urls(ftp, served, capsys):
    assert main(["simulate", "--customers=2", "--cycles=1", "--seed=1", "--out", f"{ftp}/in"]) == 0
    data = [f"{ftp}/in/usage.csv", "--plans", f"{ftp}/in/plans.csv"]
    assert main(["prepare", *data, "--out", f"{ftp}/out"]) == 0
    assert len(pd.read_csv(served / "out/daily.csv")) == 60
    assert main(["prepare", *data, "--out", ftp.replace("secret", "secret2")]) == 2
    assert "secret" not in "".join(capsys.readouterr()) + (served / "out/rows.csv").read_text()


def test_a_web_server_is_read_but_not_written(web, served):
    DAYS.to_csv(served / "usage.csv.gz", index=False)
    DAYS.to_parquet(served / "usage.parquet")
    for name in ("usage.csv.gz?signature=secret", "usage.parquet"):
        assert_has(usage := bi.read_usage(f"{web}/{name}", PLANS), DAYS)
        assert "secret" not in repr(usage)
    DAYS.assign(usage=-1).to_csv(served / "bad.csv", index=False)
    with pytest.raises(bi.InputError, match=f"^{web}/bad.csv, line 2"):
        bi.read_usage(f"{web}/bad.csv", PLANS)
    with pytest.raises(bi.InputError, match=f"^{web}/none.csv does not exist"):
        bi.read_usage(f"{web}/none.csv", PLANS)
    with pytest.raises(bi.InputError, match="can only be read"):
        fitted("pooled").save(f"{web}/fit.nc")


def test_a_url_that_cannot_be_used_is_refused(memory, served, monkeypatch):
    fit = fitted("pooled")
    with pytest.raises(bi.InputError, match="has lost a slash"):
        fit.save(Path(memory) / "fit.nc")
    put(f"{memory}/usage.parquet", DAYS.to_parquet())
    with pytest.raises(bi.InputError, match="need a disk"):
        bi.read_usage(f"{memory}/usage.parquet", PLANS, scheduler="local", workdir=memory)
    monkeypatch.setitem(sys.modules, "fsspec", None)
    for call in (fit.save, bi.load, bi.read_plans, partial(fit.apply, fit.usage)):
        with pytest.raises(bi.InputError, match=r'pip install ".\[remote\]"'):
            call(f"{memory}/a")
    fit.save((served / "a b.nc").as_uri())
    assert (served / "a b.nc").is_file()
