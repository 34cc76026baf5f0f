"""Brings the simulation in line with each statement, and notes what the facts do not explain."""

import numpy as np

from rck_alloc.data.events import Event
from rck_alloc.data.time.dates import show
from rck_alloc.engine.simulation import Simulation
from rck_alloc.engine.snapshots import Valuation
from rck_alloc.errors import InputError
from rck_alloc.trading.account.commands import command
from rck_alloc.trading.account.guesses import CASH_NOISE, LARGE, Evidence, payouts_lacking
from rck_alloc.trading.account.journal.entries import (
    OPENING_ID,
    WithdrawEntry,
    flow_kind,
)
from rck_alloc.trading.account.journal.settings_periods import SettingsPeriod
from rck_alloc.trading.account.replay import transfers, unsold
from rck_alloc.trading.account.replay.open_items import (
    OWED,
    Difference,
    OpenItems,
    Owed,
    total_owed,
)
from rck_alloc.trading.account.replay.order_tracker import OrderTracker
from rck_alloc.trading.account.replay.timeline import Timeline
from rck_alloc.trading.account.replay.transfers import TRANSFER, Settlement
from rck_alloc.trading.day_orders import Day
from rck_alloc.trading.share_orders import HALF_A_CENT, Positions

# A withdrawal may exceed what is there by this share, and then takes it all. The balance that the
# user saw was before the costs of the sales.
MOST_OVERDRAWN = 0.005


