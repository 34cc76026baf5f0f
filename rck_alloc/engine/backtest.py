"""Runs a strategy over the whole history."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import pandas as pd

from rck_alloc._support.arrays import Flags, Floats, Ints
from rck_alloc.data.events import Event
from rck_alloc.data.market import Market
from rck_alloc.data.tables.flows import after_the_end, dated_by_bar, periods_since, regular_by_bar
from rck_alloc.data.tables.inflation import price_levels
from rck_alloc.data.tables.phases import regulars_in
from rck_alloc.data.time.calendar import periods_ended
from rck_alloc.engine.allocator_state import can_remember, from_bytes, is_built_in, to_bytes
from rck_alloc.engine.decisions import Decider
from rck_alloc.engine.driver import Driver
from rck_alloc.engine.eligibility import check_volumes
from rck_alloc.engine.results.diagnostics import bar_length_notices, calendar_events
from rck_alloc.engine.results.record import DeferredBars, Tables
from rck_alloc.engine.results.tables import (
    benchmark_column,
    history_events,
    record_tables,
)
from rck_alloc.engine.schedule import decision_bars
from rck_alloc.engine.settings import Settings, require_capital
from rck_alloc.engine.simulation import Progress, Simulation
from rck_alloc.engine.strategy import Strategy
from rck_alloc.solvers.scenarios import Scenarios


class Money(NamedTuple):
    """A run's money, by bar from its first decision, or as one number for all bars."""

    flows: Floats | float  # as shares of the opening sum
    opening_sum: Floats | float  # the money that a wealth of 1 stands for
    pays_tax: Flags | bool = False
    shares: Floats | float = 0.0  # further flows, as shares of the balance


def money_of(
    settings: Settings, market: Market, first: int, ended: Callable[[str], Ints] | None = None
) -> tuple[Money, list[Event]]:
    """Return the money of a run that starts at this bar, and any events about its flows.

    `ended` counts, by bar, the periods that have ended since then. By default, the calendar does.
    """
    require_capital(settings)
    capital = settings.capital or 1.0
    dates = market.dates
    ended = ended or partial(periods_since, dates, first, settings.calendar)
    regular, shares = regular_by_bar(settings.flows, dates[first:], ended)
    dated, events = dated_by_bar(settings.flows, dates, first)
    events += _meant_as_shares(settings, dates[first])
    if settings.inflation is not None:
        levels, of_index = price_levels(settings.inflation, dates, first)
        regular *= levels
        events += of_index
    pays_tax: Flags | bool = False
    if settings.tax_rate:
        pays_tax = periods_ended(dates, "yearly", settings.calendar)[first:] > 0
    return Money((regular + dated) / capital, capital, pays_tax, shares), events


def _meant_as_shares(settings: Settings, date: pd.Timestamp) -> list[Event]:
    """Return an event for each regular withdrawal so small that a share was probably meant."""
    least = min((settings.capital or 1.0) / 10_000, 1.0)
    details = [
        f"The {each.period} flow of {each.amount:g} is a sum of money. For a share of the balance, "
        f'write "{100 * each.amount:g}%".'
        for each in regulars_in(settings.flows)
        if -least < each.amount < 0 and not each.is_share
    ]
    return [Event(date, "tiny flow", "", detail) for detail in details]


def _flows_to_come(settings: Settings, dates: pd.DatetimeIndex) -> list[Event]:
    """Return an event if dated sums come after the prices end. With `end`, that is meant."""
    later = after_the_end(settings.flows, dates)
    if later.empty or settings.end is not None:
        return []
    detail = f"{len(later)} flow(s), {later.sum():+,.2f} in all, come later, and are left out."
    return [Event(dates[-1], "flows to come", "", detail)]


def simulate(
    decider: Decider, bars: Ints, money: Money, progress: Progress | None = None
) -> Simulation:
    """Run from all cash at the first of the decision `bars` to the market's last bar."""
    simulation = _whole_history(decider.market, decider.settings, bars, money)
    simulation.take_decisions(decider, progress)
    return simulation.finish()


