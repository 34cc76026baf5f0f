"""Workbooks, Parquet files and DataFrames as Tables."""

import io
import warnings
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.notices import warn
from rck_alloc.data.reader.blocks import side_by_side
from rck_alloc.data.reader.days import join_date_parts
from rck_alloc.data.reader.files import check_cells
from rck_alloc.data.reader.headers import padded
from rck_alloc.data.reader.lines import to_text
from rck_alloc.data.reader.numbers import RECALCULATE, UNCALCULATED, decimal_mark
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.reader.sheets import Signed, sheets_of
from rck_alloc.data.reader.stamps import is_date_under
from rck_alloc.data.reader.table import NoDatesError, Table
from rck_alloc.data.reader.text import parse_text
from rck_alloc.data.reader.vocabulary import DATE_RANK, YEARS, word
from rck_alloc.errors import InputError, unknown

PARQUET = b"PAR1"
MAX_WORKBOOK_CELLS = 20_000_000


def sheet_rows(
    name: str, raw: bytes, options: ReadOptions, *, with_currencies: bool = False
) -> Iterator[tuple[str, list[str], Any]]:
    """Yield each wanted sheet's title, the other titles, and its rows with their decimal mark.

    With `with_currencies`, a number keeps the currency that its format shows.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that hold no data
            sheets = sheets_of(raw)
        if options.sheet is not None and options.sheet not in sheets:
            raise unknown(f"sheet in {name}:", options.sheet, sheets)
        for title in sheets if options.sheet is None else [options.sheet]:
            rows = []
            width = 1
            for row in sheets[title]:
                rows.append(row)
                width = max(width, len(row))
                check_cells(name, len(rows) * width, MAX_WORKBOOK_CELLS)
            if any(UNCALCULATED in row for row in rows):
                warn([f"{name} has formulas with no result, in sheet {title!r}. {RECALCULATE}"])
            others = [other for other in sheets if other != title]
            yield title, others, _as_text(rows, options, with_currencies)
    except InputError:
        raise
    except Exception as error:  # the libraries raise many kinds for a damaged file
        raise InputError(f"Cannot read {name} ({error}). Save it again as .xlsx or .csv.") from None


def _as_text(
    rows: list[list[Any]], options: ReadOptions, with_currencies: bool = False
) -> tuple[list[list[str]], str | None]:
    """Return the rows as text, and their decimal mark: that of any numbers stored as text."""
    typed = (cell for row in rows for cell in row if isinstance(cell, str))
    mark = options.decimal or decimal_mark(typed)

    def text(cell: Any) -> str:
        if isinstance(cell, Signed):
            return text(cell.value) + (cell.sign if cell.sign == "%" or with_currencies else "")
        if isinstance(cell, float):
            return repr(float(cell)).removesuffix(".0").replace(".", mark or ".")
        return "" if cell is None else " ".join(str(cell).split("\n")).replace("\r", "")

    width = max(map(len, rows), default=0)
    fractions = any(isinstance(cell, float | Signed) for row in rows for cell in row)
    written = [padded([text(cell) for cell in row], width) for row in rows]
    return written, mark or ("." if fractions else None)


def parse_workbook(name: str, raw: bytes, options: ReadOptions, keep_errors: bool) -> list[Table]:
    """Return the tables of the first sheet that has any."""
    errors = []
    for title, others, (rows, mark) in sheet_rows(name, raw, options, with_currencies=True):
        try:
            found = parse_text(name, to_text(rows), options, mark, keep_errors)
        except NoDatesError as error:
            errors.append(error)
            continue
        for table in found:
            table.is_sheet = True
            if table.unit == "line":
                table.unit = "row"
        if others and options.sheet is None:
            found[0].notices.append(
                f"{name}: read sheet {title!r}, and not {', '.join(map(repr, others))}. "
                "Choose with sheet= (--sheet)."
            )
        return found
    raise (
        errors[0]
        if errors
        else InputError(f"{name} has no sheet of cells. Put the table in a worksheet.")
    )


def parquet_frame(name: str, raw: bytes) -> pd.DataFrame:
    import pyarrow
    from pyarrow.parquet import ParquetFile

    try:
        file = ParquetFile(io.BytesIO(raw))
        check_cells(name, file.metadata.num_rows * file.metadata.num_columns)
        return _from_arrow(file.read())
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"Cannot read {name} ({error}). Check that it is whole.") from None


def _from_arrow(table: Any) -> pd.DataFrame:
    """Return an Arrow table as a frame, with any periods as such.

    Arrow takes periods for whole numbers until pandas has told it of their type.
    """
    import pyarrow

    if any(b"pandas.period" in (field.metadata or {}).values() for field in table.schema):
        pd.io.parquet.get_engine("pyarrow")  # This tells it.
        table = table.cast(pyarrow.ipc.read_schema(table.schema.serialize()))
    return table.to_pandas()


def frame_rows(frame: pd.DataFrame, options: ReadOptions) -> tuple[list[list[str]], str | None]:
    """Return a frame as a sheet's rows of text, its labels first, and their decimal mark."""
    if frame.index.dtype.kind != "i":
        names = frame.index.names if frame.index.nlevels > 1 else frame.index.name or "name"
        frame = frame.reset_index(names=names)
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return _as_text([list(frame.columns), *cells], options)


