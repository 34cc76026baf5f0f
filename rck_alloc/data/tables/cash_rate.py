"""What cash earns: one yearly rate, or the rate in force from each date."""

import os
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc._support.checks import number
from rck_alloc.data.events import Event
from rck_alloc.data.reader import kinds
from rck_alloc.data.reader.binary import as_pandas
from rck_alloc.data.reader.load import read_table
from rck_alloc.data.reader.options import Columns, Only, ReadOptions
from rck_alloc.data.reader.records import Records
from rck_alloc.data.reader.source import TableFile, as_file, is_file
from rck_alloc.data.reader.table import UnclearError
from rck_alloc.data.reader.telling import Kind
from rck_alloc.data.reader.vocabulary import PRICE_RANK, says_percent, word
from rck_alloc.data.tables.by_asset import from_wide
from rck_alloc.data.time.as_of import rows_known
from rck_alloc.data.time.dates import show, years_since_first
from rck_alloc.data.time.periods import closing_dates
from rck_alloc.errors import InputError, unknown

UNITS = ("yearly", "yearly-percent", "per-bar", "per-bar-percent")
_KIND = Kind(("date", "rate"))
LOWEST_RATE = -0.5
HIGHEST_RATE = 1.0
HIGH_RATE = 0.2  # A higher one is more likely meant as a percentage.


def checked_rate(name: str, rate: Any) -> "float | pd.Series":
    """Return a yearly rate as a fraction: one number, or the rate in force from each date."""
    if isinstance(rate, Mapping) and "file" in rate:
        file = as_file({key: each for key, each in rate.items() if key != "unit"})
        return read_rates(file, rate.get("unit"))
    if is_file(rate):
        form = {"file": os.fspath(rate), "unit": "yearly-percent"}
        raise InputError(
            f"{name} is a file, so it needs a unit, as in {form}. The units are {', '.join(UNITS)}."
        )
    rate = as_pandas(rate)
    if not isinstance(rate, pd.Series | pd.DataFrame | Mapping):
        return number(name, rate, LOWEST_RATE, HIGHEST_RATE)
    if isinstance(getattr(rate, "index", None), pd.PeriodIndex):
        rate = pd.DataFrame(rate).to_timestamp()  # It is in force from the period's start.
    rates = read_table(name, rate, _KIND, partial(_rates, unit="yearly", column=None))
    return rates.rename(rate.name) if isinstance(rate, pd.Series) else rates


def read_cash_rate(
    path: str | os.PathLike[str],
    unit: str,
    *,
    column: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    timezone: str | None = None,
    columns: Columns | None = None,
    only: Only | None = None,
) -> pd.Series:
    """Read a file of interest rates into a series for the `cash_rate` setting.

    Args:
        path: A file of dates and rates, in any format that `read_prices` takes.
        unit: What the numbers are. A quoted rate, which is in force from its date, is "yearly"
            (0.03 is 3% a year) or "yearly-percent" (3 is 3% a year). What cash earned over the
            bar that ends at its date is "per-bar" or "per-bar-percent".
        column: The column of rates, if there are several.
        date_order: "dmy", "mdy" or "ymd", for dates like 01/02/03.
        decimal: The decimal mark, "." or ",", for numbers like 1,234.
        encoding: The encoding of text that is neither Unicode nor Windows-1252, such as "cp1250".
        sheet: The name of the workbook's sheet. By default the first that has a table.
        timezone: The market's zone, such as "Asia/Tokyo", by which to date times given in UTC.
        columns: The file's column for each of our names ("date" and "rate"), as a
            label or as a number from 1.
        only: By column, the words of the rows to read. A `*` stands for any text.

    Returns:
        The yearly rate in force from each date, oldest first, as a fraction (0.03 is 3%).

    Raises:
        InputError: The file cannot be read, the unit is unknown, the column of rates is unclear,
            or a rate is below -50% or above 100% a year, which points to a wrong unit.

    Examples:
        >>> import pathlib, tempfile
        >>> import pandas as pd
        >>> import rck_alloc as ra
        >>> quoted = pd.DataFrame({"date": ["2022-01-03", "2022-12-01"], "rate": [0.5, 4.0]})
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "rates.csv")
        ...     quoted.to_csv(path, index=False)
        ...     rates = ra.read_cash_rate(path, "yearly-percent")
        >>> rates.tolist()
        [0.005, 0.04]
    """
    options = ReadOptions(
        "prices", column, date_order, decimal, encoding, sheet, timezone, columns, only
    )
    return read_rates(TableFile(os.fspath(path), options), unit)


