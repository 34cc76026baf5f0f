"""What to hold on one date, and the orders that reach it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc._support.by_asset import checked_by_asset, for_each_asset
from rck_alloc.data.anomalies import unfit_for_orders
from rck_alloc.data.holdings import checked_holdings
from rck_alloc.data.market import Market
from rck_alloc.data.prices import ValidatedPrices, mixed_currencies
from rck_alloc.data.time.dates import show, up_to, years_since_first
from rck_alloc.engine.decisions import AccountView, Decider
from rck_alloc.engine.driver import rules_of
from rck_alloc.engine.eligibility import seasoned
from rck_alloc.engine.settings import Settings
from rck_alloc.engine.strategy import Strategy
from rck_alloc.errors import InputError
from rck_alloc.extension.assembly import assemble, refuse_unused
from rck_alloc.report import page
from rck_alloc.report.allocation import blocks
from rck_alloc.report.section import Section
from rck_alloc.report.style import Colours
from rck_alloc.solvers.bet import Bet
from rck_alloc.solvers.certificate import growth_and_risk
from rck_alloc.solvers.limits import region_of
from rck_alloc.solvers.scenarios import unpack
from rck_alloc.trading.share_orders import DUST, Positions, Quotes, orders_toward

# Shares of wealth by which rounding may miss one weight, and all together, without a notice.
FAR_IN_ONE, FAR_IN_ALL = 0.02, 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Allocation:
    """What to hold after the last date of the prices.

    Attributes:
        strategy, date: The allocator's name, and that date.
        age_days: Days from it to today.
        targets: The allocator's latest weights: a row of a backtest's `targets`.
        weights, cash: What to hold. The guard may have scaled the targets down.
        growth: The yearly growth over cash of `weights`, if the estimator's scenarios are right.
        risk: Their E x^-λ on those scenarios.
        binds: Whether the risk constraint holds the targets back; None if there is none, or no
            decision on this date.
        floor: The guard's floor as a share of today's wealth; None without the guard.
        orders: By asset: signed `shares`, `price`, `value` and `shares_after`.
            None from `allocate` without holdings.
        cash_after: The account's cash after those orders and their costs.
        notices: What was assumed, and what could not be done.
        trade_today, reason: Whether to place orders now, and why or why not.
        next_decision: When an account's allocator is next asked. The guard may act on any bar.
        balance: The money in the account, if it is known.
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

    @property
    def headline(self) -> str:
        """Whether to trade and why, in one line."""
        verb = "Trade today" if self.trade_today else "No trade today"
        return f"{verb}: {self.reason} ({self.strategy}, at the close of {show(self.date)})."

    def __repr__(self) -> str:
        parts = blocks(self, weights=True)
        return "\n".join(each if isinstance(each, str) else each.to_string() for each in parts)

    def _repr_html_(self) -> str:
        return page.fragment(Section("", blocks(self, weights=True)), Colours())


def days_since(date: pd.Timestamp) -> int:
    return int((pd.Timestamp.now().normalize() - date.normalize()).days)


def strategy_and_lots(allocator: Any, options: Any, lot_size: Any) -> tuple[Strategy, Any]:
    """A plugin that has a parameter named `lot_size` keeps that keyword."""
    offered = {} if lot_size is None else {"lot_size": lot_size}
    strategy = assemble([allocator], options | offered, strict=False)[0]
    refuse_unused(options, [strategy])
    if strategy.settings.flows is not None:
        raise InputError(
            "flows are for backtests. A real account books each one when it happens: give it as "
            "flow (--flow) to an account's update."
        )
    return strategy, checked_lots(None if "lot_size" in strategy.parameters else lot_size)


def checked_lots(lot_size: Any) -> Any:
    return 1.0 if lot_size is None else checked_by_asset("lot_size", lot_size, 1e-10)


def refuse_unfit(data: ValidatedPrices, end: pd.Timestamp | None) -> None:
    """Refuse prices on which no order can be sized."""
    if data.currencies:
        raise InputError(f"No orders: {mixed_currencies(data.currencies)}")
    prices = up_to(data.prices, end)
    for doubt in data.doubts.values():
        if (prices.index >= doubt.since).any():
            raise InputError(
                f"No orders, as a last price is in doubt. {doubt.reason} Download it again later, "
                "or give the prices in a file."
            )
    for jump in unfit_for_orders(prices):
        raise InputError(f"No orders, as a last price is in doubt. {jump.detail}")
    if data.rebased:
        raise InputError("Orders need real prices, and these were rebuilt from returns.")


