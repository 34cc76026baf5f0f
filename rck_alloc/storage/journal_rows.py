"""The tables of an account's journal: how rows are added, checked and read back."""

import hashlib
import sqlite3
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

import pandas as pd

from rck_alloc._support.packing import Packed, pack, unpack
from rck_alloc.storage.database import Damage
from rck_alloc.trading.account.journal.entries import (
    KINDS,
    Entry,
)
from rck_alloc.trading.account.state import Outcome

# SQLite keeps this text, and every saved journal is compared with it. So not even a space may move.
_TABLES = {
    "entries": """CREATE TABLE entries (
    id INTEGER PRIMARY KEY, kind TEXT NOT NULL, date TEXT NOT NULL, recorded TEXT NOT NULL,
    summary TEXT NOT NULL, facts TEXT NOT NULL, numbers BLOB NOT NULL, checksum TEXT NOT NULL
)""",
    "outcomes": """CREATE TABLE outcomes (
    last_entry INTEGER PRIMARY KEY REFERENCES entries, recorded TEXT NOT NULL,
    facts TEXT NOT NULL, numbers BLOB NOT NULL, checksum TEXT NOT NULL
)""",
}


class Write(NamedTuple):
    """The entries that one call adds, and the answer and decisions that came of them."""

    entries: list[Entry]
    outcome: Outcome


class _EntryRow(NamedTuple):
    id: int
    kind: str
    date: str
    recorded: str
    summary: str
    facts: str
    numbers: bytes
    checksum: str

    def entry(self) -> Entry:
        date = pd.Timestamp(self.date).as_unit("us")
        facts = unpack(Packed(self.facts, self.numbers))
        return KINDS[self.kind](id=self.id, date=date, summary=self.summary, **facts)


class _OutcomeRow(NamedTuple):
    last_entry: int
    recorded: str
    facts: str
    numbers: bytes
    checksum: str


class Rows(NamedTuple):
    """All the rows of a journal, oldest first."""

    entry_rows: list[_EntryRow]
    outcome_rows: list[_OutcomeRow]

    def entries(self) -> list[Entry]:
        return [row.entry() for row in self.entry_rows]

    def times_recorded(self) -> list[pd.Timestamp]:
        """Return when each entry was written, in UTC."""
        return [pd.Timestamp(row.recorded).floor("s") for row in self.entry_rows]

    def outcomes(self) -> list[Outcome]:
        """Return the outcome of each write."""
        packed = [Packed(row.facts, row.numbers) for row in self.outcome_rows]
        return [Outcome.from_facts(unpack(each)) for each in packed]


def _checksum(values: Sequence[object]) -> str:
    digest = hashlib.sha256()
    for value in values:
        digest.update(value if isinstance(value, bytes) else str(value).encode())
    return digest.hexdigest()


def make_tables(connection: sqlite3.Connection) -> None:
    for statement in _TABLES.values():
        connection.execute(statement)


def insert(connection: sqlite3.Connection, writes: list[Write]) -> None:
    """Add the writes. All their rows get the same time of recording."""
    recorded = datetime.now(UTC).isoformat()
    for entries, outcome in writes:
        for entry in entries:
            date = entry.date.isoformat()
            row = (entry.id, entry.kind, date, recorded, entry.summary, *pack(entry.facts))
            checksum = _checksum(row)
            connection.execute("INSERT INTO entries VALUES (?,?,?,?,?,?,?,?)", (*row, checksum))
        values = (entries[-1].id, recorded, *pack(outcome.as_facts()))
        connection.execute("INSERT INTO outcomes VALUES (?,?,?,?,?)", (*values, _checksum(values)))


def _check_tables(connection: sqlite3.Connection) -> None:
    query = "SELECT type, name, tbl_name, sql FROM sqlite_master"
    found = connection.execute(query).fetchall()
    if not found:
        raise Damage("it is empty")
    if any(("table", name, name, statement) not in found for name, statement in _TABLES.items()):
        raise Damage("its tables were changed")


def last_write(connection: sqlite3.Connection) -> tuple[int, str]:
    """Return the last entry's id and the last write's checksum. Raises Damage if there is none."""
    _check_tables(connection)
    query = "SELECT last_entry, checksum FROM outcomes ORDER BY 1 DESC LIMIT 1"
    rows = connection.execute(query).fetchall()
    if not rows:
        raise Damage("it is empty")
    return rows[0]


def read_entries(connection: sqlite3.Connection, first: int, stop: int) -> list[Entry]:
    """Return the entries with ids from `first` up to, but not including, `stop`."""
    query = "SELECT * FROM entries WHERE id >= ? AND id < ? ORDER BY id"
    rows = _checked(connection.execute(query, (first, stop)), _EntryRow)
    _check_ids(rows, max(first, 1), stop)
    return [row.entry() for row in rows]


def read_rows(connection: sqlite3.Connection) -> Rows:
    """Return every row. Raises Damage if a table or a row was changed, or a row is missing."""
    last_id, _ = last_write(connection)
    entries = _checked(connection.execute("SELECT * FROM entries ORDER BY 1"), _EntryRow)
    outcomes = _checked(connection.execute("SELECT * FROM outcomes ORDER BY 1"), _OutcomeRow)
    # Only their time of recording ties entries to the outcome of their write.
    if {row.recorded for row in entries} - {row.recorded for row in outcomes}:
        raise Damage("the answer to an entry is missing")
    _check_ids(entries, 1, last_id + 1)
    return Rows(entries, outcomes)


def _checked(cursor: sqlite3.Cursor, row_class: type[_EntryRow | _OutcomeRow]) -> list[Any]:
    """Return the cursor's rows. Raises Damage if one does not fit its checksum."""
    # One bit turns text into a blob of the same bytes, which the checksum cannot tell apart.
    types = list(row_class.__annotations__.values())
    rows = cursor.fetchall()
    for row in rows:
        if list(map(type, row)) != types or _checksum(row[:-1]) != row[-1]:
            raise Damage(f"entry {row[0]} was changed after it was saved")
    return [row_class(*row) for row in rows]


def _check_ids(rows: list[_EntryRow], first: int, stop: int) -> None:
    if [row.id for row in rows] != list(range(first, stop)):
        raise Damage("an entry is missing")
