"""Finds what a run met that the user should know of."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Ints
from rck_alloc.data.events import SERIOUS, Event, in_words
from rck_alloc.data.market import Market
from rck_alloc.data.tables.universe import members
from rck_alloc.data.time.calendar import calendar_notice
from rck_alloc.data.time.dates import DAY, YEAR, frequency, years_since_first
from rck_alloc.data.time.spans import years_in
from rck_alloc.engine.costs.commission import schedules_in
from rck_alloc.engine.eligibility import (
    eligible,
    has_enough_history,
    history_needed,
    longest_windows,
)
from rck_alloc.engine.setting_checks import AUTO, FULL, UNDERWEIGHT
from rck_alloc.engine.settings import Settings

HIGH_YEARLY_FEES = 0.005  # of the account
DEAR_ORDER = 0.01  # of its own value


def fee_events(settings: Settings, bars: pd.DataFrame, capital: float | None) -> list[Event]:
    """Return the first date by which a year's commissions were high, if no `min_order` is set."""
    if settings.min_order or not _fee_for_any_order(settings) or "commissions" not in bars:
        return []
    balance = bars["wealth"] * bars["units"]
    yearly = (bars["commissions"] / balance.where(balance > 0)).fillna(0.0).rolling(YEAR).sum()
    is_high = yearly > HIGH_YEARLY_FEES
    if not is_high.any():
        return []
    date = is_high.idxmax()
    taken = f"{yearly[date]:.1%} of the account"
    if capital is not None:
        paid = capital * bars["commissions"].rolling(YEAR).sum()[date]
        taken = f"{paid:,.2f}, or {taken},"
    detail = f"Commissions have taken {taken} within a year."
    return [Event(date, "fees high", "", f"{detail} {fewer_orders(settings)}")]


def _fee_for_any_order(settings: Settings) -> float:
    """Return the highest commission that fewer, larger orders would save."""
    schedules = schedules_in(settings.commission)
    return max((max(each.per_order, each.minimum or 0.0) for each in schedules), default=0.0)


def fewer_orders(settings: Settings) -> str:
    """Return a sentence on what to set, for an account whose commissions are high."""
    least = _fee_for_any_order(settings) / DEAR_ORDER
    advice = f"Set min_order (--min-order): at {least:g}, no order costs over {DEAR_ORDER:.0%}."
    if settings.flows_to != UNDERWEIGHT:
        advice += ' If money comes or goes, set flows_to="underweight" too.'
    return f"{advice} Or hold fewer assets, rebalance less often, or pay in more."


def leaver_event(settings: Settings, date: pd.Timestamp, asset: object) -> Event:
    is_kept = str(asset) in (settings.keep or ())
    detail = "Any holding stays, as it is in keep." if is_kept else "Any holding is sold."
    return Event(date, "left the universe", str(asset), detail)


def eligibility_events(market: Market, settings: Settings, bars: Ints) -> list[Event]:
    """Return which assets the first of these decisions could not hold, and each later change."""
    dates = market.dates[bars]
    names = market.assets.map(str)
    ages = market.age[bars]
    has_history = has_enough_history(market, settings)[bars]
    may_hold = eligible(market, settings)[bars]
    windows = longest_windows(market, settings)[bars]

    too_young = names[~has_history[0] & (ages[0] >= 0)]
    detail = f"It cannot be held until it has {history_needed(settings)}."
    events = [Event(dates[0], "not yet eligible", name, detail) for name in too_young]
    for row_before, column in np.argwhere(may_hold[1:] != may_hold[:-1]):
        row = row_before + 1
        if may_hold[row, column]:
            age = ages[row, column]
            detail = f"It may be held from now on. Its history has {age:,} returns."
            cuts_others = settings.min_window and settings.history != FULL
            if cuts_others and age < min(windows[row], ages[row].max()):
                detail += " All assets are now estimated from only that many, until it has more."
            events.append(Event(dates[row], "eligible", names[column], detail))
        elif has_history[row, column]:
            events.append(leaver_event(settings, dates[row], names[column]))
    return events


