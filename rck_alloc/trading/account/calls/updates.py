"""Opens an account, and brings it up to date: the entries that one such call makes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.by_asset import ByAsset
from rck_alloc.data.holdings import notices_in, read_holdings
from rck_alloc.data.market_data import MarketData
from rck_alloc.data.reader.numbers import one_currency
from rck_alloc.data.tables.universe import members
from rck_alloc.data.time.dates import on_clock_of, show, up_to
from rck_alloc.engine.costs.by_bar import RECENT_BARS
from rck_alloc.engine.eligibility import rows_needed
from rck_alloc.engine.results.diagnostics import bar_length_notices
from rck_alloc.engine.schedule import check_history, is_due
from rck_alloc.engine.settings import Settings
from rck_alloc.engine.strategy import Strategy
from rck_alloc.errors import InputError
from rck_alloc.trading.account.calls import revisions
from rck_alloc.trading.account.calls.changes import renewal_entry
from rck_alloc.trading.account.calls.imported_flows import flows_entry, is_table
from rck_alloc.trading.account.calls.late_flows import with_flow
from rck_alloc.trading.account.calls.readings import Readings
from rck_alloc.trading.account.calls.renewals import completed_renewals
from rck_alloc.trading.account.calls.single_entries import holdings_entry
from rck_alloc.trading.account.commands import command
from rck_alloc.trading.account.journal.entries import (
    CashOutEntry,
    CodeEntry,
    Entry,
    HoldingsEntry,
    OpenEntry,
    Postponed,
    PricesEntry,
    RenameEntry,
    SourceEntry,
)
from rck_alloc.trading.account.journal.settings_periods import opening_facts
from rck_alloc.trading.account.journal.statements import by_column
from rck_alloc.trading.account.parts import (
    code_facts,
    edited_parts,
    part_names,
    source_hashes,
    strategy_of,
)
from rck_alloc.trading.account.replay.carried_over import carried_date
from rck_alloc.trading.account.replay.corporate_actions import is_reused
from rck_alloc.trading.account.replay.timeline import Timeline
from rck_alloc.trading.account.state import AccountState, Written, first_written
from rck_alloc.trading.order_inputs import (
    closes_of,
    positions_in,
    quotes_in,
    refuse_faults,
    refuse_unfit,
)
from rck_alloc.trading.stated_prices import basis_in

RATES_KEPT = 10  # of those by which a download was converted, for the orders' quoted prices
LEAST_HISTORY = 2520  # bars before the opening that are kept, in case the window is made longer


class Update(NamedTuple):
    """The arguments of `Account.update`, and where the command found the prices."""

    data: MarketData
    holdings: object
    cash: float | None
    flow: Any  # one sum, or a table of them
    renewals: Mapping[str, Any]  # those that were given
    source: Mapping[str, Any] | None
    readings: Readings


def opened(
    strategy: Strategy,
    data: MarketData,
    holdings: object,
    cash: float | None,
    lot_size: ByAsset,
    source: Mapping[str, Any] | None,
    readings: Readings,
) -> Written:
    """Return a new account after its first decision."""
    settings = strategy.settings
    refuse_unfit(data, settings)
    has_positions = cash is not None or holdings is not None
    if not has_positions and settings.capital is None:
        raise InputError(
            "The account needs money to open with. Give the opening cash (cash=, --cash), the "
            "holdings (holdings=, --holdings) or both."
        )
    if has_positions and settings.capital is not None:
        raise InputError(
            "capital is another way to give the opening cash. With cash or holdings, leave it out."
        )
    prices = up_to(data.prices, settings.end)
    market = strategy.market(data.prices)
    date = market.dates[-1]
    check_history(market, settings, strategy.name)
    if settings.start is not None and on_clock_of(market.dates, settings.start) > date:
        raise InputError(
            f"An account opens on the last date of its prices, {show(date)}, and start is later. "
            "Leave out start."
        )
    holdings = read_holdings(holdings, settings.ignore)
    stated = closes_of(data, settings)
    opening_cash = settings.capital or cash
    held, foreign_cash = positions_in(market, settings, holdings, opening_cash, stated.exchange)
    shares = {str(asset): count for asset, count in zip(market.assets, held.shares, strict=True)}

    volumes = settings.volumes
    if isinstance(volumes, pd.DataFrame):  # Later rows come with the updates.
        volumes = up_to(volumes, settings.end or volumes.index[-1]).iloc[-2 * RECENT_BARS :]
    strategy = strategy.with_settings(start=None, end=None, volumes=volumes)
    quotes = quotes_in(market, settings, lot_size)
    worth = quotes.worth(held)
    opening = OpenEntry(
        date=date,
        summary=f"Opened with {worth:,.2f}, to run {strategy.name}",
        **opening_facts(strategy.heading(), lot_size),
        code=code_facts(strategy, source_hashes(strategy)),
        shares={asset: count for asset, count in shares.items() if count},
        cash=quotes.brokers_cash(held),
        foreign_cash=foreign_cash or None,
        basis=basis_in(holdings, stated),
        from_broker=holdings is not None,
    )
    history = prices.iloc[_first_row_kept(settings, prices.index) :]
    closes = _with_origin(revisions.prices_entry(history, data.about), data, settings, date, date)
    entries = [opening, closes, *([SourceEntry(date=date, **source)] if source else [])]
    entries += readings.entries(date)
    notices = bar_length_notices(market.dates, settings, strategy.unstated)
    notices += notices_in(holdings)
    if len(prices) < len(data.prices):
        last_date = show(data.prices.index[-1])
        notices.append(
            f"The account opens on {show(date)}, because you set end (--end). The prices go on to "
            f"{last_date}, and an update catches up on them."
        )
    written = first_written(entries, notices)
    credit = max(settings.limits.max_leverage - 1, 0.0) * worth
    refuse_faults(written.outcome.answer.orders(), data, settings, holdings, held, credit)
    return written


def _first_row_kept(settings: Settings, dates: pd.DatetimeIndex) -> int:
    needed = len(dates[rows_needed(settings, dates)])
    return max(len(dates) - max(needed, LEAST_HISTORY), 0)


def _with_origin(
    entry: PricesEntry,
    data: MarketData,
    settings: Settings,
    first: pd.Timestamp,
    last: pd.Timestamp,
) -> PricesEntry:
    """Return the entry with the file's currency, and what is suspect in it between two dates."""
    doubts = [event for event in data.events if first <= event.date <= last and event.asset]
    exchange = dict(vars(data.exchange)) if data.exchange else None
    if exchange and isinstance(exchange["table"], pd.DataFrame):
        exchange["table"] = up_to(exchange["table"], last).iloc[-RATES_KEPT:]
    currency = settings.currency or data.currency
    return replace(entry, events=entry.events + doubts, currency=currency, exchange=exchange)


