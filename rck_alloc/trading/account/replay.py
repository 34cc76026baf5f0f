"""Runs a timeline through the driver. An account's wealth, floor and orders come from here."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rck_alloc.data.events import Event
from rck_alloc.engine.kernel.state import NO_DECISION, State, state_from, state_values
from rck_alloc.engine.results.diagnostics import first_time_events
from rck_alloc.engine.results.tables import StepTables, stretch_tables
from rck_alloc.trading.account.reconcile import Ledger, Reconciler, opening_ledger
from rck_alloc.trading.account.span import Span
from rck_alloc.trading.account.targets import Targets
from rck_alloc.trading.account.timeline import Timeline
from rck_alloc.trading.day_orders import Day

# A new statement may show the last one to be an outlier, and may replace one of its own date.
STATEMENTS_KEPT = 3


class Checkpoint(NamedTuple):
    """The account at the close of one bar, from which a replay can go on."""

    date: pd.Timestamp
    state: dict[str, Any]
    ledger: Ledger


class Course(NamedTuple):
    """An account's bars up to its last checkpoint.

    Beside the step's columns, `steps.bars` has the `reason` for each bar's order, whether the
    bar was `attended` and `decided` on, and the balance that a decision `found`.
    """

    steps: StepTables
    events: list[Event]
    checkpoints: list[Checkpoint]

    def up_to(self, date: pd.Timestamp) -> "Course":
        """Return the course as it was at the checkpoint of this date."""
        return Course(
            StepTables(*(table[table.index <= date] for table in self.steps)),
            [event for event in self.events if event.date <= date],
            [checkpoint for checkpoint in self.checkpoints if checkpoint.date <= date],
        )


class Replayed(NamedTuple):
    course: Course
    last_day: Day
    notices: list[str]  # about the statement of that day


def usable_part(course: Course, timeline: Timeline, stale: int) -> Course | None:
    """Return as much of an earlier course as still holds, if all from the bar `stale` on is new."""
    statement_bars = timeline.statements.bars
    for checkpoint in reversed(course.checkpoints):
        bar = timeline.bar_of(checkpoint.date)
        # A statement says what happened since the one before it, so its leg is run whole.
        is_inside_leg = bar not in statement_bars and (statement_bars > bar).any()
        if bar < min(stale, timeline.last) and not is_inside_leg:
            return course.up_to(checkpoint.date)
    return None


def replay(timeline: Timeline, targets: Targets, start: Course | None) -> Replayed:
    """Run the bars after `start`, which must not reach the last; or all, if there is none."""
    steps, state = None, None
    events: list[Event] = []
    checkpoints: list[Checkpoint] = []
    first = timeline.opening
    if start is None:
        ledger = opening_ledger(timeline)
    else:
        steps = start.steps
        events = list(start.events)
        checkpoints = list(start.checkpoints)
        first = timeline.bar_of(checkpoints[-1].date) + 1
        state = state_from(checkpoints[-1].state)
        ledger = checkpoints[-1].ledger
        if "found" in steps.bars:
            targets.resume(steps.bars["found"])

    reconciler = Reconciler(timeline, ledger, first)
    kept_bars = _checkpoint_bars(timeline)
    for terms, bars in timeline.spans(first):
        past = None if steps is None else steps.bars
        span = Span(timeline, terms, bars, past, state)
        span.set_capital(reconciler.ledger.capital)
        checkpoints += _run(span, reconciler, targets, kept_bars)
        targets.end(span, 0.0 if past is None else past["wealth"].sum())
        if not _is_ruined(state):
            events += _new_events(span, events)
        steps = _joined(steps, _tables(span))
        state = span.stretch.state

    assert steps is not None
    kept = [each for each in checkpoints if timeline.bar_of(each.date) in kept_bars]
    course = Course(steps, events + reconciler.events, kept)
    return Replayed(course, reconciler.last_day, reconciler.notices)


def _new_events(span: Span, earlier: list[Event]) -> list[Event]:
    """Return a span's events. Those that are told once must not depend on where it starts."""
    events = span.stretch.events()
    for once in first_time_events(span.stretch):
        if any(each.kind == once.kind and each.date < once.date for each in earlier + events):
            events = [each for each in events if each != once]
    return events


def _is_ruined(state: State | None) -> bool:
    return state is not None and state.totals.ruined


def _checkpoint_bars(timeline: Timeline) -> set[int]:
    """Return the bars from which the next replay is likely to start."""
    bars = timeline.statements.bars[-STATEMENTS_KEPT:].tolist()
    last_two = (timeline.last - 1, timeline.last)
    return {*bars, *(bar for bar in last_two if bar > max(bars, default=0))}


def _run(
    span: Span, reconciler: Reconciler, targets: Targets, kept_bars: set[int]
) -> list[Checkpoint]:
    """Run a span to its end, and return its checkpoints."""
    stretch = span.stretch
    checkpoints = []
    targets.begin(span)
    for bar, row in enumerate(stretch.decisions.rows.tolist(), span.first):
        reconciler.before_decision(span, bar)
        if row != NO_DECISION:
            targets.enter(span, bar, row)
        reconciler.after_decision(span, bar)
        if bar in kept_bars:
            span.close(bar)
            date = stretch.dates[bar - span.first]
            checkpoints.append(Checkpoint(date, state_values(stretch.state), reconciler.ledger))
    stretch.finish()
    return checkpoints


def _tables(span: Span) -> StepTables:
    stretch = span.stretch
    is_decided = stretch.decisions.rows != NO_DECISION
    found = np.zeros(len(is_decided))
    found[stretch.due] = stretch.decisions.balances
    more = {
        "reason": stretch.log.reasons,
        "attended": span.attended,
        "decided": is_decided,
        "found": found,
    }
    return stretch_tables(stretch, more)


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
