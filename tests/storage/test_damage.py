"""Damage to the journal is refused at once, cache or no cache, unless it can never matter."""

import shutil
import sqlite3
import subprocess
import sys
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rck_alloc as ra
from rck_alloc.storage import accounts, journal_rows
from tests.storage.test_accounts import DAILY, PRICES, awkward_account
from tests.support import files_in
from tests.trading.broker import assert_same_account

DAMAGED = r"journal.sqlite is damaged: .*Restore it from a backup"
JOURNAL = Path("a/journal.sqlite")
ROLLBACK = Path("a/journal.sqlite-journal")
PAGE = 4096


def edit(statement):
    with closing(sqlite3.connect(JOURNAL, isolation_level=None)) as database:
        database.execute(statement)


def restore(files):
    shutil.rmtree("a")
    Path("a").mkdir()
    for name, content in files.items():
        Path("a", name).write_bytes(content)


def flipped(content, bit):
    content = bytearray(content)
    content[bit // 8] ^= 1 << bit % 8
    return bytes(content)


def seeded_bits(size):
    """Bits from all over a file, and more where it keeps its structure, which is a small part."""
    random = np.random.default_rng(29)
    anywhere = random.integers(0, size, 150)
    header = np.arange(100)
    schema = random.integers(PAGE - 450, PAGE, 60)
    page_headers = PAGE * random.integers(1, size // PAGE, 60) + random.integers(0, 14, 60)
    places = np.concatenate([anywhere, header, schema, page_headers])
    return 8 * places + random.integers(0, 8, len(places))


def what_follows(account):
    """The orders of the next update, and the record and the journal as read without the cache."""
    orders = account.update(PRICES[:30], flow=300).orders
    Path("a/cache.bin").unlink()
    return orders, account.result().bars, account.journal().drop(columns="recorded")


@pytest.mark.parametrize("has_cache", [True, False], ids=["cache", "no cache"])
def test_a_flipped_bit_is_refused_at_once_or_is_harmless(has_cache):
    account = awkward_account("a")
    if not has_cache:
        Path("a/cache.bin").unlink()
    whole = files_in("a")
    expected = what_follows(account)
    verdicts = Counter()
    for bit in seeded_bits(len(whole[JOURNAL.name]))[has_cache::4]:
        harmed = whole | {JOURNAL.name: flipped(whole[JOURNAL.name], bit)}
        restore(harmed)
        try:
            ra.load_account("a")
        except ra.InputError:
            for call in (lambda: account.today, account.journal, lambda: account.record_flow(1)):
                with pytest.raises(ra.InputError, match=DAMAGED):
                    call()
            assert files_in("a") == harmed
            verdicts["refused"] += 1
        else:
            for found, right in zip(what_follows(account), expected, strict=True):
                pd.testing.assert_frame_equal(found, right, check_exact=True)
            verdicts["harmless"] += 1
    assert verdicts["refused"] > verdicts["harmless"] > 0


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE entries SET kind = CAST(kind AS BLOB) WHERE id = 3",
        "UPDATE entries SET summary = CAST(x'ff' AS TEXT) WHERE id = 3",
        "DELETE FROM outcomes WHERE last_entry = (SELECT min(last_entry) FROM outcomes)",
        "DELETE FROM outcomes WHERE last_entry = (SELECT max(last_entry) FROM outcomes)",
        "ALTER TABLE entries ADD COLUMN note",
    ],
)
def test_the_cache_hides_no_edit(statement):
    awkward_account("a")
    edit(statement)
    with pytest.raises(ra.InputError, match=DAMAGED):
        ra.load_account("a")


@pytest.mark.parametrize("statement", ["VACUUM", "CREATE VIEW mine AS SELECT id FROM entries"])
def test_a_change_that_leaves_the_rows_alone_is_no_damage(statement):
    account, untouched = awkward_account("a"), awkward_account("b")
    edit(statement)
    for each in (account, untouched):
        each.update(PRICES)
    assert_same_account(account, untouched)