def updated(state: AccountState, update: Update) -> tuple[Written | None, list[str]]:
    """Return the account after an update, or None if nothing is new; and the warnings to give."""
    data = update.data
    old = state.timeline
    settings = old.periods[-1].settings
    refuse_unfit(data, settings)
    if update.holdings is None and update.cash is not None:
        raise InputError(
            "cash is the cash that the broker shows, so give the holdings with it. For a deposit, "
            "use flow (--flow)."
        )
    revisions.check_fit(old.dates, data.prices.index)
    if not settings.currency:
        _refuse_other_currency(old.facts.closes.currency, data.currency)
    _refuse_lost_columns(state, data.prices.columns)
    date = data.prices.index[-1]
    later = data.prices.index[data.prices.index > old.dates[-1]]
    first_new = later[0] if len(later) else date

    entries: list[Entry] = []
    notices: list[str] = []
    renewal = None
    if renewals := completed_renewals(update.renewals, old, data):
        renewal = renewal_entry(old, renewals, data.clock, first_new)
    if closes := _new_closes(old, data, first_new, notices):
        entries.append(closes)
    if renewal:
        entries.append(renewal)
    is_converted = bool(old.exchange or data.exchange)
    with_rates = state.timeline_with(entries) if is_converted and entries else old
    if update.holdings is not None:
        holdings = read_holdings(update.holdings, settings.ignore)
        notices += notices_in(holdings)
        statement = holdings_entry(old, holdings, update.cash, date, data, with_rates.exchange)
        if not _is_known(old, statement):
            entries.append(statement)
    flow = update.flow
    warnings: list[str] = []
    if is_table(flow):
        imported, warnings = flows_entry(with_rates, flow)
        entries += [imported] if imported else []
        notices += ([f"{imported.summary}."] if imported else []) + warnings
        flow = 0.0
    if entries or flow:
        entries = _edits(old, first_new, notices) + entries
    entries = update.readings.entries(date) + entries
    if update.source:
        entries.insert(0, SourceEntry(date=date, **update.source))

    timeline = None
    if cause := closes or renewal:
        timeline = state.timeline_with(entries)
        if postponed := _postponed(old, timeline, first_new, notices):
            entries[entries.index(cause)] = replace(cause, postponed=postponed)
            timeline = None
    if flow:
        return with_flow(state, entries, flow, date, notices)
    return (state.written(entries, notices, timeline) if entries else None), warnings