def simulate_together(deciders: list[Decider], bars: Ints, money: Money) -> list[Simulation]:
    """Run like `simulate` strategies that differ only in α, and so have the same scenarios.

    Those are made once for each decision, unless the user's own code could change them.
    """
    if deciders[0].static or not all(map(is_built_in, deciders[0].parts)):
        return [simulate(decider, bars, money) for decider in deciders]
    simulations = [_whole_history(each.market, each.settings, bars, money) for each in deciders]
    shared: dict[int, Scenarios] = {}
    for decider in deciders:
        decider.history.shared_scenarios = shared
    for bar in bars.tolist():
        for decider, simulation in zip(deciders, simulations, strict=True):
            simulation.record_decision(bar, decider.decide(bar, simulation.account_at(bar)).target)
        shared.clear()
    return [simulation.finish() for simulation in simulations]


def _whole_history(market: Market, settings: Settings, bars: Ints, money: Money) -> Simulation:
    first = int(bars[0])
    driver = Driver(settings, market.dates[: first + 1])
    simulation = driver.start(market, slice(first, None), bars)
    simulation.set_money(money.opening_sum, money.flows, money.shares)
    simulation.pay_tax_at(money.pays_tax)
    return simulation


def run(
    strategy: Strategy,
    market: Market,
    data_events: Iterable[Event] = (),
    progress: Progress | None = None,
) -> Tables:
    """Return the tables of a backtest's record. `data_events` join its events."""
    settings = strategy.settings
    decider = strategy.decider(market)
    bars = decision_bars(market, settings)
    # A closure is not built afresh for each run, so only a copy made now is still unused later.
    unused_parts = None
    if settings.guard and can_remember(decider.parts):
        unused_parts = to_bytes(decider.parts)
    money, events = money_of(settings, market, bars[0])
    benchmark_column(settings, market, bars[0])  # A wrong one should not cost a whole run.
    events += check_volumes(settings, market, bars[0])

    simulation = simulate(decider, bars, money, progress)

    for notice in bar_length_notices(market.dates, settings, strategy.unstated):
        events.append(Event(simulation.dates[0], "bar length", "", notice))
    events += _flows_to_come(settings, market.dates)
    events += calendar_events(settings, simulation.dates[-1])
    events += simulation.events()
    events = [*data_events, *market.events, *events]
    steps = simulation.tables()
    decision_dates = market.dates[bars]
    events += history_events(
        steps, events, settings, market, decision_dates, strategy.own_schedule, settings.capital
    )
    capital = settings.capital or (1.0 if settings.tax_rate else None)  # Tax shows in a balance.
    tables = record_tables(steps, events, settings, market, capital)
    if not settings.guard:
        return tables

    without_guard = strategy.with_settings(guard=False)
    unguarded = partial(
        _wealth_replayed, without_guard.settings, market, bars, money, simulation.decisions()
    )
    if decider.history.showed_account:
        unguarded = partial(_asked_anew, without_guard, market, bars, money, unused_parts)
    tables = tables._replace(bars=DeferredBars(tables.bars, unguarded))
    # The user's own code is called now or never, since its calls may have effects.
    calls_users_code = decider.history.showed_account and not all(map(is_built_in, decider.parts))
    return tables.completed() if calls_users_code else tables


def _asked_anew(
    strategy: Strategy, market: Market, bars: Ints, money: Money, parts: bytes | None
) -> Floats:
    decider = strategy.decider(market, None if parts is None else from_bytes(parts))
    return simulate(decider, bars, money).wealth


def replay(
    settings: Settings, market: Market, bars: Ints, money: Money, decisions: tuple[Floats, Flags]
) -> Simulation:
    """Run like `simulate`, with the decisions of another run in place of the allocator's."""
    simulation = _whole_history(market, settings, bars, money)
    simulation.repeat_decisions(*decisions)
    return simulation.finish()


def _wealth_replayed(
    settings: Settings, market: Market, bars: Ints, money: Money, decisions: tuple[Floats, Flags]
) -> Floats:
    return replay(settings, market, bars, money, decisions).wealth
