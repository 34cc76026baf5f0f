"""Every guess about what a statement of holdings means, and the thresholds behind them.

A statement shows only shares and cash. It does not say whether a sum that nothing explains is a
flow, a dividend, a poor fill or a typo. Where a guess could be large, the account asks as well.
docs/account-rules.md gives users the rules that follow from these.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats

# Shares of wealth
LARGE = 0.01  # A smaller difference may be fees, dividends, or fills at other prices.
CASH_NOISE = 0.001  # fees, interest and small dividends
BEYOND_DIVIDENDS = 0.05  # No dividend is larger.
OFF_COURSE = 0.05  # Filling a day later than the orders were sized explains a smaller distance.
LEAST_UNSOLD = 0.1  # If less is still to be sold for a withdrawal, it is like any late fill.

# A share of the value traded
FILL_NOISE = 0.02  # how far from the close orders are commonly filled

# Shares of the sum in question
EXACT_MATCH = 0.002  # Two sums are the same money, even if something else could be as large.
CLOSE_MATCH = 0.05  # They are, if the sum stands out from the noise.
ROUGH_MATCH = 0.25  # They are, if the sum is large. Fills and dividends blur it by up to this.
HAS_COME = 0.5  # A payout has come once this much of it has, since tax may be withheld.
SAME_DIFFERENCE = 0.1  # An accepted difference stays accepted while it is within this.

# Times
LONGEST_TRANSFER = pd.Timedelta(days=14)  # between a flow and the statement that shows it
SAME_TRANSFER = pd.Timedelta(days=5)  # between the dates that its owner and the broker give a flow
LONGEST_DELAY = pd.Timedelta(days=45)  # before a payout comes, or a movement is told of as a flow


class Evidence(NamedTuple):
    """What one statement says about money that may have moved."""

    date: pd.Timestamp
    surplus: float  # its value, less the value that the account has booked
    in_shares: float  # the part of that which is not in its cash
    wealth: float
    noise: float  # how far fills, fees and dividends may have moved the value
    is_accepted: bool  # The user has said that it shows every flow that was in question.


def part_not_shown(
    flow: float, told: pd.Timestamp, unexplained: float, evidence: Evidence
) -> float:
    """Return how much of a new flow has not moved yet. Only clear evidence overrules the user."""
    if evidence.is_accepted or evidence.date - told > LONGEST_TRANSFER:
        return 0.0
    size = abs(flow)
    lacking = -unexplained * math.copysign(1.0, flow)
    is_large = size > LARGE * evidence.wealth
    match = CLOSE_MATCH if size > evidence.noise else EXACT_MATCH
    if abs(lacking - size) <= match * size:
        return flow
    is_mostly_lacking = lacking >= (1 - ROUGH_MATCH) * size
    shows_a_part = size - lacking > max(evidence.noise, BEYOND_DIVIDENDS * evidence.wealth)
    if is_large and is_mostly_lacking and not shows_a_part:
        return flow
    if BEYOND_DIVIDENDS * evidence.wealth < lacking < size:
        return math.copysign(lacking, flow)
    return 0.0


def part_that_moved(amount: float, unexplained: float, evidence: Evidence) -> float:
    """Return how much more of a sum that was on its way has now moved."""
    size = abs(amount)
    moved = unexplained * math.copysign(1.0, amount)
    if amount < 0 and -evidence.in_shares > moved / 2 + evidence.noise:
        return 0.0  # Shares are missing, and money leaves only from the cash.
    if moved > size / 2 and size - moved <= max(evidence.noise, CLOSE_MATCH * size):
        return amount
    return math.copysign(moved, amount) if evidence.noise < moved < size else 0.0


def deposit_shown(declared: float, worth: float) -> tuple[float, float]:
    """Return the parts of a deposit that an empty account's statement shows, and still lacks."""
    shown = min(declared, worth) if worth >= ROUGH_MATCH * declared else 0.0
    lacking = declared - shown
    return shown, lacking if lacking > EXACT_MATCH * declared else 0.0


def is_about(amount: float, other: float) -> bool:
    """Return whether another sum may be this one, blurred by fills and dividends."""
    return abs(amount - other) <= ROUGH_MATCH * abs(amount)


def is_told_late(flow: float, movement: float, traded: float) -> bool:
    """Return whether a flow tells of an earlier movement, around which so much was traded."""
    share = EXACT_MATCH if flow > 0 else ROUGH_MATCH  # A dividend can pass for a deposit.
    is_near = abs(movement - flow) <= share * abs(flow) + FILL_NOISE * traded
    return is_near and is_about(flow, movement)


def payouts_lacking(amounts: list[float], received: float, noise: float) -> list[int]:
    """Return which payouts a statement lacks, if it has `received` that nothing else explains.

    One that is lost in the `noise` of the day's fills is taken to have come, which can only
    understate wealth.
    """
    waiting = list(range(len(amounts)))
    while covered := [each for each in waiting if received > HAS_COME * amounts[each]]:
        nearest = min(covered, key=lambda each: abs(amounts[each] - received))
        waiting.remove(nearest)
        received -= amounts[nearest]
    return [each for each in waiting if amounts[each] > noise]


def is_off_course(miss: Floats, wealth: float, last_fill: Floats | None, lots: Floats) -> bool:
    """Return whether other trades than those listed have left the target far behind.

    All is in money. `miss` is the holdings less those expected, and `lots` the value of a lot.
    """
    if np.abs(miss).sum() > OFF_COURSE * wealth:
        return True
    if last_fill is None or not (np.abs(last_fill) >= lots).any():
        return False
    return bool(np.abs(miss + last_fill).sum() < np.abs(miss).sum())  # It was never made.


def is_unexplained_count(shown: float, known: tuple[float, ...], contract: float) -> bool:
    """Return whether a number of contracts is far outside the range of those that would fit.

    `contract` is the value of one, as a share of wealth.
    """
    beyond = max(shown - math.ceil(max(known)), math.floor(min(known)) - shown)
    return beyond * contract > OFF_COURSE


def is_taken_back(jumps: Floats, next_jumps: Floats, worths: Floats) -> np.ndarray:
    """Return which jumps in value are large, and are undone by the next statement."""
    is_undone = np.abs(jumps + next_jumps) < ROUGH_MATCH * np.abs(jumps)
    return is_undone & (np.abs(jumps) > LARGE * worths)


def is_typo(jump: float, excess: Floats, flows_nearby: float) -> bool:
    """Return whether a jump that is taken back is a typo. `excess` is by asset, and for the cash.

    A trade there and back moves shares and cash by as much. A typo moves only one of them.
    """
    is_one_sided = np.abs(excess).sum() < (1 + ROUGH_MATCH) * abs(excess.sum())
    return bool(is_one_sided and flows_nearby < abs(jump) / 2)