def _holds_dates(column: pd.Series, label: Any) -> bool:
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    first = column.iloc[0]
    if isinstance(first, date):
        return True
    named = word(label) in DATE_RANK or word(label) in YEARS
    return (named or isinstance(first, str)) and is_date_under(label, str(first))


def as_pandas(value: Any) -> Any:
    """Return a polars or Arrow frame as one of pandas, and anything else as it is."""
    value = value.collect() if hasattr(type(value), "collect") else value
    if hasattr(type(value), "replace_schema_metadata"):
        return _from_arrow(value)
    return value.to_pandas() if hasattr(type(value), "to_pandas") else value


def parse_frame(name: str, frame: pd.DataFrame, options: ReadOptions) -> list[Table]:
    """Return the frame's tables. Its index joins the columns, so dates may be in either."""
    if frame.empty:
        raise InputError(f"{name} is empty: it has {len(frame)} rows, {frame.shape[1]} columns.")
    depth = frame.columns.nlevels
    header = [list(frame.columns.get_level_values(level)) for level in range(depth)]
    cells = frame.set_axis(range(frame.shape[1]), axis=1).reset_index(drop=True)
    candidates = list(range(min(frame.shape[1], 6)))
    for level, label in enumerate(frame.index.names):
        values = pd.Series(frame.index.get_level_values(level))
        is_like_a_date = values.dtype.kind == "i" and values.iloc[0] > 1e7  # such as 20210301
        is_dated = _holds_dates(values, "date" if is_like_a_date else label)
        if is_dated or frame.index.nlevels > 1:
            place = cells.shape[1]
            cells = pd.concat([cells, values.rename(place)], axis=1)
            title = "date" if is_dated else _level_name(label)
            header = [[*row, title if row is header[-1] else ""] for row in header]
            candidates.insert(0, place)
    for names in (DATE_RANK, YEARS):
        for place in candidates:
            label = next((row[place] for row in header if word(row[place]) in names), "")
            if _holds_dates(cells[place], label):
                rows = np.arange(len(cells))
                return _apart(Table(name, header, cells, rows, place, options.decimal, unit="row"))
    raise NoDatesError(
        f"{name} has no dates in its index or first columns. Give it a DatetimeIndex, for "
        "example with pandas.to_datetime or pandas.bdate_range."
    )


def _level_name(label: Any) -> Any:
    """Return the name of a level of an index. One that has none is taken to hold symbols."""
    return "symbol" if word(label) == "none" else label


def _apart(table: Table) -> list[Table]:
    """Return the table, or those that stand side by side in it."""
    if sum(dtype.kind != "f" for dtype in table.cells.dtypes) < 2:
        return [join_date_parts(table)]
    firsts = [str(next(iter(column.dropna()), "")) for _, column in table.cells.items()]
    found = []
    for block in side_by_side(table.header, firsts, table.date_column):
        cells = table.cells.iloc[:, block.columns].dropna(how="all")
        found.append(
            replace(
                table,
                header=[row[block.columns] for row in table.header],
                cells=cells.set_axis(range(cells.shape[1]), axis=1).reset_index(drop=True),
                lines=cells.index.to_numpy(),
                date_column=0,
                title=block.title,
                notices=[],
            )
        )
    return found or [join_date_parts(table)]
