"""Transactions on an SQLite file, with its bytes at hand, and what SQLite's errors mean."""

import os
import sqlite3
import threading
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple
from urllib.parse import quote

from rck_alloc.storage.lock import attempts

# SQLite's own wait is silent and deaf to Ctrl-C, so it is kept short, and repeated.
_BUSY_TIMEOUT = 0.2  # seconds
_CHUNK = 1 << 18  # bytes, few enough to stay in the processor's cache
# The failures that come from the system. Any other comes from what is in the file.
_SYSTEM_FAILURES = {
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_NOLFS,
    sqlite3.SQLITE_PERM,
    sqlite3.SQLITE_PROTOCOL,
    sqlite3.SQLITE_READONLY,
}
# On POSIX, closing a file drops every lock that the process has on it, also those of SQLite in
# another thread. So threads take turns, and each closes its file after its connection.
_ONE_THREAD = threading.RLock()


class Damage(Exception):
    """The file is not as it was saved. The message is a clause that says how."""


class InterruptedWrite(Exception):
    """A rollback journal lies beside the file. The next connection that may write applies it."""


class Database(NamedTuple):
    """A file in a transaction, both as SQLite shows it and as bytes."""

    connection: sqlite3.Connection
    file: BinaryIO

    def crc(self) -> int:
        """Return the CRC-32 of the whole file, which any flipped bit changes."""
        self.file.seek(0)
        crc = 0
        while chunk := self.file.read(_CHUNK):
            crc = zlib.crc32(chunk, crc)
        return crc

    def check_pages(self) -> None:
        """Raise Damage unless the structure is sound, also where only a later write would look."""
        self.file.seek(18)
        # These two bytes name the journal mode. SQLite takes an unknown one for a read-only file.
        if self.file.read(2) not in (b"\1\1", b"\2\2"):
            raise Damage("its header was changed")
        if self.connection.execute("PRAGMA integrity_check(1)").fetchall() != [("ok",)]:
            raise Damage("its pages do not fit together")

    def back_up(self, copy: Path) -> None:
        """Copy the database into an empty file, and return once that is on the disk."""
        with _translating_errors(), closing(_connect(copy, writing=True)) as connection:
            _set_syncing(connection)
            self.connection.backup(connection)


def _connect(path: Path, *, writing: bool) -> sqlite3.Connection:
    """Return a connection to a file that exists. One for reading changes no file."""
    # Slashes are escaped too, or SQLite would refuse a network path for naming a host.
    name = quote(os.fsencode(path), safe="")
    uri = f"file:{name}?mode={'rw' if writing else 'ro'}"
    return sqlite3.connect(uri, _BUSY_TIMEOUT, isolation_level=None, uri=True)


@contextmanager
def transaction(path: Path, *, writing: bool = False) -> Iterator[Database]:
    """Wait until the file is free, and yield it. What the block does not commit is rolled back.

    Raises Damage, InterruptedWrite if it is only reading, or OSError if the system fails.
    """
    for _ in attempts(f"Another program has {path} open", "Close it there."):
        with (
            _ONE_THREAD,
            path.open("rb", buffering=0) as file,
            _translating_errors(),
            closing(_connect(path, writing=writing)) as connection,
        ):
            if _begin(connection, writing):
                yield Database(connection, file)
                return


def _begin(connection: sqlite3.Connection, writing: bool) -> bool:
    """Take every lock that the transaction will need, and return whether they were free."""
    try:
        if writing:
            _set_syncing(connection)
        connection.execute("BEGIN EXCLUSIVE" if writing else "BEGIN")
        connection.execute("SELECT count(*) FROM sqlite_master").fetchall()
    except sqlite3.OperationalError as error:
        if _primary_code(error) == sqlite3.SQLITE_BUSY:
            return False
        if error.sqlite_errorcode == sqlite3.SQLITE_READONLY_ROLLBACK:
            raise InterruptedWrite from None
        raise
    return True


def _set_syncing(connection: sqlite3.Connection) -> None:
    """Make each commit wait for the disk. Syncing the folder afterwards is left to the caller."""
    # EXTRA would sync the folder too, but fails after the commit on a drive that cannot do that.
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute("PRAGMA fullfsync = ON")  # On macOS, this empties the drive's own cache.


def _primary_code(error: Exception) -> int:
    """Return the result code without its detail. An error of Python's own has none, and gives 0."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


@contextmanager
def _translating_errors() -> Iterator[None]:
    """Turn each of SQLite's errors into OSError or Damage."""
    try:
        yield
    except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
        if _primary_code(error) in _SYSTEM_FAILURES:
            raise OSError(str(error)) from None
        # SQLite's message may quote the damaged bytes, which are not fit to print, or even decode.
        raise Damage("SQLite cannot make sense of it") from None
