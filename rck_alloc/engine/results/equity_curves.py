"""Tables of equity curves that were not made here."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.data.events import Event, event_table
from rck_alloc.data.prices import ValidatedPrices
from rck_alloc.data.tables.cash_rate import cash_growth, late_cash_rate
from rck_alloc.data.tables.flows import flows_by_bar
from rck_alloc.data.time.dates import show
from rck_alloc.engine.results.record import Tables
from rck_alloc.engine.settings import Settings
from rck_alloc.errors import InputError


def curve_tables(data: ValidatedPrices, settings: Settings) -> Iterator[tuple[str, Tables]]:
    """The name and the tables of each column."""
    for label, column in data.prices.items():
        name, curve = str(label), column.dropna()
        events = [event for event in data.events if event.asset in ("", name)]
        inside = column[curve.index[0] : curve.index[-1]] if len(curve) else curve
        events += [
            Event(d, "gap", name, "No value: left out.") for d in inside.index[inside.isna()]
        ]
        money: dict[str, Any] = {}
        if settings.flows is not None and len(curve) > 1:
            flows, early = flows_by_bar(settings.flows, curve.index, 0, None)
            money, events = {"flow": flows, "balance": curve}, events + early
            curve = _per_unit(name, curve, flows)
        alive = curve.index[curve > 0]
        if len(curve) < 2 or curve.iloc[0] == 0:
            raise InputError(f"The curve {name!r} needs two or more values, the first above zero.")
        if (curve[: alive[-1]] == 0).any():
            raise InputError(
                f"The curve {name!r} is zero on {show((curve == 0).idxmax())} and then recovers. "
                "Correct that value, or leave it empty."
            )
        if curve.iloc[-1] == 0:
            events.append(Event((curve == 0).idxmax(), "ruin", name, "The curve fell to zero."))
        growth, carried = cash_growth(settings.cash_rate, curve.index)
        if np.isnan(growth).any():
            raise late_cash_rate(settings.cash_rate, curve.index[0])
        bars = pd.DataFrame({"wealth": curve / curve.iloc[0], "cash": growth.cumprod()} | money)
        nothing = pd.DataFrame(index=curve.index, dtype=float)
        yield name, Tables(bars, nothing.iloc[:0], nothing, nothing, event_table(events + carried))


def _per_unit(name: str, balance: pd.Series, flows: Floats) -> pd.Series:
    """Each value includes the flow of its date, which came at the close."""
    before, without = balance.to_numpy()[:-1], (balance - flows).to_numpy()[1:]
    for row in np.flatnonzero((without < 0) | ((without == 0) & (before > 0) & (flows[1:] > 0)))[
        :1
    ]:
        raise InputError(
            f"{name!r} on {show(balance.index[row + 1])} is no more than that date's deposit. "
            "Date each flow by the first value that includes it."
        )
    growth = np.divide(without, before, out=np.ones(len(before)), where=before > 0)
    return pd.Series(np.cumprod([1.0, *growth]), balance.index)
