"""Applies renames, splits and cash-outs to the closes that an account was shown."""

from collections.abc import Hashable
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Flags, Floats
from rck_alloc.data.events import Event
from rck_alloc.data.market import Market
from rck_alloc.data.moves import factor_between, ordinary_factor
from rck_alloc.data.time.as_of import first_bars
from rck_alloc.errors import InputError
from rck_alloc.trading.account.commands import command
from rck_alloc.trading.account.journal.closes import carried_forward
from rck_alloc.trading.account.journal.entries import (
    CashOutEntry,
    CorporateAction,
    RenameEntry,
    SplitEntry,
)
from rck_alloc.trading.account.journal.facts import Facts

SMALLEST_UNRECORDED_SPLIT = 1.4  # A smaller change in a history's level may be a dividend.
SAME_CLOSE = 0.01  # Two names of one asset may differ by this share on a day, as vendors do.
SMALL_SPLIT = 0.2  # A day's move can hide a split whose log ratio is smaller.
SMALLEST_PAYOUT = 0.001  # of the price. A smaller change in a history's level may be rounding.
LARGEST_PAYOUT = 3.0  # A history that is rescaled by more has had a split.
ROUND_RATIO = 0.03  # A split's ratio is within this share of a multiple of one half.


class UnrecordedSplit(NamedTuple):
    """A file has rescaled an asset's history before this bar, as for a split."""

    bar: int
    column: int
    ratio: float


class Payout(NamedTuple):
    """A file has rescaled an asset's history before this bar, as for a dividend or a spin-off."""

    column: int
    share: float  # of the close before


class CashOut(NamedTuple):
    column: int
    last_priced: int  # the last bar before it on which the asset had a price
    bar: int
    gross_return: float


