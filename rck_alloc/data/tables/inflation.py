"""Inflation: a yearly rate, or a price index by date."""

from numbers import Real

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc._support.checks import number
from rck_alloc.data.events import Event
from rck_alloc.data.reader.source import as_file
from rck_alloc.data.tables.benchmark import checked_benchmark
from rck_alloc.data.time.as_of import closes_known
from rck_alloc.data.time.dates import show, years_since_first
from rck_alloc.errors import InputError

HIGHEST_RATE = 0.5
_LARGEST_STEP = 1.5  # An index that moves by more, at once, is more likely a table of rates.
_LEAST_DELAY = pd.Timedelta(days=93)  # An index is published late, so it may end this early.


def checked_inflation(name: str, value: object) -> "float | pd.Series":
    """Return a yearly rate, or the levels of a price index."""
    if isinstance(value, Real | str) and not as_file(value):
        if isinstance(value, Real) and HIGHEST_RATE < float(value) <= 100:
            raise InputError(f"{name} is a fraction, so 0.025 means 2.5%. It cannot be {value}.")
        return number(name, value, -0.1, HIGHEST_RATE)
    index = checked_benchmark(name, value)
    assert isinstance(index, pd.Series)
    steps = np.abs(np.diff(np.log(index.to_numpy())))
    if (steps > np.log(_LARGEST_STEP)).any():
        raise InputError(
            f"{name} jumps on {show(index.index[steps.argmax() + 1])}. Give the levels of a price "
            "index on one base, and not its rates of change."
        )
    return index.rename("price index")


def price_levels(
    inflation: object, dates: pd.DatetimeIndex, first: int
) -> tuple[Floats, list[Event]]:
    """Return the price level of each bar from `first` on, starting at 1, and any event."""
    if not isinstance(inflation, pd.Series):
        rate = inflation if isinstance(inflation, float) else 0.0
        return (1 + rate) ** years_since_first(dates[first:]), []
    rows = closes_known(inflation.index, dates)[first:]
    if rows[0] < 0:
        raise InputError(
            f"inflation has no price index that is known by {show(dates[first])}, when the run "
            "starts. Give earlier values, or a later start."
        )
    levels = inflation.to_numpy()[rows]
    last_news = dates[first + int(np.argmax(rows == rows[-1]))]
    longest_gap = pd.Series(inflation.index).diff().max()
    if dates[-1] - last_news <= max(_LEAST_DELAY, 1.1 * longest_gap):
        return levels / levels[0], []
    detail = f"It ends on {show(inflation.index[-1])}, so prices count as flat from then on."
    return levels / levels[0], [Event(last_news, "price index ended", "", detail)]
