"""Drives that fail, cannot sync or are missing, and other programs that hold a file."""

import errno
import os
import shutil
import sqlite3
import stat
import sys
from contextlib import closing, contextmanager
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import pytest
from filelock import FileLock

import rck_alloc as ra
from rck_alloc._support import files
from rck_alloc.storage import lock
from tests.storage.test_accounts import DAILY, FORMAT_1, PRICES
from tests.storage.test_failures import run_named
from tests.support import files_in

needs_posix = pytest.mark.skipif(os.name == "nt", reason="Windows cannot sync a folder.")


def opened():
    return ra.open_account("a", PRICES[:3], "equal-weight", **DAILY)


def deposits_in(account):
    return (account.journal().amount == 777).sum()


def fail_syncs(patch, code, is_chosen):
    """Make `os.fsync` fail with the code, where `is_chosen(is_folder)` is true."""
    real = os.fsync

    def fsync(descriptor):
        if is_chosen(stat.S_ISDIR(os.fstat(descriptor).st_mode)):
            raise OSError(code, os.strerror(code))
        real(descriptor)

    patch.setattr(os, "fsync", fsync)


def on_each_commit(patch, commit):
    """Call `commit(connection, real_commit)` in place of each COMMIT."""

    class Connection(sqlite3.Connection):
        def execute(self, statement, *values):
            if statement == "COMMIT":
                return commit(self, super().commit)
            return super().execute(statement, *values)

    real = sqlite3.connect
    patch.setattr(sqlite3, "connect", lambda *a, **k: real(*a, **k, factory=Connection))


def disk_error():
    error = sqlite3.OperationalError("disk I/O error")
    error.sqlite_errorcode = sqlite3.SQLITE_IOERR_FSYNC
    return error


@needs_posix
@pytest.mark.parametrize("old", [False, True], ids=["format 2", "format 1"])
def test_whichever_sync_fails_the_user_is_told_the_truth(cli, old):
    account = ra.load_account(shutil.copytree(FORMAT_1, "a")) if old else opened()
    shutil.copytree("a", "original")
    codes = set()
    for failing in count():
        calls = count()
        with pytest.MonkeyPatch.context() as patch:
            fail_syncs(patch, errno.EIO, lambda _, calls=calls, at=failing: next(calls) == at)
            code, _, err = cli("account", "flow", "a", 777)
        if next(calls) <= failing:
            break
        told = (code, "Nothing has changed" in err, "was saved, so do not record it again" in err)
        assert told == ((0, False, True) if deposits_in(account) else (2, True, False))
        codes.add(code)
        shutil.rmtree("a")
        shutil.copytree("original", "a")
    assert codes == ({0, 2} if old else {0})


@needs_posix
def test_an_account_that_was_opened_before_a_sync_failed_is_returned(monkeypatch):
    fail_syncs(monkeypatch, errno.EIO, lambda _: Path("a/journal.sqlite").exists())
    with pytest.warns(ra.RckWarning, match="was saved"):
        assert opened().today.balance == 1e4


def test_a_commit_that_fails_too_late_to_matter_counts_once(monkeypatch):
    def commit(_, real_commit):
        real_commit()
        raise disk_error()

    account = opened()
    on_each_commit(monkeypatch, commit)
    with pytest.warns(ra.RckWarning, match="was saved, so do not record it again"):
        assert account.record_flow(777).balance == pytest.approx(10_777)
    assert deposits_in(account) == 1


def test_a_commit_that_fails_changes_nothing(monkeypatch):
    def commit(*_):
        raise disk_error()

    account = opened()
    on_each_commit(monkeypatch, commit)
    with pytest.raises(ra.InputError, match=r"disk I/O error.*Nothing has changed"):
        account.record_flow(777)
    assert deposits_in(account) == 0


@needs_posix
def test_a_drive_that_goes_away_at_the_commit_leaves_the_outcome_open(monkeypatch):
    def commit(_, real_commit):
        real_commit()
        Path("a/journal.sqlite").rename("gone")
        raise disk_error()

    account = opened()
    on_each_commit(monkeypatch, commit)
    with pytest.raises(ra.InputError, match="not known whether this was saved") as raised:
        account.record_flow(777)
    assert "Nothing has changed" not in str(raised.value)


@pytest.mark.filterwarnings("error::rck_alloc.RckWarning")
@pytest.mark.parametrize("code", [errno.EINVAL, errno.EOPNOTSUPP, errno.EPERM, errno.EISDIR])
def test_a_drive_that_cannot_sync_a_folder_works(monkeypatch, code):
    def commit(connection, real_commit):
        real_commit()
        if connection.execute("PRAGMA synchronous").fetchone() == (3,):  # EXTRA syncs the folder.
            raise disk_error()

    fail_syncs(monkeypatch, code, lambda is_folder: is_folder)
    on_each_commit(monkeypatch, commit)
    account = opened()
    account.record_flow(777)
    assert deposits_in(account.backup("b")) == 1
    for name in ("first", "second"):
        assert ra.load(run_named(name).save("runs/new")).name == name


