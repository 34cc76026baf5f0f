"""The allocator's decisions, as the journal keeps them so that reading never runs its code."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.data.events import Event
from rck_alloc.trading.account.journal.closes import DATES
from rck_alloc.trading.account.journal.statements import by_column


class DecisionLog(NamedTuple):
    """A row for each decision, oldest first. Tables are decisions by assets.

    Attributes:
        assets: Their first names.
        targets: NaN for a decision to hold.
        held, wealth: The weights and the wealth that it found.
        wealth_sum: The sum of all the wealth up to then, which tells whether any has been
            corrected since. It is NaN if the decision did not look at the account.
        binds: 1 if the risk constraint held it back, 0 if not, and NaN if there was none.
    """

    assets: list[str]
    events: list[Event]
    dates: np.ndarray
    targets: Floats
    held: Floats
    wealth: Floats
    wealth_sum: Floats
    binds: Floats

    def part(self, first: pd.Timestamp, stop: pd.Timestamp) -> "DecisionLog":
        """Return the decisions from one date up to another."""
        dates = pd.DatetimeIndex(self.dates)
        rows = (dates >= first) & (dates < stop)
        events = [event for event in self.events if first <= event.date < stop]
        return DecisionLog(self.assets, events, *(column[rows] for column in self[2:]))


def no_decisions() -> DecisionLog:
    """Return the log of an account that has not decided yet."""
    table = np.empty((0, 0))
    column = np.empty(0)
    return DecisionLog([], [], np.empty(0, DATES), table, table, column, column, column)


def continued(log: DecisionLog, since: pd.Timestamp, later: DecisionLog) -> DecisionLog:
    """Return the log with `later` in place of its decisions from `since` on."""
    earlier = log.part(pd.Timestamp.min, since)
    assets = list(dict.fromkeys([*earlier.assets, *later.assets]))
    places = {name: place for place, name in enumerate(assets)}
    columns = []
    for before, after in zip(earlier[2:], later[2:], strict=True):
        if before.ndim == 2:
            before = by_column(before, earlier.assets, places, len(assets))
            after = by_column(after, later.assets, places, len(assets))
        columns.append(np.concatenate([before, after]))
    return DecisionLog(assets, earlier.events + later.events, *columns)
