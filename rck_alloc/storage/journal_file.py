"""An account's journal in SQLite. Rows are only added, and each write is one transaction.

It uses SQLite's rollback journal and not WAL, so that a synced folder has one file to copy.
"""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from rck_alloc._support.files import (
    draft_of,
    exists,
    reading_from,
    set_mode,
    sync_folder,
    writing_to,
)
from rck_alloc._support.notices import warn
from rck_alloc.errors import InputError
from rck_alloc.storage import journal_rows
from rck_alloc.storage.database import Damage, Database, InterruptedWrite, transaction
from rck_alloc.storage.folder import DamagedError
from rck_alloc.storage.journal_rows import Rows, Write
from rck_alloc.storage.lock import locked
from rck_alloc.trading.account.journal.entries import (
    Entry,
)

JOURNAL = "journal.sqlite"
ROLLBACK = f"{JOURNAL}-journal"  # SQLite's record of how to take back the write in progress
RESTORE = (
    "Restore it from a backup: move this folder away, and run `rck-alloc account backup BACKUP "
    "FOLDER`. With no backup, open a new account from your broker's holdings."
)


class Head(NamedTuple):
    """What identifies a state of the journal.

    Attributes:
        last_id: The last entry's id.
        checksum: The last write's checksum.
        crc: The CRC-32 of the whole file. A file that was whole and still has it needs no check.
    """

    last_id: int
    checksum: str
    crc: int


class JournalFile:
    """The journal in one folder. Each call opens the file and closes it again."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.path = folder / JOURNAL

    def head(self) -> Head:
        """Return the present head. This does not check the journal."""
        with self._reading() as database:
            return _head(database)

    def rows(self) -> Rows:
        """Return all that the journal holds. Raises DamagedError unless all of it is whole."""
        with self._reading() as database:
            return _checked_rows(database)

    def entries(self, first: int, stop: int) -> list[Entry]:
        """Return the entries with ids from `first` up to, but not including, `stop`."""
        with self._reading() as database:
            return journal_rows.read_entries(database.connection, first, stop)

    def append(self, write: Write, is_known_whole: Callable[[Head], bool]) -> Head:
        """Add a write, and return the new head once it is on the disk.

        The new head will be trusted, and the file may have changed since it was read. So it is
        checked first, unless `is_known_whole` vouches for it.
        """
        with writing_to(self.path):
            with self._naming_damage(), transaction(self.path, writing=True) as database:
                head = _head(database)
                if not is_known_whole(head):
                    _checked_rows(database)
                if head.last_id + 1 != write.entries[0].id:
                    raise InputError(
                        f"{self.path} was replaced during this call, so nothing was saved. Look "
                        "at the account's journal, and try again."
                    )
                head = _commit(database, [write])
            sync_folder(self.folder)  # The commit is the deletion of the rollback file.
        return head

    def create(self, writes: list[Write], mode: int | None) -> Head:
        """Make the journal with these writes in one step, and return its head.

        `mode` gives the file's permissions. With None, it gets the usual ones.
        """
        draft = draft_of(self.path)
        with writing_to(self.path):
            try:
                draft.touch(0o666 if mode is None else mode, exist_ok=False)
                if mode is not None:
                    set_mode(draft, mode)
                with self._naming_damage(), transaction(draft, writing=True) as database:
                    journal_rows.make_tables(database.connection)
                    head = _commit(database, writes)
                # After a return to format 1, that of the earlier journal may still be there.
                (self.folder / ROLLBACK).unlink(missing_ok=True)
                draft.replace(self.path)
            except BaseException:
                with suppress(OSError):
                    draft.unlink()
                raise
            sync_folder(self.folder)
        return head

    def copy_to(self, copy: Path) -> None:
        """Copy the journal, as its last write left it, into an empty file."""
        with self._reading() as database, writing_to(copy):
            database.back_up(copy)

    @contextmanager
    def _reading(self) -> Iterator[Database]:
        """Yield the journal as its last finished write left it."""
        with reading_from(self.path), self._naming_damage(), ExitStack() as stack:
            if not exists(self.path):
                raise Damage("it is missing")
            try:
                database = stack.enter_context(transaction(self.path))
            except InterruptedWrite:
                # While this is held, no other write can start and be interrupted in its turn.
                stack.enter_context(locked(self.folder))
                self._roll_back()
                database = stack.enter_context(transaction(self.path))
            yield database

    def _roll_back(self) -> None:
        """Take back an interrupted write, unless the rollback file is not this journal's.

        SQLite applies that file to any journal that it finds beside it, such as a restored backup.
        So it is tried on a copy first. It fits if the journal is whole with it, and without it is
        either torn, the same, or longer by one write.
        """
        rollback = self.folder / ROLLBACK
        if not exists(rollback):  # Another process was quicker.
            return
        with_it = _writes_in_a_copy([self.path, rollback])
        without = _writes_in_a_copy([self.path])
        if without and (not with_it or with_it not in (without, without[:-1])):
            raise InputError(
                f"{rollback} is left from an interrupted write to another copy of the journal, as "
                "happens when a backup is restored beside it. It would spoil the present journal, "
                f"which is whole. Delete {ROLLBACK}, and try again."
            )
        if not with_it:
            raise Damage("an interrupted write cannot be taken back")
        with writing_to(self.path), transaction(self.path, writing=True) as database:
            last_id, _ = journal_rows.last_write(database.connection)
        notice = (
            f"A write to {self.folder} was interrupted, and has been taken back. The last entry of "
            f"the journal is {last_id}."
        )
        warn([notice])

    @contextmanager
    def _naming_damage(self) -> Iterator[None]:
        """Turn Damage into the error that tells the user what to do."""
        try:
            yield
        except Damage as cause:
            raise DamagedError(f"The journal {self.path} is damaged: {cause}. {RESTORE}") from None


def _head(database: Database) -> Head:
    return Head(*journal_rows.last_write(database.connection), database.crc())


def _checked_rows(database: Database) -> Rows:
    """Return every row. Raises Damage unless both the file and what it holds are whole."""
    database.check_pages()
    return journal_rows.read_rows(database.connection)


def _commit(database: Database, writes: list[Write]) -> Head:
    """Add the writes, end the transaction, and return the new head."""
    journal_rows.insert(database.connection, writes)
    # Asked before the commit, since a query after it could find the file locked.
    last_write = journal_rows.last_write(database.connection)
    database.connection.execute("COMMIT")
    return Head(*last_write, database.crc())


def _writes_in_a_copy(files: list[Path]) -> list[str]:
    """Return the checksum of each write that SQLite finds in these files, or none if damaged."""
    with writing_to(Path(tempfile.gettempdir())), tempfile.TemporaryDirectory() as folder:
        for file in files:
            with reading_from(file):
                content = file.read_bytes()
            Path(folder, file.name).write_bytes(content)
        with suppress(Damage), transaction(Path(folder, JOURNAL), writing=True) as database:
            return [row.checksum for row in _checked_rows(database).outcome_rows]
    return []
