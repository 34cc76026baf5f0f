"""The one builder of an `Allocation`: it reads the last bar as orders, a reason and notices."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.allocators.context import Context
from rck_alloc.data.time.dates import show, years_since_first
from rck_alloc.engine.decisions import Decider
from rck_alloc.engine.driver import Stretch
from rck_alloc.engine.eligibility import has_enough_history
from rck_alloc.engine.kernel.state import REASONS, open_orders
from rck_alloc.engine.past import AccountView
from rck_alloc.solvers.bet import Bet
from rck_alloc.solvers.certificate import growth_and_risk
from rck_alloc.solvers.limits import region_of
from rck_alloc.solvers.scenarios import unpack
from rck_alloc.trading.allocation import Allocation, days_since
from rck_alloc.trading.share_orders import DUST, Positions, Quotes, order_table, orders_toward

# Rounding may miss one weight, or all together, by these shares of wealth without a notice.
FAR_IN_ONE = 0.02
FAR_IN_ALL = 0.05


@dataclass(frozen=True, eq=False, kw_only=True)
class Today:
    """The last bar, closed, and what is known of the real account.

    Attributes:
        stretch: That one bar, finished.
        account: The account as the allocator would see it.
        targets: The allocator's latest weights.
        answer: Its answer at this bar, if it was asked.
        floor: The guard's floor as a share of wealth, if it has one.
        positions: The shares and cash after the day's flow and before its orders, if known.
        on_paper: The positions were worked out, and not shown by a broker.
        still_to_make: The shares of earlier orders that are not due yet, if there are any.
        flow: The money that came or went today.
        is_one_off: This is `allocate`: its orders are for now, and they never borrow.
    """

    stretch: Stretch
    decider: Decider
    account: AccountView
    targets: Floats
    answer: object
    floor: float | None
    quotes: Quotes
    positions: Positions | None
    on_paper: bool = False
    still_to_make: Floats | None = None
    flow: float = 0.0
    is_one_off: bool = False


class Advice(NamedTuple):
    allocation: Allocation
    orders: Floats  # shares, by asset


def advise(today: Today, notices: list[str]) -> Advice:
    """Return what to hold and to order. Its notices start with the caller's `notices`."""
    stretch = today.stretch
    market = today.decider.market
    order = stretch.order()
    earlier_orders = open_orders(stretch.state)  # Today's order, if it has to wait, is the last.
    if order is not None:
        earlier_orders = earlier_orders[:-1]
    standing = earlier_orders[-1] if earlier_orders else stretch.log.weights[0]
    weights = standing if order is None else order
    reasons = _reasons_to_trade(today, standing, weights)
    notices = notices + _decision_notices(today, order)

    orders = np.zeros(len(weights))
    table, cash_after, balance = None, None, None
    if today.positions is not None:
        held = today.positions
        if earlier_orders or today.still_to_make is not None:
            held = _after_earlier_orders(today, held, standing)
            on_top = " Any orders here come on top of it." if reasons else ""
            notices.append(f"An earlier order is not due yet.{on_top}")
        if reasons:
            orders = _share_orders(today, weights, held, notices)
        table = order_table(orders, held, today.quotes)
        cash_after = today.quotes.after(held, orders).cash
        balance = today.quotes.worth(today.positions)

    is_under_a_lot = table is not None and not today.on_paper and not orders.any()
    growth, risk = _outlook(today, weights)
    bet = today.answer
    allocation = Allocation(
        strategy=today.decider.name,
        date=market.dates[-1],
        age_days=days_since(market.dates[-1]),
        targets=pd.Series(today.targets, market.assets, name="target"),
        weights=pd.Series(weights, market.assets, name="weight"),
        cash=float(round(1 - weights.sum(), 14)),
        growth=growth,
        risk=risk,
        binds=bet.kappa > 1e-9 if isinstance(bet, Bet) and bet.lam > 0 else None,
        floor=today.floor,
        orders=table,
        cash_after=cash_after,
        notices=(*notices, *_state_notices(today)),
        trade_today=bool(reasons) and not is_under_a_lot,
        reason=_in_words(today, reasons, is_under_a_lot),
        balance=balance,
    )
    return Advice(allocation, orders)


def _reasons_to_trade(today: Today, standing: Floats, weights: Floats) -> list[str]:
    """Return why there is something to trade, in going from the standing weights to these."""
    stretch = today.stretch
    has_order = stretch.order() is not None
    if today.is_one_off:
        return ["rebalance now"] if has_order else []
    fills_at_once = stretch.rules.lag == 0
    if fills_at_once:
        will_trade = stretch.log.traded[0].any()
    else:  # Prices move before the fill, which undoes any mix but one of a single holding.
        holdings = np.count_nonzero(np.abs([*weights, 1 - weights.sum()]) > 1e-12)
        will_trade = holdings > 1 or np.abs(weights - standing).max() > DUST
    reasons = []
    if has_order and will_trade:
        reasons.append(REASONS[stretch.log.reasons[0]])
    if today.flow and (np.abs(weights) > DUST).any():
        reasons.append("money to invest" if today.flow > 0 else "money to raise")
    if not reasons and fills_at_once and will_trade:
        reasons.append("a delayed order can now be filled")
    return reasons


def _in_words(today: Today, reasons: list[str], is_under_a_lot: bool) -> str:
    """Return the allocation's `reason`. Programs read these words, so they do not change."""
    stretch = today.stretch
    if reasons and not is_under_a_lot:
        return " and ".join(reasons)
    if reasons and today.is_one_off:
        return "a rebalance now needs no order"
    if reasons:
        return f"{' and '.join(reasons)}, but less than a lot would change"
    if stretch.state.totals.ruined:
        return "wealth has run out"
    if stretch.decisions.holds.any():
        return "the allocator holds"
    if today.is_one_off:
        return "no weight is beyond the band"
    if len(stretch.due) or stretch.order() is not None:
        return "the holdings are on target"
    return "nothing is due"


