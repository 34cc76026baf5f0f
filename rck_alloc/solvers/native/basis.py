"""The linear rows: the budget, the gross limit and the groups, each an equation with a slack.

One basic slot for each row pays for the other slots' moves. The tableau says how much: when
slot j rises by 1, the basic slot of row m falls by `tableau[m, j]`.
"""

from typing import NamedTuple

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc._support.jit import inner

# The rows hold only 0, 1 and -1, so a true entry of the tableau is a simple fraction.
ROUNDING = 1e-9


class Basis(NamedTuple):
    """The basic slots, and how they follow the others. It is updated in place."""

    slots: Ints  # the basic slot of each row
    tableau: Floats  # rows by slots


@inner
def slack_basis(basis: Basis, rows: Floats) -> None:
    """Make each row's slack its basic slot.

    Cash is the slack of the budget. Those of the other rows stand just before the loan.
    """
    row_count, slot_count = rows.shape
    for row in range(row_count):
        if row == 0:
            basis.slots[row] = slot_count - 1
        else:
            basis.slots[row] = slot_count - 2 - row_count + row
        for slot in range(slot_count):
            basis.tableau[row, slot] = rows[row, slot]


@inner
def pivot(basis: Basis, row: int, entering: int) -> None:
    """Make the slot `entering` the basic one of `row`, by Gauss-Jordan elimination."""
    tableau = basis.tableau
    pivot_row = tableau[row]
    divisor = pivot_row[entering]
    for slot in range(len(pivot_row)):
        pivot_row[slot] /= divisor
    for other in range(len(tableau)):
        multiple = tableau[other, entering]
        if other != row and multiple != 0.0:
            for slot in range(len(pivot_row)):
                entry = tableau[other, slot] - multiple * pivot_row[slot]
                tableau[other, slot] = entry if abs(entry) > ROUNDING else 0.0
    basis.slots[row] = entering
