"""The largest regular withdrawal that one future of a plan can bear."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc.data.tables.phases import Regular
from rck_alloc.engine.backtest import Money
from rck_alloc.engine.simulation import Simulation

_HALVINGS = 11  # These find the sum to a twentieth of a percent.


class Spending(NamedTuple):
    """The withdrawals that are scaled, all in proportion, to find what can be borne.

    Attributes:
        first: The first of them, as it was given.
        pattern: By bar, what they take for each unit of the first, as a share of the opening sum.
        others: By bar, the other flows, likewise.
    """

    first: Regular
    pattern: Floats
    others: Floats


def spending_of(
    regulars: list[Regular], paid: Callable[[Regular], Ints], levels: Floats, money: Money
) -> Spending | None:
    """Return the plan's regular withdrawals of fixed sums, or None if no bar would pay one.

    If it has none, they are a monthly one that begins once any phases of saving have ended.
    """
    own = [each for each in regulars if each.amount < 0 and not each.is_share]
    taken = sum((-each.amount * paid(each) for each in own), np.zeros(len(levels)))
    others = money.flows + taken * levels / money.opening_sum
    if not own:
        ends = [each.end for each in regulars if each.amount > 0 and each.end < math.inf]
        own = [Regular("monthly", -1.0, False, max(ends, default=0.0), math.inf)]
        taken = paid(own[0]).astype(float)
    pattern = taken * levels / money.opening_sum / -own[0].amount
    return Spending(own[0], pattern, others) if pattern.any() else None


def most_borne(spending: Spending, run: Simulation, money: Money, cost_rates: Floats) -> float:
    """Return the largest sum for which the units of this run would last.

    Flows only buy and sell units, whose value they do not change, so it is a least ratio.
    """
    wealth = run.wealth
    if not wealth.all():
        return 0.0
    costs = np.abs(run.weights) @ cost_rates  # of each unit of money that is traded
    # Shares of the balance shrink all units alike, so units are counted as of before any such.
    kept = np.cumprod(1 + money.shares / (1 - costs))
    per_unit = 1 / (wealth * kept)
    others = spending.others / (1 + np.sign(spending.others) * costs)
    units = 1 + np.cumsum(others * per_unit)
    needed = np.cumsum(spending.pattern / (1 - costs) * per_unit)
    if units.min() <= 0:
        return 0.0
    return float((units[needed > 0] / needed[needed > 0]).min())


def most_borne_by_trial(
    spending: Spending, guess: float, money: Money, replay: Callable[[Money], Simulation]
) -> float:
    """Return the same where tax or the fees of orders depend on the flows, by bisection."""

    def lasts(amount: float) -> bool:
        return not replay(money._replace(flows=spending.others - amount * spending.pattern)).ran_out

    low, high = 0.0, 1.25 * guess
    for _ in range(_HALVINGS if guess else 0):
        middle = (low + high) / 2
        low, high = (middle, high) if lasts(middle) else (low, middle)
    return low
