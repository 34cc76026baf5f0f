"""Deposits (positive) and withdrawals: on dates, at the end of every period, or in phases."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc.data.events import Event
from rck_alloc.data.reader.binary import as_pandas
from rck_alloc.data.reader.source import as_file
from rck_alloc.data.tables.phases import (
    YEARS,
    Phases,
    checked_phases,
    dated_in,
    is_phase,
    payments,
    regulars_in,
    share_taken,
)
from rck_alloc.data.tables.transfers import read_net_flows
from rck_alloc.data.time.as_of import first_bars
from rck_alloc.data.time.calendar import last_days, periods_ended, shorter_than_bars
from rck_alloc.data.time.dates import frequency, show
from rck_alloc.data.time.periods import PERIODS, dating_of
from rck_alloc.errors import InputError

Flows: TypeAlias = "dict[str, float] | pd.Series | Phases"  # sums by period or by date, or a list

_REGULAR = re.compile(r"([-+]?[\d.]+)[ /:]+([a-z]+)|([a-z]+)[=:]([-+]?[\d.]+)")


def checked_flows(name: str, value: object) -> Flows:
    """Return sums by period, such as {"monthly": -500}; one sum for each date; or `Phases`."""
    value = _from_text(value)
    if isinstance(value, list | tuple):
        entries = [_from_text(entry) for entry in value]
        return checked_phases(entries, partial(_dated_sums, name))
    if not is_phase(value):
        return _dated_sums(name, value)
    phases = checked_phases([value], partial(_dated_sums, name))
    is_plain = not any(key == YEARS or isinstance(each, str) for key, each in phases[0].items())
    return phases[0] if is_plain else phases


def _from_text(value: object) -> object:
    """Return text like "monthly=1500,years=7" as a dict, and anything else as it is."""
    if not isinstance(value, str) or as_file(value):
        return value
    if match := _REGULAR.fullmatch(value.strip().lower()):
        return {match[2] or match[3]: float(match[1] or match[4])}
    pairs = [part.strip().partition("=") for part in value.lower().split(",")]
    if not all(key and text for key, _, text in pairs):
        return value
    return {key.strip(): _number_or_text(text) for key, _, text in pairs}


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _dated_sums(name: str, value: object) -> pd.Series:
    sums = value.values() if isinstance(value, Mapping) and not as_file(value) else ()
    if any(isinstance(each, str) and "%" in each for each in sums):
        raise InputError("Only a regular flow can be a share of the balance. Give a date a sum.")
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


def periods_since(dates: pd.DatetimeIndex, first: int, calendar: str | None, period: str) -> Ints:
    """Return, for each bar from `first` on, how many such periods have ended after that one."""
    return np.append(0, periods_ended(dates, period, calendar)[first + 1 :].cumsum())


def regular_by_bar(
    flows: object, dates: pd.DatetimeIndex, ended: Callable[[str], Ints]
) -> tuple[Floats, Floats]:
    """Return each bar's regular sums, and the share of its balance that it withdraws.

    The first of the `dates` is the opening, and `ended` counts the periods since then.
    """
    sums, shares = np.zeros((2, len(dates)))
    for regular in regulars_in(flows):
        count = payments(regular, ended(regular.period), dates)
        if regular.is_share:
            shares = (1 + shares) * (1 + share_taken(regular, count)) - 1
        else:
            sums += regular.amount * count
    return sums, shares


def dated_by_bar(flows: object, dates: pd.DatetimeIndex, first: int) -> tuple[Floats, list[Event]]:
    """Return the dated sum of each bar from `first` on, and an event if some come before it."""
    sums = np.zeros(len(dates))
    dated = dated_in(flows)
    if dated is None:
        return sums[first:], []
    bars = first_bars(dated.index, dates)
    is_early = dated.index < _start_of(dates, first)
    is_due = ~is_early & (bars < len(dates))  # Later ones have not happened yet.
    np.add.at(sums, bars[is_due].clip(first), dated.to_numpy()[is_due])
    return sums[first:], _left_out(dated[is_early], dates[first])


def after_the_end(flows: object, dates: pd.DatetimeIndex) -> pd.Series:
    """Return the dated sums that come after the last bar."""
    dated = dated_in(flows)
    if dated is None:
        return pd.Series([], dtype=float)
    return dated[first_bars(dated.index, dates) >= len(dates)]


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
    if not isinstance(flows, Mapping):
        raise InputError("An equity curve takes no phases of flows. Give each flow with its date.")
    parts = []
    for period, amount in flows.items():
        if shorter_than_bars(period, dates):
            parts.append(pd.Series(amount, last_days(period, dates[0], dates[-1]), float))
        else:
            parts.append(pd.Series(amount * periods_ended(dates, period, None), dates).iloc[1:])
    return pd.concat(parts).groupby(level=0).sum(), []
