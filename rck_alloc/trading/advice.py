"""The one builder of an `Allocation`: it reads the last bar as orders, a reason and notices."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.allocators.context import Context
from rck_alloc.data.time.dates import years_since_first
from rck_alloc.engine.decisions import Decider
from rck_alloc.engine.eligibility import has_enough_history
from rck_alloc.engine.kernel.state import NO_DECISION
from rck_alloc.engine.past import AccountView
from rck_alloc.solvers.bet import Bet
from rck_alloc.solvers.certificate import growth_and_risk
from rck_alloc.solvers.limits import region_of
from rck_alloc.solvers.scenarios import unpack
from rck_alloc.trading.allocation import Allocation, days_since
from rck_alloc.trading.day_orders import Day, listed, trades_after
from rck_alloc.trading.share_orders import DUST, order_table


@dataclass(frozen=True, eq=False, kw_only=True)
class Today:
    """The market's last bar, closed, and what the allocator made of it.

    Attributes:
        account: The account as the allocator would see it.
        targets: The allocator's latest weights.
        binds: Whether the risk constraint held back a decision at this bar, if that is known.
        floor: The guard's floor as a share of wealth, if it has one.
    """

    day: Day
    decider: Decider
    account: AccountView
    targets: Floats
    binds: bool | None
    floor: float | None

    @property
    def has_decision(self) -> bool:
        return self.day.stretch.decisions.rows[-1] != NO_DECISION

    @property
    def holds(self) -> bool:
        """Whether the allocator was asked at this bar, and answered HOLD."""
        return self.has_decision and self.day.stretch.decisions.holds[-1]


def constraint_binds(answer: object) -> bool | None:
    """Return whether the risk constraint held an allocator's answer back. None if it has none."""
    return bool(answer.kappa > 1e-9) if isinstance(answer, Bet) and answer.lam > 0 else None


def advise(today: Today, notices: list[str]) -> Allocation:
    """Return what to hold and to order. Its notices start with the caller's `notices`."""
    day = today.day
    market = today.decider.market
    weights, reasons, held, orders, _, order_notices = trades_after(day)
    table, cash_after, balance = None, None, None
    if held is not None and day.positions is not None:
        table = order_table(orders, held, day.quotes)
        cash_after = day.quotes.after(held, orders).cash
        balance = day.quotes.worth(day.positions)

    # On paper the step trades fractions, so only `min_order` can leave it nothing to do.
    is_under_a_lot = table is not None and not orders.any()
    is_under_a_lot &= not day.on_paper or bool(day.settings.min_order)
    growth, risk = _outlook(today, weights)
    return Allocation(
        strategy=today.decider.name,
        date=market.dates[-1],
        age_days=days_since(market.dates[-1]),
        targets=pd.Series(today.targets, market.assets, name="target"),
        weights=pd.Series(weights, market.assets, name="weight"),
        cash=float(round(1 - weights.sum(), 14)),
        growth=growth,
        risk=risk,
        binds=today.binds,
        floor=today.floor,
        orders=table,
        cash_after=cash_after,
        notices=(*notices, *_decision_notices(today), *order_notices, *_state_notices(today)),
        trade_today=bool(reasons) and not is_under_a_lot,
        reason=_in_words(today, reasons, is_under_a_lot),
        balance=balance,
    )


def _in_words(today: Today, reasons: list[str], is_under_a_lot: bool) -> str:
    """Return the allocation's `reason`. Programs read these words, so they do not change."""
    stretch = today.day.stretch
    if reasons and not is_under_a_lot:
        return " and ".join(reasons)
    if reasons and today.day.settings.min_order:
        return f"{' and '.join(reasons)}, but no order would reach min_order"
    if reasons and today.day.is_one_off:
        return "a rebalance now needs no order"
    if reasons:
        return f"{' and '.join(reasons)}, but less than a lot would change"
    if stretch.state.totals.ruined:
        return "wealth has run out"
    if today.holds:
        return "the allocator holds"
    if today.day.is_one_off:
        return "no weight is beyond the band"
    if today.has_decision or stretch.order() is not None:
        return "the holdings are on target"
    return "nothing is due"


def _decision_notices(today: Today) -> list[str]:
    """Return what kept today's order from the allocator's weights."""
    stretch = today.day.stretch
    if not today.has_decision:
        return []
    market = today.decider.market
    settings = today.decider.settings
    notices = []
    if stretch.order() is not None:
        allowed = stretch.state.target
        turnover_left = np.abs(today.targets - allowed).sum()
        if settings.max_turnover and not today.holds and turnover_left > DUST:
            notices.append(
                f"max_turnover stops this rebalance short: {turnover_left:.1%} of wealth would "
                "have to be traded as well to reach the target."
            )
        wanted = np.abs(allowed).sum()
        ordered = stretch.log.ordered[-1]
        if ordered < wanted - DUST:
            notices.append(f"The guard cuts the risky share from {wanted:.1%} to {ordered:.1%}.")
    elif settings.band is not None and not today.holds:
        notices.append(f"The band of {settings.band:.1%} skips this rebalance.")
    too_young = market.assets[~has_enough_history(market, settings)[-1]]
    if len(too_young):
        notices.append(f"No weight, for want of history or prices: {listed(too_young)}.")
    return notices


def _state_notices(today: Today) -> list[str]:
    stretch = today.day.stretch
    notices = []
    if stretch.guard_log.locked[-1]:
        settings = today.decider.settings
        floors = " or ".join(
            name for name in ("max_loss", "max_drawdown") if getattr(settings, name)
        )
        notices.append(
            f"Wealth is at or below the floor of {floors}, which locks the account in cash."
        )
    if stretch.state.waiting.any():
        waiting = listed(stretch.assets[stretch.state.waiting])
        notices.append(f"An earlier order still waits for a fresh price: {waiting}.")
    return notices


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