def test_each_commit_waits_for_the_disk_itself(monkeypatch):
    settings = []

    def commit(connection, real_commit):
        names = ("synchronous", "fullfsync")
        settings.append([connection.execute(f"PRAGMA {name}").fetchone()[0] for name in names])
        real_commit()

    on_each_commit(monkeypatch, commit)
    opened().record_flow(777)
    assert settings == [[2, 1], [2, 1]]


@needs_posix
def test_macos_is_asked_to_empty_the_drives_cache(monkeypatch):
    flushed = []

    def fcntl(descriptor, command):
        flushed.append((os.fstat(descriptor).st_ino, command))
        raise OSError(errno.ENOTSUP, "A network drive may lack it.")

    monkeypatch.setattr(files, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setitem(sys.modules, "fcntl", SimpleNamespace(fcntl=fcntl, F_FULLFSYNC=51))
    path = files.write_atomically("file", "text")
    assert flushed == [(path.stat().st_ino, 51), (Path().stat().st_ino, 51)]


@pytest.fixture
def missing_drive(monkeypatch):
    """A folder that is absent with all its parents, as Q:\\saved is on Windows with no drive Q."""
    folder = Path(Path.cwd().anchor, "no-such-drive", "saved")
    real_stat, real_mkdir = os.stat, os.mkdir

    def absent(real):
        def operation(path, *others, **options):
            is_named = isinstance(path, str | os.PathLike)
            if is_named and (Path(path) in folder.parents or Path(path).is_relative_to(folder)):
                raise FileNotFoundError(errno.ENOENT, "The system cannot find the path specified")
            return real(path, *others, **options)

        return operation

    monkeypatch.setattr(os, "stat", absent(real_stat))
    monkeypatch.setattr(os, "mkdir", absent(real_mkdir))
    return folder


def test_nothing_can_be_written_to_a_missing_drive(missing_drive):
    account, run = opened(), run_named("any")
    for write in (
        lambda: ra.open_account(missing_drive, PRICES[:3], "equal-weight", **DAILY),
        lambda: account.backup(missing_drive),
        lambda: run.save(missing_drive),
        lambda: run.report(missing_drive / "report.html"),
    ):
        with pytest.raises(ra.InputError, match=r"Cannot write .*saved.*there is no drive"):
            write()


@pytest.mark.parametrize("command", ["backtest", "stress", "sweep", "plan"])
def test_a_command_refuses_a_missing_drive(cli, missing_drive, command):
    PRICES.to_csv("p.csv")
    code, _, err = cli(command, "p.csv", "--out", missing_drive)
    assert (code, "there is no drive" in err) == (2, True)


@contextmanager
def holding(begin):
    with closing(sqlite3.connect("a/journal.sqlite", isolation_level=None)) as database:
        database.execute(begin)
        database.execute("SELECT * FROM entries").fetchone()
        yield


each_obstacle = pytest.mark.parametrize(
    ("obstacle", "words"),
    [
        (lambda: holding("BEGIN"), "Another program has"),
        (lambda: holding("BEGIN EXCLUSIVE"), "Another program has"),
        (lambda: FileLock("a/.lock"), "Another save or update"),
    ],
    ids=["reader", "editor", "lock"],
)


def on_each_pause(patch, action):
    """Give the wait a clock of its own, on which each pause calls `action` and takes a minute."""
    pauses = []

    def sleep(_):
        pauses.append(60)
        action(len(pauses))

    patch.setattr(lock, "time", SimpleNamespace(sleep=sleep, monotonic=lambda: sum(pauses)))


@each_obstacle
def test_a_write_says_once_why_it_waits_and_then_goes_on(cli, monkeypatch, obstacle, words):
    account, held = opened(), obstacle()
    held.__enter__()
    on_each_pause(monkeypatch, lambda pause: pause == 3 and held.__exit__(None, None, None))
    code, _, err = cli("account", "flow", "a", 777)
    assert (code, err.count(words), err.count("Ctrl-C"), deposits_in(account)) == (0, 1, 1, 1)


@each_obstacle
def test_a_wait_ends_with_ctrl_c_or_after_ten_minutes(monkeypatch, obstacle, words):
    def interrupt(_):
        raise KeyboardInterrupt

    account = opened()
    before = files_in("a")
    with obstacle():
        on_each_pause(monkeypatch, interrupt)
        with pytest.raises(KeyboardInterrupt):
            account.record_flow(777)
        on_each_pause(monkeypatch, lambda _: None)
        with pytest.raises(ra.InputError, match=f"{words}.*nothing was done"):
            account.record_flow(777)
    assert files_in("a") == before
    assert account.record_flow(777).balance == pytest.approx(10_777)


def test_the_account_can_be_read_while_a_write_waits(monkeypatch):
    account = opened()
    balances = []
    on_each_pause(monkeypatch, lambda _: balances.append(account.today.balance))
    with holding("BEGIN"), pytest.raises(ra.InputError, match="Another program"):
        account.record_flow(777)
    assert balances == [1e4] * 10
