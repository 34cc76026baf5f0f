"""The record of a format 1 account, from which its journal goes on.

Format 1 kept no facts, only the account's last two closes. The opening entry has both, and a replay
starts from the latest. Once an entry concerns that date itself, it starts from the one before.
"""

from typing import Any

import numpy as np
import pandas as pd

from rck_alloc.data.events import Event
from rck_alloc.engine.kernel.state import NO_REASON, state_from, state_values
from rck_alloc.engine.results.tables import StepTables
from rck_alloc.trading.account.facts import Facts
from rck_alloc.trading.account.parts import Memory
from rck_alloc.trading.account.pending_orders import Order, PendingOrders
from rck_alloc.trading.account.reconcile import Difference, Ledger
from rck_alloc.trading.account.replay import Checkpoint, Course
from rck_alloc.trading.account.statements import by_column
from rck_alloc.trading.account.timeline import Timeline
from rck_alloc.trading.account.transfers import Transfer

_BY_ASSET = ("holdings", "target", "order_targets", "waiting", "filling_target", "last_mix")


def carried_date(facts: Facts) -> pd.Timestamp | None:
    """Return the last date of the record that was carried over, if there is one."""
    carried = facts.opening.facts.get("carried")
    return carried["latest"]["date"] if carried else None


def carried_close(facts: Facts, reopened: bool) -> dict[str, Any] | None:
    """Return the close that a replay starts from, or None if it starts at the opening."""
    carried = facts.opening.facts.get("carried")
    return carried["previous" if reopened else "latest"] if carried else None


def carried_memory(close: dict[str, Any], run: str) -> Memory | None:
    """Return the user's own parts at a close, in the run "account" or "unguarded"."""
    return Memory(**close[run]["memory"]) if close[run] else None


def carried_course(timeline: Timeline, close: dict[str, Any], run: str) -> Course:
    """Return the course up to a close. The run "unguarded" has only its wealth and its state."""
    carried = timeline.facts.opening.facts["carried"]
    names = carried["assets"]
    date = close["date"]
    bar = timeline.bar_of(date)

    def in_columns(values: np.ndarray) -> np.ndarray:
        table = np.atleast_2d(values)
        own_names = names[: table.shape[1]]
        table = by_column(table, own_names, timeline.listings.columns, len(timeline.assets))
        return table if np.ndim(values) == 2 else table[0]

    def by_asset(table: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame(in_columns(table.to_numpy()), table.index, timeline.assets)

    tables = carried[run]
    bars = tables["bars"].assign(reason=NO_REASON, attended=True)
    others = (by_asset(carried["account"][name]) for name in StepTables._fields[1:])
    state = state_values(state_from(close[run]["state"]))
    state["holdings"] = state["holdings"] * _revisions(timeline, close["marks"], bar)
    state |= {name: in_columns(state[name]) for name in _BY_ASSET}

    splits = timeline.listings.shares_per_first[bar]
    orders = [Order(due, in_columns(shares) / splits) for due, shares in close["orders"]]
    age = bar - timeline.opening
    pending = PendingOrders(age, in_columns(close["shares"]) / splits, None, orders, False)
    ledger = Ledger(close["capital"], pending, [], [], [], [])
    if run == "account":
        ledger = _with_open_sums(ledger, close, bars.loc[date])
    events = [Event(*each) for each in carried["events"]]
    course = Course(StepTables(bars, *others), events, [Checkpoint(date, state, ledger)])
    return course.up_to(date)


def _revisions(timeline: Timeline, marks: np.ndarray, bar: int) -> np.ndarray:
    """Return by what factor each close has been corrected since it valued the holdings."""
    closes = timeline.facts.closes.linked[bar, : len(marks)]
    with np.errstate(divide="ignore", invalid="ignore"):
        revisions = closes / marks
    return np.where((revisions > 0) & np.isfinite(revisions), revisions, 1.0)


def _with_open_sums(ledger: Ledger, close: dict[str, Any], bar: pd.Series) -> Ledger:
    """Return the ledger with a flow that had not shown yet, and a difference that was warned of."""
    date = close["date"]
    if pending := close["pending"]:
        # Format 1 booked a deposit before it came. The next statement confirms it or takes it back.
        transfer = Transfer(date, pending, True, checked_on=date if pending < 0 else None)
        ledger = ledger._replace(transfers=[transfer])
    if amount := close["unexplained"]:
        expected = ledger.capital * (bar["units"] * bar["wealth"] - bar["flow"]) - amount
        ledger = ledger._replace(differences=[Difference(date, amount, amount / expected, 0.0)])
    return ledger
