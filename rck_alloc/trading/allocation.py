"""What to hold on one date, and the orders that reach it."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

import pandas as pd

from rck_alloc.data.time.dates import show
from rck_alloc.report import page
from rck_alloc.report.allocation import blocks
from rck_alloc.report.section import Section
from rck_alloc.report.style import Colours


@dataclass(frozen=True, eq=False, repr=False)
class Allocation:
    """What to hold after the last close, and the orders that get there.

    `allocate` returns one, and so does each call that writes to an `Account`. Weights are shares of
    wealth (0.1 is 10%), and money is in the account's `currency`, or else in that of the prices.

    Attributes:
        strategy: The strategy's name.
        date: The date of the last close.
        age_days: The calendar days from `date` to today.
        targets: The allocator's latest weights, by asset: a row of a backtest's `targets`.
        weights: The weights to hold, by asset. They differ from `targets` where the guard, `band`
            or `max_turnover` holds them back, and as prices move between rebalances.
        cash: The share of wealth to hold in cash: 1 minus the sum of `weights`, futures apart.
        growth: The CAGR over cash that `weights` would have if the estimator's scenarios were
            right. NaN if there is too little history for scenarios.
        risk: E x^-λ of `weights` on those scenarios, or NaN likewise. The risk constraint keeps
            it to at most 1.
        binds: Whether the risk constraint holds the targets back. None if the allocator has no
            such constraint, or made no decision on this date.
        floor: The guard's floor as a share of today's wealth: 0.8 is 20% below it. None without
            the guard, or once wealth has run out.
        orders: A row for each asset to trade, sales first. The columns are `shares` (negative to
            sell), `price`, `value` (shares times price) and `shares_after`. If the holdings have a
            cost basis, each sale has its `gain`. If prices were converted, each order has its
            `quoted_price` and the `currency` of that. None if `allocate` was given no holdings or
            money.
        cash_after: The money in cash after the orders and their costs. None if `orders` is.
        notices: Sentences on what was assumed, and on what could not be done.
        trade_today: Whether to trade now.
        reason: Why or why not, such as "a rebalance" or "nothing is due".
        next_decision: The date of an account's next rebalance, if it has one. The guard may trade
            on any date before it.
        balance: The money in the account before the orders, without any that is set aside for a
            withdrawal. None if `orders` is.
        questions: What an account cannot explain, each with its likely causes and their commands.
            Settle them before you trade. They are the first of the `notices` too.
        repeat: Whether an account's update has given this answer before. If so, do not place its
            orders a second time.
        owed: The part of the `balance` that is a dividend or a spin-off which the broker has yet
            to pay. It is not in `cash_after`.
        next_look: With `watch`, the date on which an account must next be updated, for the guard.
        futures: The multiplier of each asset that is a futures contract. In `orders`, its `shares`
            are contracts, and its `value` includes the multiplier.
        gain: The sum of the sales' gains, if `orders` has them. A loss is negative.
        tax: An estimate of the tax on that, if there is a `tax_rate`.
        currency: What its sums of money are in, if prices were converted into that.
        conversions: By each other currency, how much of it to buy (positive) or sell, so that the
            orders can be paid for.

    Examples:
        >>> import rck_alloc as ra
        >>> prices = ra.sample_prices().loc["2020":, ["KO", "XOM"]]
        >>> now = ra.allocate(prices, "fixed-mix", weights={"KO": 0.5, "XOM": 0.3}, cash=10_000)
        >>> now.headline
        'Trade today: rebalance now (fixed-mix, at the close of 2022-12-28).'
        >>> now.orders["shares"].to_dict()
        {'XOM': 28, 'KO': 80}
        >>> round(now.cash_after, 2)
        2001.73
    """

    strategy: str
    date: pd.Timestamp
    age_days: int
    targets: pd.Series
    weights: pd.Series
    cash: float
    growth: float
    risk: float
    binds: bool | None
    floor: float | None
    orders: pd.DataFrame | None
    cash_after: float | None
    notices: tuple[str, ...]
    trade_today: bool = True
    reason: str = "rebalance now"
    next_decision: pd.Timestamp | None = None
    balance: float | None = None
    questions: tuple[str, ...] = ()
    repeat: bool = False
    owed: float = 0.0
    next_look: pd.Timestamp | None = None
    futures: Mapping[Hashable, float] = field(default_factory=dict)
    gain: float | None = None
    tax: float | None = None
    currency: str | None = None
    conversions: Mapping[str, float] = field(default_factory=dict)

    @property
    def headline(self) -> str:
        """Whether to trade and why, in one line."""
        lead = f"Trade today: {self.reason}"
        if not self.trade_today:
            lead = f"No trade today: {self.reason}"
        elif self.orders is not None and self.orders.empty:
            lead = f"No trade today: {self.reason}, but less than a lot would change"
        return f"{lead} ({self.strategy}, at the close of {show(self.date)})."

    def __repr__(self) -> str:
        parts = blocks(self, weights=True)
        return "\n".join(each if isinstance(each, str) else each.to_string() for each in parts)

    def _repr_html_(self) -> str:
        return page.fragment(Section("", blocks(self, weights=True)), Colours())


def days_since(date: pd.Timestamp) -> int:
    """Return the calendar days from a date to today."""
    return int((pd.Timestamp.now().normalize() - date.normalize()).days)
