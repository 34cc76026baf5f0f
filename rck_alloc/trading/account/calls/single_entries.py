"""Checks each thing that a user tells an account, and turns it into an entry."""

from collections.abc import Sequence

import pandas as pd

from rck_alloc._support.checks import whole
from rck_alloc.data.exchange import Exchange
from rck_alloc.data.holdings import checked_holdings, read_holdings, refuse_part_contracts
from rck_alloc.data.market_data import MarketData
from rck_alloc.data.reader.vocabulary import word
from rck_alloc.data.time.as_of import Clock
from rck_alloc.data.time.dates import moment, on_clock_of, show
from rck_alloc.errors import InputError, unknown
from rck_alloc.trading.account.commands import command
from rck_alloc.trading.account.journal.entries import (
    OPENING_ID,
    AcceptEntry,
    CashOutEntry,
    CodeEntry,
    CorporateAction,
    Entry,
    FlowEntry,
    HoldingsEntry,
    PricesEntry,
    RenameEntry,
    SetEntry,
    SplitEntry,
    UndoEntry,
    undone_ids,
)
from rck_alloc.trading.account.replay.carried_over import carried_date
from rck_alloc.trading.account.replay.timeline import Timeline
from rck_alloc.trading.account.state import AccountState, Written
from rck_alloc.trading.stated_prices import Closes, basis_in, confirmed_assets


def recorded(
    state: AccountState, entry: Entry, before: Sequence[Entry] = (), notices: Sequence[str] = ()
) -> Written:
    """Return the account with one more entry, and a first notice that says what it was.

    Other entries may come `before` it, and the user is warned of any `notices`.
    """
    entry_id = state.facts.last_id + len(before) + 1
    notice = f"Entry {entry_id}, {show(entry.date)}: {entry.summary}."
    warnings = list(notices)
    if entry.date > state.timeline.dates[-1] and not isinstance(entry, UndoEntry):
        warnings.append(
            f"Entry {entry_id} is dated after the account's last prices, of "
            f"{show(state.timeline.dates[-1])}. It counts once an update reaches its date."
        )
    for other in state.facts.flows():
        if isinstance(entry, FlowEntry) and (other.date, other.amount) == (
            entry.date,
            entry.amount,
        ):
            warnings.append(
                f"Entry {other.id} has the same flow on that date. Both count. If the money moved "
                f"only once, take this one back: {command('undo', entry_id)}"
            )
    undo = f"To take it back: {command('undo', entry_id)}"
    written = state.written([*before, entry], [f"{notice} {undo}", *warnings])
    return written._replace(warnings=warnings + written.warnings)


def checked_date(timeline: Timeline, date: object, *, of_close: bool = False) -> pd.Timestamp:
    """Return a date on the prices' clock; by default the account's last.

    With `of_close`, a day with no time stands for its last bar, and else for its first.
    """
    dates = timeline.dates
    if date is None:
        return dates[-1]
    if isinstance(date, str | int) and len(str(date)) < len("20210301"):
        raise InputError(f"date must be a day like 2021-03-01, not {date!r}.")
    stamp = Clock(dates).bar_dates(pd.DatetimeIndex([moment("date", date)]))[0].as_unit("us")
    if of_close and not dates.is_normalized:
        bars = dates[
            (dates >= stamp) & (dates <= on_clock_of(dates, moment("date", date, last=True)))
        ]
        stamp = bars[-1] if len(bars) else stamp
    _refuse_too_early(timeline, stamp)
    return stamp


def _refuse_too_early(timeline: Timeline, date: pd.Timestamp) -> None:
    opening = timeline.dates[timeline.opening]
    if date < opening:
        raise InputError(
            f"{show(date)} is before the account was opened, on {show(opening)}. Check the date."
        )
    carried = carried_date(timeline.facts)
    if carried is not None and date < carried:
        raise InputError(
            f"{show(date)} is too early. Up to {show(carried)} this account was kept in format 1, "
            f"by an older version, and that record cannot change. Date it {show(carried)} or later."
        )


