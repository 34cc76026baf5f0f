"""From files to their tables, and from tables to one frame of prices."""

import re
from collections.abc import Hashable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Flags, Floats
from rck_alloc.data.reader import binary, crsp, kinds
from rck_alloc.data.reader.arrange import arrange, merge_columns
from rck_alloc.data.reader.currencies import currencies_in, joined_currencies
from rck_alloc.data.reader.files import Paths, as_utf8, check_spread, contents, list_files
from rck_alloc.data.reader.layout import Layout, find_layout
from rck_alloc.data.reader.lines import to_text, with_whole_rows
from rck_alloc.data.reader.numbers import is_number
from rck_alloc.data.reader.options import ReadOptions, option
from rck_alloc.data.reader.rows import sheets_of_file
from rck_alloc.data.reader.sheets import XLS, XLSX
from rck_alloc.data.reader.stated import ASSET_LABEL, Stated, stated_table
from rck_alloc.data.reader.table import Table, UnclearError
from rck_alloc.data.reader.text import parse_text
from rck_alloc.data.reader.vendors import CRSP_PRICES
from rck_alloc.data.reader.vocabulary import word
from rck_alloc.data.time.as_of import Closing
from rck_alloc.data.time.dates import frequency, show
from rck_alloc.data.time.periods import dating_of, ends_unfinished
from rck_alloc.errors import InputError


def tables(
    paths: Paths, options: ReadOptions, notices: list[str], *, keep_errors: bool = False
) -> Iterator[Table]:
    """Yield each table in the files. With `keep_errors`, #N/A stays in the cells."""
    for path in list_files(paths, notices):
        for name, raw in contents(path):
            if options.is_stated:
                sheets = sheets_of_file(name, raw, options, with_currencies=True)
                table = parse_stated(stated_table(sheets, options), options, keep_errors)
                table.is_sheet = raw.startswith((XLSX, XLS))
                yield table
            elif raw.startswith((XLSX, XLS)):
                yield from binary.parse_workbook(name, raw, options, keep_errors)
            elif raw.startswith(binary.PARQUET):
                yield from binary.parse_frame(name, binary.parquet_frame(name, raw), options)
            else:
                text, guessed = as_utf8(name, raw, options.encoding)
                for table in parse_text(
                    name, with_whole_rows(text), options, keep_errors=keep_errors
                ):
                    table.guessed_encoding = guessed
                    yield table


def parse_stated(stated: Stated, options: ReadOptions, keep_errors: bool = False) -> Table:
    """Return a stated table with its dates. Each row keeps the number of its line."""
    first = min(stated.rows)
    lines = [stated.rows.get(line, []) for line in range(first, max(stated.rows) + 1)]
    text = to_text([stated.header, *lines])
    table, *others = parse_text(stated.name, text, options, stated.decimal, keep_errors, first - 1)
    skipped = [line for line in stated.rows if line < table.lines[0]]
    for line in (line for line in skipped if any(map(is_number, stated.rows[line]))):
        raise InputError(f"{stated.name}, line {line} has no date that is understood. Correct it.")
    if others:
        raise UnclearError(f"{stated.name} has several columns of dates. Name the one to use.")
    table.header = [stated.header]
    table.titles = stated.titles
    table.date_order = stated.date_order
    table.picked_by = stated.picked_by
    table.left_out = stated.left_out
    if "asset" in (options.columns or ()):
        table.key_column = stated.header.index(ASSET_LABEL)
    return table


class Read(NamedTuple):
    """The prices of one or more tables, and what they were read from."""

    name: str
    prices: pd.DataFrame
    fields: set[str]
    kind: str  # of the numbers that the prices came from
    closings: list[Closing]  # the times and zones that daily or longer bars were stamped with
    currencies: dict[Hashable, str]  # by asset, where the tables tell; see `numbers.one_currency`


def read_all(found: Iterable[Table], options: ReadOptions, notices: list[str]) -> Read | None:
    """Return the prices of all the tables as one frame, or None if there is no table."""
    parts = []
    for table in found:
        parts.append(_read(table, crsp.prepare(table, options)))
        notices += table.notices
    if not parts:
        return None
    names = {part.name for part in parts}
    currencies = joined_currencies([(part.name, part.currencies) for part in parts])
    return Read(
        parts[0].name if len(names) == 1 else f"{len(names)} files",
        _joined([(part.name, part.prices) for part in parts]),
        set().union(*(part.fields for part in parts)),
        next((part.kind for part in parts if part.kind != "prices"), "prices"),
        parts[0].closings if all(p.closings[-1:] == parts[0].closings[-1:] for p in parts) else [],
        currencies,
    )


