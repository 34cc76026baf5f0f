"""What a run met that the user should know of."""

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Ints
from rck_alloc.data.events import Event
from rck_alloc.data.market import Market
from rck_alloc.engine.driver import Stepper
from rck_alloc.engine.eligibility import eligible, longest_windows, needed, seasoned
from rck_alloc.engine.settings import Settings


def eligibility_events(market: Market, settings: Settings, bars: Ints) -> list[Event]:
    """Which assets the first of these decisions could not hold, and when each became able to."""
    ages, dates, names = market.age[bars], market.dates[bars], market.assets.map(str)
    enough, allowed = seasoned(market, settings)[bars], eligible(market, settings)[bars]
    windows, needs = (
        longest_windows(market, settings)[bars],
        f"It cannot be held until it has {needed(settings)}.",
    )
    events = [
        Event(dates[0], "not yet eligible", name, needs)
        for name in names[~enough[0] & (ages[0] >= 0)]
    ]
    for before, column in np.argwhere(allowed[1:] != allowed[:-1]):
        row, age = before + 1, ages[before + 1, column]
        if allowed[row, column]:
            detail = f"It may be held from now on, with {age} returns."
            if settings.min_window and age < min(windows[row], ages[row].max()):
                detail += " The window of all assets is cut to that, and grows again."
            events.append(Event(dates[row], "eligible", names[column], detail))
        elif enough[row, column]:
            events.append(
                Event(dates[row], "left the universe", names[column], "Any holding is sold.")
            )
    return events


def off_course_events(stepper: Stepper, dates: pd.DatetimeIndex, assets: pd.Index) -> list[Event]:
    """For weights with dates of their own, which no regular rebalance follows."""
    log, rules, events = stepper.log, stepper.rules, []
    if rules.max_turnover:
        limited = np.abs(log.traded).sum(axis=1) > 0.99 * rules.max_turnover * log.wealth
        detail = "max_turnover stops short of these weights, and the rest is not traded later."
        events += [Event(date, "off course", "", detail) for date in dates[limited][:1]]
    if stepper.moves.members.size:
        outside = (log.weights != 0) & ~stepper.moves.members
        for column in np.flatnonzero(outside.sum(axis=0) > rules.lag + 1):
            detail = "It has left the universe, but is held until the weights have a new row."
            date = dates[outside[:, column].argmax()]
            events.append(Event(date, "off course", str(assets[column]), detail))
    return events


def step_events(stepper: Stepper, dates: pd.DatetimeIndex, assets: pd.Index) -> list[Event]:
    log, rules, state = stepper.log, stepper.rules, stepper.state
    waits = "An order was due, and waits for a fresh price."
    events = [
        Event(dates[bar], "trade delayed", str(assets[column]), waits)
        for bar, column in (np.argwhere(log.delayed) if log.delayed.any() else ())
    ]
    for bar in np.flatnonzero(log.worst_growth < 1):
        detail = (
            f"The risky assets lost {1 - log.worst_growth[bar]:.1%} within {rules.lag + 1} bar(s). "
            f"The guard allows for {np.floor(log.exceeded[bar] * 1e4 + 1e-6) / 100:g}%, so its "
            "guarantee does not cover this."
        )
        events.append(Event(dates[bar], "loss beyond stress", "", detail))
    if rules.guarded and (levered := stepper.decisions.targets.sum(axis=1) > 1 + 1e-9).any():
        detail = f"The guard never borrows: it scaled down {levered.sum()} levered target(s)."
        events.append(Event(dates[stepper.due[levered][0]], "leverage withheld", "", detail))
    for bar in np.flatnonzero((log.units == 0) & (log.flows < 0)):
        detail = (
            f"Only {log.flows[bar] / stepper.moves.flows[bar]:.0%} of this withdrawal was there "
            "to take."
        )
        events.append(Event(dates[bar], "money ran out", "", detail))
    stale = ~stepper.moves.tradable[flowing := np.flatnonzero(log.flows)] & (
        log.weights[flowing] != 0
    )
    events += [
        Event(
            dates[flowing[row]],
            "flow at a stale price",
            str(assets[column]),
            "Its last price was used.",
        )
        for row, column in np.argwhere(stale)
    ]
    if state.totals.ruined:
        debt = -(state.totals.cash + state.holdings.sum())
        detail = "Wealth ran out." + f" It left a debt of {debt:.1%} of the start." * int(
            debt > 1e-9
        )
        events.append(Event(dates[stepper.closed], "ruin", "", detail))
    return events
