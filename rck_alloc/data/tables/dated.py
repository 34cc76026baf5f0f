"""A dated table: a frame or a file, in which a row is known from its date on."""

import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats, Ints, Labelled
from rck_alloc._support.notices import warn
from rck_alloc.data.reader.binary import as_pandas
from rck_alloc.data.reader.days import times
from rck_alloc.data.reader.frames import tables
from rck_alloc.data.reader.headers import is_named
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.time.dates import moments, show, without_zone
from rck_alloc.errors import InputError, unknown

Dated: TypeAlias = Labelled | str | os.PathLike[str] | Mapping[str, object]
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".parquet", ".gz", ".zip", ".bz2", ".xz")
_TRUTH = {"true": "1", "yes": "1", "y": "1", "x": "1", "false": "0", "no": "0", "n": "0"}


def is_file(value: object) -> bool:
    """Whether it names a table's file, and not an asset or an allocator."""
    named = isinstance(value, str) and Path(value).suffix.lower() in _SUFFIXES
    return named or isinstance(value, os.PathLike)


def dated_table(name: str, value: Any) -> pd.DataFrame:
    """Floats by date, NaN where empty. A mapping has the rows, or lists of members, by date."""
    if isinstance(value, str | os.PathLike):
        frame, where = _from_file(value)
    else:
        frame, where = _from_memory(name, value), lambda row: f"{name}, row {row + 1}"
    if frame.empty:
        raise InputError(f"{name} is empty. Give at least one row.")
    steps = np.diff(frame.index.values)
    if (wrong := steps <= np.timedelta64(0)).any():
        row = int(wrong.argmax()) + 1
        fault = "is repeated" if not steps[row - 1] else f"comes after {show(frame.index[row - 1])}"
        raise InputError(
            f"{where(row)}: {show(frame.index[row])} {fault}. Give each date once, oldest first."
        )
    if not frame.columns.is_unique:
        raise InputError(
            f"{name} has two columns named {frame.columns[frame.columns.duplicated()][0]!r}."
        )
    refuse_cells(name, frame, np.isinf(frame.to_numpy()), "Correct it, or leave it empty.")
    return frame


def refuse_cells(name: str, table: pd.DataFrame, wrong: Any, advice: str) -> None:
    if np.any(wrong):
        row, column = np.argwhere(wrong)[0]
        place = (
            f"{table.columns[column]!r} is {table.iat[row, column]:g} on {show(table.index[row])}"
        )
        raise InputError(f"{name}: {place}. {advice}")


def dated_series(name: str, value: Any) -> pd.Series:
    table = dated_table(name, value)
    if table.shape[1] > 1:
        raise InputError(f"{name} needs dates and one column of numbers, not {table.shape[1]}.")
    return table.iloc[:, 0].dropna()


def _from_memory(name: str, value: Any) -> pd.DataFrame:
    if (converted := as_pandas(value)) is not value:
        value = converted.set_index(converted.columns[0])
    if isinstance(value, Mapping):
        rows = [
            dict.fromkeys(r, 1) if isinstance(r, list | tuple | set) else r for r in value.values()
        ]
        value = pd.DataFrame(rows, list(value))
    if not isinstance(value, pd.DataFrame | pd.Series):
        raise InputError(f"{name} must be a table by date, or the path of one, not {value!r}.")
    frame, dates = pd.DataFrame(value), value.index
    if isinstance(dates, pd.PeriodIndex):
        dates = dates.end_time.normalize()
    elif not isinstance(dates, pd.DatetimeIndex):
        dates = moments(f"Each row of {name}", map(str, dates))
    if dates.hasnans:
        raise InputError(f"{name}, row {dates.isna().argmax() + 1} has no date.")
    try:
        values = frame.to_numpy(np.float64, copy=True, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers only: {error}") from None
    return pd.DataFrame(values, without_zone(dates).rename("Date"), frame.columns, copy=False)


def _truth_as_digits(text: bytes) -> bytes:
    """In the lines that start like a date."""

    def digit(word: re.Match[bytes]) -> bytes:
        return _TRUTH.get(word[0].decode().lower(), word[0].decode()).encode()

    cell = re.compile(rb"(?<=[,;\t|\" ])[A-Za-z]{1,5}(?=[,;\t|\"\s]|$)")
    return re.sub(rb'(?m)^"?\d.*', lambda line: cell.sub(digit, line[0]), text)


def _from_file(path: Any) -> tuple[pd.DataFrame, Callable[[int], str]]:
    options = ReadOptions()
    found = list(tables(path, options, [], _truth_as_digits))
    if len(found) != 1 or not (table := found[0]).header:
        raise InputError(f"{path} must hold one table, under a header like date,AAPL,KO.")
    header = table.header[-1][: table.cells.shape[1]]
    places = [p for p, label in enumerate(header) if p != table.date_column and is_named(label)]
    for place in places:
        if table.cells[place].dtype.kind in "bO":  # as in a workbook
            cells = table.cells[place].astype(object)
            table.cells[place] = cells.map(lambda cell: _TRUTH.get(str(cell).strip().lower(), cell))
    labels = [header[place] for place in places]
    values, percent = table.numbers(places, labels)
    warn(table.notices)
    written = times(table, None, options)
    dates = (written.local if written.local.is_normalized else written.universal).rename("Date")
    scale = [100 if place in percent else 1 for place in range(len(places))]
    return pd.DataFrame(values / scale, dates, labels), table.where


def columns_for(name: str, table: pd.DataFrame, assets: pd.Index, empty: float) -> Floats:
    """The table with a column for each of `assets`; `empty` for those that it lacks."""
    places = assets.map(str).get_indexer(table.columns.map(str))
    for label in table.columns[places < 0]:
        raise unknown(f"asset in {name}", label, map(str, assets))
    values = np.full((len(table), len(assets)), empty)
    values[:, places] = table.to_numpy()
    return values


def rows_known(dates: pd.DatetimeIndex, bars: pd.DatetimeIndex) -> Ints:
    """For each bar, the latest row on or before it; or -1."""
    return dates.searchsorted(bars, "right") - 1
