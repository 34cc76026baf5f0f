import json
import os
import shutil
import sqlite3
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rck_alloc as ra
from rck_alloc.extension.registry import registry
from rck_alloc.trading.account import parts
from tests.extension.test_plugins import Creeping
from tests.support import ROOT, files_in, prices_of
from tests.trading.broker import assert_same_account

FORMAT_1 = ROOT / "tests" / "fixtures" / "account-format-1"
FORMAT_2 = ROOT / "tests" / "fixtures" / "account-format-2"
STEPS = np.arange(40)[:, None] * np.arange(1, 4)
PRICES = prices_of(
    **dict(zip(["KO", "=1+1", "0700"], (100 + STEPS + 4 * np.sin(STEPS)).T, strict=True))
)
PRICES.iloc[24, 1] = np.nan
DAILY = {"window": 1, "rebalance": 1, "cash": 1e4}


def awkward_account(folder):
    """Every part of the format. The fixture of format 1 was saved from this."""
    rate = pd.Series([0.01, 0.03], PRICES.index[[0, 39]])
    options = {"window": 10, "rebalance": 3, "lag": 2, "cash_rate": rate, "calendar": "XNYS"}
    options |= {"lot_size": {"0700": 0.5}, "limits": ra.Limits(max_weight={"*": 0.3})}
    account = ra.open_account(folder, PRICES[:20], "guarded-rck", cash=5e4, **options)
    account.update(PRICES[:24], flow=-1000)
    account.update(PRICES[:26], {"KO": 70, "0700": 30.5, "cash": 36_500}, flow=500)
    return account


def test_format_1_opens_whole_and_goes_on():
    saved, fresh = ra.load_account(shutil.copytree(FORMAT_1, "saved")), awkward_account("fresh")
    for bars in (26, 27, 40):
        ours, theirs = saved.update(PRICES[:bars]), fresh.update(PRICES[:bars])
        pd.testing.assert_frame_equal(ours.orders, theirs.orders)
        for name in ("bars", "targets", "weights", "traded"):
            tables = (getattr(account.result(), name) for account in (saved, fresh))
            pd.testing.assert_frame_equal(*tables)
    assert {"deposit", "withdrawal", "gap", "order missed"} <= set(saved.result().events.kind)


def test_format_1_is_unchanged_by_reading_and_kept_by_the_first_write(cli):
    folder = Path(shutil.copytree(FORMAT_1, "a"))
    before = files_in(folder)
    account = ra.load_account(folder)
    record = account.result().bars
    account.update(PRICES, dry_run=True)
    assert [cli("account", name, folder)[0] for name in ("status", "journal")] == [0, 0]
    assert files_in(folder) == before

    account.update(PRICES[:30])
    before["account-format-1.json"] = before.pop("account.json")
    assert before.items() <= files_in(folder).items()
    assert json.loads((folder / "account.json").read_text())["format_version"] == 2
    pd.testing.assert_frame_equal(account.result().bars[: len(record)], record)


def test_a_migrated_account_can_be_corrected_from_its_last_old_date_on():
    saved, fresh = ra.load_account(shutil.copytree(FORMAT_1, "saved")), awkward_account("fresh")
    for account in (saved, fresh):
        account.update(PRICES[:30])
        account.record_holdings({"KO": 75, "0700": 30.5, "cash": 35_900}, PRICES.index[25])
    assert_same_account(saved, fresh)
    with pytest.raises(ra.InputError, match="was kept in format 1"):
        saved.record_flow(100, PRICES.index[24])


def eventful_account(folder):
    """An entry of each kind that runs no own code. The fixture of format 2 was saved from this."""
    account = awkward_account(folder)
    account.record_flow(300, PRICES.index[22])
    account.undo()
    account.change(alpha=0.8, cost_bps=10)
    account.record_rename("=1+1", "NEW")
    account.record_split("KO", 2, PRICES.index[24])
    account.update(PRICES[:29], {"KO": 70, "0700": 30.5, "cash": 30_000})
    account.record_cash_out("0700", 190.0, PRICES.index[27])
    account.accept()
    account.plan_withdrawal(2000)
    return account


