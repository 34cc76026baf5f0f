"""A folder opens whole, in its old or its new state, whichever file operation fails."""

import builtins
import errno
import io
import os
import shutil
import stat
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

import pytest

import rck_alloc as ra
from tests.storage.test_accounts import DAILY, PRICES

OPERATIONS = {
    os: [
        *("open", "stat", "lstat", "listdir", "scandir", "mkdir"),
        *("chmod", "fsync", "replace", "rename", "unlink", "rmdir"),
    ],
    io: ["open"],
    builtins: ["open"],
}


@contextmanager
def watched(folder, before):
    """Call `before(name, *paths)` ahead of each file operation in the folder."""
    inside = str(Path(folder).absolute())

    def watching(name, real):
        def operation(path, *others, **options):
            named = isinstance(path, str | os.PathLike) and options.get("dir_fd") is None
            if not named or os.path.abspath(path).startswith(inside):
                before(name, path, *others[:1] * (name == "replace"))
            return real(path, *others, **options)

        return operation

    with pytest.MonkeyPatch.context() as patch:
        for module, names in OPERATIONS.items():
            for name in names:
                patch.setattr(module, name, watching(name, getattr(module, name)))
        yield


def denied(*_):
    raise PermissionError(errno.EACCES, "Permission denied")


def outcomes_of_each_failure(folder, write, state, lasting):
    """For each operation of `write` that fails: whether it returned, and the state after it.

    A `lasting` failure takes all later operations with it, as when a drive goes away.
    """
    shutil.copytree(folder, "original")
    for failing in count():
        calls = []

        def fail(*call, failing=failing, calls=calls):
            calls.append(call)
            if len(calls) - 1 == failing or (lasting and len(calls) > failing):
                raise OSError(errno.EIO, "Input/output error") if lasting else denied()

        returned = False
        with watched(folder, fail), suppress(ra.InputError):
            write()
            returned = True
        if len(calls) <= failing:
            assert returned
            return
        yield returned, state()
        shutil.rmtree(folder)
        shutil.copytree("original", folder)


def run_named(name):
    return ra.backtest(PRICES[:6], "equal-weight", name=name, window=1, rebalance=1)


@pytest.fixture
def quick_reports(monkeypatch):
    """Drawing a report takes far longer than saving it."""
    head = run_named("any").report("any.html").read_text()[:500]
    monkeypatch.setattr(ra.Comparison, "_page", lambda self: head + self.results[0].name, False)


@pytest.mark.usefixtures("quick_reports")
@pytest.mark.parametrize("lasting", [False, True])
def test_each_operation_of_a_save_may_fail(lasting):
    old, new, report = run_named("old"), run_named("new"), Path("run/report.html")
    old.report(old.save("run") / report.name)

    def state():
        loaded = ra.load("run")
        assert loaded.wealth.tolist() == old.wealth.tolist()
        return loaded.name, report.exists() and report.read_text()[-3:]

    found = set(outcomes_of_each_failure("run", lambda: new.save("run"), state, lasting))
    saved, untouched = (True, ("new", "new")), (False, ("old", "old"))
    # With the drive gone, the earlier report cannot be removed either.
    without_report = (False, ("new", "old" if lasting else False))
    assert found - {saved, (False, ("new", "new"))} == {untouched, without_report}


def test_each_operation_of_an_update_may_fail():
    account = ra.open_account("a", PRICES[:3], "equal-weight", **DAILY)

    def update():
        account.update(PRICES[:4], flow=500)

    def state():
        result = account.result()
        return len(result.bars), result.bars.flow.sum()

    found = set(outcomes_of_each_failure("a", update, state, lasting=False))
    assert found == {(True, (2, 500)), (False, (1, 0))}


