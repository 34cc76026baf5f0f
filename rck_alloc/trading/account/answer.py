"""What an account says after each write: today's allocation, its questions and its news."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rck_alloc.data.events import SERIOUS, Event
from rck_alloc.data.time.calendar import calendar_notice
from rck_alloc.data.time.dates import show
from rck_alloc.engine.eligibility import check_volumes
from rck_alloc.engine.guard.failures import floors_of
from rck_alloc.engine.past import KnownAccount
from rck_alloc.engine.results.diagnostics import off_course_events
from rck_alloc.engine.results.tables import benchmark_column
from rck_alloc.engine.schedule import next_decision, next_look
from rck_alloc.extension.built_ins import TABLE
from rck_alloc.trading.account.commands import command, with_folder
from rck_alloc.trading.account.journal.entries import (
    KINDS,
)
from rck_alloc.trading.account.order_check import faults_of
from rck_alloc.trading.account.parts import strategy_of
from rck_alloc.trading.account.questions.assets import about_contracts
from rck_alloc.trading.account.questions.money import (
    is_in_question,
    open_differences,
    open_questions,
    with_jumps,
)
from rck_alloc.trading.account.questions.question import Question
from rck_alloc.trading.account.record import events_since, missed_orders
from rck_alloc.trading.account.replay.history import History, Replayed
from rck_alloc.trading.account.replay.open_items import Difference, OpenItems, total_owed
from rck_alloc.trading.account.replay.order_tracker import CONTRACTS
from rck_alloc.trading.account.replay.targets import Targets
from rck_alloc.trading.account.replay.timeline import Timeline
from rck_alloc.trading.account.replay.transfers import set_aside
from rck_alloc.trading.advice import Today, advise
from rck_alloc.trading.allocation import Allocation, days_since
from rck_alloc.trading.conversions import CONVERT, LEAVES
from rck_alloc.trading.day_orders import Day
from rck_alloc.trading.last_check import Fault

HELD_BACK = "the orders have failed the last check"
MOST_MISSED = 8  # orders that a notice names
WAY_OUT = 0.15  # the room below today's wealth that is suggested to an account that is locked
# Events that other notices tell of already.
_TOLD = (
    *("order missed", "deposit", "withdrawal", "eligible", "not yet eligible"),
    *("unexpected value", "price revised", "halted", "kept asset sold", "rate carried"),
    *(CONTRACTS, *KINDS),
)


class Answer(NamedTuple):
    """The advice as the journal keeps it.

    Attributes:
        allocation: The fields of an `Allocation`, with plain arrays in place of its tables.
        unrecorded: The money that statements showed to move, for which a flow may still be told.
        shares, prices: By asset, what is held before the orders, and what a share is worth.
        on_paper: No statement shows those shares.
        set_aside: The money in the holdings that is to be withdrawn, and is not in the balance.
    """

    allocation: dict[str, Any]
    questions: list[Question]
    unrecorded: list[Difference]
    shares: np.ndarray
    prices: np.ndarray
    on_paper: bool
    set_aside: float = 0.0

    def today(self, folder: str) -> Allocation:
        """Return the allocation, with commands for the account in this folder."""
        fields = self.allocation
        assets = pd.Index(fields["assets"])
        texts = [each.text for each in self.questions] + fields["notices"]
        texts = [with_folder(text, folder) for text in texts]
        tables = {
            "targets": pd.Series(fields["targets"], assets, float, "target"),
            "weights": pd.Series(fields["weights"], assets, float, "weight"),
            "orders": self.orders(),
            "age_days": days_since(fields["date"]),
            "notices": tuple(texts),
            "questions": tuple(texts[: len(self.questions)]),
        }
        return Allocation(**{k: v for k, v in fields.items() if k != "assets"} | tables)

    def orders(self) -> pd.DataFrame:
        """Return the allocation's table of orders."""
        orders = self.allocation["orders"]
        ordered = pd.Index(self.allocation["assets"]).take(orders["places"])
        return pd.DataFrame(orders["columns"], ordered.rename("asset"))

    def has_orders_of(self, other: "Answer") -> bool:
        """Return whether both are for one date, and order the same shares."""
        ours, theirs = self.allocation["orders"], other.allocation["orders"]
        if self.allocation["date"] != other.allocation["date"]:
            return False
        if not np.array_equal(ours["places"], theirs["places"]):
            return False
        return np.allclose(ours["columns"]["shares"], theirs["columns"]["shares"], rtol=1e-9)

    @property
    def has_orders(self) -> bool:
        return len(self.allocation["orders"]["places"]) > 0