@pytest.mark.filterwarnings("ignore::rck_alloc.RckWarning")
def test_format_2_opens_whole_and_goes_on():
    saved, fresh = ra.load_account(shutil.copytree(FORMAT_2, "saved")), eventful_account("fresh")
    journals = [account.journal().drop(columns="recorded") for account in (saved, fresh)]
    # An entry keeps the words that it was saved with.
    journals[1]["detail"] = journals[1]["detail"].str.replace("Closing prices", "Closes")
    pd.testing.assert_frame_equal(*journals)
    assert_same_account(saved, fresh)
    for account in (saved, fresh):
        account.update(PRICES[:35])
    assert_same_account(saved, fresh)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("UPDATE entries SET facts = replace(facts, '-1000', '-100')", "was changed after"),
        ("DELETE FROM entries WHERE id = 3", "an entry is missing"),
        ("DROP TABLE outcomes", "its tables were changed"),
    ],
)
def test_a_journal_that_was_edited_is_refused(change, cause):
    shutil.copytree(FORMAT_2, "a")
    with closing(sqlite3.connect("a/journal.sqlite", isolation_level=None)) as database:
        database.execute(change)
    with pytest.raises(ra.InputError, match=f"{cause}.*Restore it from a backup"):
        ra.load_account("a")


@pytest.mark.parametrize("damage", ["gone", "cut short", "one byte", "out of date"])
def test_the_cache_can_come_to_any_harm(damage):
    harmed, whole = awkward_account("harmed"), awkward_account("whole")
    cache = Path("harmed/cache.bin")
    earlier = cache.read_bytes()
    for account in (harmed, whole):
        account.update(PRICES[:30], flow=800)
    latest = cache.read_bytes()
    cache.unlink()
    contents = {
        "cut short": latest[: len(latest) // 2],
        "one byte": latest[:-1] + bytes([latest[-1] ^ 1]),
        "out of date": earlier,
    }
    if damage in contents:
        cache.write_bytes(contents[damage])
    for account in (harmed, whole):
        account.update(PRICES)
    assert_same_account(harmed, whole)


def test_an_altered_or_newer_account_is_refused():
    folder = Path(shutil.copytree(FORMAT_1, "a"))
    table = next(folder.rglob("line-bars.csv"))
    table.write_bytes(table.read_bytes().replace(b"1.0", b"1.1", 1))
    with pytest.raises(ra.InputError, match="was changed"):
        ra.load_account(folder)
    manifest = json.loads((folder / "account.json").read_text())
    (folder / "account.json").write_text(json.dumps(manifest | {"format_version": 99}))
    with pytest.raises(ra.InputError, match="Upgrade"):
        ra.load_account(folder)


# It compiles once, and then each of its children deposits until it is killed.
KILLED = """
import os, random, signal, time, pandas as pd, rck_alloc as ra
prices, account = pd.read_csv("p.csv", index_col=0, parse_dates=True), ra.load_account("a")
account.update(prices[:6], dry_run=True)
moments = random.Random(0)
for attempt in range(12):
    if (child := os.fork()) == 0:
        while True:
            bars = prices.index.get_loc(account.today.date) + 2
            account.update(prices[:bars], flow=100)
            with open("confirmed", "a") as file:
                file.write("x")
    deadline = time.monotonic() + 60  # On a busy machine, no update ends within 0.2 seconds.
    while attempt == 6 and not os.path.exists("confirmed") and time.monotonic() < deadline:
        time.sleep(0.01)
    time.sleep(moments.uniform(0.02, 0.2))
    os.kill(child, signal.SIGKILL)
    os.waitpid(child, 0)
"""


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot fork.")
def test_updates_that_are_killed_at_random_moments_lose_nothing():
    prices = prices_of(A=[1] * 400)
    prices.to_csv("p.csv")
    account = ra.open_account("a", prices[:5], "equal-weight", cost_bps=0, **DAILY)
    subprocess.run([sys.executable, "-c", KILLED], check=True)
    flows = account.result().bars.flow[1:]
    assert len(flows) >= len(Path("confirmed").read_text()) > 0
    assert flows.tolist() == pytest.approx([100] * len(flows))  # No update is there in part.
    assert account.update(prices).balance == pytest.approx(1e4 + 100 * len(flows))


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such limit.")
@pytest.mark.parametrize("saved", [None, FORMAT_1], ids=["format 2", "format 1"])
def test_a_full_disk_loses_nothing(saved):
    import resource

    account = ra.load_account(shutil.copytree(saved, "a")) if saved else awkward_account("a")
    before = account.result().bars
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    # Python ignores the limit's signal, so a write fails as on a full disk.
    for largest_file in (100, 9000):
        resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, limits[1]))
        try:
            with pytest.raises(ra.InputError, match=r"Cannot write.*free space"):
                account.update(PRICES, flow=700)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        pd.testing.assert_frame_equal(account.result().bars, before)
    account.update(PRICES, {"KO": 70, "0700": 30.5, "cash": 37_200}, flow=700)
    assert account.journal().amount.iloc[-1] == 700


