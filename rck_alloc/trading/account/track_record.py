"""One strategy's course so far, and how it goes on."""

import platform
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.allocators.context import HOLD
from rck_alloc.data.market import Market
from rck_alloc.data.time.dates import show
from rck_alloc.engine.allocator_state import is_built_in, to_bytes
from rck_alloc.engine.decisions import Decider, Parts
from rck_alloc.engine.driver import Driver, Stretch
from rck_alloc.engine.kernel.state import State, opening_state
from rck_alloc.engine.past import KnownAccount
from rck_alloc.engine.results.tables import StepTables, stretch_tables
from rck_alloc.engine.schedule import is_due
from rck_alloc.engine.strategy import Strategy
from rck_alloc.errors import InputError
from rck_alloc.trading.account.statement import padded
from rck_alloc.trading.account.stored_parts import load_parts

PYTHON = ".".join(platform.python_version_tuple()[:2])


class Memory(NamedTuple):
    """The user's own allocator and estimator, as they were after so many decisions."""

    content: bytes | None = None  # None: build them afresh
    decisions: int = 0
    python: str = PYTHON  # Code that one version stored would crash another.


class TrackRecord(NamedTuple):
    bars: pd.DataFrame
    targets: pd.DataFrame
    found: pd.DataFrame  # by decision date: the wealth, and then the weights, that it found
    state: State
    memory: Memory

    def account_at(self, date: pd.Timestamp, assets: int) -> KnownAccount:
        """Return the account as the decision of this date found it."""
        found = self.found.loc[date].to_numpy()
        wealth = self.bars["wealth"][:date].copy()
        wealth.iloc[-1] = found[0]
        return KnownAccount(padded(found[1:], assets), wealth)


class Extension(NamedTuple):
    """What stepping a track record through some bars gave."""

    line: TrackRecord
    stretch: Stretch
    tables: StepTables  # of those bars alone
    decider: Decider | None  # None if nothing was due
    notices: list[str]


def new_track_record(strategy: Strategy) -> TrackRecord:
    nothing = pd.DataFrame(index=pd.DatetimeIndex([], name="Date"))
    state = opening_state(0, strategy.settings.lag)
    memory = _memory_of(strategy.new_parts(), 0) or Memory()
    return TrackRecord(nothing, nothing, nothing, state, memory)


def appended(table: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """Return the table with the rows after it. They may have more columns, for new assets."""
    if not len(table):
        return rows
    table = table.set_axis(rows.columns[: table.shape[1]], axis=1)
    for place in range(table.shape[1], rows.shape[1]):
        table.insert(place, rows.columns[place], 0.0, allow_duplicates=True)
    return pd.concat([table, rows]) if len(rows) else table


def extend(
    line: TrackRecord,
    strategy: Strategy,
    market: Market,
    bars: slice,
    revision: Floats,
    prepare: Callable[[Stretch], None],
) -> Extension:
    """Step through `bars`, which follow the track record's last.

    `revision` corrects the prices at which the holdings were last valued. `prepare` is given the
    stretch before it has moved.
    """
    opened = bars.start - len(line.bars)
    due, notices = _due_bars(line, strategy, market, bars)
    driver = Driver(strategy.settings, market.dates[: opened + 1], line.bars, line.state)
    stretch = driver.start(market, bars, due)
    returns = stretch.moves.gross_returns.copy()
    returns[0] *= revision
    stretch.moves = stretch.moves._replace(gross_returns=returns)
    prepare(stretch)

    decider = None
    memory = line.memory
    if len(due):
        decider = recall(line, strategy, market, notices)
        stretch.take_decisions(decider)
        memory = _memory_of(decider.parts, len(line.found) + len(due)) or memory
    tables = stretch_tables(stretch.finish())
    found = pd.DataFrame(
        np.column_stack([stretch.decisions.wealth, stretch.decisions.held]),
        stretch.dates[due],
        ["wealth", *market.assets],
    )
    longer = TrackRecord(
        bars=appended(line.bars, tables.bars),
        targets=appended(line.targets, tables.targets),
        found=appended(line.found, found),
        state=stretch.state,
        memory=memory,
    )
    return Extension(longer, stretch, tables, decider, notices)


def _due_bars(
    line: TrackRecord, strategy: Strategy, market: Market, bars: slice
) -> tuple[np.ndarray, list[str]]:
    """Return which of `bars` have a decision, and a notice if the first one's is late."""
    settings = strategy.settings
    due = is_due(market.dates, settings, bars.start - len(line.bars))
    notices = []
    if line.bars.empty:
        due[bars.start] = True
    elif due[market.dates.get_loc(line.found.index[-1]) + 1 : bars.start].any():
        due[bars.start] = True
        late = bars.start - np.flatnonzero(due[: bars.start])[-1]
        delay = "a bar" if late == 1 else f"{late} bars"
        notice = (
            f"The decision of {show(market.dates[bars.start])} is {delay} late: it was due on "
            f"{show(market.dates[bars.start - late])}, which was not known on the day."
        )
        if not settings.calendar and isinstance(settings.rebalance, str):
            notice += " An account with calendar (--calendar XNYS) knows it."
        notices.append(notice)
    return np.flatnonzero(due[bars] & (not line.state.totals.ruined)), notices


def _memory_of(parts: Parts, decisions: int) -> Memory | None:
    """Return the user's own parts to store, or None if they cannot be stored as they are."""
    own = [None if is_built_in(part) else part for part in parts]
    if all(part is None for part in own):
        return Memory(None, decisions)
    content = to_bytes(own)
    return None if content is None else Memory(content, decisions)


def recall(line: TrackRecord, strategy: Strategy, market: Market, notices: list[str]) -> Decider:
    """Return a decider whose parts stand as they did after the track record's last decision.

    It replays the decisions made since the allocator's state was saved.
    """
    assets = len(market.assets)
    memory = line.memory
    allocator, estimator = None, None
    trouble = ""
    try:
        if memory.content is not None:
            if memory.python != PYTHON:
                raise ValueError(f"it was stored by Python {memory.python}")
            allocator, estimator = load_parts(memory.content, lambda d: line.account_at(d, assets))
    except Exception as error:  # whatever importing the user's module raises
        memory = Memory()
        trouble = f"The account's copy of {strategy.name!r} cannot be used ({error})."
        notices.append(trouble)
    try:
        parts = Parts(
            strategy.new_allocator() if allocator is None else allocator,
            strategy.new_estimator() if estimator is None else estimator,
        )
    except InputError as error:
        raise InputError(f"{trouble} {error}".strip()) from None

    decider = strategy.decider(market, parts)
    changed = 0
    for date in line.found.index[memory.decisions :]:
        target = decider.decide(market.dates.get_loc(date), line.account_at(date, assets)).target
        held_then = date not in line.targets.index
        if target is HOLD or held_then:
            changed += (target is HOLD) != held_then
        else:
            booked = padded(line.targets.loc[date].to_numpy(), assets)
            changed += np.abs(target - booked).max() > 1e-4
    if changed:
        notices.append(
            f"{strategy.name} was taken through the account's past decisions to rebuild its state, "
            f"and answered {changed} of them differently. The past stays as it was booked."
        )
    return decider
