"""Gives a replay its targets: from the log where that still holds, and else from the allocator."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from rck_alloc.allocators.context import HOLD
from rck_alloc.data.events import Event
from rck_alloc.data.time.dates import INSTANT, show
from rck_alloc.engine.allocator_state import to_bytes
from rck_alloc.engine.decisions import Decider, Parts
from rck_alloc.engine.past import AccountView, KnownAccount
from rck_alloc.engine.simulation import Simulation
from rck_alloc.errors import InputError
from rck_alloc.trading.account.journal.decision_log import DecisionLog
from rck_alloc.trading.account.journal.settings_periods import SettingsPeriod
from rck_alloc.trading.account.journal.statements import by_column
from rck_alloc.trading.account.parts import Memory, OwnParts, own_among, strategy_of
from rck_alloc.trading.account.replay.timeline import Timeline
from rck_alloc.trading.advice import constraint_binds

SAME = 1e-11  # A decision that found weights and wealth this close to today's still holds.


class Targets:
    """One run's decisions, by bar of the timeline.

    Args:
        log: The decisions so far.
        memories: Copies of the user's own parts, oldest first. The first is always usable.
        settled: The decisions before this bar stand, whatever has been corrected since.
        may_ask: Without it, the log must have every decision, and no code of a part is run.

    Attributes:
        first_changed: The first bar whose decision was forgotten or made.
        notices: What happened to the user's own parts.
    """

    def __init__(
        self,
        timeline: Timeline,
        log: DecisionLog,
        memories: list[Memory],
        settled: int,
        may_ask: bool,
    ) -> None:
        self.memories = memories
        self.first_changed = len(timeline.dates)
        self.notices: list[str] = []
        self._timeline = timeline
        self._settled = settled
        self._may_ask = may_ask
        self._hashes = timeline.facts.code.hashes
        self._deciders: dict[SettingsPeriod, Decider] = {}
        self._own_parts: OwnParts | None = None
        self._has_run = False  # The own parts have decided since they were loaded.

        is_on_bar = np.isin(log.dates, timeline.dates.values)
        bars = timeline.dates.get_indexer(log.dates[is_on_bar])
        count = len(timeline.assets)
        self._is_known = np.zeros(len(timeline.dates), bool)
        self._is_known[bars] = True
        self._is_new = np.zeros(len(timeline.dates), bool)
        self._events = list(log.events)
        self._balances = np.full(len(timeline.dates), math.inf)  # as each decision found it

        def by_bar(column: np.ndarray) -> np.ndarray:
            if column.ndim == 2:
                column = by_column(column, log.assets, timeline.listings.columns, count)
            spread = np.zeros((len(timeline.dates), *column.shape[1:]))
            spread[bars] = column[is_on_bar]
            return spread

        self._targets = by_bar(log.targets)
        self._held = by_bar(log.held)
        self._wealth = by_bar(log.wealth)
        self._wealth_sum = by_bar(log.wealth_sum)
        self._binds = by_bar(log.binds)

    def forget(self, first: int) -> None:
        """Forget the decisions from this bar on, and what the own parts remember of them."""
        first = max(first, self._settled)
        self.first_changed = min(self.first_changed, first)
        date = self._date_of(first)
        self._is_known[first:] = False
        self._events = [event for event in self._events if event.date < date]
        later = [each for each in self.memories[1:] if each.decided and each.decided < date]
        self.memories = self.memories[:1] + later

    def _date_of(self, bar: int) -> pd.Timestamp:
        """Return a bar's date or, for the bar after the last, a moment just after that."""
        dates = self._timeline.dates
        return dates[bar] if bar < len(dates) else dates[-1] + INSTANT

    def changes(self) -> tuple[pd.Timestamp, DecisionLog]:
        """Return the date from which the log is replaced, and the decisions that replace it."""
        since = self._date_of(self.first_changed)
        return since, self.log().part(since, pd.Timestamp.max)

    def lacks_any(self) -> bool:
        """Return whether a decision that is due has yet to be made."""
        return bool((self._timeline.due & ~self._is_known)[self._settled :].any())

    def note_failure(self, kind: str, detail: str) -> None:
        """Log why the first decision that is still lacking could not be made."""
        is_lacking = self._timeline.due & ~self._is_known
        self.forget(int(is_lacking.argmax()) if is_lacking.any() else self._timeline.last)
        self._events.append(Event(self._timeline.dates[self.first_changed], kind, "", detail))

    def resume(self, balances: pd.Series) -> None:
        """Take the balances that the decisions before a replay's first bar found."""
        balances = balances[balances > 0]
        self._balances[self._timeline.dates.get_indexer(balances.index)] = balances

    def _note_balances(self, simulation: Simulation, stop: int) -> None:
        """Note the balances that the simulation's decisions before the bar `stop` found."""
        found = simulation.found()
        is_taken = found.bars < stop
        self._balances[found.bars[is_taken]] = found.balances[is_taken]

    def begin(self, simulation: Simulation, period: SettingsPeriod) -> None:
        """Take all the simulation's new decisions at once, if its weights were given beforehand."""
        bars = simulation.due[~self._is_known[simulation.due]]
        if not len(bars) or not self._may_ask or self._hashes:
            return
        decider = self._decider(period)
        if decider.static:
            self._targets[bars] = decider.static_targets(bars)
            self._binds[bars] = math.nan
            self._mark_new(bars)
            self._events += decider.events

    def enter(self, simulation: Simulation, period: SettingsPeriod, bar: int) -> None:
        """Give the simulation the decision of one bar."""
        account = simulation.account_at(bar)
        if not self._is_known[bar] or self._is_outdated(bar, account):
            if self._hashes and self._own_parts is None:  # They are about to be recalled.
                simulation.run_to_decision(bar)
                self._note_balances(simulation, bar)
            self._ask(period, bar, account)
        target = self._targets[bar]
        simulation.record_decision(bar, HOLD if math.isnan(target[0]) else target)

    def _is_outdated(self, bar: int, account: AccountView) -> bool:
        """Return whether the decision looked at an account that has been corrected since."""
        did_not_look = math.isnan(self._wealth_sum[bar])
        if did_not_look or self._is_new[bar] or bar < self._settled or not self._may_ask:
            return False
        if np.abs(account.held() - self._held[bar]).max() > SAME:
            return True
        if not self._hashes:  # The built-in parts read the weights alone.
            return False
        return not math.isclose(account.wealth().sum(), self._wealth_sum[bar], rel_tol=SAME)

    def _ask(self, period: SettingsPeriod, bar: int, account: AccountView) -> None:
        date = self._timeline.dates[bar]
        if not self._may_ask:
            raise InputError(f"The journal has no decision for {show(date)}.")
        if self._hashes:  # The own parts may remember, so each later decision follows from this.
            self.forget(bar)
        decider = self.decider(period, bar, account)
        earlier_events = len(decider.events)
        target, answer = decider.decide(bar, account)
        self._has_run = True
        self._targets[bar] = math.nan if target is HOLD else target
        binds = constraint_binds(answer)
        self._binds[bar] = math.nan if binds is None else binds
        self._events = [event for event in self._events if event.date != date]
        self._events += decider.events[earlier_events:]
        self._mark_new(np.array([bar]))

    def _mark_new(self, bars: np.ndarray) -> None:
        self._is_known[bars] = True
        self._is_new[bars] = True
        self._wealth_sum[bars] = math.nan
        self.first_changed = min(self.first_changed, int(bars[0]))

    def end(self, simulation: Simulation, period: SettingsPeriod, earlier_wealth: float) -> None:
        """Note what a finished simulation's new decisions found, after wealth of that sum."""
        self._note_balances(simulation, len(self._balances))
        found = simulation.found()
        is_new = self._is_new[found.bars]
        if not is_new.any():
            return
        bars = found.bars[is_new]
        self._held[bars] = found.held[is_new]
        self._wealth[bars] = found.wealth[is_new]
        self.remember()  # Storing a context that the allocator has kept shows it the account.
        if self._deciders[period].history.showed_account:
            sums_before = earlier_wealth + np.cumsum(np.append(0.0, simulation.wealth))
            self._wealth_sum[bars] = sums_before[bars - simulation.first] + found.wealth[is_new]

    def remember(self) -> None:
        """Keep a copy of the own parts as they now are, beside the one before."""
        if not self._has_run or not self._hashes:
            return
        self._has_run = False
        content = to_bytes(self._own_parts)
        decided = self._timeline.dates[self._last_decided]
        if content is not None:
            self.memories = [*self.memories[:1], *self.memories[1:][-1:], Memory(content, decided)]

    @property
    def _last_decided(self) -> int:
        return int(np.flatnonzero(self._is_known)[-1])

    def binds_at(self, bar: int) -> bool | None:
        """Return whether the risk constraint held back a decision at this bar, if it is known."""
        is_decided = self._timeline.due[bar] and not math.isnan(self._binds[bar])
        return bool(self._binds[bar]) if is_decided else None

    def log(self) -> DecisionLog:
        """Return the decisions as they now stand."""
        columns = self._targets, self._held, self._wealth, self._wealth_sum, self._binds
        known = self._is_known
        return DecisionLog(
            self._timeline.listings.first_names,
            sorted(self._events, key=lambda event: event.date),
            self._timeline.dates.values[known],
            *(column[known] for column in columns),
        )

    def decider(self, period: SettingsPeriod, bar: int, account: AccountView) -> Decider:
        """Return a decider whose parts stand as they did before this bar."""
        if self._hashes and self._own_parts is None:
            self._recall(bar, account.wealth())
        return self._decider(period)

    def _decider(self, period: SettingsPeriod) -> Decider:
        if period not in self._deciders:
            strategy = strategy_of(period.heading(), self._hashes)
            allocator, estimator = self._own_parts or (None, None)
            parts = Parts(
                strategy.new_allocator() if allocator is None else allocator,
                strategy.new_estimator() if estimator is None else estimator,
            )
            self._deciders[period] = strategy.decider(self._timeline.market(period), parts)
        return self._deciders[period]

    def _recall(self, stop: int, wealth: pd.Series) -> None:
        """Load the own parts, and replay the decisions made since their state was saved."""
        timeline = self._timeline
        name = timeline.periods[-1].about["name"]

        def account_at(date: pd.Timestamp) -> KnownAccount:
            bar = timeline.dates.get_loc(date)
            wealth_then = wealth[:date].copy()
            wealth_then.iloc[-1] = self._wealth[bar]
            return KnownAccount(self._held[bar], wealth_then, self._balances[bar])

        decided = self._load(name, account_at)
        first = 0 if decided is None else timeline.bar_of(decided) + 1
        changed = 0
        for bar in (first + np.flatnonzero(self._is_known[first:stop])).tolist():
            decider = self._decider(timeline.period_at(bar))
            target = decider.decide(bar, account_at(timeline.dates[bar])).target
            again = np.full(len(timeline.assets), math.nan) if target is HOLD else target
            booked = self._targets[bar]
            both_hold = math.isnan(again[0]) and math.isnan(booked[0])
            changed += not (both_hold or np.abs(again - booked).max() <= 1e-4)
            self._has_run = True
        if changed:
            self.notices.append(
                f"{name} was taken through the account's past decisions to rebuild its state, and "
                f"answered {changed} of them differently. The past stays as it was booked."
            )

    def _load(
        self, name: str, account_at: Callable[[pd.Timestamp], AccountView]
    ) -> pd.Timestamp | None:
        """Set the own parts from their latest copy, or else by name. Return that copy's date."""
        memory = self.memories[-1]
        trouble = ""
        try:
            self._own_parts = memory.load(account_at)
        except Exception as error:  # whatever importing the user's module raises
            trouble = f"The account's copy of {name!r} cannot be used ({error})."
            self.notices.append(f"{trouble} It is built anew from the code under that name.")
        if memory.content is not None and not trouble:
            return memory.decided
        try:
            strategy = strategy_of(self._timeline.periods[-1].heading(), self._hashes)
            self._own_parts = own_among(strategy.new_parts())
        except InputError as error:
            raise InputError(f"{trouble} {error}".strip()) from None
        return None
