"""The native solver's variables, each between two bounds.

An asset has a slot for a long position and, if allowed, one for a short. With costs, the part
that is held already has a slot of its own, which earns the cost that keeping it saves. Then come a
slack for each row but the budget, a loan, and cash.
"""

from typing import NamedTuple

import numpy as np

from rck_alloc._support.arrays import Floats, FloatTable, Ints

# The lines of the table. A slot never holds more than its REACH. IN_CASH is the all-cash bet.
LOWER, UPPER, REACH, LINEAR, IN_CASH = range(5)
ROWS = 5  # from here on, the linear rows. The first is the budget, which has each slot's sign
# A scenario this small, with a probability this large, adds its returns to the linear term and
# nothing to the quadratic one. Being a power of two, it does so without rounding.
FAINT = 2.0**-100


class Slots(NamedTuple):
    assets: Ints  # by risky slot
    table: FloatTable


class Costs(NamedTuple):
    """The cost of moving to a bet, per period."""

    held: Floats
    rates: Floats

    def of(self, weights: Floats) -> float:
        return float(self.rates @ np.abs(weights - self.held))


def slots_for(
    caps: Floats, members: Floats, sides: Floats, net: float, gross: float, short: bool, loan: bool
) -> Slots:
    """`members @ sizes <= sides` are the limits on sums of position sizes."""
    if short:
        members, sides = np.vstack([np.ones(len(caps)), members]), np.append(gross, sides)
    # A row that allows nothing is a cap, and one that allows more than `gross` is no limit.
    caps = np.where(members[sides == 0].any(axis=0), 0.0, caps)
    needed = (sides > 0) & (sides <= gross)
    members, sides = members[needed], sides[needed]
    assets = np.tile(np.arange(len(caps)), 1 + short)
    risky, slacks = slice(len(assets)), slice(len(assets), -2)
    table = np.zeros((ROWS + 1 + len(sides), len(assets) + len(sides) + 2))
    table[UPPER], table[REACH] = np.inf, max(net, 1.0) + gross * short
    table[UPPER, risky], table[UPPER, -2] = caps[assets], 0.0
    # A free loan is just negative cash; two slots for it would be duplicates.
    table[LOWER, -2 if loan else -1] = 1 - net
    table[IN_CASH, slacks], table[IN_CASH, -1] = sides, 1.0
    table[ROWS, risky], table[ROWS, len(caps) : len(assets)], table[ROWS, -2:] = 1.0, -1.0, 1.0
    table[ROWS + 1 :, risky], table[ROWS + 1 :, slacks] = members[:, assets], np.eye(len(sides))
    return Slots(assets, table)


def with_costs(slots: Slots, costs: Costs) -> Slots:
    """The linear term is the cost of selling all, less the cost of the move."""
    count, held = len(slots.assets), costs.held[slots.assets]
    kept = np.minimum(held * slots.table[ROWS, :count], slots.table[UPPER, :count])
    split = np.flatnonzero((kept > 0) & (costs.rates[slots.assets] > 0))
    assets = np.concatenate([slots.assets[split], slots.assets])
    table = np.concatenate([slots.table.take(split, axis=1), slots.table], axis=1)
    table[LINEAR, : len(assets)] = -costs.rates[assets]
    table[LINEAR, : len(split)] *= -1
    table[UPPER, : len(split)] = kept[split]
    table[UPPER, len(split) + split] -= kept[split]
    return Slots(assets, table)