def test_updates_at_the_same_moment_take_turns():
    account = ra.open_account("a", PRICES[:5] * 0 + 1, "equal-weight", cost_bps=0, **DAILY)

    def work(flow):
        return account.update(PRICES[:8] * 0 + 1, flow=flow) if flow else account.result()

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(work, [100, 0, 200, 100, 0, 400, 0, 0]))
    assert account.today.balance == pytest.approx(10_700)


def targets_after(account, *counts):
    return [account.update(PRICES[:count]).targets.KO for count in counts]


class Locking(Creeping):
    def __call__(self, context):
        self.lock = threading.Lock()
        return super().__call__(context)


def test_state_that_cannot_be_stored_is_rebuilt_from_the_past_decisions():
    account = ra.open_account("a", PRICES[:2], Locking, **DAILY)
    assert targets_after(account, 3, 6) == pytest.approx([0.02, 0.05])


def test_code_from_another_python_is_rebuilt_by_name_and_never_run_for_a_report(monkeypatch):
    account = ra.open_account("a", PRICES[:2], Creeping, step=0.1, **DAILY)
    account.update(PRICES[:3])
    monkeypatch.setattr(parts, "PYTHON", "4.0")
    monkeypatch.setattr(parts.Memory.__new__, "__defaults__", (None, "4.0"))
    Path("a/cache.bin").unlink()
    assert len(account.result().targets) == 2
    with pytest.raises(ra.InputError, match=r"Python 3\..*Register it"):
        account.update(PRICES[:4])
    ra.allocator(Creeping)
    assert targets_after(account, 4, 5) == pytest.approx([0.3, 0.4])


PLUGIN = """
import rck_alloc as ra
calls = []
@ra.allocator
def mine(context):
    calls.append(1)
    return {"KO": 0.1 * len(calls)}
"""


def test_a_plugin_file_keeps_its_state_and_may_be_edited(cli):
    def run(*arguments, bars):
        registry.cache_clear()  # as in a new process
        PRICES[:bars].to_csv("p.csv")
        found = json.loads(cli("account", *arguments, "--json")[1])
        return found["targets"]["KO"], " ".join(found["notices"])

    Path("mine.py").write_text(PLUGIN)
    options = "--plugin mine.py -a mine --window 1 --rebalance 1 --cash 1e4"
    run("open", "a", "p.csv", *options.split(), bars=2)
    assert run("update", "a", bars=3) == (0.2, "")
    Path("mine.py").write_text(PLUGIN.replace("0.1", "0.25"))
    target, told = run("update", "a", bars=4)
    assert (target, "has been edited" in told, "2 of them differently" in told) == (
        0.75,
        True,
        True,
    )
    Path("mine.py").unlink()
    assert run("update", "a", bars=5) == (1.0, "")
