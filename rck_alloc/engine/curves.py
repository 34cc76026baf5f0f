"""Tables of equity curves that were not made here."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from rck_alloc.data.cash import cash_growth, late_cash_rate
from rck_alloc.data.dates import show
from rck_alloc.data.events import Event, event_table
from rck_alloc.data.prices import Checked
from rck_alloc.engine.record import Tables
from rck_alloc.engine.settings import Settings
from rck_alloc.errors import InputError


def curve_tables(data: Checked, settings: Settings) -> Iterator[tuple[str, Tables]]:
    """The name and the tables of each column."""
    for label, column in data.prices.items():
        name, curve = str(label), column.dropna()
        events = [event for event in data.events if event.asset in ("", name)]
        inside = column[curve.index[0] : curve.index[-1]] if len(curve) else curve
        events += [
            Event(d, "gap", name, "No value: left out.") for d in inside.index[inside.isna()]
        ]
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
        bars = pd.DataFrame({"wealth": curve / curve.iloc[0], "cash": growth.cumprod()})
        nothing = pd.DataFrame(index=curve.index, dtype=float)
        yield name, Tables(bars, nothing.iloc[:0], nothing, nothing, event_table(events + carried))
