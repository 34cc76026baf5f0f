"""Questions about an asset: a close that looks wrong, a new ticker, a cash-out that was none."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from rck_alloc.data.anomalies import SPLITS, find_anomalies
from rck_alloc.data.events import Event
from rck_alloc.data.moves import Jump
from rck_alloc.data.time.dates import show
from rck_alloc.trading.account.commands import command
from rck_alloc.trading.account.guesses import LARGE
from rck_alloc.trading.account.journal.entries import (
    CashOutEntry,
    RenameEntry,
    SplitEntry,
)
from rck_alloc.trading.account.questions.question import Cause, Question, asked, wrong_holdings
from rck_alloc.trading.account.replay.carried_over import carried_date
from rck_alloc.trading.account.replay.order_tracker import CONTRACTS
from rck_alloc.trading.account.replay.timeline import Timeline

CLOSE = "close"


def about_closes(
    timeline: Timeline, weights: pd.DataFrame, asked_already: Collection[pd.Timestamp]
) -> Iterator[Question]:
    """Yield a question for each jump in a holding's price that looks like a fault in the file."""
    first = timeline.bar_of(carried_date(timeline.facts) or timeline.dates[timeline.opening])
    closes = pd.DataFrame(timeline.listings.linked[first:], timeline.dates[first:], copy=False)
    for event in find_anomalies(closes):
        column = int(event.asset)
        bar = timeline.bar_of(event.date)
        before, after = closes[column][: event.date].dropna().iloc[-2:]
        move = after / before - 1
        effect = move * weights.iloc[bar - 1 - timeline.opening, column]
        is_settled = event.date in asked_already or timeline.is_accepted(bar, move)
        if abs(effect) > LARGE and not is_settled:
            asset = timeline.assets[column]
            lead = (
                f"{asset}'s close of {show(event.date)} moves {move:+.0%}, which looks like a "
                f"split or a wrong price. It has moved the account by {effect:+.1%}."
            )
            yield about_jump(timeline, Jump(asset, event.date, before, after), lead)


def about_jump(timeline: Timeline, jump: Jump, lead: str) -> Question:
    """Return the question whether a jump in a close is real."""
    causes = causes_of_jump(jump.asset, jump.date, np.log(jump.before / jump.after))
    columns = timeline.listings.columns
    for entry in timeline.facts.in_force(SplitEntry):
        is_same_asset = columns[entry.asset] == columns[str(jump.asset)]
        if (
            is_same_asset
            and timeline.dates[timeline.bar_of(jump.date) - 1] < entry.date <= jump.date
        ):
            condition = f"entry {entry.id} is wrong ({entry.summary}), take it back"
            causes[0] = condition, command("undo", entry.id)
    return asked(jump.date, CLOSE, jump.move, lead, causes, "the price really moved so far")


def causes_of_jump(asset: object, date: pd.Timestamp, log_fall: float) -> list[Cause]:
    """Return the two likely causes of a jump in a close."""
    return [
        (f"{asset} has split", command("split", asset, _ratio(log_fall), date=date)),
        (f"{asset}'s close of {show(date)} is wrong, correct it in the prices", command("update")),
    ]


def _ratio(log_fall: float) -> str:
    """Return the common split that would make a price fall by about so much, as in 4:1."""
    ratios = np.append(SPLITS, 1.5)
    nearest = ratios[np.abs(np.log(ratios) - abs(log_fall)).argmin()]
    return f"{nearest:g}:1" if log_fall > 0 else f"1:{nearest:g}"


def about_cash_outs(timeline: Timeline) -> Iterator[Question]:
    """Yield a question for each asset that is still priced and held after it was paid out."""
    closes = timeline.facts.closes
    statements = timeline.statements
    for entry in timeline.facts.in_force(CashOutEntry):
        asset = entry.asset
        bar = timeline.bar_of(entry.date)
        held = statements.shares[statements.bars >= bar, timeline.listings.columns[asset]]
        is_priced = asset in closes.columns and closes.linked[-1, closes.columns[asset]] > 0
        is_held = len(held) > 0 and held[-1] != 0
        if is_held and is_priced and bar not in timeline.accepted_bars(CashOutEntry.kind):
            lead = (
                f"{asset} counts as paid out on {show(entry.date)}, at {entry.price:,.6g} "
                "a share, but it still has a price, and the holdings still show it."
            )
            cause = f"entry {entry.id} is wrong, take it back", command("undo", entry.id)
            if_right = "the broker has yet to pay"
            yield asked(timeline.dates[bar], CashOutEntry.kind, 0.0, lead, [cause], if_right)


def about_contracts(timeline: Timeline, events: list[Event]) -> Iterator[Question]:
    """Yield a question for each count of futures in the latest holdings that nothing explains."""
    for event in events:
        if event.kind != CONTRACTS:
            continue
        bar = timeline.bar_of(event.date)
        if bar == timeline.statements.bars[-1] and bar not in timeline.accepted_bars(CONTRACTS):
            causes = [wrong_holdings(event.date)]
            yield asked(event.date, CONTRACTS, 0.0, event.detail, causes, "you do hold so many")


def about_renames(timeline: Timeline) -> Iterator[Question]:
    """Yield a question for each asset whose prices seem to go on under another name."""
    listings = timeline.listings
    has_price = listings.linked > 0
    paid_out = {cash_out.column for cash_out in listings.cash_outs}
    for old in np.flatnonzero(~has_price[-1] & has_price[timeline.opening :].any(axis=0)):
        stopped = int(np.flatnonzero(has_price[:, old])[-1]) + 1
        if old in paid_out or timeline.is_accepted(stopped, 0.0):
            continue
        for new in np.flatnonzero(has_price[-1] & _continues(timeline, old, stopped))[:1]:
            date = timeline.dates[stopped]
            old_name, new_name = timeline.assets[[old, new]]
            lead = (
                f"{old_name} has had no price since {show(timeline.dates[stopped - 1])}, and "
                f"{new_name} looks like the same asset. They count as two, so make no order in "
                "either yet."
            )
            cause = "its ticker has changed", command("rename", old_name, new_name, date=date)
            yield asked(date, RenameEntry.kind, 0.0, lead, [cause], "they are two assets")


def _continues(timeline: Timeline, old: np.intp, stopped: int) -> np.ndarray:
    """Return, by asset, whether it has the last returns of `old`, or has taken over its shares."""
    recent = timeline.listings.linked[max(stopped - 6, 0) : stopped]
    with np.errstate(divide="ignore", invalid="ignore"):
        returns = recent[1:] / recent[:-1]
    has_moved = (np.abs(returns[:, old] - 1) > 1e-3).sum() > 1
    same_returns = (np.abs(returns - returns[:, [old]]) < 1e-4).all(axis=0) & has_moved
    statements = timeline.statements
    shares = statements.shares[max(int(np.searchsorted(statements.bars, stopped)) - 1, 0) :]
    is_gone = (shares[:-1, old] != 0) & (shares[1:, old] == 0)
    took_over = (shares[:-1] == 0) & (shares[1:] == shares[:-1, [old]])
    return same_returns | took_over[is_gone].any(axis=0)
