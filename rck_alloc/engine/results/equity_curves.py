"""Holds equity curves that were made elsewhere against the bound."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.data.events import Event
from rck_alloc.data.prices import ValidatedPrices
from rck_alloc.data.tables.cash_rate import cash_growth, late_cash_rate
from rck_alloc.data.tables.flows import flows_by_bar
from rck_alloc.data.time.dates import show
from rck_alloc.engine.results.record import Tables, tables_without_positions
from rck_alloc.engine.settings import Settings
from rck_alloc.errors import InputError


def curve_tables(data: ValidatedPrices, settings: Settings) -> Iterator[tuple[str, Tables]]:
    """Yield the name and the record's tables of each column of values."""
    if settings.flows is not None and data.prices.shape[1] > 1:
        raise InputError("flows belong to one account. Give one column of values with them.")
    for label, column in data.prices.items():
        name = str(label)
        bars, events = curve_bars(name, column, settings)
        about_it = [event for event in data.events if event.asset in ("", name)]
        yield name, tables_without_positions(bars, about_it + events)


def curve_bars(
    name: str, values: pd.Series, settings: Settings
) -> tuple[pd.DataFrame, list[Event]]:
    """Return a curve's `wealth` and `cash` by date, its money if it has flows, and its events."""
    balance = values.dropna()
    if len(balance) < 2 or balance.iloc[0] == 0:
        raise InputError(f"The curve {name!r} needs two or more values, the first above zero.")
    gaps = values[balance.index[0] : balance.index[-1]].index.difference(balance.index)
    events = [Event(date, "gap", name, "No value: left out.") for date in gaps]

    wealth = balance / balance.iloc[0]
    money = {}
    if settings.flows is not None:
        flows, flow_events = flows_by_bar(settings.flows, balance.index, 0, None)
        events += flow_events
        money = {"flow": flows, "balance": balance}
        wealth = _unit_values(name, balance, flows)

    is_zero = wealth == 0
    if is_zero.any():
        if not is_zero[is_zero.idxmax() :].all():
            raise InputError(
                f"The curve {name!r} is zero on {show(is_zero.idxmax())} and then recovers. "
                "Correct that value, or leave it empty."
            )
        events.append(Event(is_zero.idxmax(), "ruin", name, "The curve fell to zero."))
    cash_returns, cash_events = cash_growth(settings.cash_rate, wealth.index)
    if np.isnan(cash_returns).any():
        raise late_cash_rate(settings.cash_rate, wealth.index[0])
    bars = pd.DataFrame({"wealth": wealth, "cash": cash_returns.cumprod()} | money)
    return bars, events + cash_events


def _unit_values(name: str, balance: pd.Series, flows: Floats) -> pd.Series:
    """Return the value of one unit. Each balance includes the flow that came at its close."""
    before = balance.to_numpy()[:-1]
    without_flow = (balance - flows).to_numpy()[1:]
    is_all_deposit = (without_flow == 0) & (before > 0) & (flows[1:] > 0)
    is_wrong = (without_flow < 0) | is_all_deposit
    if is_wrong.any():
        date = balance.index[is_wrong.argmax() + 1]
        raise InputError(
            f"{name!r} on {show(date)} is no more than that date's deposit. "
            "Date each flow by the first value that includes it."
        )
    returns = np.divide(without_flow, before, out=np.ones(len(before)), where=before > 0)
    return pd.Series(np.cumprod([1.0, *returns]), balance.index)
