"""Runs a timeline through the driver. An account's wealth, floor and orders come from here."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc.data.events import Event
from rck_alloc.engine.driver import Driver
from rck_alloc.engine.results.tables import StepTables
from rck_alloc.engine.simulation import Simulation
from rck_alloc.engine.snapshots import SavedState
from rck_alloc.trading.account.journal.settings_periods import SettingsPeriod
from rck_alloc.trading.account.replay.open_items import OpenItems, opening_items
from rck_alloc.trading.account.replay.reconcile import Reconciler
from rck_alloc.trading.account.replay.targets import Targets
from rck_alloc.trading.account.replay.timeline import Timeline
from rck_alloc.trading.day_orders import Day

# A new statement may show the last one to be an outlier, and may replace one of its own date.
STATEMENTS_KEPT = 3


class Checkpoint(NamedTuple):
    """The account at the close of one bar, from which a replay can go on."""

    date: pd.Timestamp
    state: SavedState
    items: OpenItems


class History(NamedTuple):
    """An account's bars up to its last checkpoint. `steps` are the tables for a replay."""

    steps: StepTables
    events: list[Event]
    checkpoints: list[Checkpoint]

    def up_to(self, date: pd.Timestamp) -> "History":
        """Return the history as it was at the checkpoint of this date."""
        return History(
            StepTables(*(table[table.index <= date] for table in self.steps)),
            [event for event in self.events if event.date <= date],
            [checkpoint for checkpoint in self.checkpoints if checkpoint.date <= date],
        )


class Replayed(NamedTuple):
    history: History
    last_day: Day
    notices: list[str]  # about the statement of that day


def usable_part(history: History, timeline: Timeline, stale: int) -> History | None:
    """Return as much of an earlier history as holds, if all from the bar `stale` on is new."""
    statement_bars = timeline.statements.bars
    for checkpoint in reversed(history.checkpoints):
        bar = timeline.bar_of(checkpoint.date)
        # A statement says what happened since the one before it, so those bars run together.
        is_between_statements = bar not in statement_bars and (statement_bars > bar).any()
        if bar < min(stale, timeline.last) and not is_between_statements:
            return history.up_to(checkpoint.date)
    return None


def replay(timeline: Timeline, targets: Targets, start: History | None) -> Replayed:
    """Run the bars after `start`, which must not reach the last; or all, if there is none."""
    steps, state = None, None
    events: list[Event] = []
    checkpoints: list[Checkpoint] = []
    first = timeline.opening
    if start is None:
        items = opening_items(timeline)
    else:
        steps = start.steps
        events = list(start.events)
        checkpoints = list(start.checkpoints)
        first = timeline.bar_of(checkpoints[-1].date) + 1
        state = checkpoints[-1].state
        items = checkpoints[-1].items
        if "found" in steps.bars:
            targets.resume(steps.bars["found"])

    reconciler = Reconciler(timeline, items, first)
    kept_bars = _checkpoint_bars(timeline)
    for period, bars in timeline.periods_from(first):
        past = None if steps is None else steps.bars
        driver = Driver(period.settings, timeline.dates[: timeline.opening + 1], past, state)
        if state is not None and period.decides and bars.start == period.start:
            driver.reset_guard()
        due = bars.start + np.flatnonzero(timeline.due[bars])
        simulation = driver.start(timeline.held_market(period), bars, due)
        was_ruined = simulation.is_ruined
        checkpoints += _run(simulation, period, reconciler, targets, kept_bars)
        targets.end(simulation, period, 0.0 if past is None else past["wealth"].sum())
        if not was_ruined:
            events += simulation.events(earlier=events)
        steps = _joined(steps, simulation.tables(for_replay=True))
        state = simulation.saved_state()

    assert steps is not None
    kept = [each for each in checkpoints if timeline.bar_of(each.date) in kept_bars]
    history = History(steps, events + reconciler.events, kept)
    return Replayed(history, reconciler.last_day, reconciler.notices)


def _checkpoint_bars(timeline: Timeline) -> set[int]:
    """Return the bars from which the next replay is likely to start."""
    bars = timeline.statements.bars[-STATEMENTS_KEPT:].tolist()
    last_two = (timeline.last - 1, timeline.last)
    return {*bars, *(bar for bar in last_two if bar > max(bars, default=0))}


def _run(
    simulation: Simulation,
    period: SettingsPeriod,
    reconciler: Reconciler,
    targets: Targets,
    kept_bars: set[int],
) -> list[Checkpoint]:
    """Run a simulation to its end, and return its checkpoints."""
    checkpoints = []
    due = set(simulation.due.tolist())
    reconciler.begin(simulation, period)
    targets.begin(simulation, period)
    for bar in range(simulation.first, simulation.first + len(simulation.dates)):
        reconciler.before_decision(bar)
        if bar in due:
            targets.enter(simulation, period, bar)
        reconciler.after_decision(bar)
        if bar in kept_bars:
            simulation.close(bar)
            date = simulation.dates[bar - simulation.first]
            checkpoints.append(Checkpoint(date, simulation.saved_state(), reconciler.items))
    simulation.finish()
    return checkpoints


def _joined(earlier: StepTables | None, later: StepTables) -> StepTables:
    if earlier is None:
        return later
    by_asset = map(_joined_by_asset, earlier[1:], later[1:])
    return StepTables(_joined_bars(earlier.bars, later.bars), *by_asset)


def _joined_bars(earlier: pd.DataFrame, later: pd.DataFrame) -> pd.DataFrame:
    """Return one table after the other. A column that one of them lacks is 0 there."""
    columns = {}
    for name in dict.fromkeys([*earlier.columns, *later.columns]):
        parts = [
            table[name].to_numpy() if name in table else np.zeros(len(table), bool)
            for table in (earlier, later)
        ]
        columns[name] = np.concatenate(parts)
    return pd.DataFrame(columns, earlier.index.append(later.index), copy=False)


def _joined_by_asset(earlier: pd.DataFrame, later: pd.DataFrame) -> pd.DataFrame:
    """Return one table after the other. The later one may have more assets, which come last."""
    values = np.zeros((len(earlier) + len(later), later.shape[1]))
    values[: len(earlier), : earlier.shape[1]] = earlier.to_numpy()
    values[len(earlier) :] = later.to_numpy()
    return pd.DataFrame(values, earlier.index.append(later.index), later.columns, copy=False)