def _refuse_other_currency(ours: str | None, theirs: str | None) -> None:
    if ours and theirs and not one_currency([ours, theirs]):
        raise InputError(
            f"No orders: the account is in {ours}, and these prices are in {theirs}. Give prices "
            f"in {ours}."
        )


def _refuse_lost_columns(state: AccountState, assets: pd.Index) -> None:
    """Raise InputError if the prices lack an asset that the account holds or may buy."""
    timeline = state.timeline
    listings = timeline.listings
    is_needed = listings.linked[-1] > 0
    universe = timeline.periods[-1].settings.universe
    may_buy = members(universe, timeline.dates, timeline.assets)[-1]
    is_needed &= may_buy | (state.derived.answer.shares != 0)
    gone = [entry.asset for entry in state.facts.in_force(CashOutEntry)]
    for name in [*map(str, assets), *gone]:
        if name in listings.columns:
            is_needed[listings.columns[name]] = False
    if is_needed.any():
        lost = timeline.assets[is_needed]
        raise InputError(
            f"The prices have no column for {', '.join(map(str, lost))}. Add them, or an empty "
            "column for an asset that is halted. If one has a new ticker or was taken over, record "
            f"that first, with its date:\n  {command('rename', lost[0], 'NEW', '--date', 'DATE')}"
            f"\n  {command('cash-out', lost[0], 'PRICE', '--date', 'DATE')}"
        )


def _new_closes(
    old: Timeline, data: MarketData, first_new: pd.Timestamp, notices: list[str]
) -> PricesEntry | None:
    """Return the entry of what the prices add or correct, and add a notice of each surprise."""
    dates = data.prices.index
    first_row = _first_row_kept(old.periods[-1].settings, dates[dates <= old.dates[old.opening]])
    is_kept = (np.arange(len(dates)) >= first_row) | (dates >= old.dates[0])
    carried = carried_date(old.facts)
    if carried is not None:  # That record cannot take in a bar.
        is_lost = (dates >= old.dates[0]) & (dates < carried) & ~dates.isin(old.dates)
        is_kept &= ~is_lost
        if is_lost.any():
            notices.append(
                f"The prices have new dates before {show(carried)}, {is_lost.sum()} in all. They "
                "are left out, since an older version of rck-alloc kept the record until then."
            )
    prices = _without_others_history(old, data.prices[is_kept])
    entry, notices_of_news = revisions.news_in(prices, data.about, old.facts.closes)
    if entry is None:
        return None
    for asset in data.prices.columns[~data.prices.columns.map(str).isin(old.listings.columns)]:
        notices.append(f"{asset} is new in the prices, and joins the account's assets.")
        if old.exchange and asset not in data.origin.currencies:
            notices[-1] += (
                f" Its prices count as {old.exchange.of_closes(asset)}. If that is wrong: "
                f"{command('set', '--currencies', f'{asset}=CODE')}"
            )
    notices += notices_of_news
    if carried is not None and any(event.date < carried for event in entry.events):
        notices.append(
            f"The record before {show(carried)} stays as it is, since an older version of "
            "rck-alloc kept it."
        )
    return _with_origin(entry, data, old.periods[-1].settings, first_new, dates[-1])


