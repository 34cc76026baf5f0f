"""Prices from files or DataFrames, checked and in one shape."""

import hashlib
import logging
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc.data.anomalies import find_anomalies
from rck_alloc.data.dates import frequency, show
from rck_alloc.data.events import Event
from rck_alloc.data.reader import binary, kinds
from rck_alloc.data.reader.arrange import arrange, merge_columns
from rck_alloc.data.reader.files import Paths, as_utf8, check_cells, contents, list_files
from rck_alloc.data.reader.layout import find_layout
from rck_alloc.data.reader.options import ReadOptions, option
from rck_alloc.data.reader.table import Table
from rck_alloc.data.reader.text import parse_text
from rck_alloc.errors import InputError, RckWarning

# Keys of DataFrame.attrs, which carry what the reader knows on to the report.
SOURCE, NOTICES, WARNED = "rck_alloc.source", "rck_alloc.notices", "rck_alloc.warned"
REBASED = "rck_alloc.rebased"  # the prices were built from returns, so their level means nothing
MOST_WARNINGS = 10

_log = logging.getLogger("rck_alloc")


def read_prices(
    paths: Paths,
    kind: str = "prices",
    *,
    column: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a file, a list of files or a folder into prices: dates by assets, NaN where missing.

    Takes CSV and TSV (also compressed), Excel and Parquet; wide tables, long tables, and one
    file for each asset. Anything skipped or suspect raises an `RckWarning`, and what was read is
    logged in one line to the "rck_alloc" logger.

    Args:
        paths: What to read.
        kind: "prices", "returns" (0.01 is 1%) or "percent" (1 is 1%). Returns become prices
            that start at 100, one bar before each asset's first return.
        column: The column to read. By default an adjusted close, or else a close.
        date_order: "dmy", "mdy" or "ymd", for dates like 01/02/03.
        decimal: "." or ",", for numbers like 1,234.
        encoding: For text that is neither Unicode nor Windows-1252.
        sheet: The workbook's sheet. By default the first that has a table.
    """
    options = ReadOptions(kind, column, date_order, decimal, encoding, sheet)
    notices: list[str] = []
    frames, fields = [], set()
    for table in tables(paths, options, notices):
        frame, read = _prices_of(table, options)
        frames.append((table.name, frame))
        fields |= read
        notices += table.notices
    if not frames:
        raise InputError(f"There is no table in {paths}.")
    prices = _joined(frames)
    names = frames[0][0] if len(frames) == 1 else f"{len(frames)} files"
    what = f"column {' and '.join(map(repr, sorted(fields)))}" if fields else "a column for each"
    told = {"prices": "", "returns": ", as returns", "percent": ", as returns in percent"}[kind]
    announced(prices, f"{names} ({what}{told})", notices).attrs[REBASED] = kind != "prices"
    return prices


def announced(prices: pd.DataFrame, source: str, notices: list[str]) -> pd.DataFrame:
    """Tell the user what was read and what is suspect, and keep both with the prices."""
    _log.info("Read %s.", describe(prices, source))
    suspect = [event.detail for event in find_anomalies(prices)]
    warn(notices + suspect)
    prices.attrs = {SOURCE: source, NOTICES: notices, WARNED: digest_of(suspect)}
    return prices


def digest_of(texts: list[str]) -> str:
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()


def describe(prices: pd.DataFrame, source: str) -> str:
    dates, count = prices.index, prices.shape[1]
    names = ", ".join(map(str, prices.columns[:4])) + (", ..." if count > 4 else "")
    return (
        f"{count} asset{'s' * (count != 1)} ({names}), {len(dates):,} {frequency(dates)} bars "
        f"from {show(dates[0])} to {show(dates[-1])}, in {source}"
    )


def warn(messages: list[str]) -> None:
    if len(messages) > MOST_WARNINGS:
        more = f"{len(messages) - MOST_WARNINGS} more warnings like these are in a result's events."
        messages = [*messages[:MOST_WARNINGS], more]
    for message in messages:
        warnings.warn(message, RckWarning, stacklevel=4)


def tables(
    paths: Paths, options: ReadOptions, notices: list[str], recode: Callable[[bytes], bytes] = bytes
) -> Iterator[Table]:
    """`recode` is applied to a text file, in UTF-8, before it is parsed."""
    for path in list_files(paths, notices):
        for name, raw in contents(path):
            if raw.startswith((binary.XLSX, binary.XLS)):
                yield binary.parse_workbook(name, raw, options)
            elif raw.startswith(binary.PARQUET):
                yield binary.parse_parquet(name, raw, options)
            else:
                text, guessed = as_utf8(name, raw, options.encoding)
                table = parse_text(name, recode(text), options)
                table.guessed_encoding = guessed
                yield table


def _prices_of(table: Table, options: ReadOptions) -> tuple[pd.DataFrame, set[str]]:
    name, layout = table.name, find_layout(table, options)
    values, signed = table.numbers(layout.columns, layout.assets)
    if signed and options.kind == "prices":
        raise InputError(
            f"{name}: {layout.assets[min(signed)]!r} has percent signs, so these look like "
            f"returns. Read them with {option('kind', 'percent')}."
        )
    values = kinds.without_codes(name, values, table.notices)
    if layout.fields & {"PRC", "prc"} and (values < 0).any():
        table.notices.append(
            f"{name}: negative PRC, CRSP's mark for a mid quote, was made positive."
        )
        values = np.abs(values)
    if options.kind != "prices":
        in_percent = [options.kind == "percent" or i in signed for i in range(values.shape[1])]
        values = values / np.where(in_percent, 100, 1)
    frame = arrange(table, layout, values, options)
    kinds.check_finite(name, frame)
    if table.guessed_encoding and not str(list(frame.columns)).isascii():
        table.notices.append(
            f"{name} is not Unicode, and was read as Windows-1252. If its assets' names look "
            f"wrong, pass its encoding, such as {option('encoding', 'cp1250')}."
        )
    if len(empty := frame.columns[np.isnan(frame.to_numpy()).all(axis=0)]):
        table.notices.append(f"{name}: no value at all for {', '.join(map(str, empty[:20]))}.")
    if options.kind == "prices":
        kinds.check_prices(name, frame, table.notices)
        return frame, layout.fields
    if options.kind == "percent" and not signed:
        kinds.warn_if_tiny(name, frame, table.notices)
    return kinds.prices_from_returns(name, frame), layout.fields


def _joined(frames: list[tuple[str, pd.DataFrame]]) -> pd.DataFrame:
    if len(frames) == 1:
        return frames[0][1]
    spacings = {frequency(frame.index): name for name, frame in frames if len(frame) > 2}
    if len(spacings) > 1:
        listed = ", ".join(f"{name} is {spacing}" for spacing, name in spacings.items())
        raise InputError(f"The files' bars differ: {listed}. Export them all at one frequency.")
    dates = np.unique(np.concatenate([frame.index.values for _, frame in frames]))
    check_cells("The joined table", len(dates) * sum(frame.shape[1] for _, frame in frames))

    def clash(asset: Any) -> str:
        names = " and ".join(name for name, frame in frames if asset in frame)
        return f"{names} each have prices of {asset!r}"

    joined = pd.concat([frame for _, frame in frames], axis=1, sort=True)
    period = {"weekly": "W", "monthly": "M", "quarterly": "Q"}.get(next(iter(spacings), ""))
    return merge_columns(_one_row_a_period(joined, period) if period else joined, clash)


def _one_row_a_period(joined: pd.DataFrame, period: str) -> pd.DataFrame:
    """Markets end a month on different days. But a date at its start may mean either end."""
    periods = joined.index.to_period(period)
    dates = joined.index.to_series().groupby(periods)
    first, last = dates.min(), dates.max()
    if (apart := last - first > pd.Timedelta(days=3 if period == "W" else 5)).any():
        raise InputError(
            f"The files date their bars differently, such as {show(first[apart].iloc[0])} and "
            f"{show(last[apart].iloc[0])}. Date each bar by its close, or use daily data."
        )
    return joined.groupby(periods).last().set_axis(pd.DatetimeIndex(last, name="Date"))


@dataclass(frozen=True, eq=False)
class Checked:
    """Prices that are fit to run on, with what the record should say about them."""

    prices: pd.DataFrame
    about: dict[str, Any]
    events: list[Event]
    rebased: bool  # built from returns


def checked(prices: Any, *, quiet: bool = False) -> Checked:
    """A DataFrame or Series in any layout that a file may have, or the path of such a file."""
    if isinstance(prices, pd.Series):
        prices = prices.to_frame("asset" if prices.name is None else prices.name)
    elif isinstance(prices, np.ndarray | dict) or prices is None:
        raise InputError("prices must be a DataFrame of dates by assets, or the path of a file.")
    elif not isinstance(prices, pd.DataFrame):
        prices = read_prices(prices)
    known, options = prices.attrs, ReadOptions()
    table = binary.parse_frame("prices", prices, options)
    frame = _prices_of(table, options)[0]
    if not frame.columns.map(str).is_unique:
        raise InputError("Two assets have names that read alike, such as 1 and '1'. Rename one.")
    anomalies, earlier = find_anomalies(frame), known.get(NOTICES, [])
    suspect = [event.detail for event in anomalies]
    fresh = [n for n in table.notices if not any(e.endswith(n.partition(": ")[2]) for e in earlier)]
    if not quiet:
        warn(fresh + ([] if known.get(WARNED) == digest_of(suspect) else suspect))
    digest = hashlib.sha256(repr([str(asset) for asset in frame.columns]).encode())
    digest.update(frame.index.values.astype("<i8").tobytes())
    digest.update(np.nan_to_num(frame.to_numpy(), nan=-1.0).astype("<f8", copy=False).tobytes())
    about = {
        "description": describe(frame, known.get(SOURCE, "a DataFrame")),
        "sha256": digest.hexdigest(),
    }
    notices = [Event(frame.index[0], "notice", "", notice) for notice in earlier + fresh]
    return Checked(frame, about, notices + anomalies, bool(known.get(REBASED)))
