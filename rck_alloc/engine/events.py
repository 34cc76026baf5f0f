"""What a run met that the user should know of."""

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Ints
from rck_alloc.data.events import Event
from rck_alloc.data.market import Market
from rck_alloc.engine.decider import window_length
from rck_alloc.engine.settings import Settings
from rck_alloc.engine.stepper import Stepper


def eligibility_events(market: Market, settings: Settings, bars: Ints) -> list[Event]:
    """Which assets the first of these decisions could not hold, and when each became able to."""
    ages, dates = market.age[bars], market.dates[bars]
    eligible = ages >= settings.min_window
    needs = f"It cannot be held until it has {settings.min_window} returns."
    events = [
        Event(dates[0], "not yet eligible", str(name), needs)
        for name in market.assets[~eligible[0] & (ages[0] >= 0)]
    ]
    for before, column in np.argwhere(eligible[1:] & ~eligible[:-1]):
        row, age = before + 1, ages[before + 1, column]
        detail = f"It may be held from now on, with {age} returns."
        if age < window_length(ages[row].max(keepdims=True), settings):
            detail += " The window of all assets is cut to that, and grows again."
        events.append(Event(dates[row], "eligible", str(market.assets[column]), detail))
    return events


def step_events(stepper: Stepper, dates: pd.DatetimeIndex, assets: pd.Index) -> list[Event]:
    log, rules, state = stepper.log, stepper.rules, stepper.state
    waits = "An order was due, and waits for a fresh price."
    events = [
        Event(dates[bar], "trade delayed", str(assets[column]), waits)
        for bar, column in zip(*np.nonzero(log.delayed), strict=True)
    ]
    for bar in np.flatnonzero(log.worst_growth < 1 - rules.stress - 1e-12):
        detail = (
            f"The risky assets lost {1 - log.worst_growth[bar]:.1%} within {rules.lag + 1} bar(s). "
            f"The guard allows for {rules.stress:.0%}, so its guarantee does not cover this."
        )
        events.append(Event(dates[bar], "loss beyond stress", "", detail))
    if rules.guarded and (levered := stepper.decisions.targets.sum(axis=1) > 1 + 1e-9).any():
        detail = f"The guard never borrows: it scaled down {levered.sum()} levered target(s)."
        events.append(Event(dates[stepper.due[levered][0]], "leverage withheld", "", detail))
    if state.totals.ruined:
        debt = -(state.totals.cash + state.holdings.sum())
        detail = "Wealth ran out." + f" It left a debt of {debt:.1%} of the start." * int(
            debt > 1e-9
        )
        events.append(Event(dates[stepper.closed], "ruin", "", detail))
    return events


def overrun_events(budget_used: pd.Series, events: list[Event]) -> list[Event]:
    """The first date with more breaches than the guard allows, unless an event explains it."""
    if not (budget_used > 1).any():
        return []
    date = (budget_used > 1).idxmax()
    if any(e.date <= date and e.kind in ("loss beyond stress", "trade delayed") for e in events):
        return []
    detail = (
        "More entries have breached than the bound allows. The holdings were above the guard's "
        "cap while it had no budget to spare, and fell before they could be sold."
    )
    return [Event(date, "budget overrun", "", detail)]