def flow_entry(timeline: Timeline, amount: float, date: object) -> Entry:
    """Return the entry for `Account.record_flow`."""
    entry = FlowEntry(date=checked_date(timeline, date), amount=amount)
    if entry.amount == 0:
        raise InputError("A flow of 0 changes nothing. Give a deposit, or a negative withdrawal.")
    return entry


def holdings_entry(
    timeline: Timeline,
    holdings: object,
    cash: float | None,
    date: pd.Timestamp,
    new_prices: MarketData | None = None,
    exchange: Exchange | None = None,
) -> HoldingsEntry:
    """Return the entry of a statement. `new_prices` and `exchange` are those of the same update."""
    holdings = read_holdings(holdings, timeline.periods[-1].settings.ignore)
    names = list(timeline.listings.columns)
    currency = timeline.facts.closes.currency
    if new_prices is None:
        table = timeline.closes_by_name(date)
    else:
        table = new_prices.prices.rename(columns=str)
        names += table.columns.tolist()
        currency = currency or new_prices.currency
    by_name = {name: timeline.multipliers[at] for name, at in timeline.listings.columns.items()}
    futures = {name: multiplier for name, multiplier in by_name.items() if multiplier}
    closes = Closes(table, currency, exchange or timeline.exchange, dict(futures.items()))
    confirmed_assets(holdings, closes, is_later=date > table.index[-1])
    shares, cash, foreign_cash = checked_holdings(
        holdings,
        cash,
        pd.Index(dict.fromkeys(names)),
        closes.exchange,
        table.index,
        short=timeline.periods[-1].settings.limits.allow_short,
        if_unpriced=f" If it has a new ticker, record that: {command('rename', 'OLD', 'NEW')}",
    )
    refuse_part_contracts(shares[list(futures)])
    return HoldingsEntry(
        date=date,
        shares=shares[shares != 0].to_dict(),
        cash=cash,
        foreign_cash=foreign_cash or None,
        basis=basis_in(holdings, closes),
    )


def _asset_name(timeline: Timeline, asset: object) -> str:
    """Return an asset's name as the account spells it."""
    columns = timeline.listings.columns
    if str(asset) in columns:
        return str(asset)
    alike = [name for name in columns if word(name) == word(asset)]
    if len(alike) != 1:
        raise unknown("asset", asset, map(str, timeline.assets))
    return alike[0]


def _unless_known(timeline: Timeline, entry: CorporateAction) -> Entry:
    """Return the entry of a corporate action. Raises InputError if the journal has it already."""
    columns = timeline.listings.columns
    for other in timeline.facts.in_force(type(entry)):
        is_same_asset = columns[other.asset] == columns[entry.asset]
        is_same_bar = timeline.bar_of(other.date) == timeline.bar_of(entry.date)
        if is_same_asset and (is_same_bar or isinstance(entry, CashOutEntry)):
            raise InputError(
                f"Entry {other.id} has that already: {other.summary}, on {show(other.date)}. If "
                f"it is wrong, take it back first: {command('undo', other.id)}"
            )
    return entry


def split_entry(timeline: Timeline, asset: object, ratio: float, date: object) -> Entry:
    """Return the entry for `Account.record_split`."""
    name = _asset_name(timeline, asset)
    entry = SplitEntry(date=checked_date(timeline, date), asset=name, ratio=ratio)
    return _unless_known(timeline, entry)


def rename_entry(timeline: Timeline, old: object, new: object, date: object) -> Entry:
    """Return the entry for `Account.record_rename`."""
    name = _asset_name(timeline, old)
    columns = timeline.listings.columns
    new_name = new if isinstance(new, int) else str(new).strip()
    if word(new_name) in ("", "cash") or str(new_name) == str(timeline.assets[columns[name]]):
        raise InputError(f"{name} cannot be renamed to {new!r}. Give its new ticker.")
    other = columns.get(str(new_name), columns[name])
    if other != columns[name]:
        closes = pd.DataFrame(timeline.listings.linked[:, [columns[name], other]]).dropna()
        returns = closes.pct_change().dropna()
        if ((returns[0] - returns[1]).abs() > 1e-3).mean() > 0.25 and len(returns) > 3:
            raise InputError(
                f"{name} and {new_name} have prices of their own, so they are two assets. If "
                f"{name} was taken over for shares, record what those were worth as a cash-out, "
                "and then give the holdings."
            )
    entry = RenameEntry(date=checked_date(timeline, date), asset=name, new_name=new_name)
    return _unless_known(timeline, entry)


