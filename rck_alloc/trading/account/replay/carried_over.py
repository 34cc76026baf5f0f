"""The record of a format 1 account, from which its journal goes on.

Format 1 kept no facts, only the account's last two closes. The opening entry has both, and a replay
starts from the latest. Once an entry concerns that date itself, it starts from the one before.
"""

from typing import Any

import numpy as np
import pandas as pd

from rck_alloc.data.events import Event
from rck_alloc.engine.driver import rearranged
from rck_alloc.engine.results.tables import StepTables
from rck_alloc.trading.account.journal.facts import Facts
from rck_alloc.trading.account.journal.statements import by_column
from rck_alloc.trading.account.parts import Memory
from rck_alloc.trading.account.replay.history import Checkpoint, History
from rck_alloc.trading.account.replay.open_items import Difference, OpenItems
from rck_alloc.trading.account.replay.pending_orders import Order, PendingOrders
from rck_alloc.trading.account.replay.timeline import Timeline
from rck_alloc.trading.account.replay.transfers import Transfer


def carried_record(facts: Facts) -> dict[str, Any]:
    """Return the record that was carried over, which is empty if there is none."""
    return facts.opening.carried or {}


def carried_date(facts: Facts) -> pd.Timestamp | None:
    """Return the last date of the record that was carried over, if there is one."""
    carried = facts.opening.carried
    return carried["latest"]["date"] if carried else None


def carried_close(facts: Facts, reopened: bool) -> dict[str, Any] | None:
    """Return the close that a replay starts from, or None if it starts at the opening."""
    carried = facts.opening.carried
    return carried["previous" if reopened else "latest"] if carried else None


def carried_memory(close: dict[str, Any], run: str) -> Memory | None:
    """Return the user's own parts at a close, in the run "account" or "unguarded"."""
    return Memory(**close[run]["memory"]) if close[run] else None


def carried_history(timeline: Timeline, close: dict[str, Any], run: str) -> History:
    """Return the history up to a close. The run "unguarded" has only its wealth and its state."""
    carried = carried_record(timeline.facts)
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
    bars = tables["bars"].assign(reason=0, attended=True)
    others = (by_asset(carried["account"][name]) for name in StepTables._fields[1:])
    state = rearranged(close[run]["state"], _revisions(timeline, close["marks"], bar), in_columns)

    splits = timeline.listings.shares_per_first[bar]
    orders = [Order(due, in_columns(shares) / splits) for due, shares in close["orders"]]
    age = bar - timeline.opening
    pending = PendingOrders(age, in_columns(close["shares"]) / splits, None, orders, False)
    items = OpenItems(close["capital"], pending, [], [], [], [])
    if run == "account":
        items = _with_open_sums(items, close, bars.loc[date])
    events = [Event(*each) for each in carried["events"]]
    history = History(StepTables(bars, *others), events, [Checkpoint(date, state, items)])
    return history.up_to(date)


def _revisions(timeline: Timeline, marks: np.ndarray, bar: int) -> np.ndarray:
    """Return by what factor each close has been corrected since it valued the holdings."""
    closes = timeline.facts.closes.linked[bar, : len(marks)]
    with np.errstate(divide="ignore", invalid="ignore"):
        revisions = closes / marks
    return np.where((revisions > 0) & np.isfinite(revisions), revisions, 1.0)


def _with_open_sums(items: OpenItems, close: dict[str, Any], bar: pd.Series) -> OpenItems:
    """Return the items with a flow that had not shown yet, and a difference that was warned of."""
    date = close["date"]
    if pending := close["pending"]:
        # Format 1 booked a deposit before it came. The next statement confirms it or takes it back.
        transfer = Transfer(date, pending, True, checked_on=date if pending < 0 else None)
        items = items._replace(transfers=[transfer])
    if amount := close["unexplained"]:
        expected = items.capital * (bar["units"] * bar["wealth"] - bar["flow"]) - amount
        items = items._replace(differences=[Difference(date, amount, amount / expected, 0.0)])
    return items
