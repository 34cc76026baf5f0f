"""Follows the orders that were listed at each statement, and sees from the next which were made.

If the next statement shows no trades but those that were listed, nobody placed the orders in
between: those bars run unattended. Otherwise, and after the last statement, orders fill on paper.
"""

from bisect import bisect_left
from collections.abc import Iterator

import numpy as np

from rck_alloc._support.arrays import Floats
from rck_alloc.data.events import Event
from rck_alloc.data.time.dates import show
from rck_alloc.engine.costs.model import commission
from rck_alloc.engine.simulation import Simulation
from rck_alloc.engine.snapshots import Valuation
from rck_alloc.trading.account import guesses
from rck_alloc.trading.account.journal.settings_periods import SettingsPeriod
from rck_alloc.trading.account.replay import unsold
from rck_alloc.trading.account.replay.pending_orders import (
    Order,
    PendingOrders,
    padded,
    total_shares,
)
from rck_alloc.trading.account.replay.timeline import Timeline
from rck_alloc.trading.day_orders import Day, trades_after
from rck_alloc.trading.share_orders import Positions, in_whole_lots, trades_toward

CONTRACTS = "unexpected contracts"


class OrderTracker:
    """Goes from statement to statement, from the bar `first` on.

    Attributes:
        simulation, period: Those of the bars that are being run.
        pending: The last statement, with the orders that followed it.
        row, next_bar: The next statement's place and bar. With none, that is `last + 1`.
        since: The first bar after the last statement.
        unmade: The listed orders that the next statement lacks, or None if the bars run on paper.
    """

    simulation: Simulation
    period: SettingsPeriod

    def __init__(self, timeline: Timeline, pending: PendingOrders, first: int) -> None:
        statements = timeline.statements
        self._timeline = timeline
        self._splits = timeline.listings.shares_per_first
        self._unsplit = statements.shares / self._splits[statements.bars]
        # These are read at every bar, which is quicker in lists.
        self._bars: list[int] = [*statements.bars.tolist(), timeline.last + 1]
        self._is_unchanged = [False, *(np.diff(self._unsplit, axis=0) == 0).all(axis=1).tolist()]
        self._not_due: list[Order] = []  # at the latest statement
        self.pending = pending
        self.row = bisect_left(self._bars, first)
        self.next_bar = self._bars[self.row]
        self.since = first
        self.unmade: list[Order] | None = None

    @property
    def _lag(self) -> int:
        return self.period.settings.lag

    def look_ahead(self, bar: int) -> None:
        """See from the next statement which of the listed orders were made."""
        timeline = self._timeline
        pending = self.pending
        if self.next_bar > timeline.last or bar == timeline.opening:
            self.unmade = None
            return
        if self._is_unchanged[self.row] and pending.cash is not None and not pending.orders:
            self.unmade = []
            return
        self.unmade = pending.unmade(self._unsplit[self.row], self._tolerance())
        if not self.unmade:
            return
        if any(order.due <= self.next_bar - timeline.opening for order in self.unmade):
            self.simulation.miss_orders(self.next_bar + 1 - bar)
        made_none = len(self.unmade) == len(pending.orders)
        if pending.filled_at_once and made_none and pending.cash is not None:
            shares = padded(pending.shares, len(timeline.assets)) * self._splits[bar - 1]
            values = shares * timeline.share_values[bar - 1]
            staying = unsold.part_that_stays(values, pending.cash, pending.raising)
            self.simulation.restate(Valuation(*staying))

    def _tolerance(self) -> Floats:
        """Return by how many shares each asset may miss those expected at the next statement."""
        start = self._timeline.opening + self.pending.age
        end = self.next_bar
        # A split may pay out a fraction of a share in cash.
        tolerance = (self._splits[end] != self._splits[start]) / self._splits[end] + 1e-12
        for cash_out in self._timeline.listings.cash_outs:
            if cash_out.bar <= end:
                tolerance[cash_out.column] = np.inf
        return tolerance

    def is_attended(self, bar: int, has_flow: bool) -> bool:
        """Return whether the bar's orders were placed, as far as the next statement shows."""
        if self.unmade is None or bar == self.next_bar:
            return True
        if bar + self._lag <= self.next_bar or has_flow:
            return False
        # The statement comes before this bar's order is due, so it says nothing about it.
        self.simulation.close(bar - 1)
        return not self.simulation.is_behind

    def forget(self) -> None:
        """Expect no more orders, as the account has been emptied."""
        self.pending = self.pending._replace(raising=0.0)
        self._not_due = []
        self.unmade = None

    def _unsplit_closes(self, bar: int) -> Floats:
        return self._timeline.share_values[bar] * self._splits[bar]

    def _listed_and_filled(self) -> tuple[int, int]:
        """Return the bar of the last statement, and the one on which its orders were to fill."""
        listed = self._timeline.opening + self.pending.age
        return listed, min(listed + max(self._lag, 1), self.next_bar)

    def value_traded(self) -> float:
        """Return the value of the shares that have come or gone between the two statements."""
        if self.next_bar == self._timeline.opening:
            return 0.0
        shares = self._unsplit[self.row]
        change = shares - padded(self.pending.shares, len(shares))
        return float(np.abs(change) @ self._unsplit_closes(self.next_bar))

    def timing(self) -> float:
        """Return what the user may have gained or paid by filling on another bar than the step."""
        pending = self.pending
        shares = self._unsplit[self.row]
        is_traded = shares != padded(pending.shares, len(shares))
        costs = self._timeline.quotes(self.period, self.next_bar).costs
        commissions = float(commission(costs, is_traded).sum())
        if not pending.filled_at_once or not pending.orders:
            return commissions
        listed, filled = self._listed_and_filled()
        move = self._unsplit_closes(filled) - self._unsplit_closes(listed)
        return commissions + abs(float(padded(pending.orders[-1].shares, len(move)) @ move))

    def noise(self) -> float:
        """Return how far the fills between the two statements may have moved the value."""
        return guesses.FILL_NOISE * self.value_traded() + self.timing()

    def gains_on_unsold(self) -> tuple[float, float]:
        """Return the least and the most that the last statement's unsold shares may have gained."""
        pending = self.pending
        if not pending.raising or pending.cash is None:
            return 0.0, 0.0
        bars = *self._listed_and_filled(), self.next_bar
        closes = np.array([self._unsplit_closes(bar) for bar in bars])
        values = padded(pending.shares, closes.shape[1]) * closes[0]
        with np.errstate(divide="ignore", invalid="ignore"):
            growth = np.where(values != 0, closes / closes[0], 1.0)
        gains = unsold.gains_on_unsold(values, pending.cash, pending.raising, growth)
        noise = guesses.FILL_NOISE * pending.raising
        return gains.min() - noise, gains.max() + noise

    def is_off_course(self, miss: Floats, worth: float) -> bool:
        """Return whether the statement, which misses the expected values so, is off its target."""
        last_fill = self.simulation.last_trades(since=self.since + self._lag)
        quotes = self._timeline.quotes(self.period, self.next_bar)
        return guesses.is_off_course(miss, worth, last_fill, quotes.lots * quotes.prices)

    def unexpected_contracts(self, expected: Valuation) -> Iterator[Event]:
        """Yield an event for each count of futures in the statement that no order explains.

        Contracts add nothing to its value, so a typo in them would show in no other way.
        """
        timeline = self._timeline
        bar = self.next_bar
        before = padded(self.pending.shares, len(timeline.assets))
        as_listed = before + total_shares(self.pending.orders, len(before))
        for column in np.flatnonzero((timeline.multipliers > 0) & (timeline.share_values[bar] > 0)):
            value = timeline.share_values[bar, column]
            shown = timeline.statements.shares[self.row, column]
            on_paper = expected.values[column] / value
            known = before[column], as_listed[column], on_paper
            if guesses.is_unexplained_count(shown, known, value / expected.worth):
                detail = (
                    f"The holdings of {show(timeline.dates[bar])} have {shown:,.0f} contracts of "
                    f"{timeline.assets[column]}. They had {before[column]:,.0f} before, and the "
                    f"orders since then lead to about {on_paper:z,.0f}."
                )
                yield Event(timeline.dates[bar], CONTRACTS, str(timeline.assets[column]), detail)

    def note_orders_not_due(self, cash: float) -> None:
        """Note the orders of earlier bars that the statement, with this cash, need not show yet."""
        bar = self.next_bar
        age = bar - self._timeline.opening
        queued = self.simulation.open_orders()
        placed = self.simulation.last_order(since=max(self.since, bar + 1 - self._lag))
        if queued and placed is not None:  # They were listed on paper.
            held = Positions(self._timeline.statements.shares[self.row], cash)
            quotes = self._timeline.quotes(self.period, bar)
            weights = queued[-1].weights
            exact = trades_toward(queued[-1], held, quotes, self.simulation.members(bar))
            shares = in_whole_lots(exact, weights, held, quotes, max(weights.sum(), 1.0))
            due = placed + self._lag - self._timeline.opening
            self._not_due = [Order(due, shares / self._splits[bar])] if shares.any() else []
        elif self.unmade is None:
            self._not_due = self.pending.not_due(self._unsplit[self.row], age)
        else:
            self._not_due = [order for order in self.unmade if order.due > age]

    def day(self, bar: int, held: Positions, owed: float, *, on_paper: bool) -> Day:
        """Close a bar and return it. `held` are the positions after its flow, with `owed`."""
        splits = self._splits[bar]
        earlier = total_shares(self._not_due, len(splits)) * splits if self._not_due else None
        return Day(
            close=self.simulation.closed_bar(bar),
            settings=self.period.settings,
            quotes=self._timeline.quotes(self.period, bar),
            is_listed=self._timeline.market(self.period).age[bar] >= 0,
            positions=held,
            owed=owed,
            on_paper=on_paper,
            basis=None if on_paper else self._timeline.basis(self.row),
            desk=self._timeline.desk(bar, None if on_paper else self.row),
            still_to_make=earlier,
        )

    def pass_statement(self, day: Day | None, cash: float, raising: float) -> None:
        """Note the orders that follow the statement, and turn to the next one.

        `day` is that of the statement, unless it surely has no order.
        """
        bar = self.next_bar
        age = bar - self._timeline.opening
        orders = self._not_due
        filled_at_once = False
        # Purchases that had to wait for cash count as not made, and so are ordered again.
        if day is not None and (shares := trades_after(day).wanted).any():
            orders = [*orders, Order(age + max(self._lag, 1), shares / self._splits[bar])]
            filled_at_once = day.close.flow != 0 or self._lag == 0
        unsplit = self._unsplit[self.row]
        self.pending = PendingOrders(age, unsplit, cash, orders, filled_at_once, raising)
        self._not_due = []
        self.row += 1
        self.next_bar = self._bars[self.row]
        self.since = bar + 1
