"""Deposits (positive) and withdrawals: on dates, or at the end of every period."""

import re
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc._support.checks import number
from rck_alloc.data.events import Event
from rck_alloc.data.reader.binary import as_pandas
from rck_alloc.data.reader.source import as_file
from rck_alloc.data.tables.transfers import read_net_flows
from rck_alloc.data.time.as_of import first_bars
from rck_alloc.data.time.calendar import last_days, periods_ended, shorter_than_bars
from rck_alloc.data.time.dates import frequency, show
from rck_alloc.data.time.periods import PERIODS, dating_of
from rck_alloc.errors import InputError

Flows: TypeAlias = "dict[str, float] | pd.Series"  # sums by period, or by date

_REGULAR = re.compile(r"([-+]?[\d.]+)[ /:]+([a-z]+)|([a-z]+)[=:]([-+]?[\d.]+)")


def checked_flows(name: str, value: object) -> Flows:
    """Return sums by period, such as {"monthly": -500}, or one sum for each date, oldest first."""
    if isinstance(value, str) and (match := _REGULAR.fullmatch(value.strip().lower())):
        value = {match[2] or match[3]: float(match[1] or match[4])}
    if isinstance(value, Mapping) and value and value.keys() <= PERIODS.keys():
        return {period: number(f"The {period} flow", sum_) for period, sum_ in value.items()}
    is_table = as_file(value) or isinstance(as_pandas(value), pd.Series | pd.DataFrame)
    if isinstance(value, Mapping):
        is_mistyped = any(str(key).isalpha() and np.ndim(each) == 0 for key, each in value.items())
        is_table = is_table or not is_mistyped
    if not is_table:
        raise InputError(
            f'{name} must be sums by date, a file of them, or regular like {{"monthly": -500}} '
            f"(--flows monthly=-500), not {value!r}. The periods are {', '.join(PERIODS)}."
        )
    return read_net_flows(name, value)


def flows_by_bar(
    flows: object, dates: pd.DatetimeIndex, first: int, calendar: str | None
) -> tuple[Floats, list[Event]]:
    """Return the sum for each bar from `first` on, and an event if some come before it."""
    sums = np.zeros(len(dates))
    if isinstance(flows, Mapping):
        for period, amount in flows.items():
            sums[first + 1 :] += amount * periods_ended(dates, period, calendar)[first + 1 :]
    if not isinstance(flows, pd.Series):
        return sums[first:], []
    bars = first_bars(flows.index, dates)
    is_early = flows.index < _start_of(dates, first)
    is_due = ~is_early & (bars < len(dates))  # Later ones have not happened yet.
    np.add.at(sums, bars[is_due].clip(first), flows.to_numpy()[is_due])
    return sums[first:], _left_out(flows[is_early], dates[first])


def _start_of(dates: pd.DatetimeIndex, bar: int) -> pd.Timestamp:
    """Return the earliest date that counts as this bar's own, and not as before it."""
    if dating_of(dates) is None:
        return dates[bar].normalize()
    return dates[bar].to_period(PERIODS[frequency(dates)]).start_time


def _left_out(flows: pd.Series, first_date: pd.Timestamp) -> list[Event]:
    if flows.empty:
        return []
    detail = (
        f"{len(flows)} flow(s) from {show(flows.index[0])}, {flows.sum():+,.2f} in all, are dated "
        f"before the start on {show(first_date)}, and are left out. They count only as far as the "
        "opening balance includes them."
    )
    return [Event(first_date, "flows left out", "", detail)]


def flows_by_date(flows: object, dates: pd.DatetimeIndex) -> tuple[pd.Series, list[Event]]:
    """Return the flows from the first to the last of a statement's dates, each on its own date."""
    if isinstance(flows, pd.Series):
        is_early = flows.index < dates[0].normalize()
        return flows[~is_early & (flows.index <= dates[-1])], _left_out(flows[is_early], dates[0])
    assert isinstance(flows, Mapping)
    parts = []
    for period, amount in flows.items():
        if shorter_than_bars(period, dates):
            parts.append(pd.Series(amount, last_days(period, dates[0], dates[-1]), float))
        else:
            parts.append(pd.Series(amount * periods_ended(dates, period, None), dates).iloc[1:])
    return pd.concat(parts).groupby(level=0).sum(), []
