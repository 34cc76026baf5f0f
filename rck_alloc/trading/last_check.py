"""The last check before orders leave, as a broker makes it.

It holds the orders against what the user gave, and knows nothing of how they were worked out. So
it also stops faults that nobody has foreseen.
"""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc.data.moves import Jump
from rck_alloc.data.time.dates import show

ROUNDING = 1e-7  # of a price, a number of shares or a sum of money
_NO_SUCH_ORDER = (
    "Check the prices and the holdings. If they are right, this is a fault in rck-alloc."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Given:
    """What the user gave. Its tables have the same assets, in the same order.

    Attributes:
        closes: The recent closes by date and asset, after recorded splits, with NaN for none.
        jumps: The moves in the closes that may be faults, and that the user has not confirmed.
        shares, cash: What is held. The cash is less the value of any futures contracts.
        units: By asset, how many times its close a share or a contract is worth.
        credit: The money that the limits allow to be borrowed.
    """

    closes: pd.DataFrame
    jumps: list[Jump]
    shares: pd.Series
    units: pd.Series
    cash: float
    credit: float
    may_go_short: bool


class Fault(NamedTuple):
    """A reason to give no orders."""

    what: str  # a sentence with the asset and the two numbers that disagree
    remedy: str
    jump: Jump | None = None  # if the user may yet say that it is real


def faults_in(orders: pd.DataFrame, given: Given) -> list[Fault]:
    """Return the reasons why these orders must not leave."""
    if orders.empty:
        return []
    return [
        *_wrong_prices(orders["price"], given.closes),
        *_doubtful_closes(orders["shares"], given),
        *uncovered(orders, given),
    ]


def _wrong_prices(prices: pd.Series, closes: pd.DataFrame) -> Iterator[Fault]:
    """Yield a fault for each price that is not its asset's latest close."""
    table = closes[prices.index].to_numpy()
    for (asset, price), column in zip(prices.items(), table.T, strict=True):
        rows = np.flatnonzero(~np.isnan(column))
        if not len(rows):
            since = show(closes.index[0])
            what = f"The order for {asset} is at {price:,.6g}, but it has no close since {since}."
            yield Fault(what, "Add its latest close to the prices.")
        elif not math.isclose(price, column[rows[-1]], rel_tol=ROUNDING):
            yield _other_close(asset, price, column[rows[-1]], closes.index[rows[-1]])


def _other_close(asset: Hashable, price: float, close: float, date: pd.Timestamp) -> Fault:
    what = (
        f"The order for {asset} is at {price:,.6g}, but its close of {show(date)} is {close:,.6g}."
    )
    if close == 0:
        return Fault(what, "Correct that close, or leave it empty if there was none.")
    return Fault(what, _NO_SUCH_ORDER)


def _doubtful_closes(ordered: pd.Series, given: Given) -> Iterator[Fault]:
    """Yield a fault for each jump in the close of an asset that is held or ordered."""
    has_purchases = (ordered > 0).any()
    for jump in given.jumps:
        matters = jump.asset in ordered.index or given.shares[jump.asset] != 0
        # A crash must not keep the guard from selling, and a sale needs no cash.
        may_pass = jump.may_be_crash and not has_purchases
        if matters and not may_pass:
            what = (
                f"{jump.asset} closes at {jump.after:,.6g} on {show(jump.date)}, after "
                f"{jump.before:,.6g}, which looks like a split or a wrong price."
            )
            yield Fault(what, "Check those closes.", jump)


def uncovered(orders: pd.DataFrame, given: Given) -> Iterator[Fault]:
    """Yield a fault for each sale of more than is held, and one if purchases lack the money."""
    held = given.shares[orders.index]
    is_oversold = -orders["shares"] > held.clip(lower=0) * (1 + ROUNDING)
    for asset in () if given.may_go_short else orders.index[is_oversold]:
        sale = -orders.loc[asset, "shares"]
        what = f"The order sells {sale:,.10g} {asset}, and {held[asset]:,.10g} are held."
        yield Fault(what, _NO_SUCH_ORDER)

    values = orders["shares"] * orders["price"] * given.units[orders.index]
    # Buying back a short repays a debt. It uses the money first, and is never held back.
    share_covering = (-held / orders["shares"]).clip(0, 1).where(orders["shares"] > 0, 0.0)
    purchases = (values.clip(lower=0) * (1 - share_covering)).sum()
    means = max(given.cash + given.credit - (values.sum() - purchases), 0.0)
    if purchases > means * (1 + ROUNDING):
        sources = "cash, sales and allowed borrowing" if given.credit else "cash and sales"
        what = (
            f"The purchases come to {purchases:,.2f}, with {values.idxmax()} the largest, and "
            f"{sources} to {means:,.2f}."
        )
        yield Fault(what, _NO_SUCH_ORDER)