def read_rates(file: TableFile | None, unit: object) -> pd.Series:
    """Return the yearly rates of a file whose numbers are in this unit."""
    if file is None:
        raise InputError("The file of cash_rate must be a path.")
    if unit not in UNITS:
        raise unknown("unit of the cash rate", unit, UNITS)
    return read_table(
        "cash_rate",
        file,
        _KIND,
        partial(_rates, unit=unit, column=file.options.column),
        example="date,rate",
    )


def _rates(records: Records, unit: str, column: str | None) -> pd.Series:
    place = _rate_column(records, column)
    values = records.numbers([place], allow_not_available=True)
    is_scaled = says_percent(records.labels[place]) or records.has_percent_signs(place)
    is_code = np.isin(values * (100 if is_scaled else 1), kinds.MISSING_CODES)
    if is_code.any():
        records.tell(f"{is_code.sum()} cell(s) of {values[is_code][0]:g} were read as missing.")
        values[is_code] = np.nan
    if unit.endswith("percent") and not is_scaled:
        values /= 100
    rates = from_wide(records, ["cash_rate"], values)["cash_rate"].dropna()
    if rates.empty:
        raise InputError(f"{records.name} has dates, but no rate. Give at least one.")
    if unit.startswith("per-bar"):
        rates = _yearly_from_bar_returns(rates)
    for date in (rates.idxmin(), rates.idxmax()):
        try:
            number(f"cash_rate on {show(date)}", rates[date], LOWEST_RATE, HIGHEST_RATE)
        except InputError as error:
            raise InputError(f"{records.name}, read as {unit}: {error} Check the unit.") from None
    return rates


def _rate_column(records: Records, column: str | None) -> int:
    labels = records.labels
    if "rate" in records.stated:
        return records.stated["rate"]
    if column is not None:
        for place, label in labels.items():
            if word(label) == word(column):
                return place
        raise unknown(f"column in {records.name}:", column, map(str, labels.values()))
    numeric = [place for place in labels if not records.is_text(place)] or list(labels)
    closes = [place for place in numeric if word(labels[place]) in PRICE_RANK]
    if closes:  # A yield may be quoted like a price, with an open and a close.
        return min(closes, key=lambda place: PRICE_RANK[word(labels[place])])
    if len(numeric) != 1:
        raise UnclearError(
            f"{records.name} has several columns: {', '.join(str(labels[p]) for p in numeric)}. "
            "Name the rate's with column= (--cash-rate-column)."
        )
    return numeric[0]


def _yearly_from_bar_returns(returns: pd.Series) -> pd.Series:
    """Return the yearly rate of each bar, dated at the bar's start."""
    ends = returns.index
    edges = ends.insert(0, kinds.bar_before(ends))
    with np.errstate(over="ignore", invalid="ignore"):
        yearly = (1 + returns.to_numpy()) ** (1 / np.diff(years_since_first(edges))) - 1
    starts = (edges if edges.tz else closing_dates(edges))[:-1]
    return pd.Series(yearly, starts, name=returns.name)


def cash_growth(rate: "float | pd.Series", dates: pd.DatetimeIndex) -> tuple[Floats, list[Event]]:
    """Return the gross return of cash over each bar, at the rate known when the bar began.

    It is NaN for bars that begin before a series does.
    """
    spans = np.diff(years_since_first(dates), prepend=0.0)
    if not isinstance(rate, pd.Series):
        return (1 + rate) ** spans, _if_high(rate, dates)
    known = np.append(rate.to_numpy(), np.nan)[rows_known(rate.index, dates)]
    events = _if_high(rate.quantile(0.75), dates)
    last = rate.index[-1]
    spacing = rate.index.to_series().diff().median() if len(rate) > 1 else pd.Timedelta(0)
    if dates[-1] - last > 2 * spacing + pd.Timedelta(days=7):
        detail = (
            f"The cash rate ends on {show(last)}, so cash goes on earning its last value, "
            f"{rate.iloc[-1]:.2%} a year. Add later rates if it has changed."
        )
        events.append(Event(last, "cash rate carried", "", detail))
    return (1 + np.append(0.0, known[:-1])) ** spans, events


def _if_high(rate: float, dates: pd.DatetimeIndex) -> list[Event]:
    if rate < HIGH_RATE:
        return []
    detail = (
        f"Cash earns {rate:.0%} a year. If you meant {rate:.2g}%, give the rate as a fraction: "
        f"{rate / 100:.2g}."
    )
    return [Event(dates[-1], "cash rate high", "", detail)]


def late_cash_rate(rate: pd.Series, needed: pd.Timestamp) -> InputError:
    return InputError(
        f"The cash rate starts on {show(rate.index[0])}, but is needed from {show(needed)}. "
        "Give an earlier rate, or a later start."
    )