@pytest.mark.parametrize("operations", [{"open"}, {"open", "stat", "listdir", "scandir"}])
def test_an_unreadable_folder_is_not_taken_for_an_empty_one(operations):
    account = ra.open_account("a", PRICES[:3], "equal-weight", **DAILY)
    run_named("old").save("run")
    before = sorted(Path().rglob("*"))
    calls = {
        "a": [lambda: ra.load_account("a"), lambda: account.update(PRICES[:4])],
        "run": [lambda: ra.load("run"), lambda: run_named("new").save("run")],
    }
    for folder, each in calls.items():
        with watched(folder, lambda name, *_: name in operations and denied()):
            for call in each:
                with pytest.raises(ra.InputError, match=r"Cannot read .*Permission denied"):
                    call()
            with pytest.raises(ra.InputError, match=r"Cannot read|already|in use"):
                ra.open_account(folder, PRICES[:3], "equal-weight", **DAILY)
    assert sorted(Path().rglob("*")) == before


def test_an_unreadable_table_is_no_damage_and_its_study_is_not_replaced(cli):
    PRICES.to_csv("p.csv")
    options = "-a equal-weight --window 1 --rebalance 1 --workers 1 --out run"
    common = ["p.csv", *options.split()]
    assert cli("stress", *common, "--histories", 2, "--block", 2)[0] == 0
    with watched("run", lambda _, path, *__: str(path).endswith("fan.csv") and denied()):
        code, _, err = cli("sweep", *common)
    assert (code, "Cannot read" in err, "damaged" in err) == (2, True, False)
    assert len(ra.load("run").stress.histories) == 2


def test_a_garbled_manifest_is_damage():
    ra.open_account("a", PRICES[:3], "equal-weight", **DAILY)
    Path("a/account.json").write_text('{"application": "rck-al')
    with pytest.raises(ra.InputError, match=r"damaged.*backup"):
        ra.load_account("a")


def test_saves_that_overlap_take_turns():
    first, second = run_named("first"), run_named("second")
    with ThreadPoolExecutor(1) as pool:
        started = []

        def start_another(name, *paths):
            is_first = threading.current_thread() is threading.main_thread() and not started
            if is_first and name == "replace" and paths[1].name == "run.json":
                started.append(pool.submit(second.save, "run"))
                with suppress(TimeoutError):
                    started[0].result(timeout=0.5)

        with watched("run", start_another):
            first.save("run")
            started[0].result()
    assert ra.load("run").name == "second"
    assert len(list(Path("run").glob("tables-*"))) == 1


def test_a_run_that_is_replaced_while_it_is_read_opens_as_the_new_one():
    run_named("old").save("run")
    waiting = [run_named("new")]

    def replace_it(name, path, *_):
        if name == "open" and str(path).endswith("weights.csv") and waiting:
            waiting.pop().save("run")

    with watched("run", replace_it):
        assert ra.load("run").name == "new"


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot sync a folder.")
def test_all_is_on_the_disk_before_the_manifest_points_at_it_and_before_the_old_goes():
    run_named("old").save("run")
    steps = []

    def note(name, *paths):
        if name == "fsync":
            steps.append(os.fstat(paths[0]).st_ino)
        elif name == "unlink" or (name == "replace" and paths[1].name == "run.json"):
            steps.append(name)

    with watched("run", note):
        run_named("new").save("run")
    switch, folder = steps.index("replace"), Path("run")
    needed = [folder, *(path for path in folder.rglob("*") if path.name != ".lock")]
    assert {path.stat().st_ino for path in needed} <= set(steps[:switch])
    assert steps[switch + 1] == folder.stat().st_ino


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes.")
@pytest.mark.parametrize(("file_mode", "folder_mode"), [(0o600, 0o700), (0o664, 0o775)])
def test_a_save_keeps_the_permissions(file_mode, folder_mode):
    account = ra.open_account("saved/a", PRICES[:3], "equal-weight", **DAILY)
    run_named("old").report(run_named("old").save("saved/run") / "report.html")
    for path in Path("saved").rglob("*"):
        path.chmod(folder_mode if path.is_dir() else file_mode)
    account.update(PRICES[:4])
    run_named("new").save("saved/run")
    files = [path for path in Path("saved").rglob("*") if path.is_file() and path.name != ".lock"]
    assert {stat.S_IMODE(path.stat().st_mode) for path in files} == {file_mode}
    tables = Path("saved").rglob("tables-*")
    assert {stat.S_IMODE(path.stat().st_mode) for path in tables} == {folder_mode}