def allocation_fields(today: Allocation) -> dict[str, Any]:
    """Return an account's allocation as `Answer` keeps it."""
    assert today.orders is not None
    assets = today.weights.index
    orders = {
        "places": assets.get_indexer(today.orders.index),
        "columns": {name: column.to_numpy() for name, column in today.orders.items()},
    }
    fields = {k: v for k, v in vars(today).items() if k not in ("age_days", "questions", "repeat")}
    return fields | {
        "assets": list(assets),
        "targets": today.targets.to_numpy(),
        "weights": today.weights.to_numpy(),
        "orders": orders,
        "notices": list(today.notices),
    }


def answer_of(
    timeline: Timeline, replayed: Replayed, targets: Targets, first_new: int, notices: list[str]
) -> tuple[Answer, list[str]]:
    """Return the answer, and the serious events among its news.

    `first_new` is the first bar that the user has not been told of. `notices` come first.
    """
    history, day, statement_notices = replayed
    assert day.positions is not None
    items = history.checkpoints[-1].items
    balance = day.quotes.worth(day.positions)
    today = _today(timeline, history, day, targets)
    news = _news(timeline, history, targets.log().events, first_new)
    notices = [
        *notices,
        *_missed(timeline, history, first_new),
        *targets.notices,
        *statement_notices,
        *_money_on_its_way(timeline, items, day, balance),
        *_money_owed(timeline, items),
        *_halts(timeline, day),
        *(event.told() for event in news),
    ]
    questions = open_questions(timeline, items, history.steps, balance)
    allocation = advise(today, notices)
    differences = open_differences(timeline, items)
    faults = faults_of(allocation, timeline, day, differences)
    miscounts = list(about_contracts(timeline, history.events))
    if miscounts and allocation.trade_today:
        faults.append(
            Fault("They rest on a number of contracts that is in question.", "Settle it.")
        )
    questions += miscounts
    if faults:
        allocation = _held_back(allocation, day, faults)
        questions = with_jumps(questions, timeline, faults)
    is_locked = day.close.is_locked and not day.close.is_empty
    if is_locked and not questions:  # An answer may end the lock.
        allocation = replace(allocation, notices=(*allocation.notices, *_ways_out(history, day)))
    allocation = _with_outlook(allocation, timeline, day)
    answer = Answer(
        allocation=allocation_fields(allocation),
        questions=questions,
        unrecorded=differences[-5:] + items.departures[-5:],
        shares=day.positions.shares,
        prices=day.quotes.quoted,
        on_paper=day.on_paper,
        set_aside=_beyond_balance(timeline, items, day),
    )
    warnings = list(allocation.notices[: len(faults)])
    return answer, warnings + [event.told() for event in news if event.kind in SERIOUS]


def _beyond_balance(timeline: Timeline, items: OpenItems, day: Day) -> float:
    """Return the money in today's holdings that is to be withdrawn."""
    assert day.positions is not None
    if (
        day.close.is_empty and not day.on_paper
    ):  # The last withdrawal may be a little more than this.
        return float(timeline.statements.values[-1].sum() + timeline.statements.cash[-1])
    return set_aside(items.transfers)


