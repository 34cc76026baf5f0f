"""Prices from files or DataFrames, checked and in one shape."""

import hashlib
import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.notices import warn
from rck_alloc.data.anomalies import Doubt, find_anomalies
from rck_alloc.data.events import Event
from rck_alloc.data.reader import binary
from rck_alloc.data.reader.files import Paths
from rck_alloc.data.reader.frames import read_all, tables
from rck_alloc.data.reader.options import ReadOptions, option
from rck_alloc.data.reader.vocabulary import PRICE_RANK, word
from rck_alloc.data.time.dates import frequency, show
from rck_alloc.errors import InputError

# Keys of DataFrame.attrs, which carry what the reader knows on to the report.
SOURCE, NOTICES, WARNED = "rck_alloc.source", "rck_alloc.notices", "rck_alloc.warned"
REBASED = "rck_alloc.rebased"  # the prices were built from returns, so their level means nothing
CURRENCIES = "rck_alloc.currencies"  # by asset, where the source tells
DOUBTS = "rck_alloc.doubts"  # by asset: the fields of a Doubt, as text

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
    timezone: str | None = None,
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
        timezone: The market's zone, such as "Asia/Tokyo", by which to date times given in UTC.
    """
    options = ReadOptions(kind, column, date_order, decimal, encoding, sheet, timezone)
    notices: list[str] = []
    if (read := read_all(tables(paths, options, notices), options, notices)) is None:
        raise InputError(f"There is no table in {paths}.")
    names, prices, fields, kind = read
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


def mixed_currencies(currencies: dict[str, str]) -> str:
    listed = ", ".join(f"{asset} in {own}" for asset, own in list(currencies.items())[:12])
    advice = f"Convert them with {option('currency', 'USD')} or the like."
    return f"The prices are in several currencies ({listed}). {advice}"


def digest_of(texts: list[str]) -> str:
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()


def describe(prices: pd.DataFrame, source: str) -> str:
    dates, count = prices.index, prices.shape[1]
    names = ", ".join(map(str, prices.columns[:4])) + (", ..." if count > 4 else "")
    return (
        f"{count} asset{'s' * (count != 1)} ({names}), {len(dates):,} {frequency(dates)} bars "
        f"from {show(dates[0])} to {show(dates[-1])}, in {source}"
    )


@dataclass(frozen=True, eq=False)
class ValidatedPrices:
    """Prices that are fit to run on, with what the record should say about them."""

    prices: pd.DataFrame
    about: dict[str, Any]
    events: list[Event]
    rebased: bool  # built from returns
    currencies: dict[str, str]  # by asset, if they differ
    doubts: dict[str, Doubt]  # by asset


def checked(prices: Any, *, quiet: bool = False, wide: bool = False) -> ValidatedPrices:
    """A DataFrame or Series in any layout that a file may have, or the path of such a file.

    If `wide`, the index has the dates, and each column is an asset whatever its name.
    """
    prices = binary.as_pandas(prices)
    if isinstance(prices, pd.Series):
        prices = prices.to_frame("asset" if prices.name is None else prices.name)
    elif isinstance(prices, np.ndarray | dict) or prices is None:
        raise InputError("prices must be a DataFrame of dates by assets, or the path of a file.")
    elif not isinstance(prices, pd.DataFrame):
        prices = read_prices(prices)
    known, options = prices.attrs, ReadOptions()
    found, told = binary.parse_frame("prices", prices, options), list[str]()
    if wide:
        found[0].assets = list(prices.columns)
    elif prices.shape[1] == 1 and PRICE_RANK.get(word(lone := prices.columns[0]), 0) > 1:
        found[0].title = lone  # NAV and equity name an asset, where Close does not
    read = read_all(found, options, told)
    assert read is not None
    frame = read.prices
    if not frame.columns.map(str).is_unique:
        raise InputError("Two assets have names that read alike, such as 1 and '1'. Rename one.")
    anomalies, earlier = find_anomalies(frame), known.get(NOTICES, [])
    suspect = [event.detail for event in anomalies]
    fresh = [n for n in told if not any(e.endswith(n.partition(": ")[2]) for e in earlier)]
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
    rebased = bool(known.get(REBASED)) or read.kind != "prices"
    currencies = {a: own for a, own in known.get(CURRENCIES, {}).items() if a in frame}
    mixed = currencies if len(set(currencies.values())) > 1 else {}
    doubts = {
        asset: Doubt(pd.Timestamp(since), reason)
        for asset, (since, reason) in known.get(DOUBTS, {}).items()
        if asset in frame and pd.Timestamp(since) <= frame.index[-1]
    }
    return ValidatedPrices(frame, about, notices + anomalies, rebased, mixed, doubts)
