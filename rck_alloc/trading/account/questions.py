"""Open questions: large differences that the facts do not explain, and how to settle each."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc.data.anomalies import SPLITS
from rck_alloc.data.time.dates import show
from rck_alloc.trading.account.journal import Kind, command
from rck_alloc.trading.account.reconcile import Difference, Ledger, in_words
from rck_alloc.trading.account.statements import LARGE, Outlier
from rck_alloc.trading.account.timeline import Timeline
from rck_alloc.trading.account.transfers import LONGEST_TRANSFER, TRANSFER, Transfer

DIFFERENCE = "difference"
SMALLEST_JUMP = 1.4  # in a close or a number of shares, for a split or a typo to be likely
HOLDINGS_FILE = "HOLDINGS.csv"


class Question(NamedTuple):
    """One thing that only the user can say.

    Attributes:
        amount: The gain or loss that the account books if the question is accepted.
        text: What is wrong, and then a line for each likely cause with one for its command.
    """

    date: pd.Timestamp
    kind: str
    amount: float
    text: str


Cause = tuple[str, str]  # a condition in words, and the command for that case


def open_questions(timeline: Timeline, ledger: Ledger, balance: float) -> list[Question]:
    """Return the questions that are neither explained nor accepted, oldest first."""
    questions = list(_about_renames(timeline))
    questions += [_about_outlier(timeline, outlier) for outlier in timeline.outliers]
    differences = open_differences(timeline, ledger)
    questions += [_about_difference(timeline, difference) for difference in differences]
    questions += [
        _about_transfer(timeline, transfer)
        for transfer in ledger.transfers
        if is_in_question(transfer, timeline.dates[-1], balance)
    ]
    return sorted(questions, key=lambda question: question.date)


def open_differences(timeline: Timeline, ledger: Ledger) -> list[Difference]:
    """Return the large differences that have not been accepted."""
    return [
        difference
        for difference in ledger.differences
        if not timeline.is_accepted(timeline.bar_of(difference.date), difference.amount)
    ]


def is_in_question(transfer: Transfer, today: pd.Timestamp, balance: float) -> bool:
    """Return whether money on its way is a large deposit that has not come, or is overdue."""
    if transfer.checked_on is None or transfer.is_planned:
        return False
    return transfer.amount > LARGE * balance or today - transfer.date > LONGEST_TRANSFER


def _question(
    date: pd.Timestamp, kind: str, amount: float, lead: str, causes: list[Cause], if_right: str
) -> Question:
    causes = [*causes, (if_right, command("accept", date=date))]
    lines = [f"  If {condition}:\n    {line}" for condition, line in causes]
    return Question(date, kind, amount, "\n".join([lead, *lines]))


def _about_difference(timeline: Timeline, difference: Difference) -> Question:
    date = difference.date
    bar = timeline.bar_of(date)
    row = int(np.searchsorted(timeline.statements.bars, bar))
    causes = list(_causes_in_assets(timeline, row, difference.amount))
    since = int(timeline.statements.bars[row - 1]) if row else bar - 1
    for entry in timeline.facts.in_force(Kind.FLOW):
        if since < timeline.bar_of(entry.date) <= bar:
            condition = f"entry {entry.id} is wrong ({entry.summary}), take it back"
            causes.append((condition, command("undo", entry.id)))
    moved = "came in" if difference.amount > 0 else "went out"
    causes += [
        (
            f"money {moved}, record it, with the exact sum",
            command("flow", f"{difference.amount:.2f}", date=date),
        ),
        _wrong_holdings(date),
    ]
    lead = f"The holdings of {show(date)} are {in_words(difference)}."
    if_right = "it is real, such as a dividend, a fee or fills at other prices"
    return _question(date, DIFFERENCE, difference.amount, lead, causes, if_right)


def _wrong_holdings(date: pd.Timestamp) -> Cause:
    condition = "a number in those holdings is wrong, give them again"
    return condition, command("holdings", HOLDINGS_FILE, date=date)


def _causes_in_assets(timeline: Timeline, row: int, amount: float) -> Iterator[Cause]:
    """Yield the splits and cash-outs that could explain a difference at one statement."""
    statements = timeline.statements
    listings = timeline.listings
    if not 0 < row < len(statements.bars):
        return
    since, bar = statements.bars[row - 1 : row + 1]
    for column in np.flatnonzero(statements.shares[row - 1]):
        asset = timeline.assets[column]
        before, after = statements.shares[row - 1 : row + 1, column]
        linked = listings.linked[since : bar + 1, column]
        if after == 0 and not linked[-1] > 0:
            price = max(listings.closes[bar, column] + amount / before, 0.0)
            yield (
                f"{asset} was taken over or wound up, record what was paid for each share",
                command("cash-out", asset, f"{price:.2f}", date=timeline.dates[bar]),
            )
        rows = np.flatnonzero(linked > 0)
        falls = np.log(linked[rows[:-1]] / linked[rows[1:]])
        if after and len(falls) and np.abs(falls).max() > np.log(SMALLEST_JUMP):
            step = np.abs(falls).argmax()
            date = timeline.dates[since + rows[step + 1]]
            yield f"{asset} has split", command("split", asset, _ratio(falls[step]), date=date)
            yield (
                f"{asset}'s close of {show(date)} is wrong, correct it in the prices",
                command("update"),
            )


def _ratio(log_fall: float) -> str:
    """Return the common split that would make a price fall by about so much, as in 4:1."""
    ratios = np.append(SPLITS, 1.5)
    nearest = ratios[np.abs(np.log(ratios) - abs(log_fall)).argmin()]
    return f"{nearest:g}:1" if log_fall > 0 else f"1:{nearest:g}"


def _about_outlier(timeline: Timeline, outlier: Outlier) -> Question:
    date = timeline.dates[outlier.bar]
    where = "the cash" if outlier.column is None else timeline.assets[outlier.column]
    lead = (
        f"The holdings of {show(date)} are worth {abs(outlier.amount):,.2f} "
        f"{'more' if outlier.amount > 0 else 'less'} than those before and after them, mostly in "
        f"{where}. They are left out of the record."
    )
    causes = [_wrong_holdings(date), ("they should stay out", command("undo", outlier.id))]
    return _question(date, "outlier", outlier.amount, lead, causes, "they are right")


def _about_transfer(timeline: Timeline, transfer: Transfer) -> Question:
    assert transfer.checked_on is not None
    size = abs(transfer.amount)
    if transfer.amount > 0:
        lead = (
            f"{size:,.2f} of the deposit of {show(transfer.date)} is not in the holdings, so it is "
            "not invested."
        )
        condition = "it is still on its way, give the holdings once they show it"
        causes = [(condition, command("update", "--holdings", HOLDINGS_FILE))]
    else:
        lead = (
            f"{size:,.2f} of the withdrawal of {show(transfer.date)} is still in the holdings' "
            "cash. It is set aside, and is not in the balance."
        )
        condition = "it has left since, give the holdings that show it"
        causes = [(condition, command("update", "--holdings", HOLDINGS_FILE))]
    for entry in timeline.facts.in_force(Kind.FLOW):
        if timeline.bar_of(entry.date) == timeline.bar_of(transfer.date):
            condition = f"entry {entry.id} has a wrong sum or date ({entry.summary}), take it back"
            causes.append((condition, command("undo", entry.id)))
    if_right = f"the holdings of {show(transfer.checked_on)} had it already, beside a loss or gain"
    return _question(transfer.checked_on, TRANSFER, -transfer.amount, lead, causes, if_right)


def _about_renames(timeline: Timeline) -> Iterator[Question]:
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
            yield _question(date, Kind.RENAME, 0.0, lead, [cause], "they are two assets")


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