class Listings:
    """An account's assets, each in one column whatever it has been called.

    Attributes:
        assets: Their names on the last date.
        first_names: The names under which they were first seen. A column keeps that for good.
        columns: The place of each asset, by any name that it has had.
        linked: The closes that give the returns, with NaN where there is none.
        closes: What one share was worth at each bar. A gap has the last close before it.
        shares_per_first: How many shares one share of the first date has become, by bar.
        events: One for each action that has taken effect.
        unrecorded_splits: Those that only the prices tell of.
        payouts: By bar, the dividends and spin-offs that the prices tell of.
        reused: The old names that have gone to another asset, each with its first such bar.
    """

    def __init__(self, facts: Facts, dates: pd.DatetimeIndex) -> None:
        known = facts.closes
        self.assets: list[Hashable] = list(known.assets)
        self.first_names = [str(asset) for asset in known.assets]
        self.columns = known.columns
        self.linked = known.linked.copy()
        self.cash_outs: list[CashOut] = []
        self.events: list[Event] = []
        self.unrecorded_splits: list[UnrecordedSplit] = []
        self.payouts: dict[int, list[Payout]] = {}
        self.reused: dict[str, int] = {}
        self._dates = dates
        self._seen = known.seen.copy()
        self._updated_on = known.updated_on

        by_date = attrgetter("date", "id")
        for rename in sorted(facts.in_force(RenameEntry), key=by_date):
            self._rename(rename)
        self.shares_per_first = np.ones(self.linked.shape)
        for split in sorted(facts.in_force(SplitEntry), key=by_date):
            self._split(split)
        self._follow_rescalings()
        self.closes = self._carried_closes(facts.opening.values["delist_after"])
        for cash_out in sorted(facts.in_force(CashOutEntry), key=by_date):
            self._cash_out(cash_out)

    def bar_of(self, date: pd.Timestamp) -> int:
        """Return the first bar at or after a date. After the last date, that is one more."""
        if date in self._dates:
            return self._dates.get_loc(date)
        return int(first_bars(pd.DatetimeIndex([date]), self._dates)[0])

    def _bar_and_column(self, entry: CorporateAction) -> tuple[int, int]:
        """Return where an action takes effect, and note its event if that bar has come."""
        asset = entry.asset
        if asset not in self.columns:
            raise InputError(
                f"Entry {entry.id} names {asset!r}, which the account would no longer know. Take "
                f"that entry back first: {command('undo', entry.id)}"
            )
        bar = self.bar_of(entry.date)
        if bar < len(self._dates):
            self.events.append(Event(self._dates[bar], entry.kind, asset, f"{entry.summary}."))
        return bar, self.columns[asset]

    def _rename(self, entry: RenameEntry) -> None:
        bar, column = self._bar_and_column(entry)
        new_name = entry.new_name
        other = self.columns.get(str(new_name), column)
        if bar < len(self._dates):
            self.assets[column] = new_name
        self.columns[str(new_name)] = column
        if other != column:
            self._leave_out_reuse(entry, column, other, bar)
            self._continue_with(column, other, bar)
            self._merge_column(other, into=column)

    def _leave_out_reuse(self, entry: RenameEntry, old: int, new: int, bar: int) -> None:
        """Drop the closes that the old name has for another asset, once the new name is in use."""
        seen = self._seen
        if not is_reused(seen[:, old], seen[:, new]):
            return
        rows = np.arange(len(seen))
        is_taken_over = np.maximum.accumulate((seen[:, new] > 0) & (rows >= bar))
        last_alike = rows[_are_alike(seen[:, old], seen[:, new])].max(initial=-1)
        is_other = is_taken_over & (rows > last_alike) & ~np.isnan(seen[:, old])
        if is_other.any():
            name = entry.asset
            self.reused[name] = first = int(is_other.argmax())
            detail = (
                f"Its closes from now on are not those of {entry.new_name}, which once "
                "had this name, so they are left out. To hold this asset, give it another name."
            )
            self.events.append(Event(self._dates[first], "ticker reused", name, detail))
            self.linked[is_other, old] = seen[is_other, old] = np.nan

    def _continue_with(self, old: int, new: int, bar: int) -> None:
        """Take the closes of the column `new` from `bar` on, and wherever `old` has stopped."""
        linked = self.linked
        has_old = linked[:, old] > 0
        has_new = linked[:, new] > 0
        shared_rows = np.flatnonzero(has_old & has_new)
        earlier_rows = shared_rows[shared_rows < bar]
        rows = earlier_rows[-5:] if len(earlier_rows) else shared_rows[:1]
        link = 1.0
        if len(rows):
            link = float(np.median(linked[rows, old] / linked[rows, new]))
        elif has_old.any() and has_new.any():
            last_old = np.flatnonzero(has_old)[-1]
            link = self._level(has_new.argmax(), new) / self._level(last_old, old)
        is_gap = ~has_old & np.maximum.accumulate(has_old)
        is_taken = ~np.isnan(linked[:, new]) & (is_gap | (np.arange(len(linked)) >= bar))
        linked[is_taken, old] = linked[is_taken, new] * link
        self._seen[is_taken, old] = self._seen[is_taken, new]

    def _merge_column(self, column: int, into: int) -> None:
        """Drop a column, and let its names stand for another."""
        self.linked = np.delete(self.linked, column, axis=1)
        self._seen = np.delete(self._seen, column, axis=1)
        del self.assets[column], self.first_names[column]
        for name, place in self.columns.items():
            place = into if place == column else place
            self.columns[name] = place - 1 if place > column else place

    def _level(self, row: np.intp, column: int) -> float:
        """Return the level of the file that brought a close, over that of the linked closes."""
        return self._seen[row, column] / self.linked[row, column]

    def _split(self, entry: SplitEntry) -> None:
        """Make the returns pass smoothly over a split, and the closes as seen jump at it."""
        bar, column = self._bar_and_column(entry)
        ratio = entry.ratio
        self.shares_per_first[bar:, column] *= ratio
        rows = np.flatnonzero(self.linked[:, column] > 0)
        if not (rows < bar).any() or not (rows >= bar).any():
            return
        before = rows[rows < bar][-1]
        after = rows[rows >= bar][0]
        earlier_rows = rows[(rows < bar) & (self._updated_on[rows] < self._updated_on[after])]

        def shows_split(change: float) -> bool:
            return abs(np.log(change * ratio)) < abs(np.log(change))

        def is_rescaled_since(row: np.intp) -> bool:
            return shows_split(self._level(after, column) / self._level(row, column))

        is_adjusted = len(earlier_rows) > 0 and is_rescaled_since(earlier_rows[-1])
        # The day's own move can hide a small split, but then no file has been adjusted for it.
        may_be_hidden = len(earlier_rows) > 0 and abs(np.log(ratio)) < SMALL_SPLIT
        move = self.linked[after, column] / self.linked[before, column]
        if not is_adjusted and (may_be_hidden or shows_split(move)):
            self.linked[after:, column] *= ratio
        elif not is_rescaled_since(before):  # The days that were caught up on came adjusted.
            first_caught_up = earlier_rows[-1] + 1 if len(earlier_rows) else 0
            self._seen[first_caught_up:after, column] *= ratio

    def _follow_rescalings(self) -> None:
        """Count each rescaling of a history as a split if its ratio is round, or as a payout."""
        with np.errstate(invalid="ignore"):
            levels = carried_forward(self.linked / self._seen / self.shares_per_first)
        changes = levels[1:] / levels[:-1]
        is_rescaled = (changes > 1 + SMALLEST_PAYOUT) | (changes < 1 / SMALLEST_UNRECORDED_SPLIT)
        for row, column in np.argwhere(is_rescaled).tolist():
            change = float(changes[row, column])
            if ratio := _split_ratio(change):
                self.shares_per_first[row + 1 :, column] *= ratio
                self.unrecorded_splits.append(UnrecordedSplit(row + 1, column, ratio))
            else:
                self.payouts.setdefault(row + 1, []).append(Payout(column, 1 - 1 / change))

    def _carried_closes(self, delist_after: int) -> Floats:
        """Return the closes as seen, with the last one carried over gaps and through splits.

        As in the market, a close of 0 is a gap at first, and counts only once the gap is long.
        """
        has_price = self._seen > 0
        if has_price.all():
            return self._seen.copy()
        unsplit = np.where(has_price, self._seen * self.shares_per_first, np.nan)
        closes = np.where(has_price, self._seen, carried_forward(unsplit) / self.shares_per_first)
        rows = np.arange(len(closes))[:, None]
        last_priced = np.maximum.accumulate(np.where(has_price, rows, -1))
        is_worthless = (carried_forward(self._seen) == 0) & (rows - last_priced > delist_after)
        return np.where(is_worthless, 0.0, np.nan_to_num(closes))

    def _cash_out(self, entry: CashOutEntry) -> None:
        bar, column = self._bar_and_column(entry)
        priced_rows = np.flatnonzero(self.linked[:bar, column] > 0)
        if bar == len(self._dates) or not len(priced_rows):
            return
        last_priced = int(priced_rows[-1])
        price = entry.price
        splits = self.shares_per_first[last_priced : bar + 1, column]
        carried = self.closes[last_priced, column] * (splits[0] / splits)
        gross_return = price / carried[-1]
        self.cash_outs.append(CashOut(column, last_priced, bar, gross_return))
        self.linked[last_priced + 1 :, column] = np.nan
        self.closes[last_priced:bar, column] = carried[:-1]
        self.closes[bar:, column] = price

    def leave_unscaled(self, is_future: Flags) -> None:
        """Take no rescaling of these assets for a split or a payout: it is a contract's roll."""
        for bar, column, ratio in self.unrecorded_splits:
            if is_future[column]:
                self.shares_per_first[bar:, column] /= ratio
        self.unrecorded_splits = [
            each for each in self.unrecorded_splits if not is_future[each.column]
        ]
        for payouts in self.payouts.values():
            payouts[:] = [each for each in payouts if not is_future[each.column]]

    def latest_levels(self, stop: int | None = None) -> Floats:
        """Return, by asset, what turns the linked closes into the last one seen before `stop`."""
        has_price = self.linked[:stop] > 0
        last_rows = len(has_price) - 1 - has_price[::-1].argmax(axis=0)
        cells = last_rows, np.arange(len(last_rows))
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(self._seen[cells] / self.linked[cells], nan=1.0)


