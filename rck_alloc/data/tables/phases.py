"""Flows as a list: regular ones for some years, one after another, with dated sums beside them.

In its usual form, the list has a dict for each phase, such as `{"monthly": 1500.0, "years": 7.0}`,
and then one dict of all the dated sums. A share of the balance is text, such as "-4%".
"""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc._support.checks import number
from rck_alloc.data.time.calendar import MONTHS_IN
from rck_alloc.data.time.dates import years_since_first
from rck_alloc.data.time.periods import PERIODS
from rck_alloc.errors import InputError, unknown

YEARS = "years"
Phases: TypeAlias = list[dict[str, Any]]
_SHARE = re.compile(r"\s*([-+−]?)\s*(\d*\.?\d+)\s*%\s*")


class Regular(NamedTuple):
    """One regular flow, from `start` to `end` years after the opening.

    Attributes:
        amount: In money or, if it `is_share`, as a share of the balance.
    """

    period: str
    amount: float
    is_share: bool
    start: float
    end: float


def is_phase(entry: object) -> bool:
    return isinstance(entry, Mapping) and any(key in PERIODS or key == YEARS for key in entry)


def checked_phases(entries: Sequence[Any], read_dated: Callable[[Any], pd.Series]) -> Phases:
    """Return the list in its usual form. `read_dated` reads an entry that is no phase."""
    if not entries:
        raise InputError("flows is an empty list. Give it a phase, or leave it out.")
    phases = [_checked_phase(entry) for entry in entries if is_phase(entry)]
    for phase in phases[:-1]:
        if YEARS not in phase:
            raise InputError(
                f"Phases of flows follow each other, so {phase} needs its years, as only the last "
                "may go on for good. For two regular flows at once, put both in one phase."
            )
    dated = [read_dated(entry) for entry in entries if not is_phase(entry)]
    if not dated:
        return phases
    sums = pd.concat([each.tz_localize(None) for each in dated]).groupby(level=0).sum()
    return [*phases, {str(date).removesuffix(" 00:00:00"): sum_ for date, sum_ in sums.items()}]


def _checked_phase(entry: Mapping[Any, Any]) -> dict[str, Any]:
    phase: dict[str, Any] = {}
    for key, value in entry.items():
        if key == YEARS:
            phase[key] = number("The years of a phase", value, 0, strict=True)
        elif key not in PERIODS:
            advice = "Give dated sums an entry of their own."
            raise unknown("key in a phase of flows:", str(key), [*PERIODS, YEARS], advice)
        elif isinstance(value, str) and (match := _SHARE.fullmatch(value)):
            if match[1] not in ("-", "−") or not 0 < float(match[2]) < 100:
                raise InputError(
                    f'A share of the balance must be a withdrawal of under 100%, as in "-4%", not '
                    f"{value!r}."
                )
            phase[key] = f"-{match[2]}%"
        else:
            phase[key] = number(f"The {key} flow", value)
    return phase


def regulars_in(flows: object) -> list[Regular]:
    """Return the regular flows of checked `flows` in any form."""
    phases: list[Any] = flows if isinstance(flows, list) else [flows]
    found = []
    start = 0.0
    for phase in filter(is_phase, phases):
        end = start + phase.get(YEARS, math.inf)
        for period in (key for key in phase if key != YEARS):
            value = phase[period]
            is_share = isinstance(value, str)
            amount = float(value[:-1]) / 100 if is_share else value
            found.append(Regular(period, amount, is_share, start, end))
        start = end
    return found


def dated_in(flows: object) -> pd.Series | None:
    """Return the dated sums of checked `flows` in any form, if it has any."""
    if not isinstance(flows, list):
        return flows if isinstance(flows, pd.Series) else None
    if is_phase(flows[-1]):
        return None
    dates = pd.to_datetime(list(flows[-1]), format="ISO8601").as_unit("us")
    return pd.Series(list(flows[-1].values()), dates, float)


def payments(regular: Regular, ended: Ints, dates: pd.DatetimeIndex) -> Ints:
    """Return how often a flow is paid on each of the dates, of which the first is the opening.

    `ended` counts the periods that have ended since then. Seven years pay just 84 monthly sums.
    """
    if regular.period in MONTHS_IN:
        periods_a_year = 12 // MONTHS_IN[regular.period]
        limits = periods_a_year * np.array([regular.start, regular.end])
        first, last = np.floor(limits + 1e-9)
    else:
        bars = np.searchsorted(years_since_first(dates), [regular.start, regular.end], "right")
        first, last = ended[bars - 1]
    return np.diff(ended.clip(first, last), prepend=first).astype(np.int64)


def share_taken(regular: Regular, count: Ints) -> Floats:
    """Return the share of the balance, as a negative number, that so many payments take."""
    return (1 + regular.amount) ** count - 1
