"""The three runs of one timeline: the account itself, the same on paper, and that with no guard."""

from dataclasses import dataclass

import pandas as pd

from rck_alloc.data.events import Event
from rck_alloc.errors import RckError
from rck_alloc.trading.account.journal.decision_log import DecisionLog, no_decisions
from rck_alloc.trading.account.journal.entries import (
    OPENING_ID,
)
from rck_alloc.trading.account.parts import Memory
from rck_alloc.trading.account.replay.carried_over import (
    carried_close,
    carried_history,
    carried_memory,
)
from rck_alloc.trading.account.replay.history import History, replay
from rck_alloc.trading.account.replay.targets import Targets
from rck_alloc.trading.account.replay.timeline import Timeline

ACCOUNT = "account"
UNGUARDED = "unguarded"
NO_UNGUARDED_RUN = "no unguarded run"


@dataclass(frozen=True, eq=False)
class Runs:
    """Sets up each run from the journal's decisions. The fields are those of `Derived`."""

    timeline: Timeline
    logs: dict[str, DecisionLog]
    memories: dict[str, list[Memory]]
    reopened: bool

    @property
    def has_own_code(self) -> bool:
        return bool(self.timeline.facts.code.hashes)

    @property
    def has_guard(self) -> bool:
        return any(period.values["guard"] for period in self.timeline.periods)

    @property
    def is_off_paper(self) -> bool:
        """Whether a statement since the opening may have moved the account off its paper run."""
        return bool((self.timeline.statements.bars > self.timeline.opening).any())

    @property
    def logs_unguarded(self) -> bool:
        """Whether the decisions with no guard are logged, since a report runs no own code."""
        return self.has_own_code and self.has_guard and self._has_unguarded_start

    @property
    def _has_unguarded_start(self) -> bool:
        """False if the run with no guard had failed before the record was carried over."""
        close = carried_close(self.timeline.facts, self.reopened)
        return not close or bool(close[UNGUARDED]) or not self.timeline.periods[0].values["guard"]

    def start(self, run: str) -> History | None:
        """Return the history that a run's first replay follows, if it was carried over."""
        close = carried_close(self.timeline.facts, self.reopened)
        if close is None:
            return None
        return carried_history(self.timeline, close, run if close[run] else ACCOUNT)

    def targets(self, run: str, may_ask: bool, timeline: Timeline | None = None) -> Targets:
        """Return the targets of a run, on the account's timeline or on another."""
        code = self.timeline.facts.code
        settled = 0 if code.since is None else self.timeline.bar_of(code.since)
        copy = Memory(**code.copy)
        log = self.logs.get(run)
        close = carried_close(self.timeline.facts, self.reopened)
        if close:
            settled = max(settled, self.timeline.bar_of(close["date"]) + 1)
        if close and code.entry_id == OPENING_ID:
            copy = carried_memory(close, run) or carried_memory(close, ACCOUNT) or copy
        if log is None and not self.has_own_code:
            log = self.logs.get(ACCOUNT)  # Those that did not look at the account are the same.
        memories = [copy, *self.memories.get(run, ())]
        return Targets(timeline or self.timeline, log or no_decisions(), memories, settled, may_ask)

    def decide_unguarded(self, stale: int) -> Targets:
        """Return the targets of the run with no guard, with all that were due taken."""
        timeline = self.timeline.on_paper(guard=False)
        targets = self.targets(UNGUARDED, may_ask=True, timeline=timeline)
        targets.forget(stale)
        if targets.lacks_any():
            try:
                replay(timeline, targets, self.start(UNGUARDED))
            except RckError as error:
                targets.note_failure(NO_UNGUARDED_RUN, str(error))
        return targets

    def history(self, run: str, timeline: Timeline, may_ask: bool) -> History:
        """Return a whole run. The user's own code is never asked."""
        start = self.start(run)
        if start and start.checkpoints[-1].date == timeline.dates[-1]:
            return start
        targets = self.targets(run, may_ask and not self.has_own_code, timeline)
        return replay(timeline, targets, start).history

    def wealth_on_paper(self) -> pd.Series:
        """Return the wealth that the strategy would have had with each order filled by the step."""
        return self.history(ACCOUNT, self.timeline.on_paper(), may_ask=True).steps.bars["wealth"]

    def wealth_unguarded(self) -> "tuple[pd.Series | float, list[Event]]":
        """Return the wealth on paper without the guard; or NaN, and an event that says why."""
        if not self._has_unguarded_start:
            return float("nan"), []
        try:
            history = self.history(UNGUARDED, self.timeline.on_paper(guard=False), may_ask=True)
        except RckError as error:
            logged = self.logs.get(UNGUARDED, no_decisions()).events
            failures = [event for event in logged if event.kind == NO_UNGUARDED_RUN]
            date = self.timeline.dates[self.timeline.opening]
            return float("nan"), failures or [Event(date, NO_UNGUARDED_RUN, "", str(error))]
        return history.steps.bars["wealth"], []
