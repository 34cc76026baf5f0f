"""Prices laid out for the engine. What holds at a bar is judged from that bar and earlier ones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Flags, Floats, Ints
from rck_alloc.data.events import Event
from rck_alloc.data.tables.cash_rate import cash_growth
from rck_alloc.data.time.dates import show, years_since_first


@dataclass(frozen=True, eq=False)
class Market:
    """Matrices are bars by assets."""

    dates: pd.DatetimeIndex
    assets: pd.Index
    years: Floats  # since the first bar
    prices: Floats  # carried over gaps; NaN while not listed
    growth: Floats  # gross return over the bar; 1 while not listed
    tradable: Flags  # has a price of its own
    retired: Flags  # is turned into cash
    age: Ints  # returns since it listed; -1 while not listed
    cash_growth: Floats  # by bar
    events: tuple[Event, ...]

    @cached_property
    def growth_by_asset(self) -> Floats:
        """`growth` as assets by bars, which is how the solver and the guard read it fastest."""
        return np.ascontiguousarray(self.growth.T)


def build_market(
    prices: pd.DataFrame,
    cash_rate: "float | pd.Series",
    delist_after: int,
    delisting_return: float,
) -> Market:
    """`prices` are checked already: sorted dates, NaN where missing, nothing negative."""
    dates, values = prices.index, np.array(prices.to_numpy(), order="C")
    tradable = values > 0
    retired = np.zeros(values.shape, dtype=bool)
    age = np.repeat(np.arange(len(values))[:, None], values.shape[1], axis=1)
    cash, events = cash_growth(cash_rate, dates)
    final_returns = []
    for column in np.flatnonzero(~tradable.all(axis=0)):
        name, series = str(prices.columns[column]), values[:, column]
        if not tradable[:, column].any():
            events.append(Event(dates[0], "no prices", name, "It has no price in this period."))
        for start, stop in _gaps(tradable[:, column]):
            gone = start + delist_after
            seen = series[start : min(stop, gone + 1)]
            at_zero = bool((seen == 0).any())
            if start == 0:
                gone = 0
                if stop < len(dates):
                    events.append(Event(dates[stop], "listed", name, "Its first price."))
            elif gone < stop:
                final = -1.0 if at_zero else delisting_return
                final_returns.append((gone, column, 1 + final))
                retired[gone, column] = True
                events += _delisting(dates, name, start, gone, stop, final)
            else:
                detail = f"The last price was carried for {stop - start} bar(s), with no trading."
                events.append(Event(dates[start], "zero price" if at_zero else "gap", name, detail))
            series[start : min(gone, stop)] = series[start - 1]
            if gone < stop:
                series[gone:stop], age[gone:stop, column] = np.nan, -1
                age[stop:, column] = np.arange(len(values) - stop)
    growth = np.ones_like(values)
    np.divide(values[1:], values[:-1], out=growth[1:], where=age[1:] > 0)
    for bar, column, gross in final_returns:
        growth[bar, column] = gross
    years = years_since_first(dates)
    return Market(
        dates, prices.columns, years, values, growth, tradable, retired, age, cash, tuple(events)
    )


def _gaps(tradable: Flags) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(tradable, prepend=True, append=True)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _delisting(
    dates: pd.DatetimeIndex, name: str, start: int, gone: int, stop: int, final: float
) -> list[Event]:
    last = show(dates[start - 1])
    detail = f"No price since {last}. Any holding became cash at that price {final:+.0%}."
    if final == -1:
        detail = f"No price above zero since {last}. Any holding is a total loss."
    events = [Event(dates[gone], "delisted", name, detail)]
    if stop < len(dates):
        events.append(Event(dates[stop], "listed", name, "Prices resume; its history starts anew."))
    return events
