"""The native solver's variables, called slots, each of which lies between two bounds.

An asset has a slot for a long position and, if allowed, one for a short. With costs, the part
that is held already has a slot of its own, which earns the cost that keeping it saves. After
these risky slots come a slack for each linear row but the budget, then a loan, and then cash.
"""

from typing import NamedTuple

import numpy as np

from rck_alloc._support.arrays import Floats, FloatTable, Ints

# The lines of `Slots.table`, which has a column for each slot.
LOWER = 0
UPPER = 1
REACH = 2  # what the slot can never exceed, which is finite even where UPPER is not
LINEAR = 3  # what each unit in the slot adds to the objective
IN_CASH = 4  # the slot's value in the all-cash bet
ROWS = 5  # from here on, the linear rows; the first is the budget, which has each slot's sign

# The last two slots. A loan is held as a negative amount.
LOAN = -2
CASH = -1

# A scenario whose returns are multiplied by this, and whose probability is divided by it, adds
# to the linear term and nothing to the quadratic one. Being a power of two, it does not round.
FAINT = 2.0**-100


class Slots(NamedTuple):
    """The bounds, the linear rows and the linear objective of the native solver's variables."""

    assets: Ints  # the asset of each risky slot
    table: FloatTable


class Costs(NamedTuple):
    """The weights held now, and each asset's cost per unit traded and per period."""

    held: Floats
    rates: Floats

    def of(self, weights: Floats) -> float:
        """Return the cost of moving to `weights`, as a share of wealth per period."""
        return float(self.rates @ np.abs(weights - self.held))


def slots_for(
    caps: Floats,
    members: Floats,
    sum_caps: Floats,
    max_net: float,
    max_gross: float,
    short: bool,
    has_costly_loan: bool,
) -> Slots:
    """Return the slots for these limits, of which `members @ sizes <= sum_caps` are the groups."""
    count = len(caps)
    assets = np.arange(count)
    reach = max(max_net, 1.0)
    if short:
        assets = np.tile(assets, 2)
        reach += max_gross
        # The budget no longer limits the sum of the sizes, so that needs a row of its own.
        members = np.vstack([np.ones(count), members])
        sum_caps = np.append(max_gross, sum_caps)
    # A row that allows nothing is a cap of 0, and one that allows over `max_gross` is no limit.
    caps = np.where(members[sum_caps == 0].any(axis=0), 0.0, caps)
    is_needed = (sum_caps > 0) & (sum_caps <= max_gross)
    members = members[is_needed]
    sum_caps = sum_caps[is_needed]

    risky = slice(len(assets))
    shorts = slice(count, len(assets))
    slacks = slice(len(assets), LOAN)
    table = np.zeros((ROWS + 1 + len(sum_caps), len(assets) + len(sum_caps) + 2))
    table[UPPER] = np.inf
    table[UPPER, risky] = caps[assets]
    table[UPPER, LOAN] = 0.0
    table[REACH] = reach
    # A free loan is just negative cash; two slots for it would be duplicates.
    borrowing_slot = LOAN if has_costly_loan else CASH
    table[LOWER, borrowing_slot] = 1 - max_net
    table[IN_CASH, slacks] = sum_caps
    table[IN_CASH, CASH] = 1.0
    table[ROWS, risky] = 1.0
    table[ROWS, shorts] = -1.0
    table[ROWS, LOAN:] = 1.0
    table[ROWS + 1 :, risky] = members[:, assets]
    table[ROWS + 1 :, slacks] = np.eye(len(sum_caps))
    return Slots(assets, table)


def with_costs(slots: Slots, costs: Costs) -> Slots:
    """Return the slots with one more, at the front, for each holding that costs money to sell.

    The linear term is then the cost of selling everything, less the cost of the move.
    """
    count = len(slots.assets)
    held_by_slot = costs.held[slots.assets] * slots.table[ROWS, :count]
    keepable = np.minimum(held_by_slot, slots.table[UPPER, :count])
    split = np.flatnonzero((keepable > 0) & (costs.rates[slots.assets] > 0))
    assets = np.concatenate([slots.assets[split], slots.assets])
    table = np.concatenate([slots.table.take(split, axis=1), slots.table], axis=1)
    table[LINEAR, : len(assets)] = -costs.rates[assets]
    table[LINEAR, : len(split)] *= -1
    table[UPPER, : len(split)] = keepable[split]
    table[UPPER, len(split) + split] -= keepable[split]
    return Slots(assets, table)
