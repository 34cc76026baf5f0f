"""Workers and checkpoints must answer for the code and the data of now."""

import importlib
import subprocess
import sys
import sysconfig
import time
import types
from pathlib import Path

import pandas as pd
import pytest
from distributed import Client, LocalCluster

import rck_alloc as ra
from rck_alloc.studies import cluster as on_dask
from rck_alloc.studies.identity import fingerprint


@pytest.fixture
def prices(sample):
    return sample.loc["2021":, ["AAPL", "KO"]]


@pytest.fixture
def cluster():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, **options) as running:
        yield running


@pytest.mark.parametrize(
    "body", ["return {'KO': SHARE}", "import edited; return {'KO': edited.SHARE}"]
)
def test_workers_run_a_module_as_reloaded(prices, monkeypatch, tmp_path, body):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "edited", raising=False)
    for share in (1, 0.25):
        Path("edited.py").write_text(f"SHARE = {share}\ndef mine(context):\n    {body}\n")
        module = importlib.reload(importlib.import_module("edited"))
        here, there = (ra.stress(prices, module.mine, histories=2, workers=n) for n in (1, 2))
        assert there.histories.equals(here.histories)


def test_a_tables_dates_are_part_of_the_checkpoint(prices):
    def lookup(context, table=None):
        return table[: context.date].iloc[-1]

    def swept(second):
        table = pd.DataFrame({"KO": [0.1, 0.9]}, pd.to_datetime(["2020-01-01", second]))
        return ra.sweep(prices, lookup, {"lag": [1]}, table=table, checkpoint="cells").cells

    assert not swept("2022-03-01").equals(swept("2022-09-01"))


def test_a_package_installed_on_windows_is_not_followed(monkeypatch):
    module = types.ModuleType("installed")
    module.__file__ = r"C:\Users\a\venv\Lib\site-packages\installed.py"
    monkeypatch.setitem(sys.modules, "installed", module)
    exec("STATE = object()\ndef helper(): return STATE", vars(module))
    before, module.STATE = fingerprint(module.helper), object()
    assert fingerprint(module.helper) == before


LINKED_LIBRARY = """
import sysconfig, threading
named = sysconfig.get_path
sysconfig.get_path = lambda name, **k: LINK if name == "stdlib" else named(name, **k)
import rck_alloc as ra
def mine(context):
    return {"KO": 0.25 if threading.current_thread() else 0}
ra.stress(ra.sample_prices()["2021":], mine, histories=2, workers=2)
"""


def test_a_standard_library_behind_a_link_is_not_the_users_code():
    link = Path("library").absolute()
    link.symlink_to(sysconfig.get_path("stdlib"))
    program = LINKED_LIBRARY.replace("LINK", repr(str(link)))
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_systems_file_among_the_cells(cli):
    Path("run/cells").mkdir(parents=True)
    Path("run/cells/.DS_Store").touch()
    options = ["-a", "equal-weight", "--histories", 2, "--workers", 1, "--start", "2022"]
    assert cli("stress", *options, "--out", "run")[0] == 0


def test_a_worker_with_another_version(prices, cluster):
    with Client(cluster, set_as_default=False) as client:
        client.run(lambda: setattr(__import__("rck_alloc"), "__version__", "0.0.1"))
    with pytest.raises(ra.InputError, match=r"another version of rck-alloc: 0\.0\.1"):
        ra.stress(prices, "equal-weight", histories=2, scheduler=cluster.scheduler_address)


@pytest.mark.parametrize("cause", ["no workers", "was lost"])
def test_a_cluster_that_goes_away(prices, cluster, monkeypatch, cause):
    monkeypatch.setattr(on_dask, "IDLE_SECONDS", 2)
    monkeypatch.setattr(on_dask, "CONNECT_SECONDS", 2)

    def stop(label, done, total):
        if done == 2:
            cluster.scale(0) if cause == "no workers" else cluster.close()
        if done <= 2:  # so that cells finish, and are then lost before they are fetched
            time.sleep(1)

    with pytest.raises(ra.InputError, match=cause):
        ra.stress(prices, "rck", histories=5000, scheduler=cluster.scheduler_address, progress=stop)
