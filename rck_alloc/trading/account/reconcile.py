"""Brings the step's state in line with each statement, and notes what the facts do not explain.

The bars after one statement, up to and including the next, are a *leg*. If the next statement shows
no trades but those that were listed at the first, nobody placed the leg's other orders: its bars
run unattended. Otherwise, and after the last statement, orders are filled on paper.
"""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.data.events import Event
from rck_alloc.data.time.dates import show
from rck_alloc.engine.kernel.state import NO_ORDER, NO_REASON, State, open_orders
from rck_alloc.errors import InputError
from rck_alloc.trading.account import emptied, transfers, unsold
from rck_alloc.trading.account.emptied import HALF_A_CENT, MOST_OVERDRAWN
from rck_alloc.trading.account.journal import OPENING_ID, Kind, command
from rck_alloc.trading.account.owed import OWED, Owed, still_owed, total_owed
from rck_alloc.trading.account.pending_orders import (
    Order,
    PendingOrders,
    drop_ignored_orders,
    padded,
    total_shares,
)
from rck_alloc.trading.account.span import Span
from rck_alloc.trading.account.statements import LARGE
from rck_alloc.trading.account.timeline import Timeline
from rck_alloc.trading.account.transfers import TRANSFER, Evidence, Settlement, Transfer
from rck_alloc.trading.day_orders import Day, trades_after, trades_of_open_order
from rck_alloc.trading.share_orders import Positions, in_whole_lots

OFF_COURSE = 0.05  # of wealth. Filling a day later than the orders were sized explains less.
FILL_NOISE = 0.02  # of the value traded: how far from the close orders are commonly filled
CASH_NOISE = 0.001  # of wealth: fees, interest and small dividends


class Difference(NamedTuple):
    """Value that a statement has gained or lost, with no entry that says why."""

    date: pd.Timestamp
    amount: float
    share: float  # of the value that was expected
    traded: float  # the value traded since the statement before


class Ledger(NamedTuple):
    """All that one bar hands to the next, beside the step's state.

    Attributes:
        capital: The opening sum: the money that 1 stands for in the step.
        differences: The large ones, which count as gains and losses.
        departures: The parts of planned withdrawals that only a statement told of.
        owed: The payouts that no statement has shown yet.
        is_empty: All has been withdrawn.
    """

    capital: float
    pending: PendingOrders
    transfers: list[Transfer]
    differences: list[Difference]
    departures: list[Difference]
    owed: list[Owed]
    is_empty: bool = False


def opening_ledger(timeline: Timeline) -> Ledger:
    """Return the ledger before the first bar, with the worth of the first positions as its sum."""
    told = timeline.facts.opening.facts
    closes = timeline.listings.closes[timeline.opening]
    columns = timeline.listings.columns
    values = [shares * closes[columns[name]] for name, shares in told["shares"].items()]
    pending = PendingOrders(0, np.empty(0), None, [], False)
    return Ledger(told["cash"] + sum(values), pending, [], [], [], [])


