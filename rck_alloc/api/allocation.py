"""The allocation for the last date, and the orders that reach it."""

import inspect
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.data.dates import frequency, show, years_since_first
from rck_alloc.data.holdings import checked_holdings
from rck_alloc.data.market import Market
from rck_alloc.data.prices import REBASED, checked
from rck_alloc.engine.curves import curve_records
from rck_alloc.engine.history import History
from rck_alloc.engine.live_guard import LiveGuard
from rck_alloc.engine.orders import order_table, whole_share_orders
from rck_alloc.engine.runner import simulate
from rck_alloc.engine.schedule import all_decision_bars
from rck_alloc.engine.settings import Settings
from rck_alloc.engine.strategy import Strategy
from rck_alloc.errors import InputError
from rck_alloc.extension.assembly import assemble
from rck_alloc.solvers.bet import Bet
from rck_alloc.solvers.certificate import growth_and_risk
from rck_alloc.solvers.limits import region_of
from rck_alloc.solvers.scenarios import unpack


@dataclass(frozen=True, eq=False)
class Allocation:
    """What to hold after the last date of the prices.

    Attributes:
        strategy, date: The allocator's name, and that date.
        age_days: Days from it to today.
        targets: The allocator's weights: that date's row of a backtest's `targets`.
        weights, cash: What to hold. The guard may have scaled the targets down.
        growth: The yearly growth over cash of `weights`, if the estimator's scenarios are right.
        risk: Their E x^-λ on those scenarios.
        binds: Whether the risk constraint holds the targets back; None if there is none.
        floor: The guard's floor as a share of today's wealth; None without the guard.
        orders: By asset: signed `shares`, `price`, `value` and `shares_after`.
            None without holdings.
        cash_after: The account's cash after those orders and their costs.
        notices: What was assumed, and what could not be done.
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


def allocate(
    prices: Any,
    allocator: Any = "guarded-rck",
    *,
    holdings: Any = None,
    cash: float | None = None,
    equity: Any = None,
    **options: Any,
) -> Allocation:
    """Decide as a backtest would on the last date of the prices.

    Args:
        holdings: Shares by asset, as a dict, a Series or a file, with `cash` as one entry.
        cash: The account's cash, if `holdings` does not give it.
        equity: For the guard: the account's value by date up to today, free of deposits and
            withdrawals, as a Series or a file. Without it, the account is taken to be new.
        prices, allocator, **options: As for `backtest`.
    """
    data, strategy = checked(prices), assemble([allocator], options)[0]
    market, settings = strategy.market(data.prices), strategy.settings
    notices: list[str] = []
    if market.age[-1].max() < settings.min_window:
        raise InputError(
            f"Too little history: {max(market.age[-1].max(), 0)} returns, and {strategy.name} "
            f"needs {settings.min_window}. Give more data, or a smaller window or min_window."
        )
    account, held = None, np.zeros(len(market.assets))
    if holdings is not None or cash is not None:
        if getattr(prices, "attrs", {}).get(REBASED):
            raise InputError("Orders need real prices, and these were rebuilt from returns.")
        account = _Account(market, *checked_holdings(holdings, cash, market.assets))
        held = account.values / account.wealth
    history, last = _warmed_up(strategy, market), len(market.dates) - 1
    targets, answer = history.decide(last, lambda: held)
    weights, floor = targets, None
    if settings.guard:
        weights, floor = _guarded(targets, held, equity, settings, market.dates, notices)
    elif equity is not None:
        raise InputError("Only the guard uses an equity history. Add guard=True (--guard).")
    orders, cash_after = account.orders(weights, settings, notices) if account else (None, None)
    if len(young := market.assets[market.age[-1] < settings.min_window]):
        notices.append(f"No weight, for want of history or prices: {', '.join(map(str, young))}.")
    constrained = isinstance(answer, Bet) and answer.lam > 0
    return Allocation(
        strategy.name,
        market.dates[-1],
        (pd.Timestamp.now().normalize() - market.dates[-1].normalize()).days,
        pd.Series(targets, market.assets, name="target"),
        pd.Series(weights, market.assets, name="weight"),
        float(round(1 - weights.sum(), 14)),
        *_outlook(history, weights),
        answer.kappa > 1e-9 if constrained else None,
        floor,
        orders,
        cash_after,
        tuple(notices),
    )


def _warmed_up(strategy: Strategy, market: Market) -> History:
    """An allocator or estimator that can keep state first lives through the earlier decisions."""
    history = strategy.history(market)
    if not all(map(inspect.isfunction, (strategy.allocator_code, strategy.estimator_code))):
        bars = all_decision_bars(market, strategy.settings)
        if len(earlier := bars[bars < len(market.dates) - 1]):
            simulate(history, earlier)
    return history


def _outlook(history: History, weights: Floats) -> tuple[float, float]:
    market, settings = history.market, history.settings
    context = history.context(len(market.dates) - 1, lambda: weights)
    returns, chances, assets = unpack(context.scenarios, None)
    own = weights[market.assets.get_indexer(assets)]
    x = region_of(context.limits, len(own), assets).gross_returns(returns, own, 1 - own.sum())
    growth, risk = growth_and_risk(x, chances, settings.lam)
    dates = context.prices.index
    periods = (len(dates) - 1) / years_since_first(dates)[-1] / settings.horizon
    return math.expm1(min(growth * periods, 700)), risk


def _guarded(
    targets: Floats,
    held: Floats,
    equity: Any,
    settings: Settings,
    dates: pd.DatetimeIndex,
    notices: list[str],
) -> tuple[Floats, float]:
    if settings.lag > 1:
        notices.append("The guard assumes that no earlier order is still open.")
    guard, path = LiveGuard(settings), np.ones(1)
    if equity is None:
        notices.append(
            "No equity history was given, so the guard assumes a new account. That has no budget "
            "for breaches yet, and holds less in its first days. Give it with equity= (--equity)."
        )
        held = np.zeros_like(held)
    else:
        path = _equity_path(equity, settings, dates, notices)
    for wealth in path[:-1]:
        guard.record(wealth)
    wanted, exposure = float(targets.sum()), float(held.sum())
    size = guard.order(path[-1], exposure, wanted, decided=True) or 0.0
    if settings.lag and exposure > guard.cap:
        notices.append("The holdings could reach the floor before an order fills: sell them all.")
    if size < wanted - 1e-9:
        notices.append(f"The guard cuts the risky share from {wanted:.1%} to {size:.1%}.")
    return targets * (size / wanted if wanted else 0.0), float(guard.floor / path[-1])


def _equity_path(
    equity: Any, settings: Settings, dates: pd.DatetimeIndex, notices: list[str]
) -> Floats:
    data = checked(equity)
    if data.prices.shape[1] != 1:
        raise InputError("The equity history must have dates and one column of values.")
    known = data.prices[: settings.end].dropna()
    if known.empty or known.iloc[-1, 0] <= 0:
        raise InputError("The equity history must end in a value above zero.")
    if known.index[-1] < dates[-1]:
        raise InputError(
            f"The equity history ends on {show(known.index[-1])}, before the prices do, on "
            f"{show(dates[-1])}. The guard needs the current value: add it."
        )
    if known.index[-1] > dates[-1]:
        notices.append(
            f"The guard uses the equity of {show(known.index[-1])}, after the last price."
        )
    if len(known) < 2:
        return np.ones(1)
    if frequency(known.index) != frequency(dates):
        notices.append(
            f"The guard sees only the {frequency(known.index)} values that it was given."
        )
    return next(curve_records(replace(data, prices=known), settings)).relative_wealth.to_numpy()


class _Account:
    def __init__(self, market: Market, shares: pd.Series, cash: float) -> None:
        self.market, self.shares, self.cash = market, shares.to_numpy(), cash
        if len(unpriced := market.assets[np.isnan(market.prices[-1]) & (self.shares > 0)]):
            raise InputError(f"{unpriced[0]!r} is held, but has no recent price. Add one.")
        self.prices = np.nan_to_num(market.prices[-1], nan=1.0)
        self.values = self.shares * self.prices
        self.wealth = cash + self.values.sum()
        if self.wealth <= 0:
            raise InputError("The account is worth nothing, so there is nothing to allocate.")

    def orders(
        self, weights: Floats, settings: Settings, notices: list[str]
    ) -> tuple[pd.DataFrame, float]:
        if weights.min() < -1e-9:
            raise InputError("Orders are listed for long positions only. Leave the holdings out.")
        if weights.sum() > 1 + 1e-9:
            notices.append("The weights need borrowing. The orders spend only the cash there is.")
        assets, fresh, cost = self.market.assets, self.market.tradable[-1], settings.cost_bps / 1e4
        if len(stale := assets[~fresh & ((weights > 0) | (self.shares > 0))]):
            notices.append(f"No order, as the last price is stale: {', '.join(map(str, stale))}.")
        orders = whole_share_orders(weights, self.shares, self.prices, fresh, self.cash, cost)
        left = self.cash - orders @ self.prices - cost * np.abs(orders) @ self.prices
        return order_table(assets, orders, self.shares, self.prices), float(left)
