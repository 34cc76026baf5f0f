"""What the broker showed, in the order in which it was told: shares and cash, by date."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc.data.holdings import ForeignCash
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
    basis: Floats  # what a share has cost, or NaN; with a row for each of the `basis_ids`
    basis_ids: Ints
    foreign_cash: dict[int, ForeignCash]  # by id, for those that have any

    def basis_of(self, entry_id: int) -> dict[str, float]:
        """Return what a share has cost by name, as far as one statement says."""
        rows = self.basis[self.basis_ids == entry_id].tolist()
        pairs = zip(self.names, rows[0], strict=True) if rows else ()
        return {name: cost for name, cost in pairs if not math.isnan(cost)}


def no_statements() -> ToldStatements:
    """Return the statements of an empty journal."""
    ids, table = np.empty(0, np.int64), np.empty((0, 0))
    return ToldStatements(ids, np.empty(0, DATES), [], table, np.empty(0), table, ids, {})


def with_statement(told: ToldStatements, entry: OpenEntry | HoldingsEntry) -> ToldStatements:
    """Return the statements with that of one more entry."""
    held = entry.shares or {}
    names = list(dict.fromkeys([*told.names, *held]))
    shares = np.zeros((len(told.ids) + 1, len(names)))
    shares[:-1, : len(told.names)] = told.shares
    shares[-1] = [held.get(name, 0.0) for name in names]
    basis = np.full((len(told.basis) + bool(entry.basis), len(names)), np.nan)
    basis[: len(told.basis), : len(told.names)] = told.basis
    if entry.basis:
        basis[-1] = [entry.basis.get(name, np.nan) for name in names]
    return ToldStatements(
        ids=np.append(told.ids, entry.id),
        dates=np.append(told.dates, entry.date.to_datetime64().astype(DATES)),
        names=names,
        shares=shares,
        cash=np.append(told.cash, entry.cash),
        basis=basis,
        basis_ids=np.append(told.basis_ids, entry.id) if entry.basis else told.basis_ids,
        foreign_cash=told.foreign_cash
        | ({entry.id: entry.foreign_cash} if entry.foreign_cash else {}),
    )


def by_column(values: Floats, names: list[str], columns: Mapping[str, int], assets: int) -> Floats:
    """Return a table by names as one by assets. Two names of one asset add up."""
    table = np.zeros((len(values), assets))
    for place, name in enumerate(names):
        if name in columns:
            table[:, columns[name]] += values[:, place]
    return table