def _decision_notices(today: Today, order: Floats | None) -> list[str]:
    """Return what kept today's order from the allocator's weights."""
    stretch = today.stretch
    if not len(stretch.due):
        return []
    market = today.decider.market
    settings = today.decider.settings
    notices = []
    if order is not None:
        allowed = stretch.state.target
        turnover_left = np.abs(today.targets - allowed).sum()
        if settings.max_turnover and not stretch.decisions.holds[0] and turnover_left > DUST:
            notices.append(
                f"max_turnover stops this rebalance short: {turnover_left:.1%} of wealth would "
                "have to be traded as well to reach the target."
            )
        wanted = np.abs(allowed).sum()
        ordered = stretch.log.ordered[0]
        if ordered < wanted - DUST:
            notices.append(f"The guard cuts the risky share from {wanted:.1%} to {ordered:.1%}.")
    elif settings.band is not None and not stretch.decisions.holds[0]:
        notices.append(f"The band of {settings.band:.1%} skips this rebalance.")
    too_young = market.assets[~has_enough_history(market, settings)[-1]]
    if len(too_young):
        notices.append(f"No weight, for want of history or prices: {_listed(too_young)}.")
    return notices


def _state_notices(today: Today) -> list[str]:
    stretch = today.stretch
    notices = []
    if stretch.guard_log.locked[0]:
        settings = today.decider.settings
        floors = " or ".join(
            name for name in ("max_loss", "max_drawdown") if getattr(settings, name)
        )
        notices.append(
            f"Wealth is at or below the floor of {floors}, which locks the account in cash."
        )
    if stretch.state.waiting.any():
        waiting = _listed(stretch.assets[stretch.state.waiting])
        notices.append(f"An earlier order still waits for a fresh price: {waiting}.")
    return notices


def _after_earlier_orders(today: Today, held: Positions, standing: Floats) -> Positions:
    """Return the positions as they will be once the orders of earlier days are filled."""
    quotes = today.quotes
    worth = quotes.worth(held)
    shares = held.shares
    if today.on_paper:
        shares = standing * worth / quotes.prices
    elif today.still_to_make is not None:
        shares = shares + today.still_to_make
    return Positions(shares, worth - float(shares @ quotes.prices))


def _share_orders(today: Today, weights: Floats, held: Positions, notices: list[str]) -> Floats:
    """Return the orders toward `weights`, and add a notice of what they fall short of."""
    from rck_alloc.engine.guard.exposure import TRIM_ABOVE

    market = today.decider.market
    settings = today.decider.settings
    quotes = today.quotes
    is_stale = ((np.abs(weights) > DUST) | (held.shares != 0)) & ~quotes.tradable
    if settings.lag and not today.is_one_off:  # By the time of the fill, a price may be fresh.
        is_carried = is_stale & (market.age[-1] >= 0)
        quotes = replace(quotes, tradable=quotes.tradable | is_carried)
        is_stale &= ~is_carried
        if is_carried.any():
            notices.append(
                f"Sized at an older price, as there is none for {show(market.dates[-1])}: "
                f"{_listed(market.assets[is_carried])}."
            )
    if is_stale.any():
        notices.append(f"No order, as the last price is stale: {_listed(market.assets[is_stale])}.")

    invested = float(weights.sum())
    most = 1 - settings.limits.min_cash
    if not today.is_one_off:
        most = max(most, invested)
    elif invested > 1 + DUST:
        notices.append("The weights need borrowing. The orders spend only the cash there is.")
    cap = today.stretch.guard_log.cap[0]
    # Rounding up must not take the holdings to where the guard would sell again.
    orders = orders_toward(weights, held, quotes, min(most, max(TRIM_ABOVE * cap, invested)))

    reached = quotes.weights(quotes.after(held, orders))
    misses = np.abs(reached - weights) * quotes.tradable
    remedy = "If your broker trades fractions, set lot_size (--lot-size)."
    if reached.sum() > cap >= invested:
        notices.append(
            f"Rounding to lots leaves {reached.sum():.1%} at risk, above the guard's cap of "
            f"{cap:.1%}, so its guarantee does not hold. {remedy}"
        )
    elif invested <= most + DUST and (misses.max() > FAR_IN_ONE or misses.sum() > FAR_IN_ALL):
        worst = int(misses.argmax())
        notices.append(
            f"Rounding to lots leaves the account far from its target: {quotes.assets[worst]} at "
            f"{reached[worst]:.1%} in place of {weights[worst]:.1%}. {remedy}"
        )
    return orders


def _listed(assets: pd.Index) -> str:
    return ", ".join(map(str, assets))


def _outlook(today: Today, weights: Floats) -> tuple[float, float]:
    """Return the weights' yearly growth over cash, and their E x^-λ, on today's scenarios."""
    market = today.decider.market
    settings = today.decider.settings
    past = today.decider.history.at(len(market.dates) - 1, today.account)
    if not len(past.columns) or market.age[-1][past.columns].min() < settings.horizon:
        return math.nan, math.nan
    context = Context(past)
    returns, probabilities, assets = unpack(context.scenarios, None)
    own = weights[past.columns]
    region = region_of(context.limits, len(own), assets)
    outcomes = region.gross_returns(returns, own, 1 - own.sum())
    log_growth, risk = growth_and_risk(outcomes, probabilities, settings.lam)
    dates = context.prices.index
    periods_a_year = (len(dates) - 1) / years_since_first(dates)[-1] / settings.horizon
    return math.expm1(min(log_growth * periods_a_year, 700)), risk
