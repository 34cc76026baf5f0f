"""Prices from files or DataFrames, checked and in one shape."""

import hashlib
import logging
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Labelled
from rck_alloc._support.notices import warn
from rck_alloc.data.anomalies import find_anomalies
from rck_alloc.data.events import Event
from rck_alloc.data.market_data import MarketData, Origin
from rck_alloc.data.reader import binary
from rck_alloc.data.reader.files import Paths, list_files
from rck_alloc.data.reader.frames import parse_stated, read_all, tables
from rck_alloc.data.reader.kinds import IN_MEMORY
from rck_alloc.data.reader.numbers import one_currency
from rck_alloc.data.reader.options import Columns, Only, ReadOptions, advised_option, option
from rck_alloc.data.reader.rows import sheets_in
from rck_alloc.data.reader.source import TableFile, as_file
from rck_alloc.data.reader.stated import stated_table
from rck_alloc.data.reader.table import Table
from rck_alloc.data.reader.telling import Kind, check_names, told_how
from rck_alloc.data.reader.vocabulary import PRICE_RANK, word
from rck_alloc.data.rebased import remember_rebased
from rck_alloc.data.sources.yahoo import yahoo_volumes
from rck_alloc.data.tables.volumes import volume_fields, volumes_in_files, volumes_in_frame
from rck_alloc.data.time.dates import frequency, show
from rck_alloc.errors import InputError

PRICES = Kind(("date", "price"), ("asset", "volume", "currency"), True, frozenset(PRICE_RANK))
_READ_AS = {"prices": "", "returns": ", as returns", "percent": ", as returns in percent"}
_log = logging.getLogger("rck_alloc")


def read_prices(
    paths: Paths | Labelled,
    kind: str = "prices",
    *,
    column: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    timezone: str | None = None,
    columns: Columns | None = None,
    only: Only | None = None,
) -> pd.DataFrame:
    """Read a file, a list of files, a folder or a table in memory into a table of prices.

    It takes CSV and TSV (also compressed), Excel and Parquet. A file may have a column for each
    asset, a row for each date and asset, or one asset only. Anything skipped or suspect gives an
    `RckWarning`, and what was read is logged in one line to the "rck_alloc" logger.

    Args:
        paths: The path of a file or a folder, a list of paths, or a DataFrame or Series.
        kind: What the numbers are: "prices", "returns" (0.01 is 1%) or "percent" (1 is 1%).
            Returns become prices that start at 100, one bar before each asset's first return.
        column: The column to read, where an asset has several. By default an adjusted close, or
            else a close.
        date_order: "dmy", "mdy" or "ymd", for dates like 01/02/03.
        decimal: The decimal mark, "." or ",", for numbers like 1,234.
        encoding: The encoding of text that is neither Unicode nor Windows-1252, such as "cp1250".
        sheet: The name of the workbook's sheet. By default the first that has a table.
        timezone: The market's zone, such as "Asia/Tokyo", by which to date times given in UTC.
        columns: The file's column for each of our names ("date", "asset", "price", "volume",
            "currency", or an asset's own), as a
            label or as a number from 1.
        only: By column, the words of the rows to read. A `*` stands for any text.

    Returns:
        The prices as dates by assets, oldest first, with NaN where a price is missing.

    Raises:
        InputError: A file is missing or cannot be read, a price is negative, or the dates or
            numbers can be read in two ways. The message names the argument that settles it, if any.

    Examples:
        >>> import pathlib, tempfile
        >>> import rck_alloc as ra
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "prices.csv")
        ...     ra.sample_prices().loc["2022":, ["AAPL", "KO"]].to_csv(path)
        ...     prices = ra.read_prices(path)
        >>> prices.shape
        (249, 2)
        >>> prices.iloc[-1].round(2).to_dict()
        {'AAPL': 125.67, 'KO': 62.61}
    """
    options = ReadOptions(
        kind, column, date_order, decimal, encoding, sheet, timezone, columns, only
    )
    prices = from_files(paths, options, seek_jumps=True)
    warn(currency_notices(Origin.of(prices).currencies))
    return prices


