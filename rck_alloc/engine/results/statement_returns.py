"""The returns of an account of which only some balances and the flows are known.

The return between two balances is Modified Dietz: the gain, divided by the mean sum invested. That
mean leaves out any time for which the account was empty. Otherwise the gain of one day would be
scaled up to a whole month.
"""

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.data.events import Event
from rck_alloc.data.time.dates import show
from rck_alloc.errors import InputError

# With less than this share of its most between two balances, an account counts as empty. What such
# a remainder earns is lost in the noise of the rest.
EMPTY = 0.1
# A return is told as rough if the timing of the gain could move it by more than this. An ordinary
# deposit or withdrawal moves it by far less.
ROUGH = 0.05


def unit_values(
    name: str, balance: pd.Series, flows: pd.Series
) -> tuple[pd.DataFrame, list[Event]]:
    """Return the `wealth`, `flow` and `balance` by date, and notices of doubtful returns.

    The `flow` of a date is the sum of those that its balance newly includes.
    """
    dates = balance.index
    rows = dates.searchsorted(flows.index)
    sums = np.bincount(rows, flows.to_numpy(), len(dates)).astype(float)
    before = balance.to_numpy()[:-1]
    gains = balance.to_numpy()[1:] - before - sums[1:]

    invested = before.copy()
    most = before.copy()
    is_between = (rows > 0) & (flows.index < dates[rows]) & (flows.to_numpy() != 0)
    for row, own in flows[is_between].groupby(rows[is_between]):
        period = row - 1
        invested[period], most[period] = _invested(
            balance.iloc[period : row + 1], own, gains[period]
        )
    # Only the deposit that opens an account can have made the gain of its own date.
    is_opening = (most == 0) & (sums[1:] > 0)
    invested[is_opening] = most[is_opening] = sums[1:][is_opening]

    is_all_deposit = (invested + gains == 0) & (before > 0) & (sums[1:] > 0)
    is_wrong = (invested + gains < 0) | (invested < 0) | is_all_deposit
    if is_wrong.any():
        raise InputError(
            f"{name!r} on {show(dates[is_wrong.argmax() + 1])} is no more than that date's "
            "deposit, or does not fit the flows before it. Check their dates and signs, or give "
            "more values."
        )
    returns = np.divide(gains, invested, out=np.zeros(len(gains)), where=invested > 0)
    wealth = np.cumprod([1.0, *(1 + returns)])
    bars = pd.DataFrame({"wealth": wealth, "flow": sums, "balance": balance})

    # The time before the opening or after the closing would dilute every figure by the year.
    in_use = np.flatnonzero((most > 0) | (sums[1:] != 0) | (gains != 0) | (wealth[1:] == 0))
    if not len(in_use):
        raise InputError(f"The curve {name!r} is zero throughout, so there is nothing to measure.")
    bars = bars.iloc[in_use[0] : in_use[-1] + 2]
    return bars, _doubts(name, dates[1:], gains, invested, most) + _left_out(
        name, dates, bars.index
    )


def _invested(ends: pd.Series, flows: pd.Series, gain: float) -> tuple[float, float]:
    """Return the mean and the most that was invested between two balances, `ends`."""
    lengths = np.diff(flows.index.union(ends.index)) / (ends.index[1] - ends.index[0])
    sums = ends.iloc[0] + np.cumsum([0.0, *flows])
    held = sums.copy()
    if flows.iloc[-1] < 0:  # The closing balance shows what this withdrawal has left.
        held[-1] += gain
    most = float(sums.max())
    is_invested = np.abs(held) >= EMPTY * most
    is_invested[sums.argmax()] = True
    return float(np.average(sums[is_invested], weights=lengths[is_invested])), most


def _doubts(
    name: str, dates: pd.DatetimeIndex, gains: Floats, invested: Floats, most: Floats
) -> list[Event]:
    """Return a notice of each return that the balances leave in doubt. `dates` end the periods."""
    notices = []
    for period in np.flatnonzero(((invested == 0) | (invested < most)) & (gains != 0)):
        gain = gains[period]
        if invested[period] == 0:
            detail = (
                f"{gain:,.2f} came into the empty account, and no deposit explains it. It counts "
                "as no gain. If it was a deposit, add it to the flows."
            )
        elif abs(gain / invested[period] - gain / most[period]) > ROUGH:
            detail = (
                f"The return to this date counts as {gain / invested[period]:.1%}, but the flows "
                f"are so large that it may have been {gain / most[period]:.1%}. To settle it, "
                "give the value on the date of each large flow."
            )
        else:
            continue
        notices.append(Event(dates[period], "notice", name, detail))
    return notices


def _left_out(name: str, dates: pd.DatetimeIndex, kept: pd.DatetimeIndex) -> list[Event]:
    if len(kept) == len(dates):
        return []
    detail = (
        f"The account was in use from {show(kept[0])} to {show(kept[-1])}, so its "
        f"{len(dates) - len(kept)} other value(s), all zero, are left out."
    )
    return [Event(kept[0], "notice", name, detail)]