def _without_others_history(timeline: Timeline, prices: pd.DataFrame) -> pd.DataFrame:
    """Return the prices without the past of any asset that has taken a renamed one's old name.

    That past would pass for a correction of the closes that the account has under the name.
    """
    by_name = {str(asset): asset for asset in prices.columns}
    for entry in timeline.facts.in_force(RenameEntry):
        old = by_name.get(entry.asset)
        new = by_name.get(str(entry.new_name))
        if old is None or new is None:
            continue
        is_later = prices.index >= entry.date
        if is_reused(prices[old].to_numpy()[is_later], prices[new].to_numpy()[is_later]):
            prices = prices.copy()
            prices.loc[~is_later | (prices.index <= timeline.dates[-1]), old] = np.nan
    return prices


def _is_known(timeline: Timeline, entry: HoldingsEntry) -> bool:
    """Return whether a statement is the one that the account has for its last date."""
    statements = timeline.statements
    is_of_last_bar = len(statements.bars) and statements.bars[-1] == timeline.last
    held = entry.shares
    columns = timeline.listings.columns
    if entry.date != timeline.dates[-1] or not is_of_last_bar or not held.keys() <= columns.keys():
        return False
    shares = by_column(np.array([list(held.values())]), list(held), columns, len(timeline.assets))
    shares[:, timeline.listings.closes[-1] == 0] = 0.0
    foreign = {each: list(sums) for each, sums in timeline.foreign_cash(-1).items()}
    same_foreign = foreign == {k: list(sums) for k, sums in (entry.foreign_cash or {}).items()}
    same_cash = entry.cash == statements.cash[-1] and same_foreign
    same_basis = (entry.basis or {}) == timeline.facts.statements.basis_of(statements.ids[-1])
    return bool(same_cash and same_basis and (shares[0] == statements.shares[-1]).all())


def _edits(timeline: Timeline, first_new: pd.Timestamp, notices: list[str]) -> list[Entry]:
    """Return an entry with the new code, if a part of the user's own has been edited."""
    heading = timeline.periods[-1].heading()
    hashes = timeline.facts.code.hashes
    edited = edited_parts(heading, hashes)
    if not edited:
        return []
    names = " and ".join(f"{kind} {part_names(heading)[kind]!r}" for kind in edited)
    summary = f"The {names} has been edited"
    notices.append(f"{summary}. The new code runs from now on.")
    code = code_facts(strategy_of(heading, hashes), hashes | edited)
    return [CodeEntry(date=first_new, summary=summary, code=code)]


def _postponed(
    old: Timeline, new: Timeline, first_new: pd.Timestamp, notices: list[str]
) -> Postponed | None:
    """Return the dates of a decision that turns out to have been due earlier, if there is one."""
    settings = new.periods[-1].settings
    taken = new.bar_of(first_new)
    same_bars = old.last - old.opening == new.bar_of(old.dates[-1]) - new.opening
    if not same_bars:
        return None
    first_unsettled = max(np.flatnonzero(old.due)[-1] + 1, old.periods[-1].start)
    since = first_unsettled + new.opening - old.opening
    has_new_settings = new.periods[-1].start >= taken
    due = is_due(new.dates, settings, new.opening) if has_new_settings else new.due
    missed = since + np.flatnonzero(due[since:taken])
    if not len(missed):
        return None
    late = taken - missed[-1]
    notice = (
        f"The decision of {show(first_new)} is {'a bar' if late == 1 else f'{late} bars'} late: it "
        f"was due on {show(new.dates[missed[-1]])}, which was not known on the day."
    )
    if not settings.calendar and isinstance(settings.rebalance, str):
        notice += (
            " To know such dates in time, name your exchange's calendar, as with: "
            f"{command('set', '--calendar', 'XNYS')}"
        )
    notices.append(notice)
    return new.dates[missed[0]], first_new
