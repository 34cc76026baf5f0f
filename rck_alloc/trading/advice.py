"""Builds every `Allocation`: the orders, the reason and the notices that follow the last bar."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.allocators.context import Context
from rck_alloc.data.time.dates import years_since_first
from rck_alloc.engine.decisions import Decider
from rck_alloc.engine.eligibility import has_enough_history
from rck_alloc.engine.past import AccountView
from rck_alloc.engine.setting_checks import GRADUAL
from rck_alloc.solvers.bet import Bet
from rck_alloc.solvers.certificate import growth_and_risk
from rck_alloc.solvers.limits import region_of
from rck_alloc.solvers.scenarios import unpack
from rck_alloc.trading.allocation import Allocation, days_since
from rck_alloc.trading.day_orders import Day, listed, share_in_words, trades_after
from rck_alloc.trading.gains import gain_notices, gains_of
from rck_alloc.trading.share_orders import DUST, Positions, order_table


@dataclass(frozen=True, eq=False, kw_only=True)
class Today:
    """The last bar after its close, with the allocator's latest decision.

    Attributes:
        allocator: The allocator's registered name.
        account: The account as the allocator would see it.
        targets: The allocator's latest weights.
        binds: Whether the risk constraint held back a decision at this bar, if that is known.
        floor: The guard's floor as a share of wealth, if it has one.
    """

    day: Day
    allocator: str
    decider: Decider
    account: AccountView
    targets: Floats
    binds: bool | None
    floor: float | None


def constraint_binds(answer: object) -> bool | None:
    """Return whether the risk constraint held an allocator's answer back. None if it has none."""
    if isinstance(answer, Bet) and answer.lam > 0:
        return bool(answer.kappa > 1e-9)
    return None


def advise(today: Today, notices: list[str]) -> Allocation:
    """Return what to hold and to order. Its notices start with the caller's `notices`."""
    day = today.day
    market = today.decider.market
    weights, reasons, held, orders, _, order_notices = trades_after(day)
    table = None
    cash_after = None
    balance = None
    gain = None
    tax = None
    conversions: dict[str, float] = {}
    if held is not None and day.positions is not None:
        table = order_table(orders, held, day.quotes)
        order_notices += _kept_notices(day, held, orders)
        is_sale = (orders * held.shares < 0) & (day.quotes.multipliers == 0)
        if day.basis is not None and is_sale.any():
            gains = gains_of(orders, held.shares, day.basis, day.quotes.prices)
            table["gain"] = pd.Series(gains, market.assets)
            gain = float(np.nansum(gains))
            rate = day.settings.tax_rate
            tax = None if rate is None else rate * max(gain, 0.0)
            order_notices += gain_notices(gains, is_sale, market.assets, tax, rate)
        cash_after = (
            0.0
            if day.close.is_empty
            else day.quotes.brokers_cash(day.quotes.after(held, orders)) - day.owed
        )
        balance = 0.0 if day.close.is_empty else day.quotes.worth(day.positions)
        if day.desk:
            table = day.desk.with_quotes(table)
            conversions = day.desk.conversions(table, cash_after)
            assets = list(market.assets[held.shares != 0])
            order_notices += day.desk.notices(table, conversions, assets, balance)

    # On paper the step trades fractions, so only `min_order` can leave it nothing to do.
    has_smallest_order = not day.on_paper or bool(day.settings.min_order)
    is_under_a_lot = has_smallest_order and table is not None and not orders.any()
    growth, risk = _outlook(today, weights)
    return Allocation(
        strategy=today.decider.name,
        date=market.dates[-1],
        age_days=days_since(market.dates[-1]),
        targets=pd.Series(today.targets, market.assets, name="target", copy=True),
        weights=pd.Series(weights, market.assets, name="weight", copy=True),
        cash=float(round(1 - weights[day.quotes.multipliers == 0].sum(), 14)),
        growth=growth,
        risk=risk,
        binds=today.binds,
        floor=today.floor,
        orders=table,
        cash_after=cash_after,
        notices=(
            *notices,
            *_decision_notices(today, balance),
            *order_notices,
            *_past_limits_notices(today, weights, risk),
            *_exposure_notices(day, held, orders),
            *_state_notices(today),
        ),
        trade_today=bool(reasons) and not is_under_a_lot,
        reason=_in_words(today, reasons, is_under_a_lot),
        balance=balance,
        owed=day.owed,
        gain=gain,
        tax=tax,
        currency=day.desk.exchange.currency if day.desk else None,
        conversions=conversions,
        futures={
            asset: each
            for asset, each in zip(market.assets, day.quotes.multipliers.tolist(), strict=True)
            if each
        },
    )