def cash_out_entry(timeline: Timeline, asset: object, price: float, date: object) -> Entry:
    """Return the entry for `Account.record_cash_out`."""
    name = _asset_name(timeline, asset)
    entry = CashOutEntry(date=checked_date(timeline, date), asset=name, price=price)
    if timeline.bar_of(entry.date) == timeline.opening:
        raise InputError(
            "A cash-out must come after the opening date. Correct the holdings instead."
        )
    return _unless_known(timeline, entry)


def acceptance_entry(state: AccountState, date: object) -> Entry:
    """Return the entry for `Account.accept`."""
    timeline = state.timeline
    questions = state.derived.answer.questions
    dates = ", ".join(dict.fromkeys(show(question.date) for question in questions))
    if not questions:
        raise InputError("No question is open, so there is nothing to accept.")
    if date is not None:
        bar = timeline.bar_of(checked_date(timeline, date, of_close=True))
        questions = [each for each in questions if timeline.bar_of(each.date) == bar]
    if not questions:
        raise InputError(f"No question is open for that date. There are some for {dates}.")
    return AcceptEntry(date=questions[0].date, questions=[each[:3] for each in questions])


def undo_entry(state: AccountState, entry_id: object) -> Entry:
    """Return the entry for `Account.undo`."""
    last_id = state.facts.last_id
    undone = undone_ids(state.facts.entries)
    if entry_id is None:
        undos = {entry.id for entry in state.facts.entries if isinstance(entry, UndoEntry)}
        entry_id = max(set(range(OPENING_ID, last_id + 1)) - undone - undos)
    entry_id = whole("The entry's id", entry_id, OPENING_ID)
    if entry_id > last_id:
        raise InputError(
            f"There is no entry {entry_id}: the last is {last_id}. To see them all: "
            f"{command('journal')}"
        )
    if entry_id in undone:
        raise InputError(
            f"Entry {entry_id} has been taken back already. To see which entries stand: "
            f"{command('journal')}"
        )
    entry = state.entry(entry_id)
    root = state.root_of(entry)
    _refuse_if_needed(state, root, undone)
    verb = "Brought back" if root.id in undone else "Took back"
    summary = f"{verb} entry {root.id} ({root.summary})"
    return UndoEntry(date=root.date, summary=summary, entry=entry_id)


def _refuse_if_needed(state: AccountState, entry: Entry, undone: set[int]) -> None:
    """Raise InputError if the account, or a later entry, rests on this one."""
    if entry.id <= OPENING_ID + 1:  # The first prices come next.
        raise InputError(
            f"Entry {entry.id} opens the account, so it cannot be taken back. To correct the "
            "opening positions, record the holdings of that date."
        )
    if isinstance(entry, CodeEntry):
        raise InputError(
            f"Entry {entry.id} records an edit of your own code, so it cannot be taken back. "
            "Change the code back, and update."
        )
    if not isinstance(entry, PricesEntry | SetEntry):
        return
    for later in reversed(state.read_entries(entry.id + 1, state.facts.last_id + 1)):
        if type(later) is not type(entry) or later.id in undone:
            continue
        if isinstance(entry, PricesEntry):
            raise InputError(
                f"Later prices build on entry {entry.id}. To correct a close, update with a file "
                "that has the right one."
            )
        if isinstance(later, SetEntry) and _names_set(later) & _names_set(entry):
            raise InputError(
                f"Entry {later.id} has changed the same setting since. Take that back first, or "
                "set the value that you want."
            )


def _names_set(entry: SetEntry) -> set[str]:
    names = {*entry.values, *entry.later_values, *entry.added_rows}
    return {"parameters" if name == "weights" else name for name in names}