def _held_back(today: Allocation, day: Day, faults: list[Fault]) -> Allocation:
    """Return the allocation with no orders, and with a first notice of each fault."""
    assert today.orders is not None
    assert day.positions is not None
    notices = [f"No orders: {fault.what} {fault.remedy}" for fault in faults]
    others = [notice for notice in today.notices if not notice.startswith((CONVERT, LEAVES))]
    return replace(
        today,
        orders=today.orders.iloc[:0],
        cash_after=day.quotes.brokers_cash(day.positions) - day.owed,
        gain=None,
        tax=None,
        conversions={},
        trade_today=False,
        reason=HELD_BACK,
        notices=(*notices, *others),
    )


def _today(timeline: Timeline, history: History, day: Day, targets: Targets) -> Today:
    close = day.close
    account = KnownAccount(close.weights, history.steps.bars["wealth"])
    decider = targets.decider(timeline.period_at(timeline.last), timeline.last + 1, account)
    targets.remember()  # The outlook is about to call the estimator, which is no decision.
    has_floor = day.settings.guard and not close.is_ruined
    rows = history.steps.targets
    return Today(
        day=day,
        allocator=timeline.periods[-1].about["allocator"],
        decider=decider,
        account=account,
        targets=rows.to_numpy()[-1] if len(rows) else close.target,
        binds=targets.binds_at(timeline.last),
        floor=close.floor / close.wealth if has_floor else None,
    )


def _with_outlook(today: Allocation, timeline: Timeline, day: Day) -> Allocation:
    """Return the allocation with its next decision, and what will keep the account from trading."""
    if day.close.is_ruined:
        return today
    period = timeline.periods[-1]
    date = next_decision(timeline.dates, period.settings, timeline.opening)
    notices = list(today.notices)
    if notice := calendar_notice(period.settings.calendar, date or timeline.dates[-1]):
        notices.append(notice)
    if date is None and period.about["allocator"] == TABLE and not period.has_own_allocator:
        notices.append(
            "The account's table of weights has no later row, and its file is not read again. Give "
            f"a longer one when there is one: {command('update', '--weights', 'WEIGHTS.csv')}"
        )
    look = next_look(timeline.dates, period.settings, timeline.opening)
    return replace(today, next_decision=date, next_look=look, notices=tuple(notices))


def _ways_out(history: History, day: Day) -> list[str]:
    """Return how to leave a lock in cash."""
    options = []
    for floor in floors_of(history.steps.bars, day.settings):
        limit = math.ceil(20 * (floor.falls.iloc[-1] + WAY_OUT)) / 20
        if limit > floor.limit:
            options += [
                f"--{floor.setting.replace('_', '-')}",
                f"{limit:g}" if limit < 1 else "none",
            ]
    way_out = command("set", *options)
    return [f"To invest again, allow a deeper fall, as with: {way_out}"] if options else []


def _news(timeline: Timeline, history: History, more: list[Event], first: int) -> list[Event]:
    """Return the events that the bars before `first` did not show."""
    period = timeline.period_at(timeline.last)
    market = timeline.market(period)
    events = events_since(timeline, history, more, first)
    events += check_volumes(period.settings, market, first)
    events += benchmark_column(period.settings, market, timeline.opening)[1]
    news = [
        each for each in events if each.date >= timeline.dates[first] and each.kind not in _TOLD
    ]
    news.sort(key=lambda event: event.date)
    if strategy_of(period.heading(), timeline.facts.code.hashes).own_schedule:
        # That a leaver is kept shows only some bars after the date of its event.
        steps = history.steps
        tables = steps.bars, steps.weights, steps.traded
        earlier = (table.iloc[: first - timeline.opening] for table in tables)
        told = news + off_course_events(period.settings, *earlier)
        news += [each for each in off_course_events(period.settings, *tables) if each not in told]
    about_cash = [each for each in market.events if each.kind.startswith("cash rate")]
    return news + [each for each in about_cash if each not in news]