def _in_words(today: Today, reasons: list[str], is_under_a_lot: bool) -> str:
    """Return the allocation's `reason`. Programs read these words, so they do not change."""
    close = today.day.close
    if reasons and not is_under_a_lot:
        return " and ".join(reasons)
    if reasons and today.day.settings.min_order:
        return f"{' and '.join(reasons)}, but no order would reach min_order"
    if reasons and today.day.is_one_off:
        return "a rebalance now needs no order"
    if reasons:
        return f"{' and '.join(reasons)}, but less than a lot would change"
    if close.is_ruined:
        return "wealth has run out"
    if close.is_empty:
        return "the account is empty"
    if close.holds:
        return "the allocator holds"
    if today.day.is_one_off:
        return "no weight is beyond the band"
    if close.has_decision or close.order is not None:
        return "the holdings are on target"
    return "nothing is due"


def _decision_notices(today: Today, balance: float | None) -> list[str]:
    """Return a notice of each thing that kept today's order from the allocator's weights."""
    close = today.day.close
    if not close.has_decision or close.is_empty:
        return []
    market = today.decider.market
    settings = today.decider.settings
    notices = []
    if close.order is not None:
        allowed = close.target
        turnover_left = np.abs(today.targets - allowed).sum()
        if (
            settings.keep
            and np.abs(allowed - close.weights).sum() < (settings.max_turnover or 0) / 2
        ):
            turnover_left = 0.0  # What is kept has moved the target, and max_turnover has not.
        if settings.max_turnover and not close.holds and turnover_left > DUST:
            notices.append(
                "max_turnover stops this rebalance short. Reaching the target would take further "
                f"trades of {share_in_words(turnover_left, balance)} of the account."
            )
        wanted = np.abs(allowed).sum()
        ordered = np.abs(close.order).sum()
        if ordered < wanted - DUST and settings.guard:
            is_only_the_loan = settings.guard_rule != GRADUAL and math.isclose(ordered, 1)
            why = (
                "since it never borrows" if is_only_the_loan else "to leave room for a sudden loss"
            )
            notices.append(
                f"The guard cuts the share invested from {share_in_words(wanted, balance)} to "
                f"{share_in_words(ordered, balance)}, {why}."
            )
    elif settings.band is not None and not close.holds:
        notices.append(f"The band of {settings.band:.1%} skips this rebalance.")
    too_young = market.assets[~has_enough_history(market, settings)[-1]]
    if len(too_young):
        notices.append(
            "These get no weight, as their history is too short or they have no recent price: "
            f"{listed(too_young)}."
        )
    return notices


def _kept_notices(day: Day, held: Positions, orders: Floats) -> list[str]:
    is_sold = day.quotes.limits.mandate.keep & (orders * held.shares < 0)
    if not is_sold.any():
        return []
    needs = "the guard"
    if day.close.flow < 0 or day.close.is_empty:
        needs = "the withdrawal"
    elif held.cash < 0 and day.settings.limits.max_leverage <= 1:
        needs = "the cash that is lacking"
    return [
        f"These orders sell {listed(day.quotes.assets[is_sold])} in spite of keep, since the other "
        f"assets are not enough for {needs}."
    ]


