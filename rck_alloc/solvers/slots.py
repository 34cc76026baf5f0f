"""The native solver's variables, called slots, each of which lies between two bounds.

An asset has a slot for a long position and, if allowed, one for a short. With costs, the part
that is held already has a slot of its own, which earns the cost that keeping it saves. After
these risky slots come a slack for each linear row but the budget, then a loan, and then cash.
"""

from collections.abc import Sequence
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

# The solver starts from cash, so a least weight cannot be a bound. Instead, each unit that it lacks
# takes this off the objective. No gain in one period is as large, unless the bet is near ruin.
PENALTY = 1.0


class Slots(NamedTuple):
    """The bounds, the linear rows and the linear objective of the native solver's variables."""

    assets: Ints  # the asset of each risky slot
    table: FloatTable


class Hinges(NamedTuple):
    """Costs that begin at some weight. Each is `rate * max(side * (weight - at), 0)`.

    The arrays are hinges by assets. Their sum can be any convex, piecewise linear cost.
    """

    at: Floats
    rates: Floats
    sides: Floats  # 1 if it is charged above `at`, and -1 if below

    def of(self, weights: Floats) -> float:
        return float((self.rates * np.maximum(self.sides * (weights - self.at), 0.0)).sum())

    @classmethod
    def joined(cls, parts: Sequence["Hinges"]) -> "Hinges":
        return cls(*(np.vstack(arrays) for arrays in zip(*parts, strict=True)))


class Costs(NamedTuple):
    """The weights held now, and what it costs to leave them. Costs are for one period.

    Attributes:
        rates: By asset, for each unit traded.
        more: Costs that are not in proportion, such as market impact, or that fall on one side.
        floors: By asset, a weight that is not to be made smaller, or 0. Only the limits and the
            risk constraint come before it.
    """

    held: Floats
    rates: Floats
    more: Hinges | None = None
    floors: Floats | None = None

    def of(self, weights: Floats) -> float:
        """Return the cost of moving to `weights`, as a share of wealth per period."""
        cost = float(self.rates @ np.abs(weights - self.held))
        return cost if self.more is None else cost + self.more.of(weights)

    def hinges(self) -> Hinges:
        """Return all that comes off the objective: the costs, and a penalty under the floors."""
        up = np.ones(len(self.held))
        parts = [Hinges(self.held, self.rates, up), Hinges(self.held, self.rates, -up)]
        if self.more is not None:
            parts.append(self.more)
        if self.floors is not None:
            sides = np.where(self.floors < 0, 1.0, -1.0)
            parts.append(Hinges(self.floors, PENALTY * (self.floors != 0), sides))
        return Hinges.joined(parts)

    def only(self, columns: Ints) -> "Costs":
        """Return the costs of these assets alone."""
        more = self.more and Hinges(*(each[:, columns] for each in self.more))
        floors = None if self.floors is None else self.floors[columns]
        return Costs(self.held[columns], self.rates[columns], more, floors)

    def for_share(self, fraction: float) -> "Costs":
        """Return the costs for a bet of which only this fraction will be placed."""
        more = self.more and self.more._replace(at=self.more.at / fraction)
        floors = None if self.floors is None else self.floors / fraction
        return Costs(self.held / fraction, self.rates, more, floors)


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
    if costs.more is not None or costs.floors is not None:
        return _with_hinges(slots, costs.hinges())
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


def _with_hinges(slots: Slots, hinges: Hinges) -> Slots:
    """Return the slots with each risky one cut into pieces, within which the cost is linear."""
    count = len(slots.assets)
    signs = slots.table[ROWS, :count]
    upper = slots.table[UPPER, :count]
    rates = hinges.rates[:, slots.assets]
    cuts = (hinges.at[:, slots.assets] * signs).clip(0.0, upper) * (rates > 0)
    order = cuts.argsort(axis=0)
    # Far to the left, only the hinges that are charged below count. Passing any adds its rate.
    first_slope = -(rates * (hinges.sides[:, slots.assets] * signs < 0)).sum(axis=0)
    slopes = np.vstack([first_slope, np.take_along_axis(rates, order, 0)]).cumsum(axis=0)
    edges = np.vstack([np.zeros(count), np.take_along_axis(cuts, order, 0), upper])
    widths = np.diff(edges, axis=0)
    is_piece = widths > 0
    is_piece[-1] |= upper == 0  # Every asset keeps a slot, so that its returns are checked.
    pieces, owners = np.nonzero(is_piece)
    table = np.concatenate([slots.table.take(owners, axis=1), slots.table[:, count:]], axis=1)
    table[UPPER, : len(owners)] = widths[pieces, owners]
    table[LINEAR, : len(owners)] = -slopes[pieces, owners]
    return Slots(slots.assets[owners], table)
