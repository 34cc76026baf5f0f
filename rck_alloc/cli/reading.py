"""Works out how each file of a command is to be read."""

import csv
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from rck_alloc._support.declaration import Dates
from rck_alloc.cli.options import SPELLING, given
from rck_alloc.data.reader.files import list_files
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.reader.rows import sheets_in
from rck_alloc.data.reader.source import TableFile, as_file, is_file
from rck_alloc.data.reader.stated import has_stated_columns
from rck_alloc.data.tables.cash_rate import read_rates
from rck_alloc.engine.settings import DECLARED
from rck_alloc.errors import InputError

PRICES = "prices"
MAY_BE_FILES = {
    "allocator",
    "weights",
    *(name for name, each in DECLARED.items() if each.by_date is not Dates.NONE),
}
_TABLES = MAY_BE_FILES - {"allocator"} | {PRICES, "holdings", "equity", "log", "bets"}
_ANY = ""  # in place of a table that is not named

Path = str | os.PathLike[str]


@dataclass(frozen=True)
class Reading:
    """The options for a command's files.

    Attributes:
        spelling: How dates, numbers and text are written, which goes for all of them.
        stated: By table, its `columns` and `only`.
    """

    spelling: Mapping[str, Any]
    stated: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    def file(self, table: str, path: Path, **own: Any) -> TableFile:
        """Return a table's file with its options."""
        options = given(self.spelling, SPELLING) | own | dict(self.stated.get(table, {}))
        return TableFile(os.fspath(path), ReadOptions(**options), shared=True)

    def optional(self, table: str, path: Path | None) -> TableFile | None:
        """Return the same for a file that need not be given."""
        return None if path is None else self.file(table, path)

    def with_files(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return settings or a strategy, with each path of a table set to be read so."""
        values = dict(values)
        for name in values.keys() & MAY_BE_FILES:
            value = values[name]
            table = _table_of(name)
            if isinstance(value, dict) and "file" in value and "unit" in value:
                values[name] = self._rates(value)
            elif isinstance(value, TableFile):
                options = replace(value.options, **self.stated.get(table, {}))
                values[name] = replace(value, options=options)
            elif is_file(value):
                values[name] = self.file(table, value)
            elif name == "flows" and isinstance(value, list):
                values[name] = [self.with_files({name: entry})[name] for entry in value]
        if "weights" in values.get("parameters", ()):
            values["parameters"] = self.with_files(values["parameters"])
        return values

    def _rates(self, described: Mapping[str, Any]) -> pd.Series:
        """Read a file of cash rates. The options that describe it override the shared ones."""
        own = {name: value for name, value in described.items() if value is not None}
        unit = own.pop("unit", None)
        file = as_file(own)
        options = file.options.given if file else {}
        return read_rates(self.file("cash_rate", described["file"], **options), unit)


def _table_of(name: str) -> str:
    return "weights" if name == "allocator" else name


def files_in(values: Mapping[str, Any]) -> dict[str, Path]:
    """Return the file of each table among settings or a strategy's keys."""
    files = files_in(values["parameters"]) if "weights" in values.get("parameters", ()) else {}
    for name in values.keys() & MAY_BE_FILES:
        is_list = name == "flows" and isinstance(values[name], list)
        for value in values[name] if is_list else [values[name]]:
            path = value.get("file") if isinstance(value, dict) else value
            if is_file(path):
                files[_table_of(name)] = path
    return files


def reading_of(
    shared: Mapping[str, Any], spelling: Mapping[str, Any], files: Mapping[str, Path | None]
) -> Reading:
    """Return the reading of these files by table, with the --columns and --only that were typed.

    Those that name no table are for the one file that has their columns.
    """
    present = {table: path for table, path in files.items() if path is not None}
    stated: dict[str, dict[str, Any]] = {}
    for option, parse in (("columns", _columns), ("only", _only)):
        for text in shared.get(option) or ():
            table, colon, rest = text.partition(":")
            table = table.replace("-", "_")
            if not (colon and table in _TABLES):
                table, rest = _ANY, text
            parse(rest, stated.setdefault(table, {}).setdefault(option, {}))
    if unnamed := stated.pop(_ANY, None):
        options = ReadOptions(**given(spelling, SPELLING), **unnamed)
        free = {k: v for k, v in present.items() if unnamed.keys().isdisjoint(stated.get(k, ()))}
        stated.setdefault(_table_with(options, free), {}).update(unnamed)
    for table in stated.keys() - present.keys():
        raise InputError(f"--columns or --only is for {table}, which no file is given for.")
    return Reading(spelling, stated)


def _columns(text: str, columns: dict[str, str]) -> None:
    """Add the pairs of text like "date=Datum,amount=Sum, net"."""
    for pair in re.split(r",(?=[^,=]+=)", text):
        name, _, label = pair.partition("=")
        if not (name.strip() and label.strip()):
            raise InputError(f"--columns takes the form date=Datum,amount=Belopp, not {text!r}.")
        columns[name.strip()] = label.strip()


def _only(text: str, only: dict[str, dict[str, str | None]]) -> None:
    """Add the words of text like "Type=Deposit,Withdrawal" or "Type=In=deposit"."""
    column, _, words = text.partition("=")
    if not (column.strip() and words.strip()):
        raise InputError(f"--only takes the form Type=Deposit,Withdrawal, not {text!r}.")
    for each in next(csv.reader([words], skipinitialspace=True)):
        theirs, _, ours = each.partition("=")
        only.setdefault(column.strip(), {})[theirs.strip()] = ours.strip() or None


def _table_with(options: ReadOptions, files: Mapping[str, Path]) -> str:
    """Return the one table whose file has the stated columns."""
    if not files:
        raise InputError("--columns and --only apply only with a file.")
    fitting = [table for table, path in files.items() if len(files) == 1 or _fits(path, options)]
    if not fitting:  # The reader of the likeliest file then names the column that it lacks.
        single = [
            replace(options, columns={k: v}, only=None) for k, v in (options.columns or {}).items()
        ]
        counts = {table: sum(_fits(path, each) for each in single) for table, path in files.items()}
        fitting = [table for table in files if counts[table] == max(counts.values()) > 0]
        fitting = fitting if len(fitting) == 1 else []
    if len(fitting) == 1:
        return fitting[0]
    tables = fitting or list(files)
    found = "Several files have" if fitting else "No file has all"
    raise InputError(
        f"{found} the columns that --columns and --only name. Say which is meant, of "
        f"{' and '.join(tables)}, by putting that first, as in --columns {tables[-1]}:date=Date."
    )


def _fits(path: Path, options: ReadOptions) -> bool:
    try:
        return has_stated_columns(sheets_in(list_files(path, [])[0], options), options)
    except InputError:
        return False
