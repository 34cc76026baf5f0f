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
    slots: Ints  # by row
    tableau: Floats  # rows by slots


@inner
def slack_basis(basis: Basis, rows: Floats) -> None:
    """Cash is the slack of the budget. Those of the other rows stand before the loan."""
    count, slots = rows.shape
    for row in range(count):
        basis.slots[row] = slots - 2 - count + row if row else slots - 1
        for slot in range(slots):
            basis.tableau[row, slot] = rows[row, slot]


@inner
def pivot(basis: Basis, row: int, entering: int) -> None:
    tableau, own = basis.tableau, basis.tableau[row]
    divisor = own[entering]
    for slot in range(len(own)):
        own[slot] /= divisor
    for other in range(len(tableau)):
        share = tableau[other, entering]
        if other != row and share != 0.0:
            for slot in range(len(own)):
                entry = tableau[other, slot] - share * own[slot]
                tableau[other, slot] = entry if abs(entry) > ROUNDING else 0.0
    basis.slots[row] = entering
