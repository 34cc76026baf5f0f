"""Open questions: large differences that the facts do not explain, and how to settle each."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from rck_alloc.data.time.dates import show
from rck_alloc.engine.results.tables import StepTables
from rck_alloc.trading.account.commands import command
from rck_alloc.trading.account.guesses import LARGE, LONGEST_DELAY, LONGEST_TRANSFER, is_about
from rck_alloc.trading.account.journal.entries import (
    FlowEntry,
    flow_kind,
)
from rck_alloc.trading.account.questions.assets import (
    CLOSE,
    about_cash_outs,
    about_closes,
    about_jump,
    about_renames,
    causes_of_jump,
)
from rck_alloc.trading.account.questions.question import (
    HOLDINGS_FILE,
    Cause,
    Question,
    asked,
    wrong_holdings,
)
from rck_alloc.trading.account.replay.open_items import OWED, Difference, OpenItems, Owed
from rck_alloc.trading.account.replay.statements import Outlier
from rck_alloc.trading.account.replay.timeline import Timeline
from rck_alloc.trading.account.replay.transfers import TRANSFER, Transfer
from rck_alloc.trading.last_check import Fault

DIFFERENCE = "difference"
REPEAT = "repeat"
AFTER_RUIN = "after ruin"
SMALLEST_JUMP = 1.4  # in a close, for a split or a typo to be a likely cause of a difference


def open_questions(
    timeline: Timeline, items: OpenItems, steps: StepTables, balance: float
) -> list[Question]:
    """Return the questions that are neither explained nor accepted, oldest first."""
    differences = open_differences(timeline, items)
    unshown = [each for each in items.transfers if not each.is_planned]
    questions = [*about_renames(timeline), *about_cash_outs(timeline)]
    questions += [_about_outlier(timeline, outlier) for outlier in timeline.outliers]
    questions += [_about_difference(timeline, each, unshown) for each in differences]
    questions += about_closes(timeline, steps.weights, {each.date for each in differences})
    questions += _about_overdue(timeline, items.owed)
    questions += _about_deposits_after_ruin(timeline, steps.bars["wealth"])
    for transfer in unshown:
        if any(_may_be(transfer, difference) for difference in differences):
            continue  # The question about that difference covers it.
        if question := _about_repeat(timeline, transfer, items.departures):
            questions.append(question)
        elif is_in_question(transfer, timeline.dates[-1], balance):
            questions.append(_about_transfer(timeline, transfer))
    return sorted(questions, key=lambda question: question.date)


def with_jumps(
    questions: list[Question], timeline: Timeline, faults: list[Fault]
) -> list[Question]:
    """Return the questions with one on each jump that holds the orders back, if none covers it."""
    asked_at = {(each.kind, timeline.bar_of(each.date)) for each in questions}
    questions = list(questions)
    for what, _, jump in faults:
        if jump is None:
            continue
        bar = timeline.bar_of(jump.date)
        is_asked = (jump.date, CLOSE) in {
            each[:2] for each in questions if math.isclose(each.amount, jump.move)
        }
        if not is_asked and (DIFFERENCE, timeline.statement_bar_from(bar)) not in asked_at:
            questions.append(about_jump(timeline, jump, what))
    return sorted(questions, key=lambda question: question.date)


def _about_overdue(timeline: Timeline, owed: list[Owed]) -> Iterator[Question]:
    """Yield a question for each payout that the latest holdings should have shown."""
    for each in owed:
        checked_on = timeline.dates[timeline.statements.bars[-1]]
        if each.is_overdue(checked_on):
            lead = (
                f"The prices of {timeline.assets[each.column]} show a dividend or a spin-off on "
                f"{show(each.date)}, of about {each.amount:,.2f} for this account. It had not come "
                f"by {show(checked_on)}, and still counts in the balance."
            )
            condition = "it is still on its way, give the holdings once they show it"
            causes = [(condition, command("update", "--holdings", HOLDINGS_FILE))]
            if_right = "it will not come, so that it is a loss"
            yield asked(each.date, OWED, -each.amount, lead, causes, if_right)


def _about_deposits_after_ruin(timeline: Timeline, wealth: pd.Series) -> Iterator[Question]:
    """Yield a question for each deposit that a ruined account cannot book."""
    if wealth.iloc[-1] > 0:
        return
    ruin = wealth.index[(wealth <= 0).argmax()]
    for entry in timeline.facts.flows():
        bar = timeline.bar_of(entry.date)
        is_settled = bar in timeline.accepted_bars(AFTER_RUIN)
        if entry.amount > 0 and bar >= timeline.bar_of(ruin) and not is_settled:
            lead = (
                f"The account lost all its wealth on {show(ruin)}, which ends its record. So it "
                f"cannot take the deposit of {entry.amount:,.2f} on {show(entry.date)}."
            )
            causes = [("that loss is a mistake, find the entry and undo it", command("journal"))]
            if_right = "the loss is real, open a new account with that money, and settle this"
            yield asked(entry.date, AFTER_RUIN, 0.0, lead, causes, if_right)


def _may_be(transfer: Transfer, movement: Difference) -> bool:
    """Return whether a flow that no holdings show may be this movement, misdated or mistyped."""
    if transfer.amount * movement.amount <= 0:
        return False
    if movement.date in (transfer.date, transfer.checked_on) and transfer.date <= movement.date:
        return True
    is_recent = transfer.date - LONGEST_DELAY <= movement.date <= transfer.date
    return is_recent and is_about(transfer.amount, movement.amount)


def _entries_of(timeline: Timeline, transfer: Transfer) -> list[FlowEntry]:
    bar = timeline.bar_of(transfer.date)
    flows = timeline.facts.flows()
    return [entry for entry in flows if timeline.bar_of(entry.date) == bar]


def _about_repeat(
    timeline: Timeline, transfer: Transfer, departures: list[Difference]
) -> Question | None:
    """Return a question if a withdrawal may be a planned one that was already seen to leave."""
    earlier = [each for each in departures if each.date < transfer.date and _may_be(transfer, each)]
    if not earlier or timeline.bar_of(transfer.date) in timeline.accepted_bars(REPEAT):
        return None
    lead = (
        f"The withdrawal of {-transfer.amount:,.2f} on {show(transfer.date)} may count twice: the "
        f"holdings of {show(earlier[-1].date)} showed {-earlier[-1].amount:,.2f} of a planned one "
        "to have left."
    )
    causes = [
        (f"entry {entry.id} is that same money, take it back", command("undo", entry.id))
        for entry in _entries_of(timeline, transfer)
    ]
    return asked(transfer.date, REPEAT, transfer.amount, lead, causes, "it is a further withdrawal")


def open_differences(timeline: Timeline, items: OpenItems) -> list[Difference]:
    """Return the large differences that have not been accepted."""
    return [
        difference
        for difference in items.differences
        if not timeline.is_accepted(timeline.bar_of(difference.date), difference.amount)
    ]


def is_in_question(transfer: Transfer, today: pd.Timestamp, balance: float) -> bool:
    """Return whether money on its way is a large deposit that has not come, or is overdue."""
    if transfer.checked_on is None or transfer.is_planned:
        return False
    return transfer.amount > LARGE * balance or today - transfer.date > LONGEST_TRANSFER


def _about_difference(
    timeline: Timeline, difference: Difference, unshown: list[Transfer]
) -> Question:
    date = difference.date
    bar = timeline.bar_of(date)
    row = int(np.searchsorted(timeline.statements.bars, bar))
    causes = list(_causes_in_assets(timeline, row, difference.amount))
    record_it = command("flow", f"{difference.amount:.2f}", date=date)
    suspects = [each for each in unshown if _may_be(each, difference)]
    mistaken = [entry for each in suspects for entry in _entries_of(timeline, each)]
    for entry in mistaken:
        condition = (
            f"entry {entry.id} is this money with a wrong sum or date ({entry.summary}, on "
            f"{show(entry.date)}), take it back, and record the exact sum"
        )
        causes.append((condition, f"{command('undo', entry.id)}\n    {record_it}"))
    since = int(timeline.statements.bars[row - 1]) if row else bar - 1
    for entry in timeline.facts.flows():
        if since < timeline.bar_of(entry.date) <= bar and entry not in mistaken:
            condition = f"entry {entry.id} is wrong ({entry.summary}), take it back"
            causes.append((condition, command("undo", entry.id)))
    if not mistaken:
        moved = "came in" if difference.amount > 0 else "went out"
        causes.append((f"money {moved}, record it, with the exact sum", record_it))
    if timeline.multipliers.any():
        condition = "their cash leaves out the gains and losses of the futures, give them again"
        causes.append((condition, wrong_holdings(date)[1]))
    causes.append(wrong_holdings(date))
    lead = f"The holdings of {show(date)} are {difference.in_words()}."
    for transfer in suspects:
        kind = flow_kind(transfer.amount)
        size = abs(transfer.amount)
        lead += f" They do not show your {kind} of {size:,.2f}, {_how_it_counts(transfer)}."
    if_right = "it is real, such as a dividend, a fee or fills at other prices"
    return asked(date, DIFFERENCE, difference.amount, lead, causes, if_right)


def _how_it_counts(transfer: Transfer) -> str:
    """Return what the account has done with a flow that no holdings show."""
    if not transfer.is_booked:
        return "so it is left out"
    if transfer.checked_on is not None:
        return "so it is set aside, and is not in the balance"
    moved = "added to" if transfer.amount > 0 else "taken from"
    return f"which is dated later, and has been {moved} the balance as further money"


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
            rate = np.broadcast_to(timeline.rates[bar], len(timeline.assets))[column]
            price = max(listings.closes[bar, column] + amount / before / rate, 0.0)
            yield (
                f"{asset} was taken over or wound up, record what was paid for each share",
                command("cash-out", asset, f"{price:.2f}", date=timeline.dates[bar]),
            )
        ratio = np.divide(*listings.shares_per_first[[bar, since], column])
        if ratio != 1 and after == before:
            condition = (
                f"the broker has yet to show the split of {asset}, give the holdings again with "
                f"{before * ratio:,.10g} shares of it"
            )
            yield condition, command("holdings", HOLDINGS_FILE, date=timeline.dates[bar])
        rows = np.flatnonzero(linked > 0)
        falls = np.log(linked[rows[:-1]] / linked[rows[1:]])
        if after and len(falls) and np.abs(falls).max() > np.log(SMALLEST_JUMP):
            step = np.abs(falls).argmax()
            yield from causes_of_jump(asset, timeline.dates[since + rows[step + 1]], falls[step])


def _about_outlier(timeline: Timeline, outlier: Outlier) -> Question:
    date = timeline.dates[outlier.bar]
    where = "the cash" if outlier.column is None else timeline.assets[outlier.column]
    lead = (
        f"The holdings of {show(date)} are worth {abs(outlier.amount):,.2f} "
        f"{'more' if outlier.amount > 0 else 'less'} than those before and after them, mostly in "
        f"{where}. They are left out of the record."
    )
    causes = [wrong_holdings(date), ("they should stay out", command("undo", outlier.id))]
    return asked(date, "outlier", outlier.amount, lead, causes, "they are right")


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
    for entry in _entries_of(timeline, transfer):
        condition = f"entry {entry.id} has a wrong sum or date ({entry.summary})"
        record_anew = command("flow", "RIGHT_SUM", date=entry.date)
        remedy = f"{command('undo', entry.id)}\n    {record_anew}"
        causes.append((f"{condition}, take it back, and record what really moved", remedy))
    outcome = "lost" if transfer.amount > 0 else "gained"
    if_right = (
        f"it had moved by {show(transfer.checked_on)}, so that the account has really {outcome} "
        f"about {size:,.2f}"
    )
    return asked(transfer.checked_on, TRANSFER, -transfer.amount, lead, causes, if_right)
