"""Turns what the step logged into the tables of a record, for backtests and accounts alike."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from rck_alloc.data.events import Event, event_table
from rck_alloc.data.market import Market
from rck_alloc.data.tables.benchmark import benchmark_wealth
from rck_alloc.engine.guard.failures import failure_events
from rck_alloc.engine.results.diagnostics import eligibility_events, off_course_events
from rck_alloc.engine.results.record import Tables
from rck_alloc.engine.settings import Settings

if TYPE_CHECKING:
    from rck_alloc.engine.driver import Stretch


class StepTables(NamedTuple):
    """The step's log by date. `bars` has the `units`, and the `flow` as a share of the start."""

    bars: pd.DataFrame
    targets: pd.DataFrame
    weights: pd.DataFrame
    traded: pd.DataFrame
    paid: pd.DataFrame


def stretch_tables(stretch: "Stretch") -> StepTables:
    """Return the tables of a finished stretch."""
    log = stretch.log
    guard = stretch.guard_log
    rules = stretch.rules
    columns: dict[str, np.ndarray] = {
        "wealth": log.wealth,
        "cash": stretch.moves.cash_index,
        "costs": log.paid.sum(axis=1),
        "fees": log.fees,
    }
    if rules.guarded:
        columns |= {"floor": guard.floor, "cut": guard.cut, "budget_used": guard.budget_used}
        if rules.stress_bars:
            columns["stress"] = guard.stress
        if rules.max_loss < 1 or rules.max_drawdown < 1:
            columns["locked"] = guard.locked
    columns |= {"units": log.units, "flow": log.flows}

    # A decision to hold has no row, and nor has one after ruin.
    has_row = ~stretch.decisions.holds & (stretch.due < max(stretch.bars_closed, 1))
    target_dates = stretch.dates[stretch.due[has_row]]
    return StepTables(
        bars=pd.DataFrame(columns, index=stretch.dates),
        targets=pd.DataFrame(stretch.decisions.targets[has_row], target_dates, stretch.assets),
        weights=pd.DataFrame(log.weights, stretch.dates, stretch.assets, copy=False),
        traded=pd.DataFrame(log.traded, stretch.dates, stretch.assets, copy=False),
        paid=pd.DataFrame(log.paid, stretch.dates, stretch.assets, copy=False),
    )


def record_tables(
    steps: StepTables,
    events: list[Event],
    settings: Settings,
    market: Market,
    *,
    decision_dates: pd.DatetimeIndex,
    capital: float | None,
    own_schedule: bool,
) -> Tables:
    """Add the money, the benchmark, and the events that only the whole history shows.

    `steps` run from the account's first bar to the market's last.
    """
    bars = steps.bars
    benchmark, found = benchmark_column(settings, market, len(market.dates) - len(bars))
    found += eligibility_events(market, settings, market.dates.get_indexer(decision_dates))
    if own_schedule:
        found += off_course_events(settings, bars, steps.weights, steps.traded)
    if settings.guard:
        found += failure_events(bars, settings, events)
    ruin_dates = bars.index[bars["wealth"].to_numpy() <= 0]
    if len(ruin_dates):
        found = [event for event in found if event.date <= ruin_dates[0]]

    if capital is None:
        bars = bars.drop(columns=["units", "flow"])
    else:
        balance = capital * bars["units"] * bars["wealth"]
        bars = bars.assign(flow=capital * bars["flow"], balance=balance)
    if benchmark is not None:
        bars = bars.assign(benchmark=benchmark)
    all_events = event_table(events + found)
    return Tables(bars, steps.targets, steps.weights, steps.traded, all_events, steps.paid)


def benchmark_column(
    settings: Settings, market: Market, first: int
) -> tuple[pd.Series | None, list[Event]]:
    """Return the benchmark's wealth from bar `first` on, if there is one, and its events."""
    if settings.benchmark is None:
        return None, []
    return benchmark_wealth(settings.benchmark, market, first)
