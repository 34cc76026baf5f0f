"""The money that must change currency for some orders."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rck_alloc.data.exchange import Exchange, whole_unit
from rck_alloc.data.holdings import ForeignCash
from rck_alloc.trading.share_orders import HALF_A_CENT

# The notices that start so are about orders, and go if those are held back.
CONVERT = "Convert"
LEAVES = "The orders leave"
WORTH_TELLING = 0.01  # Less of the balance than this may be left in other currencies in silence.


@dataclass(frozen=True, eq=False)
class Desk:
    """The exchange as it stands at the last of the `bars`, with the cash in other currencies."""

    exchange: Exchange
    bars: pd.DatetimeIndex
    foreign_cash: ForeignCash

    def rate(self, currency: str) -> float:
        """Return what a unit of a currency is worth in the account's."""
        return self.exchange.at(currency, self.bars)

    def with_quotes(self, orders: pd.DataFrame) -> pd.DataFrame:
        """Return the orders with each one's `quoted_price` and its `currency`."""
        currencies = [self.exchange.of_quotes(asset) for asset in orders.index]
        rates = {currency: self.rate(currency) for currency in set(currencies)}
        quoted = orders["price"].to_numpy() / [rates[currency] for currency in currencies]
        as_quoted = np.array([float(f"{price:.12g}") for price in quoted])  # without the rounding
        return orders.assign(quoted_price=as_quoted, currency=currencies)

    def conversions(self, orders: pd.DataFrame, cash_after: float) -> dict[str, float]:
        """Return by currency what to buy (positive) or sell, so that no cash is overdrawn.

        Costs are paid in the account's own currency.
        """
        left = self._left(orders)
        sums = {currency: -amount for currency, amount in left.items() if amount < -HALF_A_CENT}
        spare = {each: left[each] * self.rate(each) for each in left if left[each] > 0}
        lacking = sum(spare.values()) - cash_after
        for currency in sorted(spare, key=lambda each: -spare[each]):
            if lacking > HALF_A_CENT:
                sums[currency] = -min(lacking, spare[currency]) / self.rate(currency)
                lacking -= spare[currency]
        return sums

    def _left(self, orders: pd.DataFrame) -> dict[str, float]:
        """Return the cash in each other currency, after the orders and before any conversion."""
        left = {currency: amount for currency, (amount, _) in self.foreign_cash.items()}
        for currency, value in zip(orders["currency"], orders["value"], strict=True):
            whole = whole_unit(currency)
            if whole != whole_unit(self.exchange.currency):
                left[whole] = left.get(whole, 0.0) - value / self.rate(whole)
        return left

    def notices(
        self, orders: pd.DataFrame, sums: Mapping[str, float], held: list[Hashable], balance: float
    ) -> list[str]:
        """Return what to convert, what stays in other currencies, and which rates are old."""
        home = self.exchange.currency
        moves = []
        for currency, amount in sorted(sums.items(), key=lambda each: each[1]):
            money = f"{abs(amount) * self.rate(currency):,.2f} {home}"
            foreign = f"{abs(amount):,.2f} {currency}"
            moves.append(f"{money} into {foreign}" if amount > 0 else f"{foreign} into {money}")
        notices = [f"{CONVERT} {', and '.join(moves)}, before any fees for that."] if moves else []
        left = {each: amount + sums.get(each, 0.0) for each, amount in self._left(orders).items()}
        if sum(amount * self.rate(each) for each, amount in left.items()) > WORTH_TELLING * balance:
            listed = " and ".join(f"{x:,.2f} {each}" for each, x in left.items() if x > HALF_A_CENT)
            lead = f"{LEAVES} {listed} in cash" if len(orders) else f"The cash includes {listed}"
            notices.append(
                f"{lead}. Unless you convert that into {home}, it moves with its rate, which the "
                "promise does not allow for."
            )
        currencies = {self.exchange.of_closes(asset) for asset in [*held, *orders.index]}
        return notices + self.exchange.carried_at(sorted(currencies | set(left)), self.bars)