def _read(table: Table, options: ReadOptions) -> Read:
    date_label = table.header[-1][table.date_column :][:1] if table.header else []
    if table.guessed_encoding and re.search(r"[^\x00-\x7f]{3}", "".join(date_label)):
        raise InputError(
            f"{table.name} is neither Unicode nor Windows-1252, so its header cannot be read. "
            f"Name its code page, such as {option('encoding', 'cp949', 'gbk', 'cp932')}."
        )
    name = table.name
    layout = find_layout(table, options)
    values, has_percent_signs = _values(table, layout, options)
    currencies = currencies_in(table, layout, values) if options.kind == "prices" else {}
    frame, closings = arrange(table, layout, values, options)
    kinds.check_finite(name, frame)
    if table.guessed_encoding and not str(list(frame.columns)).isascii():
        table.notices.append(
            f"{name} is not Unicode, and was read as Windows-1252. If its assets' names look "
            f"wrong, pass its encoding, such as {option('encoding', 'cp1250')}."
        )
    blank = _blank_rows(table, frame)
    if options.kind == "prices":
        kinds.check_prices(name, frame, table.notices)
        prices = _last_period_once(table, frame[~blank] if blank.any() else frame)
        return Read(name, prices, layout.fields, options.kind, closings, currencies)
    if options.kind == "percent" and not has_percent_signs:
        kinds.warn_if_tiny(name, frame, table.notices)
    prices = kinds.prices_from_returns(name, frame).dropna(how="all")
    return Read(name, prices, layout.fields, options.kind, closings, currencies)


def _values(table: Table, layout: Layout, options: ReadOptions) -> tuple[Floats, bool]:
    """Return the layout's prices, or its returns as fractions, and whether any has a % sign."""
    values, in_percent = table.numbers(layout.columns, layout.assets)
    if in_percent and options.kind == "prices":
        raise InputError(
            f"{table.name}: {layout.assets[min(in_percent)]!r} has percent signs, so these look "
            f"like returns. Read them with {option('kind', 'percent')}."
        )
    values = kinds.without_codes(table.name, values, table.notices)
    if CRSP_PRICES & set(map(word, layout.fields)) and (values < 0).any():
        table.notices.append(
            f"{table.name}: negative PRC, CRSP's mark for a mid quote, was made positive."
        )
        values = np.abs(values)
    if options.kind == "percent":
        values = values / 100
    else:
        for column in in_percent:
            signed = table.cells[layout.columns[column]].astype(str).str.contains("%", na=False)
            # A sheet holds fractions, whichever of them it shows as percentages.
            values[signed.to_numpy(bool) if table.is_sheet else slice(None), column] /= 100
    return values, bool(in_percent)


def _blank_rows(table: Table, frame: pd.DataFrame) -> Flags:
    """Return which rows have no value at all. Note those, and any such columns."""
    is_missing = np.isnan(frame.to_numpy())
    empty_assets = frame.columns[is_missing.all(axis=0)]
    if len(empty_assets):
        listed = ", ".join(map(str, empty_assets[:20]))
        table.notices.append(
            f"{table.name}: no value at all for {listed}. An asset with no prices is never held."
        )
    is_blank = is_missing.all(axis=1)
    if is_blank.any():
        table.notices.append(
            f"{table.name}: {is_blank.sum()} row(s) with no value at all, from "
            f"{show(frame.index[is_blank][0])} on, were skipped."
        )
    return is_blank


def _last_period_once(table: Table, prices: pd.DataFrame) -> pd.DataFrame:
    """Return the prices with one bar for the last period, where a source adds its latest quote."""
    dates = prices.index
    dating = dating_of(dates[:-1])
    if dating is None or not dating.by_start or not dating.ends.is_unique:
        return prices
    if dates[-1] > dating.ends[-1]:
        return prices
    state = "an unfinished bar" if ends_unfinished(dates.delete(-2)) else "one bar"
    table.notices.append(
        f"{table.name}: {show(dates[-2])} and {show(dates[-1])} are in the same period, which "
        f"counts once: as {state}, with the later prices."
    )
    return pd.concat([prices.iloc[:-2], prices.iloc[-2:].ffill().iloc[1:]])


def _joined(frames: list[tuple[str, pd.DataFrame]]) -> pd.DataFrame:
    """Return the named frames side by side. Raises InputError if their bars differ in length."""
    if len(frames) == 1:
        return frames[0][1]
    spacings = {frequency(frame.index): name for name, frame in frames if len(frame) > 2}
    if len(spacings) > 1:
        listed = ", ".join(f"{name} is {spacing}" for spacing, name in spacings.items())
        raise InputError(f"The files' frequencies differ: {listed}. Export them all at one.")
    dates = np.unique(np.concatenate([frame.index.values for _, frame in frames]))
    assets, values = np.sum([(frame.shape[1], frame.size) for _, frame in frames], axis=0)
    check_spread("The joined table", len(dates), int(assets), int(values))

    def clash(asset: Any) -> str:
        names = " and ".join(name for name, frame in frames if asset in frame)
        return f"{names} each have prices of {asset!r}"

    joined = pd.concat([frame for _, frame in frames], axis=1, sort=True)
    period = {"weekly": "W", "monthly": "M", "quarterly": "Q"}.get(next(iter(spacings), ""))
    return merge_columns(_one_row_a_period(joined, period) if period else joined, clash)


def _one_row_a_period(joined: pd.DataFrame, period: str) -> pd.DataFrame:
    """Return one row for each period, since markets end a week or a month on different days.

    Raises InputError if a period's dates are far apart: one at its start may mean either end.
    """
    periods = joined.index.to_period(period)
    dates = joined.index.to_series().groupby(periods)
    first = dates.min()
    last = dates.max()
    apart = last - first > pd.Timedelta(days=3 if period == "W" else 5)
    if apart.any():
        raise InputError(
            f"The files date their bars differently, such as {show(first[apart].iloc[0])} and "
            f"{show(last[apart].iloc[0])}. Date each bar by its close, or use daily data."
        )
    return joined.groupby(periods).last().set_axis(pd.DatetimeIndex(last, name="Date"))
