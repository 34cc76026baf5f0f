"""What the broker showed, in the order in which it was told: shares and cash, by date."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc.trading.account.journal.closes import DATES
from rck_alloc.trading.account.journal.entries import (
    HoldingsEntry,
    OpenEntry,
)


class ToldStatements(NamedTuple):
    """Every statement in the journal, a row each, in the order in which they were told."""

    ids: Ints
    dates: np.ndarray
    names: list[str]
    shares: Floats  # statements by names
    cash: Floats


def no_statements() -> ToldStatements:
    """Return the statements of an empty journal."""
    return ToldStatements(
        np.empty(0, np.int64), np.empty(0, DATES), [], np.empty((0, 0)), np.empty(0)
    )


def with_statement(told: ToldStatements, entry: OpenEntry | HoldingsEntry) -> ToldStatements:
    """Return the statements with that of one more entry."""
    held = entry.shares or {}
    names = list(dict.fromkeys([*told.names, *held]))
    shares = np.zeros((len(told.ids) + 1, len(names)))
    shares[:-1, : len(told.names)] = told.shares
    shares[-1] = [held.get(name, 0.0) for name in names]
    return ToldStatements(
        ids=np.append(told.ids, entry.id),
        dates=np.append(told.dates, entry.date.to_datetime64().astype(DATES)),
        names=names,
        shares=shares,
        cash=np.append(told.cash, entry.cash),
    )


def by_column(values: Floats, names: list[str], columns: Mapping[str, int], assets: int) -> Floats:
    """Return a table by names as one by assets. Two names of one asset add up."""
    table = np.zeros((len(values), assets))
    for place, name in enumerate(names):
        if name in columns:
            table[:, columns[name]] += values[:, place]
    return table
