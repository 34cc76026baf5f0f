"""Asks the allocator for its weights at one bar, and checks the answer."""

import os
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc.allocators.context import HOLD, Context, Hold, as_weights
from rck_alloc.allocators.given import StaticWeights, static_weights_of
from rck_alloc.data.events import Event
from rck_alloc.data.market import Market
from rck_alloc.data.time.dates import show
from rck_alloc.engine.eligibility import has_enough_history, is_ignored
from rck_alloc.engine.past import AccountView, History
from rck_alloc.engine.setting_checks import FULL
from rck_alloc.engine.settings import Settings
from rck_alloc.errors import AllocatorError, InputError, RckError, SolverError
from rck_alloc.solvers.bet import Bet
from rck_alloc.solvers.limits import region_of

Part = Callable[[Any], object]  # An allocator takes a Context, and an estimator a Window.
NO_CONFIDENCE = "no confidence"
LEFT_IN_CASH = "left in cash"
WINDOW_CUT = "window cut"
HISTORY_FILLED = "history filled"
_SPELLS = (NO_CONFIDENCE, WINDOW_CUT, HISTORY_FILLED)


class Parts(NamedTuple):
    """One run's own allocator and estimator, with whatever they remember."""

    allocator: Part
    estimator: Part


class Decision(NamedTuple):
    target: Floats | Hold  # checked weights for all the market's assets
    answer: object  # as the allocator gave it


class Decider:
    """Asks one run's allocator about one market.

    Attributes:
        history: What each decision may see of the market.
        events: What the decisions so far have met.
        static: The weights of a fixed mix or a table, which need no asking; otherwise None.
    """

    def __init__(self, market: Market, settings: Settings, name: str, parts: Parts) -> None:
        self.market = market
        self.settings = settings
        self.name = name
        self.parts = parts
        self._region = region_of(settings.limits, len(market.assets), market.assets)
        self.history = History(market, settings, parts.estimator)
        self.events: list[Event] = []
        self._names = list(market.assets)
        weights = static_weights_of(parts.allocator)
        self.static = None
        if weights is not None:
            self.static = StaticWeights(weights, market.dates, market.assets, self._region)

    def decide(self, bar: int, account: AccountView) -> Decision:
        """Return the decision at a bar. Raises AllocatorError or SolverError, naming the date."""
        if self.static:
            return Decision(self.static_targets(np.array([bar]))[0], None)
        past = self.history.at(bar, account)
        target = np.zeros(len(self._names))
        if not len(past.columns):
            return Decision(target, None)
        try:
            answer = self.parts.allocator(Context(past))
            if self.history.showed_window == bar:
                self._note_young_assets(bar, past.columns)
            if answer is HOLD:
                return Decision(HOLD, answer)
            target[past.columns] = as_weights(answer, past.assets)
            self._check_limits(target, bar, account)
        except Exception as error:
            raise failure_of(error, self.name, self.market.dates[bar]) from error
        if isinstance(answer, Bet) and answer.reason:
            self.events.append(Event(self.market.dates[bar], NO_CONFIDENCE, "", answer.reason))
        return Decision(target, answer)

    def _note_young_assets(self, bar: int, columns: Ints) -> None:
        """Note the assets whose returns were filled in, or that took over half of the window."""
        full = self.history.full_rows[bar]
        common = self.history.common_rows[bar]
        is_filled = self.settings.history == FULL
        fewest = full if is_filled else full / 2
        if common >= fewest:
            return
        ages = self.market.age[bar]
        for column in columns[ages[columns] < fewest].tolist():
            lead = f"It has {ages[column]:,} of the window's {full:,} returns"
            if is_filled:
                kind = HISTORY_FILLED
                detail = f"{lead}. The others are estimated from how it moves with older assets."
            else:
                kind = WINDOW_CUT
                detail = (
                    f"{lead}, so all assets are estimated from only {common:,}, and any earlier "
                    'crash is forgotten. To keep their rows, set history="full" (--history full).'
                )
            self.events.append(
                Event(self.market.dates[bar], kind, str(self._names[column]), detail)
            )

    def static_targets(self, bars: Ints) -> Floats:
        """Return the static weights at these bars. That of an asset that cannot be held is cash."""
        assert self.static
        targets = self.static.at(bars)
        is_lost = (targets != 0) & ~self.history.eligible[bars]
        for column in np.flatnonzero(is_lost.any(axis=0)):
            lost_at = bars[is_lost[:, column]]
            detail = (
                f"{self._why_not_held(lost_at[0], int(column))}, so its weight stays in cash at "
                f"{len(lost_at):,} of the rebalances."
            )
            date = self.market.dates[lost_at[0]]
            self.events.append(Event(date, LEFT_IN_CASH, str(self._names[column]), detail))
        return np.where(is_lost, 0.0, targets)

    def _why_not_held(self, bar: int, column: int) -> str:
        if self.market.age[bar, column] < 0:
            return "It has no price"
        if not has_enough_history(self.market, self.settings)[bar, column]:
            needs = "min_window" if self.settings.min_window else "impact needs"
            return f"It has less history than {needs}"
        if is_ignored(self.settings, self.market.assets)[column]:
            return "It is in ignore"
        return "It is not in the universe"

    def _check_limits(self, target: Floats, bar: int, account: AccountView) -> None:
        """Raise InputError if the target is further past a limit than the holdings have drifted."""
        problem = self._region.violation(target, self._names)
        if problem is None:
            return
        self.history.showed_account = True
        held = account.held()
        # For the risk constraint, a solver may cut a kept asset to any size. The step restores it.
        is_cut = self.history.keep & (np.abs(target) < np.minimum(np.abs(held), self._region.least))
        target = np.where(is_cut, 0.0, target)
        problem = self._region.violation(target, self._names)
        if problem is None:
            return
        if self._region.widened_to(held).violation(target, self._names):
            raise InputError(problem)
        detail = f"In the target, {problem}. The holdings had drifted at least that far."
        self.events.append(Event(self.market.dates[bar], "past a limit", "", detail))


def once_per_spell(events: list[Event], decided: pd.DatetimeIndex) -> list[Event]:
    """Return the events, without those that only go on from the decision before."""
    if not any(event.kind in _SPELLS for event in events):
        return events
    before = dict(zip(decided[1:], decided[:-1], strict=True))
    held = {event[:3] for event in events if event.kind in _SPELLS}
    return [each for each in events if (before.get(each.date), *each[1:3]) not in held]


def failure_of(error: Exception, allocator: str, date: pd.Timestamp) -> RckError:
    """Return the error to raise for one that a decision has met."""
    cause = str(error) if isinstance(error, RckError) else _with_place(error)
    kind = SolverError if isinstance(error, SolverError) else AllocatorError
    return kind(f"Allocator {allocator!r} on {show(date)}: {cause.rstrip('.')}.")


def _with_place(error: Exception) -> str:
    """Return an error in a user's part, with the line of that part which raised it."""
    for frame, line in traceback.walk_tb(error.__traceback__):
        if not frame.f_globals.get("__name__", "").startswith("rck_alloc."):
            return f"{error!r}, in {os.path.basename(frame.f_code.co_filename)}, line {line}"
    return repr(error)