class Reconciler:
    """Takes an account through its statements and flows, from the bar `first` on.

    After `begin`, each bar goes through `before_decision` and then `after_decision`.

    Attributes:
        events: The flows that were booked, and the large differences.
        notices: What the statement of the last bar showed.
        last_day: That bar, once it has closed.
    """

    last_day: Day

    def __init__(self, timeline: Timeline, items: OpenItems, first: int) -> None:
        self.events: list[Event] = []
        self.notices: list[str] = []
        self._timeline = timeline
        self._statements = statements = timeline.statements
        self._orders = OrderTracker(timeline, items.pending, first)
        self._capital = items.capital
        self._transfers = items.transfers
        self._differences = list(items.differences)
        self._departures = list(items.departures)
        self._owed = items.owed
        self._is_empty = items.is_empty
        # These are read at every bar, which is quicker in lists.
        self._declares: list[bool] = ((timeline.flows != 0) | (timeline.plans != 0)).tolist()
        self._worths: list[float] = (statements.values.sum(axis=1) + statements.cash).tolist()

        self._cash = 0.0  # the strategy's, at the latest statement and after its flow
        self._raising = 0.0  # the money set aside that is still in that statement's shares
        self._on_paper: Positions | None = None  # at the last bar, if it has no statement
        self._flow_bar: int | None = None  # the latest with a flow
        self._withdrawal: tuple[float, float] | None = None  # the bar's, and the balance before it

    @property
    def items(self) -> OpenItems:
        """What the next bar needs to know."""
        return OpenItems(
            self._capital,
            self._orders.pending,
            self._transfers,
            list(self._differences),
            list(self._departures),
            self._owed,
            self._is_empty,
        )

    def begin(self, simulation: Simulation, period: SettingsPeriod) -> None:
        """Go on with the bars of this simulation."""
        self._simulation = self._orders.simulation = simulation
        self._period = self._orders.period = period
        simulation.set_money(self._capital)

    def before_decision(self, bar: int) -> None:
        """Take in the bar's statement and flows."""
        timeline = self._timeline
        orders = self._orders
        if self._declares[bar]:
            sums = timeline.flows[bar], timeline.withdrawals[bar], timeline.plans[bar]
            self._transfers = transfers.declared(self._transfers, timeline.dates[bar], *sums)
        if self._is_empty:
            self._stay_empty(bar)
            return
        if bar == orders.since:
            orders.look_ahead(bar)
        self._simulation.attend(bar, orders.is_attended(bar, self._declares[bar]))
        if bar in timeline.listings.payouts and orders.next_bar <= timeline.last:
            self._note_payouts(bar)
        if bar == orders.next_bar:
            self._enter_statement(bar)
        elif self._declares[bar] or bar == timeline.last:
            self._go_on_paper(bar)

    def after_decision(self, bar: int) -> None:
        """List the orders that follow a statement, and keep the last day."""
        if self._withdrawal is not None:
            self._after_withdrawal(bar, *self._withdrawal)
            self._withdrawal = None
        if bar == self._orders.next_bar:
            self._list_orders(bar)
        elif bar == self._timeline.last and self._on_paper is not None:
            owed = total_owed(self._owed)
            self.last_day = self._orders.day(bar, self._on_paper, owed, on_paper=True)

    def _list_orders(self, bar: int) -> None:
        """Close a bar that has a statement, and note the orders that are then still to be made."""
        self._simulation.close(bar)
        # Most bars have no order, and sizing one takes longer than all the rest.
        may_trade = self._flow_bar == bar or self._period.settings.lag == 0 or self._is_empty
        day = None
        if may_trade or bar == self._timeline.last or self._simulation.last_order(bar) is not None:
            held = Positions(self._statements.shares[self._orders.row], self._cash)
            day = self._orders.day(bar, held, total_owed(self._owed), on_paper=False)
            self.last_day = day
        self._orders.pass_statement(day, self._cash, self._raising)

    def _go_on_paper(self, bar: int) -> None:
        settlement = transfers.on_paper(self._transfers)
        self._simulation.run_to_decision(bar)
        values, cash = self._simulation.positions()
        quotes = self._timeline.quotes(self._period, bar)
        on_paper = Positions(values / quotes.prices, cash + settlement.booking)
        self._on_paper = quotes.in_whole_contracts(on_paper)
        self._book(bar, settlement)

    def _book(self, bar: int, settlement: Settlement) -> None:
        """Hand a flow to the step, which trades it at the bar's close."""
        self._transfers = settlement.transfers
        booked = flow = settlement.booking
        if flow < -1e-8 and self._timeline.is_real:
            self._simulation.run_to_decision(bar)
            balance = self._simulation.positions().worth
            self._withdrawal = -flow, balance
            if balance + flow < HALF_A_CENT:
                # No sliver of a unit must be left: by rounding, or since the step nets the sales
                # with the bar's own purchases, and so gets their costs back.
                booked = min(flow, -(balance + self._simulation.costs_paid(bar)) * (1 + 1e-9))
        if abs(flow) > 1e-8:
            self._simulation.book_flow(bar, booked)
            self._flow_bar = bar
            date = self._timeline.dates[bar]
            self.events.append(Event(date, flow_kind(flow), "", f"{abs(flow):,.2f}"))

    def _after_withdrawal(self, bar: int, wanted: float, balance: float) -> None:
        """Refuse a withdrawal of more than there is, and note one that has taken all."""
        close = self._simulation.closed_bar(bar)
        paid = -close.flow_booked
        has_units = not close.is_empty and not close.is_ruined
        most = balance if self._timeline.plans[bar] and not has_units else paid
        if self._declares[bar] and wanted > most * (1 + MOST_OVERDRAWN):
            raise InputError(
                f"Taking out {wanted:,.2f} in all on {show(close.date)} would leave "
                f"nothing of the account's {paid:z,.2f}, after costs. Take out at most that. If an "
                f"earlier entry is wrong, find its id and undo it first: {command('journal')}"
            )
        if close.is_empty and not close.is_ruined:
            self._simulation.empty(wanted)
            self._orders.forget()
            self._owed = []
            self._is_empty = True
            self._raising = 0.0

    def _stay_empty(self, bar: int) -> None:
        """Take in a bar of an empty account, which only a deposit changes."""
        date = self._timeline.dates[bar]
        if bar == self._orders.next_bar:
            worth = self._worths[self._orders.row]
            settlement = transfers.settled_while_empty(self._transfers, date, worth)
            self._cash = self._statements.cash[self._orders.row] - worth + settlement.booking
            if worth < -HALF_A_CENT and bar == self._timeline.last:
                self.notices.append(f"The holdings are overdrawn by {-worth:,.2f}.")
        else:
            settlement = transfers.on_paper_while_empty(self._transfers, date)
            self._on_paper = Positions(np.zeros(len(self._timeline.assets)), settlement.booking)
        self._is_empty = settlement.booking <= 0
        self._simulation.attend(bar, not self._is_empty)
        if not self._is_empty:
            self._simulation.run_to_decision(bar)
            self._simulation.miss_orders()
        self._book(bar, settlement)

    def _enter_statement(self, bar: int) -> None:
        """Put the real holdings into the simulation, where the bar's prices and fills are in."""
        row = self._orders.row
        self._simulation.run_to_decision(bar)
        self._cash = cash = float(self._statements.cash[row])
        if self._simulation.is_ruined:
            return
        expected = self._simulation.positions()
        if gain := self._timeline.exchange_gain(row):  # The step holds all its cash at par.
            expected = expected._replace(cash=expected.cash + gain)
        worth = self._worths[row]
        if self._owed:
            self._collect(bar, expected)
            worth += total_owed(self._owed)
            self._cash = cash = cash + total_owed(self._owed)
        settlement = None
        if self._transfers:
            settlement = self._settle(bar, self._owed, expected)
            if settlement.departed:
                self._departures.append(self._difference(bar, settlement.departed, expected.worth))
            self._cash = self._cash_after(settlement, cash)
            worth += self._cash - settlement.booking - cash
            cash = self._cash - settlement.booking
        if worth <= 0:
            raise self._worth_nothing(bar)

        unit_growth = 1.0
        if bar == self._timeline.opening:
            self._capital = worth
            self._simulation.set_money(worth)
        else:
            unit_growth = self._compare(bar, worth, expected)
            given_up = self._give_up_overdue(bar, worth)
            self._cash -= given_up
            cash -= given_up
        held = Valuation(self._statements.values[row], cash)
        self._raising = 0.0
        if settlement:
            held = self._without_unsold(bar, settlement, held, expected)
        per_share = self._timeline.basis(row) if self._period.settings.tax_rate else None
        basis = None if per_share is None else per_share * self._statements.shares[row]
        self._simulation.restate(held, unit_growth, basis)
        if settlement:
            self._book(bar, settlement)
        if self._period.settings.lag > 1:
            self._orders.note_orders_not_due(self._cash)

    def _compare(self, bar: int, worth: float, expected: Valuation) -> float:
        """Hold a statement of this worth against what was expected. Return the growth in units.

        They grow by what the shares that were still to be sold for a withdrawal have gained.
        """
        orders = self._orders
        expected_worth = expected.worth
        unit_growth = 1.0
        if orders.pending.raising:
            leaving = float(np.clip(worth - expected_worth, *orders.gains_on_unsold()))
            unit_growth = worth / (worth - leaving)
            expected_worth *= unit_growth
        if orders.unmade is None:
            self._check_course(bar, worth, expected, expected_worth)
            self.events += orders.unexpected_contracts(expected)
        amount = worth - expected_worth
        large = LARGE * expected_worth
        if abs(amount) > large and abs(amount) > large + orders.timing():  # The first is quicker.
            difference = self._difference(bar, amount, expected_worth)
            self._differences.append(difference)
            detail = f"The holdings are {difference.in_words()}."
            self.events.append(Event(difference.date, "unexpected value", "", detail))
        return unit_growth

    def _difference(self, bar: int, amount: float, expected: float) -> Difference:
        date = self._timeline.dates[bar]
        return Difference(date, amount, amount / expected, self._orders.value_traded())

    def _check_course(
        self, bar: int, worth: float, expected: Valuation, expected_worth: float
    ) -> None:
        """Order the target again if other trades than those listed have left it far behind."""
        expected_weights = expected.values / expected.worth
        for each in self._owed:
            if each.date >= self._timeline.dates[self._orders.since]:  # The step has reinvested it.
                expected_weights[each.column] -= each.amount / expected_worth
        miss = self._statements.values[self._orders.row] - expected_weights * worth
        if not self._orders.is_off_course(miss, worth):
            return
        self._simulation.miss_orders()
        if bar == self._timeline.last:
            distance = np.abs(miss).sum()
            self.notices.append(
                f"The holdings differ from those expected by {distance:,.2f} in all "
                f"({distance / worth:.1%} of the account), so the account goes back to its target."
            )

    def _worth_nothing(self, bar: int) -> InputError:
        timeline = self._timeline
        remedy = f"Check them, and the deposits and withdrawals: {command('journal')}"
        plans = timeline.facts.in_force(WithdrawEntry)
        if plans and any(each.is_planned for each in self._transfers):
            remedy = (
                "If the planned withdrawal is more than is left, take it back, update, and plan a "
                f"smaller one: {command('undo', plans[-1].id)}"
            )
        return InputError(
            f"The holdings of {show(timeline.dates[bar])} are worth nothing, apart from new "
            f"deposits and money that is set aside to be withdrawn. {remedy}"
        )

    def _without_unsold(
        self, bar: int, settlement: Settlement, held: Valuation, expected: Valuation
    ) -> Valuation:
        """Return a statement's positions as the step is to hold them, and note the rest."""
        pending = self._orders.pending
        set_aside = transfers.set_aside(settlement.transfers)
        new = min(max(-settlement.booking, 0.0), set_aside)  # The step is about to sell this.
        old = 0.0
        if pending.raising:
            exposure = expected.values.sum() / expected.worth
            old = unsold.still_unsold(held.values.sum(), held.worth, exposure, set_aside - new)
        has_plan = any(each.is_planned and each.is_booked for each in self._transfers)
        lacks_cash = has_plan and held.cash < 0 and self._period.settings.limits.max_leverage <= 1
        age = bar - self._timeline.opening
        if (old or lacks_cash) and all(order.due <= age for order in pending.orders):
            self._simulation.miss_orders()  # The sales so far have raised too little.
        self._raising = unsold.worth_noting(old + new, held.worth - new)
        return Valuation(*unsold.part_that_stays(*held, old))

    @property
    def _is_opening_sum(self) -> bool:
        """Whether the statement is only the cash that the account was opened with."""
        is_first = self._statements.ids[self._orders.row] == OPENING_ID
        return bool(is_first) and not self._timeline.facts.opening.from_broker

    def _cash_after(self, settlement: Settlement, shown: float) -> float:
        """Return the strategy's cash after the bar's flow, from the cash that the broker shows."""
        if self._is_opening_sum:
            return shown + settlement.booking
        return shown - transfers.set_aside(settlement.transfers)

    def _settle(self, bar: int, owed: list[Owed], expected: Valuation) -> Settlement:
        """Return what the statement shows of the transfers, if these payouts are still owed."""
        if self._is_opening_sum:
            return transfers.on_paper(self._transfers)
        orders = self._orders
        surplus = self._worths[orders.row] + total_owed(owed) - expected.worth
        noise = CASH_NOISE * expected.worth + orders.noise() + max(np.abs(orders.gains_on_unsold()))
        in_shares = 0.0  # Listed orders explain the shares, unless they show other trades.
        if orders.unmade is None:
            cash = self._statements.cash[orders.row] + total_owed(owed)
            in_shares = surplus - (cash - expected.cash)
        date = self._timeline.dates[bar]
        is_accepted = bar in self._timeline.accepted_bars(TRANSFER)
        evidence = Evidence(date, surplus, in_shares, expected.worth, noise, is_accepted)
        return transfers.settled(self._transfers, evidence)

    def _note_payouts(self, bar: int) -> None:
        """Count the bar's payouts on the holdings of the close before as owed."""
        self._simulation.close(bar - 1)
        values = self._simulation.positions().values
        self._owed = self._owed + [
            Owed(self._timeline.dates[bar], column, float(values[column] * share))
            for column, share in self._timeline.listings.payouts[bar]
            if values[column] > 0
        ]

    def _collect(self, bar: int, expected: Valuation) -> None:
        """Keep as owed only the payouts that the statement does not show."""
        claims = self._owed
        surplus = self._worths[self._orders.row] - expected.worth
        noise = min(self._orders.noise(), LARGE * expected.worth)
        received = transfers.unexplained_by(self._transfers, surplus) + total_owed(claims)
        lacking = payouts_lacking([each.amount for each in claims], received, noise)
        owed = [claims[place] for place in lacking]

        def unexplained(guess: list[Owed]) -> float:
            return abs(surplus + total_owed(guess) - self._settle(bar, guess, expected).explained)

        if self._transfers:  # A flow that has not moved would mislead that guess.
            other = min([], claims, key=unexplained)
            if unexplained(other) + noise + HALF_A_CENT < unexplained(owed) / 2:
                owed = other
        self._owed = owed

    def _give_up_overdue(self, bar: int, worth: float) -> float:
        """Stop counting overdue payouts that are small or were given up, and return their sum."""
        timeline = self._timeline
        lost = []
        for each in self._owed:
            date = timeline.dates[bar]
            is_accepted = timeline.bar_of(each.date) in timeline.accepted_bars(OWED)
            if each.is_overdue(date) and (is_accepted or each.amount < CASH_NOISE * worth):
                lost.append(each)
                detail = (
                    f"Its payout of {show(each.date)}, about {each.amount:,.2f}, has not shown in "
                    "the holdings. It no longer counts in the balance."
                )
                asset = str(timeline.assets[each.column])
                self.events.append(Event(date, "payout not received", asset, detail))
        self._owed = [each for each in self._owed if each not in lost]
        return total_owed(lost)