def _past_limits_notices(today: Today, weights: Floats, risk: float) -> list[str]:
    """Return a notice of each rule that a decision's weights break because of what is kept."""
    day = today.day
    assets = day.quotes.assets
    is_kept = day.quotes.limits.mandate.keep & (np.abs(weights) > np.abs(today.targets) + DUST)
    if not (day.close.has_decision and is_kept.any()):
        return []
    notices = []
    region = region_of(day.settings.limits, len(assets), assets)
    if problem := region.violation(weights, list(assets)):
        notices.append(f"keep wins over the position limits: {problem}.")
    if today.binds is not None and risk > 1 + 1e-6:
        notices.append(
            f"With {listed(assets[is_kept])} kept, these weights take more risk than the promise "
            "allows, if the estimate is right."
        )
    return notices


def _exposure_notices(day: Day, held: Positions | None, orders: Floats) -> list[str]:
    """Return the size of all positions together, if the cash does not show it."""
    if held is None or day.close.is_empty or day.close.is_ruined:
        return []
    quotes = day.quotes
    sizes = (held.shares + orders) * quotes.prices
    if not ((sizes < 0).any() or sizes[quotes.multipliers > 0].any()) or quotes.worth(held) <= 0:
        return []
    worth = quotes.worth(held)
    when = "After the orders, the" if orders.any() else "The"
    exposure = share_in_words(np.abs(sizes).sum() / worth, worth)
    return [f"{when} positions come to {exposure} of the balance, each at its full size."]


def _state_notices(today: Today) -> list[str]:
    """Return a notice of a lock in cash, and one of orders that wait for a price."""
    close = today.day.close
    if close.is_empty:
        return []
    notices = []
    if close.is_locked:
        notices.append(_lock_notice(today))
    if close.waiting.any():
        waiting = listed(today.day.quotes.assets[close.waiting])
        notices.append(
            f"An earlier order for {waiting} still waits for a fresh price. Update with prices "
            "that have one."
        )
    return notices


def _lock_notice(today: Today) -> str:
    """Return the notice that a floor keeps the account in cash, and where that floor comes from."""
    settings = today.decider.settings
    floors = [name for name in ("max_loss", "max_drawdown") if getattr(settings, name)]
    sentences = [
        f"Wealth is near or below the floor of {' or '.join(floors)}, which locks the account in "
        "cash: the guard lets it invest little or nothing."
    ]
    follows_alpha = math.isclose(settings.max_loss or 0.0, 1 - settings.alpha)
    if today.allocator in ("adaptive-rck", "steady-rck") and follows_alpha:
        sentences.append(
            f"Unless you set max_loss, {today.allocator} takes it from alpha: wealth may fall at "
            f"most {100 * (1 - settings.alpha):g}% below the opening value."
        )
    if today.day.is_one_off:  # An account's answer gives the command instead.
        sentences.append("To invest again, allow a deeper fall.")
    return " ".join(sentences)


def _outlook(today: Today, weights: Floats) -> tuple[float, float]:
    """Return the weights' yearly growth over cash, and their E x^-λ, on today's scenarios."""
    market = today.decider.market
    settings = today.decider.settings
    past = today.decider.history.at(len(market.dates) - 1, today.account)
    if not len(past.columns) or market.age[-1][past.columns].min() < settings.horizon:
        return math.nan, math.nan
    context = Context(past)
    returns, probabilities, assets = unpack(context.scenarios, None)
    eligible = weights[past.columns]
    region = region_of(context.limits, len(eligible), assets)
    outcomes = region.gross_returns(returns, eligible, 1 - eligible.sum())
    log_growth, risk = growth_and_risk(outcomes, probabilities, settings.lam)
    dates = context.prices.index
    periods_a_year = (len(dates) - 1) / years_since_first(dates)[-1] / settings.horizon
    yearly_log_growth = min(log_growth * periods_a_year, 700)  # More would overflow.
    return math.expm1(yearly_log_growth), risk
