"""What a run is compared with: one of its assets, or prices of its own."""

import numpy as np
import pandas as pd

from rck_alloc.data.events import Event
from rck_alloc.data.market import Market
from rck_alloc.data.prices import PRICES, checked
from rck_alloc.data.reader.load import as_frame, read_table
from rck_alloc.data.reader.records import Records
from rck_alloc.data.reader.source import as_file, read_file
from rck_alloc.data.tables.by_asset import from_wide
from rck_alloc.data.time.as_of import closes_known
from rck_alloc.data.time.dates import show
from rck_alloc.errors import InputError, unknown

LONGEST_HOLIDAY = pd.Timedelta(days=7)


def checked_benchmark(name: str, value: object) -> "str | pd.Series":
    """Return an asset's name, or prices by date."""
    file = as_file(value)
    if file is None and isinstance(value, str | int):
        return str(value)
    data = read_file(file, checked) if file else None
    table = data.prices if data else as_frame(name, value)
    if table.shape[1] > 1 and not file:  # The reader of prices knows which column is the close.
        data = checked(table)
        table = data.prices
    if table.shape[1] > 1:
        raise InputError(
            f"{name} needs the prices of one asset, and has {table.shape[1]}. Keep one column."
        )
    prices = read_table(name, table, PRICES, _prices).dropna()
    if prices.empty or not (prices > 0).all():
        raise InputError(
            f"{name} must be prices above zero, not returns. Compound any returns first."
        )
    prices = prices.rename("benchmark" if table.columns[0] == 0 else str(table.columns[0]))
    prices.attrs = {"currency": data.currency} if data and data.currency else {}
    return prices


def _prices(records: Records) -> pd.Series:
    values = records.numbers(list(records.labels), allow_not_available=True)
    return from_wide(records, ["price"], values)["price"]


def benchmark_name(benchmark: object) -> str:
    own = benchmark.name if isinstance(benchmark, pd.Series) else benchmark
    return "benchmark" if own == "benchmark" else f"{own} (benchmark)"


def benchmark_wealth(
    benchmark: object, market: Market, first: int
) -> tuple[pd.Series, list[Event]]:
    """Return the value of 1 put into it at bar `first`, at no cost, and an event for any gaps."""
    name = benchmark_name(benchmark)
    if isinstance(benchmark, pd.Series):
        prices = benchmark.to_numpy()
        rows = closes_known(benchmark.index, market.dates)
    else:
        names = market.assets.map(str)
        if benchmark not in names:
            raise unknown("asset for the benchmark", benchmark, names)
        prices = market.prices[:, names.get_loc(benchmark)]
        is_fresh = market.tradable[:, names.get_loc(benchmark)]
        rows = np.maximum.accumulate(np.where(is_fresh, np.arange(len(prices)), -1))
    dates = market.dates[first:]
    if rows[first] < 0:
        raise InputError(
            f"The {name} has no price by {show(dates[0])}, when the run starts. Give earlier "
            "prices, or a later start."
        )
    is_carried = (np.diff(rows, prepend=-1) == 0)[first:]
    wealth = pd.Series(prices[rows[first:]] / prices[rows[first]], dates)
    return wealth, _gap_events(name, dates, is_carried)


def _gap_events(name: str, dates: pd.DatetimeIndex, is_carried: np.ndarray) -> list[Event]:
    if not is_carried.any():
        return []
    detail = (
        f"It has no price on {is_carried.sum():,} of {len(dates):,} dates, on which it keeps its "
        "last price."
    )
    # Holidays that differ are ordinary.
    is_serious = is_carried.mean() > 0.1
    last_fresh = dates[0] if is_carried.all() else dates[~is_carried][-1]
    if dates[-1] - last_fresh > LONGEST_HOLIDAY:
        is_serious = True
        detail += f" It ends on {show(last_fresh)}, and counts as flat from then on."
    kind = "benchmark carried" if is_serious else "benchmark gap"
    return [Event(dates[is_carried][0], kind, name, detail)]
