"""The facts laid out by bar, which is all that a replay reads. Their order of telling is gone."""

import copy
from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Flags, Floats, Ints
from rck_alloc.data.exchange import Exchange
from rck_alloc.data.holdings import ForeignCash
from rck_alloc.data.market import Market
from rck_alloc.data.time.as_of import first_bars
from rck_alloc.engine.costs.by_bar import bar_costs
from rck_alloc.engine.costs.model import BarCosts, at_bar
from rck_alloc.engine.schedule import is_due, is_watched
from rck_alloc.engine.settings import exchange_of, multipliers
from rck_alloc.engine.strategy import quoted_market_of, rates_of
from rck_alloc.extension.registry import ALLOCATOR
from rck_alloc.trading.account.guesses import SAME_DIFFERENCE
from rck_alloc.trading.account.journal.entries import (
    AcceptEntry,
    FlowEntry,
    SplitEntry,
    WithdrawEntry,
    undone_ids,
)
from rck_alloc.trading.account.journal.facts import Facts
from rck_alloc.trading.account.journal.settings_periods import SettingsPeriod, periods_of
from rck_alloc.trading.account.journal.statements import ToldStatements
from rck_alloc.trading.account.replay.corporate_actions import Listings, with_cash_outs, with_halts
from rck_alloc.trading.account.replay.statements import on_bars, outliers_among
from rck_alloc.trading.conversions import Desk
from rck_alloc.trading.gains import basis_by_asset
from rck_alloc.trading.order_inputs import quotes_in
from rck_alloc.trading.share_orders import Quotes, units_of


