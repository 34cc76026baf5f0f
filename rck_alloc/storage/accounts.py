"""Creates, loads and saves account folders. docs/account-format.md describes them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pandas as pd

from rck_alloc._support.files import (
    DriveError,
    check_drive,
    exists,
    mode_of,
    reading_from,
    write_atomically,
)
from rck_alloc._support.notices import warn
from rck_alloc.errors import InputError, RckError
from rck_alloc.storage.account_cache import is_cached, read_cache, write_cache
from rck_alloc.storage.account_format_1 import FORMAT_1, read_format_1
from rck_alloc.storage.folder import REPORT, Format, is_left_over, is_our_report
from rck_alloc.storage.journal_file import JOURNAL, RESTORE, Head, JournalFile
from rck_alloc.storage.journal_rows import Write
from rck_alloc.storage.lock import locked
from rck_alloc.trading.account.journal.entries import (
    Entry,
    journal_table,
)
from rck_alloc.trading.account.state import AccountState, Written, derived_from

ACCOUNT = Format("account", 2, RESTORE)
OLD_MANIFEST = "account-format-1.json"


def is_account(folder: Path) -> bool:
    """Return whether the folder holds an account. Raises InputError if it cannot be read."""
    return exists(folder / ACCOUNT.manifest_name) or exists(folder / JOURNAL)


def is_format_1(folder: Path) -> bool:
    """Return whether the account is in format 1. Raises InputError if it is in no known one."""
    manifest = ACCOUNT.manifest(folder)
    if manifest and manifest.get("format_version") == FORMAT_1.version:
        return True
    # A journal with no manifest is valid: an opening may have stopped between writing the two.
    if exists(folder / ACCOUNT.manifest_name) or not exists(folder / JOURNAL):
        ACCOUNT.required_manifest(folder)
    return False


def check_destination(folder: Path) -> None:
    """Raise InputError unless the folder is new or empty."""
    if is_account(folder):
        raise InputError(f"{folder} holds an account already. Update it, or choose another folder.")
    if not exists(folder):
        check_drive(folder)
        return
    with reading_from(folder):
        is_empty = folder.is_dir() and all(map(is_left_over, folder.iterdir()))
    if not is_empty:
        raise InputError(
            f"{folder} is in use: it is a file, or has files in it. Choose a new or empty folder."
        )


def create(folder: Path, written: Written) -> None:
    """Save a new account. Raises InputError if the folder has come into use meanwhile."""
    with locked(folder):
        check_destination(folder)
        with _looking_after_a_failure(folder, written):
            head = JournalFile(folder).create([Write(written.entries, written.outcome)], None)
            ACCOUNT.write_manifest(folder, {})
            write_cache(folder, head, written.derived)


def load(folder: Path) -> AccountState:
    """Return the account's state. Raises DamagedError if any part of the journal is damaged.

    This runs no stored code. It locks and writes only to take back a write that was interrupted.
    """
    if is_format_1(folder):
        return _load_format_1(folder)
    journal = JournalFile(folder)
    derived = read_cache(folder, journal.head())
    if derived is None:
        rows = journal.rows()
        derived = derived_from(rows.entries(), rows.outcomes())
    return AccountState(derived, journal.entries)


def _load_format_1(folder: Path) -> AccountState:
    """Return the state of a format 1 folder, whose entries are kept in memory only."""
    entries, outcome = read_format_1(folder)

    def entries_between(first: int, stop: int) -> list[Entry]:
        return [entry for entry in entries if first <= entry.id < stop]

    return AccountState(derived_from(entries, [outcome]), entries_between)


def load_journal(folder: Path) -> pd.DataFrame:
    """Return a row for each entry. In format 1, the times of recording are not known."""
    if is_format_1(folder):
        entries = read_format_1(folder).entries
        return journal_table(entries, [pd.NaT] * len(entries))
    rows = JournalFile(folder).rows()
    return journal_table(rows.entries(), rows.times_recorded())


@contextmanager
def reading(folder: Path) -> Iterator[AccountState]:
    """Yield the account's state without a lock, for an update that is not saved."""
    yield load(folder)


@contextmanager
def updating(folder: Path) -> Iterator[AccountState]:
    """Yield the account's state, and keep other writers out until the block ends."""
    is_format_1(folder)  # Raises if there is no account, before the lock makes a folder for it.
    with locked(folder):
        yield load(folder)


def save(folder: Path, written: Written) -> None:
    """Add a write to the journal, inside `updating`. A folder of format 1 is migrated first."""
    with _looking_after_a_failure(folder, written):
        head = _add(folder, Write(written.entries, written.outcome))
        write_cache(folder, head, written.derived)


def renew_report(folder: Path, render: Callable[[], str]) -> None:
    """Write the folder's report anew after a save, if it has one, since its orders are old."""
    path = folder / REPORT
    try:
        if is_our_report(path):
            mode = mode_of(path)
            path.unlink()  # If the rest fails, no report is better than the old one.
            write_atomically(path, render(), mode)
    except (OSError, RckError) as error:
        advice = "Do not use its orders, and write it again with `rck-alloc report`."
        warn([f"The account was saved, but {path} could not be renewed ({error}). {advice}"])


def _add(folder: Path, write: Write) -> Head:
    """Put the write on the disk, and return the journal's new head."""
    journal = JournalFile(folder)
    manifest = folder / ACCOUNT.manifest_name
    if not is_format_1(folder):
        if not exists(manifest):
            ACCOUNT.write_manifest(folder, {})
        return journal.append(write, partial(is_cached, folder))
    with reading_from(manifest):
        old_manifest = manifest.read_bytes()
        mode = mode_of(manifest)
    write_atomically(folder / OLD_MANIFEST, old_manifest, mode)
    head = journal.create([read_format_1(folder), write], mode)
    ACCOUNT.write_manifest(folder, {})  # Until this, the folder is the old account.
    return head


@contextmanager
def _looking_after_a_failure(folder: Path, written: Written) -> Iterator[None]:
    """If the drive fails in the block, find out whether the write took effect, and say which.

    One that did is no error, since a user who tried again would record it twice.
    """
    try:
        yield
    except DriveError as failure:
        try:
            is_saved = _last_id(folder) == written.entries[-1].id
        except InputError:
            raise DriveError(
                f"{failure} But look at the account's journal first: it is not known whether "
                "this was saved, and it must not be recorded twice."
            ) from None
        if not is_saved:
            raise DriveError(f"{failure} Nothing has changed.") from None
        advice = (
            f"This was saved, so do not record it again. But the drive of {folder} then reported "
            "an error, and a loss of power could still undo it. Check the drive, and make a backup."
        )
        warn([advice])


def _last_id(folder: Path) -> int | None:
    """Return the id of the journal's last entry, or None if no journal is in use yet."""
    if not is_account(folder) or is_format_1(folder):
        return None
    return JournalFile(folder).head().last_id
