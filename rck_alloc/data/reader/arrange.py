"""Puts a table's numbers in order: one row for each date, one column for each asset."""

from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc.data.reader.days import times, trading_days
from rck_alloc.data.reader.files import check_spread
from rck_alloc.data.reader.layout import Layout
from rck_alloc.data.reader.numbers import clean
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.reader.table import Table
from rck_alloc.data.reader.vocabulary import word
from rck_alloc.data.time.as_of import Closing, closings_of
from rck_alloc.data.time.dates import show
from rck_alloc.errors import InputError


def arrange(
    table: Table, layout: Layout, values: Floats, options: ReadOptions
) -> tuple[pd.DataFrame, list[Closing]]:
    """Return the values by date and asset, and the times that daily or longer bars had.

    `values` has the table's rows and the layout's columns.
    """
    written = times(table, layout.time_column, options)
    if layout.symbol_column is None:
        symbols = np.zeros(len(values), np.int64)
        assets = layout.assets
    else:
        symbols, assets = _symbols(table, layout.symbol_column)
    intraday = _is_intraday(written.local, written.local.normalize(), symbols, values)
    stamps = written.universal if intraday else trading_days(table, written, options)
    if not intraday and stamps.nunique() < written.local.nunique() and layout.symbol_column is None:
        table.notices.append(
            f"{table.name}: rows at different times of one day were joined. If times were "
            "converted from several zones, check that each has its local date."
        )
    rows, dates = pd.factorize(stamps, sort=True)
    check_spread(table.name, len(dates), len(assets), values.size)
    groups = len(assets) // values.shape[1]  # the rows that each date needs: 1 in a wide table
    places = rows * groups + symbols
    if groups == 1 and len(dates) == len(rows) and (np.diff(rows) > 0).all():
        ordered = values
    else:
        ordered = np.full((len(dates) * groups, values.shape[1]), np.nan)
        ordered[places] = values
        _merge_repeats(table, places, values, ordered, stamps, assets, symbols)
    frame = pd.DataFrame(ordered.reshape(len(dates), -1), dates.rename("Date"), assets, copy=False)
    frame = merge_columns(frame, lambda asset: f"{table.name} has two columns named {asset!r}")
    if not intraday:
        return frame, closings_of(stamps, *written)
    first = written.local[:1]  # Of intraday bars, only the zone is kept.
    return frame, closings_of(first, first, written.offsets[:1])


def _symbols(table: Table, place: int) -> tuple[Ints, list[Hashable]]:
    """Return each row's asset as a number, and the assets in the order of those numbers."""
    codes, written = pd.factorize(table.cells[place])
    names = [clean(name) if isinstance(name, str) else name for name in written] + [""]
    assets = sorted(set(names) - {""}, key=str)
    numbers = {asset: number for number, asset in enumerate(assets)}
    symbols = np.array([numbers.get(name, -1) for name in names])[codes]
    if symbols.min() < 0:
        raise InputError(f"{table.where(int(symbols.argmin()))} names no asset. Fill it in.")
    alike: dict[str, Hashable] = {}
    for asset in assets:
        if (twin := alike.setdefault(word(asset) or str(asset), asset)) != asset:
            table.notices.append(
                f"{table.name}: {twin!r} and {asset!r} were read as two assets. If they are one, "
                "spell them alike."
            )
    return symbols, assets


def _is_intraday(
    local: pd.DatetimeIndex, days: pd.DatetimeIndex, symbols: Ints, values: Floats
) -> bool:
    """Return whether an asset often has several bars a day. A daily close may have a time too."""
    if local.equals(days):
        return False
    fullest = np.isfinite(values[:, np.isfinite(values).sum(axis=0).argmax()])
    rows = fullest & (symbols == np.bincount(symbols).argmax())
    return bool(days[rows].nunique() < 0.75 * local[rows].nunique())


def _merge_repeats(
    table: Table,
    places: Ints,
    values: Floats,
    ordered: Floats,
    stamps: pd.DatetimeIndex,
    assets: list[Hashable],
    symbols: Ints,
) -> None:
    """Join the rows of one date in `ordered`. Raises InputError if they disagree."""
    repeated = np.flatnonzero(np.bincount(places)[places] > 1)
    if not len(repeated):
        return
    groups = pd.DataFrame(values[repeated]).groupby(places[repeated])
    ordered[np.unique(places[repeated])] = groups.first().to_numpy()
    present = ~np.isnan(values[repeated])
    differs = present & (values[repeated] != ordered[places[repeated]])
    if differs.any():
        index, column = np.argwhere(differs)[0]
        second = repeated[index]
        first = repeated[np.argmax((places[repeated] == places[second]) & present[:, column])]
        raise InputError(
            f"{table.where(first, second)}: two values for {assets[symbols[second] + column]!r} on "
            f"{show(stamps[second])}, {values[first, column]:.10g} and "
            f"{values[second, column]:.10g}. Delete the wrong one."
        )
    if copies := int((groups.count().max(axis=1) - 1).clip(lower=0).sum()):
        table.notices.append(f"{table.name}: {copies} repeated row(s) were read once.")


def merge_columns(frame: pd.DataFrame, clash: Callable[[Hashable], str]) -> pd.DataFrame:
    """Return the frame with namesakes joined. `clash` words the error if they differ."""
    if frame.columns.is_unique:
        return frame
    joined = frame.loc[:, ~frame.columns.duplicated()].copy()
    for asset in frame.columns[frame.columns.duplicated()].unique():
        low = frame[asset].min(axis=1)
        high = frame[asset].max(axis=1)
        if (low < high).any():
            raise InputError(
                f"{clash(asset)}, which differ on {show((low < high).idxmax())}. "
                "Rename or remove one."
            )
        joined[asset] = low
    return joined
