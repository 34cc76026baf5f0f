"""Takes a file, a frame or a dict to `Records`, through the steps that prices go through."""

from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from rck_alloc._support.notices import warn
from rck_alloc.data.reader import binary
from rck_alloc.data.reader.frames import tables
from rck_alloc.data.reader.options import ReadOptions, advised_option
from rck_alloc.data.reader.plain import read_rows, table_under, without_footer
from rck_alloc.data.reader.records import NO_DATES, Records
from rck_alloc.data.reader.rows import Sheet
from rck_alloc.data.reader.source import TableFile, as_file, read_file
from rck_alloc.data.reader.stated import likely_header
from rck_alloc.data.reader.table import NoDatesError, Table, UnclearError
from rck_alloc.data.reader.telling import Kind, told_how
from rck_alloc.data.reader.vocabulary import names_dates
from rck_alloc.data.time.dates import moments
from rck_alloc.errors import InputError

T = TypeVar("T")


def read_table(
    name: str,
    source: object,
    kind: Kind,
    understand: Callable[[Records], T],
    is_undated: Callable[[list[Hashable]], bool] = lambda labels: False,
    *,
    example: str = "date,AAPL,KO",
) -> T:
    """Return what `understand` makes of a file, a frame or a dict, and warn of what was skipped.

    Args:
        name: The setting's, for messages about a table that is not a file.
        is_undated: Says, from its labels, whether a table's rows need no date of their own.
        example: A header that would do, for the message about a file that is not understood.
    """

    def read(table: Table, options: ReadOptions) -> T:
        meaning = understand(Records(table, options))
        warn(table.notices)
        return meaning

    file = as_file(source) or (TableFile(source) if isinstance(source, str) else None)
    if file is None:
        return read(_from_memory(name, source, is_undated), ReadOptions())

    def read_from(each: TableFile) -> T:
        with told_how(kind, each):
            return read(_from_file(each, is_undated, example), each.options)

    try:
        return read_file(file, read_from)
    except InputError as error:
        advised = advised_option(error)
        if advised is None or isinstance(source, TableFile | Mapping):
            raise
        form = {"file": file.path, advised[0]: advised[1]}
        raise InputError(
            f"{error} In Python, give the option together with the path, as in {form}."
        ) from None


def _from_file(
    file: TableFile, is_undated: Callable[[list[Hashable]], bool], example: str
) -> Table:
    try:
        found = list(tables(file, file.options, [], keep_errors=True))
    except NoDatesError:
        advice = f"Give it a header like {example}, and write any dates like 2021-03-01."
        return _undated(file, is_undated, NoDatesError(f"{file} is not understood. {advice}"))
    except InputError as error:
        with suppress(InputError):  # Empty dates are no fault in a table that needs none.
            return _undated(file, is_undated, error)
        raise
    if len(found) != 1:
        raise UnclearError(f"{file} holds {len(found)} tables. Give a file with one.")
    table = found[0]
    if any(map(is_undated, table.header)):
        return _undated(
            file, is_undated, InputError(f"{file} has no rows under its header. Add at least one.")
        )
    return table


def _undated(
    file: TableFile, is_undated: Callable[[list[Hashable]], bool], otherwise: InputError
) -> Table:
    """Return the rows under the first one that `is_undated` takes for labels."""
    name, rows, mark = read_rows(file, file.options)
    headers = [line for line, row in rows.items() if is_undated(list(row))]
    if not headers or headers[0] == max(rows):
        raise otherwise
    header_line = headers[0]
    fullest = likely_header(Sheet(name, rows, mark))
    if fullest in headers:  # A title such as "Stock,-" could pass for labels too.
        header_line = fullest
    body = {line: row for line, row in rows.items() if line > header_line}
    body = without_footer(name, rows[header_line], body)
    plain = table_under(name, rows[header_line], body, mark, file.options)
    cells = pd.DataFrame(plain.rows.values(), dtype=object)
    return Table(name, [plain.header], cells, np.array(list(body)), NO_DATES, plain.decimal)


def as_frame(name: str, source: object) -> pd.DataFrame:
    """Return a frame, a Series or a dict as a DataFrame, with any dates in its index parsed."""
    source = binary.as_pandas(source)
    if isinstance(source, Mapping):
        source = _from_mapping(source)
    if not isinstance(source, pd.DataFrame | pd.Series):
        raise InputError(f"{name} must be a table by date, or the path of one, not {source!r}.")
    frame = pd.DataFrame(source)
    if frame.empty:
        raise InputError(f"{name} is empty. Give at least one row.")
    if isinstance(frame.index, pd.PeriodIndex):
        return frame.set_axis(frame.index.end_time.normalize())
    has_date_column = any(str(label).lower() == "date" for label in frame.columns)
    if not isinstance(frame.index, pd.DatetimeIndex | pd.MultiIndex) and not has_date_column:
        with suppress(InputError):  # As in any setting, "2020" is the start of that year.
            return frame.set_axis(moments(name, map(str, frame.index)))
    return frame


def _from_mapping(source: Mapping[Any, Any]) -> pd.DataFrame:
    """Return a dict of columns, or one of rows by date. A row may be a list of members."""
    if any(map(names_dates, source)):
        return pd.DataFrame(source)
    collections = list | tuple | set | frozenset | pd.Index
    rows = [
        dict.fromkeys(row, 1) if isinstance(row, collections) else row for row in source.values()
    ]
    return pd.DataFrame(rows, list(source))


def _from_memory(name: str, source: object, is_undated: Callable[[list[Hashable]], bool]) -> Table:
    frame = as_frame(name, source)
    if not isinstance(frame.index, pd.DatetimeIndex):
        flat = frame if frame.index.dtype.kind == "i" else frame.reset_index()
        if is_undated(list(flat.columns)):
            cells = flat.set_axis(range(flat.shape[1]), axis=1).reset_index(drop=True)
            rows = np.arange(1, len(flat) + 1)
            return Table(name, [list(flat.columns)], cells, rows, NO_DATES, None, unit="row")
    table = binary.parse_frame(name, frame, ReadOptions())[0]
    table.lines = table.lines + 1
    return table
