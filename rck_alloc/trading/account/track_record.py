"""One strategy's course so far, and how it goes on."""

import platform
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.allocators.context import HOLD
from rck_alloc.data.market import Market
from rck_alloc.data.time.dates import show
from rck_alloc.engine.allocator_state import frozen, is_built_in, thawed
from rck_alloc.engine.backtest import bar_table, take_decisions, target_table
from rck_alloc.engine.decisions import Decider, Known, Parts
from rck_alloc.engine.driver import Stepper, budget_after, moves_of, rules_of
from rck_alloc.engine.kernel.state import State, opening_state, widened
from rck_alloc.engine.schedule import is_due
from rck_alloc.engine.strategy import Strategy
from rck_alloc.errors import InputError
from rck_alloc.trading.account.statement import padded

PYTHON = ".".join(platform.python_version_tuple()[:2])


class Memory(NamedTuple):
    """The user's own allocator and estimator, as they were after so many decisions."""

    content: bytes | None = None  # None: build them afresh
    decisions: int = 0
    python: str = PYTHON  # code that one version stored would crash another


class TrackRecord(NamedTuple):
    bars: pd.DataFrame
    targets: pd.DataFrame
    found: pd.DataFrame  # by decision date: the wealth, and then the weights, that it found
    state: State
    memory: Memory


class Stretch(NamedTuple):
    """What stepping a line through some bars gave."""

    line: TrackRecord
    stepper: Stepper
    decider: Decider | None  # None if nothing was due
    answer: Any  # the allocator's last
    notices: list[str]


def new_track_record(strategy: Strategy, assets: int) -> TrackRecord:
    nothing = pd.DataFrame(index=pd.DatetimeIndex([], name="Date"))
    state = opening_state(assets, strategy.settings.lag)
    return TrackRecord(
        nothing, nothing, nothing, state, _memory_of(strategy.new_parts(), 0) or Memory()
    )


def appended(table: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """`rows` may have more columns, for assets that are new."""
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
    prepare: Callable[[Stepper], Stepper],
) -> Stretch:
    """Step through `bars`, which follow the line's last.

    `revision` corrects the prices at which the holdings were last valued. `prepare` is given the
    stepper before it has moved.
    """
    settings, dates, opening = strategy.settings, market.dates[bars], line.bars.empty
    opened = bars.start - len(line.bars)
    due, notices = is_due(market.dates, settings, opened), []
    if opening:
        due[bars.start] = True
    elif due[market.dates.get_loc(line.found.index[-1]) + 1 : bars.start].any():
        due[bars.start] = True
        late = bars.start - np.flatnonzero(due[: bars.start])[-1]
        notices.append(
            f"The decision of {show(dates[0])} is {'a bar' if late == 1 else f'{late} bars'} late: "
            f"it was due on {show(market.dates[bars.start - late])}, which was not known on "
            "the day."
            + " An account with calendar (--calendar XNYS) knows it."
            * (not settings.calendar and isinstance(settings.rebalance, str))
        )
    moves = moves_of(
        market, settings, bars, opened, None if opening else line.bars["cash"].iloc[-1]
    )
    moves = moves._replace(growth=moves.growth.copy())
    moves.growth[0] *= revision
    entries = np.empty(0) if opening else (line.bars["wealth"] / line.bars["cash"]).to_numpy()
    rules = rules_of(settings, market.assets, market.dates[: opened + 1])
    budget = budget_after(entries, settings, rules.advance, len(dates))
    state = widened(line.state, len(market.assets))
    due_now = np.flatnonzero(due[bars] & (not state.totals.ruined))
    stepper = prepare(Stepper(state, budget, rules, moves, due_now))
    decider, answer, memory = None, None, line.memory
    if len(stepper.due):
        decider = recall(line, strategy, market, notices)
        before = None if opening else line.bars["wealth"]
        answer = take_decisions(decider, stepper, bars.start, before)
        memory = _memory_of(decider.parts, len(line.found) + len(stepper.due)) or memory
    found = np.column_stack([stepper.finish().decisions.wealth, stepper.decisions.held])
    longer = TrackRecord(
        appended(
            line.bars,
            bar_table(stepper, dates).assign(units=stepper.log.units, flow=stepper.log.flows),
        ),
        appended(line.targets, target_table(stepper, dates, market.assets)),
        appended(line.found, pd.DataFrame(found, dates[stepper.due], ["wealth", *market.assets])),
        state,
        memory,
    )
    return Stretch(longer, stepper, decider, answer, notices)


def _memory_of(parts: Parts, decisions: int) -> Memory | None:
    """Built-in parts are left to their names. None if the others cannot be stored as they are."""
    own = [None if is_built_in(part) else part for part in parts]
    if all(part is None for part in own):
        return Memory(None, decisions)
    content = frozen(own)
    return None if content is None else Memory(content, decisions)


def recall(line: TrackRecord, strategy: Strategy, market: Market, notices: list[str]) -> Decider:
    """The parts as they stand after all the line's decisions. They live again through those
    that the memory does not cover."""
    memory, own = line.memory, [None, None]
    try:
        if memory.content is not None and memory.python != PYTHON:
            raise ValueError(f"it was stored by Python {memory.python}")
        own = own if memory.content is None else thawed(memory.content)
    except Exception as error:  # whatever importing the user's module raises
        memory = Memory()
        notices.append(f"The account's copy of {strategy.name!r} cannot be used ({error}).")
    builders = (strategy.new_allocator, strategy.new_estimator)
    try:
        parts = Parts(
            *(new() if part is None else part for part, new in zip(own, builders, strict=True))
        )
    except InputError as error:
        raise InputError(
            " ".join([*notices[-1:] * (memory is not line.memory), str(error)])
        ) from None
    decider, changed = strategy.decider(market, parts), 0
    for date, row in line.found.iloc[memory.decisions :].iterrows():
        wealth = line.bars["wealth"][:date].copy()
        wealth.iloc[-1], held = row.iloc[0], padded(row.to_numpy()[1:], len(market.assets))
        target = decider.decide(market.dates.get_loc(date), Known(held, wealth))[0]
        if target is HOLD or date not in line.targets.index:
            changed += (target is HOLD) != (date not in line.targets.index)
        else:
            changed += (
                np.abs(target - padded(line.targets.loc[date].to_numpy(), len(target))).max() > 1e-4
            )
    if changed:
        notices.append(
            f"{strategy.name} was taken through the account's past decisions to rebuild its state, "
            f"and answered {changed} of them differently. The past stays as it was booked."
        )
    decider.events.clear()
    return decider
