"""Puts each statement on its bar, and finds those that their neighbours contradict."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Flags, Floats, Ints
from rck_alloc.data.time.dates import show
from rck_alloc.errors import InputError
from rck_alloc.trading.account import guesses
from rck_alloc.trading.account.commands import command
from rck_alloc.trading.account.journal.entries import FlowEntry, SplitEntry
from rck_alloc.trading.account.journal.statements import ToldStatements, by_column
from rck_alloc.trading.account.replay.corporate_actions import Listings
from rck_alloc.trading.share_orders import units_of


class Statements(NamedTuple):
    """At most one statement for each bar, oldest first."""

    ids: Ints
    bars: Ints
    shares: Floats  # statements by assets
    values: Floats  # of those shares, at the bar's closes
    cash: Floats

    def only(self, rows: Flags | Ints | slice) -> "Statements":
        columns: list[np.ndarray] = [column[rows] for column in self]
        return Statements(*columns)


class Outlier(NamedTuple):
    """A statement that both its neighbours contradict."""

    id: int
    bar: int
    amount: float  # by how much it is worth more than they allow
    column: int | None  # of the asset that is furthest out, or None for the cash


def on_bars(
    told: ToldStatements,
    undone: set[int],
    dates: pd.DatetimeIndex,
    listings: Listings,
    all_closes: Floats,
    changes: list[FlowEntry | SplitEntry],
    multipliers: Floats,
) -> Statements:
    """Return the latest statement of each bar. One from a closed day shows the close before it."""
    rows = np.flatnonzero(~np.isin(told.ids, list(undone)) & (told.dates <= dates.values[-1]))
    rows = rows[np.lexsort((told.ids[rows], told.dates[rows]))]
    bars = np.searchsorted(dates.values, told.dates[rows], "right") - 1
    is_latest = np.diff(bars, append=len(dates)) > 0
    _refuse_unpriced(told, rows[is_latest], bars[is_latest], listings)
    _refuse_reused(told, rows[is_latest], bars[is_latest], listings)
    closes = all_closes[bars]
    shares = by_column(told.shares[rows], told.names, listings.columns, closes.shape[1])
    shares[closes == 0] = 0.0  # Worthless shares cannot be traded, and count for nothing.
    statements = Statements(told.ids[rows], bars, shares, shares * closes, told.cash[rows])
    for row in np.flatnonzero(told.dates[rows] > dates.values[bars]).tolist():
        so_far = [each for each in changes if each.date <= told.dates[rows[row]]]
        _take_back_to_close(statements, row, so_far, dates, listings, closes[row])
    if multipliers.any():  # From here on, a contract counts as if it had been paid for.
        statements.values[:] *= units_of(multipliers)
        statements.cash[:] -= statements.values[:, multipliers > 0].sum(axis=1)
    return statements.only(is_latest)


def _take_back_to_close(
    statements: Statements,
    row: int,
    changes: list[FlowEntry | SplitEntry],
    dates: pd.DatetimeIndex,
    listings: Listings,
    closes: Floats,
) -> None:
    """Take the flows and splits since the close out of a closed day's statement.

    They take effect at the next bar, and would otherwise count twice.
    """
    bar = statements.bars[row]
    shares = statements.shares[row]
    for entry in changes:
        if isinstance(entry, SplitEntry) and entry.date > dates[bar]:
            shares[listings.columns[entry.asset]] /= entry.ratio
    statements.values[row] = shares * closes

    def flows_after(earlier_bar: int) -> float:
        flows = [each for each in changes if isinstance(each, FlowEntry)]
        return sum(each.amount for each in flows if each.date > dates[earlier_bar])

    flow = flows_after(bar)
    unexplained = 0.0  # if the statement shows that flow
    if row:
        earlier_bar = statements.bars[row - 1]
        splits = listings.shares_per_first[bar] / listings.shares_per_first[earlier_bar]
        bought = (shares - statements.shares[row - 1] * splits) @ closes
        unexplained = bought + statements.cash[row] - statements.cash[row - 1]
        unexplained -= flows_after(earlier_bar)
    if not guesses.is_about(flow, -unexplained):
        statements.cash[row] -= flow


def _refuse_reused(told: ToldStatements, rows: Ints, bars: Ints, listings: Listings) -> None:
    """Raise InputError if a statement holds a name that two assets have had."""
    for name in listings.reused.keys() & told.names:
        is_held = told.shares[rows, told.names.index(name)] != 0
        for row in rows[is_held & (bars >= listings.reused[name])]:
            asset = listings.assets[listings.columns[name]]
            raise InputError(
                f"{name!r} is held on {show(pd.Timestamp(told.dates[row]))}, but it is both the "
                f"old name of {asset} and that of another asset. If you hold {asset}, call it so. "
                "If you hold the other, give it a new name in the prices and the holdings. If "
                f"those are in the journal already: {command('undo', told.ids[row])}"
            )


def _refuse_unpriced(told: ToldStatements, rows: Ints, bars: Ints, listings: Listings) -> None:
    """Raise InputError if a statement holds an asset before the account has any price for it."""
    has_price = listings.linked > 0
    first_priced = np.where(has_price.any(axis=0), has_price.argmax(axis=0), np.inf)
    for place, name in enumerate(told.names):
        first = first_priced[listings.columns[name]] if name in listings.columns else np.inf
        for row in rows[(told.shares[rows, place] != 0) & (bars < first)]:
            raise InputError(
                f"{name!r} is held on {show(pd.Timestamp(told.dates[row]))}, but has no price by "
                "then. Add its prices. If those holdings are in the journal already, take them "
                f"back first: {command('undo', told.ids[row])}"
            )


def outliers_among(
    statements: Statements, listings: Listings, share_values: Floats, flows: Floats
) -> list[Outlier]:
    """Return the statements with a jump in value that the next one takes back, as a typo has."""
    bars = statements.bars
    closes = share_values[bars]
    splits = listings.shares_per_first[bars]
    unsplit = statements.shares / splits
    unsplit_closes = closes * splits
    cash = statements.cash
    jumps = (np.diff(unsplit, axis=0) * unsplit_closes[1:]).sum(axis=1) + np.diff(cash)
    worth = statements.values.sum(axis=1) + cash
    is_taken_back = guesses.is_taken_back(jumps[:-1], jumps[1:], worth[:-2])

    outliers: list[Outlier] = []
    for row in np.flatnonzero(is_taken_back) + 1:
        jump = jumps[row - 1]
        moved = np.abs(flows[bars[row - 1] + 1 : bars[row + 1] + 1]).sum()
        follows_outlier = bool(outliers) and outliers[-1].bar == bars[row - 1]
        before, own, after = (
            np.append(unsplit[each] * unsplit_closes[row], cash[each])
            for each in (row - 1, row, row + 1)
        )
        excess = own - own.clip(np.minimum(before, after), np.maximum(before, after))
        if guesses.is_typo(jump, excess, moved) and not follows_outlier:
            furthest = int(np.abs(excess).argmax())
            column = furthest if furthest < closes.shape[1] else None
            outliers.append(Outlier(int(statements.ids[row]), int(bars[row]), jump, column))
    return outliers