class Timeline:
    """An account's bars, from the history before its opening to its last date.

    Attributes:
        opening, last: The bars of the first and the last date of the account.
        periods: The settings over time.
        multipliers: By asset, that of a futures contract, and otherwise 0.
        rates: By bar and asset, what a unit of its closes is worth. With no `currency`, it has one
            column of ones.
        closes: Those of the `listings`, at these rates.
        share_values: By bar and asset, what a share or a whole contract is worth.
        flows: By bar, the money that came (positive) or went.
        withdrawals: By bar, the part of that which went, as a negative sum.
        plans: By bar, the money that was planned to be withdrawn.
        statements: Those that count. The first is at the opening, unless the account's early
            record was carried over from format 1.
        outliers: The statements that are left out until they are corrected or accepted.
        is_real: False for a run on paper beside the account, in which money may run out.
    """

    def __init__(self, facts: Facts) -> None:
        self.facts = facts
        self.is_real = True
        self.dates = pd.DatetimeIndex(facts.closes.dates, name="Date")
        self.opening: int = self.dates.get_loc(facts.opening.date)
        self.last = len(self.dates) - 1
        self.listings = Listings(facts, self.dates)
        self.assets = pd.Index(self.listings.assets)
        self.periods = self._periods()
        self.multipliers = multipliers(self.periods[0].settings, self.assets)
        linked = pd.DataFrame(self.listings.linked, self.dates, self.assets, copy=False)
        self._conversion = rates_of(linked, self.periods[0].settings)
        self.rates = self._conversion[0] if self._conversion else np.ones((len(self.dates), 1))
        self.closes = (
            self.listings.closes * self.rates if self._conversion else self.listings.closes
        )
        self.share_values = self.closes
        if self.multipliers.any():
            self.listings.leave_unscaled(self.multipliers > 0)
            self.share_values = self.closes * units_of(self.multipliers)
        flows = facts.flows()
        self.flows = self._sums(flows)
        self.withdrawals = self._sums([each for each in flows if each.amount < 0])
        self.plans = self._sums(facts.in_force(WithdrawEntry))
        self._accepted = [
            (self.bar_of(date), kind, amount)
            for entry in facts.in_force(AcceptEntry)
            for date, kind, amount in entry.questions
        ]
        undone = undone_ids(facts.entries)
        changes: list[FlowEntry | SplitEntry] = [*flows, *facts.in_force(SplitEntry)]
        told = on_bars(
            self._at_latest_rates(facts.statements, undone),
            undone,
            self.dates,
            self.listings,
            self.closes,
            changes,
            self.multipliers,
        )
        self.outliers = [
            outlier
            for outlier in outliers_among(told, self.listings, self.share_values, self.flows)
            if not self.is_accepted(outlier.bar, outlier.amount)
        ]
        self.statements = told.only(~np.isin(told.ids, [each.id for each in self.outliers]))
        self._markets: dict[SettingsPeriod, Market] = {}
        self._quotes: dict[SettingsPeriod, Quotes] = {}
        self._bar_costs: dict[SettingsPeriod, BarCosts] = {}

    def bar_of(self, date: pd.Timestamp) -> int:
        """Return the first bar at or after a date. After the last date, that is `last + 1`."""
        return self.listings.bar_of(date)

    @cached_property
    def exchange(self) -> Exchange | None:
        """The way into the account's currency, with each asset under every name that it has had."""
        stored = self.facts.closes.exchange
        exchange = exchange_of(self.periods[0].settings, Exchange(**stored) if stored else None)
        if exchange is None:
            return None
        by_name = {name: self.assets[place] for name, place in self.listings.columns.items()}
        names: dict[Hashable, str] = {
            name: exchange.of_closes(asset) for name, asset in by_name.items()
        }
        return replace(exchange, currencies={**names, **exchange.currencies})

    def _foreign_rates(self, currency: str, bars: Ints) -> Floats | None:
        """Return a currency's rates at these bars, if the account keeps them for all its dates."""
        if self._conversion is None or self.exchange is None:
            return None
        is_needed = np.isin(np.arange(len(self.dates)), bars)
        return self.exchange.by_bar(currency, self.dates, is_needed).values[bars]

    def _at_latest_rates(self, told: ToldStatements, undone: set[int]) -> ToldStatements:
        """Return the statements with their foreign cash at the rates as they are now known."""
        cash = told.cash.copy() if told.foreign_cash else told.cash
        stands = ~np.isin(told.ids, list(undone)) & (told.dates <= self.dates.values[-1])
        for currency in {each for sums in told.foreign_cash.values() for each in sums}:
            own = [told.foreign_cash.get(each, {}).get(currency, (0.0, 0.0)) for each in told.ids]
            amounts, told_rates = np.transpose(own)
            rows = np.flatnonzero(stands & (amounts != 0))
            bars = np.searchsorted(self.dates.values, told.dates[rows], "right") - 1
            rates = self._foreign_rates(currency, bars)
            if rates is not None:
                cash[rows] += amounts[rows] * (rates - told_rates[rows])
        return told._replace(cash=cash)

    def foreign_cash(self, row: int) -> ForeignCash:
        """Return the cash in other currencies that one statement shows."""
        return self.facts.statements.foreign_cash.get(int(self.statements.ids[row]), {})

    def exchange_gain(self, row: int) -> float:
        """Return what the foreign cash of the statement before this one has gained since."""
        gain = 0.0
        for currency, (amount, told_rate) in self.foreign_cash(row - 1).items() if row else ():
            rates = self._foreign_rates(currency, self.statements.bars[row - 1 : row + 1])
            if rates is None:  # Only the statements have them.
                rates = np.array(
                    [told_rate, self.foreign_cash(row).get(currency, (0, told_rate))[1]]
                )
            gain += amount * float(rates[1] - rates[0])
        return gain

    def desk(self, bar: int, row: int | None) -> Desk | None:
        """Return the rates of the last bar, with the cash of its statement, if it has one."""
        if self.exchange is None or bar != self.last:
            return None
        return Desk(self.exchange, self.dates, {} if row is None else self.foreign_cash(row))

    def statement_bar_from(self, bar: int) -> int | None:
        """Return the bar of the first statement at or after this one, if there is any."""
        later = self.statements.bars[self.statements.bars >= bar]
        return int(later[0]) if len(later) else None

    def closes_by_name(self, date: pd.Timestamp) -> pd.DataFrame:
        """Return the closes up to a date, on its level, under each name that an asset has had."""
        listings = self.listings
        stop = self.dates.searchsorted(date, "right")
        closes = listings.linked[:stop] * listings.latest_levels(stop)
        places = list(listings.columns.values())
        return pd.DataFrame(closes[:, places], self.dates[:stop], list(listings.columns))

    def recorded_splits(self) -> list[tuple[str, pd.Timestamp]]:
        """Return the date of each recorded split, with each name that its asset has had."""
        columns = self.listings.columns
        return [
            (name, entry.date)
            for entry in self.facts.in_force(SplitEntry)
            for name, column in columns.items()
            if column == columns[entry.asset]
        ]

    def _periods(self) -> list[SettingsPeriod]:
        facts = self.facts
        assets = self.listings.assets
        columns = self.listings.columns.items()
        return periods_of(
            facts.changes,
            self.dates,
            about=facts.opening.strategy,
            names={name: assets[place] for name, place in columns if name != str(assets[place])},
            has_own_allocator=ALLOCATOR in facts.code.hashes,
        )

    def _sums(self, entries: list[FlowEntry] | list[WithdrawEntry]) -> Floats:
        """Return the entries' amounts by bar. Those after the last date have not happened yet."""
        sums = np.zeros(len(self.dates) + 1)
        if entries:
            bars = first_bars(pd.DatetimeIndex([entry.date for entry in entries]), self.dates)
            np.add.at(sums, bars, [entry.amount for entry in entries])
        return sums[:-1].round(8)  # A flow and its negative must leave nothing.

    def is_accepted(self, bar: int, amount: float) -> bool:
        """Return whether the user has accepted a difference of about this size at this bar."""
        return any(
            own_bar == bar and abs(accepted - amount) <= SAME_DIFFERENCE * abs(amount)
            for own_bar, _, accepted in self._accepted
        )

    def accepted_bars(self, kind: str) -> set[int]:
        """Return the bars at which the user has accepted a question of this kind."""
        return {bar for bar, own_kind, _ in self._accepted if own_kind == kind}

    def periods_from(self, first: int) -> list[tuple[SettingsPeriod, slice]]:
        """Return each period that has bars from `first` on, with those bars."""
        stops = [period.start for period in self.periods[1:]] + [self.last + 1]
        return [
            (period, slice(max(period.start, first), stop))
            for period, stop in zip(self.periods, stops, strict=True)
            if max(period.start, first) < stop
        ]

    def period_at(self, bar: int) -> SettingsPeriod:
        return next(
            period for period in reversed(self.periods) if period.start <= max(bar, self.opening)
        )

    @cached_property
    def due(self) -> Flags:
        """Whether the allocator is asked, by bar."""
        due = np.zeros(len(self.dates), bool)
        for period, bars in self.periods_from(self.opening):
            due[bars] = is_due(self.dates, period.settings, self.opening)[bars]
        for first_date, date_taken in self.facts.postponed:
            taken = self.bar_of(date_taken)
            due[self.bar_of(first_date) : taken] = False
            due[taken : taken + 1] = True
        due[[period.start for period, _ in self.periods_from(self.opening) if period.decides]] = (
            True
        )
        return due

    @cached_property
    def watched(self) -> Flags:
        """Whether `watch` lets the guard act, by bar. Without the guard, that is every bar."""
        watched = np.ones(len(self.dates), bool)
        for period, bars in self.periods_from(self.opening):
            if period.settings.guard and period.settings.watch != 1:
                watched[bars] = is_watched(self.dates, period.settings, self.opening)[bars]
        return watched

    def market(self, period: SettingsPeriod) -> Market:
        """Return the market as the allocator sees it."""
        if period not in self._markets:
            listings = self.listings
            prices = pd.DataFrame(listings.linked, self.dates, self.assets, copy=False)
            market = with_cash_outs(quoted_market_of(prices, period.settings), listings.cash_outs)
            self._hide_late_histories(market)
            latest = market.prices * listings.latest_levels()
            market = replace(market, prices=latest, share_prices=listings.closes)
            self._markets[period] = (
                market.converted(*self._conversion) if self._conversion else market
            )
        return self._markets[period]

    def quotes(self, period: SettingsPeriod, bar: int) -> Quotes:
        """Return what orders are sized with at a bar. An asset with no close has a price of 1."""
        if period not in self._quotes:
            self._quotes[period] = quotes_in(self.market(period), period.settings, period.lot_size)
            self._bar_costs[period] = bar_costs(period.settings, self.market(period))
        closes = self.share_values[bar]
        prices = np.where(closes > 0, closes, 1.0)
        quotes = self._quotes[period]
        costs = at_bar(quotes.costs, self._bar_costs[period], bar)
        return replace(
            quotes, prices=prices, tradable=self.market(period).tradable[bar], costs=costs
        )

    def basis(self, row: int) -> Floats | None:
        """Return what a share of each asset has cost, as far as one statement says."""
        stated = self.facts.statements.basis_of(self.statements.ids[row])
        columns = self.listings.columns
        by_name = {str(self.assets[columns[n]]): cost for n, cost in stated.items() if n in columns}
        return basis_by_asset(by_name, self.assets, self.multipliers)

    def _hide_late_histories(self, market: Market) -> None:
        """Make each asset as young as the account then knew it to be."""
        for asset, told, first_known in self.facts.closes.late_histories:
            if asset in self.listings.first_names:
                bars = np.arange(self.bar_of(told))
                first = len(bars) if first_known is None else self.bar_of(first_known)
                ages = market.age[: len(bars), self.listings.columns[asset]]
                np.minimum(ages, (bars - first).clip(-1), out=ages)

    def held_market(self, period: SettingsPeriod) -> Market:
        """Return the market as it moves the holdings. An asset that is still held is not sold."""
        market = self.market(period)
        paid_out = {(each.bar, each.column) for each in self.listings.cash_outs}
        halts = [
            (bar, column)
            for bar, column in np.argwhere(market.retired).tolist()
            if (bar, column) not in paid_out and self._is_still_held(bar, column)
        ]
        return with_halts(market, halts, self.listings.linked * self.rates) if halts else market

    def _is_still_held(self, bar: int, column: int) -> bool:
        """Return whether a statement holds an asset that has no price at this bar."""
        bars = self.statements.bars
        after = int(np.searchsorted(bars, bar))
        last_priced = np.flatnonzero(self.listings.linked[:bar, column] > 0)[-1]
        is_in_gap = after > 0 and bars[after - 1] > last_priced
        shares = self.statements.shares[after - 1 if is_in_gap else after : after + 1, column]
        has_value = self.listings.closes[bar, column] > 0
        return bool(bar > self.opening and has_value and shares.any())

    def on_paper(self, **changes: Any) -> "Timeline":
        """Return the same account with no statement after its opening day.

        `changes` replace settings in all its periods.
        """
        paper = copy.copy(self)
        paper.is_real = False
        paper.statements = self.statements.only(self.statements.bars == self.opening)
        paper.periods = [
            replace(period, values={**period.values, **changes}) for period in self.periods
        ]
        return paper