class Reconciler:
    """Takes an account through its statements and flows, from the bar `first` on.

    Each bar goes through `before_decision` and then `after_decision`.

    Attributes:
        events: The flows that were booked, and the large differences.
        notices: What the statement of the last bar showed.
        last_day: That bar, once it has closed.
    """

    last_day: Day

    def __init__(self, timeline: Timeline, ledger: Ledger, first: int) -> None:
        self.ledger = ledger
        self.events: list[Event] = []
        self.notices: list[str] = []
        self._timeline = timeline
        self._statements = statements = timeline.statements
        self._splits = timeline.listings.shares_per_first
        self._payouts = timeline.listings.payouts
        # These are read at every bar, which is quicker in lists.
        self._bars: list[int] = [*statements.bars.tolist(), timeline.last + 1]
        self._declares: list[bool] = ((timeline.flows != 0) | (timeline.plans != 0)).tolist()
        self._worths: list[float] = (statements.values.sum(axis=1) + statements.cash).tolist()
        self._unsplit = statements.shares / self._splits[statements.bars]
        self._is_unchanged = [False, *(np.diff(self._unsplit, axis=0) == 0).all(axis=1).tolist()]

        self._row = bisect_left(self._bars, first)  # of the statement that ends the leg
        self._leg_start = first
        self._unmade: list[Order] | None = None  # None if the leg runs on paper
        self._cash = 0.0  # the strategy's, at the latest statement and after its flow
        self._raising = 0.0  # the money set aside that is still in that statement's shares
        self._not_due: list[Order] = []  # at that statement
        self._on_paper: Positions | None = None  # at the last bar, if it has no statement
        self._withdrawn_from: float | None = None  # the balance, if the bar has a withdrawal

    def before_decision(self, span: Span, bar: int) -> None:
        """Take in the bar's statement and flows."""
        if bar == self._leg_start:
            self._begin_leg(span, bar)
        if self._declares[bar]:
            timeline = self._timeline
            sums = timeline.flows[bar], timeline.withdrawals[bar], timeline.plans[bar]
            declared = transfers.declared(self.ledger.transfers, timeline.dates[bar], *sums)
            self.ledger = self.ledger._replace(transfers=declared)
        if self.ledger.is_empty:
            self._stay_empty(span, bar)
            return
        if self._unmade is not None or not span.stretch.rules.attended:
            span.attend(bar, self._is_attended(span, bar))
        if bar in self._payouts and self._bars[self._row] <= self._timeline.last:
            self._note_payouts(span, bar)
        if bar == self._bars[self._row]:
            self._enter_statement(span, bar)
        elif self._declares[bar] or bar == self._timeline.last:
            self._go_on_paper(span, bar)

    def after_decision(self, span: Span, bar: int) -> None:
        """List the orders that follow a statement, and keep the last day."""
        if self._withdrawn_from is not None:
            self._after_withdrawal(span, bar, self._withdrawn_from)
            self._withdrawn_from = None
        if bar == self._bars[self._row]:
            self._list_orders(span, bar)
            self._row += 1
            self._leg_start = bar + 1
        elif bar == self._timeline.last and self._on_paper is not None:
            self.last_day = span.day(
                bar, self._on_paper, total_owed(self.ledger.owed), on_paper=True
            )

    def _begin_leg(self, span: Span, bar: int) -> None:
        """Look at the statement that ends the leg, to see which listed orders were made."""
        end = self._bars[self._row]
        pending = self.ledger.pending
        if end > self._timeline.last or bar == self._timeline.opening or self.ledger.is_empty:
            self._unmade = None
            return
        if self._is_unchanged[self._row] and pending.cash is not None and not pending.orders:
            self._unmade = []
            return
        self._unmade = pending.unmade(self._unsplit[self._row], self._tolerance(end))
        if not self._unmade:
            return
        state = span.stretch.state
        drop_ignored_orders(state, self._unmade, end + 1 - bar)
        made_none = len(self._unmade) == len(pending.orders)
        if pending.filled_at_once and made_none and pending.cash is not None:
            shares = padded(pending.shares, len(state.holdings)) * self._splits[bar - 1]
            values = shares * self._timeline.listings.closes[bar - 1]
            staying = unsold.part_that_stays(values, pending.cash, pending.raising)
            _put_in(state, *staying, self.ledger.capital * state.totals.units)

    def _tolerance(self, end: int) -> Floats:
        """Return by how many shares each asset may miss those expected at the end of the leg."""
        timeline = self._timeline
        start = timeline.opening + self.ledger.pending.age
        # A split may pay out a fraction of a share in cash.
        tolerance = (self._splits[end] != self._splits[start]) / self._splits[end] + 1e-12
        for cash_out in timeline.listings.cash_outs:
            if cash_out.bar <= end:
                tolerance[cash_out.column] = np.inf
        return tolerance

    def _is_attended(self, span: Span, bar: int) -> bool:
        """Return whether the bar's orders were placed, as far as the end of the leg shows."""
        end = self._bars[self._row]
        if self._unmade is None or bar == end:
            return True
        if bar + span.stretch.rules.lag <= end or self._declares[bar]:
            return False
        # The statement comes before this bar's order is due, so it says nothing about it.
        span.close(bar - 1)
        return not span.stretch.state.totals.behind

    def _go_on_paper(self, span: Span, bar: int) -> None:
        settlement = transfers.on_paper(self.ledger.transfers)
        state = span.stretch.state_before_decision(bar - span.first)
        scale = self.ledger.capital * state.totals.units
        cash = state.totals.cash * scale + settlement.booking
        self._on_paper = Positions(state.holdings * scale / span.prices(bar), cash)
        self._book(span, bar, settlement)

    def _book(self, span: Span, bar: int, settlement: Settlement) -> None:
        """Hand a flow to the step, which trades it at the bar's close."""
        self.ledger = self.ledger._replace(transfers=settlement.transfers)
        flow = settlement.booking
        if flow < -1e-8 and self._timeline.is_real:
            state = span.stretch.state_before_decision(bar - span.first)
            unit_value = state.totals.cash + state.holdings.sum()
            self._withdrawn_from = balance = self.ledger.capital * state.totals.units * unit_value
            if abs(balance + flow) < HALF_A_CENT:  # Rounding must leave no sliver of a unit.
                flow = -balance * (1 + 1e-9)
        if abs(flow) > 1e-8:
            span.stretch.moves.flows[bar - span.first] = flow / self.ledger.capital
            kind = transfers.flow_kind(flow)
            self.events.append(Event(self._timeline.dates[bar], kind, "", f"{abs(flow):,.2f}"))

    def _after_withdrawal(self, span: Span, bar: int, balance: float) -> None:
        """Refuse a withdrawal of more than there is, and note one that has taken all."""
        place = bar - span.first
        log = span.stretch.log
        span.close(bar)
        wanted = -span.stretch.moves.flows[place] * self.ledger.capital
        paid = -log.flows[place] * self.ledger.capital
        has_units = log.units[place] > 0
        most = balance if self._timeline.plans[bar] and not has_units else paid
        if self._declares[bar] and wanted > most * (1 + MOST_OVERDRAWN):
            raise InputError(
                f"Taking out {wanted:,.2f} in all on {show(self._timeline.dates[bar])} would leave "
                f"nothing of the account's {paid:z,.2f}, after costs. Take out at most that. If an "
                f"earlier entry is wrong, find its id and undo it first: {command('journal')}"
            )
        if not has_units and not span.stretch.state.totals.ruined:
            self._empty(span, bar)

    def _empty(self, span: Span, bar: int) -> None:
        """Put the unit in cash, where it waits for a deposit."""
        state = span.stretch.state
        state.totals.cash += state.holdings.sum()
        state.holdings[:] = 0.0
        state.order_sizes[:] = NO_ORDER
        state.waiting[:] = False
        span.stretch.log.weights[bar - span.first] = 0.0
        pending = self.ledger.pending._replace(raising=0.0)
        self.ledger = self.ledger._replace(pending=pending, owed=[], is_empty=True)
        self._raising = 0.0
        self._not_due = []
        self._unmade = None

    def _stay_empty(self, span: Span, bar: int) -> None:
        """Take in a bar of an empty account, which only a deposit changes."""
        date = self._timeline.dates[bar]
        if bar == self._bars[self._row]:
            worth = self._worths[self._row]
            settlement = emptied.settled_while_empty(self.ledger.transfers, date, worth)
            self._cash = self._statements.cash[self._row] - worth + settlement.booking
            if worth < -HALF_A_CENT and bar == self._timeline.last:
                self.notices.append(f"The holdings are overdrawn by {-worth:,.2f}.")
        else:
            settlement = emptied.on_paper_while_empty(self.ledger.transfers, date)
            self._on_paper = Positions(np.zeros(len(self._timeline.assets)), settlement.booking)
        reopens = settlement.booking > 0
        span.attend(bar, reopens)
        if reopens:
            span.stretch.state_before_decision(bar - span.first).totals.behind = True
            self.ledger = self.ledger._replace(is_empty=False)
        self._book(span, bar, settlement)

    def _enter_statement(self, span: Span, bar: int) -> None:
        """Put the real holdings into the state, where the bar's prices and fills are in."""
        row = self._row
        state = span.stretch.state_before_decision(bar - span.first)
        self._cash = cash = float(self._statements.cash[row])
        if state.totals.ruined:
            return
        scale = self.ledger.capital * state.totals.units
        expected = scale * (state.totals.cash + sum(state.holdings.tolist()))
        worth = self._worths[row]
        values = self._statements.values[row]
        if self.ledger.owed:
            self._collect(span, bar, state, worth - expected, expected)
            worth += total_owed(self.ledger.owed)
            self._cash = cash = cash + total_owed(self.ledger.owed)
        settlement = None
        if self.ledger.transfers:
            settlement = self._settle(span, bar, state, self.ledger.owed, expected)
            self._note_departure(bar, settlement, expected)
            self._cash = self._cash_after(settlement, cash)
            worth += self._cash - settlement.booking - cash
            cash = self._cash - settlement.booking
        if worth <= 0:
            raise self._worth_nothing(bar)

        if bar == self._timeline.opening:
            scale = worth
            self.ledger = self.ledger._replace(capital=worth)
            span.set_capital(worth)
        else:
            if self.ledger.pending.raising:
                leaving = float(np.clip(worth - expected, *self._gains_on_unsold(span, bar)))
                state.totals.units *= worth / (worth - leaving)
                expected *= worth / (worth - leaving)
                scale = self.ledger.capital * state.totals.units
            if self._unmade is None:
                self._check_course(span, bar, state, worth, expected)
            if abs(worth - expected) > LARGE * expected:
                self._note_difference(span, bar, worth - expected, expected)
            if given_up := self._give_up_overdue(bar, worth):
                self._cash -= given_up
                cash -= given_up
        self._raising = 0.0
        if settlement:
            values, cash = self._without_unsold(span, bar, settlement, values, cash)
        _put_in(state, values, cash, scale)
        if settlement:
            self._book(span, bar, settlement)
        if span.stretch.rules.lag > 1:
            self._not_due = self._orders_not_due(span, bar)

    def _worth_nothing(self, bar: int) -> InputError:
        timeline = self._timeline
        remedy = f"Check them, and the deposits and withdrawals: {command('journal')}"
        plans = timeline.facts.in_force(Kind.WITHDRAW)
        if plans and any(each.is_planned for each in self.ledger.transfers):
            remedy = (
                "If the planned withdrawal is more than is left, take it back, update, and plan a "
                f"smaller one: {command('undo', plans[-1].id)}"
            )
        return InputError(
            f"The holdings of {show(timeline.dates[bar])} are worth nothing, apart from new "
            f"deposits and money that is set aside to be withdrawn. {remedy}"
        )

    def _gains_on_unsold(self, span: Span, bar: int) -> tuple[float, float]:
        """Return the least and the most that the last statement's unsold shares may have gained."""
        pending = self.ledger.pending
        if not pending.raising or pending.cash is None:
            return 0.0, 0.0
        listed = self._timeline.opening + pending.age
        due = min(listed + max(span.stretch.rules.lag, 1), bar)
        closes = np.array([self._unsplit_closes(each) for each in (listed, due, bar)])
        values = padded(pending.shares, closes.shape[1]) * closes[0]
        with np.errstate(divide="ignore", invalid="ignore"):
            growth = np.where(values != 0, closes / closes[0], 1.0)
        gains = unsold.gains_on_unsold(values, pending.cash, pending.raising, growth)
        noise = FILL_NOISE * pending.raising
        return gains.min() - noise, gains.max() + noise

    def _without_unsold(
        self, span: Span, bar: int, settlement: Settlement, values: Floats, cash: float
    ) -> tuple[Floats, float]:
        """Return a statement's values and cash as the step is to hold them, and note the rest."""
        state = span.stretch.state
        set_aside = transfers.set_aside(settlement.transfers)
        wealth = values.sum() + cash
        new = min(max(-settlement.booking, 0.0), set_aside)  # The step is about to sell this.
        old = 0.0
        if self.ledger.pending.raising:
            exposure = state.holdings.sum() / (state.holdings.sum() + state.totals.cash)
            old = unsold.still_unsold(values.sum(), wealth, exposure, set_aside - new)
        has_plan = any(each.is_planned and each.is_booked for each in self.ledger.transfers)
        lacks_cash = has_plan and cash < 0 and span.terms.settings.limits.max_leverage <= 1
        age = bar - self._timeline.opening
        if (old or lacks_cash) and all(order.due <= age for order in self.ledger.pending.orders):
            state.totals.behind = True  # The sales so far have raised too little.
        self._raising = unsold.worth_noting(old + new, wealth - new)
        return unsold.part_that_stays(values, cash, old)

    @property
    def _is_opening_sum(self) -> bool:
        """Whether the statement is only the cash that the account was opened with."""
        is_first = self._statements.ids[self._row] == OPENING_ID
        return bool(is_first) and not self._timeline.facts.opening.facts["from_broker"]

    def _cash_after(self, settlement: Settlement, shown: float) -> float:
        """Return the strategy's cash after the bar's flow, from the cash that the broker shows."""
        if self._is_opening_sum:
            return shown + settlement.booking
        return shown - transfers.set_aside(settlement.transfers)

    def _settle(
        self, span: Span, bar: int, state: State, owed: list[Owed], expected: float
    ) -> Settlement:
        """Return what the statement shows of the transfers, if these payouts are still owed."""
        if self._is_opening_sum:
            return transfers.on_paper(self.ledger.transfers)
        timeline = self._timeline
        date = timeline.dates[bar]
        surplus = self._worths[self._row] + total_owed(owed) - expected
        noise = CASH_NOISE * expected + self._noise_of_fills(span, bar)
        noise += max(np.abs(self._gains_on_unsold(span, bar)))
        expected_cash = state.totals.cash * self.ledger.capital * state.totals.units
        in_shares = 0.0  # Listed orders explain the shares, unless they show other trades.
        if self._unmade is None:
            cash = self._statements.cash[self._row] + total_owed(owed)
            in_shares = surplus - (cash - expected_cash)
        is_accepted = bar in timeline.accepted_bars(TRANSFER)
        evidence = Evidence(date, surplus, in_shares, expected, noise, is_accepted)
        return transfers.settled(self.ledger.transfers, evidence)

    def _note_departure(self, bar: int, settlement: Settlement, expected: float) -> None:
        if amount := settlement.departed:
            date = self._timeline.dates[bar]
            departure = Difference(date, amount, amount / expected, self._value_traded(bar))
            self.ledger = self.ledger._replace(departures=[*self.ledger.departures, departure])

    def _note_payouts(self, span: Span, bar: int) -> None:
        """Count the bar's payouts on the holdings of the close before as owed."""
        span.close(bar - 1)
        state = span.stretch.state
        values = state.holdings * (self.ledger.capital * state.totals.units)
        owed = [
            Owed(self._timeline.dates[bar], column, float(values[column] * share))
            for column, share in self._payouts[bar]
            if values[column] > 0
        ]
        self.ledger = self.ledger._replace(owed=[*self.ledger.owed, *owed])

    def _collect(self, span: Span, bar: int, state: State, surplus: float, expected: float) -> None:
        """Keep as owed only the payouts that the statement does not show."""
        claims = self.ledger.owed
        noise = min(self._noise_of_fills(span, bar), LARGE * expected)
        received = transfers.unexplained_by(self.ledger.transfers, surplus) + total_owed(claims)
        owed = still_owed(claims, received, noise)

        def unexplained(guess: list[Owed]) -> float:
            settlement = self._settle(span, bar, state, guess, expected)
            return abs(surplus + total_owed(guess) - settlement.explained)

        if self.ledger.transfers:  # A flow that has not moved would mislead that guess.
            other = min([], claims, key=unexplained)
            if unexplained(other) + noise + HALF_A_CENT < unexplained(owed) / 2:
                owed = other
        self.ledger = self.ledger._replace(owed=owed)

    def _give_up_overdue(self, bar: int, worth: float) -> float:
        """Stop counting overdue payouts that are small or were given up, and return their sum."""
        timeline = self._timeline
        date = timeline.dates[bar]
        lost = []
        for each in self.ledger.owed:
            if not each.is_overdue(date):
                continue
            is_accepted = timeline.bar_of(each.date) in timeline.accepted_bars(OWED)
            if is_accepted or each.amount < CASH_NOISE * worth:
                lost.append(each)
                detail = (
                    f"Its payout of {show(each.date)}, about {each.amount:,.2f}, has not shown in "
                    "the holdings. It no longer counts in the balance."
                )
                asset = str(timeline.assets[each.column])
                self.events.append(Event(date, "payout not received", asset, detail))
        if lost:
            owed = [each for each in self.ledger.owed if each not in lost]
            self.ledger = self.ledger._replace(owed=owed)
        return total_owed(lost)

    def _noise_of_fills(self, span: Span, bar: int) -> float:
        """Return how far the fills since the statement before may have moved the value."""
        return FILL_NOISE * self._value_traded(bar) + self._timing(span, bar)

    def _value_traded(self, bar: int) -> float:
        """Return the value of the shares that have come or gone since the statement before."""
        if bar == self._timeline.opening:
            return 0.0
        shares = self._unsplit[self._row]
        change = shares - padded(self.ledger.pending.shares, len(shares))
        return float(np.abs(change) @ self._unsplit_closes(bar))

    def _unsplit_closes(self, bar: int) -> Floats:
        return self._timeline.listings.closes[bar] * self._splits[bar]

    def _timing(self, span: Span, bar: int) -> float:
        """Return what the user may have gained or paid by filling on another bar than the step."""
        pending = self.ledger.pending
        shares = self._unsplit[self._row]
        is_traded = shares != padded(pending.shares, len(shares))
        commissions = float(span.stretch.rules.costs.commissions @ is_traded)
        if not pending.filled_at_once or not pending.orders:
            return commissions
        listed = self._timeline.opening + pending.age
        filled = min(listed + max(span.stretch.rules.lag, 1), bar)
        move = self._unsplit_closes(filled) - self._unsplit_closes(listed)
        return commissions + abs(float(padded(pending.orders[-1].shares, len(move)) @ move))

    def _check_course(
        self, span: Span, bar: int, state: State, worth: float, expected: float
    ) -> None:
        """Order the target again if other trades than those listed have left it far behind."""
        expected_weights = state.holdings * (self.ledger.capital * state.totals.units / expected)
        for each in self.ledger.owed:
            if each.date >= self._timeline.dates[self._leg_start]:  # The step has reinvested it.
                expected_weights[each.column] -= each.amount / expected
        miss = self._statements.values[self._row] / worth - expected_weights
        distance = np.abs(miss).sum()
        if distance > OFF_COURSE or self._lacks_last_fill(span, bar, miss * worth):
            state.totals.behind = True
            if bar == self._timeline.last:
                self.notices.append(
                    f"The holdings differ from those expected by {distance * worth:,.2f} in all "
                    f"({distance:.1%} of the account), so the account goes back to its target."
                )

    def _lacks_last_fill(self, span: Span, bar: int, miss: Floats) -> bool:
        """Return whether the holdings are more like those before the last fill on paper."""
        after_listed = max(self._leg_start + span.stretch.rules.lag - span.first, 0)
        fills = span.stretch.log.traded[after_listed : bar + 1 - span.first]
        fills = fills[fills.any(axis=1)]
        if not len(fills):
            return False
        fill = fills[-1] * self.ledger.capital
        quotes = span.quotes(bar)
        moves_a_lot = (np.abs(fill) >= quotes.lots * quotes.prices).any()
        return moves_a_lot and np.abs(miss + fill).sum() < np.abs(miss).sum()

    def _note_difference(self, span: Span, bar: int, amount: float, expected: float) -> None:
        if abs(amount) <= LARGE * expected + self._timing(span, bar):
            return
        date = self._timeline.dates[bar]
        difference = Difference(date, amount, amount / expected, self._value_traded(bar))
        self.ledger = self.ledger._replace(differences=[*self.ledger.differences, difference])
        self.events.append(
            Event(date, "unexpected value", "", f"The holdings are {in_words(difference)}.")
        )

    def _list_orders(self, span: Span, bar: int) -> None:
        """Close a bar that has a statement, and note the orders that are then still to be made."""
        place = bar - span.first
        stretch = span.stretch
        age = bar - self._timeline.opening
        held = Positions(self._statements.shares[self._row], self._cash)
        orders = self._not_due
        self._not_due = []
        stretch.close(place)

        has_flow = stretch.moves.flows[place] != 0
        filled_at_once = has_flow or stretch.rules.lag == 0
        is_last = bar == self._timeline.last
        if (
            is_last
            or filled_at_once
            or self.ledger.is_empty
            or stretch.log.reasons[place] != NO_REASON
        ):
            splits = self._splits[bar]
            owed = total_owed(self.ledger.owed)
            earlier = total_shares(orders, len(splits)) * splits if orders else None
            self.last_day = span.day(bar, held, owed, on_paper=False, still_to_make=earlier)
            # Purchases that had to wait for cash count as not made, and so are ordered again.
            shares = trades_after(self.last_day).wanted
            filled_at_once = filled_at_once and shares.any()
            if shares.any():
                orders = [*orders, Order(age + max(stretch.rules.lag, 1), shares / splits)]
        unsplit = self._unsplit[self._row]
        pending = PendingOrders(
            age, unsplit, held.cash, orders, bool(filled_at_once), self._raising
        )
        self.ledger = self.ledger._replace(pending=pending)

    def _orders_not_due(self, span: Span, bar: int) -> list[Order]:
        """Return the orders of earlier bars that a statement need not show yet."""
        lag = span.stretch.rules.lag
        age = bar - self._timeline.opening
        since = max(self._leg_start, bar + 1 - lag, span.first)
        reasons = span.stretch.log.reasons[since - span.first : bar - span.first]
        queued = open_orders(span.stretch.state)
        if queued and (reasons != NO_REASON).any():  # They were listed on paper.
            held = Positions(self._statements.shares[self._row], self._cash)
            quotes = span.quotes(bar)
            exact = trades_of_open_order(span.stretch, queued[-1], held, quotes)
            shares = in_whole_lots(exact, queued[-1], held, quotes, max(queued[-1].sum(), 1.0))
            due = age + lag - len(reasons) + int(np.flatnonzero(reasons)[-1])
            return [Order(due, shares / self._splits[bar])] if shares.any() else []
        if self._unmade is None:
            return self.ledger.pending.not_due(self._unsplit[self._row], age)
        return [order for order in self._unmade if order.due > age]


def in_words(difference: Difference) -> str:
    """Return the end of a sentence that starts with "The holdings are"."""
    more, gain = ("more", "gain") if difference.amount > 0 else ("less", "loss")
    return (
        f"worth {abs(difference.amount):,.2f} ({abs(difference.share):.1%}) {more} than expected, "
        f"which counts as a {gain}"
    )


def _put_in(state: State, values: Floats, cash: float, scale: float) -> None:
    """Make the state hold these values. `scale` is the money that 1 in the state stands for."""
    np.divide(values, scale, out=state.holdings)
    state.totals.cash = cash / scale
