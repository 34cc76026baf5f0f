"""A broker that knows nothing of the account, and a vendor of adjusted prices."""

import numpy as np
import pandas as pd
import pytest


class Broker:
    """Keeps shares and cash at real closes, one bar at a time.

    Attributes:
        closes: What a share really cost, by date and by today's ticker.
        bar: The last bar that has closed.
    """

    def __init__(self, closes, bar, cash):
        self.closes = closes.copy()
        self.bar = bar
        self.cash = cash
        self.shares = pd.Series(0.0, closes.columns)
        self._adjustments = pd.DataFrame(1.0, closes.index, closes.columns)
        self._orders = pd.Series(0.0, closes.columns)

    @property
    def date(self):
        return self.closes.index[self.bar]

    @property
    def value(self):
        return self.cash + self.shares @ self.closes.ffill().iloc[self.bar]

    def prices(self):
        """The vendor's file: every close so far, adjusted for dividends and splits."""
        return (self.closes * self._adjustments)[: self.bar + 1]

    def holdings(self):
        return {**self.shares[self.shares != 0], "cash": self.cash}

    def place(self, today):
        self._orders = today.orders.shares.reindex(self.closes.columns, fill_value=0.0)

    def next_day(self, slippage=0.0, filled=1.0, split=None, dividend=None):
        """Close the next bar, and fill the orders. A split or a dividend is an asset and a size."""
        self.bar += 1
        if split:
            asset, ratio = split
            self._rescale(asset, 1 / ratio)
            self.shares[asset] *= ratio
            self._orders[asset] *= ratio
        if dividend:
            asset, share = dividend
            self.cash += self.shares[asset] * share * self.closes[asset].iloc[self.bar]
            self._rescale(asset, 1 - share)
        closes = self.closes.iloc[self.bar]
        fills = np.trunc(self._orders * filled).where(closes.notna(), 0.0)
        fills = fills.clip(lower=-self.shares)
        values = fills * closes.fillna(0.0)
        self.shares += fills
        self.cash -= values.sum() + (5e-4 + slippage) * values.abs().sum()
        self._orders *= 0

    def _rescale(self, asset, factor):
        """The real price changes from this bar on, and the vendor's before it."""
        self.closes.loc[self.date :, asset] *= factor
        self._adjustments.loc[self._adjustments.index < self.date, asset] *= factor

    def rename(self, old, new):
        self.closes, self._adjustments = (
            table.rename(columns={old: new}) for table in (self.closes, self._adjustments)
        )
        self.shares, self._orders = (
            each.rename({old: new}) for each in (self.shares, self._orders)
        )


def walk(seed, bars, assets="ABC", volatility=0.01):
    """Closes of about 50, from Monday 4 January 2021."""
    rng = np.random.default_rng(seed)
    moves = rng.normal(5e-4, volatility, (bars, len(assets)))
    dates = pd.bdate_range("2021-01-04", periods=bars)
    return pd.DataFrame(50 * np.exp(moves.cumsum(axis=0)), dates, list(assets))


def spends_only_what_is_there(today, cash):
    return today.orders.value.sum() <= max(cash, 0) + 1e-6


def assert_same_answer(one, other):
    assert one.balance == pytest.approx(other.balance, rel=1e-9)
    assert (one.floor or 0) == pytest.approx(other.floor or 0, rel=1e-9)
    assert one.orders.shares.to_dict() == pytest.approx(other.orders.shares.to_dict())
    assert len(one.questions) == len(other.questions)


def assert_same_account(one, other):
    assert_same_answer(one.today, other.today)
    ours, theirs = one.result(), other.result()
    assert ours.wealth.to_numpy() == pytest.approx(theirs.wealth.to_numpy(), rel=1e-9)
    assert ours.balance.to_numpy() == pytest.approx(theirs.balance.to_numpy(), rel=1e-9)
    assert ours.balance.iloc[-1] == pytest.approx(one.today.balance, rel=2e-3)  # a flow's costs