def off_course_events(
    settings: Settings, bars: pd.DataFrame, weights: pd.DataFrame, traded: pd.DataFrame
) -> list[Event]:
    """Return where weights with dates of their own are missed, since no rebalance will follow."""
    events = []
    if settings.max_turnover:
        # The trades for a flow are no part of a rebalance.
        wealth = bars["wealth"].to_numpy()
        units_before = bars["units"].shift(fill_value=1.0).to_numpy()
        value_of_new_units = (bars["units"].to_numpy() - units_before) * wealth
        for_flows = weights.to_numpy() * value_of_new_units[:, None]
        turnover = np.abs(traded.to_numpy() - for_flows).sum(axis=1)
        is_limited = turnover > 0.99 * settings.max_turnover * wealth * units_before + 1e-12
        if is_limited.any():
            detail = (
                "max_turnover stops short of these weights, and the rest is not traded later. "
                "Raise max_turnover, or repeat the weights on later dates."
            )
            events.append(Event(bars.index[is_limited][0], "off course", "", detail))
    is_outside = (weights != 0) & ~members(settings.universe, bars.index, weights.columns)
    is_kept = weights.columns.map(str).isin(settings.keep or ())
    for asset in weights.columns[(is_outside.sum() > settings.lag + 1) & ~is_kept]:
        detail = "It has left the universe, but is held until the weights have a new row."
        events.append(Event(is_outside[asset].idxmax(), "off course", str(asset), detail))
    return events


def calendar_events(settings: Settings, last_date: pd.Timestamp) -> list[Event]:
    """Return an event if the calendar cannot tell which session follows the last bar."""
    notice = calendar_notice(settings.calendar, last_date + DAY)
    return [Event(last_date, "calendar ended", "", notice)] if notice else []


def bar_length_notices(
    dates: pd.DatetimeIndex, settings: Settings, unstated: frozenset[str]
) -> list[str]:
    """Return what the defaults, which were made for daily bars, mean on these, and what to set."""
    spacing = frequency(dates)
    if spacing == "daily":
        return []
    notices = []
    if "window" in unstated and isinstance(settings.window, int) and settings.min_window:
        bar_years = years_since_first(dates)[-1] / (len(dates) - 1)
        least = settings.min_window
        warm_up = years_in(least) if isinstance(least, str) else least * bar_years
        notices.append(
            f"The default window={settings.window} counts bars: "
            f"{_in_words(settings.window * bar_years)} of these {spacing} ones. Nothing is "
            f"invested until there is a history of {_in_words(warm_up)}. "
            'Give the window as a time, such as window="5y" (--window 5y).'
        )
    if spacing == "intraday":
        return notices
    if "lag" in unstated:
        notices.append(
            f"By default, lag=1 fills each order one {spacing} bar after its decision. If you can "
            "trade near the close that you decide on, set lag=0."
        )
    if "stress" in unstated and settings.guard and settings.stress != AUTO:
        notices.append(
            f"By default, the guard allows for a sudden loss of {settings.stress:.0%}. That is "
            f"meant for daily bars, and {spacing} ones can lose more. Set stress above "
            f'{settings.stress:g}, or to "auto".'
        )
    return notices


def _in_words(years: float) -> str:
    return f"{years:.3g} years" if years > 0.5 else f"{years * 365.25:.3g} days"


def warnings_of(runs: Mapping[str, pd.DataFrame]) -> list[str]:
    """Return one message for each kind of serious event in each run, given their events by name."""
    messages: list[str] = []
    for name, events in runs.items():
        for kind, alike in events[events["kind"].isin(SERIOUS)].groupby("kind", sort=False):
            if kind == "bar length":
                messages += list(alike["detail"])
                continue
            first = alike.iloc[0]
            subject = first["asset"] or ("cash" if kind == "cash rate carried" else name)
            message = f"{subject}, {first['date'].date()}, {in_words(kind)}: {first['detail']}"
            if len(alike) > 1:
                message += f" The events list {len(alike) - 1} more like this."
            messages.append(message)
    return list(dict.fromkeys(messages))
