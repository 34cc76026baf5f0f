"""Copies an account into a new folder, where it appears whole and checked, or not at all.

The copy is made and opened in a hidden subfolder. Its files then move up, and the one that makes
the folder an account moves in one step. So the folder may also be the root of an empty drive.
"""

import shutil
from contextlib import suppress
from pathlib import Path

from rck_alloc._support.files import (
    draft_of,
    exists,
    reading_from,
    set_mode,
    sync_folder,
    write_atomically,
    writing_to,
)
from rck_alloc.errors import InputError
from rck_alloc.storage import accounts
from rck_alloc.storage.accounts import ACCOUNT
from rck_alloc.storage.folder import DamagedError, table_folders
from rck_alloc.storage.journal_file import JOURNAL, JournalFile
from rck_alloc.storage.lock import LOCK, locked


def back_up(folder: Path, copy: Path) -> None:
    """Copy the account in `folder` to `copy`, which must be new or empty."""
    accounts.load(folder)
    accounts.check_destination(copy)
    if copy.resolve().is_relative_to(folder.resolve()):
        raise InputError(
            f"{copy} is inside the account's folder, and would be lost with it. Choose another."
        )
    is_new = not exists(copy)
    try:
        with locked(copy), writing_to(copy):
            accounts.check_destination(copy)
            if is_new:
                set_mode(copy, _mode_like(folder))
            _fill(copy, folder)
    except BaseException:
        with suppress(OSError):
            # An empty folder must not pass for a backup.
            if is_new and {entry.name for entry in copy.iterdir()} <= {LOCK}:
                shutil.rmtree(copy)
        raise


def _mode_like(path: Path) -> int:
    """Return permissions that are as private as the path's, but let the owner write."""
    with reading_from(path):
        return path.stat().st_mode & 0o777 | (0o700 if path.is_dir() else 0o600)


def _fill(copy: Path, folder: Path) -> None:
    """Put a checked copy of the account into the empty folder `copy`."""
    draft = draft_of(copy / "backup")
    draft.mkdir(0o700)
    try:
        contents = _copy_contents(folder, draft)
        _check(draft, copy)
        # A manifest is an account, so it comes last. A journal is whole without one.
        for name in (*contents, ACCOUNT.manifest_name):
            (draft / name).rename(copy / name)
            sync_folder(copy)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _copy_contents(folder: Path, draft: Path) -> list[str]:
    """Copy the account's files, and return the names of all but the manifest."""
    manifest = folder / ACCOUNT.manifest_name
    if not accounts.is_format_1(folder):
        mode = _mode_like(folder / JOURNAL)
        write_atomically(draft / JOURNAL, b"", mode)
        JournalFile(folder).copy_to(draft / JOURNAL)
        ACCOUNT.write_manifest(draft, {})
        set_mode(draft / manifest.name, mode)
        return [JOURNAL]
    with reading_from(folder):
        tables = table_folders(folder)
        files = [manifest, *(file for each in tables for file in each.rglob("*") if file.is_file())]
        contents = {file: file.read_bytes() for file in files}
    for each in tables:
        (draft / each.name).mkdir(_mode_like(each))
    for file, content in contents.items():
        write_atomically(draft / file.relative_to(folder), content, _mode_like(file))
    return [each.name for each in tables]


def _check(draft: Path, copy: Path) -> None:
    """Raise InputError unless the draft opens. It has no cache, so all of it is read."""
    try:
        accounts.load(draft)
    except DamagedError:
        raise InputError(
            f"The copy in {copy} did not read back whole, so it was not kept. Check that drive, "
            "or choose another."
        ) from None
