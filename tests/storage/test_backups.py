"""A backup is a whole, checked copy that opens as an account."""

import json
import shutil
from pathlib import Path

import pytest

import rck_alloc as ra
from tests.storage.test_accounts import FORMAT_1, FORMAT_2, PRICES
from tests.support import files_in
from tests.trading.broker import assert_same_account

pytestmark = pytest.mark.filterwarnings("ignore::rck_alloc.RckWarning")
each_format = pytest.mark.parametrize("saved", [FORMAT_1, FORMAT_2], ids=["format 1", "format 2"])


@each_format
def test_a_backup_goes_on_as_the_account_does(saved):
    account = ra.load_account(shutil.copytree(saved, "a"))
    copy = account.backup("backups/first")
    assert files_in(Path("a")) == files_in(saved)
    assert copy.folder == Path("backups/first").absolute()
    for each in (account, copy):
        each.update(PRICES[:35], flow=200)
    assert_same_account(copy, account)


def test_the_command_names_the_last_entry(cli):
    last = ra.load_account(FORMAT_2).journal().iloc[-1]
    code, out, _ = cli("account", "backup", FORMAT_2, "b")
    assert (code, f"last entry is {last['id']}:" in out) == (0, True)
    found = json.loads(cli("account", "backup", "b", "c", "--json")[1])
    assert found == {"folder": str(Path("c").absolute()), "last_entry": last["id"]}
