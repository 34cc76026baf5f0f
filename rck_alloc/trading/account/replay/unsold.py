"""Shares that are still held, though their value has been set aside for a withdrawal.

The units of a withdrawal are gone once it is booked, but its sales come a bar or more later. What
those shares gain or lose meanwhile must not fall on the few units that stay. So the step holds only
the part that stays, and the rest changes the number of units, as if the withdrawal were booked at
the price of its sales.
"""

import numpy as np

from rck_alloc._support.arrays import Floats
from rck_alloc.trading.account.guesses import LEAST_UNSOLD


def worth_noting(unsold: float, wealth: float) -> float:
    """Return the sum, or 0 if it is too small beside the wealth to matter."""
    return unsold if unsold > LEAST_UNSOLD * wealth else 0.0


def still_unsold(invested: float, wealth: float, exposure: float, set_aside: float) -> float:
    """Return how much of the money set aside is still in shares that are worth `invested`.

    `exposure` is the share of wealth that would be invested had they been sold.
    """
    if exposure <= 0:
        return 0.0
    return worth_noting(min(invested / exposure - wealth, set_aside), wealth)


def part_that_stays(values: Floats, cash: float, unsold: float) -> tuple[Floats, float]:
    """Return the values and the cash as if `unsold` had been raised from all in proportion."""
    if not unsold:
        return values, cash
    wealth = values.sum() + cash
    staying = values * (wealth / (wealth + unsold))
    return staying, float(wealth - staying.sum())


def gains_on_unsold(values: Floats, cash: float, unsold: float, growth: Floats) -> Floats:
    """Return what the unsold part has gained, for each row of gross returns in `growth`."""
    unsold_values = values - part_that_stays(values, cash, unsold)[0]
    return np.nan_to_num(growth - 1) @ unsold_values
