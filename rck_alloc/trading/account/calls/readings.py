"""Remembers how each of an account's tables is read, so that the next file needs only its path."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from rck_alloc._support.notices import warn
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.reader.rows import sheets_in
from rck_alloc.data.reader.source import TableFile, as_file
from rck_alloc.data.reader.stated import has_stated_columns
from rck_alloc.errors import InputError
from rck_alloc.extension.assembly import entries
from rck_alloc.extension.options import merged
from rck_alloc.trading.account.journal.entries import Entry, ReadingEntry
from rck_alloc.trading.account.journal.facts import Facts

RATES = "exchange_rates"  # They are needed anew each day, so their file is remembered too.
# A cash rate is not among them, since its file needs its unit each time.
_TABLES = (RATES, "holdings", "weights", "universe", "forecasts", "benchmark", "volumes")


class Readings:
    """What an account remembers of its tables, and what one call adds to that."""

    def __init__(self, facts: Facts | None) -> None:
        noted = facts.in_force(ReadingEntry) if facts else []
        self._known = {table: each for entry in noted for table, each in entry.tables.items()}
        self._new: dict[str, dict[str, Any]] = {}

    def source(self, table: str, given: Any) -> Any:
        """Return a table as it is to be read: a file gets the options that it had before."""
        file = as_file(given)
        if file is None:
            return given
        is_told = file.options.is_stated or (file.options.given and not file.shared)
        if not is_told:
            file = self._as_before(table, file)
        if is_told or table == RATES:
            self.note(table, file.options.given, file.path if table == RATES else None)
        return file if file.options.given else given

    def sources(self, tables: Mapping[str, Any]) -> dict[str, Any]:
        """Return settings by name, with each table among them as it is to be read."""
        return {k: self.source(k, v) if k in _TABLES else v for k, v in tables.items()}

    def note_opening(self, allocator: object, options: Mapping[str, Any], holdings: object) -> None:
        """Remember how the files are read that an account opens with."""
        entry = entries([allocator])[0]
        tables = merged(options, entry.options)
        self.sources(tables | tables["parameters"] | {"holdings": holdings})

    def note(self, table: str, options: Mapping[str, Any], path: str | None = None) -> None:
        """Remember that a table was read with these options."""
        facts = dict(options) | ({"file": os.path.abspath(path)} if path else {})
        if facts and facts != self._known.get(table):
            self._new[table] = facts

    def _as_before(self, table: str, file: TableFile) -> TableFile:
        remembered = {k: v for k, v in self._known.get(table, {}).items() if k != "file"}
        if not remembered:
            return file
        options = replace(ReadOptions(**remembered), **file.options.given)
        if not options.is_stated:
            return TableFile(file.path, options, shared=True)
        if _has_columns(file, options):
            return TableFile(file.path, options)
        warn(
            [f"{file} lacks the columns that were stated for {table}, so it is read without them."]
        )
        return file

    def rates_file(self) -> str | None:
        """Return the file that the exchange rates last came from, if it is still there."""
        path = self._known.get(RATES, {}).get("file")
        return path if path and os.path.isfile(path) else None

    def entries(self, date: pd.Timestamp) -> list[Entry]:
        """Return the entry of what is newly to be remembered, if anything is."""
        return [ReadingEntry(date=date, tables=self._new)] if self._new else []


def _has_columns(file: TableFile, options: ReadOptions) -> bool:
    try:
        return os.path.isdir(file) or has_stated_columns(sheets_in(file, options), options)
    except InputError:  # The reader will say what is wrong with the file.
        return True
