"""Takes deposits and withdrawals from a broker's export, and none that the account has already."""

from collections import Counter
from collections.abc import Mapping

import pandas as pd

from rck_alloc.data.reader.binary import as_pandas
from rck_alloc.data.reader.numbers import one_currency
from rck_alloc.data.reader.source import as_file
from rck_alloc.data.reader.stated import NoRowsError
from rck_alloc.data.tables.transfers import only_currency, read_transfers
from rck_alloc.data.time.as_of import Clock
from rck_alloc.data.time.dates import show
from rck_alloc.errors import InputError
from rck_alloc.trading.account.commands import command
from rck_alloc.trading.account.guesses import SAME_TRANSFER
from rck_alloc.trading.account.journal.entries import FlowEntry, FlowsEntry
from rck_alloc.trading.account.replay.carried_over import carried_date
from rck_alloc.trading.account.replay.timeline import Timeline

Written = tuple[pd.Timestamp, float]  # a flow's date, and its sum as the export has it


def is_table(flow: object) -> bool:
    """Return whether a call's `flow` is a table of them, and not one sum."""
    return bool(as_file(flow)) or isinstance(as_pandas(flow), pd.DataFrame | pd.Series | Mapping)


def flows_entry(timeline: Timeline, source: object) -> tuple[FlowsEntry | None, list[str]]:
    """Return the entry of a table's new flows, or None if it has none; and what to tell."""
    try:
        transfers = read_transfers("flows", source)
    except NoRowsError as error:  # A short export may well have none.
        return None, [f"No flow was recorded. {error}"]
    transfers = transfers[transfers["amount"] != 0]
    transfers = transfers.set_axis(Clock(timeline.dates).bar_dates(transfers.index).as_unit("us"))
    _refuse_other_currency(timeline, transfers)
    start = carried_date(timeline.facts) or timeline.dates[timeline.opening]
    early = transfers["amount"][transfers.index <= start]
    notices = []
    if len(early):
        notices.append(
            f"{len(early)} flow(s) up to {show(start)}, {early.sum():+,.2f} in all, are left out, "
            "since the account's balance of that date has them."
        )
    imported = Counter(
        (date, written)
        for entry in timeline.facts.in_force(FlowsEntry)
        for date, _, written in entry.flows
    )
    by_hand = timeline.facts.in_force(FlowEntry)
    new = []
    later = transfers[transfers.index > start].sort_index(kind="stable")
    for date, written, currency in later.itertuples():
        if imported[date, written] > 0:
            imported[date, written] -= 1
        else:
            new.append((date, _in_money(timeline, date, written, currency), written))
    new = _not_told_by_hand(new, by_hand, notices)
    if known := len(later) - len(new):
        notices.append(f"{known} flow(s) are recorded already, and are not counted again.")
    notices += _missing(list(imported.elements()), transfers.index)
    return FlowsEntry(date=max(each[0] for each in new), flows=new) if new else None, notices


def _refuse_other_currency(timeline: Timeline, transfers: pd.DataFrame) -> None:
    if timeline.exchange:
        return
    theirs = only_currency("The file of flows", transfers)
    ours = timeline.facts.closes.currency
    if theirs and ours and not one_currency([ours, theirs]):
        raise InputError(f"The flows are in {theirs}, and the account in {ours}. Convert them.")


def _in_money(timeline: Timeline, date: pd.Timestamp, amount: float, currency: str) -> float:
    if not (timeline.exchange and currency):
        return amount
    bars = timeline.dates[: timeline.bar_of(date) + 1]
    return round(amount * timeline.exchange.at(currency, bars), 2)


def _not_told_by_hand(
    flows: list[tuple[pd.Timestamp, float, float]], by_hand: list[FlowEntry], notices: list[str]
) -> list[tuple[pd.Timestamp, float, float]]:
    """Return the flows without those that an entry has, on the same date or a few days off."""
    pairs = sorted(
        (abs(entry.date - date), place, number)
        for place, (date, amount, _) in enumerate(flows)
        for number, entry in enumerate(by_hand)
        if abs(entry.amount - amount) < 0.005 and abs(entry.date - date) <= SAME_TRANSFER
    )
    matched: dict[int, int] = {}
    for gap, place, number in pairs:
        if place in matched or number in matched.values():
            continue
        matched[place] = number
        date, amount, _ = flows[place]
        if gap:
            notices.append(
                f"The flow of {amount:+,.2f} on {show(date)} is taken for entry "
                f"{by_hand[number].id}, of {show(by_hand[number].date)}. If it is other money: "
                f"{command('flow', f'{amount:.2f}', date=date)}"
            )
    return [flow for place, flow in enumerate(flows) if place not in matched]


def _missing(unmatched: list[Written], dates: pd.DatetimeIndex) -> list[str]:
    """Return a notice of each flow of an earlier export that this one covers, but does not have."""
    return [
        f"An earlier export had {amount:+,.2f} on {show(date)}, and this one does not. It still "
        f"counts. If it was cancelled or corrected, record its opposite on that date."
        for date, amount in unmatched
        if len(dates) and dates.min() <= date <= dates.max()
    ]
