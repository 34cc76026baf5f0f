"""Holds the prices, the values and the currencies in a file of positions against the closes."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc.data.exchange import Exchange, whole_unit
from rck_alloc.data.holdings import asset_finder
from rck_alloc.data.moves import MOST_ORDINARY, factor_between, ordinary_factor
from rck_alloc.data.reader.numbers import clearest, one_currency
from rck_alloc.data.tables.position_money import Lot, PerShare
from rck_alloc.data.tables.positions import PositionsFile
from rck_alloc.data.time.dates import show
from rck_alloc.errors import InputError

_PENCE = "GBp"


@dataclass(frozen=True, eq=False)
class Closes:
    """The closes up to the date of some holdings.

    Attributes:
        currency: Theirs, if it is known and there is no `exchange`.
        futures: The multiplier of each asset that is a futures contract.
    """

    table: pd.DataFrame
    currency: str | None
    exchange: Exchange | None
    futures: Mapping[Hashable, float]

    @cached_property
    def rate(self) -> Any:
        """Gives what a unit of a currency is worth, in the unit of the cash."""
        if self.exchange is None:
            return lambda currency: 0.01 if currency == _PENCE else 1.0
        return cache(partial(self.exchange.at, bars=self.table.index))

    def in_money(self, asset: Hashable) -> np.ndarray:
        """Return an asset's closes, all at the last bar's rate."""
        series = self.table[asset].to_numpy()
        has_rate = self.exchange and series[-1] > 0
        return series * self.rate(self.exchange.of_closes(asset)) if has_rate else series  # type: ignore[union-attr]

    def rates_for(
        self, asset: Hashable, lot: Lot, written: PerShare, is_price: bool
    ) -> list[float]:
        """Return the rate of each currency that a sum may be in, the likeliest first.

        A broker may give a value in the asset's currency or in the account's, and a price in pence.
        """
        if written.currency or self.exchange is None:
            return [self.rate(written.currency or "")]
        quoted = self.exchange.of_quotes(asset)
        currencies = [quoted] * is_price + [whole_unit(quoted), self.exchange.currency]
        if lot.listed and one_currency([lot.listed, self.exchange.currency]):
            currencies.insert(0, self.exchange.currency)
        return [self.rate(currency) for currency in currencies]

    def rate_of(self, asset: Hashable, lot: Lot, written: PerShare, is_price: bool) -> float:
        """Return the rate at which a value or a price comes nearest to the close."""
        close = self.in_money(asset)[-1]
        rates = self.rates_for(asset, lot, written, is_price)
        if not close > 0:
            return rates[0]
        return min(rates, key=lambda rate: factor_between(written.amount * rate, close))


def confirmed_assets(holdings: object, closes: Closes, *, is_later: bool = False) -> set[Hashable]:
    """Return the assets whose last close the holdings confirm.

    With `is_later`, the holdings are of a later date than the last of the closes. Raises InputError
    if they give another price or currency.
    """
    if not isinstance(holdings, PositionsFile):
        return set()
    _refuse_other_currencies(holdings, closes)
    confirmed = set()
    for asset, lot in _with_assets(holdings, closes):
        series = closes.in_money(asset)
        # A value counts before a price, which may be in pence beside cash in pounds. But brokers
        # give a contract's value in many ways, such as its gain.
        written = lot.price if asset in closes.futures else lot.value or lot.price
        if written is None or lot.is_sum or not series[-1] > 0:  # A halted asset's may be anything.
            continue
        price = written.amount * closes.rate_of(asset, lot, written, written is lot.price)
        most = MOST_ORDINARY if is_later else ordinary_factor(series[:-1])
        units = (1.0, closes.futures.get(asset, 1.0))
        if min(factor_between(price / each, series[-1]) for each in units) > most:
            raise _other_price(asset, price, written.source, series[-1], closes)
        confirmed.add(asset)
    return confirmed


def _other_price(
    asset: Hashable, price: float, source: str, close: float, closes: Closes
) -> InputError:
    unit = f" {closes.exchange.currency}" if closes.exchange else ""
    advice = (
        "Give the closes of real shares, and no index. If they are in another currency or unit "
        'than the holdings, say so with currency and currencies, in which "GBp" is pence. For a '
        "contract, give its multiplier in futures (--futures)."
    )
    if asset in closes.futures:
        advice = "Give closes that end at the price of the contract that you hold."
    return InputError(
        f"No orders: the holdings put {asset} at {price:,.6g}{unit} a share ({source}), but its "
        f"close of {show(closes.table.index[-1])} is {close:,.6g}{unit}. {advice} If the holdings "
        "are of another day, give that day's, or only their shares and cash."
    )


def _refuse_other_currencies(holdings: PositionsFile, closes: Closes) -> None:
    exchange = closes.exchange
    if exchange is None:
        own = clearest(holdings.currencies)
        if own and closes.currency and not one_currency([own, closes.currency]):
            raise InputError(
                f"No orders: the holdings are in {own}, and the prices in {closes.currency}. Give "
                "both in one currency, or set currency and exchange_rates."
            )
        return
    for asset, lot in _with_assets(holdings, closes):
        ours = exchange.of_quotes(asset)
        for theirs in filter(None, [lot.listed, lot.price and lot.price.currency]):
            if not any(
                one_currency([whole_unit(theirs), whole_unit(each)])
                for each in (ours, exchange.currency)
            ):
                raise InputError(
                    f"No orders: the holdings have {asset} in {theirs}, and its prices count as "
                    f"{ours}. Give its currency in currencies (--currencies)."
                )


def _with_assets(holdings: PositionsFile, closes: Closes) -> Iterator[tuple[Hashable, Lot]]:
    find_asset = asset_finder(closes.table.columns)
    for lot in holdings.lots:
        if (asset := find_asset(lot.asset)) is not None:
            yield asset, lot


def basis_in(holdings: object, closes: Closes) -> dict[str, float] | None:
    """Return what a share has cost on average, for each asset whose every lot has a cost.

    A cost in another currency counts at today's rate.
    """
    if not isinstance(holdings, PositionsFile):
        return None
    by_asset = defaultdict(list)
    for asset, lot in _with_assets(holdings, closes):
        by_asset[asset].append(lot)
    basis = {}
    for asset, own in by_asset.items():
        lots = [lot for lot in own if lot.is_sum] or own
        shares = np.abs([lot.shares for lot in lots])
        costs = np.array([_cost_of(asset, lot, closes) if lot.shares else 0.0 for lot in lots])
        if shares.any() and not np.isnan(costs).any():
            basis[str(asset)] = float(costs @ shares / shares.sum())
    return basis or None


def _cost_of(asset: Hashable, lot: Lot, closes: Closes) -> float:
    """Return what a share of a lot has cost, or NaN.

    A total is written as the lot's value is, and a cost per share as its price is.
    """
    is_price = lot.total_cost is None
    cost, like = (lot.cost, lot.price) if is_price else (lot.total_cost, lot.value)
    if cost is None:
        return np.nan
    if cost.currency or like is None:
        return cost.amount * closes.rates_for(asset, lot, cost, is_price)[0]
    is_in_pence = (
        is_price and lot.value and factor_between(like.amount, 100 * lot.value.amount) < 1.1
    )
    if is_in_pence and closes.exchange is None:
        return cost.amount * closes.rate(_PENCE)
    return cost.amount * closes.rate_of(asset, lot, like, is_price)