def from_files(paths: Any, options: ReadOptions, seek_jumps: bool = False) -> pd.DataFrame:
    """Return the prices in some files. Unless `seek_jumps`, it leaves splits to `checked`."""
    notices: list[str] = []
    volumes: dict[str, Any] = {}

    def tables_in_files() -> Iterator[Table]:
        for table in tables(paths, options, notices):
            if not volumes and volume_fields(table):
                files = [str(path.absolute()) for path in list_files(paths, [])]
                volumes.update(files=files, options=dict(vars(options)))
            yield table

    check_names(PRICES, options)
    if isinstance(binary.as_pandas(paths), pd.DataFrame | pd.Series):
        read = read_all(_tables_in_frame(_as_frame(paths), options), options, notices)
    else:
        with told_how(PRICES, TableFile(_only_path(paths), options)):
            read = read_all(tables_in_files(), options, notices)
    if read is None:
        raise InputError(f"There is no table in {paths}. Give a CSV, Excel or Parquet file.")
    columns = " and ".join(map(repr, sorted(read.fields)))
    what = f"column {columns}" if columns else "a column for each"
    source = f"{read.name} ({what}{_READ_AS[read.kind]})"
    rebased = read.kind != "prices"
    if rebased:
        remember_rebased(read.prices)
    origin = Origin(
        source=source,
        notices=notices,
        rebased=rebased,
        currencies=read.currencies,
        closings=read.closings,
        volumes=volumes,
        options=options.given if options.is_stated else {},
    )
    return announced(read.prices, origin, seek_jumps)


def _tables_in_frame(frame: pd.DataFrame, options: ReadOptions) -> list[Table]:
    if options.is_stated:
        return [parse_stated(stated_table(sheets_in(frame, options), options), options)]
    return binary.parse_frame("a DataFrame", frame, options)


def _only_path(paths: Any) -> str:
    """Return the path, if only one is given. Otherwise it is empty."""
    if isinstance(paths, list | tuple) and len(paths) == 1:
        paths = paths[0]
    return os.fspath(paths) if isinstance(paths, str | os.PathLike) else ""


def announced(prices: pd.DataFrame, origin: Origin, seek_jumps: bool = True) -> pd.DataFrame:
    """Tell the user what was read and what is suspect, and return the prices with their origin."""
    _log.info("Read %s.", describe(prices, origin.source))
    suspect = [event.detail for event in find_anomalies(prices)] if seek_jumps else []
    warn([*origin.notices, *suspect])
    return replace(origin, warned=digest_of(suspect)).put_on(prices)


def mixed_currencies(currencies: Mapping[Any, str]) -> str:
    """Return the message for prices in these currencies, which are by asset."""
    listed = ", ".join(f"{asset} in {own}" for asset, own in list(currencies.items())[:12])
    advice = (
        f"To convert them, set {option('currency', 'USD')} and give exchange_rates. A download "
        "from Yahoo needs only the first."
    )
    return f"The prices are in several currencies ({listed}). {advice}"


def currency_notices(currencies: Mapping[Any, str]) -> list[str]:
    """Return a notice if the prices are in several currencies."""
    if one_currency(currencies.values()):
        return []
    return [
        f"{mixed_currencies(currencies)} Without that, returns leave out the moves of exchange "
        "rates, and no orders can be sized."
    ]


def digest_of(texts: list[str]) -> str:
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()


def describe(prices: pd.DataFrame, source: str) -> str:
    """Return the assets, the bars and the source in one phrase."""
    dates = prices.index
    count = prices.shape[1]
    assets = "1 asset" if count == 1 else f"{count} assets"
    names = ", ".join(map(str, prices.columns[:4]))
    if count > 4:
        names += ", ..."
    return (
        f"{assets} ({names}), {len(dates):,} {frequency(dates)} bars "
        f"from {show(dates[0])} to {show(dates[-1])}, in {source}"
    )


