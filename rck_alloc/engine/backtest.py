"""Asks the allocator at each decision, steps through the bars, and tabulates the outcome."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc.data.events import Event, event_table
from rck_alloc.data.market import Market
from rck_alloc.data.tables.benchmark import benchmark_wealth
from rck_alloc.data.tables.flows import flows_by_bar
from rck_alloc.data.time.calendar import calendar_notice
from rck_alloc.data.time.dates import DAY
from rck_alloc.engine.allocator_state import can_remember, frozen, thawed
from rck_alloc.engine.decisions import Decider
from rck_alloc.engine.driver import Stepper, StepperView, budget_after, moves_of, rules_of
from rck_alloc.engine.eligibility import bar_length_notices
from rck_alloc.engine.guard.failures import failure_events
from rck_alloc.engine.kernel.state import opening_state
from rck_alloc.engine.results.diagnostics import (
    eligibility_events,
    off_course_events,
    step_events,
)
from rck_alloc.engine.results.record import Tables
from rck_alloc.engine.schedule import decision_bars
from rck_alloc.engine.settings import Settings
from rck_alloc.engine.strategy import Strategy
from rck_alloc.errors import RckError

Progress = Callable[[str, int, int], None]  # a label, steps done, steps in all


def take_decisions(
    decider: Decider,
    stepper: Stepper,
    first: int,
    before: pd.Series | None = None,
    progress: Progress | None = None,
) -> Any:
    """The stepper's bars start at the market's bar `first`, after the wealth `before`.

    Returns the allocator's last answer.
    """
    dates, answer = decider.market.dates[first:], None
    if decider.given:
        stepper.decisions.targets[:] = decider.given_at(first + stepper.due)
        if progress:
            progress(decider.name, len(stepper.due), len(stepper.due))
        return None
    for row, bar in enumerate(stepper.due.tolist()):
        target, answer = decider.decide(first + bar, StepperView(stepper, row, dates, before))
        stepper.decide(row, target)
        if progress:
            progress(decider.name, row + 1, len(stepper.due))
    return answer


def _new_stepper(market: Market, settings: Settings, bars: Ints) -> Stepper:
    """From all cash at the first of `bars` to the market's last bar."""
    moves = moves_of(market, settings, slice(bars[0], None), bars[0], None)
    rules = rules_of(settings, market.assets, market.dates[: bars[0] + 1])._replace(
        lag=min(settings.lag, len(moves.growth))
    )
    budget = budget_after(np.empty(0), settings, rules.advance, len(moves.growth))
    state = opening_state(len(market.assets), rules.lag)
    return Stepper(state, budget, rules, moves, bars - bars[0])


def simulate(
    decider: Decider, bars: Ints, progress: Progress | None = None, flows: Floats | float = 0.0
) -> Stepper:
    """`flows` are by bar from the first decision, as shares of the opening sum."""
    stepper = _new_stepper(decider.market, decider.settings, bars)
    stepper.moves.flows[:] = flows
    take_decisions(decider, stepper, int(bars[0]), progress=progress)
    return stepper.finish()


def bar_table(stepper: Stepper, dates: pd.DatetimeIndex) -> pd.DataFrame:
    log, rules = stepper.log, stepper.rules
    columns: dict[str, Any] = {"wealth": log.wealth, "cash": stepper.moves.cash_index}
    columns |= {"costs": log.costs, "fees": log.fees}
    if rules.guarded:
        columns |= {"floor": log.floor, "cut": log.cut, "budget_used": log.budget_used}
        columns |= {"stress": log.stress} if rules.stress_bars else {}
        columns |= {"locked": log.locked} if min(rules.max_loss, rules.max_drawdown) < 1 else {}
    return pd.DataFrame(columns, index=dates)


def in_money(bars: pd.DataFrame, capital: float) -> pd.DataFrame:
    """With the `balance`, and the `flow` as a sum of money."""
    return bars.assign(
        flow=capital * bars["flow"], balance=capital * bars["units"] * bars["wealth"]
    )


def with_benchmark(
    bars: pd.DataFrame, settings: Settings, market: Market, events: list[Event]
) -> pd.DataFrame:
    if settings.benchmark is None:
        return bars
    wealth, carried = benchmark_wealth(settings.benchmark, market, len(market.dates) - len(bars))
    events += carried
    return bars.assign(benchmark=wealth)


def target_table(stepper: Stepper, dates: pd.DatetimeIndex, assets: pd.Index) -> pd.DataFrame:
    """A decision to hold has no row, and nor has one after ruin."""
    given = ~stepper.decisions.holds & (stepper.due < max(stepper.closed, 1))
    return pd.DataFrame(stepper.decisions.targets[given], dates[stepper.due[given]], assets)


def run(
    strategy: Strategy,
    market: Market,
    notices: Iterable[Event] = (),
    progress: Progress | None = None,
) -> Tables:
    settings, decider = strategy.settings, strategy.decider(market)
    bars = decision_bars(market, settings)
    # A closure is not built afresh for each run, so only a copy made now is as new later.
    unused = frozen(decider.parts) if settings.guard and can_remember(decider.parts) else None
    flows, events = flows_by_bar(settings.flows, market.dates, bars[0], settings.calendar)
    compared = with_benchmark(pd.DataFrame(index=market.dates[bars[0] :]), settings, market, events)
    stepper = simulate(decider, bars, progress, flows / (settings.capital or 1.0))
    table, dates = bar_table(stepper, compared.index), compared.index
    for notice in bar_length_notices(market.dates, settings, strategy.unstated):
        events.append(Event(dates[0], "bar length", "", notice))
    if ended := calendar_notice(settings.calendar, dates[-1] + DAY):
        events.append(Event(dates[-1], "calendar ended", "", ended))
    events += eligibility_events(market, settings, bars) + decider.events
    events += step_events(stepper, dates, market.assets)
    if strategy.own_schedule:
        events += off_course_events(stepper, dates, market.assets)
    if settings.guard:
        events += failure_events(table, settings, events)
        try:
            table["unguarded"] = _unguarded(strategy, decider, stepper, bars, unused)
        except RckError as error:
            table["unguarded"] = np.nan
            events.append(Event(dates[0], "no unguarded run", "", str(error)))
    if settings.capital is not None:
        table = in_money(
            table.assign(units=stepper.log.units, flow=stepper.log.flows), settings.capital
        )
    last = dates[min(stepper.closed, len(dates) - 1)]
    return Tables(
        bars=table.assign(**compared),
        targets=target_table(stepper, dates, market.assets),
        weights=pd.DataFrame(stepper.log.weights, dates, market.assets, copy=False),
        traded=pd.DataFrame(stepper.log.traded, dates, market.assets, copy=False),
        events=event_table([*notices, *market.events, *(e for e in events if e.date <= last)]),
    )


def without_guard(strategy: Strategy) -> Strategy:
    return replace(strategy, settings=strategy.settings.replace(guard=False))


def _unguarded(
    strategy: Strategy, decider: Decider, guarded: Stepper, bars: Ints, unused: bytes | None
) -> Floats:
    """The wealth without the guard. An allocator that looked at the account is asked anew."""
    strategy = without_guard(strategy)
    if decider.saw_account:
        parts = None if unused is None else thawed(unused)
        return simulate(strategy.decider(decider.market, parts), bars).log.wealth
    stepper = _new_stepper(decider.market, strategy.settings, bars)
    stepper.decisions.targets[:] = guarded.decisions.targets
    stepper.decisions.holds[:] = guarded.decisions.holds
    return stepper.finish().log.wealth
