"""Asks the allocator at each decision, trades its answers and writes the record."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc.data.events import Event, event_table
from rck_alloc.data.market import Market
from rck_alloc.engine.account import Account
from rck_alloc.engine.history import History, late_cash_rate
from rck_alloc.engine.record import Record
from rck_alloc.engine.schedule import decision_bars
from rck_alloc.engine.strategy import Strategy

Progress = Callable[[str, int, int], None]  # a label, steps done, steps in all


def simulate(history: History, bars: Ints, progress: Progress | None = None) -> Account:
    settings, market = history.settings, history.market
    if np.isnan(market.cash_growth[bars[0] + 1]):
        raise late_cash_rate(settings.cash_rate, market.dates[bars[0]])
    targets = np.zeros((len(bars), len(market.assets)))
    account = Account(market, settings, bars, targets, settings.guard)
    for row, bar in enumerate(bars.tolist()):
        targets[row] = history.decide(bar, partial(account.held, row))[0]
        if progress:
            progress(history.name, row + 1, len(bars))
    return account.finish()


def run(
    strategy: Strategy,
    market: Market,
    data: dict[str, Any],
    notices: Iterable[Event] = (),
    progress: Progress | None = None,
) -> Record:
    settings = strategy.settings
    bars = decision_bars(market, settings)
    history = strategy.history(market)
    account, events = simulate(history, bars, progress), history.events
    book, targets, dates = account.book, account.tape.targets, market.dates[bars[0] :]
    columns: dict[str, Any] = {
        "wealth": book.wealth,
        "cash": account.tape.cash_index,
        "costs": book.costs,
        "fees": book.fees,
    }
    events += _delays(account, dates, market.assets)
    if settings.guard:
        allowed = np.arange(len(dates))[:, None] * account.ledger.bounds
        used = account.ledger.breached / np.maximum(allowed, 1e-300)
        unguarded = Account(market, settings, bars, targets, guard=False).finish()
        columns |= {"floor": book.floor, "cut": book.cut, "budget_used": used.max(axis=1)}
        columns["unguarded"] = unguarded.book.wealth
        events += _beyond_stress(book.risky_growth, dates, settings.lag + 1, settings.stress)
        events += _leverage_withheld(targets, market.dates[bars])
    if account.ruin:
        bar, debt = account.ruin
        detail = "Wealth ran out." + f" It left a debt of {debt:.1%} of the start." * (debt > 1e-9)
        events = [event for event in events if event.date <= dates[bar]]
        events.append(Event(dates[bar], "ruin", "", detail))
        bars = bars[bars < bars[0] + max(bar, 1)]
    return Record(
        name=strategy.name,
        allocator=strategy.allocator,
        promises_bound=strategy.promises_bound,
        settings=settings,
        parameters=strategy.parameters,
        data=data,
        bars=pd.DataFrame(columns, index=dates),
        targets=pd.DataFrame(targets[: len(bars)], market.dates[bars], market.assets),
        weights=pd.DataFrame(book.weights, dates, market.assets, copy=False),
        traded=pd.DataFrame(book.traded, dates, market.assets, copy=False),
        events=event_table([*notices, *market.events, *events]),
    )


def _delays(account: Account, dates: pd.DatetimeIndex, assets: pd.Index) -> list[Event]:
    waiting = account.book.waiting
    if not waiting.any():
        return []
    began = waiting & ~np.vstack([np.zeros_like(waiting[:1]), waiting[:-1]])
    detail = "An order was due, and waits for a fresh price."
    return [
        Event(dates[bar], "trade delayed", str(assets[column]), detail)
        for bar, column in np.argwhere(began)
    ]


def _beyond_stress(
    growth: Floats, dates: pd.DatetimeIndex, span: int, stress: float
) -> list[Event]:
    """Dates on which the risky holdings ended a fall of more than `stress` within `span` bars."""
    worst, running = growth.copy(), growth.copy()
    for back in range(1, min(span, len(growth))):
        running[back:] *= growth[:-back]
        np.minimum(worst, running, out=worst)
    return [
        Event(
            dates[bar],
            "loss beyond stress",
            "",
            f"The risky assets lost {1 - worst[bar]:.1%} within {span} bar(s). "
            f"The guard allows for {stress:.0%}, so its guarantee does not cover this.",
        )
        for bar in np.flatnonzero((worst < 1 - stress - 1e-12) & (growth < 1))
    ]


def _leverage_withheld(targets: Floats, dates: pd.DatetimeIndex) -> list[Event]:
    levered = targets.sum(axis=1) > 1 + 1e-9
    detail = f"The guard never borrows: it scaled down {levered.sum()} levered target(s)."
    return [Event(dates[levered][0], "leverage withheld", "", detail)] if levered.any() else []