@pytest.mark.parametrize(
    "harm",
    [
        lambda content: b"",
        lambda content: content[:-PAGE],
        lambda content: flipped(content, 8 * 18 + 1),  # SQLite takes it for a read-only file.
        lambda content: content.replace(b"CREATE TABLE entries", b"CREATE \xd4ABLE entries"),
    ],
    ids=["empty", "cut short", "header", "schema"],
)
def test_each_command_says_that_it_is_damaged(cli, harm):
    awkward_account("a")
    PRICES.to_csv("p.csv")
    JOURNAL.write_bytes(harm(JOURNAL.read_bytes()))
    commands = ["status a", "journal a", "update a p.csv", "flow a 5", "undo a", "backup a b"]
    for command in [*(f"account {each}" for each in commands), "report a"]:
        code, out, err = cli(*command.split())
        assert (code, out, "is damaged" in err, "permission" in err) == (2, "", True, False)
    assert not Path("b").exists()


def before_saving(monkeypatch, action):
    save = accounts.save
    monkeypatch.setattr(accounts, "save", lambda *arguments: (action(), save(*arguments)))


def test_damage_during_an_update_does_not_get_into_the_cache(monkeypatch):
    account = awkward_account("a")
    before_saving(monkeypatch, lambda: edit("UPDATE entries SET summary = '' WHERE id = 3"))
    for call in (lambda: account.update(PRICES), lambda: account.today):
        with pytest.raises(ra.InputError, match=DAMAGED):
            call()


def test_a_backup_that_is_restored_during_an_update_is_not_written_to(monkeypatch):
    account = awkward_account("a")
    backup = JOURNAL.read_bytes()
    account.record_flow(100)
    before_saving(monkeypatch, lambda: JOURNAL.write_bytes(backup))
    with pytest.raises(ra.InputError, match="was replaced during this call"):
        account.record_flow(200)
    assert JOURNAL.read_bytes() == backup


def test_a_daily_update_does_not_read_the_rows_again(monkeypatch):
    account = ra.open_account("a", PRICES[:3], "equal-weight", **DAILY)
    monkeypatch.delattr(journal_rows, "read_rows")
    for bars in (4, 5):
        assert account.update(PRICES[:bars]).date == PRICES.index[bars - 1]


# A write too large for SQLite's cache reaches the file before its commit, which never comes.
CRASH = """
import os, sqlite3
database = sqlite3.connect("a/journal.sqlite", isolation_level=None)
database.executescript('''PRAGMA cache_size = 1; BEGIN; UPDATE entries SET summary = 'torn';
    UPDATE outcomes SET numbers = zeroblob(50000);''')
os._exit(0)
"""


def crash():
    before = JOURNAL.read_bytes()
    subprocess.run([sys.executable, "-c", CRASH], check=True)
    assert ROLLBACK.exists()
    assert JOURNAL.read_bytes() != before


def deposits(count):
    """An account of 10,000, and its journal after each of so many deposits of 100."""
    account = ra.open_account("a", PRICES[:3], "equal-weight", **DAILY)
    journals = [JOURNAL.read_bytes()]
    for _ in range(count):
        account.record_flow(100)
        journals.append(JOURNAL.read_bytes())
    return account, journals


@pytest.mark.parametrize("is_restored", [False, True], ids=["torn", "restored to the same write"])
def test_an_interrupted_write_is_taken_back(is_restored):
    account, journals = deposits(2)
    crash()
    if is_restored:
        JOURNAL.write_bytes(journals[-1])
    with pytest.warns(ra.RckWarning, match="was interrupted, and has been taken back"):
        assert account.today.balance == pytest.approx(10_200)
    assert (JOURNAL.read_bytes(), ROLLBACK.exists()) == (journals[-1], False)


@pytest.mark.parametrize(
    ("crashed", "restored"), [(12, 0), (12, 6), (12, 11), (0, 2), (3, 12)], ids=str
)
def test_a_backup_beside_the_rollback_file_of_another_state_is_not_spoilt(crashed, restored):
    account, journals = deposits(12)
    JOURNAL.write_bytes(journals[crashed])
    crash()
    JOURNAL.write_bytes(journals[restored])
    before = files_in("a")
    for call in (lambda: account.today, lambda: account.record_flow(1)):
        with pytest.raises(ra.InputError, match=r"Delete journal\.sqlite-journal"):
            call()
    assert files_in("a") == before
    ROLLBACK.unlink()
    assert account.today.balance == pytest.approx(10_000 + 100 * restored)


def test_a_torn_journal_whose_rollback_file_is_cut_short_is_left_as_it_is():
    account, _ = deposits(2)
    crash()
    ROLLBACK.write_bytes(ROLLBACK.read_bytes()[:600])
    before = files_in("a")
    with pytest.raises(ra.InputError, match=DAMAGED):
        account.journal()
    assert files_in("a") == before
