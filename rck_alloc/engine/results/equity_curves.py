"""Holds equity curves that were made elsewhere against the bound."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from rck_alloc._support.notices import warn
from rck_alloc.data.anomalies import find_anomalies
from rck_alloc.data.events import SERIOUS, Event
from rck_alloc.data.market import build_market
from rck_alloc.data.market_data import MarketData
from rck_alloc.data.tables.benchmark import benchmark_wealth
from rck_alloc.data.tables.cash_rate import cash_growth, late_cash_rate
from rck_alloc.data.tables.flows import flows_by_date
from rck_alloc.data.time.as_of import closes_known
from rck_alloc.data.time.dates import show
from rck_alloc.engine.results.record import Tables, tables_without_positions
from rck_alloc.engine.results.statement_returns import unit_values
from rck_alloc.engine.settings import Settings
from rck_alloc.errors import InputError


def curve_tables(data: MarketData, settings: Settings) -> Iterator[tuple[str, Settings, Tables]]:
    """Yield the name, the settings and the record's tables of each column of values."""
    if settings.flows is not None and data.prices.shape[1] > 1:
        raise InputError("flows belong to one account. Give one column of values with them.")
    if isinstance(settings.benchmark, str):
        raise InputError(
            f"The benchmark {settings.benchmark!r} is not a file, and an equity curve has no "
            "assets to look that name up in. Give the benchmark's prices: a Series by date, or "
            "the path of a file."
        )
    has_value = data.prices.notna()
    share_dates = has_value.all(axis=1).equals(has_value.any(axis=1))
    for label, column in data.prices.items():
        name = str(label)
        bars, events = curve_bars(name, column, settings)
        own_settings = settings
        if isinstance(settings.benchmark, pd.Series):
            bars["benchmark"], gaps = _benchmark_beside(name, bars.index, settings.benchmark)
            events += gaps
            if not share_dates:
                # A report shows one benchmark of each name, and these cover different dates.
                renamed = settings.benchmark.rename(f"{settings.benchmark.name} beside {name}")
                own_settings = settings.replace(benchmark=renamed)
        about_it = [event for event in data.events if event.asset in ("", name)]
        yield name, own_settings, tables_without_positions(bars, about_it + events)


def _benchmark_beside(
    name: str, dates: pd.DatetimeIndex, prices: pd.Series
) -> tuple[pd.Series, list[Event]]:
    """Return the benchmark's wealth on a curve's dates, and an event for any gaps in it."""
    if closes_known(prices.index, dates)[0] < 0:
        raise InputError(
            f"The benchmark has no price by {show(dates[0])}, when the curve {name!r} starts. "
            "Give earlier prices for the benchmark, or leave out the curve's first values."
        )
    dates_only = build_market(pd.DataFrame({name: 1.0}, dates), 0.0, 0, 0.0)
    wealth, gaps = benchmark_wealth(prices, dates_only, 0)
    warn([event.told() for event in gaps if event.kind in SERIOUS])
    return wealth, gaps


def curve_bars(
    name: str, values: pd.Series, settings: Settings
) -> tuple[pd.DataFrame, list[Event]]:
    """Return a curve's `wealth` and `cash` by date, its money if it has flows, and its events."""
    balance = values.dropna()
    if len(balance) < 2 or (balance.iloc[0] == 0 and settings.flows is None):
        raise InputError(
            f"The curve {name!r} needs two or more values, the first above zero. For an account "
            "that opens empty, give its deposits as flows."
        )
    gaps = values[balance.index[0] : balance.index[-1]].index.difference(balance.index)
    events = [
        Event(date, "gap", name, "The curve has no value on this date, so the date is left out.")
        for date in gaps
    ]

    if settings.flows is None:
        bars = pd.DataFrame({"wealth": balance / balance.iloc[0]})
    else:
        flows, left_out = flows_by_date(settings.flows, balance.index)
        bars, notices = unit_values(name, balance, flows)
        jumps = find_anomalies(bars["wealth"].to_frame(name))
        warn([event.told() for event in left_out + notices] + [event.detail for event in jumps])
        events += left_out + notices + jumps

    is_zero = bars["wealth"] == 0
    if is_zero.any():
        if not is_zero[is_zero.idxmax() :].all():
            raise InputError(
                f"The curve {name!r} is zero on {show(is_zero.idxmax())} and then recovers. "
                "Correct that value, or leave it empty."
            )
        events.append(Event(is_zero.idxmax(), "ruin", name, "The curve fell to zero."))
    cash_returns, cash_events = cash_growth(settings.cash_rate, bars.index)
    if np.isnan(cash_returns).any():
        raise late_cash_rate(settings.cash_rate, bars.index[0])
    bars.insert(1, "cash", cash_returns.cumprod())
    return bars, events + cash_events
