"""What every table of bets comes to: outcomes, with their returns and their probabilities."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.data.reader.plain import PlainTable
from rck_alloc.errors import InputError
from rck_alloc.solvers.cards.card import Card

MOST_OUTCOMES = 100_000  # of several events together, that are listed one by one
EVENTS = ("event", "match", "game", "race", "fixture")
OUTCOMES = ("outcome", "selection", "pick", "runner", "horse", "team", "name")


class Outcomes(NamedTuple):
    """A table of bets as it was read.

    Attributes:
        returns: Gross returns, as outcomes by bets. If there is a `card`, they are draws from it.
        probabilities: None if the rows are observations.
        told: What was read, in words.
        fair_books: For each event whose odds have no margin, the odds of its bets by name.
        notices: What was assumed of the odds.
        card: The bets, if they have too many joint outcomes to list.
        unit: The stake of these `returns` that is a stake of 1 on each of the table's bets.
    """

    returns: pd.DataFrame
    probabilities: Floats | None
    told: str
    fair_books: tuple[pd.Series, ...] = ()
    notices: tuple[str, ...] = ()
    card: Card | None = None
    unit: float = 1.0


def in_fractions(table: PlainTable, place: int, percent: bool) -> Floats:
    """Return a column's numbers. If they are in `percent`, those with no sign are divided too."""
    values = np.array([table.number(line, place) for line in table.rows])
    return values / [100 if percent and "%" not in row[place] else 1 for row in table.rows.values()]


def probabilities(table: PlainTable, place: int) -> Floats:
    """Return a column of probabilities. Raises InputError for one that is not from 0 to 1."""
    values = in_fractions(table, place, "%" in table.header[place])
    if "%" in table.header[place] and abs(100 * values.sum() - 1) < 1e-6 and len(values) > 1:
        values = 100 * values  # fractions, whatever the header says
    for line, value in zip(table.rows, values, strict=True):
        if not 0 <= value <= 1:
            raise InputError(
                f"{table.name}, line {line}: a probability of {value:g}. Write 0.55 or 55%."
            )
    return values
