"""Turns what the step logged into the tables of a record, for backtests and accounts alike."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.data.events import Event, event_table
from rck_alloc.data.market import Market
from rck_alloc.data.tables.benchmark import benchmark_wealth
from rck_alloc.data.tables.inflation import price_levels
from rck_alloc.engine.costs.model import parts_paid
from rck_alloc.engine.guard.failures import failure_events
from rck_alloc.engine.kernel.state import Log, Moves
from rck_alloc.engine.results.diagnostics import eligibility_events, fee_events, off_course_events
from rck_alloc.engine.results.record import Tables
from rck_alloc.engine.results.step_events import StepRecord
from rck_alloc.engine.settings import Settings


class StepTables(NamedTuple):
    """The step's log by date. `bars` has the `units`, and the `flow` as a share of the start."""

    bars: pd.DataFrame
    targets: pd.DataFrame
    weights: pd.DataFrame
    traded: pd.DataFrame
    paid: pd.DataFrame


def step_tables(run: StepRecord, more: dict[str, np.ndarray]) -> StepTables:
    """Return the tables of a finished run. `more` are further columns for its bars."""
    log = run.log
    guard = run.guard_log
    rules = run.rules
    columns: dict[str, np.ndarray] = {
        "wealth": log.wealth,
        "cash": run.moves.cash_index,
        "costs": log.paid.sum(axis=1),
        "fees": log.fees,
    }
    if rules.orders.picks_fills:
        money = run.moves.opening_sum
        parts = parts_paid(rules.costs, run.moves.costs, log.traded * money[:, None])
        columns |= {name: paid / money for name, paid in parts.items()}
    if rules.fee_reserve:
        columns["yearly_fee"] = log.yearly_fees
    if rules.guarded:
        columns |= {"floor": guard.floor, "cut": guard.cut, "budget_used": guard.budget_used}
        if rules.stress_bars:
            columns["stress"] = guard.stress
        if rules.max_loss < 1 or rules.max_drawdown < 1:
            columns["locked"] = guard.locked
    columns |= {"units": log.units, "flow": log.flows} | more
    if rules.tax_rate and not more:  # An account pays none by itself.
        tax = tax_paid(log, run.moves)
        columns |= {"flow": log.flows + tax, "tax": tax, "tax_owed": log.tax_owed}

    # A decision to hold has no row, and nor has one after ruin.
    has_row = ~run.decisions.holds & (run.due < max(run.bars_closed, 1))
    target_dates = run.dates[run.due[has_row]]
    return StepTables(
        bars=pd.DataFrame(columns, index=run.dates),
        targets=pd.DataFrame(run.decisions.targets[has_row], target_dates, run.assets),
        weights=pd.DataFrame(log.weights, run.dates, run.assets, copy=False),
        traded=pd.DataFrame(log.traded, run.dates, run.assets, copy=False),
        paid=pd.DataFrame(log.paid, run.dates, run.assets, copy=False),
    )


def tax_paid(log: Log, moves: Moves) -> Floats:
    """Return the tax in each bar's flow. If the money ran out, the tax came first."""
    deposits = np.maximum(moves.flows + log.tax, 0.0)
    return np.minimum(log.tax, deposits - log.flows).clip(0.0)


def history_events(
    steps: StepTables,
    events: list[Event],
    settings: Settings,
    market: Market,
    decision_dates: pd.DatetimeIndex,
    own_schedule: bool,
    capital: float | None = None,
) -> list[Event]:
    """Return the events that only the whole history shows.

    The run's `events` supply causes. With the `capital`, amounts are given in money.
    """
    bars = steps.bars
    found = eligibility_events(market, settings, market.dates.get_indexer(decision_dates))
    found += fee_events(settings, bars, capital)
    if own_schedule:
        found += off_course_events(settings, bars, steps.weights, steps.traded)
    if settings.guard:
        found += failure_events(bars, settings, events, capital)
    return _before_ruin(found, bars)


def _before_ruin(events: list[Event], bars: pd.DataFrame) -> list[Event]:
    ruin_dates = bars.index[bars["wealth"].to_numpy() <= 0]
    if not len(ruin_dates):
        return events
    return [event for event in events if event.date <= ruin_dates[0]]


def record_tables(
    steps: StepTables,
    events: list[Event],
    settings: Settings,
    market: Market,
    capital: float | None,
) -> Tables:
    """Add the money and the benchmark. `steps` run from the first bar to the market's last."""
    bars = steps.bars
    benchmark, gaps = benchmark_column(settings, market, len(market.dates) - len(bars))
    if capital is None:
        bars = bars.drop(columns=["units", "flow"])
    else:
        balance = capital * bars["units"] * bars["wealth"]
        in_money = {
            name: capital * bars[name] for name in ("flow", "tax", "tax_owed") if name in bars
        }
        bars = bars.assign(**in_money, balance=balance)
    if benchmark is not None:
        bars = bars.assign(benchmark=benchmark)
    if settings.inflation is not None:
        levels, _ = price_levels(settings.inflation, market.dates, len(market.dates) - len(bars))
        bars = bars.assign(price_level=levels)
    all_events = event_table(events + _before_ruin(gaps, bars))
    return Tables(bars, steps.targets, steps.weights, steps.traded, all_events, steps.paid)


def benchmark_column(
    settings: Settings, market: Market, first: int
) -> tuple[pd.Series | None, list[Event]]:
    """Return the benchmark's wealth from bar `first` on, if there is one, and its events."""
    if settings.benchmark is None:
        return None, []
    return benchmark_wealth(settings.benchmark, market, first)