def positions_in(market: Market, settings: Settings, holdings: Any, cash: Any) -> Positions:
    short, prices = settings.limits.allow_short, market.prices[-1]
    series, money = checked_holdings(holdings, cash, market.assets, short=short)
    shares = series.to_numpy()
    if len(unpriced := market.assets[np.isnan(prices) & (shares != 0)]):
        raise InputError(f"{unpriced[0]!r} is held, but has no recent price. Add one.")
    if money + np.nansum(shares * prices) <= 0:
        raise InputError("The account is worth nothing, so there is nothing to allocate.")
    return Positions(shares, money)


def quotes_in(market: Market, settings: Settings, lot_size: Any) -> Quotes:
    return Quotes(
        assets=market.assets,
        prices=np.nan_to_num(market.prices[-1], nan=1.0),
        tradable=market.tradable[-1],
        lots=for_each_asset("lot_size", lot_size, list(market.assets), 1.0),
        rules=rules_of(settings, market.assets, market.dates),
    )


def drawn_up(
    weights: Floats, held: Positions, quotes: Quotes, most: float, cap: float, notices: list[str]
) -> Floats:
    """The orders toward `weights`, with a notice of what they fall short of.

    Rounding up stays within the share `most` of wealth, and within the guard's `cap`.
    """
    from rck_alloc.engine.guard.exposure import TRIM_ABOVE

    wanted = (np.abs(weights) > DUST) | (held.shares != 0)
    if len(stale := quotes.assets[wanted & ~quotes.tradable]):
        notices.append(f"No order, as the last price is stale: {', '.join(map(str, stale))}.")
    room = min(most, max(TRIM_ABOVE * cap, float(weights.sum())))
    orders = orders_toward(weights, held, quotes, room)
    reached = quotes.weights(quotes.after(held, orders))
    misses = np.abs(reached - weights) * quotes.tradable
    advice = "If your broker trades fractions, set lot_size (--lot-size)."
    if reached.sum() > cap >= weights.sum():
        notices.append(
            f"Rounding to lots leaves {reached.sum():.1%} at risk, above the guard's cap of "
            f"{cap:.1%}, so its guarantee does not hold. {advice}"
        )
    elif weights.sum() <= most + DUST and (misses.max() > FAR_IN_ONE or misses.sum() > FAR_IN_ALL):
        worst = int(misses.argmax())
        notices.append(
            f"Rounding to lots leaves the account far from its target: {quotes.assets[worst]} at "
            f"{reached[worst]:.1%} in place of {weights[worst]:.1%}. {advice}"
        )
    return orders


def decision_notices(market: Market, settings: Settings, wanted: float, size: float) -> list[str]:
    notices = []
    if size < wanted - 1e-9:
        notices.append(f"The guard cuts the risky share from {wanted:.1%} to {size:.1%}.")
    if len(young := market.assets[~seasoned(market, settings)[-1]]):
        notices.append(f"No weight, for want of history or prices: {', '.join(map(str, young))}.")
    return notices


def describe(
    decider: Decider, account: AccountView, targets: Floats, weights: Floats, answer: Any
) -> dict[str, Any]:
    """The fields of an `Allocation` that the last date and its weights settle."""
    market, constrained = decider.market, isinstance(answer, Bet) and answer.lam > 0
    growth, risk = _outlook(decider, account, weights)
    return {
        "strategy": decider.name,
        "date": market.dates[-1],
        "age_days": days_since(market.dates[-1]),
        "targets": pd.Series(targets, market.assets, name="target"),
        "weights": pd.Series(weights, market.assets, name="weight"),
        "cash": float(round(1 - weights.sum(), 14)),
        "growth": growth,
        "risk": risk,
        "binds": answer.kappa > 1e-9 if constrained else None,
    }


def _outlook(decider: Decider, account: AccountView, weights: Floats) -> tuple[float, float]:
    market, settings = decider.market, decider.settings
    context = decider.context(len(market.dates) - 1, account)
    if not len(context.assets) or market.age[-1][decider.eligible[-1]].min() < settings.horizon:
        return math.nan, math.nan
    returns, chances, assets = unpack(context.scenarios, None)
    own = weights[market.assets.get_indexer(assets)]
    x = region_of(context.limits, len(own), assets).gross_returns(returns, own, 1 - own.sum())
    growth, risk = growth_and_risk(x, chances, settings.lam)
    dates = context.prices.index
    periods = (len(dates) - 1) / years_since_first(dates)[-1] / settings.horizon
    return math.expm1(min(growth * periods, 700)), risk
