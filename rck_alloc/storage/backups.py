"""Copies an account into a new folder, which appears whole and checked, or not at all."""

import shutil
import uuid
from pathlib import Path

from rck_alloc._support.files import make_folder, sync_folder, writing_to
from rck_alloc.storage import accounts
from rck_alloc.storage.account_format_1 import read_format_1
from rck_alloc.storage.journal_file import JournalFile


def back_up(folder: Path, copy: Path) -> None:
    """Copy the account in `folder` to `copy`, which must be new or empty."""
    accounts.load(folder)
    accounts.check_destination(copy)
    draft = copy.parent / f".{copy.name}.{uuid.uuid4().hex[:8]}.tmp"
    with writing_to(copy):
        make_folder(draft)
        try:
            if accounts.is_format_1(folder):
                JournalFile(draft).create([read_format_1(folder)], None)
            else:
                JournalFile(folder).copy_to(draft)
            accounts.ACCOUNT.write_manifest(draft, {})
            accounts.load(draft)
            draft.rename(copy)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        sync_folder(copy.parent)
