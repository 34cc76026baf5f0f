"""Checks each thing that a user tells an account, and turns it into an entry."""

from typing import Any

import pandas as pd

from rck_alloc._support.checks import number, whole
from rck_alloc.data.holdings import checked_holdings, read_holdings
from rck_alloc.data.prices import ValidatedPrices
from rck_alloc.data.reader.vocabulary import word
from rck_alloc.data.time.as_of import Clock
from rck_alloc.data.time.dates import moment, on_clock_of, show
from rck_alloc.errors import InputError, unknown
from rck_alloc.trading.account.books import Books, Written
from rck_alloc.trading.account.carried_over import carried_date
from rck_alloc.trading.account.facts import CUMULATIVE
from rck_alloc.trading.account.journal import OPENING_ID, Entry, Kind, command, undone_ids
from rck_alloc.trading.account.timeline import Timeline
from rck_alloc.trading.account.transfers import flow_kind
from rck_alloc.trading.stated_prices import confirmed_assets


def recorded(books: Books, entry: Entry) -> Written:
    """Return the account with one more entry, and a first notice that says what it was."""
    entry_id = books.facts.last_id + 1
    notice = f"Entry {entry_id}, {show(entry.date)}: {entry.summary}."
    warnings = []
    if entry.date > books.timeline.dates[-1] and entry.kind != Kind.UNDO:
        warnings.append(
            f"Entry {entry_id} is dated after the account's last prices, of "
            f"{show(books.timeline.dates[-1])}. It counts once an update reaches its date."
        )
    for other in books.facts.in_force(Kind.FLOW) if entry.kind == Kind.FLOW else []:
        if (other.date, other.facts["amount"]) == (entry.date, entry.facts["amount"]):
            warnings.append(
                f"Entry {other.id} has the same flow on that date. Both count. If the money moved "
                f"only once, take this one back: {command('undo', entry_id)}"
            )
    undo = f"To take it back: {command('undo', entry_id)}"
    written = books.written([entry], [f"{notice} {undo}", *warnings])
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


def flow_entry(amount: float, date: pd.Timestamp, told_on: pd.Timestamp | None = None) -> Entry:
    """Return the entry of a flow. `told_on` is the date of the update that gave it, if one did."""
    summary = f"{flow_kind(amount).capitalize()} of {abs(amount):,.2f}"
    return Entry(0, Kind.FLOW, date, {"amount": amount, "told_on": told_on or date}, summary)


def checked_flow(timeline: Timeline, amount: object, date: object) -> Entry:
    """Return the entry for `Account.record_flow`."""
    amount = number("The amount", amount)
    if amount == 0:
        raise InputError("A flow of 0 changes nothing. Give a deposit, or a negative withdrawal.")
    return flow_entry(amount, checked_date(timeline, date))


def withdrawal_entry(timeline: Timeline, amount: object) -> Entry:
    """Return the entry for `Account.plan_withdrawal`."""
    amount = number("The amount to withdraw", amount, 0, strict=True)
    summary = f"Planned a withdrawal of {amount:,.2f}"
    return Entry(0, Kind.WITHDRAW, timeline.dates[-1], {"amount": amount}, summary)


def holdings_entry(
    timeline: Timeline,
    holdings: object,
    cash: float | None,
    date: pd.Timestamp,
    new_prices: ValidatedPrices | None = None,
) -> Entry:
    """Return the entry of a statement. `new_prices` are those of the same update, if any."""
    holdings = read_holdings(holdings)
    names = list(timeline.listings.columns)
    currency = timeline.facts.closes.currency
    if new_prices is None:
        closes = timeline.closes_by_name(date)
        confirmed_assets(holdings, closes, currency, is_later=date > closes.index[-1])
    else:
        names += map(str, new_prices.prices.columns)
        confirmed_assets(holdings, new_prices.prices, currency or new_prices.currency)
    shares, cash = checked_holdings(
        holdings,
        cash,
        pd.Index(dict.fromkeys(names)),
        short=timeline.terms[-1].settings.limits.allow_short,
        if_unpriced=f" If it has a new ticker, record that: {command('rename', 'OLD', 'NEW')}",
    )
    return statement_entry(shares[shares != 0].to_dict(), cash, date)


def statement_entry(shares: dict[str, float], cash: float, date: pd.Timestamp) -> Entry:
    """Return the entry of a statement that has been checked."""
    held = [f"{count:,.10g} {asset}" for asset, count in shares.items()]
    summary = f"Holdings of {', '.join([*held, f'{cash:,.2f} in cash'])}"
    return Entry(0, Kind.HOLDINGS, date, {"shares": shares, "cash": cash}, summary)


def _asset_name(timeline: Timeline, asset: object) -> str:
    """Return an asset's name as the account spells it."""
    columns = timeline.listings.columns
    if str(asset) in columns:
        return str(asset)
    alike = [name for name in columns if word(name) == word(asset)]
    if len(alike) != 1:
        raise unknown("asset", asset, map(str, timeline.assets))
    return alike[0]


