"""A backup is a whole, checked copy that opens as an account."""

import json
import os
import shutil
import stat
from contextlib import suppress
from itertools import count
from pathlib import Path

import pandas as pd
import pytest

import rck_alloc as ra
from rck_alloc.storage.database import Database
from tests.storage.test_accounts import FORMAT_1, FORMAT_2, PRICES
from tests.storage.test_damage import crash, deposits
from tests.storage.test_failures import denied, watched
from tests.support import files_in
from tests.trading.broker import assert_same_account

each_format = pytest.mark.parametrize("saved", [FORMAT_1, FORMAT_2], ids=["format 1", "format 2"])


@each_format
def test_a_backup_goes_on_as_the_account_does(saved):
    account = ra.load_account(shutil.copytree(saved, "a"))
    copy = account.backup("backups/first")
    assert files_in(Path("a")) == files_in(saved)
    assert copy.folder == Path("backups/first").absolute()
    pd.testing.assert_frame_equal(copy.journal(), account.journal())
    for each in (account, copy):
        each.update(PRICES[:35], flow=200)
    assert_same_account(copy, account)


def test_the_command_names_the_last_entry(cli):
    last = ra.load_account(FORMAT_2).journal().iloc[-1]
    code, out, _ = cli("account", "backup", FORMAT_2, "b")
    assert (code, f"last entry is {last['id']}:" in out) == (0, True)
    found = json.loads(cli("account", "backup", "b", "c", "--json")[1])
    assert found == {"folder": str(Path("c").absolute()), "last_entry": last["id"]}


def test_a_backup_of_format_1_has_the_same_files():
    assert files_in(ra.Account(FORMAT_1).backup("b").folder) == files_in(FORMAT_1) | {".lock": b""}


def test_a_damaged_account_is_restored_as_its_error_says(cli):
    account, _ = deposits(2)
    account.backup("b")
    account.record_flow(100)
    crash()
    Path("a").rename("damaged")
    assert cli("account", "backup", "b", "a")[0] == 0
    assert account.record_flow(5).balance == pytest.approx(10_205)


def test_a_backup_after_a_crash_has_the_last_finished_write():
    account, _ = deposits(2)
    crash()
    assert account.backup("b").today.balance == pytest.approx(10_200)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("a", "holds an account already"),
        ("earlier", "holds an account already"),
        ("papers", "is in use"),
        ("papers/tax.txt", "is in use"),
        ("papers/tax.txt/b", "Cannot write"),
        ("a/b", "inside the account's folder"),
    ],
)
def test_a_backup_overwrites_nothing(name, cause):
    account = ra.load_account(shutil.copytree(FORMAT_2, "a"))
    shutil.copytree(FORMAT_1, "earlier")
    Path("papers").mkdir()
    Path("papers/tax.txt").write_text("mine")
    before = files_in(".")
    with pytest.raises(ra.InputError, match=cause):
        account.backup(name)
    assert files_in(".") == before


def test_an_empty_folder_is_filled_in_place():
    """It cannot be replaced if it is the root of a drive, or the working folder."""
    inode = Path().stat().st_ino
    assert len(ra.Account(FORMAT_2).backup(".").journal()) == len(ra.Account(FORMAT_2).journal())
    assert Path().stat().st_ino == inode


def test_only_an_account_can_be_backed_up():
    with pytest.raises(ra.InputError, match="not a saved account"):
        ra.Account("a").backup("b")
    assert list(Path().iterdir()) == []


def test_a_copy_that_does_not_read_back_is_not_kept(monkeypatch):
    real = Database.back_up

    def back_up(self, copy):
        real(self, copy)
        copy.write_bytes(copy.read_bytes().replace(b"-1000", b"-9000"))

    monkeypatch.setattr(Database, "back_up", back_up)
    with pytest.raises(ra.InputError, match="did not read back whole"):
        ra.Account(FORMAT_2).backup("b")
    assert list(Path().iterdir()) == []


@each_format
def test_whichever_operation_fails_the_copy_is_whole_or_no_account(saved):
    account = ra.Account(saved)
    entries = len(account.journal())
    for failing in count(step=1 if saved == FORMAT_2 else 7):
        calls = count()
        with (
            watched("b", lambda *_, calls=calls, at=failing: next(calls) == at and denied()),
            suppress(ra.InputError),
        ):
            account.backup("b")
        if not {"account.json", "journal.sqlite"} & set(files_in("b")):
            with pytest.raises(ra.InputError, match="not a saved account"):
                ra.load_account("b")
        else:
            assert len(ra.Account("b").journal()) == entries
        if next(calls) <= failing:
            break
        shutil.rmtree("b", ignore_errors=True)
    assert ra.load_account("b").today.balance == account.today.balance


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes.")
@each_format
def test_a_backup_is_as_private_as_the_account_and_can_be_written_to(saved):
    folder = Path(shutil.copytree(saved, "a"))
    for path in (folder, *folder.rglob("*")):
        path.chmod(0o700 if path.is_dir() else 0o400)
    copy = ra.Account(folder).backup("b").folder
    paths = [path for path in (copy, *copy.rglob("*")) if path.name != ".lock"]
    modes = {(path.is_dir(), stat.S_IMODE(path.stat().st_mode)) for path in paths}
    assert modes == {(True, 0o700), (False, 0o600)}
