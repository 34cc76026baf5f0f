"""A cash rate from a file."""

import os

import numpy as np
import pandas as pd

from rck_alloc._support.notices import warn
from rck_alloc.data.reader import kinds
from rck_alloc.data.reader.arrange import arrange
from rck_alloc.data.reader.frames import tables
from rck_alloc.data.reader.layout import find_layout
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.tables.cash_rate import checked_rate
from rck_alloc.data.time.dates import years_since_first
from rck_alloc.errors import InputError, unknown

UNITS = ("yearly", "yearly-percent", "per-bar", "per-bar-percent")


def read_cash_rate(
    path: str | os.PathLike[str],
    unit: str,
    *,
    column: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
) -> pd.Series:
    """Read a series for `cash_rate=`: the yearly rate, as a fraction, in force from each date.

    Args:
        path: A file of dates and rates, in any form that `read_prices` takes.
        unit: "yearly" (0.03) or "yearly-percent" (3) for a quoted rate, in force from its date.
            "per-bar" or "per-bar-percent" for what cash earned over the bar up to its date.
        column: The column of rates, if there are several.
        date_order, decimal: As for `read_prices`.
    """
    if unit not in UNITS:
        raise unknown("unit of the cash rate", unit, UNITS)
    options = ReadOptions(column=column, date_order=date_order, decimal=decimal)
    found = list(tables(path, options, []))
    if len(found) != 1:
        raise InputError(f"{path} holds {len(found)} tables. Give one file for the cash rate.")
    table, layout = found[0], find_layout(found[0], options)
    values, signed = table.numbers(layout.columns, layout.assets)
    frame = arrange(table, layout, kinds.without_codes(table.name, values, table.notices), options)
    if frame.shape[1] > 1:
        raise InputError(
            f"{table.name} has several columns: {', '.join(map(str, frame.columns))}. "
            "Name the rate's with column= (--cash-rate-column)."
        )
    kinds.check_finite(table.name, frame)
    warn(table.notices)
    rate = frame.iloc[:, 0].dropna() / (100 if unit.endswith("percent") or signed else 1)
    if unit.startswith("per-bar"):
        dates = rate.index.insert(0, kinds.bar_before(rate.index))
        with np.errstate(over="ignore", invalid="ignore"):
            yearly = (1 + rate.to_numpy()) ** (1 / np.diff(years_since_first(dates))) - 1
        rate = pd.Series(yearly, dates[:-1])
    try:
        return pd.Series(checked_rate(rate), name="cash_rate")
    except InputError as error:
        raise InputError(f"{table.name}, read as {unit}: {error} Check the unit.") from None