def _missed(timeline: Timeline, history: History, first_new: int) -> list[str]:
    """Return a notice of the bars that were caught up on, and of the orders that were missed."""
    attended = history.steps.bars["attended"].to_numpy()
    statement_bars = timeline.statements.bars
    first = first_new
    if len(statement_bars) > 1 and statement_bars[-1] == timeline.last:
        after_statement = int(statement_bars[-2]) + 1
        if not attended[after_statement - timeline.opening :].all():
            first = min(first, after_statement)
    sentences = []
    passed = first_new + np.flatnonzero(
        (timeline.watched | timeline.due)[first_new : timeline.last]
    )
    if count := len(passed):
        word = "close" if timeline.watched.all() else "look"
        closes = f"1 {word}" if count == 1 else f"{count} {word}s"
        sentences.append(
            f"Caught up on {closes} that had no update, from {show(timeline.dates[passed[0]])}."
        )
    missed = missed_orders(timeline, history, first)
    if missed:
        named = [f"{show(each.date)} ({each.detail[:-1].lower()})" for each in missed[:MOST_MISSED]]
        if len(missed) > MOST_MISSED:
            named.append(f"and {len(missed) - MOST_MISSED} more")
        on_paper = attended[timeline.bar_of(missed[0].date) - timeline.opening]
        sentences.append(f"Missed orders: {', '.join(named)}.")
        if not on_paper:
            sentences.append("The holdings show none was made.")
        elif timeline.last in statement_bars:
            sentences.append("They were filled on paper.")
        else:
            sentences.append(
                "They were filled on paper. If you did not make them, update with the holdings "
                "that your broker shows (--holdings)."
            )
    elif sentences:
        sentences.append("No order was due.")
    return [" ".join(sentences)] if sentences else []


def _money_on_its_way(
    timeline: Timeline, items: OpenItems, day: Day, balance: float
) -> Iterator[str]:
    """Yield a notice of each deposit that waits, and of the money that is set aside."""
    for transfer in items.transfers:
        is_waiting = transfer.amount > 0 and transfer.checked_on
        if is_waiting and not is_in_question(transfer, timeline.dates[-1], balance):
            yield (
                f"A deposit of {transfer.amount:,.2f} is not in the holdings' cash yet. It is "
                "invested once they show it."
            )
    if amount := set_aside(items.transfers):
        yield (
            f"{amount:,.2f} is set aside to be withdrawn. It is not in the balance, and is not "
            "invested. Once all or a part of it has left, give the holdings, or record that part "
            "as a negative flow."
        )


def _money_owed(timeline: Timeline, items: OpenItems) -> Iterator[str]:
    """Yield a notice of the payouts that have yet to come, and one if the account is empty."""
    if items.owed:
        assets = dict.fromkeys(str(timeline.assets[each.column]) for each in items.owed)
        yield (
            f"The prices show a dividend or a spin-off of {', '.join(assets)} that the holdings do "
            f"not. Until it comes, about {total_owed(items.owed):,.2f} counts in the balance as "
            "owed, and is not spent."
        )
    if items.is_empty:
        yield (
            "All has been withdrawn. What the last sales bring, after their costs, is yours to "
            "take. To invest again, record a deposit."
        )


def _halts(timeline: Timeline, day: Day) -> Iterator[str]:
    """Yield a notice of each holding that has had no price for long."""
    assert day.positions is not None
    paid_out = {cash_out.column for cash_out in timeline.listings.cash_outs}
    for column in np.flatnonzero((day.positions.shares != 0) & ~day.is_listed):
        if column not in paid_out:
            asset = timeline.assets[column]
            yield (
                f"{asset} is held, but has no price. It counts at its last close, "
                f"{day.quotes.quoted[column]:,.6g}, and is not traded. If it was taken over or "
                f"wound up, give what a share brought: {command('cash-out', asset, 'PRICE')}"
            )
