"""An account's journal in SQLite. Rows are only added, and each write is one transaction.

It uses SQLite's rollback journal and not WAL, so that a synced folder has one file to copy.
"""

import hashlib
import sqlite3
import uuid
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from rck_alloc._support.files import exists, set_mode, sync_folder, writing_to
from rck_alloc._support.packing import Packed, pack, unpack
from rck_alloc.errors import InputError
from rck_alloc.storage.folder import DamagedError
from rck_alloc.storage.lock import LONGEST_WAIT
from rck_alloc.trading.account.books import Outcome
from rck_alloc.trading.account.journal import Entry

JOURNAL = "journal.sqlite"
_SCHEMA = """
CREATE TABLE entries (
    id INTEGER PRIMARY KEY, kind TEXT NOT NULL, date TEXT NOT NULL, recorded TEXT NOT NULL,
    summary TEXT NOT NULL, facts TEXT NOT NULL, numbers BLOB NOT NULL, checksum TEXT NOT NULL
);
CREATE TABLE outcomes (
    last_entry INTEGER PRIMARY KEY REFERENCES entries, recorded TEXT NOT NULL,
    facts TEXT NOT NULL, numbers BLOB NOT NULL, checksum TEXT NOT NULL
);
"""


class Head(NamedTuple):
    """The last entry's id and the last write's checksum, which identify a state of the journal."""

    last_id: int
    checksum: str


class Write(NamedTuple):
    """The entries that one call adds, and the answer and decisions that came of them."""

    entries: list[Entry]
    outcome: Outcome


def _checksum(values: Sequence[object]) -> str:
    digest = hashlib.sha256()
    for value in values:
        digest.update(value if isinstance(value, bytes) else str(value).encode())
    return digest.hexdigest()


class JournalFile:
    """The journal in one folder. Each call opens the file and closes it again."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.path = folder / JOURNAL

    def head(self) -> Head:
        """Return the head of the latest write. Raises DamagedError if there is none."""
        rows = self._rows("SELECT last_entry, checksum FROM outcomes ORDER BY 1 DESC LIMIT 1")
        if not rows:
            raise self._damaged("it is empty")
        return Head(*rows[0])

    def entries(self, first: int, stop: int) -> list[Entry]:
        """Return the entries with ids from `first` up to, but not including, `stop`."""
        rows = self._checked_rows(
            "SELECT * FROM entries WHERE id >= ? AND id < ? ORDER BY id", first, stop
        )
        if len(rows) != stop - max(first, 1):
            raise self._damaged("an entry is missing")
        entries = []
        for entry_id, kind, iso_date, _recorded, summary, text, numbers in rows:
            date = pd.Timestamp(iso_date).as_unit("us")
            facts = unpack(Packed(text, numbers))
            entries.append(Entry(entry_id, kind, date, facts, summary))
        return entries

    def times_recorded(self, stop: int) -> list[pd.Timestamp]:
        """Return when each entry with an id below `stop` was written, in UTC."""
        rows = self._rows("SELECT recorded FROM entries WHERE id < ? ORDER BY id", stop)
        return [pd.Timestamp(recorded).floor("s") for (recorded,) in rows]

    def outcomes(self, last_id: int) -> list[Outcome]:
        """Return the outcome of each write, up to the write that ends with the entry `last_id`."""
        rows = self._checked_rows(
            "SELECT * FROM outcomes WHERE last_entry <= ? ORDER BY 1", last_id
        )
        return [
            Outcome.from_facts(unpack(Packed(text, numbers)))
            for _last_entry, _recorded, text, numbers in rows
        ]

    def append(self, write: Write) -> Head:
        """Add a write, and return the new head once it is on disk. A failure changes nothing."""
        with self._connected(self.path, "write") as database:
            return _insert(database, [write])

    def create(self, writes: list[Write], mode: int | None) -> Head:
        """Make the journal with these writes in one step, and return its head.

        `mode` gives the file's permissions. With None, it gets the usual ones.
        """
        draft = self.folder / f".{JOURNAL}.{uuid.uuid4().hex[:8]}.tmp"
        with writing_to(self.path):
            try:
                draft.touch(0o666 if mode is None else mode, exist_ok=False)
                if mode is not None:
                    set_mode(draft, mode)
                with self._connected(draft, "write") as database:
                    head = _insert(database, writes, _SCHEMA)
                draft.replace(self.path)
            except BaseException:
                with suppress(OSError):
                    draft.unlink()
                raise
            sync_folder(self.folder)
        return head

    def copy_to(self, folder: Path) -> None:
        """Copy the journal, as its last write left it, into another folder."""
        with (
            self._connected(self.path, "read") as database,
            closing(sqlite3.connect(folder / JOURNAL)) as copy,
        ):
            database.backup(copy)

    def _rows(self, query: str, *values: object) -> list[Any]:
        with self._connected(self.path, "read") as database:
            return database.execute(query, values).fetchall()

    def _checked_rows(self, query: str, *values: object) -> list[Any]:
        """Return whole rows without their checksums. Raises DamagedError if one does not fit."""
        rows = self._rows(query, *values)
        for row in rows:
            if _checksum(row[:-1]) != row[-1]:
                raise self._damaged(f"entry {row[0]} was changed after it was saved")
        return [row[:-1] for row in rows]

    @contextmanager
    def _connected(self, path: Path, verb: str) -> Iterator[sqlite3.Connection]:
        """Yield a connection, and turn SQLite's errors into ours. `verb` is for the message."""
        if not exists(path):  # Connecting would make an empty one.
            raise self._damaged("it is missing")
        try:
            with closing(sqlite3.connect(path, LONGEST_WAIT, isolation_level=None)) as database:
                yield database
        except sqlite3.OperationalError as error:
            if "no such" in str(error):
                raise self._damaged(str(error)) from None
            raise InputError(
                f"Cannot {verb} {self.path}: {error}. Nothing has changed. Check its permissions "
                "and the free space, close any program that has it open, and try again."
            ) from None
        except sqlite3.DatabaseError as error:
            raise self._damaged(str(error)) from None

    def _damaged(self, cause: str) -> DamagedError:
        return DamagedError(
            f"The journal {self.path} is damaged: {cause}. Restore it from a backup."
        )


def _insert(database: sqlite3.Connection, writes: list[Write], schema: str = "") -> Head:
    """Add the writes in one transaction, after any SQL in `schema`, and return the new head.

    If this fails, closing the connection rolls the transaction back.
    """
    recorded = datetime.now(UTC).isoformat()
    database.executescript(f"PRAGMA synchronous = EXTRA; BEGIN IMMEDIATE; {schema}")
    for entries, outcome in writes:
        for entry in entries:
            date = entry.date.isoformat()
            row = (entry.id, str(entry.kind), date, recorded, entry.summary, *pack(entry.facts))
            database.execute("INSERT INTO entries VALUES (?,?,?,?,?,?,?,?)", (*row, _checksum(row)))
        last_id = entries[-1].id
        values = (last_id, recorded, *pack(outcome.as_facts()))
        head = Head(last_id, _checksum(values))
        database.execute("INSERT INTO outcomes VALUES (?,?,?,?,?)", (*values, head.checksum))
    database.execute("COMMIT")
    return head
