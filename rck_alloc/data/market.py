"""Prices laid out for the engine. What holds at a bar is judged from that bar and earlier ones."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Flags, Floats, Ints
from rck_alloc.data.events import Event
from rck_alloc.data.tables.cash_rate import cash_growth
from rck_alloc.data.time.dates import show, years_since_first


@dataclass(frozen=True, eq=False)
class Market:
    """The assets and cash, bar by bar. Its matrices are bars by assets."""

    dates: pd.DatetimeIndex
    assets: pd.Index
    years: Floats  # since the first bar
    prices: Floats  # carried over gaps; NaN while not listed
    gross_returns: Floats  # over the bar; 1 while not listed
    tradable: Flags  # The asset has a fresh price.
    retired: Flags  # The asset is turned into cash.
    age: Ints  # the number of returns since it listed; -1 while not listed
    cash_returns: Floats  # gross, by bar
    events: tuple[Event, ...]
    futures: Flags | None = None  # by asset, if any asset is a futures contract
    share_prices: Floats | None = None  # what a share cost at the time, if that is not `prices`

    def over_cash(self, gross_returns: Floats, bars: Any, columns: Any = slice(None)) -> Floats:
        """Return these bars' and columns' gross returns, relative to cash.

        A contract ties up no cash, so what it gains comes on top of the interest.
        """
        cash = self.cash_returns[bars, None]
        if self.futures is not None:
            gross_returns = gross_returns + self.futures[columns] * (cash - 1)
        return gross_returns / cash

    def with_cash(self, over_cash: Floats, bars: Any, columns: Any) -> Floats:
        """Return the gross returns from which `over_cash` gives these."""
        cash = self.cash_returns[bars, None]
        if self.futures is None:
            return over_cash * cash
        return np.maximum(over_cash * cash - self.futures[columns] * (cash - 1), 0.0)

    def converted(self, rates: Floats, events: list[Event]) -> "Market":
        """Return the market in another currency. `rates` are by bar and asset."""
        changes = rates / np.vstack([rates[:1], rates[:-1]])
        is_held_over = (self.age > 0) | self.retired
        return replace(
            self,
            prices=self.prices * rates,
            gross_returns=np.where(is_held_over, self.gross_returns * changes, self.gross_returns),
            events=(*self.events, *events),
            share_prices=None if self.share_prices is None else self.share_prices * rates,
        )

    @cached_property
    def returns_by_asset(self) -> Floats:
        """`gross_returns` as assets by bars, which the solver and the guard read fastest."""
        return np.ascontiguousarray(self.gross_returns.T)


class _Gap(NamedTuple):
    """The bars from `start` up to `stop`, on which one asset has no price above zero.

    From `unlisted_from` on, the asset is not listed. In a short gap, that is `stop`.
    """

    start: int
    unlisted_from: int
    stop: int
    at_zero: bool  # A price of zero was seen while it was listed.

    @property
    def delists(self) -> bool:
        return self.start > 0 and self.unlisted_from < self.stop


def build_market(
    prices: pd.DataFrame,
    cash_rate: "float | pd.Series",
    delist_after: int,
    delisting_return: float,
    futures: Flags | None = None,
) -> Market:
    """Return the market of prices that are checked: sorted, NaN where missing, never negative."""
    dates = prices.index
    values = np.array(prices.to_numpy(), order="C")
    tradable = values > 0
    retired = np.zeros(values.shape, dtype=bool)
    age = np.repeat(np.arange(len(dates))[:, None], values.shape[1], axis=1)
    cash_returns, events = cash_growth(cash_rate, dates)
    final_returns = {}
    for column in np.flatnonzero(~tradable.all(axis=0)):
        name = str(prices.columns[column])
        for gap in _gaps(values[:, column], delist_after):
            final_return = -1.0 if gap.at_zero else delisting_return
            events += _gap_events(gap, dates, name, final_return)
            _bridge(gap, values[:, column], age[:, column])
            if gap.delists:
                retired[gap.unlisted_from, column] = True
                final_returns[gap.unlisted_from, column] = 1 + final_return

    gross_returns = np.ones_like(values)
    np.divide(values[1:], values[:-1], out=gross_returns[1:], where=age[1:] > 0)
    for cell, final in final_returns.items():
        gross_returns[cell] = final
    return Market(
        dates=dates,
        assets=prices.columns,
        years=years_since_first(dates),
        prices=values,
        gross_returns=gross_returns,
        tradable=tradable,
        retired=retired,
        age=age,
        cash_returns=cash_returns,
        events=tuple(events),
        futures=futures,
    )


def _gaps(prices: Floats, delist_after: int) -> list[_Gap]:
    edges = np.flatnonzero(np.diff(prices > 0, prepend=True, append=True)).tolist()
    gaps = []
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        unlisted_from = min(start + delist_after, stop) if start else 0
        at_zero = bool((prices[start : min(unlisted_from + 1, stop)] == 0).any())
        gaps.append(_Gap(start, unlisted_from, stop, at_zero))
    return gaps


def _bridge(gap: _Gap, prices: Floats, age: Ints) -> None:
    """Carry one asset's last price into the gap while it is listed, and restart its age if not."""
    prices[gap.start : gap.unlisted_from] = prices[gap.start - 1]
    if gap.unlisted_from < gap.stop:
        prices[gap.unlisted_from : gap.stop] = np.nan
        age[gap.unlisted_from : gap.stop] = -1
        age[gap.stop :] = np.arange(len(age) - gap.stop)


def _gap_events(gap: _Gap, dates: pd.DatetimeIndex, name: str, final_return: float) -> list[Event]:
    has_end = gap.stop < len(dates)
    if gap.start == 0 and has_end:
        return [Event(dates[gap.stop], "listed", name, "This is its first price.")]
    if gap.start == 0:
        return [Event(dates[0], "no prices", name, "It has no price in this period.")]
    if not gap.delists:
        detail = f"The last price was carried for {gap.stop - gap.start} bar(s), with no trading."
        return [Event(dates[gap.start], "zero price" if gap.at_zero else "gap", name, detail)]

    last = show(dates[gap.start - 1])
    if final_return == -1:
        detail = f"No price above zero since {last}. Any holding is a total loss."
    elif final_return == 0:
        detail = (
            f"No price since {last}. Any holding became cash at that price, with no further loss, "
            "since delisting_return is 0."
        )
    else:
        detail = (
            f"No price since {last}. Any holding became cash at that price, changed by the "
            f"delisting_return of {final_return:+.0%}."
        )
    events = [Event(dates[gap.unlisted_from], "delisted", name, detail)]
    if has_end:
        detail = "Its prices resume. It counts as a new asset, without its earlier history."
        events.append(Event(dates[gap.stop], "listed", name, detail))
    return events