def _split_ratio(change: float) -> float | None:
    """Return the split for which a history's level would change so, or None for a payout."""
    size = max(change, 1 / change)
    ratio = round(2 * size) / 2
    if change < 1:
        return 1 / ratio
    is_round = size > SMALLEST_UNRECORDED_SPLIT and abs(size / ratio - 1) < ROUND_RATIO
    return ratio if is_round or size > LARGEST_PAYOUT else None


def _are_alike(old: Floats, new: Floats) -> Flags:
    """Return, by date, whether two names have the same close."""
    return np.abs(old - new) <= SAME_CLOSE * new


def is_reused(old: Floats, new: Floats) -> bool:
    """Return whether an asset's old name has gone to another, from the closes under both names."""
    old_rows = np.flatnonzero(old > 0)
    new_rows = np.flatnonzero(new[: old_rows.max(initial=-1) + 1] > 0)
    if not len(new_rows):
        return False
    row = new_rows[-1]
    if old[row] > 0:
        return not _are_alike(old, new)[row]
    next_close = old[old_rows[old_rows > row][0]]
    return bool(factor_between(next_close, new[row]) > ordinary_factor(new[: row + 1]))


def with_cash_outs(market: Market, cash_outs: list[CashOut]) -> Market:
    """Return the market with these assets turned into cash at their own dates and prices."""
    events = list(market.events)
    for column, last_priced, bar, gross_return in cash_outs:
        market.gross_returns[last_priced + 1 :, column] = 1.0
        market.gross_returns[bar, column] = gross_return
        market.retired[last_priced + 1 :, column] = False
        market.retired[bar, column] = True
        market.prices[bar:, column] = np.nan
        market.age[bar:, column] = -1
        name = str(market.assets[column])
        since = market.dates[last_priced]
        events = [event for event in events if event.asset != name or event.date <= since]
    return replace(market, events=tuple(events))


def with_halts(market: Market, halts: list[tuple[int, int]], linked: Floats) -> Market:
    """Return the market for an account that still holds these assets, each a bar and a column.

    The market takes a long gap for a delisting. A holding keeps its last price instead.
    """
    gross_returns = market.gross_returns.copy()
    retired = market.retired.copy()
    halted = set()
    for bar, column in halts:
        gross_returns[bar, column] = 1.0
        retired[bar, column] = False
        halted.add((market.dates[bar], "delisted", str(market.assets[column])))
        rows = np.flatnonzero(linked[:, column] > 0)
        if rows[-1] > bar:
            resumed = rows[rows > bar][0]
            last_priced = rows[rows < bar][-1]
            gross_returns[resumed, column] = linked[resumed, column] / linked[last_priced, column]
    detail = "It has no price, but is still held. It counts at its last close."
    events = tuple(
        Event(event.date, "halted", event.asset, detail) if event[:3] in halted else event
        for event in market.events
    )
    return replace(market, gross_returns=gross_returns, retired=retired, events=events)
