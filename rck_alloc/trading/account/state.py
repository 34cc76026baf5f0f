"""An account as it stands: its journal, what follows from it, and the adding of entries."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from rck_alloc.data.events import Event
from rck_alloc.data.time.dates import show
from rck_alloc.errors import InputError
from rck_alloc.trading.account.answer import HELD_BACK, Answer, answer_of
from rck_alloc.trading.account.commands import command
from rck_alloc.trading.account.journal.decision_log import DecisionLog, continued, no_decisions
from rck_alloc.trading.account.journal.entries import (
    CodeEntry,
    Entry,
    FlowEntry,
    FlowsEntry,
    ReadingEntry,
    SetEntry,
    SourceEntry,
    UndoEntry,
    numbered,
)
from rck_alloc.trading.account.journal.facts import CUMULATIVE, Facts, gathered, with_entry
from rck_alloc.trading.account.parts import Memory
from rck_alloc.trading.account.questions.money import AFTER_RUIN
from rck_alloc.trading.account.questions.question import Question
from rck_alloc.trading.account.replay.carried_over import carried_date, carried_record
from rck_alloc.trading.account.replay.history import History, replay, usable_part
from rck_alloc.trading.account.replay.open_items import Difference
from rck_alloc.trading.account.replay.runs import ACCOUNT, UNGUARDED, Runs
from rck_alloc.trading.account.replay.staleness import Stale, first_stale, has_new_levels
from rck_alloc.trading.account.replay.targets import Targets
from rck_alloc.trading.account.replay.timeline import Timeline


class Outcome(NamedTuple):
    """What the journal keeps of one write, beside its entries.

    Attributes:
        decisions: By run, the date from which its decisions are replaced, and the new ones.
        reopened: The last date of a record that was carried over has had to be run again.
    """

    answer: Answer
    decisions: dict[str, tuple[pd.Timestamp, DecisionLog]]
    reopened: bool

    def as_facts(self) -> dict[str, Any]:
        """Return the outcome as plain values, which name no class."""
        answer = self.answer._asdict()
        for name in ("questions", "unrecorded"):
            answer[name] = [each._asdict() for each in answer[name]]
        decisions = {run: (since, log._asdict()) for run, (since, log) in self.decisions.items()}
        return {"answer": answer, "decisions": decisions, "reopened": self.reopened}

    @classmethod
    def from_facts(cls, facts: dict[str, Any]) -> "Outcome":
        answer = Answer(**facts["answer"])
        answer = answer._replace(
            questions=[Question(**each) for each in facts["answer"]["questions"]],
            unrecorded=[Difference(**each) for each in facts["answer"]["unrecorded"]],
        )
        decisions = {}
        for run, (since, fields) in facts["decisions"].items():
            events = [Event(*each) for each in fields["events"]]
            decisions[run] = since, DecisionLog(**fields | {"events": events})
        return cls(answer, decisions, facts["reopened"])


class Derived(NamedTuple):
    """All that follows from a journal. It is cached, and can always be worked out again.

    Attributes:
        logs: The decisions, by run.
        memories: Later copies of the user's own parts than the journal has, by run.
        history: The account's bars, if they have been replayed.
    """

    facts: Facts
    logs: dict[str, DecisionLog]
    answer: Answer
    reopened: bool
    memories: dict[str, list[Memory]]
    history: History | None


def derived_from(entries: list[Entry], outcomes: list[Outcome]) -> Derived:
    """Return what a whole journal says, with nothing replayed yet."""
    logs: dict[str, DecisionLog] = {}
    for outcome in outcomes:
        logs = _with_decisions(logs, outcome)
    last = outcomes[-1]
    return Derived(gathered(entries), logs, last.answer, last.reopened, {}, None)


def _with_decisions(logs: dict[str, DecisionLog], outcome: Outcome) -> dict[str, DecisionLog]:
    logs = dict(logs)
    for run, (since, later) in outcome.decisions.items():
        logs[run] = continued(logs.get(run, no_decisions()), since, later)
    return logs


class Written(NamedTuple):
    """New entries with all that follows from them. Nothing has been saved yet."""

    entries: list[Entry]
    outcome: Outcome
    derived: Derived
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class AccountState:
    """An account as it stands. `read_entries` gives its entries from one id up to another."""

    derived: Derived
    read_entries: Callable[[int, int], list[Entry]]

    @property
    def facts(self) -> Facts:
        return self.derived.facts

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.facts)

    def entry(self, entry_id: int) -> Entry:
        return self.read_entries(entry_id, entry_id + 1)[0]

    def all_entries(self) -> list[Entry]:
        return self.read_entries(0, self.facts.last_id + 1)

    def root_of(self, entry: Entry) -> Entry:
        """Return the entry itself or, for an undo, the one that it takes back or brings back."""
        while isinstance(entry, UndoEntry):
            entry = self.entry(entry.entry)
        return entry

    def timeline_with(self, entries: list[Entry]) -> Timeline:
        """Return the timeline as it would be with these entries."""
        entries = numbered(entries, self.facts.last_id + 1)
        undos = [entry for entry in entries if isinstance(entry, UndoEntry)]
        if any(isinstance(self.root_of(entry), CUMULATIVE) for entry in undos):
            return Timeline(gathered(self.all_entries() + entries))
        facts = self.facts
        for entry in entries:
            facts = with_entry(facts, entry)
        return Timeline(facts)

    def written(
        self, entries: list[Entry], notices: list[str], timeline: Timeline | None = None
    ) -> Written:
        """Return the account with these entries. `timeline` is its own with them, if at hand."""
        new = timeline or self.timeline_with(entries)
        entries = numbered(entries, self.facts.last_id + 1)
        before = self.derived
        if all(isinstance(self.root_of(entry), SourceEntry | ReadingEntry) for entry in entries):
            outcome = Outcome(before.answer, {}, before.reopened)
            return Written(entries, outcome, before._replace(facts=new.facts), [])

        changed_settings = min(self._first_bar_changed(entry, new) for entry in entries)
        stale = first_stale(self.timeline, new, changed_settings)
        first_new = min(new.bar_of(self.timeline.dates[-1]) + 1, new.last)
        reopened = before.reopened or _reopens(self.timeline, new)
        if reopened and not before.reopened:
            stale = Stale(0, 0)
        if before.memories and has_new_levels(self.timeline, new):
            before = before._replace(memories={})  # Without the cache, they would see these too.
        written = _replayed(
            entries, new, before._replace(reopened=reopened), stale, first_new, notices
        )
        answer = written.outcome.answer
        _refuse_deposits_after_ruin(entries, answer)
        was_held_back = before.answer.allocation["reason"] == HELD_BACK
        held_on = before.answer.allocation["date"]
        if was_held_back and answer.on_paper and held_on < new.dates[-1]:
            answer.allocation["notices"].append(
                f"The orders of {show(held_on)} were held back, but on paper they count as filled. "
                "If this is a real account, update with the holdings that your broker shows "
                "(--holdings)."
            )
        is_same_date = answer.allocation["date"] == before.answer.allocation["date"]
        if is_same_date and before.answer.has_orders:
            if not answer.has_orders_of(before.answer):
                answer.allocation["notices"].append(
                    f"This replaces the earlier orders of {show(new.dates[-1])}. If you have made "
                    "those, make no more today: the next update with holdings sets the rest right."
                )
            elif any(isinstance(entry, SetEntry) for entry in entries):
                answer.allocation["notices"].append(
                    "These are the orders that were given already. Do not place them twice."
                )
        return written

    def _first_bar_changed(self, entry: Entry, timeline: Timeline) -> int:
        """Return the first bar whose settings or code an entry changes, if any."""
        entry = self.root_of(entry)
        if not isinstance(entry, SetEntry | CodeEntry):
            return len(timeline.dates)
        rates = entry.added_rows.get("cash_rate") if isinstance(entry, SetEntry) else None
        return timeline.bar_of(entry.date if rates is None else min(entry.date, rates.index[0]))


def _refuse_deposits_after_ruin(entries: list[Entry], answer: Answer) -> None:
    flows = [each for each in entries if isinstance(each, FlowEntry)]
    flows += [
        flow for each in entries if isinstance(each, FlowsEntry) for flow in each.one_by_one()
    ]
    deposits = {each.date for each in flows if each.amount > 0}
    for question in answer.questions:
        if question.kind == AFTER_RUIN and question.date in deposits:
            raise InputError(
                f"{question.text.splitlines()[0]} Open a new account with that money. If the loss "
                f"is a mistake, find its entry and undo it first: {command('journal')}"
            )


def first_written(entries: list[Entry], notices: list[str]) -> Written:
    """Return a new account with these entries."""
    entries = numbered(entries)
    timeline = Timeline(gathered(entries))
    return _replayed(entries, timeline, None, Stale(0, 0), timeline.last, notices)


def _replayed(
    entries: list[Entry],
    timeline: Timeline,
    before: Derived | None,
    stale: Stale,
    first_new: int,
    notices: list[str],
) -> Written:
    """Replay what is stale, asking the allocator where its decisions no longer hold."""
    logs = before.logs if before else {}
    keeps_code = before and before.facts.code.entry_id == timeline.facts.code.entry_id
    memories = before.memories if before and keeps_code else {}
    reopened = bool(before and before.reopened)
    runs = Runs(timeline, logs, memories, reopened)

    targets = {ACCOUNT: runs.targets(ACCOUNT, may_ask=True)}
    targets[ACCOUNT].forget(stale.decisions)
    start = before and before.history and usable_part(before.history, timeline, stale.replay)
    replayed = replay(timeline, targets[ACCOUNT], start or runs.start(ACCOUNT))
    if runs.logs_unguarded:
        targets[UNGUARDED] = runs.decide_unguarded(stale.decisions)
    answer, warnings = answer_of(timeline, replayed, targets[ACCOUNT], first_new, notices)

    known = {each[:2] for each in before.answer.questions} if before else set()
    leads = [each.text.splitlines()[0] for each in answer.questions if each[:2] not in known]
    warnings = [f"{lead} See the open questions." for lead in leads] + warnings
    outcome = Outcome(answer, _new_decisions(targets, before), reopened)
    derived = Derived(
        facts=timeline.facts,
        logs=_with_decisions(logs, outcome),
        answer=answer,
        reopened=reopened,
        memories={run: each.memories[1:] for run, each in targets.items()},
        history=replayed.history,
    )
    return Written(entries, outcome, derived, warnings)


def _reopens(old: Timeline, new: Timeline) -> bool:
    """Return whether the last date of a record that was carried over has to be run again."""
    date = carried_date(new.facts)
    if date is None:
        return False
    bar = new.bar_of(date)
    return bar == new.last or _facts_at(new, bar) != _facts_at(old, old.bar_of(date))


def _facts_at(timeline: Timeline, bar: int) -> str:
    """Return all that the timeline has at one bar, in a form that can be compared."""
    known = len(carried_record(timeline.facts)["assets"])
    statement = timeline.statements.ids[timeline.statements.bars == bar]
    closes = timeline.facts.closes.linked[bar, :known]
    actions = [event for event in timeline.listings.events if event.date == timeline.dates[bar]]
    return repr([statement, closes.tolist(), timeline.flows[bar], timeline.plans[bar], actions])


def _new_decisions(
    targets: dict[str, Targets], before: Derived | None
) -> dict[str, tuple[pd.Timestamp, DecisionLog]]:
    """Return, for each run whose decisions have changed, the date from which and the new ones."""
    decisions = {}
    for run, each in targets.items():
        since, later = each.changes()
        earlier = before.logs.get(run, no_decisions()) if before else no_decisions()
        replaced = earlier.part(since, pd.Timestamp.max)
        if len(later.dates) or later.events or len(replaced.dates) or replaced.events:
            decisions[run] = since, later
    return decisions
