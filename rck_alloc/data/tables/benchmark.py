"""What a run is compared with: one of its assets, or prices of its own."""

from typing import Any

import pandas as pd

from rck_alloc.data.events import Event
from rck_alloc.data.market import Market
from rck_alloc.data.prices import checked
from rck_alloc.data.tables.dated import dated_series, is_file
from rck_alloc.data.time.dates import show
from rck_alloc.errors import InputError, unknown


def checked_benchmark(name: str, value: Any) -> "str | pd.Series":
    if isinstance(value, str | int) and not is_file(value):
        return str(value)
    prices = checked(value).prices if is_file(value) else value
    series = dated_series(name, prices)
    if series.empty or not (series > 0).all():
        raise InputError(f"{name} must be prices above zero, not returns.")
    return series.rename("benchmark" if series.name == 0 else str(series.name))


def benchmark_name(benchmark: Any) -> str:
    own = benchmark.name if isinstance(benchmark, pd.Series) else benchmark
    return "benchmark" if own == "benchmark" else f"{own} (benchmark)"


def benchmark_wealth(benchmark: Any, market: Market, first: int) -> tuple[pd.Series, list[Event]]:
    """The value of 1 put into it at bar `first`, with no costs and no limits."""
    dates, name = market.dates[first:], benchmark_name(benchmark)
    if isinstance(benchmark, pd.Series):
        prices = benchmark
    elif benchmark in (names := market.assets.map(str)):
        column = names.get_loc(benchmark)
        prices = pd.Series(market.prices[:, column], market.dates)[market.tradable[:, column]]
    else:
        raise unknown("asset for the benchmark", benchmark, names)
    known = prices.reindex(dates, method="ffill")
    if known.isna().any():
        raise InputError(
            f"The {name} has no price by {show(dates[0])}, when the run starts. Give earlier "
            "prices, or a later start."
        )
    events = []
    if len(carried := dates.difference(prices.index)):
        detail = (
            f"It has no price on {len(carried):,} of {len(dates):,} bars, so the last is carried."
        )
        # Holidays that differ are ordinary.
        kind = "benchmark carried" if len(carried) > 0.1 * len(dates) else "benchmark gap"
        events.append(Event(carried[0], kind, name, detail))
    return known / known.iloc[0], events