def _action_entry(
    timeline: Timeline, kind: Kind, date: object, facts: dict[str, Any], summary: str
) -> Entry:
    """Return the entry of a corporate action, unless the journal has that action already."""
    entry = Entry(0, kind, checked_date(timeline, date), facts, summary)
    columns = timeline.listings.columns
    for other in timeline.facts.in_force(kind):
        is_same_asset = columns[other.facts["asset"]] == columns[facts["asset"]]
        is_same_bar = timeline.bar_of(other.date) == timeline.bar_of(entry.date)
        if is_same_asset and (is_same_bar or kind == Kind.CASH_OUT):
            raise InputError(
                f"Entry {other.id} has that already: {other.summary}, on {show(other.date)}. If "
                f"it is wrong, take it back first: {command('undo', other.id)}"
            )
    return entry


def split_entry(timeline: Timeline, asset: object, ratio: object, date: object) -> Entry:
    """Return the entry for `Account.record_split`."""
    name = _asset_name(timeline, asset)
    ratio = number("The ratio of a split", ratio, 0, strict=True)
    if ratio == 1:
        raise InputError(
            "A ratio of 1 is no split. Give the new shares for each old one, such as 4."
        )
    summary = f"Each share of {name} became {ratio:.6g}"
    return _action_entry(timeline, Kind.SPLIT, date, {"asset": name, "ratio": ratio}, summary)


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
    facts = {"asset": name, "new_name": new_name}
    return _action_entry(timeline, Kind.RENAME, date, facts, f"{name} was renamed to {new_name}")


def cash_out_entry(timeline: Timeline, asset: object, price: object, date: object) -> Entry:
    """Return the entry for `Account.record_cash_out`."""
    name = _asset_name(timeline, asset)
    price = number("The price for each share", price, 0)
    summary = f"Each share of {name} was paid out at {price:,.6g}"
    entry = _action_entry(timeline, Kind.CASH_OUT, date, {"asset": name, "price": price}, summary)
    if timeline.bar_of(entry.date) == timeline.opening:
        raise InputError(
            "A cash-out must come after the opening date. Correct the holdings instead."
        )
    return entry


def acceptance_entry(books: Books, date: object) -> Entry:
    """Return the entry for `Account.accept`."""
    timeline = books.timeline
    questions = books.derived.answer.questions
    dates = ", ".join(dict.fromkeys(show(question.date) for question in questions))
    if not questions:
        raise InputError("No question is open, so there is nothing to accept.")
    if date is not None:
        bar = timeline.bar_of(checked_date(timeline, date, of_close=True))
        questions = [each for each in questions if timeline.bar_of(each.date) == bar]
    if not questions:
        raise InputError(f"No question is open for that date. There are some for {dates}.")
    summary = f"Accepted {len(questions)} question(s) from {show(questions[0].date)}"
    facts = {"questions": [question[:3] for question in questions]}
    return Entry(0, Kind.ACCEPT, questions[0].date, facts, summary)


def undo_entry(books: Books, entry_id: object) -> Entry:
    """Return the entry for `Account.undo`."""
    last_id = books.facts.last_id
    undone = undone_ids(books.facts.entries)
    if entry_id is None:
        undos = {entry.id for entry in books.facts.entries if entry.kind == Kind.UNDO}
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
    entry = books.entry(entry_id)
    root = books.root_of(entry)
    _refuse_if_needed(books, root, undone)
    verb = "Brought back" if root.id in undone else "Took back"
    summary = f"{verb} entry {root.id} ({root.summary})"
    return Entry(0, Kind.UNDO, root.date, {"entry": entry_id}, summary)


def _refuse_if_needed(books: Books, entry: Entry, undone: set[int]) -> None:
    """Raise InputError if the account, or a later entry, rests on this one."""
    if entry.id <= OPENING_ID + 1:  # The first prices come next.
        raise InputError(
            f"Entry {entry.id} opens the account, so it cannot be taken back. To correct the "
            "opening positions, record the holdings of that date."
        )
    if entry.kind == Kind.CODE:
        raise InputError(
            f"Entry {entry.id} records an edit of your own code, so it cannot be taken back. "
            "Change the code back, and update."
        )
    if entry.kind not in CUMULATIVE:
        return
    for later in reversed(books.read_entries(entry.id + 1, books.facts.last_id + 1)):
        if later.kind != entry.kind or later.id in undone:
            continue
        if entry.kind == Kind.PRICES:
            raise InputError(
                f"Later prices build on entry {entry.id}. To correct a close, update with a file "
                "that has the right one."
            )
        if _names_set(later) & _names_set(entry):
            raise InputError(
                f"Entry {later.id} has changed the same setting since. Take that back first, or "
                "set the value that you want."
            )


def _names_set(entry: Entry) -> set[str]:
    names = {name for key in ("values", "later_values", "added_rows") for name in entry.facts[key]}
    return {"parameters" if name == "weights" else name for name in names}