def checked(
    prices: object,
    *,
    quiet: bool = False,
    wide: bool = False,
    seek_jumps: bool = True,
    splits: Iterable[tuple[str, pd.Timestamp]] = (),
) -> MarketData:
    """Return prices from a file, or from a DataFrame or Series in any layout that a file may have.

    Args:
        quiet: Raise no warning about a table in memory.
        wide: The index has the dates, and each column is an asset whatever its name.
        seek_jumps: Look for splits and spikes. In a balance, a deposit would pass for one.
        splits: The asset and the date of each split that an account has recorded. A jump there is
            no fault in the prices.
    """
    given = _as_frame(prices)
    known = Origin.of(given)
    options = ReadOptions()
    found = binary.parse_frame(IN_MEMORY, given, options)
    if wide:
        found[0].assets = list(given.columns)
    elif given.shape[1] == 1 and PRICE_RANK.get(word(given.columns[0]), 0) > 1:
        found[0].title = given.columns[0]  # NAV and equity name an asset, where Close does not.
    told: list[str] = []
    read = read_all(found, options, told)
    assert read is not None
    frame = read.prices
    if not frame.columns.map(str).is_unique:
        raise InputError("Two assets have names that read alike, such as 1 and '1'. Rename one.")

    explained = _first_closes(frame, splits)
    anomalies = find_anomalies(frame) if seek_jumps else []
    anomalies = [event for event in anomalies if (event.asset, event.date) not in explained]
    suspect = [event.detail for event in anomalies]
    earlier = list(known.notices)
    fresh = [notice for notice in told if not _is_among(notice, earlier)]
    if known.warned == digest_of(suspect):
        suspect = []
    if not quiet:
        warn(fresh + suspect)
    notices = [Event(frame.index[0], "notice", "", notice) for notice in earlier + fresh]
    currencies = {asset: own for asset, own in known.currencies.items() if asset in frame}
    origin = replace(
        known,
        rebased=known.rebased or read.kind != "prices",
        currencies=currencies | read.currencies,
        doubts={
            asset: doubt
            for asset, doubt in known.doubts.items()
            if asset in frame and doubt.since <= frame.index[-1]
        },
        closings=read.closings or known.closings,
    )
    about = {"description": describe(frame, known.source), "sha256": _hash_of(frame)}
    volumes = cache(partial(_volumes_of, given, origin))
    return MarketData(frame, origin, about, notices + anomalies, explained, volumes)


def _volumes_of(given: pd.DataFrame, origin: Origin) -> pd.DataFrame | None:
    """Return the volumes in a frame as it was given, or else those of its source."""
    source = origin.volumes
    if "files" in source:
        return volumes_in_files(source["files"], ReadOptions(**source["options"]))
    if "tickers" in source:
        return yahoo_volumes(source["tickers"], source["cache_dir"])
    return volumes_in_frame(given)


def _first_closes(
    prices: pd.DataFrame, starts: Iterable[tuple[str, pd.Timestamp]]
) -> set[tuple[str, pd.Timestamp]]:
    """Return each of these assets with the date of its first close on or after its own date."""
    names = prices.columns.map(str)
    found = set()
    for asset, start in starts:
        if asset in names:
            closes = prices.iloc[:, names.get_loc(asset)][start:]
            found |= {(asset, date) for date in closes.index[closes > 0][:1]}
    return found


def _is_among(notice: str, earlier: list[str]) -> bool:
    """Return whether the notice was given before, perhaps under the name of the prices' file."""
    _, _, message = notice.partition(": ")
    return any(each.endswith(message) for each in earlier)


def _as_frame(prices: Any) -> pd.DataFrame:
    prices = binary.as_pandas(prices)
    if isinstance(prices, Mapping):
        prices = as_file(prices)
    if isinstance(prices, pd.Series):
        return prices.to_frame("asset" if prices.name is None else prices.name)
    if isinstance(prices, np.ndarray) or prices is None:
        raise InputError("prices must be a DataFrame of dates by assets, or the path of a file.")
    if isinstance(prices, pd.DataFrame):
        return prices
    if isinstance(prices, TableFile):
        return from_files(prices, prices.options)
    try:
        return from_files(prices, ReadOptions())
    except InputError as error:
        if not advised_option(error):
            raise
        raise InputError(
            f"{error} In Python, give that option to read_prices, and pass on what it returns."
        ) from None


def _hash_of(prices: pd.DataFrame) -> str:
    digest = hashlib.sha256(repr([str(asset) for asset in prices.columns]).encode())
    digest.update(prices.index.values.astype("<i8").tobytes())
    digest.update(np.nan_to_num(prices.to_numpy(), nan=-1.0).astype("<f8", copy=False).tobytes())
    return digest.hexdigest()
