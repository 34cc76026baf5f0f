"""Deposits (positive) and withdrawals: on dates, or at the end of every period."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc._support.checks import number
from rck_alloc.data.events import Event
from rck_alloc.data.tables.dated import dated_series, is_file
from rck_alloc.data.time.calendar import PERIODS, period_ends
from rck_alloc.data.time.dates import show
from rck_alloc.errors import InputError

_REGULAR = re.compile(r"([-+]?[\d.]+)[ /:]+([a-z]+)|([a-z]+)[=:]([-+]?[\d.]+)")


def checked_flows(name: str, value: Any) -> "dict[str, float] | pd.Series":
    """Sums by period, such as {"monthly": -500}, or by date."""
    if isinstance(value, str) and (match := _REGULAR.fullmatch(value.strip().lower())):
        value = {match[2] or match[3]: float(match[1] or match[4])}
    if isinstance(value, Mapping) and value and value.keys() <= PERIODS.keys():
        return {period: number(f"The {period} flow", sum_) for period, sum_ in value.items()}
    dated = isinstance(value, Mapping) and not any(str(key).isalpha() for key in value)
    if dated or is_file(value) or isinstance(value, pd.Series | pd.DataFrame):
        return dated_series(name, value).rename("flow")
    raise InputError(
        f'{name} must be sums by date, a file of them, or regular like {{"monthly": -500}} '
        f"(--flows monthly=-500), not {value!r}. The periods are {', '.join(PERIODS)}."
    )


def flows_by_bar(
    flows: Any, dates: pd.DatetimeIndex, first: int, calendar: str | None
) -> tuple[Floats, list[Event]]:
    """For the bars from `first` on. A dated flow falls on the next bar, if its date is none."""
    sums, events = np.zeros(len(dates) - first + 1), []
    if isinstance(flows, pd.Series):
        early = flows.index < dates[first].normalize()
        if early.any():
            detail = (
                f"{early.sum()} flow(s) from {show(flows.index[0])}, {flows[early].sum():+,.2f} in "
                "all, are dated before the first bar, and are left out."
            )
            events.append(Event(dates[first], "flows left out", "", detail))
        np.add.at(sums, dates[first:].searchsorted(flows.index[~early]), flows[~early].to_numpy())
    else:
        for period, amount in (flows or {}).items():
            sums[1:-1] += amount * period_ends(dates, period, calendar)[first + 1 :]
    return sums[:-1], events  # the last is for dates still to come
